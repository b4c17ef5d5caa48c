"""The routes that change something. Each turns its body into one of the daemon's commands."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from aiohttp import web

from epochwatch.errors import InputError
from epochwatch.monitor.results import Json
from epochwatch.outputs.web.caller import Caller, caller_of
from epochwatch.plain import printable
from epochwatch.times import MINUTE, parse_duration, parse_time

log = logging.getLogger(__name__)

_AXES = ("east", "north", "up")
_LARGEST_OFFSET = 20.0  # metres; more is millimetres sent as metres
_TEXT, _NUMBER = (str,), (int, float)
_PLACE = ("site", "station", "by")
_ON_ALERTS = {"ack": ("by", "note"), "silence": ("by", "note", "duration"), "resolve": ("by", "why")}
_ON_STATIONS = {
    "silence": (*_PLACE, "note", "duration"),
    "reference": (*_PLACE, "why", "period"),
    "offset": (*_PLACE, "why", "at", *_AXES),
}


def routes() -> list[web.RouteDef]:
    return [
        web.post("/api/v1/alerts/{id}/{action:ack|silence|resolve}", _on_alert),
        web.post("/api/v1/{action:silence|reference|offset}", _on_station),
    ]


async def _body(request: web.Request, bodies: Mapping[str, tuple[str, ...]]) -> Json:
    keys = bodies[request.match_info["action"]]
    try:
        values = await request.json() if request.body_exists else {}
    except (ValueError, LookupError, RecursionError):
        values = None
    if not isinstance(values, dict) or values.keys() - set(keys):
        raise InputError(f"send a JSON object with some of the keys {', '.join(keys)}")
    # An empty `station` must not widen a silence to the whole site.
    values = {key: value for key, value in values.items() if value is not None and (value != "" or key == "station")}
    for key, value in values.items():
        if type(value) not in (_NUMBER if key in _AXES else _TEXT):
            raise InputError(f"{key}: write {'a number of metres' if key in _AXES else 'a text'}")
    return values


def _seconds(duration: str | None) -> float:
    if duration is None:
        raise InputError('duration: write one such as "2h", or "0s" to end a silence')
    return parse_duration(duration)


def _offset(values: Json) -> Json:
    """Without a size, the step is measured from the data."""
    parts: list[Any] = [values.pop(axis, None) for axis in _AXES]
    if not all(abs(part or 0) <= _LARGEST_OFFSET for part in parts):
        raise InputError(f"an offset is in metres, and at most {_LARGEST_OFFSET:g}")
    at = parse_time(values.pop("at")) if "at" in values else None
    if at is not None and at > time.time() + MINUTE:
        raise InputError("at: this is in the future; record a change once it has been made")
    offset = [part or 0.0 for part in parts] if any(part is not None for part in parts) else None
    return {"offset": offset, "bridge": offset is None, "at": at}


async def _carry_out(caller: Caller, command: Json, what: str) -> web.Response:
    by = caller.signature(command.get("by"))
    reply = await caller.host.execute(command | {"by": by})
    login = f" (login {caller.account.name})" if caller.account and caller.account.name != by else ""
    log.info("%s", printable(f"on the page, {by}{login}: {what}. {reply['message']}"))
    return web.json_response(reply)


async def _on_alert(request: web.Request) -> web.Response:
    caller, identifier, action = caller_of(request), request.match_info["id"], request.match_info["action"]
    values = await _body(request, _ON_ALERTS)
    if not any(alert.id == identifier for alert in caller.firing()):
        raise web.HTTPNotFound(text=f"no open alert has the id {identifier!r}")
    if action == "silence":
        values["seconds"] = _seconds(values.pop("duration", None))
    return await _carry_out(caller, values | {"action": action, "id": identifier}, f"{action} {identifier}")


async def _on_station(request: web.Request) -> web.Response:
    caller, action = caller_of(request), request.match_info["action"]
    values = await _body(request, _ON_STATIONS)
    named, station = values.pop("site", None), values.pop("station", None)
    site = caller.site(named) if action == "silence" and station is None else caller.station(named, station)[0]
    if action == "silence":
        command = {"action": action, "station": station, "seconds": _seconds(values.pop("duration", None))}
    else:
        command = {"action": "reference", "stations": [station]} | (_offset(values) if action == "offset" else {})
    what = f"{action} of {site.name}" + (f"/{station}" if station else "")
    return await _carry_out(caller, values | command | {"site": site.name}, what)
