"""Pairs a site's rover epochs with its base's by time, and turns the engine's answers into solutions. No I/O."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from epochwatch.config.rtk import RtkSettings
from epochwatch.formats.records import (
    ApproximatePosition,
    BasePosition,
    Ephemeris,
    Observations,
    Quality,
    Record,
    Solution,
    Vector,
)
from epochwatch.geodesy.frames import enu_rotation, to_geocentric, to_geodetic
from epochwatch.sources.rtk.epochs import SAME_TIME, Epoch, Gatherer, Shelf, solvable
from epochwatch.sources.rtk.jobs import Answer, Job, Options
from epochwatch.sources.rtk.orbits import Key, Orbits
from epochwatch.times import HOUR

BASE_KEPT = 300.0  # seconds after its arrival that a base epoch stays in any case
PATIENCE = 60.0  # seconds of a rover's data that may go unsolved before that is called a problem
_REMNANT = 0.75  # a base epoch with less than this share of the satellites of the one before has lost messages
_REMEMBERED = 600  # epochs whose repeats are recognised

NO_BASE = "no observations from the base for the time of this station's; is the base's stream running?"
NO_POSITION = "the base's position is unknown: neither RTCM 1005 or 1006 nor a RINEX header gives it; set `position`"
GET_EPHEMERIDES = "let a receiver send RTCM 1019, 1020, 1042, 1046 or RXM-SFRBX, or give --nav (setting `ephemerides`)"
NO_EPHEMERIDES = f"no ephemerides: {GET_EPHEMERIDES}"
FEW_EPHEMERIDES = "too few current ephemerides have arrived"
NO_SOLUTION = "the RTK engine finds no solution: too few satellites with ephemerides in common with the base"
NO_DATE = "the observations carry no date; give the day on which the recording starts"
TOO_COMPACT = "the observations cannot be solved; set the receivers to MSM4, MSM7 or 1004, for a system in [site.rtk]"

_QUALITIES = {1: Quality.FIXED, 2: Quality.FLOAT, 3: Quality.SBAS, 4: Quality.DGPS, 5: Quality.SINGLE}
_numbers = itertools.count()


@dataclass(slots=True)
class Pair:
    """A rover epoch on its way to a solution. One without a base epoch has a `cause` instead."""

    rover: "Rover"
    epoch: Epoch
    base: Epoch | None
    cause: str | None = None
    failures: int = 0


class Rover:
    def __init__(self, name: str, site: "Pairing") -> None:
        self.name = name
        self.site = site
        self.number = next(_numbers)
        self.gatherer = Gatherer(site.settings.systems)
        self.waiting = Shelf(site.settings.buffer)
        self.needs_from = -math.inf  # the earliest time for which it may still need the base
        self.seen: dict[int, None] = {}
        self.given: dict[Key, bytes] = {}  # the ephemerides that its filter holds
        self.crashes = 0  # of the engine on its epochs, in a row
        self.unsolved: Counter[str] = Counter()
        self.unsolved_since: float | None = None
        self.problem: str | None = None


class Pairing:
    def __init__(
        self,
        settings: RtkSettings,
        base_position: Vector | None,
        deliver: Callable[[str, Solution], None],
        problem: Callable[[str, str | None], None],
    ) -> None:
        """`base_position` is latitude, longitude and height; without it, the base's broadcast one is used."""
        self.settings = settings
        self.rovers: dict[str, Rover] = {}
        self.base = Shelf(settings.buffer)
        self.base_reached = -math.inf  # the time before which nothing more is expected from the base
        self.spare = 0  # bytes of the base that stay, however old, for rovers which have not been heard yet
        self.orbits = Orbits()
        self.patient = True  # whether to wait for what is missing
        self._deliver, self._problem = deliver, problem
        self._options = Options(*(getattr(settings, name) for name in Options._fields))
        self._gatherer = Gatherer(settings.systems)
        self._surveyed = to_geocentric(*base_position) if base_position else None
        self._broadcast: Vector | None = None
        self._approximate: Vector | None = None  # the first that a RINEX header gave
        self._whole: Epoch | None = None  # the base's last epoch that was no remnant
        self._base_id: int | None = None
        self._base_time = -math.inf
        self._tidied = 0.0

    def add_base(self, records: Iterable[Record], now: float) -> None:
        for record in records:
            if isinstance(record, Observations) and record.time is not None:
                self._shelve_base(self._gatherer.add(record, record.time), now)
            elif isinstance(record, Ephemeris):
                self._add_orbit(record, self._gatherer.time, in_order=True)
            elif isinstance(record, ApproximatePosition):
                self._approximate = self._approximate or (record.x, record.y, record.z)
            elif isinstance(record, BasePosition) and 6.3e6 < math.hypot(record.x, record.y, record.z) < 6.4e6:
                self._broadcast = (record.x, record.y, record.z)
                for epoch in itertools.takewhile(lambda epoch: epoch.position is None, reversed(self.base.epochs)):
                    epoch.position = self._broadcast
        self._trim_base(now)

    def add_rover(self, name: str, records: Iterable[Record]) -> Rover | None:
        """Returns the rover, once it has sent observations."""
        rover = self.rovers.get(name)
        for record in records:
            if isinstance(record, Observations):
                rover = rover or self.enrol(name)
                if record.time is None:
                    rover.unsolved[NO_DATE] += 1
                    self.tell(rover, NO_DATE)
                    continue
                self._shelve_rover(rover, rover.gatherer.add(record, record.time))
                if not rover.seen and not (solvable(record.message) and record.system in self.settings.systems):
                    self._unsolved(rover, record.time, TOO_COMPACT)
            elif isinstance(record, Ephemeris):
                self._add_orbit(record, rover.gatherer.time if rover else None, in_order=True)
        return rover

    def enrol(self, name: str) -> Rover:
        """The rovers share one buffer, since all of them fill theirs while the base is down."""
        rover = self.rovers[name] = Rover(name, self)
        for other in self.rovers.values():
            other.waiting.limit = self.settings.buffer // len(self.rovers)
        return rover

    def add_ephemerides(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Ephemeris):
                self._add_orbit(record, self._gatherer.time, in_order=False)

    def _add_orbit(self, record: Ephemeris, heard: float | None, *, in_order: bool) -> None:
        if record.time is None:
            self.orbits.add(record.frame, heard, in_order=in_order)
        else:
            self.orbits.add_dated(record.frame, record.time)

    def flush(self, rover: Rover | None, now: float) -> None:
        """The stream of a rover, or of the base, has ended."""
        if rover:
            self._shelve_rover(rover, rover.gatherer.flush())
        else:
            self._shelve_base(self._gatherer.flush(), now)

    def _shelve_base(self, epochs: list[Epoch], now: float) -> None:
        for epoch in epochs:
            if self._base_id not in (None, epoch.station_id):
                self._broadcast = None  # the mountpoint has swapped its station
            # A leap counts once the next epoch bears it out: one wild time must not end all waiting.
            if epoch.time - self._base_time < HOUR:
                self.base_reached = epoch.time
            self._base_id, self._base_time = epoch.station_id, epoch.time
            epoch.arrived, epoch.position = now, self._surveyed or self._broadcast or self._approximate
            if not self._is_remnant(epoch):
                self._whole = epoch
                self.base.put(epoch)

    def _is_remnant(self, epoch: Epoch) -> bool:
        """What a radio has left of an epoch serves a rover worse than the whole one before it."""
        whole = self._whole
        if whole is None or whole.station_id != epoch.station_id:
            return False
        near = 0 < epoch.time - whole.time <= self.settings.max_gap + SAME_TIME
        return near and epoch.satellites < _REMNANT * whole.satellites

    def _shelve_rover(self, rover: Rover, epochs: list[Epoch]) -> None:
        for epoch in epochs:
            key = round(epoch.time * 100)
            if key in rover.seen:
                continue
            rover.seen[key] = None
            if len(rover.seen) > _REMEMBERED:
                del rover.seen[next(iter(rover.seen))]
            for dropped in rover.waiting.put(epoch):
                self.conclude(Pair(rover, dropped, None, self._lack(dropped) or NO_BASE), None)
            first = rover.waiting.epochs[0] if rover.waiting.epochs else epoch
            if epoch.time - first.time >= PATIENCE and (lack := self._lack(first)):
                self.tell(rover, lack)

    def _trim_base(self, now: float) -> None:
        times = (r.waiting.epochs[0].time if r.waiting.epochs else r.needs_from for r in self.rovers.values())
        needed = min(times, default=math.inf) - self.settings.max_gap
        epochs = self.base.epochs
        while self.base.size > self.spare and epochs[0].time < needed and now - epochs[0].arrived > BASE_KEPT:
            self.base.take()
        if epochs and abs(epochs[0].time - self._tidied) > HOUR:
            self._tidied = epochs[0].time
            self.orbits.forget_before(self._tidied)

    def _partner(self, epoch: Epoch) -> Epoch | None:
        base = self.base.nearest(epoch.time)
        return base if base and abs(base.time - epoch.time) <= self.settings.max_gap + SAME_TIME else None

    def _lack(self, epoch: Epoch) -> str | None:
        """What an epoch has to wait for."""
        base = self._partner(epoch)
        if self.base_reached < epoch.time - SAME_TIME and not (base and base.time >= epoch.time - SAME_TIME):
            return NO_BASE
        if base and base.position is None:
            return NO_POSITION
        return NO_EPHEMERIDES if base and self.settings.ephemerides and not self.orbits else None

    def has_work(self, rover: Rover) -> bool:
        return bool(rover.waiting.epochs) and not (self.patient and self._lack(rover.waiting.epochs[0]))

    def next_pair(self, rover: Rover) -> Pair | None:
        if not self.has_work(rover):
            return None
        epoch = rover.waiting.take()
        rover.needs_from = epoch.time
        base = self._partner(epoch)
        if base is None or base.position is None:
            return Pair(rover, epoch, None, NO_POSITION if base else NO_BASE)
        return Pair(rover, epoch, base)

    def job(self, pair: Pair) -> Job | None:
        """None where there is nothing for the engine to do."""
        rover, epoch, base = pair.rover, pair.epoch, pair.base
        if base is None or base.position is None:
            return None
        orbits = self.orbits.at(epoch.time)
        if len(orbits) < 4:
            pair.cause = FEW_EPHEMERIDES if self.orbits else NO_EPHEMERIDES
            return None
        new = () if orbits is rover.given else tuple(f for key, f in orbits.items() if rover.given.get(key) != f)
        rover.given = orbits
        return Job(rover.number, self._options, epoch.time, epoch.frames, base.time, base.frames, base.position, new)

    def conclude(self, pair: Pair, answer: Answer | None) -> None:
        """Every epoch gives a solution, if only one without a position, which keeps the fix rate true."""
        rover, time = pair.rover, pair.epoch.time
        if answer and pair.base and answer.status in _QUALITIES:
            rover.unsolved_since = None
            self.tell(rover, None)
            self._deliver(rover.name, _solution(time, pair.base, answer))
        else:
            self._unsolved(rover, time, pair.cause or NO_SOLUTION)
            self._deliver(rover.name, Solution(time, (math.nan, math.nan, math.nan), Quality.NONE))

    def _unsolved(self, rover: Rover, time: float, cause: str) -> None:
        rover.unsolved[cause] += 1
        if rover.unsolved_since is None:
            rover.unsolved_since = time
        if abs(time - rover.unsolved_since) >= PATIENCE:
            self.tell(rover, cause)

    def tell(self, rover: Rover, problem: str | None) -> None:
        if problem != rover.problem:
            rover.problem = problem
            self._problem(rover.name, problem)


def _solution(time: float, base: Epoch, answer: Answer) -> Solution:
    position = to_geodetic(*answer.position)
    xx, yy, zz, xy, yz, zx = answer.covariance
    rotation = enu_rotation(*position[:2])
    (ee, en, eu), (_, nn, nu), (_, _, uu) = (
        rotation @ np.array([[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]]) @ rotation.T
    ).tolist()
    return Solution(
        time,
        position,
        _QUALITIES[answer.status],
        covariance=(ee, nn, uu, en, eu, nu),
        satellites=answer.satellites,
        age=round(abs(time - base.time), 3),
        ratio=answer.ratio,
        code=answer.status,
        base_id=base.station_id,
    )
