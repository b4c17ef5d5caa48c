"""`epochwatch hybrid`: a satellite and a terrestrial survey, tested against each other and joined."""

import math
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from epochwatch.cli.printing import json_option, millimetres, print_document, print_table, progress, say
from epochwatch.cli.survey import networks
from epochwatch.cli.survey.networks import FILE, PROBABILITY, Record, figure, test_record
from epochwatch.geodesy.covariance import diagonal_blocks
from epochwatch.geodesy.identity import judge_points
from epochwatch.geodesy.network.adjustment import Adjustment, Options
from epochwatch.geodesy.network.hybrid import Compatibility, Joined, compare_parts, join, onto_datum
from epochwatch.geodesy.network.model import Network, Role, listed
from epochwatch.geodesy.network.parts import Part, Satellite, adjust_satellite, adjust_terrestrial


def _satellite(
    source: str, site: str | None, points: Path | None, options: Options, alpha: float
) -> tuple[Satellite, Adjustment | None]:
    config, _, time = source.rpartition("@")
    if config and not Path(source).exists():
        from epochwatch.service.snapshots import stored_epoch

        epoch = stored_epoch(Path(config), site, time)
        return Satellite(list(epoch.names), epoch.enu, epoch.covariance, epoch.origin), None
    if site:
        raise click.UsageError("--site needs a stored epoch, written CONFIG@TIME")
    network = networks.load_network([Path(source)], points, "en", None)
    with networks.blaming(source):
        return adjust_satellite(replace(network, alpha=alpha), options)


def _shared_records(found: Compatibility) -> list[Record]:
    points = found.points
    rows = zip(found.names, points.evidence.error, points.statistic, points.critical, found.verdicts, strict=True)
    return [dict(zip(("name", "difference", "statistic", "critical", "verdict"), row, strict=True)) for row in rows]


def _on_datum(joined: Joined, network: Network, alpha: float) -> tuple[Joined, Record | None]:
    known = {p.name: (p.x, p.y) for p in network.points if p.plane in (Role.FIXED, Role.DATUM) and math.isfinite(p.x)}
    if len(known.keys() & set(joined.names)) < 2:
        networks.show_notes(["fewer than two datum points can be used, so the result is in the satellite part's frame"])
        return joined, None
    joined, names, fitted = onto_datum(joined, known)
    (a, _), (b, _) = fitted.matrix.tolist()
    ratios = judge_points("lenzmann", fitted.evidence, alpha / len(names)).ratio
    return joined, {
        "scale": math.hypot(a, b),
        "rotation": math.degrees(math.atan2(b, a)),
        "s0": math.sqrt(fitted.fit.variance_factor),
        "points": [
            {"name": name, "residual": joined.positions[joined.names.index(name)] - known[name], "outlier": ratio > 1}
            for name, ratio in zip(names, ratios.tolist(), strict=True)
        ],
    }


def _joined_record(parts: tuple[Part, Part], found: Compatibility, network: Network) -> Record:
    if not found.joinable:
        return {"datum": None, "points": [], "covariance": None}
    joined, datum = _on_datum(join(*parts, found), network, network.alpha)
    points = []
    for name, position, own in zip(joined.names, joined.positions, diagonal_blocks(joined.covariance, 2), strict=True):
        source = "both" if name in found.names else "satellite" if name in parts[0].names else "terrestrial"
        points.append(
            networks.point_record(name, np.append(position, np.nan), np.pad(own, (0, 1)), network) | {"part": source}
        )
    return {"datum": datum, "points": points, "covariance": joined.covariance}


def _print_datum(datum: Record) -> None:
    print_table(
        f"Datum points: scale {figure((datum['scale'] - 1) * 1e6, 1)} ppm, rotation "
        f'{figure(datum["rotation"] * 3600, 1)}", s0 {millimetres(datum["s0"])} mm',
        ["Point", ">Survey - known x [mm]", ">y [mm]", ""],
        (
            [one["name"], *map(millimetres, one["residual"]), "does not fit" * bool(one["outlier"])]
            for one in datum["points"]
        ),
    )


