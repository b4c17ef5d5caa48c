"""Takes the workers through the daemon's start, reloads and stop, and starts one again that has ended or hangs."""

import asyncio
import logging
import signal
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress

from epochwatch.config.root import Config
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.engine import Engine, Grids, Unreachable
from epochwatch.service.daemon.troubles import Trouble
from epochwatch.service.daemon.watch import TICK, Report
from epochwatch.service.workers.failure import Failure
from epochwatch.service.workers.ports import Switchboard
from epochwatch.service.workers.process import WorkerProcess
from epochwatch.service.workers.spreading import spread
from epochwatch.service.workers.worker import Worker

log = logging.getLogger(__name__)

HUNG = 60  # ticks without a report; ticks, since a pause of the whole machine is not a worker's fault
_RETRY = 5.0
_STOPPING = 45.0


class Workers:
    """It is driven as a `Watch` is, with `changing` held from `retire` to `start`."""

    def __init__(self, engine: Engine, count: int, changing: asyncio.Lock) -> None:
        self._engine, self._changing = engine, changing
        self._switchboard = Switchboard(self._pass_on)
        self._workers = [WorkerProcess(engine, self._switchboard) for _ in range(count)]
        self._places: dict[str, int] = {}
        self._shares: dict[WorkerProcess, Config] = {}
        self._active = set(self._workers)  # the others have ended, and are taken through the steps by themselves
        self._identity = ""
        self._launched = {worker: asyncio.Event() for worker in self._workers}
        self._failures: dict[WorkerProcess, Failure] = {}
        self._stopping = False
        self._passing: set[asyncio.Task[None]] = set()
        own_gap = engine.recorder.on_gap

        def on_gap() -> None:
            own_gap()
            for worker in self._workers:
                worker.note_gap()

        engine.recorder.on_gap = on_gap

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for worker in self._workers:
                group.create_task(self._keep(worker, group))
            while True:
                await asyncio.sleep(TICK)
                for worker in self._workers:
                    worker.mirror.unheard += 1
                    if worker.mirror.unheard > HUNG:
                        worker.kill()

    async def _keep(self, worker: WorkerProcess, group: asyncio.TaskGroup) -> None:
        while not self._stopping:
            began = steady()
            try:
                await worker.launch()
            except OSError as error:
                cause = f"cannot be started ({error.strerror})"
            else:
                revival = group.create_task(self._revive(worker)) if self._launched[worker].is_set() else None
                self._launched[worker].set()
                status = await worker.serve()
                cause = "hung" if worker.mirror.unheard > HUNG else _ending(status)
                if revival:
                    revival.cancel()
            self._active.discard(worker)
            self._launched[worker].set()
            if not self._stopping:
                log.error("the process that watches %s %s; it is started again", self._sites_of(worker), cause)
                self._failures[worker] = Failure.after(self._failures.get(worker), steady(), cause)
                await asyncio.sleep(began + _RETRY - steady())

    async def _revive(self, worker: WorkerProcess) -> None:
        """As after a crash of the whole daemon, it goes on from the store."""
        async with self._changing:
            self._active.add(worker)
            for step in (self._retire, self._configure, self._start):
                await self._attempt(step, worker)

    async def _attempt(self, step: Callable[[WorkerProcess], Awaitable[None]], worker: WorkerProcess) -> None:
        try:
            if worker in self._active and worker in self._shares and not self._stopping:
                await step(worker)
        except Unreachable:
            pass  # it takes up the latest settings when it is back
        except Exception as error:
            log.error("the process that watches %s failed to take up its sites: %s", self._sites_of(worker), error)
            self._active.discard(worker)
            worker.kill()

    async def _all(self, step: Callable[[WorkerProcess], Awaitable[None]]) -> None:
        await asyncio.gather(*(self._attempt(step, worker) for worker in self._workers))

    async def _retire(self, worker: WorkerProcess) -> None:
        await worker.call(Worker.retire, self._shares[worker])

    async def _configure(self, worker: WorkerProcess) -> None:
        await worker.call(Worker.configure)
        worker.ready = True

    async def _start(self, worker: WorkerProcess) -> None:
        await worker.call(Worker.start, self._identity)
        worker.watching.set()

    async def retire(self, config: Config) -> None:
        """A site that changes its worker is stored by the one before the other reads it."""
        for launched in self._launched.values():
            await launched.wait()
        self._places = spread(config, len(self._workers), self._places)
        for number, worker in enumerate(self._workers):
            sites = tuple(site for site in config.site if self._places[site.name] == number)
            self._shares[worker] = Config.model_construct(
                data_dir=config.data_dir, retention=config.retention, site=sites
            )
            worker.watching.clear()  # stations that dial in meanwhile are held
        self._engine.remote = {site: self._workers[number] for site, number in self._places.items()}
        self._switchboard.configure(config)
        await self._all(self._retire)

    async def configure(self, config: Config, grids: Grids) -> None:
        await self._engine.configure(config.model_copy(update={"site": ()}), {}, self._places)
        await self._all(self._configure)
        await self._engine.recorder.register(())  # a salvage needs the ids that the workers have asked for

    async def start(self, config: Config, identity: str) -> None:
        self._identity = identity
        await self._all(self._start)
        log.info("the sites are spread over %d processes", len(self._workers))

    async def stop(self) -> None:
        self._stopping = True
        self._switchboard.configure(None)
        with suppress(TimeoutError):
            async with asyncio.timeout(_STOPPING):
                await asyncio.gather(*(worker.call(Worker.stop) for worker in self._workers), return_exceptions=True)

    def _pass_on(self, site: str, station: str, connection: socket.socket, held: bytes) -> None:
        task = asyncio.create_task(self._workers[self._places[site]].pass_on(site, station, connection, held))
        self._passing.add(task)
        task.add_done_callback(self._passing.discard)

    def reports(self) -> list[Report]:
        return [worker.mirror.report for worker in self._workers if worker.mirror.report]

    def troubles(self, now: float) -> dict[str, Trouble]:
        found = {}
        for number, worker in enumerate(self._workers, 1):
            failure = self._failures.get(worker)
            if failure and (trouble := failure.trouble(self._sites_of(worker), now, back=worker.ready)):
                found[f"state worker {number}"] = trouble
        return found

    def _sites_of(self, worker: WorkerProcess) -> str:
        names = [site.name for site in self._shares[worker].site] if worker in self._shares else []
        return (", ".join(names[:5]) or "no site") + (f" and {len(names) - 5} more sites" if len(names) > 5 else "")


def _ending(status: int) -> str:
    return f"ended with status {status}" if status >= 0 else f"was ended by a signal ({signal.strsignal(-status)})"
