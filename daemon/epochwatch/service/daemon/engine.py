"""The sites and their store: all of the daemon but its sources and outputs. A command also uses it when none runs."""

import asyncio
import logging
import math
import sys
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Container, Coroutine
from functools import partial
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol, TypeVar

from epochwatch.config.root import Config
from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.links.tasks import cancel
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.model import Condition, Json, Kind, Level
from epochwatch.monitor.results import Alert
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.rebuild import outdated, rebuild, rewind
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.daemon.runner import SiteRunner, publish
from epochwatch.service.daemon.scheduler import Scheduler
from epochwatch.service.grid import load_grid
from epochwatch.store.renaming import rename
from epochwatch.store.retention import Spans
from epochwatch.times import HOUR

if TYPE_CHECKING:
    from epochwatch.monitor.site.grid import SiteGrid

log = logging.getLogger(__name__)
P = ParamSpec("P")
T = TypeVar("T")

Grids = dict[str, "SiteGrid | None"]


def load_grids(config: Config) -> Grids:
    return {site.name: load_grid(site) for site in config.site}


class Unreachable(InputError):
    def __str__(self) -> str:
        return "the process that watches this site is being started again; see with `alerts` how things stand"


class Remote(Protocol):
    """The engine of another process."""

    ready: bool

    def firing(self, site: str) -> list[Alert]: ...

    def judged(self, site: str) -> float | None: ...

    async def carry_out(self, work: Callable[..., Awaitable[T]], *args: Any) -> T: ...


