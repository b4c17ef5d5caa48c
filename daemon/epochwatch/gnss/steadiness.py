"""Whether the antenna stood still during a session.

A robust fit would throw away the minutes after a slide as outliers, and report the station as it was before.
"""

import numpy as np

from epochwatch.gnss.adjustment import Fit, adjust_phases, phase_residuals, sums
from epochwatch.gnss.differences import Differences
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.search import SAME_PEAK, Phases, search
from epochwatch.gnss.signals import Array, Indices
from epochwatch.gnss.uncertainty import covariance
from epochwatch.gnss.validation import convincing, misfit_ratio

MOVED = "the antenna moved during the epoch, or its phases were disturbed for a part of it"

_PARTS = 24  # of a session
_END = 0.25  # the share of a session at either end that is searched on its own
_SHORTEST = 4  # epochs of a part
_SIGNIFICANT = 40.0  # χ² of three coordinates; far above the tables', as the covariance rests on some ten satellites
_SMALLEST_STEP = 0.005  # m; a smaller one is left to the mean
# Misfits. Unrelated phases give 0.4 to 0.7; a forest gives up to 0.22, and more for a minute or two.
_INCOHERENT, _BY_CHANCE, _BRIEF = 0.22, 0.14, 60.0  # the second is added for so many seconds, and less for more
_POOR = 0.12  # in the open, where a jump of whole cycles may give little more
_CLEAN = 0.02  # no wrong position fits so well
_WORSE, _MUCH_WORSE = 2.0, 8.0  # times the misfit of the rest of the session, for an incoherent or a poor end
_MOST_WORSE = 5.0  # times the median residual of the rest, for a poor end


def creep(data: Differences, weights: Array, fit: Fit) -> Array | None:
    """The velocity in m/s if the antenna crept; `NotSolved` if it jumped. `data` is about the fit's position."""
    part = _parts(data)
    if not part[-1]:
        return None
    span = float(np.ptp(data.time))
    ramp = (data.time - middle(data)) / span
    ramp_size, ramp_test, ramp_misfit = _trial(data, weights, ramp)
    step_size, step_test, step_misfit = _trial(data, weights, (part > _likeliest_break(fit, part)).astype(float))
    if ramp_test > _SIGNIFICANT and (ramp_misfit <= step_misfit or step_test <= _SIGNIFICANT):
        return ramp_size / span
    if step_test > _SIGNIFICANT and np.linalg.norm(step_size) > _SMALLEST_STEP:
        raise NotSolved(MOVED)
    return None


def require_one_position(data: Differences, weights: Array) -> None:
    """Raises `NotSolved` after a jump too large for `creep` to follow. `data` is about the solution."""
    from_start = (data.time - data.time[0]) / max(float(np.ptp(data.time)), 1.0)
    ends = (from_start <= _END, from_start >= 1 - _END)
    if _has_incoherent_end(data, weights) or any(_lies_elsewhere(data.select(rows), weights[rows]) for rows in ends):
        raise NotSolved(MOVED)


def _lies_elsewhere(data: Differences, weights: Array) -> bool:
    """A jump of a cycle or two can leave a position that fits the times before and after it half well."""
    try:
        phases = Phases(data, weights)
        misfit = float(phases.misfits()[0].sum())
        if misfit < _CLEAN:
            return False
        best = search(data, weights, np.zeros((3, 3)))[0]
    except NotSolved:
        return False
    return phases.cycles(best.shift) > SAME_PEAK and convincing(data, weights, misfit_ratio(misfit, best.misfit))


def _has_incoherent_end(data: Differences, weights: Array) -> bool:
    """Tries every epoch as that of a jump."""
    times, epoch = np.unique(data.time[data.starts], return_inverse=True)
    totals = np.cumsum(sums(epoch, np.column_stack(Phases(data, weights).misfits())), axis=0)
    early, late = ((part[:, 0] / part[:, 1]) for part in (totals[:-1], totals[-1] - totals[:-1]))
    worse, better = np.maximum(early, late), np.minimum(early, late)
    lasting = np.where(early > late, times[1:] - times[0], times[-1] - times[:-1])
    worse[lasting < _BRIEF] = 0.0
    limit = _INCOHERENT + _BY_CHANCE * np.sqrt(_BRIEF / np.maximum(lasting, _BRIEF))
    if np.any((worse > limit) & (worse > _WORSE * better)):
        return True
    poor = (worse > _POOR) & (worse > _MUCH_WORSE * better)
    if not poor.any():
        return False
    # A jump changes most of the phases; a satellite behind a ridge or a mast changes only its own.
    at = np.argmax(worse * poor)
    rows = (data.time <= times[at]) == (early[at] > late[at])
    residuals = np.abs(phase_residuals(data, data.phase, weights) / data.wavelength)
    return bool(np.median(residuals[rows]) > _MOST_WORSE * np.median(residuals[~rows]))


def middle(data: Differences) -> float:
    return float(data.time[0] + data.time[-1]) / 2


def _parts(data: Differences) -> Indices:
    times, epoch = np.unique(data.time, return_inverse=True)
    return np.asarray(epoch * max(min(_PARTS, len(times) // _SHORTEST), 1) // len(times))


def _likeliest_break(fit: Fit, part: Indices) -> int:
    """The part after which a step would explain most of the residuals."""
    weighted = fit.design * fit.weights[:, None]
    normals = np.cumsum(sums(part, weighted[:, :, None] * fit.design[:, None, :]), axis=0)[:-1]
    pulls = np.cumsum(sums(part, weighted * fit.residuals[:, None]), axis=0)[:-1]
    reduced = normals - normals @ np.linalg.inv(fit.normal) @ normals
    return int(np.argmax(np.einsum("ki,kij,kj->k", pulls, np.linalg.pinv(reduced), pulls)))


def _trial(data: Differences, weights: Array, course: Array) -> tuple[Array, float, float]:
    """Fits a movement of this course in time. Returns its size, its χ², and the misfit that it leaves."""
    try:
        fit = adjust_phases(data, weights, np.hstack([data.design, data.design * course[:, None]]))
    except NotSolved:
        return np.zeros(3), 0.0, np.inf
    size = fit.shift[3:]
    test = size @ np.linalg.solve(covariance(data, fit)[3:, 3:], size)
    return size, float(test), float(weights @ np.abs(fit.residuals))
