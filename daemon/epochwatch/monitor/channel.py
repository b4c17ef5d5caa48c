"""A station, or a sensor that measures deformation: what is done to its steps before and about its series."""

import math
from dataclasses import dataclass, field

from epochwatch.config.limits import Trigger
from epochwatch.config.site import Period
from epochwatch.monitor import tuning
from epochwatch.monitor.jumps.detector import Jump
from epochwatch.monitor.model import Estimate, Json, Role, Step, Values
from epochwatch.monitor.series.cycle import SATELLITE_REPEAT, DailyCycle
from epochwatch.monitor.series.pace import MOVING
from epochwatch.monitor.series.reference import Reference
from epochwatch.monitor.series.screen import Point
from epochwatch.monitor.series.series import Options, Series
from epochwatch.monitor.series.setups import Break, Setups
from epochwatch.monitor.series.thermal import Swing, Thermal
from epochwatch.monitor.series.zero import Zero
from epochwatch.monitor.vectors import minus, plus, scaled, sigmas
from epochwatch.times import DAY, HOUR, MINUTE

# The noise is known by then, so a later reference needs only the position: this long, or this many steps.
_RELEARN, _RELEARN_STEPS = 3 * DAY, 20
_GIVE_IN = 2 * DAY  # a channel that is never smoother than garbage is taken as it is after this long


