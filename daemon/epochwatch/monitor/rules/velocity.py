"""`velocity` without a trigger level: the ground moves clearly faster than it usually does."""

import math

from epochwatch.monitor import tuning
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.model import Condition, Estimate, Json, Kind, Level
from epochwatch.monitor.series.pace import MOVING, speed_of
from epochwatch.monitor.series.series import Series
from epochwatch.monitor.vectors import cosine, sigmas, vector
from epochwatch.times import DAY

_ALONG = 0.5  # the cosine between two directions


def pace_figures(channel: Channel, now: Estimate | None = None) -> Json | None:
    series = channel.series
    now, usual = series.pace.faster or now or series.pace.present(series.estimates), series.pace.usual
    if not (now and usual):
        return None
    part = now.part if now is series.pace.faster else 0
    evidence: Json = dict(zip(("ve", "vn", "vu"), [DAY * value for value in vector(now.values)], strict=True))
    evidence |= {"speed": DAY * speed_of(now.values, part), "speed_sigma": DAY * math.sqrt(now.variance[2 * part])}
    evidence |= {"usual_speed": DAY * speed_of(usual.values, part), "window": now.span, "at": channel.passed}
    evidence |= {"from_rest": sigmas(usual.values, usual.variance) < MOVING, "vertical": bool(part)}
    return evidence | ({"unit": channel.unit} if channel.axes == 1 else {})


def _is_credible(series: Series, faster: Estimate, from_rest: bool) -> bool:
    """Ground speeds up along its path. Any other pace needs a shift that has stayed: noise can lean for a while."""
    if not from_rest and series.pace.usual and cosine(faster.values, series.pace.usual.values) > _ALONG:
        return True
    shown = [series.displaced] if series.moved and series.displaced else []
    shown += [series.change.shift] if series.change and series.change.found > faster.time - faster.span else []
    return any(cosine(faster.values, shift.values) > _ALONG for shift in shown)


def velocity(channel: Channel, time: float, is_open: bool) -> Condition | None:
    series, pace = channel.series, channel.series.pace
    # Only a site that has stated a trend cares that the ground has slowed.
    slower = pace.slower is not None and channel.options.trend != "none"
    if not (pace.faster or slower or is_open) or not (evidence := pace_figures(channel)):
        return None
    condition = Condition(time, channel.name, Kind.VELOCITY, None, evidence=evidence, size=evidence["speed"] / DAY)
    condition.linger = max(tuning.CALM, 2 * series.spacing)
    if pace.faster and not pace.easing and _is_credible(series, pace.faster, evidence["from_rest"]):
        condition.level, condition.further, condition.news = Level.WARNING, 0.0, pace.since
        if not is_open:  # a call that came early in the window said little of this pace
            condition.news = max(pace.since or -math.inf, time - pace.faster.span / 3)
    elif slower:
        condition.level = Level.NOTICE
    if pace.since is not None:
        condition.holds, evidence["since"] = Level.WARNING, pace.since
    return condition
