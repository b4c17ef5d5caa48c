"""A comparison of two epochs, printed for people."""

import math

from epochwatch.cli.printing import millimetres, print_table, say
from epochwatch.cli.survey.networks import figure
from epochwatch.geodesy.identity import A_PRIORI
from epochwatch.geodesy.network.model import listed
from epochwatch.outputs.views.comparison import Record

_ARCSECONDS = 180 * 3600 / math.pi


def _quantity(name: str, value: float) -> str:
    if not math.isfinite(value):
        return "-"
    if name in ("tx", "ty", "tz"):
        return f"{millimetres(value)} mm" if abs(value) < 1 else f"{value:.4f} m"
    if name in ("rotation", "rx", "ry", "rz"):
        return f'{value * _ARCSECONDS:z.2f}"' if abs(value) < 1e-3 else f"{math.degrees(value):.6f}°"
    return f"{value * 1e6:z.2f} ppm"


def print_parameters(title: str, parameters: Record) -> None:
    if parameters:
        rows = (
            [name, _quantity(name, one["value"]), _quantity(name, one["sigma"]), "significant" * one["significant"]]
            for name, one in parameters.items()
        )
        print_table(title, ["Parameter", ">Value", ">Sigma", ""], rows)


def print_verdicts(points: list[Record], words: dict[str, str]) -> None:
    """One line for each verdict in `words` that some point has; the first is always printed."""
    for index, (verdict, word) in enumerate(words.items()):
        names = [point["name"] for point in points if point["verdict"] == verdict]
        if names or not index:
            say(f"{word}: {listed(names, 40) or 'none'}.")


def _print_global(summary: Record) -> None:
    if not summary["dof"]:
        return
    s0 = f"{summary['s0']:.2f} times the stated noise" if summary["weighted"] else f"{millimetres(summary['s0'], 2)} mm"
    say(f"s0 = {s0}, with {summary['dof']} degrees of freedom.")
    if summary["statistic"] is not None:
        outcome = "congruent" if summary["congruent"] else "not congruent"
        say(f"Global test: {summary['statistic']:.3f} against {summary['critical']:.3f}, so the epochs are {outcome}.")
    if summary.get("dropped"):
        say(f"Boljen's test drops {listed(summary['dropped'], 40)}, in that order.")


def _print_points(document: Record) -> None:
    header = ["Point", *(f">v{axis}" for axis in document["axes"]), ">Length", ">Statistic", ">Critical", ">Detectable"]
    rows = (
        [
            point["name"],
            *map(millimetres, [*point["residual"], math.hypot(*point["residual"])]),
            *(figure(point[key], 3) for key in ("statistic", "critical")),
            millimetres(point["detectable"]) if math.isfinite(point["detectable"]) else "-",
            point["verdict"],
        ]
        for point in document["points"]
    )
    print_table(
        f"Residuals in mm, later minus earlier, and the {document['tests'][0]} test", [*header, "Verdict"], rows
    )


def _print_side_by_side(document: Record) -> None:
    marks = {"moved": " **", "suspect": " ? "}
    rows = (
        [
            point["name"],
            *(figure(one["statistic"]) + marks.get(one["verdict"], " . ") for one in point["tests"].values()),
        ]
        for point in document["points"]
    )
    header = ["Point", *(f">{name}" for name in document["tests"])]
    print_table("Each test's statistic (** moved, ? suspect, . stable or not tested)", header, rows)
    found = (
        [point["name"], *(", ".join(n for n, one in point["tests"].items() if one["verdict"] == v) for v in marks)]
        for point in document["points"]
    )
    if named := [row for row in found if any(row[1:])]:
        print_table(None, ["Point", "Moved according to", "Suspect according to"], named)


def _print_strain(document: Record) -> None:
    simplest, models = document["deformation"]["simplest"], document["deformation"]["models"]
    unit = 1 if document["global"]["weighted"] else 1000
    words = {True: "fits", False: "does not fit", None: "cannot be tested"}
    rows = ([name, one["dof"], figure(one["s0"] * unit), words[one["fits"]]] for name, one in models.items())
    title = f"Deformation models; the simplest that fits: {simplest}" if simplest else "No deformation model fits"
    print_table(title, ["Model", ">Freedom", ">s0" if unit == 1 else ">s0 mm", ""], rows)
    print_parameters(f"The {simplest or 'complete'} model", models[simplest or "complete"]["parameters"])
    if document["triangles"]:
        triangles = (
            [
                " ".join(one["points"]),
                *(figure(one[key] * 1e6, 1) for key in ("e1", "e2", "dilatation", "shear")),
                f"{one['angle']:.0f}°",
                "significant" * bool(one["significant"]),
            ]
            for one in document["triangles"]
        )
        header = ["Triangle", ">e1", ">e2", ">Dilatation", ">Shear", ">e1 from x", ""]
        print_table("Strain of the triangles, in ppm", header, triangles)


def print_comparison(document: Record) -> None:
    points = document["points"]
    fitted = "no transformation" if document["model"] == "none" else f"{document['model']} model"
    if left_out := [point["name"] for point in points if not point["in_datum"]]:
        fitted += f" fitted without {listed(left_out)}"
    say(f"{document['earlier']} to {document['later']}: {len(points)} points, {fitted}.")
    _print_global(document["global"])
    if document["tests"][0] in A_PRIORI and document["global"]["dof"]:
        say(f"The network as a whole is tested at alpha = {document['alpha']:.3g}.\n")
    else:
        say(f"Each point is tested at alpha = {document['point_alpha']:.3g}.\n")
    print_parameters("Transformation from the earlier to the later epoch, about the centroid", document["parameters"])
    _print_points(document)
    if len(document["tests"]) > 1:
        _print_side_by_side(document)
    if "deformation" in document:
        _print_strain(document)
    print_verdicts(points, {"moved": "Moved", "suspect": "Suspect", "unknown": "Could not be tested"})
