"""`epochwatch notify-test`: prove that a message reaches each recipient."""

import asyncio
import time
from pathlib import Path

import click

from epochwatch.cli.printing import json_option, print_line, print_table
from epochwatch.config.load import load_config
from epochwatch.config.outputs import NotifySettings
from epochwatch.errors import InputError
from epochwatch.monitor.model import Level
from epochwatch.outputs.notifications.messages import Notification
from epochwatch.outputs.notifications.output import Notifier, notifiers
from epochwatch.times import clock_text, duration_text


def _scope(route: NotifySettings) -> str:
    kinds = f" ({', '.join(route.kinds)})" if route.kinds else ""
    levels = "alarms" if route.level is Level.ALARM else f"{route.level}s and above"
    wait = f", once unacknowledged for {duration_text(route.escalate_after)}" if route.escalate_after else ""
    return f"{levels}{kinds} at {', '.join(route.sites) or 'every site'}{wait}"


async def _send(chosen: list[Notifier]) -> list[str | None]:
    def message(notifier: Notifier) -> Notification:
        body = f"This is a test, sent {clock_text(time.time())}. No action is needed."
        return Notification("epochwatch test", f"{body}\nYou are told of {_scope(notifier.route.settings)}.")

    return await asyncio.gather(*(notifier.send(message(notifier)) for notifier in chosen))


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
@click.option("--site", help="Only to those who are told of this site.")
@click.option("--level", type=click.Choice([level.value for level in Level]), help="Only to those told of this level.")
@click.option("--name", help="Only to the [[notify]] table of this name.")
@json_option
def command(config: Path, site: str | None, level: str | None, name: str | None, as_json: bool) -> None:
    """Send a test message to everyone who is notified.

    The daemon need not be running. Exits with 1 if a message could not be delivered.

    \b
    Example:
      epochwatch notify-test site.toml --site slope --level warning
    """
    settings = load_config(config)
    if not settings.notify:
        raise InputError(f"{config}: there is no [[notify]] table, so nobody is told of alerts")
    if site is not None:
        settings.find_site(site)

    def matches(route: NotifySettings) -> bool:
        at_site = site is None or not route.sites or site in route.sites
        return at_site and name in (None, route.name) and (level is None or Level(level).rank >= route.level.rank)

    chosen = [one for one in notifiers(settings) if matches(one.route.settings)]
    if not chosen:
        raise InputError(f"{config}: no [[notify]] table matches these options, so nobody would be told")
    results = list(zip(chosen, asyncio.run(_send(chosen)), strict=True))
    if as_json:
        for notifier, problem in results:
            print_line({"type": "notification", "output": notifier.label, "sent": not problem, "problem": problem})
    else:
        rows = [(one.label, _scope(one.route.settings), f"FAILED: {why}" if why else "sent") for one, why in results]
        print_table(None, ("Recipient", "Is told of", "Test message"), rows)
    if any(problem for _, problem in results):
        raise click.exceptions.Exit(1)
