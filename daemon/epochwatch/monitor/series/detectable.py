"""What a series can promise: the smallest step that it would find, and the uncertainty of an epoch."""

import math

import numpy as np

from epochwatch.monitor import tuning
from epochwatch.monitor.model import Array
from epochwatch.monitor.series.contrasts import CHANGE, MEAN, contrasts
from epochwatch.monitor.series.history import FAN
from epochwatch.monitor.series.noise import equivalent_dof
from epochwatch.monitor.series.series import Series
from epochwatch.times import DAY, HOUR

_DENSE = (HOUR / 2, *(n * HOUR for n in (1, 2, 3, 6, 12)), *(n * DAY for n in (1, 2, 4, 8)))
_SPARSE = (3, 4, 8, 16, 32, 64)  # samples


def detectable(series: Series) -> dict[float, list[float]]:
    """By time, the smallest step of each part that is found within it 8 times in 10, in the noisiest direction.

    Nothing is promised for times longer than the record. Once a channel has moved, only a further step is news.
    """
    estimates, spacing, record = series.estimates, series.spacing, series.history.count
    found: list[tuple[float, list[float]]] = []
    for level, scale in enumerate(estimates.scales):
        table = contrasts(level)
        for row in (*table.of[CHANGE], *(() if series.moved else table.of[MEAN])):
            window = table.rows[row].window
            if scale.limit[row][0] < math.inf and table.rows[row].reach * FAN**level <= record:
                # A step seldom begins just as a block does.
                tries = ((scale.variance[row], scale.limit[row]), (scale.cleaned[row], scale.cleaned_limit[row]))
                sizes = [
                    min([math.sqrt(max(variance[axes])) * (limit[part] + tuning.FOUND) for variance, limit in tries])
                    for part, axes in enumerate(estimates.parts)
                ]
                found.append(((window + 0.5 * bool(level)) * FAN**level * spacing, sizes))
    found.sort(reverse=True)
    best, promised = [math.inf] * len(estimates.parts), {}
    for time in _DENSE if spacing < tuning.SPARSE else [n * round(spacing / HOUR) * HOUR for n in _SPARSE]:
        while found and found[-1][0] <= 1.01 * time:
            best = list(map(min, best, found.pop()[1]))
        if best[0] < math.inf and time <= max(1.1 * record * spacing, _DENSE[0]):
            promised[time] = [max(size, series.options.smallest) for size in best]
    return promised


def epoch_noise(series: Series, seconds: float, end: float) -> tuple[list[float], float, float]:
    """Of a mean over so many seconds of data, less the reference: variances, correlation of east and north, and dof."""
    noise, reference = series.noise, series.reference
    assert reference
    samples: Array = np.array([max(1.0, seconds / series.spacing)])
    shares = reference.shares(samples, end, series.spacing)[0]
    variance = noise.variance(shares) + np.add(series.floor, reference.slack or 0.0)
    spread = float(noise.spread(shares, samples, variance).max())
    return variance[0].tolist(), float(noise.correlation(samples)[0]), equivalent_dof(spread)
