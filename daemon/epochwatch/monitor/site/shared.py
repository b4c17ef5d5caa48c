"""The noise that stations share, as a common base, sky and weather make it.

Each station's wander about its own recent level is regressed on its neighbours', axis by axis. A neighbour that is
moving, or whose step was not believed, is left out of the regression.
"""

from collections.abc import Mapping

import numpy as np

from epochwatch.monitor.channel import Channel
from epochwatch.monitor.model import Array
from epochwatch.monitor.series.scales import shared_memory
from epochwatch.monitor.series.screen import Point
from epochwatch.times import DAY, HOUR

GROUP = 10  # stations that are regressed on each other; more would only add to what has to be learnt
_SMOOTH = HOUR  # quicker noise averages out in any test, and would only blur the regression
_MEMORY = 30 * DAY
_SETTLED = 6 * HOUR  # after a change, until a station's new level is known
_WORTHWHILE = 0.15  # the share of a station's variance that its neighbours must explain
_REFRESH = 12  # steps


class SharedNoise:
    def __init__(self, names: list[str]) -> None:
        self.names = names
        size = len(names)
        self._level, self._smooth = np.zeros((size, 3)), np.zeros((size, 3))
        self._age = np.zeros(size)  # samples in each level
        self._time = np.zeros(size)
        self._changed: list[object] = [None] * size
        self._products, self._counts = np.zeros((3, size, size)), np.zeros((size, size))
        self._covariance: Array | None = None
        self._regressions: dict[bytes, tuple[Array, list[float]]] = {}
        self._steps = 0
        self._spacing = HOUR

    def take_out(self, time: float, points: Mapping[str, Point], channels: Mapping[str, Channel]) -> None:
        """Gives each point the noise that its neighbours show. The points are those that passed the screen at once."""
        rows = [row for row, name in enumerate(self.names) if name in points]
        if len(rows) < 2:
            return
        calm, creep = np.zeros(len(self.names), bool), np.zeros((len(rows), 3))
        for at, row in enumerate(rows):
            channel = channels[self.names[row]]
            series = channel.series
            mark = series.estimates.since, series.changed, series.pace.since and time
            if mark != self._changed[row]:
                self._changed[row], self._age[row], self._smooth[row] = mark, 0, 0.0
            calm[row] = self._age[row] * series.spacing >= max(_SETTLED, 3 * series.spacing)
            creep[at], self._spacing = series.pace.creep or 0.0, series.spacing
        values = np.array([points[self.names[row]].values for row in rows])
        self._age[rows] += 1
        level = self._level[rows] + creep * (time - self._time[rows, None])
        level += (values - level) / np.minimum(self._age[rows, None], shared_memory(self._spacing) / self._spacing)
        self._level[rows], self._time[rows] = level, time
        wander = np.zeros_like(self._level)
        wander[rows] = values - level
        if self._covariance is not None:
            weights, unshared = self._regression(calm)
            shared = (weights @ wander.T[..., None])[..., 0].T.tolist()
            for row in rows:
                if unshared[row] < 1:
                    points[self.names[row]].shared, points[self.names[row]].unshared = shared[row], unshared[row]
        roughness = max([points[self.names[row]].roughness for row in rows])
        self._learn(rows, wander, calm, 1 / roughness)

    def _learn(self, rows: list[int], wander: Array, calm: Array, weight: float) -> None:
        self._smooth[rows] += (wander[rows] - self._smooth[rows]) * min(1.0, self._spacing / _SMOOTH)
        smooth, fading = self._smooth.T * calm, 1 - min(self._spacing / _MEMORY, 1 / 1000)
        self._products = fading * self._products + weight * smooth[:, :, None] * smooth[:, None, :]
        self._counts = fading * self._counts + weight * np.outer(calm, calm)
        self._steps += 1
        if self._steps % _REFRESH == 0:
            independent = self._counts * min(1.0, self._spacing / (2 * _SMOOTH))
            covariance = self._products / np.maximum(self._counts, 1e-9) + 1e-14 * np.eye(len(calm))
            # A correlation that rests on little is believed little.
            trust = np.maximum(independent / (independent + len(calm)), np.eye(len(calm)))
            spread = np.sqrt(np.einsum("aii->ai", covariance))
            sizes, axes = np.linalg.eigh(covariance * trust / spread[:, :, None] / spread[:, None, :])
            correlation = axes * np.maximum(sizes, 0.05)[:, None] @ axes.transpose(0, 2, 1)
            self._covariance, self._regressions = correlation * spread[:, :, None] * spread[:, None, :], {}

    def _regression(self, calm: Array) -> tuple[Array, list[float]]:
        """Weights (axes, stations, neighbours), and the share of what all neighbours explain that these do not."""
        if (key := calm.tobytes()) not in self._regressions:
            weights, explained = self._solve(calm)
            most = explained if calm.all() else self._solve(np.ones_like(calm))[1]
            unshared = np.where(most > _WORTHWHILE, np.clip(1 - explained / np.maximum(most, 1e-9), 0, 1), 1.0)
            self._regressions[key] = weights, unshared.tolist()
        return self._regressions[key]

    def _solve(self, calm: Array) -> tuple[Array, Array]:
        covariance, weights = self._covariance, np.zeros_like(self._products)
        assert covariance is not None
        if len(used := np.flatnonzero(calm)):
            precision = np.linalg.inv(covariance[:, used][:, :, used])
            weights[:, :, used] = covariance[:, :, used] @ precision
            # Each of the calm ones is predicted without itself.
            weights[:, used[:, None], used] = np.eye(len(used)) - precision / np.einsum("aii->ai", precision)[..., None]
        shares = (weights * covariance).sum(axis=2) / np.einsum("aii->ai", covariance)
        return weights, shares[:2].max(axis=0)

    def correlation(self) -> tuple[float, float]:
        """The least that any station has in common with the others on average, horizontally and vertically."""
        if self._covariance is None:
            return 0.0, 0.0
        spread = np.sqrt(np.einsum("aii->ai", self._covariance))
        each = ((self._covariance / spread[:, :, None] / spread[:, None, :]).sum(axis=2) - 1) / (len(self.names) - 1)
        east, north, up = np.clip(each.min(axis=1), 0.0, 0.85).tolist()
        return min(east, north), up
