"""The series of a site's other sensors, cut down to what a chart can show."""

from epochwatch.config.site import SiteSettings
from epochwatch.monitor.results import Json
from epochwatch.outputs.views.local_time import calendar_period
from epochwatch.store.extracts import binned_readings, newest_samples, sample_extent
from epochwatch.store.reader import Reader
from epochwatch.times import DAY, HOUR, MINUTE

_LENGTHS = {"rain": ("mm", 1000.0), "extension": ("mm", 1000.0), "water_level": ("m", 1.0)}
_RAIN_STEPS = (10 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 28 * DAY, 364 * DAY)
_MOST_BARS = 400


def sensors_of(site: SiteSettings) -> list[Json]:
    """`name` and `kind` of each, rain first."""
    found = [{"name": one.name, "kind": one.kind} for one in site.sensor]
    return sorted(found, key=lambda sensor: sensor["kind"] != "rain")


def shown_unit(kind: str, unit: str | None) -> tuple[str, float]:
    """The unit in which people read a sensor, and the factor from the stored one."""
    return _LENGTHS.get(kind, (unit or "", 1.0))


def readings(store: Reader, site: SiteSettings, sensor: Json, start: float, end: float, most: int) -> Json:
    """`rows` of time and value, in the stored `unit`.

    Rain is summed over the `step` seconds up to each time, with days that end at the site's midnight. Past `most`
    readings of another kind, each step gives its least and its greatest.
    """
    name, span = sensor["name"], (start, end)
    count, first, last = sample_extent(store, site.name, "reading", name, start, end)
    newest = newest_samples(store, site.name, "reading", name, ("unit",), span, 1)
    about = {"sensor": name, "kind": sensor["kind"], "unit": newest[0][1] if newest else None}
    if sensor["kind"] == "rain" and count:
        # A step shorter than the gauge's own would say that a day's rain fell in ten minutes.
        least = max((last - first) / _MOST_BARS, 0.9 * (last - first) / max(count - 1, 1))
        step = next((step for step in _RAIN_STEPS if step >= least), _RAIN_STEPS[-1])
        origin = calendar_period(first - 1, "day", site.time_zone)[0]
        bins = binned_readings(store, site.name, name, span, step, origin)
        return about | {"step": step, "rows": [[time, round(total, 9)] for time, total, *_ in bins]}
    if count <= most:
        rows = newest_samples(store, site.name, "reading", name, ("value",), span, most)
        return about | {"step": None, "rows": [row for row in rows if row[1] is not None]}
    step = (last - first + 1) / max(most // 2, 1)
    rows = []
    for time, _, low, high, mean in binned_readings(store, site.name, name, span, step, first - 1):
        ends = (high, low) if rows and mean < rows[-1][1] else (low, high)  # a falling series stays a falling line
        rows += [[time - step / 2, ends[0]], [min(time, last), ends[1]]]
    return about | {"step": step, "rows": rows}
