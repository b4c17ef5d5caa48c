"""The one reader of tables, as people and spreadsheets save them.

>>> table = read_table(b"Survey\\n\\nPoint;X [mm]\\nA;12,5\\n", "a.csv", [NAME, Column("x")])
>>> table.names(), table.lengths("x").tolist()
(['A'], [0.0125])
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from epochwatch.errors import InputError
from epochwatch.formats.tables.containers import is_container, unpack
from epochwatch.formats.tables.dates import AmbiguousDate, DateColumn
from epochwatch.formats.tables.layout import (
    HEADER_WITHIN,
    SEPARATORS,
    SPACE,
    Column,
    header_readings,
    match_headings,
    records,
    split_heading,
    split_line,
)
from epochwatch.formats.tables.numbers import MISSING, Marks, is_number, parse_degrees, parse_number
from epochwatch.formats.tables.text import decode_text
from epochwatch.formats.units import METRES, known_unit
from epochwatch.plain import printable

__all__ = ["LATITUDE", "LONGITUDE", "NAME", "Array", "Column", "NoHeader", "Table", "read_matrix", "read_table"]

Array = NDArray[np.float64]

NAME = Column("name", ("point", "station", "point id", "point name", "station name", "id", "site", "pt", "no", "nr"))
LATITUDE = Column("lat", ("latitude", "phi", "φ"))
LONGITUDE = Column("lon", ("longitude", "long", "lng", "lambda", "λ"))

_DEGREES = {"deg": 1.0, "dms": 1.0, "gon": 0.9, "rad": 180 / math.pi, "arcsec": 1 / 3600, "mgon": 9e-4, "cc": 9e-5}
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_LONGEST_HEADER = 20_000


class NoHeader(InputError):
    """No line of the file names any of the wanted columns."""


@dataclass
class Table:
    """The wanted columns of a table. Each accessor converts one column, or raises InputError naming the cell."""

    name: str
    cells: dict[str, list[str]]
    lines: list[int]  # each row's line in the file
    headings: dict[str, str]  # as the file spells them
    units: dict[str, str | None]  # from the heading or a row of units
    separator: str
    preamble: list[str]  # the lines above the header
    notes: list[str]  # what was assumed; show these to the user
    lenient: bool = False
    faults: dict[int, str] = field(default_factory=dict)  # when lenient: the first fault of each bad line

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, key: str) -> bool:
        return key in self.cells

    def error(self, row: int, cause: str) -> InputError:
        """The error to raise for a row (counted from 0) that the caller cannot use."""
        return InputError(f"{self.name}, line {self.lines[row]}: {cause}")

    def reject(self, rows: NDArray[np.bool_], cause: str) -> None:
        """Marks rows of a lenient table as bad."""
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(self.lines[row], cause)

    def texts(self, key: str) -> list[str]:
        """The cells as they are; empty ones for an optional column that is absent."""
        return self.cells.get(key, [""] * len(self))

    def names(self, key: str = "name", *, unique: bool = True) -> list[str]:
        """Cells that must be filled and, by default, all different."""
        seen: dict[str, int] = {}
        for row, cell in enumerate(self.texts(key)):
            if not cell:
                raise self.error(row, f"`{self.heading(key)}` is empty")
            if unique and seen.setdefault(cell, row) != row:
                raise self.error(row, f"{_quote(cell)} is a duplicate of line {self.lines[seen[cell]]}")
        return self.texts(key)

    def numbers(self, key: str, *, blank: bool = False) -> Array:
        """Finite numbers. With `blank`, an empty cell, `n/a` or an absent column gives NaN."""
        cells = self.texts(key)
        point = comma = "decimal"
        if any("," in cell or cell.count(".") > 1 for cell in cells):
            own = Marks.of(cells)
            everywhere = Marks.of(chain.from_iterable(self.cells.values()))
            point = own.meaning(".") or "decimal"
            comma = own.meaning(",") or everywhere.meaning(",") or ("unclear" if self.separator == "," else "decimal")
        unit = self.units.get(key) or ""
        return self._convert(key, lambda cell: parse_number(cell.removesuffix(unit).rstrip(), point, comma), blank)

    def lengths(self, key: str, *, unit: str = "m", blank: bool = False) -> Array:
        """Metres, from the unit that the heading names or else from `unit`."""
        return self.numbers(key, blank=blank) * self._scale(key, unit, METRES, "length")

    def angles(self, key: str, *, unit: str = "deg", blank: bool = False) -> Array:
        """Degrees, from the heading's unit or else `unit`. Degrees may come with minutes, seconds and N, S, E, W."""
        scale = self._scale(key, unit, _DEGREES, "angle")
        if scale != 1:
            return self.numbers(key, blank=blank) * scale
        return self._convert(key, _parse_sexagesimal if self.units.get(key) == "dms" else parse_degrees, blank)

    def times(self, key: str, *, time_of_day: float = 0.0) -> Array:
        """POSIX seconds. A date without a time is put `time_of_day` seconds into its UTC day."""
        times, whole_days = self.moments(key)
        return times + time_of_day if whole_days else times

    def moments(self, key: str) -> tuple[Array, bool]:
        """POSIX seconds, with a bare date at its midnight, and whether the column holds days rather than times."""
        dates = DateColumn(self.texts(key), f"{self.heading(key)} {self.units.get(key)}")
        days_only: list[bool] = []
        parsed = lru_cache(maxsize=64)(dates.parse)  # the stations of a long table repeat each time

        def parse(cell: str) -> float:
            time, whole_day = parsed(cell)
            days_only.append(whole_day)
            return time

        times = self._convert(key, parse, blank=False)
        self.notes.extend(f"{self.name}: {assumed}" for assumed in sorted(dates.assumed))
        # Among timed rows a bare date is midnight, which is how spreadsheets save it.
        return times, sum(days_only) > 0.9 * len(days_only)

    def heading(self, key: str) -> str:
        return printable(self.headings.get(key, key)[:60])

    def _scale(self, key: str, default: str, scales: dict[str, float], quantity: str) -> float:
        unit = self.units.get(key) or default
        if unit in scales:
            return scales[unit]
        if known_unit(unit) or unit in ("in", "inch", "inches", "μm", "um", "yd") or "/" in unit:
            raise InputError(
                f"{self.name}: the unit of `{self.heading(key)}` is not one of {quantity} ({', '.join(scales)})"
            )
        return scales[default]  # a remark, such as `H (NN2000)`

    def _convert(self, key: str, parse: Callable[[str], float], blank: bool) -> Array:
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.texts(key)):
            if blank and cell.lower() in MISSING:
                continue
            try:
                values[row] = parse(cell)
            except ValueError as error:
                heading = self.heading(key)
                cause = f"{_quote(cell)} under `{heading}` {error}" if cell else f"`{heading}` is empty"
                if not self.lenient or isinstance(error, AmbiguousDate):
                    raise self.error(row, cause) from None
                self.faults.setdefault(self.lines[row], cause)
        return values


