"""A stream's entries on disk, in a file for each hour of the data's own time. Every call blocks."""

import os
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from epochwatch.gnss.signals import Array
from epochwatch.sources.static.entries import Entry, observed
from epochwatch.times import HOUR

_MARK = b"\xe9w"
_HEAD = struct.Struct("<2sIdBI")  # mark, checksum of the rest, time, kind, size
_CHECKED_FROM = 6
_SUFFIX = ".buffer"


def _packed(entry: Entry) -> bytes:
    rest = _HEAD.pack(_MARK, 0, entry.time, entry.kind, len(entry.data))[_CHECKED_FROM:] + entry.data
    return _MARK + zlib.crc32(rest).to_bytes(4, "little") + rest


def _unpacked(content: bytes) -> Iterator[Entry]:
    """What a power cut has torn is passed over, and what was appended after it is found again."""
    at = content.find(_MARK)
    while 0 <= at <= len(content) - _HEAD.size:
        _, checksum, time, kind, size = _HEAD.unpack_from(content, at)
        end = at + _HEAD.size + size
        sound = end <= len(content) and zlib.crc32(content[at + _CHECKED_FROM : end]) == checksum
        if sound:
            yield Entry(time, kind, content[at + _HEAD.size : end])
        at = content.find(_MARK, end if sound else at + 1)


class Buffer:
    """One thread may append while another reads."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._times: dict[int, tuple[int, Array]] = {}  # of each hour's file: the bytes looked at, and their times

    def _path(self, hour: int) -> Path:
        return self.folder / f"{hour}{_SUFFIX}"

    def _hours(self) -> dict[int, os.stat_result]:
        return {int(path.stem): path.stat() for path in self.folder.glob(f"*{_SUFFIX}") if path.stem.isdigit()}

    def append(self, entries: Iterable[Entry]) -> None:
        hours: defaultdict[int, list[bytes]] = defaultdict(list)
        for entry in entries:
            hours[int(entry.time // HOUR)].append(_packed(entry))
        self.folder.mkdir(parents=True, exist_ok=True)
        for hour, parts in hours.items():
            with self._path(hour).open("ab") as file:
                file.write(b"".join(parts))
                file.flush()
                os.fsync(file.fileno())

    def read(self, start: float, end: float) -> Iterator[list[Entry]]:
        """The entries from one time to another, an hour at a time."""
        for hour in range(int(start // HOUR), int(end // HOUR) + 1):
            yield [entry for entry in _unpacked(self._content(hour)) if start <= entry.time <= end]

    def _content(self, hour: int, start: int = 0) -> bytes:
        try:
            with self._path(hour).open("rb") as file:
                file.seek(start)
                return file.read()
        except FileNotFoundError:
            return b""

    def times(self) -> Array:
        """Of all its observations, sorted. Only what was appended since the last call is read."""
        sizes = {hour: status.st_size for hour, status in self._hours().items()}
        self._times = {hour: known for hour, known in self._times.items() if known[0] <= sizes.get(hour, -1)}
        for hour, size in sizes.items():
            seen, times = self._times.get(hour, (0, np.zeros(0)))
            if size > seen:
                content = self._content(hour, seen)
                entries = list(_unpacked(content))
                # Up to the end of the last whole entry: the next one may be half written.
                last = _packed(entries[-1]) if entries else b""
                seen += content.rfind(last) + len(last) if entries else 0
                self._times[hour] = seen, np.union1d(times, observed(entries))
        return np.concatenate([np.zeros(0), *(self._times[hour][1] for hour in sorted(self._times))])

    def size(self, start: float, end: float) -> int:
        """Bytes in the files of these hours."""
        paths = map(self._path, range(int(start // HOUR), int(end // HOUR) + 1))
        return sum(path.stat().st_size for path in paths if path.exists())

    def prune(self, before: float) -> None:
        """Deletes the hours to which nothing has been added since a time of the host's clock."""
        for hour, status in self._hours().items():
            if status.st_mtime < before:
                self._path(hour).unlink(missing_ok=True)
                self._times.pop(hour, None)
