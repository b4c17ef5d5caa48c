"""Simulated series through the jump and motion stages alone, which is many times faster than the whole monitor."""

import math

import numpy as np

from epochwatch.config.limits import LimitSettings
from epochwatch.config.site import SiteSettings
from epochwatch.monitor.jumps import SiteJumps
from epochwatch.monitor.motion import Motion
from epochwatch.monitor.tuning import STEP
from epochwatch.monitor.model import Condition
from epochwatch.monitor.results import Forecast
from epochwatch.simulate.noise import STANDARD, Noise
from epochwatch.times import DAY
from tests.benchmarks import alarms_steps

MM = 0.001
MM_A_DAY = MM / DAY


def noise(seed, days, interval=30.0, settings=STANDARD):
    return Noise(seed, interval, 0.0, settings).take(round(days * DAY / interval))


def site_jumps(objects=("P1",), references=()):
    stations = [{"name": name, "source": f"file:{name}.pos"} for name in objects]
    stations += [{"name": name, "source": f"file:{name}.pos", "role": "reference"} for name in references]
    return SiteJumps(SiteSettings.model_validate({"name": "slope", "station": stations}))


def feed(detector, times, enu, armed_at=0.0, fixed=None):
    """The findings of one detector. A gap is announced before the solution that ends it, as in a replay."""
    found = []
    gap = 5 * float(np.median(np.diff(times))) if len(times) > 1 else math.inf
    last = math.inf
    flags = [True] * len(times) if fixed is None else fixed.tolist()
    for time, position, usable in zip(times.tolist(), enu.tolist(), flags, strict=True):
        detector.armed = time >= armed_at
        if time - last > gap:
            found += detector.silent(time) or ()
        last = time
        found += (detector.add if usable else detector.unfixed)(time, *position) or ()
    return found


def steps(times, enu):
    """The medians of each five minutes."""
    return list(alarms_steps.steps(*alarms_steps.reduce(times, enu)))


class PlainReference:
    """The mean, or the straight line, of the first steps."""

    def __init__(self, series, length, linear=False):
        start = series[0].end - STEP
        self.period = (start, start + length)
        table = np.array([(step.time, *step.position) for step in series if step.end <= start + length])
        self._middle, *self.origin = table.mean(axis=0).tolist()
        self._rate = np.polyfit(table[:, 0] - self._middle, table[:, 1:], 1)[0].tolist() if linear else (0.0, 0.0, 0.0)
        self.learning = True

    def expected(self, time):
        return tuple(at + rate * (time - self._middle) for at, rate in zip(self.origin, self._rate, strict=True))


def new_motion(*limits):
    return Motion("P1", tuple(LimitSettings.model_validate(limit) for limit in limits), 1.0)


def follow(series, *limits, reference=3 * DAY, linear=False, motion=None, each=None, skip=0, kind=PlainReference):
    """All that a Motion says of the steps after the first `skip`. `each(step, motion)` is called after each."""
    motion = motion or new_motion(*limits)
    watch = kind(series, reference, linear)
    said = []
    for step in series[skip:]:
        watch.learning = step.end <= watch.period[1]
        said += motion.step(step, watch, None)
        if each:
            each(step, motion)
    return said


def findings(said, kind=None):
    return [one for one in said if isinstance(one, Finding) and kind in (None, one.kind)]


def forecasts(said):
    return [one for one in said if isinstance(one, Forecast)]


def levels(found):
    """The levels that findings went through, without repeats; None is an alert's end."""
    values = [one.level and one.level.value for one in found]
    return [value for index, value in enumerate(values) if not index or value != values[index - 1]]


def openings(found):
    """The findings that opened an alert."""
    open_now, opened = set(), []
    for one in found:
        key = (one.station, one.kind, one.topic)
        if one.level is None:
            open_now.discard(key)
        elif key not in open_now:
            open_now.add(key)
            opened.append(one)
    return opened
