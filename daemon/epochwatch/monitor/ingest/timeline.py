"""Puts one station's solutions in a single line of rising times.

A solution that leaps ahead is held until others follow it, so that one wild time neither closes windows nor makes
the good data behind it look late.
"""

import math
from bisect import insort
from collections import Counter
from operator import attrgetter

from epochwatch.formats.records import Solution
from epochwatch.monitor.tuning import STEP
from epochwatch.times import HOUR

SAME_TIME = 5e-4
_SHORTEST_LEAP = 10.0
_FOR_THE_FUTURE = 120
_time = attrgetter("time")


class Timeline:
    __slots__ = ("_held", "_odd_gap", "_rejected", "_trust", "first", "interval", "last", "late", "wall")

    def __init__(self, rejected: Counter[str]) -> None:
        self.first, self.last = math.inf, -math.inf
        self.wall = math.inf  # the host's date, where the stream is live
        self.interval = 0.0  # the usual gap; 0 until two solutions have come
        self.late: list[Solution] = []  # older than `last`: repeats, or data that arrived out of order
        self._rejected = rejected
        self._held: list[Solution] = []
        self._odd_gap = 0.0
        self._trust = 0

    @property
    def leap(self) -> float:
        """A longer gap than this is unusual for the station."""
        return max(_SHORTEST_LEAP, 4 * self.interval)

    @property
    def blank(self) -> bool:
        """Nothing has come yet, not even a solution that is still held."""
        return self.last == -math.inf and not self._held

    def admit(self, solution: Solution) -> list[Solution]:
        """The solutions that may go on now, in order. The caller then reports each to `advance`."""
        time, held = solution.time, self._held
        if abs(time - self.last) < SAME_TIME or any(abs(time - other.time) < SAME_TIME for other in held):
            self._rejected["duplicate"] += 1
            return []
        if time < self.last:
            self.late.append(solution)
            return []
        if self.last == -math.inf:
            return self._begin(solution)
        while held and held[-1].time - time > self.leap:
            held.pop()
            self._rejected["wild_time"] += 1
        if not held and time - self.last <= self.leap:
            return [solution]
        insort(held, solution, key=_time)
        return self._release() if len(held) >= self._needed() else []

    def _into_the_future(self) -> bool:
        """It may be the host's clock that is wrong, so such a leap is not refused; but it is hard to believe."""
        return self._held[0].time > self.wall + HOUR >= self.last > -math.inf and self._far()

    def _far(self) -> bool:
        return self._held[0].time - self.last >= max(HOUR, 10 * self.leap)

    def _needed(self) -> int:
        if self._into_the_future() and self.interval < STEP:
            return _FOR_THE_FUTURE
        return 5 if self._far() else 2

    def _begin(self, solution: Solution) -> list[Solution]:
        """With nothing to go by yet, the odd one of the first three is the wild one."""
        held = self._held
        insort(held, solution, key=_time)
        if len(held) < 3:
            return []
        first, second = held[1].time - held[0].time, held[2].time - held[1].time
        if first > max(HOUR, 100 * second):
            del held[0]
            self._rejected["wild_time"] += 1
            return []
        if second > max(_SHORTEST_LEAP, 4 * first):
            self._held = [held.pop()]
            return held
        return self._release()

    def give_up_waiting(self, *, final: bool = False) -> list[Solution]:
        """Nothing more is coming for now: the held solutions that are believable without company."""
        held = self._held
        if not held or self._into_the_future():
            return []
        gap = held[0].time - self.last
        if len(held) > 1 or (self.interval >= STEP and gap < 30 * self.interval):
            return self._release()
        if final and (gap < HOUR or self.last == -math.inf):
            return self._release()
        if final:
            self._rejected["wild_time"] += len(self._release())
        return []

    def _release(self) -> list[Solution]:
        held, self._held = self._held, []
        return held

    def expects(self, time: float) -> bool:
        """Whether this is simply the next solution, in which case it has been advanced to."""
        if abs(time - self.last - self.interval) < SAME_TIME < self.interval and not self._held:
            self.last, self._trust = time, 3
            return True
        return False

    def advance(self, time: float) -> None:
        """Move on to an admitted solution, and learn the usual gap; a few odd gaps do not change it."""
        gap, self.last = time - self.last, time
        if gap == math.inf:
            self.first = time
            return
        if abs(gap - self.interval) < SAME_TIME:
            self._trust = 3
        elif self._trust:
            self._trust -= 1
        elif not self.interval or abs(gap - self._odd_gap) < SAME_TIME:
            self.interval = round(gap, 3)
        else:
            self.interval = math.sqrt(self.interval * min(gap, 4 * self.interval))
        self._odd_gap = gap
