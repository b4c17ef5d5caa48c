"""One site from measurements to results. Live data, a replay and a rebuild all go through it, one way:

measurements → steps → (wait for the site) → series → datum → rules → alerts
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import Record
from epochwatch.monitor import facts
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.alerts.rerun import Rerun
from epochwatch.monitor.epochs import present_position
from epochwatch.monitor.ingest.base import TOPIC as BROADCAST
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.ingest.steps import DECISIONS, JUMPS, STEPS, WINDOWS
from epochwatch.monitor.ingest.waiting import Round
from epochwatch.monitor.judging import Judging
from epochwatch.monitor.model import Action, Condition, Decision, Json, Kind, Measurement
from epochwatch.monitor.results import Alert, Result
from epochwatch.monitor.streams import Streams
from epochwatch.monitor.verdicts import judge_windows

if TYPE_CHECKING:
    from epochwatch.monitor.site.grid import SiteGrid

Cache = tuple[Streams, Judging]


def _raise(station: str) -> None:
    raise


class Pipeline:
    """`now` is a steady host clock and `wall` the host's date; a recording needs neither."""

    def __init__(
        self,
        settings: SiteSettings,
        grid: "SiteGrid | None" = None,
        book: AlertBook | None = None,
        now: float = 0.0,
        cache: Cache | None = None,
    ) -> None:
        self.book = book or AlertBook(settings.name)
        self.streams, self.judging = cache or (Streams(now), Judging())
        self.diagnose: Callable[[str], str | None] = lambda station: None  # where its chain is broken, if known
        self.on_fault: Callable[[str], None] = _raise  # is called while the exception is handled
        self.on_decision: Callable[[Decision], None] = lambda decision: None  # for those that no person made
        self.recovering = False  # measurements are being fed again from the journal
        self.rerun: Rerun | None = None
        self.stepped: Iterable[str] = ()  # the channels whose step was in the last round
        self.settings, self.grid = settings, grid
        if not cache:  # its stations may have to be renamed first
            self.configure(settings, grid, now)

    def configure(self, settings: SiteSettings, grid: "SiteGrid | None", now: float) -> list[Result]:
        """Takes up settings. What a station has learnt is kept."""
        self.settings, self.grid = settings, grid
        before = {name: one.triggers for name, one in self.judging.holders.items()}
        self.streams.configure(settings, now)
        self.judging.configure(settings)
        self.book.causes = self.streams.causes(settings)
        return self.judging.new_levels(before, self.book)

    @property
    def intakes(self) -> dict[str, Intake]:
        return self.streams.intakes

    def add(self, station: str, measurements: Sequence[Measurement], now: float = 0.0) -> list[Result]:
        """Takes a channel's measurements. News of the stream itself comes back; the rest waits for `advance`."""
        self.streams.arrival(now)
        found = self.streams.intakes[station].add(measurements, now)
        return self._tell(found) if found else []

    def note_unit(self, sensor: str, unit: str) -> None:
        """That its readings state."""
        self.judging.holders[sensor].unit = unit

    def add_base(self, records: Iterable[Record], now: float = 0.0) -> list[Result]:
        found, decisions = self.streams.add_base(records, now, self.book.wall)
        for decision in decisions:
            for name, intake in self.intakes.items():
                if intake.jumps:
                    own = replace(decision, station=name, time=max(decision.time, intake.timeline.last))
                    self.on_decision(own)
                    self.decide(own)
        return self._tell(found)

    def decide(self, decision: Decision) -> None:
        """Takes a decision that is not older than its station's data. It has its effect in the order of time."""
        if decision.station in self.intakes and decision.action not in (Action.ACKNOWLEDGE, Action.SILENCE):
            self.intakes[decision.station].decide(decision)

    def end_of_data(self, station: str) -> list[Result]:
        return self._tell(self.intakes[station].end_of_data())

    def missing_at_end(self) -> list[Result]:
        return self._tell(self.streams.missing_at_end())

    def tick(self, now: float, wall: float) -> list[Result]:
        """Call it about once a second while live: it notices silence."""
        streams, book, needed = self.streams, self.book, self.streams.base_is_needed
        book.wall, results = wall, []
        found = streams.tick(now, wall, book)
        if needed != streams.base_is_needed:
            book.causes = streams.causes(self.settings)
            lost = book.open_at(streams.base.name if streams.base else None).get((Kind.NO_DATA, ""))
            results = [one for a in book.firing() if lost and a.explained_by == lost.id for one in book.unexplain(a)]
        return [*results, *self._tell(found), *book.tick(now)]

    def _tell(self, conditions: Iterable[Condition]) -> list[Result]:
        """Those about the streams. Silence is dated by the host's clock, so they need not come in the order of time."""
        results: list[Result] = []
        for condition in conditions:
            absent = condition.level and condition.kind in (Kind.NO_DATA, Kind.NO_FIX) and condition.station
            if absent and (cause := self.diagnose(absent)):
                condition.message += f" Cause: {cause.rstrip('.')}."
            results += self.book.state(condition, ordered=self.recovering)
        return results

    def judge_next(self) -> list[Result] | None:
        """Judges the oldest moment for which the site has all its data; None if there is none."""
        self.stepped = ()
        if not (turn := self.streams.next_round()):
            return None
        if self.rerun and turn.time > self.rerun.until:
            self.rerun = None
        judging, book = self.judging, self.rerun or self.book
        if turn.kind == STEPS:
            self.stepped = turn.items
            return judging.steps(turn, book, self.on_fault)
        if turn.kind == WINDOWS:
            base, watch = self.settings.base, self.streams.base
            judging.places.base = (base.position if base else None) or (watch.position if watch else None)
            return judge_windows(judging, turn, book, self.settings, self.grid, self.on_fault)
        assert turn.kind in (JUMPS, DECISIONS)
        return (judging.jumps if turn.kind == JUMPS else judging.decisions)(turn, book)

    def tell_ahead(self) -> list[Result]:
        """Takes an unverified jump out of turn, for a site whose step or epoch is put off. It bears on neither."""
        if self.rerun or not (lone := self.streams.lone_notice()) or not self.judging.neighbours.is_alone(*lone):
            return []
        name, jump = lone
        self.intakes[name].reducer.queue.remove(((jump.time, JUMPS), jump))
        return self.judging.jumps(Round(jump.time, JUMPS, {name: jump}, False), self.book)

    def advance(self) -> list[Result]:
        """Judges all that can be judged."""
        results: list[Result] = []
        while (some := self.judge_next()) is not None:
            results += some
        return results

    def now(self, station: str) -> Json | None:
        """A station's present position."""
        intake, channel = self.intakes.get(station), self.judging.channels.get(station)
        if not (intake and intake.jumps and channel and channel.setups.current == intake.reducer.setup):
            return None
        time, position, sure = intake.jumps.latest
        if (step := channel.step) and not time >= step.time:  # the jump test is resting, or has no solutions of its own
            time, position, sure = step.time, step.values, not channel.series.screen.held
        verified = (sure or channel.jump is not None) and not (step and step.frozen is not None)
        return present_position(channel, time, position, verified, self.judging.base_shift)

    def stood(self, station: str) -> Json | None:
        """A station's position at its latest step."""
        channel = self.judging.channels[station] if station in self.judging.epochs else None
        if not (channel and (step := channel.step)):
            return None
        verified = (not channel.series.screen.held or channel.jump is not None) and step.frozen is None
        return present_position(channel, step.time, step.values, verified, self.judging.base_shift)

    def facts(self) -> dict[str, Json]:
        """By channel, what no cache may lose."""
        found = ((name, facts.facts_of(one, self.judging.channels.get(name))) for name, one in self.intakes.items())
        return {name: known for name, known in found if known}

    def start_from(self, name: str, known: Json) -> None:
        facts.start_from(known, self.intakes[name], self.judging.channels.get(name))

    def start_afresh(self, name: str, known: Json | None, now: float) -> None:
        """Forgets all of a channel but its facts."""
        old = self.intakes.pop(name)
        self.judging.rename(name, None)
        self.configure(self.settings, self.grid, now)
        self.intakes[name].presence = old.presence
        if known:
            self.start_from(name, known | {"last": max(known["last"], old.timeline.last)})

    def adopt(self, old: "Pipeline", relearn: Collection[str]) -> None:
        """After a rebuild: the zeros and references that were in force stay so, but for the channels to `relearn`."""
        for name, known in old.facts().items():
            if not (channel := self.judging.channels.get(name)):
                continue
            if name not in relearn:
                facts.adopt(known, self.intakes[name], channel)
            channel.watched = min(channel.watched, old.judging.channels[name].watched)
            if name in self.judging.epochs:
                self.judging.epochs[name].sharpest = old.judging.epochs[name].sharpest

    def reference_spans(self, name: str) -> list[tuple[float, float]]:
        """The times whose measurements a channel's zero and reference rest on."""
        channel = self.judging.channels.get(name)
        zeros = (channel.first_zero, channel.series.zero) if channel else ()
        spans = [(zero.time, zero.end) for zero in zeros if zero]
        if channel and (reference := channel.series.reference):
            spans.append((reference.start, max(reference.end, reference.start + reference.length)))
        return spans

    def rename(self, old: str, new: str) -> None:
        self.intakes[new] = self.intakes.pop(old)
        self.intakes[new].rename(new)
        self.judging.rename(old, new)

    def restart(self, now: float) -> None:
        """Silence counts from here: nothing could have been heard while the daemon was down."""
        self.streams.restart(now)

    def recovered(self, then: list[tuple[str, Json]] | None) -> None:
        """The journal has been fed. `then` are the alerts as of the cache, if they may have changed since."""
        self.recovering = False
        self.rerun = None if then is None else Rerun(self.book, then, self.streams.front)
        for name, presence in self.streams.presences().items():
            presence.missing = self.book.is_firing(name, Kind.NO_DATA)
        for name, intake in self.intakes.items():
            intake.gate.firing = self.book.is_firing(name, Kind.NO_FIX)
            intake.gate.doubting |= intake.gate.firing

    def end_orphans(self) -> list[Alert]:
        """Ends the alerts that nothing in the settings would ever state again."""
        streams, names = self.streams, {one.name for one in self.settings.channels}

        def orphaned(alert: Alert) -> bool:
            if alert.kind in (Kind.NO_DATA, Kind.NO_FIX):
                return alert.station not in streams.presences() if alert.station else alert.topic not in streams.links
            return not (streams.base if alert.topic == BROADCAST else self.judging.may_state(alert, self.settings))

        gone = "is no longer in the settings, and is not being watched. If it was renamed, say so with `formerly`."
        ended = [
            alert
            for name in sorted({alert.station for alert in self.book.firing() if alert.station} - names)
            for alert in self.book.end(lambda a: a.station == name, -math.inf, f"{name} {gone}", "settings")  # noqa: B023
        ]
        return ended + self.book.end(orphaned, -math.inf, "The settings no longer ask for this alert.", "settings")
