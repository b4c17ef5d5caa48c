"""Keeps one site's monitor alive across restarts.

Solutions go to the journal as they arrive. Now and then the monitor's state replaces that journal. A restart loads
the state and feeds it the journal again, which gives what an undisturbed run would hold.
"""

import asyncio
import itertools
import logging
import math
import random
import time
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import Record, Solution
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.changes import Change
from epochwatch.monitor.results import Result, as_record
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.tuning import STEP
from epochwatch.monitor.model import State
from epochwatch.service.daemon import rebuild
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.late import LateWindows
from epochwatch.service.daemon.rebuild import Span
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.store import packing, states
from epochwatch.store.batch import dumps
from epochwatch.store.reader import Reader
from epochwatch.times import DAY, HOUR, MINUTE

if TYPE_CHECKING:
    from epochwatch.monitor.site.grid import SiteGrid

log = logging.getLogger(__name__)

SLICE = 0.01  # seconds of work between two turns of the event loop
_LARGE_ROUND = 100  # stations; such a round is judged in a thread
_STRANDED = 60.0
_JOURNAL_ROWS = 600  # for each station, between checkpoints


def publish(recorder: Recorder, book: AlertBook, results: Iterable[Result]) -> None:
    """Queue results for the store, with whatever changed in their site's book of alerts."""
    for result in results:
        recorder.publish(as_record(book.site, result))
    for name, entry in book.unsaved():
        recorder.batch.note("alert", book.site, name, entry)
        if "alert" in entry and "levels" in entry:
            recorder.batch.refresh(entry["alert"], dumps(entry["alert"]))


