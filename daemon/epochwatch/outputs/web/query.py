"""Reading a request's query."""

import math
import re
from collections.abc import Callable
from typing import TypeVar

from aiohttp import web

from epochwatch.config.site import ChannelSettings, SiteSettings
from epochwatch.errors import InputError
from epochwatch.outputs.web.caller import caller_of
from epochwatch.times import parse_time

T = TypeVar("T")


def option(request: web.Request, name: str, parse: Callable[[str], T], default: T) -> T:
    try:
        return parse(request.query[name]) if name in request.query else default
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def count(request: web.Request, name: str, least: int, default: int, most: int) -> int:
    text = request.query.get(name, str(default))
    if not re.fullmatch(r"[0-9]{1,9}", text) or not least <= int(text) <= most:
        raise InputError(f"{name}: write a whole number from {least} to {most}")
    return int(text)


def span(request: web.Request) -> tuple[float, float]:
    return option(request, "from", parse_time, -math.inf), option(request, "to", parse_time, math.inf)


def named_site(request: web.Request) -> SiteSettings:
    return caller_of(request).site(request.query.get("site"))


def named_station(request: web.Request) -> tuple[SiteSettings, ChannelSettings]:
    return caller_of(request).station(request.query.get("site"), request.query.get("station"))
