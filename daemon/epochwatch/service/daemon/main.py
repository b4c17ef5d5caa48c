"""The daemon: starts the parts, keeps them ticking, reloads the settings and stops cleanly."""

import asyncio
import gc
import logging
import sqlite3
import sys
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from epochwatch.config.load import load_config, secrets_of
from epochwatch.config.root import Config
from epochwatch.config.secrets import Redactor
from epochwatch.errors import InputError
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.monitor.model import Level
from epochwatch.monitor.results import Json, as_record
from epochwatch.outputs.identity import Identity
from epochwatch.outputs.open import open_outputs
from epochwatch.service.daemon import control, systemd
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.deliveries import Deliveries
from epochwatch.service.daemon.engine import Engine, Grids
from epochwatch.service.daemon.feeds import Feeds
from epochwatch.service.daemon.page import Page
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.daemon.troubles import Troubles
from epochwatch.service.daemon.vitals import Vitals
from epochwatch.service.grid import load_grid
from epochwatch.service.leap_seconds import load_leap_seconds
from epochwatch.service.standby.main import Standby
from epochwatch.sources import poller
from epochwatch.store.lock import FolderLock
from epochwatch.store.retention import upkeep
from epochwatch.times import DAY, HOUR

log = logging.getLogger(__name__)

_TICK = 1.0
_FIRST_UPKEEP = 20.0


def load_grids(config: Config) -> Grids:
    return {site.name: load_grid(site) for site in config.site}


def tune_interpreter() -> None:
    # The store's threads wait for the interpreter after each statement; by default 5 ms a time.
    sys.setswitchinterval(0.0002)
    gc.set_threshold(20_000, 20, 20)


