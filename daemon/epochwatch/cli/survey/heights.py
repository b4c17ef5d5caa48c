"""`epochwatch heights`: physical heights from GNSS heights, benchmarks and the gravity field."""

import csv
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from epochwatch.cli.options import Number
from epochwatch.cli.printing import json_option, print_document, progress, say
from epochwatch.cli.survey.heights_report import document_of, print_report
from epochwatch.config.base import parse_length
from epochwatch.errors import InputError
from epochwatch.formats.surveys.height_tables import read_benchmarks, read_gravity_field, read_levelling, read_points
from epochwatch.geodesy.crs import Geoid
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.heights.choice import NO_SIGNAL, Options
from epochwatch.geodesy.heights.covariances import FUNCTIONS
from epochwatch.geodesy.heights.model import GEOID_SIGMA, Height, HeightModel, fit_heights, geoid_heights
from epochwatch.geodesy.heights.surfaces import HEIGHT_TERM, SURFACES
from epochwatch.geodesy.heights.survey import Marks, Survey
from epochwatch.plain import cell, printable
from epochwatch.service.recorded.files import read_file

T = TypeVar("T")
_FILE = click.Path(path_type=Path)


def _length(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        metres = parse_length(text[:-2] + "m") * 1000 if text.lower().endswith("km") else parse_length(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    if not 1e-4 <= metres <= 1e7:
        raise click.BadParameter(f"{text!r} does not lie between 0.1 mm and 10,000 km")
    return metres


@click.command("heights")
@click.argument("files", nargs=-1, required=True, type=_FILE, metavar="BENCHMARKS POINTS")
@click.option("--geoid", metavar="GRID", help="A geoid grid (.gtx, .tif) or vertical CRS (EGM96) to correct.")
@click.option("--geoid-sigma", callback=_length, metavar="LENGTH", help="Its accuracy without benchmarks [1m].")
@click.option("--levelling", multiple=True, type=_FILE, help="Levelled differences: from,to,dH[,sigma or length].")
@click.option("--field", multiple=True, type=_FILE, help="Gravity field values: lat,lon and N, xi, eta or gravity.")
@click.option(
    "--surface",
    type=click.Choice([name + term for name in SURFACES for term in ("", HEIGHT_TERM)], case_sensitive=False),
    metavar="NAME",
    help=f"The trend: {', '.join(SURFACES)}; add {HEIGHT_TERM} for a term in h.",
)
@click.option(
    "--covariance",
    type=click.Choice([*FUNCTIONS, NO_SIGNAL], case_sensitive=False),
    help="The signal's covariance function; none fits the surface alone.",
)
@click.option(
    "--method",
    type=click.Choice(["mixed", "smoothing", "exact"]),
    default="mixed",
    show_default=True,
    help="Trend and signal together; the trend first; or the trend first and through every benchmark.",
)
@click.option("--signal-sigma", callback=_length, metavar="LENGTH", help="The signal's size, such as 0.2m.")
@click.option("--signal-distance", callback=_length, metavar="LENGTH", help="Its correlation distance, such as 20km.")
@click.option("--fixed-weights", is_flag=True, help="Take the observations' standard deviations as given.")
@click.option("--alpha", type=Number(1e-9, 0.5), default=0.01, show_default=True, help="Level of the tests.")
@click.option("--keep", is_flag=True, help="Flag bad observations, but use them.")
@click.option("--csv", "as_csv", is_flag=True, help="Print only the heights, as CSV in metres.")
@json_option
def command(
    files: tuple[Path, ...],
    geoid: str | None,
    geoid_sigma: float | None,
    levelling: tuple[Path, ...],
    field: tuple[Path, ...],
    as_csv: bool,
    as_json: bool,
    **choices: Any,
) -> None:
    """Physical heights from GNSS heights and levelled benchmarks.

    BENCHMARKS is a table name,lat,lon,h,H and POINTS one of name,lat,lon,h (degrees and metres; h is ellipsoidal).
    Whatever is not given is chosen by cross-validation or estimated from the data. With --geoid, BENCHMARKS may be
    left out.

    \b
    epochwatch heights benchmarks.csv points.csv
    epochwatch heights benchmarks.csv points.csv --geoid EGM96 --levelling lines.csv --json
    """
    options = _options(**choices)
    if len(files) != 2 and (len(files) > 2 or not geoid or levelling or field):
        raise click.UsageError("give BENCHMARKS and POINTS, or POINTS alone with --geoid")
    if as_csv and as_json:
        raise click.UsageError("give --csv or --json, not both")
    notes: list[str] = []

    def read(reader: Callable[..., tuple[T, list[str]]], path: Path, *more: Any) -> T:
        found, assumed = reader(read_file(path), str(path), *more)
        notes.extend(assumed)
        return found

    lines = [line for path in levelling for line in read(read_levelling, path)]
    reached = {name for line in lines for name in (line.start, line.end)}
    benchmarks = read(read_benchmarks, files[0], reached) if len(files) == 2 else None
    points = read(read_points, files[-1], reached)
    values = [values for path in field for values in read(read_gravity_field, path)]
    undulation = Geoid(geoid).undulation if geoid else None
    model = None
    if benchmarks:
        model = _fit(Survey(benchmarks, points, lines, values, undulation), options, [files[0], *levelling, *field])
    try:
        heights = _heights(points, model) if model else geoid_heights(undulation, points, geoid_sigma or GEOID_SIGMA)
    except GeodesyError as error:
        raise InputError(f"{files[-1]}: {error}") from None
    document = document_of(points, heights, model, geoid, notes)
    for note in document["notes"]:
        say(f"Note: {note}", err=True)
    if as_json:
        print_document(document)
    elif as_csv:
        _print_csv(heights)
    else:
        print_report(document)


def _options(signal_sigma: float | None, signal_distance: float | None, **others: Any) -> Options:
    if not (signal_sigma or signal_distance):
        return Options(**others)
    if not (signal_sigma and signal_distance) or others["covariance"] in (None, NO_SIGNAL):
        raise click.UsageError("--signal-sigma, --signal-distance and a --covariance function go together")
    return Options(signal=(signal_sigma, signal_distance), **others)


def _fit(survey: Survey, options: Options, paths: list[Path]) -> HeightModel:
    try:
        with progress("Fitting height models") as advance:
            return fit_heights(survey, options, advance)
    except GeodesyError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}") from None


def _heights(points: Marks, model: HeightModel) -> list[Height]:
    """The points, and then those that only the levelling names."""
    listed = {*points.names, *model.survey.benchmarks.names}
    between = [
        Height(name, *found, flags=["levelled"]) for name, found in model.levelled().items() if name not in listed
    ]
    return model.heights(points) + between


def _print_csv(heights: list[Height]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["name", "H", "sigma", "flags"])
    for height in heights:
        writer.writerow(
            [cell(printable(height.name)), f"{height.H:.4f}", f"{height.sigma:.4f}", " ".join(height.flags)]
        )
