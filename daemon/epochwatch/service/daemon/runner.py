"""Keeps one site's pipeline alive across restarts.

Measurements go to the journal as they arrive. Now and then the pipeline's cache replaces that journal. A restart loads
the cache and feeds it the journal again, which gives what an undisturbed run would hold. Without a cache that fits, the
site is watched from its stored facts while it is rebuilt.
"""

import asyncio
import itertools
import logging
import math
import random
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import Record
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.ingest.steps import STEPS, WINDOWS
from epochwatch.monitor.model import Decision, Json, Measurement
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.results import Alert, Epoch, ReferenceEvent, Result, Sample, as_record
from epochwatch.monitor.tuning import STEP
from epochwatch.plain import plain
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.late import LateWindows
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.store import cache, packing
from epochwatch.store.batch import dumps
from epochwatch.store.reader import Reader
from epochwatch.times import DAY, HOUR, MINUTE, parse_time

if TYPE_CHECKING:
    from epochwatch.monitor.site.grid import SiteGrid

log = logging.getLogger(__name__)

_STRANDED = 60.0
_JOURNAL_ROWS = 600  # for each station, between checkpoints
_RECENT = DAY  # older steps, as of a backlog, are no present position


def publish(recorder: Recorder, book: AlertBook, results: Iterable[Result]) -> None:
    """Queue results for the store, with whatever changed in their site's book of alerts."""
    for result in results:
        recorder.publish(as_record(book.site, result))
    for name, entry in book.unsaved():
        recorder.batch.note("alert", book.site, name, entry)
        if "memory" in entry and entry["alert"]:
            recorder.batch.refresh(entry["alert"], dumps(entry["alert"]))


def basis(site: SiteSettings) -> Json:
    """The settings that what has been learnt depends on."""
    stations = {s.name: (s.role, s.reference or site.reference, s.trend or site.trend) for s in site.station}
    sensors = {s.name: (s.kind, site.reference, site.trend) for s in site.sensor}
    found: Json = plain({"site": (site.epoch, sorted(site.quality), site.max_age), "stations": stations | sensors})
    return found


def is_after(result: Result, time: float) -> bool:
    return (result.end if isinstance(result, Epoch) else result.time) > time


class Urgency(IntEnum):
    NOW = 0
    STEP = 1
    EPOCH = 2


def _has_news(intake: Intake) -> bool:
    """A jump or a decision."""
    return bool(queue := intake.reducer.queue) and queue[-1][0][1] > WINDOWS


