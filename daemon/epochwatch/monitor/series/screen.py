"""Tells garbage from ground. The ground moves along a path; a wrong fix comes back, and garbage hops about."""

import math
from collections import deque
from dataclasses import dataclass
from operator import mul, sub

from epochwatch.monitor import tuning
from epochwatch.monitor.model import Values
from epochwatch.monitor.vectors import cosine, minus, scaled

_RECENT = 9  # steps that the present roughness is judged from; a real step disturbs only two of them
_CALM = 1.3  # their median stays below this, in usual variances, nine times in ten
_ONWARD = 0.8  # the cosine between two moves along one path
_UNEVEN = 1.5  # times the shorter of two such moves, by which they may differ
_MOST_HELD = 36


@dataclass(slots=True)
class Point:
    """A step on its way into the history."""

    time: float
    values: list[float]  # less the change of set-up and the daily cycle
    doubtful: bool = False
    roughness: float = 1.0  # its variance over the usual one
    shared: Values | None = None  # the noise that its neighbours show
    unshared: float = 1.0  # how much of what they usually show is missing from that
    datum: Values | None = None  # the shift that the reference stations have in common


class Screen:
    def __init__(self, axes: int) -> None:
        self.persistence = 4  # steps that must agree on a new place
        self.held: list[Point] = []
        self.last: Point | None = None  # the latest that passed
        self.roughness = 1.0
        self.dropped = self.rough = -math.inf  # the latest step that was left out, and that was rough
        self.hops: deque[float] = deque(maxlen=_RECENT)  # times of steps that fitted neither the path nor each other
        self.bends: deque[Values] = deque(maxlen=3 * _RECENT)  # the latest second differences, in metres
        self._precision = [1.0] * axes
        self._most_slack = 1.0
        self._before: Point | None = None
        self._seen: tuple[Point, ...] = ()
        self._recent = deque([0.0] * _RECENT, maxlen=_RECENT)

    def expect(self, variance: Values, *, known: bool) -> None:
        """Sets the usual variance of a step. Once that is known, the gate widens with the roughness up to a point."""
        self._most_slack = tuning.GARBAGE**2 if known else 1.0
        self._precision = [1 / value for value in variance]

    def restart(self) -> None:
        """The position may step here, and that is no movement."""
        self.held, self.last, self._before, self._seen = [], None, None, ()

    def trust(self, since: float) -> list[Point]:
        """Passes what is held from a time on, because the jump test has verified it."""
        return self._pass([point for point in self.held[-1:] if point.time >= since] and self._agreeing())

    def offer(self, point: Point) -> list[Point]:
        """The points that pass now: this one, with those held before it, or none."""
        self._measure_roughness(point)
        point.roughness = self.roughness
        slack = min(self.roughness, self._most_slack)
        if self.last and not point.doubtful and self._follows(point, self.last, self._before, slack):
            if self.held or self.roughness > tuning.GARBAGE**2:
                if self._follows(point, self.last, self._before, min(slack, 2.0)):
                    return self._pass([point])
            else:
                self._before, self.last = self.last, point
                return [point]
        if self.held and not self._follows(point, self.held[-1], self._earlier(len(self.held) - 1), slack):
            self.hops.append(point.time)
        self.held = [*self.held[-_MOST_HELD:], point]
        run = self._agreeing()
        # Among garbage, some steps agree by chance.
        needed = self.persistence * (2 if self.roughness > tuning.GARBAGE**2 else 1)
        garbage = self.last is None and self.roughness > tuning.GARBAGE
        return self._pass(run) if len(run) >= needed and not (point.doubtful or garbage) else []

    def _pass(self, points: list[Point]) -> list[Point]:
        if points:
            self.dropped = max([self.dropped, *[one.time for one in self.held if one.time < points[0].time]])
            self.held, self._before, self.last = [], points[-2] if len(points) > 1 else None, points[-1]
        return points

    def _earlier(self, index: int) -> Point | None:
        return self.held[index - 1] if index else self.last

    def _agreeing(self) -> list[Point]:
        """The newest held points that lie on one path."""
        held, slack = self.held, min(self.roughness, self._most_slack)
        first = len(held) - 1
        while first and self._follows(held[first], held[first - 1], self._earlier(first - 1), slack):
            first -= 1
        return held[first:]

    def _follows(self, point: Point, last: Point, before: Point | None, slack: float) -> bool:
        """Whether a point stands where the last did, or carries on its movement."""
        move = list(map(sub, point.values, last.values))
        limit = tuning.GATE**2 * slack
        if sum(map(mul, map(mul, move, move), self._precision)) < 2 * limit:
            return True
        if before is None or self._size(minus(last.values, before.values)) < 2 * tuning.EVIDENT**2:
            return False  # a move that is mere noise carries nothing on
        return self._size(_bend(before, last, point, widen=False)) < limit

    def _size(self, values: Values) -> float:
        size: float = sum(map(mul, map(mul, values, values), self._precision))
        return size

    def _measure_roughness(self, point: Point) -> None:
        if len(self._seen) == 2:
            bend = _bend(self._seen[0], self._seen[1], point)
            self.bends.append(bend)
            self._recent.append(self._size(bend) / len(bend))
            self.roughness = max(1.0, sorted(self._recent)[_RECENT // 2] / _CALM)
            if self.roughness > 1:
                self.rough = point.time
        self._seen = (*self._seen[-1:], point)


def _bend(first: Point, second: Point, third: Point, *, widen: bool = True) -> list[float]:
    """The second difference, with the variance of one step, less what an uneven pace along one path explains."""
    ratio = (third.time - second.time) / (second.time - first.time)
    move = list(map(sub, third.values, second.values))
    expected = [(b - a) * ratio for a, b in zip(first.values, second.values, strict=True)]
    # Far along a line that is mere noise, anything would be possible; so the gate does not widen with a gap.
    scale = 1 / math.sqrt(2 * (1 + ratio + ratio * ratio) if widen else 6)
    if sum(map(mul, move, expected)) > 0 and cosine(move, expected) > _ONWARD:
        explained = _UNEVEN * min(math.hypot(*move), math.hypot(*expected))
        scale *= max(0.0, 1 - explained / (math.dist(move, expected) or 1.0))
    return scaled(minus(move, expected), scale)
