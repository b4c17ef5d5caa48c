"""What people are told of a worker that has ended."""

from typing import NamedTuple

from epochwatch.monitor.model import Level
from epochwatch.service.daemon.troubles import Trouble
from epochwatch.times import HOUR, MINUTE

_DOWN = 30.0  # seconds after which sites without a sound worker are an alarm
_PROVEN = 2 * MINUTE  # for which a worker must last to count as sound


class Failure(NamedTuple):
    first: float  # of a series
    last: float
    cause: str

    @classmethod
    def after(cls, before: "Failure | None", now: float, cause: str) -> "Failure":
        return cls(before.first if before and now - before.last < _PROVEN else now, now, cause)

    def trouble(self, sites: str, now: float, *, back: bool) -> Trouble | None:
        what = f"The process that watches {sites} {self.cause}."
        keeps_failing = self.last - self.first > _DOWN and now - self.last < _PROVEN
        if keeps_failing or (not back and now - self.first > _DOWN):
            return Level.ALARM, f"{what} It stays out of work, so its stations are not being watched; see the log."
        if now - self.last < HOUR:
            return Level.WARNING, f"{what} It starts again from the store. What was sent meanwhile may be lost."
        return None
