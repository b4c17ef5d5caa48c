"""How the stations of some sites stand, for `status`, the page, reports and GeoJSON: now, or at the end of a period."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence

from epochwatch.config.site import SiteSettings
from epochwatch.monitor.model import Kind, Level, Role
from epochwatch.monitor.results import Json
from epochwatch.outputs.views.board import BLINDING, RENEW, Station, as_silent, station_state
from epochwatch.outputs.views.present import is_known_movement, published_now
from epochwatch.store.extracts import last_reference_times
from epochwatch.store.reader import Reader
from epochwatch.times import parse_time

# One word for each station and site, worst first. `base` is a base with nothing against it.
STANDINGS = ("alarm", "moved", "warning", "suspect", "silent", "unknown", "notice", "learning", "stable", "base")

_LATE = 2.5  # epochs; a station whose last one is older than this was not watched at the end of a period
_DELAY = 600.0  # seconds that a live station's epoch may take on top of that


def worst(standings: Iterable[str]) -> str:
    return min(standings, key=STANDINGS.index, default="unknown")


def alert_standing(alert: Json) -> str:
    return "silent" if alert["kind"] in BLINDING else str(alert["level"])


def by_urgency(alerts: Iterable[Json]) -> list[Json]:
    """The highest level first; within it what nobody has taken on, a cause before its effects, then the newest."""
    newest = sorted(alerts, key=lambda alert: alert["started"], reverse=True)
    return sorted(newest, key=lambda a: (-Level(a["level"]).rank, bool(a["acknowledged_by"]), bool(a["explained_by"])))


def worst_first(states: Iterable[Json]) -> list[Json]:
    """By standing, and within it by the size of the movement."""

    def rank(state: Json) -> tuple[int, float]:
        epoch, place = state["measured"] or {}, STANDINGS.index(state["standing"])
        moving = place < STANDINGS.index("silent")
        return place, -moving * math.hypot(*(epoch.get(key) or 0 for key in ("de", "dn", "du")))

    return sorted(states, key=rank)


def site_standing(states: Iterable[Json], alerts: Iterable[Json]) -> str:
    return worst([*(state["standing"] for state in states), *map(alert_standing, alerts)])


def _standing(state: Json, heard: bool) -> str:
    """A whole site's alert is not held against each of its stations, unless it blinds them."""
    said = [alert_standing(a) for a in state["alerts"] if a["station"] or a["kind"] in BLINDING]
    if state["role"] == Role.BASE:
        return worst([*said, "silent" if state["silent"] else "base"])
    # A station that sends data but has no epoch yet is not judged, and not lost either.
    lost = state["silent"] and (state["epoch"] or not heard)
    return worst([*said, state["verdict"], *(["silent"] if lost else [])])


def _states(
    sites: Sequence[SiteSettings], store: Reader | None, alerts: Iterable[Json], end: float, heard: set[Station]
) -> list[Json]:
    stations = {(site.name, one.name): one for site in sites for one in site.station}
    firing: defaultdict[tuple[str, str | None], list[Json]] = defaultdict(list)
    for alert in alerts:
        firing[alert["site"], alert["station"]].append(alert)
    epochs = store.last_epochs(list(stations), end) if store else {}
    empty = [key for key, epoch in epochs.items() if not epoch["count"]]
    measured = {key: epoch for key, epoch in epochs.items() if epoch["count"]}
    measured |= store.last_epochs(empty, end, used=True) if store and empty else {}
    states = []
    for key, settings in stations.items():
        state = station_state(key, epochs.get(key), firing[key] + firing[key[0], None])
        state = (state if key in heard else as_silent(state)) | {"role": settings.role, "measured": measured.get(key)}
        # A forecast stands only as long as its alert does.
        surging = store and any(alert["kind"] == Kind.ACCELERATION for alert in firing[key])
        forecast = store.last_forecast(*key, end) if store and surging else None
        state["forecast"] = forecast if forecast and forecast["failure"] else None
        if settings.role is Role.BASE:  # it has no epochs, and one without a source is only a name
            lost = any(alert["kind"] == Kind.NO_DATA for alert in state["alerts"])
            state["silent"] = settings.source is not None and (lost or key not in heard)
        state["standing"] = _standing(state, key in heard)
        state["known_movement"] = is_known_movement(state, firing[key], min(end, time.time()))
        states.append(state)
    return states


