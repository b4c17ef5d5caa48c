"""`epochwatch reference`."""

from pathlib import Path

import click

from epochwatch.cli.act.acting import act, by_option, why_option
from epochwatch.cli.options import config_argument, site_option
from epochwatch.cli.printing import json_option
from epochwatch.cli.running import settings_in_force
from epochwatch.monitor.model import Role


@click.command("reference")
@config_argument
@click.argument("stations", metavar="[STATION]...", nargs=-1)
@click.option("--all", "everyone", is_flag=True, help="Every rover of the site.")
@site_option
@click.option("--period", metavar="PERIOD", help="A duration from now, or two dates such as 2025-03-01/2025-03-04.")
@why_option
@by_option
@json_option
def command(
    config: Path, stations: tuple[str, ...], everyone: bool, site: str | None, as_json: bool, **request: str | None
) -> None:
    """Set a new reference for stations, in the running daemon.

    Their movement alerts end, and trigger levels count from where they stand now. History and total displacement are
    kept, and the change is logged. They stay watched while the new reference is learnt.

    \b
    epochwatch reference slope.toml P1 P2 --why "at rest since the repair"
    epochwatch reference slope.toml --all --period 2025-03-01/2025-03-04 --why "yearly"
    """
    if bool(stations) == everyone:
        raise click.UsageError("name stations, or give --all")
    settings = settings_in_force(config)
    chosen = settings.find_station(site, stations[0])[0] if stations else settings.find_site(site)
    names = list(stations) or [station.name for station in chosen.station if station.role is not Role.BASE]
    act(settings, as_json, action="reference", site=chosen.name, stations=names, **request)
