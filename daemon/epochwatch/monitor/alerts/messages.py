"""What an alert of movement says. The first sentence has what, how much and how fast; statistics come last."""

import math

from epochwatch.monitor.alerts.wording import amount, length, movement, towards
from epochwatch.monitor.model import Condition, Json, Kind, Level
from epochwatch.times import DAY, HOUR, clock_text, duration_text


def message(condition: Condition, level: Level | None) -> str:
    """Of a condition whose alert has this level now, or has ended."""
    if condition.message:
        return condition.message
    name, evidence = condition.station or "", condition.evidence
    if "levels" in evidence:
        said = _limit(name, evidence, level)
    elif condition.kind in (Kind.DISPLACEMENT, Kind.DATUM):
        said = _displacement(f"The reference station {name}" if condition.kind is Kind.DATUM else name, evidence, level)
        said += " It no longer counts for the datum." * (condition.kind is Kind.DATUM and level is not None)
    elif condition.kind is Kind.JUMP:
        moved, since = _moved(evidence), clock_text(evidence["since"])
        did = f"has slid {moved} since about" if evidence["gradual"] else f"jumped {moved} at"
        said = f"{name} {did} {since}. {evidence['reason']}"
    else:
        said = (_acceleration if condition.kind is Kind.ACCELERATION else _velocity)(name, evidence, level)
    if level and evidence.get("recent_rain"):
        said += f" {length(evidence['recent_rain'])} of rain fell in the last 24 h."
    return f"{said} {evidence['caveat']}" if level and evidence.get("caveat") else said


def _moved(evidence: Json, keys: str = "d") -> str:
    shift = [evidence[keys + axis] for axis in "enu"]
    if "unit" in evidence:
        return amount(shift[0], evidence["unit"])
    return movement(shift, horizontal=evidence.get("horizontal", True), vertical=evidence["vertical"])


def _pace(speed: float, evidence: Json) -> str:
    """From metres a day."""
    unit = evidence.get("unit", "m")
    hourly = unit == "m" and speed >= 1
    return f"{amount(speed * HOUR / DAY, unit)} an hour" if hourly else f"{amount(speed, unit)} a day"


def _and_pace(evidence: Json) -> str:
    return f", and moves at {_pace(evidence['speed'], evidence)}" if "speed" in evidence else ""


def _displacement(name: str, evidence: Json, level: Level | None) -> str:
    at, unit = clock_text(evidence["at"]), evidence.get("unit", "m")
    sigma = evidence["sigma"][0 if evidence["horizontal"] else 2]
    error = f"±{amount(2 * sigma, unit)}, over the {duration_text(evidence['window'])} to {at}"
    if level is None:
        return f"{name} is back at its reference position, within its noise ({error})."
    said = f"{name} has moved {_moved(evidence)}{_and_pace(evidence)}."
    if further := evidence.get("further"):
        vertical = bool(evidence["further_part"])
        step = (
            amount(further[0], unit)
            if "unit" in evidence
            else movement(further, horizontal=not vertical, vertical=vertical)
        )
        said += f" The latest {step} came after {clock_text(evidence['since'])}."
    return f"{said} ({error})"


def _limit(name: str, evidence: Json, level: Level | None) -> str:
    unit, on, direction = evidence.get("unit", "m"), evidence["on"], evidence["direction"]
    sign = -1 if on == "value" and direction == "down" else 1

    def told(value: float) -> str:
        return _pace(value, evidence) if on == "velocity" else amount(sign * value, unit)

    value, window = evidence["value"], duration_text(evidence["window"])
    way = (
        f" towards {direction}°"
        if direction[0].isdigit()
        else {"both": "", "total": ""}.get(direction, f" {direction}")
    )
    way += "ly" * (direction in ("horizontal", "vertical"))
    if direction in ("horizontal", "total") and level:
        way = " " + towards(*(evidence[("v" if on == "velocity" else "d") + axis] for axis in "en"))
        way = way if direction == "horizontal" else " in all" + f", mainly{way}" * (not evidence["vertical"])
    fact = {
        "displacement": f"has moved {told(value)}{way}{_and_pace(evidence)}",
        "velocity": f"has moved at {told(value)}{way} over the last {window}",
        "total": f"has measured {told(value)} in {window}",
        "value": f"reads {told(value)}",
    }[on]
    named = level.value if level else next(iter(evidence["levels"]))
    threshold = evidence["levels"][named]
    where = "past" if value >= threshold else "still near" if level else "no longer past"
    called = f' ("{evidence["name"]}")' if evidence["name"] else ""
    error = f"±{told(2 * evidence['sigma'])} " if evidence["sigma"] else ""
    when = clock_text(evidence["at"])
    return f"{name} {fact}: {where} the {named} level of {told(threshold)}{called}. ({error}as of {when})"


def _against_usual(evidence: Json) -> str:
    speed, usual = evidence["speed"], evidence["usual_speed"]
    if evidence["from_rest"]:
        return "it had no measurable pace before"
    return f"that is {speed / usual:.1f} times its usual {_pace(usual, evidence)}"


def _moves(name: str, evidence: Json) -> str:
    if evidence["speed"] < 2 * evidence["speed_sigma"]:
        return f"{name} moves at less than {_pace(evidence['speed'] + 2 * evidence['speed_sigma'], evidence)}"
    way = (
        ""
        if "unit" in evidence
        else " " + _moved(evidence | {"horizontal": not evidence["vertical"]}, "v").split(" ", 2)[2]
    )
    return f"{name} moves at {_pace(evidence['speed'], evidence)}{way}"


def _over(evidence: Json) -> str:
    error = _pace(2 * evidence["speed_sigma"], evidence)
    return f"(±{error}, over the {duration_text(evidence['window'])} to {clock_text(evidence['at'])})"


def _velocity(name: str, evidence: Json, level: Level | None) -> str:
    if level:
        return f"{_moves(name, evidence)}: it has changed its pace, and {_against_usual(evidence)}. {_over(evidence)}"
    if not evidence["from_rest"] and evidence["usual_speed"] > 2 * evidence.get("usual_then", math.inf):
        return f"{_moves(name, evidence)}. That has lasted so long that it is its usual pace now. It has not stopped."
    return f"{_moves(name, evidence)}: the change of pace is over. {_over(evidence)}"


def _acceleration(name: str, evidence: Json, level: Level | None) -> str:
    if not level:
        return f"{_moves(name, evidence)}, and is no longer speeding up. That is no all-clear. {_over(evidence)}"
    if "rising" in evidence:
        said = f"{_moves(name, evidence)}, and is speeding up: it was {_pace(evidence['speed_before'], evidence)}"
        said += f" at {clock_text(evidence['since'])}."
    else:
        said = f"{_moves(name, evidence)} after speeding up; {_against_usual(evidence)}."
    if "failure" in evidence:
        earliest, likeliest, latest = (clock_text(evidence[key]) for key in ("earliest", "failure", "latest"))
        said += f" If it goes on like this, it fails at about {likeliest} (90 %: {earliest} to {latest})."
    return f"{said} {_over(evidence)}"
