"""`epochwatch adjust`: the least-squares adjustment of a survey network."""

import math
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from epochwatch.cli.options import Number
from epochwatch.cli.printing import json_option, print_document, print_table, progress, say
from epochwatch.cli.survey import networks
from epochwatch.cli.survey.networks import FILE, PROBABILITY, Record, figure, label_of, small
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.network.adjustment import Adjustment, Options, adjust
from epochwatch.geodesy.network.model import Network, Role, listed
from epochwatch.geodesy.network.reduction import REFRACTION, Reduction

_POINTS_WITH_COVARIANCE = 200
_OBSERVATIONS_SHOWN = 10


def _with_datum(network: Network, free: bool, datum: str | None) -> Network:
    if datum is None:
        return network.freed() if free else network
    names = [name.strip() for name in datum.split(",")]
    if strays := [name or "''" for name in names if name not in {point.name for point in network.points}]:
        raise GeodesyError(f"--datum names {listed(strays)}, which the network does not have")
    return network.freed(names)


def _observation_records(result: Adjustment) -> list[Record]:
    snooping, records = result.snooping, []
    for row, seen in enumerate(result.network.observations):
        sizes = {"residual": result.solution.residuals, "error": snooping.error, "detectable": snooping.detectable}
        w = float(snooping.w[row])
        records.append(
            networks.observation_record(seen, **{key: float(values[row]) for key, values in sizes.items()})
            | {
                "group": seen.family,
                "redundancy": float(snooping.redundancy[row]),
                "w": w,
                "tau": w / result.ratio if result.ratio else math.nan,
                "outlier": abs(w) > snooping.critical,
            }
        )
    return records


def _document(result: Adjustment, covariance: bool | None, geocentric: bool) -> Record:
    network, touched = result.network, result.solution.equations.touched
    used, axes = np.flatnonzero(touched.any(axis=1)).tolist(), np.flatnonzero(touched.any(axis=0)).tolist()
    points = []
    for index in used:
        point, own = network.points[index], result.variance * result.cofactor([index], range(3))
        roles = [role for role, counts in zip((point.plane, point.height), touched[index, ::2], strict=True) if counts]
        record = networks.point_record(point.name, result.coordinates[index], own, network, geocentric=geocentric)
        points.append(record | {"role": "/".join(dict.fromkeys(role for role in roles if role is not Role.UNUSED))})
    wanted = len(used) <= _POINTS_WITH_COVARIANCE if covariance is None else covariance
    return {
        "points": points,
        "axes": ["xyz"[axis] for axis in axes],
        "axes_xy": network.axes,
        "geocentric": geocentric,
        **networks.summary_record(result),
        "critical": result.snooping.critical,
        "observations": _observation_records(result),
        "groups": result.components,
        "covariance_dof": result.solution.dof if result.scaled_by_residuals else None,
        "covariance": result.variance * result.cofactor(used, axes) if wanted else None,
    }


def _print(result: Adjustment, document: Record, everything: bool) -> None:
    network = result.network
    networks.print_summary(result)
    say()
    basis = "scaled by the residuals" if result.scaled_by_residuals else "from the stated sigmas"
    basis += "; x, y, z are geocentric, and each ellipse lies in its point's horizon" * document["geocentric"]
    networks.print_points(f"Points, with standard deviations {basis}", document["points"], document["axes"], "role")
    rows, title = document["observations"], "Observations"
    if not everything and len(rows) > _OBSERVATIONS_SHOWN:
        rows = sorted(rows, key=lambda row: -np.nan_to_num(abs(row["w"])))[:_OBSERVATIONS_SHOWN]
        title = f"The {len(rows)} observations that fit worst (--all lists every one)"
    print_table(
        f"{title}; |w| over {document['critical']:.2f} fails",
        ["Observation", ">Line", ">Residual", ">Sigma", ">Redundancy", ">w", ">Detectable", ""],
        (
            [
                *(label_of(row), row["line"], small(row, "residual", network), small(row, "sigma", network)),
                *(figure(row["redundancy"]), figure(row["w"]), small(row, "detectable", network)),
                "fails" if row["outlier"] else "" if row["redundancy"] else "unchecked",
            ]
            for row in rows
        ),
    )
    print_table(
        "Variance components" + (", applied" if result.factors else ""),
        ["Group", ">Observations", ">Redundancy", ">Found / stated sigma"],
        ([one.group, one.count, figure(one.redundancy, 1), figure(one.factor)] for one in document["groups"]),
    )


