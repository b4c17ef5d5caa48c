"""A channel's noise model, and how well it is known."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epochwatch.monitor.model import Array
from epochwatch.monitor.series.markov import SMOOTH, TERMS, Terms, terms_at
from epochwatch.monitor.series.octaves import OCTAVES, Octaves
from epochwatch.monitor.tuning import STEP
from epochwatch.times import DAY, HOUR

SILENT = 1e-7**2  # an axis with no more variance than this is constant
_INDEPENDENT = 0.55  # of a second difference; it shares samples with its neighbours
_MOST_DOF = 300  # no real station follows a smooth model more closely than this
_LEAST_TAILS, _MOST_TAILS = 0.05, 0.25
_HEAVY = 0.14
_FALL = 0.9  # of the log variance from term to term, between half an hour and three days


@cache
def _response(terms: Terms) -> Array:
    """(octaves, terms)."""
    return terms.hadamard_variance(2.0 ** np.arange(OCTAVES))


@cache
def _prior_precision(axes: int) -> Array:
    """Log variances walk at random from term to term, a station's three axes mostly together. The level is free."""
    order = np.arange(SMOOTH)
    walk = np.diag([0.0] * SMOOTH + [10.0] * (TERMS - SMOOTH))
    walk[:SMOOTH, :SMOOTH] = np.maximum(np.minimum.outer(order, order) - 1, 0.0)
    walk[0, 0] = 4.0
    together, apart = 0.6**2 * walk, 3.0**2 + 0.25**2 * walk
    return np.linalg.inv(np.kron(np.ones((axes, axes)), together) + np.kron(np.eye(axes), apart))


def _prior_shape(spacing: float) -> Array:
    """Flicker noise, but for a fall between minutes and days, where multipath and weather average out."""
    terms = terms_at(spacing)
    fall = np.log(np.clip(np.maximum(terms.times * spacing, spacing), HOUR / 2, 3 * DAY)) / math.log(4)
    shape = -_FALL * (fall - fall[0])
    shape[SMOOTH:] = np.where(terms.waves, -2.5, -12.0)
    return np.asarray(shape)


