"""`epochwatch export`."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from epochwatch.cli.options import config_argument, parsed
from epochwatch.cli.printing import json_option, print_document, print_line
from epochwatch.config.load import load_config
from epochwatch.errors import InputError
from epochwatch.formats.output import record_json
from epochwatch.monitor.results import Json
from epochwatch.outputs.views import geojson
from epochwatch.outputs.views.export import write_csv
from epochwatch.store.reader import Reader
from epochwatch.times import parse_time

_PLACE = ("type", "site", "station")
_COLUMNS = {
    "solutions": (*_PLACE, "time", "quality"),
    "epochs": (*_PLACE, "start", "end", "count", "de", "dn", "du", "se", "sn", "su", "verdict"),
    "alerts": (*_PLACE, "id", "time", "kind", "level", "state", "message"),
    "forecasts": (*_PLACE, "time", "failure", "earliest", "latest"),
    "references": (*_PLACE, "time", "action", "by", "why", "message"),
    "samples": (*_PLACE, "measurement", "time"),
    "refused": ("type", "output", "reason", "record"),
}


def _is_chosen(record: Json, site: str | None, station: str | None, start: float, end: float) -> bool:
    time = record.get("end") or record.get("time")  # a damaged record has none
    placed = site in (None, record.get("site")) and station in (None, record.get("station"))
    return placed and (not time or start < parse_time(time) <= end)


def _records(
    store: Reader, what: str, site: str | None, station: str | None, start: float, end: float
) -> Iterator[Json]:
    if what == "solutions":
        for one, name in sorted(store.station_ids()):
            if site in (None, one) and station in (None, name):
                place = {"type": "solution", "site": one, "station": name}
                yield from (
                    place | (record_json(s) or {}) for batch in store.solutions(one, name, start, end) for s in batch
                )
    elif what == "samples":
        yield from store.samples(site, None, station, start, end)
    elif what == "refused":
        yield from (one for one in store.refused() if _is_chosen(one["record"], site, station, start, end))
    else:
        read = {"epochs": store.epochs, "forecasts": store.forecasts, "references": store.references}
        yield from (
            read[what](site, station, start, end) if what in read else store.alert_changes(site, station, start, end)
        )


@click.command("export")
@config_argument
@click.option("--what", type=click.Choice(list(_COLUMNS)), default="epochs", show_default=True)
@click.option("--site", metavar="NAME", help="Only this site.")
@click.option("--station", metavar="NAME", help="Only this station.")
@click.option("--from", "start", metavar="TIME", callback=parsed(parse_time), help="From this date or time, in UTC.")
@click.option("--to", "end", metavar="TIME", callback=parsed(parse_time), help="Up to this date or time.")
@click.option("--format", "form", type=click.Choice(["csv", "json", "geojson"]), default="csv", show_default=True)
@click.option("--csv", "form", flag_value="csv", hidden=True)
@click.option("--geojson", "form", flag_value="geojson", hidden=True)
@json_option
def command(
    config: Path,
    what: str,
    site: str | None,
    station: str | None,
    start: float | None,
    end: float | None,
    form: str,
    as_json: bool,
) -> None:
    """Print stored records as CSV, or as one JSON object a line.

    Lengths are metres and times UTC. Alerts come as one line for each change. It works while the daemon runs.
    GeoJSON is one point for each station, with its last epoch up to --to.

    \b
    epochwatch export slope.toml --station P1 --from 2025-03-01 > P1.csv
    epochwatch export slope.toml --what alerts --json
    """
    settings = load_config(config)
    if form == "geojson" and (what != "epochs" or start is not None):
        raise click.UsageError("GeoJSON holds the stations at one time, so it takes --to but no --what or --from")
    span = -math.inf if start is None else start, math.inf if end is None else end
    if span[0] >= span[1]:
        raise click.UsageError("--from must be before --to; a bare date is its midnight")
    with Reader(settings.data_dir) as store:
        if not any(site in (None, one) and station in (None, name) for one, name in store.station_ids()):
            wanted = " with a ".join(f"{k} {v!r}" for k, v in (("site", site), ("station", station)) if v is not None)
            raise InputError(f"{store.path}: the store holds no {wanted or 'stations'}")

        def records() -> Iterator[Json]:
            return _records(store, what, site, station, *span)

        if form == "geojson":
            sites = [settings.find_site(site)] if site else settings.site
            points = [point for one in sites for point in geojson.stored_features(one, store, end)]
            print_document(geojson.collection([p for p in points if station in (None, p["properties"]["station"])]))
        elif as_json or form == "json":
            for record in records():
                print_line(record)
        else:
            write_csv(records, _COLUMNS[what], sys.stdout)
