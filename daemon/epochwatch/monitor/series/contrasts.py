"""The three questions that are asked on every time scale, each a weighted sum of a level's blocks.

- mean: where is the channel? Against the reference, this is its displacement.
- change: has it left the line that it was following?
- slope: how fast does it move? Against the usual pace, this is its activity.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from epochwatch.monitor.model import Array
from epochwatch.monitor.series.history import BLOCKS, FAN, LEVELS

MEAN, CHANGE, SLOPE = "displacement", "change", "pace"  # named after their shares of the false-alert budget

# In blocks. With the next level's, they rise by about √2 from one to the next.
_WINDOWS = (4, 6, 8, 12)
_SLOPES = (8, 12, 16, 24)
# The line is fitted over this many windows. The shorter serves until the record is long enough for the other.
_BASELINES = (3, 8)


@dataclass(frozen=True)
class Contrast:
    family: str
    window: int  # the newest blocks, which are tested
    reach: int  # all blocks that it needs


@dataclass(frozen=True)
class Contrasts:
    """Those of one level, the shortest of each family first."""

    rows: tuple[Contrast, ...]
    of: dict[str, range]
    weights: Array  # (contrasts, blocks)
    roughness: Array  # the same shape: each block's share in the contrast's variance
    samples: list[float]  # in each window


def weights_at(contrast: Contrast, times: Array) -> Array:
    """The weights of the blocks within reach, given their times."""
    window, weights = contrast.window, np.zeros(contrast.reach)
    if contrast.family == SLOPE:
        centred = times - times.mean()
        return np.asarray(centred / (centred @ centred))
    weights[-window:] = 1 / window
    if contrast.family == CHANGE:
        before = times[:-window]
        centred = before - before.mean()
        weights[:-window] = -1 / len(before) - centred * (times[-window:].mean() - before.mean()) / (centred @ centred)
    return weights


@cache
def contrasts(level: int) -> Contrasts:
    assert level < LEVELS
    windows, slopes = (_WINDOWS, _SLOPES) if level else ((1, 2, 3, *_WINDOWS), (4, 6, *_SLOPES))
    rows = (
        *(Contrast(MEAN, w, w) for w in windows),
        *(Contrast(CHANGE, w, min((1 + times) * w, BLOCKS)) for w in windows if w > 1 for times in _BASELINES),
        *(Contrast(SLOPE, w, w) for w in slopes),
    )
    weights = np.zeros((len(rows), BLOCKS))
    for at, row in enumerate(rows):
        weights[at, -row.reach :] = weights_at(row, np.arange(float(row.reach)))
    families = [row.family for row in rows]
    of = {name: range(first := families.index(name), first + families.count(name)) for name in (MEAN, CHANGE, SLOPE)}
    size = float(FAN**level)
    return Contrasts(
        rows,
        of,
        weights,
        weights**2 / (weights**2).sum(axis=1, keepdims=True),
        [row.window * size for row in rows],
    )
