"""Reads one recorded file, of any stream format or a table, as batches of records in bounded memory."""

import time
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.raw.rinex_header import find_rinex
from epochwatch.formats.records import Note, Record, Vector
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.formats.streams.wide_text import as_utf8
from epochwatch.service.leap_seconds import load_leap_seconds
from epochwatch.service.recorded.files import MEBIBYTE, Blocks
from epochwatch.sources.archive import archive_date

if TYPE_CHECKING:
    from epochwatch.formats.tables.series import Series

MAX_UNRECOGNISED = 16 * MEBIBYTE
_BATCH = 2000
_DEFAULTS = FormatSettings()


def is_table(head: bytes, settings: FormatSettings) -> bool:
    """Whether a file that starts like this is a table of coordinates rather than a stream."""
    if find_rinex(head[:8192]) >= 0:
        return False
    trial = Decoder(settings)
    records = trial.feed(head[:8192])
    # A wide table's rows may look like RTKLIB's, but would then be read in another unit and time scale.
    guessed = settings.layout is None and any(type(one) is Note and one.code == "assumed" for one in records)
    if trial.frames and not (guessed and trial.messages.keys() == {"pos"}):
        return False
    from epochwatch.formats.tables.series import is_series

    return bool(settings.columns) or is_series(head, like_rtklib=guessed)


class Recording:
    """Iterate a stream once. InputError if the file cannot be read; a useless one gives no records.

    `after` is the station's file before this one, whose layout, time scale and date then carry over.
    """

    def __init__(
        self, path: Path | str, settings: FormatSettings = _DEFAULTS, after: "Recording | None" = None
    ) -> None:
        load_leap_seconds()
        self.path, self._settings = path, settings
        self._decoder: Decoder = after._decoder if after else Decoder(settings, today=time.time())
        self.messages: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.position: Vector | None = None  # where a table says that its station is
        self.table: Series | None = None  # a table is read whole, and only once
        self._file = Blocks(path)

    @property
    def progress(self) -> float:
        return self._file.progress

    def __iter__(self) -> Iterator[list[Record]]:
        if not self.table:
            blocks = as_utf8(iter(self._file))
            head = next(blocks)
            if is_table(head, self._settings):
                self.table = self._read_table(chain([head], blocks))
            else:
                yield from filter(None, self._stream(chain([head], blocks)))
        if self.table:
            yield from self._rows(self.table)
        if damage := self._file.damage:
            self.rejected["gzip_damaged"] += 1
            yield [Note("gzip_damaged", f"{self.path}: {damage}; what came before was read", warning=True)]
        self._file.progress = 1.0

    def explain(self) -> str:
        """What was seen and, if it gave no positions, what to change."""
        return "; ".join(filter(None, (self._file.damage, self._decoder.explain())))

    def _rows(self, series: "Series") -> Iterator[list[Record]]:
        self.messages, self.rejected, self.position = series.messages, series.rejected.copy(), series.position
        for start in range(0, len(series.records), _BATCH):
            self._file.progress = start / len(series.records)
            yield series.records[start : start + _BATCH]

    def _read_table(self, blocks: Iterator[bytes]) -> "Series":
        from epochwatch.formats.tables.series import read_series

        content = self._file.whole(blocks)
        if self._file.damage:
            content = content[: content.rfind(b"\n") + 1]  # half a number would be a wrong one
        return read_series(content, str(self.path), self._settings)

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
