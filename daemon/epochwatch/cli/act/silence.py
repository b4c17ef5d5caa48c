"""`epochwatch silence`."""

from pathlib import Path

import click

from epochwatch.cli.act.acting import act, by_option
from epochwatch.cli.options import config_argument, parsed, site_option
from epochwatch.cli.printing import json_option
from epochwatch.cli.running import settings_in_force
from epochwatch.times import YEAR, parse_duration


@click.command("silence")
@config_argument
@click.argument("alert", required=False)
@click.option("--for", "seconds", metavar="DURATION", callback=parsed(parse_duration), help="How long, such as 2h.")
@click.option("--end", is_flag=True, help="End a silence.")
@click.option("--station", metavar="NAME", help="All alerts of this station, also those to come.")
@site_option
@by_option
@click.option("--note", metavar="TEXT", help="The reason.")
@json_option
def command(
    config: Path,
    alert: str | None,
    seconds: float | None,
    end: bool,
    station: str | None,
    site: str | None,
    as_json: bool,
    **words: str | None,
) -> None:
    """Hold back notifications for a time: of an alert, a station or a site.

    Alerts are still raised, stored and published. One that is open when the silence ends is sent then.

    \b
    epochwatch silence slope.toml 3f9c2a71b0de --for 8h
    epochwatch silence slope.toml --station P1 --for 2h --note "antenna work"
    """
    if (seconds is None) != end:
        raise click.UsageError("give either --for DURATION or --end")
    if seconds and seconds > YEAR:
        raise click.BadParameter("a silence lasts a year at most", param_hint="--for")
    if bool(alert) == bool(station or site):
        raise click.UsageError("name either an alert, or a --station or --site")
    settings = settings_in_force(config)
    if not alert:
        site = (settings.find_station(site, station)[0] if station else settings.find_site(site)).name
    act(settings, as_json, action="silence", id=alert, site=site, station=station, seconds=seconds or 0.0, **words)
