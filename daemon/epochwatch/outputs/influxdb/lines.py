"""Records as InfluxDB's line protocol, with times in nanoseconds."""

import json
import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from epochwatch.monitor.model import Level
from epochwatch.monitor.results import Json
from epochwatch.outputs.views.board import RENEW, as_silent
from epochwatch.outputs.views.present import POSITION
from epochwatch.plain import printable
from epochwatch.times import DAY, parse_time

_LONGEST_TEXT = 8000  # characters; a string field holds 64 KB
_SPREAD = 30_000  # nanoseconds for the root of a second: under 1 ms for 15 minutes, under 1 s for 30 years
_NOT_FIELDS = frozenset(("type", "site", "station", "time"))
_DELIMITER = re.compile(r"[,= ]")
# Line protocol has no way to write these backslashes in a tag. 1.x fails only at the end; the later parsers differ
# among themselves before a delimiter too. They become %5C, and a literal %5C or %25 is escaped to stay distinct.
_UNWRITABLE_1 = re.compile(r"\\$|%(?=5C|25)")
_UNWRITABLE = re.compile(r"\\(?=[\\,= ]|$)|%(?=5C|25)")

# For panels that colour by number. Of a station's `condition`, only 0 means that all is well.
_CONDITIONS = {"stable": 0, "learning": 1, "unknown": 3, "suspect": 4, "moved": 6}
_LEVEL_CONDITIONS = {None: 0, "notice": 2, "warning": 5, "alarm": 7}


@lru_cache(maxsize=16384)
def _name(text: str, version_1: bool) -> str:
    unwritable = _UNWRITABLE_1 if version_1 else _UNWRITABLE
    text = unwritable.sub(lambda found: f"%{ord(found[0]):02X}", printable(text))
    return _DELIMITER.sub(r"\\\g<0>", text)


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return repr(value)  # never with the suffix `i`: all numbers are floats, so none can change its type
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return '"' + printable(text[:_LONGEST_TEXT].replace("\n", " ")).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _nanoseconds(time: float) -> int:
    return round(time * 1000) * 1_000_000


def _alert_time(alert: Json) -> int:
    """The time of a change, plus under a millisecond that keeps it from overwriting another at the same time.

    A series has one alert open at a time. The one that was open before comes first; any that begin at this very
    time are told apart by their ids. It depends on the record alone, so that sending again is harmless.
    """
    place = 1 + zlib.crc32(alert["id"].encode()) % 997 if alert["started"] == alert["time"] else 0
    return _nanoseconds(parse_time(alert["time"])) + 1000 * place + int(alert["revision"]) % 1000


def _alert_fields(alert: Json) -> Json:
    firing = alert["state"] == "firing"
    fields = {key: value for key, value in alert.items() if key not in _NOT_FIELDS and key not in ("kind", "topic")}
    # InfluxQL's last() takes each field from the newest point that has it, so an absent one would show an old value.
    fields = {key: "" if value is None else value for key, value in fields.items()}
    return fields | {"firing": int(firing), "severity": Level(alert["level"]).rank if firing else 0}


def _forecast_fields(forecast: Json) -> Json:
    made = parse_time(forecast["time"])
    fields: Json = {"active": int(forecast["failure"] is not None), "confidence": forecast.get("confidence")}
    for key in ("failure", "earliest", "latest"):
        fields[key] = forecast[key] or ""
        fields[f"days_to_{key}"] = (parse_time(forecast[key]) - made) / DAY if forecast[key] else None
    return fields


def _standing(state: Json) -> Json:
    condition = max(_CONDITIONS[state["verdict"]], _LEVEL_CONDITIONS[state["level"]])
    counts = {"silent": int(state["silent"]), "moved": int(state["verdict"] == "moved")}  # InfluxQL sums no booleans
    return {"verdict": state["verdict"], "condition": condition, "activity": state["activity"]} | counts


