"""Joining a satellite and a terrestrial survey in the plane, after Sabová and Jakub. Equation numbers are theirs.

The GNSS covariance is carried into the grid, and the shared points are tested all together, then with the worst
dropped until the rest agree. A Helmert transformation puts the joined parts on the terrestrial part's fixed points.

Three things go beyond the paper. The parts' variances are pooled only if an F test at 1 % allows it, since GNSS
covariances are often stated too small. The parts are weighted by their covariances. The result's covariance holds the
points' own as well as the transformation's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from epochwatch.geodesy.comparison import Comparison
from epochwatch.geodesy.covariance import Array, of_points, turned
from epochwatch.geodesy.datum import datum_basis, s_transform
from epochwatch.geodesy.distributions import f_tail
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.identity import PointTests, judge_points
from epochwatch.geodesy.leastsquares import Test, datum_anchor
from epochwatch.geodesy.network.parts import Part
from epochwatch.geodesy.transformations import Pair, Transformation, fit_transformation, regular

_SAME_VARIANCE = 0.01  # the level at which the two parts' variance factors are taken to differ
_LEAST_VARIANCE = 1e-6  # exact made-up data must not shrink a covariance to nothing


@dataclass(frozen=True)
class Variances:
    satellite: float
    terrestrial: float
    dof: float
    pooled: bool


@dataclass(frozen=True)
class Compatibility:
    """The shared points: terrestrial minus satellite, in the datum of those that agree."""

    names: list[str]
    variances: Variances
    test: Test  # (4), of all the shared points
    rest: Test  # of those that remain
    points: PointTests
    fitted: Transformation  # from the satellite to the terrestrial part

    @property
    def joinable(self) -> bool:
        """Most points agree. If fewer do, they may well agree by chance."""
        return not self.rest.rejected and 2 * self.fitted.datum.sum() > len(self.names)

    @property
    def verdicts(self) -> list[str]:
        return [
            "unresolved"
            if not self.joinable
            else "incompatible"
            if not kept
            else "suspect"
            if ratio > 1
            else "compatible"
            for kept, ratio in zip(self.fitted.datum.tolist(), self.points.ratio.tolist(), strict=True)
        ]


@dataclass(frozen=True)
class Joined:
    names: list[str]
    positions: Array
    covariance: Array


def pool(satellite: Part, terrestrial: Part, share: float) -> Variances:
    """One variance factor, weighted by degrees of freedom, if an F test lets the parts have the same.

    GNSS software often states covariances several times too small. Each part then keeps its own factor, and the
    degrees of freedom are Satterthwaite's (1946); `share` is the satellite part's share of the differences' cofactor.
    """
    parts = (satellite, terrestrial)
    first, second = (max(part.variance, _LEAST_VARIANCE) for part in parts)
    if satellite.dof and terrestrial.dof:
        tail = f_tail(second / first, terrestrial.dof, satellite.dof)
        if min(tail, 1 - tail) < _SAME_VARIANCE / 2:
            weight = first * share / (first * share + second * (1 - share))
            spread = weight**2 / satellite.dof + (1 - weight) ** 2 / terrestrial.dof
            return Variances(first, second, 1 / spread if spread else math.inf, pooled=False)
    dof = satellite.dof + terrestrial.dof
    if not dof or math.isinf(dof):
        return Variances(1.0, 1.0, math.inf, pooled=True)
    common = (first * satellite.dof + second * terrestrial.dof) / dof
    return Variances(common, common, dof, pooled=True)


def _places(part: Part | Joined, names: list[str]) -> list[int]:
    index = {name: number for number, name in enumerate(part.names)}
    return [index[name] for name in names]


def compare_parts(satellite: Part, terrestrial: Part, alpha: float, *, free_scale: bool = False) -> Compatibility:
    """The global test dᵀQ⁻d / (f·s²) against F(f, f′) in one datum, then the worst point dropped until it passes.

    The datum's shift and turn are not tested, nor its scale if that is free or the terrestrial part has no lengths.
    """
    names = [name for name in satellite.names if name in terrestrial.names]
    model = "similarity" if free_scale or not terrestrial.scaled else "rigid"
    if len(names) < (needed := 2 + (model == "similarity")):
        raise GeodesyError(f"the test needs {needed} points with a position in both parts, and there are {len(names)}")
    rows = [np.array(_places(part, names)) for part in (satellite, terrestrial)]
    places = [part.positions[own] for part, own in zip((satellite, terrestrial), rows, strict=True)]
    cofactors = [of_points(part.cofactor, own, 2) for part, own in zip((satellite, terrestrial), rows, strict=True)]
    sizes = [
        np.trace(s_transform(np.zeros(place.size), cofactor, datum_basis(place))[1])
        for place, cofactor in zip(places, cofactors, strict=True)
    ]
    variances = pool(satellite, terrestrial, float(sizes[0] / sum(sizes)))
    pair = Pair(places[0], places[1], variances.satellite * cofactors[0], variances.terrestrial * cofactors[1])
    found = Comparison(pair, model, alpha=alpha, known=variances.dof).localisation
    points = judge_points("congruence", found.rest.evidence, alpha / len(names), variances.dof)
    return Compatibility(names, variances, found.tests[0], found.tests[-1], points, found.rest)


def join(satellite: Part, terrestrial: Part, found: Compatibility) -> Joined:
    """The least-squares union in the satellite part's frame, without the points that the parts disagree on.

    The paper takes plain means of the shared points. Here each part is weighted by its covariance, and the points
    that only one part holds follow by their correlation.
    """
    fitted, count = found.fitted, len(satellite.names)
    agreed = [name for name, kept in zip(found.names, fitted.datum, strict=True) if kept]
    brought = fitted.backward(terrestrial.positions)
    values = np.concatenate([satellite.positions.ravel(), brought.ravel()])
    covariance = block_diag(
        found.variances.satellite * satellite.cofactor,
        found.variances.terrestrial * turned(terrestrial.cofactor, np.linalg.inv(fitted.matrix).astype(float)),
    )
    freedoms = ("translation", "rotation", "scale")[: len(fitted.parameters) - 1]
    motions = np.vstack([np.zeros((2 * count, len(fitted.parameters))), datum_basis(brought, freedoms)])
    rows = np.eye(len(values)).reshape(-1, 2, len(values))
    gaps = (rows[_places(satellite, agreed)] - rows[count:][_places(terrestrial, agreed)]).reshape(-1, len(values))
    design = gaps @ motions
    weight = np.linalg.inv(regular(gaps @ covariance @ gaps.T, design.reshape(len(agreed), 2, -1))[0])
    estimate = np.linalg.solve(design.T @ weight @ design, design.T @ weight)
    gain = motions @ estimate + covariance @ gaps.T @ weight @ (np.eye(len(gaps)) - design @ estimate)
    kept = [index for index, name in enumerate(satellite.names) if name in agreed or name not in found.names]
    kept += [count + index for index, name in enumerate(terrestrial.names) if name not in found.names]
    mapping = (rows - (gain @ gaps).reshape(rows.shape))[kept].reshape(-1, len(values))
    positions = (values - gain @ (gaps @ values)).reshape(-1, 2)[kept]
    names = satellite.names + terrestrial.names
    return Joined([names[index] for index in kept], positions, mapping @ covariance @ mapping.T)


def onto_datum(joined: Joined, known: Mapping[str, tuple[float, float]]) -> tuple[Joined, list[str], Transformation]:
    """The Helmert transformation (7)-(11) onto the known points; also their names, and the fit.

    The covariance is A·Σθ·Aᵀ of (12), with s0² of (10), plus the points' own in the datum of the known points. With
    only two of those s0 is unknown, and they count as faultless.
    """
    names = [name for name in joined.names if name in known]
    rows = _places(joined, names)
    fitted = fit_transformation(Pair.of(joined.positions[rows], [known[name] for name in names]), "similarity")
    positions = fitted.forward(joined.positions)
    basis = datum_basis(positions, ("translation", "rotation", "scale"))
    marks = np.isin(np.arange(len(positions)), rows)
    covariance = s_transform(np.zeros(positions.size), turned(joined.covariance, fitted.matrix), basis, marks)[1]
    if fitted.fit.dof:
        spread = basis @ datum_anchor(basis, np.repeat(marks, 2))
        covariance = covariance + fitted.fit.variance_factor * spread @ spread.T
    else:
        covariance[np.repeat(marks, 2)] = covariance[:, np.repeat(marks, 2)] = 0.0
    return replace(joined, positions=positions, covariance=covariance), names, fitted
