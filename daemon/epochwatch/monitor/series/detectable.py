"""What a series can promise: the smallest step that it would find, and the uncertainty of an epoch."""

import math
from functools import cache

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


@cache
def _tests(levels: int, moved: bool) -> tuple[Array, Array]:
    """The samples in which each contrast finds a step, infinite if it does not; and those that it needs in all."""
    families = (CHANGE,) if moved else (CHANGE, MEAN)
    rows = [(row, FAN**level) for level in range(levels) for row in contrasts(level).rows]
    # A step seldom begins just as a block does.
    delays = [(row.window + 0.5 * (block > 1)) * block if row.family in families else math.inf for row, block in rows]
    return np.array(delays), np.array([row.reach * block for row, block in rows])


def detectable(series: Series) -> dict[float, list[float]]:
    """By time, the smallest step of each part that is found within it 8 times in 10, in the noisiest direction.

    Nothing is promised for times longer than the record. Once a channel has moved, only a further step is news.
    """
    estimates, spacing, record = series.estimates, series.spacing, series.history.count
    if not estimates.scales:
        return {}
    times = _DENSE if spacing < tuning.SPARSE else [n * round(spacing / HOUR) * HOUR for n in _SPARSE]
    times = [time for time in times if time <= max(1.1 * record * spacing, _DENSE[0])]
    delay, reach = _tests(len(estimates.scales), series.moved)
    rows = [(one.variance, one.limit, one.cleaned, one.cleaned_limit) for one in estimates.scales]
    variance, limit, cleaned, cleaned_limit = map(np.concatenate, zip(*rows, strict=True))
    first_axes = [axes.start for axes in estimates.parts]
    sizes = np.fmin(
        np.sqrt(np.maximum.reduceat(variance, first_axes, axis=1)) * (limit + tuning.FOUND),
        np.sqrt(np.maximum.reduceat(cleaned, first_axes, axis=1)) * (cleaned_limit + tuning.FOUND),
    )
    tested = (limit[:, 0] < math.inf) & (reach <= record)
    in_time = tested & (delay * spacing <= 1.01 * np.array(times)[:, None])
    best = np.maximum(np.where(in_time[:, :, None], sizes, math.inf).min(axis=1), series.options.smallest)
    return {time: size for time, size in zip(times, best.tolist(), strict=True) if size[0] < math.inf}


def epoch_noise(series: Series, seconds: float, end: float) -> tuple[list[float], float, float]:
    """Of a mean over so many seconds of data, less the reference: variances, correlation of east and north, and dof."""
    noise, reference = series.noise, series.reference
    assert reference
    samples: Array = np.array([max(1.0, seconds / series.spacing)])
    shares = reference.shares(samples, end, series.spacing)[0]
    variance = noise.variance(shares) + np.add(series.floor, reference.slack or 0.0)
    spread = float(noise.spread(shares, samples, variance).max())
    return variance[0].tolist(), float(noise.correlation(samples)[0]), equivalent_dof(spread)
