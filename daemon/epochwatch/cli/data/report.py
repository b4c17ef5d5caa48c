"""`epochwatch report`."""

import re
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from epochwatch.cli.data.format_options import format_options
from epochwatch.cli.data.replay import with_progress
from epochwatch.cli.data.replay_inputs import is_settings, replays_for
from epochwatch.cli.options import parsed
from epochwatch.cli.printing import json_option, print_document, progress, say
from epochwatch.cli.reporting import OUTPUT, Span, checked_output, write_comparison, write_replay, write_sites
from epochwatch.config.load import load_config
from epochwatch.config.site import SiteSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.surveys.points import read_points
from epochwatch.formats.tables.series import is_series
from epochwatch.outputs.report.files import EARLIEST
from epochwatch.outputs.views.comparison import compare_epochs
from epochwatch.outputs.views.local_time import calendar_period, seconds
from epochwatch.service.recorded.files import read_file
from epochwatch.store.reader import Reader
from epochwatch.times import parse_time

_LARGEST_TABLE = 16 << 20


def _moment(text: str) -> datetime:
    parse_time(text)  # for its error
    return datetime.fromisoformat(text.strip())


def _month(text: str) -> Span:
    """`2025-03`, or `last` for the month before this one."""
    if found := re.fullmatch(r"((?:19|20)\d\d)-(0?[1-9]|1[0-2])", text.strip()):
        middle = datetime(int(found[1]), int(found[2]), 15, tzinfo=UTC).timestamp()
        return lambda zone: calendar_period(middle, "month", zone)
    if text.strip().lower() != "last":
        raise ValueError(f"{text!r} is not a month; write 2025-03, or last")
    return lambda zone: calendar_period(calendar_period(time.time(), "month", zone)[0] - 1, "month", zone)


def _span(start: datetime | None, end: datetime | None, month: Span | None) -> Span:
    def span(zone: str) -> tuple[float | None, float | None]:
        first, last = (None if moment is None else seconds(moment, zone) for moment in (start, end))
        return first, last

    first, last = span("UTC")
    if month and (start or end):
        raise click.UsageError("give --month, or --from and --to, not both")
    if first is not None and first < EARLIEST:
        raise click.BadParameter("this is before 1900", param_hint="--from")
    if first is not None and last is not None and first >= last:
        raise click.UsageError("--from must be before --to; a bare date is its midnight")
    return month or span


def _holds_points(argument: str) -> bool:
    """Whether this is a table of named points, and so no recording."""
    try:
        content = read_file(argument, _LARGEST_TABLE)
        return not is_series(content) and bool(read_points(content, argument).names)
    except InputError:
        return False


def _commented(site: SiteSettings, comment: str | None) -> SiteSettings:
    return site.model_copy(update={"report": site.report.model_copy(update={"comment": comment})}) if comment else site


def _refuse(given: dict[str, Any], what: str) -> None:
    if name := next((name for name, value in given.items() if value), None):
        raise click.UsageError(f"{name} does not apply to {what}")


@click.command("report")
@click.argument("inputs", metavar="CONFIG | [NAME=]FILE... | A B", nargs=-1, required=True)
@click.option("--output", "-o", type=OUTPUT, required=True, callback=checked_output, help="A .html, .xlsx or .geojson.")
@click.option("--site", metavar="NAME", help="Only this site.  [default: each in turn]")
@click.option("--from", "start", metavar="TIME", callback=parsed(_moment), help="From then, on the site's clock.")
@click.option("--to", "end", metavar="TIME", callback=parsed(_moment), help="Up to this date or time.")
@click.option("--month", metavar="MONTH", callback=parsed(_month), help="A calendar month: 2025-03, or last.")
@click.option("--comment", metavar="TEXT", help="For a settings file: your comment on this period.")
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
    for_settings = {f"--{key}": given[key] for key in ("site", "comment")}
    if len(inputs) == 1 and is_settings(inputs[0]):
        _refuse(for_recordings, "stored results; to work them out again, use `replay --report`")
        config = load_config(inputs[0])
        with Reader(config.data_dir) as store:
            sites = [config.find_site(given["site"])] if given["site"] else config.site
            write_sites(output, [_commented(site, given["comment"]) for site in sites], store, span)
    elif len(inputs) == 2 and any(map(_holds_points, inputs)):
        _refuse(for_recordings | for_settings | {"a period": any(span("UTC"))}, "two tables of points")
        earlier, later = (read_points(read_file(argument), argument) for argument in inputs)
        write_comparison(output, compare_epochs(earlier, later), None)
    else:
        _refuse(for_settings, "recordings")
        replays = replays_for(inputs, given["base"], overrides, format_settings)
        with progress("Replaying") as report:
            write_replay(output, replays, with_progress(replays, report), inputs, span)
    if as_json:
        print_document({"file": str(output), "bytes": output.stat().st_size})
    else:
        say(f"Wrote {output}.")
