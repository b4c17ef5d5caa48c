"""How far the host's clock is ahead of the times that the stations send."""

import math

from epochwatch.service.daemon.engine import Engine
from epochwatch.times import HOUR

_EVERY = 20.0
_LATE = HOUR  # some processing services are minutes behind by design


class Latencies:
    def __init__(self, engine: Engine) -> None:
        self.measured: list[float] = []  # at the latest check, of the stations that could tell
        self.late: list[str] = []  # those that keep pace, but stay far behind
        self._engine = engine
        self._due = -math.inf
        self._heard: dict[str, tuple[float, float]] = {}  # a station's latest time, and when that arrived
        self._known: dict[str, float] = {}

    def tick(self, now: float, wall: float) -> None:
        if now < self._due:
            return
        self._due = now + _EVERY
        before, self._heard = self._heard, {}
        measured = {}
        for runner in self._engine.runners.values():
            for name, intake in runner.pipeline.intakes.items():
                label = f"{runner.name}/{name}"
                last, arrived = self._heard[label] = intake.presence.last, intake.presence.arrived
                earlier = before.get(label)
                # Only a stream that keeps real time can tell the time; a backlog or a drill cannot.
                if earlier and last > earlier[0] > 0 and abs(last - earlier[0] - (arrived - earlier[1])) < 3:
                    measured[label] = arrived + wall - now - last
                elif earlier and last != earlier[0]:  # it is catching up
                    self._known.pop(label, None)
        self._known = {label: latency for label, latency in self._known.items() if label in self._heard} | measured
        self.measured = list(measured.values())
        self.late = [label for label, latency in self._known.items() if latency > _LATE]