def _print(document: Record, results: dict[str, Adjustment | None], found: Compatibility) -> None:
    for title, result in results.items():
        if result is not None:
            say(f"{title.capitalize()} part")
            networks.print_summary(result)
            say()
    if not found.variances.pooled:
        say("The parts fit their stated sigmas unequally well, so each is scaled by its own residuals.")
    print_table(
        f"Shared points: global test {'FAILED' if found.test.rejected else 'passed'}, "
        f"{found.test.statistic:.2f} against {found.test.critical:.2f}",
        ["Point", ">Terrestrial - satellite x [mm]", ">y [mm]", ">Statistic", ">Critical", "Verdict"],
        (
            [
                one["name"],
                *map(millimetres, one["difference"]),
                figure(one["statistic"]),
                figure(one["critical"]),
                one["verdict"],
            ]
            for one in document["shared"]
        ),
    )
    if not found.joinable:
        say("The parts contradict each other, and no minority of points explains it. They were not joined.")
        say("Check the distance meter's scale and the reduction (--crs), or try --free-scale.")
        return
    if document["datum"]:
        _print_datum(document["datum"])
    networks.print_points("Joined network", document["points"], "xy", "part")
    wrong = [one["name"] for one in document["shared"] if one["verdict"] == "incompatible"]
    say(f"The parts disagree at {listed(wrong)}, left out of the joined network." if wrong else "The parts agree.")


@click.command("hybrid")
@click.argument("satellite")
@click.argument("terrestrial", nargs=-1, required=True, type=FILE)
@click.option("--site", help="With CONFIG@TIME: the site, if the configuration has several.")
@click.option(
    "--satellite-points", type=FILE, help="For a table of vectors: name,x,y,z, geocentric, of one point or more."
)
@click.option("--points", type=FILE, help="For terrestrial tables: name,x,y,z,role. Fixed points are the datum.")
@click.option("--crs", help="The national grid, such as EPSG:5514. Default: a plane that touches the site.")
@networks.axes_option
@networks.angles_option
@click.option("--alpha", type=PROBABILITY, default=0.05, show_default=True, help="The level of the tests.")
@click.option("--snoop", is_flag=True, help="Take blunders out of each part first.")
@click.option("--free-scale", is_flag=True, help="Let the parts differ in scale.")
@json_option
def command(
    satellite: str,
    terrestrial: tuple[Path, ...],
    site: str | None,
    satellite_points: Path | None,
    points: Path | None,
    crs: str | None,
    axes: str | None,
    angles: str | None,
    alpha: float,
    snoop: bool,
    free_scale: bool,
    as_json: bool,
) -> None:
    """Test a GNSS survey against a terrestrial one, and join them.

    SATELLITE is a network of geocentric vectors, or an epoch that the daemon has stored, written CONFIG@TIME.
    TERRESTRIAL is a network as `epochwatch adjust` reads it. Points of the same name are the shared ones.

    \b
    epochwatch hybrid vectors.csv total-station.csv --satellite-points base.csv --points points.csv --crs EPSG:25832
    epochwatch hybrid slope.toml@2025-06-03T10:00Z control.gkf
    """
    network = replace(networks.load_network(terrestrial, points, networks.table_axes(axes, crs), angles), alpha=alpha)
    with progress("Adjusting") as report:
        options = Options(snoop=snoop, report=report)
        gnss, first = _satellite(satellite, site, satellite_points, options, alpha)
        with networks.blaming(satellite):
            grid = gnss.grid(crs)
            plane = gnss.in_plane(network.to_east_north, grid)
        with networks.blaming(*terrestrial):
            ground, second = adjust_terrestrial(network, gnss, plane, grid, options, national=bool(crs))
    results = {"satellite": first, "terrestrial": second}
    with networks.blaming(satellite, *terrestrial):
        found = compare_parts(plane, ground, alpha, free_scale=free_scale)
        document = {
            **{key: result and networks.summary_record(result) for key, result in results.items()},
            "operation": grid.operation if grid and crs else None,
            "variances": found.variances,
            "global": test_record(found.test),
            "shared": _shared_records(found),
            "joined": found.joinable,
            "axes": ["x", "y"],
            "axes_xy": network.axes,
            **_joined_record((plane, ground), found, network),
        }
    networks.show_notes(second.notes)
    if as_json:
        print_document(document)
    else:
        _print(document, results, found)
