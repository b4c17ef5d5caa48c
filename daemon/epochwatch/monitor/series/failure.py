"""Whether the ground is running away, and the time of failure by the inverse-velocity method.

Voight's law (1988), acceleration ∝ velocity^α, gives v = A·(t_f − t)^(−p) with p = 1/(α − 1). For α = 2 this is
Fukuzono's straight line of 1/v against time. Inverting noisy velocities biases that line and hides its errors, so the
integral of the law is fitted to the positions instead, by generalised least squares, on a grid of t_f and p. The
interval is that of the posterior of t_f, with p and a steady creep underneath left as uncertain as they are.

Two rivals are fitted to the same positions: one break (a step, or a new steady pace), and a surge that will pass. Up
to its peak a surge's pace grows exponentially at most, while that of a runaway grows faster and faster.
"""

import math
from dataclasses import dataclass

import numpy as np

from epochwatch.monitor.model import Array, Values
from epochwatch.monitor.series.estimates import Estimates
from epochwatch.monitor.series.history import ROUGHNESS, TIME

CONFIDENCE = 0.9
_FEWEST = 7  # blocks
_EACH, _DEPTH = 10, 4  # blocks from each level, and levels
_LEADS = np.geomspace(0.002, 40, 64)  # time left, in windows
_BOUNDED = 5.0  # windows: an interval that reaches further ahead says nothing
_POWERS = np.geomspace(0.55, 2.6, 8)
_POWER_PRIOR = -0.5 * (np.log(_POWERS) / 0.25) ** 2  # α lies between 1.65 and 2.5 nine times in ten
_GROWTHS = np.geomspace(0.3, 100, 20)  # of a surge's pace, in e-foldings a window
_STEADY = 0.04  # prior standard deviation of a steady creep, as a share of the present pace
_REACH = 1 / 20  # the window starts where the pace, less the steady creep, was this share of the present one
_PASSING = 12.0  # χ² by which a pace that has levelled off must fit better, for having so many shapes to choose from
_UNEVEN = 0.02  # no ground follows a law exactly: the error of each block's travel, as a share of it


@dataclass(slots=True)
class Runaway:
    """The evidence is in units of χ², scaled by how well the best of the models fits."""

    start: float  # of the positions that were fitted
    earliest: float
    failure: float
    latest: float  # infinite if the positions set no bound
    progressive: float  # by how much a pace that keeps rising beats one break
    runaway: float  # by how much Voight's law beats a surge
    misfit: float  # of that law, for each degree of freedom
    speed: float  # at the latest block
    before: float  # the speed at the start


def fit_runaway(estimates: Estimates, level: int, velocity: Values, floor: Values) -> Runaway | None:
    """Fits the longest window that follows the law. `level` is the finest that shows the velocity."""
    history, pace = estimates.history, math.hypot(*velocity)
    blocks, sizes = history.receding(level, _EACH, _DEPTH)
    if len(blocks) < _FEWEST or not pace:
        return None
    # Along the movement, with the noisier axes counting less.
    weights = np.divide(velocity, estimates.noise.hadamard[0] + floor)
    weights *= pace / (weights @ velocity)
    times = blocks[:, TIME]
    travel = (blocks[:, history.values] - blocks[:, history.datum] * estimates.base_moved) @ weights
    covariance = estimates.noise.kinds.block_covariance(sizes) @ (weights**2 @ estimates.noise.terms)
    own = (blocks[:, ROUGHNESS] - 1) * estimates.noise.hadamard[np.log2(sizes).astype(int)].dot(weights**2)
    covariance[np.diag_indices(len(times))] += own + weights**2 @ floor
    # Ground that runs away does not go back, so a block behind both its neighbours is wrong by about that much.
    behind = np.maximum(np.minimum(travel[:-2], travel[2:]) - travel[1:-1], 0) ** 2
    inner = np.arange(1, len(times) - 1)
    covariance[inner, inner] += behind * 4 * (behind > 9 * estimates.noise.hadamard[0] @ weights**2)
    ages, travelled = times[-1] - times[:-1], travel[-1] - travel[:-1]
    steady = _steady_creep(ages, travelled, pace)
    count = max(len(ages) - _when(ages, travelled, steady + _REACH * (pace - steady)) + 1, _FEWEST)
    best = None
    while True:
        at = slice(-count, None)
        widths = sizes[at] * estimates.spacing
        fit = _fit(times[at], widths, travel[at] - travel[-1], covariance[at, at], pace, steady)
        if best is None or (fit.latest < math.inf and fit.misfit < best.misfit / 1.5):
            best = fit
        if count == _FEWEST or best.misfit < 1 + 2 * math.sqrt(2 / (count - 3)):
            return best
        count = max(min(count - 2, int((ages <= 0.6 * (times[-1] - times[-count])).sum()) + 1), _FEWEST)


