"""Where a site's stations lie, for plans and maps."""

import math
from collections.abc import Sequence

from epochwatch.config.site import SiteSettings
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.results import Json

Place = tuple[float, float]

LEAST_GROUND = 100.0  # metres that a plan spans at least when it lies on a picture


def coordinates(site: SiteSettings, states: Sequence[Json]) -> dict[str, Place]:
    """Latitude and longitude, as last measured or else as set."""
    found = {one.name: (one.position[0], one.position[1]) for one in site.station if one.position}
    for state in states:
        if (epoch := state["measured"]) and epoch.get("lat") is not None:
            found[state["station"]] = epoch["lat"], epoch["lon"]
    return found


def _located(site: SiteSettings, states: Sequence[Json]) -> tuple[dict[str, Place], LocalFrame | None]:
    geodetic = coordinates(site, states)
    # A series of displacements starts at zero, and says nothing of where its station is.
    baselines = {
        state["station"]: (epoch["e"], epoch["n"])
        for state in states
        if (epoch := state["measured"]) and math.hypot(epoch.get("e") or 0, epoch.get("n") or 0) > 1
    }
    base = site.base.name if site.base else ""
    if len(baselines) > len(geodetic.keys() - {base}):
        frame = LocalFrame(*geodetic[base], 0.0) if base in geodetic else None
        return baselines | ({base: (0.0, 0.0)} if base else {}), frame
    if not geodetic:
        return {}, None
    # By the order of the settings, so that the origin does not depend on which station stands worst.
    frame = LocalFrame(*next(geodetic[one.name] for one in site.station if one.name in geodetic), 0.0)
    return {name: frame.to_local(*point, 0.0)[:2] for name, point in geodetic.items()}, frame


def plan_frame(site: SiteSettings, states: Sequence[Json]) -> LocalFrame | None:
    """The frame of `places`, if it is known where on earth that is."""
    return _located(site, states)[1]


def places(site: SiteSettings, states: Sequence[Json]) -> dict[str, Place]:
    """Metres east and north in one frame, for as many stations as share one. A distant base is left out."""
    found, base = _located(site, states)[0], site.base
    rovers = {name: place for name, place in found.items() if not base or name != base.name}
    return rovers if _extent(found) > 3 * _extent(rovers) > 0 or not rovers else found


def _extent(points: dict[str, Place]) -> float:
    return max((max(axis) - min(axis) for axis in zip(*points.values(), strict=True)), default=0.0)
