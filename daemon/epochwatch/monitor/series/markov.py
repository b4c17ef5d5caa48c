"""The terms that a channel's noise is made of: white noise, Gauss-Markov processes, and what comes with the day.

Correlation times a factor of four apart can make any smooth spectrum between white noise and a random walk, flicker
noise included. They cannot make a peak, so three damped waves of a day and its parts are added. Their correlation
φ^lag is complex, and the same formulas hold for its real part.

Lengths here count samples. Every result is for terms of unit variance, and has one entry a term on its last axis.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epochwatch.monitor.model import Array
from epochwatch.monitor.tuning import SPARSE
from epochwatch.times import DAY

Complex = NDArray[np.complex128]

SMOOTH = 11  # the terms before the waves; the first is white noise
_PERIODS = np.array([DAY, DAY / 2, DAY / 4])
_LASTS = 1.5  # periods, for which a wave keeps its phase
TERMS = SMOOTH + len(_PERIODS)


class Terms:
    def __init__(self, spacing: float) -> None:
        periods = _PERIODS / spacing
        self.waves = periods >= 4  # sparse samples cannot show a wave; it is white noise to them
        smooth = np.array([0.01, *(2.0 * 4.0 ** np.arange(SMOOTH - 1))])
        self.times: Array = np.concatenate([smooth, np.where(self.waves, periods / (2 * math.pi), 0.01)])
        turning = np.where(self.waves, (1 / _LASTS + 2j * math.pi) / periods, 100)
        self._rates = np.concatenate([1 / smooth, turning])
        self._loss = -np.expm1(-self._rates)  # 1 − φ

    def correlation(self, lag: ArrayLike) -> Complex:
        """φ^lag."""
        return np.asarray(np.exp(-np.asarray(lag, dtype=float)[..., None] * self._rates))

    def reach(self, count: ArrayLike) -> Complex:
        """Covariance of a mean of n samples with the sample at its end: (1 − φⁿ)/(n(1 − φ)).

        Two means whose nearest samples are `lag` apart have the covariance reach(n₁)·reach(n₂)·correlation(lag).
        """
        length = np.asarray(count, dtype=float)[..., None]
        return np.asarray(-np.expm1(-length * self._rates) / (length * self._loss))

    def mean_variance(self, count: ArrayLike) -> Array:
        """Of a mean of n samples: (1 + φ − 2φ·reach(n))/(n(1 − φ))."""
        length, loss = np.asarray(count, dtype=float)[..., None], self._loss
        return np.asarray(((2 - loss - 2 * (1 - loss) * self.reach(count)) / (length * loss)).real)

    def difference_variance(self, count: ArrayLike, earlier: float, lag: ArrayLike) -> Array:
        """Of a mean of n samples less an earlier mean, with `lag` samples between the two."""
        common = (self.reach(count) * self.reach(earlier) * self.correlation(np.maximum(lag, 0) + 1)).real
        return np.asarray(np.maximum(self.mean_variance(count) + self.mean_variance(earlier) - 2 * common, 0))

    def hadamard_variance(self, count: ArrayLike) -> Array:
        """Of (a − 2b + c)/√6 for three adjacent means of n samples."""
        neighbours = self.reach(count) ** 2 * self.correlation(1) * (4 - self.correlation(count)) / 3
        return np.asarray(np.maximum(self.mean_variance(count) - neighbours.real, 1e-9))

    def block_covariance(self, counts: Array) -> Array:
        """(blocks, blocks, terms) of the means of adjacent blocks."""
        each, across = self.reach(counts), self.correlation(counts)
        covariance = np.zeros((len(counts), len(counts), TERMS))
        carried = each * self.correlation(1)
        for block in range(1, len(counts)):
            covariance[block, :block] = (carried[:block] * each[block]).real
            carried[:block] *= across[block]
        covariance += covariance.transpose(1, 0, 2)
        covariance[np.diag_indices(len(counts))] = self.mean_variance(counts)
        return covariance

    def contrast_variance(self, weights: Array, size: float) -> Array:
        """(contrasts, terms) of weighted sums of adjacent means of `size` samples each."""
        count = weights.shape[1]
        lags = np.array([np.correlate(row, row, "full")[count - 1 :] for row in weights])
        between = (self.reach(size) ** 2 * self.correlation(np.arange(count - 1) * size + 1)).real
        return np.asarray(np.maximum(lags[:, :1] * self.mean_variance(size) + 2 * lags[:, 1:] @ between, 0))


def terms_at(spacing: float) -> Terms:
    """For samples so many seconds apart."""
    return _terms(min(spacing, 2 * SPARSE))


_terms = lru_cache(maxsize=256)(Terms)
