"""A sensor that has no reference to be tested against: rain, water level, pressure. Only trigger levels apply."""

from bisect import bisect_right
from dataclasses import dataclass, field

from epochwatch.config.limits import Trigger
from epochwatch.monitor.model import Step
from epochwatch.monitor.series.rain import Rain
from epochwatch.times import DAY

_UNSURE = 300  # steps of rain that can be corrected


@dataclass
class Gauge:
    name: str
    triggers: list[Trigger] = field(default_factory=list)
    unit: str = ""
    rain: Rain | None = None
    step: Step | None = None
    _unsure: list[tuple[float, float, float]] = field(default_factory=list)  # time, as increments and as counts
    _times: list[float] = field(default_factory=list)
    _values: list[float] = field(default_factory=list)

    def add(self, step: Step) -> list[tuple[float, float]]:
        """Returns time and value of the step, which for rain is the amount that fell, and of any that it corrects."""
        self.step, longest = step, max([DAY, *(trigger.window for trigger in self.triggers)])
        if self.rain:
            self.rain.longest = longest
            return self._add_rain(self.rain, step)
        self._times.append(step.time)
        self._values.append(step.values[0])
        if (old := bisect_right(self._times, step.time - longest) - 1) > 100:
            del self._times[:old], self._values[:old]
        return [(step.readings[-1][0], step.values[0])]

    def _add_rain(self, rain: Rain, step: Step) -> list[tuple[float, float]]:
        """The first rain can look like a counter, until a reading falls."""
        was_counter, amounts = rain.is_counter, [rain.add(time, value) for time, value, _ in step.readings]
        row = step.readings[-1][0], sum(one for one, _ in amounts), sum(one for _, one in amounts)
        rows = [*(self._unsure if rain.is_counter != was_counter else ()), row]
        if row[1] != row[2] and len(self._unsure) < _UNSURE:
            self._unsure.append(row)
        return [(time, counted if rain.is_counter else summed) for time, summed, counted in rows]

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
