"""Where a station has been in the last minutes, and how far from there a solution may lie."""

import math
from collections.abc import Sequence
from statistics import median

from epochwatch.formats.records import Vector
from epochwatch.monitor.tuning import STEP
from epochwatch.monitor.vectors import offset
from epochwatch.times import DAY, HOUR

MEMORY = 150.0  # s: the time constant of the level; solutions further apart than this are sparse
SMALLEST = (0.02, 0.04)  # smaller steps are left to the slower tests, which see them better
UNLEARNT = (0.25, 0.5)
# In root mean squares of the residuals. So wide that only the far tail of heavy-tailed noise passes, and seldom twice.
WIDTH = (7.0, 8.0)
WILD = 4.5  # root mean squares that Gaussian noise does not reach
HEAVY_SHARE = 0.02  # of the steps hold such a solution when the tails are as heavy as Student's with 4 degrees
HEAVY_WIDTH = 1.6
MARKS = 24
TRAIL_SPACING = 2 * HOUR


class Follower:
    """An exponentially weighted level, and a gate round it learnt from the residuals.

    The level lags only minutes, so creep, multipath and the daily wave never reach the gate. It also follows a wrong
    fix that drifts in slowly; the median of the last two hours (*home*) tells the snap back from a jump.
    """

    __slots__ = (
        "_count",
        "_due",
        "_flat_gate",
        "_flat_sum",
        "_flat_wild",
        "_gain",
        "_learnt",
        "_settled",
        "_spacings",
        "_tall_gate",
        "_tall_sum",
        "_tall_wild",
        "_variance",
        "_wild",
        "_wild_share",
        "east",
        "floor",
        "interval",
        "marks",
        "north",
        "time",
        "trail",
        "up",
    )

    def __init__(self) -> None:
        self.floor = (0.0, 0.0)
        self.interval = 1.0
        self._spacings: list[float] = []
        self._variance = [0.0, 0.0]
        self._learnt = 0
        self._gain = 1.0
        self._wild, self._wild_share = False, 0.0
        self._flat_sum = self._tall_sum = 0.0
        self._count = 0
        self.restart(-math.inf, (math.nan, math.nan, math.nan))

    def print_step(self, resolution: tuple[float, float]) -> None:
        self.floor = resolution
        self._set_gate()

    def restart(self, time: float, position: Sequence[float], settled: bool = False) -> None:
        """Begins again at another place, keeping what is known of the noise. `settled`: it is no wrong fix."""
        self._settled = settled
        self.time = time
        self.east, self.north, self.up = position
        self.marks: list[list[float]] = []  # time and level, every step
        self.trail: list[list[float]] = []  # the same, thinned, for the last day
        self._due = time
        self._set_gate()

    def follows(self, time: float, east: float, north: float, up: float) -> bool:
        """Takes in a solution that is no jump. This is the path of nearly every solution."""
        de = east - self.east
        dn = north - self.north
        du = up - self.up
        flat = de * de + dn * dn
        tall = du * du
        if not flat < self._flat_wild or tall >= self._tall_wild or time - self.time > MEMORY:
            if not flat < self._flat_gate or tall >= self._tall_gate or time - self.time > MEMORY:
                return self._follows_loosely(time, (east, north, up))
            self._wild = True
            flat, tall = min(flat, self._flat_wild), min(tall, self._tall_wild)  # NaN stays NaN
        gain = self._gain
        self.east += gain * de
        self.north += gain * dn
        self._flat_sum += flat
        if tall >= 0.0:  # not NaN
            self.up += gain * du
            self._tall_sum += tall
        self._count += 1
        if time >= self._due:
            self._mark(time, up)
        self.time = time
        return True

    @property
    def position(self) -> Vector:
        return self.east, self.north, self.up

    @property
    def gate(self) -> tuple[float, float]:
        return math.sqrt(self._flat_gate), math.sqrt(self._tall_gate)

    @property
    def established(self) -> bool:
        """Whether the level has stood longer than a wrong fix does."""
        return (self._settled or len(self.marks) >= 4) and (self._learnt >= 5 or self.interval < HOUR / 2)

    def size(self, shift: Sequence[float], slack: float = 0.0) -> float:
        """A shift in gates: 1 is on the edge."""
        flat, tall = self.gate
        return max(math.hypot(shift[0], shift[1]) / (flat + slack), abs(shift[2]) / (tall + slack))

    def drift(self, elapsed: float) -> float:
        """How far the ground may have crept unseen: twice its latest pace."""
        marks = self.marks
        if len(marks) < 2 or elapsed <= MEMORY:
            return 0.0
        if self.interval > MEMORY:
            early, late = marks[-2:]
        else:
            early, late = _middle(marks[: len(marks) // 2]), _middle(marks[len(marks) // 2 :])
        return 2 * math.hypot(*offset(late[1:], early[1:])) * elapsed / max(late[0] - early[0], STEP)

    def is_home(self, time: float, position: Vector) -> bool:
        """Whether the level had strayed and this position is back where the station usually is."""
        if not self.marks:
            return False
        when, *home = _middle(self.marks)
        shift = offset(position, home)
        nearer = self.size(shift) < 0.5 * self.size(offset(position, self.position))
        return nearer and self.size(shift, self.drift(time - when)) < 1

    def _move_to(self, time: float, position: Vector) -> None:
        self.east, self.north, self.up = position
        if time >= self._due or time - self.time > MEMORY:
            self._mark(time, position[2])
        self.time = time

    def learn(self, shift: Vector) -> None:
        """Counts a residual as noise, no larger than noise gets."""
        self._flat_sum += min(shift[0] ** 2 + shift[1] ** 2, self._flat_wild)
        self._tall_sum += min(shift[2] ** 2, self._tall_wild)
        self._count += 1

    def _follows_loosely(self, time: float, position: Vector) -> bool:
        if math.isnan(self.east):
            self.restart(time, position)
            return True
        shift = offset(position, self.position)
        elapsed = time - self.time
        inside = shift[0] ** 2 + shift[1] ** 2 < self._flat_gate and shift[2] ** 2 < self._tall_gate
        if elapsed > MEMORY and (inside or self.size(shift, self.drift(elapsed)) < 1):
            if self.interval > MEMORY:
                self.learn(shift)
        elif not self.is_home(time, position):
            return False
        self._move_to(time, position)
        return True

    def _mark(self, time: float, up: float) -> None:
        if math.isnan(self.up):
            self.up = up
        self._spacings = [*self._spacings[-8:], max(time - self.time, 0.001)]
        if self._spacings[-1] != self.interval or self._learnt < 2:
            self.interval = sorted(self._spacings)[(len(self._spacings) - 1) // 2]
            self._gain = -math.expm1(-self.interval / MEMORY)
        self._due = time + STEP
        mark = [time, self.east, self.north, self.up]
        self.marks.append(mark)
        del self.marks[:-MARKS]
        if not self.trail or time - self.trail[-1][0] >= TRAIL_SPACING:
            self.trail = [*(old for old in self.trail if time - old[0] <= max(DAY, 3 * self.interval)), mark]
        if self._count:
            self._learn_variance()

    def _learn_variance(self) -> None:
        self._learnt += 1
        for axis, total in enumerate((self._flat_sum, self._tall_sum)):
            change = total / self._count - self._variance[axis]
            # Rough spells come quickly and come back, so the gate opens faster than it closes.
            self._variance[axis] += change * max(1 / self._learnt, 0.03 if change > 0 else 0.015)
        self._wild_share += (self._wild - self._wild_share) / min(self._learnt + 100, 1000)
        self._flat_sum = self._tall_sum = 0.0
        self._count, self._wild = 0, False
        if self._learnt < 50 or not self._learnt % 8:
            self._set_gate()

    def _set_gate(self) -> None:
        if self._learnt < (5 if self.interval > MEMORY else 2):
            self._flat_gate = self._flat_wild = UNLEARNT[0] ** 2
            self._tall_gate = self._tall_wild = UNLEARNT[1] ** 2
            return
        caution = (1 + 2 / self._learnt) ** 2
        heavy = (1 + (HEAVY_WIDTH - 1) * min(self._wild_share / HEAVY_SHARE, 1.0)) ** 2
        flat, tall = caution * self._variance[0], caution * self._variance[1]
        flat_floor, tall_floor = (3 * self.floor[0]) ** 2, (3 * self.floor[1]) ** 2
        self._flat_gate = max(heavy * max(SMALLEST[0] ** 2, WIDTH[0] ** 2 * flat), flat_floor)
        self._tall_gate = max(heavy * max(SMALLEST[1] ** 2, WIDTH[1] ** 2 * tall), tall_floor)
        self._flat_wild, self._tall_wild = max(WILD**2 * flat, flat_floor, 1e-6), max(WILD**2 * tall, tall_floor, 1e-6)


def _middle(marks: list[list[float]]) -> list[float]:
    return [median(column) for column in zip(*marks, strict=True)]
