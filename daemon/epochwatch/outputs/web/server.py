"""The page's HTTP server: one address, its guard, and errors as JSON."""

import logging

from aiohttp import web
from aiohttp.typedefs import Handler

from epochwatch.config.web import WebSettings
from epochwatch.errors import InputError
from epochwatch.outputs.web import changes
from epochwatch.outputs.web.api import Api
from epochwatch.outputs.web.downloads import Downloads
from epochwatch.outputs.web.guard import HEADERS, Guard
from epochwatch.outputs.web.host import Host

log = logging.getLogger(__name__)

# aiohttp would log each malformed request with a traceback and its bytes, which may hold a login.
_MUTE = logging.Logger("page", logging.CRITICAL)
_LARGEST_BODY = 32 << 10
_KEPT_HEADERS = ("WWW-Authenticate", "Allow", "Retry-After")


class Server:
    def __init__(self, host: Host, settings: WebSettings) -> None:
        self.guard = Guard(host, settings)
        self._api, self._downloads = Api(host), Downloads()
        self._tls = settings.tls()
        self._faults: set[type] = set()
        app = web.Application(middlewares=[self._handle], client_max_size=_LARGEST_BODY)
        app.add_routes([*self._api.routes(), *self._downloads.routes(), *changes.routes()])
        self._runner = web.AppRunner(
            app, access_log=None, logger=_MUTE, keepalive_timeout=30, shutdown_timeout=1, handler_cancellation=False
        )

    async def start(self, host: str, port: int) -> int:
        """Returns the port. OSError if the address cannot be had; the server is then closed."""
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, host, port, ssl_context=self._tls).start()
        except OSError:
            await self.close()
            raise
        return int(self._runner.addresses[0][1])

    def configure(self, settings: WebSettings) -> None:
        """New logins, and a renewed certificate for the connections to come."""
        self.guard.configure(settings)
        settings.tls(self._tls)

    async def close(self) -> None:
        await self._runner.cleanup()
        self._api.close()
        self._downloads.close()

    @web.middleware
    async def _handle(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            await self.guard.admit(request)
            response = await handler(request)
        except web.HTTPException as refusal:
            kept = {key: refusal.headers[key] for key in _KEPT_HEADERS if key in refusal.headers}
            response = web.json_response({"error": refusal.text}, status=refusal.status, headers=kept)
        except InputError as error:
            response = web.json_response({"error": str(error)}, status=400)
        except ConnectionError:
            raise
        except Exception as error:
            if type(error) not in self._faults:  # the page asks again every few seconds
                self._faults.add(type(error))
                log.exception("internal error in the page")
            response = web.json_response({"error": "internal error; see the daemon's log"}, status=500)
        response.headers.update(HEADERS)
        self.guard.mark_device(request, response)
        response.headers.setdefault("Cache-Control", "no-store")
        return response
