"""`epochwatch replay`."""

import atexit
import gc
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from epochwatch.cli.data.format_options import format_options
from epochwatch.cli.data.replay_inputs import replays_for
from epochwatch.cli.printing import json_option, print_line, progress, say
from epochwatch.cli.records import alert_line, forecast_line, print_stations
from epochwatch.cli.reporting import report_option, reported
from epochwatch.config.stream import FormatSettings
from epochwatch.formats.records import Quality
from epochwatch.monitor.results import Json
from epochwatch.service.recorded.replay import Replay, records_of, require_something_usable
from epochwatch.service.recorded.solving import solving_replay


@click.command("replay")
@click.argument("inputs", metavar="CONFIG | [NAME=]FILE...", nargs=-1, required=True)
@click.option("--epoch", metavar="DURATION", help="Length of an epoch, such as 15m, 1h or 1d.  [default: 1h]")
@click.option("--reference", metavar="PERIOD", help="Such as 12h or 2016-01-01/2019-01-01.  [default: 3d]")
@click.option("--trend", type=click.Choice(["none", "linear", "seasonal"]), help="What the reference may carry.")
@click.option("--false-alerts-per-year", type=float, help="For each station.  [default: 1]")
@click.option(
    "--quality",
    type=click.Choice([quality.value for quality in Quality]),
    metavar="QUALITY",
    multiple=True,
    help="Use solutions of this quality, such as float or ppp. May repeat.  [default: fixed, series]",
)
@click.option("--base", metavar="FILE", multiple=True, help="Raw observations of the base. May repeat.")
@click.option("--nav", metavar="FILE", type=Path, multiple=True, help="Ephemerides, as RINEX or RTCM. May repeat.")
@click.option("--static", is_flag=True, help="Make one static solution for each epoch from raw observations.")
@report_option
@format_options
@json_option
def command(
    inputs: tuple[str, ...],
    base: tuple[str, ...],
    nav: tuple[Path, ...],
    static: bool,
    report: Path | None,
    format_settings: FormatSettings,
    as_json: bool,
    **options: Any,
) -> None:
    """Send recorded data through the same path as the daemon.

    Give a settings file, or files: each is a station, named by the file's name up to its first dot. NAME=FILE names
    it, and may repeat for a station with several files. A table of several stations is split under the names in it.
    The live store and the outputs are left alone.

    \b
    epochwatch replay P1.pos P2.nmea.gz --epoch 1h --reference 12h
    epochwatch replay rover.rtcm3 --base base.rtcm3 --date 2026-06-26
    epochwatch replay rover.obs --base base.obs --nav day.nav --static
    epochwatch replay slope.toml --json
    """
    overrides = {key: value for key, value in options.items() if value not in (None, ())}
    replays = replays_for(
        inputs, base, overrides, format_settings, partial(solving_replay, static=static, navigation=nav)
    )
    gc.set_threshold(50_000)  # a replay makes millions of short-lived records and hardly a cycle
    atexit.register(gc.freeze)  # and the last collection of all would only delay the exit
    with progress("Replaying") as advance:
        records = with_progress(replays, advance)
        if report:
            records = reported(report, replays, records, inputs)
        if as_json:
            for replay in replays:
                replay.solved = print_line
            for record in records:
                print_line(record)
        else:
            latest = _tell(records)
    require_something_usable(replays, inputs[0])
    notes = _once_each([note for replay in replays for note in replay.notes])
    messages = sum((replay.messages for replay in replays), Counter[str]())
    rejected = sum((replay.rejected for replay in replays), Counter[str]())
    for note in notes:
        say(f"Note: {note}", err=True)
    if as_json:
        print_line({"type": "summary", "messages": messages, "rejected": rejected, "notes": notes})
        return
    say()
    if latest:
        print_stations("At the end of the data", latest)
    if unjudged := [epoch["station"] for epoch in latest if epoch["verdict"] == "learning"]:
        say(f"Not judged stable, as the data ends in the reference period (see --reference): {', '.join(unjudged)}")
    say("Messages: " + (", ".join(f"{count} {name}" for name, count in messages.most_common()) or "none"))
    say("Not used: " + (", ".join(f"{n} {why.replace('_', ' ')}" for why, n in rejected.most_common()) or "nothing"))


def _once_each(notes: list[str]) -> list[str]:
    """A note on a table comes with each of its stations."""
    stations = defaultdict(list)
    for note in notes:
        station, _, text = note.partition(": ")
        stations[text].append(station)
    return [f"{', '.join(names)}: {text}" if text else names[0] for text, names in stations.items()]


def with_progress(replays: list[Replay], report: Callable[[float], None]) -> Iterator[Json]:
    for number, record in enumerate(records_of(replays)):
        if number % 50 == 0:
            report(sum(replay.progress for replay in replays) / len(replays))
        yield record


def _tell(records: Iterator[Json]) -> list[Json]:
    """Print what happens, and return each station's last epoch."""
    latest, alerts = {}, 0
    for record in records:
        if record["type"] == "epoch":
            latest[record["site"], record["station"]] = record
        elif record["type"] == "alert":
            alerts += 1
            say(alert_line(record))
        elif record["type"] == "forecast":
            say(forecast_line(record))
        elif record["type"] == "reference":
            say(record["message"])
    if not alerts and (not latest or any(epoch["count"] for epoch in latest.values())):
        say("No alert was raised.")
    return list(latest.values())
