"""A site whose records are written by hand and not worked out, and the real page's server on its store.

So a test can have half a year of history in a second, and say exactly what each record holds.
"""

import asyncio
import math
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from epochwatch.config.load import parse_config
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.model import Level, Verdict
from epochwatch.monitor.results import Alert, Epoch, Forecast, Sample, as_record
from epochwatch.outputs.web.server import Server
from epochwatch.service.recorded.replay import into_store
from epochwatch.store.batch import Batch
from epochwatch.store.writer import Store
from epochwatch.times import DAY, HOUR, iso
from tests.support.stations import PLACE

FRAME = LocalFrame(*PLACE)
SITE = "Hill road"
# East and north in metres, and the usual speed in metres a day.
STATIONS = {"SCARP": (-40, 110, 0.0009), "BODY": (10, 20, 0.0016), "TOE": (70, -80, 0.0006), "ROCK": (-150, -30, 0.0)}
SURGES = (130, 62)  # days before the end at which the slope is fastest; it rains two days before each
SENSORS = {"Gauge": "rain", "Borehole 2": "water_level"}
BEARING = 140.0


def staged_config(folder, site=None, **tables):
    stations = [
        {"name": name, "source": "file:none.pos", "role": "object" if speed else "reference"}
        for name, (_, _, speed) in STATIONS.items()
    ]
    document = {"site": [{"name": SITE, "time_zone": "Europe/Bratislava", "station": stations} | (site or {})]}
    config = parse_config(document | tables, folder / "site.toml")
    sensors = [SimpleNamespace(name=name, kind=kind) for name, kind in SENSORS.items()]
    return config.model_copy(update={"site": (config.site[0].model_copy(update={"sensor": sensors}),)})


def _epochs(name, times):
    east, north, usual = STATIONS[name]
    days_left = (times[-1] - times) / DAY
    speeds = usual * (1 + sum(9 * np.exp(-(((days_left - peak) / 2.5) ** 2)) for peak in SURGES))
    way = np.array([math.sin(math.radians(BEARING)), math.cos(math.radians(BEARING)), -0.3])
    random = np.random.default_rng(len(name))
    shifts = np.outer(np.cumsum(speeds) * HOUR / DAY, way) + random.normal(0, (0.001, 0.001, 0.0025), (len(times), 3))
    seen = np.abs(speeds + np.convolve(random.normal(0, 0.0006, len(times)), np.ones(24) / 24, "same"))
    for end, shift, speed in zip(times.tolist(), shifts.tolist(), seen.tolist(), strict=True):
        extra = {"speed": speed, "speed_sigma": 0.00012, "ve": speed * way[0], "vn": speed * way[1]}
        extra |= {"inverse_velocity": 1 / speed if usual else None, "usual_speed": usual, "limit_h_warning": 0.25}
        extra |= {"activity": "at_rest" if not usual else "faster" if speed > 2 * usual else "steady"}
        extra |= {"ellipse_major": 0.003, "ellipse_minor": 0.0025, "ellipse_bearing": 0.0}
        extra |= {"detectable_h": 0.006, "detectable_v": 0.012}
        verdict, place = Verdict.MOVED if usual else Verdict.STABLE, FRAME.to_geodetic(east, north, 0.0)
        yield Epoch(
            name, end - HOUR, end, 3600, 3600, verdict, shift, (0.001, 0.001, 0.0025), shift, place, extra=extra
        )


def _readings(times):
    days_left = (times[-1] - times) / DAY
    showers = np.random.default_rng(5).exponential(0.0004, len(times)) * (np.sin(days_left * 0.9) > 0.93)
    rain = (showers + sum(0.0022 * np.exp(-(((days_left - peak - 2) / 0.8) ** 2)) for peak in SURGES)).round(4)
    level = -6 + 22 * np.convolve(rain, np.exp(-np.arange(500) / 130))[: len(times)]
    for name, values in zip(SENSORS, (rain, level), strict=True):
        for moment, value in zip(times.tolist(), values.tolist(), strict=True):
            yield Sample("reading", moment, name, {"value": value, "unit": "m"}, {"kind": SENSORS[name]})


def fired(identifier, station, kind, level, at, message, **evidence):
    return Alert(identifier, SITE, station, kind, "", Level(level), "firing", at, at, message, evidence=evidence)


