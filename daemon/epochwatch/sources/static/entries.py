"""What static solutions need of a stream's records, in the form in which it waits."""

import json
import math
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

from epochwatch.config.rtk import RtkSettings
from epochwatch.formats.gpstime import leap_seconds
from epochwatch.formats.raw.antennas import antenna_name
from epochwatch.formats.raw.ephemerides import SYSTEM_OF, stated_time
from epochwatch.formats.raw.epochs import NOT_RTCM
from epochwatch.formats.raw.msm import is_full_msm
from epochwatch.formats.records import Antenna, ApproximatePosition, BasePosition, Ephemeris, Observations, Record
from epochwatch.gnss.differences import SAME_EPOCH
from epochwatch.gnss.signals import SYSTEMS
from epochwatch.times import HOUR

# Errors last for minutes, so more epochs than these add nothing. The base keeps more, to meet any rover's.
ROVER_SPACING, BASE_SPACING = 5.0, 1.0  # s
POSITION, APPROXIMATE, STATION_ID, ANTENNA = "position", "approximate", "station id", "antenna"  # keys of a set-up

NO_DATE = "the observations carry no date; give the day on which the recording starts"
NOT_MSM = "static solutions need MSM4 to MSM7, RXM-RAWX or RINEX, of a system in [site.rtk] other than GLONASS"


class Kind(IntEnum):
    MSM = 1
    MEASURED = 2  # rows of `gnss.signals.OBSERVATION`
    EPHEMERIS = 3
    SETUP = 4  # JSON: what the station has said of its position and antenna


class Entry(NamedTuple):
    time: float  # GPS time
    kind: int
    data: bytes


def observed(entries: Iterable[Entry]) -> list[float]:
    return [entry.time for entry in entries if entry.kind <= Kind.MEASURED]


class Collector:
    """Turns one stream's records into entries."""

    def __init__(self, settings: RtkSettings, spacing: float) -> None:
        self.problem: str | None = None  # why its observations give no entries
        # Between receivers of two makes, each GLONASS channel has a bias of its own.
        self._systems = {system for system in settings.systems if system != "GLONASS" or settings.fix_glonass}
        self._spacing = spacing
        self._time = -math.inf  # of the last epoch that was kept
        self._stated: float | None = None  # by the last ephemeris, in a stream without observations
        self._setup: dict[str, Any] = {}
        self._setup_text = b"{}"
        self._setup_told: float | None = None  # the stretch of time in which it last had an entry
        self._heard: tuple[float, set[bytes]] = (0.0, set())  # an hour, and its ephemerides

    def take(self, records: Iterable[Record], now: float) -> tuple[list[Entry], list[Entry]]:
        """The station's own entries, and the ephemerides. `now` is within years of the data."""
        own: list[Entry] = []
        orbits: list[Entry] = []
        for record in records:
            if isinstance(record, Observations):
                self._observations(record, own)
            elif isinstance(record, Ephemeris):
                self._ephemeris(record, now, orbits)
            elif isinstance(record, BasePosition) and 6.3e6 < math.hypot(record.x, record.y, record.z) < 6.4e6:
                self._set(POSITION, [record.x, record.y, record.z])
            elif isinstance(record, ApproximatePosition) and APPROXIMATE not in self._setup:
                self._set(APPROXIMATE, [record.x, record.y, record.z])
            elif isinstance(record, Antenna):
                # A station may fill 1007, 1008 and 1033 from different settings, so each is compared with its own kind.
                kind = (record.serial is not None) + (record.receiver is not None)
                self._set(f"{ANTENNA} {kind}", antenna_name(record))
        return own, orbits

    def _set(self, key: str, value: object) -> None:
        if self._setup.get(key) != value:
            self._setup[key], self._setup_told = value, None
            self._setup_text = json.dumps(self._setup).encode()

    def _observations(self, record: Observations, entries: list[Entry]) -> None:
        rtcm = record.message != NOT_RTCM
        if record.time is None or record.system not in self._systems or (rtcm and not is_full_msm(record.message)):
            if self._time == -math.inf:
                self.problem = NO_DATE if record.time is None else NOT_MSM
            return
        time = round(record.time + leap_seconds(record.time), 3)
        if abs(time - self._time) > SAME_EPOCH:
            if (time + SAME_EPOCH) // self._spacing == (self._time + SAME_EPOCH) // self._spacing:
                return
            self._time, self.problem = time, None
        if rtcm:
            self._set(STATION_ID, record.station_id)
        # Repeated, so that any session holds it whichever others have arrived.
        if self._setup_told != (stretch := (self._time + SAME_EPOCH) // ROVER_SPACING):
            self._setup_told = stretch
            entries.append(Entry(self._time, Kind.SETUP, self._setup_text))
        entries.append(Entry(time, Kind.MSM if rtcm else Kind.MEASURED, record.frame))

    def _ephemeris(self, record: Ephemeris, now: float, entries: list[Entry]) -> None:
        if record.message not in SYSTEM_OF or SYSTEMS[SYSTEM_OF[record.message]] not in self._systems:
            return
        time = record.time or (self._time if self._time > -math.inf else None)
        if time is None:
            time = self._stated = stated_time(record.frame, now) or self._stated or now
        if self._heard[0] != time // HOUR:
            self._heard = time // HOUR, set()
        if record.frame not in self._heard[1]:
            self._heard[1].add(record.frame)
            entries.append(Entry(time, Kind.EPHEMERIS, record.frame))
