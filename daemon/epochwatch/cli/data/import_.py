"""`epochwatch import`."""

import math
from pathlib import Path
from typing import Any

import click

from epochwatch.cli.act.acting import by_option
from epochwatch.cli.data.format_options import format_options
from epochwatch.cli.data.splitting import histories_named, history_of
from epochwatch.cli.options import config_argument, site_option
from epochwatch.cli.printing import json_option, print_document, progress, say
from epochwatch.config.load import load_config
from epochwatch.config.root import Config
from epochwatch.config.site import ChannelSettings, SiteSettings, StationSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import Note, Quality, Solution
from epochwatch.monitor.ingest.locator import frame_text
from epochwatch.monitor.model import Role
from epochwatch.service.daemon.control import send
from epochwatch.service.measurements import Measurements
from epochwatch.service.recorded.history import History
from epochwatch.service.recorded.shelf import Shelf
from epochwatch.store import packing
from epochwatch.store.writer import Store
from epochwatch.times import clock_text, iso

_Import = tuple[SiteSettings, str, History]

_PLACED = set(Quality) - {Quality.NONE}


def _kind(solution: Solution) -> str:
    return frame_text(solution.frame, math.isnan(solution.position[2]))


@click.command("import")
@config_argument
@click.argument("inputs", metavar="[STATION] FILE...", nargs=-1, required=True)
@site_option
@by_option
@format_options
@json_option
def command(
    config: Path, inputs: tuple[str, ...], site: str | None, by: str, format_settings: FormatSettings, as_json: bool
) -> None:
    """Add a station's history to the store, also while the daemon runs.

    The site is then worked through again as if the history had come first, so a reference that is given as a duration
    now starts with it. Solutions that are already stored are left as they are. The station's `format` holds for the
    files too, unless an option says otherwise. Of a table of several stations, the station's own rows are taken;
    without STATION, those of every station that the settings name.

    \b
    epochwatch import slope.toml P1 P1.tenv3
    epochwatch import slope.toml prisms.xlsx
    """
    settings = load_config(config)
    given = {key: value for key, value in format_settings if value}
    named = any(station.name == inputs[0] for home in settings.site for station in home.channels)
    one = named or (len(inputs) > 1 and not Path(inputs[0]).is_file())
    files = [Path(file) for file in inputs[one:]]
    if not files:
        raise click.UsageError("Missing argument 'FILE...'.")
    found = [_of_one(settings, site, inputs[0], files, given)] if one else _of_all(settings, site, files, given)
    reports = [_add(settings, home, station, history, by, quiet=as_json) for home, station, history in found]
    if as_json:
        print_document(reports[0] if one else {"stations": reports})


def _form(station: ChannelSettings, given: dict[str, Any]) -> FormatSettings:
    return station.format.model_copy(update={"date": None} | given)


def _of_one(settings: Config, site: str | None, name: str, files: list[Path], given: dict[str, Any]) -> _Import:
    home, station = settings.find_station(site, name)
    if station.role is Role.BASE:
        raise InputError(f"{name!r} is a base, whose positions are not kept")
    history = history_of(name, station.source, files, _form(station, given), "receiver", Shelf())
    if not (history.has_positions if isinstance(station, StationSettings) else history.has_readings):
        raise history.refusal("no positions" if isinstance(station, StationSettings) else "no readings")
    return home, name, history


def _of_all(settings: Config, site: str | None, files: list[Path], given: dict[str, Any]) -> list[_Import]:
    if "station" in given:
        raise click.UsageError("--station picks the rows for one STATION, so name that too")
    home, shelf = settings.find_site(site), Shelf()
    forms = {station.name: _form(station, given) for station in home.channels if station.role is not Role.BASE}
    histories, others = histories_named(forms, files, shelf)
    if not histories:
        inside = f"its stations ({', '.join(others[:12])}) are not in the settings" if others else "it names no station"
        raise InputError(f"{files[0]}: {inside}; write import CONFIG STATION FILE")
    if others:
        say(f"Note: not in the settings, and so left out: {', '.join(others)}", err=True)
    return [(home, name, history) for name, history in histories.items()]


def _add(
    settings: Config, home: SiteSettings, station: str, history: History, by: str, *, quiet: bool
) -> dict[str, Any]:
    read = added = 0
    first, last = math.inf, -math.inf
    with Store(settings.data_dir) as store, progress("Importing") as report:
        number = store.register([(home.name, station)])[home.name, station]
        kinds = {_kind(one) for one in next(store.solutions(home.name, station), []) if one.quality in _PLACED}
        for records in map(Measurements(settings.find_station(home.name, station)[1]).of, history.records()):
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
    if not quiet:
        say(f"Added {added} of {read} solutions to {station}, from {clock_text(first)} to {clock_text(last)}.")
    span = {"first": iso(first), "last": iso(last)}
    return {"station": station, "read": read, "added": added, **span, "rejected": history.rejected}
