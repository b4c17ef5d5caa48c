"""The comparison of two epochs as a document of plain values, for `compare`, the plan and reports."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from epochwatch.errors import InputError
from epochwatch.formats.surveys.point_matching import Match, match_epochs
from epochwatch.formats.surveys.points import PointSet
from epochwatch.geodesy import deformation
from epochwatch.geodesy.comparison import Comparison, free_model
from epochwatch.geodesy.covariance import Array, as_blocks
from epochwatch.geodesy.deformation import Field, Parameter, judge_parameters
from epochwatch.geodesy.distributions import f_critical
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.identity import A_PRIORI, TESTS, PointTests
from epochwatch.geodesy.leastsquares import Test
from epochwatch.geodesy.models import MODELS
from epochwatch.geodesy.network.model import east_north_matrix, listed
from epochwatch.geodesy.strain import Strain, triangle_strains, triangulate
from epochwatch.geodesy.transformations import Pair, Transformation, fit_transformation
from epochwatch.outputs.views.plan import PlanPoint, draw_plan

Record = dict[str, Any]

_SAME_UNIT = 0.05  # no ground strains more, and no grid


@dataclass(frozen=True)
class Options:
    tests: tuple[str, ...] = ("lenzmann",)  # the first gives each point its verdict; none means all that can be run
    model: str | None = None  # None: similarity, but a translation for heights and none for `congruence` alone
    alpha: float = 0.05
    correct: bool = False
    power: float = 0.8
    datum: tuple[str, ...] = ()
    robust: str | None = None
    axes: str | None = None
    strain: bool = False


def global_record(test: Test | None) -> Record:
    if test is None:
        return dict.fromkeys(("statistic", "critical", "p_value", "congruent"))
    return {
        "statistic": test.statistic,
        "critical": test.critical,
        "p_value": test.p_value,
        "congruent": not test.rejected,
    }


def _parameter_records(parameters: dict[str, Parameter]) -> Record:
    return {name: asdict(found) | {"significant": found.significant} for name, found in parameters.items()}


def transformation_record(fitted: Transformation, alpha: float) -> Record:
    """Each parameter with its t test, by the variance that the residuals show."""
    covariance = fitted.cofactor * max(fitted.fit.variance_factor, fitted.evidence.floor)
    return _parameter_records(
        judge_parameters(fitted.model.parameters, fitted.parameters, covariance, alpha, fitted.fit.dof)
    )


def verdict_records(tests: PointTests) -> list[Record]:
    columns = zip(tests.statistic.tolist(), tests.critical.tolist(), tests.verdicts, strict=True)
    return [dict(zip(("statistic", "critical", "verdict"), row, strict=True)) for row in columns]


def _model(earlier: PointSet, later: PointSet, match: Match, options: Options) -> str:
    """The model asked for, but no smaller than the datum defect of a free network."""
    size = len(match.first.axes)
    direct = options.tests == ("congruence",) and not (options.datum or options.robust)
    model = options.model or ("none" if direct else "translation" if size == 1 else "similarity")
    if MODELS.index(model) >= MODELS.index("similarity"):
        return model
    free = max((free_model(one.covariance, len(one.axes)) for one in (earlier, later)), key=MODELS.index)
    free = "translation" if size == 1 and free != "none" else free
    if MODELS.index(free) <= MODELS.index(model):
        return model
    match.notes.append(f"the covariance is that of a free network, so the {free} model brings both epochs to one datum")
    return free


def _datum(names: list[str], chosen: tuple[str, ...]) -> Array | None:
    if strays := [name for name in chosen if name not in names]:
        raise InputError(f"the datum names {listed(strays)}, which the two epochs do not share")
    return np.array([name in chosen for name in names]) if chosen else None


def _run(comparison: Comparison, names: tuple[str, ...], notes: list[str]) -> dict[str, PointTests]:
    if names:
        return {name: comparison.test(name) for name in names}
    found, refusals = {}, []
    for name in TESTS:
        try:
            found[name] = comparison.test(name)
        except GeodesyError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    notes += [f"left out: {error}" for error in refusals]
    return found


def _point_records(match: Match, comparison: Comparison, results: dict[str, PointTests], power: float) -> list[Record]:
    pair, fitted, first = comparison.pair, comparison.transformation, next(iter(results.values()))
    verdicts = {name: verdict_records(tests) for name, tests in results.items()}
    # The noise is that of the datum points: what a point outside them has moved must not count as noise.
    basis = comparison.variance_components[1] if first.name == "fotiou" else fitted
    known = pair.weighted and first.name != "fotiou"
    detectable = first.detectable(power, 1.0 if known else basis.fit.variance_factor)
    if comparison.model == "none":
        # The test allows for what correlated neighbours predict; what is shown is the plain difference.
        own = as_blocks(fitted.covariance, pair.dimension)
        first = replace(first, evidence=replace(first.evidence, error=fitted.residuals, cofactor=own))
    ellipses = first.ellipses()
    return [
        {
            "name": name,
            **dict(zip(match.first.axes, pair.earlier[row].tolist(), strict=True)),
            "difference": (pair.later[row] - pair.earlier[row]).tolist(),
            "residual": fitted.residuals[row].tolist(),
            "displacement": first.evidence.error[row].tolist(),
            **verdicts[first.name][row],
            "ellipse": asdict(ellipse) if (ellipse := ellipses[row]) else None,
            "detectable": float(detectable[row]),
            "in_datum": bool(fitted.datum[row]),
            "weight": float(comparison.robust.weights[row]) if comparison.robust else None,
            "tests": {test: records[row] for test, records in verdicts.items()},
        }
        for row, name in enumerate(match.first.names)
    ]


def _strain_record(strain: Strain) -> Record:
    principal = dict(zip(("e1", "e2", "angle"), strain.principal, strict=True))
    return asdict(strain) | principal | {"dilatation": strain.dilatation, "shear": strain.shear}


def _deformation_records(comparison: Comparison, match: Match) -> Record:
    pair, alpha, size = comparison.pair, comparison.alpha, comparison.pair.dimension
    moved = pair.later - pair.earlier
    back: Array = np.eye(size)
    if np.abs(comparison.whole.matrix - back).max() > 1e-3:
        rigid = fit_transformation(pair, "rigid")
        moved, back = rigid.residuals, rigid.inverse
        match.notes.append("the epochs are in different frames, so the deformation models leave out the rigid motion")
    covariance = pair.covariance(back) if pair.weighted else None
    field = Field(pair.earlier, moved, covariance, known=comparison.known)
    simplest, models = field.simplest(alpha), {}
    for name in deformation.MODELS:
        found, beaten = field.fit(name, alpha), field.beyond(name, alpha)
        tests = [test for test in (found.test, beaten) if test]
        models[name] = {
            "parameters": _parameter_records(found.parameters),
            "s0": math.sqrt(found.fit.variance_factor),
            "dof": found.fit.dof,
            "fits": not any(test.rejected for test in tests) if tests else None,
        }
    triangles = []
    if size > 1:
        plane = match_epochs(match.first, match.second, "xy")
        level = Pair(pair.earlier[:, :2], pair.later[:, :2], plane.first.covariance, plane.second.covariance)
        corners = triangulate(level.earlier)
        spread = level.covariance(back[:2, :2]) if pair.weighted else None
        critical = f_critical(alpha, 3, comparison.known) if pair.weighted else None
        for rows, strain in zip(corners, triangle_strains(level.earlier, moved[:, :2], corners, spread), strict=True):
            significant = strain.statistic > critical if critical else None
            names = [match.first.names[row] for row in rows]
            triangles.append(
                {"points": names, **_strain_record(strain), "critical": critical, "significant": significant}
            )
    return {"deformation": {"simplest": simplest and simplest.model, "models": models}, "triangles": triangles}


def _document(earlier: PointSet, later: PointSet, match: Match, options: Options) -> Record:
    first, second = match.first, match.second
    pair = Pair(first.coordinates, second.coordinates, first.covariance, second.covariance)
    if (first.covariance is None) != (second.covariance is None):
        bare = first if first.covariance is None else second
        match.notes.append(f"{bare.source} has no standard deviations, and is taken as free of error")
    if not pair.weighted and (needy := [name for name in options.tests if name in A_PRIORI]):
        raise GeodesyError(
            f"the {needy[0]} test needs standard deviations: give --sigma, sigma columns or --covariance"
        )
    dofs = [one.dof for one in (first, second) if one.covariance is not None and math.isfinite(one.dof)]
    comparison = Comparison(
        pair,
        _model(earlier, later, match, options),
        alpha=options.alpha,
        correct=options.correct,
        datum=_datum(first.names, options.datum),
        robust=options.robust,
        known=sum(dofs) or math.inf,
    )
    results = _run(comparison, options.tests, match.notes)
    fit = comparison.whole.fit
    scale = abs(float(np.linalg.det(comparison.transformation.matrix))) ** (1 / pair.dimension)
    if abs(scale - 1) > _SAME_UNIT:
        match.notes.append(f"the fit takes out a scale of {scale:.4g}: are the units the same, and no point mistyped?")
    summary: Record = {
        "omega": fit.omega,
        "dof": fit.dof,
        "s0": math.sqrt(fit.variance_factor),
        "weighted": pair.weighted,
    }
    if "boljen" in results and fit.dof:
        summary["dropped"] = [first.names[row] for row in comparison.localisation.dropped]
    if "fotiou" in results:
        summary["variance_components"] = comparison.variance_components[0]
    document = {
        "earlier": first.source,
        "later": second.source,
        "axes": list(first.axes),
        "orientation": first.orientation or second.orientation,
        "model": comparison.model,
        "robust": options.robust,
        "tests": list(results),
        "alpha": options.alpha,
        "point_alpha": comparison.point_alpha,
        "power": options.power,
        "points": _point_records(match, comparison, results, options.power),
        "centre": comparison.transformation.centre.tolist(),
        "parameters": transformation_record(comparison.transformation, options.alpha),
        "global": summary | global_record(comparison.global_test),
    }
    document |= _deformation_records(comparison, match) if options.strain else {}
    return document | {"unmatched": match.unmatched, "notes": match.notes}


def _strays(match: Match) -> str | None:
    """The points that left the figure altogether, as by a wrong digit. No model can be fitted with them."""
    if len(match.first.names) < 3 or len(match.first.axes) < 2:
        return None
    first, second = (
        np.linalg.norm(one.coordinates - np.median(one.coordinates, axis=0), axis=1)
        for one in (match.first, match.second)
    )
    gaps, size = np.abs(second - first), float(np.median(first))
    if not size or gaps.max() < 5 * size or np.median(gaps) > size:
        return None
    names = listed(match.first.names[row] for row in np.flatnonzero(gaps >= 5 * size))
    return f"the place of {names} differs by more than the size of the network: is a coordinate mistyped?"


def compare_epochs(earlier: PointSet, later: PointSet, options: Options | None = None) -> Record:
    """The document that `compare --json` prints. Raises InputError, naming both sources."""
    options = options or Options()
    match = match_epochs(earlier, later, options.axes)
    try:
        return _document(earlier, later, match, options)
    except GeodesyError as error:
        alone = f" (names that do not match: {listed(match.unmatched)})" if match.unmatched else ""
        raise InputError(f"{earlier.source} and {later.source}: {_strays(match) or error}{alone}") from None


def plan_of(document: Record, title: str, orientation: str | None = None) -> str:
    """The SVG plan of a document. `orientation` says where x and y point, such as `ne`; the default is `en`."""
    if document["axes"][:2] != ["x", "y"]:
        raise InputError("a plan needs x and y, and only heights are compared")
    compass = east_north_matrix(orientation or document["orientation"] or "en")
    points, partial = [], not all(point["in_datum"] for point in document["points"])
    for point in document["points"]:
        (east, north), (de, dn) = (compass @ pair for pair in ((point["x"], point["y"]), point["displacement"][:2]))
        ellipse = None
        if found := point["ellipse"]:
            along = compass @ (math.cos(math.radians(found["angle"])), math.sin(math.radians(found["angle"])))
            ellipse = (found["major"], found["minor"], math.degrees(math.atan2(*along)))
        role = "reference" if partial and point["in_datum"] else "object"
        up = next(iter(point["displacement"][2:]), None)
        points.append(PlanPoint(point["name"], east, north, (de, dn), ellipse, point["verdict"], role, up))
    fitted = "no transformation" if document["model"] == "none" else f"{document['model']} model"
    level = f"{100 * (1 - document['point_alpha']):.4g} %"
    note = (
        f"{document['tests'][0].capitalize()} test, {fitted}. Each point against the others, with its {level} ellipse."
    )
    return draw_plan(points, title, note)