class SiteRunner:
    def __init__(
        self,
        settings: SiteSettings,
        grid: "SiteGrid | None",
        book: AlertBook,
        recorder: Recorder,
        wake: Callable[["SiteRunner"], None],
        fault: Callable[[str], None],
    ) -> None:
        self.name = settings.name
        self.monitor = Pipeline(settings, grid, book, steady())
        self.basis = rebuild.basis(settings)  # of what has been learnt; None for a station whose state is lost
        self.solutions = 0
        self.late = LateWindows()
        self.judging = asyncio.Lock()  # held while the panel is in use
        self.rebuilding = asyncio.Lock()
        self._grid = grid
        self._recorder = recorder
        self._wake, self._fault = wake, fault
        self._stranded: dict[str, float] = {}  # stations whose true times count as late, and since when
        self._tee: list[tuple[str, Sequence[Solution]]] | None = None
        self._unsaved = 0
        self.whole = True  # no round was taken from the queue and left unfinished
        # Sites start together; they must not all save together.
        self._saved_at, self._patience = steady(), random.uniform(0.3, 1.0)

    @property
    def needs_rebuild(self) -> bool:
        return not rebuild.same_basis(self.basis, rebuild.basis(self.monitor.settings))

    @property
    def can_wait(self) -> bool:
        """It has a round to judge, but no backlog; and that is an epoch, or none of its stations is near a limit."""
        monitor = self.monitor
        if not monitor.has_round or monitor.front - monitor.judged_until >= 2 * STEP:
            return False
        return monitor.epoch_is_next or monitor.panel.rest is not None or not monitor.panel.restless

    @property
    def is_slow(self) -> bool:
        return len(self.monitor.intakes) > _LARGE_ROUND or self.late.due(steady())

    def publish(self, results: Iterable[Result]) -> None:
        publish(self._recorder, self.monitor.book, results)

    async def recover(self) -> None:
        try:
            if state := await self._recorder.read(lambda store: store.checkpoint(self.name)):
                self.restore(state)
        except (zlib.error, KeyError, TypeError, ValueError):
            log.exception("site %s: its saved state cannot be read; it is made again from the solutions", self.name)
            self.monitor = Pipeline(self.monitor.settings, self._grid, self.monitor.book, steady())
        await self.find_lost_states()
        monitor = self.monitor
        names = {self._recorder.ids[self.name, name]: name for name in monitor.intakes}
        rows = await self._recorder.read(lambda store: store.journal(self.name))
        self._unsaved, monitor.recovering = len(rows), True
        pairs = zip(rows["station"].tolist(), packing.solutions_of(rows), strict=True)
        for number, group in itertools.groupby(pairs, lambda pair: pair[0]):
            try:
                if number in names:
                    self._take(names[number], [solution for _, solution in group], steady())
            except Exception:  # what was contained when it arrived must not keep the daemon from starting
                self._fault(f"station {self.name}/{names[number]}")
        monitor.recovered()

    async def find_lost_states(self) -> None:
        """Mark the stations with stored solutions but no state: it was damaged, or they were not in the settings."""
        blank = [name for name, intake in self.monitor.intakes.items() if intake.timeline.blank]
        ids = {name: self._recorder.ids[self.name, name] for name in blank}
        lost = await self._recorder.read(lambda store: [name for name in blank if store.has_chunks(ids[name])])
        self.basis["stations"] |= dict.fromkeys(lost)

    def state(self, panel: State | None = None) -> State:
        self.publish(self.monitor.finish_round())
        return {"monitor": self.monitor.state(panel), "basis": self.basis, "late": self.late.state()}

    def restore(self, state: State) -> None:
        self.monitor.restore(state["monitor"])
        self.late.restore(state["late"])
        old, new = state["basis"], rebuild.basis(self.monitor.settings)
        self.basis = old | {"stations": new["stations"] | old["stations"]}

    def add(self, station: str, solutions: list[Solution], now: float) -> None:
        intake = self.monitor.intakes[station]
        if intake.horizon < math.inf and any(solution.time > intake.horizon for solution in solutions):
            plausible = [solution for solution in solutions if solution.time <= intake.horizon]
            intake.rejected["future_time"] += len(solutions) - len(plausible)
            solutions = plausible
        self._recorder.journal(self.name, packing.journal_rows(self._recorder.ids[self.name, station], solutions))
        self._unsaved += len(solutions)
        self.solutions += len(solutions)
        if self._tee is not None:
            self._tee.append((station, solutions))
        self._take(station, solutions, now)

    def _take(self, station: str, solutions: list[Solution], now: float) -> None:
        intake = self.monitor.intakes[station]
        passed = intake.passed()
        if results := self.monitor.add(station, solutions, now):
            self.publish(results)
        if intake.timeline.late:
            wall = time.time()
            if intake.timeline.last > wall + HOUR and abs(intake.timeline.late[-1].time - wall) < MINUTE:
                self._stranded.setdefault(station, now)
            self.late.add(intake, self.monitor.settings.epoch, now)
        # Even with nothing of its own queued, it may be the station that the others were waiting for.
        if intake.reducer.queue or intake.passed() - passed > intake.timeline.leap:
            self._wake(self)

    def add_base(self, records: Sequence[Record], now: float) -> None:
        if results := self.monitor.add_base(records, now):
            self.publish(results)
            self._wake(self)

    def tick(self, now: float, wall: float) -> None:
        self.publish(self.monitor.tick(now, wall))
        self._wake(self)

    def stranded(self, now: float) -> list[str]:
        """Stations that went on with a wrong date for so long that it was believed, and have now come back from it."""
        intakes = self.monitor.intakes
        self._stranded = {name: at for name, at in self._stranded.items() if intakes[name].presence.arrived <= at}
        return [name for name, since in self._stranded.items() if now - since > _STRANDED]

    async def rewind(self, stations: list[str]) -> None:
        self._stranded.clear()
        wall = time.time()
        spans = {name: (self.monitor.intakes[name].timeline.first, wall + HOUR) for name in stations}
        await self.rebuild("the return from a wrong date", wall - DAY, spans=spans)
        await self._recorder.commit()
        await self._recorder.write(lambda store: store.forget_future(self.name, stations, wall + HOUR))

    async def work(self, now: float) -> bool:
        """Do one piece of what has been put off, and tell whether there was any."""
        async with self.judging:
            monitor = self.monitor
            if turn := monitor.next_round():
                large = len(turn.items) > _LARGE_ROUND
                self.whole = False
                outcomes = await asyncio.to_thread(monitor.panel.judge, turn) if large else monitor.panel.judge(turn)
                self.whole = True
                self.publish(monitor.settle(outcomes, judged=True))
            elif self.late.due(now):
                self.publish(await self.late.revise(monitor, self._recorder))
            if self._checkpoint_due(now):
                freezer, panel = states.Freezer(), None
                if len(monitor.intakes) > _LARGE_ROUND:  # most of the state, and the lock keeps it as it is
                    panel = await asyncio.to_thread(lambda: freezer.part(monitor.panel.state()))
                self._save(freezer.whole(self.state(panel)))
            return turn is not None

    def _checkpoint_due(self, now: float) -> bool:
        if self._recorder.problem or self.monitor.panel.rest:
            return False
        if self.monitor.base and self.monitor.base.unsaved:
            return True
        age = now - self._saved_at
        full = self._unsaved > self._patience * _JOURNAL_ROWS * len(self.monitor.intakes) and age > 1
        return full or age > self._patience * HOUR

    def checkpoint(self) -> None:
        """The caller holds `judging`, or knows that nothing else runs."""
        self._save(states.freeze(self.state()))

    def _save(self, frozen: bytes) -> None:
        self._recorder.batch.checkpoint(self.name, frozen)
        # Nothing else could bring these back, so they are also kept apart from the state.
        for name, intake in self.monitor.intakes.items():
            if intake.changes and self.basis["stations"][name] is not None:
                self._recorder.batch.note("changes", self.name, name, {"all": [c.state() for c in intake.changes]})
        self._unsaved, self._saved_at, self._patience = 0, steady(), random.uniform(0.7, 1.0)
        if self.monitor.base:
            self.monitor.base.unsaved = False

    def save_soon(self) -> None:
        self._saved_at = -math.inf

    async def rebuild(
        self,
        why: str,
        since: float,
        changes: Mapping[str, Change] | None = None,
        spans: Mapping[str, Span] | None = None,
    ) -> None:
        """Make the site's state anew from the store while the present one goes on watching, then swap them.

        What was published up to `since` stands. Of each station, the span that was believed when it came is read,
        unless `spans` says otherwise: the store also holds its wild times.
        """
        async with self.rebuilding:
            noted = await self._recorder.read(lambda store: store.latest("changes", self.name))
            fresh = Pipeline(self.monitor.settings, self._grid, None, steady())
            known = {name: list(intake.changes) for name, intake in self.monitor.intakes.items()}
            believed = {}
            for name, intake in self.monitor.intakes.items():
                saved = map(Change.from_state, noted.get((self.name, name), {}).get("all", ()))
                for change in dict.fromkeys([*saved, *known[name], *filter(None, [(changes or {}).get(name)])]):
                    fresh.change(name, change)
                believed[name] = intake.timeline.first, intake.timeline.last
                if self.basis["stations"][name] is None:
                    believed[name] = -math.inf, max(intake.timeline.last, time.time() + HOUR)
            self._tee = []
            try:
                await self._relive(fresh, since, believed | dict(spans or {}))
                async with self.judging:
                    for name, intake in self.monitor.intakes.items():
                        for change in intake.changes:
                            if change not in known[name]:  # the base changed meanwhile
                                fresh.change(name, change.not_before(fresh.intakes[name].timeline.last))
                    for name, solutions in self._tee:
                        fresh.add(name, solutions, steady())
                    results = rebuild.worth_publishing(fresh.advance(), since)
                    results += rebuild.hand_over(self.monitor, fresh, why, steady())
                    self.monitor, self.basis = fresh, rebuild.basis(fresh.settings)
                    self.publish(results)
                    self.checkpoint()
            finally:
                self._tee = None

    async def _relive(self, fresh: Pipeline, since: float, spans: Mapping[str, Span]) -> None:
        await self._recorder.commit()
        with Reader(self._recorder.folder) as store:
            rest = time.monotonic() + SLICE
            for results in rebuild.relive(fresh, store, spans, since, steady()):
                self.publish(results)
                if time.monotonic() > rest:
                    await (self._recorder.commit() if self._recorder.busy else asyncio.sleep(0))
                    rest = time.monotonic() + SLICE
