"""A site's raw observations on disk, and what has been solved of them. Every call blocks."""

import hashlib
import json
import logging
import os
import re
import time
from collections.abc import Collection
from itertools import chain
from pathlib import Path

from epochwatch.config.rtk import RtkSettings
from epochwatch.formats.gpstime import leap_seconds
from epochwatch.formats.records import Vector
from epochwatch.gnss.differences import SAME_EPOCH
from epochwatch.gnss.signals import Array
from epochwatch.sources.static.buffer import Buffer
from epochwatch.sources.static.entries import Entry
from epochwatch.sources.static.schedule import Content, Due, Schedule, Solved
from epochwatch.sources.static.sessions import worth_using
from epochwatch.sources.static.station import ORBIT_REACH, Outcome, StaticStation, within

log = logging.getLogger(__name__)

_STATE = "solved.json"
_VERSION = 1


def folder_name(name: str) -> str:
    """Safe on any file system, and different for different names."""
    return f"{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:40]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


class RoverBacklog:
    def __init__(self, folder: Path, station: StaticStation, epoch: float) -> None:
        self.buffer = Buffer(folder)
        self.station = station
        self.schedule = Schedule(epoch)
        self._loaded = False

    def load(self) -> None:
        """Without a readable state the buffer is solved again, which costs only time."""
        if self._loaded:
            return
        path = self.buffer.folder / _STATE
        try:
            state = json.loads(path.read_bytes())
            if state["version"] == _VERSION:
                self.station.restore(state["station"])
                self.schedule.solved = [Solved(a, b, Content(*c), d, e) for a, b, c, d, e in state["solved"]]
        except FileNotFoundError:
            pass
        except (ValueError, KeyError, TypeError):
            log.warning("%s cannot be read; the observations beside it are solved again", path)
        self._loaded = True

    def save(self) -> None:
        state = {"version": _VERSION, "station": self.station.state(), "solved": self.schedule.solved}
        path = self.buffer.folder / _STATE
        with path.with_suffix(".new").open("w", encoding="utf-8") as file:
            json.dump(state, file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, path)


class Backlog:
    def __init__(
        self, folder: Path, rovers: Collection[str], settings: RtkSettings, epoch: float, base_position: Vector | None
    ) -> None:
        self.base, self.orbits = Buffer(folder / "base"), Buffer(folder / "ephemerides")
        self.rovers = {
            name: RoverBacklog(folder / folder_name(name), StaticStation(settings, base_position), epoch)
            for name in rovers
        }
        self._keep = max(settings.keep, 2 * epoch)

    def due(self, name: str) -> list[Due]:
        rover, wall = self.rovers[name], time.time()
        rover.load()
        return rover.schedule.due(
            rover.buffer.times(), self.base.times(), self._orbit_bytes, time.monotonic(), wall + leap_seconds(wall)
        )

    def _orbit_bytes(self, session: Array) -> int:
        return self.orbits.size(session[0] - ORBIT_REACH, session[-1] + ORBIT_REACH)

    def solve(self, name: str, due: Due) -> Outcome:
        rover, session = self.rovers[name], due.session
        times = worth_using(session, self.base.times())
        orbits = list(chain.from_iterable(self.orbits.read(session[0] - ORBIT_REACH, session[-1] + ORBIT_REACH)))
        return rover.station.solve(session, _read(rover.buffer, times), _read(self.base, times), orbits, due.revises)

    def prune(self) -> None:
        for buffer in (self.base, self.orbits, *(rover.buffer for rover in self.rovers.values())):
            buffer.prune(time.time() - self._keep)


def _read(buffer: Buffer, times: Array) -> list[Entry]:
    hours = buffer.read(times[0] - SAME_EPOCH, times[-1] + SAME_EPOCH)
    return [entry for entries in hours for entry in within(entries, times)]
