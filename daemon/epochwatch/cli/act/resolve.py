"""`epochwatch resolve`."""

from pathlib import Path

import click

from epochwatch.cli.act.acting import act, by_option, why_option
from epochwatch.cli.options import config_argument
from epochwatch.cli.printing import json_option
from epochwatch.cli.running import settings_in_force


@click.command("resolve")
@config_argument
@click.argument("alert")
@why_option
@by_option
@json_option
def command(config: Path, alert: str, why: str, by: str, as_json: bool) -> None:
    """Close an alert that no data will end, such as a change of the base.

    For a station that has moved and come to rest, set a new reference instead.

    \b
    epochwatch resolve slope.toml 3f9c2a71b0de --why "base was surveyed again"
    """
    act(settings_in_force(config), as_json, action="resolve", id=alert, by=by, why=why)
