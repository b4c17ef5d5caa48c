"""Follows one station's solutions, and reports each jump with what its own data prove. The site has the last word."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

from epochwatch.formats.records import Quality, Vector
from epochwatch.monitor.jumps.excursion import COLLAPSE, LARGE, LOST_AFTER, Excursion, Growth, Proof, falling
from epochwatch.monitor.jumps.follower import Follower
from epochwatch.monitor.model import Level
from epochwatch.monitor.tuning import FASTER, WRONG_FIX
from epochwatch.monitor.vectors import cosine, offset, plus, vector
from epochwatch.times import DAY, MINUTE

# The error of a position without a fix, relative to that of a float solution. Other kinds are not measurements.
ROUGHNESS = {
    Quality.FIXED: 1.0,  # on old corrections
    Quality.FLOAT: 1.0,
    Quality.PPP: 2.0,
    Quality.DGPS: 3.0,
    Quality.SBAS: 5.0,
    Quality.SINGLE: 10.0,
}
_BACK = 0.6  # gates from the origin within which a station has come back
CLEAR = 1.25  # gates; a smaller jump cannot be compared between stations, and is left to the slower tests
STEADY = 30.0  # seconds at one place before a neighbour can verify a jump, and between reports until one has
_STRAY_MEMORY = 30 * DAY
_WRONG_MEMORY, _WRONG_KEPT = 2 * DAY, 12


class Ending(StrEnum):
    RETURNED = "It is back where it was: a wrong fix, not movement."
    SMALL = "It is too small to verify; the slower tests watch it."
    UNDONE = "It is back where it was: a long wrong fix, or the antenna was put back."


@dataclass(slots=True)
class Jump:
    """What is known of one jump at one time."""

    time: float
    before: float  # it happened after this time
    onset: float  # and by this
    origin: Vector
    shift: Vector
    gates: float  # its size
    sigma: float  # of the shift
    first: bool = False  # report of this jump
    steady: bool = False  # its solutions agree with each other
    proof: Proof | None = None
    level: Level = Level.NOTICE
    gradual: bool = False
    ending: Ending | None = None


class JumpDetector:
    __slots__ = ("_excursion", "_left", "_reported", "_stray", "_wrong", "follower", "reports")

    def __init__(self) -> None:
        self.follower = Follower()
        self.reports: list[Jump] = []  # for the caller to take
        self._excursion: Excursion | None = None
        self._reported: Jump | None = None
        self._left: Vector | None = None  # where it stood before the last jump that lasted
        self._wrong: list[tuple[float, Vector]] = []  # time and shift of the latest wrong fixes
        self._stray = (0.0, 0.0)  # time and size of the farthest excursion that was no movement

    def add(self, time: float, east: float, north: float, up: float) -> None:
        """Takes a usable solution, in time order. `up` may be NaN."""
        if self._excursion:
            self._attend(time, (east, north, up), self._excursion)
        elif not self.follower.follows(time, east, north, up):
            self._depart(time, (east, north, up))

    def unfixed(self, time: float, position: Vector, quality: Quality) -> None:
        """Takes a solution that was not usable; its position may be NaN."""
        if quality in ROUGHNESS and not math.isnan(position[0] + position[1] + self.follower.east):
            self._excursion = self._excursion or Excursion(time, self.follower.time, self._strayed(time))
            shift = offset(position, self.follower.position)
            self._excursion.add_rough(time, shift, ROUGHNESS[quality], self.follower.interval)
            if self._excursion.strayed > self._stray[1]:
                self._note_stray(time, self._excursion.strayed)
        self.silent(time)

    def silent(self, time: float, *, recording_ends: bool = False) -> None:
        """Says that nothing usable has arrived up to this data time."""
        excursion = self._excursion
        if not recording_ends:
            self._recall_slide(time)
        # That a recording stops proves nothing, unless its last solutions agree that the antenna is falling.
        if excursion and (not recording_ends or max(excursion.held_count - 1, excursion.rough.run) > 0):
            self._judge(time, excursion)

    @property
    def doubtful(self) -> bool:
        """Whether the latest usable solution lies in a clear jump that nothing has proved yet."""
        excursion = self._excursion
        if excursion is None or not excursion.count or excursion.back_count or not self.follower.established:
            return False
        return not (self._reported and self._reported.proof) and self.follower.size(excursion.place) >= CLEAR

    @property
    def position(self) -> Vector:
        """Where the latest solutions lie."""
        excursion = self._excursion
        away = excursion and excursion.held_count > 1 and not excursion.back_count
        return vector(plus(self.follower.position, excursion.place)) if away and excursion else self.follower.position

    @property
    def latest(self) -> tuple[float, Vector, bool]:
        """Time and place of the latest solutions, and whether they are beyond doubt."""
        excursion, told = self._excursion, self._reported
        if excursion and told and told.proof:
            return max(excursion.last, told.time), vector(plus(self.follower.position, excursion.shift)), True
        away = excursion is not None and excursion.held_count > 1 and not excursion.back_count
        return excursion.last if excursion and away else self.follower.time, self.position, not away

    def detectable(self) -> tuple[float, float] | None:
        """The smallest horizontal and vertical jumps that are noticed at least 8 times in 10."""
        if not self.follower.established:
            return None
        flat, tall = self.follower.gate
        return 1.3 * flat, math.nan if math.isnan(self.follower.up) else 1.3 * tall

    def reset(self) -> None:
        """Forgets the level, after a new reference or a change of set-up."""
        self.follower.restart(-math.inf, (math.nan, math.nan, math.nan))
        self._excursion = self._reported = self._left = None

    def _attend(self, time: float, position: Vector, excursion: Excursion) -> None:
        strayed = max(excursion.leap, excursion.wandered)
        if strayed and self.follower.size(offset(position, self.follower.position)) < 1:
            self._note_stray(time, strayed)
        excursion.leap = excursion.wandered = 0.0
        if excursion.count or self._reported:
            self._pursue(time, position, excursion)
            return
        self._excursion = None
        if not self.follower.follows(time, *position):
            # A fix that lands where the float solutions were heading carries on their count.
            self._depart(time, position, excursion.rough if excursion.rough.advances >= 2 else None)

    def _strayed(self, time: float) -> float:
        then, size = self._stray
        return size * math.exp(-abs(time - then) / _STRAY_MEMORY)

    def _note_stray(self, time: float, size: float) -> None:
        self._stray = time, max(size, self._strayed(time))

    def _depart(self, time: float, position: Vector, growth: Growth | None = None) -> None:
        self._excursion = Excursion(time, time, self._strayed(time), fixed=growth or Growth())
        self._pursue(time, position, self._excursion)

    def _pursue(self, time: float, position: Vector, excursion: Excursion) -> None:
        follower = self.follower
        shift = offset(position, follower.position)
        size = follower.size(shift, follower.drift(time - follower.time))
        if size < (_BACK if self._reported else 1.0) or (size < 10 and follower.is_home(time, position)):
            self._return(time, position, excursion)
            return
        if size < 3 and not self._reported and excursion.count and cosine(shift, excursion.place) < 0.5:
            follower.learn(excursion.place)
            excursion = self._excursion = Excursion(time, time, excursion.strayed)
        leapt = follower.size(offset(shift, excursion.fixed.latest)) > 1.5
        excursion.add(time, shift, follower.interval, follower.gate[0], leapt)
        if not self._undoes(position):
            self._judge(time, excursion)
        elif excursion.held_count >= 3 and excursion.held >= MINUTE:
            self.reports.append(replace(self._report(time, excursion), ending=Ending.UNDONE))
            self._rest(excursion, None)

    def _undoes(self, position: Vector) -> bool:
        return (
            not self._reported and self._left is not None and self.follower.size(offset(position, self._left)) < _BACK
        )

    def _return(self, time: float, position: Vector, excursion: Excursion) -> None:
        if self._reported and not excursion.come_back(time) and self.follower.interval <= WRONG_FIX / 2:
            return
        if self._reported:
            self._wrong = [*self._wrong[-_WRONG_KEPT:], (time, self._reported.shift)]
            self.reports.append(replace(self._reported, time=time, first=False, ending=Ending.RETURNED))
        else:
            self.follower.learn(excursion.place)
        self._note_stray(time, excursion.farthest)
        self._excursion = self._reported = None
        self.follower.follows(time, *position)

    def _report(self, time: float, excursion: Excursion) -> Jump:
        follower, told = self.follower, self._reported
        # Rough positions come and go, but it stays one jump, which was last seen where it was last reported.
        shift = told.shift if told and not any(excursion.shift) else excursion.shift
        onset = told.onset if told else excursion.onset
        sigma = excursion.rough_scale / 2 if excursion.is_rough else follower.gate[0] / 7
        steady = excursion.held >= STEADY or follower.interval > 30 * MINUTE
        jump = Jump(time, follower.time, onset, follower.position, shift, follower.size(shift), sigma)
        jump.first, jump.steady = not told, steady and excursion.hops < 2
        return jump

    def _judge(self, time: float, excursion: Excursion) -> None:
        follower, told = self.follower, self._reported
        if excursion.back_count:
            return
        suspect = any(
            time - then < _WRONG_MEMORY and follower.size(offset(excursion.place, shift)) < 1
            for then, shift in self._wrong
        )
        lasting, size = excursion.persistence(follower.interval, suspect), follower.size(excursion.place)
        failure = excursion.failure(time, follower.interval) if follower.established else None
        if lasting and not failure and (size < CLEAR or not follower.established) and not (told and told.proof):
            self.reports += [replace(told, time=time, first=False, ending=Ending.SMALL)] if told else []
            follower.learn(excursion.place)
            self._rest(excursion, self._left)
            return
        if not follower.established or not (
            told or failure or excursion.deserves_notice(time, size, follower.interval)
        ):
            return
        jump = self._report(time, excursion)
        proofs = [
            failure,
            (Level.ALARM if math.hypot(*jump.shift) >= LARGE else Level.WARNING, lasting) if lasting else None,
        ]
        proofs.append((told.level, told.proof) if told and told.proof else None)
        jump.level, jump.proof = max(filter(None, proofs), key=lambda one: one[0].rank, default=(Level.NOTICE, None))
        fresh = time == excursion.last
        moving = time - excursion.fixed.time < WRONG_FIX / 2 and excursion.fixed.advances > 0
        rests = bool(lasting) and fresh and not moving
        news = not told or (told.level, told.proof) != (jump.level, jump.proof) or rests
        if news or (told and time in (excursion.last, excursion.heard) and time - told.time >= STEADY):
            self._reported = jump
            self.reports.append(jump)
        if rests:
            self._rest(excursion, follower.position)

    def _recall_slide(self, time: float) -> None:
        """Metres of quickening over hours never leave the gate, yet a loss of signal after them is a collapse."""
        follower, excursion = self.follower, self._excursion
        unfixed = time - (excursion.last if excursion else follower.time)
        if not follower.trail or unfixed < max(LOST_AFTER, 3 * follower.interval):
            return
        trail, follower.trail = follower.trail, []
        origin = vector(trail[0][1:])
        shift = offset(self.position, origin)
        if math.hypot(*offset(follower.position, origin)) < LARGE or falling(shift) < COLLAPSE:
            follower.trail = trail
            return
        early, away = trail[max(len(trail) // 4, 1) if len(trail) > 1 else 0], _distance_from(origin)
        if FASTER * away(early) * (follower.time - trail[0][0]) < math.hypot(*shift) * (early[0] - trail[0][0]):
            since = max(mark[0] for mark in trail if away(mark) <= 0.02 * math.hypot(*shift))
            jump = Jump(
                time, since, since, origin, shift, follower.size(shift), follower.gate[0], steady=True, gradual=True
            )
            jump.level, jump.proof = Level.ALARM, Proof.LOST
            self.reports.append(jump)

    def _rest(self, excursion: Excursion, left: Vector | None) -> None:
        place = vector(plus(self.follower.position, excursion.place))
        self.follower.restart(excursion.last, place, settled=True)
        self._excursion, self._reported, self._left = None, None, left


def _distance_from(origin: Vector) -> Callable[[list[float]], float]:
    return lambda mark: math.hypot(*offset(mark[1:], origin))
