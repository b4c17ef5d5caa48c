"""The daemon: starts the parts, keeps them ticking, reloads the settings and stops cleanly."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from epochwatch.config.load import load_config, secrets_of
from epochwatch.config.root import Config
from epochwatch.config.secrets import Redactor
from epochwatch.errors import InputError
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.links.tasks import cancel
from epochwatch.monitor.model import Level
from epochwatch.monitor.results import Json, as_record
from epochwatch.outputs.identity import Identity
from epochwatch.outputs.open import open_outputs
from epochwatch.service.daemon import control, systemd
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.deliveries import Deliveries
from epochwatch.service.daemon.engine import Engine, Grids, Unreachable, load_grids
from epochwatch.service.daemon.page import Page
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.daemon.troubles import Troubles
from epochwatch.service.daemon.vitals import Vitals
from epochwatch.service.daemon.watch import TICK, Watch, tune_interpreter
from epochwatch.service.leap_seconds import load_leap_seconds
from epochwatch.service.standby.main import Standby
from epochwatch.service.workers.pool import Workers
from epochwatch.service.workers.spreading import process_count
from epochwatch.store.lock import FolderLock
from epochwatch.store.retention import upkeep
from epochwatch.times import DAY, HOUR

log = logging.getLogger(__name__)

_FIRST_UPKEEP = 20.0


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
        self._changing = asyncio.Lock()  # while settings are being taken up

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
            alerts = [as_record(site, alert) for site, firing in self.engine.firing().items() for alert in firing]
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
            count = process_count(self.config)
            self._sites = (
                Workers(self.engine, count, self._changing) if count > 1 else Watch(self.engine, self._redactor.clean)
            )
            self._deliveries = Deliveries(self.engine, self._redactor.clean)
            self._vitals = Vitals(self.engine, self._sites.reports, self._deliveries)
            self._troubles = Troubles(self.engine, self._deliveries, steady(), time.time())
            await self._serve(grids)

    async def _serve(self, grids: Grids) -> None:
        core = [asyncio.create_task(work) for work in (self.engine.recorder.run(), self._sites.run())]
        chores: list[asyncio.Task[Any]] = []
        try:
            await self._apply(self.config, grids)
            work: tuple[Coroutine[Any, Any, Any], ...] = (
                self._serve_commands(),
                self._tick(),
                self._measure_store(),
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
        await cancel(chores)
        await self.page.close()
        await self._sites.stop()
        self._vitals.daemon(steady(), time.time(), running=False)
        await self._deliveries.close(patience=3.0)
        await self._standby.stop()
        await cancel(core)
        await self.engine.close()

    async def _apply(self, config: Config, grids: Grids) -> None:
        await self._standby.configure(config)
        await self._deliveries.configure(open_outputs(config, self._standby.telling))
        async with self._changing:
            await self._sites.retire(config)
            await self._sites.configure(config, grids)
            self.config = config
            await self.page.configure(config.web, first=not self.ready.is_set())
            await self._standby.start(config, list(self._deliveries.outboxes))
            await self._sites.start(config, Identity.of(config).name)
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
        if config.processes != self.config.processes:
            raise InputError(f"{self._path}: processes: a change of it needs a restart")
        return config, load_grids(config)

    async def _tick(self) -> None:
        self.engine.trouble("settings", None, "The settings were loaded.")
        lag = 0.0
        while True:
            now, wall, reports = steady(), time.time(), self._sites.reports()
            self._vitals.tick(now, wall, max([lag, *(report.lag for report in reports)]))
            for topic, (level, message) in (
                self._sites.troubles(now).items() if isinstance(self._sites, Workers) else ()
            ):
                self._troubles.passing(topic, now + TICK, level, message)
            self._troubles.tick(now, wall, self._vitals.disk.get("disk_free"), reports)
            systemd.notify("WATCHDOG=1")
            await asyncio.sleep(TICK)
            lag = steady() - now - TICK

    async def _measure_store(self) -> None:
        while True:
            started = steady()
            await asyncio.to_thread(self._vitals.measure)
            await asyncio.sleep(max(3.0, 20 * (steady() - started)))

    async def _look_after_store(self) -> None:
        recorder = self.engine.recorder
        await asyncio.sleep(_FIRST_UPKEEP)
        while True:
            dropped = 0
            try:
                async with self._changing:  # a site that is between two workers would be spared by neither
                    busy, spans = await self.engine.in_use()
                sensors = frozenset((site.name, one.name) for site in self.config.site for one in site.sensor)
                work = upkeep(recorder.store, self.config.retention, time.time(), busy, spans, sensors)
                while (count := await recorder.write(lambda _: next(work, None))) is not None:  # noqa: B023
                    dropped += count
            except (sqlite3.Error, OSError, Unreachable) as error:
                log.warning("old data could not be thinned or removed: %s", error)
            if dropped:
                message = f"An outbox is full: its {dropped} oldest records, none of them alerts, will not be sent."
                self._troubles.passing("state outbox", steady() + DAY, Level.WARNING, message)
            await asyncio.sleep(HOUR)
