"""The routes. A handler checks its request on the event loop, and leaves all work to a lane."""

import gzip
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from aiohttp import web

from epochwatch.config.site import SiteSettings, StationSettings
from epochwatch.errors import InputError
from epochwatch.monitor.results import Json, as_record
from epochwatch.outputs.views import geojson
from epochwatch.outputs.views.standing import site_tests
from epochwatch.outputs.web import documents
from epochwatch.outputs.web.assets import find_asset
from epochwatch.outputs.web.guard import Guard
from epochwatch.outputs.web.host import Host
from epochwatch.outputs.web.replies import JSON, Lane, from_store, takes_gzip
from epochwatch.store.reader import Reader
from epochwatch.times import parse_duration, parse_time

T = TypeVar("T")
Sites = Sequence[SiteSettings]

_FIELDS = "de,dn,du,se,sn,su,verdict"
_FIELD_LIST = re.compile(r"[a-z0-9_]{1,40}(,[a-z0-9_]{1,40}){0,31}")
_BODIES = {"ack": ("by", "note"), "silence": ("by", "note", "duration")}


def _option(request: web.Request, name: str, parse: Callable[[str], T], default: T) -> T:
    try:
        return parse(request.query[name]) if name in request.query else default
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _count(request: web.Request, name: str, least: int, default: int, most: int) -> int:
    text = request.query.get(name, str(default))
    if not re.fullmatch(r"[0-9]{1,9}", text) or not least <= int(text) <= most:
        raise InputError(f"{name}: write a whole number from {least} to {most}")
    return int(text)


def _found(find: Callable[[], T]) -> T:
    try:
        return find()
    except InputError as error:
        raise web.HTTPNotFound(text=str(error).replace("--site", "`site`")) from None


