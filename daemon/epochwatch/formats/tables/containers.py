"""Zip archives and workbooks, taken apart within stated limits."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePosixPath

from epochwatch.errors import InputError
from epochwatch.formats.tables import workbooks
from epochwatch.plain import printable

MAX_UNPACKED = 256 * 2**20
MAX_FILES = 10_000
_ZIP, _EMPTY_ZIP, _COMPOUND, _GZIP = b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, OverflowError)

Report = Callable[[float], None]


def unreported(fraction: float) -> None:
    """For work whose progress nobody watches."""


@dataclass(frozen=True)
class Part:
    """A file of a zip, or a sheet as tab-separated text."""

    label: str  # for messages
    title: str  # the sheet's name, or the file's up to its first dot
    content: bytes


def is_container(head: bytes) -> bool:
    return head.startswith((_ZIP, _EMPTY_ZIP, _COMPOUND))


def unpack(content: bytes, name: str, report: Report = unreported) -> list[Part]:
    """At least one part. A zip may hold workbooks and gzip files, but no further zip."""
    parts = _Unpacker(name, report).parts(content, name, nested=False)
    if not parts:
        raise InputError(f"{name}: there is nothing in it")
    return parts


class _Unpacker:
    """One allowance of bytes serves everything inside a file."""

    def __init__(self, name: str, report: Report) -> None:
        self._name, self._report = name, report
        self._unpacked = self._written = 0

    def _check(self, size: int) -> None:
        if size > MAX_UNPACKED:
            limit = f"{MAX_UNPACKED / 2**20:g} MiB"
            raise InputError(f"{self._name}: unpacked, the file is larger than the limit of {limit}; split it")

    def _write(self, size: int) -> None:
        """Shared texts and repeated cells can make a sheet far larger than its file."""
        self._written += size
        self._check(self._written)

    def parts(self, content: bytes, name: str, *, nested: bool) -> list[Part]:
        if content.startswith(_COMPOUND):
            return self._sheets("xls", content, name)
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                entries = self._entries(archive, name)
                names = {entry.filename for entry in entries}
                if "xl/workbook.bin" in names:
                    raise InputError(f"{name}: this is a binary Excel workbook (xlsb); save it as xlsx")
                if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= names:
                    return self._sheets("ods" if "content.xml" in names else "xlsx", content, name)
                if nested:
                    raise InputError(f"{name}: this is a zip inside a zip; unpack the outer one")
                return [part for entry in entries for part in self._member(archive, entry, name)]
        except InputError:
            raise
        except NotImplementedError:
            raise InputError(f"{name}: it is packed by a method that is not read; unpack it") from None
        except _DAMAGE:
            raise InputError(f"{name}: the zip or workbook is damaged or cut short") from None

    def _entries(self, archive: zipfile.ZipFile, name: str) -> list[zipfile.ZipInfo]:
        """The sizes in the directory can be trusted, since no more than them is ever unpacked."""
        entries = archive.infolist()
        if len(entries) > MAX_FILES:
            raise InputError(f"{name}: it holds more than the limit of {MAX_FILES} files; split it")
        if any(entry.flag_bits & 1 for entry in entries):
            raise InputError(f"{name}: it is locked with a password; unpack it")
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
            raise NotImplementedError  # the others cannot be stopped at a size
        self._unpacked += sum(entry.file_size for entry in entries)
        self._check(self._unpacked)
        return sorted(entries, key=lambda entry: entry.filename)

    def _member(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str) -> list[Part]:
        path = PurePosixPath(entry.filename.replace("\\", "/"))
        if not entry.file_size or path.name.startswith((".", "~$")) or "__MACOSX" in path.parts:
            return []
        label, title = f"{name}[{printable(str(path))}]", path.name.partition(".")[0]
        with archive.open(entry) as file:
            content = file.read(entry.file_size)
        if content.startswith(_GZIP):
            content = self._gunzip(content)
        if not is_container(content):
            return [Part(label, title, content)]
        sheets = self.parts(content, label, nested=True)
        return [Part(sheets[0].label, title, sheets[0].content)] if len(sheets) == 1 else sheets

    def _gunzip(self, content: bytes) -> bytes:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            content = file.read(MAX_UNPACKED - self._unpacked + 1)
        self._unpacked += len(content)
        self._check(self._unpacked)
        return content

    def _sheets(self, kind: str, content: bytes, name: str) -> list[Part]:
        sheets = workbooks.read_sheets(kind, content, name, self._write, self._report)
        return [Part(f"{name}[{printable(title)}]" if len(sheets) > 1 else name, title, text) for title, text in sheets]
