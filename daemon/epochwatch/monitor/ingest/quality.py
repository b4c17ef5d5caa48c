"""Which solutions are good enough to use, and the `no_fix` alert when too few are."""

import math
from collections import Counter
from collections.abc import Iterable

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import Quality, Solution
from epochwatch.monitor.model import Condition, Kind, Level
from epochwatch.times import clock_text

_TOO_FEW, _RECOVERED = 0.1, 0.2  # shares of usable solutions


class QualityGate:
    __slots__ = (
        "_bad",
        "_good",
        "_limit",
        "_rejected",
        "_since",
        "doubting",
        "firing",
        "max_age",
        "qualities",
        "station",
    )

    def __init__(self, station: str, rejected: Counter[str]) -> None:
        self.doubting = False  # solutions have been refused since the last few good ones
        self.station = station
        self._rejected = rejected
        self.firing = False
        self._since = math.inf
        self._good = self._bad = 0.0  # of late

    def configure(self, site: SiteSettings, qualities: Iterable[Quality]) -> None:
        self.qualities, self.max_age, self._limit = frozenset(qualities), site.max_age, site.no_fix_after

    def fault(self, solution: Solution) -> str | None:
        """Why the solution cannot be used, or None."""
        if solution.quality not in self.qualities:
            return f"quality_{solution.quality}"
        if solution.age is not None and abs(solution.age) > self.max_age:
            return "old_corrections"
        if not math.isfinite(solution.position[0] + solution.position[1]) or math.isinf(solution.position[2]):
            return "no_position"
        return None

    def refuse(self, time: float, fault: str, interval: float) -> Condition | None:
        self._rejected[fault] += 1
        if not self.doubting:
            self.doubting, self._since, self._good, self._bad = True, time, 0.0, 0.0
        span = max(self._limit, 3 * interval)
        self._count(0, 1, interval / span)
        if self.firing or time - self._since < span or self._good >= _TOO_FEW * (self._good + self._bad):
            return None
        self.firing = True
        message = (
            f"{self.station} is sending data, but has had almost no usable solution since "
            f"{clock_text(self._since)} (now: {fault.replace('_', ' ')}). "
            "It is not being watched, so it cannot be called stable."
        )
        evidence = {"since": self._since, "reason": fault}
        return Condition(time, self.station, Kind.NO_FIX, Level.WARNING, message, evidence=evidence)

    def accept(self, time: float, interval: float) -> Condition | None:
        """A usable solution, while `doubting`."""
        self._count(1, 0, interval / max(self._limit, 3 * interval))
        if self._good < (_RECOVERED if self.firing else 0.5) * (self._good + self._bad):
            return None
        self.doubting, fired, self.firing = False, self.firing, False
        message = f"{self.station} has usable solutions again."
        return Condition(time, self.station, Kind.NO_FIX, None, message) if fired else None

    def _count(self, good: int, bad: int, fading: float) -> None:
        self._good, self._bad = self._good * (1 - fading) + good, self._bad * (1 - fading) + bad

    def resume(self, time: float) -> None:
        """After a long gap, which says nothing about fixes."""
        self._since = time
