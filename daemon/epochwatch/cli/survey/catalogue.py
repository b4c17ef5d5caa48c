"""`epochwatch catalogue`: do catalogued points still fit their GNSS positions?"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from epochwatch.cli.printing import json_option, millimetres, print_document, print_table, say
from epochwatch.cli.survey.compare import correct_option, plot_option, standard_deviation, with_sigma, write_plan
from epochwatch.cli.survey.compare_report import print_parameters, print_verdicts
from epochwatch.cli.survey.networks import FILE, PROBABILITY, blaming, figure, show_notes
from epochwatch.errors import InputError
from epochwatch.formats.surveys.point_matching import match_names
from epochwatch.formats.surveys.points import PointSet, read_points
from epochwatch.geodesy.catalogue import Compatibility, Discrepancies, check_catalogue, local_rotations
from epochwatch.geodesy.covariance import transposed, turned
from epochwatch.geodesy.crs import Geoid, Projection
from epochwatch.geodesy.ellipses import confidence_ellipse
from epochwatch.geodesy.frames import to_geocentric
from epochwatch.geodesy.robust import METHODS
from epochwatch.outputs.views.comparison import Record, global_record, transformation_record, verdict_records
from epochwatch.outputs.views.plan import PlanPoint, draw_plan
from epochwatch.service.recorded.files import read_file

_WORDS = {"moved": "incompatible", "suspect": "suspect", "stable": "compatible", "unknown": "not tested"}


def _read(path: Path, sigma: float | None, columns: str, unit: float = 1.0) -> PointSet:
    points = with_sigma(read_points(read_file(path), str(path), unit), sigma)
    if points.axes != "xyz":
        raise InputError(f"{path}: each point needs three coordinates: {columns}")
    return points


def _geocentric(points: PointSet) -> PointSet:
    if not points.geodetic:
        return points
    coordinates = np.array([to_geocentric(lat, lon, height) for lon, lat, height in points.coordinates.tolist()])
    axes = transposed(local_rotations(coordinates))
    covariance = None if points.covariance is None else turned(points.covariance, axes)
    return replace(points, coordinates=coordinates, covariance=covariance, geodetic=False)


def _on_own_axes(points: PointSet, projection: Projection) -> PointSet:
    """Columns headed east and north are put in the grid's own order; x and y are taken to be in it."""
    if points.geodetic:
        raise InputError(f"{points.source}: the catalogue must be in the grid; the GNSS positions are the second file")
    if points.orientation != "en":
        return points
    turn = np.eye(3)
    turn[:2, :2] = projection.compass.T
    covariance = None if points.covariance is None else turned(points.covariance, turn)
    return replace(points, coordinates=points.coordinates @ turn.T, covariance=covariance)


def _route(found: Compatibility, route: Discrepancies, alpha: float) -> tuple[list[Record], Record]:
    comparison = route.comparison
    fit, local = comparison.transformation.fit, np.einsum("pij,pj->pi", found.to_local, route.geocentric)
    points = [
        {"residual": route.geocentric[row], "local": local[row], "grid": route.grid[row], **verdict}
        for row, verdict in enumerate(verdict_records(route.tests))
    ]
    summary = {"omega": fit.omega, "dof": fit.dof, "s0": math.sqrt(fit.variance_factor)}
    test = fit.global_test(alpha) if comparison.pair.calibrated else None
    summary |= {"weighted": comparison.pair.weighted, **global_record(test)}
    return points, {"parameters": transformation_record(comparison.transformation, alpha), "global": summary}


def _plan(document: Record, found: Compatibility, listed: PointSet, projection: Projection) -> str:
    tests, points = found.robust.tests, []
    for row, point in enumerate(document["points"]):
        east, north = projection.compass @ listed.coordinates[row, :2]
        turn = found.to_local[row]
        de, dn, up = turn @ tests.evidence.error[row]
        ellipse = None
        if tests.dof[row] > 0:
            spread = turn @ tests.evidence.cofactor[row] @ turn.T * tests.variance[row]
            limit = confidence_ellipse(spread, 1 - tests.alpha, tests.dof[row])
            ellipse = (limit.major, limit.minor, limit.bearing)
        points.append(PlanPoint(point["name"], east, north, (de, dn), ellipse, point["robust"]["verdict"], up=up))
    note = f"Robust fit ({document['robust']['method']}), with {100 * (1 - tests.alpha):.4g} % ellipses."
    return draw_plan(points, f"GNSS minus catalogue, {projection.name}", note)


