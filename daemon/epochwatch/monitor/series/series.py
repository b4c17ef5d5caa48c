"""One channel's series: its screen, history, noise model, reference and zero, and what they show after each step."""

import math
import statistics
from dataclasses import dataclass

import numpy as np

from epochwatch.config.site import Period
from epochwatch.monitor import tuning
from epochwatch.monitor.model import Estimate, Values
from epochwatch.monitor.series import scales
from epochwatch.monitor.series.change import Change, find_change, persists
from epochwatch.monitor.series.contrasts import CHANGE, MEAN, SLOPE, contrasts
from epochwatch.monitor.series.estimates import Estimates
from epochwatch.monitor.series.failure import Runaway, fit_runaway
from epochwatch.monitor.series.history import BLOCKS, FAN, LEVELS, ROUGHNESS, TIME, History
from epochwatch.monitor.series.noise import SILENT, NoiseModel
from epochwatch.monitor.series.pace import MOVING, Pace, speed_of
from epochwatch.monitor.series.reference import Reference
from epochwatch.monitor.series.screen import Point, Screen
from epochwatch.monitor.series.zero import Zero
from epochwatch.monitor.vectors import median, minus, plus, scaled, share, sigmas
from epochwatch.times import DAY, HOUR

_FIRST_FIT = 6  # samples
# The noise is fitted again when the record has grown by a fifth, and at the latest after so many samples or seconds.
_MOST_SAMPLES, _MOST_SECONDS = 350, 20 * DAY
_ROUNDING = 0.4  # of the printed resolution, as a standard deviation that no averaging removes
_SETTLED = 6  # samples that show where a station stood before a wrong fix
_QUICKENING = 1.3  # times the usual pace, from which a runaway is looked for


@dataclass(slots=True)
class Options:
    """What a site's settings ask of one channel."""

    period: Period
    trend: str
    budget: float  # false alerts a year
    smallest: float  # movement of interest
    wrong_fixes: bool  # a station has them, and a sensor has not


