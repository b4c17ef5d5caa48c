"""Where to search: a position that needs no ambiguities, from pseudoranges and from the change of phases over time."""

from dataclasses import replace

import numpy as np

from epochwatch.gnss.adjustment import Fit, adjust_phases
from epochwatch.gnss.differences import MIN_SATELLITES, Differences
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.signals import Array
from epochwatch.gnss.uncertainty import covariance

# A line of sight turns by about 0.5 radians an hour. Over the first lag, 20 m of error in the position change a phase
# by less than half a cycle; each lag then leaves an error small enough for the next.
_LAGS = (30.0, 120.0, 480.0, 1200.0)  # s
# Obstacles only ever lengthen a path, so satellites err together, which no residual shows. These factors on the
# standard deviations of the two kinds of fit make up for that under a forest.
_CODE_DOUBT, _PHASE_DOUBT = 2.5, 1.5
_CODE_BIAS = 0.3  # m that a position from pseudoranges may be off in the open, from antennas and receivers
_FINEST = 0.03  # m; the ionosphere and antennas drift too


def approximate(data: Differences, weights: Array, ranges: Fit) -> tuple[Array, Array]:
    """A shift from the position that `data` is about, and its covariance. `ranges` is the fit of the pseudoranges."""
    shift = ranges.shift
    spread = _CODE_DOUBT**2 * covariance(data, ranges) + _CODE_BIAS**2 * np.eye(3)
    for lag in _LAGS:
        changes, used = _changes(data.moved(shift), weights, lag)
        if len(np.unique(changes.satellite)) < MIN_SATELLITES:
            break
        try:
            fit = adjust_phases(changes, used)
        except NotSolved:
            break
        noise = _PHASE_DOUBT**2 * covariance(changes, fit) + _FINEST**2 * np.eye(3)
        gain = spread @ np.linalg.inv(spread + noise)
        shift, spread = shift + gain @ fit.shift, spread - gain @ spread
    return shift, spread


def _changes(data: Differences, weights: Array, lag: float) -> tuple[Differences, Array]:
    """Triple differences over about this lag, with their weights. Whole cycles are left in: the fit rounds them."""
    times, epoch = np.unique(data.time, return_inverse=True)
    ahead = np.searchsorted(times, times + lag - 1)
    track = np.unique(data.signal * 1000 + data.satellite, return_inverse=True)[1]
    row_of = np.full((len(times) + 1, track.max() + 1), -1)
    row_of[epoch, track] = np.arange(len(data))
    later = row_of[ahead[epoch], track]
    rows = np.flatnonzero(later >= 0)
    rows = rows[np.bincount(data.group[rows])[data.group[rows]] > 1]
    first, later = data.select(rows), later[rows]
    changes = replace(first, phase=data.phase[later] - first.phase, design=data.design[later] - first.design)
    return changes, 1 / (1 / weights[rows] + 1 / weights[later])
