"""`epochwatch offset`."""

from pathlib import Path
from typing import Any

import click

from epochwatch.cli.act.acting import act, by_option, why_option
from epochwatch.cli.options import config_argument, parsed, site_option
from epochwatch.cli.printing import json_option
from epochwatch.cli.running import settings_in_force
from epochwatch.config.base import parse_length
from epochwatch.times import parse_time


@click.command("offset")
@config_argument
@click.argument("station")
@click.option("--east", metavar="LENGTH", callback=parsed(parse_length), help="New antenna minus old, such as -3mm.")
@click.option("--north", metavar="LENGTH", callback=parsed(parse_length))
@click.option("--up", metavar="LENGTH", callback=parsed(parse_length))
@click.option("--at", metavar="TIME", callback=parsed(parse_time), help="When it happened, in UTC.  [default: now]")
@site_option
@why_option
@by_option
@json_option
def command(config: Path, station: str, site: str | None, as_json: bool, **request: Any) -> None:
    """Record an antenna change, so that it does not count as movement.

    A known offset is taken off the positions, and the reference stays. Without --east, --north or --up the step is
    measured from the data, left out of the total displacement, and a new reference is learnt. With --at in the past,
    the epochs since then are corrected and the alerts that the change caused end.

    \b
    epochwatch offset slope.toml P1 --up 52mm --at 2025-03-01T10:20 --why "new antenna"
    """
    settings = settings_in_force(config)
    parts = [request.pop(key) for key in ("east", "north", "up")]
    offset = [part or 0.0 for part in parts] if any(part is not None for part in parts) else None
    where = {"site": settings.find_station(site, station)[0].name, "stations": [station]}
    act(settings, as_json, action="reference", offset=offset, bridge=offset is None, **where, **request)
