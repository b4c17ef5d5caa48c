"""Movement to add to simulated noise. Each function gives the distance travelled, in metres, at the given times."""

import math

import numpy as np

from epochwatch.monitor.model import Array
from epochwatch.times import DAY, MINUTE


def along(distance: Array, bearing: float = 90.0, plunge: float = 0.0) -> Array:
    """East, north, up (n, 3) of travel on a bearing (degrees from north) and `plunge` degrees below the horizon."""
    azimuth, dip = math.radians(bearing), math.radians(plunge)
    return np.outer(distance, (math.sin(azimuth) * math.cos(dip), math.cos(azimuth) * math.cos(dip), -math.sin(dip)))


def step(times: Array, onset: float, size: float) -> Array:
    return np.where(times >= onset, size, 0.0)


def creep(times: Array, onset: float, velocity: float, end: float = math.inf) -> Array:
    """Steady creep in metres a second."""
    return velocity * (np.clip(times, onset, end) - onset)


def accelerating(
    times: Array, onset: float, failure: float, last_day: float = 0.08 / DAY, alpha: float = 2.0, smooth: bool = False
) -> Array:
    """Tertiary creep by Voight's law, acceleration ∝ velocity^alpha: v = A·(failure − t)^(−1/(alpha − 1)).

    `last_day` is the velocity one day before failure. With alpha = 2 the inverse velocity falls on a straight line.
    The ground starts at `onset` with the law's velocity, or from rest if `smooth`, and stops a minute before failure.

    >>> round(float(np.diff(accelerating(np.array([9 * DAY - 50, 9 * DAY + 50]), 0, 10 * DAY))[0] / 100 * DAY), 3)
    0.08
    """
    power, whole = 1 / (alpha - 1), (failure - onset) / DAY
    left = (failure - np.clip(times, onset, failure - MINUTE)) / DAY
    travel = np.log(whole / left) if alpha == 2 else (whole ** (1 - power) - left ** (1 - power)) / (1 - power)
    start = whole**-power if smooth else 0.0
    distance: Array = last_day * DAY * (travel - start * (whole - left)) / (1 - start)
    return distance


def collapse(times: Array, onset: float, size: float = 5.0, duration: float = MINUTE) -> Array:
    """A fall with constant acceleration that covers `size` in `duration`."""
    return size * np.clip((times - onset) / duration, 0.0, 1.0) ** 2


def surge(times: Array, onset: float, peak: float, rise: float = DAY, decay: float = 4 * DAY) -> Array:
    """What rain adds to a slope's creep: a velocity that rises evenly to `peak` and then dies away."""
    rising, dying = np.clip(times - onset, 0, rise), np.maximum(times - onset - rise, 0)
    distance: Array = peak * (rising**2 / (2 * rise) - decay * np.expm1(-dying / decay))
    return distance
