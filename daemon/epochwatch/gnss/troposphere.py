"""The troposphere's delay in a standard atmosphere. On a short baseline only the part due to height is left of it.

That is 0.3 mm at the zenith for each metre of height, and would come out about three times as large in the result.
It is modelled, not estimated: from an hour's data, an estimate would make the heights several times noisier.
"""

import math

import numpy as np

from epochwatch.gnss.signals import Array

_HUMIDITY = 0.5  # relative
_LAPSE = 0.0065  # K/m
_SEA_LEVEL = (288.15, 1013.25)  # K, hPa
_HEIGHTS = (-1000.0, 9000.0)  # m; the ground lies between these


def zenith_delay(height: float) -> float:
    """Saastamoinen's dry and wet delay, in metres.

    >>> round(zenith_delay(0.0), 2)
    2.39
    """
    kelvin = _SEA_LEVEL[0] - _LAPSE * min(max(height, _HEIGHTS[0]), _HEIGHTS[1])
    pressure = _SEA_LEVEL[1] * math.pow(kelvin / _SEA_LEVEL[0], 5.2559)
    vapour = _HUMIDITY * 6.112 * math.exp(17.62 * (kelvin - 273.15) / (kelvin - 30.03))  # Magnus
    return 0.002277 * (pressure + (1255 / kelvin + 0.05) * vapour)


def mapping(sine: Array) -> Array:
    """The slant delay over the zenith delay, from the sine of the elevation (Black and Eisner 1984)."""
    return np.asarray(1.001 / np.sqrt(0.002001 + sine * sine))
