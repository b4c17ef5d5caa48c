"""The API's answers. They are made in the page's own threads."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from epochwatch.config.site import SiteSettings, StationSettings
from epochwatch.monitor.results import Json
from epochwatch.outputs.views.layout import places
from epochwatch.outputs.views.standing import RAISING, STANDINGS, by_urgency, live_states, site_standing, worst_first
from epochwatch.store.reader import Reader
from epochwatch.times import iso

_STATE = ("station", "role", "standing", "verdict", "silent", "level", "forecast", "behind")
_EPOCH = (
    *("end", "de", "dn", "du", "se", "sn", "su", "speed", "speed_sigma", "detectable_h", "detectable_v"),
    *("ellipse_major", "ellipse_minor", "ellipse_bearing", "learning_until"),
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


def _site(site: SiteSettings, states: list[Json], alerts: list[Json]) -> Json:
    known = places(site, states)
    return {
        "site": site.name,
        "standing": site_standing(states, alerts),
        "counts": Counter(state["standing"] for state in states),
        "epoch_length": site.epoch,
        "confidence": site.confidence,
        "stations": [_brief(state, known.get(state["station"])) for state in worst_first(states)],
    }


def overview(sites: Sequence[SiteSettings], store: Reader | None, alerts: Sequence[Json]) -> Json:
    """Sites, their stations and the open alerts, each worst first. The daemon's own alerts are always among them."""
    states = states_by_site(sites, store, alerts)
    of_site = defaultdict(list)
    for alert in alerts:
        of_site[alert["site"]].append(alert)
    listed = [_site(site, states[site.name], of_site[site.name]) for site in sites]
    return {
        "store_readable": store is not None,
        "sites": sorted(listed, key=lambda site: STANDINGS.index(site["standing"])),
        "alerts": by_urgency(alert for alert in alerts if alert["site"] is None or alert["site"] in states),
    }


def station(site: SiteSettings, settings: StationSettings, store: Reader, alerts: Sequence[Json]) -> Json:
    alone = site.model_copy(update={"station": (settings,)})
    (state,) = live_states([alone], store, alerts, running=True)
    span = store.epoch_span(site.name, settings.name)
    detectable = store.last_samples(site.name, "detectable", settings.name)
    return state | {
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
    health = store.latest("health")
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
