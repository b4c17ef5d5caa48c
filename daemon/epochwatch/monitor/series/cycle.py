"""What comes back every day, learnt from earlier days and taken off the present one.

At a station that is multipath, which repeats with the satellites, and the day's weather. At a sensor it is the sun.
"""

import itertools
from array import array

import numpy as np

from epochwatch.monitor.model import Array, Estimate, Values

SATELLITE_REPEAT = 86154.0  # seconds after which the GPS constellation stands in the same place
_BINS = 288
_BANDS = (0, 2, 4, 6, 9, 13, 18, 25, 34, 47)  # harmonics that are judged together; the last has a period of 30 min
_MEMORY = 10  # days
_LEAST_COVER = 0.4  # of a day


class DailyCycle:
    """A Fourier series, each band of harmonics weighted by how well it has repeated.

    With m a harmonic's mean over the days and v the variance of that mean, a band's weight is Wiener's,
    1 − Σv/Σ|m|², or zero. A channel without a cycle is thus left alone. The correction never uses the day that it
    corrects, so the noise learnt from what remains is not flattered, and it has no constant part to hide movement in.
    """

    def __init__(self, axes: int, period: float) -> None:
        self.wave = np.zeros((_BINS, axes))
        self._period = period
        self._start: float | None = None  # of the day being gathered
        self._today = array("d")  # time, weight and what is left of the values, step after step
        self._spoilt = False
        self._days = 0
        self._mean = np.zeros((_BANDS[-1], axes), complex)
        self._scatter = np.zeros((_BANDS[-1], axes))

    def at(self, time: float) -> list[float]:
        wave: list[float] = self.wave[int(time / self._period * _BINS) % _BINS].tolist()
        return wave

    def over(self, start: float, end: float) -> list[float]:
        """The mean over a window."""
        first, last = (int(time / self._period * _BINS) for time in (start, end))
        part = self.wave.take(range(first % _BINS, first % _BINS + max((last - first) % _BINS, 1)), axis=0, mode="wrap")
        mean: list[float] = (part.sum(axis=0) / max(last - first, 1)).tolist()
        return mean

    def skip_day(self) -> None:
        """The ground has moved, which is no part of any cycle."""
        self._spoilt = True

    def learn(self, time: float, left: Values, weight: float, pace: Estimate | None) -> None:
        """`left` is a sample less the cycle. `pace` is the steady creep, which would be learnt as a sawtooth."""
        if self._start is None:
            self._start = time
        elif time - self._start >= self._period:
            day = np.array(self._today).reshape(-1, 2 + len(left))
            spacing = float(np.median(np.diff(day[:, 0]))) if len(day) > 2 else 0.0
            # A pace that has only just begun is not the day's, and says that the day was no ordinary one.
            steady = not self._spoilt and (pace is None or pace.span >= _LEAST_COVER * self._period)
            if steady and len(day) * spacing >= _LEAST_COVER * self._period:
                crept = np.outer(day[:, 0] - time, pace.values if pace else 0.0)
                self._close(day[:, 0], day[:, 1], day[:, 2:] - crept, spacing)
            self._start, self._today, self._spoilt = time, array("d"), False
        self._today.extend((time, weight, *left))

    def _close(self, times: Array, weights: Array, left: Array, spacing: float) -> None:
        left = (left - weights @ left / weights.sum()) * weights[:, None]
        spectrum = np.fft.rfft(self.wave, axis=0)[1 : _BANDS[-1] + 1]
        # A harmonic needs two samples in each of its periods.
        shown = min(_BANDS[-1], int(self._period / spacing / 2) - 1)
        slots = (times / self._period * _BINS).astype(int) % _BINS
        curve = np.zeros_like(self.wave)
        curve[slots] = left * spacing / self._period * _BINS
        spectrum[:shown] += np.fft.rfft(curve, axis=0)[1 : shown + 1]
        news = spectrum - self._mean
        self._days += 1
        gain = 1 / min(self._days, _MEMORY)
        self._mean += gain * news
        self._scatter = (1 - gain) * (self._scatter + gain * np.abs(news) ** 2)
        if self._days >= 2:
            self._weigh()

    def _weigh(self) -> None:
        power = np.add.reduceat(np.abs(self._mean) ** 2, _BANDS[:-1])
        error = np.add.reduceat(self._scatter, _BANDS[:-1]) / (min(self._days, 1.7 * _MEMORY) - 1)
        doubt = error / np.maximum(power + error, 1e-30)
        live = np.maximum((doubt > 0).sum(axis=1, keepdims=True), 1)
        doubt = (doubt + doubt.sum(axis=1, keepdims=True) / live) / 2  # the axes mostly share their cycle
        weights = np.maximum(0, 1 - 1.2 * doubt / np.maximum(1 - doubt, 1e-9))
        spectrum = np.zeros((_BINS // 2 + 1, self.wave.shape[1]), complex)
        widths = [high - low for low, high in itertools.pairwise(_BANDS)]
        spectrum[1 : _BANDS[-1] + 1] = self._mean * np.repeat(weights, widths, axis=0)
        self.wave = np.fft.irfft(spectrum, _BINS, axis=0)
