"""Bytes in, records out, whatever mix of formats the stream holds."""

import re
from collections import Counter
from functools import cached_property

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.raw.rinex import RinexReader
from epochwatch.formats.records import Record
from epochwatch.formats.streams.dating import Calendar
from epochwatch.formats.streams.explanation import explain
from epochwatch.formats.streams.framing import DAMAGE, LINE, MAX_LINE, NMEA, RTCM, UBX, Piece, Splitter
from epochwatch.formats.streams.joining import Joiner
from epochwatch.formats.streams.jsonlines import JsonReader
from epochwatch.formats.streams.nmea import NmeaReader
from epochwatch.formats.streams.pos import PosReader
from epochwatch.formats.streams.rtcm import RtcmReader
from epochwatch.formats.streams.sbf import SbfReader
from epochwatch.formats.streams.tally import Tally
from epochwatch.formats.streams.ubx import UbxReader

_DEFAULTS = FormatSettings()
_HEAD = 96
_BLANK = b' \t,;"\x1a\xef\xbb\xbf'  # what editors and spreadsheets leave on an empty line
_TEXT = re.compile(rb"[\t -~]*")
_UNENDED = 1024  # bytes of JSON that are parsed again with each chunk
_HEADER_TAIL = 1024
_BARE_HEADER = re.compile(rb"\W*((?:GPST|UTC|JST)\W[\t -~]*\WQ\W+ns\b[\t -~]*)")  # as a script saves it
_HEADER = re.compile(rb'(?:\xef\xbb\xbf|[\s"\0])*([%#][^\0-\x08\x0e-\x1f]*)\0*')


