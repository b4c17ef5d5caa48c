"""`epochwatch demo`."""

import asyncio
import logging
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from epochwatch.cli.options import Number, parsed
from epochwatch.cli.printing import json_option
from epochwatch.cli.watch.run import printer, serve
from epochwatch.config.load import parse_config
from epochwatch.config.secrets import Redactor
from epochwatch.errors import InputError
from epochwatch.service.daemon.console import Console, console
from epochwatch.service.daemon.main import Daemon
from epochwatch.simulate.landslide import Landslide
from epochwatch.store.schema import FILE
from epochwatch.times import parse_duration

log = logging.getLogger(__name__)

_SETTINGS = "demo.toml"


def _toml(site: dict[str, Any]) -> str:
    """The settings that `status`, `export` and the other commands need to find the demo's store."""

    def value(item: Any) -> str:
        return (
            "{ " + ", ".join(f"{k} = {value(v)}" for k, v in item.items()) + " }"
            if isinstance(item, dict)
            else f'"{item}"'
        )

    lines = ['data_dir = "."', "", "[[site]]"]
    lines += [f"{key} = {value(item)}" for key, item in site.items() if not isinstance(item, list)]
    for key in ("limit", "station", "sensor"):
        for table in site[key]:
            lines += ["", f"[[site.{key}]]", *(f"{name} = {value(item)}" for name, item in table.items())]
    return "\n".join(lines) + "\n"


@click.command("demo")
@click.option("--speed", type=Number(min=1), default=3000.0, show_default=True, help="Times real time.")
@click.option("--duration", metavar="DURATION", callback=parsed(parse_duration), help="Stop after this long.")
@click.option("--finish", is_flag=True, help="Stop when the drill has caught up with the clock.")
@click.option("--data-dir", type=click.Path(file_okay=False, path_type=Path), help="Keep the store in this new folder.")
@click.option("--listen", metavar="HOST:PORT", help="The page's address.  [default: 127.0.0.1:8750]")
@click.option("--influxdb", metavar="URL", help="Also send to this InfluxDB 1.x.")
@click.option("--database", default="gnss", show_default=True, help="InfluxDB's database.")
@click.option("--mqtt", metavar="URL", help="Also publish to this broker.")
@click.option("--notify", metavar="URL", multiple=True, help="Also notify this Apprise URL, as a drill. May repeat.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Of the simulated noise.")
@json_option
def command(data_dir: Path | None, as_json: bool, **options: Any) -> None:
    """Run the daemon on a simulated landslide.

    A base and eight rovers are served over NTRIP and TCP on this machine, with realistic noise, wrong fixes and gaps.
    The slope creeps, rain falls, and a surge follows; its alarm comes within a minute. Ctrl-C stops it.

    \b
    epochwatch demo
    epochwatch demo --influxdb http://127.0.0.1:8086 --data-dir drill
    """
    if data_dir and (data_dir / FILE).exists():
        raise InputError(f"{data_dir}: this folder already holds a store; the demo needs one of its own")
    redactor = Redactor()
    with tempfile.TemporaryDirectory(prefix="epochwatch-demo-") as scratch, console(redactor) as out:
        tell = log.info if as_json else out.print
        asyncio.run(_demo(data_dir or Path(scratch), options, redactor, out, tell, as_json))


async def _demo(
    folder: Path, options: dict[str, Any], redactor: Redactor, out: Console, tell: Callable[[str], None], as_json: bool
) -> None:
    drill = Landslide(options["seed"])
    site = await drill.open()
    document: dict[str, Any] = {
        "data_dir": ".",
        "site": [site],
        "web": {"listen": options["listen"]} if options["listen"] else {},
    }
    document["notify"] = [{"url": url} for url in options["notify"]]
    if options["influxdb"]:
        document["influxdb"] = {"url": options["influxdb"], "database": options["database"]}
    if options["mqtt"]:
        document["mqtt"] = {"url": options["mqtt"]}
    daemon = Daemon(parse_config(document, folder / _SETTINGS), redactor=redactor)
    daemon.listeners.append(printer(out, as_json))

    async def perform() -> None:
        await daemon.ready.wait()
        (folder / _SETTINGS).write_text(_toml(site))
        tell("A simulated landslide: three reference stations, five on the slope, a rain gauge. Ctrl-C stops it.")
        tell(f"Watch it at {daemon.page.url}  or with: epochwatch status {folder / _SETTINGS}")
        tell("Three days go by first, from which each station learns its position and its noise.")
        if options["duration"]:
            asyncio.get_running_loop().call_later(options["duration"], daemon.stop)
        await drill.run(options["speed"], tell)

    async def finish() -> None:
        await drill.caught_up.wait()
        await daemon.quiet()
        daemon.stop()

    tasks = [asyncio.create_task(perform()), *([asyncio.create_task(finish())] if options["finish"] else [])]
    tasks[0].add_done_callback(lambda _: daemon.stop())  # it only ends by a fault
    try:
        await serve(daemon)
    finally:
        for task in tasks:
            task.cancel()
        await drill.close()
    with suppress(asyncio.CancelledError):
        await tasks[0]
