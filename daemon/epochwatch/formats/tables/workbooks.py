"""The sheets of xlsx, xls and ods workbooks as tab-separated text, so that one reader serves all tables.

Rows are read one by one. A reader that lays out a whole sheet first can be made to fill the memory by one far cell.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from typing import Any

from epochwatch.errors import InputError

MAX_ROWS, MAX_COLUMNS = 1_048_576, 16_384  # a spreadsheet's own
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text")
)
_DURATION = re.compile(r"PT(\d+)H(\d+)M([\d.]+)S")

_Row = tuple[Sequence[object], int, float]  # its cells, how often it stands there, and the share of the file now read
_Sheets = Iterator[tuple[str, Iterable[_Row]]]


def read_sheets(
    kind: str, content: bytes, name: str, spend: Callable[[int], None], report: Callable[[float], None]
) -> list[tuple[str, bytes]]:
    """The title and text of each sheet that is not empty. `spend` is told the bytes first, and may refuse them."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which play no part
            sheets = [(title, _text(rows, spend, report)) for title, rows in _READERS[kind](content)]
    except InputError:
        raise
    except Exception as error:  # the libraries raise whatever a damaged file runs them into
        locked = "EncryptedPackage".encode("utf-16-le") in content or "encrypted" in str(error)
        cause = "is locked with a password; save it without" if locked else f"is damaged, or no {kind} workbook"
        raise InputError(f"{name}: the file {cause}") from None
    return [(title, text) for title, text in sheets if text]


def _text(rows: Iterable[_Row], spend: Callable[[int], None], report: Callable[[float], None]) -> bytes:
    text, count = bytearray(), 0
    for cells, repeats, done in rows:
        line = "\t".join(map(_cell, cells)).rstrip("\t").encode(errors="replace") + b"\n"
        count += repeats
        if count > MAX_ROWS:
            if line.strip() or repeats == 1:
                raise ValueError("too many rows")
            break  # empty rows are repeated to the sheet's end
        spend(max(len(line), 8 * len(cells)) * repeats)  # an empty cell takes time too
        text += line * repeats
        if not count % 1000:
            report(done)
    # A row that ends in empty cells is still as wide as its table.
    lines = bytes(text).rstrip().split(b"\n")
    width = max(line.count(b"\t") for line in lines)
    spend(sum(width - line.count(b"\t") for line in lines if line))
    return b"\n".join(line and line + b"\t" * (width - line.count(b"\t")) for line in lines)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.15g}"  # what a spreadsheet itself keeps
    if isinstance(value, datetime):
        # A fraction of a day is good to some microseconds.
        moment = (value + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
        return moment.removesuffix(".000").removesuffix(" 00:00:00")
    if isinstance(value, time):
        return value.isoformat("milliseconds").removesuffix(".000")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _xlsx(content: bytes) -> _Sheets:
    from openpyxl import load_workbook

    file = io.BytesIO(content)
    book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        yield sheet.title, ((row, 1, file.tell() / len(content)) for row in sheet.iter_rows(values_only=True))


def _refuse_endless_chains(content: bytes) -> None:
    """xlrd looks for circles among a file's large sectors only, and follows one among the small until memory ends."""
    from xlrd.compdoc import CompDoc

    document = CompDoc(content, logfile=io.StringIO())
    for entry in document.dirlist:
        if entry.name.lower() in ("workbook", "book") and entry.tot_size < document.min_size_std_stream:
            sector = entry.first_SID
            for _ in document.SSAT:
                sector = document.SSAT[sector] if sector >= 0 else sector
            if sector >= 0:
                raise ValueError("a stream has no end")


def _xls(content: bytes) -> _Sheets:
    import xlrd

    _refuse_endless_chains(content)
    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, on_demand=True, logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return timedelta(cell.value) if cell.value < 1 else xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for index in range(book.nsheets):
        sheet = book.sheet_by_index(index)
        yield sheet.name, ((list(map(value, row)), 1, index / book.nsheets) for row in sheet.get_rows())
        book.unload_sheet(index)


def _ods(content: bytes) -> _Sheets:
    from defusedxml.ElementTree import iterparse

    file = io.BytesIO(content)
    with zipfile.ZipFile(file) as archive, archive.open("content.xml") as xml:
        events = iterparse(xml, ("start", "end"))

        def rows() -> Iterator[_Row]:
            for event, element in events:
                if event == "end" and element.tag == f"{_TABLE}table":
                    return
                if event == "end" and element.tag == f"{_TABLE}table-row":
                    yield _ods_cells(element), _repeats(element, "rows"), file.tell() / len(content)
                    element.clear()

        for event, element in events:
            if event == "start" and element.tag == f"{_TABLE}table":
                yield element.get(f"{_TABLE}name", ""), rows()


def _repeats(element: Any, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}-repeated", 1)), 1)


def _ods_cells(row: Any) -> list[object]:
    cells: list[object] = []
    width = 0
    for cell in row:
        start, width = width, width + _repeats(cell, "columns")
        if (value := _ods_value(cell)) != "":
            if width > MAX_COLUMNS:
                raise ValueError("too many columns")
            cells += [None] * (start - len(cells)) + [value] * (width - start)
    return cells


def _ods_value(cell: Any) -> object:
    if (number := cell.get(f"{_OFFICE}value")) is not None and cell.get(f"{_OFFICE}value-type") != "string":
        return float(number)
    if date := cell.get(f"{_OFFICE}date-value"):
        return datetime.fromisoformat(date)
    if clock := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", "")):
        return timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3]))
    return " ".join("".join(paragraph.itertext()) for paragraph in cell.findall(f"{_TEXT}p"))


_READERS = {"xlsx": _xlsx, "xls": _xls, "ods": _ods}