def _print(document: Record) -> None:
    first, second = document["axes"]
    header = ["Point", ">dX", ">dY", ">dZ", f">{first}", f">{second}", ">height", ">T", ">Critical", "Verdict"]
    robust = [point["robust"] | {"name": point["name"]} for point in document["points"]]
    say(f"{len(robust)} points in {document['crs']}, by Koch's test at alpha = {document['point_alpha']:.3g}.\n")
    print_parameters("Transformation from the catalogue to GNSS, about the centroid", document["parameters"])
    routes = (
        ("Least squares", document, document["points"]),
        (f"Robust fit ({document['robust']['method']})", document["robust"], robust),
    )
    for title, route, points in routes:
        summary = route["global"]
        s0 = figure(summary["s0"]) if summary["weighted"] else f"{millimetres(summary['s0'])} mm"
        rows = (
            [
                point["name"],
                *map(millimetres, [*point["residual"], *point["grid"]]),
                *(figure(point[key], 3) for key in ("statistic", "critical")),
                _WORDS[point["verdict"]],
            ]
            for point in points
        )
        print_table(f"{title}, s0 = {s0}: GNSS minus catalogue in mm, geocentric and in the grid", header, rows)
    print_verdicts(document["points"], {"moved": "Incompatible by least squares"})
    print_verdicts(robust, {"moved": "Incompatible by the robust fit"})


@click.command("catalogue")
@click.argument("catalogue", type=FILE)
@click.argument("gnss", type=FILE)
@click.option("--crs", required=True, help="The catalogue's grid: S-JTSK (X south, Y west), EPSG:5514, EPSG:27700, ...")
@click.option("--geoid", help="A grid file or vertical CRS for the catalogue's heights; needed past a few kilometres.")
@click.option("--alpha", type=PROBABILITY, default=0.01, show_default=True, help="The level of each point's test.")
@correct_option
@click.option("--robust", type=click.Choice(METHODS, case_sensitive=False), default="danish", show_default=True)
@click.option(
    "--sigma",
    type=standard_deviation,
    metavar="S",
    help="The standard deviation of a coordinate in either file: 0.005 or 5mm.",
)
@plot_option
@json_option
def command(catalogue: Path, gnss: Path, crs: str, as_json: bool, **given: Any) -> None:
    """Check catalogued points against their GNSS positions.

    CATALOGUE is a table name,x,y,H in the axes of the grid. GNSS is a table name,lat,lon,h or geocentric name,x,y,z,
    or the JSON of `epochwatch adjust`. Both may have sigma columns.

    \b
    epochwatch catalogue control.csv gnss.csv --crs S-JTSK --plot control.svg
    """
    projection, alpha = Projection(crs), given["alpha"]
    match = match_names(
        _on_own_axes(_read(catalogue, given["sigma"], "name,x,y,H", projection.unit), projection),
        _geocentric(_read(gnss, given["sigma"], "name,lat,lon,h or name,x,y,z")),
    )
    listed, measured = match.first, match.second
    show_notes(match.notes)
    geoid = Geoid(given["geoid"]) if given["geoid"] else None
    with blaming(catalogue, gnss):
        found = check_catalogue(
            projection,
            listed.coordinates / (projection.unit, projection.unit, 1.0),
            measured.coordinates,
            catalogue_covariance=listed.covariance,
            gnss_covariance=measured.covariance,
            geoid=geoid,
            names=listed.names,
            **{key: given[key] for key in ("alpha", "correct", "robust")},
        )
    (points, summary), (others, robust) = (_route(found, one, alpha) for one in (found.least_squares, found.robust))
    document = {
        "crs": projection.name,
        "axes": projection.axes,
        "alpha": alpha,
        "point_alpha": found.robust.tests.alpha,
        "points": [
            {"name": name, **point, "robust": other}
            for name, point, other in zip(listed.names, points, others, strict=True)
        ],
        **summary,
        "robust": {"method": given["robust"], **robust},
        "unmatched": match.unmatched,
        "notes": match.notes,
    }
    if given["plot"]:
        write_plan(given["plot"], _plan(document, found, listed, projection))
    if as_json:
        print_document(document)
    else:
        _print(document)
