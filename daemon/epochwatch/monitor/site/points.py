"""One epoch's identity test of every station against the datum, horizontally or vertically.

A station's shift is its own noise plus noise that all share. Giving the shared noise to the base, as one more point,
makes all points independent: the full covariance is honoured at a cost that grows only with the number of stations.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epochwatch.geodesy.identity import A_PRIORI, SUSPECT, Evidence, PointTests, judge_points
from epochwatch.monitor.model import Array

Mask = NDArray[np.bool_]

_LEAST_SHARED = 0.01  # a base without any variance would have no weight to compute with
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True)
class Anchor:
    """A datum: some stations, and the base unless it has moved."""

    stations: Mask
    base: Array | None = None  # (2, 3): the base's apparent shift, and the variance of that


@dataclass(frozen=True)
class Common:
    """The shift that the datum's points share: their weighted mean."""

    shift: Array
    covariance: Array
    omega: float
    dof: int


def _against_the_others(shift: Array, blocks: Array, inside: Mask, known: Array) -> tuple[Common, Evidence]:
    """The least-squares translation in closed form, and each point against the mean of the other datum points."""
    size, count = shift.shape[1], int(inside.sum())
    weights = np.linalg.inv(blocks) * inside[:, None, None]
    pulls = weights @ shift[:, :, None]
    normal, pull = weights.sum(axis=0), pulls.sum(axis=0)
    covariance = np.asarray(np.linalg.inv(normal), dtype=float)
    mean = covariance @ pull
    residuals = shift[:, :, None] - mean
    common = Common(mean[:, 0], covariance, float((residuals * (weights @ residuals)).sum()), size * (count - 1))
    if count > 1:
        others = np.linalg.inv(normal - weights)
        error, cofactor = shift[:, :, None] - others @ (pull - pulls), blocks + others
    else:
        error, cofactor = residuals, blocks + covariance
    weight = np.asarray(np.linalg.inv(cofactor), dtype=float)
    drop = (error * (weight @ error)).sum(axis=(1, 2))
    rank = size * (~inside | (count > 1)).astype(np.intp)
    omega, dof = known + common.omega + drop * ~inside, known + common.dof + rank * ~inside
    return common, Evidence(error[:, :, 0], cofactor, weight, rank, drop, omega, dof)


@dataclass(frozen=True)
class Tested:
    tests: PointTests  # a row for each station of the part, and the base last
    common: Common
    inside: Mask

    def or_milder(self, other: "Tested", concerned: Mask) -> "Tested":
        """Takes the other's statistic for those of the concerned stations that it finds less moved."""
        milder = np.append(concerned, False) & (other.tests.ratio < self.tests.ratio)
        statistic, critical, ratio = (
            np.where(milder, getattr(other.tests, key), getattr(self.tests, key))
            for key in ("statistic", "critical", "ratio")
        )
        return replace(self, tests=replace(self.tests, statistic=statistic, critical=critical, ratio=ratio))


class Part:
    """The stations that have these axes, with the covariances split into their own and the base's."""

    def __init__(self, axes: slice, shift: Array, covariance: Array, dof: Array, correlation: float) -> None:
        self.axes = axes
        blocks = covariance[:, axes, axes]
        self.rows: Mask = np.isfinite(shift[:, axes].sum(axis=1) + blocks.sum(axis=(1, 2)))
        self.shift, self.dof = shift[self.rows, axes], dof[self.rows]
        self.size = int(self.shift.shape[1])
        blocks = blocks[self.rows] + _LEAST_VARIANCE * np.eye(self.size)
        sizes = np.trace(blocks, axis1=1, axis2=2)
        # What all share cannot be more than the quietest station has.
        shared = max(correlation, _LEAST_SHARED) * sizes.min(initial=np.inf)
        self.whole: Array = blocks
        self.own: Array = blocks * (1 - shared / sizes)[:, None, None]
        self._base = (blocks * (shared / sizes)[:, None, None]).sum(axis=0) / max(len(blocks), 1)

    def test(self, name: str, anchor: Anchor, alpha: float) -> Tested:
        """Tests that estimate the variance pool the datum's residuals with what each station's record has taught."""
        inside = np.append(anchor.stations[self.rows], anchor.base is not None)
        inside[-1] |= not inside.any()
        base = np.zeros((2, self.size)) if anchor.base is None else anchor.base[:, self.axes]
        shift = np.vstack([self.shift, base[0]])
        blocks = np.concatenate([self.own, [self._base + np.diag(base[1])]])
        dof = np.append(self.dof, self.dof.min())
        common, evidence = _against_the_others(shift, blocks, inside, dof)
        name = name if common.dof or name in A_PRIORI else "congruence"
        return Tested(judge_points(name, evidence, alpha / self.size if name == "t" else alpha, dof), common, inside)

    def test_with_doubt(self, name: str, anchor: Anchor, alpha: float) -> Tested:
        """A station counts as moved only if it also does without the member that fits the datum worst."""
        tested = self.test(name, anchor, alpha)
        outside = ~tested.inside[:-1]
        if (tested.tests.ratio[:-1][outside] >= SUSPECT).any() and (other := self._without_worst(anchor, tested)):
            return tested.or_milder(self.test(name, other, alpha), outside)
        return tested

    def _without_worst(self, anchor: Anchor, tested: Tested) -> Anchor | None:
        """The datum less the station that fits it worst, which may have moved by too little to be caught."""
        if not tested.common.dof or not tested.inside[:-1].any():
            return None
        worst = np.where(tested.inside, tested.tests.evidence.drop, -1.0)[:-1].argmax()
        stations = anchor.stations.copy()
        stations[np.flatnonzero(self.rows)[worst]] = False
        return Anchor(stations, anchor.base)
