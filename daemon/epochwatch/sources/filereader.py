"""Reads one file, packed or not, from a remembered place. Every call blocks, so a worker thread makes it."""

import gzip
import io
import os
import re
import threading
import zlib
from typing import NamedTuple

from epochwatch.formats.raw.rinex_header import find_rinex, resumable_header
from epochwatch.formats.streams.wide_text import wide_encoding
from epochwatch.sources.base import CHUNK

HEAD = 16384
REWIND = 8192  # more than a frame, and than the messages of one solution that a decoder holds back
_CHECKED = 256
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?(?:%[^\n]*\n|\r?\n)*")


def _header(head: bytes) -> bytes:
    found = _HEADER.match(head)
    return found[0] if found and b"%" in found[0] else b""


class Stamp(NamedTuple):
    """Changes whenever a file's content does."""

    inode: int
    size: int
    modified: int  # ns

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)


_last_whole: dict[tuple[str, Stamp, int], tuple[bytes, str | None]] = {}
_reading_whole = threading.Lock()


class Place(NamedTuple):
    """How far a file was read."""

    offset: int = 0  # in unpacked bytes
    check: int = 0  # CRC of the bytes before it: a file that was written anew has others there
    flushed: bool = False  # the offset is the end of a line, and the sink holds nothing back


class FileReader:
    """Hands out whole lines of a text file, in UTF-8 if it is wide text, and a binary file as it comes."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        self.packed = self._file.read(2) == b"\x1f\x8b"
        self._file.seek(0)
        self._stream: io.FileIO | gzip.GzipFile = gzip.GzipFile(fileobj=self._file) if self.packed else self._file
        self.damage: str | None = None
        self.binary = False
        self.header = b""  # RTKLIB's `%` lines at the top
        self.offset = 0
        self.partial = b""  # a last line without its end, beyond `offset`
        self._recent = b""
        self._wide: str | None = None

    def close(self) -> None:
        self._stream.close()
        self._file.close()

    def stamp(self) -> Stamp:
        return Stamp.of(os.fstat(self._file.fileno()))

    def place(self, *, flushed: bool = False) -> Place:
        return Place(self.offset, zlib.crc32(self._recent), flushed and not self.binary)

    def start(self, size: int) -> bytes:
        """Up to `size` bytes from the top of the file."""
        return self._at(0, size)

    def whole(self, limit: int) -> bytes:
        """As `start`. The stations of one table share its bytes, or each would hold and unpack a copy."""
        key = (self.path, self.stamp(), limit)
        with _reading_whole:
            if key not in _last_whole:
                _last_whole.clear()
                _last_whole[key] = self.start(limit), self.damage
            content, self.damage = _last_whole[key]
        return content

    def head(self) -> bytes:
        """The top of the file as it is handed out, which also tells its encoding and its header."""
        start = self.start(HEAD)
        self._wide = wide_encoding(start)
        head = self.text(start)
        self.header = _header(head)
        return head

    def text(self, data: bytes) -> bytes:
        return data.decode(self._wide, "ignore").encode() if self._wide else data

    def resume(self, place: Place) -> bytes:
        """Goes on from a place if the file still leads there, else from the top. Returns what to hand over first."""
        head = self.head()
        self.binary = bool(_BINARY.search(head))
        start = max(0, place.offset - REWIND)
        header = _header(self.text(self.start(min(HEAD, place.offset if place.flushed else start))))
        if find_rinex(head) >= 0:
            header, place = resumable_header(head), place._replace(flushed=False)
            if not 0 < len(header) < start:
                header, place, start = b"", Place(), 0
        before = self._at(start, place.offset - start)
        if start + len(before) != place.offset or zlib.crc32(before[-_CHECKED:]) != place.check:
            self._at(0, 0)
            return b""
        self.offset, self._recent = place.offset, before[-_CHECKED:]
        if self.binary or not (start or place.flushed):
            return self.text(before)
        return header if place.flushed else header + self.text(before).partition(b"\n")[2]

    def intact(self) -> bool:
        """Whether what was read last is still there, so that reading can simply go on."""
        if self.offset < HEAD:
            self.head()
        expected = self._recent + self.partial
        return not self.packed and self._at(self.offset - len(self._recent), len(expected)) == expected

    def read(self) -> bytes:
        """The next bytes; none at the present end."""
        while more := self._next(CHUNK):
            data = self.partial + more
            self.binary = self.binary or (not self._wide and bool(_BINARY.search(more)))
            end = self._whole(data)
            self.partial = data[end:]
            if end:
                self.offset += end
                self._recent = (self._recent + data[:end])[-_CHECKED:]
                return self.text(data[:end])
        return b""

    def _whole(self, data: bytes) -> int:
        """How much of these bytes can be handed out."""
        ends = [end.encode(self._wide or "ascii") for end in "\n\r"]
        width = len(ends[0])
        if self.binary or len(self.partial) > HEAD:
            return len(data) // width * width
        last = max(map(data.rfind, ends))
        return 0 if last < 0 else (last + width) // width * width

    def _at(self, offset: int, size: int) -> bytes:
        self.damage = None
        try:
            self._stream.seek(offset)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            return b""
        parts = []
        while size and (part := self._next(min(size, CHUNK))):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def _next(self, size: int) -> bytes:
        if not isinstance(self._stream, gzip.GzipFile):
            return self._stream.read(size)
        try:
            return b"" if self.damage else self._stream.read1(size)
        except EOFError:
            self.damage = "is cut short, or still being written"
        except (zlib.error, gzip.BadGzipFile):
            self.damage = "is damaged"
        return b""