class Engine:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.runners: dict[str, SiteRunner] = {}
        self.remote: dict[str, Remote] = {}  # the sites that workers watch
        self.book = AlertBook("")  # the daemon's own troubles
        self.scheduler = Scheduler(self.runners, recorder, self.spawn, self.fault)
        self._tasks: set[asyncio.Task[None]] = set()
        self._loaded = False
        self._rebuilds_due = math.inf
        self._faults: set[tuple[str, type]] = set()
        recorder.on_gap = self._save_all_soon

    async def configure(self, config: Config, grids: Grids, elsewhere: Container[str] | None = ()) -> None:
        """Take up these sites. One that is already running keeps its state, whatever changed in its settings.

        The alerts of a site that is neither among them nor `elsewhere` are ended. A worker cannot know, and says None.
        """
        wanted = {site.name for site in config.site}
        await self.release(wanted)
        joined = await self._rename(config)
        await self.recorder.register([(site.name, one.name) for site in config.site for one in site.channels])
        await self.recorder.commit()
        saved: defaultdict[str, list[tuple[str, Json]]] = defaultdict(list)
        for (site, name), entry in (await self.recorder.read(lambda store: store.latest("alert"))).items():
            saved[site].append((name, entry))
        if elsewhere is not None:
            if not self._loaded:
                self.book.load(saved[""])
                self._loaded = True
            for name in saved.keys() - wanted - {""}:
                if name not in elsewhere:
                    book = _book(name, saved[name])
                    message = f"{name} is no longer in the settings, and is not being watched."
                    publish(self.recorder, book, book.end(lambda _: True, -math.inf, message, "settings"))
        for settings in config.site:
            await self._take_up(settings, grids[settings.name], saved[settings.name], joined[settings.name])

    async def _rename(self, config: Config) -> defaultdict[str, list[str]]:
        """Gives the stored history of each earlier name to the present one. Returns those, by site."""
        joined: defaultdict[str, list[str]] = defaultdict(list)
        known = await self.recorder.read(lambda store: store.station_ids())
        for site in config.site:
            for one in site.channels:
                if one.formerly and (site.name, one.formerly) in known:
                    if site.name in self.runners:
                        self.runners[site.name].checkpoint()
                    await self.recorder.commit()
                    await self.recorder.write(partial(rename, site=site.name, old=one.formerly, new=one.name))
                    log.info("site %s: %s is now called %s", site.name, one.formerly, one.name)
                    joined[site.name].append(one.name)
        return joined

    async def release(self, kept: Container[str]) -> None:
        """Saves the other sites, and lets go of them."""
        for runner in [runner for name, runner in self.runners.items() if name not in kept]:
            async with runner.rebuilding:
                runner.checkpoint()
                del self.runners[runner.name]

    async def _take_up(
        self, settings: SiteSettings, grid: "SiteGrid | None", saved: list[tuple[str, Json]], joined: list[str]
    ) -> None:
        if runner := self.runners.get(settings.name):
            if runner.pipeline.settings == settings and grid is None:
                return
            async with runner.rebuilding:
                if not joined:  # which has done it already
                    runner.checkpoint()  # a station that is dropped keeps its facts
                    await self.recorder.commit()
                await runner.configure(settings, grid, joined)
                runner.save_soon()
        else:
            book = _book(settings.name, saved)
            runner = SiteRunner(settings, grid, book, self.recorder, self.scheduler.wake, self.fault)
            await runner.recover(joined)
            self.runners[settings.name] = runner
        runner.publish(runner.pipeline.end_orphans())
        self.scheduler.wake(runner)

    def start_rebuilds(self) -> None:
        """For sites whose settings have changed what their reference would be, or whose cache was lost."""
        self._rebuilds_due = steady() + HOUR
        for runner in self.runners.values():
            if not runner.rebuilding.locked() and (relearn := outdated(runner)) is not None:
                why = "the loss of its cache" if runner.lost else "a change of the settings"
                log.warning("site %s: going through its stored measurements again after %s", runner.name, why)
                since = max(runner.pipeline.streams.judged[0], runner.published)
                self.spawn(
                    rebuild(runner, why, since if since > -math.inf else math.inf, relearn), f"site {runner.name}"
                )

    async def in_use(self) -> tuple[frozenset[str], Spans]:
        """What upkeep has to spare: the sites that are being rebuilt, and the data of zeros and references."""
        busy = frozenset(name for name, runner in self.runners.items() if runner.rebuilding.locked())
        spans = {
            (site, name): runner.pipeline.reference_spans(name)
            for site, runner in self.runners.items()
            for name in runner.pipeline.intakes
        }
        for remote in set(self.remote.values()):
            its_busy, its_spans = await remote.carry_out(Engine.in_use)
            busy, spans = busy | its_busy, {**spans, **its_spans}
        return busy, spans

    def books(self) -> list[AlertBook]:
        """Those of this process."""
        return [self.book, *(runner.pipeline.book for runner in self.runners.values())]

    def firing(self) -> dict[str, list[Alert]]:
        """All open alerts by site, wherever that is watched. The daemon's own stand under ""."""
        return {"": self.book.firing()} | {site: self.firing_at(site) for site in (*self.runners, *self.remote)}

    def firing_at(self, site: str) -> list[Alert]:
        if remote := self.remote.get(site):
            return remote.firing(site)
        return self.runners[site].pipeline.book.firing() if site in self.runners else []

    def judged(self, site: str) -> float | None:
        """The data time up to which a site has been judged; None while it is not being watched."""
        if remote := self.remote.get(site):
            return remote.judged(site)
        return self.runners[site].pipeline.streams.judged[0] if site in self.runners else None

    async def at(
        self, site: str, work: Callable[Concatenate["Engine", P], Awaitable[T]], *args: P.args, **named: P.kwargs
    ) -> T:
        """Runs a function on the engine that has this site, which may be another process's."""
        if remote := self.remote.get(site):
            return await remote.carry_out(partial(work, **named), *args)
        return await work(self, *args, **named)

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
        condition = Condition(time.time(), None, Kind.OUTPUT, level, message, topic)
        self.book.wall = condition.time
        publish(self.recorder, self.book, self.book.state(condition, ordered=False))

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
                    self.spawn(rewind(runner, stations), f"site {runner.name}")
            except Exception:
                self.fault(f"site {runner.name}")
        if now > self._rebuilds_due:  # for channels that a fault has cost their cache
            self.start_rebuilds()

    def _save_all_soon(self) -> None:
        for book in self.books():
            book.touch_all()
            publish(self.recorder, book, ())
        for runner in self.runners.values():
            runner.save_soon()

    async def settle(self) -> None:
        """Before stopping, once the scheduler has been cancelled: judge what can be judged, and give up long tasks."""
        deadline = time.monotonic() + 20
        for runner in self.runners.values():
            while time.monotonic() < deadline and self.scheduler.work(runner):
                pass
        await cancel(self._tasks)

    async def close(self) -> None:
        for number, runner in enumerate(self.runners.values(), 1):
            try:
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
