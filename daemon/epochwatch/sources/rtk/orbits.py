"""A site's broadcast ephemerides, kept over time so that a stream which runs ahead cannot spoil an older epoch.

Bit positions are those of RTCM 10403 as RTKLIB and pyrtcm read them.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

from epochwatch.times import DAY, HOUR

STEP = 10.0  # seconds for which one choice stands
VALID = 4 * HOUR  # beyond any system's own limit, which the engine applies
MAX_KEPT = 200  # for each satellite and message: more than a day of Galileo's

_WEEK = 7 * DAY
_GPS_ZERO = 315964800.0  # leap seconds do not matter for choosing

Key = tuple[int, int]  # message and satellite


class _Layout(NamedTuple):
    satellite_bits: int
    toe: tuple[int, int]  # first bit and length
    unit: float


# The week is left to the engine: near its end, receivers disagree on which one they name.
_LAYOUTS = {
    1019: _Layout(6, (288, 16), 16),
    1042: _Layout(6, (299, 17), 8),
    1044: _Layout(4, (246, 16), 16),
    1045: _Layout(6, (294, 14), 60),
    1046: _Layout(6, (294, 14), 60),
}
_GLONASS = 1020
_FRAME_TIME = 0xFFF << (512 - 39)  # of a GLONASS message, in its first 512 bits
_GALILEO = (1045, 1046)


@dataclass(slots=True)
class _Orbit:
    frame: bytes
    content: int  # the frame without what changes from one broadcast to the next
    toe: float  # the reference time, known only up to whole periods
    period: float
    heard: float | None  # the time of the observations around it
    usable_after: float

    def lead(self, time: float) -> float:
        """Seconds from a time to the reference time."""
        return (self.toe - time + self.period / 2) % self.period - self.period / 2


def _read(frame: bytes) -> tuple[Key, int, float, float] | None:
    payload = frame[3:-3]
    if len(payload) < 45:
        return None
    whole = int.from_bytes(payload.ljust(64, b"\0")[:64])

    def bits(first: int, length: int) -> int:
        return whole >> (512 - first - length) & ((1 << length) - 1)

    message = bits(0, 12)
    if message == _GLONASS:
        return (message, bits(12, 6)), hash(whole & ~_FRAME_TIME), bits(41, 7) * 900 - 3 * HOUR, DAY
    if layout := _LAYOUTS.get(message):
        toe = _GPS_ZERO + bits(*layout.toe) * layout.unit
        return (message, bits(12, layout.satellite_bits)), hash(whole), toe, _WEEK
    return None


class Orbits:
    def __init__(self) -> None:
        self._orbits: dict[Key, list[_Orbit]] = {}
        self._ahead: list[tuple[float, bytes]] = []  # a heap of those from files, until their time is near
        self._choice: tuple[float, dict[Key, bytes]] | None = None

    def __bool__(self) -> bool:
        return bool(self._orbits or self._ahead)

    def add(self, frame: bytes, heard: float | None, *, in_order: bool) -> None:
        """One `in_order` among observations serves only later ones, so a replay solves as live data does."""
        if not (parsed := _read(frame)):
            return
        key, content, toe, period = parsed
        usable_after = heard if in_order and heard is not None else -math.inf
        orbits = self._orbits.setdefault(key, [])
        for known in reversed(orbits):
            if known.content == content and (
                heard is None or known.heard is None or abs(known.heard - heard) < 12 * HOUR
            ):
                if usable_after < known.usable_after:
                    known.usable_after, self._choice = usable_after, None
                return
        orbits.append(_Orbit(frame, content, toe, period, heard, usable_after))
        del orbits[:-MAX_KEPT]
        self._choice = None

    def add_dated(self, frame: bytes, time: float) -> None:
        """One whose reference time is known. Navigation files may hold weeks of them."""
        heapq.heappush(self._ahead, (time, frame))

    def forget_before(self, time: float) -> None:
        for orbits in self._orbits.values():
            orbits[:] = [
                orbit for orbit in orbits[:-1] if orbit.heard is None or orbit.heard > time - 2 * VALID
            ] + orbits[-1:]

    def at(self, time: float) -> dict[Key, bytes]:
        """The best frame of each satellite for a time. The same object comes back while the choice stands."""
        start = time // STEP * STEP
        while self._ahead and self._ahead[0][0] <= start + VALID:
            heard, frame = heapq.heappop(self._ahead)
            self.add(frame, heard, in_order=False)
        if self._choice is None or self._choice[0] != start:
            best = {key: _best(key, orbits, start) for key, orbits in self._orbits.items()}
            self._choice = (start, {key: frame for key, frame in best.items() if frame})
        return self._choice[1]


def _best(key: Key, orbits: list[_Orbit], time: float) -> bytes | None:
    """The nearest in time, then the newest. Which stream was read first plays no part."""
    ranked = []
    for orbit in orbits:
        if orbit.heard is None:
            orbit.heard = time  # or it would seem valid again a period later
        if orbit.usable_after < time and abs(orbit.heard - time) < orbit.period / 2:
            lead = orbit.lead(time)
            # A Galileo ephemeris holds only from its reference time on.
            if abs(lead) <= VALID and not (key[0] in _GALILEO and lead >= 0):
                ranked.append((abs(lead), -orbit.usable_after, orbit.content, orbit.frame))
    return min(ranked)[-1] if ranked else None
