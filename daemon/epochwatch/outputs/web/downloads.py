"""The routes that make files: reports, workbooks and the plan's ground. They are slow, and have lanes of their own."""

import hashlib
import math
import re
import time
from urllib.parse import quote

from aiohttp import web

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.model import Role
from epochwatch.monitor.results import Json
from epochwatch.outputs.report.files import CONTENT_TYPES, EARLIEST, file_name, site_file
from epochwatch.outputs.report.period import period_of
from epochwatch.outputs.views.layout import places
from epochwatch.outputs.views.standing import live_states
from epochwatch.outputs.web import query
from epochwatch.outputs.web.caller import caller_of
from epochwatch.outputs.web.replies import Lane, from_store
from epochwatch.store.reader import Reader


def _attachment(name: str) -> str:
    """Whatever a site is called, its name cannot leave the header's value."""
    plain = re.sub(r"[^A-Za-z0-9._-]+", "_", name)
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"


def _ground(site: SiteSettings, states: list[Json], objects: bool) -> Json:
    from epochwatch.outputs.ground.window import ground_under

    wanted = {one.name for one in site.station if not objects or one.role is Role.OBJECT}
    try:
        ground = ground_under(site, states, [place for name, place in places(site, states).items() if name in wanted])
    except InputError as error:
        return {"problem": str(error)}
    where = {"east": round(ground.east, 2), "north": round(ground.north, 2), "side": ground.side}
    version = hashlib.sha256(ground.picture.content).hexdigest()[:20]
    return where | {"version": version, "picture": ground.picture, "problem": None}


class Downloads:
    def __init__(self) -> None:
        self._files, self._pictures = Lane("page-files"), Lane("page-ground")

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/v1/download", self._download), web.get("/api/v1/{what:ground|ground.webp}", self._ground)]

    def close(self) -> None:
        self._files.close()
        self._pictures.close()

    async def _download(self, request: web.Request) -> web.Response:
        folder, kind = caller_of(request).config.data_dir, request.query.get("format", "html")
        if "station" in request.query:
            site, station = query.named_station(request)
            site = site.model_copy(update={"station": (station,)})
        else:
            site = query.named_site(request)
        start, end = (None if math.isinf(one) else one for one in query.span(request))
        if kind not in CONTENT_TYPES:
            raise InputError(f"format: write one of {', '.join(CONTENT_TYPES)}")
        if start is not None and not EARLIEST <= start < (math.inf if end is None else end):
            raise InputError("from: write a time after 1900, and before `to`")
        names = []

        def make(store: Reader) -> bytes:
            if not (period := period_of(site, store, start, end, time.time())):
                raise web.HTTPNotFound(text=f"the site {site.name!r} has no epochs in or before this period")
            names.append(file_name(site, period, kind))
            try:
                return site_file(site, store, period, kind)
            except InputError as error:  # the request's fault, and not the store's
                raise web.HTTPBadRequest(text=str(error)) from None

        response = await self._files.reply(request, lambda: from_store(folder, make), CONTENT_TYPES[kind])
        response.headers["Content-Disposition"] = _attachment(names[0])
        return response

    async def _ground(self, request: web.Request) -> web.Response:
        caller, site = caller_of(request), query.named_site(request)
        if not site.plan:
            raise web.HTTPNotFound(text=f"the site {site.name!r} has no [site.plan]")
        folder, objects = caller.config.data_dir, "objects" in request.query

        def make() -> Json:
            return _ground(site, from_store(folder, lambda s: live_states([site], s, (), running=True)), objects)

        ground = await self._pictures.run(make)
        picture = ground.pop("picture", None)
        if ground["problem"] and caller.role == "viewer":  # the cause names files on the daemon's machine
            ground["problem"] = "it cannot be had just now"
        if request.match_info["what"] == "ground":
            return web.json_response(ground | {"attribution": site.plan.attribution})
        if not picture:
            raise web.HTTPServiceUnavailable(text=ground["problem"])
        headers = {"ETag": f'"{ground["version"]}"', "Cache-Control": "private, no-cache"}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(body=picture.content, content_type=picture.content_type, headers=headers)
