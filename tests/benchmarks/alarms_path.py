"""Simulated solutions through a site's whole monitor, as `run` and `replay` send them."""

from collections import Counter

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import BASELINE, Quality, Solution
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.results import Alert
from epochwatch.monitor.model import Kind
from epochwatch.monitor.model import Level
from epochwatch.simulate.noise import STANDARD, Noise
from tests.benchmarks.alarms_steps import START

_PLACE = (100.0, 50.0, 5.0)
_A_DAY = 2880


def alerts_at_rest(seed, days, settings=STANDARD):
    """The first record of each movement alert of one station with default settings, and the number of jump notices."""
    monitor = Pipeline(SiteSettings.model_validate({"name": "s", "station": [{"name": "P1", "source": "file:x"}]}))
    noise, alerts, notices = Noise(seed, 30.0, START, settings), {}, Counter()
    for _ in range(days):
        times, enu = noise.take(_A_DAY)
        points = map(tuple, (enu + _PLACE).tolist())
        day = [Solution(*row, Quality.FIXED, BASELINE) for row in zip(times.tolist(), points, strict=True)]
        for result in (*monitor.add("P1", day), *monitor.advance()):
            if isinstance(result, Alert) and result.kind not in (Kind.NO_DATA, Kind.NO_FIX):
                if (result.kind, result.level) == (Kind.JUMP, Level.NOTICE):
                    notices[result.id] += 1
                else:
                    alerts.setdefault(result.id, result)
    return list(alerts.values()), len(notices)