class NoiseModel:
    """White noise plus Gauss-Markov terms for each axis.

    The terms' log variances are the most probable ones, given the variances of the second differences (each taken as
    χ²) and a prior that keeps the spectrum smooth and carries it on as flicker noise to times that the record has not
    yet shown. Laplace's approximation gives their covariance. A statistic is described by its `shares`: its variance
    under each term alone.
    """

    def __init__(self, axes: int) -> None:
        self.octaves = Octaves(axes)
        self.known = self.is_heavy = False
        self.spacing = STEP
        self.terms = np.full((axes, TERMS), SILENT)
        self.errors = np.zeros((axes, TERMS, TERMS))  # covariance of their logarithms
        self.tails = np.full((OCTAVES, axes), _MOST_TAILS)
        self.skew = np.zeros(OCTAVES)  # correlation of east and north

    @property
    def kinds(self) -> Terms:
        return terms_at(self.spacing)

    @property
    def hadamard(self) -> Array:
        """(octaves, axes): the variances that the second differences should show."""
        return np.asarray(_response(self.kinds) @ self.terms.T)

    def variance(self, shares: Array) -> Array:
        """(..., terms) to (..., axes)."""
        return np.asarray(shares @ self.terms.T)

    def spread(self, shares: Array, samples: ArrayLike, variance: Array) -> Array:
        """Standard deviation (statistics, axes) of the logarithm of each statistic's standard deviation.

        One part is what the record has not yet shown. The other stands for heavy tails in means of so many samples:
        noise whose scale varies log-normally by s has the kurtosis 3·exp(4s²).
        """
        slopes = shares * self.terms[:, None] / variance.T[..., None]
        unknown = ((slopes @ self.errors) * slopes).sum(axis=2).T / 4
        return np.asarray(np.sqrt(unknown + (self.tails[_octave(samples)] * slopes.sum(axis=2).T) ** 2))

    def correlation(self, samples: ArrayLike) -> Array:
        """Of east and north, in means of so many samples."""
        return np.asarray(self.skew[_octave(samples)])

    def fit(self, spacing: float) -> None:
        octaves, self.spacing = self.octaves, spacing
        if not octaves.count[0].all():
            return
        observed = (octaves.squares / np.maximum(octaves.count, 1e-9)).T
        constant = observed[:, 0] < SILENT
        dof = _INDEPENDENT * octaves.count.T * ~constant[:, None]
        self._maximise(np.maximum(observed, SILENT), dof / (1 + dof / _MOST_DOF), spacing)
        self.terms[constant], self.errors[constant] = SILENT, 0.0
        # Terms slower than any octave seen stay near flicker noise: wander that grows faster is movement.
        longest = int(np.flatnonzero(octaves.count.any(axis=1))[-1])
        seen, unseen = self.hadamard[max(0, longest - 2) : longest + 1].max(axis=0), 2.0**longest < self.kinds.times
        self.terms[:, unseen] = np.minimum(self.terms[:, unseen], 2 * seen[:, None])
        self._learn_shape(~constant)
        self.known = True

    def _maximise(self, observed: Array, dof: Array, spacing: float) -> None:
        """Fisher scoring on Σ ν/2·(ln m + v/m) plus the prior, from the last fit."""
        axes, shape = len(observed), _prior_shape(spacing)
        precision, response = _prior_precision(axes), _response(self.kinds)
        prior = shape + np.log(observed[:, :1] / (response[0] @ np.exp(shape)))
        logs = np.log(self.terms) if self.known else prior
        logs = np.where(np.abs(logs - prior).min(axis=1, keepdims=True) > 3, prior, logs)
        for _ in range(12):
            parts = response * np.exp(logs)[:, None, :]
            model = parts.sum(axis=2)
            slopes, ratio = parts / model[..., None], observed / model
            pull = ((dof / 2 * (ratio - 1))[:, None] @ slopes).ravel() - precision @ (logs - prior).ravel()
            information = slopes.transpose(0, 2, 1) * (dof / 2 * np.maximum(ratio, 1))[:, None] @ slopes
            curvature = precision.copy()
            for axis in range(axes):
                curvature[axis * TERMS : (axis + 1) * TERMS, axis * TERMS : (axis + 1) * TERMS] += information[axis]
            covariance = np.linalg.inv(curvature)
            move = covariance @ pull
            logs = logs + (move / max(1.0, np.abs(move).max() / 1.5)).reshape(axes, TERMS)
            if move @ pull < 0.3:
                break
        self.terms = np.exp(logs)
        self.errors = np.einsum("ckcl->ckl", covariance.reshape(axes, TERMS, axes, TERMS)).copy()

    def _learn_shape(self, live: NDArray[np.bool_]) -> None:
        """Kurtosis and correlation; an octave with few differences leans on the one below it."""
        octaves = self.octaves
        count, second, fourth = octaves.moments.transpose(1, 0, 2)
        excess = np.log(np.maximum((count + 2) * fourth / np.maximum(second**2, 1e-100), 1) / 3) / 4
        if live.any():
            excess = (excess + excess[:, live].mean(axis=1, keepdims=True)) / 2
        skews = octaves.cross / np.maximum(np.sqrt(octaves.squares[:, :2].prod(axis=1)), 1e-30)
        trusts = (count[:, 0] / (count[:, 0] + 50)).tolist()
        heavy, skew, rows = [0.0] * len(live), 0.0, []
        for octave, (trust, seen, skewed) in enumerate(zip(trusts, excess.tolist(), skews.tolist(), strict=True)):
            heavy = [trust * new + (1 - trust) * 0.7 * old for new, old in zip(seen, heavy, strict=True)]
            skew += trust * (skewed - skew)
            rows.append(heavy)
            self.skew[octave] = min(0.98, max(-0.98, skew))
        self.is_heavy = max(map(max, rows[:4])) / 2 > _HEAVY**2
        unproven = _MOST_TAILS**2 * math.exp(-count[0, 0] / 100)  # a few calm hours prove nothing about tails
        self.tails = np.sqrt(np.clip(np.array(rows) / 2, _LEAST_TAILS**2, _MOST_TAILS**2) + unproven) * live


def equivalent_dof(spread: float) -> float:
    """The ν for which the logarithm of √(χ²/ν) has about this standard deviation."""
    return 1 + 1 / (2 * spread**2 + 1e-3)


def _octave(samples: ArrayLike) -> NDArray[np.intp]:
    return np.minimum(np.log2(np.maximum(samples, 1)), OCTAVES - 1).astype(np.intp)
