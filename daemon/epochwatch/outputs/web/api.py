"""The routes that read. A handler checks its request on the event loop, and leaves all work to a lane."""

import gzip
import re
from collections.abc import Callable, Sequence
from typing import Any

from aiohttp import web

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.results import Json, as_record
from epochwatch.outputs.views import geojson
from epochwatch.outputs.views.readings import readings, sensors_of
from epochwatch.outputs.views.standing import site_tests
from epochwatch.outputs.web import documents, query
from epochwatch.outputs.web.assets import find_asset
from epochwatch.outputs.web.caller import caller_of
from epochwatch.outputs.web.host import Host
from epochwatch.outputs.web.replies import JSON, Lane, from_store, takes_gzip
from epochwatch.store.reader import Reader
from epochwatch.times import iso, parse_duration

Sites = Sequence[SiteSettings]

_FIELDS = "de,dn,du,se,sn,su,verdict"
_FIELD_LIST = re.compile(r"[a-z0-9_]{1,40}(,[a-z0-9_]{1,40}){0,31}")


def _sites(request: web.Request) -> Sites:
    return caller_of(request).sites(request.query.get("site"))


def _firing(request: web.Request) -> Callable[[], list[Json]]:
    alerts = caller_of(request).firing()
    return lambda: [as_record(alert.site, alert) for alert in alerts]


def _points(request: web.Request) -> int:
    return query.count(request, "points", 2, 10_000, 20_000)


class Api:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._present, self._past = Lane("page-present"), Lane("page-past")

    def routes(self) -> list[web.RouteDef]:
        reads = {
            "status": self._status,
            "overview": self._overview,
            "station": self._station,
            "series": self._series,
            "recent": self._recent,
            "readings": self._readings,
            "changes": self._changes,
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
        ]

    def close(self) -> None:
        self._present.close()
        self._past.close()

    async def _read(self, request: web.Request, read: Callable[[Reader], Any]) -> web.Response:
        folder = self._host.config.data_dir
        return await self._past.reply(request, lambda: from_store(folder, read))

    async def _now(
        self, request: web.Request, make: Callable[[Sites, Reader | None, list[Json]], Any], content_type: str = JSON
    ) -> web.Response:
        """The present state. If the store cannot be read, the alerts are shown all the same."""
        folder, sites, firing = self._host.config.data_dir, _sites(request), _firing(request)

        def work() -> Any:
            alerts = firing()
            try:
                return from_store(folder, lambda store: make(sites, store, alerts))
            except web.HTTPServiceUnavailable:
                return make(sites, None, alerts)

        return await self._present.reply(request, work, content_type)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        asset = await self._present.run(lambda: find_asset(name))
        if asset is None:
            raise web.HTTPNotFound
        headers = {"ETag": asset.etag, "Cache-Control": "private, no-cache", "Vary": "Accept-Encoding"}
        if request.headers.get("If-None-Match") == asset.etag:
            return web.Response(status=304, headers=headers)
        if takes_gzip(request):
            body, headers["Content-Encoding"] = asset.packed, "gzip"
        else:
            body = gzip.decompress(asset.packed)
        return web.Response(body=body, content_type=asset.content_type, charset="utf-8", headers=headers)

    async def _healthz(self, _: web.Request) -> web.Response:
        healthy = self._host.status(None)["healthy"]
        return web.json_response({"healthy": healthy}, status=200 if healthy else 503)

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(caller_of(request).status())

    async def _metrics(self, request: web.Request) -> web.Response:
        status = caller_of(request).status()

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
        (site, station), firing = query.named_station(request), _firing(request)
        return await self._read(request, lambda store: documents.station(site, station, store, firing()))

    async def _series(self, request: web.Request) -> web.Response:
        site, station = query.named_station(request)
        fields = request.query.get("fields", _FIELDS)
        if not _FIELD_LIST.fullmatch(fields):
            raise InputError(f"fields: write up to 32 fields of an epoch, such as {_FIELDS}")
        last = query.option(request, "last", parse_duration, None)
        wanted = (site.name, station.name, fields.split(","), *query.span(request), last, _points(request))
        return await self._read(request, lambda store: documents.series(store, *wanted))

    async def _recent(self, request: web.Request) -> web.Response:
        site, station = query.named_station(request)
        wanted = (site.name, station.name, query.span(request), _points(request))
        return await self._read(request, lambda store: documents.recent(store, *wanted))

    async def _readings(self, request: web.Request) -> web.Response:
        site, name = query.named_site(request), request.query.get("sensor")
        if name is None:
            raise InputError("name a `sensor`")
        if not (sensor := next((one for one in sensors_of(site) if one["name"] == name), None)):
            raise web.HTTPNotFound(text=f"the site {site.name!r} has no sensor {name!r}")
        wanted = (*query.span(request), _points(request))

        def read(store: Reader) -> Json:
            found = readings(store, site, sensor, *wanted)
            rows = [[iso(time), value] for time, value in found["rows"]]
            return {"site": site.name} | found | {"columns": ["time", "value"], "rows": rows}

        return await self._read(request, read)

    async def _changes(self, request: web.Request) -> web.Response:
        site, span = query.named_site(request), query.span(request)
        return await self._read(request, lambda store: documents.changes(store, site, *span))

    async def _tests(self, request: web.Request) -> web.Response:
        site = query.named_site(request)
        return await self._read(request, lambda store: site_tests(store, site.name))

    async def _streams(self, request: web.Request) -> web.Response:
        sites = _sites(request)
        return await self._read(request, lambda store: documents.streams(sites, store))

    async def _alerts(self, request: web.Request) -> web.Response:
        sites = _sites(request)  # a misspelt name must not read as "no alerts"
        site, station, state = (request.query.get(key) for key in ("site", "station", "state"))
        if station is not None and not any(one["name"] == station for own in sites for one in sensors_of(own)):
            query.named_station(request)
        if state not in (None, "firing", "resolved"):
            raise InputError("state: write firing or resolved")
        among: Sequence[str | None] = [site] if site is not None else caller_of(request).only or (None,)
        most = query.count(request, "limit", 1, 1000, 10_000)
        return await self._read(request, lambda store: documents.history(store, among, station, state, most))

    async def _alert(self, request: web.Request) -> web.Response:
        caller, identifier = caller_of(request), request.match_info["id"]

        def read(store: Reader) -> Json:
            if not (alert := store.alert(identifier)) or not caller.sees(alert["site"]):
                raise web.HTTPNotFound(text=f"no alert has the id {identifier!r}")
            return alert | {"changes": list(store.alert_changes(identifier=identifier))}

        return await self._read(request, read)
