"""Ephemerides as RTCM messages, the one form in which they travel, whichever format brought them.

The sizes and units of the fields are pyrtcm's tables. RTCM keeps the satellites' own units, so nothing is lost.
"""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from epochwatch.formats.gpstime import GPS_ZERO, ROLLOVER, WEEK, leap_seconds, nearest
from epochwatch.formats.streams.framing import rtcm_frame
from epochwatch.gnss.orbits import EPHEMERIS, HARMONICS, KEPLER
from epochwatch.gnss.signals import BEIDOU, BEIDOU_BEHIND, GALILEO, GLONASS, GPS, QZSS, Table
from epochwatch.times import DAY, HOUR

SYSTEM_OF = {1019: GPS, 1020: GLONASS, 1042: BEIDOU, 1044: QZSS, 1045: GALILEO, 1046: GALILEO}
FIRST_WEEK = {GPS: 0, QZSS: 0, GALILEO: 1024, BEIDOU: 1356}  # of each system's count, in GPS weeks
MOSCOW = 3 * HOUR  # GLONASS time less UTC
QUARTER = 900.0  # s, the unit of a GLONASS reference time
LOWEST_CHANNEL = -7
SEMICIRCLES = ("i0", "idot", "omega0", "omega_dot", "omega", "m0", "delta_n")

_ORBIT = "crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot"
_GALILEO = f"week iode accuracy idot toc af2 af1 af0 {_ORBIT} tgd"
# Our names for each message's fields, in their order, after its number and the satellite's. Those left over are zero.
_NAMES = {
    1019: f"week accuracy l2_code idot iode toc af2 af1 af0 iodc {_ORBIT} tgd health",
    1020: "channel almanac known p1 tk health p2 tb vx x ax vy y ay vz z az p3 gamma p ln tau",
    1042: f"week accuracy idot iode toc af2 af1 af0 iodc {_ORBIT} tgd tgd2 health",
    1044: f"toc af2 af1 af0 iode {_ORBIT} idot l2_code week accuracy health tgd iodc",
    1045: f"{_GALILEO} health invalid",
    1046: f"{_GALILEO} tgd2 health_e5b invalid_e5b health invalid",
}
_UNSCALED = {"gamma": 2.0**-40, "tau": 2.0**-30}  # pyrtcm gives these no unit
_QZSS_UNHEALTHY = 0b100000  # its other health bits are of single signals, which come and go
_SMALLEST_ORBIT = 2e7  # m


class Field(NamedTuple):
    bits: int
    kind: str  # INT is two's complement, SNT sign and magnitude, the rest unsigned
    unit: float


@cache
def layout(message: int) -> dict[str, Field]:
    from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET

    names, fields = ["message", "satellite", *_NAMES[message].split()], {}
    for place, key in enumerate(RTCM_PAYLOADS_GET[str(message)]):
        kind, bits, unit = RTCM_DATA_FIELDS[key][:3]
        name = names[place] if place < len(names) else f"{key} {place}"
        fields[name] = Field(bits, kind, _UNSCALED.get(name, unit or 1))
    return fields


def from_bits(message: int, fields: Mapping[str, int]) -> bytes:
    """The frame of fields that are given as the satellite sends them."""
    whole = size = 0
    for name, (bits, _, _) in layout(message).items():
        whole = whole << bits | (message if name == "message" else fields.get(name, 0)) & (1 << bits) - 1
        size += bits
    return rtcm_frame((whole << -size % 8).to_bytes((size + 7) // 8))


def from_values(message: int, values: Mapping[str, float]) -> bytes:
    """The frame of values in RTCM's units; ValueError for one that no satellite could have sent."""
    fields, known = {}, layout(message)
    for name, value in values.items():
        if name in known:
            bits, kind, unit = known[name]
            count = round(value / unit)
            if abs(count) >> bits:
                raise ValueError(name)
            fields[name] = 1 << bits - 1 | -count if kind == "SNT" and count < 0 else count
    return from_bits(message, fields)


def to_values(frame: bytes) -> dict[str, float] | None:
    """None for a message that is too short, or of another system."""
    message = int.from_bytes(frame[3:5]) >> 4
    if message not in _NAMES:
        return None
    whole, left, values = int.from_bytes(frame[3:-3]), 8 * (len(frame) - 6), {}
    for name, (bits, kind, unit) in layout(message).items():
        left -= bits
        if left < 0:
            return None
        count, sign = whole >> left & (1 << bits) - 1, 1 << bits - 1
        if count >= sign and kind in ("INT", "SNT"):
            count = count - 2 * sign if kind == "INT" else sign - count
        values[name] = count * unit
    return values


def stated_time(frame: bytes, near: float) -> float | None:
    """The reference time by the message's own week, within ten years of `near`. GLONASS states none."""
    values = to_values(frame)
    if not values or "week" not in values:
        return None
    week = FIRST_WEEK[SYSTEM_OF[int(values["message"])]] + values["week"]
    return nearest(GPS_ZERO + week * WEEK + values["toe"], ROLLOVER, near)


@lru_cache(maxsize=1024)
def to_row(frame: bytes, heard: float) -> Table:
    """An array of one `EPHEMERIS`, or of none if the satellite is unhealthy. `heard` is within half a day of it."""
    values = to_values(frame)
    row = np.zeros(1, EPHEMERIS)
    if not values:
        return row[:0]
    system = SYSTEM_OF[int(values["message"])]
    row["satellite"] = 100 * system + values["satellite"]
    if system == GLONASS:
        utc = nearest(values["tb"] * QUARTER - MOSCOW, DAY, heard)
        row["toe"] = row["toc"] = utc + leap_seconds(utc)
        row["af0"], row["af1"], row["channel"] = -values["tau"], values["gamma"], values["channel"] + LOWEST_CHANNEL
        row["state"] = [[1000 * values[kind + axis] for axis in "xyz"] for kind in ("", "v", "a")]
        size = float(np.linalg.norm(row["state"][0, 0]))
    else:
        for name in ("af0", "af1", *KEPLER, *HARMONICS):
            row[name] = values[name] * (math.pi if name in SEMICIRCLES else 1)
        for name in ("toe", "toc"):
            row[name] = nearest(GPS_ZERO + values[name] + BEIDOU_BEHIND * (system == BEIDOU), WEEK, heard)
        size = values["sqrt_a"] ** 2
    unhealthy = int(values["health"]) & (_QZSS_UNHEALTHY if system == QZSS else -1)
    return row[:0] if unhealthy or size < _SMALLEST_ORBIT else row
