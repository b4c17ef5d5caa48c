"""Makes the source that a station's settings describe."""

import contextlib
import resource
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from epochwatch.config.source import SourceSettings
from epochwatch.formats.records import Vector
from epochwatch.sources.base import Sink, Source
from epochwatch.sources.file import FileSource
from epochwatch.sources.listener import ListenSource, Port
from epochwatch.sources.ntrip import NtripSource
from epochwatch.sources.serial import SerialSource
from epochwatch.sources.tcp import GpsdSource, TcpSource
from epochwatch.sources.udp import UdpSource

if TYPE_CHECKING:
    from epochwatch.sources.mqtt import Session

_SIMPLE: dict[str, type[TcpSource | GpsdSource | SerialSource | UdpSource]] = {
    "tcp": TcpSource,
    "gpsd": GpsdSource,
    "serial": SerialSource,
    "udp": UdpSource,
}


def session_key(settings: SourceSettings, identity: str = "") -> tuple[object, ...]:
    """The same for all stations that share one connection to a broker."""
    tls = (settings.tls, settings.ca_file, settings.cert_file, settings.key_file)
    return settings.endpoint, settings.login, tls, settings.client_id or identity


class Sources:
    """Holds what sources share: listening ports, broker sessions and the threads that read files."""

    def __init__(self, *, durable: bool = True, port: Callable[[], Port] = Port) -> None:
        """A trial of the settings is not `durable`: it neither leaves an MQTT session nor takes the daemon's."""
        self._durable = durable
        self._ports: defaultdict[str, Port] = defaultdict(port)
        self._sessions: dict[tuple[object, ...], Session] = {}
        # Not the loop's own threads, which a dead name server can keep busy.
        self._threads = ThreadPoolExecutor(4, "files")
        _allow_many_files()

    def open(
        self,
        settings: SourceSettings,
        sink: Sink,
        *,
        identity: str,
        position: Vector | None = None,
        bookmark: dict[str, Any] | None = None,
    ) -> Source:
        """Nothing is opened before `run`. Stations of one `identity` share their connection to a broker."""
        if settings.scheme == "ntrip":
            return NtripSource(settings, sink, position)
        if settings.scheme == "file":
            return FileSource(settings, sink, bookmark, self._threads)
        if settings.scheme == "tcp-listen":
            return ListenSource(settings, sink, self._ports[settings.endpoint])
        if settings.scheme == "mqtt":
            return self._subscription(settings, sink, identity, bookmark)
        return _SIMPLE[settings.scheme](settings, sink)

    def _subscription(
        self, settings: SourceSettings, sink: Sink, identity: str, bookmark: dict[str, Any] | None
    ) -> Source:
        from epochwatch.sources.mqtt import MqttSource, Session

        key = session_key(settings, identity)
        if key not in self._sessions:
            self._sessions[key] = Session(settings, identity if self._durable else None)
        return MqttSource(settings, sink, self._sessions[key], bookmark)


def _allow_many_files() -> None:
    """Each link is an open file, and the usual soft limit is 1024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65536 if hard == resource.RLIM_INFINITY else min(hard, 65536)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
