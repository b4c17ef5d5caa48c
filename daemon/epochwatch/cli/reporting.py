"""Writing reports to files, for `report`, `replay` and `compare`."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.results import Json
from epochwatch.store.reader import Reader

if TYPE_CHECKING:
    from epochwatch.service.recorded.replay import Replay

_HTML = (".html", ".htm")
_GEOJSON, _WORKBOOK = ".geojson", ".xlsx"

# From a time zone to the start and end on its clock; None is an open end.
Span = Callable[[str], tuple[float | None, float | None]]


def _everything(zone: str) -> tuple[None, None]:
    return None, None


def checked_output(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Before any long work. The ending also keeps a slip of the hand from overwriting a recording."""
    if path and path.suffix.lower() not in (*_HTML, _GEOJSON, _WORKBOOK):
        raise InputError(f"{path}: a report's name must end in .html, in .xlsx for a workbook, or in .geojson")
    if path and not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    return path


OUTPUT = click.Path(dir_okay=False, path_type=Path)
report_option = click.option(
    "--report", type=OUTPUT, metavar="FILE.html", callback=checked_output, help="Also write a printable report."
)


def _write(path: Path, content: str | bytes) -> None:
    """An earlier report stays whole until the new one is."""
    draft = path.with_name(f".report-{os.getpid()}.part")
    try:
        draft.write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_sites(
    path: Path,
    sites: Sequence[SiteSettings],
    store: Reader,
    span: Span = _everything,
    *,
    sources: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> None:
    """A site with no epoch by the end of the span is named in the notes; InputError if that is true of all."""
    from epochwatch.outputs.report.files import site_file
    from epochwatch.outputs.report.period import period_of
    from epochwatch.outputs.views import geojson

    periods = [(site, period_of(site, store, *span(site.time_zone), time.time())) for site in sites]
    bare = [site.name for site, period in periods if period is None]
    if len(bare) == len(sites):
        where = " in or before this period" if any(span("UTC")) else " yet"
        raise InputError(f"{sources[0] if sources else store.path}: the site {bare[0]!r} has no epochs{where}")
    if path.suffix.lower() == _GEOJSON:
        members = [one for site in sites for one in geojson.stored_features(site, store, span(site.time_zone)[1])]
        return _write(path, json.dumps(geojson.collection(members)) + "\n")
    if path.suffix.lower() == _WORKBOOK:
        (site, period), *others = periods
        if others or not period:
            raise InputError(f"{path}: a workbook holds one site; name it with --site")
        return _write(path, site_file(site, store, period, "xlsx"))
    from epochwatch.outputs.report.render import site_report
    from epochwatch.outputs.report.site import site_section

    sections = [site_section(site, store, period) for site, period in periods if period]
    notes = [*notes, *(f"The site {name} has no epochs, and was not watched in this period." for name in bare)]
    return _write(path, site_report(sections, sources=sources, notes=notes))


def write_replay(
    path: Path,
    replays: Sequence["Replay"],
    records: Iterable[Json],
    inputs: Sequence[str],
    span: Span = _everything,
) -> None:
    """Runs through `records`, which are those of the replays."""
    from epochwatch.service.recorded.replay import into_store, require_something_usable

    with tempfile.TemporaryDirectory(prefix="epochwatch-report-") as folder:
        into_store(records, Path(folder))
        require_something_usable(replays, inputs[0])
        notes = [note for replay in replays for note in replay.notes]
        sources = [Path(argument).name for argument in inputs]
        with Reader(Path(folder)) as store:
            write_sites(path, [replay.site for replay in replays], store, span, sources=sources, notes=notes)


def reported(path: Path, replays: Sequence["Replay"], records: Iterable[Json], inputs: Sequence[str]) -> Iterator[Json]:
    """Passes the records on, and writes their report after the last."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as spool:
        for record in records:
            spool.write(json.dumps(record) + "\n")
            yield record
        spool.seek(0)
        write_replay(path, replays, map(json.loads, spool), inputs)


def write_comparison(path: Path, document: Json, orientation: str | None) -> None:
    from epochwatch.outputs.report.render import comparison_report

    if path.suffix.lower() not in _HTML:
        raise InputError(f"{path}: GeoJSON and workbooks are for sites; a comparison's report must end in .html")
    _write(path, comparison_report(document, [Path(document[key]).name for key in ("earlier", "later")], orientation))
