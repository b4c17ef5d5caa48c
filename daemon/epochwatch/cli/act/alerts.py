"""`epochwatch alerts`."""

from pathlib import Path

import click

from epochwatch.cli.options import config_argument, site_option
from epochwatch.cli.printing import json_option, print_line, say
from epochwatch.cli.records import print_alerts
from epochwatch.cli.running import settings_in_force, unstored
from epochwatch.outputs.views.standing import by_urgency
from epochwatch.service.daemon.control import is_running
from epochwatch.store.reader import Reader


@click.command("alerts")
@config_argument
@site_option
@click.option("--all", "everything", is_flag=True, help="Also those that are resolved.")
@json_option
def command(config: Path, site: str | None, everything: bool, as_json: bool) -> None:
    """List the open alerts with their ids, worst first.

    \b
    epochwatch alerts slope.toml
    """
    settings = settings_in_force(config)
    with Reader(settings.data_dir) as store:
        alerts = list(store.alerts(site and settings.find_site(site).name, state=None if everything else "firing"))
    if live := unstored(settings.data_dir):
        ended = [alert for alert in alerts if alert["state"] != "firing"]
        alerts = ended + [alert for alert in live["alerts"] if site in (None, alert["site"])]
    if as_json:
        for alert in alerts:
            print_line(alert)
        return
    print_alerts(alerts if everything else by_urgency(alerts))
    if not alerts:
        say("No alert is open.")
    if not is_running(settings.data_dir):
        say("The daemon is not running, so nothing is watched and no alert can fire.")
