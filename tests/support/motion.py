"""One simulated station through the monitor, with times counted from its first solution."""

import numpy as np

from epochwatch.formats.records import Quality
from epochwatch.simulate.noise import STANDARD, Noise
from epochwatch.times import DAY, parse_time
from tests.support import ground
from tests.support.stations import START, Bench

MM = 0.001
MM_A_DAY = MM / DAY


def noise(seed, days, interval=30.0, settings=STANDARD):
    return Noise(seed, interval, 0.0, settings).take(round(days * DAY / interval))


def steps(seed, days, settings=STANDARD):
    """Five-minute medians, which are all that the slower tests see."""
    return ground.medians(*noise(seed, days, settings=settings))


def solutions(times, enu, fixed=None):
    found = ground.solutions(START + times, enu + np.array([100.0, 50.0, 5.0]))
    for number in () if fixed is None else np.flatnonzero(~fixed):
        found[number].quality = Quality.FLOAT
    return found


def monitored(times, enu, fixed=None, silence=0.0, **settings):
    """With `silence`, nothing comes for so many seconds after the last solution."""
    bench = Bench(**{"reference": "3d"} | settings).add(solutions(times, enu, fixed))
    return bench.tick(silence, START + times[-1] + silence) if silence else bench


def since_start(text):
    return parse_time(text) - START


def when(alert):
    return since_start(alert["time"])


def levels(alerts):
    """The levels that alerts went through, without repeats; None is an end."""
    values = [one["level"] if one["state"] == "firing" else None for one in alerts]
    return [value for index, value in enumerate(values) if not index or value != values[index - 1]]


def first(alerts, level):
    return next(one for one in alerts if one["level"] == level and one["state"] == "firing")


def calls(bench, **equal):
    return [one for one in ground.calls(bench.records) if all(one[key] == value for key, value in equal.items())]


def forecasts(bench):
    return [one for one in bench.records if one["type"] == "forecast"]


def stated(bench, field, name="P1"):
    """The latest figure of what a station can detect."""
    found = (one for one in reversed(bench.records) if one.get("measurement") == "detectable")
    return next(one["fields"][field] for one in found if one["station"] == name and field in one["fields"])