def _when(ages: Array, travelled: Array, pace: float) -> int:
    """The block at which the ground passed a pace: looking back, its lead over that pace is greatest there."""
    return int((travelled - pace * ages).argmax())


def _steady_creep(ages: Array, travelled: Array, pace: float) -> float:
    """The pace well before the acceleration, as far as the record shows it."""
    oldest = min(ages[0], 16 * ages[_when(ages, travelled, pace / 2)])
    far, near = np.interp([-oldest, -0.6 * oldest], -ages, travelled)
    return float(np.clip((far - near) / (0.4 * oldest), 0.0, pace / 2))


def _fit(times: Array, widths: Array, travel: Array, covariance: Array, pace: float, steady: float) -> Runaway:
    span, count = float(times[-1] - times[0]), len(times)
    ages = (times[-1] - times) / span
    uneven = np.concatenate([[0.0], ((_UNEVEN * np.diff(travel)) ** 2).cumsum()])
    # The offset and the steady creep are linear, so they are integrated out as part of the covariance.
    covariance = covariance + np.minimum.outer(uneven, uneven)
    covariance += 1e4 * covariance[-1, -1] + ((_STEADY * pace) ** 2 + (0.6 * steady) ** 2) * span**2 * np.outer(
        ages, ages
    )
    sizes, axes = np.linalg.eigh(covariance)
    whiten = axes / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]))
    observed = (travel + 0.5 * steady * span * ages) @ whiten

    def misfits(shapes: Array) -> tuple[Array, Array, Array]:
        """Of shapes at two points in each block, whose mean stands for the block's; their norms and best sizes."""
        white = (shapes[..., 0, :] + shapes[..., 1, :]) / 2 @ whiten
        norms = np.maximum((white**2).sum(axis=-1), 1e-300)
        pull = np.maximum(white @ observed, 0)
        return observed @ observed - pull**2 / norms, norms, pull / norms

    inner = np.maximum(ages + np.outer((-1, 1), widths / span / math.sqrt(12)), 0) * (ages > 0)
    since = np.maximum(ages[:-1, None, None] - inner, 0)  # an onset at each block
    onsets = np.interp(np.arange(0, count - 1, 1 / 4), np.arange(count), ages)  # a sharp break shows where it lies
    stepped = np.broadcast_to(ages < ages[:-1, None, None], since.shape) * 1.0
    broken = min(misfits(np.maximum(onsets[:, None, None] - inner, 0))[0].min(), misfits(stepped)[0].min())
    rising = np.exp(-_GROWTHS[:, None, None] * inner)
    surge = min(misfits(since**2)[0].min(), misfits(since**3)[0].min(), misfits(rising)[0].min())
    # A pace that rose and has levelled off, as at the peak of a surge.
    rise = (ages[:-2:2, None] * np.array([0.3, 0.6])).reshape(-1, 1, 1)
    ramp = np.maximum(np.repeat(ages[:-2:2], 2)[:, None, None] - inner, 0)
    levelled = misfits(ramp**2 - np.maximum(ramp - rise, 0) ** 2)[0].min()
    exponents = (1 - _POWERS)[:, None, None, None]
    law = -np.expm1(exponents * np.log1p(inner / _LEADS[:, None, None])) / exponents
    scales = np.abs(law[:, :, :1, :1])
    fitted, norms, sizes = misfits(law / scales)
    fitted_with_prior = fitted - 2 * _POWER_PRIOR[:, None]
    power, lead = divmod(int(fitted_with_prior.argmin()), len(_LEADS))
    voight = float(fitted_with_prior[power, lead])
    unit = max(1.0, min(voight, surge, broken, levelled) / (count - 3))
    log = _POWER_PRIOR[:, None] - 0.5 * fitted / unit - 0.5 * np.log(norms)
    density = np.exp(log - log.max()).sum(axis=0)
    below = (density.cumsum() - density / 2) / density.sum()
    leads = np.exp(np.interp([(1 - CONFIDENCE) / 2, 0.5, (1 + CONFIDENCE) / 2], below, np.log(_LEADS)))
    earliest, failure, latest = (times[-1] + span * leads).tolist()
    speed = float(sizes[power, lead] / scales[power, lead, 0, 0] / _LEADS[lead] / span)
    before = speed * float(1 + 1 / _LEADS[lead]) ** -float(_POWERS[power])
    return Runaway(
        float(times[0]),
        earliest,
        failure,
        latest if leads[2] <= _BOUNDED else math.inf,
        min(broken - min(voight, surge), levelled - min(voight, surge) + _PASSING * unit) / unit,
        (min(surge, broken, levelled) - voight) / unit,
        voight / (count - 3),
        speed + steady / 2,
        before + steady / 2,
    )
