"""A worker as the daemon sees it."""

import asyncio
import logging
import socket
import subprocess
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, TypeVar

from epochwatch.monitor.results import Alert
from epochwatch.service.daemon.engine import Engine, Unreachable
from epochwatch.service.workers.channel import Channel
from epochwatch.service.workers.mirror import Mirror
from epochwatch.service.workers.ports import Switchboard
from epochwatch.service.workers.recorder import WorkerRecorder
from epochwatch.service.workers.worker import Worker
from epochwatch.sources.connection import CONNECT_TIMEOUT

P = ParamSpec("P")
T = TypeVar("T")

_IN_TRANSIT = 64  # connections; a socket takes only some hundreds at a time


class WorkerProcess:
    """It outlives its process, so the alerts of its sites are known while that is started again."""

    def __init__(self, engine: Engine, switchboard: Switchboard) -> None:
        self.mirror = Mirror(engine.recorder)
        self.watching = asyncio.Event()  # its streams have been started
        self.ready = False  # its sites have been taken up
        self._engine, self._switchboard = engine, switchboard
        self._child: subprocess.Popen[bytes] | None = None
        self._channel: Channel | None = None
        self._connections: socket.socket | None = None
        self._transit = asyncio.Semaphore(_IN_TRANSIT)

    async def launch(self) -> None:
        (calls, far_calls), (connections, far_connections) = socket.socketpair(), socket.socketpair()
        with far_calls, far_connections:
            descriptors = far_calls.fileno(), far_connections.fileno()
            arguments = self._engine.recorder.folder, logging.getLogger("epochwatch").getEffectiveLevel(), *descriptors
            # In a group of its own, Ctrl-C reaches it only through the daemon.
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", __package__, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=descriptors,
                process_group=0,
            )
        connections.setblocking(False)
        self._channel, self._connections = await Channel.over(calls), connections
        self.mirror.unheard = 0

    async def serve(self) -> int:
        """Returns the status of the process when it has ended, and all that it had sent has been stored."""
        child, channel, connections = self._child, self._channel, self._connections
        assert child and channel and connections
        try:
            await channel.serve(self.mirror, self._engine, self._engine.recorder, self._switchboard)
        finally:
            self.ready, self.mirror.report, self._channel = False, None, None
            self.watching.clear()
            connections.close()
            with suppress(subprocess.TimeoutExpired):
                await asyncio.to_thread(child.wait, 3)
            child.kill()
        await channel.finished()
        return await asyncio.to_thread(child.wait)

    def kill(self) -> None:
        if self._child:
            self._child.kill()

    async def call(self, work: Callable[Concatenate[Worker, P], Awaitable[T]], *args: P.args, **named: P.kwargs) -> T:
        if not self._channel:
            raise Unreachable
        return await self._channel.call(Worker, work, *args, **named)

    def note_gap(self) -> None:
        if self._channel:
            self._channel.tell(WorkerRecorder, WorkerRecorder.after_gap)

    async def pass_on(self, site: str, station: str, connection: socket.socket, held: bytes) -> None:
        """If that fails the connection is closed, and the station dials again."""
        with connection, suppress(OSError, Unreachable):
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self.watching.wait()
            async with self._transit:
                if self._connections and self.watching.is_set():
                    socket.send_fds(self._connections, [b"."], [connection.fileno()])
                    connection.close()
                    await self.call(Worker.connect, site, station, held)

    def firing(self, site: str) -> list[Alert]:
        return self.mirror.firing.get(site, [])

    def judged(self, site: str) -> float | None:
        return self.mirror.judged.get(site) if self.ready else None

    async def carry_out(self, work: Callable[..., Awaitable[T]], *args: Any) -> T:
        if not self.ready:
            raise Unreachable
        return await self.call(Worker.carry_out, work, args)
