"""`epochwatch forward`."""

import asyncio
import signal
from pathlib import Path

import click

from epochwatch.cli.options import config_argument
from epochwatch.config.load import load_config, secrets_of
from epochwatch.config.root import Config
from epochwatch.config.secrets import Redactor
from epochwatch.errors import InputError
from epochwatch.service.daemon.console import console
from epochwatch.service.daemon.forwarder import forward


async def _until_stopped(settings: Config, redactor: Redactor) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await forward(settings, redactor, stop)


@click.command("forward")
@config_argument
def command(config: Path) -> None:
    """On a field box: pass the stations' data on through an MQTT broker.

    The settings are the daemon's; [mqtt] names the broker. Data is stored while the link is down. A daemon takes a
    station's data with source = "mqtt://BROKER/epochwatch/SITE/STATION/data".

    \b
    epochwatch forward field.toml
    """
    settings = load_config(config)
    if settings.mqtt is None:
        raise InputError(f"{config}: mqtt: is missing; it names the broker to forward to")
    redactor = Redactor(secrets_of(settings))
    with console(redactor):
        asyncio.run(_until_stopped(settings, redactor))
