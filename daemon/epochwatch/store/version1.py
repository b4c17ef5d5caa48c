"""Takes the facts out of a store of version 1, which kept them inside each site's saved state.

That state was JSON with its arrays beside it. The detectors' part of it is a cache of no use to later releases.
"""

import json
import logging
import math
import sqlite3
import struct
import zlib
from typing import Any

import numpy as np

from epochwatch.monitor.model import Json
from epochwatch.plain import plain
from epochwatch.store.batch import dumps

log = logging.getLogger(__name__)

_FAULTS = (zlib.error, struct.error, KeyError, IndexError, TypeError, ValueError, AttributeError)


def take_out_facts(db: sqlite3.Connection) -> None:
    """What cannot be read costs only its own station, which then learns again from its solutions."""
    changes = {
        (site, name): json.loads(text)["all"]
        for site, name, text in db.execute("SELECT site, name, record FROM latest WHERE kind = 'changes'")
    }
    notes: list[tuple[str, str, str, Json]] = []
    for site, sealed in db.execute("SELECT site, state FROM checkpoint").fetchall():
        try:
            state = _thaw(sealed)
            monitor = state["monitor"]
            notes.append(("basis", site, "", state["basis"]))
            for name, intake in monitor["intakes"].items():
                changes.setdefault((site, name), intake.get("changes", []))
        except _FAULTS:
            log.warning("site %s: its saved state cannot be read", site)
            continue
        for name in monitor["intakes"]:
            try:
                notes += [("facts", site, name, facts) for facts in _facts(monitor, name, changes[site, name])]
            except _FAULTS:
                log.warning("station %s/%s: its saved state cannot be read", site, name)
        if base := monitor.get("base"):
            longest: list[Json] = max(
                [found for (home, _), found in changes.items() if home == site], key=len, default=[]
            )
            notes.append(("base", site, "", _base(base, _labels(longest))))
    db.executemany("INSERT OR REPLACE INTO latest VALUES (?, ?, ?, ?)", [(*n[:3], dumps(plain(n[3]))) for n in notes])
    rows = [
        (site, name, decision["time"], dumps(decision))
        for (site, name), found in changes.items()
        for decision in _decisions(name, found)
    ]
    db.executemany("INSERT OR IGNORE INTO decision VALUES (?, ?, ?, ?)", rows)
    db.execute("DELETE FROM latest WHERE kind = 'changes'")
    db.execute("DELETE FROM checkpoint")


def _thaw(sealed: bytes) -> Json:
    raw = zlib.decompress(sealed)
    end = 8 + struct.unpack_from("<Q", raw)[0]

    def revive(value: Json) -> Any:
        if not isinstance(value.get("$array"), list):
            return value
        dtype, shape, place = value["$array"]
        return np.frombuffer(raw, dtype, math.prod(shape), end + place).reshape(shape)

    state: Json = json.loads(raw[8:end], object_hook=revive)
    return state


def _labels(changes: list[Json]) -> list[tuple[str, str]]:
    """After each change: a name for the base's identity, and for the one that it had left."""
    now, home, labels = "", "", []
    for change in changes:
        if change["cause"] == "base left":
            home = now
        if change["cause"].startswith("base"):
            now = home if change["cause"] == "base back" else f"{change['time']:.0f}"
        labels.append((now, home))
    return labels


def _base(base: Json, labels: list[tuple[str, str]]) -> Json:
    now, home = labels[-1] if labels else ("", "")
    known = {home: base["accepted"]} if base["accepted"] != base["identity"] else {}
    return {"identity": base["identity"], "accepted": base["accepted"], "labels": known | {now: base["identity"]}}


def _decisions(name: str, changes: list[Json]) -> list[Json]:
    decisions = []
    for change, (label, _) in zip(changes, _labels(changes), strict=True):
        action = "offset" if change["offset"] or change["bridge"] else "reference"
        if change["cause"] != "frame":
            action, subject = (action, "") if change["cause"] == "person" else ("base", label)
            same = {key: change[key] for key in ("time", "by", "why", "offset", "period")}
            decisions.append(same | {"action": action, "station": name, "subject": subject})
    return decisions


def _facts(monitor: Json, name: str, changes: list[Json]) -> list[Json]:
    intake, references = monitor["intakes"][name], monitor["panel"]["stations"][name]["references"]
    locator, timeline, watch = intake["reducer"]["locator"], intake["timeline"], references["watch"]
    if not locator:
        return []
    applied = changes[: intake["applied"]]
    antennas = sum(one["cause"] == "person" and one["bridge"] and not one["offset"] for one in applied)
    facts = locator | {key: timeline[key] for key in ("first", "last", "interval")}
    facts["setup"] = [(_labels(applied) or [("", "")])[-1][0], None, antennas]
    learnt, start, total = watch.get("reference"), watch["intake"]["start"], references["total"]["zero"]
    origin = None
    if learnt:
        coefficients = np.array(learnt["coefficients"]).reshape(-1, 3).copy()
        origin = coefficients[0] = coefficients[0] + watch["intake"]["zero"]
        count = int(learnt["counts"].sum())
        facts["reference"] = {"start": start, "length": learnt["end"] - start, "end": learnt["end"], "count": count}
        facts["reference"] |= {"done": True, "coefficients": coefficients}
    if references["limits_from"] and total:
        origin = np.add(total, references["limits_from"])
    if origin is not None and total:
        end, count = (learnt["end"], count) if learnt else (timeline["last"], 6)
        for key, position in (("zero", origin), ("first_zero", total)):
            facts[key] = {"position": position, "time": min(start or end, end), "end": end, "count": count}
        facts["watched"] = min(end, timeline["last"]) if not applied else timeline["first"]
    return [facts]
