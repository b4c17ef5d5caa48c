"""What happens to each measurement as it arrives: its order, its quality, the jump test, and its step and window."""

import math
import struct
from collections import Counter, deque
from collections.abc import Iterable, Sequence

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import Quality, Vector
from epochwatch.monitor.ingest.grain import Grain
from epochwatch.monitor.ingest.locator import Locator
from epochwatch.monitor.ingest.presence import Presence
from epochwatch.monitor.ingest.quality import QualityGate
from epochwatch.monitor.ingest.steps import DECISIONS, JUMPS, Reducer
from epochwatch.monitor.ingest.timeline import Timeline
from epochwatch.monitor.ingest.windows import Points, Window
from epochwatch.monitor.jumps.detector import ROUGHNESS, JumpDetector
from epochwatch.monitor.model import NO_TEMPERATURE, Action, Condition, Decision, Measurement, Setup
from epochwatch.monitor.tuning import SETTLING, STEP
from epochwatch.monitor.vectors import ZERO
from epochwatch.times import DAY

_ANCHORED = 1000  # solutions near the local origin, after which it stays
_NEW_FRAME = 3, SETTLING  # solutions and time in another frame, without a break, before it is taken up
_COARSEST = 0.12  # m: six decimals of a degree
_FLOAT = 10.0  # times as rough as a fixed solution
_NOWHERE: Vector = (math.nan, math.nan, math.nan)
_pack = struct.Struct("3d").pack  # an array takes bytes three times as fast as numbers


