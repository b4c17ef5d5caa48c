"""`epochwatch rtk-check`: RTK points against their repeats, independent measurements and known points."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from epochwatch.cli.options import Number
from epochwatch.cli.printing import json_option, millimetres, print_document, print_table, say
from epochwatch.cli.survey import networks
from epochwatch.cli.survey.networks import FILE, PROBABILITY, Record, figure, label_of, metres, small, test_record
from epochwatch.config.base import parse_length
from epochwatch.errors import InputError
from epochwatch.formats.surveys.observations import as_observed, read_network_points
from epochwatch.formats.surveys.occupations import read_occupations
from epochwatch.geodesy.crs import Geoid, Grid, middle_of
from epochwatch.geodesy.errors import by_name
from epochwatch.geodesy.heights.survey import undulations_at
from epochwatch.geodesy.network.model import COORDINATE, Kind, Network, Point, listed
from epochwatch.geodesy.network.reduction import Reduction, grid_matrix, on_grid
from epochwatch.geodesy.network.rtk import CrossCheck, Occupation, RtkPoint, cross_check, merge_all
from epochwatch.geodesy.network.ties import Ties, tie_to_known
from epochwatch.service.recorded.files import read_file

_VERDICTS = (("disagree", "failed"), ("agree", "checked"), ("agree in part", "partly checked"))


class _Millimetres(Number):
    """A bare number of millimetres, or a length with its unit."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        with suppress(ValueError):
            value = parse_length(value) * 1000
        return super().convert(value, param, ctx)


_MILLIMETRES, _OR_NOTHING = _Millimetres(0.1, 1e5), _Millimetres(0, 1e5)


def _projected(
    occupations: list[Occupation], frame: Network, crs: str, geoid: str | None
) -> tuple[list[Occupation], float]:
    """The occupations in the grid, with H = h − ζ if there is a geoid; and the mean ζ."""
    lat, lon, height = np.array([one.position for one in occupations]).T
    names, grid = [one.name for one in occupations], Grid(crs, *middle_of(lat, lon))
    projected = by_name(names, lambda rows: grid.to_grid(lat[rows], lon[rows], height[rows]))
    plane = np.linalg.solve(grid_matrix(frame, grid.projection), projected.T).T
    undulation = undulations_at(Geoid(geoid).undulation if geoid else None, names, lat, lon)
    places = np.column_stack([plane, height - undulation])
    moved = [replace(one, position=place) for one, place in zip(occupations, places, strict=True)]
    return moved, float(undulation.mean())


def _point_record(point: RtkPoint, checked: CrossCheck | None, gap: float) -> Record:
    own = checked.of(point.name) if checked else []
    errors = np.full(3, np.nan)
    for one in own:
        errors[slice(2, 3) if one.subject.kind is Kind.Z else slice(0, 2)] = one.error
    apart = any(test and test.rejected for test in point.tests)
    repeats = "once" if point.count < 2 else "disagree" if apart else "too soon" if point.span < gap else "agree"
    whole = sum(one.test.numerator for one in own) == np.isfinite(point.position).sum()
    contradicted = any(one.test.rejected for one in own)
    measured = "none" if not own else "disagree" if contradicted else "agree" if whole else "agree in part"
    return {
        "name": point.name,
        **dict(zip(("x", "y", "z", "sx", "sy", "sz"), [*point.position, *point.sigmas], strict=True)),
        "occupations": point.count,
        "span": point.span,
        "spread": point.spread,
        "repeats": repeats,
        "measurements": measured,
        "error": errors,
        "verdict": next((verdict for word, verdict in _VERDICTS if word in (repeats, measured)), "unchecked"),
    }


def _measurement_records(checked: CrossCheck | None) -> list[Record]:
    return [
        networks.observation_record(one.subject, error=float(one.error[0])) | {"outlier": one.test.rejected}
        for one in (checked.findings if checked else [])
        if one.subject.kind not in COORDINATE
    ]