@click.command("adjust")
@click.argument("files", metavar="NETWORK...", nargs=-1, required=True, type=FILE)
@click.option("--points", type=FILE, help="For tables: known and approximate points, name,x,y,z,role.")
@networks.axes_option
@networks.angles_option
@click.option("--free", is_flag=True, help="Fix nothing; place the network on all points that have coordinates.")
@click.option("--datum", metavar="A,B,...", help="Fix nothing; place the network on these points.")
@click.option("--crs", help="The grid of the coordinates, such as EPSG:5514. The observations are reduced to it.")
@click.option("--height", type=Number(-500, 9000), help="With --crs: the height of points that have no z, in m.")
@click.option("--undulation", type=Number(-200, 200), help="With --crs: ellipsoidal height minus z, in m. Default: 0.")
@click.option(
    "--refraction", type=Number(-10, 10), help=f"With --crs: the refraction coefficient. Default: {REFRACTION}."
)
@click.option("--alpha", type=PROBABILITY, help="The level of the tests. Default: the Gama file's, or 0.05.")
@click.option("--snoop", is_flag=True, help="Take out the worst observation, again and again, until none fails.")
@click.option("--variance-components", "reweight", is_flag=True, help="Estimate each group's weight and apply it.")
@click.option("--apriori/--aposteriori", default=None, help="Trust the stated sigmas, or scale them by the residuals.")
@click.option("--partial", is_flag=True, help="Leave out undetermined points instead of refusing the network.")
@click.option("--all", "everything", is_flag=True, help="List every observation.")
@click.option(
    "--covariance/--no-covariance",
    default=None,
    help=f"Put the full covariance in the JSON. Default: up to {_POINTS_WITH_COVARIANCE} points.",
)
@json_option
def command(
    files: tuple[Path, ...],
    points: Path | None,
    axes: str | None,
    angles: str | None,
    free: bool,
    datum: str | None,
    crs: str | None,
    alpha: float | None,
    snoop: bool,
    reweight: bool,
    apriori: bool | None,
    partial: bool,
    everything: bool,
    covariance: bool | None,
    as_json: bool,
    **ground: float | None,
) -> None:
    """Adjust a survey network: GNSS vectors, total station and levelling.

    NETWORK is a GNU Gama XML file, or one or more tables with the columns kind,from,to,value,sigma (vectors:
    from,to,dx,dy,dz). The JSON goes straight into `epochwatch compare`.

    \b
    epochwatch adjust dam.gkf
    epochwatch adjust total-station.csv levelling.csv --points points.csv --crs EPSG:25832
    """
    stated = {key: value for key, value in ground.items() if value is not None}
    if stated and not crs:
        raise click.UsageError(f"--{next(iter(stated))} needs --crs")
    network = networks.load_network(files, points, networks.table_axes(axes, crs), angles)
    network = replace(network, alpha=alpha or network.alpha, apriori=network.apriori if apriori is None else apriori)
    with networks.blaming(*files), progress("Adjusting") as report:
        reduction = Reduction(networks.surface_of(network, crs), **stated) if crs else None
        result = adjust(_with_datum(network, free, datum), Options(reduction, snoop, reweight, partial, report))
        document = _document(result, covariance if as_json else False, not crs and network.geocentric)
    networks.show_notes(result.notes)
    if not as_json:
        _print(result, document, everything)
        return
    if result.left_out:
        networks.show_notes([f"left out: {listed((str(one.observation) for one in result.left_out), 5)}"])
    print_document(document)