class Intake:
    """Conditions about the stream itself come back at once. All else is queued in `reducer` for the site."""

    __slots__ = (
        "_broken",
        "_decisions",
        "_due",
        "_pauses",
        "_printed",
        "_quality",
        "_settled",
        "_strangers",
        "_support",
        "_watched",
        "gate",
        "grain",
        "horizon",
        "jumps",
        "name",
        "presence",
        "reducer",
        "rejected",
        "static",
        "timeline",
    )

    def __init__(self, name: str, epoch: float | None, now: float) -> None:
        """A sensor has no `epoch`."""
        self.name = name
        self.rejected: Counter[str] = Counter()
        self.timeline = Timeline(self.rejected)
        self.presence = Presence(name, None, now)
        self.gate = QualityGate(name, self.rejected)
        self.reducer = Reducer(epoch)
        self.jumps = JumpDetector() if epoch else None
        self.grain = Grain(_COARSEST, 0.3) if epoch else Grain(math.inf, 0.99)
        self.horizon = math.inf
        self.static = False  # its static solutions make the steps, and its kinematic ones only keep watch for jumps
        self._decisions: list[Decision] = []  # that the data have not reached yet
        self._due = math.inf
        self._settled = self._watched = -math.inf  # the jump test rests until then, and has seen this time
        self._pauses: deque[float] = deque(maxlen=12)  # when its latest silences began
        self._printed = (0.0, 0.0)
        self._broken = -math.inf  # since when positions can be compared with the present ones
        self._quality: Quality | None = None
        self._support: int | None = 0  # solutions near the local origin less those far from it; None once it stays
        self._strangers = (0, 0.0)  # how many solutions have come in another frame, and since when

    def configure(self, site: SiteSettings, static: bool) -> None:
        self.presence.no_data_after, self.static = site.no_data_after, static
        if self.jumps and self.reducer.epoch != site.epoch:
            self.reducer.change_epoch(site.epoch)
        self.gate.configure(site, site.quality if self.jumps else Quality)

    def passed(self, *, window: bool = False) -> float:
        """All steps, or all windows, that end by this time have been queued."""
        if window and not (self.static and self.timeline.last > -math.inf):
            return self.timeline.last
        return max(self.timeline.last, self.reducer.window_end if self.static else self.reducer.step_closed)

    def add(self, solutions: Sequence[Measurement], now: float) -> list[Condition]:
        found: list[Condition] = []
        timeline, before = self.timeline, self.timeline.last
        if self.static:
            solutions = self._watch_kinematic(solutions)
        expects, take = timeline.expects, self._take
        unusual = self.presence.silent or self.presence.missing or self.reducer.unheard
        for solution in solutions:
            if not unusual and expects(solution.time):
                take(solution, found)
            elif admitted := [solution] if self.static else timeline.admit(solution):
                self._take_unexpected(admitted, found)
                unusual = False
        if timeline.last > before:
            self.presence.heard(timeline.last, timeline.interval, now)
        return found

    def _watch_kinematic(self, solutions: Sequence[Measurement]) -> list[Measurement]:
        """Gives the kinematic solutions to the jump test, and returns the others."""
        locator = self.reducer.locator
        for one in solutions:
            if not one.static and one.time > max(self._watched, self._settled) and locator and locator.fits(one):
                self._watched = one.time
                self._test_jump(one, locator.locate(one.position), usable=not self.gate.fault(one))
        static, last = [one for one in solutions if one.static], self.timeline.last
        self.timeline.late += [one for one in static if one.time <= last]  # each revises its epoch
        return [one for one in static if one.time > last]

    def _take_unexpected(self, solutions: list[Measurement], found: list[Condition]) -> None:
        timeline, presence, reducer = self.timeline, self.presence, self.reducer
        if presence.silent or reducer.unheard:
            reducer.resume()
        for solution in solutions:
            last, time, interval = timeline.last, solution.time, timeline.interval
            if time >= reducer.boundary:
                self._roll(time, blanks=0 < 1.5 * interval < time - last)
            if interval:
                self.silent_until(time)
            found += presence.gap(last, time, interval)
            if presence.missing:
                found.append(presence.back(last, time))
                self.gate.resume(time)
            timeline.advance(time)
            self._take(solution, found)

    def _roll(self, time: float, *, blanks: bool) -> None:
        reducer = self.reducer
        if reducer.received:
            reducer.frozen = self.grain.frozen(self.timeline.last)
        if self.jumps and time >= reducer.window_end:
            reducer.jump = self.jumps.detectable()
        reducer.roll(time, self.timeline.interval, blanks=blanks)

    def _take(self, solution: Measurement, found: list[Condition]) -> None:
        time, reducer, gate, interval = solution.time, self.reducer, self.gate, self.timeline.interval
        if time >= reducer.boundary:
            self._roll(time, blanks=False)
        if time > self._due:  # a decision dated at a solution was made after it
            self._catch_up(math.nextafter(time, 0))
        fault, locator = gate.fault(solution), reducer.locator
        if locator is None or not locator.fits(solution):
            locator = None if fault else self._new_frame(solution)
        reducer.received += 1
        if fault or locator is None:
            if condition := gate.refuse(time, fault or "another_frame", interval):
                found.append(condition)
            if time >= self._settled and time > self._watched:
                self._test_jump(solution, locator.locate(solution.position) if locator else _NOWHERE, usable=False)
            return
        if gate.doubting:
            self._strangers = (0, 0.0)
            if condition := gate.accept(time, interval):
                found.append(condition)
        if self._support is not None:
            locator = self._anchor(locator, solution, self._support)
        self._note_setup(solution, locator)
        point = locator.locate(solution.position)
        if not (jumps := self.jumps):
            value, temperature, _ = solution.position
            reducer.readings.append((time, value, math.nan if temperature == NO_TEMPERATURE else temperature))
            point = (value, 0.0, 0.0)
        elif time >= self._settled and time > self._watched:
            jumps.add(time, *point)
            reducer.doubtful = doubtful = jumps.doubtful
            reducer.doubts += doubtful
            if jumps.reports:
                self._queue_jumps(jumps)
        reducer.points.frombytes(_pack(*point))
        reducer.times += time - reducer.boundary
        if interval >= STEP or self.static:  # nothing more will come for this step, and the next may be a day away
            reducer.frozen = self.grain.frozen(time)
            reducer.close_step()
            if self.static and reducer.epoch <= 1.5 * (interval or reducer.epoch):
                reducer.close_window(interval)

    def _note_setup(self, solution: Measurement, locator: Locator) -> None:
        reducer, position = self.reducer, solution.position
        grained = self.grain.add(solution.time, position if self.jumps else (position[0], 0, 0), locator.metres)
        if grained or solution.resolution != self._printed:
            self._printed, learnt = solution.resolution, self.grain.resolution
            reducer.resolution = max(self._printed[0], learnt[0]), max(self._printed[1], learnt[1])
            if self.jumps:
                self.jumps.follower.print_step(reducer.resolution)
                # In steps of a centimetre, a station at rest repeats itself for hours.
                self.grain.expected_repeats = 0.999 if self._printed[0] > _COARSEST / 20 else 0.3
        if solution.quality is not self._quality:
            self._quality = quality = solution.quality
            reducer.roughness = 1.0 if quality is Quality.FIXED else _FLOAT * ROUGHNESS.get(quality, 0.1)
        setup = reducer.setup
        if setup and solution.base_id != setup.base_id and solution.base_id is not None:
            if setup.base_id is not None:
                self._break(solution.time, settle=False)
            reducer.setup = setup._replace(base_id=solution.base_id)

    def _test_jump(self, solution: Measurement, point: Vector, *, usable: bool) -> None:
        if jumps := self.jumps:
            if usable:
                jumps.add(solution.time, *point)
            else:
                jumps.unfixed(solution.time, point, solution.quality)
            self._queue_jumps(jumps)

    def _queue_jumps(self, jumps: JumpDetector) -> None:
        self.reducer.queue.extend(((jump.time, JUMPS), jump) for jump in jumps.reports)
        jumps.reports.clear()

    def _anchor(self, locator: Locator, solution: Measurement, support: int) -> Locator:
        """The first position is the origin of east, north and up. A wild one would turn those axes for good."""
        support += 1 if locator.is_near(solution.position) else -1
        if support <= 0:
            locator = self.reducer.locator = Locator(solution.frame, solution.position)
            self._break(-math.inf, settle=False)
        done = support >= _ANCHORED or (support > 3 and solution.time - self.timeline.first > 3 * SETTLING)
        self._support = None if done else max(support, 1)
        return locator

    def _new_frame(self, solution: Measurement) -> Locator | None:
        old, position = self.reducer.locator, solution.position
        new = Locator(solution.frame, position if self.jumps else ZERO)
        if old:
            count, since = self._strangers
            count, since = self._strangers = count + 1, since if count else solution.time
            if count < _NEW_FRAME[0] or solution.time - since < _NEW_FRAME[1]:
                return None
            self._break(solution.time, settle=False)
            if old.frame._replace(height=new.frame.height) == new.frame:  # east and north stay comparable
                up = old.origin[2] if old.flat == new.flat else position[2]
                new = Locator(new.frame, (old.origin[0], old.origin[1], up), old.offset)
        setup = self.reducer.setup or Setup(new.frame, new.flat)
        self.reducer.locator, self._strangers = new, (0, 0.0)
        self.reducer.setup = setup._replace(frame=new.frame, flat=new.flat)
        return new

    def _break(self, time: float, *, settle: bool, window: bool = True) -> None:
        """From here on, positions cannot be compared with those before."""
        self._broken = max(self._broken, time)
        self.reducer.drop_step()
        self.reducer.doubtful = False
        if window:
            self.reducer.drop_window()
        if self.jumps:
            self.jumps.reset()
            self._settled = time + SETTLING * settle

    def decide(self, decision: Decision) -> None:
        """Takes a decision that is not older than the data. It applies at once if the data has reached it."""
        self._decisions = sorted([*self._decisions, decision], key=lambda one: one.time)
        self._catch_up(self.timeline.last)

    def _catch_up(self, time: float) -> None:
        reducer = self.reducer
        while self._decisions and self._decisions[0].time <= time:
            decision, setup = self._decisions.pop(0), reducer.setup
            reducer.queue.append(((decision.time, DECISIONS), decision))
            if decision.action is Action.CLOSE:
                continue
            if decision.offset and reducer.locator:
                reducer.locator.add_offset(decision.offset)
            elif setup and decision.action is Action.OFFSET:
                reducer.setup = setup._replace(antenna=setup.antenna + 1)
            elif setup and decision.action is Action.BASE:
                reducer.setup = setup._replace(base=decision.subject)
            self._break(decision.time, settle=decision.action is not Action.REFERENCE, window=reducer.setup != setup)
        self._due = self._decisions[0].time if self._decisions else math.inf

    def tick(self, now: float, wall: float) -> list[Condition]:
        presence, interval = self.presence, self.reducer.epoch if self.static else self.timeline.interval
        found = presence.tick(now, wall, interval)
        self.horizon, self.timeline.wall = presence.horizon(now, wall), wall
        if not presence.silent:
            return found
        if held := self.timeline.give_up_waiting():
            self._take_unexpected(held, found)
            presence.heard(self.timeline.last, self.timeline.interval, now)
        elif self.timeline.last > -math.inf:
            clock = presence.clock(now, wall)
            self.silent_until(clock)
            self.reducer.give_up(max(clock, wall), clock - interval, interval)
        return found

    def silent_until(self, time: float) -> None:
        """Nothing has come up to this data time; after a jump, that can mean a collapse."""
        last = max(self.timeline.last, self._watched)
        if self.jumps and time - last > self.timeline.leap and not self._sleeps(last):
            self.jumps.silent(time)
            self._queue_jumps(self.jumps)

    def _sleeps(self, last: float) -> bool:
        """Whether it fell silent at this time of day on one of the last days too, as one does that saves power."""
        if last not in self._pauses:
            self._pauses.append(last)
        ages = [last - then for then in self._pauses]
        return any(abs(age - days * DAY) <= SETTLING for age in ages for days in (1, 2))

    def end_of_data(self) -> list[Condition]:
        """A recording has ended: take what is held, and let the site stop waiting."""
        found: list[Condition] = []
        self._take_unexpected(self.timeline.give_up_waiting(final=True), found)
        self.presence.awaited = False
        if self.timeline.last > -math.inf:
            self.reducer.finish(self.timeline.interval)
            if self.jumps:
                self.jumps.silent(self.timeline.last + self.presence.limit(self.timeline.interval), recording_ends=True)
                self._queue_jumps(self.jumps)
        return found

    def start_from(self, locator: Locator, setup: Setup, first: float, last: float) -> None:
        """Carries on where stored facts left off."""
        self.reducer.locator, self.reducer.setup, self._support = locator, setup, None
        self.timeline.first, self.timeline.last, self.presence.last = first, last, last

    def rename(self, name: str) -> None:
        self.name = self.presence.station = self.gate.station = name

    def has_judged(self, end: float) -> bool:
        """Whether the window that ends then is closed, and has left the queue."""
        queue = self.reducer.queue
        closed = self.reducer.window_end if self.static else self.reducer.open_start
        return end <= closed and not (queue and queue[0][0][0] <= end)

    def reduce_again(self, start: float, solutions: Iterable[Measurement]) -> Window | None:
        """A closed window once more, from all its solutions in time order. None for one of an earlier set-up."""
        if start < self._broken:
            return None
        points, received, locator = Points(), 0, self.reducer.locator
        for solution in solutions:
            if solution.static == self.static:
                received += 1
                if locator and locator.fits(solution) and not self.gate.fault(solution):
                    points.extend(locator.locate(solution.position))
        return self.reducer.summarise(start, points, received, 0, self.timeline.interval)
