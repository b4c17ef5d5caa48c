"""The reference: a position, perhaps with a trend, fitted to the calm samples of its period.

It serves from its first samples on and sharpens as more come, so a station is never blind while it is learnt.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from epochwatch.monitor.model import Array, Values
from epochwatch.monitor.series.markov import Complex, terms_at
from epochwatch.monitor.tuning import STEP
from epochwatch.monitor.vectors import minus, plus
from epochwatch.times import YEAR

PARAMETERS = {"none": 1, "linear": 2, "seasonal": 6}
_ROOM = 72  # stretches; when they are full, neighbours are merged
_FIRST, _COUNT, _PART, _WEIGHT, _TIME, _VALUES = range(6)  # a stretch: its start, and sums


def basis(age: Array, parameters: int) -> Array:
    """(times, parameters) for seconds since the period's end, where all but the first column are zero."""
    years = age / YEAR
    columns = [np.ones_like(years), years]
    if parameters > 2:
        turn = 2 * math.pi * years
        columns += [np.sin(turn), np.cos(turn) - 1, np.sin(2 * turn), np.cos(2 * turn) - 1]
    return np.array(columns[:parameters]).T


@dataclass
class Reference:
    start: float
    length: float
    trend: str
    carried: Values | None = None  # the displacement that the station brings along from before a change of set-up
    done: bool = False
    spacing: float = STEP  # of its samples
    end: float = 0.0  # of the samples that were fitted
    count: int = 0
    coefficients: list[list[float]] = field(default_factory=list)  # a row of axes for each parameter
    slack: list[float] | None = None  # a variance that the present noise model knows nothing of
    steps: list[float] = field(default_factory=list)  # times at which the station moved inside the period
    covariance: Array | None = None  # (parameters, parameters, terms) of the coefficients, under each noise term
    with_last: Complex | None = None  # (parameters, terms): their covariance with the last sample
    _stretches: list[list[float]] = field(default_factory=list)
    _size: int = 1
    _part: int = 0
    _old: "Reference | None" = None

    def add(self, time: float, values: Values, weight: float) -> None:
        stretches, values = self._stretches, minus(values, self._old.expected(time)) if self._old else values
        if not stretches or stretches[-1][_COUNT] >= self._size or stretches[-1][_PART] != self._part:
            if len(stretches) >= _ROOM:
                self._merge()
            self._stretches.append([time, 0.0, self._part, 0.0, 0.0, *[0.0] * len(values)])
        stretch = self._stretches[-1]
        stretch[_COUNT] += 1
        for at, value in enumerate((1.0, time - self.start, *values), _WEIGHT):
            stretch[at] += weight * value
        self.count, self.end = self.count + 1, time

    def mend(self, correction: Values) -> None:
        """Adds to the weighted sum of the latest samples."""
        if self._stretches and not self.steps:
            self._stretches[-1][_VALUES:] = plus(self._stretches[-1][_VALUES:], correction)

    def _merge(self) -> None:
        self._size, merged = 2 * self._size, self._stretches[:1]
        for stretch in self._stretches[1:]:
            last = merged[-1]
            if last[_PART] == stretch[_PART] and last[_COUNT] + stretch[_COUNT] <= self._size:
                for at in (_COUNT, *range(_WEIGHT, len(last))):
                    last[at] += stretch[at]
            else:
                merged.append(stretch)
        self._stretches = merged

    def moved(self, onset: float) -> None:
        """The station has moved inside the period. What came since is forgotten; a trend carries on in a new part."""
        stretches = self._stretches
        while len(stretches) > 1 and self.end > onset:
            dropped = stretches.pop()
            self.count, self.end = self.count - int(dropped[_COUNT]), dropped[_FIRST]
        self.steps = [*self.steps[-_ROOM // 4 :], onset]
        self._part += self.trend != "none"

    def adopt(self, coefficients: list[list[float]], end: float, count: int) -> None:
        """Takes stored coefficients, with the error that an even record of so many samples would give them."""
        times = np.linspace(self.start, end, min(6 * len(coefficients), max(count, len(coefficients))))
        self.weigh(
            np.linalg.pinv(basis(times - end, len(coefficients))).astype(float),
            np.full(len(times), max(count / len(times), 1)),
        )
        if not self.done:
            self.add(end, coefficients[0], count)
            self._stretches[0][_COUNT] = count
        self.coefficients, self.end, self.count = coefficients, end, count

    def inherit(self, old: "Reference", time: float) -> None:
        """Keeps an earlier reference's trend, so that only the position is learnt anew."""
        self._old = Reference(old.start, old.length, old.trend, end=old.end, coefficients=old.coefficients)
        self._old.covariance, self._old.with_last = old.covariance, old.with_last
        for stretch in self._stretches:
            stretch[_VALUES:] = minus(stretch[_VALUES:], old.expected(time))
        self.fit()

    def is_due(self, time: float, spacing: float) -> bool:
        """Whether the period is over. One that held too little data is extended."""
        wanted = min(max(0.1 * self.length / spacing, 3.0, 4.0 * (PARAMETERS[self.trend] - 1)), 24.0)
        return time >= self.start + self.length and (self.count >= wanted or bool(self.steps))

    def fit(self) -> None:
        """Least squares. With a trend each part gets an offset of its own; the position is that of the first."""
        if not self._stretches:
            return
        rows = np.array(self._stretches)
        times, weights = self.start + rows[:, _TIME] / rows[:, _WEIGHT], rows[:, _WEIGHT]
        # An annual wave needs a year. While the period runs there is no trend, as nothing is tested against it yet.
        parameters = PARAMETERS[self.trend] if self.done and len(rows) > 2 + len(self.steps) else 1
        parameters = min(parameters, 2) if times[-1] - times[0] < 0.9 * YEAR else parameters
        parts = [rows[:, _PART] == part for part in np.unique(rows[:, _PART])[1:]]
        design = np.column_stack([basis(times - self.end, parameters), *parts])
        solver = (np.linalg.pinv((design.T * weights) @ design, hermitian=True) @ (design.T * weights))[:parameters]
        coefficients = solver @ (rows[:, _VALUES:] / weights[:, None])
        coefficients[0] -= self.carried or 0.0
        self.coefficients = coefficients.tolist()
        if old := self._old:
            self.coefficients, self.end = (
                [plus(self.coefficients[0], old.coefficients[0]), *old.coefficients[1:]],
                old.end,
            )
            self.covariance, self.with_last = old.covariance, old.with_last
            return
        edges = np.unique(np.linspace(0, len(rows), 6 * parameters + 1).astype(int))[:-1]
        self.weigh(np.add.reduceat(solver, edges, axis=1), np.add.reduceat(rows[:, _COUNT], edges))

    def weigh(self, weights: Array, counts: Array) -> None:
        """The error of coefficients that are these sums of adjacent means. Gaps are closed up, which is safe."""
        terms, ends = terms_at(self.spacing), np.cumsum(counts)
        between = terms.block_covariance(counts)
        self.covariance = np.einsum("pjk,qj->pqk", np.tensordot(weights, between, 1), weights)
        self.with_last = weights @ (terms.reach(counts) * terms.correlation(ends[-1] - ends))

    def expected(self, time: float) -> list[float]:
        """Where the station should be: the position plus the trend."""
        rows = self.coefficients
        if len(rows) == 1:
            return rows[0]
        years = (time - self.end) / YEAR
        turn = 2 * math.pi * years
        factors = (1.0, years, math.sin(turn), math.cos(turn) - 1, math.sin(2 * turn), math.cos(2 * turn) - 1)
        return [sum([a * b for a, b in zip(factors, axis, strict=False)]) for axis in zip(*rows, strict=True)]

    def shares(self, samples: Array, time: float, spacing: float) -> tuple[Array, Array]:
        """(windows, terms) twice: for a mean that ends at `time` less the reference, and for the reference alone.

        Var = V(n) + fᵀMf − 2fᵀg·reach(n)·φ^lag, with f the trend's basis at the window's middle, M the coefficients'
        covariance and g their covariance with the period's last sample. A window is taken to lie wholly after the
        period, which errs towards a larger variance.
        """
        assert self.covariance is not None and self.with_last is not None
        terms = terms_at(spacing)
        lag = np.maximum((time - self.end) / spacing - samples, 0)
        at = basis((lag + samples / 2) * spacing, len(self.coefficients))
        own = ((at @ self.covariance.reshape(len(at.T), -1)).reshape(*at.shape, -1) * at[..., None]).sum(axis=1)
        common = (at @ self.with_last) * terms.reach(samples) * terms.correlation(lag + 1)
        return np.maximum(terms.mean_variance(samples) + own - 2 * common.real, 0), own
