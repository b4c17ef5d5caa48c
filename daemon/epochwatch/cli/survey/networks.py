"""What the survey commands share for reading a network and describing its adjustment."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from epochwatch.cli.options import Number
from epochwatch.cli.printing import millimetres, print_table, say
from epochwatch.errors import InputError
from epochwatch.formats.surveys.gama import looks_like_xml, read_gama
from epochwatch.formats.surveys.observations import ARCSECOND, CC, read_network_points, read_observations, with_points
from epochwatch.geodesy.covariance import Array
from epochwatch.geodesy.crs import Grid, Projection
from epochwatch.geodesy.ellipses import error_ellipse
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.frames import enu_rotation, to_geodetic
from epochwatch.geodesy.leastsquares import Test
from epochwatch.geodesy.network.adjustment import Adjustment
from epochwatch.geodesy.network.model import ANGULAR, AXES, Kind, Network, Observation, listed
from epochwatch.geodesy.network.reduction import on_grid
from epochwatch.plain import printable
from epochwatch.service.recorded.files import read_file

Record = dict[str, Any]


FILE = click.Path(path_type=Path)
PROBABILITY = Number(1e-9, 0.5)
axes_option = click.option(
    "--axes",
    type=click.Choice(AXES),
    help="Where x and y of the tables point: en is east, north. Default: those of --crs, or else en.",
)
angles_option = click.option(
    "--angles", type=click.Choice(["gon", "deg"]), help="The unit of decimal angles in tables that do not say."
)


def table_axes(axes: str | None, crs: str | None) -> str:
    own = "".join(axis[0] for axis in Projection(crs).axes) if crs and not axes else axes
    return own if own in AXES else "en"


def surface_of(network: Network, crs: str) -> Projection | Grid:
    """What to reduce to: geocentric vectors need the shift from the GNSS datum as well as the projection."""
    projection = Projection(crs)
    places = on_grid(network, projection, network.given)
    return Grid.around(crs, places) if any(seen.kind is Kind.DX for seen in network.observations) else projection


def show_notes(notes: Sequence[str]) -> None:
    for note in notes:
        say(f"Note: {note}", err=True)


def load_network(paths: Sequence[Path], points: Path | None, axes: str, angles: str | None) -> Network:
    """One Gama file, or tables of observations with a table of points."""
    files = [(read_file(path), str(path)) for path in paths]
    if gama := [name for content, name in files if looks_like_xml(content)]:
        if len(files) > 1 or points:
            raise InputError(f"{gama[0]}: a Gama file holds its whole network, and cannot be joined with other files")
        network = read_gama(*files[0])
    else:
        given, notes = read_network_points(read_file(points), str(points), axes) if points else ([], [])
        network = with_points(replace(read_observations(files, angles), axes=axes), given)
        show_notes(notes)
    show_notes(network.notes)
    return network


@contextmanager
def blaming(*paths: Path | str) -> Iterator[None]:
    """Puts the files' names before a fault that is found in computing."""
    try:
        yield
    except GeodesyError as error:
        raise InputError(printable(f"{', '.join(map(str, paths))}: {error}")) from None


def point_record(
    name: str, position: Array, covariance: Array, network: Network, *, geocentric: bool = False
) -> Record:
    """A point with its standard deviations and standard ellipse, from three coordinates and their covariance.

    The ellipse of a `geocentric` point lies in its own horizon, and it has sigmas towards east, north and up too.
    """
    sigmas = np.where(np.isfinite(position), np.sqrt(np.maximum(np.diag(covariance), 0.0)), np.nan)
    turn = enu_rotation(*to_geodetic(*position)[:2]) if geocentric else np.pad(network.to_east_north, (0, 1))
    local = turn @ covariance @ turn.T
    ellipse = error_ellipse(local) if sigmas[0] + sigmas[1] > 0 else None
    horizon = zip(("se", "sn", "su"), np.sqrt(np.maximum(np.diag(local), 0.0)).tolist(), strict=True)
    return {
        "name": name,
        **dict(zip(("x", "y", "z", "sx", "sy", "sz"), [*position.tolist(), *sigmas.tolist()], strict=True)),
        **dict(horizon if geocentric else ()),
        "ellipse": ellipse and {"major": ellipse.major, "minor": ellipse.minor, "bearing": ellipse.bearing},
    }


