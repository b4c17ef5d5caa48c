"""Reads one recorded file, of any stream format or a table, as batches of records in bounded memory."""

import time
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.picking import NotAmong, Picker
from epochwatch.formats.raw.rinex_header import find_rinex
from epochwatch.formats.records import Note, Reading, Record, Solution, Vector
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.formats.streams.wide_text import as_utf8
from epochwatch.service.leap_seconds import load_leap_seconds
from epochwatch.service.recorded.files import MEBIBYTE, Blocks
from epochwatch.service.recorded.shelf import Shelf
from epochwatch.sources.archive import archive_date

if TYPE_CHECKING:
    from epochwatch.formats.tables.series import Series

MAX_UNRECOGNISED = 16 * MEBIBYTE
_BATCH = 2000
_BLOCK = 65536
_DEFAULTS = FormatSettings()


def is_table(head: bytes, settings: FormatSettings) -> bool:
    """Whether a file that starts like this is to be read whole: a table, a workbook or a zip."""
    if head.startswith((b"$", b"\xd3", b"\xb5b", b"% program")) or find_rinex(head[:8192]) >= 0:
        return False  # which spares most streams the import of the tables' reader
    from epochwatch.formats.tables import series

    return series.is_table(head, settings)


class Recording:
    """Iterate a stream once. InputError if the file cannot be read; a useless one gives no records.

    `after` is the station's file before this one, whose layout, time scale and date then carry over. With a `picker` it
    gives only that station's part.
    """

    def __init__(
        self,
        path: Path | str,
        settings: FormatSettings = _DEFAULTS,
        after: "Recording | None" = None,
        *,
        picker: Picker | None = None,
        shelf: Shelf | None = None,
    ) -> None:
        load_leap_seconds()
        self.path, self._settings = path, settings
        self._decoder: Decoder = after._decoder if after else Decoder(settings, today=time.time())
        self.messages: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.position: Vector | None = None  # where a table says that its station is
        self.table: Series | None = None  # a table is read whole, and only once
        self._file = Blocks(path)
        self._picker = picker or (Picker(None, settings.station) if settings.station else None)
        self._shelf = shelf or Shelf()
        self._absent = ""  # why a table has nothing for the station

    @property
    def progress(self) -> float:
        return self._file.progress

    def __iter__(self) -> Iterator[list[Record]]:
        self.table = self.table or self._shelf.get(self.path, self._settings)
        if not self.table:
            blocks = as_utf8(iter(self._file))
            head = next(blocks)
            stream: Iterator[bytes] | None = chain([head], blocks)
            if is_table(head, self._settings):
                stream = self._read_whole(chain([head], blocks))
            if stream:
                yield from filter(None, map(self._own, self._stream(stream)))
        if self.table:
            yield from self._rows(self.table)
        if damage := self._file.damage:
            self.rejected["gzip_damaged"] += 1
            yield [Note("gzip_damaged", f"{self.path}: {damage}; what came before was read", warning=True)]
        self._file.progress = 1.0

    def explain(self) -> str:
        """What was seen and, if it gave no positions, what to change."""
        return "; ".join(filter(None, (self._file.damage, self._absent if self.table else self._decoder.explain())))

    def _own(self, records: list[Record]) -> list[Record]:
        return self._picker.keep(records, self.rejected) if self._picker and "json" in self.messages else records

    def _rows(self, series: "Series") -> Iterator[list[Record]]:
        try:
            series = series.only(self._picker.choose(list(series.tracks), "the table")) if self._picker else series
        except NotAmong as error:
            self._absent = str(error)
            return
        self.messages, self.rejected, self.position = series.messages, series.rejected, series.position
        for start in range(0, len(series.records), _BATCH):
            self._file.progress = start / len(series.records)
            yield series.records[start : start + _BATCH]

    def _read_whole(self, blocks: Iterator[bytes]) -> Iterator[bytes] | None:
        """Sets `table`, unless the file is a zip of one stream, whose blocks it then gives."""
        from epochwatch.formats.tables.containers import is_container, unpack
        from epochwatch.formats.tables.series import read_parts, read_series

        content, name, report = self._file.whole(blocks), str(self.path), self._shelf.report
        if is_container(content):
            parts = unpack(content, name, lambda done: report(done / 2))
            only = b"".join(as_utf8(iter([parts[0].content])))
            if len(parts) == 1 and not is_table(only[:_BLOCK], self._settings):
                return (only[at : at + _BLOCK] for at in range(0, len(only), _BLOCK))
            self.table = read_parts(parts, name, self._settings, lambda done: report(0.5 + done / 2))
        else:
            whole_lines = content[: content.rfind(b"\n") + 1] if self._file.damage else content  # not half a number
            self.table = read_series(whole_lines, name, self._settings, report)
        if not self._file.damage:  # which each reader has to be told of
            self._shelf.put(self.path, self._settings, self.table)
        return None

    def _stream(self, blocks: Iterator[bytes]) -> Iterator[list[Record]]:
        decoder = self._decoder
        decoder.restart(archive_date(self.path) if self._settings.date is None else None)
        decoder.forget_counts()
        self.messages, self.rejected = decoder.messages, decoder.rejected
        size = 0
        for block in blocks:
            yield decoder.feed(block)
            size += len(block)
            if size > MAX_UNRECOGNISED and not self.messages:
                break
        yield decoder.flush()
        decoder.restart()


def stations_in(path: Path, settings: FormatSettings, shelf: Shelf) -> list[str]:
    """The stations that a file names. If they are several, the file is left on the shelf, sorted into them."""
    if path.exists() and not path.is_file():
        return []  # a pipe must not be used up
    if series := shelf.get(path, settings):
        return series.stations
    settings = settings.model_copy(update={"station": None})
    recording, names = Recording(path, settings, shelf=shelf), dict[str, None]()
    for batch in recording:
        if recording.table:
            return recording.table.stations
        names |= {one.station: None for one in batch if isinstance(one, Solution | Reading) and one.station}
        if not names or len(names) > 1:
            break
        shelf.report(recording.progress)
    if len(names) < 2:
        return list(names)
    from epochwatch.formats.tables.series import gather

    recording = Recording(path, settings)
    records: list[Record] = []
    for batch in recording:
        records += batch
        shelf.report(recording.progress)
    series = gather(records, recording.messages, recording.rejected)
    shelf.put(path, settings, series)
    return series.stations