def _parse_sexagesimal(cell: str) -> float:
    if is_number(cell) and parse_number(cell) % 1:
        raise ValueError("may be decimal or packed degrees; write degrees, minutes and seconds apart, as 48 30 15.2")
    return parse_degrees(cell)


def _quote(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")


@dataclass
class Header:
    separator: str
    start: int  # index of the first line after the header
    headings: list[str]
    places: dict[str, list[int]]


def read_table(
    content: bytes,
    name: str,
    columns: Sequence[Column],
    *,
    headerless: Sequence[Sequence[str]] = (),
    lenient: bool = False,
) -> Table:
    """The table in `content`, whose header is the line that names all the required `columns`.

    `headerless` lists the keys, in order, of the layouts that a file without a header may have; the number of cells
    chooses among them. With `lenient`, a bad row is listed in `Table.faults` instead of raising, and gives NaN.
    Of a workbook or zip, the first sheet or file that has such a table is read.
    """
    if is_container(content):
        read = partial(read_table, columns=columns, lenient=lenient)
        try:
            return _first_table(content, name, read)
        except NoHeader:  # only then, since a sheet of remarks could pass for a table without a header
            return _first_table(content, name, partial(read, headerless=headerless))
    text, notes = decode_text(content, name)
    lines, separators = split_lines(text, name)
    layout = find_header(lines, separators, columns)
    missing = [c.names[0] for c in columns if c.required and not (layout and c.key in layout.places)]
    if layout is None or missing:
        # A partial header must not be passed over as a title: its columns may be in another order.
        bare = None if layout and len(layout.places) > 1 else _find_rows(lines, separators, headerless)
        if bare is None:
            raise _no_header(name, layout, columns, missing)
        layout = bare
        notes.append(f"{name}: no header was found; the columns were taken to be {', '.join(layout.headings)}")
    places = _deal_places(layout, name, notes)
    table = Table(
        name=name,
        cells={key: [] for key in places},
        lines=[],
        headings={key: layout.headings[at] for key, at in places.items()},
        units={key: split_heading(layout.headings[at])[1] for key, at in places.items()},
        separator=layout.separator,
        preamble=lines[: max(layout.start - 1, 0)],
        notes=notes,
        lenient=lenient,
    )
    fill_table(table, records(lines, layout.start, layout.separator, len(layout.headings)), layout.headings, places)
    check_rows(table, lines, layout)
    return table


def check_rows(table: Table, lines: list[str], layout: Header) -> None:
    """Tells of rows that were taken for comments, and refuses a table without any."""
    name = table.name
    if hidden := _commented_rows(lines, layout):
        more = f" and {len(hidden) - 1} more" * (len(hidden) > 1)
        table.notes.append(
            f"{name}, line {hidden[0]}{more}: left out as a comment; if it is a row, put its name in quotes"
        )
    if not table.lines and table.faults:
        raise InputError(f"{name}, line {min(table.faults)}: {table.faults[min(table.faults)]}")
    if not table.lines:
        raise InputError(f"{name}: there are no rows below the header on line {layout.start}")


def _first_table(content: bytes, name: str, read: Callable[[bytes, str], Table]) -> Table:
    tables, errors = [], []
    for part in unpack(content, name):
        try:
            tables.append(read(part.content, part.label))
        except InputError as error:
            errors.append(error)
    if not tables:
        raise next((error for error in errors if not isinstance(error, NoHeader)), errors[0])
    if others := ", ".join(table.name for table in tables[1:]):
        tables[0].notes.append(f"only {tables[0].name} was read, and not {others}; save each as a file of its own")
    return tables[0]


def read_matrix(content: bytes, name: str) -> list[list[float]]:
    """The rows of a file of bare numbers, such as a full or triangular covariance matrix. Titles are passed over."""
    if is_container(content):
        first, *others = unpack(content, name)
        if others:
            raise InputError(f"{name}: it holds {len(others) + 1} sheets or files; save the matrix by itself")
        content = first.content
    lines, separators = split_lines(decode_text(content, name)[0], name)

    def numeric(separator: str) -> tuple[int, int]:
        rows = [cells for _, cells in islice(records(lines, 0, separator), HEADER_WITHIN)]
        good = [cells for cells in rows if all(is_number(cell) for cell in cells if cell)]
        return len(good), max(map(len, good), default=0)

    rows: list[list[float]] = []
    for number, cells in records(lines, 0, max(separators, key=numeric)):
        bad = next((cell for cell in cells if cell and not is_number(cell)), None)
        if bad is not None and not rows and sum(map(is_number, cells)) * 2 <= len(cells):
            continue
        try:
            rows.append([parse_number(bad or cell) for cell in cells if cell])
        except ValueError as error:
            raise InputError(f"{name}, line {number}: {_quote(bad or 'a value')} {error}") from None
    if not rows:
        raise InputError(f"{name}: there are no rows of numbers")
    return rows


def split_lines(text: str, name: str) -> tuple[list[str], Sequence[str]]:
    if not text.strip():
        raise InputError(f"{name}: the file is empty")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.IGNORECASE):
        return ["", *lines[1:]], [declared[1]]
    return lines, SEPARATORS