def _ties_record(ties: Ties | None) -> Record:
    record: Record = {"homogeneity": None, "heights": None}
    if ties and (plane := ties.plane):
        record["homogeneity"] = {
            "points": [{"name": name, "difference": gap} for name, gap in ties.differences.items()],
            "shift": plane.shift,
            "distance": plane.distance,
            "scale": plane.scale,
            "rotation": math.degrees(plane.rotation),
            "tests": {
                key: test_record(getattr(plane, f"{key}_test")) for key in ("shift", "scale", "rotation", "shape")
            },
        }
    if ties and (heights := ties.heights):
        rows = zip(ties.benchmarks, heights.differences, heights.limits, strict=True)
        record["heights"] = {
            "points": [{"name": name, "difference": gap, "limit": limit} for name, gap, limit in rows],
            "shift": -heights.differences.mean(),
            "within": heights.within,
        }
    return record


def _print_points(points: list[Record]) -> None:
    print_table(
        "RTK points",
        [
            *("Point", ">x [m]", ">y [m]", ">z [m]", ">Visits", ">Apart xy [mm]", ">z [mm]", "Repeats"),
            *(">Off xy [mm]", ">z [mm]", "Measurements", "Verdict"),
        ],
        (
            [
                *(one["name"], *(metres(one[axis]) for axis in "xyz"), one["occupations"]),
                *(*map(millimetres, one["spread"]), one["repeats"], millimetres(math.hypot(*one["error"][:2]))),
                *(millimetres(one["error"][2]), one["measurements"], one["verdict"]),
            ]
            for one in points
        ),
    )


def _print_ties(plane: Record | None, heights: Record | None) -> None:
    if plane:
        rows = ([one["name"], *map(millimetres, one["difference"])] for one in plane["points"])
        print_table("Known positions", ["Point", ">RTK - known x [mm]", ">y [mm]"], rows)
        sizes = {
            "shift": f"{millimetres(plane['distance'])} mm ({', '.join(map(millimetres, plane['shift']))})",
            "scale": f"{figure((plane['scale'] - 1) * 1e6, 1)} ppm",
            "rotation": f'{figure(plane["rotation"] * 3600, 1)}"',
            "shape": "after the similarity",
        }
        for key, test in plane["tests"].items():
            if test:
                say(f"{key.capitalize()} {sizes[key]}: {'SIGNIFICANT' if test['rejected'] else 'within the noise'}.")
        say()
    if heights:
        rows = ([one["name"], millimetres(one["difference"]), millimetres(one["limit"])] for one in heights["points"])
        print_table("Known heights", ["Point", ">Known - RTK [mm]", ">Limit [mm]"], rows)
        if over := [one["name"] for one in heights["points"] if abs(one["difference"]) > one["limit"]]:
            say(f"The limit is passed at {listed(over)}. No height is corrected: tie the survey to levelled points.\n")


def _print(document: Record, network: Network) -> None:
    _print_points(document["points"])
    for one in document["measurements"]:
        if one["outlier"]:
            say(
                f"The {label_of(one)} (line {one['line']}) does not fit: it is off by {small(one, 'error', network)}.\n"
            )
    _print_ties(document["homogeneity"], document["heights"])
    if document["homogeneity"] or document["heights"]:
        rows = ([one["name"], *map(metres, one["corrected"]), one["verdict"]] for one in document["points"])
        print_table(
            "RTK points, corrected onto the known points", ["Point", ">x [m]", ">y [m]", ">z [m]", "Verdict"], rows
        )


def _known(path: Path | None, network: Network, visits: list[Occupation]) -> list[Point]:
    known, notes = read_network_points(read_file(path), str(path), network.axes) if path else ([], [])
    known, assumed = as_observed(known, {one.name for one in visits} | {one.name for one in network.points})
    networks.show_notes(notes + assumed)
    return known


