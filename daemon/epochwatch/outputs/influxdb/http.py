"""The two ways of writing to InfluxDB: `/write` for 1.x, and influxdb-client for 2, 3 and Cloud."""

import gzip
import json
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import aiohttp

from epochwatch.config.outputs import InfluxSettings
from epochwatch.links.failures import cause
from epochwatch.outputs.attempts import Unavailable, in_thread, without_secrets

_LONGEST_WAIT = 600.0
_LONGEST_REPLY = 1 << 20
_DROPPED = re.compile(r".* dropped=(\d{1,9})(?: for database: .*)?", re.DOTALL)
_HINTS = {201: "a partial write", 401: "the login is refused", 403: "the login may not write"}


def sound_point() -> bytes:
    """A line that a working server takes. A write of nothing would never reach its disk."""
    return b"probe ok=1 %d\n" % time.time_ns()


@dataclass(frozen=True)
class Reply:
    status: int
    text: str = field(default="", repr=False)  # the server's own reason
    shown: str = ""  # the same, short and without secrets
    wait: float = 0.0

    @property
    def accepted(self) -> bool:
        # A login portal or some other program on that port answers 200 with a page, having stored nothing.
        return self.status == 204

    @property
    def lacks_database(self) -> bool:
        return self.status == 404 and "database not found" in self.text

    @property
    def dropped(self) -> int | None:
        """How many lines a 1.x or 2 server says it has left out."""
        return int(found[1]) if (found := _DROPPED.fullmatch(self.text)) else None

    def __str__(self) -> str:
        hint = _HINTS.get(self.status)
        if self.status < 400 and not hint:
            return f"HTTP {self.status}: this is not InfluxDB's answer to a write; check `url`"
        return ": ".join(filter(None, (f"HTTP {self.status}", hint, self.shown)))


def _reply(status: int, body: bytes | str | None, headers: Mapping[str, str] | None, secrets: list[str]) -> Reply:
    text = body.decode(errors="replace") if isinstance(body, bytes) else body or ""
    try:
        document = json.loads(text)
        document = document["results"][0] if "results" in document else document
        text = str(document.get("message") or document.get("error") or "")
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    asked = (headers or {}).get("Retry-After", "")
    wait = min(float(asked), _LONGEST_WAIT) if asked.isdecimal() else 0.0
    return Reply(status, text, without_secrets(text, secrets), wait)


def _overwrites(status: int, headers: Mapping[str, str] | None) -> bool | None:
    """From the answer to `/ping`: whether a point surely replaces one of the same series and time. None: ask again.

    InfluxDB 3 may keep either, and Cloud does not say which engine it runs.
    """
    version, build = ((headers or {}).get(f"X-Influxdb-{key}", "").lower() for key in ("Version", "Build"))
    if version.lstrip("v").startswith("3") or build.startswith(("cloud", "core")):
        return False
    return True if version or status < 300 or status == 404 else None


class Version1:
    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        self._session = aiohttp.ClientSession(
            headers={"Authorization": f"Basic {settings.basic}"} if settings.basic else None,
            timeout=aiohttp.ClientTimeout(total=settings.timeout),
            connector=aiohttp.TCPConnector(ssl=settings.tls() if settings.ca_file else True),
        )

    async def _post(self, path: str, **request: Any) -> Reply:
        try:
            async with self._session.post(self._settings.address + path, allow_redirects=False, **request) as answer:
                body = bytearray()
                while len(body) < _LONGEST_REPLY and (part := await answer.content.read(_LONGEST_REPLY)):
                    body += part
                return _reply(answer.status, bytes(body), answer.headers, self._settings.secrets)
        except (aiohttp.ClientError, OSError) as error:
            raise Unavailable(cause(error)) from None

    async def overwrites(self) -> bool | None:
        try:
            async with self._session.get(self._settings.address + "/ping", allow_redirects=False) as answer:
                return _overwrites(answer.status, answer.headers)
        except (aiohttp.ClientError, OSError) as error:
            raise Unavailable(cause(error)) from None

    async def write(self, body: bytes, *, create: bool = True) -> Reply:
        where = {"db": self._settings.database or "", "rp": self._settings.retention_policy or "", "precision": "ns"}
        headers = {"Content-Encoding": "gzip", "Content-Type": "text/plain; charset=utf-8"}
        reply = await self._post("/write", params=where, data=gzip.compress(body, 1), headers=headers)
        if not (create and reply.lacks_database):
            return reply
        quoted = where["db"].replace("\\", "\\\\").replace('"', '\\"')
        created = await self._post("/query", data={"q": f'CREATE DATABASE "{quoted}"'})
        if created.status != 200 or created.text:  # a query's error may come inside a 200
            raise Unavailable(f"the database {where['db']!r} does not exist and cannot be created: {created.shown}")
        return await self.write(body, create=False)

    async def check(self) -> Reply:
        """Write one point. A missing database is no fault for a login that may create it."""
        reply = await self.write(sound_point(), create=False)
        # A new database has only the policy `autogen`.
        if reply.lacks_database and self._settings.retention_policy in (None, "", "autogen"):
            # Like CREATE DATABASE, this needs an administrator; unlike it, it changes nothing.
            allowed = await self._post("/query", data={"q": "SHOW USERS"})
            if allowed.status == 200 and not allowed.text:
                return Reply(204)
        return reply

    async def close(self) -> None:
        await self._session.close()


class Version2:
    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        self._client: Any = None

    def _api(self) -> Any:
        from influxdb_client import InfluxDBClient

        settings = self._settings
        if self._client is None:
            self._client = InfluxDBClient(
                settings.address,
                token=settings.token.get_secret_value() if settings.token else None,
                timeout=round(settings.timeout * 1000),
                enable_gzip=True,
                ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
            )
        return self._client.api_client

    def _ping(self) -> bool | None:
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        try:
            _, status, headers = self._api().call_api("/ping", "GET", auth_settings=[])
        except ApiException as error:
            status, headers = error.status, error.headers
        except (HTTPError, OSError) as error:
            raise Unavailable(cause(error)) from None
        return _overwrites(status, headers) if status else None

    def _write(self, body: bytes) -> Reply:
        from influxdb_client import WriteService
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        settings = self._settings
        try:
            # The service under `write_api`, which batches nothing and, unlike `write_api`, tells 204 from 200.
            _, status, _ = WriteService(self._api()).post_write_with_http_info(
                settings.org or "-",  # version 3 has no organisations, but the client asks for one
                settings.bucket or settings.database,
                body,
                precision="ns",
                content_type="text/plain; charset=utf-8",
            )
        except ApiException as error:
            if not error.status:
                raise Unavailable(cause(error)) from None
            reply = _reply(error.status, error.body, error.headers, settings.secrets)
            if reply.text.strip() == "404 page not found":
                return Reply(404, shown="this server has no buckets; for InfluxDB 1.x, give `database` and no token")
            return reply
        except (HTTPError, OSError) as error:
            raise Unavailable(cause(error)) from None
        return Reply(status)

    async def write(self, body: bytes) -> Reply:
        return await in_thread(lambda: self._write(body))

    async def check(self) -> Reply:
        return await self.write(sound_point())

    async def overwrites(self) -> bool | None:
        return await in_thread(self._ping)

    async def close(self) -> None:
        if self._client is not None:
            self._client.close()
