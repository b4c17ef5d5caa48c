"""The terms that a station's noise is made of: white noise and Gauss-Markov processes a factor of four apart.

Their sum can take any smooth spectrum between white noise and a random walk, flicker noise included. Lengths here
count samples; every result is for terms of unit variance and has one entry a term on its last axis.
"""

import numpy as np
from numpy.typing import ArrayLike

from epochwatch.monitor.model import Array

TIMES = np.array([0.01, *(2.0 * 4.0 ** np.arange(10))])  # correlation times; the first is white noise
TERMS = len(TIMES)
_LOSS = -np.expm1(-1 / TIMES)  # 1 − φ, with φ the correlation of neighbours


def correlation(lag: ArrayLike) -> Array:
    """φ^lag."""
    result: Array = np.exp(-np.asarray(lag, dtype=float)[..., None] / TIMES)
    return result


def reach(count: ArrayLike) -> Array:
    """Covariance of a mean of n samples with the sample at its end: (1 − φⁿ)/(n(1 − φ)).

    Two means whose nearest samples are `lag` apart have the covariance reach(n₁)·reach(n₂)·correlation(lag).
    """
    length = np.asarray(count, dtype=float)[..., None]
    result: Array = -np.expm1(-length / TIMES) / (length * _LOSS)
    return result


def mean_variance(count: ArrayLike) -> Array:
    """Variance of a mean of n samples: (1 + φ − 2φ·reach(n))/(n(1 − φ))."""
    length = np.asarray(count, dtype=float)[..., None]
    result: Array = (2 - _LOSS - 2 * (1 - _LOSS) * reach(count)) / (length * _LOSS)
    return result


def block_covariance(ends: Array, counts: Array) -> Array:
    """Covariance (blocks, blocks, terms) of the means of blocks that do not overlap, given in order."""
    lag = np.maximum((ends - counts + 1)[None, :] - ends[:, None], 1)
    each = reach(counts)
    upper = np.triu(np.ones(lag.shape), 1)[..., None] * each[:, None] * each[None, :] * correlation(lag)
    covariance: Array = upper + upper.transpose(1, 0, 2)
    covariance[np.diag_indices(len(ends))] = mean_variance(counts)
    return covariance


def hadamard_variance(count: ArrayLike) -> Array:
    """Variance of (a − 2b + c)/√6 for three adjacent means of n samples."""
    neighbours = reach(count) ** 2 * correlation(1)
    return np.maximum(mean_variance(count) - neighbours * (4 - correlation(count)) / 3, 1e-9)


def contrast_variance(weights: Array, size: float) -> Array:
    """Variance (contrasts, terms) of weighted sums of adjacent means of `size` samples each."""
    count = weights.shape[1]
    lags = np.array([(weights[:, lag:] * weights[:, : count - lag]).sum(axis=1) for lag in range(count)]).T
    between = reach(size) ** 2 * correlation(np.arange(count - 1) * size + 1)
    return np.asarray(np.maximum(lags[:, :1] * mean_variance(size) + 2 * lags[:, 1:] @ between, 0))


def difference_variance(count: ArrayLike, earlier: float, lag: ArrayLike) -> Array:
    """Variance of a mean of n samples less an earlier mean, with `lag` samples between the two."""
    common = reach(count) * reach(earlier) * correlation(np.maximum(lag, 0) + 1)
    return np.asarray(np.maximum(mean_variance(count) + mean_variance(earlier) - 2 * common, 0))