@click.command("rtk-check")
@click.argument("occupations", type=FILE)
@click.option(
    "--measurements", type=FILE, multiple=True, help="Independent observations, as `adjust` reads them. May repeat."
)
@click.option("--known", type=FILE, help="Known points and benchmarks: name,x,y,z.")
@click.option("--crs", help="The grid. Needed for latitudes and longitudes; measurements are reduced to it.")
@click.option("--geoid", help="A geoid grid file or vertical CRS, for ellipsoidal heights.")
@networks.axes_option
@networks.angles_option
@click.option("--sigma", type=_MILLIMETRES, default=10.0, show_default=True, help="Of x or y in one occupation, in mm.")
@click.option("--sigma-height", type=_MILLIMETRES, default=20.0, show_default=True, help="Of its height, in mm.")
@click.option("--sigma-known", type=_OR_NOTHING, default=10.0, show_default=True, help="Of a known x or y, in mm.")
@click.option("--sigma-geoid", type=_OR_NOTHING, default=20.0, show_default=True, help="Of the geoid model, in mm.")
@click.option("--factor", type=Number(1, 5), default=2.5, show_default=True, help="t, the height limit in sigmas.")
@click.option("--gap", type=Number(0), default=60.0, show_default=True, help="Minutes after which a repeat is a check.")
@click.option("--alpha", type=PROBABILITY, default=0.05, show_default=True, help="The level of the tests.")
@json_option
def command(
    occupations: Path,
    measurements: tuple[Path, ...],
    known: Path | None,
    crs: str | None,
    geoid: str | None,
    axes: str | None,
    angles: str | None,
    sigma: float,
    sigma_height: float,
    sigma_known: float,
    sigma_geoid: float,
    factor: float,
    gap: float,
    alpha: float,
    as_json: bool,
) -> None:
    """Check RTK points, and fit them to the known points around them.

    OCCUPATIONS has a row for each visit to a point: name,x,y,z,time, or name,lat,lon,h,time with --crs.

    \b
    epochwatch rtk-check rtk.csv --measurements total-station.csv --known points.csv --crs EPSG:25832
    """
    axes = networks.table_axes(axes, crs)
    network = networks.load_network(measurements, None, axes, angles) if measurements else Network((), (), axes=axes)
    read = read_occupations(read_file(occupations), str(occupations), network.axes, sigma / 1000, sigma_height / 1000)
    visits, geodetic, notes = read
    networks.show_notes(notes)
    catalogue, undulation = _known(known, network, visits), 0.0
    if geodetic and not crs:
        raise InputError(f"{occupations}: latitudes and longitudes need --crs, the grid to put them in")
    if geoid and not geodetic:
        raise InputError(f"{occupations}: --geoid is for lat, lon and ellipsoidal h, but these are grid coordinates")
    if geodetic and not geoid and any(math.isfinite(point.z) for point in catalogue):
        raise InputError(f"{occupations}: ellipsoidal heights need --geoid to be compared with the heights in {known}")
    with networks.blaming(occupations, *measurements, *filter(None, [known])):
        if geodetic and crs:
            visits, undulation = _projected(visits, network, crs, geoid)
        points = merge_all(visits, alpha)
        placed = replace(network, points=tuple(Point(point.name, *point.position) for point in points))
        reduction = Reduction(networks.surface_of(placed, crs), undulation=undulation) if crs else None
        if reduction and any(math.isfinite(point.x) for point in catalogue):
            listing = replace(network, points=tuple(catalogue))
            on_grid(listing, reduction.projection, listing.given)
        checked = cross_check(network, points, catalogue, alpha, reduction) if measurements else None
        records = [_point_record(point, checked, gap * 60) for point in points]
        sound = [point for point, record in zip(points, records, strict=True) if record["verdict"] != "failed"]
        adjusted = checked.adjustment if checked else None
        limits = (sigma_known / 1000, sigma_geoid / 1000, factor, alpha)
        ties = tie_to_known(sound, adjusted, catalogue, *limits) if known else None
    corrected = np.array([point.position for point in points])
    corrected = ties.corrected(corrected) if ties else corrected * np.nan
    document = {
        "points": [record | {"corrected": place} for record, place in zip(records, corrected, strict=True)],
        "axes_xy": network.axes,
        "measurements": _measurement_records(checked),
        **_ties_record(ties),
    }
    if as_json:
        print_document(document)
    else:
        _print(document, network)
