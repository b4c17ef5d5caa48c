"""The noise of an RTK station at rest: seeded, and generated block after block without a seam.

The defaults are the *standard noise* of docs/results.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from epochwatch.monitor.model import Array
from epochwatch.times import DAY, HOUR, MINUTE

SATELLITE_REPEAT = 86154.0


@dataclass(frozen=True)
class NoiseSettings:
    """Standard deviations are those of east, in metres; `axes` and `scale` multiply them."""

    white: float = 0.0012
    markov: tuple[tuple[float, float], ...] = ((0.0016, 15 * MINUTE), (0.0007, 6 * HOUR))  # sigma, correlation time
    harmonics: tuple[float, ...] = (0.0005,) * 6  # amplitudes of the satellite repeat's first harmonics
    axes: tuple[float, float, float] = (1.0, 1.2, 2.5)
    scale: float = 1.0
    tails: float | None = None  # Student's degrees of freedom (over 2) of every random shock; None is Gaussian
    spells: float = 0.0  # standard deviation of the logarithm of a factor on the random noise: quiet and rough hours
    spell_time: float = 2 * HOUR
    gaps_per_day: float = 0.0
    gap_length: tuple[float, float] = (MINUTE, 6 * HOUR)  # ranges are drawn log-uniformly
    wrong_fixes_per_day: float = 0.0
    wrong_fix_length: tuple[float, float] = (30.0, 12 * MINUTE)
    wrong_fix_size: tuple[float, float] = (0.03, 1.0)


STANDARD = NoiseSettings()


def flicker(sigma: float, shortest: float, longest: float) -> tuple[tuple[float, float], ...]:
    """Terms for `markov` whose sum has a 1/f spectrum between two times: `sigma` for each factor of four."""
    return tuple((sigma, shortest * 4**power) for power in range(int(math.log(longest / shortest, 4)) + 1))


@dataclass(frozen=True)
class Episode:
    """A gap or a wrong fix."""

    start: float
    end: float
    offset: tuple[float, float, float]


class Noise:
    """One station's noise. However the blocks are cut, the same seed gives the same series.

    >>> times, enu = Noise(seed=1).take(2880)
    >>> enu.shape, float(times[-1])
    ((2880, 3), 86370.0)
    """

    def __init__(
        self, seed: int = 0, interval: float = 30.0, start: float = 0.0, settings: NoiseSettings = STANDARD
    ) -> None:
        self.interval, self.start, self.settings = interval, start, settings
        self.wrong_fixes: list[Episode] = []  # those that touch the latest block
        self._taken = 0
        phases, white, spells, gaps, fixes, *markov = np.random.default_rng(seed).spawn(5 + len(settings.markov))
        self._phases = phases.uniform(0, 2 * math.pi, (len(settings.harmonics), 3))
        self._terms = [_Markov(white, settings.white, math.inf, settings.tails)] + [
            _Markov(random, sigma, interval / time, settings.tails)
            for random, (sigma, time) in zip(markov, settings.markov, strict=True)
        ]
        self._spells = _Markov(spells, settings.spells, interval / settings.spell_time, None, width=1)
        self._gaps = _Episodes(gaps, start, settings.gaps_per_day, settings.gap_length, (1.0, 1.0))
        self._fixes = _Episodes(
            fixes, start, settings.wrong_fixes_per_day, settings.wrong_fix_length, settings.wrong_fix_size
        )

    def take(self, count: int) -> tuple[Array, Array]:
        """Times (n,) and east, north, up (n, 3) of the next `count` solutions, less those that fall in gaps."""
        if count <= 0:
            return np.empty(0), np.empty((0, 3))
        times = self.start + self.interval * np.arange(self._taken, self._taken + count, dtype=np.float64)
        self._taken += count
        enu = np.zeros((count, 3))
        for term in self._terms:
            enu += term.take(count)
        if self.settings.spells:
            enu *= np.exp(self._spells.take(count) - self.settings.spells**2)  # keeps the variance
        enu += self._multipath(times)
        enu *= self.settings.scale * np.array(self.settings.axes)
        self.wrong_fixes = self._fixes.touching(times[0], times[-1])
        for fix in self.wrong_fixes:
            enu[slice(*np.searchsorted(times, (fix.start, fix.end)))] += fix.offset
        kept = np.ones(count, dtype=bool)
        for gap in self._gaps.touching(times[0], times[-1]):
            kept[slice(*np.searchsorted(times, (gap.start, gap.end)))] = False
        return (times, enu) if kept.all() else (times[kept], enu[kept])

    def _multipath(self, times: Array) -> Array:
        if not self.settings.harmonics:
            return np.zeros((len(times), 3))
        turn = np.exp(2j * math.pi * (times % SATELLITE_REPEAT) / SATELLITE_REPEAT)
        powers = np.cumprod(np.broadcast_to(turn, (len(self._phases), len(turn))), axis=0)
        waves: Array = (powers.T @ (np.array(self.settings.harmonics)[:, None] * np.exp(1j * self._phases))).real
        return waves


class _Markov:
    """A stationary first-order Gauss-Markov process, x[i] = exp(-decay)·x[i-1] + shock."""

    def __init__(
        self, random: np.random.Generator, sigma: float, decay: float, tails: float | None, width: int = 3
    ) -> None:
        self._random, self._decay, self._tails, self._width = random, decay, tails, width
        self._shock = sigma * math.sqrt(-math.expm1(-2 * decay))
        self._last = sigma * random.standard_normal(width)

    def take(self, count: int) -> Array:
        shape = (count, self._width)
        if self._tails is None:
            values = self._shock * self._random.standard_normal(shape)
        else:
            values = self._shock * math.sqrt(1 - 2 / self._tails) * self._random.standard_t(self._tails, shape)
        if self._decay > 30:
            return values
        # The recursion as a running sum, in runs short enough for the weights not to overflow.
        run = min(count, int(300 / self._decay))
        growth = np.exp(self._decay * np.arange(1, run + 1))[:, None]
        for first in range(0, count, run):
            part = values[first : first + run]
            part[:] = (self._last + np.cumsum(part * growth[: len(part)], axis=0)) / growth[: len(part)]
            self._last = part[-1].copy()
        return values


class _Episodes:
    """Episodes with exponential waits between them, so some come close together; they never overlap."""

    def __init__(
        self,
        random: np.random.Generator,
        start: float,
        per_day: float,
        length: tuple[float, float],
        size: tuple[float, float],
    ) -> None:
        self._random, self._per_day, self._length, self._size = random, per_day, length, size
        self._drawn = [self._after(start)] if per_day else []

    def touching(self, first: float, last: float) -> list[Episode]:
        while self._drawn and self._drawn[-1].start <= last:
            self._drawn.append(self._after(self._drawn[-1].end))
        self._drawn = [episode for episode in self._drawn if episode.end > first]
        return self._drawn[:-1]

    def _after(self, time: float) -> Episode:
        start = time + self._random.exponential(DAY / self._per_day)
        length, size = (math.exp(self._random.uniform(*np.log(limits))) for limits in (self._length, self._size))
        direction = self._random.standard_normal(3)
        east, north, up = (size * direction / np.linalg.norm(direction)).tolist()
        return Episode(start, start + length, (east, north, up))
