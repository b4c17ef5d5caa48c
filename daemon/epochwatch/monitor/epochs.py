"""A station's published figures: its epochs, what it can detect, and its present position."""

import math
import statistics
from collections import deque

import numpy as np

from epochwatch.formats.records import Vector
from epochwatch.monitor import tuning
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.ingest.windows import Window
from epochwatch.monitor.model import Activity, Estimate, Json, Level, Values, Verdict
from epochwatch.monitor.results import Epoch, Sample
from epochwatch.monitor.series.detectable import detectable, epoch_noise
from epochwatch.monitor.series.history import ROUGHNESS, TIME
from epochwatch.monitor.series.pace import MOVING, speed_of
from epochwatch.monitor.site.epochs import Shift
from epochwatch.monitor.vectors import dot, minus, plus, scaled, sigmas, vector
from epochwatch.times import DAY, HOUR, duration_text, iso

_LEAST_COVERAGE = 0.1  # an epoch with less cannot be called stable
_HABIT = 24  # windows
_CAUTIOUS = 2 * DAY, 60  # with less data or fewer samples, the limits are still wide
_MOTION = (
    *("ve", "vn", "vu", "sve", "svn", "svu", "speed", "speed_sigma", "velocity_window"),
    *("acceleration", "acceleration_sigma", "inverse_velocity"),
)


def is_cautious(channel: Channel) -> bool:
    series = channel.series
    return series.history.count < max(_CAUTIOUS[0] / series.spacing, _CAUTIOUS[1])


class Epochs:
    """What depends only on the noise model is kept until that is fitted again."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.sharpest: tuple[float, float] | None = None  # the smallest movement that it could detect, and when
        self._received: deque[int] = deque(maxlen=_HABIT)
        self._fitted: object = None
        self._noise: dict[float, tuple[list[float], float, float]] = {}
        self._detectable: dict[str, float] = {}
        self._fields: Json = {}

    def _refresh(self) -> None:
        channel, series = self.channel, self.channel.series
        if self._fitted == (mark := (series.fits, series.moved, channel.flat)):
            return
        self._fitted, self._noise, self._detectable = mark, {}, {}
        sizes = detectable(series)
        for scale, (across, up) in sizes.items():
            label = duration_text(scale).replace(" ", "")
            self._detectable |= {
                f"h_{label}": round(across, 6),
                f"v_{label}": math.nan if channel.flat else round(up, 6),
            }
        across, up = next(reversed(sizes.values()), (math.nan, math.nan))
        self._fields = {"cautious": is_cautious(channel), "detectable_h": across}
        self._fields["detectable_v"] = math.nan if channel.flat else up

    def _mean(self, window: Window, screened: bool) -> tuple[Values, float] | None:
        """The window's position in the continuous series and its roughness, without the steps that were garbage."""
        channel, series = self.channel, self.channel.series
        offset = channel.setups.offset_of(window.setup)
        if not (window.position and offset):
            return None
        screen, history, roughness = series.screen, series.history, 1.0
        sifted = screened and (
            window.start < screen.dropped < window.end or (bool(screen.held) and screen.held[0].time < window.end)
        )
        if (
            (sifted or window.start < screen.rough < window.end)
            and history.count
            and window.end - window.start > tuning.STEP
        ):
            blocks = history.covering(window.start)
            blocks = blocks[(blocks[:, TIME] >= window.start) & (blocks[:, TIME] < window.end)]
            weights = 1 / blocks[:, ROUGHNESS]
            roughness = len(blocks) / float(weights.sum()) if len(blocks) else screen.roughness
            if sifted and len(blocks):
                return (weights @ blocks[:, history.values] / weights.sum()).tolist(), roughness
            if sifted and screen.hops and screen.hops[-1] >= window.start and series.spacing < tuning.SPARSE:
                return None
        mean = minus(window.position, offset)
        return minus(mean, channel.cycle.over(window.start, window.end)) if series.spacing <= HOUR else mean, roughness

    def begin(self, window: Window, base_shift: Values | None, screened: bool = True) -> tuple[Epoch, Shift | None]:
        """The epoch without its verdict, and its shift if the site can test that. Late data was not `screened`."""
        channel, series = self.channel, self.channel.series
        window.reduce()
        epoch = Epoch(channel.name, window.start, window.end, window.count, window.received, Verdict.UNKNOWN)
        reference, found = series.reference, self._mean(window, screened)
        if self.is_learning(window) and window.received:
            epoch.verdict = Verdict.LEARNING
        if window.received and not window.partial:
            self._received.append(window.received)
        if not (window.setup and window.place):
            return epoch, None
        epoch.extra = {"coverage": round(window.coverage, 3), "partial": window.partial, "activity": Activity.UNKNOWN}
        if found or not channel.setups.offset_of(window.setup):
            epoch.position, epoch.baseline = window.place, window.setup.frame.baseline
        if not (found and reference and reference.coefficients and channel.first_zero):
            return epoch, None
        mean, roughness = found
        mean = (mean[0], mean[1], math.nan) if window.setup.flat else mean
        total = minus(mean, channel.first_zero.position)
        epoch.total = vector(minus(total, base_shift) if base_shift else total)
        epoch.shift = vector(minus(mean, reference.expected((window.start + window.end) / 2)))
        if not reference.done:
            epoch.extra["learning_until"] = iso(reference.start + reference.length)
        if self.is_learning(window) or not series.estimates.scales:
            return epoch, None
        variance, correlation, dof = self._noise_of(window)
        variance = scaled(variance, roughness)
        epoch.sigma = vector(
            [math.sqrt(value) for value in (*variance[:2], math.nan if window.setup.flat else variance[2])]
        )
        # A station that sends for a few minutes of each hour is measured against its own habit.
        if window.coverage < _LEAST_COVERAGE and (
            len(self._received) < 3 or 2 * window.count < statistics.median(self._received)
        ):
            return epoch, None
        shift = Estimate(epoch.shift, variance, window.end, window.end - window.start, dof=dof)
        return epoch, None if window.doubtful else (shift, correlation * math.sqrt(variance[0] * variance[1]))

    def is_learning(self, window: Window) -> bool:
        """Only a first reference counts: while a later one is learnt, the station is tested all the same."""
        return window.end <= self.channel.watched

    def _noise_of(self, window: Window) -> tuple[list[float], float, float]:
        self._refresh()
        series, step = self.channel.series, self.channel.step
        seconds = (window.end - window.start) * max(round(window.coverage, 1), 0.05)
        if seconds not in self._noise:
            self._noise[seconds] = epoch_noise(series, seconds, window.end)
        variance, correlation, dof = self._noise[seconds]
        if seconds < tuning.STEP and step and step.scatter:  # a part of a step also scatters about the step
            within = [(1 - seconds / tuning.STEP) * value * value if value == value else 0.0 for value in step.scatter]
            variance = plus(variance, within)
        return variance, correlation, dof

    def finish(self, epoch: Epoch, window: Window) -> Sample | None:
        """Adds the present motion to the newest epoch, and returns what the station can detect."""
        if epoch.shift:
            epoch.extra |= self.channel.limit_fields
        if epoch.sigma is None:
            return None
        epoch.extra |= self._fields
        epoch.extra |= motion_fields(self.channel)
        fields: Json = {"h_jump": round(window.jump[0], 6), "v_jump": round(window.jump[1], 6)} if window.jump else {}
        fields |= self._detectable
        return Sample("detectable", epoch.end, epoch.station, fields) if fields else None

    def sensitivity(self, time: float) -> tuple[float, float] | None:
        """The smallest movement that is found now, and the smallest that was, which fades."""
        size = self._fields.get("detectable_h", math.nan)
        if size != size or self._fields["cautious"]:
            return None
        once, then = self.sharpest or (size, time)
        once *= 2 ** min((time - then) / tuning.NEW_NORMAL, 100)
        self.sharpest = min(size, once), time
        return size, self.sharpest[0]


