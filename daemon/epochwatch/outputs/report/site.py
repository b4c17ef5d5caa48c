"""The report on a site over a period."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epochwatch.config.site import SiteSettings
from epochwatch.monitor.results import Json
from epochwatch.monitor.model import Kind
from epochwatch.monitor.model import Level
from epochwatch.monitor.model import Role
from epochwatch.outputs.report.chart import Panel, time_chart
from epochwatch.outputs.report.record import Record, read_record
from epochwatch.outputs.views.layout import places
from epochwatch.outputs.views.plan import PlanPoint, draw_plan
from epochwatch.outputs.views.standing import (
    RAISING,
    data_span,
    firing_at,
    past_states,
    site_standing,
    site_tests,
    worst_first,
)
from epochwatch.store.reader import Reader
from epochwatch.times import clock_text, parse_time

MOST_CHARTS = 60
MOST_ALERTS = 300

_NOT_MOVEMENT = (Kind.NO_DATA, Kind.NO_FIX, Kind.OUTPUT, Kind.DATUM)
_SHOWN_CHANGES = ("acknowledged", "silenced", "escalated", "eased")


@dataclass(frozen=True)
class Period:
    start: float
    end: float
    # Alerts are told as they stood at this time. It lies past the end if the report is to hold all that is known.
    known_until: float


def period_of(site: SiteSettings, store: Reader, start: float | None, end: float | None, now: float) -> Period | None:
    """The period asked for; an open end goes as far as the data. None if the site has no epoch by its end."""
    span = data_span(site, store)
    if span is None or (end is not None and end <= span[0]):
        return None
    # What has not happened yet is no gap in the data. Silence up to a start that was asked for is one.
    present = max(now, span[1])
    last = min(end, present) if end is not None else span[1] if start is None or start < span[1] else present
    first = span[0] if start is None else start
    return Period(first, last, end if end is not None and end < present else math.inf) if first < last else None


def _history(store: Reader, alert: Json, until: float) -> Json:
    """An alert as it stood, with its highest level and the changes that someone may be asked about."""
    changes = list(store.alert_changes(end=until, identifier=alert["id"])) or [alert]
    stood = alert if until == math.inf else changes[-1]  # the wording of an open alert follows the ground
    peak = max((change["level"] for change in changes), key=lambda level: Level(level).rank)
    return stood | {
        "peak": peak,
        "first_message": changes[0]["message"],
        "changes": [change for change in changes if change["change"] in _SHOWN_CHANGES],
        "raised": [(parse_time(one["time"]), one["level"]) for one in changes if one["change"] in RAISING],
        "acknowledged": any(change["acknowledged_by"] for change in changes),
    }


def _alerts(store: Reader, site: str, period: Period) -> list[Json]:
    """Those that were open at any time in the period, the daemon's own among them."""
    found = [
        _history(store, alert, period.known_until)
        for alert in (*store.alerts(site), *store.alerts(""))
        if parse_time(alert["started"]) <= period.known_until
        if alert["state"] == "firing" or parse_time(alert["time"]) > period.start
    ]
    return sorted(found, key=lambda alert: parse_time(alert["started"]))


def _chart(record: Record, epoch: Json, period: Period, marks: Sequence[tuple[float, str]]) -> str:
    def levels(prefix: str, *signs: int) -> list[tuple[str, float]]:
        set_ = ((level.value, epoch.get(f"{prefix}_{level}")) for level in Level)
        return [(name, sign * value * 1000) for name, value in set_ if value for sign in signs]

    mm = {name: record[name] * 1000 for name in ("de", "dn", "du", "se", "sn", "su", "speed")}
    across = levels("limit_h", 1)
    panels = [
        *([Panel("Horizontal, mm", np.hypot(mm["de"], mm["dn"]), None, across)] if across else []),
        Panel("East, mm", mm["de"], mm["se"]),
        Panel("North, mm", mm["dn"], mm["sn"]),
        Panel("Up, mm", mm["du"], mm["su"], levels("limit_v", 1, -1)),
        Panel("Speed, mm a day", mm["speed"], None, levels("velocity_limit_h", 1)),
    ]
    return time_chart(record["end"], panels, (period.start, period.end), marks)


def _plan(site: SiteSettings, states: Sequence[Json], end: float) -> str:
    known, points = places(site, states), []
    for state in (state for state in states if state["station"] in known):
        epoch = state["measured"] or {}
        shift = (epoch["de"], epoch["dn"]) if epoch.get("de") is not None else None
        axes = (epoch.get("ellipse_major"), epoch.get("ellipse_minor"), epoch.get("ellipse_bearing"))
        ellipse = (axes[0], axes[1], axes[2]) if axes[0] and axes[1] and axes[2] is not None else None
        name = state["station"]
        points.append(PlanPoint(name, *known[name], shift, ellipse, state["verdict"], state["role"], epoch.get("du")))
    note = f"From each station's reference, with its {site.confidence * 100:g} % ellipse."
    if unplaced := sum(state["role"] != Role.BASE and state["station"] not in known for state in states):
        note += f" Stations with no place on this plan: {unplaced}."
    return draw_plan(points, f"Displacements at {clock_text(end)}", note) if points else ""


def _marks(name: str, alerts: Sequence[Json], references: Sequence[Json]) -> list[tuple[float, str]]:
    raised = [mark for alert in alerts if alert["station"] == name for mark in alert["raised"]]
    learnt = [(parse_time(event["time"]), "reference") for event in references if event["station"] == name]
    return learnt + sorted(raised, key=lambda mark: Level(mark[1]).rank)


def site_section(site: SiteSettings, store: Reader, period: Period) -> Json:
    """All that the template shows of one site."""
    firing = firing_at(store, site.name, period.known_until)
    states = worst_first(past_states(site, store, firing, period.end))
    alerts = _alerts(store, site.name, period)
    references = list(store.references(site.name, None, period.start, period.end))
    stations: list[Json] = []
    for state in (state for state in states if state["role"] != Role.BASE):
        name, epoch = state["station"], state["measured"] or {}
        record = read_record(store, site.name, name, period.start, period.end, site.epoch)
        charted = len(stations) < MOST_CHARTS
        stations.append(
            state
            | {"measured": epoch, "change": record.change(), "verdicts": record.verdicts()}
            | {"availability": record.availability(period.start, period.end)}
            | {"chart": _chart(record, epoch, period, _marks(name, alerts, references)) if charted else ""}
        )
    listed = sorted(alerts, key=lambda alert: (alert["state"] != "firing", -Level(alert["peak"]).rank))[:MOST_ALERTS]
    shares = [one["availability"]["share"] for one in stations if one["availability"]["share"] is not None]
    return {
        "settings": site,
        "period": period,
        "standing": site_standing(states, firing),
        "stations": stations,
        "plan": _plan(site, states, period.end),
        "tests": site_tests(store, site.name, period.end),
        "alerts": sorted(listed, key=lambda alert: parse_time(alert["started"])),
        "levels": Counter(alert["peak"] for alert in alerts),
        "open": firing,
        "passed": [
            a for a in alerts if a["state"] != "firing" and a["peak"] != "notice" and a["kind"] not in _NOT_MOVEMENT
        ],
        "references": references,
        "availability": sum(shares) / len(shares) if shares else None,
    }
