"""Starts and stops the built-in page, and gives it what it needs of the daemon."""

import logging
import os
import socket
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from epochwatch import __version__
from epochwatch.config.root import Config
from epochwatch.config.web import WebSettings
from epochwatch.errors import InputError
from epochwatch.monitor.model import Level
from epochwatch.monitor.results import Alert, Json
from epochwatch.outputs.web.server import Server
from epochwatch.times import iso

if TYPE_CHECKING:
    from epochwatch.service.daemon.main import Daemon

log = logging.getLogger(__name__)

_TOPIC = "page"
_EVERYWHERE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def _socket(settings: WebSettings) -> tuple[tuple[str, int], bool]:
    return settings.address, settings.cert_file is not None


class Page:
    def __init__(self, daemon: "Daemon") -> None:
        self.url: str | None = None
        self._daemon = daemon
        self._server: Server | None = None
        self._started = iso(time.time())
        self._published = Counter[tuple[str | None, bool]]()  # by site, and whether it is an alert
        daemon.listeners.append(lambda record: self._published.update([(record["site"], record["type"] == "alert")]))

    @property
    def config(self) -> Config:
        return self._daemon.config

    def status(self, sites: Sequence[str] | None) -> Json:
        counts = Counter[bool]()
        for (site, is_alert), count in self._published.items():
            counts[is_alert] += count if sites is None or site in sites else 0
        about = {"time": iso(time.time()), "started": self._started, "version": __version__}
        return self._daemon.status() | about | {"alert_changes": counts[True], "results": counts[False]}

    def firing(self) -> list[Alert]:
        return [alert for alerts in self._daemon.engine.firing().values() for alert in alerts]

    async def execute(self, request: Json) -> Json:
        return await self._daemon.execute(request)

    async def configure(self, settings: WebSettings, *, first: bool) -> None:
        """An address that cannot be had is an InputError at the first start. Later the page stays where it was."""
        before = self._server.guard.settings if self._server else None
        try:
            if self._server and before and settings.enabled and _socket(settings) == _socket(before):
                self._server.configure(settings)
            else:
                await self.close()  # first, since the two addresses may overlap
                if settings.enabled:
                    await self._open(settings)
        except OSError as error:
            cause = (
                error.strerror if isinstance(error, socket.gaierror) or not error.errno else os.strerror(error.errno)
            )
            problem = f"web.listen: {settings.listen} cannot be used: {cause or error}"
            if first:
                raise InputError(problem) from None
            await self._stay(before, settings, problem)
        else:
            self._daemon.engine.trouble(_TOPIC, None, "The page is as the settings ask.")

    async def _stay(self, before: WebSettings | None, wanted: WebSettings, problem: str) -> None:
        if before:
            # A new password takes effect all the same; but an address that needs a login never loses it.
            with suppress(OSError):
                await self._open(wanted.model_copy(update={"listen": before.listen}) if wanted.logins else before)
        message = f"{problem}. " + (f"The page stays at {self.url}." if self.url else "There is no page.")
        log.error("%s", message)
        self._daemon.engine.trouble(_TOPIC, Level.WARNING, message)

    async def _open(self, settings: WebSettings) -> None:
        host, port = settings.address
        try:
            port = await self._listen(settings, host, port)
        except OSError:
            if "listen" in settings.model_fields_set:
                raise
            log.warning("port %d is taken, so the page takes another; set `listen` in [web] to choose one", port)
            port = await self._listen(settings, host, 0)
        host = _EVERYWHERE.get(host, host)
        scheme = "https" if settings.cert_file else "http"
        self.url = f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
        log.info("the page is at %s", self.url)

    async def _listen(self, settings: WebSettings, host: str, port: int) -> int:
        server = Server(self, settings)
        port = await server.start(host, port)
        self._server = server
        return port

    async def close(self) -> None:
        server, self._server, self.url = self._server, None, None
        if server:
            await server.close()
