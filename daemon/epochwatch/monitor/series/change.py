"""Whether a channel has left the line that it was following: when, how, and whether that is news."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from epochwatch.monitor import tuning
from epochwatch.monitor.model import Array, Estimate, Values
from epochwatch.monitor.series.contrasts import contrasts, weights_at
from epochwatch.monitor.series.estimates import Estimates
from epochwatch.monitor.series.history import FAN, TIME
from epochwatch.monitor.vectors import minus, scaled, share, sigmas

_PRESENT = 0.4  # of a shift, which each of the newest samples must show
_UNSHRUNK = 0.93


@dataclass(slots=True)
class Change:
    onset: float
    sample: int  # the first that lies wholly after it
    before: Values  # the position at the onset
    shift: Estimate  # since then
    sudden: bool  # a step, rather than a change of pace
    news: bool  # more than the pace before, or the usual one, could do
    found: float = 0.0  # the time of the sample that showed it


def persists(estimates: Estimates, origin: Values, velocity: Values, found: Estimate, level: int) -> bool:
    """Whether a shift from a line through `origin` at the newest sample is there to stay.

    A wrong fix or a few wild samples do not fill the newest blocks. Where the noise has heavy tails, it also takes
    steps of its own that die away, so a shift that is shrinking has to outlast those.
    """
    history, axes = estimates.history, estimates.parts[found.part]
    weights = np.divide(found.values[axes], found.variance[axes])
    weights /= weights @ found.values[axes]

    def shares(blocks: Array) -> list[float]:
        line = np.outer(blocks[:, TIME] - history.levels[0][-1, TIME], velocity) + origin
        away = blocks[:, history.values] - line - blocks[:, history.datum] * estimates.base_moved
        found: list[float] = (away[:, axes] @ weights).tolist()
        return found

    if min(shares(history.levels[level][-(2 if level else estimates.persistence) :])) < _PRESENT:
        return False
    needed = estimates.outlast(found)
    if needed > estimates.persistence and sorted(shares(history.levels[0][-needed:]))[needed // 6] < _PRESENT:
        return False
    if estimates.patience <= estimates.persistence or found.span > 4 * estimates.patience * estimates.spacing:
        return True
    pairs = [(a + b) / 2 for a, b in itertools.pairwise(shares(history.levels[0][-estimates.patience :]))]
    return pairs[-1] >= (_PRESENT + 0.2 if pairs[0] > _PRESENT else _UNSHRUNK) * max(pairs)


def is_a_step(blocks: Array, found: Estimate, usual: Values, estimates: Estimates) -> bool:
    """Whether one step explains these blocks better than the velocity that was found in them."""
    times = blocks[:, TIME] - blocks[:, TIME].mean()
    direction = np.divide(minus(found.values, usual), found.variance)
    travel = blocks[:, estimates.history.values] @ direction - times * float(direction @ usual)
    travel -= travel.mean()
    before = np.arange(1, len(travel))
    stepped = travel.cumsum()[:-1] ** 2 * len(travel) / (before * before[::-1])
    left = travel @ travel - stepped.max()
    return bool(travel @ travel - (times @ travel) ** 2 / (times @ times) > 1.5 * left)


def find_change(
    estimates: Estimates, level: int, row: int, usual: Values | None, smallest: float
) -> tuple[float, Change | None]:
    """The score of one contrast at the blocks' true times, and the change if that is significant."""
    history, contrast = estimates.history, contrasts(level).rows[row]
    blocks = history.levels[level][-contrast.reach :]
    times, window = blocks[:, TIME] - blocks[-1, TIME], contrast.window
    weights, even = weights_at(contrast, times), contrasts(level).weights[row]
    # A gap may lengthen the extrapolation, and so widen its error.
    widened = math.sqrt(max(1.0, (weights @ weights) / (even @ even)))
    nothing = [0.0] * len(blocks[0, history.values])
    found = estimates.judge(
        level, row, (weights @ blocks / widened).tolist(), nothing, estimates.across_gap(level, row)
    )
    if found.score < 1:
        return found.score, None
    found.values, found.variance = scaled(found.values, widened), scaled(found.variance, widened**2)
    values = blocks[:, history.values] - blocks[:, history.datum] * estimates.base_moved
    centred = times[:-window] - times[:-window].mean()
    velocity = centred @ values[:-window] / (centred @ centred)
    ahead = history.levels[0][-1, TIME] - blocks[:-window, TIME].mean()
    if not persists(estimates, values[:-window].mean(axis=0) + ahead * velocity, velocity, found, level):
        return tuning.SUSPECT, None
    axes = estimates.parts[found.part]
    count, sudden = _onset(times, values[:, axes] @ np.divide(found.values[axes], found.variance[axes]), 2 * window)
    earlier, later = slice(-count - window, -count), slice(-min(count, window), None)
    before, seconds = values[earlier].mean(axis=0), float(times[later].mean() - times[earlier].mean())
    moved = (values[later].mean(axis=0) - before).tolist()
    # Ground that stops, or runs at up to the faster pace, has left its line without any news.
    least = tuning.SUSPECT * sigmas(found.values[axes], found.variance[axes]) / found.score
    news = True
    for pace in (velocity.tolist(), usual or nothing):
        crept = scaled(pace, seconds)
        part = min(max(share(moved[axes], crept[axes], found.variance[axes]), 0.0), tuning.FASTER)
        part = part if sigmas(crept[axes], found.variance[axes]) > tuning.EVIDENT else min(part, 1.0)
        left = minus(moved, scaled(crept, part))[axes]
        news &= sigmas(left, found.variance[axes]) >= least
        news &= math.hypot(*left) >= max(smallest, math.hypot(*crept) / tuning.FASTER)
    shift = Estimate(moved, found.variance, float(blocks[later, TIME].mean()), found.span, found.score, found.part)
    size = FAN**level
    sample = (history.count // size - count + (count > 2)) * size
    return found.score, Change(float(blocks[-count - 1, TIME]), sample, before.tolist(), shift, sudden, news)


def _onset(times: Array, travel: Array, most: int) -> tuple[int, bool]:
    """How many blocks lie after the one break that fits best beside a line, and whether it is a step or a bend."""
    starts = times[-min(most, len(times) - 3) - 1 : -1, None]
    shapes = np.concatenate([times > starts, np.maximum(times - starts, 0)])
    centred = times - times.mean()
    shapes -= shapes.mean(axis=1, keepdims=True) + np.outer(shapes @ centred / (centred @ centred), centred)
    best = int(((shapes @ travel) ** 2 / (shapes**2).sum(axis=1)).argmax())
    count = len(starts) - best % len(starts)
    return count, best < len(starts) or count < 3
