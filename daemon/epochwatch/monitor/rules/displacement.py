"""`displacement`: the channel is further from its reference than its noise explains, or has moved on from there."""

import math

from epochwatch.monitor import tuning
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.model import Condition, Estimate, Json, Kind, Level, Role, Values
from epochwatch.monitor.series.pace import MOVING, speed_of
from epochwatch.monitor.vectors import PARTS, minus, sigmas, vector
from epochwatch.times import DAY, HOUR

_FURTHER = 25.0  # standard deviations: "clearly further" for a sensor, to which 50 mm means nothing


def evident(shift: Values, variance: Values) -> list[bool]:
    """For each part, whether it is more than noise."""
    return [sigmas(shift[axes], variance[axes]) >= tuning.EVIDENT for axes in PARTS]


def evident_size(shift: Values, variance: Values) -> float:
    """Heights are noisier, and count only beyond their noise."""
    return math.hypot(*shift[:2], *[max(abs(up) - 2 * math.sqrt(variance[2]), 0) for up in shift[2:]])


def figures(channel: Channel, shift: Values, at: Estimate) -> Json:
    """The evidence that all alerts of movement have in common."""
    east, north, up = vector(shift)
    horizontal, vertical = evident(shift, at.variance)
    evidence: Json = {
        "de": east,
        "dn": north,
        "du": math.nan if channel.flat else up,
        "at": max(at.time, channel.passed),
    }
    evidence |= {"horizontal": horizontal or not vertical, "vertical": vertical}
    if velocity := channel.series.pace.velocity:
        evidence["speed"] = DAY * speed_of(velocity.values, velocity.part)
    return evidence | ({"unit": channel.unit} if channel.axes == 1 else {})


def displacement(channel: Channel, time: float, is_open: bool) -> Condition | None:
    """Of a reference station this is a `datum` condition, as it then no longer holds the datum."""
    series = channel.series
    found, change, reference = series.displaced, series.change, series.reference
    fresh = change is not None and change.found == series.changed and channel.passed - change.found < tuning.STAND
    reached = series.moved or fresh
    if (
        not (reached or is_open)
        or not reference
        or not (now := series.position(HOUR if reached else max(series.shown_in, HOUR)))
    ):
        return None
    shift = minus(now.values, reference.expected(now.time))
    size = evident_size(shift, now.variance)
    if change:
        size = max(size, evident_size(minus(now.values, change.before), now.variance))
    if found and series.moved and found.span > now.span and sigmas(minus(shift, found.values), now.variance) < MOVING:
        # A small shift shows only in a long window.
        now, shift = found, list(found.values)
        size = max(size, evident_size(shift, now.variance))
    evidence = figures(channel, shift, now)
    evidence |= {
        "window": now.span,
        "shift": vector(shift),
        "sigma": vector([math.sqrt(value) for value in now.variance]),
    }
    if shown := found if series.moved else change and change.shift:
        evidence |= {"scale": shown.span, "score": shown.score, "since": shown.time - shown.span / 2}
    if change and fresh:
        evidence |= {"further": vector(change.shift.values), "since": change.onset, "further_part": change.shift.part}
    is_object = channel.role is Role.OBJECT
    condition = Condition(time, channel.name, Kind.DISPLACEMENT if is_object else Kind.DATUM, None, evidence=evidence)
    condition.level, condition.holds = Level.WARNING if reached else None, Level.WARNING
    condition.size, condition.linger = size, max(tuning.CALM, 2 * series.spacing, series.shown_in / 2)
    # Until a window is long enough to tell, nothing says that it is back.
    can_tell = series.history.count - series.estimates.since > 3 * series.screen.persistence
    condition.release = 0.5 if can_tell and sigmas(shift, now.variance) < MOVING else 0.0
    if is_object:
        condition.news = change.onset if fresh and change else None
        condition.further, condition.creep = clearly_further(channel, now), series.pace.usual_speed
    return condition


def clearly_further(channel: Channel, now: Estimate) -> float:
    noise = math.sqrt(max(now.variance[:2]))
    least = max(tuning.CLEARLY_FURTHER, tuning.GATE * noise) if channel.axes > 1 else _FURTHER * noise
    return max(least, channel.series.smallest)
