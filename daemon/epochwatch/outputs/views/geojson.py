"""Stations as GeoJSON (RFC 7946), for a GIS: one point each, with flat properties."""

import math
from collections.abc import Sequence

from epochwatch.config.site import SiteSettings
from epochwatch.monitor.results import Json
from epochwatch.outputs.views.layout import Place, coordinates
from epochwatch.outputs.views.standing import data_span, firing_at, past_states
from epochwatch.outputs.views.words import bearing
from epochwatch.store.reader import Reader


def _feature(state: Json, place: Place | None) -> Json:
    epoch, forecast = state["measured"] or {}, state["forecast"] or {}
    properties = {key: state[key] for key in ("site", "station", "role", "standing", "verdict", "silent", "level")}
    properties |= {"alerts": len(state["alerts"]), "horizontal": None, "bearing": None}
    if epoch.get("de") is not None:
        properties["horizontal"] = round(math.hypot(epoch["de"], epoch["dn"]), 6)
        properties["bearing"] = round(bearing(epoch["de"], epoch["dn"]), 1)
    properties |= {key: forecast.get(key) for key in ("failure", "earliest", "latest")}
    properties |= {key: value for key, value in epoch.items() if key not in (*properties, "type", "lat", "lon")}
    # No third coordinate: GeoJSON's is ellipsoidal, and a stream's height may not be.
    geometry = place and {"type": "Point", "coordinates": [math.remainder(place[1], 360), place[0]]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def features(site: SiteSettings, states: Sequence[Json]) -> list[Json]:
    """A station whose place is not known has a null geometry."""
    known = coordinates(site, states)
    return [_feature(state, known.get(state["station"])) for state in states]


def stored_features(site: SiteSettings, store: Reader, end: float | None) -> list[Json]:
    """At a data time, or else at the site's last epoch."""
    alerts = firing_at(store, site.name, math.inf if end is None else end)
    moment = (data_span(site, store) or (0.0, 0.0))[1] if end is None else end
    return features(site, past_states(site, store, alerts, moment))


def collection(members: list[Json]) -> Json:
    return {"type": "FeatureCollection", "features": members}