class Daemon:
    """`await run()` until `stop()`. `listeners` hear of every result once it has been committed."""

    def __init__(self, config: Config, path: Path | None = None, redactor: Redactor | None = None) -> None:
        self.config = config
        self.listeners: list[Callable[[Json], None]] = []
        self.ready = asyncio.Event()
        self._path = path
        self._redactor = redactor or Redactor()
        self._redactor.add(secrets_of(config))
        self._stopping = asyncio.Event()
        self._reload = asyncio.Event()

    def stop(self) -> None:
        self._stopping.set()

    def reload(self) -> None:
        self._reload.set()

    def status(self) -> Json:
        """The daemon's present figures, which are right even while the store cannot be written."""
        return self._vitals.status() | {"problem": self.engine.recorder.problem, "outputs": self._vitals.outputs()}

    async def execute(self, request: Json) -> Json:
        """Carry out a command, and return when its effect is on disk. InputError if it is refused."""
        reply = await self._standby.execute(request)
        await self.engine.recorder.commit()
        return reply

    async def _serve_commands(self) -> None:
        try:
            server = await control.listen(self.config.data_dir, self._answer)
        except OSError as error:
            message = f"Commands cannot reach the daemon, since its data folder takes no socket: {error}."
            self.engine.trouble("control", Level.WARNING, message + " The page still works.")
            await self._stopping.wait()
            return
        self.engine.trouble("control", None, "Commands reach the daemon again.")
        try:
            await self._stopping.wait()
        finally:
            server.close()

    async def _answer(self, request: Json) -> Json:
        """To the command line, which may not be able to read the settings, or to trust the store."""
        if request.get("action") == "outline":
            file = self._path and str(self._path.resolve())
            return {"file": file, "site": [site.outline() for site in self.config.site]}
        if request.get("action") == "unstored":
            alerts = [as_record(book.site, alert) for book in self.engine.books() for alert in book.firing()]
            return {"problem": self.engine.recorder.problem, "alerts": alerts}
        try:
            return await self.execute(request)
        except InputError:
            raise
        except Exception as error:
            self.engine.fault("a command")
            raise InputError(f"internal error ({type(error).__name__}); see the daemon's log") from None

    async def quiet(self) -> None:
        """Returns once a second has passed in which no solution came, and the working outputs have sent all."""
        recorder, before = self.engine.recorder, -1
        while before != (before := self._vitals.status()["solutions"]) or await self._deliveries.behind():
            await asyncio.sleep(1)
        await recorder.commit()

    async def run(self) -> None:
        load_leap_seconds()
        grids = load_grids(self.config)
        tune_interpreter()
        with FolderLock(self.config.data_dir, patience=2.0):
            recorder = Recorder(self.config.data_dir)
            recorder.listeners = self.listeners
            self.engine = Engine(recorder)
            self._standby = Standby(self.engine)
            self.page = Page(self)
            self._feeds = Feeds(self.engine, self._redactor.clean)
            self._deliveries = Deliveries(self.engine, self._redactor.clean)
            self._vitals = Vitals(self.engine, self._feeds, self._deliveries)
            self._troubles = Troubles(self.engine, self._feeds, self._deliveries, steady(), time.time())
            await self._serve(grids)

    async def _serve(self, grids: Grids) -> None:
        core = [asyncio.create_task(work) for work in (self.engine.recorder.run(), self._feeds.pool.run())]
        chores: list[asyncio.Task[Any]] = []
        try:
            await self._apply(self.config, grids)
            gc.freeze()  # what exists now stays, and need not be searched for cycles again
            work: tuple[Coroutine[Any, Any, Any], ...] = (
                self.engine.scheduler.run(),
                self._serve_commands(),
                self._tick(),
                self._look_after_files(),
                self._look_after_store(),
                self._reloads(),
                self._stopping.wait(),
            )
            chores = [asyncio.create_task(one) for one in work]
            systemd.notify("READY=1")
            self.ready.set()
            # Only a stop ends a task. Anything else is a fault, for the supervisor to restart the daemon on.
            done, _ = await asyncio.wait([*core, *chores], return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            await self._shut_down(core, chores)

    async def _shut_down(self, core: list[asyncio.Task[None]], chores: list[asyncio.Task[Any]]) -> None:
        systemd.notify("STOPPING=1")
        await _cancel(chores)
        await self._feeds.retire(None)
        await self.page.close()
        await self.engine.settle()
        self._vitals.daemon(steady(), time.time(), running=False)
        await self._deliveries.close(patience=3.0)
        await self._standby.stop()
        await _cancel(core)
        await asyncio.to_thread(self._flush_archive)
        await self.engine.close()

    async def _apply(self, config: Config, grids: Grids) -> None:
        await self._standby.configure(config)
        await self._deliveries.configure(open_outputs(config, self._standby.telling))
        await self._feeds.retire(config)
        await self.engine.configure(config, grids)
        self.config = config
        await self.page.configure(config.web, first=not self.ready.is_set())
        await self._standby.start(config, list(self._deliveries.outboxes))
        await self._feeds.start(config, Identity.of(config).name)
        self.engine.start_rebuilds()
        for runner in self.engine.runners.values() if not self.ready.is_set() else ():
            runner.pipeline.restart(steady())
        stations = sum(len(site.channels) for site in config.site)
        log.info(
            "watching %d station(s) on %d site(s); the store is in %s", stations, len(config.site), config.data_dir
        )

    async def _reloads(self) -> None:
        while True:
            await self._reload.wait()
            self._reload.clear()
            systemd.reloading()
            try:
                config, grids = await asyncio.to_thread(self._read_settings)
                await self.engine.recorder.register([(s.name, one.name) for s in config.site for one in s.channels])
            except (InputError, GeodesyError, sqlite3.Error) as error:
                message = self._redactor.clean(
                    f"The new settings were refused, and the old ones stay in force: {error}"
                )
                log.error("%s", message)
                self.engine.trouble("settings", Level.WARNING, message)
            else:
                self._redactor.add(secrets_of(config))
                await self._apply(config, grids)
                self.engine.trouble("settings", None, "The settings were loaded.")
            systemd.notify("READY=1")

    def _read_settings(self) -> tuple[Config, Grids]:
        """Everything that can fail, before anything live is touched."""
        config = load_config(self._path) if self._path else self.config
        if config.data_dir.resolve() != self.config.data_dir.resolve():
            raise InputError(f"{self._path}: data_dir: a change of it needs a restart")
        return config, load_grids(config)

    async def _tick(self) -> None:
        self.engine.trouble("settings", None, "The settings were loaded.")
        lag, skipped = 0.0, 0
        while True:
            now, wall = steady(), time.time()
            # After a stall the sockets hold unread data, and every station would look silent.
            skipped = skipped + 1 if lag > _TICK else 0
            if skipped % 5 == 0:
                for _, feed in self._feeds:
                    feed.flush_if_idle(now)
                self.engine.tick(now, wall)
            self._vitals.tick(now, wall, lag)
            self._troubles.tick(now, wall, self._vitals.disk.get("disk_free"))
            systemd.notify("WATCHDOG=1")
            await asyncio.sleep(_TICK)
            lag = max(steady() - now - _TICK, poller.lag())

    def _flush_archive(self) -> str | None:
        try:
            if self._feeds.archive:
                self._feeds.archive.flush()
        except OSError as error:
            return error.strerror
        return None

    async def _look_after_files(self) -> None:
        while True:
            started = steady()
            await asyncio.to_thread(self._vitals.measure)
            if problem := await asyncio.to_thread(self._flush_archive):
                message = f"The raw archive cannot be written: {problem}."
                self._troubles.passing("state archive", steady() + 60, Level.WARNING, message)
            await asyncio.sleep(max(3.0, 20 * (steady() - started)) if not self._feeds.archive else 3.0)

    async def _look_after_store(self) -> None:
        recorder = self.engine.recorder
        await asyncio.sleep(_FIRST_UPKEEP)
        while True:
            if archive := self._feeds.archive:
                with suppress(OSError):
                    await asyncio.to_thread(archive.prune, time.time())
            dropped, busy = 0, frozenset(r.name for r in self.engine.runners.values() if r.rebuilding.locked())
            sensors = frozenset((site.name, one.name) for site in self.config.site for one in site.sensor)
            spans = self.engine.reference_spans()
            work = upkeep(recorder.store, self.config.retention, time.time(), busy, spans, sensors)
            try:
                while (count := await recorder.write(lambda _: next(work, None))) is not None:  # noqa: B023
                    dropped += count
            except (sqlite3.Error, OSError) as error:
                log.warning("old data could not be thinned or removed: %s", error)
            if dropped:
                message = f"An outbox is full: its {dropped} oldest records, none of them alerts, will not be sent."
                self._troubles.passing("state outbox", steady() + DAY, Level.WARNING, message)
            await asyncio.sleep(HOUR)


async def _cancel(tasks: list[asyncio.Task[Any]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