class Series:
    def __init__(self, axes: int, options: Options) -> None:
        self.axes, self.options = axes, options
        self.smallest = options.smallest  # movement that is told
        self.screen, self.pace = Screen(axes), Pace()
        self.reference: Reference | None = None
        self.zero: Zero | None = None
        self.floor = [SILENT] * axes
        self.roughest: Values | None = None  # the most that coherent steps can scatter, where that is known
        self.displaced: Estimate | None = None  # the shortest window that is significant, or else the nearest to it
        self.shown_in = HOUR  # the window in which it was last significant
        self.change: Change | None = None  # the latest that was news, and has not been undone
        self.changed = -math.inf  # when the latest change of any kind was found
        self.quick: Estimate | None = None  # the velocity across any changes, while it is above the usual
        self.runaway: Runaway | None = None
        self.unsettled = False  # a change is near its limit
        self.near: list[list[int]] = [[] for _ in range(LEVELS)]  # each level's contrasts that are near their limits
        self.fits = 0  # counts how often the scales were worked out
        self._gaps: list[float] = []
        self._begin()

    def _begin(self) -> None:
        self.history, self.noise = History(self.axes), NoiseModel(self.axes)
        self.estimates = Estimates(self.history, self.noise, self.axes)
        self.estimates.spacing = statistics.median_low(self._gaps or [tuning.STEP])
        self._cleaned: NoiseModel | None = None
        self._events: list[list[int]] = []  # spans of samples in which the ground did something
        self._displaced: list[Estimate | None] = [None] * LEVELS
        self._quick: list[Estimate | None] = [None] * LEVELS
        self._fit_at, self._fit_by, self._fitted_runaway = _FIRST_FIT, math.inf, 0
        self._position: tuple[int, float, Estimate | None] = (-1, 0.0, None)
        self.pace.forget()

    @property
    def spacing(self) -> float:
        return self.estimates.spacing

    @property
    def moved(self) -> bool:
        return self.displaced is not None and self.displaced.score >= 1

    @property
    def step_variance(self) -> list[float]:
        """Of one step: the noise model's, or until there is one, what the latest steps suggest."""
        if self.noise.known:
            return plus(self.noise.hadamard[0].tolist(), self.floor)
        seen = [1.0] * self.axes  # no scatter is known of the first steps, so any may be right
        if len(bends := self.screen.bends) > 2:
            seen = [4 * statistics.median([bend[axis] ** 2 for bend in bends]) / 0.455 for axis in range(self.axes)]
        elif self.roughest:
            seen = [(value / 5) ** 2 for value in self.roughest]
        return plus(
            [min(a, b * b / 4) for a, b in zip(seen, self.roughest or [math.inf] * 3, strict=False)], self.floor
        )

    @property
    def has_leapt(self) -> bool:
        """Whether the newest sample alone stands apart from calm ones before it."""
        if not self.noise.known:
            return False
        first, second, third = self.history.levels[0][-3:, self.history.values].tolist()
        variance = scaled(self.step_variance, 2.0)
        return sigmas(minus(third, second), variance) > max(MOVING, 2 * sigmas(minus(second, first), variance))

    def print_step(self, resolution: Values) -> None:
        floor = [max((_ROUNDING * value) ** 2, SILENT) for value in resolution]
        if any(not 0.8 < new / old < 1.25 for new, old in zip(floor, self.floor, strict=True)):
            self.floor = floor
            self.fit_soon()
            self.screen.expect(self.step_variance, known=self.noise.known)

    def follow_rate(self, gap: float) -> None:
        """Takes the time since the step before. Noise learnt at one rate says little about a very different one."""
        if gap == self.spacing and len(self._gaps) > 2 and self._gaps[-1] == self._gaps[-2] == gap:
            return
        self._gaps = [*self._gaps[-10:], gap]
        spacing, before = statistics.median_low(self._gaps), self.spacing
        if self.noise.known and min(spacing, before) < tuning.SPARSE and not 1 / 4 < spacing / before < 4:
            self._forget_noise()
        self.estimates.spacing = spacing
        steps = math.ceil(tuning.WRONG_FIX / spacing) if self.options.wrong_fixes else 0
        self.screen.persistence = 2 if spacing >= tuning.SPARSE else max(steps, 3)

    def _forget_noise(self) -> None:
        """The reference keeps the error that the old noise gave it."""
        if self.reference and self.reference.covariance is not None:
            known = self.noise.variance(self.reference.covariance[0, 0] * (self.noise.kinds.times < self.history.count))
            self.reference.slack = plus(known.tolist(), self.reference.slack or [0.0] * self.axes)
        self._begin()

    def _was_garbage(self) -> bool:
        """Whether the latest steps are so much smoother than the earlier ones that those were no measurements."""
        bends = self.screen.bends
        if not (self.noise.known and self.options.wrong_fixes and self.reference) or len(bends) != bends.maxlen:
            return False
        young = not self.reference.done or self.history.count < 2 * self.reference.count
        typical = sorted([sigmas(bend, minus(self.step_variance, self.floor)) for bend in bends])[-len(bends) // 4]
        wild = max(self.noise.hadamard[0, :2]) > max((tuning.ROUGHEST[0] / 2) ** 2, 10 * self.floor[0])
        return young and wild and 0 < typical < 1 / tuning.GARBAGE

    def sift(self, point: Point, verified: float | None) -> list[Point]:
        """Returns the points that have passed the screen. `verified` is the onset of a jump that needs no holding."""
        if not self.noise.known:
            self.screen.expect(self.step_variance, known=self.noise.known)
        passed = self.screen.offer(point)
        if not passed and verified is not None:
            passed = self.screen.trust(verified)
        reference = self.reference
        if passed and verified and reference and not reference.done and verified not in reference.steps:
            reference.moved(verified)
            self.fit_soon()
        if len(passed) > 1 and self.history.count:
            self.estimates.arrived = self.history.count
            if self.options.wrong_fixes and self.spacing < tuning.SPARSE:
                self._take_back(passed)
        return passed

    def _take_back(self, points: list[Point]) -> None:
        """A wrong fix that drifts in through the gate shows only when it snaps back. Then its samples are mended."""
        history, home = self.history, median([point.values for point in points])
        most = min(math.ceil(tuning.DYING_AWAY / self.spacing), BLOCKS // 2)
        blocks = history.blocks(0)[-most - _SETTLED :]
        away = blocks[:, history.values] - home
        sizes = np.sqrt((away**2 / self.step_variance).sum(axis=1))
        at_home = np.flatnonzero(sizes < tuning.EVIDENT)
        count = len(blocks) - 1 - int(at_home[-1]) if len(at_home) else math.inf
        if not 0 < count <= most or len(blocks) < count + _SETTLED or points[0].time - blocks[-1, TIME] > tuning.STAND:
            return
        if np.median(sizes[: -int(count)][-2 * _SETTLED :]) < tuning.EVIDENT:
            count = int(count)
            if self.reference and not self.reference.done:
                self.reference.mend((-away[-count:] / blocks[-count:, ROUGHNESS, None]).sum(axis=0).tolist())
            history.mend(count, home)
            self.estimates.note_stray(np.abs(away[-count:]).max(axis=0).tolist(), count)
            self.screen.dropped = float(blocks[-1, TIME])

    def add(self, point: Point) -> None:
        if self.history.count + 1 >= self._fit_at and self._was_garbage():
            self.reference = self.zero = self.change = self.displaced = None
            self.pace = Pace()
            self._begin()
        time, values, history = point.time, point.values, self.history
        cleaned = minus(values, point.shared) if point.shared else values
        levels = history.add(
            [time, point.roughness, point.unshared, *values, *cleaned, *(point.datum or [0.0] * self.axes)]
        )
        if point.shared and not self._cleaned:
            self._cleaned = NoiseModel(self.axes)
        reference = self.reference
        if reference is None or not reference.done:
            stood = minus(values, point.datum) if point.datum and self.estimates.base_moved else values
            reference = self._learn_reference(time, stood, 1 / point.roughness)
        if history.count >= self._fit_at or time > self._fit_by:
            self._fit(time, reference)
        if self.estimates.scales:
            self._test(min(levels, len(self.estimates.scales)), time, reference)

    def _learn_reference(self, time: float, values: Values, weight: float) -> Reference:
        if self.reference is None:
            # GPS midnight is some seconds before UTC's, and a period that begins there should end on the hour.
            start = (time + 60) // tuning.STEP * tuning.STEP
            period, trend = self.options.period, self.options.trend
            interim = trend == "none" and start < (period.start or 0.0)  # it serves until the dated period begins
            self.reference = Reference(start, min(period.length, 3 * DAY) if interim else period.length, trend)
        reference = self.reference
        reference.spacing = self.spacing
        self.zero = self.zero or Zero(values, time, time)
        self.zero.add(time, values)
        if reference.trend != "none" or not (reference.count and reference.steps and self._is_away(values, reference)):
            reference.add(time, values, weight)
        if reference.is_due(time + self.spacing, self.spacing):
            reference.done = True
            self.fit_soon()
            self._fit_reference(reference)
        elif reference.count < _FIRST_FIT:
            reference.fit()
            self.fit_soon()
        return reference

    def _is_away(self, values: Values, reference: Reference) -> bool:
        away = sigmas(minus(values, reference.coefficients[0]), self.step_variance) if reference.coefficients else 0.0
        return self.moved or self.change is not None or away > tuning.GATE

    def _fit_reference(self, reference: Reference) -> None:
        reference.fit()
        if len(reference.coefficients) == 2 and reference.length < 30 * DAY and reference.covariance is not None:
            # A trend that is mere noise would soon carry the reference anywhere.
            error = plus(self.noise.variance(reference.covariance[1, 1]).tolist(), self.floor)
            if not self.noise.known or sigmas(reference.coefficients[1], error) < MOVING:
                reference.trend = "none"
                reference.fit()
        if (zero := self.zero) and zero.open and not reference.carried:
            usual = self.pace.usual
            at_zero = reference.expected(zero.time)
            if len(reference.coefficients) == 1 and usual and sigmas(usual.values, usual.variance) >= MOVING:
                at_zero = minus(at_zero, scaled(usual.values, (reference.end - zero.time) / 2))
            zero.refine(at_zero, reference.count, reference.end, scaled(self.step_variance, 2.0))
            zero.open = not reference.done

    def _fit(self, time: float, reference: Reference) -> None:
        history, spacing, count = self.history, self.spacing, self.history.count
        for noise, columns in ((self.noise, history.values), (self._cleaned, history.cleaned)):
            if noise:
                expected = noise.hadamard + self.floor if noise.known else None
                noise.octaves.learn(history, columns, expected, self._events)
                noise.fit(spacing)
        # Stations that were started together must not all do this work in the same second.
        stagger = int(abs(history.levels[0][-1, history.values.start]) * 1e6) % 32 if count > 1000 else 0
        samples = max(3, min(count // 5, _MOST_SAMPLES - stagger, int(_MOST_SECONDS / spacing)))
        self._fit_at = count + (samples if reference.done else max(2, min(samples, reference.count // 3)))
        self._fit_by = time + 2 * samples * spacing
        if not reference.done:
            self._fit_reference(reference)
        if not self.noise.known or not self.zero:
            return
        self.screen.expect(self.step_variance, known=self.noise.known)
        self.pace.learn(self.estimates, time)
        self.estimates.persistence = self.screen.persistence
        self.estimates.patience = math.ceil(tuning.DYING_AWAY / spacing) if self.noise.is_heavy else 0
        if spacing >= tuning.SPARSE:  # campaigns are irregular, and their noise was learnt at their mean spacing
            spacing = max(spacing, (time - float(history.blocks(0)[0, TIME])) / history.filled(0))
        at = scales.Setting(
            len(history.levels),
            time + samples * spacing / 2,
            spacing,
            self.screen.persistence,
            count * spacing,
            self.options.budget,
            self.floor,
            (self.zero.count, self.zero.end),
        )
        cleaned = self._cleaned if self._cleaned and self._cleaned.known else None
        usual = self.pace.usual.values if self.pace.usual else None
        self.estimates.prepare(scales.work_out(self.noise, cleaned, reference, at), reference, usual)
        self.fits += 1

    def begin_reference(self, reference: Reference, position: Values | None) -> None:
        """Takes a reference that is known already, or one to learn, which starts from a position if there is one."""
        self.reference, self.displaced, self._position = reference, None, (-1, 0.0, None)
        self._displaced = [None] * LEVELS
        if position and not reference.count:
            reference.add(reference.start, position, 1.0)
            reference.fit()
        self.fit_soon()

    def fit_soon(self) -> None:
        self._fit_at = min(self._fit_at, max(self.history.count, _FIRST_FIT))

    def cut(self, sample: int, *, sudden: bool = True) -> None:
        """No window may reach back before this sample."""
        self.estimates.since, self._displaced = sample, [None] * LEVELS
        if sudden:
            self.estimates.paced_since = sample
            self.pace.forget()

    def exclude(self, first: int) -> None:
        """The samples from this one until now teach no noise."""
        if self._events and first <= self._events[-1][1]:
            self._events[-1][1] = self.history.count
        else:
            self._events = [*self._events[-15:], [first, self.history.count]]

    def _test(self, levels: int, time: float, reference: Reference) -> None:
        estimates, pace = self.estimates, self.pace
        expected = reference.expected(time) if len(reference.coefficients) > 1 else None
        self.near[:levels] = near = [estimates.look(level, expected) for level in range(levels)]
        self.unsettled = False
        if not (any(near) or self.displaced or pace.since is not None or pace.slower or any(self._quick)):
            pace.forget(levels)
            return
        for level, rows in enumerate(near):
            self._test_change(level, [row for row in rows if row in contrasts(level).of[CHANGE]], time, reference)
        bent = self.change is not None and not self.change.sudden and time - self.changed < self.change.shift.span
        for level, rows in enumerate(near):
            of = contrasts(level).of
            self._test_displacement(level, [row for row in rows if row in of[MEAN]], reference)
            slopes = [row for row in rows if row in of[SLOPE] and estimates.usable(level, row, 0)]
            pace.note(estimates, level, slopes, self.smallest, tuning.SUSPECT if bent else 1.0)
            self._quick[level] = self._quickening(level, slopes) if slopes else None
        pace.settle(estimates, self.change.onset if bent and self.change else None)
        if pace.faster:
            self.exclude(self.history.count - round(pace.faster.span / self.spacing))
        self._settle_displacement(reference)
        self._test_runaway()

    def _test_change(self, level: int, rows: list[int], time: float, reference: Reference) -> None:
        estimates, usual = self.estimates, self.pace.usual
        for row in rows:
            if not estimates.usable(level, row, estimates.since):
                continue
            score, change = find_change(estimates, level, row, usual.values if usual else None, self.smallest)
            self.unsettled |= score >= tuning.SUSPECT
            if not change:
                continue
            undone = self._undoes(change, reference)
            self.changed = change.found = time
            self.cut(change.sample, sudden=change.sudden or not change.news)
            if change.news:
                self.exclude(change.sample - 2 * FAN**level)
                self.change = None if undone else change
                if not reference.done and not undone:
                    reference.moved(change.onset)
                    self.fit_soon()
            return

    def _undoes(self, change: Change, reference: Reference) -> bool:
        """Whether it brings the channel back to where it was before the last one, or to its reference."""
        after = plus(change.before, change.shift.values)
        homes = [reference.expected(change.shift.time), *([self.change.before] if self.change else [])]
        variance = change.shift.variance
        size = sigmas(change.shift.values, variance)
        return any(sigmas(minus(after, home), variance) < max(0.3 * size, tuning.EVIDENT) for home in homes)

    def _test_displacement(self, level: int, rows: list[int], reference: Reference) -> None:
        estimates, best = self.estimates, None
        for row in rows:
            if not estimates.usable(level, row, estimates.since):
                break
            found = estimates.displacement(level, row, reference)
            if math.hypot(*found.values[estimates.parts[found.part]]) < self.smallest:
                continue
            new = found.score >= 1 and not self.moved
            if new and not persists(estimates, reference.expected(found.time), [0.0] * self.axes, found, level):
                found.score = tuning.SUSPECT
            best = found if not best or found.score > best.score else best
            if found.score >= 1:
                break
        self._displaced[level] = best

    def _settle_displacement(self, reference: Reference) -> None:
        """The shortest significant window counts, unless the channel has clearly come back since."""
        was_moved, self.displaced = self.moved, None
        for level, found in enumerate(self._displaced):
            if found and found.score >= tuning.SUSPECT and level and (now := self.position(HOUR)):
                axes = self.estimates.parts[found.part]
                shift = minus(now.values, reference.expected(now.time))[axes]
                missing = 0.5 - share(shift, found.values[axes], now.variance[axes])
                if missing * sigmas(found.values[axes], now.variance[axes]) > 2:
                    continue
            if found and found.score >= tuning.SUSPECT and (not self.displaced or found.score > self.displaced.score):
                self.displaced = found
                if found.score >= 1:
                    break
        if self.moved and self.displaced:
            self.shown_in = self.displaced.span
        if self.moved and self.displaced and not (was_moved or reference.done or self.change or reference.carried):
            reference.moved(self.displaced.time - self.displaced.span / 2)

    def _quickening(self, level: int, rows: list[int]) -> Estimate | None:
        usual = self.pace.usual
        for row in rows if usual else ():
            found = self.estimates.velocity(level, row, usual)
            normal = speed_of(usual.values, found.part) if usual else 0.0
            least = max(_QUICKENING * normal, tuning.SLOWEST, self.smallest / found.span)
            if found.score >= 1 and speed_of(found.values, found.part) > least:
                return found
        return None

    def _test_runaway(self) -> None:
        level = next((level for level, found in enumerate(self._quick) if found), None)
        if level is None or (found := self._quick[level]) is None:
            self.runaway = self.quick = None
            return
        self.quick = found
        if self.history.count - self._fitted_runaway >= found.span / self.spacing / 8:
            self._fitted_runaway = self.history.count
            self.runaway = fit_runaway(self.estimates, level, found.values, self.floor)

    def position(self, window: float) -> Estimate | None:
        """Where the channel stands at its latest sample, from a window no longer than this."""
        if self._position[:2] != (self.history.count, window):
            self._position = self.history.count, window, self._locate(window)
        return self._position[2]

    def _locate(self, window: float) -> Estimate | None:
        if not (self.zero and self.history.count):
            return None
        if not self.estimates.scales:
            newest = self.history.blocks(0)[-self.screen.persistence :]
            middle = np.median(newest[:, self.history.values], axis=0).tolist()
            return Estimate(middle, scaled(self.step_variance, 2.0), float(newest[-1, TIME]), self.spacing)
        return self.estimates.position(window, self.zero.position, self.pace.velocity)
