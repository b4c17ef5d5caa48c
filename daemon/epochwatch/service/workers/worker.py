"""A worker process. It writes nothing to the store itself, so it can end at any moment, as it does with its daemon."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

from epochwatch.config.load import secrets_of
from epochwatch.config.root import Config
from epochwatch.config.secrets import Redactor
from epochwatch.monitor.model import Level
from epochwatch.service.daemon.engine import Engine, load_grids
from epochwatch.service.daemon.watch import TICK, Watch
from epochwatch.service.workers.channel import Channel
from epochwatch.service.workers.mirror import Mirror, Update
from epochwatch.service.workers.ports import WorkerPort, take_over
from epochwatch.service.workers.recorder import WorkerRecorder
from epochwatch.sources.listener import ListenSource
from epochwatch.sources.open import Sources
from epochwatch.store.batch import Batch

T = TypeVar("T")


class _Engine(Engine):
    def __init__(self, recorder: WorkerRecorder, daemon: Channel) -> None:
        super().__init__(recorder)
        self._daemon = daemon

    def trouble(self, topic: str, level: Level | None, message: str) -> None:
        self._daemon.tell(Engine, Engine.trouble, topic, level, message)


class Worker:
    """What the daemon can ask of it. Each answer comes after its effect has been stored."""

    def __init__(self, folder: Path, daemon: Channel, connections: socket.socket, redactor: Redactor) -> None:
        self._daemon, self._connections, self._redactor = daemon, connections, redactor
        self._recorder = WorkerRecorder(folder, daemon, self._update)
        self._engine = _Engine(self._recorder, daemon)
        self._watch = Watch(self._engine, redactor.clean, Sources(port=lambda: WorkerPort(daemon)))
        self._config: Config
        self._mirrored: set[str] = set()

    async def run(self) -> None:
        """Returns when the daemon has gone."""
        work = self._daemon.serve(self, self._recorder), self._recorder.run(), self._watch.run(), self._report()
        done, _ = await asyncio.wait([asyncio.create_task(one) for one in work], return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()

    async def _report(self) -> None:
        while True:
            self._daemon.tell(Mirror, Mirror.note, self._watch.report())
            await asyncio.sleep(TICK)

    def _update(self, batch: Batch) -> Update:
        pipelines = {name: runner.pipeline for name, runner in self._engine.runners.items()}
        changed = {site for kind, site, _ in batch.latest if kind == "alert"} | pipelines.keys() - self._mirrored
        self._mirrored = set(pipelines)
        return Update(
            {site: pipeline.streams.judged[0] for site, pipeline in pipelines.items()},
            {site: pipelines[site].book.firing() for site in changed & pipelines.keys()},
        )

    async def retire(self, config: Config) -> None:
        """`config` holds only this worker's sites."""
        self._config = config
        self._redactor.add(secrets_of(config))
        await self._watch.retire(config)
        await self._recorder.commit()

    async def configure(self) -> None:
        await self._watch.configure(self._config, await asyncio.to_thread(load_grids, self._config), None)
        await self._recorder.commit()

    async def start(self, identity: str) -> None:
        await self._watch.start(self._config, identity)

    async def stop(self) -> None:
        await self._watch.stop()
        await self._engine.close()

    async def carry_out(self, work: Callable[..., Awaitable[T]], args: tuple[Any, ...]) -> T:
        try:
            return await work(self._engine, *args)
        finally:
            await self._recorder.commit()

    async def connect(self, site: str, station: str, held: bytes) -> None:
        """A station has dialled in. Its descriptor was sent just before."""
        _, descriptors, _, _ = socket.recv_fds(self._connections, 1, 1)
        for descriptor in descriptors:  # none, if this process may open no more
            connection = await take_over(descriptor, held)
            feeds = self._watch.feeds.sites.get(site)
            if feeds and (feed := feeds.feeds.get(station)) and isinstance(feed.source, ListenSource):
                feed.source.offer(connection)
            else:
                connection.close()
