"""`epochwatch ack`."""

from pathlib import Path

import click

from epochwatch.cli.act.acting import act, by_option
from epochwatch.cli.options import config_argument
from epochwatch.cli.printing import json_option
from epochwatch.cli.running import settings_in_force


@click.command("ack")
@config_argument
@click.argument("alert")
@by_option
@click.option("--note", metavar="TEXT", help="What is being done about it.")
@json_option
def command(config: Path, alert: str, by: str, note: str | None, as_json: bool) -> None:
    """Acknowledge an alert, which stops its reminders and escalation.

    The alert stays open, and needs acknowledging again if it gets worse. `epochwatch alerts` lists the ids.

    \b
    epochwatch ack slope.toml 3f9c2a71b0de --note "road closed"
    """
    act(settings_in_force(config), as_json, action="ack", id=alert, by=by, note=note)
