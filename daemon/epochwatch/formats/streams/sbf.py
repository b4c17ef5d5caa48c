"""Septentrio SBF: PVTGeodetic and PVTCartesian, with PosCovGeodetic and PosCovCartesian."""

import math
import struct

from epochwatch.formats.gpstime import GPS_ZERO, WEEK, to_utc
from epochwatch.formats.records import Quality, Solution, Vector
from epochwatch.formats.streams import joining
from epochwatch.formats.streams.joining import NOWHERE, Joiner
from epochwatch.formats.streams.pos import on_earth
from epochwatch.formats.streams.tally import Tally
from epochwatch.formats.uncertainty import usable
from epochwatch.geodesy.frames import to_geodetic

_PVT_CARTESIAN, _PVT_GEODETIC, _COV_CARTESIAN, _COV_GEODETIC = 4006, 4007, 5905, 5906
# Later revisions add fields at the end.
_TIME = struct.Struct("<8xIH")
_PVT = struct.Struct("<14xBB3d34xBxHH")
_COV = struct.Struct("<15xB3f4x2f4xf")
_QUALITY = dict(
    enumerate(
        map(Quality, ("none", "single", "dgps", "held", "fixed", "float", "sbas", "fixed", "float", "none", "ppp"))
    )
)
_MISSING = -2e10


def _position(block: int, a: float, b: float, c: float) -> Vector:
    if _MISSING in (a, b, c):
        return NOWHERE
    if block == _PVT_CARTESIAN and on_earth(a, b, c):
        return to_geodetic(a, b, c)
    if block == _PVT_GEODETIC and abs(a) <= math.pi / 2 and abs(b) <= math.pi and abs(c) < 1e5:
        return math.degrees(a), math.degrees(b), c
    raise ValueError


class SbfReader:
    __slots__ = ("_joiner", "_tally")

    def __init__(self, tally: Tally, joiner: Joiner) -> None:
        self._tally, self._joiner = tally, joiner

    def read(self, frame: bytes) -> None:
        """One block with a sound CRC."""
        block = (frame[4] | frame[5] << 8) & 0x1FFF
        self._tally.count(str(block))
        try:
            if block in (_PVT_CARTESIAN, _PVT_GEODETIC):
                self._pvt(frame, block)
            elif block in (_COV_CARTESIAN, _COV_GEODETIC):
                self._covariance(frame, block)
        except (ValueError, struct.error):
            self._tally.rejected["sbf_field"] += 1

    def _clock(self, frame: bytes) -> float | None:
        milliseconds, week = _TIME.unpack_from(frame)
        if milliseconds >= WEEK * 1000 or week == 0xFFFF:
            return None
        return self._joiner.dated(to_utc(GPS_ZERO + week * WEEK + milliseconds / 1000))

    def _pvt(self, frame: bytes, block: int) -> None:
        mode, error, a, b, c, satellites, base, age = _PVT.unpack_from(frame)
        code = mode & 15
        quality = Quality.NONE if error else _QUALITY.get(code, Quality.NONE)
        position = NOWHERE if quality is Quality.NONE else _position(block, a, b, c)
        if position is NOWHERE:
            quality = Quality.NONE
        elif mode & 0x80:  # a 2D fix holds its height
            position = position[0], position[1], math.nan
        solution = Solution(0.0, position, quality, code=code)
        solution.satellites = None if satellites == 0xFF else satellites
        solution.age = None if age == 0xFFFF else age / 100
        solution.base_id = None if base >= 0xFFFE else base
        if code in (7, 8):
            text = "the receiver is in moving-base mode, so its position is no better than that of its base"
            self._tally.note("moving_base", text, warning=True)
        if mode & 0x40:
            text = "the receiver averages its own position, anew at every restart: give it a fixed one"
            self._tally.note("self_averaging", text, warning=True)
        if (clock := self._clock(frame)) is None:
            self._joiner.timeless(solution)
        else:
            self._joiner.position(
                clock, joining.GEODETIC_PVT if block == _PVT_GEODETIC else joining.CARTESIAN_PVT, solution
            )

    def _covariance(self, frame: bytes, block: int) -> None:
        error, aa, bb, cc, ab, ac, bc = _COV.unpack_from(frame)
        if (clock := self._clock(frame)) is None:
            return
        if block == _COV_GEODETIC:
            part, terms = joining.COVARIANCE, usable(bb, aa, cc, ab, bc, ac)
        else:
            part, terms = joining.GEOCENTRIC_COVARIANCE, usable(aa, bb, cc, ab, ac, bc)
        self._joiner.covariance(clock, part, None if error else terms)
