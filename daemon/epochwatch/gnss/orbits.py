"""Satellite positions from broadcast ephemerides, for whole arrays at once.

The formulas are those of the systems' interface documents. An orbit error enters a baseline in the ratio of its length
to 20,000 km, so broadcast orbits do for any baseline that this library solves.
"""

import numpy as np

from epochwatch.gnss.signals import BEIDOU, BEIDOU_BEHIND, GLONASS, LIGHT, Array, Indices, Table

KEPLER = ("sqrt_a", "e", "i0", "idot", "omega0", "omega_dot", "omega", "m0", "delta_n")
HARMONICS = ("cuc", "cus", "crc", "crs", "cic", "cis")
# Metres, seconds and radians. `toe` and `toc` are whole GPS times, not seconds of the week.
EPHEMERIS = np.dtype(
    [
        ("satellite", "<i2"),
        *((name, "<f8") for name in ("toe", "toc", "af0", "af1", *KEPLER, *HARMONICS)),
        ("channel", "<f8"),  # this and the rest are for GLONASS
        ("state", "<f8", (3, 3)),  # position, velocity, and the pull of sun and moon
    ]
)

MAX_AGE = 3 * 3600.0  # s from `toe`; an hour past its fit, an orbit is still good to some tens of metres
MAX_AGE_GLONASS = 3600.0
EARTH_RATE = 7.2921151467e-5  # rad/s

_WEEK, _FIRST_WEEK = 604800.0, 315964800.0
_GRAVITY = np.array([3.986005e14, 3.9860044e14, 3.986004418e14, 3.986004418e14, 3.986005e14])  # m³/s², by system
_BEIDOU_RATE = 7.292115e-5
_GEOSTATIONARY_TILT = np.radians(-5.0)
_GLONASS_J2, _GLONASS_RADIUS = 1.0826257e-3, 6378136.0
_GLONASS_STEP = 150.0  # s of one Runge-Kutta step, which errs by millimetres


def choose(ephemerides: Table, satellite: Indices, time: Array) -> Indices:
    """For each satellite and time, the row of its nearest ephemeris; -1 where none is near enough."""
    if not len(ephemerides):
        return np.full(len(time), -1)
    apart = 1e10  # s, more than any time: one sorted key then serves all satellites
    keys = ephemerides["satellite"] * apart + ephemerides["toe"]
    order = np.argsort(keys, kind="stable")
    keys, wanted = keys[order], satellite * apart + time
    after = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(np.abs(keys[after] - wanted) < np.abs(keys[before] - wanted), after, before)
    limit = np.where(satellite // 100 == GLONASS, MAX_AGE_GLONASS, MAX_AGE)
    return np.where(np.abs(keys[nearest] - wanted) <= limit, order[nearest], -1)


def positions(ephemerides: Table, age: Array) -> Array:
    """Where each satellite is, `age` seconds after its `toe`, in the earth-fixed frame of that moment."""
    glonass = ephemerides["satellite"] // 100 == GLONASS
    if not glonass.any():
        return _keplerian(ephemerides, age)
    found = np.empty((len(age), 3))
    found[glonass] = _integrated(ephemerides["state"][glonass], age[glonass])
    found[~glonass] = _keplerian(ephemerides[~glonass], age[~glonass])
    return found


def at_transmission(ephemerides: Table, time: Array, code: Array) -> tuple[Array, Array]:
    """Position and clock error (in metres) of each satellite when it sent what a receiver got at `time`.

    The receiver's clock error is in both its time and its pseudorange, and so cancels.
    """
    clock = ephemerides["af0"] + ephemerides["af1"] * (time - ephemerides["toc"])
    return positions(ephemerides, (time - ephemerides["toe"]) - code / LIGHT - clock), LIGHT * clock


def ranges(satellites: Array, receiver: Array) -> tuple[Array, Array]:
    """The length of each signal's path, with the earth's turn during it, and the unit vector to the satellite."""
    vectors = satellites - receiver
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    turn = EARTH_RATE / LIGHT * (satellites[:, 0] * receiver[1] - satellites[:, 1] * receiver[0])
    return lengths + turn, vectors / lengths[:, None]


def _keplerian(orbit: Table, age: Array) -> Array:
    system, number = np.divmod(orbit["satellite"], 100)
    beidou, e, axis = system == BEIDOU, orbit["e"], orbit["sqrt_a"] ** 2
    mean = orbit["m0"] + (np.sqrt(_GRAVITY[system] / axis**3) + orbit["delta_n"]) * age
    eccentric = mean + e * np.sin(mean)
    for _ in range(3):  # Newton's method; enough for Galileo's two eccentric orbits too
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    cos = np.cos(eccentric)
    latitude = np.arctan2(np.sqrt(1 - e * e) * np.sin(eccentric), cos - e) + orbit["omega"]
    sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude += orbit["cus"] * sin2 + orbit["cuc"] * cos2
    radius = axis * (1 - e * cos) + orbit["crs"] * sin2 + orbit["crc"] * cos2
    inclination = orbit["i0"] + orbit["idot"] * age + orbit["cis"] * sin2 + orbit["cic"] * cos2
    rate = np.where(beidou, _BEIDOU_RATE, EARTH_RATE)
    in_week = (orbit["toe"] - _FIRST_WEEK - BEIDOU_BEHIND * beidou) % _WEEK
    # BeiDou gives its geostationary orbits in a tilted frame that does not turn with the earth.
    still = beidou & ((number <= 5) | (number >= 59))
    node = orbit["omega0"] + orbit["omega_dot"] * age - rate * (in_week + np.where(still, 0.0, age))
    y, z = _turned(radius * np.sin(latitude), 0.0, inclination)
    x, y = _turned(radius * np.cos(latitude), y, node)
    if still.any():
        y[still], z[still] = _turned(y[still], z[still], -_GEOSTATIONARY_TILT)
        x[still], y[still] = _turned(x[still], y[still], -(rate * age)[still])
    return np.column_stack([x, y, z])


def _turned(x: Array, y: Array | float, angle: Array | float) -> tuple[Array, Array]:
    sin, cos = np.sin(angle), np.cos(angle)
    return x * cos - y * sin, x * sin + y * cos


def _integrated(state: Array, age: Array) -> Array:
    def slope(now: Array) -> Array:
        place, speed = now
        square = np.einsum("ij,ij->i", place, place)[:, None]
        oblate = 1.5 * _GLONASS_J2 * _GLONASS_RADIUS**2 / square
        gravity = 1 + oblate * (np.array([1.0, 1.0, 3.0]) - 5 * place[:, 2:] ** 2 / square)
        pull = state[:, 2] - _GRAVITY[GLONASS] / square**1.5 * gravity * place
        pull[:, 0] += EARTH_RATE * (EARTH_RATE * place[:, 0] + 2 * speed[:, 1])
        pull[:, 1] += EARTH_RATE * (EARTH_RATE * place[:, 1] - 2 * speed[:, 0])
        return np.stack([speed, pull])

    steps = int(np.abs(age).max() // _GLONASS_STEP) + 1
    step, now = age[:, None] / steps, np.stack([state[:, 0], state[:, 1]])
    for _ in range(steps):
        first = slope(now)
        second = slope(now + step / 2 * first)
        third = slope(now + step / 2 * second)
        now = now + step / 6 * (first + 2 * second + 2 * third + slope(now + step * third))
    return np.asarray(now[0])
