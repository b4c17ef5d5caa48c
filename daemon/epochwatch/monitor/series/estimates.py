"""Reads a channel's history: its position, displacement, change and velocity on each time scale."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from epochwatch.monitor import tuning
from epochwatch.monitor.model import Array, Estimate, Values
from epochwatch.monitor.series.contrasts import MEAN, SLOPE, contrasts
from epochwatch.monitor.series.history import BLOCKS, FAN, LEVELS, ROUGHNESS, TIME, UNSHARED, VALUES, History
from epochwatch.monitor.series.noise import NoiseModel
from epochwatch.monitor.series.reference import Reference
from epochwatch.monitor.series.scales import Scale
from epochwatch.monitor.vectors import PARTS, dot, minus, plus, scaled, share, sigmas
from epochwatch.times import DAY

_AGREE = 2.5  # standard deviations within which a longer window must agree with the shorter ones
_STRAYS, _STRAY_MEMORY = 8, 14 * DAY
_IN_DATUM = 1.5  # times the variance, once the reference stations' noise has been added


@cache
def _gather(axes: int) -> Array:
    """Sums the columns of a block to the parts that are tested, as they are and with the shared noise taken out."""
    gather = np.zeros((VALUES + 3 * axes, 4))
    for column in range(2 * axes):
        gather[VALUES + column, 2 * (column // axes) + (column % axes == 2)] = 1
    return gather


class Estimates:
    def __init__(self, history: History, noise: NoiseModel, axes: int) -> None:
        self.history, self.noise = history, noise
        self.scales: list[Scale] = []
        self.spacing = tuning.STEP
        self.persistence = self.patience = 4  # samples for which a shift must stand, and one that is shrinking
        self._strays: list[tuple[int, Values, int]] = []  # wrong fixes that drifted in: sample, reach and samples
        self.since = self.paced_since = 0  # the first sample after the latest change, and after the latest step
        self.arrived = 0  # the first sample at the place that the screen last had to wait for
        self.base_moved = False  # the reference stations' common shift is known to be the base's
        self.sound = False  # two or more of them agree on it
        self.parts = PARTS[: 1 + (axes > 1)]
        self._sums: list[Array] = []
        self._hadamard: dict[int, list[float]] = {}
        self._at_rest: list[Array] = []  # what each level's contrasts would be without news

    def prepare(self, scales: list[Scale], reference: Reference, usual: Values | None) -> None:
        history = self.history
        self.scales, self._at_rest, self._hadamard = scales, [], {}
        self._sums = [contrasts(level).weights @ history.levels[level] for level in range(len(scales))]
        for level, sums in enumerate(self._sums):
            rest, of = np.zeros_like(sums), contrasts(level).of
            for columns in (history.values, history.cleaned):
                rest[: of[MEAN].stop, columns] = reference.expected(history.levels[0][-1, TIME])
                rest[of[SLOPE].start :, columns] = scaled(usual, self.spacing * FAN**level) if usual else 0.0
            self._at_rest.append(rest)

    def look(self, level: int, expected: Values | None) -> list[int]:
        """After a level has a new block: the contrasts that may be near their limits. Nearly always there are none."""
        history = self.history
        sums = self._sums[level] = contrasts(level).weights.dot(history.levels[level])
        rest = self._at_rest[level]
        if expected:
            rest[: contrasts(level).of[MEAN].stop, history.values.start : history.cleaned.stop] = [*expected] * 2
        away = sums - rest
        if self.base_moved:
            away[:, history.values.start : history.cleaned.stop] -= np.tile(sums[:, history.datum], 2)
        away *= away
        away *= self.scales[level].precision
        scores = away.dot(_gather(history.values.stop - VALUES))
        if scores.item(scores.argmax()) < tuning.SUSPECT**2:
            return []
        near: list[int] = np.flatnonzero(scores.max(axis=1) >= tuning.SUSPECT**2).tolist()
        return near

    def note_stray(self, reach: Values, samples: int) -> None:
        self._strays = [*self._strays[1 - _STRAYS :], (self.history.count, reach, samples)]

    def outlast(self, shift: Estimate) -> int:
        """The samples for which a shift must stand: longer than this channel's wrong fixes of about its size have."""
        recent, axes = self.history.count - _STRAY_MEMORY / self.spacing, self.parts[shift.part]
        size = math.hypot(*shift.values[axes])
        lengths = [n for at, reach, n in self._strays if at > recent and size < 1.5 * math.hypot(*reach[axes])]
        spell = max(self.spell, self.patience // 2) * (shift.score < tuning.BEYOND_WEATHER)
        return max(self.persistence, spell, math.ceil(1.5 * max(lengths, default=0)))

    @property
    def spell(self) -> int:
        """The daily solutions that one spell of weather can displace alike."""
        return round(tuning.WEATHER / max(self.spacing, DAY)) if self.spacing >= tuning.SPARSE else 0

    def usable(self, level: int, row: int, since: int) -> bool:
        return contrasts(level).rows[row].reach <= self.history.filled(level, since)

    def displacement(self, level: int, row: int, reference: Reference, *, raw: bool = False) -> Estimate:
        sums = self._sums[level][row].tolist()
        return self.judge(level, row, sums, reference.expected(sums[TIME]), raw=raw)

    def velocity(self, level: int, row: int, usual: Estimate | None) -> Estimate:
        """Its score is that of the difference from the usual velocity."""
        sums = self._sums[level][row].tolist()
        seconds, window = sums[TIME], contrasts(level).rows[row].window
        expected = scaled(usual.values, seconds) if usual else [0.0] * len(sums)
        extra = self.across_gap(level, row, 1 / window**2)
        doubt = scaled(usual.variance, seconds**2) if usual else None
        found = self.judge(level, row, sums, expected, extra, doubt)
        found.values = scaled(plus(found.values, expected), 1 / seconds)
        found.variance, found.span = scaled(found.variance, 1 / seconds**2), seconds * window
        found.time = float(self.history.levels[level][-window:, TIME].sum()) / window
        return found

    def across_gap(self, level: int, row: int, factor: float = 1.0) -> Values | None:
        """The variance that slow noise adds to a contrast which has an unusual gap within reach."""
        contrast, size = contrasts(level).rows[row], FAN**level
        blocks = self.history.levels[level]
        missed = (blocks[-1, TIME] - blocks[-contrast.reach, TIME]) / self.spacing - (contrast.reach - 1) * size
        if missed < contrast.window * size:
            return None
        slow = contrast.window * size < self.noise.kinds.times
        added: list[float] = self.noise.variance(
            2 * factor * slow * (1 - self.noise.kinds.correlation(missed).real)
        ).tolist()
        return added

    def judge(
        self,
        level: int,
        row: int,
        sums: Values,
        expected: Values,
        extra: Values | None = None,
        doubt: Values | None = None,
        *,
        raw: bool = False,
    ) -> Estimate:
        """Tests a contrast against what is expected of it. `doubt` is the variance of that expectation.

        It is tested as it is, so that neighbours which slide together cannot cancel each other, and again without the
        noise that they share. The second counts only if the station itself shows half of it, so that a sliding
        neighbour cannot move a station at rest.
        """
        history, scale, table = self.history, self.scales[level], contrasts(level)
        rough, unshared = (table.roughness[row] @ history.levels[level][:, ROUGHNESS : UNSHARED + 1]).tolist()
        whole, limits = scale.variance[row].tolist(), scale.limit[row].tolist()
        tries = [(minus(sums[history.values], expected), whole, limits)]
        if unshared < 1 and not raw:
            less = [a + unshared * (b - a) for a, b in zip(scale.cleaned[row].tolist(), whole, strict=True)]
            tries.append((minus(sums[history.cleaned], expected), less, scale.cleaned_limit[row].tolist()))
        best: Estimate | None = None
        for shift, usual, limit in tries:
            variance = scaled(usual, rough * (_IN_DATUM if self.base_moved and not raw else 1.0))
            variance = plus(variance, extra) if extra else variance
            shift = shift if raw else self.in_datum(shift, sums[history.datum], variance, 1.0)
            tested = plus(variance, doubt) if doubt else variance
            found = Estimate(shift, variance, sums[TIME], table.samples[row] * self.spacing)
            for part, axes in enumerate(self.parts):
                score = sigmas(shift[axes], tested[axes]) / limit[part]
                if score > found.score and (not best or share(best.values[axes], shift[axes], tested[axes]) >= 0.5):
                    found.score, found.part = score, part
            best = found if not best or found.score > best.score else best
        assert best
        return best

    def in_datum(self, shift: Values, common: Values, variance: Values, leaning: float) -> list[float]:
        """A shift less what the reference stations share of it, even before theirs is significant."""
        if self.base_moved:
            return minus(shift, common)
        shift = list(shift)
        if any(common):
            for axes in self.parts:
                if sigmas(common[axes], variance[axes]) > leaning:
                    part = min(max(share(shift[axes], common[axes], variance[axes]), 0.0), 1.0)
                    shift[axes] = minus(shift[axes], scaled(common[axes], part))
        return shift

    def rows(self, family: str, since: int) -> Iterator[tuple[int, int]]:
        """Level and row of the contrasts that lie wholly after a sample, the shortest first."""
        for level in range(len(self.scales)):
            table, filled = contrasts(level), self.history.filled(level, since)
            for row in table.of[family]:
                if table.rows[row].reach > filled:
                    return
                yield level, row

    def position(self, window: float, zero: Values, velocity: Estimate | None) -> Estimate | None:
        """Where the channel is now: the longest mean within the window that no shorter one contradicts.

        Means are carried forward to the latest sample by the velocity, so that the figure is true of its time.
        """
        history, best = self.history, None
        now = float(history.levels[0][-1, TIME]) if history.levels else 0.0
        low, high = [-math.inf] * len(zero), [math.inf] * len(zero)
        for level, row in self.rows(MEAN, min(max(self.since, self.arrived), history.count - 1)):
            span = contrasts(level).samples[row] * self.spacing
            if best and span > window:
                break
            sums = self._sums[level][row].tolist()
            variance = scaled(self.scales[level].local[row].tolist(), sums[ROUGHNESS])
            shift = minus(sums[history.values], zero)
            if self.sound:
                shift = self.in_datum(shift, sums[history.datum], variance, tuning.EVIDENT)
            if velocity:
                shift = plus(shift, scaled(velocity.values, now - sums[TIME]))
                variance = plus(variance, scaled(velocity.variance, (now - sums[TIME]) ** 2))
            if not all(a <= value <= b for a, value, b in zip(low, shift, high, strict=True)):
                break
            reach = [_AGREE * math.sqrt(2 * value) for value in variance]
            low, high = list(map(max, low, minus(shift, reach))), list(map(min, high, plus(shift, reach)))
            best = Estimate(shift, variance, now, span)
        if best:
            best.values = plus(best.values, zero)
        return best

    def bend(self, span: float, weights: Values) -> tuple[float, float]:
        """The acceleration over about so many seconds along a weighted sum of the axes, and its standard deviation."""
        history = self.history
        samples = max(span / self.spacing, 3.0)
        level = min(max(int(math.log(samples / 6, FAN)), 0), len(history.levels) - 1)
        third = min(max(round(samples / 3 / FAN**level), 1), history.filled(level) // 3)
        if not third:
            return math.nan, math.nan
        means = history.levels[level][-3 * third :].reshape(3, third, -1).sum(axis=1).tolist()
        (t0, x0), (t1, x1), (t2, x2) = [(row[TIME] / third, dot(row[history.values], weights) / third) for row in means]
        size = third * FAN**level
        if size not in self._hadamard:
            self._hadamard[size] = self.noise.variance(self.noise.kinds.hadamard_variance(size)).tolist()
        sigma = math.sqrt(6 * dot(self._hadamard[size], [weight * weight for weight in weights]))
        return 2 * ((x2 - x1) / (t2 - t1) - (x1 - x0) / (t1 - t0)) / (t2 - t0), 4 * sigma / (t2 - t0) ** 2

    def past(self, time: float) -> Estimate:
        """Where the channel was at a time, or at the start of its record, from the two blocks about it."""
        history = self.history
        blocks = history.covering(time)
        after = min(max(int(blocks[:, TIME].searchsorted(time)), 1), len(blocks) - 1)
        early, late = blocks[after - 1 if after else 0].tolist(), blocks[after].tolist()
        part = min(max((time - early[TIME]) / (late[TIME] - early[TIME] or 1.0), 0.0), 1.0)
        row = [a + part * (b - a) for a, b in zip(early, late, strict=True)]
        size = min(max(history.count / BLOCKS, 1), max((late[TIME] - early[TIME]) / self.spacing, 1))
        shares = self.noise.kinds.difference_variance(size, FAN**LEVELS, 0.0) * (BLOCKS * size > self.noise.kinds.times)
        values = (
            minus(row[history.values], row[history.datum]) if self.base_moved and self.sound else row[history.values]
        )
        return Estimate(
            values, scaled(self.noise.variance(shares).tolist(), row[ROUGHNESS]), row[TIME], size * self.spacing
        )