@dataclass
class Channel:
    name: str
    role: Role
    axes: int
    options: Options
    triggers: list[Trigger] = field(default_factory=list)
    unit: str = "m"
    restarts: bool = False  # its logger may set it back to zero
    first_swing: float = 0.0  # a sensor's, until its first day has shown the real one
    first_zero: Zero | None = None  # that the total displacement counts from
    watched: float = math.inf  # since when it has had a reference that is fully learnt
    announced: Reference | None = None  # the latest that was logged as learnt
    limit_fields: Json = field(default_factory=dict)
    jump: Jump | None = None  # that is verified, and that the series has not caught up with
    step: Step | None = None  # the latest
    passed: float = -math.inf  # when a step last passed the screen
    refused: int = 0  # steps since then
    breaks: list[Break] = field(default_factory=list)  # for the pipeline to tell of
    restarted: float | None = None  # the same for the value at which its logger set it back

    def __post_init__(self) -> None:
        self.series, self.setups = Series(self.axes, self.options), Setups(self.axes)
        self.cycle = DailyCycle(self.axes, SATELLITE_REPEAT if self.axes > 1 else DAY)
        self._thermal, self._swing = Thermal(), Swing()
        self.dated = self.options.period.start is not None  # the settings' own period has yet to begin
        self._changed = -math.inf

    def configure(self, role: Role, options: Options, triggers: list[Trigger]) -> None:
        if options != self.options:
            self.series.fit_soon()
        self.role, self.triggers = role, triggers
        self.options = self.series.options = options
        self._set_smallest()

    def _set_smallest(self) -> None:
        """A sensor is far finer than its mounting is still. Unless the settings say, its own record sets the scale."""
        series = self.series
        series.smallest = self.options.smallest
        if self.axes == 1 and not series.smallest:
            swing = self.first_swing if self._swing.usual is None else self._swing.usual
            step, last = self.step, series.screen.last
            travelled = abs(last.values[0] - series.zero.position[0]) if last and series.zero else 0.0
            printed = step.resolution[0] if step else 0.0
            series.smallest = max(tuning.SWINGS * swing, tuning.DIGITS * printed, tuning.SLACK * travelled)

    @property
    def flat(self) -> bool:
        return self.step is not None and self.step.setup.flat and self.axes > 1

    def prepare(self, step: Step) -> Point | None:
        """The step in the continuous series, less its daily cycle; None if it is of no use."""
        series, before = self.series, self.step
        self.step = step
        if before is None or step.resolution != before.resolution or step.roughness != before.roughness:
            series.print_step((step.resolution[0], *step.resolution)[: self.axes])
            self.passed = step.time if before is None else self.passed
        if before:
            series.follow_rate(step.end - before.end)
        if not series.noise.known:
            dense = self.axes > 1 and series.spacing < tuning.SPARSE and step.time - self.passed < _GIVE_IN
            flat, tall = scaled(tuning.ROUGHEST, step.roughness)
            series.roughest = (flat, flat, tall) if dense else None
        if step.setup != self.setups.current and not self._bridge(step):
            return None
        if self.dated and step.time + MINUTE >= (self.options.period.start or 0.0):
            self._begin_dated_period()
        if step.frozen is not None:
            return None
        east, north, up = step.values
        values = minus((east, north, up if up == up else self.setups.offset[-1]), self.setups.offset)
        if series.spacing <= HOUR:
            values = minus(values, self.cycle.at(step.time))
        if step.readings:
            values[0] -= self._thermal.effect(step.time, east, step.readings[-1][2])
        return Point(step.time, values, step.doubtful)

    def screen(self, point: Point) -> list[Point]:
        """The points that may enter the series now."""
        last = self.series.screen.last
        passed = self.series.sift(point, self.jump.onset if self.jump else None)
        self.refused = 0 if passed else self.refused + 1
        if self.restarts and last and len(passed) > 1:
            self._follow_restart(last, passed)
        return passed

    def take(self, points: list[Point]) -> None:
        series = self.series
        for point in points:
            series.add(point)
            if series.changed != self._changed:
                self._changed = series.changed
                self.cycle.skip_day()
                self._thermal.skip()
            if series.spacing <= HOUR:
                own = minus(point.values, point.datum) if point.datum and series.estimates.base_moved else point.values
                self.cycle.learn(point.time, own, 1 / point.roughness, series.pace.velocity)
            self.passed = point.time
        if points and self.step and self.axes == 1:
            self._swing.add(self.step.time, self.step.values[0] - self.setups.offset[0])
            self._set_smallest()
        if not self.first_zero or (self.first_zero.open and self.first_zero is not series.zero):
            self.first_zero = series.zero
        if self.jump and self.passed >= self.jump.time:
            self.jump = None

    def position(self, window: float) -> Estimate | None:
        """Where it stands now. A verified jump counts at once."""
        if jump := self.jump:
            place = minus([a + b if a == a else 0.0 for a, b in zip(jump.origin, jump.shift, strict=True)], self.offset)
            return Estimate(place, [jump.sigma**2, jump.sigma**2, 6 * jump.sigma**2], jump.time, 0.0)
        return self.series.position(window)

    @property
    def offset(self) -> Values:
        return [*self.setups.offset[:2], 0.0] if self.flat else self.setups.offset

    def _follow_restart(self, last: Point, passed: list[Point]) -> None:
        """A reading that falls to zero at once, and stays, has been set back by its logger."""
        assert self.step
        noise = math.sqrt(self.series.step_variance[0])
        fall = last.values[0] - passed[0].values[0]
        reading = self.step.values[0] - passed[-1].values[0] + passed[0].values[0]
        if abs(reading) < max(tuning.EVIDENT * noise, 0.02 * abs(fall)) and abs(fall) > 2 * abs(reading):
            self.setups.offset, self.restarted = [self.setups.offset[0] - fall], reading + fall
            for point in passed:
                point.values[0] += fall
            self.series.cut(self.series.history.count)

    def _bridge(self, step: Step) -> bool:
        """Whether the step of a new set-up is known by now."""
        series, setups = self.series, self.setups
        if setups.fits(step) or not ((old := series.reference) and (before := self.position(HOUR))):
            setups.current = step.setup
            return True
        if creep := series.pace.creep:
            midway = (setups.gathered[0].time + step.time) / 2 if setups.gathered else step.time
            before = Estimate(plus(before.values, scaled(creep, midway - before.time)), before.variance, 0, 0)
        needed = max(3, round(tuning.STAND / series.spacing))
        if not (found := setups.bridge(step, needed, before.values, old)):
            return False
        self.breaks.append(found)
        self.jump = None
        series.screen.restart()
        series.cut(series.history.count)
        series.exclude(series.history.count - 1)
        self.cycle.skip_day()
        # The measured step is good to a few millimetres only, so the position is learnt anew; what had moved still has.
        away = minus(found.position, old.expected(step.time))
        carried = away if series.moved or sigmas(away, before.variance) > MOVING else [0.0] * self.axes
        series.begin_reference(
            found.reference or Reference(step.time, self._relearn(), "none", carried), found.position
        )
        if not found.reference and series.reference and len(old.coefficients) > 1:
            series.reference.inherit(old, step.time)
        return True

    def _relearn(self) -> float:
        return min(self.options.period.length, max(_RELEARN, _RELEARN_STEPS * self.series.spacing))

    def _begin_dated_period(self) -> None:
        period, self.dated = self.options.period, False
        self.first_zero = None
        self.new_reference(period.start or 0.0, period)

    def new_reference(self, time: float, period: Period | None) -> float:
        """Sets the zero to where the channel stands, and begins a reference there. Returns how long that takes."""
        series, trend = self.series, self.options.trend
        length = period.length if period else self._relearn() if trend == "none" else self.options.period.length
        here = self.position(HOUR) if self.jump or not (series.screen.held or self.setups.gathered) else None
        if here and time - here.time > max(tuning.STAND, 3 * series.spacing):
            here = None  # it may have moved unseen, so the zero is taken from what follows
        if series.zero:
            series.zero.open = False
        series.zero = Zero(here.values, here.time, here.time) if here else None
        if series.zero:
            series.zero.settle()
        self.jump, series.change = None, None
        self.setups.forget()
        series.screen.restart()
        series.cut(series.history.count)
        series.begin_reference(Reference(time, length, trend), here.values if here else None)
        return length
