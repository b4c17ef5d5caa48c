"""Which of a live station's sessions are due to be solved, for the first time or again. No I/O, and no clock."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epochwatch.gnss.differences import SAME_EPOCH, common_epochs
from epochwatch.gnss.signals import Array
from epochwatch.sources.static.sessions import sessions, sleep_length, window_end
from epochwatch.times import MINUTE

SETTLE = 1.0  # s without news of a whole session before it is solved: an epoch comes in several messages
PATIENCE = 20.0  # s without news before one that lacks something is, if no more of it is to be expected
WAKING_OVER = MINUTE  # of silence, from a station that slept before this session
_MORE_ORBITS = 1.05  # times as many ephemerides, which trickle in for hours, earn an unsolved session another try


class Content(NamedTuple):
    """How much there is to solve a session from."""

    epochs: int
    common: int  # with the base
    orbits: int  # bytes of ephemerides


class Solved(NamedTuple):
    first: float
    last: float
    content: Content
    time: float  # of its solution
    fixed: bool


class Due(NamedTuple):
    session: Array
    content: Content
    revises: float | None


class Schedule:
    def __init__(self, epoch: float) -> None:
        self.solved: list[Solved] = []
        self.waiting = False  # a session may fall due with no more data coming
        self._epoch = epoch
        self._news: dict[float, tuple[Content, float]] = {}  # by a session's first time: its content, and since when

    def due(self, rover: Array, base: Array, orbits: Callable[[Array], int], steady: float, now: float) -> list[Due]:
        """`now` is the host's clock in GPS time, and `steady` one that never steps. The earliest come first."""
        self.solved = [one for one in self.solved if _holds(rover, one.first, one.last)]
        spans = np.array([(one.first, one.last) for one in self.solved]).reshape(-1, 2)
        found, news = [], {}
        for session in sessions(rover, self._epoch):
            overlap = np.flatnonzero((spans[:, 0] <= session[-1]) & (spans[:, 1] >= session[0]))
            earlier = [self.solved[place] for place in overlap]
            settled = bool(earlier) and all(one.fixed for one in earlier)  # more ephemerides then change nothing
            content = Content(len(session), len(common_epochs(session, base)[0]), 0 if settled else orbits(session))
            if earlier and not _has_grown(content, earlier):
                continue
            # Ephemerides keep coming for hours, and must not put a session off.
            before, since = self._news.get(session[0], (None, steady))
            news[session[0]] = content, since if before and before[:2] == content[:2] else steady
            if steady - news[session[0]][1] >= self._wait(session, content, rover, base, now):
                found.append(Due(session, content, earlier[0].time if earlier else None))
        self._news, self.waiting = news, bool(news)
        return found

    def _wait(self, session: Array, content: Content, rover: Array, base: Array, now: float) -> float:
        """For how long there must have been no news of a session."""
        end, sleep = window_end(session[-1], self._epoch), sleep_length(self._epoch)
        goes_on = _holds(rover, session[-1] + SAME_EPOCH, session[-1] + sleep)  # in the next session
        if goes_on or session[-1] + np.median(np.diff(session)) >= end - SAME_EPOCH:
            # The base's next file may have come first, while this one is still being read.
            reached = _holds(base, session[-1] - MINUTE, session[-1] + SAME_EPOCH)
            covered = content.common and reached and _holds(base, session[-1] - SAME_EPOCH, session[-1] + sleep)
            return SETTLE if covered else PATIENCE
        if now > min(end, session[-1] + sleep) + PATIENCE:
            return PATIENCE
        slept = rover[0] < session[0] and not _holds(rover, session[0] - sleep, session[0] - SAME_EPOCH)
        return max(WAKING_OVER, 3 * float(np.diff(session).max())) if slept else sleep

    def was_fixed(self, time: float) -> bool:
        return any(one.fixed for one in self.solved if one.time == time)

    def record(self, due: Due, time: float, *, fixed: bool) -> None:
        first, last = float(due.session[0]), float(due.session[-1])
        others = [one for one in self.solved if one.last < first or one.first > last]
        self.solved = sorted([*others, Solved(first, last, due.content, time, fixed)])


def _has_grown(content: Content, earlier: list[Solved]) -> bool:
    epochs, common, orbits = np.sum([one.content for one in earlier], axis=0)
    return bool(content.epochs > epochs or content.common > common or content.orbits > _MORE_ORBITS * orbits)


def _holds(times: Array, first: float, last: float) -> bool:
    return bool(np.searchsorted(times, last, "right") > np.searchsorted(times, first))