def find_header(lines: list[str], separators: Sequence[str], columns: Sequence[Column]) -> Header | None:
    """The line that names most of the columns; of equals, the one that the next rows fit, and then the first."""
    required = {column.key for column in columns if column.required}
    best, best_score = None, (0, 0, 0, 0)
    for at, line in enumerate(lines[:HEADER_WITHIN]):
        if len(line) > _LONGEST_HEADER or not re.search(r"[^\W\d_]", line):
            continue
        for separator in separators:
            for headings in header_readings(line, separator):
                if not (places := match_headings(headings, columns)):
                    continue
                below = islice(records(lines, at + 1, separator, len(headings)), 5)
                fitting = sum(len(cells) == len(headings) for _, cells in below)
                score = (len(required & places.keys()), fitting > 0, len(places), fitting)
                if score > best_score:
                    best, best_score = Header(separator, at + 1, headings, places), score
        if best and best_score[0] == len(required) and best_score[3] == 5 and best_score[2] > 1:
            break
    return best


def _find_rows(lines: list[str], separators: Sequence[str], layouts: Sequence[Sequence[str]]) -> Header | None:
    """The first row that is mostly numbers and as wide as a layout."""
    keys_of = {len(keys): list(keys) for keys in reversed(layouts)}
    best = None
    for separator in separators:
        above = 0
        for number, cells in islice(records(lines, 0, separator), HEADER_WITHIN):
            cells = _trimmed(cells)
            if len(cells) in keys_of and sum(map(is_number, cells)) * 2 >= len(cells):
                # An unknown header, or a bad first row, has the rows' width: guessing past it could misread.
                if above != len(cells) and (best is None or number <= best.start):
                    keys = keys_of[len(cells)]
                    best = Header(separator, number - 1, keys, {key: [at] for at, key in enumerate(keys)})
                break
            if len(cells) > 1 and all(map(is_number, cells[1:])):
                break
            above = len(cells)
    return best


