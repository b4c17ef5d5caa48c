"""u-blox: NAV-PVT, NAV-HPPOSLLH, NAV-HPPOSECEF, NAV-RELPOSNED, NAV-COV, NAV-SAT, NAV-SVIN, RXM-RAWX, RXM-SFRBX."""

import math
import struct
from collections.abc import Callable

from epochwatch.formats.gpstime import LATEST, leap_seconds, midnight
from epochwatch.formats.raw.epochs import EpochWriter
from epochwatch.formats.raw.rawx import RawxReader
from epochwatch.formats.raw.subframes import SubframeReader
from epochwatch.formats.records import BASELINE, Covariance, Quality, Solution, Vector
from epochwatch.formats.streams import joining
from epochwatch.formats.streams.dating import Calendar
from epochwatch.formats.streams.joining import NOWHERE, Joiner
from epochwatch.formats.streams.pos import on_earth
from epochwatch.formats.streams.tally import Sky, Tally
from epochwatch.formats.uncertainty import from_sigmas, usable
from epochwatch.geodesy.frames import to_geodetic
from epochwatch.times import DAY

_CLASSES = {
    (0x01, "NAV"): "01 POSECEF 02 POSLLH 03 STATUS 04 DOP 05 ATT 06 SOL 07 PVT 09 ODO 11 VELECEF 12 VELNED "
    "13 HPPOSECEF 14 HPPOSLLH 17 PVAT 20 TIMEGPS 21 TIMEUTC 22 CLOCK 23 TIMEGLO 24 TIMEBDS 25 TIMEGAL 26 TIMELS "
    "27 TIMEQZSS 30 SVINFO 31 DGPS 32 SBAS 34 ORB 35 SAT 36 COV 39 GEOFENCE 3b SVIN 3c RELPOSNED 3d EELL 42 SLAS "
    "43 SIG 60 AOPSTATUS 61 EOE 62 PL 63 TIMENAVIC 64 TIMETRUSTED",
    (0x02, "RXM"): "10 RAW 11 SFRB 13 SFRBX 14 MEASX 15 RAWX 32 RTCM 33 SPARTN 34 COR",
    (0x04, "INF"): "00 ERROR 01 WARNING 02 NOTICE",
    (0x05, "ACK"): "00 NAK 01 ACK",
    (0x0A, "MON"): "04 VER 09 HW 31 SPAN 36 COMMS 38 RF 39 SYS",
    (0x0D, "TIM"): "01 TP 03 TM2 04 SVIN",
}
_NAMES = {
    bytes((group, int(number, 16))): f"{prefix}-{name}"
    for (group, prefix), table in _CLASSES.items()
    for number, name in zip(table.split()[::2], table.split()[1::2], strict=True)
}
SYSTEMS = {0: "GPS", 1: "SBAS", 2: "Galileo", 3: "BeiDou", 5: "QZSS", 6: "GLONASS", 7: "NavIC"}

_PVT = struct.Struct("<IHBBBBBB4xiBBxBiii4xII30xH")
_HP_LLH = struct.Struct("<3xBIiii4xbbbxII")
_HP_ECEF = struct.Struct("<4xIiiibbbB4x")
_RELATIVE = {40: struct.Struct("<2xHIiiibbbxIIII"), 64: struct.Struct("<2xHIiii12xbbbxIII12xI")}
_COV = struct.Struct("<IxB10x6f")
# NAV-PVT gives the correction age as a class; these are the upper ends.
_AGES = (None, 1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 45.0, 60.0, 90.0, 120.0, *[240.0] * 4)
_FINE = (0.0001, 0.0001)


def _rtk_quality(carrier: int, differential: int) -> Quality:
    if carrier in (1, 2):
        return Quality.FLOAT if carrier == 1 else Quality.FIXED
    return Quality.DGPS if differential else Quality.SINGLE


def _checked(lat: float, lon: float, height: float) -> Vector:
    if abs(lat) > 90 or abs(lon) > 180 or abs(height) > 1e5:
        raise ValueError
    return lat, lon, height


def _accuracy(horizontal: float, vertical: float) -> Covariance | None:
    return from_sigmas(horizontal / math.sqrt(2), horizontal / math.sqrt(2), vertical)


