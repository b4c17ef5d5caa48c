"""The evidence that one departure from the level gathers, and what it proves."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum

from epochwatch.formats.records import Vector
from epochwatch.monitor.model import Level, Values
from epochwatch.monitor.tuning import DYING_AWAY, SPARSE, WRONG_FIX
from epochwatch.monitor.vectors import ZERO, cosine, offset, vector
from epochwatch.times import MINUTE

NOTICE_AFTER = 10.0
SUSPECT_PLACE = 45 * MINUTE  # a jump must last this long after garbage, or where a wrong fix has been before
FRESH_FIX = MINUTE  # a shorter lapse need not have reset the ambiguities
FRESH_HELD, FRESH_AGE = 3 * MINUTE, 13 * MINUTE  # since the fresh fix, and in all
LARGE = 1.0  # m: a verified jump of this size is an alarm
COLLAPSE = 1.5  # m of growing movement
# The metres that make a loss of signal a collapse, after no advance, after one, and after more.
FIXED_COLLAPSE = (2.0, COLLAPSE, LARGE)
ROUGH_COLLAPSE = (5.0, 3.0, 2.0)
ROUGH_STAY = (3.0, 4.0)  # m: float solutions that stay this far away are a warning, and an alarm
LEAP = 2.0  # m: a collapse, for a float solution that follows straight on a fix and is usually still near it
LOST_AFTER = 4 * MINUTE
ONWARD = 0.85  # the cosine between the shift so far and a move that carries it on


class Proof(StrEnum):
    """Each value ends the sentence that starts `Verified:`."""

    LASTS = "it has lasted longer than a wrong fix does"
    GROWS = "it keeps growing"
    FRESH = "it survived a fresh fix"
    NEIGHBOUR = "it shows at a neighbour"
    LOST = "the signal was then lost, as in a collapse"
    ROUGH = "the fix is lost, and the rough positions have moved away and stayed away"


def falling(shift: Values) -> float:
    """The length of a shift, or 0 if it is mainly upwards, which is not how ground fails."""
    return 0.0 if shift[2] > math.hypot(shift[0], shift[1]) else math.hypot(*shift)


@dataclass(slots=True)
class Growth:
    """Counts how often the distance from the origin has set a clear record in an unchanged direction.

    A wrong fix hops to its place and wanders there, or hops on in a direction of its own. Failing ground goes on.
    """

    first: float = 0.0
    record: Vector = ZERO
    latest: Vector = ZERO
    advances: int = -1  # the first position is not an advance
    time: float = -math.inf  # of the record
    retreating: bool = False

    def add(self, time: float, shift: Vector, margin: float) -> None:
        distance, record = math.hypot(*shift), math.hypot(*self.record)
        self.latest = shift
        onward = distance > record + max(margin, 0.05 * record)
        turned = onward and record > 2 * margin and cosine(shift, self.record) < ONWARD
        retreated = distance < 0.6 * record - margin
        self.retreating = retreated or (self.retreating and not onward)
        if self.advances < 0 or turned or retreated:
            self.first, self.record, self.advances, self.time = distance, shift, 0, time
        elif onward:
            self.record, self.advances, self.time = shift, self.advances + 1, time

    @property
    def reach(self) -> float:
        """The latest distance, or 0 if this is no way for ground to fail: coming back, or mainly upwards."""
        distance = falling(self.latest)
        return 0.0 if self.retreating or distance < 0.85 * math.hypot(*self.record) else distance

    @property
    def run(self) -> int:
        """The advances, unless together they are only the wandering of a far wrong fix."""
        return self.advances if self.first <= 0.7 * math.hypot(*self.record) else min(self.advances, 0)


@dataclass(slots=True)
class Excursion:
    """Solutions away from the level. Shifts are measured from the level at the onset."""

    onset: float
    last: float  # time of the latest usable solution
    strayed: float = 0.0  # how far this station's solutions have lately been, and come back from
    place: Vector = ZERO  # the shift, smoothed
    count: int = 0
    hops: int = 0  # solutions that neither stayed nor went on
    farthest: float = 0.0
    peak: float = 0.0  # of `place`
    shrinking: bool = False  # as a step of the noise does
    arrived: float = 0.0  # when it came to `place`
    held: float = 0.0  # seconds observed at `place`, or on the way there; a gap proves nothing
    held_count: int = 0
    held_afresh: float | None = None  # the same, since the first fresh fix
    back_since: float | None = None
    back_count: int = 0
    fixed: Growth = field(default_factory=Growth)
    rough: Growth = field(default_factory=Growth)  # of the positions without a fix
    rough_scale: float = 1.0  # their error, relative to that of a float solution
    rough_away: float | None = None  # since when they have been metres away, to one side
    heard: float = -math.inf  # time of the latest rough position
    wandered: float = 0.0  # the farthest that they have gone step by step, over `rough_scale`
    leap: float = 0.0  # how far they were straight after the latest usable solution, over `rough_scale`

    def add(self, time: float, shift: Vector, interval: float, gate: float, leapt: bool) -> None:
        """`leapt`: it lies outside the gate about the solution before."""
        elapsed = time - self.last if self.count else 0.0
        seen = min(elapsed, max(2 * interval, 30.0))
        before = self.fixed.latest
        if not self.held_count or (leapt and cosine(offset(shift, before), before) < ONWARD):
            if self.held_count:
                self.hops, self.fixed = self.hops + 1, Growth()
            self.peak = 0.0
            self.place, self.arrived, self.held, self.held_count, self.held_afresh = shift, time, 0.0, 1, None
        else:
            self.held += seen
            self.held_count += 1
            gain = 1.0 if leapt else max(1 / self.held_count, min(seen / MINUTE, 0.5))
            self.place = vector([old + gain * (new - old) for old, new in zip(self.place, shift, strict=True)])
            if self.held_afresh is not None:
                self.held_afresh += seen
            elif elapsed >= FRESH_FIX + 1.5 * interval:
                self.held_afresh = 0.0
        self.count, self.farthest = self.count + 1, max(self.farthest, math.hypot(*shift))
        self.peak = max(self.peak, size := math.hypot(*self.place))
        self.shrinking = interval < SPARSE and self.peak - size > max(0.15 * self.peak, gate / 3)
        self.last, self.back_since, self.back_count = time, None, 0
        self.fixed.add(time, shift, gate)
        self.rough, self.rough_away = Growth(), None

    def come_back(self, time: float) -> bool:
        """Takes a solution at the origin, and says whether there have been enough to believe it."""
        if self.back_since is None:
            self.back_since = time
        self.last = time
        self.back_count += 1
        if self.back_count >= 2 or self.count < 2 or math.hypot(*self.place) > 0.05:
            self.held_count, self.held, self.held_afresh = 0, 0.0, None
            self.fixed, self.rough, self.rough_away = Growth(), Growth(), None
        return time - self.back_since >= 30.0

    def add_rough(self, time: float, shift: Vector, scale: float, interval: float) -> None:
        leapt = self.leapt
        if scale > self.rough_scale and (leapt or self.runs_away):
            self.heard = time  # a falling antenna loses its satellites, and what it says then is too rough to count
            return
        if time - self.last <= FRESH_FIX + 1.5 * interval:
            self.leap = max(self.leap, math.hypot(*shift) / scale)
        if falling(shift) / scale < max(ROUGH_STAY[0], 1.5 * self.strayed) or cosine(shift, self.rough.latest) < ONWARD:
            self.rough_away = None
        elif self.rough_away is None or time - self.heard > max(LOST_AFTER, 3 * interval):
            self.rough_away = time
        # Float solutions drift by metres too, but slowly: only a quick run of advances counts.
        slow = time - self.rough.time > 3 * MINUTE and not self.runs_away
        if self.rough.advances < 0:
            self.rough = replace(self.fixed)
        elif slow:
            self.rough = Growth()
        self.rough_scale, self.heard = scale, time
        self.rough.add(time, shift, 0.25 * scale)
        size = math.hypot(*shift) / scale
        self.wandered = max(self.wandered, size * (self.rough.advances > 0))
        if size < self.wandered / 2:  # ground does not come back
            self.strayed = max(self.strayed, self.wandered)
        if not (self.count or self.rough.advances or leapt or self.rough_away):
            self.onset = time

    @property
    def leapt(self) -> bool:
        """Whether the rough positions were metres away as soon as the fix was lost, not long ago, and still are."""
        if self.leap < max(LEAP, 1.5 * self.strayed) or self.heard - self.last > WRONG_FIX:
            return False
        return falling(self.rough.latest) / self.rough_scale >= 0.7 * self.leap

    @property
    def rough_reach(self) -> float:
        """That of the rough positions, over their error; 0 if this station's have strayed as far without cause."""
        reach = self.rough.reach / self.rough_scale
        return reach if reach >= 1.5 * self.strayed else 0.0

    @property
    def runs_away(self) -> bool:
        """Whether the rough positions alone show metres of growing movement."""
        return self.rough.run >= 2 and self.rough_reach >= ROUGH_COLLAPSE[2]

    @property
    def is_rough(self) -> bool:
        far = self.rough_away is not None or self.rough_reach >= ROUGH_COLLAPSE[1]
        return far or self.runs_away or self.leapt

    @property
    def shift(self) -> Vector:
        if self.is_rough:
            return self.rough.latest
        return self.fixed.latest if self.fixed.advances > 0 else self.place

    @property
    def like_garbage(self) -> bool:
        """It has hopped about, or is of the size of this station's garbage."""
        return self.hops > 1 or LARGE / 2 < math.hypot(*self.place) < 1.5 * self.strayed

    def deserves_notice(self, time: float, size: float, interval: float) -> bool:
        """The smaller the jump (in gates), the more solutions must agree, so that outliers pass unremarked."""
        needed = (1 if size >= 10 else 2 if size >= 3 else 3) - (interval >= 30 * MINUTE)
        needed = max(needed, 3 if self.hops > 1 else 2 if self.like_garbage and interval < SPARSE else 1)
        agreed = self.held_count >= needed and not self.back_count
        return self.runs_away or (agreed and time - self.onset + interval >= NOTICE_AFTER)

    def persistence(self, interval: float, suspect_place: bool) -> Proof | None:
        """What time proves. `suspect_place`: a wrong fix has been there before."""
        needed, doubted = 2 if interval >= SPARSE else 3, suspect_place or self.like_garbage
        if self.shrinking and self.held < 2 * DYING_AWAY:
            return None
        if self.back_count or self.held_count < needed * (1 + doubted):
            return None
        if self.held >= (SUSPECT_PLACE if doubted else WRONG_FIX):
            return Proof.GROWS if self.fixed.run >= 2 else Proof.LASTS
        fresh = (self.held_afresh or 0.0) >= FRESH_HELD and self.last - self.arrived >= FRESH_AGE
        return Proof.FRESH if fresh and not doubted else None

    def failure(self, time: float, interval: float) -> tuple[Level, Proof] | None:
        """What growth, and a loss of signal after it, prove."""
        fixed, rough, reach = self.fixed, self.rough, self.fixed.reach
        rough_reach = self.rough_reach
        contradicted = self.heard > self.last and math.hypot(*rough.latest) < 0.5 * reach
        # Garbage takes a step or two along a line by chance.
        run = fixed.run - self.like_garbage - (self.hops > 1)
        credible = not contradicted and (not self.like_garbage or self.held_count > 1 + self.hops)
        if (
            _collapsed(ROUGH_COLLAPSE, rough.run, rough_reach, time - self.heard, interval)
            or (self.leapt and time - self.heard >= max(LOST_AFTER, 3 * interval))
            or (credible and _collapsed(FIXED_COLLAPSE, fixed.run, reach, time - self.last, interval))
        ):
            return Level.ALARM, Proof.LOST
        if (run >= 2 and reach >= COLLAPSE) or (rough.run >= 4 and rough_reach >= ROUGH_COLLAPSE[0]):
            return Level.ALARM, Proof.GROWS
        if self.rough_away is not None and self.heard - self.rough_away >= max(WRONG_FIX, 2 * interval):
            far = falling(rough.latest) / self.rough_scale >= ROUGH_STAY[1]
            return Level.ALARM if far else Level.WARNING, Proof.ROUGH
        if run >= 3 and reach - fixed.first >= LARGE / 2:
            return Level.WARNING, Proof.GROWS
        return (Level.WARNING, Proof.ROUGH) if self.runs_away and time - rough.time >= WRONG_FIX else None


def _collapsed(needed: Vector, advances: int, reach: float, silence: float, interval: float) -> bool:
    patience = max(MINUTE if advances > 0 else LOST_AFTER, 3 * interval)
    return advances >= 0 and silence >= patience and reach >= needed[min(advances, 2)]
