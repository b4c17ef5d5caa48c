"""Judges what a site's channels have queued for one moment: first their series, then the datum, then the rules."""

import math
from collections.abc import Callable
from dataclasses import replace

from epochwatch.config.limits import Trigger
from epochwatch.config.site import SiteSettings
from epochwatch.monitor import tuning
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.alerts.wording import movement
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.epochs import Epochs, limit_fields
from epochwatch.monitor.gauge import Gauge
from epochwatch.monitor.ingest.waiting import Round
from epochwatch.monitor.jumps.detector import Jump
from epochwatch.monitor.model import MOVEMENT, Action, Condition, Decision, Kind, Level, Role, Step, Values
from epochwatch.monitor.references import log_references
from epochwatch.monitor.results import Alert, Forecast, ReferenceEvent, Result, Sample
from epochwatch.monitor.rules import data_quality, datum, jump, limits
from epochwatch.monitor.rules.acceleration import acceleration
from epochwatch.monitor.rules.displacement import displacement
from epochwatch.monitor.rules.velocity import velocity
from epochwatch.monitor.series.rain import Rain
from epochwatch.monitor.series.screen import Point
from epochwatch.monitor.series.series import Options
from epochwatch.monitor.site.datum import Datum
from epochwatch.monitor.site.ground import Mesh
from epochwatch.monitor.site.neighbours import Neighbours
from epochwatch.monitor.site.places import Places
from epochwatch.monitor.site.shared import GROUP, SharedNoise
from epochwatch.times import DAY, duration_text

Fault = Callable[[str], None]

_REFORECAST = 0.05  # of the time left, by which a forecast must change to be published again
_ALONE = "With no reference station to tell, it may be either this station or the base that moved."
_EITHER = (
    "All stations shift alike and no reference station can tell why: either the slope moved as one block, "
    "or the base moved the opposite way."
)


def _distinct(triggers: list[Trigger]) -> list[Trigger]:
    found: list[Trigger] = []
    for trigger in triggers:
        taken = any(one.topic == trigger.topic for one in found)
        found.append(replace(trigger, topic=f"{trigger.topic} ({len(found) + 1})") if taken else trigger)
    return found


