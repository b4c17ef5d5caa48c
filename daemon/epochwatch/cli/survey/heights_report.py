"""The result of `epochwatch heights`: one document for programs, and the same in words for people."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from epochwatch.cli.printing import millimetres, print_table, say
from epochwatch.geodesy.crs import Geoid
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.heights.choice import NO_SIGNAL, root_mean_square
from epochwatch.geodesy.heights.collocation import GlobalTest
from epochwatch.geodesy.heights.model import Check, Height, HeightModel
from epochwatch.geodesy.heights.significance import known_heights_test, significance
from epochwatch.geodesy.heights.survey import ARC_SECOND, MILLIGAL, NORMAL_GRAVITY, Marks
from epochwatch.geodesy.leastsquares import Test

Document = dict[str, Any]

# For each kind or group that is not a length: the unit it is reported in, and that unit's size in the equations.
_UNITS = dict.fromkeys(("xi", "eta", "deflections"), ("arcsec", ARC_SECOND)) | {
    "gravity": ("mGal", MILLIGAL / NORMAL_GRAVITY)
}
_METRE = ("m", 1.0)
_FEW = 5
_NOISIEST, _STEEPEST = 10.0, 60 * ARC_SECOND  # times the given sigma; the signal's RMS slope
_MOST_FLAGGED = 30


def document_of(
    points: Marks, heights: list[Height], model: HeightModel | None, geoid: str | None, notes: list[str]
) -> Document:
    known = dict(zip(points.names, points.H.tolist(), strict=True))
    rows = [asdict(height) | {"error": height.H - known.get(height.name, math.nan)} for height in heights]
    document: Document = {"points": rows, "geoid": geoid, "notes": notes + (_cautions(model) if model else [])}
    if model is None:
        return document | {"model": None}
    checks = [_check(check) for check in model.checks]
    return document | {
        "model": _model(model),
        "benchmarks": [check for check in checks if check["kind"] in ("benchmark", "h", "H")],
        "observations": [check for check in checks if check["kind"] not in ("benchmark", "h", "H")],
        "tests": _tests(model) | {"known_heights": _test(known_heights_test(model, points))},
    }


def _cautions(model: HeightModel) -> list[str]:
    cautions = []
    if model.collocation.fit.dof < _FEW:
        cautions.append(
            "there are too few observations to check the model well; the standard deviations rest largely on how "
            "rough a geoid usually is"
        )
    cautions += _implausible(model)
    if model.survey.geoid and "gravity" in model.equations.kinds:
        cautions.append("with a geoid grid, gravity must be what is left after that geoid's own gravity is taken off")
    marks = model.survey.benchmarks
    marks = marks[np.isfinite(marks.h - marks.H)]
    # Only case tells h from H, so any geoid at hand is asked which way round they are.
    with suppress(GeodesyError):
        geoid = model.survey.geoid or Geoid("EGM96").undulation
        if len(marks.names):
            seen, expected = np.median(marks.h - marks.H), np.median(geoid(marks.lat, marks.lon))
            if abs(seen - expected) > 5 > abs(seen + expected):
                cautions.append(f"h − H is about {seen:.1f} m, but the geoid {expected:.1f} m: are h and H swapped?")
    return cautions


def _implausible(model: HeightModel) -> Iterator[str]:
    """Faults that no test can pin on one observation, since the model bends to them."""
    signal, factor = model.stochastic.signal, model.stochastic.factors.get("benchmarks", 1.0)
    if signal and (factor > _NOISIEST or signal.slope > _STEEPEST):
        yield "the benchmarks disagree far more than their errors or any geoid explain: look for wrong heights"
    rows = np.flatnonzero(np.isin(model.equations.kinds, ("benchmark", "h")))
    if len(rows) >= _FEW:
        xy = model.equations.places.xy[rows]
        radius = np.hypot(*(xy - np.median(xy, axis=0)).T)
        if radius.max() > 5 * np.sort(radius)[-2] + 1e4:
            name = model.equations.names[rows[radius.argmax()]]
            yield f"{name} lies {radius.max() / 1000:.0f} km from the other benchmarks: is its position right?"


def _check(check: Check) -> Document:
    unit, size = _UNITS.get(check.kind, _METRE)
    return asdict(check) | {"error": check.error / size, "sigma": check.sigma / size, "unit": unit}


def _model(model: HeightModel) -> Document:
    signal, uncertainty = model.stochastic.signal, model.stochastic.uncertainty
    noise = model.stochastic.noise(model.equations)
    redundancy, groups = model.collocation.redundancy(noise), model.equations.groups
    components = [
        {
            "group": group,
            "count": int((groups == group).sum()),
            "sigma": math.sqrt(np.median(noise[groups == group])) / _UNITS.get(group, _METRE)[1],
            "unit": _UNITS.get(group, _METRE)[0],
            "factor": model.stochastic.factors.get(group, 1.0),
            "uncertainty": uncertainty.get(group),
            "redundancy": float(redundancy[groups == group].sum()),
        }
        for group in dict.fromkeys(groups.tolist())
    ]
    return {
        "surface": model.surface.name,
        "covariance": model.candidates[0].covariance,
        "method": model.options.method,
        "dof": model.collocation.fit.dof,
        "scale": model.surface.scale,
        "signal": signal
        and {
            "sigma": signal.sigma,
            "distance": signal.distance,
            "deflection": signal.slope / ARC_SECOND,
            "distance_uncertainty": uncertainty.get("distance"),
            "deflection_uncertainty": uncertainty.get("slope"),
        },
        "components": components,
        "cross_validation": {"count": model.validated, "rms": model.rms, "normalised_rms": model.normalised_rms},
        "candidates": [
            {"surface": found.surface.name, "covariance": found.covariance, "rms": found.rms}
            for found in model.candidates
        ],
    }


def _test(test: Test | GlobalTest | None) -> Document | None:
    return asdict(test) | {"rejected": test.rejected} if test else None


def _tests(model: HeightModel) -> Document:
    found = significance(model)
    return {
        "alpha": model.options.alpha,
        "global": _test(found.overall),
        "terms": [asdict(term) | {"test": _test(term.test)} for term in found.terms],
        "surface": _test(found.surface),
        "extra": {name: _test(test) for name, test in found.extra.items()},
        "signal": _test(found.signal),
        "groups": {name: _test(test) for name, test in found.groups.items()},
    }


def print_report(document: Document) -> None:
    if document["model"]:
        _print_model(document["model"], document["geoid"])
        _print_tests(document["tests"])
        _print_flagged(document["benchmarks"] + document["observations"])
    else:
        say(f"Model: the geoid {document['geoid']} alone, which no benchmark checks.\n")
    _print_heights(document["points"])


def _amount(value: float, unit: str) -> str:
    return f"{millimetres(value)} mm" if unit == "m" else f"{value:z.2f} {unit}"


def _print_model(model: Document, geoid: str | None) -> None:
    words = f"{model['surface']} surface alone"
    if model["covariance"] != NO_SIGNAL:
        words = f"{model['surface']} trend with {model['covariance']} collocation ({model['method']})"
    tried = len(model["candidates"])
    say(f"Model: {words}{f' on the geoid {geoid}' if geoid else ''}{f', chosen from {tried}' if tried > 1 else ''}.")
    if (validation := model["cross_validation"])["count"]:
        say(
            f"Cross-validation: {millimetres(validation['rms'])} mm RMS at {validation['count']} benchmarks, each "
            f"predicted from the others; {validation['normalised_rms']:.2f} times the stated sigma."
        )
    if signal := model["signal"]:
        say(
            f"Signal: {millimetres(signal['sigma'], 0)} mm over {signal['distance'] / 1000:.1f} km, "
            f"or deflections of {signal['deflection']:.1f} arcsec."
        )
    say()
    rows = [
        (
            part["group"],
            part["count"],
            _amount(part["sigma"], part["unit"]),
            f"{part['factor']:.2f}",
            f"{part['redundancy']:.1f}",
        )
        for part in model["components"]
    ]
    print_table(None, ("Observations", ">Count", ">Sigma", ">Times given", ">Redundancy"), rows)


def _print_tests(tests: Document) -> None:
    questions = [
        ("The surface is more than a constant", tests["surface"], True),
        *(
            (f"Its term {t['name']} is significant", t["test"], True)
            for t in tests["terms"][1:]
            if len(tests["terms"]) < 8
        ),
        *((f"Further {name} terms would be significant", test, True) for name, test in tests["extra"].items()),
        ("There is a signal beyond the surface", tests["signal"], True),
        *((f"The group `{name}` agrees with the rest", test, False) for name, test in tests["groups"].items()),
        ("The points' known heights agree", tests["known_heights"], False),
    ]
    rows = [
        (question, f"{test['statistic']:.2f}", f"{test['critical']:.2f}", "yes" if test["rejected"] == yes else "no")
        for question, test, yes in questions
        if test
    ]
    if overall := tests["global"]:
        limits = f"{overall['lower']:.2f} to {overall['upper']:.2f}"
        answer = "no" if overall["rejected"] else "yes"
        rows.insert(0, ("The variances fit the residuals", f"{overall['variance_factor']:.2f}", limits, answer))
    if rows:
        print_table(None, (f"Test (α = {tests['alpha']:g})", ">Statistic", ">Critical", "Answer"), rows)


def _print_flagged(checks: list[Document]) -> None:
    flagged = [check for check in checks if check["verdict"] in ("bad", "suspect")]
    flagged.sort(key=lambda check: (check["verdict"] != "bad", -abs(check["statistic"])))
    shown = flagged[: max(_MOST_FLAGGED, sum(check["verdict"] == "bad" for check in flagged))]
    rows = [
        (
            check["name"],
            check["kind"],
            _amount(check["error"], check["unit"]),
            f"{check['statistic']:.1f}",
            check["verdict"] + (", used" if check["used"] else ", left out"),
        )
        for check in shown
    ]
    if rows:
        title = f"{len(flagged)} of {len(checks)} observations disagree with the others"
        header = ("Name", "Kind", ">Observed − predicted", ">t", "Verdict")
        print_table(title + (":" if len(shown) == len(flagged) else "; the worst:"), header, rows)


def _print_heights(points: list[Document]) -> None:
    errors = np.array([point["error"] for point in points])
    checked = bool(np.isfinite(errors).any())
    rows = [
        (
            point["name"],
            f"{point['H']:z.3f}",
            millimetres(point["sigma"], 1 if point["sigma"] < 0.01 else 0),
            None if math.isnan(point["N"]) else f"{point['N']:z.3f}",
            *[millimetres(point["error"], 0)] * checked,
            ", ".join(point["flags"]).replace("extrapolated", f"extrapolated {point['outside'] / 1000:.2f} km"),
        )
        for point in points
    ]
    print_table(None, ("Point", ">H (m)", ">Sigma (mm)", ">N (m)", *[">H − known (mm)"] * checked, "Flags"), rows)
    if checked:
        say(f"Against the known heights: {millimetres(root_mean_square(errors))} mm RMS.")
