"""The search for whole ambiguities, made among positions: the ambiguity function (Counselman and Gourevitch 1981).

At the true position every double difference is a whole number of cycles. Under trees a session has hundreds of
ambiguities, and slips that no flag shows, but still only three coordinates.

The *misfit* of a position is 1 − Σ|Σ κ e^(2πiφ)| / Σκ, the inner sum being over a group. It is 0 where all phases φ
agree, and for small residuals half their weighted mean square in radians.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epochwatch.gnss.adjustment import WEAK_GEOMETRY
from epochwatch.gnss.differences import Differences
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.signals import Array, Indices

TOO_WIDE = "the position is too uncertain to be searched for: too few satellites, or too short a session"

SIGMAS = 5.0  # of the approximate position, to each side
LEAST_REACH = 0.6  # m, however good that seems: three wavelengths, so that the nearest rivals are always met
SAME_PEAK = 0.2  # cycles (rms) within which two positions have the same ambiguities
_STEP = 0.17  # cycles (rms over the satellites) between grid points; a peak keeps three quarters of its height
_FLATTEST = 0.1  # (radians/m)²; in a direction in which phases change less, metres would pass for noise
_MAX_POINTS = 6_000_000
_GROUPS = 32  # that the grid is scored on
_PEAKS, _FINALISTS = 60, 8  # that are climbed on three times as many groups, and then on all


@dataclass(frozen=True)
class Candidate:
    shift: Array
    misfit: float


class Phases:
    """Differences in radians and single precision, to be tried at many positions at once."""

    def __init__(self, data: Differences, weights: Array) -> None:
        cycles = data.phase / data.wavelength
        concentration = weights * data.wavelength**2
        self.starts, self.group = data.starts, data.group
        self.weights = (concentration / concentration.sum()).astype(np.float32)
        self.angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        self.design = (2 * np.pi * data.centred(data.design / data.wavelength[:, None], concentration)).astype("f4")
        self.normal = (self.design.T * self.weights @ self.design).astype(float)
        if not np.linalg.eigvalsh(self.normal)[0] > _FLATTEST:
            raise NotSolved(WEAK_GEOMETRY)

    def cycles(self, shift: Array) -> float:
        """By how much a shift changes the double differences, rms."""
        return float(np.sqrt(shift @ self.normal @ shift) / (2 * np.pi))

    def misfits(self) -> tuple[Array, Array]:
        """Each group's part of the misfit at the position that the data is about, and its part of the weight."""
        total = np.add.reduceat(self.weights, self.starts, dtype=float)
        return total - np.abs(np.add.reduceat(self.weights * np.exp(1j * self.angle), self.starts)), total

    def climb(self, shifts: Array, steps: int) -> tuple[Array, Array]:
        """Each position moved to the top of its peak, and the misfit there."""
        gain = (self.design * self.weights[:, None] @ np.linalg.inv(self.normal)).astype(np.float32)
        for step in range(steps + 1):
            angle = self.angle - shifts.astype(np.float32) @ self.design.T
            sin, cos = np.sin(angle), np.cos(angle)
            sines, cosines = (np.add.reduceat(part * self.weights, self.starts, axis=1) for part in (sin, cos))
            length = np.hypot(sines, cosines) + np.float32(1e-12)
            height = length.sum(axis=1, dtype=float)
            if step < steps:
                residuals = sin * (cosines / length)[:, self.group] - cos * (sines / length)[:, self.group]
                shifts = shifts + residuals @ gain / height[:, None]
        return shifts, 1 - height

    def heights(self, axes: Array, ticks: list[Array]) -> NDArray[np.float32]:
        """One less the misfit, on a grid. Each term is a product of one factor for each axis: a matrix product."""
        slopes = self.design @ axes
        first, second, third = (np.exp(-1j * np.outer(t, slopes[:, n])).astype("c8") for n, t in enumerate(ticks))
        third *= self.weights * np.exp(1j * self.angle)
        total = np.zeros((len(first) * len(second), len(third)), np.float32)
        for rows in map(slice, self.starts, [*self.starts[1:], None]):
            total += np.abs((first[:, None, rows] * second[:, rows]).reshape(len(total), -1) @ third[:, rows].T)
        return total.reshape(len(first), len(second), len(third))


def search(data: Differences, weights: Array, spread: Array) -> list[Candidate]:
    """The best positions about the one that `data` is about, the best first. `spread` is that one's covariance."""
    every = Phases(data, weights)
    # Along these axes a step changes the phases equally, and the region to search is an upright ellipsoid.
    whitening = np.linalg.inv(np.linalg.cholesky(every.normal).T) * 2 * np.pi * _STEP
    inverse = np.linalg.inv(whitening)
    squares, turn = np.linalg.eigh(inverse @ (SIGMAS**2 * spread + LEAST_REACH**2 * np.eye(3)) @ inverse.T)
    reach = np.ceil(np.sqrt(squares))
    if np.prod(2 * reach + 1) > _MAX_POINTS:
        raise NotSolved(TOO_WIDE)
    axes, rows = whitening @ turn, _sample(data, weights, _GROUPS)
    sample = Phases(data.select(rows), weights[rows])
    grid = sample.heights(axes, [np.arange(-size, size + 1) for size in reach])
    rows = _sample(data, weights, 3 * _GROUPS)
    shifts, misfits = Phases(data.select(rows), weights[rows]).climb((_peaks(grid) - reach) @ axes.T, 2)
    shifts, misfits = every.climb(shifts[_distinct(shifts, misfits, every.normal)[:_FINALISTS]], 2)
    return [Candidate(shifts[place], float(misfits[place])) for place in _distinct(shifts, misfits, every.normal)]


def _sample(data: Differences, weights: Array, count: int) -> Indices:
    """The rows of the weightiest group of each signal in each of some stretches of the session."""
    signals, signal = np.unique(data.signal[data.starts], return_inverse=True)
    worth = np.add.reduceat(weights, data.starts) - np.maximum.reduceat(weights, data.starts)
    stretch = np.arange(len(worth)) * -(-count // len(signals)) // len(worth)
    order = np.argsort(-worth, kind="stable")
    chosen = order[np.unique((stretch * len(signals) + signal)[order], return_index=True)[1]]
    return np.flatnonzero(np.isin(data.group, chosen))


def _peaks(grid: NDArray[np.float32]) -> Indices:
    """The places of the highest points that stand above their six neighbours."""
    top = np.ones(grid.shape, bool)
    for axis in range(3):
        rises, line = np.moveaxis(np.diff(grid, axis=axis) > 0, axis, 0), np.moveaxis(top, axis, 0)
        line[1:] &= rises
        line[:-1] &= ~rises
    return np.argwhere(top)[np.argsort(-grid[top], kind="stable")[:_PEAKS]]


def _distinct(shifts: Array, misfits: Array, normal: Array) -> list[int]:
    """The places of the positions, best first, without those that have climbed the same peak as a better one."""
    scaled = shifts @ np.linalg.cholesky(normal) / (2 * np.pi)
    near = (np.linalg.norm(scaled[:, None] - scaled, axis=2) < SAME_PEAK).tolist()
    kept: list[int] = []
    for place in np.argsort(misfits, kind="stable").tolist():
        if not any(near[place][other] for other in kept):
            kept.append(place)
    return kept