def _no_header(name: str, layout: Header | None, columns: Sequence[Column], missing: list[str]) -> InputError:
    wanted = ", ".join(column.names[0] for column in columns if column.required or not missing)
    if layout is None:
        return NoHeader(f"{name}: no header was found; one line must name the columns {wanted}")
    found = printable(", ".join(filter(None, layout.headings))[:200])
    return InputError(
        f"{name}, line {layout.start}: the column `{'`, `'.join(missing)}` is missing; "
        f"the header has {found}, and needs {wanted}"
    )


def _deal_places(layout: Header, name: str, notes: list[str]) -> dict[str, int]:
    places = {}
    for key, found in layout.places.items():
        if len(found) == 1:
            places[key] = found[0]
            continue
        sharing = sorted((other for other, same in layout.places.items() if same == found), reverse=True)
        problem = f"{name}, line {layout.start}: {len(found)} columns are headed {_quote(layout.headings[found[0]])}"
        if len(sharing) != len(found):
            raise InputError(f"{problem}; rename all but one")
        places[key] = found[sharing.index(key)]
        if key == sharing[0]:
            notes.append(f"{problem}; they were taken to be {' and then '.join(sharing)}")
    return places


def _commented_rows(lines: list[str], layout: Header) -> list[int]:
    """The lines that start like a comment but look like a row, such as that of a point named `#5`."""
    rows = (
        (number, split_line(line, layout.separator))
        for number, line in enumerate(lines[layout.start :], layout.start + 1)
        if line[:1] in "#%" and line[1:2].isalnum()
    )
    width = len(layout.headings)
    return [number for number, cells in rows if len(cells) == width and sum(map(is_number, cells)) * 2 >= width]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def fill_table(
    table: Table, rows: Iterator[tuple[int, list[str]]], headings: list[str], places: dict[str, int]
) -> None:
    width, named = len(headings), len(_trimmed(headings))
    for number, cells in rows:
        if cells == headings:
            continue  # files joined end to end
        if not table.lines and _take_units(table, cells, places):
            continue
        if table.lines and _SUMMARY.fullmatch(cells[0]):
            table.notes.append(f"{table.name}, line {number}: the row {_quote(cells[0])} was left out")
            continue
        if (len(cells) > width and any(cells[named:])) or (len(cells) < width and table.separator == SPACE):
            cause = f"the row has {len(cells)} cells where {named} are expected"
            if len(cells) > width and table.separator in (",", SPACE):
                cause += f"; put quotes round a cell that holds a {'space' if table.separator == SPACE else 'comma'}"
            if not table.lenient:
                raise InputError(f"{table.name}, line {number}: {cause}")
            table.faults[number] = cause
            continue
        table.lines.append(number)
        for key, at in places.items():
            table.cells[key].append(cells[at] if at < len(cells) else "")


def _take_units(table: Table, cells: list[str], places: dict[str, int]) -> bool:
    """Whether the row is one of units, such as `,m,m,[mm]`."""
    marked = any(known_unit(cell) or re.fullmatch(r"[(\[].+[)\]]|-", cell) for cell in cells)
    if not marked or any(re.search(r"\d", cell) for cell in cells) or len(cells) < 2:
        return False
    if not any(map(known_unit, cells)) and cells[0][:1].isalpha() and "(" not in "".join(cells):
        return False  # a named point without values
    if table.separator == SPACE:
        # Headings without a unit leave no cell; they are the leading ones, such as the name.
        cells = [""] * (max(places.values()) + 1 - len(cells)) + cells
    for key, at in places.items():
        if at < len(cells) and cells[at].lower() not in MISSING:
            table.units[key] = known_unit(cells[at]) or cells[at].strip("()[] ").lower()
    return True
