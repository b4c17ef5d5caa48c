"""Whether the phases tell one position from the next best."""

import math

import numpy as np

from epochwatch.gnss.adjustment import sums
from epochwatch.gnss.differences import Differences
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.search import Candidate
from epochwatch.gnss.signals import Array
from epochwatch.gnss.uncertainty import stretches

MIN_ODDS = 100.0  # of the best position against the next
MIN_RATIO = 1.5  # of their misfits, however long the session
MAX_MISFIT = 0.25  # residuals of an eighth of a cycle; the best of many wrong positions has about 0.4

NO_FIT = "no position fits the phases: the antenna moved during the epoch, or the signals are too disturbed"
AMBIGUOUS = "two positions fit the phases almost equally: too few satellites, or too short a session"

_INDEPENDENT_AFTER = 300.0  # s; under trees, a residual's correlation with one so much earlier is down to a fifth
_LEAST_MISFIT = 1e-5  # what single precision leaves of a perfect fit


def misfit_ratio(worse: float, better: float) -> float:
    return max(worse, _LEAST_MISFIT) / max(better, _LEAST_MISFIT)


def convincing(data: Differences, weights: Array, ratio: float) -> bool:
    """Whether a position is ruled out by one whose misfit is `ratio` times smaller.

    With an unknown noise level and f degrees of freedom, the odds between the two are ratio^(f/2). Here f counts
    independent stretches of each signal, by their weight; counting epochs would make any ratio convincing.
    """
    signals, signal = np.unique(data.signal, return_inverse=True)
    labels = stretches(data, _INDEPENDENT_AFTER)
    totals = sums(labels * len(signals) + signal, weights)
    stretch = labels - data.satellite * max(round(float(np.ptp(data.time)) / _INDEPENDENT_AFTER), 1)
    offsets = len(np.unique(stretch * len(signals) + signal))
    freedom = totals.sum() ** 2 / (totals @ totals) - offsets - 3
    return bool(ratio >= MIN_RATIO and freedom / 2 * math.log(ratio) >= math.log(MIN_ODDS))


def validate(data: Differences, weights: Array, candidates: list[Candidate]) -> float:
    """The ratio of the two best misfits, or `NotSolved`."""
    if candidates[0].misfit > MAX_MISFIT:
        raise NotSolved(NO_FIT)
    ratio = misfit_ratio(candidates[1].misfit, candidates[0].misfit) if len(candidates) > 1 else 1.0
    if not convincing(data, weights, ratio):
        raise NotSolved(AMBIGUOUS)
    return ratio
