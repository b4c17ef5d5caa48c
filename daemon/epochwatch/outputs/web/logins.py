"""Tells who is asking from an HTTP Basic login, and slows guesses."""

import asyncio
import hmac
import ipaddress
import logging
import math
import secrets
import time
from base64 import b64decode
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from aiohttp import web

from epochwatch.config.accounts import AccountSettings

log = logging.getLogger(__name__)

COOKIE = "epochwatch-device"
FREE_GUESSES = 5

_CHALLENGE = {"WWW-Authenticate": 'Basic realm="epochwatch", charset="UTF-8"'}
_LONGEST_WAIT = 60.0
_FORGOTTEN = 900.0  # seconds after an address's last wrong login
_MOST_REMEMBERED = 10_000  # addresses, and wrong logins
_LOG_EVERY = 60.0


@dataclass
class Guesses:
    """Wrong logins by address. After the free ones, each doubles the wait before the next is looked at.

    A right login does not reset the count, or a viewer could guess an operator's password between logins.
    """

    clock: Callable[[], float] = time.monotonic
    _wrong: dict[str, tuple[int, float]] = field(default_factory=dict)  # how many, and when the last

    def wait(self, address: str) -> float:
        count, last = self._wrong.get(address, (0, 0.0))
        if count < FREE_GUESSES:
            return 0.0
        return max(last + min(2.0 ** min(count - FREE_GUESSES + 1, 10), _LONGEST_WAIT) - self.clock(), 0.0)

    def count(self, address: str) -> None:
        count, last = self._wrong.pop(address, (0, 0.0))
        self._wrong[address] = (count if self.clock() - last < _FORGOTTEN else 0) + 1, self.clock()
        if len(self._wrong) > _MOST_REMEMBERED:
            del self._wrong[next(iter(self._wrong))]


def _address(remote: str | None) -> str:
    """One customer has a whole /64 of IPv6."""
    try:
        address = ipaddress.IPv6Address(remote)
    except ValueError:
        return remote or ""
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


def _credentials(request: web.Request) -> bytes:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    try:
        return b64decode(token) if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


class Logins:
    def __init__(self) -> None:
        self.accounts: Sequence[AccountSettings] = ()
        self._guesses = Guesses()
        self._key = secrets.token_bytes(32)
        # By the seal of a login. The page asks every second, and a hash takes too long for that.
        self._right: dict[str, AccountSettings] = {}
        self._wrong: set[str] = set()
        self._one_at_a_time = asyncio.Lock()
        self._log_after = 0.0

    def configure(self, accounts: Sequence[AccountSettings]) -> None:
        self.accounts = accounts
        self._right = {seal: account for seal, account in self._right.items() if account in accounts}
        self._wrong = set()

    def seal(self, request: web.Request) -> str:
        """Stands for a login without giving it away. As a cookie it shows that a browser has had it right before."""
        return hmac.new(self._key, _credentials(request), "sha256").hexdigest()

    async def identify(self, request: web.Request) -> AccountSettings:
        given, seal, address = _credentials(request), self.seal(request), _address(request.remote)
        refusal = web.HTTPUnauthorized(text="this needs a login that is set in [web]", headers=_CHALLENGE)
        if not given:
            raise refusal
        # Behind a proxy all have one address. A stranger's guesses must not put the duty officer off the page.
        trusted = hmac.compare_digest(request.cookies.get(COOKIE, "").encode(errors="replace"), seal.encode())
        if seal in self._right and (trusted or not self._guesses.wait(address)):
            return self._right[seal]
        async with self._one_at_a_time:  # or a thousand guesses at once would all be free
            if not trusted and (wait := math.ceil(self._guesses.wait(address))):
                text = f"too many wrong logins from this address; try again in {wait} s"
                raise web.HTTPTooManyRequests(text=text, headers={"Retry-After": str(wait)})
            if seal not in self._right and seal not in self._wrong:  # a tab with an old password is one guess
                await self._judge(given, seal, address)
        if seal not in self._right:
            raise refusal
        return self._right[seal]

    async def _judge(self, given: bytes, seal: str, address: str) -> None:
        accounts = self.accounts
        name, _, password = given.partition(b":")
        account = next((one for one in accounts if one.name.encode() == name), None)
        # An unknown name takes as long as a known one.
        tried = account or next((one for one in accounts if one.is_hashed), None)
        right = tried is not None and await asyncio.to_thread(tried.accepts, password)
        if accounts is not self.accounts:  # reloaded meanwhile
            return
        if account and right:
            self._right[seal] = account
            return
        self._guesses.count(address)
        self._wrong = {seal} if len(self._wrong) >= _MOST_REMEMBERED else self._wrong
        self._wrong.add(seal)
        if time.monotonic() >= self._log_after:
            self._log_after = time.monotonic() + _LOG_EVERY
            log.warning("the page refused a wrong login from %s", address)