def stream_health(store: Reader, site: str | None = None) -> dict[Station, Json]:
    """Each stream's health, with its present position as that is published."""
    return {key: one | {"now": published_now(one.get("now"))} for key, one in store.latest("health", site).items()}


def live_states(
    sites: Sequence[SiteSettings], store: Reader | None, alerts: Iterable[Json], *, running: bool
) -> list[Json]:
    """Each station's `station_state`, with its `role`, `standing`, `known_movement`, `forecast`, `health`, how far it
    is `behind` and the last epoch that was `measured`. `alerts` are those that fire. Without a store, only they speak.
    """
    health = stream_health(store, sites[0].name if len(sites) == 1 else None) if store else {}
    since = time.time() - RENEW if running else math.inf
    heard = {key for key, one in health.items() if one["silent_for"] is not None and parse_time(one["time"]) > since}
    states = _states(sites, store, alerts, math.inf, heard)
    settings, now = {site.name: site for site in sites}, time.time()
    references = last_reference_times(store) if store else {}
    for state in states:
        key, epoch = (state["site"], state["station"]), state["measured"]
        own = health.get(key)
        # Until the next epoch, `now` and the last epoch then count from different places.
        state["rebased"] = bool(epoch) and references.get(key, -math.inf) >= parse_time(epoch["end"])
        state |= {"health": own, "now": own and own["now"], "behind": _behind(state, settings[state["site"]], now)}
        state["known_movement"] &= not state["behind"]  # an old pace says nothing of the present one
    return states


def _behind(state: Json, site: SiteSettings, now: float) -> int | None:
    """The age of a station's last epoch, if data arrives but is too old to speak of the present."""
    if state["silent"] or not state["epoch"]:
        return None
    age = now - parse_time(state["epoch"]["end"])
    return round(age) if age > _DELAY + _LATE * site.epoch else None


def firing_at(store: Reader, site: str, end: float) -> list[Json]:
    """A site's open alerts, as they stood at a time."""
    stood = []
    for alert in store.alerts(site):
        if end == math.inf or (alert["state"] != "firing" and parse_time(alert["time"]) <= end):
            stood.append(alert)
        elif parse_time(alert["started"]) <= end:  # the wording of an open alert follows the ground, with no change
            stood += list(store.alert_changes(end=end, identifier=alert["id"]))[-1:]
    return [alert for alert in stood if alert["state"] == "firing"]


def past_states(site: SiteSettings, store: Reader, alerts: Iterable[Json], end: float) -> list[Json]:
    """As `live_states`, at a data time, and without `health` and `behind`."""
    keys = [(site.name, one.name) for one in site.station]
    heard = {key for key in keys if store.epoch_span(*key, end - _LATE * site.epoch, end)}
    return _states([site], store, alerts, end, heard | ({(site.name, site.base.name)} if site.base else set()))


def data_span(site: SiteSettings, store: Reader) -> tuple[float, float] | None:
    """From the start of a site's first epoch to the end of its last."""
    spans = [span for one in site.station if (span := store.epoch_span(site.name, one.name))]
    return (min(span[0] for span in spans) - site.epoch, max(span[1] for span in spans)) if spans else None


def site_tests(store: Reader, site: str, end: float = math.inf) -> Json:
    """The newest results that concern a site as a whole."""
    found: Json = {
        name: next(iter(store.last_samples(site, name, end=end)), None)
        for name in ("site_test", "deformation", "catalogue")
    }
    checked = parse_time(found["catalogue"]["time"]) if found["catalogue"] else None
    rows = store.samples(site, "catalogue", None, checked - 1e-3, checked) if checked else ()
    found["catalogue_stations"] = [row for row in rows if row["station"]]
    return found | {"strain": store.last_samples(site, "strain", end=end)}
