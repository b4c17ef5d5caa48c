"""A whole site with what real ones have, and the standard noise has not.

Its stations share a daily wave and the weather, each in its own measure. On some evenings most of them send unflagged
garbage for hours. Some start with garbage, and some sleep at night.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from epochwatch.monitor.model import Array
from epochwatch.simulate.noise import STANDARD, Noise, NoiseSettings
from epochwatch.times import DAY, HOUR


@dataclass(frozen=True)
class FieldSettings:
    """Standard deviations are those of east, in metres, at a station with a full share."""

    own: NoiseSettings = replace(STANDARD, tails=5.0, spells=0.2, scale=1.5)  # noqa: RUF009
    weather: tuple[tuple[float, float], ...] = ((0.005, 2 * HOUR), (0.002, DAY))  # sigma, correlation time
    daily: float = 0.008  # amplitude of a wave, which differs by a third from day to day
    shares: tuple[float, float] = (0.2, 1.5)  # each station's lies between these
    burst_evenings: float = 0.4  # the share of evenings with one
    burst_length: tuple[float, float] = (HOUR / 2, 4 * HOUR)
    garbage: tuple[float, float] = (0.2, 5.0)  # its size
    bad_starts: float = 0.2  # the share of stations whose first hours are garbage
    sleepers: float = 0.2  # and of those that are off from 22:00 to 06:00


FIELD = FieldSettings()


def field_site(
    seed: int, stations: int, days: float, interval: float = 300.0, start: float = 0.0, settings: FieldSettings = FIELD
) -> list[tuple[Array, Array]]:
    """Times (n,) and east, north, up (n, 3) of each station at rest.

    >>> [enu.shape[1] for _, enu in field_site(1, 2, 1.0)]
    [3, 3]
    """
    random, count = np.random.default_rng(seed), round(days * DAY / interval)
    weather = NoiseSettings(white=0.0, markov=settings.weather, harmonics=())
    times, shared = Noise(int(random.integers(2**31)), interval, start, weather).take(count)
    noons = start + DAY * np.arange(-1, days + 2)
    strength = settings.daily * np.interp(times, noons, random.normal(1, 1 / 3, len(noons)))
    phases = 2 * math.pi * times[:, None] / DAY + random.uniform(0, 2 * math.pi, 3)
    shared += strength[:, None] * np.sin(phases) * weather.axes
    evenings = noons[random.random(len(noons)) < settings.burst_evenings] // DAY * DAY + 20 * HOUR
    onsets = evenings + random.uniform(0, 3 * HOUR, len(evenings))
    bursts = list(zip(onsets, onsets + random.uniform(*settings.burst_length, len(onsets)), strict=True))
    site = []
    for _ in range(stations):
        own = Noise(int(random.integers(2**31)), interval, start, replace(settings.own, gaps_per_day=0.0)).take(count)[
            1
        ]
        enu = own + shared * random.uniform(*settings.shares) * random.normal(1, 0.2, 3)
        spells = [(first, last) for first, last in bursts if random.random() < 0.7]
        if random.random() < settings.bad_starts:
            spells.append((start, start + random.uniform(HOUR, DAY)))
        for first, last in spells:
            _garble(random, enu[slice(*np.searchsorted(times, (first, last)))], settings.garbage, interval)
        awake = (times - 6 * HOUR) % DAY < 16 * HOUR if random.random() < settings.sleepers else np.ones(count, bool)
        site.append((times[awake], enu[awake]))
    return site


def _garble(random: np.random.Generator, enu: Array, size: tuple[float, float], interval: float) -> None:
    """Wrong fixes of a few minutes each, one after another, with a rough but right one now and then."""
    first = 0
    while first < len(enu):
        last = first + max(1, round(random.exponential(240) / interval))
        wrong = math.exp(random.uniform(*np.log(size))) if random.random() < 0.75 else 0.02
        enu[first:last] += wrong * random.standard_normal(3) * (0.5, 0.5, 1.0)
        first = last
