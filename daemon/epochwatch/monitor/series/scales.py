"""A channel's contrasts on every time scale, each with its variance and the limit that noise keeps to."""

import itertools
import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from epochwatch.monitor import tuning
from epochwatch.monitor.model import Array, Values
from epochwatch.monitor.series.contrasts import CHANGE, MEAN, SLOPE, contrasts
from epochwatch.monitor.series.critical import critical
from epochwatch.monitor.series.history import FAN, VALUES
from epochwatch.monitor.series.markov import Terms
from epochwatch.monitor.series.noise import NoiseModel
from epochwatch.monitor.series.reference import Reference
from epochwatch.times import DAY, HOUR, YEAR

# Longer windows are not tested: so many seconds, or so many samples if that is more.
_LONGEST = {MEAN: (12 * DAY, 64), CHANGE: (12 * DAY, 64), SLOPE: (90 * DAY, 100)}
_SHORT = {MEAN: HOUR, CHANGE: 2 * HOUR, SLOPE: 2 * DAY}
_OVERLAP = 4.0  # long means of neighbouring lengths fail together, about so many at a time
_VERTICAL = 0.25  # of the budget
_LOOSEST = 2e-3  # no test may fail more often than this, however seldom it is run
# A record of hours could find nothing at the steady rate, so it is advanced up to this many times its budget.
_YOUNG, _MOST_ADVANCE = 3 * DAY, 30.0
# A station's first day has not shown what its evenings are like. This much spread stands for that while it learns.
_UNSEEN = 0.5


@dataclass(slots=True)
class Scale:
    """What is known beforehand of one level's contrasts. Variances are (contrasts, axes); limits (contrasts, parts)."""

    variance: Array  # of a mean, against the reference
    local: Array  # the same against the zero, which has no trend to be wrong about
    cleaned: Array  # with the shared noise taken out
    limit: Array  # infinite for a contrast that is not tested
    cleaned_limit: Array
    precision: Array  # (contrasts, columns): 1 / (variance · limit²), for a quick look at all of them


@cache
def _shares(levels: int, terms: Terms) -> Array:
    last = terms.contrast_variance(contrasts(levels - 1).weights, FAN ** (levels - 1))
    return np.concatenate([_shares(levels - 1, terms), last]) if levels > 1 else last


@cache
def _stacked(levels: int) -> tuple[Array, Array, Array, list[int]]:
    """Of all contrasts up to a level: samples in the window and in a block, family, and each level's first."""
    each = [contrasts(level) for level in range(levels)]
    return (
        np.concatenate([one.samples for one in each]),
        np.concatenate([np.full(len(one.rows), FAN**level) for level, one in enumerate(each)]),
        np.array([row.family for one in each for row in one.rows]),
        np.cumsum([0, *(len(one.rows) for one in each)]).tolist(),
    )


@lru_cache(maxsize=256)
def _chances(levels: int, spacing: float, persistence: int) -> Array:
    """The probability with which each contrast may fail at rest, for one false alert a year; 0 if it is not tested.

    A moving mean far out in its tail gets about two fresh chances in each of its own lengths, but no more than one a
    block.
    """
    samples, block, family, _ = _stacked(levels)
    chances = np.zeros(len(samples))
    for name, (seconds, most) in _LONGEST.items():
        longest = max(seconds / spacing, most)
        tested = (family == name) & (samples >= persistence) & (samples <= longest)
        # The shortest windows get less, as they suffer most from heavy tails.
        share = np.minimum(samples * spacing / _SHORT[name], 1) ** 2 / math.log2(longest)
        share *= np.clip(samples / (3 * persistence), 1, _OVERLAP) if name == MEAN else 1
        chances += tested * tuning.BUDGET[name] * share * np.maximum(samples / 2, block) * spacing / YEAR
    return chances


def _limits(noise: NoiseModel, shares: Array, samples: Array, variance: Array, chances: Array, unseen: float) -> Array:
    spread = np.hypot(noise.spread(shares, samples, variance), unseen)
    level = np.clip(chances, 1e-15, _LOOSEST)
    if spread.shape[1] == 1:
        limits = critical(level, spread[:, 0], 1)[:, None]
    else:
        flat, level_flat = np.sqrt((spread[:, :2] ** 2).mean(axis=1)), level * (1 - _VERTICAL)
        # With east and north correlated, the long axis of their ellipse may fail alone.
        along, upright = critical(np.array([level_flat / 2, level * _VERTICAL]), np.array([flat, spread[:, 2]]), 1)
        along *= np.sqrt(1 + np.abs(noise.correlation(samples)))
        limits = np.column_stack([np.maximum(critical(level_flat, flat, 2), along), upright])
    return np.where(chances[:, None] > 0, limits, np.inf)


@dataclass(slots=True)
class Setting:
    """The state of a series that its scales are worked out for."""

    levels: int
    time: float  # until which they must hold
    spacing: float
    persistence: int
    learnt: float  # seconds of data
    budget: float
    floor: Values  # a variance that no averaging removes
    zero: tuple[float, float]  # the samples that it rests on, and the time of the last


def work_out(noise: NoiseModel, cleaned: NoiseModel | None, reference: Reference, at: Setting) -> list[Scale]:
    samples, block, family, starts = _stacked(at.levels)
    terms = noise.kinds
    shares = _shares(at.levels, terms)
    means, axes = family == MEAN, len(at.floor)
    local, shares = shares.copy(), shares.copy()
    local[means] = terms.difference_variance(samples[means], at.zero[0], (at.time - at.zero[1]) / at.spacing)
    shares[means], of_reference = reference.shares(samples[means], at.time, at.spacing)
    # The floor of a slope is that of a step across its window, per block.
    floor = np.outer(np.where(family == SLOPE, (block / samples) ** 2, 1.0), at.floor)
    floor[means] += reference.slack or 0.0
    variance = noise.variance(shares) + floor
    chances = _chances(at.levels, at.spacing, at.persistence) * at.budget
    if reference.done:
        chances = chances * min(1 + (_YOUNG / max(at.learnt, 1.0)) ** 2, _MOST_ADVANCE)
    unseen = 0.0 if reference.done else _UNSEEN * math.exp(-at.learnt / DAY)
    if reference.trend != "none" and not reference.done:
        chances[means] = 0.0
    limit = _limits(noise, shares, samples, variance, chances, unseen)
    part_of = [0, 0, 1][:axes]
    precision = np.zeros((len(samples), VALUES + 3 * axes))
    precision[:, VALUES : VALUES + axes] = 1 / (variance * limit[:, part_of] ** 2)
    less, less_limit = variance, limit
    if cleaned:
        gain = np.maximum(noise.terms - cleaned.terms, 0) * (terms.times * at.spacing < shared_memory(at.spacing))
        fresh = shares.copy()
        fresh[means] = np.maximum(fresh[means] - of_reference, 0)  # the reference keeps its share of the noise
        less = np.maximum(variance - fresh @ gain.T, cleaned.variance(shares) + floor)
        less_limit = np.maximum(limit, _limits(cleaned, shares, samples, less, chances, unseen))
        precision[:, VALUES + axes : VALUES + 2 * axes] = 1 / (less * less_limit[:, part_of] ** 2)
    near = noise.variance(local) + np.array(at.floor)
    levels = itertools.starmap(slice, itertools.pairwise(starts))
    return [Scale(variance[s], near[s], less[s], limit[s], less_limit[s], precision[s]) for s in levels]


def shared_memory(spacing: float) -> float:
    """Slower noise than this cannot be told from the neighbours' movement, and is not taken out."""
    return max(2 * DAY, 60 * spacing)
