"""Who may ask what: logins, roles, and the defences against other sites' pages."""

from urllib.parse import urlsplit

from aiohttp import web

from epochwatch.config.web import WebSettings, is_loopback
from epochwatch.outputs.web.caller import CALLER, Caller
from epochwatch.outputs.web.host import Host
from epochwatch.outputs.web.logins import COOKIE, Logins

# The charts are sized by inline styles. No style can load anything from elsewhere, and no inline script runs.
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Server": "epochwatch",
}


class Guard:
    def __init__(self, host: Host, settings: WebSettings) -> None:
        self._host, self._logins = host, Logins()
        self.configure(settings)

    def configure(self, settings: WebSettings) -> None:
        self.settings = settings
        self._logins.configure(settings.logins)

    async def admit(self, request: web.Request) -> None:
        """Notes the caller in the request, or raises the refusal."""
        changing = request.method not in ("GET", "HEAD")
        if changing:
            _check_origin(request)
        if request.path == "/healthz":  # it tells nothing but whether the daemon works
            return
        account = await self._logins.identify(request) if self._logins.accounts else None
        if not account and not _names_this_machine(request.host):
            # Another site can point its own name at 127.0.0.1 (DNS rebinding), but not change the name it asks for.
            raise web.HTTPForbidden(text="without a login in [web], the page answers only as localhost or 127.0.0.1")
        request[CALLER] = caller = Caller(self._host, account, not account or account.name == self.settings.user)
        if changing and caller.role != "operator":
            raise web.HTTPForbidden(text="a viewer can change nothing; this needs an operator's account")
        # No form can send this type, and another site's script would need a permission that is never given.
        if changing and request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send a JSON object, with Content-Type: application/json")

    def mark_device(self, request: web.Request, response: web.StreamResponse) -> None:
        """The cookie admits nobody. It only spares a login that was right before the wait after others' guesses."""
        caller = request.get(CALLER)
        if caller and caller.account and request.cookies.get(COOKIE) != (seal := self._logins.seal(request)):
            response.set_cookie(COOKIE, seal, httponly=True, samesite="Lax", secure=request.secure or None)


def _names_this_machine(authority: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{authority}").hostname or "")
    except ValueError:
        return False


def _check_origin(request: web.Request) -> None:
    """A browser adds a remembered login to any site's request, so the login alone proves nothing."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    # Browsers send Sec-Fetch-Site only to loopback and over TLS; programs send neither header.
    foreign = site != "same-origin" if site else origin is not None and origin.partition("://")[2] != request.host
    if foreign:
        raise web.HTTPForbidden(text="a change cannot be asked for from another site's page")
