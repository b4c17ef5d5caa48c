"""Rain totals, from a gauge that reports increments or from a counter that restarts."""

from collections import deque

_RESTARTS = 0.05  # a counter falls in fewer of its wet readings than this
_EVEN = 24  # readings; rain does not fall at exactly one rate for longer


class Rain:
    """Both readings of the values are kept, so the totals are right as soon as it is clear which one holds."""

    def __init__(self, counter: bool | None, longest: float) -> None:
        self.counter, self.longest = counter, longest
        self._wet: deque[tuple[float, float, float]] = deque()  # time, and the amount as increment and as count
        self._last: float | None = None
        self._readings = self._rises = self._falls = 0
        self._dry_seen = False

    @property
    def is_counter(self) -> bool:
        if self.counter is not None:
            return self.counter
        if self._falls > _RESTARTS * self._readings:
            return False
        return self._rises > 0 or not self._dry_seen or self._readings > _EVEN

    def add(self, time: float, value: float) -> tuple[float, float]:
        """Takes a reading, and returns the rain since the one before: if it is an increment, and if it is a count."""
        last, self._last = self._last, max(value, 0.0)
        value = self._last
        # A counter that slips back a little has been corrected; one that loses half has restarted.
        counted = 0.0 if last is None else value - last if value >= last else value if value < last / 2 else 0.0
        self._readings += value > 0
        self._dry_seen |= value == 0
        if last:
            self._rises += value > last
            self._falls += value < last
        if value and (counted or not self.is_counter or self._readings < 10 * _EVEN):
            self._wet.append((time, value, counted))
        while self._wet and self._wet[0][0] <= time - self.longest:
            self._wet.popleft()
        return value, counted

    def total(self, time: float, window: float) -> float:
        column = 2 if self.is_counter else 1
        return sum([row[column] for row in self._wet if time - window < row[0] <= time])