class SiteRunner:
    def __init__(
        self,
        settings: SiteSettings,
        grid: "SiteGrid | None",
        book: AlertBook,
        recorder: Recorder,
        wake: Callable[["SiteRunner", bool], None],
        fault: Callable[[str], None],
    ) -> None:
        self.name = settings.name
        self.basis = basis(settings)  # of what has been learnt
        self.lost: set[str] = set()  # channels whose cache is gone, until the site is rebuilt
        self.published = -math.inf  # the results up to this time stand, whatever such a channel makes of its journal
        self.solutions = 0
        self.late = LateWindows()
        self.rebuilding = asyncio.Lock()
        self.tee: list[tuple[str, Sequence[Measurement]]] | None = None  # what arrives during a rebuild
        self.recorder = recorder
        self._wake, self._fault = wake, fault
        self._facts: dict[str, Json] = {}  # as last stored
        self._broken: set[str] = set()
        self._stranded: dict[str, float] = {}  # stations whose true times count as late, and since when
        self._shown: dict[str, float] = {}
        self._unsaved = 0
        # Sites start together; they must not all save together.
        self._saved_at, self._patience = steady(), random.uniform(0.3, 1.0)
        self.use(Pipeline(settings, grid, book, steady()))

    def use(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        pipeline.on_fault, pipeline.on_decision = self._note_fault, self.log_decision

    def put_off(self) -> Urgency:
        """How long its next round can wait. Only the present step or epoch can, and not with an alert behind it."""
        pipeline, streams = self.pipeline, self.pipeline.streams
        if not (head := streams.head()) or head[1] > WINDOWS or streams.front - streams.judged[0] >= 2 * STEP:
            return Urgency.NOW
        if (head[1] == STEPS and pipeline.judging.near_limit) or not streams.has_round:
            return Urgency.NOW
        self.publish(pipeline.tell_ahead())
        if any(map(_has_news, streams.intakes.values())):
            return Urgency.NOW
        return Urgency.STEP if head[1] == STEPS else Urgency.EPOCH

    def publish(self, results: Iterable[Result]) -> None:
        if self.published > -math.inf:
            results = [
                one for one in results if isinstance(one, Alert | ReferenceEvent) or is_after(one, self.published)
            ]
        publish(self.recorder, self.pipeline.book, results)

    def log_decision(self, decision: Decision) -> None:
        self.recorder.batch.rows["decision"].append(
            (self.name, decision.station or "", decision.time, dumps(plain(decision)))
        )

    async def recover(self, joined: Collection[str]) -> None:
        old, alerts = self.pipeline, []
        try:
            if saved := await self.recorder.read(lambda store: store.checkpoint(self.name)):
                streams, judging, self.basis, self.lost, late, alerts = cache.thaw(saved)
                self.late = LateWindows(late)
                self.use(Pipeline(old.settings, old.grid, old.book, steady(), (streams, judging)))
                self.pipeline.restart(steady())
        except cache.Unfit as error:
            log.warning("site %s: its cache cannot be used, as %s", self.name, error)
        await self.configure(old.settings, old.grid, joined)
        pipeline = self.pipeline
        names = {self.recorder.ids[self.name, name]: name for name in pipeline.intakes}
        rows = await self.recorder.read(lambda store: store.journal(self.name))
        self._unsaved, pipeline.recovering = len(rows), True
        pairs = zip(rows["station"].tolist(), packing.solutions_of(rows), strict=True)
        for number, group in itertools.groupby(pairs, lambda pair: pair[0]):
            try:
                if number in names:
                    self._take(names[number], [solution for _, solution in group], steady())
            except Exception:  # what was contained when it arrived must not keep the daemon from starting
                self._fault(f"station {self.name}/{names[number]}")
        # A cache that was saved in the middle of a backlog is behind the alerts even without a journal.
        behind = len(rows) > 0 or pipeline.streams.has_round
        pipeline.recovered(alerts if behind and not (joined or self.lost) else None)

    async def configure(self, settings: SiteSettings, grid: "SiteGrid | None", joined: Collection[str]) -> None:
        """Takes up settings. A channel with stored data but no cache is set up from its facts, and marked as lost.

        So are those that the store has `joined` with the history of an earlier name.
        """
        pipeline = self.pipeline
        renamed = {one.formerly: one.name for one in settings.channels if one.formerly}
        joined = set(joined) - {new for old, new in renamed.items() if old in pipeline.intakes}
        for old, new in renamed.items():
            pipeline.book.rename(old, new)
            if old in pipeline.intakes:
                pipeline.rename(old, new)
                self.basis["stations"][new] = self.basis["stations"].pop(old, None)
                self.save_soon()
        self.publish(pipeline.configure(settings, grid, steady()))
        self.lost &= pipeline.intakes.keys()
        for name in joined & pipeline.intakes.keys():
            pipeline.start_afresh(name, None, steady())
        blank = [name for name, intake in pipeline.intakes.items() if intake.timeline.blank]

        def stored(store: Reader) -> tuple[list[str], list[dict[tuple[str, str], Json]], list[Json | None]]:
            lost = [name for name in blank if store.has_chunks(self.recorder.ids[self.name, name])]
            notes = [store.latest(kind, self.name) for kind in ("facts", "base", "basis")]
            return lost, notes, [store.last_epoch(self.name, name, whole=True) for name in lost]

        lost, (facts, base, learnt), epochs = await self.recorder.read(stored)
        self._facts = {name: known for (_, name), known in facts.items()}
        if (watch := pipeline.streams.base) and base and not watch.facts()["identity"]:
            watch.adopt(base[self.name, ""])
        before = learnt.get((self.name, ""), self.basis) if lost else self.basis
        stations = basis(settings)["stations"] | {name: one for name, one in self.basis["stations"].items() if one}
        self.basis = {"site": before["site"], "stations": stations | {n: before["stations"].get(n) for n in lost}}
        for name in lost:
            self.lost.add(name)
            if name in self._facts and pipeline.intakes[name].timeline.blank:
                pipeline.start_from(name, self._facts[name])
        if ends := [parse_time(epoch["end"]) for epoch in epochs if epoch]:
            self.published = max(ends) if len(lost) == len(pipeline.intakes) else -math.inf

    def add(self, station: str, measurements: list[Measurement], now: float) -> None:
        intake = self.pipeline.intakes[station]
        if intake.horizon < math.inf and any(one.time > intake.horizon for one in measurements):
            plausible = [one for one in measurements if one.time <= intake.horizon]
            intake.rejected["future_time"] += len(measurements) - len(plausible)
            measurements = plausible
        self.recorder.journal(self.name, packing.journal_rows(self.recorder.ids[self.name, station], measurements))
        self._unsaved += len(measurements)
        self.solutions += len(measurements)
        if self.tee is not None:
            self.tee.append((station, measurements))
        self._take(station, measurements, now)

    def _take(self, station: str, measurements: list[Measurement], now: float) -> None:
        intake = self.pipeline.intakes[station]
        before = intake.timeline.last
        if results := self.pipeline.add(station, measurements, now):
            self.publish(results)
        if intake.timeline.late:
            wall = time.time()
            if intake.timeline.last > wall + HOUR and abs(intake.timeline.late[-1].time - wall) < MINUTE:
                self._stranded.setdefault(station, now)
            self.late.add(intake, self.pipeline.settings.epoch, now)
        # Even with nothing of its own queued, it may be the station that the others were waiting for.
        streams = self.pipeline.streams
        queued = intake.reducer.queue or before < streams.awaited <= intake.timeline.last
        if queued and ((news := _has_news(intake)) or streams.laggard in (None, station)):
            self._wake(self, news)

    def add_base(self, records: Sequence[Record], now: float) -> None:
        if results := self.pipeline.add_base(records, now):
            self.publish(results)
            self._wake(self, True)

    def tick(self, now: float, wall: float) -> None:
        self.publish(self.pipeline.tick(now, wall))
        self._wake(self, True)

    def stranded(self, now: float) -> list[str]:
        """Stations that went on with a wrong date for so long that it was believed, and have now come back from it."""
        intakes = self.pipeline.intakes
        self._stranded = {
            n: at for n, at in self._stranded.items() if n in intakes and intakes[n].presence.arrived <= at
        }
        return [name for name, since in self._stranded.items() if now - since > _STRANDED]

    def work(self, now: float) -> bool:
        """Judges one round, and tells whether there was any."""
        results = self.pipeline.judge_next()
        if results is not None:
            self.publish([*results, *self._present_positions()])
        while self._broken:
            name = self._broken.pop()
            self.pipeline.start_afresh(name, self._facts.get(name), now)
            self.lost.add(name)
        if self._checkpoint_due(now):
            self.checkpoint()
        return results is not None

    async def revise(self) -> None:
        async with self.rebuilding:
            while (
                self.late.due(steady()) and (epochs := await self.late.revise(self.pipeline, self.recorder)) is not None
            ):
                publish(self.recorder, self.pipeline.book, epochs)

    def _note_fault(self, name: str) -> None:
        self._fault(f"station {self.name}/{name}")
        self._broken.add(name)

    def _present_positions(self) -> list[Sample]:
        """Each new step, for the charts of the last hours."""
        pipeline = self.pipeline
        found = ((name, pipeline.stood(name)) for name in pipeline.stepped)
        return [
            Sample("now", fields.pop("time"), name, fields)
            for name, fields in found
            if fields and pipeline.intakes[name].timeline.last - fields["time"] < _RECENT
        ]

    def _checkpoint_due(self, now: float) -> bool:
        if self.recorder.problem:
            return False
        base, age = self.pipeline.streams.base, now - self._saved_at
        full = self._unsaved > self._patience * _JOURNAL_ROWS * len(self.pipeline.intakes) and age > 1
        return full or age > self._patience * HOUR or bool(base and base.unsaved)

    def checkpoint(self) -> None:
        pipeline, batch = self.pipeline, self.recorder.batch
        alerts = list((pipeline.rerun or pipeline.book).entries())
        state = pipeline.streams, pipeline.judging, self.basis, self.lost, self.late.ends, alerts
        batch.checkpoint(self.name, cache.freeze(state))
        batch.note("basis", self.name, "", self.basis)
        for name, facts in pipeline.facts().items():
            if "zero" in facts or "zero" not in self._facts.get(name, ()):
                self._facts[name] = facts
                batch.note("facts", self.name, name, facts)
        if base := pipeline.streams.base:
            batch.note("base", self.name, "", base.facts())
            base.unsaved = False
        self._unsaved, self._saved_at, self._patience = 0, steady(), random.uniform(0.7, 1.0)

    def save_soon(self) -> None:
        self._saved_at = -math.inf
