"""`epochwatch run`."""

import asyncio
import json
import logging
import signal
from collections.abc import Callable
from pathlib import Path

import click

from epochwatch.cli.printing import json_option
from epochwatch.cli.records import alert_line, forecast_line
from epochwatch.config.load import load_config
from epochwatch.config.secrets import Redactor
from epochwatch.monitor.results import Json
from epochwatch.service.daemon.console import Console, console
from epochwatch.service.daemon.main import Daemon


def printer(out: Console, as_json: bool) -> Callable[[Json], None]:
    def tell(record: Json) -> None:
        if as_json:
            out.print(json.dumps(record))
        elif record["type"] == "alert":
            out.print(alert_line(record))
        elif record["type"] == "forecast":
            out.print(forecast_line(record))
        elif record["type"] == "reference":
            out.print(record["message"])

    return tell


async def serve(daemon: Daemon) -> None:
    loop = asyncio.get_running_loop()
    for number, action in ((signal.SIGTERM, daemon.stop), (signal.SIGINT, daemon.stop), (signal.SIGHUP, daemon.reload)):
        loop.add_signal_handler(number, action)
    await daemon.run()


@click.command("run")
@click.argument("config", type=click.Path(path_type=Path))
@click.option("--verbose", "-v", is_flag=True, help="Log more.")
@json_option
def command(config: Path, verbose: bool, as_json: bool) -> None:
    """Run the daemon until it is stopped.

    Alerts go to standard output (with --json, every result does), and the log to standard error. SIGTERM or Ctrl-C
    stops it without loss; SIGHUP reads the settings again.

    \b
    epochwatch run slope.toml
    """
    settings, redactor = load_config(config), Redactor()
    with console(redactor, logging.DEBUG if verbose else logging.INFO) as out:
        daemon = Daemon(settings, config, redactor)
        daemon.listeners.append(printer(out, as_json))
        asyncio.run(serve(daemon))