def limit_fields(channel: Channel) -> Json:
    """The lowest trigger levels of each kind, such as `limit_h_alarm` and `velocity_limit_v_notice`."""
    fields: Json = {}
    for trigger in channel.triggers:
        prefix, unit = ("velocity_limit", DAY) if trigger.on == "velocity" else ("limit", 1.0)
        for level in filter(trigger.levels.__contains__, Level):
            key = f"{prefix}_{'v' if trigger.direction in ('vertical', 'up', 'down') else 'h'}_{level}"
            fields[key] = min(trigger.levels[level] * unit, fields.get(key, math.inf))
    return fields


def motion_fields(channel: Channel) -> Json:
    """In metres and days."""
    series = channel.series
    now, usual = series.pace.present(series.estimates), series.pace.usual
    fields: Json = {"activity": series.pace.activity(series.estimates).value}
    fields["usual_speed"] = (
        DAY * speed_of(usual.values) * (sigmas(usual.values, usual.variance) >= MOVING) if usual else None
    )
    if not now:
        return fields | dict.fromkeys(_MOTION)
    # Along the velocity, with the noisier axes counting less.
    weights = [value / spread for value, spread in zip(now.values, now.variance, strict=True)]
    length = math.hypot(*now.values)
    weights = scaled(weights, length / (dot(weights, now.values) or 1.0))
    speed, sigma = DAY * length, DAY * math.sqrt(dot([weight * weight for weight in weights], now.variance))
    gain, gain_sigma = series.estimates.bend(now.span, weights)
    values = [*scaled(now.values, DAY), *[DAY * math.sqrt(value) for value in now.variance]]
    # The inverse of a velocity that may be zero is noise without bound.
    fields.update(
        zip(_MOTION, [*values, speed, sigma, now.span / DAY, gain * DAY**2, gain_sigma * DAY**2], strict=False)
    )
    fields["inverse_velocity"] = 1 / speed if speed > MOVING * sigma > 0 else None
    return fields | {"vu": None, "svu": None} if channel.flat else fields


def present_position(
    channel: Channel, time: float, position: Vector, verified: bool, base_shift: Values | None
) -> Json | None:
    """The best position of the moment, from the reference. `position` is in the station's local frame."""
    series = channel.series
    if not (series.reference and series.reference.coefficients) or math.isnan(position[0]) or channel.setups.gathered:
        return None
    shift = minus(minus(position, channel.setups.offset), series.reference.expected(time))
    scales = series.estimates.scales
    variance = scaled(scales[0].variance[0].tolist() if scales else series.step_variance, series.screen.roughness)
    sigma = np.sqrt(variance) * [1, 1, math.nan if math.isnan(position[2]) else 1]
    values = [*(minus(shift, base_shift) if base_shift else shift), *sigma.tolist()]
    figures = {key: round(value, 6) for key, value in zip(("de", "dn", "du", "se", "sn", "su"), values, strict=True)}
    return {"time": time, **figures, "verified": verified}