class UbxReader:
    __slots__ = ("_calendar", "_joiner", "_leap", "_rawx", "_sky", "_subframes", "_tally", "_writer")

    def __init__(self, tally: Tally, joiner: Joiner, calendar: Calendar) -> None:
        self._tally, self._joiner, self._calendar = tally, joiner, calendar
        self._sky = Sky(tally)
        self._leap: int | None = None  # as the receiver has it, which is what its NMEA follows
        self._rawx, self._subframes, self._writer = RawxReader(), SubframeReader(), EpochWriter(tally)

    def read(self, frame: bytes) -> None:
        """One frame with a sound checksum."""
        name = _NAMES.get(frame[2:4]) or f"UBX-{frame[2]:02X}-{frame[3]:02X}"
        self._tally.count(name)
        if len(frame) > 8 and (handler := _HANDLERS.get(name)):  # an empty message is a poll
            try:
                handler(self, frame[6:-2])
            except (ValueError, LookupError, struct.error):
                self._tally.rejected["ubx_field"] += 1

    def _clock(self, milliseconds: int) -> float:
        """Seconds of the UTC day for milliseconds of the GPS week."""
        leap = self._leap
        if leap is None:
            leap = leap_seconds(self._calendar.last or self._calendar.start or LATEST)
        return (milliseconds - 1000 * leap) % 86_400_000 / 1000

    def _pvt(self, payload: bytes) -> None:
        values = _PVT.unpack_from(payload)
        tow, year, month, day, hour, minute, second, valid, nano, kind, flags, satellites = values[:12]
        lon, lat, height, horizontal, vertical, more_flags = values[12:]
        solution = Solution(0.0, NOWHERE, Quality.NONE, satellites=satellites, code=flags >> 6)
        if 1 <= kind <= 5 and flags & 1 and not more_flags & 1:
            solution.position = _checked(lat / 1e7, lon / 1e7, math.nan if kind == 2 else height / 1000)
            measured = _rtk_quality(flags >> 6, flags & 2)
            solution.quality = Quality.ESTIMATED if kind == 1 else Quality.HELD if kind == 5 else measured
            solution.covariance = _accuracy(horizontal / 1000, vertical / 1000)
            solution.age, solution.resolution = _AGES[more_flags >> 1 & 15], (0.0111, 0.001)
        if second == 60:
            self._tally.rejected["leap_second"] += 1
            return
        start = None
        if valid & 3 == 3:
            time = midnight(year, month, day) + hour * 3600 + minute * 60 + second + nano / 1e9
            self._leap = round((tow / 1000 - time + DAY / 2) % DAY - DAY / 2)
            start = round((time - self._clock(tow)) / DAY) * DAY
        self._joiner.date(self._clock(tow), start)
        self._joiner.position(self._clock(tow), joining.PVT, solution)

    def _hp_llh(self, payload: bytes) -> None:
        invalid, tow, lon, lat, height, fine_lon, fine_lat, fine_height, flat, up = _HP_LLH.unpack_from(payload)
        solution = Solution(0.0, NOWHERE, Quality.NONE, resolution=(0.000111, 0.0001))
        if not invalid & 1:
            fine = (lat * 100 + fine_lat) / 1e9, (lon * 100 + fine_lon) / 1e9, (height * 10 + fine_height) / 1e4
            solution.position, solution.covariance = _checked(*fine), _accuracy(flat / 1e4, up / 1e4)
        self._joiner.position(self._clock(tow), joining.HP_LLH, solution)

    def _hp_ecef(self, payload: bytes) -> None:
        tow, x, y, z, fine_x, fine_y, fine_z, invalid = _HP_ECEF.unpack_from(payload)
        place = (x * 100 + fine_x) / 1e4, (y * 100 + fine_y) / 1e4, (z * 100 + fine_z) / 1e4
        position = to_geodetic(*place) if on_earth(*place) and not invalid & 1 else NOWHERE
        solution = Solution(0.0, position, Quality.NONE, resolution=(0.000111, 0.0001))
        self._joiner.position(self._clock(tow), joining.HP_ECEF, solution)

    def _relative(self, payload: bytes) -> None:
        base, tow, north, east, down, fine_n, fine_e, fine_d, sn, se, sd, flags = _RELATIVE[len(payload)].unpack(
            payload
        )
        solution = Solution(0.0, NOWHERE, Quality.NONE, BASELINE, code=flags >> 3 & 3)
        # Wanted: a good fix and a valid vector. A moving base, or an extrapolated one, measures no displacement.
        if flags & 0b11100101 == 0b101:
            solution.position = (east * 100 + fine_e) / 1e4, (north * 100 + fine_n) / 1e4, -(down * 100 + fine_d) / 1e4
            solution.quality = _rtk_quality(flags >> 3 & 3, flags & 2)
            solution.covariance = from_sigmas(se / 1e4, sn / 1e4, sd / 1e4)
            solution.base_id, solution.resolution = base, _FINE
        self._joiner.position(self._clock(tow), joining.RELATIVE, solution)

    def _cov(self, payload: bytes) -> None:
        tow, valid, nn, ne, nd, ee, ed, dd = _COV.unpack_from(payload)
        self._joiner.covariance(
            self._clock(tow), joining.COVARIANCE, usable(ee, nn, dd, ne, -ed, -nd) if valid else None
        )

    def _satellites(self, payload: bytes) -> None:
        if self._sky.wants(self._joiner.epochs):
            self._sky.add("GPS", 0, 0.0)  # an empty sky is news too
            for system, satellite, strength in struct.iter_unpack("BBB9x", payload[8:]):
                if system in SYSTEMS:
                    self._sky.add(SYSTEMS[system], satellite, strength)

    def _measurements(self, payload: bytes) -> None:
        self._writer.write(self._rawx.read(payload))

    def _subframe(self, payload: bytes) -> None:
        if ephemeris := self._subframes.read(payload, self._rawx.time):
            self._tally.records.append(ephemeris)

    def _survey(self, payload: bytes) -> None:
        if payload[36] or payload[37]:
            text = "the receiver averages its own position (survey-in), anew at every restart: give it a fixed one"
            self._tally.note("self_averaging", text, warning=True)


_HANDLERS: dict[str, Callable[[UbxReader, bytes], None]] = {
    "NAV-PVT": UbxReader._pvt,
    "NAV-HPPOSLLH": UbxReader._hp_llh,
    "NAV-HPPOSECEF": UbxReader._hp_ecef,
    "NAV-RELPOSNED": UbxReader._relative,
    "NAV-COV": UbxReader._cov,
    "NAV-SAT": UbxReader._satellites,
    "NAV-SVIN": UbxReader._survey,
    "RXM-RAWX": UbxReader._measurements,
    "RXM-SFRBX": UbxReader._subframe,
}
