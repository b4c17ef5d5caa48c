"""`epochwatch report`."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from epochwatch.cli.data.format_options import format_options
from epochwatch.cli.data.replay import with_progress
from epochwatch.cli.data.replay_inputs import is_settings, replays_for
from epochwatch.cli.options import parsed
from epochwatch.cli.printing import json_option, print_document, progress, say
from epochwatch.cli.reporting import OUTPUT, checked_output, write_comparison, write_replay, write_sites
from epochwatch.config.load import load_config
from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.surveys.points import read_points
from epochwatch.formats.tables.series import is_series
from epochwatch.outputs.views.comparison import compare_epochs
from epochwatch.service.recorded.files import read_file
from epochwatch.store.reader import Reader
from epochwatch.times import parse_time

Span = tuple[float | None, float | None]

_LARGEST_TABLE = 16 << 20
_EARLIEST = parse_time("1900-01-01")


def _month(text: str) -> Span:
    """`2025-03`, or `last` for the month before this one."""
    if found := re.fullmatch(r"((?:19|20)\d\d)-(0?[1-9]|1[0-2])", text.strip()):
        first = 12 * int(found[1]) + int(found[2]) - 1
    elif text.strip().lower() == "last":
        today = datetime.now(UTC)
        first = 12 * today.year + today.month - 2
    else:
        raise ValueError(f"{text!r} is not a month; write 2025-03, or last")
    start, end = (datetime(n // 12, n % 12 + 1, 1, tzinfo=UTC).timestamp() for n in (first, first + 1))
    return start, end


def _span(start: float | None, end: float | None, month: Span | None) -> Span:
    if month and (start, end) != (None, None):
        raise click.UsageError("give --month, or --from and --to, not both")
    if start is not None and start < _EARLIEST:
        raise click.BadParameter("this is before 1900", param_hint="--from")
    if start is not None and end is not None and start >= end:
        raise click.UsageError("--from must be before --to; a bare date is its midnight")
    return month or (start, end)


def _holds_points(argument: str) -> bool:
    """Whether this is a table of named points, and so no recording."""
    try:
        content = read_file(argument, _LARGEST_TABLE)
        return not is_series(content) and bool(read_points(content, argument).names)
    except InputError:
        return False


def _refuse(given: dict[str, Any], what: str) -> None:
    if name := next((name for name, value in given.items() if value), None):
        raise click.UsageError(f"{name} does not apply to {what}")


@click.command("report")
@click.argument("inputs", metavar="CONFIG | [NAME=]FILE... | A B", nargs=-1, required=True)
@click.option("--output", "-o", type=OUTPUT, required=True, callback=checked_output, help="FILE.html or FILE.geojson.")
@click.option("--site", metavar="NAME", help="Only this site.  [default: each in turn]")
@click.option("--from", "start", metavar="TIME", callback=parsed(parse_time), help="From this date or time, in UTC.")
@click.option("--to", "end", metavar="TIME", callback=parsed(parse_time), help="Up to this date or time.")
@click.option("--month", metavar="MONTH", callback=parsed(_month), help="A calendar month: 2025-03, or last.")
@click.option("--epoch", metavar="DURATION", help="For recordings, as in replay.")
@click.option("--reference", metavar="PERIOD", help="For recordings, as in replay.")
@click.option("--trend", type=click.Choice(["none", "linear", "seasonal"]), help="For recordings, as in replay.")
@click.option("--base", metavar="FILE", multiple=True, help="For recordings: raw RTCM of the base.")
@format_options
@json_option
def command(
    inputs: tuple[str, ...], output: Path, format_settings: FormatSettings, as_json: bool, **given: Any
) -> None:
    """Write a printable report, as one HTML file.

    Give a settings file for what its daemon has stored, recordings to have them replayed, or two tables of points to
    have them compared. For all the options of those two, use `replay --report` and `compare --report`.

    \b
    epochwatch report slope.toml --month last -o slope.html
    epochwatch report P1.pos P2.pos --reference 12h -o trial.html
    epochwatch report 1989.csv 1998.csv -o bohunice.html
    """
    span = _span(given["start"], given["end"], given["month"])
    overrides = {key: given[key] for key in ("epoch", "reference", "trend") if given[key]}
    for_recordings = {f"--{key}": given[key] for key in ("epoch", "reference", "trend", "base")}
    if len(inputs) == 1 and is_settings(inputs[0]):
        _refuse(for_recordings, "stored results; to work them out again, use `replay --report`")
        config = load_config(inputs[0])
        with Reader(config.data_dir) as store:
            write_sites(output, [config.find_site(given["site"])] if given["site"] else config.site, store, span)
    elif len(inputs) == 2 and any(map(_holds_points, inputs)):
        _refuse(for_recordings | {"--site": given["site"], "a period": any(span)}, "two tables of points")
        earlier, later = (read_points(read_file(argument), argument) for argument in inputs)
        write_comparison(output, compare_epochs(earlier, later), None)
    else:
        _refuse({"--site": given["site"]}, "recordings")
        replays = replays_for(inputs, given["base"], overrides, format_settings)
        with progress("Replaying") as report:
            write_replay(output, replays, with_progress(replays, report), inputs, span)
    if as_json:
        print_document({"file": str(output), "bytes": output.stat().st_size})
    else:
        say(f"Wrote {output}.")
