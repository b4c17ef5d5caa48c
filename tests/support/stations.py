"""Simulated stations as solutions and as bytes, and a site's monitor to feed them to."""

import json

import numpy as np

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import Quality, Solution
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.results import as_record
from epochwatch.simulate.encoding import nmea_epoch, pos_line
from epochwatch.simulate.noise import Noise
from epochwatch.store import cache
from epochwatch.times import HOUR, iso, parse_time

START = parse_time("2024-03-01")
PLACE = (48.7, 19.1, 420.0)
_FRAME = LocalFrame(*PLACE)


def at(hours):
    return iso(START + hours * HOUR)


def track(hours, seed=1, interval=30.0, steps=(), place=(100.0, 50.0, 5.0), start=START):
    """Fixed solutions with standard noise; each step is (hour, (east, north, up))."""
    times, points = Noise(seed, interval, start).take(round(hours * HOUR / interval))
    for hour, shift in steps:
        points[times >= start + hour * HOUR] += shift
    rows = zip(times.tolist(), (points + np.array(place)).tolist(), strict=True)
    return [Solution(time, _FRAME.to_geodetic(*point), Quality.FIXED) for time, point in rows]


def between(solutions, first, last=np.inf):
    """Those from one hour up to another."""
    return [one for one in solutions if START + first * HOUR <= one.time < START + last * HOUR]


def as_pos(solutions):
    """Rows for simulate.encoding.POS_HEADER."""
    return b"".join(pos_line(s.time, s.position, fixed=s.quality is Quality.FIXED) for s in solutions)


def as_nmea(solutions):
    return b"".join(nmea_epoch(s.time, s.position, fixed=s.quality is Quality.FIXED) for s in solutions)


class Bench:
    """A site's monitor, with all that it has said as published records."""

    def __init__(self, names=("P1",), **settings):
        stations = [{"source": "file:x"} | ({"name": one} if isinstance(one, str) else one) for one in names]
        self.settings = SiteSettings.model_validate(
            {"name": "slope", "reference": "12h", "station": stations} | settings
        )
        self.pipeline = Pipeline(self.settings)
        self.records = []

    def keep(self, results):
        self.records += [as_record("slope", result) for result in [*results, *self.pipeline.advance()]]
        return self

    def add(self, solutions, name="P1", now=0.0):
        return self.keep(self.pipeline.add(name, solutions, now))

    def tick(self, now, wall=START):
        return self.keep(self.pipeline.tick(now, wall))

    def epochs(self, name="P1"):
        """The last word on each window."""
        mine = [record for record in self.records if record["type"] == "epoch" and record["station"] == name]
        return [epoch for _, epoch in sorted({epoch["end"]: epoch for epoch in mine}.items())]

    def alerts(self, **equal):
        alerts = [record for record in self.records if record["type"] == "alert"]
        return [alert for alert in alerts if all(alert[key] == value for key, value in equal.items())]

    def restart(self):
        """Through the cache and the stored alerts, as the daemon does."""
        old, book = self.pipeline, AlertBook("slope")
        old.book.touch_all()
        book.load(json.loads(json.dumps(list(old.book.unsaved()))))
        saved = cache.thaw(cache.seal(cache.freeze((old.streams, old.judging))))
        self.pipeline = Pipeline(self.settings, book=book, cache=saved)
        return self.keep(self.pipeline.configure(self.settings, None, 0.0))
