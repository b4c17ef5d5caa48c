"""Raw observations with a known truth: a simulated sky, and movement written into any observations."""

import functools

import numpy as np

from epochwatch.formats.gpstime import GPS_ZERO, WEEK
from epochwatch.formats.raw.ephemerides import FIRST_WEEK, SYSTEM_OF, from_values, to_row
from epochwatch.geodesy.frames import enu_rotation, to_geocentric, to_geodetic
from epochwatch.gnss import orbits, troposphere
from epochwatch.gnss.signals import LIGHT, OBSERVATION, wavelengths
from epochwatch.times import parse_time

START = parse_time("2025-03-04T06:00")  # GPS time
BASE = np.array(to_geocentric(47.7, 16.3, 600.0))
BASELINE = np.array([-160.0, 530.0, -87.0])
# For each ephemeris message: planes, satellites in each, root of the semi-major axis, and the signals.
_CONSTELLATIONS = {1019: (6, 5, 5153.7, ("1C", "2L")), 1046: (3, 8, 5440.6, ("1C", "7Q"))}


def rotation(position):
    return enu_rotation(*to_geodetic(*position)[:2])


def place(enu, origin=BASE):
    return origin + np.asarray(enu) @ rotation(origin)


def local(position, origin=BASE):
    return rotation(origin) @ (np.asarray(position) - origin)


@functools.cache
def orbit_values(toe=START):
    """Evenly spread GPS and Galileo satellites, as pairs of message and fields."""
    found = []
    week, seconds = divmod(toe - GPS_ZERO, WEEK)
    for message, (planes, each, root, _) in _CONSTELLATIONS.items():
        for number in range(planes * each):
            plane, slot = divmod(number, each)
            along = 2 * slot / each + 0.13 * plane + np.sqrt(3.986005e14) / root**3 * (toe - START) / np.pi
            values = {"satellite": number + 1, "week": (week - FIRST_WEEK[SYSTEM_OF[message]]) % 1024}
            values |= {"toe": seconds, "toc": seconds, "sqrt_a": root, "e": 0.004, "i0": 0.306, "af0": 1e-5 * slot}
            values |= {"omega0": 2 * plane / planes - 0.9, "m0": (along + 1) % 2 - 1, "iode": 7, "iodc": 7}
            found.append((message, values | {"week": values["week"] + 1024 * (message == 1046)}))
    return found


def orbit_frames():
    return [from_values(message, values) for message, values in orbit_values()]


@functools.cache
def ephemerides():
    return np.concatenate([to_row(frame, START) for frame in orbit_frames()])


def observe(position, times, seed, noise=0.002, known=None, codes=None):
    """A receiver with a wandering clock, its own phase biases, and errors that last for minutes."""
    rng, times, parts = np.random.default_rng(seed), np.asarray(times, float), []
    clock = rng.normal(0, 2e-4) + np.cumsum(rng.normal(0, 1e-9, len(times)))
    biases, up, height = rng.uniform(size=(5, 10)), rotation(position)[2], to_geodetic(*position)[2]
    for orbit in ephemerides() if known is None else known:
        rows, travel, system = np.repeat(orbit, len(times)), np.full(len(times), 0.07), orbit["satellite"] // 100
        for _ in range(3):
            length, towards = orbits.ranges(orbits.positions(rows, times - orbit["toe"] - clock - travel), position)
            travel = length / LIGHT
        sine = towards @ up
        path = length + troposphere.zenith_delay(height) * troposphere.mapping(sine) + LIGHT * (clock - orbit["af0"])
        for code in codes or _CONSTELLATIONS[1046 if system else 1019][3]:
            signal = np.zeros(len(times), OBSERVATION)
            signal["time"], signal["satellite"] = times, orbit["satellite"]
            signal["band"], signal["attribute"], signal["strength"] = int(code[0]), code[1], np.rint(35 + 15 * sine)
            waves = np.sin(np.outer(times - START, 2 * np.pi / rng.uniform(300, 3000, 3)) + rng.uniform(0, 7, 3))
            error = noise * (0.6 * waves.sum(axis=1) + rng.normal(0, 0.6, len(times))) / np.sqrt(sine.clip(0.1))
            cycle = wavelengths(signal["satellite"], signal["band"], orbit["channel"])
            signal["code"] = path + 100 * error * rng.choice([-1, 1])
            signal["phase"] = (path + error) / cycle + rng.integers(-50, 50) + biases[system, int(code[0])]
            parts.append(signal[sine > 0.1])
    return np.sort(np.concatenate(parts), order=["time", "satellite", "band"])


@functools.cache
def session(minutes=60, noise=0.002, seed=0, start=0, baseline=tuple(BASELINE)):
    """The rover's and the base's observations at 30 s, from `start` minutes after `START`."""
    times = START + 60 * start + np.arange(0, 60 * minutes, 30)
    return observe(place(baseline), times, 2 * seed, noise), observe(BASE, times, 2 * seed + 1)


def moved(rows, known, position, displacement):
    """Each range and phase changed by the movement along its line of sight. `displacement` is a function of time."""
    chosen = orbits.choose(known, rows["satellite"].astype(int), rows["time"])
    usable = (chosen >= 0) & np.isfinite(rows["code"])
    rows, used = rows[usable], known[chosen[usable]]
    satellites = orbits.at_transmission(used, rows["time"], rows["code"])[0] - position
    shift = np.broadcast_to(displacement(rows["time"]), satellites.shape) @ rotation(position)
    change = np.linalg.norm(satellites - shift, axis=1) - np.linalg.norm(satellites, axis=1)
    rows["code"] += change
    rows["phase"] += change / wavelengths(rows["satellite"], rows["band"], used["channel"])
    return rows
