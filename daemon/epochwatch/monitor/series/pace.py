"""How fast a channel moves, against how fast it usually does."""

import math

import numpy as np

from epochwatch.monitor import tuning
from epochwatch.monitor.model import Activity, Array, Estimate, Values
from epochwatch.monitor.series.change import is_a_step
from epochwatch.monitor.series.contrasts import SLOPE, contrasts
from epochwatch.monitor.series.estimates import Estimates
from epochwatch.monitor.series.history import FAN, LEVELS, TIME
from epochwatch.monitor.vectors import cosine, minus, plus, share, sigmas
from epochwatch.times import DAY, HOUR, YEAR

_FEWEST = 16  # blocks, for a usual pace
_LONGEST = 4 * YEAR  # that it is learnt over
_SEASON = 30 * DAY  # on either side of today's date in earlier years
_SEASONAL = 1.2  # times the pace of the whole year
MOVING = 4.0  # standard deviations, from which a velocity is more than noise
_CLEAR = 8.0
_USUAL = 1.8  # times the usual pace, below which a faster one is over
_OVER = 0.25  # of the last faster pace; ground that is usually at rest must be shown to be slower than this
_SHORTEST, _LONG_ENOUGH = 6 * HOUR, 3 * DAY  # windows of the velocity that is published


def speed_of(values: Values, part: int = 0) -> float:
    """Horizontal, unless it is the vertical that is in question."""
    return math.hypot(*(values if part else values[:2]))


