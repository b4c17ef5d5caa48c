"""From the entries of one session to a station's `Solution`."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from epochwatch.config.rtk import RtkSettings
from epochwatch.formats.gpstime import to_utc
from epochwatch.formats.raw.antennas import antenna_change
from epochwatch.formats.raw.ephemerides import to_row
from epochwatch.formats.raw.msm import read_msm
from epochwatch.formats.records import Note, Quality, Solution, Vector
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.frames import LocalFrame, to_geocentric, to_geodetic
from epochwatch.gnss import differences
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.orbits import EPHEMERIS, MAX_AGE
from epochwatch.gnss.signals import GLONASS, OBSERVATION, Array, Table
from epochwatch.gnss.static import StaticSolution, solve_static
from epochwatch.gnss.weights import SkyMap
from epochwatch.sources.rtk.pairing import GET_EPHEMERIDES, NO_POSITION
from epochwatch.sources.static.entries import ANTENNA, APPROXIMATE, POSITION, STATION_ID, Entry, Kind
from epochwatch.times import HOUR

ORBIT_REACH = MAX_AGE + 2 * HOUR  # s around a session in which ephemerides count: GPS sends them two hours early

ANTENNA_CHANGED = "the antenna of the station was changed during the epoch"
BASE_CHANGED = "the base's antenna, station id or broadcast position changed during the epoch"


class Outcome(NamedTuple):
    solution: Solution
    cause: str | None  # why it has no position
    notes: list[Note]


def within(entries: Iterable[Entry], times: Array) -> list[Entry]:
    """The observations at these times, and what else lies between the first and the last of them."""
    margin = differences.SAME_EPOCH
    first, last = float(times[0]) - margin, float(times[-1]) + margin
    inside = [entry for entry in entries if first <= entry.time <= last]
    chosen = set(differences.common_epochs(np.array([entry.time for entry in inside]), times)[0].tolist())
    return [entry for place, entry in enumerate(inside) if place in chosen or entry.kind == Kind.SETUP]


class StaticStation:
    """Remembers a station's noise by direction, its antenna, and where it last stood."""

    def __init__(self, settings: RtkSettings, base_position: Vector | None) -> None:
        """`base_position` is latitude, longitude and height; without it, the one that the base gives is used."""
        self._settings = settings
        self._surveyed = list(to_geocentric(*base_position)) if base_position else None
        self._sky = SkyMap()
        self._antenna: dict[str, str] = {}
        self._position: Array | None = None

    def solve(
        self, session: Array, rover: list[Entry], base: list[Entry], orbits: list[Entry], revises: float | None = None
    ) -> Outcome:
        """`revises` is the time of an earlier solution of this session, which the new one then has too."""
        own, notes = _setups(rover), []
        try:
            if any(len(values) > 1 for key, values in own.items() if key.startswith(ANTENNA)):
                raise NotSolved(ANTENNA_CHANGED)
            notes = self._follow_antenna(own)
            theirs = _setups(base)
            found = self._solve(rover, base, self._origin(theirs, bool(base)), orbits, learn=revises is None)
        except GeodesyError as error:
            time = revises or _stamp((session[0] + session[-1]) / 2)
            advice = f": {GET_EPHEMERIDES}" if str(error) == differences.NO_EPHEMERIDES else ""
            return Outcome(Solution(time, (math.nan,) * 3, Quality.NONE, static=True), f"{error}{advice}", notes)
        self._position = found.position
        base_id = theirs[STATION_ID][0] if STATION_ID in theirs else None
        return Outcome(_solution(found, revises or _stamp(found.time), base_id), None, notes)

    def _follow_antenna(self, setups: dict[str, list[Any]]) -> list[Note]:
        now = {key: values[0] for key, values in setups.items() if key.startswith(ANTENNA)}
        changed = [key for key in now if self._antenna.get(key, now[key]) != now[key]]
        notes = [antenna_change(self._antenna[key], now[key]) for key in changed[:1]]
        self._antenna |= now
        if changed:
            self._sky = SkyMap()
        return notes

    def _origin(self, setups: dict[str, list[Any]], heard: bool) -> list[float]:
        if not heard:
            raise NotSolved(differences.NO_COMMON_TIME)
        ignored = (APPROXIMATE, POSITION) if self._surveyed else (APPROXIMATE,)
        if any(len(values) > 1 for key, values in setups.items() if key not in ignored):
            raise NotSolved(BASE_CHANGED)
        origin: list[float] | None = self._surveyed or (setups.get(POSITION) or setups.get(APPROXIMATE) or [None])[0]
        if origin is None:
            raise NotSolved(NO_POSITION)
        return origin

    def _solve(
        self, rover: list[Entry], base: list[Entry], origin: list[float], orbits: list[Entry], *, learn: bool
    ) -> StaticSolution:
        # By the hour, so that a frame is decoded once for all sessions and stations.
        heard = {(entry.data, entry.time // HOUR * HOUR) for entry in orbits}
        ephemerides = np.frombuffer(b"".join(to_row(*one).tobytes() for one in sorted(heard)), EPHEMERIS)
        glonass = ephemerides[ephemerides["satellite"] // 100 == GLONASS]
        channels = dict(zip(glonass["satellite"].tolist(), glonass["channel"].tolist(), strict=True))
        return solve_static(
            _observations(rover, channels),
            _observations(base, channels),
            ephemerides,
            origin,
            start=self._position,
            sky=self._sky,
            learn=learn,
            elevation_mask=self._settings.elevation_mask,
        )

    def state(self) -> dict[str, Any]:
        return {"squares": self._sky.squares.tolist(), "counts": self._sky.counts.tolist(), "antenna": self._antenna}

    def restore(self, state: dict[str, Any]) -> None:
        squares, counts = (np.array(state[key], float).reshape(self._sky.counts.shape) for key in ("squares", "counts"))
        self._sky, self._antenna = SkyMap(squares, counts), dict(state["antenna"])


def _stamp(time: float) -> float:
    return round(to_utc(float(time)), 3)


def _setups(entries: list[Entry]) -> dict[str, list[Any]]:
    """The different values that each part of a set-up had."""
    found: defaultdict[str, list[Any]] = defaultdict(list)
    for text in dict.fromkeys(entry.data for entry in entries if entry.kind == Kind.SETUP):
        for key, value in json.loads(text).items():
            if value not in found[key]:
                found[key].append(value)
    return dict(found)


def _observations(entries: list[Entry], channels: dict[int, float]) -> Table:
    """A receiver that sends both MSM and RAWX stamps them differently, so only the fuller of the two is used."""
    measured = np.frombuffer(b"".join(entry.data for entry in entries if entry.kind == Kind.MEASURED), OBSERVATION)
    messages = read_msm(((entry.time, entry.data) for entry in entries if entry.kind == Kind.MSM), channels)
    return max(measured, messages, key=len)


def _solution(found: StaticSolution, time: float, base_id: int | None) -> Solution:
    position = to_geodetic(*found.position.tolist())
    if found.velocity is not None:
        position = LocalFrame(*position).to_geodetic(*(found.velocity * (time - to_utc(found.time))).tolist())
    (ee, en, eu), (_, nn, nu), (_, _, uu) = found.covariance.tolist()
    return Solution(
        time,
        position,
        Quality.FIXED,
        covariance=(ee, nn, uu, en, eu, nu),
        satellites=found.satellites,
        age=0.0,
        ratio=round(found.ratio, 1),
        base_id=base_id,
        static=True,
    )
