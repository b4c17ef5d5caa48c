"""Static solutions for recordings. Only the session at hand is held, however long they are."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from epochwatch.config.rtk import RtkSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import Record, Vector
from epochwatch.gnss.differences import SAME_EPOCH
from epochwatch.gnss.signals import Array
from epochwatch.sources.static.entries import BASE_SPACING, ROVER_SPACING, Collector, Entry, observed
from epochwatch.sources.static.sessions import sessions, worth_using
from epochwatch.sources.static.station import ORBIT_REACH, Outcome, StaticStation, within

_WITNESSES = 32  # messages that must have passed a time before a stream has, since one time may be wild


class _Stream:
    """A recording, read as far as it is needed."""

    def __init__(self, batches: Iterable[list[Record]], collector: Collector, orbits: list[Entry]) -> None:
        self.entries: list[Entry] = []
        self.reached = -math.inf
        self.collector = collector
        self._batches, self._orbits = iter(batches), orbits
        self._recent: deque[float] = deque(maxlen=_WITNESSES)

    def read(self, now: float) -> list[Entry]:
        """One more batch; returns its entries, for the caller to keep."""
        records = next(self._batches, None)
        own, orbits = self.collector.take(records or (), now)
        self._orbits += orbits
        self._recent.extend(observed(own))
        if records is None:
            self.reached = math.inf
        elif self._recent:
            self.reached = min(self._recent)
        elif orbits:  # a navigation file, which comes whole
            self.reached = min(entry.time for entry in orbits)
        return own


def solve_sessions(
    base: Iterable[list[Record]],
    rover: Iterable[list[Record]],
    settings: RtkSettings,
    epoch: float,
    base_position: Vector | None,
    ephemerides: Iterable[list[Record]],
    today: float,
) -> Iterator[Outcome]:
    """One outcome for each of the rover's sessions. `ephemerides` are whole files, the earliest first."""
    orbits: list[Entry] = []
    rovers, bases, files = (
        _Stream(batches, Collector(settings, spacing), orbits)
        for batches, spacing in ((rover, ROVER_SPACING), (base, BASE_SPACING), (ephemerides, BASE_SPACING))
    )
    station = StaticStation(settings, base_position)
    for session in _sessions(rovers, epoch, today):
        first, last = session[0], session[-1] + SAME_EPOCH
        while bases.reached <= last:
            own = bases.read(first)
            bases.entries += within(own, session) + [entry for entry in own if entry.time > last]
            orbits[:] = [entry for entry in orbits if entry.time >= first - ORBIT_REACH]
        while files.reached <= last + ORBIT_REACH:
            files.read(first)
        orbits[:] = [entry for entry in orbits if entry.time >= first - ORBIT_REACH]
        times = worth_using(session, np.unique(observed(bases.entries)))
        current = [entry for entry in orbits if entry.time <= last + ORBIT_REACH]
        yield station.solve(session, within(rovers.entries, times), within(bases.entries, times), current)
        bases.entries = [entry for entry in bases.entries if entry.time > last]
    for name, stream in (("the rover", rovers), ("the base", bases)):
        if stream.collector.problem:
            raise InputError(f"{name}: {stream.collector.problem}")


def _sessions(rover: _Stream, epoch: float, today: float) -> Iterator[Array]:
    """Each session once the recording has passed it. Meanwhile its entries are in `rover.entries`."""
    done = -math.inf
    while rover.reached < math.inf:
        rover.entries += [entry for entry in rover.read(today) if entry.time > done]
        times = np.unique(observed(rover.entries))
        found = sessions(times[times <= rover.reached], epoch)
        for session in found if rover.reached == math.inf else found[:-1]:
            yield session
            done = session[-1] + SAME_EPOCH
            rover.entries = [entry for entry in rover.entries if entry.time > done]