class Judging:
    """It holds no settings and no alerts, so all of it is a cache."""

    def __init__(self) -> None:
        self.channels: dict[str, Channel] = {}
        self.gauges: dict[str, Gauge] = {}
        self.epochs: dict[str, Epochs] = {}  # of the channels that are stations
        self.datum, self.neighbours, self.places, self.mesh = Datum(), Neighbours(), Places(), Mesh()
        self.shared: list[SharedNoise] = []
        self.base_shift: Values | None = None  # the apparent one, while references agree that the base has moved
        self.near_limit = False  # some channel was, at the last step
        self._forecasts: dict[str, Forecast] = {}

    def configure(self, site: SiteSettings) -> None:
        known, gauges, self.channels, self.gauges = self.channels, self.gauges, {}, {}
        self.base = site.base.name if site.base else None
        self._kinds = {sensor.name: sensor.kind for sensor in site.sensor}
        budget = site.false_alerts_per_year
        for one in site.station:
            if one.role is not Role.BASE:
                options = Options(
                    one.reference or site.reference, one.trend or site.trend, budget, site.smallest_movement, True
                )
                channel = self.channels[one.name] = known.get(one.name) or Channel(one.name, one.role, 3, options)
                asked = (*site.limit, *one.limit) if one.role is Role.OBJECT else one.limit
                channel.configure(one.role, options, _distinct([limit.trigger for limit in asked]))
                channel.limit_fields = limit_fields(channel)
        self.epochs = {name: self.epochs.get(name) or Epochs(channel) for name, channel in self.channels.items()}
        for sensor in site.sensor:
            name, nature = sensor.name, sensor.nature
            unit = "m" if nature.length else sensor.format.unit or ""
            if nature.moves:
                options = Options(site.reference, site.trend, budget, sensor.smallest, False)
                channel = self.channels[name] = known.get(name) or Channel(name, Role.OBJECT, 1, options)
                channel.first_swing = nature.swing
                channel.configure(Role.OBJECT, options, _distinct(sensor.triggers))
                channel.unit, channel.restarts = unit or channel.unit * (name in known), nature.restarts
            else:
                gauge = self.gauges[name] = gauges.get(name) or Gauge(
                    name, rain=Rain(None, DAY) if nature.summed else None
                )
                gauge.triggers, gauge.unit = _distinct(sensor.triggers), unit or gauge.unit
                if gauge.rain:
                    gauge.rain.counter = sensor.counter
        stations = list(self.epochs)
        self.voters = [n for n in stations if site.datum == "all" or self.channels[n].role is Role.REFERENCE]
        self.places.given = {one.name: one.position for one in site.station if one.name in self.epochs}
        count = math.ceil(len(stations) / GROUP) if len(stations) > 1 else 0
        groups = [stations[n * len(stations) // count : (n + 1) * len(stations) // count] for n in range(count)]
        self.shared = [next((old for old in self.shared if old.names == g), None) or SharedNoise(g) for g in groups]

    @property
    def holders(self) -> dict[str, Channel | Gauge]:
        """All that can have trigger levels."""
        return {**self.channels, **self.gauges}

    def rename(self, old: str, new: str | None) -> None:
        """Without a new name the channel is forgotten."""
        channel, gauge, epochs = self.channels.pop(old, None), self.gauges.pop(old, None), self.epochs.pop(old, None)
        if new and channel:
            channel.name, self.channels[new] = new, channel
        if new and gauge:
            gauge.name, self.gauges[new] = new, gauge
        if new and epochs:
            self.epochs[new] = epochs
        for group in self.shared if new else ():
            group.names = [new or old if name == old else name for name in group.names]
        self.datum.members = [name for name in self.datum.members if name != old]
        self.neighbours = Neighbours()

    def new_levels(self, before: dict[str, list[Trigger]], book: AlertBook) -> list[Result]:
        """Logs the trigger levels that the settings have changed, and tests them at once."""
        out: list[Result] = []
        for name, one in self.holders.items():
            if one.step and before.get(name, one.triggers) != one.triggers:
                time, words = one.step.end, limits.in_words(one.triggers, one.unit)
                out.append(
                    ReferenceEvent(name, time, "settings", f"{name} has new trigger levels: {words}.", "settings")
                )
                for trigger in one.triggers:
                    if isinstance(one, Gauge):
                        out += book.state(limits.gauge_limit(one, trigger, time), ordered=False)
                    elif condition := limits.limit(one, trigger, time, True):
                        out += book.state(condition, ordered=False)
        return out

    def may_state(self, alert: Alert, site: SiteSettings) -> bool:
        """Whether some rule still speaks for an alert under these settings."""
        holder = self.holders.get(alert.station or "")
        if alert.kind is Kind.DEFORMATION:
            return site.deformation and sum(self.channels[name].role is Role.OBJECT for name in self.epochs) > 2
        if not holder:
            return alert.kind is Kind.RECEPTION or (
                alert.kind is Kind.DATUM and alert.station == self.base and bool(self.voters)
            )
        if alert.kind in (Kind.LIMIT, Kind.VELOCITY) and alert.topic:
            return any((limits.kind_of(one), one.topic) == (alert.kind, alert.topic) for one in holder.triggers)
        is_object = isinstance(holder, Channel) and holder.role is Role.OBJECT
        if alert.kind in (Kind.DISPLACEMENT, Kind.VELOCITY, Kind.ACCELERATION):
            return is_object
        return not (alert.kind is Kind.DATUM and not alert.topic and is_object)

    def steps(self, turn: Round, book: AlertBook, fault: Fault) -> list[Result]:
        """A fault in one channel's work costs the others nothing."""
        time, channels, out = turn.time, self.channels, []
        steps: dict[str, Step] = turn.items
        points: dict[str, Point] = {}
        for name, step in steps.items():
            try:
                if name in self.gauges:
                    out += self._gauge(self.gauges[name], step, book)
                elif point := channels[name].prepare(step):
                    points[name] = point
            except Exception:
                fault(name)
        stations = {name: point for name, point in points.items() if name in self.epochs} if self.shared else {}
        if self.shared or self.voters:
            self._in_datum(turn, stations or points, book)
        passed: dict[str, list[Point]] = {}
        for name, point in points.items():
            try:
                passed[name] = channels[name].screen(point)
            except Exception:
                fault(name)
        if len(stations) > 1 and not turn.late:
            self._share_roughness(stations)
            at_once = {name: point for name, point in stations.items() if passed.get(name) == [point]}
            for group in self.shared:
                group.take_out(time, at_once, channels)
        for name, some in passed.items():
            try:
                channels[name].take(some)
            except Exception:
                fault(name)
        if len(stations) > 1 or self.voters:
            out += self._site_rules(turn, book)
        self.near_limit = False
        for name, step in steps.items():
            try:
                if name in channels:
                    out += self._channel_rules(channels[name], step, bool(passed.get(name)), book)
            except Exception:
                fault(name)
        return out

    def _share_roughness(self, points: dict[str, Point]) -> None:
        """When the sky is rough at some stations, the others' smooth solutions can be wrong too."""
        upper = sorted([point.roughness for point in points.values()])[-2 - len(points) // 8]
        for point in points.values() if upper > 2 else ():
            point.roughness = max(point.roughness, min(upper, tuning.GARBAGE**2) / 2)

    def _in_datum(self, turn: Round, points: dict[str, Point], book: AlertBook) -> None:
        self.datum.members = [
            name
            for name in self.voters
            if self.channels[name].series.reference and not book.is_firing(name, Kind.DATUM)
        ]
        self._follow_base(book, turn)
        points = {name: point for name, point in points.items() if name in self.epochs}
        if turn.late:
            self.datum.late(points, self.base_shift is not None)
        else:
            self.datum.attach(turn.time, points, self.channels, self.base_shift is not None)

    def _follow_base(self, book: AlertBook, turn: Round) -> None:
        """One reference station alone cannot tell the base's movement from a slide that has taken it along."""
        sound = len(self.datum.members) > 1
        moved = book.is_firing(self.base, Kind.DATUM) and (sound or self.base_shift is not None)
        self.base_shift = self.datum.shift if moved else None
        for name in turn.items:
            if name in self.epochs:
                estimates = self.channels[name].series.estimates
                if estimates.base_moved != moved:
                    self.channels[name].cycle.skip_day()
                estimates.base_moved, estimates.sound = moved, sound or moved

    def _site_rules(self, turn: Round, book: AlertBook) -> list[Result]:
        out: list[Result] = []
        if turn.late:
            return out
        reporting = [self.channels[name] for name in turn.items if name in self.epochs]
        seconds = min([one.series.spacing for one in reporting], default=tuning.STEP)
        if self.voters and (
            shift := self.datum.base_shift(self.channels, turn.items, book.is_firing(self.base, Kind.DATUM))
        ):
            out += book.state(datum.base_moved(self.base, shift, turn.time), seconds)
            self._follow_base(book, turn)
        if book.is_firing(None, Kind.RECEPTION) or any(one.series.screen.hops for one in reporting):
            live = [
                one
                for name in self.epochs
                if (one := self.channels[name]).step and turn.time - one.step.end < 2 * one.series.spacing
            ]
            out += book.state(data_quality.reception(live, turn.time), seconds)
        return out

    def _gauge(self, gauge: Gauge, step: Step, book: AlertBook) -> list[Result]:
        seconds = min(step.end - gauge.step.end, DAY) if gauge.step else 0.0
        out: list[Result] = [self._reading(gauge.name, time, value, gauge.unit) for time, value in gauge.add(step)]
        for trigger in gauge.triggers:
            out += book.state(limits.gauge_limit(gauge, trigger, step.end), seconds)
        if not gauge.rain:  # a dry spell is no fault
            out += book.state(data_quality.frozen(gauge.name, step, Level.NOTICE))
        return out

    def _reading(self, name: str, time: float, value: float, unit: str) -> Sample:
        return Sample("reading", time, name, {"value": round(value, 9), "unit": unit}, {"kind": self._kinds[name]})

    def _channel_rules(self, channel: Channel, step: Step, passed: bool, book: AlertBook) -> list[Result]:
        name, time, series = channel.name, step.end, channel.series
        alerts = book.open_at(name)
        out: list[Result] = (
            [self._reading(name, step.readings[-1][0], step.values[0], channel.unit)] if step.readings else []
        )
        if channel.breaks or channel.restarted is not None or channel.announced is not series.reference:
            out += log_references(channel, time, book)
        found: list[Condition | None] = []
        if passed or channel.jump:
            found += [limits.limit(channel, t, time, (limits.kind_of(t), t.topic) in alerts) for t in channel.triggers]
        stirring = series.displaced or series.change or series.runaway or series.pace.faster or series.pace.slower
        self.near_limit |= bool(stirring or not passed or series.unsettled)
        if passed and (stirring or alerts):
            found += self._movement(channel, time, alerts)
        if step.frozen is not None or (Kind.DATA_QUALITY, data_quality.FROZEN) in alerts:
            found.append(data_quality.frozen(name, step, Level.WARNING))
        if (not passed and step.frozen is None) or (Kind.DATA_QUALITY, data_quality.INCOHERENT) in alerts:
            found.append(data_quality.incoherent(channel, time, book.is_firing(None, Kind.RECEPTION)))
        if not found:
            return out
        out += self._state(channel, found, book, series.spacing)
        if passed and (series.runaway or name in self._forecasts):
            out += self._forecast(name, time, found, book)
        return out

    def _movement(self, channel: Channel, time: float, alerts: dict[tuple[Kind, str], Alert]) -> list[Condition | None]:
        """The gravest first, since what it tells need not be told again."""
        found: list[Condition | None] = []
        if channel.role is Role.OBJECT:
            found.append(acceleration(channel, time, (Kind.ACCELERATION, "") in alerts))
            found.append(velocity(channel, time, (Kind.VELOCITY, "") in alerts))
        is_open = (Kind.DISPLACEMENT, "") in alerts or (Kind.DATUM, "") in alerts
        found.insert(len(found) * is_open, displacement(channel, time, is_open))
        found += [jump.hand_over(channel, time, alert) for (kind, _), alert in alerts.items() if kind is Kind.JUMP]
        return found

    def _state(self, channel: Channel, found: list[Condition | None], book: AlertBook, seconds: float) -> list[Result]:
        out: list[Result] = []
        for condition in filter(None, found):
            if condition.kind in MOVEMENT and condition.level and not condition.message:
                rain = [gauge.rain.total(condition.time, DAY) for gauge in self.gauges.values() if gauge.rain]
                condition.evidence |= {"recent_rain": max(rain)} if rain else {}
                if condition.kind is Kind.DISPLACEMENT and channel.axes > 1 and not self.datum.members:
                    condition.evidence["caveat"] = self._caveat(channel, condition)
            out += book.state(condition, seconds)
        return out

    def _caveat(self, channel: Channel, condition: Condition) -> str:
        others = [name for name in list(self.epochs)[:GROUP] if name != channel.name]
        if not others:
            return _ALONE
        return _EITHER if self.datum.all_alike(others, condition.evidence["shift"]) else ""

    def _forecast(self, name: str, time: float, found: list[Condition | None], book: AlertBook) -> list[Result]:
        """A record when the times have changed, and one without times when they are withdrawn."""
        evidence = next((one.evidence for one in found if one and one.kind is Kind.ACCELERATION), {})
        old = self._forecasts.get(name)
        if "failure" not in evidence or not book.is_firing(name, Kind.ACCELERATION):
            return [Forecast(name, time, None, None, None)] if self._forecasts.pop(name, None) else []
        new = Forecast(name, time, evidence["failure"], evidence["earliest"], evidence["latest"])
        if old and old.failure and abs(evidence["failure"] - old.failure) < _REFORECAST * (evidence["failure"] - time):
            return []
        self._forecasts[name] = new
        return [new]

    def jumps(self, turn: Round, book: AlertBook) -> list[Result]:
        out: list[Result] = []
        jumps: dict[str, Jump] = turn.items
        for name, one in jumps.items():
            self.neighbours.record(name, one)
        if data_quality.is_burst(jumps.values(), len(self.epochs)):
            out += book.state(data_quality.burst(list(jumps), turn.time))
        burst = book.is_firing(None, Kind.RECEPTION)
        for name, one in jumps.items():
            channel, alerts = self.channels[name], book.open_at(name)
            others = self.neighbours.hear(name, one, self.channels, self.datum)
            others.garbage = burst or channel.series.screen.roughness > tuning.ROUGH**2
            level, reason = jump.verdict(channel, one, others)
            standing = alerts.get((Kind.JUMP, ""))
            if burst and level is Level.NOTICE and not (standing or one.ending):
                continue  # the site's notice about reception covers it
            counted = channel.jump is not None and channel.jump.onset == one.onset
            found: list[Condition | None] = [*jump.jump_conditions(channel, one, level, reason, standing)]
            if one.ending or reason == jump.BASE:
                channel.jump = None
            elif level is not Level.NOTICE or counted:
                channel.jump = one
                found += [
                    limits.limit(channel, t, one.time, (limits.kind_of(t), t.topic) in alerts) for t in channel.triggers
                ]
            out += self._state(channel, found, book, 0.0)
        return out

    def decisions(self, turn: Round, book: AlertBook) -> list[Result]:
        out: list[Result] = []
        for name, decision in turn.items.items():
            if channel := self.channels.get(name):
                out += self._decide(channel, decision, book)
        return out

    def _decide(self, channel: Channel, decision: Decision, book: AlertBook) -> list[Result]:
        name, time, by, why = channel.name, decision.time, decision.by, decision.why
        ended, details, action = {Kind.JUMP}, {}, "offset"
        if decision.action is Action.CLOSE:
            chosen = lambda a: a.station == name and f"{a.kind} {a.topic}" == decision.subject and a.time <= time  # noqa: E731
            return [*book.end(chosen, time, f"Closed by {by}: {why}.", by or "")]
        if decision.action is Action.REFERENCE:
            length = channel.new_reference(time, decision.period)
            ended, action = {*MOVEMENT, Kind.DATUM}, "new"
            message = (
                f"{name} has a new zero, and learns a new reference over {duration_text(length)}: {why}. "
                "It is watched meanwhile, though slow movement is found later."
            )
        elif decision.offset:
            message = f"{name}: an offset of {movement(decision.offset)} is taken off its positions."
            details = dict(zip(("east", "north", "up"), decision.offset, strict=True))
        else:
            action = "offset" if by else "new"
            message = f"{name}: the step is measured and taken off, and its reference is learnt anew: {why}."
        channel.jump = None

        def concerned(alert: Alert) -> bool:
            """After a crash a decision comes again, and must not end what followed it."""
            mine = alert.station == name and alert.kind in ended and alert.time <= time
            return mine and (by is not None or alert.level is Level.NOTICE)

        out: list[Result] = [ReferenceEvent(name, time, action, message, by, why, details)]
        out += book.end(concerned, time, message, by or "the base")
        if decision.action is Action.REFERENCE:
            out += self._after_new_reference(name, time, by or "settings", book)
        return out

    def _after_new_reference(self, name: str, time: float, by: str, book: AlertBook) -> list[Alert]:
        def strained(alert: Alert) -> bool:
            return alert.kind is Kind.DEFORMATION and name in alert.evidence.get("among", [name]) and alert.time <= time

        ended = book.end(strained, time, f"{name}, which showed the strain, has a new reference.", by)
        self.datum.renewed = self.datum.renewed | {name} if book.is_firing(self.base, Kind.DATUM) else set()
        if self.voters and self.datum.renewed >= set(self.voters):
            if self.base_shift:
                self.datum.accept([self.channels[station] for station in self.epochs])
            why, self.base_shift = "The reference stations have new references, from the base as it is.", None
            ended += book.end(lambda a: (a.station, a.kind, a.topic) == (self.base, Kind.DATUM, ""), time, why, by)
        return ended