def _median(rows: Array) -> Array:
    ordered = np.sort(rows, axis=0)
    return np.asarray((ordered[(len(rows) - 1) // 2] + ordered[len(rows) // 2]) / 2)


class Pace:
    def __init__(self) -> None:
        self.usual: Estimate | None = None
        self.faster: Estimate | None = None  # the velocity, while it is significantly and clearly above the usual
        self.slower: Estimate | None = None
        self.easing = False  # it is faster than usual, but already slowing
        self.since: float | None = None  # when the faster pace began
        self.highest = 0.0  # the fastest pace that has passed without a failure
        self.peak = 0.0
        self._last_faster: Estimate | None = None
        self._shown = 0  # the samples that last showed whether it is over
        self._unusual: list[Estimate | None] = [None] * LEVELS
        self._present: tuple[int, Estimate | None] = (-1, None)

    @property
    def velocity(self) -> Estimate | None:
        """The best that is known without more work, if it is more than noise."""
        known = self.faster or self.slower or (self.usual if self.since is None else None)
        return known if known and sigmas(known.values, known.variance) >= MOVING else None

    @property
    def usual_speed(self) -> float:
        return math.hypot(*self.usual.values) if self.usual else 0.0

    @property
    def creep(self) -> Values | None:
        return known.values if (known := self.velocity) else None

    def learn(self, estimates: Estimates, time: float) -> None:
        """The median of the velocities between blocks, at the shortest lag that shows them, so surges do not count."""
        history = estimates.history
        if self.since is not None and time - self.since < max(tuning.NEW_NORMAL, 30 * estimates.spacing):
            return
        levels = [n for n in range(len(history.levels)) if history.filled(n) >= _FEWEST]
        if not levels:
            return
        level = max((n for n in levels if 64 * FAN**n * estimates.spacing <= _LONGEST), default=0)
        blocks = history.blocks(level)
        times = blocks[:, TIME, None]
        values = blocks[:, history.values] - blocks[:, history.datum] * estimates.base_moved
        for lag in (1, 3, len(blocks) // 4):
            rates = (values[lag:] - values[:-lag]) / (times[lag:] - times[:-lag])
            shares = estimates.noise.kinds.difference_variance(FAN**level, FAN**level, (lag - 1) * FAN**level)
            noise = estimates.noise.variance(shares) / float((times[-1, 0] - times[0, 0]) * lag / len(blocks)) ** 2
            velocity = _median(rates)
            if (velocity**2 / noise).sum() > MOVING**2:
                break
        variance = (noise * 2 * lag / len(blocks)).tolist()
        self.usual = Estimate(velocity.tolist(), variance, time, float(times[-1, 0] - times[0, 0]))
        if times[0, 0] < time - 2 * YEAR:
            self._follow_season(times[:, 0], values, self.usual)

    def _follow_season(self, times: Array, values: Array, usual: Estimate) -> None:
        """Where this season was fast in both years before, the slower of the two is what is usual now."""
        years = []
        for then in (usual.time - YEAR, usual.time - 2 * YEAR):
            places = np.array([np.interp(then + _SEASON * np.arange(-2, 3), times, axis) for axis in values.T]).T
            years.append(max(((places[2:] - places[:-2]) / (2 * _SEASON)).tolist(), key=speed_of))
        seasonal = min(years, key=speed_of)
        if speed_of(seasonal) > max(_SEASONAL * speed_of(usual.values), tuning.SLOWEST) and cosine(*years) > 0.5:
            usual.values = seasonal

    def forget(self, levels: int = LEVELS) -> None:
        """The windows of so many levels show nothing unusual, or reach across a step."""
        self._unusual[:levels] = [None] * levels

    def note(self, estimates: Estimates, level: int, rows: list[int], smallest: float, least: float) -> None:
        """Takes a level's slopes that may be unusual, and keeps the shortest that is. `least` is the score needed."""
        self._unusual[level] = None
        for row in rows if (usual := self.usual) else ():
            if not estimates.usable(level, row, estimates.paced_since):
                break
            found = estimates.velocity(level, row, usual)
            brief = found.span < 2 * estimates.spell * estimates.spacing and found.score < tuning.BEYOND_WEATHER
            if (
                found.score >= least
                and not brief
                and usual
                and math.dist(found.values, usual.values) * found.span >= smallest
            ):
                blocks = estimates.history.levels[level][-contrasts(level).rows[row].window :]
                if not is_a_step(blocks, found, usual.values, estimates):
                    self._unusual[level] = found
                    break

    def settle(self, estimates: Estimates, onset: float | None) -> None:
        """After all levels have been noted. `onset` is that of a recent change."""
        self.faster = self.slower = None
        found, usual = next(filter(None, self._unusual), None), self.usual
        if found and usual:
            now = self._latest(estimates, found, usual)
            speed, normal = speed_of(now.values, found.part), speed_of(usual.values, found.part)
            shown = sigmas(minus(now.values, usual.values), plus(now.variance, usual.variance)) >= tuning.EVIDENT
            now.part, now.score = found.part, found.score
            if shown and speed >= max(tuning.FASTER * normal, normal + tuning.SLOWEST):
                self.faster, self.easing = now, speed < 0.7 * speed_of(found.values, found.part)
                self.peak, self._last_faster = max(self.peak, speed), now
                if self.since is None:
                    self.since = min(found.time - found.span / 2, onset or math.inf)
            elif shown and tuning.FASTER * speed <= normal:
                self.slower = now
        if self.since is not None and not self.faster and self.is_usual(estimates):
            self.since, self.highest, self.peak = None, max(self.highest, self.peak), 0.0
            estimates.paced_since = max(estimates.paced_since, estimates.history.count - self._shown)
            self.forget()

    def _latest(self, estimates: Estimates, found: Estimate, usual: Estimate) -> Estimate:
        """The shortest window that could not miss the unusual velocity: the ground may have slowed since."""
        excess = minus(found.values, usual.values)
        for level, row in estimates.rows(SLOPE, estimates.paced_since):
            samples = contrasts(level).samples[row]
            if samples * estimates.spacing >= found.span * 0.99:
                break
            seconds = FAN**level * estimates.spacing
            if sigmas(excess, estimates.scales[level].variance[row].tolist()) * seconds >= MOVING:
                shorter = estimates.velocity(level, row, usual)
                shown = share(minus(shorter.values, usual.values), excess, shorter.variance)
                if (1 - shown) * sigmas(excess, shorter.variance) > tuning.EVIDENT:
                    return shorter
        return found

    def present(self, estimates: Estimates) -> Estimate | None:
        """The velocity over the shortest window that shows it clearly; failing that, over a few days."""
        if self.faster:
            return self.faster
        if self._present[0] != estimates.history.count:
            self._present = estimates.history.count, self._clearest(estimates)
        return self._present[1]

    def _clearest(self, estimates: Estimates) -> Estimate | None:
        known = self._last_faster if self.since is not None else self.slower or self.usual
        last = None
        for last in estimates.rows(SLOPE, estimates.paced_since):
            level, row = last
            seconds, samples = FAN**level * estimates.spacing, contrasts(level).samples[row]
            if samples * estimates.spacing >= _LONG_ENOUGH and samples >= 8:
                break
            eligible = samples * estimates.spacing >= _SHORTEST or self.since is not None
            if (
                eligible
                and known
                and sigmas(known.values, estimates.scales[level].variance[row].tolist()) * seconds >= _CLEAR
            ):
                break
        return estimates.velocity(*last, self.usual) if last else None

    def is_usual(self, estimates: Estimates) -> bool:
        """Whether the data show that a faster pace is over, and not merely fail to show it."""
        usual, last = self.usual, self._last_faster
        if not (usual and last):
            return True
        normal = speed_of(usual.values, last.part)
        bound = max(_USUAL * normal, _OVER * speed_of(last.values, last.part), tuning.SLOWEST)
        for level, row in estimates.rows(SLOPE, estimates.paced_since):
            error = math.sqrt(estimates.scales[level].variance[row, 2 * last.part]) / (FAN**level * estimates.spacing)
            if 2 * error < bound - normal:
                now, self._shown = estimates.velocity(level, row, usual), int(contrasts(level).samples[row])
                return bool(speed_of(now.values, last.part) + error < bound)
        return False

    def activity(self, estimates: Estimates) -> Activity:
        now, usual = self.present(estimates), self.usual
        if self.faster or self.slower:
            return Activity.FASTER if self.faster else Activity.SLOWER
        if not (now and usual):
            return Activity.UNKNOWN
        if self.since is not None:
            excess = speed_of(now.values) - tuning.FASTER * speed_of(usual.values)
            return Activity.FASTER if excess > 2 * math.sqrt(max(now.variance[:2])) else Activity.UNKNOWN
        moving = max(sigmas(one.values, one.variance) for one in (now, usual)) >= MOVING
        return Activity.STEADY if moving else Activity.AT_REST
