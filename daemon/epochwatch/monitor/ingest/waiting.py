"""Decides when a site has all the data for a moment.

Each station queues its steps, windows and jumps as its data arrives. They are judged in the order of their own times,
once every station that is still sending has passed that time. So the results depend on the data, and not on how it was
cut into chunks or which station's came first.
"""

import math
from dataclasses import dataclass
from typing import Any

from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.ingest.presence import NO_TURN
from epochwatch.monitor.ingest.steps import DECISIONS, JUMPS, WINDOWS, Turn
from epochwatch.monitor.jumps.detector import Jump
from epochwatch.monitor.tuning import STEP
from epochwatch.times import MINUTE

_LONGEST_WAIT = 90.0  # for a station that keeps sending but stays behind the others
_TURN = 15 * MINUTE
_PAUSE, _REUNION = 2.0, 20.0  # after a pause of a whole site, its stations have this long to resume
_TOGETHER = 5.0  # stations that were last heard this close to each other stopped for the same reason


@dataclass(slots=True)
class Round:
    """Items of one kind and time, by station."""

    time: float
    kind: int
    items: dict[str, Any]
    late: bool  # the site has already been judged at this time, without these stations


def _is_first_notice(jump: Jump) -> bool:
    return jump.first and not jump.proof and not jump.steady and jump.onset - jump.before < STEP


class Waiting:
    """`now` is a steady host clock, which a recording does not need."""

    def __init__(self, now: float) -> None:
        self.intakes: dict[str, Intake] = {}
        self.judged: Turn = (-math.inf, 0)
        self.arrived = now
        self.awaited = math.inf  # the time that the site is waiting for its stations to pass
        self.laggard: str | None = None  # one of those that have not
        self._excused: set[str] = set()
        self._stuck = (self.judged, now)

    @property
    def front(self) -> float:
        """The newest data time of any station."""
        return max((intake.timeline.last for intake in self.intakes.values()), default=-math.inf)

    def arrival(self, now: float) -> None:
        """Stations that paused together come back together: after an outage, or with each day's solution."""
        if now - self.arrived > _PAUSE:
            front, all_silent = self.front, all(intake.presence.silent for intake in self.intakes.values())
            for intake in self.intakes.values():
                recent = front - intake.timeline.last < max(intake.timeline.leap, 10 * MINUTE)
                with_the_rest = self.arrived - intake.presence.arrived < _TOGETHER
                if recent and (all_silent or with_the_rest or not intake.presence.silent):
                    intake.presence.expected_until, intake.presence.awaited = now + _REUNION, True
        self.arrived = now

    def take_turns(self) -> float:
        """Where all stations deliver seldom, each is waited for around its turn. Returns how long that can be."""
        presences = [intake.presence for intake in self.intakes.values()]
        seldom = min((presence.pace for presence in presences if not presence.missing), default=0.0) > MINUTE
        for presence in presences:
            due = presence.arrived + presence.pace
            presence.turn = (due - _TURN, due + min(presence.pace / 2, _TURN)) if seldom else NO_TURN
        return 2 * _TURN * seldom

    def excuse_stragglers(self, now: float, turns: float) -> None:
        front = self.front if self._excused else 0.0
        behind = (name for name in self._excused if name in self.intakes)
        self._excused = {name for name in behind if self.intakes[name].passed() < front - MINUTE}
        head = self.head()
        if head is None or head != self._stuck[0]:
            self._stuck = (head or self.judged, now)
        elif now - self._stuck[1] > _LONGEST_WAIT + turns:
            self._excused |= self._behind(head).keys()

    def head(self) -> Turn | None:
        return min([queue[0][0] for intake in self.intakes.values() if (queue := intake.reducer.queue)], default=None)

    def _behind(self, head: Turn) -> dict[str, float]:
        """The stations that have not got this far, and by how much."""
        time, window = head[0], head[1] == WINDOWS
        asked = ((name, one) for name, one in self.intakes.items() if one.jumps or head[1] != JUMPS)  # no sensor jumps
        return {name: by for name, intake in asked if (by := time - intake.passed(window=window)) > 0}

    def _due(self) -> tuple[Turn, bool] | None:
        """The oldest queued moment, if no station that is still sending may add to it, and whether it is late."""
        head, self.laggard = self.head(), None
        if head is None or head <= self.judged or len(self.intakes) == 1:
            return head and (head, head <= self.judged)
        behind = {name: by for name, by in self._behind(head).items() if self.intakes[name].presence.awaited}
        if needed := [name for name, by in behind.items() if name not in self._excused or by < MINUTE]:
            self.awaited, self.laggard = head[0], needed[-1]
            return None
        # Where most are behind, it is these that run ahead: they are judged alone, and set no pace for the site.
        return head, bool(behind) and 2 * len(behind) > sum(one.presence.awaited for one in self.intakes.values())

    def _alone(self) -> Round | None:
        """A decision, and the first notice of a jump, concern only their own station and need not wait."""
        for name, intake in self.intakes.items():
            if queue := intake.reducer.queue:
                (time, kind), item = queue[0]
                if kind == DECISIONS or (isinstance(item, Jump) and _is_first_notice(item)):
                    return Round(time, kind, {name: item}, False)
        return None

    def lone_notice(self) -> tuple[str, Jump] | None:
        """The first notice of a jump, if nothing else is queued but steps and windows."""
        found = [
            (name, item) for name, one in self.intakes.items() for turn, item in one.reducer.queue if turn[1] > WINDOWS
        ]
        name, item = found[0] if len(found) == 1 else ("", None)
        return (name, item) if isinstance(item, Jump) and _is_first_notice(item) else None

    @property
    def has_round(self) -> bool:
        return self._due() is not None or self._alone() is not None

    def next_round(self) -> Round | None:
        if not (due := self._due()):
            if alone := self._alone():
                self.intakes[next(iter(alone.items))].reducer.queue.popleft()
            return alone
        head, late = due
        items: dict[str, Any] = {
            name: queue.popleft()[1]
            for name, intake in self.intakes.items()
            if (queue := intake.reducer.queue) and queue[0][0] == head
        }
        if not late and head[1] < JUMPS and not (head[1] == WINDOWS and all(one.partial for one in items.values())):
            self.judged = head
        return Round(*head, items, late)
