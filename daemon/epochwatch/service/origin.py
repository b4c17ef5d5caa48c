"""Whose positions count when a stream holds raw observations: the receiver's own, or the RTK engine's. Never both."""

from collections.abc import Iterable

from epochwatch.formats.records import Observations, Quality, Record, Solution

RECEIVER, DAEMON, AUTO, STATIC = "receiver", "daemon", "auto", "static"
_CORRECTED = (Quality.FIXED, Quality.FLOAT, Quality.PPP)  # not DGPS, which many receivers report for mere SBAS


class Origin:
    """With `auto`, whichever fixes first is kept, since the two may differ by more than the ground ever moves.

    A `static` station's kinematic positions are chosen in the same way.
    """

    def __init__(self, choice: str) -> None:
        self.choice = AUTO if choice == STATIC else choice
        self.raw = False  # observations have been seen
        self._solving = False  # the receiver has corrections of its own

    @property
    def engine(self) -> bool:
        return self.choice == DAEMON or (self.choice == AUTO and self.raw and not self._solving)

    def own(self, records: Iterable[Record]) -> list[Solution]:
        """The receiver's solutions among these records, if they are the ones that count."""
        if self.choice == RECEIVER:
            return [record for record in records if type(record) is Solution]
        solutions = []
        for record in records:
            if type(record) is Solution:
                solutions.append(record)
            elif type(record) is Observations:
                self.raw = True
        if self.choice == AUTO:
            self._solving = self._solving or any(one.quality in _CORRECTED for one in solutions)
            if any(one.quality is Quality.FIXED for one in solutions):
                self.choice = RECEIVER
        return [] if self.engine else solutions

    def accepts(self, solution: Solution) -> bool:
        """Whether a solution of the engine counts."""
        if self.engine and solution.quality is Quality.FIXED:
            self.choice = DAEMON
        return self.engine
