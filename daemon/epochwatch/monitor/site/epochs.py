"""The papers' tests of each epoch: the identity of every point against the datum, and the strain of the ground."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from epochwatch.config.testing import SiteTestSettings
from epochwatch.formats.records import Vector
from epochwatch.geodesy.distributions import f_critical, noncentrality
from epochwatch.geodesy.ellipses import principal_axes
from epochwatch.geodesy.identity import A_PRIORI
from epochwatch.geodesy.leastsquares import f_test
from epochwatch.monitor.model import Array, Estimate, Json, Values
from epochwatch.monitor.site.ground import Ground
from epochwatch.monitor.site.points import Anchor, Part, Tested
from epochwatch.monitor.tuning import BUDGET, STAND
from epochwatch.monitor.vectors import PARTS
from epochwatch.times import YEAR

_LEAST_EXTENT = 1.0  # m; within it, the places differ only by noise and movement

Shift = tuple[Estimate, float]  # of one station's epoch, with the covariance of its east and north


def site_alpha(epoch: float, false_alerts_per_year: float) -> float:
    """The level of one station's horizontal or vertical test in one epoch.

    A station's two tests take half of its share of the false alerts, and that of the ground the rest. An alert needs
    half an hour, so shorter epochs add no chances.
    """
    return min(BUDGET["site"] * false_alerts_per_year * max(epoch, STAND) / (4 * YEAR), 0.05)


@dataclass(slots=True)
class EpochDatum:
    """As the five-minute steps have settled it."""

    members: Collection[str]
    base_shift: Estimate | None  # the apparent one, while the base is known to have moved
    correlation: tuple[float, float]  # of the stations' noise, horizontal and vertical


@dataclass(slots=True)
class EpochTest:
    ratios: dict[str, float] = field(default_factory=dict)  # each station's larger statistic over its limit
    fields: dict[str, Json] = field(default_factory=dict)
    summary: Json = field(default_factory=dict)
    common: Estimate | None = None  # the datum's apparent shift, while the base has moved
    ground: Ground | None = None


def _whole(dof: float) -> float:
    """Rounded down coarsely, so that the quantiles can be looked up."""
    return float(math.floor(dof) if dof < 20 else min(dof // 5 * 5, 1000))


def test_epoch(
    settings: SiteTestSettings,
    alpha: float,
    shifts: Mapping[str, Shift],
    datum: EpochDatum,
    places: Mapping[str, Vector] | None,
) -> EpochTest:
    stable = [name for name in shifts if name in datum.members]
    members = "stations" if settings.datum == "all" else "references"
    result = _alone(settings, alpha, shifts) if len(shifts) == 1 and not stable and not datum.base_shift else None
    result = result or _together(settings, alpha, shifts, datum, places)
    result.summary |= {
        "datum": (members if stable else "held") if datum.base_shift else f"base+{members}" if stable else "base",
        "alpha": alpha,
        "stations": len(shifts),
        "stable": len(stable),
        "moved": sum([ratio > 1 for ratio in result.ratios.values()]),
        "base_moved": datum.base_shift is not None,
    }
    return result


def _alone(settings: SiteTestSettings, alpha: float, shifts: Mapping[str, Shift]) -> EpochTest:
    """One station against the base: the test of congruence in closed form, at a tenth of the cost."""
    ((name, (shift, cross)),) = shifts.items()
    (east, north, up), (ee, nn, uu), dof = shift.values, shift.variance, _whole(shift.dof)
    test = settings.test if settings.test in A_PRIORI else "congruence"
    larger, smaller, angle = principal_axes(ee, nn, cross)
    widen = 2 * f_critical(1 - settings.confidence, 2, dof)
    fields: Json = {"test": test, "in_datum": False}
    statistics = [((nn * east**2 - 2 * cross * east * north + ee * north**2) / (ee * nn - cross**2) / 2, 2, larger)]
    ratio = 0.0
    for suffix, (statistic, rank, worst) in zip(
        "hv", [*statistics, *[(up * up / uu, 1, uu)] * (up == up)], strict=False
    ):
        critical = f_critical(alpha, rank, dof)
        fields[f"statistic_{suffix}"], fields[f"critical_{suffix}"] = statistic, critical
        fields[f"mdd_{suffix}"] = math.sqrt(noncentrality(alpha, settings.power, rank, dof) * worst)
        ratio = max(ratio, math.sqrt(statistic / critical))
    fields["ellipse_major"], fields["ellipse_minor"] = math.sqrt(widen * larger), math.sqrt(widen * smaller)
    fields["ellipse_bearing"] = (90 - angle) % 180
    summary = {"test": test, "base_score": None, "correlation_h": 0.0} | ({"correlation_v": 0.0} if up == up else {})
    return EpochTest({name: ratio}, {name: fields}, summary)


def _together(
    settings: SiteTestSettings,
    alpha: float,
    shifts: Mapping[str, Shift],
    datum: EpochDatum,
    places: Mapping[str, Vector] | None,
) -> EpochTest:
    names, held = list(shifts), datum.base_shift
    vectors = np.array([shift.values for shift, _ in shifts.values()])
    blocks = np.array([shift.variance for shift, _ in shifts.values()])[:, None] * np.eye(3)
    blocks[:, 0, 1] = blocks[:, 1, 0] = [cross for _, cross in shifts.values()]
    dof = np.array([_whole(shift.dof) for shift, _ in shifts.values()])
    inside = np.array([name in datum.members for name in names])
    parts = [Part(axes, vectors, blocks, dof, shared) for axes, shared in zip(PARTS, datum.correlation, strict=True)]
    result, tested = EpochTest(), []
    mean, spread = [0.0] * 3, [0.0] * 3
    for suffix, part, correlation in zip("hv", parts, datum.correlation, strict=True):
        if not part.rows.any():
            continue
        base: Array | None = np.zeros((2, 3))
        if held:
            base = None if inside[part.rows].any() else np.array([held.values, held.variance])
        found = part.test_with_doubt(settings.test, Anchor(inside, base), alpha)
        tested.append(found)
        mean[part.axes], spread[part.axes] = found.common.shift.tolist(), found.common.covariance.diagonal().tolist()
        _note(result, [name for name, row in zip(names, part.rows, strict=True) if row], found, suffix, settings)
        result.summary[f"correlation_{suffix}"] = correlation
        if found.common.dof:
            test = f_test(found.common.omega, found.common.dof, alpha, dof=float(part.dof.min()))
            result.summary |= {f"statistic_{suffix}": test.statistic, f"critical_{suffix}": test.critical}
    for name, member in zip(names, inside.tolist(), strict=True):
        result.fields[name] |= {"test": tested[0].tests.name, "in_datum": member}
    result.summary |= {"test": tested[0].tests.name} | _base_fields(vectors[inside], blocks[inside], alpha)
    result.common = Estimate(mean, spread, 0.0, 0.0) if held else None
    if len(names) > 1:
        # Strain shows between distant stations, which share less noise than the average pair.
        part, common = parts[0], tested[0].common
        own, median_dof = (part.own + part.whole) / 2, float(np.sort(dof)[(len(names) - 1) // 2])
        result.ground = Ground(
            names, _points(names, places), part.shift - common.shift, own, common.covariance, median_dof
        )
    return result


def _note(result: EpochTest, names: list[str], found: Tested, suffix: str, settings: SiteTestSettings) -> None:
    tests = found.tests
    columns = np.column_stack([tests.ratio, tests.statistic, tests.critical, tests.detectable(settings.power)])
    ellipses = tests.ellipses(settings.confidence)
    for name, (ratio, *values), ellipse in zip(names, columns.tolist(), ellipses, strict=False):
        fields = result.fields.setdefault(name, {})
        if math.isfinite(ratio + sum(values)):
            result.ratios[name] = max(ratio, result.ratios.get(name, 0.0))
            fields.update(zip((f"statistic_{suffix}", f"critical_{suffix}", f"mdd_{suffix}"), values, strict=True))
        if ellipse:
            fields.update(ellipse_major=ellipse.major, ellipse_minor=ellipse.minor, ellipse_bearing=ellipse.bearing)


def _base_fields(vectors: Array, blocks: Array, alpha: float) -> Json:
    """The base's shift as the members show it, and its score as if they shared all their noise."""
    if not len(vectors):
        return {"base_score": None}
    weights = np.nan_to_num(1 / np.einsum("sii->si", blocks)) * np.isfinite(vectors)
    total = weights.sum(axis=0)
    mean: Values = ((np.nan_to_num(vectors) * weights).sum(axis=0) / np.maximum(total, 1e-300)).tolist()
    squares = np.square(mean) * total / len(vectors)
    score = math.sqrt(max(squares[:2].sum() / (2 * f_critical(alpha, 2)), squares[2] / f_critical(alpha, 1)))
    shifts = {f"base_d{axis}": -value for axis, value, known in zip("enu", mean, total, strict=True) if known}
    return {"base_score": score} | shifts


def _points(names: list[str], places: Mapping[str, Vector] | None) -> Array | None:
    if not places or not all(name in places for name in names):
        return None
    points = np.array([places[name][:2] for name in names])
    return points if np.ptp(points, axis=0).max() >= _LEAST_EXTENT else None
