"""The sites and their store: all of the daemon but its sources and outputs. A command also uses it when none runs."""

import asyncio
import logging
import math
import sys
import time
from collections import defaultdict
from collections.abc import Coroutine, Iterable
from typing import TYPE_CHECKING, Any

from epochwatch.config.root import Config
from epochwatch.config.site import SiteSettings
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.changes import Clear
from epochwatch.monitor.model import Kind, Level
from epochwatch.monitor.results import Json
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.daemon.runner import SiteRunner, publish
from epochwatch.service.daemon.scheduler import Scheduler
from epochwatch.store import states
from epochwatch.store.retention import Spans

if TYPE_CHECKING:
    from epochwatch.monitor.site.grid import SiteGrid

log = logging.getLogger(__name__)

Grids = dict[str, "SiteGrid | None"]


class Engine:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.runners: dict[str, SiteRunner] = {}
        self.book = AlertBook("")  # the daemon's own troubles
        self.scheduler = Scheduler(self.runners, recorder, self.spawn, self.fault)
        self._tasks: set[asyncio.Task[None]] = set()
        self._loaded = False
        self._faults: set[tuple[str, type]] = set()
        recorder.on_gap = self._save_all_soon

    async def configure(self, config: Config, grids: Grids) -> None:
        """Take up these sites. One that is already running keeps its state, whatever changed in its settings."""
        await self.recorder.register([(site.name, station.name) for site in config.site for station in site.station])
        await self.recorder.commit()
        saved: defaultdict[str, list[tuple[str, Json]]] = defaultdict(list)
        for (site, name), entry in (await self.recorder.read(lambda store: store.latest("alert"))).items():
            saved[site].append((name, entry))
        if not self._loaded:
            self.book.load(saved[""])
            self._loaded = True
        wanted = {site.name for site in config.site}
        for name in (saved.keys() | self.runners.keys()) - wanted - {""}:
            book = await self._retire(name) if name in self.runners else _book(name, saved[name])
            self._close_absent(book, ())
        for settings in config.site:
            await self._take_up(settings, grids[settings.name], saved[settings.name])

    async def _retire(self, name: str) -> AlertBook:
        runner = self.runners[name]
        async with runner.rebuilding, runner.judging:
            runner.checkpoint()
            del self.runners[name]
        return runner.monitor.book

    async def _take_up(self, settings: SiteSettings, grid: "SiteGrid | None", saved: list[tuple[str, Json]]) -> None:
        old = self.runners.get(settings.name)
        if old and old.monitor.settings == settings and grid is None:
            return
        if old:
            async with old.rebuilding, old.judging:
                runner = SiteRunner(settings, grid, old.monitor.book, self.recorder, self.scheduler.wake, self.fault)
                runner.restore(states.thaw(states.seal(states.freeze(old.state()))))
                runner.solutions = old.solutions
                runner.checkpoint()
                self.runners[settings.name] = runner
            await runner.find_lost_states()
        else:
            runner = SiteRunner(
                settings, grid, _book(settings.name, saved), self.recorder, self.scheduler.wake, self.fault
            )
            await runner.recover()
            self.runners[settings.name] = runner
        self._close_absent(runner.monitor.book, [None, *(station.name for station in settings.station)])
        runner.publish(runner.monitor.orphans())
        self.scheduler.wake(runner)

    def _close_absent(self, book: AlertBook, present: Iterable[str | None]) -> None:
        kept = set(present)
        for station, latest in {a.station: a.time for a in book.firing() if a.station not in kept}.items():
            message = f"{station or book.site} is no longer in the settings, and is not being watched."
            publish(self.recorder, book, book.clear(Clear(latest, station, tuple(Kind), message)))

    def start_rebuilds(self) -> None:
        """For sites whose settings have changed what their reference would be, or whose state was lost."""
        for runner in self.runners.values():
            if runner.needs_rebuild and not runner.rebuilding.locked():
                why = "the loss of a saved state" if None in runner.basis["stations"].values() else "new settings"
                log.warning("site %s: going through its stored solutions again after %s", runner.name, why)
                since = math.inf if runner.monitor.front == -math.inf else runner.monitor.front
                self.spawn(runner.rebuild(why, since), f"site {runner.name}")

    def reference_spans(self) -> Spans:
        return {
            (site, name): intake.reference_spans()
            for site, runner in self.runners.items()
            for name, intake in runner.monitor.intakes.items()
        }

    def spawn(self, work: Coroutine[Any, Any, None], label: str) -> None:
        async def guarded() -> None:
            try:
                await work
            except Exception:
                self.fault(label)

        task = asyncio.create_task(guarded())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def trouble(self, topic: str, level: Level | None, message: str) -> None:
        """Raise, update or (with no level) end one of the daemon's own `output` alerts."""
        wall = time.time()
        publish(
            self.recorder, self.book, self.book.apply(Finding(wall, None, Kind.OUTPUT, level, message, topic), wall)
        )

    def fault(self, label: str) -> None:
        """A bug has shown itself. It must cost no other site, and it must not pass unseen."""
        if (seen := (label, type(sys.exception()))) not in self._faults:
            self._faults.add(seen)
            log.exception("internal error in %s", label)
        message = f"An internal error hit {label}, so some of its data was not judged. The log has the details."
        self.trouble(f"fault {label}", Level.WARNING, message)

    def tick(self, now: float, wall: float) -> None:
        for runner in self.runners.values():
            try:
                runner.tick(now, wall)
                if (stations := runner.stranded(now)) and not runner.rebuilding.locked():
                    log.warning("site %s: %s came back from a wrong date", runner.name, ", ".join(stations))
                    self.spawn(runner.rewind(stations), f"site {runner.name}")
            except Exception:
                self.fault(f"site {runner.name}")

    def _save_all_soon(self) -> None:
        for book in (self.book, *(runner.monitor.book for runner in self.runners.values())):
            book.touch_all()
            publish(self.recorder, book, ())
        for runner in self.runners.values():
            runner.save_soon()

    async def settle(self) -> None:
        """Before stopping, once the scheduler has been cancelled: give up long tasks, and judge what can be judged."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        deadline = time.monotonic() + 20
        for runner in self.runners.values():
            while runner.whole and time.monotonic() < deadline and await self.scheduler.work(runner):
                pass

    async def close(self) -> None:
        for number, runner in enumerate(self.runners.values(), 1):
            try:
                # After a round that was cut short, the earlier checkpoint and the journal are the truth.
                if runner.whole:
                    runner.checkpoint()
            except Exception:  # its journal is still there, so nothing is lost
                log.exception("site %s could not save its state", runner.name)
            if number % 20 == 0:
                await self.recorder.commit()
        await self.recorder.close()


def _book(site: str, saved: list[tuple[str, Json]]) -> AlertBook:
    book = AlertBook(site)
    book.load(saved)
    return book
