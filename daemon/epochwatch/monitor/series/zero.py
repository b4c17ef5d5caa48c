"""The zero that trigger levels count from."""

from dataclasses import dataclass, field

from epochwatch.monitor import tuning
from epochwatch.monitor.model import Values
from epochwatch.monitor.vectors import median, minus, sigmas

_SAME = 3.5  # standard deviations, within which a reference only refines the zero


@dataclass
class Zero:
    """The first half hour of coherent data, or where the channel stood when a person set a new one."""

    position: Values
    time: float  # of its first sample
    end: float
    count: float = 1.0  # samples that it rests on
    open: bool = True  # the reference that is being learnt may still refine it
    _stood: Values | None = None
    _gathered: list[Values] = field(default_factory=list)

    def add(self, time: float, values: Values) -> None:
        if self._stood is None and time - self.time < tuning.STAND:
            self._gathered.append(values)
            self.position, self.end, self.count = median(self._gathered), time, len(self._gathered)

    def settle(self) -> None:
        self._stood, self._gathered = self._stood or self.position, []

    def refine(self, position: Values, count: int, end: float, variance: Values) -> None:
        """Takes the reference's position at the zero's time, unless that is elsewhere."""
        if end - self.time >= tuning.STAND:
            self.settle()
            if self.open and self._stood and sigmas(minus(position, self._stood), variance) < _SAME:
                self.position, self.count, self.end = position, max(count, self.count), end
