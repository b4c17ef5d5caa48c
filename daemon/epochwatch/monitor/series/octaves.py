"""The variances of second differences of means over 1, 2, 4, ... samples: what the noise is learnt from.

A second difference is blind to an offset and to steady creep, so the ground need not be at rest.
"""

import numpy as np

from epochwatch.monitor.model import Array
from epochwatch.monitor.series.history import BLOCKS, FAN, LEVELS, ROUGHNESS, TIME, UNSHARED, History

OCTAVES = 2 * LEVELS
_OUTLIER = 4.0  # standard deviations; a larger difference is movement, or one of the tails
_TAIL = 6.0  # it counts towards the tails at this size at most
_ENOUGH = 9  # differences, for their median to withstand a step
_RIPENING = 12  # samples
_MEMORY = 1500.0  # differences, of which the shorter octaves supply about 60 a day


class Octaves:
    def __init__(self, columns: int) -> None:
        self.count = np.zeros((OCTAVES, columns))
        self.squares = np.zeros((OCTAVES, columns))
        self.moments = np.zeros((OCTAVES, 3, columns))  # count, second and fourth, with the outliers
        self.cross = np.zeros(OCTAVES)  # east times north
        self._seen = 0

    def learn(self, history: History, columns: slice, expected: Array | None, events: list[list[int]]) -> None:
        """Takes in the blocks that are new.

        `expected` (octaves, columns) tells an outlier, and `events` are the spans of samples in which the ground did
        something. Where most differences are larger than expected, it is the expectation that is wrong.
        """
        # A step must have had time to be found, or it would be learnt as noise and hide itself.
        ripe = max(history.count - min(_RIPENING, history.count // 12), self._seen)
        for octave in range(2 * len(history.levels)):
            level, lag = octave // 2, 1 + octave % 2
            size = FAN**level
            fresh = min(ripe // size - self._seen // size, BLOCKS)
            blocks = history.blocks(level)[: ripe // size - history.count // size or None]
            if not fresh or len(blocks) < 3 * lag:
                continue
            differences = _second_differences((blocks[1:] + blocks[:-1]) / 2 if lag == 2 else blocks, columns, lag)
            ends = (ripe // size - np.arange(len(differences))[::-1]) * size
            calm = blocks[-len(ends) :, UNSHARED] < 0.5 if columns == history.cleaned else np.ones(len(ends), bool)
            for first, last in events:
                if last > ends[0] - 3 * lag * size:
                    calm &= (ends <= first) | (ends - 3 * lag * size >= last)
            squares = differences**2
            usual = np.full(squares.shape[1], np.inf) if expected is None else expected[octave]
            if (count := int(calm.sum())) >= _ENOUGH * lag:
                robust = np.partition(squares[calm], count // 2, axis=0)[count // 2] / 0.455  # the median of χ²(1)
                usual = np.maximum(usual, robust) if expected is not None else np.where(robust > 0, robust, np.inf)
            calm[:-fresh] = False
            self._add(octave, differences[calm], squares[calm], usual, 1 / lag)
        self._seen = ripe

    def _add(self, octave: int, differences: Array, squares: Array, usual: Array, weight: float) -> None:
        kept = squares <= _OUTLIER**2 * usual
        clipped = np.minimum(squares, _TAIL**2 * usual)
        fading = 1 - weight * len(squares) / _MEMORY
        self.count[octave] = fading * self.count[octave] + weight * kept.sum(axis=0)
        self.squares[octave] = fading * self.squares[octave] + weight * (squares * kept).sum(axis=0)
        self.moments[octave] *= fading
        self.moments[octave, 0] += weight * len(squares)
        self.moments[octave, 1] += weight * clipped.sum(axis=0)
        self.moments[octave, 2] += weight * (clipped**2).sum(axis=0)
        if squares.shape[1] > 2:
            both = differences[:, :2] * kept[:, :2]
            self.cross[octave] = fading * self.cross[octave] + weight * float(both[:, 0] @ both[:, 1])


def _second_differences(blocks: Array, columns: slice, lag: int) -> Array:
    """Each block against the line through its neighbours, scaled to (a − 2b + c)/√6 at even times."""
    times, values = blocks[:, TIME, None], blocks[:, columns]
    later = (times[lag:-lag] - times[: -2 * lag]) / (times[2 * lag :] - times[: -2 * lag])
    line = values[: -2 * lag] + later * (values[2 * lag :] - values[: -2 * lag])
    # The tests allow for rough spells, so those must not widen the usual noise as well, unless they are the rule.
    rough = blocks[:, ROUGHNESS, None]
    rough = rough / np.sort(rough, axis=0)[len(rough) // 2] if rough.max() > 1 else rough
    variance = rough[lag:-lag] + later**2 * rough[2 * lag :] + (1 - later) ** 2 * rough[: -2 * lag]
    return np.asarray((line - values[lag:-lag]) / np.sqrt(variance))
