"""`epochwatch compare`: which points moved between two epochs."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from epochwatch.cli.options import Number
from epochwatch.cli.printing import json_option, print_document
from epochwatch.cli.reporting import report_option, write_comparison
from epochwatch.cli.survey.compare_report import print_comparison
from epochwatch.cli.survey.networks import FILE, PROBABILITY, show_notes
from epochwatch.config.base import parse_length
from epochwatch.errors import InputError
from epochwatch.formats.surveys.points import PointSet, complete, read_covariance, read_points
from epochwatch.geodesy.identity import TESTS
from epochwatch.geodesy.models import MODELS
from epochwatch.geodesy.network.model import AXES
from epochwatch.geodesy.robust import METHODS
from epochwatch.outputs.views.comparison import Options, compare_epochs, plan_of
from epochwatch.service.recorded.files import read_file
from epochwatch.times import iso

_MODEL_NAMES = {name: name for name in MODELS} | {"helmert": "similarity", "5-parameter": "five-parameter"}


def standard_deviation(text: str) -> float:
    """Metres, from a bare number or a length with its unit."""
    cleaned = text.strip().replace(",", ".")
    try:
        metres = parse_length(cleaned) if cleaned[-1:] in "mM" else float(cleaned)
    except ValueError:
        metres = math.nan
    if not 1e-7 <= metres <= 1e4:
        raise ValueError(f"{text!r} is not a standard deviation; write metres (0.002) or a length (2mm)")
    return metres


correct_option = click.option("--correct", is_flag=True, help="Test each point at alpha over the number of points.")
plot_option = click.option("--plot", type=FILE, metavar="FILE.svg", help="Draw the vectors and their ellipses.")


def with_sigma(points: PointSet, sigma: float | None) -> PointSet:
    """The points with one standard deviation for every coordinate, in place of any of their own."""
    if sigma is None:
        return points
    notes = points.notes + [f"the standard deviation {sigma:g} is in metres; for millimetres write {sigma:g}mm"] * (
        sigma >= 0.5
    )
    blocks = np.tile(np.eye(len(points.axes)) * sigma**2, (len(points.names), 1, 1))
    return replace(points, covariance=blocks, dof=math.inf, notes=notes)


def write_plan(path: Path, drawing: str) -> None:
    if path.suffix.lower() != ".svg":
        raise InputError(f"{path}: the plot is an SVG drawing, so its name must end in .svg")
    try:
        path.write_text(drawing, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def _is_stored(argument: str) -> bool:
    return "@" in argument and not Path(argument).exists() and Path(argument.rpartition("@")[0]).is_file()


def _load(argument: str, site: str | None) -> PointSet:
    if not _is_stored(argument):
        return read_points(read_file(argument), argument)
    from epochwatch.service.snapshots import stored_epoch

    config, _, time = argument.rpartition("@")
    epoch = stored_epoch(config, site, time)
    source = f"{config}@{iso(epoch.end)}"
    return complete(
        PointSet(source, epoch.names, "xyz", epoch.enu, epoch.covariance, orientation="en", origin=epoch.origin)
    )


def _tests(given: tuple[str, ...], stored: bool) -> tuple[str, ...]:
    names = [name.strip().lower() for text in given for name in text.split(",")]
    if strays := [name for name in names if name not in (*TESTS, "all")]:
        raise click.BadParameter(f"{strays[0]!r} is not one of {', '.join(TESTS)}, all", param_hint="--test")
    return () if "all" in names else tuple(dict.fromkeys(names)) or ("congruence" if stored else "lenzmann",)


@click.command("compare")
@click.argument("earlier", metavar="A")
@click.argument("later", metavar="B")
@click.option(
    "--test", "tests", multiple=True, metavar="NAME", help=f"{', '.join(TESTS)} or all; may repeat. Default: lenzmann."
)
@click.option(
    "--model",
    type=click.Choice(list(_MODEL_NAMES), case_sensitive=False),
    metavar="NAME",
    help=f"The transformation that is taken out: {', '.join(MODELS)}. Default: similarity; translation for heights; "
    "none for the congruence test and for stored epochs.",
)
@click.option("--alpha", type=PROBABILITY, default=0.05, show_default=True, help="The level of the tests.")
@correct_option
@click.option(
    "--sigma",
    type=standard_deviation,
    metavar="S",
    help="The standard deviation of one coordinate in one epoch: 0.002 or 2mm.",
)
@click.option("--covariance", type=FILE, nargs=2, metavar="FILE FILE", help="Each epoch's covariance matrix, in m².")
@click.option(
    "--sigma0", type=standard_deviation, nargs=2, metavar="S S", help="The matrices are cofactors of these unit sigmas."
)
@click.option("--dof", type=Number(1), nargs=2, metavar="F F", help="The degrees of freedom of each epoch's sigmas.")
@click.option("--datum", metavar="P,Q,...", help="Fit the model to these points only.")
@click.option("--robust", type=click.Choice(METHODS, case_sensitive=False), help="Leave moved points out of the fit.")
@click.option("--only", type=click.Choice(["xy", "z"]), help="Compare only the plane, or only the heights.")
@click.option("--power", type=Number(0.51, 0.9999), default=0.8, show_default=True, help="Of detectable displacements.")
@click.option("--strain", is_flag=True, help="Also fit the deformation models, and give each triangle's strain.")
@plot_option
@report_option
@click.option("--axes", type=click.Choice(AXES), help="For the plot: where x and y point. Default: en.")
@click.option("--site", help="For stored epochs: the site, if there are several.")
@json_option
def command(earlier: str, later: str, as_json: bool, **given: Any) -> None:
    """Find the points that moved between two epochs.

    A is the earlier epoch and B the later: each a table (name,x,y[,z] and optional sx,sy,sz), the JSON of
    `epochwatch adjust`, or a stored epoch written CONFIG@TIME.

    \b
    epochwatch compare 1989.csv 1998.csv --test all --sigma 5.8mm --plot plan.svg
    epochwatch compare slope.toml@2025-03-01T12:00 slope.toml@latest
    """
    if given["sigma"] and given["covariance"]:
        raise click.UsageError("give --sigma or --covariance, not both")
    if given["sigma0"] and not given["covariance"]:
        raise click.UsageError("--sigma0 scales the matrices of --covariance; for one standard deviation use --sigma")
    epochs = [with_sigma(_load(argument, given["site"]), given["sigma"]) for argument in (earlier, later)]
    for index, path in enumerate(given["covariance"] or ()):
        epochs[index] = read_covariance(read_file(path), str(path), epochs[index], (given["sigma0"] or (1, 1))[index])
    for index, dof in enumerate(given["dof"] or ()):
        epochs[index] = replace(epochs[index], dof=dof)
    stored = _is_stored(earlier) and _is_stored(later)
    datum = tuple(name.strip() for name in given["datum"].split(",")) if given["datum"] else ()
    # Stored epochs share their datum, and a fit to all stations would hide a slope that slides as one block.
    default = ("translation" if datum or given["robust"] else "none") if stored else None
    options = Options(
        tests=_tests(given["tests"], stored),
        model=_MODEL_NAMES.get(given["model"], default),
        datum=datum,
        axes=given["only"],
        **{key: given[key] for key in ("alpha", "correct", "power", "robust", "strain")},
    )
    document = compare_epochs(epochs[0], epochs[1], options)
    if given["plot"]:
        first, second = (Path(epoch.source).name for epoch in epochs)
        write_plan(given["plot"], plan_of(document, f"Displacements from {first} to {second}", given["axes"]))
    if given["report"]:
        write_comparison(given["report"], document, given["axes"])
    show_notes(document["notes"])
    if as_json:
        print_document(document)
    else:
        print_comparison(document)
