"""Covariances that allow for what GNSS errors are like: they last through a satellite's pass, on all its bands.

Least squares alone takes every epoch for independent, and states sigmas that are many times too small.
"""

import numpy as np

from epochwatch.gnss.adjustment import Fit, sums
from epochwatch.gnss.differences import Differences
from epochwatch.gnss.signals import Array, Indices

PASS = 4 * 3600.0  # s for which a satellite is in view
_LEAST_FREE = 0.2  # of a residual, however much its satellite outweighs the rest of its group
_LEAST_LEFT = 0.01  # of the normal matrix without one satellite, so that it can always be inverted


def stretches(data: Differences, length: float) -> Indices:
    """Labels the rows by satellite and by stretch of time of about this length."""
    span = float(np.ptp(data.time))
    count = max(round(span / length), 1)
    return np.asarray(data.satellite * count + (data.time - data.time.min()) * count // (span + 1), int)


def covariance(data: Differences, fit: Fit) -> Array:
    """The jackknife over satellite passes: Σ dᵢdᵢᵀ (n−1)/n, where dᵢ is the change of the solution without pass i.

    Ten passes tell the size of a covariance fairly well and its shape badly, so half of the shape is taken from the
    normal matrix. Robust weights make residuals look smaller than errors are; `Fit.inflation` undoes that.
    """
    share = fit.weights / np.add.reduceat(fit.weights, data.starts)[data.group]
    weighted, labels, normal = fit.design * fit.weights[:, None], stretches(data, PASS), fit.normal
    own = sums(labels, weighted[:, :, None] * fit.design[:, None, :])
    pull = sums(labels, weighted * (fit.residuals / np.maximum(1 - share, _LEAST_FREE))[:, None])
    changes = np.linalg.solve((1 + _LEAST_LEFT) * normal - own, pull[:, :, None])[:, :, 0]
    jackknife = changes.T @ changes * (1 - 1 / len(changes))
    inverse = np.linalg.inv(normal)
    size = max(float(np.trace(normal @ jackknife)) / len(normal), fit.variance)  # never below that of white noise
    return np.asarray((jackknife + size * inverse) / 2 * fit.inflation**2)
