"""Plain arrays through a site's monitor. It also drives the released build, for the benchmarks that compare with it."""

import numpy as np

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import BASELINE, Quality, Solution
from epochwatch.monitor.results import as_record
from epochwatch.simulate.noise import STANDARD, Noise
from epochwatch.times import DAY, parse_time

try:
    from epochwatch.monitor.pipeline import Pipeline
except ImportError:
    from epochwatch.monitor.site import SiteMonitor as Pipeline

START = parse_time("2024-03-01")
MOVEMENT = ("displacement", "limit", "jump", "velocity", "acceleration", "datum", "deformation")
CALLS = ("fired", "escalated", "worsened")


def solutions(times, values, quality=Quality.FIXED):
    """One column is east, as when a table's only column is read."""
    if values.shape[1] == 1:
        values = np.column_stack([values, np.zeros(len(values)), np.full(len(values), np.nan)])
    return [Solution(t, tuple(at), quality, BASELINE) for t, at in zip(times.tolist(), values.tolist(), strict=True)]


def noise(seed, days, interval=30.0, settings=STANDARD):
    return Noise(seed, interval, START, settings).take(round(days * DAY / interval))


def medians(times, values):
    """Of each five minutes: all that any test but that of jumps sees, at a tenth of the cost."""
    steps = times // 300
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    counts = np.diff(firsts, append=len(times))
    ordered = np.column_stack([axis[np.lexsort((axis, steps))] for axis in values.T])
    return steps[firsts] * 300 + 150, (ordered[firsts + (counts - 1) // 2] + ordered[firsts + counts // 2]) / 2


def site_of(names, **settings):
    """Stations whose names start with R are reference stations."""
    roles = {name: "reference" if name[0] == "R" else "object" for name in names}
    stations = [{"name": name, "source": "file:x", "role": role} for name, role in roles.items()]
    return SiteSettings.model_validate({"name": "slope", "station": stations} | settings)


def feed(pipeline, series, first=-np.inf, last=np.inf, keep=("Alert", "Forecast")):
    """The records of these kinds that the data between two times give."""
    start = max(first, min(times[0] for times, _ in series.values()))
    end = min(last, max(times[-1] for times, _ in series.values()) + 1)
    spacing = min(float(np.median(np.diff(times))) for times, _ in series.values())
    records, edges = [], [*np.arange(start, end, min(200 * spacing, 30 * DAY)), end]
    for span in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        results = []
        for name, (times, values) in series.items():
            part = slice(*np.searchsorted(times, span))
            results += pipeline.add(name, solutions(times[part], values[part]))
            if part.start < part.stop == len(times) and last == np.inf:
                results += pipeline.end_of_data(name)
        results += pipeline.advance()
        records += [as_record("slope", one) for one in results if type(one).__name__ in keep]
    return records


def watch(series, keep=("Alert", "Forecast"), **settings):
    return feed(Pipeline(site_of(series, **settings)), series, keep=keep)


def calls(records, station=..., kinds=MOVEMENT):
    """The changes of alerts that wake somebody, each with its time in seconds under `at`."""
    return [
        one | {"at": parse_time(one["time"])}
        for one in records
        if one["type"] == "alert" and one["change"] in CALLS and one["level"] != "notice" and one["kind"] in kinds
        if station in (..., one["station"])
    ]