def print_points(title: str, points: Sequence[Record], axes: Sequence[str], label: str) -> None:
    """`label` is the key of a word to show beside each name."""
    horizon = [key for key in ("se", "sn", "su") if points and key in points[0]]

    def row(point: Record) -> list[str]:
        cells = [point["name"], point[label], *(metres(point[axis]) for axis in axes)]
        cells += [millimetres(point["s" + axis]) for axis in axes]
        cells += [millimetres(point[key]) for key in horizon]
        if ellipse := point["ellipse"]:
            cells += [millimetres(ellipse["major"]), millimetres(ellipse["minor"]), f"{ellipse['bearing']:.0f}"]
        return cells

    header = ["Point", label.capitalize(), *(f">{axis} [m]" for axis in axes), *(f">s{axis} [mm]" for axis in axes)]
    header += [f">{key} [mm]" for key in horizon]
    header += [">Major [mm]", ">Minor [mm]", ">Bearing [°]"] if "x" in axes else []
    print_table(title, header, map(row, points))


def metres(value: float) -> str:
    return figure(value, 4)


def figure(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}" if math.isfinite(value) else "-"


def observation_record(seen: Observation, **sizes: float) -> Record:
    """An observation and further quantities in its unit: metres, or degrees for angles."""
    unit = math.degrees(1) if seen.kind in ANGULAR else 1.0
    return {
        "kind": seen.kind,
        "from": seen.station,
        "back": seen.back or None,
        "to": seen.target or None,
        "line": seen.line,
        **{key: size * unit for key, size in ({"value": seen.value, "sigma": seen.sigma} | sizes).items()},
    }


def label_of(record: Record) -> str:
    return f"{record['kind']} {' > '.join(record[key] for key in ('from', 'back', 'to') if record[key])}"


def small(record: Record, key: str, network: Network) -> str:
    """One of an observation's quantities in mm, cc or seconds."""
    if not math.isfinite(record[key]):
        return "-"
    if record["kind"] not in ANGULAR:
        return f"{millimetres(record[key])} mm"
    unit, symbol = (ARCSECOND, '"') if network.degrees else (CC, " cc")
    return figure(math.radians(record[key]) / unit, 1) + symbol


def test_record(test: Test | None) -> Record | None:
    return None if test is None else {"statistic": test.statistic, "critical": test.critical, "rejected": test.rejected}


def summary_record(result: Adjustment) -> Record:
    solution, test, worst = result.solution, result.test, result.snooping.worst
    return {
        "sigma0": result.ratio * result.network.sigma0,
        "sigma0_apriori": result.network.sigma0,
        "dof": solution.dof,
        "defect": solution.freedom.shape[1],
        "global": test and {"ratio": test.ratio, "lower": test.lower, "upper": test.upper, "passed": test.passed},
        "blunder": None
        if worst is None
        else observation_record(result.network.observations[worst], error=float(result.snooping.error[worst])),
        "left_out": [
            observation_record(one.observation, error=one.error) | {"reason": one.reason} for one in result.left_out
        ],
    }


def print_summary(result: Adjustment) -> None:
    solution, test = result.solution, result.test
    datum = f"free, datum defect {solution.freedom.shape[1]}" if solution.freedom.size else "fixed"
    say(
        f"{len(solution.residuals)} observations, {len(solution.cofactor)} unknowns, "
        f"{solution.dof} degrees of freedom; {datum}."
    )
    if test is None:
        say("Nothing checks the observations: a blunder would not show.")
    else:
        verdict = "passed" if test.passed else "FAILED" if test.ratio > test.upper else "failed on the good side"
        say(
            f"Global test {verdict}: the residuals are {test.ratio:.3f} times the stated size "
            f"(limits {test.lower:.3f} to {test.upper:.3f}); sigma0 {test.ratio * result.network.sigma0:.4g}."
        )
    for one in result.left_out:
        record = observation_record(one.observation, error=one.error)
        size = f"; it is off by {small(record, 'error', result.network)}" if math.isfinite(one.error) else ""
        say(f"Left out {one.observation}: {one.reason}{size}.")
    if (worst := result.snooping.worst) is not None:
        seen = result.network.observations[worst]
        size = small(observation_record(seen, error=float(result.snooping.error[worst])), "error", result.network)
        if rivals := listed((str(result.network.observations[row]) for row in result.snooping.rivals(worst)), 4):
            say(f"Likely blunder: {seen}, off by {size}, or just as well {rivals}. Check them all.")
        else:
            say(f"Likely blunder: {seen}, off by {size}. Check it, or use --snoop.")
