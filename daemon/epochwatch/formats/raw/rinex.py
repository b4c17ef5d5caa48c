"""RINEX 2, 3 and 4 as a stream: observation and navigation files, one after another, in chunks of any size."""

from epochwatch.formats.raw.antennas import antenna_change, antenna_name
from epochwatch.formats.raw.epochs import EpochWriter
from epochwatch.formats.raw.hatanaka import Expander
from epochwatch.formats.raw.rinex_header import END, Header, find_rinex
from epochwatch.formats.raw.rinex_navigation import NavigationReader
from epochwatch.formats.raw.rinex_observations import ObservationReader
from epochwatch.formats.records import Antenna, ApproximatePosition
from epochwatch.formats.streams.framing import MAX_LINE
from epochwatch.formats.streams.tally import Tally

_NAVIGATION = "NGLEJ"
_NEAR_START = 1024  # bytes of a stream in which a RINEX header is looked for
_CUT = "a RINEX file ends in the middle of its header or of a record; what came before was read"


class RinexReader:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._writer = EpochWriter(tally)
        self._seen = 0  # bytes of this stream before it proved to be RINEX
        self._active = False
        self._antenna: Antenna | None = None
        self._rest = b""  # an unfinished line
        self._header = Header()
        self._in_header = False
        self._body: ObservationReader | NavigationReader | None = None
        self._expander: Expander | None = None

    def takes(self, held: bytes, chunk: bytes) -> bool:
        """Reads the chunk if the stream began as RINEX. `held` is the unfinished line before it."""
        if not self._active and self._seen < _NEAR_START:
            self._seen += len(chunk)
            if (start := find_rinex((held + chunk)[:_NEAR_START])) >= 0:
                self._active, chunk = True, (held + chunk)[start:]
        if self._active:
            self._feed(chunk)
        return self._active

    def _feed(self, chunk: bytes) -> None:
        data = self._rest + chunk
        # A last CR may be half of a line end.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        data, self._rest = data[:end], data[end:][-MAX_LINE:]
        while data:
            if self._in_header:
                data = self._header_lines(data)
                continue
            start = find_rinex(data)
            self._body_lines((data if start < 0 else data[:start]).splitlines())
            if start < 0:
                return
            self._next_file()
            data = data[start:]

    def flush(self) -> None:
        """Nothing more has come for now; in a recording, the file has ended."""
        if self._tally.now is None:
            self.close()

    def close(self) -> None:
        """The stream has ended. The plain formats show by their columns whether a last line without its end is whole,
        but half a compressed number would read as a whole one."""
        if self._rest.endswith(b"\r") or (self._rest.strip() and not self._expander):
            self._feed(b"\n")
        self._end_of_file()
        self._seen, self._active = 0, False

    def _next_file(self) -> None:
        rest, self._rest = self._rest, b""  # it belongs to the new file
        self._end_of_file()
        self._header, self._in_header, self._rest = Header(), True, rest

    def _end_of_file(self) -> None:
        if self._rest.strip(b" \x1a\0") or self._in_header or (self._body and self._body.unfinished):
            self._tally.rejected["rinex_cut"] += 1
            self._tally.note("rinex_cut", _CUT, warning=True)
        self._body, self._expander, self._in_header, self._rest = None, None, False, b""

    def _header_lines(self, data: bytes) -> bytes:
        """Returns what follows the header."""
        taken = 0
        for line in data.splitlines(keepends=True):
            taken += len(line)
            if END in line[55:]:
                self._in_header = False
                self._begin_body()
                break
            if self._header.version and find_rinex(line) == 0:  # the file before was cut within its header
                self._next_file()
            try:
                self._header.read(line.rstrip(b"\r\n"))
            except ValueError:
                self._tally.rejected["rinex_header"] += 1
        return data[taken:]

    def _begin_body(self) -> None:
        header = self._header
        if not 2 <= header.version < 5:
            self._refuse(f"RINEX version {header.version:g} is not read, only 2, 3 and 4")
        elif header.kind in _NAVIGATION:
            self._body = NavigationReader(header, self._tally)
        elif header.kind != "O":
            self._refuse("a RINEX file holds neither observations nor ephemerides of a system that is used")
        elif not any(names for system, names in header.types.items() if (system == "") == (header.version < 3)):
            self._refuse("a RINEX header does not list its types of observation")
        else:
            self._body = ObservationReader(header, self._tally, self._writer.write, self._describe_station)
            self._expander = Expander(header, self._tally) if header.compact else None
            self._describe_station()

    def _refuse(self, cause: str) -> None:
        self._tally.rejected["rinex_header"] += 1
        self._tally.note("rinex_header", cause, warning=True)

    def _describe_station(self) -> None:
        if self._header.position:
            self._tally.records.append(ApproximatePosition(*self._header.position))
        if antenna := self._header.antenna:
            if self._antenna and self._antenna != antenna:
                self._tally.records.append(antenna_change(antenna_name(self._antenna), antenna_name(antenna)))
            self._tally.records.append(antenna)
            self._antenna = antenna

    def _body_lines(self, lines: list[bytes]) -> None:
        if self._body:
            self._body.read(list(self._expander.expand(lines)) if self._expander else lines)
