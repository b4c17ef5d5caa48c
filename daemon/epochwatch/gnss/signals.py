"""Satellites, their carriers, and the array that holds a receiver's observations."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Table = NDArray[np.void]  # a structured array

LIGHT = 299_792_458.0  # m/s

# A satellite's number is 100 times its system's place here, plus the number that RINEX gives it.
SYSTEMS = ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS")
LETTERS = "GRECJ"
GPS, GLONASS, GALILEO, BEIDOU, QZSS = range(len(SYSTEMS))
BEIDOU_BEHIND = 14.0  # s by which BeiDou time lags GPS time

# One row for each signal at each epoch. What was not measured is NaN.
OBSERVATION = np.dtype(
    [
        ("time", "<f8"),  # by the receiver's clock
        ("satellite", "<i2"),
        ("band", "u1"),  # the digit of the RINEX code: 2 in L2W
        ("attribute", "S1"),  # and its letter
        ("code", "<f8"),  # pseudorange, m
        ("phase", "<f8"),  # cycles; NaN too while it may be half a cycle off
        ("strength", "<f4"),  # carrier-to-noise density, dB-Hz
        ("slip", "?"),  # lock was lost since the epoch before
    ]
)

_MEGAHERTZ = {
    GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    GLONASS: {1: 1602.0, 2: 1246.0},
    GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
}
_CARRIERS = 1e6 * np.array([[bands.get(band, np.nan) for band in range(10)] for bands in _MEGAHERTZ.values()])
_CHANNEL_SPACING = 0.5625 / 1602  # of a GLONASS carrier, as a share of it; the same in both bands


def satellite_number(name: str) -> int:
    """
    >>> satellite_number("E07")
    207
    """
    return 100 * LETTERS.index(name[0]) + int(name[1:])


def satellite_name(number: int) -> str:
    return f"{LETTERS[number // 100]}{number % 100:02d}"


def wavelengths(satellite: NDArray[np.integer], band: NDArray[np.integer], channel: Array | float = 0.0) -> Array:
    """In metres; NaN for a band that the system does not have. `channel` counts for GLONASS only."""
    system = satellite // 100
    shift = np.where(system == GLONASS, 1 + _CHANNEL_SPACING * channel, 1.0)
    return np.asarray(LIGHT / (_CARRIERS[system, band] * shift))
