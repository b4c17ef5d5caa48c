"""Receivers that dial in, as those behind mobile routers must. Stations share a port by naming themselves first."""

import asyncio
import contextlib
import ipaddress
import logging
import re
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import Protocol

from epochwatch.config.source import SourceSettings
from epochwatch.links.failures import explain
from epochwatch.sources.base import LinkError, Sink
from epochwatch.sources.connection import CONNECT_TIMEOUT, Connection, tls_context
from epochwatch.sources.link import LinkSource
from epochwatch.times import HOUR

log = logging.getLogger(__name__)

MAX_STRANGERS = 256  # connections that have not named themselves, beyond one for each station of the port
MAX_GREETING = 256
MAX_WAITING = 64  # connections of one station that wait for its present one to end
HANDOVER = 2.0  # seconds of silence after which a connection gives way to a newer one that has data
MAX_RIVALRY = 30.0  # seconds that a newer connection waits while the present one keeps delivering

# Some routers send their name without a line end, so the start of a frame ends it too.
_GREETING = re.compile(rb"\s*([ -#%-z]*)(\r\n|\n|\r|(?=[^ -#%-z]))")
_NO_RECEIVER = re.compile(rb"(GET|HEAD|POST|OPTIONS|CONNECT) |SSH-|\x16\x03")


def allowed(settings: SourceSettings, host: str) -> bool:
    """Whether a sender's address is among those that a source takes data from."""
    if not settings.allow:
        return True
    address = ipaddress.ip_address(host)
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in network for network in settings.allow)


def _peer(connection: Connection) -> str:
    return str((connection.transport.get_extra_info("peername") or ["0.0.0.0"])[0])


class Caller(Protocol):
    """A station that dials in."""

    settings: SourceSettings

    def offer(self, connection: Connection) -> None: ...


class Port:
    """One listening port, open for as long as a station uses it."""

    def __init__(self) -> None:
        self.stations: dict[str | None, Caller] = {}  # by their `id`
        self._strangers: dict[Connection, asyncio.Task[None]] = {}
        self._server: asyncio.Server | None = None
        self._opening = asyncio.Lock()
        self._warned_at = -HOUR

    @contextlib.asynccontextmanager
    async def serving(self, station: Caller) -> AsyncIterator[None]:
        settings = station.settings
        if self.stations and (settings.id is None or self.stations.keys() & {None, settings.id}):
            raise LinkError(f"another station listens on {settings.endpoint}; give each its own `id` or port")
        self.stations[settings.id] = station
        try:
            await self.open()
            yield
        finally:
            del self.stations[settings.id]
            self.close_if_unused()

    async def open(self) -> None:
        async with self._opening:
            if self.stations and not self._server:
                self._server = await self._listen(next(iter(self.stations.values())).settings)
                self.close_if_unused()

    def close_if_unused(self) -> None:
        if not self.stations and self._server:
            self._server.close()
            self._server = None
            for connection in self._strangers:
                connection.close()

    async def _listen(self, settings: SourceSettings) -> asyncio.Server:
        try:
            return await asyncio.get_running_loop().create_server(
                lambda: Connection(self._accepted),
                settings.host or None,
                settings.port,
                backlog=4096,
                ssl=tls_context(settings),
                ssl_handshake_timeout=CONNECT_TIMEOUT if settings.tls else None,
            )
        except OSError as error:
            raise LinkError(f"cannot listen on {settings.endpoint}: {explain(error)}") from None

    def _accepted(self, connection: Connection) -> None:
        if None in self.stations:
            self._hand_over(connection, self.stations[None])
            return
        if len(self._strangers) >= MAX_STRANGERS + len(self.stations):
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.close()
        self._strangers[connection] = asyncio.create_task(self._identify(connection))

    async def _identify(self, connection: Connection) -> None:
        received, greeting = b"", None
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(CONNECT_TIMEOUT):
                while not greeting and len(received) <= MAX_GREETING and (chunk := await connection.read()):
                    received += chunk
                    greeting = _GREETING.match(received.lstrip(), 0, MAX_GREETING)
        self._strangers.pop(connection, None)
        if greeting and (station := self.stations.get(greeting[1].decode().strip())):
            connection.held = received.lstrip()[greeting.end() :] + connection.held
            self._hand_over(connection, station)
        else:
            self.refuse(connection, "its first line is no station's `id`")

    def _hand_over(self, connection: Connection, station: Caller) -> None:
        if allowed(station.settings, _peer(connection)):
            station.offer(connection)
        else:
            self.refuse(connection, "its address is not in `allow`")

    def refuse(self, connection: Connection, why: str) -> None:
        if time.monotonic() - self._warned_at >= HOUR:
            self._warned_at = time.monotonic()
            port = (connection.transport.get_extra_info("sockname") or ["", "?"])[1]
            log.warning("port %s refused %s: %s (said once an hour)", port, _peer(connection), why)
        connection.close()


class ListenSource(LinkSource):
    def __init__(self, settings: SourceSettings, sink: Sink, port: Port) -> None:
        super().__init__(settings, sink)
        self._port = port
        self._waiting: deque[tuple[Connection, float]] = deque()
        self._arrived = asyncio.Event()
        self._review: asyncio.TimerHandle | None = None

    async def attempt(self) -> None:
        waiting = f"waiting for the station to connect to {self.settings.endpoint}"
        try:
            async with self._port.serving(self):
                self.report(False, waiting)
                while True:
                    await self._arrived.wait()
                    self._arrived.clear()
                    while self._waiting:
                        ended = await self.pump(self._next())
                        self.report(False, f"{ended}; {waiting}")
        finally:
            while self._waiting:
                self._waiting.pop()[0].close()

    def offer(self, connection: Connection) -> None:
        if len(self._waiting) >= MAX_WAITING:
            silent = next((entry for entry in self._waiting if not entry[0].held), None)
            if silent is None:
                self._port.refuse(connection, "too many connections wait for this station")
                return
            self._waiting.remove(silent)
            silent[0].close()
        self._waiting.append((connection, time.monotonic()))
        self._arrived.set()
        if self._review is None and (self.connection or len(self._waiting) > 1):
            self._review = asyncio.get_running_loop().call_later(HANDOVER / 4, self._settle_rivals)

    def _next(self) -> Connection:
        entry = next((entry for entry in self._waiting if entry[0].held), self._waiting[0])
        self._waiting.remove(entry)
        return entry[0]

    def _settle_rivals(self) -> None:
        """A newer connection replaces a dead one, but neither a port scan nor a second receiver ends a live one."""
        present, now = self.connection, time.monotonic()
        for entry in list(self._waiting) if present and not present.paused else ():
            rival, since = entry
            if _NO_RECEIVER.match(rival.held) or (rival.closed and not rival.held):
                self._waiting.remove(entry)
                rival.close()
            elif present and rival.held and now - max(since, self.last_frame) > HANDOVER:
                present.close("replaced by a newer connection")
            elif self.last_frame - since > MAX_RIVALRY:
                self._waiting.remove(entry)
                self._port.refuse(rival, "the station is already connected and sending")
        loop = asyncio.get_running_loop()
        self._review = loop.call_later(HANDOVER / 4, self._settle_rivals) if self._waiting else None
