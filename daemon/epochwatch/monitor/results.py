"""The monitor's results, and the JSON records as which they are stored, printed and published."""

from dataclasses import dataclass, field
from typing import Any

from epochwatch.config.site import Period
from epochwatch.formats.records import Vector
from epochwatch.monitor.model import Action, Decision, Kind, Level, Verdict
from epochwatch.monitor.model import Json as Json
from epochwatch.plain import plain, vars_of
from epochwatch.times import iso, parse_time


@dataclass(slots=True)
class Epoch:
    """One station's robust position over a window, and what the tests made of it."""

    station: str
    start: float
    end: float
    count: int  # solutions used
    received: int  # solutions seen, whatever their quality
    verdict: Verdict
    shift: Vector | None = None  # from the reference in force, its trend removed
    sigma: Vector | None = None
    total: Vector | None = None  # since the first reference, across new references and antenna changes
    position: Vector | None = None  # in the station's own frame
    baseline: bool = False  # whether `position` is east, north, up
    # Further flat numbers and words (test statistic, ellipse, detectable movement, velocity), stored and published.
    extra: dict[str, float | str | bool | None] = field(default_factory=dict)


@dataclass(slots=True)
class Alert:
    """A condition with a life: firing, perhaps acknowledged or silenced, resolved."""

    id: str
    site: str
    station: str | None
    kind: Kind
    topic: str
    level: Level
    state: str  # "firing" or "resolved"
    started: float  # data time at which it first fired
    time: float  # data time of the latest change
    message: str
    # The latest change: fired, escalated, worsened, eased, resolved, acknowledged, silenced, unsilenced, unexplained.
    change: str = "fired"
    revision: int = 1  # counts the changes; with `id` it tells a repeated delivery from news
    evidence: dict[str, Any] = field(default_factory=dict)
    acknowledged_by: str | None = None
    acknowledged_at: float | None = None
    note: str | None = None
    silenced_until: float | None = None
    explained_by: str | None = None  # id of the alert on a dead base or link that accounts for this one


@dataclass(slots=True)
class Forecast:
    """An inverse-velocity forecast of the time of failure. All three times are None when it is withdrawn."""

    station: str
    time: float
    failure: float | None
    earliest: float | None
    latest: float | None
    confidence: float = 0.9


@dataclass(slots=True)
class Sample:
    """Any other result that is stored and published: one point of one InfluxDB measurement."""

    measurement: str
    time: float
    station: str | None
    fields: dict[str, float | int | str | bool | None]  # a field keeps its type for ever
    tags: dict[str, str] = field(default_factory=dict)  # beside site and station


@dataclass(slots=True)
class ReferenceEvent:
    """A line in a station's log of references."""

    station: str
    time: float
    action: str  # "learnt", "new", "offset", "restored" or "settings"
    message: str
    by: str | None = None
    why: str | None = None
    details: Json = field(default_factory=dict)


Result = Epoch | Alert | Forecast | Sample | ReferenceEvent

_ALERT_TIMES = ("started", "time", "acknowledged_at", "silenced_until")
_NOTHING = (None, None, None)


def _iso(time: float | None) -> str | None:
    return None if time is None else iso(time)


def _lengths(keys: tuple[str, str, str], values: tuple[float, float, float] | None) -> Json:
    # A micrometre is far below the noise, and halves the size of a record.
    return {key: None if v is None else round(v, 6) for key, v in zip(keys, values or _NOTHING, strict=True)}


def _epoch(epoch: Epoch) -> Json:
    record: Json = {"station": epoch.station, "start": iso(epoch.start), "end": iso(epoch.end)}
    record |= {"count": epoch.count, "received": epoch.received, "verdict": epoch.verdict}
    record |= _lengths(("de", "dn", "du"), epoch.shift) | _lengths(("se", "sn", "su"), epoch.sigma)
    record |= _lengths(("total_e", "total_n", "total_u"), epoch.total)
    if epoch.position and epoch.baseline:
        record |= _lengths(("e", "n", "u"), epoch.position)
    elif epoch.position:
        lat, lon, height = epoch.position
        record |= {"lat": round(lat, 11), "lon": round(lon, 11), "height": round(height, 6)}
    return record | {key: round(v, 9) if isinstance(v, float) else v for key, v in epoch.extra.items()}


def as_record(site: str, result: Result) -> Json:
    """The published form of a result. The daemon's own alerts and samples belong to the site "", printed as null."""
    if isinstance(result, Epoch):
        kind, body = "epoch", _epoch(result)
    elif isinstance(result, Alert):
        kind, body = "alert", vars_of(result) | {key: _iso(getattr(result, key)) for key in _ALERT_TIMES}
    elif isinstance(result, Forecast):
        times = ("time", "failure", "earliest", "latest")
        kind, body = "forecast", vars_of(result) | {key: _iso(getattr(result, key)) for key in times}
    elif isinstance(result, Sample):
        kind, body = "sample", vars_of(result) | {"time": iso(result.time)}
        if result.measurement == "reading":
            kind, body = "reading", body | result.tags | result.fields
    else:
        kind, body = "reference", vars_of(result) | {"time": iso(result.time)}
    record: Json = plain({"type": kind, "site": None} | body)
    record["site"] = site or None
    return record


def decision_from(record: Json) -> Decision:
    period, offset = record["period"] and Period(**record["period"]), record["offset"] and tuple(record["offset"])
    typed: Json = {"action": Action(record["action"]), "period": period, "offset": offset}
    return Decision(**record | typed)


def alert_from(record: Json) -> Alert:
    """The inverse of `as_record`, for an alert."""
    values = {key: record[key] for key in Alert.__dataclass_fields__ if key in record}
    values |= {key: parse_time(record[key]) for key in _ALERT_TIMES if record.get(key)}
    values |= {"site": record["site"] or "", "kind": Kind(record["kind"]), "level": Level(record["level"])}
    return Alert(**values)
