"""What `status` and `check` advise about static solutions."""

from collections.abc import Iterable

from epochwatch.formats.records import Quality, Solution

TRY_STATIC = 'let it send raw observations and set solved_by = "static", which needs no kinematic fix'
IF_SELDOM_FIXED = 'if it then seldom fixes, as under trees or when it wakes only for minutes, set solved_by = "static"'
NO_OBSERVATIONS = "static solutions need raw observations, and none arrive: switch on MSM4, MSM7 or RXM-RAWX"

_SELDOM = 0.5  # of the solutions that had corrections
_MEMORY = 2000  # solutions, after which the older ones count half


class FixRate:
    """Of the solutions that had corrections: the others fail for a cause that static solutions do not cure."""

    def __init__(self, enough: int) -> None:
        self._enough = enough
        self._fixed = self._corrected = 0.0

    def add(self, solutions: Iterable[Solution]) -> None:
        qualities = [solution.quality for solution in solutions]
        fixed = qualities.count(Quality.FIXED)
        self._fixed += fixed
        self._corrected += fixed + qualities.count(Quality.FLOAT)
        if self._corrected > _MEMORY:
            self._fixed, self._corrected = self._fixed / 2, self._corrected / 2

    def advice(self) -> list[str]:
        if self._corrected < self._enough or self._fixed >= _SELDOM * self._corrected:
            return []
        return [f"it seldom fixes: {TRY_STATIC}"]
