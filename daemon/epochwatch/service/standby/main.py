"""The standby as the daemon sees it: takes up the settings, runs the parts, and shares the commands."""

import asyncio
import sqlite3
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from epochwatch.config.root import Config
from epochwatch.links.tasks import cancel
from epochwatch.monitor.model import Json
from epochwatch.service.daemon import commands
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.standby import troubles
from epochwatch.service.standby.following import Following
from epochwatch.service.standby.notes import Profile
from epochwatch.service.standby.pair import Pair
from epochwatch.service.standby.profiles import digests
from epochwatch.service.standby.telling import Telling
from epochwatch.times import HOUR

_TICK = 0.5
_GREETING = 2.0  # seconds for which the streams wait for the partner's decisions at a start


class Standby:
    """Without `[standby]` in the settings it only passes commands on."""

    def __init__(self, engine: Engine) -> None:
        self.telling = Telling()
        self._engine = engine
        self._settings: object = None
        self._following: Following | None = None
        self._tasks: list[asyncio.Task[None]] = []

    async def configure(self, config: Config) -> None:
        """Before the sites are taken up. It touches no network, so it also serves a command without a daemon."""
        settings = config.standby and (config.name, config.mqtt, config.standby)
        if settings == self._settings:
            return
        await self.stop()
        pair = None
        if config.standby and config.name and config.mqtt:
            pair = Pair(self._engine, config.name, config.mqtt, config.standby)
            await pair.ledger.load()
        self._settings, self.telling.pair, self._following = settings, pair, Following(pair) if pair else None
        self._engine.recorder.on_alert = pair.note_change if pair else lambda alert: None

    async def start(self, config: Config, routes: Sequence[str]) -> None:
        """Before the streams: a backlog must meet the offsets and silences that were decided meanwhile."""
        pair, following = self.telling.pair, self._following
        if not (pair and following):
            troubles.end_all(self._engine)
            return
        sites = {site.name: digests(site) for site in config.site}
        pair.ledger.write(Profile(author=pair.name, at=time.time(), sites=sites, routes=list(routes)))
        if self._tasks:
            return
        link, pair_troubles = pair.link, troubles.PairTroubles(pair)
        link.started = steady()

        async def tick() -> None:
            await following.on_alerts()
            pair_troubles.tick()

        async def prune() -> None:
            with suppress(sqlite3.Error, OSError):  # the store's own alert tells of that
                await pair.ledger.prune()

        self._repeat(link.run, _TICK)
        while not (link.caught_up or link.problem) and steady() - link.started < _GREETING:
            await asyncio.sleep(0.02)
        self._repeat(tick, _TICK)
        first = self._repeat(following.on_references, _TICK)
        self._repeat(prune, HOUR)
        with suppress(TimeoutError):
            async with asyncio.timeout(_GREETING):
                await first.wait()

    def _repeat(self, work: Callable[[], Awaitable[None]], pause: float) -> asyncio.Event:
        """The event is set after the first time."""
        once = asyncio.Event()

        async def loop() -> None:
            while True:
                try:
                    await work()
                except Exception:
                    self._engine.fault("the standby")
                once.set()
                await asyncio.sleep(pause)

        self._tasks.append(asyncio.create_task(loop()))
        return once

    async def stop(self) -> None:
        running, self._tasks = self._tasks, []
        await cancel(running)

    async def execute(self, request: Json) -> Json:
        return await commands.execute(self._engine, request, self._share)

    def _share(self, done: commands.Done) -> None:
        if self._following and done.site:  # the daemon's own alerts are its own
            self._following.share(done)