class Decoder:
    """Decodes one station's stream. No input makes it raise, and what it holds is bounded.

    `now` is the host clock for live data and None for a recording. `today` helps a recording only to choose among
    GPS weeks that are 1024 apart.
    """

    def __init__(self, settings: FormatSettings = _DEFAULTS, today: float | None = None) -> None:
        self._settings, self._today = settings, today
        self.header = b""  # the end of RTKLIB's header, which names layout and time scale and is sent only once
        self._tally = Tally()
        self._splitter = Splitter()
        self._rinex = RinexReader(self._tally)
        self._calendar = Calendar(self._tally, settings.date)
        self._joiner = Joiner(self._tally, self._calendar, settings)
        self._nmea = NmeaReader(self._tally, self._joiner, settings)
        self._size, self._head = 0, b""
        self._noise_at = -1  # the count of frames when damage was last counted

    @property
    def messages(self) -> Counter[str]:
        """Valid frames and lines by type."""
        return self._tally.messages

    @property
    def rejected(self) -> Counter[str]:
        """What was skipped, by reason."""
        return self._tally.rejected

    @property
    def frames(self) -> int:
        """Valid frames and lines so far."""
        return self._tally.frames

    def count_rows(self, layout: str, rows: int) -> None:
        """Rows of a table, which is read apart, count like a stream's frames."""
        self._tally.messages[layout] += rows
        self._tally.frames += rows

    def feed(self, chunk: bytes, now: float | None = None) -> list[Record]:
        if self._size < _HEAD:
            self._head += chunk[: _HEAD - self._size]
        self._size += len(chunk)
        self._tally.now = now
        if self._rinex.takes(self._splitter.rest, chunk):
            self._splitter = Splitter()
            return self._take()
        self._read(self._splitter.feed(chunk))
        if chunk.endswith(b"}") and len(self._splitter.rest) <= len(chunk) + _UNENDED:
            self._unended_json()
        return self._take()

    def end_message(self, now: float | None = None) -> list[Record]:
        """An MQTT message or a datagram has ended: a whole line needs no line end. The epoch may go on in the next."""
        self._tally.now = now
        self._read(self._splitter.drain())
        self._unended_json()
        rest = self._splitter.rest
        if rest.strip() and (self._json.whole(rest) or self._pos.whole(rest)):
            self._splitter = Splitter()
            self._line(rest)
        return self._take()

    def flush(self, now: float | None = None) -> list[Record]:
        """The stream has ended or is idle: wait for nothing. Half a frame is kept, in case its other half comes."""
        records = self.end_message(now)
        self._joiner.flush()
        self._rinex.flush()
        if "_rtcm" in vars(self):
            self._rtcm.flush()
        return records + self._take()

    def restart(self, date: float | None = None) -> None:
        """A new byte stream begins: half a frame is dropped; layout, time scale and (unless given) date are kept."""
        if date is not None:
            self._calendar.start, self._calendar.last = date, None
            vars(self).pop("_rtcm", None)
        self._rinex.close()
        if self._splitter.rest.strip():
            self._damage("truncated" if self.frames else "noise")
        self._splitter, self._noise_at = Splitter(), -1
        for name in ("_pos", "_json"):
            if reader := vars(self).get(name):
                reader.restart()

    def forget_counts(self) -> None:
        """Start new counters, for the next file."""
        self._tally.messages, self._tally.rejected = Counter(), Counter()
        self._size, self._head = 0, b""

    def explain(self) -> str:
        """What was seen and, if it gave no positions, what to change."""
        return explain(self._size, self._head, self.messages, self.rejected, self._tally.noted.get("payload"))

    # Readers are made when their format first occurs: a daemon holds thousands of decoders.
    @cached_property
    def _rtcm(self) -> RtcmReader:
        return RtcmReader(self._tally, self._calendar, self._today)

    @cached_property
    def _ubx(self) -> UbxReader:
        return UbxReader(self._tally, self._joiner, self._calendar)

    @cached_property
    def _sbf(self) -> SbfReader:
        return SbfReader(self._tally, self._joiner)

    @cached_property
    def _pos(self) -> PosReader:
        return PosReader(self._tally, self._settings)

    @cached_property
    def _json(self) -> JsonReader:
        return JsonReader(self._tally, self._joiner, self._settings)

    def _take(self) -> list[Record]:
        records, self._tally.records = self._tally.records, []
        return records

    def _read(self, pieces: list[Piece]) -> None:
        sentence = self._nmea.read
        for kind, data in pieces:
            if kind is NMEA:
                sentence(data)
            elif kind is RTCM:
                self._rtcm.read(data)
            elif kind is LINE:
                self._line(data)
            elif kind is DAMAGE:
                self.rejected[data.decode()] += 1
                self._noise_at = self.frames
            elif kind is UBX:
                self._ubx.read(data)
            else:
                self._sbf.read(data)

    def _unended_json(self) -> None:
        self._splitter.skip(self._leading_json(self._splitter.text))

    def _leading_json(self, line: bytes) -> int:
        """Reads the objects with which a line starts, as some gateways write no line ends; gives their size."""
        return self._json.leading(line) if line.lstrip(b" \t").startswith(b"{") and len(line) <= MAX_LINE else 0

    def _line(self, line: bytes) -> None:
        line = line[self._leading_json(line) :]
        if not line:
            return
        if len(line) > MAX_LINE:
            self.rejected["line_too_long"] += 1
            self._noise_at = self.frames
            line = line[-1024:]  # a good row may follow a block of junk
        if header := _HEADER.fullmatch(line):
            self._header(header[1])
        elif self._row(line) or not line.strip(_BLANK):
            return
        elif header := _BARE_HEADER.fullmatch(line):
            self._header(b"% " + header[1])
        elif not _TEXT.fullmatch(line) or len(line) < 8:
            self._damage("noise")
        elif line.startswith(b"$"):
            self.rejected["nmea_no_checksum"] += 1
        else:
            self.rejected["json_syntax" if line.startswith(b"{") else "unknown_line"] += 1

    def _header(self, line: bytes) -> None:
        self._pos.header(line)
        self.header = (self.header + line + b"\n")[-_HEADER_TAIL:]

    def _row(self, line: bytes) -> bool:
        if line[:1].isdigit() and line[-1:].isdigit():
            return self._pos.read(line)
        return self._json.read(line) or self._pos.read(line)

    def _damage(self, reason: str) -> None:
        """A stretch of junk counts once, however many line ends it happens to hold."""
        if self._noise_at != self.frames:
            self._noise_at = self.frames
            self.rejected[reason] += 1
