"""The API's answers. They are made in the page's own threads."""

import json
import math
import time
from collections import Counter, defaultdict
from collections.abc import Sequence

from epochwatch.config.site import ChannelSettings, SiteSettings
from epochwatch.monitor.results import Json
from epochwatch.outputs.views.changes import change_over
from epochwatch.outputs.views.layout import places
from epochwatch.outputs.views.present import POSITION
from epochwatch.outputs.views.readings import sensors_of
from epochwatch.outputs.views.silences import silences_in_force
from epochwatch.outputs.views.standing import (
    STANDINGS,
    by_urgency,
    live_states,
    site_standing,
    stream_health,
    worst_first,
)
from epochwatch.outputs.views.stories import RAISING, highest, instruction, stories
from epochwatch.store.extracts import newest_samples, rises_of
from epochwatch.store.reader import Reader
from epochwatch.times import iso, parse_time

_STATE = (
    *("station", "role", "standing", "verdict", "silent", "level", "forecast", "behind"),
    *("now", "activity", "known_movement", "rebased"),
)
_EPOCH = (
    *("end", "de", "dn", "du", "se", "sn", "su", "speed", "speed_sigma", "detectable_h", "detectable_v"),
    *("ellipse_major", "ellipse_minor", "ellipse_bearing", "learning_until", "usual_speed", "start"),
)
_HEALTH = ("receiving", "silent_for", "problem")
_MOST_RAISED = 500


def states_by_site(
    sites: Sequence[SiteSettings], store: Reader | None, alerts: Sequence[Json]
) -> defaultdict[str, list[Json]]:
    grouped = defaultdict(list)
    for state in live_states(sites, store, alerts, running=True):
        grouped[state["site"]].append(state)
    return grouped


def _brief(state: Json, place: tuple[float, float] | None) -> Json:
    epoch, health = state["measured"] or {}, state["health"] or {}
    east, north = (round(value, 2) for value in place) if place else (None, None)
    return (
        {key: state[key] for key in _STATE}
        | {key: epoch.get(key) for key in _EPOCH}
        | {key: health.get(key) for key in _HEALTH}
        | {"east": east, "north": north}
    )


def _instruction(site: SiteSettings, states: Sequence[Json], alerts: Sequence[Json]) -> str | None:
    """Known movement, and the strain that it brings, call for nothing new."""
    known = {state["station"] for state in states if state["known_movement"]}
    news = [
        alert
        for alert in alerts
        if not (alert["acknowledged_by"] and (alert["station"] in known or (known and alert["kind"] == "deformation")))
    ]
    return instruction(site.instructions, news)


def _site(site: SiteSettings, states: list[Json], alerts: list[Json], store: Reader | None) -> Json:
    known = places(site, states)
    return {
        "site": site.name,
        "standing": site_standing(states, alerts),
        "counts": Counter(state["standing"] for state in states),
        "epoch_length": site.epoch,
        "confidence": site.confidence,
        "time_zone": site.time_zone,
        "instruction": _instruction(site, states, alerts),
        "ground": site.plan is not None,
        "sensors": sensors_of(site),
        "silences": silences_in_force(store, site.name, time.time()) if store else [],
        "stations": [_brief(state, known.get(state["station"])) for state in worst_first(states)],
    }


def overview(sites: Sequence[SiteSettings], store: Reader | None, alerts: Sequence[Json]) -> Json:
    """Sites, their stations and the open alerts, each worst first. The daemon's own alerts are always among them."""
    states = states_by_site(sites, store, alerts)
    of_site = defaultdict(list)
    for alert in alerts:
        of_site[alert["site"]].append(alert)
    listed = [_site(site, states[site.name], of_site[site.name], store) for site in sites]
    return {
        "store_readable": store is not None,
        "sites": sorted(listed, key=lambda site: STANDINGS.index(site["standing"])),
        "alerts": by_urgency(alert for alert in alerts if alert["site"] is None or alert["site"] in states),
    }


def station(site: SiteSettings, settings: ChannelSettings, store: Reader, alerts: Sequence[Json]) -> Json:
    alone = site.model_copy(update={"station": (settings,)})
    (state,) = live_states([alone], store, alerts, running=True)
    span = store.epoch_span(site.name, settings.name)
    detectable = store.last_samples(site.name, "detectable", settings.name)
    own = [alert for alert in alerts if (alert["site"], alert["station"]) == (site.name, settings.name)]
    return state | {
        "instruction": _instruction(site, [state], own),
        "first": span and iso(span[0]),
        "last": span and iso(span[1]),
        "detectable": detectable[0]["fields"] if detectable else None,
        "raised": [
            {key: change[key] for key in ("time", "kind", "level")}
            for change in store.alert_changes(site.name, settings.name)
            if change["change"] in RAISING
        ][-_MOST_RAISED:],
        "references": [
            {key: value for key, value in event.items() if key != "details"}
            for event in store.references(site.name, settings.name)
        ],
    }


def streams(sites: Sequence[SiteSettings], store: Reader) -> Json:
    health = stream_health(store)
    keys = ((site.name, one.name) for site in sites for one in site.station if one.source)
    return {"streams": [{"site": key[0], "station": key[1]} | health.get(key, {}) for key in keys]}


def series(
    store: Reader, site: str, name: str, fields: Sequence[str], start: float, end: float, last: float | None, most: int
) -> str:
    """As JSON text, which SQLite writes without holding the interpreter."""
    if last is not None:
        newest = store.epoch_span(site, name, -math.inf, end)
        start = max(start, newest[1] - last) if newest else start
    rows, step = store.epoch_rows(site, name, fields, start, end, most)
    head = json.dumps({"site": site, "station": name, "thinned_to": step, "columns": ["end", *fields]})
    return f'{head[:-1]}, "rows": {rows}}}'


def recent(store: Reader, site: str, name: str, span: Sequence[float], most: int) -> Json:
    """The five-minute positions."""
    fields = (*POSITION, "verified")
    rows = newest_samples(store, site, "now", name, fields, span, most)
    rows = [[iso(moment), *lengths, bool(verified)] for moment, *lengths, verified in rows]
    return {"site": site, "station": name, "columns": ["time", *fields], "rows": rows}


def changes(store: Reader, site: SiteSettings, start: float, end: float) -> Json:
    found = ((one.name, change_over(store, site, one.name, start, end)) for one in site.station)
    return {"site": site.name, "stations": [{"station": name} | change for name, change in found if change]}


def history(store: Reader, sites: Sequence[str | None], station: str | None, state: str | None, most: int) -> Json:
    """The alerts that changed last, the highest level of each with what it said then, and their ids by event."""
    found = [alert for site in dict.fromkeys(sites) for alert in store.recent_alerts(site, station, state, most)]
    alerts = sorted(found, key=lambda alert: parse_time(alert["time"]), reverse=True)[:most]
    peaks: dict[str, Json] = {
        one["id"]: {"level": one["evidence"].get("highest_level") or one["level"], "message": None, "time": None}
        for one in alerts
    }
    for identifier, level, message, moment in rises_of(store, list(peaks)):
        peak = peaks[identifier]
        if highest([level, peak["level"]]) == level:
            reached = peak["time"] if level == peak["level"] else None
            peaks[identifier] = {"level": level, "message": message, "time": reached or iso(moment)}
    return {
        "alerts": alerts,
        "peaks": peaks,
        "stories": [[alert["id"] for alert in story] for story in reversed(stories(alerts))],
    }
