"""A port that stations of several workers share. The daemon listens, and passes each connection to its worker."""

import asyncio
import contextlib
import socket
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from epochwatch.config.root import Config
from epochwatch.config.source import SourceSettings
from epochwatch.service.workers.channel import Channel
from epochwatch.sources.connection import Connection
from epochwatch.sources.listener import Caller, Port

PassOn = Callable[[str, str, socket.socket, bytes], None]  # site, station, its connection, and what was read of it


def _is_shared(source: SourceSettings) -> bool:
    return source.scheme == "tcp-listen" and source.id is not None and not source.tls


@dataclass
class _Extension:
    """Stands for a station of a worker."""

    site: str
    station: str
    settings: SourceSettings
    pass_on: PassOn

    def offer(self, connection: Connection) -> None:
        with contextlib.suppress(OSError):  # it has broken already, or no descriptor is left: the station dials again
            self.pass_on(self.site, self.station, connection.transport.get_extra_info("socket").dup(), connection.held)
        connection.close()


class Switchboard:
    """The daemon's side."""

    def __init__(self, pass_on: PassOn) -> None:
        self._pass_on = pass_on
        self._ports: defaultdict[str, Port] = defaultdict(Port)

    def configure(self, config: Config | None) -> None:
        """All stations are known before a port opens, so none is turned away because its worker starts later."""
        wanted: defaultdict[str, dict[str | None, Caller]] = defaultdict(dict)
        for site in config.site if config else ():
            for one in site.channels:
                if (source := one.source) and _is_shared(source):
                    wanted[source.endpoint][source.id] = _Extension(site.name, one.name, source, self._pass_on)
        for endpoint in self._ports.keys() | wanted.keys():
            self._ports[endpoint].stations = wanted[endpoint]
            self._ports[endpoint].close_if_unused()

    async def open(self, endpoint: str) -> None:
        await self._ports[endpoint].open()


class WorkerPort(Port):
    """The worker's side. A port of a single station, or with TLS, is its own."""

    def __init__(self, daemon: Channel) -> None:
        super().__init__()
        self._daemon = daemon

    @contextlib.asynccontextmanager
    async def serving(self, station: Caller) -> AsyncIterator[None]:
        if _is_shared(station.settings):
            await self._daemon.call(Switchboard, Switchboard.open, station.settings.endpoint)
            yield
        else:
            async with super().serving(station):
                yield


async def take_over(descriptor: int, held: bytes) -> Connection:
    connection = Connection()
    connection.held = held
    await asyncio.get_running_loop().connect_accepted_socket(lambda: connection, socket.socket(fileno=descriptor))
    return connection