class Api:
    def __init__(self, host: Host, guard: Guard) -> None:
        self._host, self._guard = host, guard
        self._present, self._past, self._library = Lane("page-present"), Lane("page-past"), Lane("page-library")

    def routes(self) -> list[web.RouteDef]:
        reads = {
            "status": self._status,
            "overview": self._overview,
            "station": self._station,
            "series": self._series,
            "tests": self._tests,
            "streams": self._streams,
            "geojson": self._geojson,
            "alerts": self._alerts,
            "alerts/{id}": self._alert,
        }
        return [
            web.get("/", self._file),
            web.get("/static/{name}", self._file),
            web.get("/healthz", self._healthz),
            web.get("/metrics", self._metrics),
            *(web.get(f"/api/v1/{path}", handler) for path, handler in reads.items()),
            web.post("/api/v1/alerts/{id}/{action:ack|silence}", self._change),
        ]

    def close(self) -> None:
        for lane in (self._present, self._past, self._library):
            lane.close()

    def _sites(self, request: web.Request) -> Sites:
        config, name = self._host.config, request.query.get("site")
        return config.site if name is None else [_found(lambda: config.find_site(name))]

    def _named_station(self, request: web.Request) -> tuple[SiteSettings, StationSettings]:
        if "station" not in request.query:
            raise InputError("name a `station`")
        return _found(lambda: self._host.config.find_station(request.query.get("site"), request.query["station"]))

    def _firing(self) -> Callable[[], list[Json]]:
        alerts = self._host.firing()
        return lambda: [as_record(alert.site, alert) for alert in alerts]

    async def _read(self, request: web.Request, query: Callable[[Reader], Any]) -> web.Response:
        folder = self._host.config.data_dir
        return await self._past.reply(request, lambda: from_store(folder, query))

    async def _now(
        self, request: web.Request, make: Callable[[Sites, Reader | None, list[Json]], Any], content_type: str = JSON
    ) -> web.Response:
        """The present state. If the store cannot be read, the alerts are shown all the same."""
        folder, sites, firing = self._host.config.data_dir, self._sites(request), self._firing()

        def work() -> Any:
            alerts = firing()
            try:
                return from_store(folder, lambda store: make(sites, store, alerts))
            except web.HTTPServiceUnavailable:
                return make(sites, None, alerts)

        return await self._present.reply(request, work, content_type)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        lane = self._library if name == "plotly.js" else self._present
        asset = await lane.run(lambda: find_asset(name))
        if asset is None:
            raise web.HTTPNotFound
        headers = {"ETag": asset.etag, "Cache-Control": "private, no-cache", "Vary": "Accept-Encoding"}
        if request.headers.get("If-None-Match") == asset.etag:
            return web.Response(status=304, headers=headers)
        if takes_gzip(request):
            body, headers["Content-Encoding"] = asset.packed, "gzip"
        else:
            body = await lane.run(lambda: gzip.decompress(asset.packed))
        return web.Response(body=body, content_type=asset.content_type, charset="utf-8", headers=headers)

    async def _healthz(self, _: web.Request) -> web.Response:
        healthy = self._host.status()["healthy"]
        return web.json_response({"healthy": healthy}, status=200 if healthy else 503)

    async def _status(self, _: web.Request) -> web.Response:
        return web.json_response(self._host.status() | {"user": self._guard.settings.user})

    async def _metrics(self, request: web.Request) -> web.Response:
        status = self._host.status()

        def make(sites: Sites, store: Reader | None, alerts: list[Json]) -> bytes:
            from epochwatch.outputs.web.metrics import exposition

            states = [state for some in documents.states_by_site(sites, store, alerts).values() for state in some]
            return exposition(status, states, alerts)

        return await self._now(request, make, "text/plain; version=0.0.4; charset=utf-8")

    async def _overview(self, request: web.Request) -> web.Response:
        return await self._now(request, documents.overview)

    async def _geojson(self, request: web.Request) -> web.Response:
        def make(sites: Sites, store: Reader | None, alerts: list[Json]) -> Json:
            states = documents.states_by_site(sites, store, alerts)
            return geojson.collection([one for site in sites for one in geojson.features(site, states[site.name])])

        return await self._now(request, make, "application/geo+json")

    async def _station(self, request: web.Request) -> web.Response:
        (site, station), firing = self._named_station(request), self._firing()
        return await self._read(request, lambda store: documents.station(site, station, store, firing()))

    async def _series(self, request: web.Request) -> web.Response:
        site, station = self._named_station(request)
        fields = request.query.get("fields", _FIELDS)
        if not _FIELD_LIST.fullmatch(fields):
            raise InputError(f"fields: write up to 32 fields of an epoch, such as {_FIELDS}")
        span = _option(request, "from", parse_time, -math.inf), _option(request, "to", parse_time, math.inf)
        last = _option(request, "last", parse_duration, None)
        wanted = (site.name, station.name, fields.split(","), *span, last, _count(request, "points", 2, 10_000, 20_000))
        return await self._read(request, lambda store: documents.series(store, *wanted))

    async def _tests(self, request: web.Request) -> web.Response:
        site = _found(lambda: self._host.config.find_site(request.query.get("site")))
        return await self._read(request, lambda store: site_tests(store, site.name))

    async def _streams(self, request: web.Request) -> web.Response:
        sites = self._sites(request)
        return await self._read(request, lambda store: documents.streams(sites, store))

    async def _alerts(self, request: web.Request) -> web.Response:
        self._sites(request)  # a misspelt name must not read as "no alerts"
        if "station" in request.query:
            self._named_station(request)
        site, station, state = (request.query.get(key) for key in ("site", "station", "state"))
        if state not in (None, "firing", "resolved"):
            raise InputError("state: write firing or resolved")
        most = _count(request, "limit", 1, 1000, 10_000)
        return await self._read(
            request, lambda store: {"alerts": list(store.recent_alerts(site, station, state, most))}
        )

    async def _alert(self, request: web.Request) -> web.Response:
        identifier = request.match_info["id"]

        def query(store: Reader) -> Json:
            if not (alert := store.alert(identifier)):
                raise web.HTTPNotFound(text=f"no alert has the id {identifier!r}")
            return alert | {"changes": list(store.alert_changes(identifier=identifier))}

        return await self._read(request, query)

    async def _change(self, request: web.Request) -> web.Response:
        identifier, action = request.match_info["id"], request.match_info["action"]
        values = await _body(request, _BODIES[action])
        if not any(alert.id == identifier for alert in self._host.firing()):
            raise web.HTTPNotFound(text=f"no open alert has the id {identifier!r}")
        if action == "silence":
            if not isinstance(duration := values.pop("duration", None), str):
                raise InputError('duration: write one such as "2h", or "0s" to end a silence')
            values["seconds"] = parse_duration(duration)
        command = {"by": self._guard.settings.user or "page"} | values | {"action": action, "id": identifier}
        return web.json_response(await self._host.execute(command))


async def _body(request: web.Request, keys: Sequence[str]) -> Json:
    try:
        values = await request.json() if request.body_exists else {}
    except (ValueError, LookupError, RecursionError):
        values = None
    if not isinstance(values, dict) or values.keys() - set(keys):
        raise InputError(f"send a JSON object with some of the keys {', '.join(keys)}")
    return {key: value for key, value in values.items() if value not in (None, "")}
