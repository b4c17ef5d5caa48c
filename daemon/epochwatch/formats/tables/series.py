"""Series that are read whole: tables of coordinates or readings, workbooks and zips."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from operator import attrgetter

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import Note, Reading, Record, Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.formats.streams.explanation import stranger
from epochwatch.formats.streams.wide_text import as_utf8
from epochwatch.formats.tables import nevada
from epochwatch.formats.tables.assignment import PAIRS, NotInTable, assign
from epochwatch.formats.tables.bundles import join_parts
from epochwatch.formats.tables.containers import Part, Report, is_container, unpack, unreported
from epochwatch.formats.tables.contents import Series, Track
from epochwatch.formats.tables.series_table import read_one_table
from epochwatch.formats.tables.series_times import dated_rows
from epochwatch.formats.tables.sheet import Sheet, open_sheet
from epochwatch.formats.tables.table import NoHeader
from epochwatch.formats.tables.text import decode_text

__all__ = ["Series", "gather", "is_series", "is_table", "read_parts", "read_series"]

_HEAD = 16384
_BLOCK = 65536
_OTHER_FORMAT = re.compile(
    r"\$[A-Z]{4,6},.*\*[0-9A-Fa-f]{2}|^[^\S\n]*\[?\{|^%.*\WQ\W+ns\W|^% *(?:program|inp file) *:", re.MULTILINE
)
_OWN_START = re.compile(r'%=SNX|%=TMS|"?TOA5|PBO Station Position')
_DATED_ROW = re.compile(
    r"^\"?(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})[\w:.+\"]*(?:[\s,;]+[-+\d.:\"]+){1,8}\s*$", re.MULTILINE
)
_RTKLIB_COLUMNS = re.compile(r"\WQ\W+ns\W")
_JSON = re.compile(rb"(?:\xef\xbb\xbf)?[\s\[]*\{")


def is_table(head: bytes, settings: FormatSettings) -> bool:
    """Whether a file that starts like this is to be read whole, rather than as a stream."""
    if is_container(head):
        return True
    if _JSON.match(head) or stranger(head):
        return False
    trial = Decoder(settings)
    records = trial.feed(head[:8192])
    # A wide table's rows may look like RTKLIB's, but would then be read in another unit and time scale.
    guessed = any(type(one) is Note and one.code == "assumed" for one in records)
    if trial.frames and not (guessed and trial.messages.keys() == {"pos"}):
        return False
    return bool(settings.columns) or is_series(head, like_rtklib=guessed)


def is_series(head: bytes, *, like_rtklib: bool = False) -> bool:
    """Whether a file that starts so is a table of dated rows, rather than a receiver's or an RTK engine's output.

    If its rows would also do as RTKLIB's, it takes a header that names the coordinates. A workbook must be whole.
    """
    try:
        if is_container(head):
            return any(is_series(part.content) for part in unpack(head, ""))
        text = decode_text(head[: _HEAD if head.count(b"\n", 0, _HEAD) > 8 else 16 * _HEAD], "")[0]
        if _OWN_START.match(text):
            return True
        if stranger(head) or _OTHER_FORMAT.search(text) or (like_rtklib and _RTKLIB_COLUMNS.search(text)):
            return False
        if nevada.ROW.search(text) or len(_DATED_ROW.findall(text)) > 1:
            return True
        sheet = open_sheet(text, "")
    except InputError:
        return False
    return bool(sheet.service) or _names_a_series(sheet, like_rtklib)


def _names_a_series(sheet: Sheet, like_rtklib: bool) -> bool:
    try:
        places = assign(sheet, {})[0].places
    except InputError:
        return bool(sheet.header.places.keys() & {"time", "date", "year"})  # reading it will say what is wrong
    timed = [places[key] for key in ("time", "date", "year", "second_of_week", "elapsed") if key in places]
    if timed and any(all(key in places for key in pair) for pair in PAIRS):
        return True
    if like_rtklib:
        return False
    counted = any(sheet.is_numeric(places[key]) for key in ("time", "elapsed") if key in places)
    return counted or any(2 * dated_rows(sheet.sample[at]) > len(sheet.sample[at]) for at in timed)


def read_series(content: bytes, name: str, settings: FormatSettings, report: Report = unreported) -> Series:
    """Every station that the file holds. A bad row is counted and skipped; a file without a good one is refused."""
    if not is_container(content):
        return read_one_table(content, name, settings, report)
    parts = unpack(content, name, lambda done: report(done / 2))
    return read_parts(parts, name, settings, lambda done: report(0.5 + done / 2))


def read_parts(parts: list[Part], name: str, settings: FormatSettings, report: Report = unreported) -> Series:
    """A part that is no series is left out with a note. One that is, but cannot be read, stops all."""
    found: list[tuple[Part, Series]] = []
    failures: list[InputError] = []
    for done, part in enumerate(parts):
        report(done / len(parts))
        content = b"".join(as_utf8(iter([part.content])))
        table = is_table(content, settings)
        try:
            if table:
                found.append(
                    (part, read_one_table(content, part.label, settings, report if len(parts) == 1 else unreported))
                )
            else:
                found.append((part, _read_stream(content, part.label, settings)))
        except InputError as error:
            if table and not isinstance(error, NoHeader | NotInTable):
                raise
            failures.insert(0 if table else len(failures), error)
    if not found:
        raise failures[0]
    if len(parts) == 1:
        return found[0][1]
    return join_parts(name, found, list(map(str, failures)))


def _read_stream(content: bytes, name: str, settings: FormatSettings) -> Series:
    decoder = Decoder(settings)
    records = [one for at in range(0, len(content), _BLOCK) for one in decoder.feed(content[at : at + _BLOCK])]
    series = gather([*records, *decoder.flush()], decoder.messages, decoder.rejected)
    if not series.tracks:
        raise InputError(f"{name}: nothing usable: {decoder.explain()}")
    return series


def gather(records: Iterable[Record], messages: Counter[str], rejected: Counter[str]) -> Series:
    """A stream's records, sorted into its stations."""
    tracks: defaultdict[str | None, Track] = defaultdict(Track)
    notes = {}
    for record in records:
        if isinstance(record, Solution | Reading):
            tracks[record.station].measurements.append(record)
        elif isinstance(record, Note):
            notes[record.code] = record
    for track in tracks.values():
        track.measurements.sort(key=attrgetter("time"))
        track.messages = messages if len(tracks) == 1 else Counter(json=len(track.measurements))
    return Series(dict(tracks), list(notes.values()), strays=rejected)
