"""`epochwatch mountpoints`: what a caster offers, nearest first."""

import asyncio
import dataclasses
import math
import re
from pathlib import Path

import click
from pydantic import ValidationError

from epochwatch.cli.printing import json_option, print_document, print_table, say
from epochwatch.config.address import parse_address
from epochwatch.config.source import SourceSettings
from epochwatch.errors import InputError
from epochwatch.sources.base import LinkError
from epochwatch.sources.sourcetable import Mountpoint, fetch_table

LONG_BASELINE = 10_000.0  # metres beyond which the atmosphere no longer cancels to millimetres


def _caster(url: str, options: dict[str, object]) -> SourceSettings:
    """The settings of a source on that caster; which mountpoint it names does not matter."""
    if url.lower().startswith("https://"):
        options["tls"] = True
    url = re.sub(r"^(https?://|(?![a-z-]+://))", "ntrip://", url.strip(), count=1, flags=re.IGNORECASE)
    try:
        address = parse_address(url)
        if address.scheme != "ntrip":
            raise ValueError("write a caster as host:2101 or ntrip://user:password@host:2101")
        if not address.path:
            url = re.sub(r"/?(\?[^@]*)?$", r"/any\1", url, count=1)
        return SourceSettings.model_validate({"url": url} | {key: value for key, value in options.items() if value})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            ": ".join(["CASTER", *map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])
        ) from None
    except ValueError as error:
        raise InputError(f"CASTER: {error}") from None


def _near(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, re.split(r"\s*[,;\s]\s*", text.strip()))
    except ValueError:
        lat = lon = math.nan
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise InputError(f"--near: {text!r} is not a place; write latitude,longitude in degrees, such as 50.08,14.42")
    return lat, lon


def _distances(mountpoints: list[Mountpoint], place: tuple[float, float] | None) -> list[float | None]:
    if place is None:
        return [None] * len(mountpoints)
    from pyproj import Geod

    geodesic = Geod(ellps="WGS84").inv
    return [None if m.lat is None else geodesic(place[1], place[0], m.lon, m.lat)[2] for m in mountpoints]


def _remarks(mountpoint: Mountpoint, distance: float | None) -> str:
    remarks = {
        "virtual": mountpoint.virtual,
        "needs position": mountpoint.needs_position,
        "far": distance is not None and distance > LONG_BASELINE and not mountpoint.virtual,
        "not RTCM 3": not re.match(r"RTCM\s*v?3", mountpoint.format, re.IGNORECASE),
        "login": mountpoint.login,
        "fee": mountpoint.fee,
    }
    return ", ".join(remark for remark, holds in remarks.items() if holds)


@click.command()
@click.argument("caster")
@click.option("--near", metavar="LAT,LON", help="Sort by distance from this place (degrees).")
@click.option("--limit", type=click.IntRange(min=1), help="List only so many.")
@click.option("--tls", is_flag=True, help="Connect with TLS.")
@click.option("--ca-file", type=click.Path(path_type=Path), help="Trust this authority (PEM); implies --tls.")
@click.option("--password", envvar="NTRIP_PASSWORD", show_envvar=True, help="Keeps the password out of the URL.")
@json_option
def command(
    caster: str,
    near: str | None,
    limit: int | None,
    tls: bool,
    ca_file: Path | None,
    password: str | None,
    as_json: bool,
) -> None:
    """List a caster's mountpoints, nearest first.

    CASTER is host, host:port or ntrip://user:password@host:port.

    \b
    Example:
      epochwatch mountpoints caster.example.org:2101 --near 50.08,14.42 --limit 10
    """
    settings = _caster(caster, {"tls": tls or bool(ca_file), "ca_file": ca_file, "password": password})
    place = _near(near) if near else None
    try:
        mountpoints = asyncio.run(fetch_table(settings))
    except LinkError as error:
        raise InputError(f"{settings.endpoint}: {error}") from None
    rows = list(zip(mountpoints, _distances(mountpoints, place), strict=True))
    rows = sorted(rows, key=lambda row: (math.inf if row[1] is None else row[1], row[0].name.lower()))[:limit]
    if as_json:
        listed = [dataclasses.asdict(mountpoint) | {"distance": distance} for mountpoint, distance in rows]
        print_document({"caster": settings.endpoint, "mountpoints": listed})
    else:
        _show(rows, f"{len(rows)} of {len(mountpoints)} mountpoints at {settings.endpoint}")


def _show(rows: list[tuple[Mountpoint, float | None]], title: str) -> None:
    print_table(
        title,
        ["Mountpoint", ">km", "Place", "Format", "Systems", "Remarks"],
        [
            (m.name, None if d is None else f"{d / 1000:.1f}", m.place, m.format, m.systems, _remarks(m, d))
            for m, d in rows
        ],
    )
    if any(mountpoint.virtual for mountpoint, _ in rows):
        say("A virtual base is computed anew for each connection, so it is a poor reference for deformation.")