def then(alert, change, at, **values):
    """The alert after its next change. `at` is a data time, but the host's for an acknowledgement."""
    if change == "acknowledged":
        values = {"acknowledged_by": "Eva", "acknowledged_at": at} | values
    else:
        values = {"time": at, "state": "resolved" if change == "resolved" else "firing"} | values
    if change in ("worsened", "escalated"):
        values |= {"acknowledged_by": None, "acknowledged_at": None}
    return replace(alert, change=change, revision=alert.revision + 1, **values)


def _alerts(name, start, end):
    moved = f"{name} has moved 9.0 mm towards the south-east. That is 1.4 times what its noise explains."
    yield (creep := fired(f"creep-{name}", name, "displacement", "warning", start + 6 * DAY, moved))
    yield (creep := then(creep, "acknowledged", start + 7 * DAY, note="known creep"))
    for days in SURGES if name == "BODY" else ():
        peak, said = end - days * DAY, f"{name} is speeding up, to 9.1 mm a day from its usual 1.6 mm a day."
        yield (surge := fired(f"surge-{days}", name, "acceleration", "warning", peak - 3 * DAY, said))
        yield (creep := then(creep, "worsened", peak - 2.5 * DAY, message=f"{name} has moved a further 18 mm."))
        yield (surge := then(surge, "escalated", peak - 2 * DAY, level=Level.ALARM, message=said.replace("9.1", "14")))
        yield Forecast(name, peak - 2 * DAY, peak + 2 * DAY, peak + DAY, peak + 5 * DAY)
        yield (surge := then(surge, "acknowledged", peak - 2 * DAY + 900, note="road closed"))
        yield (creep := then(creep, "acknowledged", peak - 2 * DAY + 900))
        yield Forecast(name, peak, None, None, None)
        yield (surge := then(surge, "eased", peak + DAY, level=Level.WARNING))
        yield then(surge, "resolved", peak + 4 * DAY, message=f"{name} is back at its usual pace.")


class Stage:
    """Hourly epochs of creep with two surges, up to `end`. As a context it serves the page at `url`."""

    def __init__(self, folder, days=183, end=None, site=None, **tables):
        self.config = staged_config(folder, site, **tables)
        self.site, self.end = self.config.site[0], end or time.time() // HOUR * HOUR
        self.alerts, self.last, self.published = {}, {}, 0
        times = self.end - HOUR * np.arange(24 * days)[::-1]
        self.publish(*(epoch for name in STATIONS for epoch in _epochs(name, times)), *_readings(times))
        if days > max(SURGES) + 10:
            self.publish(*(one for name in list(STATIONS)[:3] for one in _alerts(name, times[0], self.end)))
        for name in STATIONS:
            self.place(name)

    def publish(self, *results):
        into_store((as_record(SITE, result) for result in results), self.config.data_dir)
        self.alerts |= {one.id: one for one in results if isinstance(one, Alert)}
        self.last |= {one.station: one for one in results if isinstance(one, Epoch)}
        self.published += 1

    def position(self, name, further=0.0, verified=True):
        """So many metres down the slope from its last epoch."""
        (east, north, up), way = self.last[name].shift, math.radians(BEARING)
        shift = {"de": east + further * math.sin(way), "dn": north + further * math.cos(way), "du": up - 0.3 * further}
        return shift | {"se": 0.003, "sn": 0.003, "su": 0.006, "verified": verified}

    def place(self, name, further=0.0, verified=True):
        """Write a station's health, with its present position."""
        health = {"time": iso(time.time()), "silent_for": 0.5, "connected": True, "receiving": True, "problem": None}
        batch = Batch()
        batch.note(
            "health", SITE, name, health | {"now": {"time": time.time()} | self.position(name, further, verified)}
        )
        with Store(self.config.data_dir) as store:
            store.write(batch)

    def firing(self):
        return [alert for alert in self.alerts.values() if alert.state == "firing"]

    def status(self, sites):
        status = {"time": iso(time.time()), "started": iso(self.end), "version": "0", "healthy": True, "outputs": []}
        return status | {"alert_changes": self.published, "results": self.published}

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self.server = Server(self, self.config.web)
        self.url = f"http://127.0.0.1:{self._call(self.server.start('127.0.0.1', 0))}"
        return self

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def __exit__(self, *_):
        self._call(self.server.close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
