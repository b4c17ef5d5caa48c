"""Reading an input file, packed or not, within stated limits."""

import gzip
import io
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from epochwatch.errors import InputError

MEBIBYTE = 2**20
MAX_SIZE = 256 * MEBIBYTE  # of a file that is held in memory whole
# Real recordings unpack to at most about 30 times their size.
MAX_UNPACKED, MAX_RATIO = 64 * MEBIBYTE, 200
_BLOCK = 65536


class Blocks:
    """A file's bytes, unpacked if they are gzip whatever the name. They end early where there is `damage`."""

    def __init__(self, path: Path | str) -> None:
        self._path = path
        self.progress = 0.0
        self.packed = False
        self.damage: str | None = None

    def __iter__(self) -> Iterator[bytes]:
        try:
            with open(self._path, "rb") as file:
                yield from self._read(file)
        except IsADirectoryError:
            raise InputError(f"{self._path}: this is a folder, not a file") from None
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror or error}") from None

    def _read(self, file: io.BufferedReader) -> Iterator[bytes]:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        packed = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else None
        self.packed, total = packed is not None, 0
        while block := self._unpack(packed) if packed else file.read(_BLOCK):
            total += len(block)
            if size:
                self.progress = min(file.tell() / size, 1.0)
                if total > MAX_UNPACKED + MAX_RATIO * file.tell():
                    raise InputError(f"{self._path}: it unpacks to over {MAX_RATIO} times its size, as no data does")
            yield block

    def _unpack(self, packed: gzip.GzipFile) -> bytes:
        """In small steps, so that damage takes nothing with it that was already unpacked."""
        block = b""
        try:
            while not self.damage and len(block) < _BLOCK and (more := packed.read1(8192)):
                block += more
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            self.damage = "the gzip file is cut short" if isinstance(error, EOFError) else "the gzip file is damaged"
        return block

    def whole(self, blocks: Iterable[bytes], limit: int = MAX_SIZE) -> bytes:
        """These blocks of the file in one piece."""
        content = bytearray()
        for block in blocks:
            content += block
            if len(content) > limit:
                subject = f"{self._path}: {'unpacked, ' * self.packed}the file"
                raise InputError(f"{subject} is larger than the limit of {limit / MEBIBYTE:g} MiB; split it")
        return bytes(content)


def read_file(path: Path | str, limit: int = MAX_SIZE) -> bytes:
    """The whole file, unpacked; InputError if any of it is missing."""
    file = Blocks(path)
    content = file.whole(file, limit)
    if file.damage:
        raise InputError(f"{path}: {file.damage}")
    return content
