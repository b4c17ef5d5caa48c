"""The half of a source's sink that every use shares: bytes and tables in, records out."""

import asyncio
import math
import re
import time
from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property, lru_cache
from typing import Any

from epochwatch.config.source import SourceSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.formats.picking import NotAmong
from epochwatch.formats.records import Note, Observations, Record, Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.formats.streams.envelopes import split_by_station
from epochwatch.monitor.results import Json
from epochwatch.service.daemon.clock import steady
from epochwatch.service.live_tables import NewRows, parse_table
from epochwatch.service.recorded.recordings import is_table

_IDLE = 1.2  # seconds after which the decoder stops waiting for the rest of an epoch


def resume_point(mark: Json | None, source: SourceSettings) -> dict[str, Any] | None:
    """A stored read position, unless it is of a source that the settings no longer name."""
    return mark["position"] if mark and mark["source"] == source.label else None


class DecodingSink(ABC):
    def __init__(self, source: SourceSettings, form: FormatSettings) -> None:
        self.source_settings = source
        self.decoder = Decoder(form)
        self._form = form
        self._in_messages = source.scheme == "mqtt"
        self._header = self.decoder.header
        self._heard = math.inf
        self._reached: float | None = None  # the data's time, where it counts on from the `date` setting
        self._picker = source.picker(form)
        self._new_rows = NewRows()

    @abstractmethod
    def take(self, records: list[Record], size: int, wall: float) -> None:
        """`size` bytes came at the host's time `wall`, and gave these records."""

    @abstractmethod
    def state(self, connected: bool, problem: str | None) -> None: ...

    @property
    def busy(self) -> bool:
        return False

    async def ready(self) -> None:
        while self.busy:
            await asyncio.sleep(0.02)

    async def stored(self) -> None:
        """Nothing is kept, unless a subclass does."""
        return

    def note(self, note: Note) -> None:
        self.take([note], 0, time.time())

    def bookmark(self, position: dict[str, Any]) -> None:
        return

    def marked(self, position: dict[str, Any]) -> Json:
        """A read position as it is stored, for `resume_point`."""
        day = {"date": self._form.date, "reached": self._reached} if self._reached else {}
        return {"source": self.source_settings.label, "position": position} | day

    def recall_day(self, mark: Json | None) -> None:
        """`date` is that of a file's top, so it does not hold for the place at which reading goes on."""
        if mark and resume_point(mark, self.source_settings) and self._form.date == mark.get("date", math.nan):
            self._reached = mark["reached"]
            self.decoder.restart(mark["reached"] + 0.5)  # a time at midnight would count as a bare date

    def recall_header(self, saved: Json | None) -> None:
        """Read again the header that this source sent before a restart, unless the settings now speak for it."""
        header = resume_point(saved, self.source_settings)
        if header and not (self._form.layout or self._form.time_scale or self._form.height):
            self.decoder.feed(b"".join(re.findall(rb"(?m)^%.*\n", header["text"].encode("latin-1"))))
        self._header = self.decoder.header

    def new_header(self) -> Json | None:
        """What to save for `recall_header`, if it has changed."""
        if self.decoder.header is self._header:
            return None
        self._header = self.decoder.header
        return self.marked({"text": self._header.decode("latin-1")})

    @cached_property
    def _reading_key(self) -> str:
        return self._form.reading_key

    def _own(self, records: list[Record]) -> list[Record]:
        """Only JSON names stations."""
        return self._picker.keep(records, self.decoder.rejected) if "json" in self.decoder.messages else records

    def begin(self) -> None:
        self.decoder.restart()

    def data(self, chunk: bytes) -> bool:
        wall, frames, self._heard = time.time(), self.decoder.frames, steady()
        records = self._own(self.decoder.feed(chunk, wall))
        if self._form.date is not None:
            times = (one.time for one in reversed(records) if isinstance(one, Solution | Observations))
            self._reached = next(times, None) or self._reached
        self.take(records, len(chunk), wall)
        return self.decoder.frames > frames

    def end(self) -> None:
        if self._in_messages:  # the epoch may go on in the next one
            wall = time.time()
            self.take(self._own(self.decoder.end_message(wall)), 0, wall)
        else:
            self.flush()

    def flush(self) -> None:
        self._heard, wall = math.inf, time.time()
        self.take(self._own(self.decoder.flush(wall)), 0, wall)

    def flush_if_idle(self, now: float) -> None:
        if now - self._heard > _IDLE:
            self.flush()

    def portion(self, message: bytes) -> bytes:
        """A message is parsed once, however many stations share its topic."""
        shares = _shares(message, self._reading_key)
        return message if shares is None or not self._picker.strict else shares.get(self._picker.wanted.casefold(), b"")

    def is_table(self, head: bytes) -> bool:
        return _is_table(head, self._reading_key)

    async def table(self, name: str, content: bytes) -> None:
        """A table comes whole each time that it changes; only the station's new rows go on."""
        whole = await parse_table(name, content, self._form)
        try:
            series = whole.only(self._picker.choose(list(whole.tracks), name))
        except NotAmong:
            if self._picker.found:
                return  # the station is missing from this one; its silence is watched elsewhere
            raise
        (track,) = series.tracks.values()
        fresh = self._new_rows.of(name, track.measurements)
        self.decoder.count_rows(next(iter(track.messages)), len(fresh))
        # Other stations may be handed the same rows.
        self.take([*series.notes, *map(copy, fresh)], len(content), time.time())


@lru_cache(maxsize=256)
def _form(reading_key: str) -> FormatSettings:
    return FormatSettings.model_validate_json(reading_key)


@lru_cache(maxsize=8)
def _shares(message: bytes, reading_key: str) -> dict[str, bytes] | None:
    return split_by_station(message, _form(reading_key))


@lru_cache(maxsize=64)
def _is_table(head: bytes, reading_key: str) -> bool:
    return is_table(head, _form(reading_key))