@dataclass(frozen=True)
class Lines:
    daemon: str
    version_1: bool = True
    overwrites: bool = True  # whether the server surely keeps the later of two points with the same series and time

    def _stamp(self, time: float, delay: float) -> int:
        """Where a point cannot be overwritten, a later version lies a little later, where `last()` finds it."""
        return _nanoseconds(time) + (0 if self.overwrites else round(_SPREAD * math.sqrt(max(delay, 0.0))))

    def line(self, measurement: str, tags: Mapping[str, str | None], fields: Json, time: int) -> str:
        """One point, or nothing if it has no value. What is unknown is left out, as is an empty tag."""
        one = self.version_1
        series = "".join(f",{_name(key, one)}={_name(value, one)}" for key, value in sorted(tags.items()) if value)
        values = ",".join(
            # No version takes a field called `time`, and InfluxDB 3 none that is called like a tag.
            f"{_name(f'{key}_value' if key == 'time' or key in tags else key, one)}={_value(value)}"
            for key, value in fields.items()
            if value is not None
        )
        return f"{_name(measurement, one)}{series} {values} {time}\n" if values else ""

    def _tags(self, record: Json) -> dict[str, str | None]:
        tags = {"site": record["site"], "station": record["station"]}
        if record["type"] == "alert":
            tags |= {"kind": record["kind"], "topic": record["topic"]}
        return tags if record["site"] else tags | {"daemon": self.daemon}

    def of(self, record: Json, queued: float = 0.0) -> str:
        """The point that a result is in its series, stamped with the time of the data. `queued` is in host time."""
        kind, tags = record["type"], self._tags(record)
        if kind == "alert":
            return self.line("alert", tags, _alert_fields(record), _alert_time(record))
        moment = parse_time(record["end" if kind == "epoch" else "time"])
        # Readings are summed and references are a log: neither is revised, and neither may stand twice.
        time = _nanoseconds(moment) if kind in ("reading", "reference") else self._stamp(moment, queued - moment)
        if kind in ("sample", "reading"):
            return self.line(record["measurement"], tags | record["tags"], record["fields"], time)
        if kind == "forecast":
            return self.line("forecast", tags, _forecast_fields(record), time)
        fields = {key: value for key, value in record.items() if key not in _NOT_FIELDS}
        if kind == "epoch":
            fields["span"] = parse_time(fields.pop("end")) - parse_time(fields.pop("start"))
            return self.line("displacement", tags, fields, time)
        # A new reference and an offset may share a time.
        return self.line(kind, tags, fields, time + zlib.crc32(record["message"].encode()) % 1_000_000)

    def alert_state(self, alert: Json, time: int) -> str:
        """How an alert stands at a host time."""
        fields = _alert_fields(alert)
        del fields["evidence"]
        return self.line("alert_state", self._tags(alert), fields, time)

    def station_state(self, state: Json, now: float) -> str:
        """How a station stands, as a lease: in this period of host time and the next, and silent from then on.

        Each renewal supersedes the points ahead. If the daemon or its link dies they stay, and a query for the
        last point up to now shows the station as silent, which no InfluxQL could work out from an old point.
        """
        epoch, tags, start = state["epoch"] or {}, self._tags(state), now // RENEW * RENEW
        fields = {key: epoch.get(key) for key in ("de", "dn", "du", "lat", "lon")}
        fields |= {"level": state["level"] or "", "alerts": len(state["alerts"]), "epoch_end": epoch.get("end", "")}
        position, point = state["now"] or {}, ""
        fields |= {f"now_{key}": position.get(key) for key in POSITION}
        fields |= {
            "now_time": position.get("time", ""),
            "now_verified": int(position["verified"]) if position else None,
        }
        if position:  # it carries the five-minute series on to the present
            values = {key: position[key] for key in (*POSITION, "verified")}
            moment = parse_time(position["time"])
            point = self.line("now", tags, values, self._stamp(moment, now - moment))
        steps = {start + ahead * RENEW: then for ahead, then in enumerate((state, state, as_silent(state)))}
        return point + "".join(
            self.line("station_state", tags, fields | _standing(then), self._stamp(step, now - step + 2 * RENEW))
            for step, then in steps.items()
        )
