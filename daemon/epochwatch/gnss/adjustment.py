"""Robust least squares on differences, and how far to trust it."""

from dataclasses import dataclass

import numpy as np

from epochwatch.gnss.differences import Differences
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.signals import Array, Indices

WEAK_GEOMETRY = "the satellites are too few, or in too small a part of the sky"

_CAUCHY = 2.385  # standard deviations at which a residual has half its weight: 95% efficient on normal errors
_MAD = 1.4826  # a normal distribution's standard deviation over its median absolute value
_STEPS = 6
_WORST_CONDITION = 1e10
_FINEST = 1e-4  # m; no phase is better than this, whatever its residual


@dataclass(frozen=True)
class Fit:
    shift: Array  # the unknowns: east, north, up, and any more that the design has
    residuals: Array  # m
    weights: Array  # with the robust factor
    design: Array  # less each group's mean
    inflation: float  # of standard deviations, for the robust weights: mean ψ(u)/u over mean ψ′(u)

    @property
    def normal(self) -> Array:
        return np.asarray(self.design.T * self.weights @ self.design)

    @property
    def variance(self) -> float:
        """Of unit weight."""
        return scatter(self.residuals, self.weights) ** 2


def phase_residuals(data: Differences, phase: Array, weights: Array) -> Array:
    """What is left of each phase, in metres, after whole cycles and its group's offset."""
    cycles = phase / data.wavelength
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    sums = (np.add.reduceat(weights * part(angle), data.starts) for part in (np.sin, np.cos))
    cycles = cycles - np.arctan2(*sums)[data.group] / (2 * np.pi)
    return np.asarray((cycles - np.rint(cycles)) * data.wavelength)


def adjust_phases(data: Differences, weights: Array, design: Array | None = None, prior: Array | None = None) -> Fit:
    """The nearest least-squares solution with whole ambiguities, which are rounded anew at every epoch.

    So cycle slips do not matter. `prior` is a weight matrix that holds the unknowns to zero.
    """
    design = data.design if design is None else design
    shift, used = np.zeros(design.shape[1]), weights
    for _ in range(_STEPS):
        residuals = phase_residuals(data, data.phase - design @ shift, used)
        used = _robust(weights, residuals)
        fit = _step(data, design, shift, residuals, used, used / weights, prior)
        shift, before = fit.shift, shift
        if np.abs(design @ (shift - before)).max() < _FINEST:
            break
    return fit


def adjust_ranges(data: Differences, weights: Array) -> Fit:
    """The position from pseudoranges alone."""
    shift, used = np.zeros(3), weights
    for step in range(_STEPS):
        residuals = data.centred(data.code - data.design @ shift, used)
        used = _robust(weights, residuals) if step else weights
        fit = _step(data, data.design, shift, residuals, used, used / weights, None)
        shift = fit.shift
    return fit


def scatter(residuals: Array, weights: Array) -> float:
    """The standard deviation of unit weight, from the median."""
    return max(_MAD * float(np.median(np.abs(residuals) * np.sqrt(weights))), _FINEST * float(np.sqrt(weights.max())))


def _robust(weights: Array, residuals: Array) -> Array:
    return np.asarray(weights / (1 + weights * (residuals / (_CAUCHY * scatter(residuals, weights))) ** 2))


def _step(
    data: Differences, design: Array, shift: Array, residuals: Array, weights: Array, kept: Array, prior: Array | None
) -> Fit:
    centred = data.centred(design, weights)
    weighted = centred.T * weights
    normal, right = weighted @ centred, weighted @ residuals
    if prior is not None:
        normal, right = normal + prior, right - prior @ shift
    if not np.linalg.cond(normal) < _WORST_CONDITION:
        raise NotSolved(WEAK_GEOMETRY)
    change = np.linalg.solve(normal, right)
    inflation = float(weights.sum() / (weights @ (2 * kept - 1)))
    return Fit(shift + change, data.centred(residuals, weights) - centred @ change, weights, centred, inflation)


def sums(labels: Indices, values: Array) -> Array:
    """The sum of the rows of `values` for each label that occurs, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.asarray(np.add.reduceat(values[order], np.flatnonzero(np.diff(labels[order], prepend=-1))))
