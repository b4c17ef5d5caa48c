"""What a channel's values show of themselves: the step in which they are printed, and whether they have frozen."""

import math

from epochwatch.formats.records import Vector
from epochwatch.monitor.tuning import STAND
from epochwatch.times import DAY

_FINE = 1e-3  # of the coarsest step that is believed; a finer one plays no part
_CHANCE = math.log(1e-9)  # of a run of repeats, below which it is no chance
_FEWEST = 6


class Grain:
    __slots__ = (
        "_changes",
        "_coarsest",
        "_finest",
        "_kept",
        "_last",
        "_learning",
        "_longest",
        "_repeats",
        "_run",
        "_since",
        "expected_repeats",
        "resolution",
    )

    def __init__(self, coarsest: float, repeats: float) -> None:
        """`repeats` is the share of values that are expected to equal the one before, until the record shows it."""
        self.resolution = (0.0, 0.0)  # horizontal and vertical, where repeats show that there is one
        self.expected_repeats = repeats
        self._coarsest = coarsest
        self._last: Vector = (math.nan, math.nan, math.nan)
        self._since = 0.0  # when the present value was first seen
        self._run = self._longest = self._changes = self._repeats = 0
        self._finest = [math.inf] * 3
        self._kept = [0, 0, 0]  # how much more often each axis has stayed than changed
        self._learning = True

    def add(self, time: float, position: Vector, scale: Vector) -> bool:
        """Takes a position as it was sent, with the metres of each of its units. True if `resolution` has changed."""
        last, self._last = self._last, position
        if position[0] == last[0] and position[1] == last[1] and not abs(position[2] - last[2]) > 0:
            self._run += 1
        else:
            self._changes, self._since = self._changes + 1, time
            if self._run:
                self._repeats, self._longest, self._run = self._repeats + self._run, max(self._longest, self._run), 0
        return self._learning and self._learn(position, last, scale)

    def _learn(self, position: Vector, last: Vector, scale: Vector) -> bool:
        for axis, (new, old, metres) in enumerate(zip(position, last, scale, strict=True)):
            if (move := abs(new - old) * metres) > 1e-9:
                self._finest[axis] = min(self._finest[axis], move)
            self._kept[axis] += 3 if move <= 1e-9 else -1
        first, second, up = (
            finest if kept > 0 and finest <= self._coarsest else 0.0
            for finest, kept in zip(self._finest, self._kept, strict=True)
        )
        self._learning = any(
            finest > _FINE * self._coarsest and kept > -100
            for finest, kept in zip(self._finest, self._kept, strict=True)
        )
        before, self.resolution = self.resolution, (max(first, second), up)
        return before != self.resolution

    def frozen(self, time: float) -> float | None:
        """Since when the value has been the same, if this channel's own habit makes that too long for chance."""
        coarse = self.expected_repeats > 0.5 or self._repeats > self._changes  # it can rest in one step for hours
        if self._run < max(_FEWEST, 3 * self._longest) or time - self._since < (DAY if coarse else STAND):
            return None
        share = (self._repeats + 10 * self.expected_repeats) / (self._repeats + self._changes + 9)
        return self._since if self._run * math.log(share) < _CHANCE else None
