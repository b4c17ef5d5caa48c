"""The sites that one process watches, from their streams to their results. A small daemon has one such watch."""

import asyncio
import gc
import sys
import time
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass

from epochwatch.config.root import Config
from epochwatch.links.tasks import cancel
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.engine import Engine, Grids
from epochwatch.service.daemon.feeds import Feeds
from epochwatch.service.daemon.health import StationHealth
from epochwatch.service.daemon.latency import Latencies
from epochwatch.service.daemon.usage import Usage
from epochwatch.sources import poller
from epochwatch.sources.open import Sources
from epochwatch.times import HOUR

TICK = 1.0
_FLUSH_EVERY = 3.0
_FIRST_PRUNING = 20.0


@dataclass(frozen=True)
class Report:
    """How a watch is doing, for the daemon's status and its own alerts."""

    stations: int
    connected: int
    solutions: int
    lag: float  # seconds by which its latest tick was late
    usage: Usage
    misbehaving: dict[str, tuple[str, float]]  # sources that are connected: their problem, and for how many seconds
    late: list[str]
    latencies: list[float]
    archive_problem: str | None


def tune_interpreter() -> None:
    # The store's threads wait for the interpreter after each statement; by default 5 ms a time.
    sys.setswitchinterval(0.0002)
    gc.set_threshold(20_000, 20, 20)


class Watch:
    """New settings are taken up by `retire`, `configure` and `start`, in that order."""

    def __init__(self, engine: Engine, clean: Callable[[str], str], sources: Sources | None = None) -> None:
        self.engine = engine
        self.feeds = Feeds(engine, clean, sources)
        self._health = StationHealth(engine, self.feeds)
        self._latencies = Latencies(engine)
        self._started = asyncio.Event()
        self._chores: list[asyncio.Task[None]] = []
        self._lag = 0.0
        self._archive_problem: str | None = None

    async def run(self) -> None:
        """Until it is cancelled. It ends by itself only through a fault."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self.feeds.pool.run())
            await self._started.wait()
            work = self.engine.scheduler.run(), self._tick(), self._look_after_archive()
            self._chores = [group.create_task(one) for one in work]

    async def retire(self, config: Config) -> None:
        await self.feeds.retire(config)
        await self.engine.release({site.name for site in config.site})

    async def configure(self, config: Config, grids: Grids, elsewhere: Container[str] | None = ()) -> None:
        await self.engine.configure(config, grids, elsewhere)

    async def start(self, config: Config, identity: str) -> None:
        new = [runner for name, runner in self.engine.runners.items() if name not in self.feeds.sites]
        await self.feeds.start(config, identity)
        self.engine.start_rebuilds()
        for runner in new:
            runner.pipeline.restart(steady())
        if not self._started.is_set():
            gc.freeze()  # what exists now stays, and need not be searched for cycles again
            self._started.set()

    async def stop(self) -> None:
        """Ends the streams, and judges what they have brought."""
        await cancel(self._chores)
        await self.feeds.retire(None)
        await self.engine.settle()
        await asyncio.to_thread(self._flush_archive)

    def reports(self) -> list[Report]:
        return [self.report()]

    def report(self) -> Report:
        feeds, now = [feed for _, feed in self.feeds], steady()
        return Report(
            stations=len(feeds),
            connected=sum(feed.connected for feed in feeds),
            solutions=sum(runner.solutions for runner in self.engine.runners.values()),
            lag=self._lag,
            usage=Usage.now(),
            misbehaving={f.label: (f.problem, now - f.problem_since) for f in feeds if f.problem and f.connected},
            late=self._latencies.late,
            latencies=self._latencies.measured,
            archive_problem=self._archive_problem,
        )

    async def _tick(self) -> None:
        skipped = 0
        while True:
            now, wall = steady(), time.time()
            # After a stall the sockets hold unread data, and every station would look silent.
            skipped = skipped + 1 if self._lag > TICK else 0
            if skipped % 5 == 0:
                for _, feed in self.feeds:
                    feed.flush_if_idle(now)
                self.engine.tick(now, wall)
            self._health.tick(now, wall)
            self._latencies.tick(now, wall)
            await asyncio.sleep(TICK)
            self._lag = max(steady() - now - TICK, poller.lag())

    def _flush_archive(self) -> None:
        try:
            if self.feeds.archive:
                self.feeds.archive.flush()
            self._archive_problem = None
        except OSError as error:
            self._archive_problem = error.strerror

    async def _look_after_archive(self) -> None:
        pruning = steady() + _FIRST_PRUNING
        while True:
            await asyncio.to_thread(self._flush_archive)
            if (archive := self.feeds.archive) and steady() > pruning:
                pruning = steady() + HOUR
                with suppress(OSError):
                    await asyncio.to_thread(archive.prune, time.time())
            await asyncio.sleep(_FLUSH_EVERY)
