"""Where a site's stations lie, for plans and maps."""

import math
from collections.abc import Sequence

from epochwatch.config.site import SiteSettings
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.results import Json

Place = tuple[float, float]


def coordinates(site: SiteSettings, states: Sequence[Json]) -> dict[str, Place]:
    """Latitude and longitude, as last measured or else as set."""
    found = {one.name: (one.position[0], one.position[1]) for one in site.station if one.position}
    for state in states:
        if (epoch := state["measured"]) and epoch.get("lat") is not None:
            found[state["station"]] = epoch["lat"], epoch["lon"]
    return found


def places(site: SiteSettings, states: Sequence[Json]) -> dict[str, Place]:
    """Metres east and north in one frame, for as many stations as share one. A distant base is left out."""
    geodetic = coordinates(site, states)
    # A series of displacements starts at zero, and says nothing of where its station is.
    baselines = {
        state["station"]: (epoch["e"], epoch["n"])
        for state in states
        if (epoch := state["measured"]) and math.hypot(epoch.get("e") or 0, epoch.get("n") or 0) > 1
    }
    base = site.base.name if site.base else ""
    if len(baselines) > len(geodetic.keys() - {base}):
        found = baselines | ({base: (0.0, 0.0)} if base else {})
    elif geodetic:
        frame = LocalFrame(*next(iter(geodetic.values())), 0.0)
        found = {name: frame.to_local(*point, 0.0)[:2] for name, point in geodetic.items()}
    else:
        return {}
    rovers = {name: place for name, place in found.items() if name != base}
    return rovers if _extent(found) > 3 * _extent(rovers) > 0 or not rovers else found


def _extent(points: dict[str, Place]) -> float:
    return max((max(axis) - min(axis) for axis in zip(*points.values(), strict=True)), default=0.0)
