"""A sensor that has no reference to be tested against: rain, water level, pressure. Only trigger levels apply."""

from bisect import bisect_right
from dataclasses import dataclass, field

from epochwatch.config.limits import Trigger
from epochwatch.monitor.model import Step
from epochwatch.monitor.series.rain import Rain
from epochwatch.times import DAY


@dataclass
class Gauge:
    name: str
    triggers: list[Trigger] = field(default_factory=list)
    unit: str = ""
    rain: Rain | None = None
    step: Step | None = None
    _times: list[float] = field(default_factory=list)
    _values: list[float] = field(default_factory=list)

    def add(self, step: Step) -> float:
        """Returns the step's value: of rain, the amount that fell."""
        self.step, longest = step, max([DAY, *(trigger.window for trigger in self.triggers)])
        if rain := self.rain:
            rain.longest = longest
            return sum([rain.add(time, value) for time, value, _ in step.readings])
        self._times.append(step.time)
        self._values.append(step.values[0])
        if (old := bisect_right(self._times, step.time - longest) - 1) > 100:
            del self._times[:old], self._values[:old]
        return step.values[0]

    def measure(self, trigger: Trigger) -> float:
        """What a limit is set on: the latest value, its rate over the window, or the rain in it."""
        assert self.step
        time, window = self.step.readings[-1][0], trigger.window
        if self.rain:
            return self.rain.total(time, window) / (window if trigger.on == "velocity" else 1.0)
        if trigger.on != "velocity":
            return self._values[-1]
        then = max(bisect_right(self._times, self.step.time - window) - 1, 0)
        return (self._values[-1] - self._values[then]) / max(self.step.time - self._times[then], window)
