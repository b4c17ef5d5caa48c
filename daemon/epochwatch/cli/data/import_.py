"""`epochwatch import`."""

import math
from pathlib import Path

import click

from epochwatch.cli.act.acting import by_option
from epochwatch.cli.data.format_options import format_options
from epochwatch.cli.data.splitting import history_of
from epochwatch.cli.options import config_argument, site_option
from epochwatch.cli.printing import json_option, print_document, progress, say
from epochwatch.config.load import load_config
from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import Note, Quality, Solution
from epochwatch.monitor.locator import frame_text
from epochwatch.monitor.types import Role
from epochwatch.service.daemon.control import send
from epochwatch.service.recorded.shelf import Shelf
from epochwatch.store import packing
from epochwatch.store.writer import Store
from epochwatch.times import clock_text, iso

_PLACED = set(Quality) - {Quality.NONE}


def _kind(solution: Solution) -> str:
    return frame_text(solution.frame, math.isnan(solution.position[2]))


@click.command("import")
@config_argument
@click.argument("station")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@site_option
@by_option
@format_options
@json_option
def command(
    config: Path,
    station: str,
    files: tuple[Path, ...],
    site: str | None,
    by: str,
    format_settings: FormatSettings,
    as_json: bool,
) -> None:
    """Add a station's history to the store, also while the daemon runs.

    The site is then worked through again as if the history had come first, so a reference that is given as a duration
    now starts with it. Solutions that are already stored are left as they are. The station's `format` holds for the
    files too, unless an option says otherwise. Of a table of several stations, its own rows are taken.

    \b
    epochwatch import slope.toml P1 P1.tenv3
    """
    settings = load_config(config)
    home, chosen = settings.find_station(site, station)
    if chosen.role is Role.BASE:
        raise InputError(f"{station!r} is a base, whose positions are not kept")
    given = {key: value for key, value in format_settings if value}
    form = chosen.format.model_copy(update={"date": None} | given)
    history = history_of(station, chosen.source, files, form, "receiver", Shelf())
    if not history.has_positions:
        raise history.refusal("no positions")
    read = added = 0
    first, last = math.inf, -math.inf
    with Store(settings.data_dir) as store, progress("Importing") as report:
        number = store.register([(home.name, station)])[home.name, station]
        kinds = {_kind(one) for one in next(store.solutions(home.name, station), []) if one.quality in _PLACED}
        for records in history.records():
            new = next((_kind(one) for one in records if isinstance(one, Solution) and one.quality in _PLACED), None)
            if new and kinds and new not in kinds:
                say(
                    f"Note: these positions are {new}, and those in the store {min(kinds)}. The two cannot be "
                    "compared, so the station learns a new reference where they meet.",
                    err=True,
                )
                kinds.add(new)
            for note in (record for record in records if isinstance(record, Note)):
                say(f"Note: {note.text}", err=True)
            rows = packing.from_journal(packing.journal_rows(number, (r for r in records if isinstance(r, Solution))))
            with store.transaction():
                live = store.journal(home.name)
                added += store.add_solutions(number, packing.without(rows, live[live["station"] == number]))
            read += len(rows)
            first, last = float(rows["time"].min(initial=first)), float(rows["time"].max(initial=last))
            report(history.progress)
    send(
        settings, {"action": "rebuild", "site": home.name, "station": station, "since": first, "until": last, "by": by}
    )
    if as_json:
        span = {"first": iso(first), "last": iso(last)}
        print_document({"station": station, "read": read, "added": added, **span, "rejected": history.rejected})
    else:
        say(f"Added {added} of {read} solutions to {station}, from {clock_text(first)} to {clock_text(last)}.")
