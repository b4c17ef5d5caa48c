"""`limit` and `velocity`: one of the site's own trigger levels is passed."""

import math
from collections.abc import Iterator

from epochwatch.config.limits import Trigger
from epochwatch.monitor.alerts.wording import amount
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.gauge import Gauge
from epochwatch.monitor.model import Condition, Estimate, Kind, Values, rank
from epochwatch.monitor.rules.displacement import clearly_further, figures
from epochwatch.monitor.vectors import dot, minus, plus, scaled
from epochwatch.times import DAY

# Standard deviations by which a value must differ from none at all: at rest, and once the channel is known to move.
_REAL, _KNOWN_TO_MOVE = 7.5, 4.0
_LONGEST = 16  # times its own window, over which a level near the noise is tested


def kind_of(trigger: Trigger) -> Kind:
    return Kind.VELOCITY if trigger.on == "velocity" else Kind.LIMIT


def in_words(triggers: list[Trigger], unit: str) -> str:
    def levels(trigger: Trigger) -> str:
        span, suffix = (DAY, " a day") if trigger.on == "velocity" else (1.0, "")
        return ", ".join(f"{level} at {amount(value * span, unit)}{suffix}" for level, value in trigger.levels.items())

    return "; ".join(f"{trigger.topic}: {levels(trigger)}" for trigger in triggers) or "none"


def _along(trigger: Trigger, values: Values, variance: Values) -> tuple[float, float]:
    """The value that the limit is set on, and its standard deviation."""
    parts = [axis * value for axis, value in zip(trigger.axes, values, strict=True)]
    value = sum(parts) if trigger.signed else math.hypot(*parts)
    weights = trigger.axes if trigger.signed or not value else scaled(parts, 1 / value)
    return value, math.sqrt(dot([weight * weight for weight in weights], variance))


def _measures(channel: Channel, trigger: Trigger) -> Iterator[Estimate]:
    """Over the limit's window, and then over longer ones."""
    series, window = channel.series, trigger.window
    while series.zero and window <= _LONGEST * max(trigger.window, series.spacing):
        if trigger.on != "velocity":
            if now := channel.position(window):
                yield Estimate(minus(now.values, series.zero.position), now.variance, now.time, window)
        elif (now := channel.position(window / 6)) and series.history.count:
            then = series.estimates.past(now.time - window)
            seconds = max(now.time - then.time, window)
            variance = plus(now.variance, then.variance if series.noise.known else now.variance)
            yield Estimate(
                scaled(minus(now.values, then.values), 1 / seconds), scaled(variance, seconds**-2), now.time, seconds
            )
        window *= 4


def _condition(time: float, name: str, trigger: Trigger, value: float, sigma: float, least: float) -> Condition:
    """A value below `least` could be noise, and reaches no level."""
    condition = Condition(time, name, kind_of(trigger), None, topic=trigger.topic, size=abs(value))
    for level, threshold in trigger.levels.items():
        # A velocity is tested again and again on a noisy window, which would sooner or later pass any level near it.
        if value >= max(threshold + sigma * (trigger.on == "velocity" and 10 * sigma > threshold), least):
            condition.level = level
        # It ends well below where noise could bring it back.
        if value >= min(threshold - trigger.hysteresis * abs(threshold), max(threshold - 3 * sigma, 2 * sigma)):
            condition.holds = level
    unit = DAY if trigger.on == "velocity" else 1.0
    condition.evidence = {
        "value": value * unit,
        "sigma": sigma * unit,
        "levels": {level.value: threshold * unit for level, threshold in trigger.levels.items()},
        "on": trigger.on,
        "direction": trigger.direction,
        "name": trigger.name,
    }
    return condition


def limit(channel: Channel, trigger: Trigger, time: float, is_open: bool) -> Condition | None:
    """Where the window is too noisy to show a level, longer ones are asked too: a low level is late, and not lost."""
    series, lowest = channel.series, min(trigger.levels.values())
    last, zero = series.screen.last, series.zero
    far_off = not (last and zero) or (math.dist(last.values, zero.position) < lowest / 3 and not series.displaced)
    if far_off and not is_open and not channel.jump and trigger.on != "velocity":
        return None
    moving = series.moved or series.change or channel.jump
    if not (moving or is_open) and series.has_leapt:
        return None  # the next step will tell
    factor = _KNOWN_TO_MOVE if moving else _REAL
    tried: list[tuple[Condition, Estimate, float]] = []
    for found in _measures(channel, trigger):
        value, sigma = _along(trigger, found.values, found.variance)
        if is_open or value >= lowest:
            tried.append((_condition(time, channel.name, trigger, value, sigma, factor * sigma), found, value))
        if factor * sigma <= max(lowest, value) or value + factor * sigma < lowest:
            break
    else:
        return None  # nothing can be said either way
    if not tried:
        return None
    # A longer window lags, so it must not end what the limit's own window still shows.
    condition, found, value = max(reversed(tried), key=lambda one: (rank(one[0].holds), rank(one[0].level)))
    condition.level = max([one[0].level for one in tried], key=rank)
    condition.linger = trigger.window / 4 * (trigger.on == "velocity")
    shift = scaled(found.values, DAY) if trigger.on == "velocity" else found.values
    condition.evidence |= figures(channel, shift, found) | {"window": found.span}
    if trigger.on == "velocity":
        condition.further, condition.evidence["speed"] = 0.0, value * DAY
        condition.evidence |= {f"v{axis}": condition.evidence.pop(f"d{axis}") for axis in "enu"}
    else:
        condition.further = clearly_further(channel, found)
        condition.creep = 0.0 if channel.jump else series.pace.usual_speed
    return condition


def gauge_limit(gauge: Gauge, trigger: Trigger, time: float) -> Condition:
    value = _along(trigger, [gauge.measure(trigger)], [0.0])[0]
    condition = _condition(time, gauge.name, trigger, value, 0.0, -math.inf)
    if trigger.on == "value":
        # A share of a level above the sea means nothing, so the level ends with time instead.
        condition.holds, condition.linger = None, trigger.window
    else:
        condition.further = 0.0
    condition.evidence |= {"unit": gauge.unit, "window": trigger.window, "at": time}
    return condition
