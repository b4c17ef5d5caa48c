"""What the sun and the weather add to a sensor's readings."""

import math
from collections import deque

from epochwatch.times import DAY

_LAG = DAY / 2  # from night to day, where the temperature changes most
_DOUBT = 20.0  # K²: with less change of temperature than this, little is believed
_WILD = 40.0  # K; a thermistor that leaps further is faulty


class Swing:
    """How far the readings go and come back within a day. A step or a creep does not come back, and adds nothing."""

    def __init__(self) -> None:
        self.usual: float | None = None  # that of a sunny day
        self._days: deque[float] = deque(maxlen=90)
        self._start, self._first, self._low, self._high = -math.inf, 0.0, 0.0, 0.0

    def add(self, time: float, value: float) -> None:
        self._low, self._high = min(self._low, value), max(self._high, value)
        if time - self._start >= DAY:
            if self._start > -math.inf:
                self._days.append(self._high - self._low - abs(value - self._first))
                self.usual = sorted(self._days)[3 * len(self._days) // 4]
            self._start, self._first, self._low, self._high = time, value, value, value


class Thermal:
    """The regression of second differences of the value on those of the temperature, which creep does not touch."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, float, float]] = deque(maxlen=25)  # time, value, temperature; hourly
        self._first: float | None = None
        self._last = 0.0
        self._products = self._squares = 0.0

    def effect(self, time: float, value: float, temperature: float) -> float:
        """Learns from a reading, and returns what its temperature has added since the first."""
        if self._first is None:
            if temperature != temperature:
                return 0.0
            self._first = self._last = temperature
        if abs(temperature - self._last) < _WILD:
            self._last = temperature
            self._learn(time, value, temperature)
        return self._products / (self._squares + _DOUBT) * (self._last - self._first)

    def skip(self) -> None:
        """The value has stepped."""
        self._marks.clear()

    def _learn(self, time: float, value: float, temperature: float) -> None:
        marks = self._marks
        if marks and time - marks[-1][0] < _LAG / 12:
            return
        marks.append((time, value, temperature))
        if len(marks) == marks.maxlen:
            _, bend, warming = (a - 2 * b + c for a, b, c in zip(marks[0], marks[12], marks[24], strict=True))
            self._products += bend * warming
            self._squares += warming * warming
