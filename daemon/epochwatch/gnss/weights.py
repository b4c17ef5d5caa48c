"""Relative weights of phases: from elevation, from lost signal strength, and from the station's own past residuals."""

from dataclasses import dataclass, field

import numpy as np

from epochwatch.gnss.adjustment import scatter
from epochwatch.gnss.differences import Differences
from epochwatch.gnss.signals import Array, Indices

_FLAT = 3.0  # the part of the variance that does not depend on elevation, over that which does at the zenith
_DECADES_A_DECIBEL = 0.04  # of variance, for strength that one antenna lacks; 0.1 would be thermal noise alone
_UNOBSTRUCTED = 25  # the percentile of base less rover that is taken for the receivers' own difference

_CELL = np.radians(10.0)  # a satellite crosses one in about 20 minutes
_RINGS, _SECTORS = 9, 36
_PRIOR = 100.0  # observations that a cell is taken to have had at the usual variance
_MEMORY = 20_000.0  # observations that a cell remembers: some weeks of them, so that it follows the leaves
_LARGEST = 16.0  # variances; a wilder residual counts as this


def signal_weights(data: Differences) -> Array:
    """1 / ((a + 1/sin²E) · 10^(b·Δ)), where Δ is the strength lost at one end, as to a tree (Brunner et al. 1999)."""
    lost = data.strength[:, 1] - data.strength[:, 0]
    for signal in np.unique(data.signal):
        rows = (data.signal == signal) & np.isfinite(lost)
        if rows.any():
            lost[rows] -= np.percentile(lost[rows], _UNOBSTRUCTED)
    variance = (_FLAT + np.sin(data.elevation) ** -2) * 10 ** (_DECADES_A_DECIBEL * np.fmax(lost, 0))
    return np.asarray((_FLAT + 1) / variance)


@dataclass
class SkyMap:
    """How noisy a station's phases have been in each direction. It only weighs: it never corrects an observation,
    and so knows nothing of where the station stood."""

    squares: Array = field(default_factory=lambda: np.zeros(_RINGS * _SECTORS))
    counts: Array = field(default_factory=lambda: np.zeros(_RINGS * _SECTORS))

    def weights(self, data: Differences) -> Array:
        return np.asarray(signal_weights(data) * ((self.counts + _PRIOR) / (self.squares + _PRIOR))[_cells(data)])

    def learn(self, data: Differences, residuals: Array) -> None:
        weights, cells = signal_weights(data), _cells(data)
        squares = np.minimum(weights * (residuals / scatter(residuals, weights)) ** 2, _LARGEST)
        self.squares = self.squares + np.bincount(cells, squares / max(squares.mean(), 1e-9), len(self.squares))
        self.counts = self.counts + np.bincount(cells, minlength=len(self.counts))
        kept = _MEMORY / np.maximum(self.counts, _MEMORY)
        self.squares, self.counts = self.squares * kept, self.counts * kept


def _cells(data: Differences) -> Indices:
    """Of about equal size: the higher rings have fewer."""
    ring = np.clip(data.elevation // _CELL, 0, _RINGS - 1)
    sector = np.minimum(data.azimuth % (2 * np.pi) * np.cos(ring * _CELL) // _CELL, _SECTORS - 1)
    return np.asarray(ring * _SECTORS + sector, int)
