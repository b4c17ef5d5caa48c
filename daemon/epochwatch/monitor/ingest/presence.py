"""Whether a stream is there at all: the `no_data` alert, and how long its site should wait for it."""

import math

from epochwatch.monitor.model import Condition, Kind, Level
from epochwatch.times import DAY, HOUR, MINUTE, clock_text, duration_text

NO_TURN = (math.inf, math.inf)
_USUAL_LIMIT = 5 * MINUTE
_BURST_GAP, _LONGEST_BURST = 5.0, 30.0  # a batch comes in several pieces
_FIRST_PATIENCE = 12.0  # a source may need a second attempt to connect


class Presence:
    """`now` is the host's steady clock; all else is data time."""

    __slots__ = (
        "_agrees_since",
        "_burst",
        "_gap",
        "_live",
        "_patience",
        "arrived",
        "awaited",
        "expected_until",
        "last",
        "missing",
        "no_data_after",
        "pace",
        "silent",
        "started",
        "station",
        "turn",
    )

    def __init__(self, station: str, limit: float | None, now: float) -> None:
        self.station = station
        self.last = -math.inf
        self.silent = False  # overdue
        self.awaited = True  # its site does not go on without it
        self.expected_until = -math.inf  # awaited until then, even if silent
        self.missing = False  # `no_data` is firing
        self.arrived = self.started = now
        self.pace = 0.0  # the usual time between its deliveries, be they single solutions or batches
        self.turn = NO_TURN  # awaited between these times, even if silent
        self._gap, self._burst = 0.0, now
        self.no_data_after = limit
        self._patience = _FIRST_PATIENCE
        self._agrees_since: float | None = None
        self._live = False

    def limit(self, interval: float) -> float:
        """How long a silence may last. A daily series may miss a few days."""
        return self.no_data_after or max(_USUAL_LIMIT, 5 * interval)

    def heard(self, last: float, interval: float, now: float) -> None:
        """Fresh data has arrived."""
        gap = now - self.arrived
        self._patience = 5 + 1.5 * min(gap, interval, MINUTE)
        if gap > _BURST_GAP or now - self._burst > _LONGEST_BURST:
            # The shorter of two, since one long gap may be an outage.
            self.pace, self._gap, self._burst = min(gap, self._gap), gap, now
        self.last, self.arrived, self.silent, self.awaited = last, now, False, True

    def clock(self, now: float, wall: float) -> float:
        """The data time that the stream would have reached by now."""
        return wall if self.last == -math.inf else self.last + now - self.arrived

    def horizon(self, now: float, wall: float) -> float:
        """Later times than this are wrong. Only a stream that has kept pace with the host's clock has a horizon."""
        if not self._live:
            if abs(self.last - wall) > 10 * MINUTE:
                self._agrees_since = None
            elif self._agrees_since is None:
                self._agrees_since = now
            self._live = self._agrees_since is not None and self.arrived - self._agrees_since > 5 * MINUTE
        return max(wall, self.clock(now, wall)) + HOUR if self._live else math.inf

    def restart(self, now: float) -> None:
        """After a restart of the daemon, in which the host's clock may have been anywhere."""
        self.arrived, self.started = min(max(self.arrived, now - 30 * DAY), now), now
        self.silent, self.awaited, self.expected_until, self.turn = False, True, -math.inf, NO_TURN
        self._patience, self._live, self._agrees_since = _FIRST_PATIENCE, False, None
        self.pace, self._gap, self._burst = 0.0, 0.0, now

    def quiet(self, now: float) -> float:
        return now - max(self.arrived, self.started)

    def tick(self, now: float, wall: float, interval: float) -> list[Condition]:
        quiet = self.quiet(now)
        self.silent = quiet > self._patience
        self.awaited = not self.silent or now < self.expected_until or self.turn[0] <= now < self.turn[1]
        if self.missing or not self.silent or quiet <= self.limit(interval):
            return []
        return [self._lost(wall if self.last == -math.inf else self.last + self.limit(interval), self.last)]

    def gap(self, last: float, time: float, interval: float) -> list[Condition]:
        """Nothing lies between these two times. This finds in a recording or a backlog what `tick` finds live."""
        if self.missing or not interval or time - last <= self.limit(interval):
            return []
        return [self._lost(last + self.limit(interval), last)]

    def back(self, last: float, time: float) -> Condition:
        self.missing = False
        pause = "" if last == -math.inf or time - last < MINUTE else f" after a gap of {duration_text(time - last)}"
        return Condition(time, self.station, Kind.NO_DATA, None, f"{self.station} is sending data again{pause}.")

    def _lost(self, time: float, last: float) -> Condition:
        self.missing = True
        known = last > -math.inf
        since = f"since {clock_text(last)}" if known else "yet"
        message = f"No data from {self.station} {since}. It is not being watched, so it cannot be called stable."
        return Condition(time, self.station, Kind.NO_DATA, Level.WARNING, message, evidence={"since": last})
