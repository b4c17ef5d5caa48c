"""Learns the interval between a stream's epochs, and counts the gaps in them."""

_SAME_EPOCH = 0.02  # s; converted streams are a little off the whole second


class Cadence:
    __slots__ = ("_step", "advanced", "arrived", "gaps", "interval", "latency", "time")

    def __init__(self) -> None:
        self.time: float | None = None
        self.arrived: float | None = None
        self.advanced: float | None = None  # when its time last changed
        self.latency: float | None = None
        self.interval = self._step = 0.0
        self.gaps = 0

    def add(self, time: float, now: float) -> None:
        self.arrived = now
        step = _SAME_EPOCH if self.time is None else time - self.time
        if -_SAME_EPOCH < step < _SAME_EPOCH:
            return
        if step > 0 and self.time is not None:
            if not self.interval or 0.9 * step < self._step < 1.1 * step:
                self.interval = step
            elif step > 1.5 * self.interval:
                self.gaps += 1
            self._step = step
        self.time, self.advanced, self.latency = time, now, now - time
