"""The head of a series' table: its headings, their units, and whose each column is in a wide table."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise

from epochwatch.errors import InputError
from epochwatch.formats.tables import sinex
from epochwatch.formats.tables.containers import Report, unreported
from epochwatch.formats.tables.headings import stated_unit
from epochwatch.formats.tables.layout import (
    HEADER_WITHIN,
    SPACE,
    Column,
    header_readings,
    match_headings,
    records,
    split_line,
)
from epochwatch.formats.tables.numbers import MISSING, is_number
from epochwatch.formats.tables.series_columns import COLUMNS, POSITIONS, TIME_KEYS
from epochwatch.formats.tables.services import SINEX, SINEX_SERIES, TOA5, Service, service_of
from epochwatch.formats.tables.table import Header, NoHeader, Table, check_rows, fill_table, find_header, split_lines
from epochwatch.formats.units import is_unit, metres_in, split_unit

DATE = re.compile(
    r"(?:19|20)\d\d ?[-/.年] ?\d\d? ?[-/.月] ?\d|\d\d?[-/.] ?\d\d?[-/.] ?(?:19|20)?\d\d(?!\d)"
    r"|\d\d?[-/. ]{0,2}[A-Za-z]{3,9}[-/., ]{1,2}\d\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4}|(?:19|20)\d{6}T\d"
)
CLOCK = re.compile(r"\d\d?:\d\d")
_SAMPLE = 200  # rows
_LONGEST = 200_000  # characters of a header
_COPY = re.compile(r"(.+)\.\d{1,4}")  # pandas numbers a repeated heading


@dataclass
class Sheet:
    name: str
    lines: list[str]
    header: Header
    service: Service | None = None
    units: list[str | None] = field(default_factory=list)  # as they are written
    owners: list[str] = field(default_factory=list)  # the station above each heading, or nothing
    preamble: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def headings(self) -> list[str]:
        return self.header.headings

    @cached_property
    def sample(self) -> list[list[str]]:
        """For each column, the cells of the first rows that hold something."""
        rows = [
            cells for _, cells in islice(self._rows(), _SAMPLE) if len(cells) <= len(self.headings) or not cells[-1]
        ]
        return [
            [cells[at] for cells in rows if at < len(cells) and cells[at].lower() not in MISSING]
            for at in range(len(self.headings))
        ]

    @property
    def has_rows(self) -> bool:
        return bool(_next_row(self)[1])

    def holds(self, at: int, pattern: re.Pattern[str]) -> bool:
        """Whether most cells of a column start so."""
        cells = [unicodedata.normalize("NFKC", cell) for cell in self.sample[at]]
        return 2 * sum(bool(pattern.match(cell)) for cell in cells) > len(cells)

    def is_numeric(self, at: int) -> bool:
        return 2 * sum(is_number(split_unit(cell)[0].strip("()-")) for cell in self.sample[at]) > len(self.sample[at])

    def table(self, places: Collection[int], report: Report = unreported) -> Table:
        """These columns, each under its place as its key."""
        keys = {str(at): at for at in places}
        table = Table(
            name=self.name,
            cells={key: [] for key in keys},
            lines=[],
            headings={key: self.headings[at] for key, at in keys.items()},
            units={key: self.units[at] for key, at in keys.items()},
            separator=self.header.separator,
            preamble=self.preamble.split("\n"),
            notes=self.notes,
            lenient=True,
        )
        fill_table(table, self._rows(table.faults, report), self.headings, keys)
        check_rows(table, self.lines, self.header)
        return table

    def _rows(
        self, faults: dict[int, str] | None = None, report: Report = unreported
    ) -> Iterator[tuple[int, list[str]]]:
        header, service = self.header, self.service
        width, known = len(header.headings), set(header.headings) - {""}
        ragged = bool(service and service.ragged)
        # Files that are joined end to end repeat all that stands above their rows.
        top = {line for line in self.lines[: header.start] if line}
        for number, cells in records(self.lines, header.start, header.separator, 0 if ragged else width):
            if not number % 4096:
                report(number / len(self.lines))
            if self.lines[number - 1] in top:
                continue
            if cells[0] in known and len(known.intersection(cells)) > 1 and cells[:width] != header.headings:
                raise InputError(
                    f"{self.name}, line {number}: a second header names other columns; split the file here"
                )
            if service and service.unsolved and service.unsolved in cells:
                if faults is not None:
                    faults[number] = f"the row is marked with {service.unsolved} as having no solution"
                continue
            yield number, cells[:width] if ragged else cells


def open_sheet(text: str, name: str, named: Sequence[str] = ()) -> Sheet:
    """`named` are headings that the user has given. NoHeader if no line could be a header."""
    lines, separators = split_lines(text, name)
    service, first = None, lines[0].lstrip('"')
    if first.startswith("%=SNX"):
        service, lines, separators = SINEX, sinex.solution_lines(lines, name), [SPACE]
    elif first.startswith("%=TMS"):
        service, lines, separators = SINEX_SERIES, sinex.series_lines(lines, name), [SPACE]
    elif first.startswith("TOA5"):
        service = TOA5
    columns = [*COLUMNS, *(Column(heading, heading=heading, required=False) for heading in named)]
    if service is SINEX_SERIES:
        at = next((at for at, line in enumerate(lines) if at and line), 0)
        header: Header | None = Header(SPACE, at + 1, lines[at].split(), {})
    else:
        header = _known_header(lines, separators) or _any_header(lines, separators, columns)
    if header is None:
        raise NoHeader(f"{name}: no header was found; add a first line such as date,east (mm),north (mm)")
    sheet = Sheet(name, lines, header, service or service_of(header.headings))
    sheet.preamble = "\n".join(lines[: header.start - 1])
    sheet.owners = [""] * len(header.headings)
    if not sheet.service:
        _find_owners(sheet)
    _find_units(sheet)
    return sheet


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(DATE.match(cell) or CLOCK.match(cell)) or bool(metres_in(split_unit(cell)[1]))


def _is_data(cells: list[str]) -> bool:
    """A row has a time and a value, where a line of names or units may have numbers too."""
    values = [cell for cell in cells if cell and _is_value(cell)]
    return len(values) > 1 or bool(values and DATE.match(cells[0]))


def _known_header(lines: list[str], separators: Sequence[str]) -> Header | None:
    for at, line in enumerate(lines[:HEADER_WITHIN]):
        if len(line) < 2000 and service_of(re.split(r'[\s,;|"]+', line)):
            for separator in separators:
                for headings in header_readings(line.lstrip("* "), separator)[:1]:
                    if service_of(headings):
                        return Header(separator, at + 1, headings, {})
    return None


def _any_header(lines: list[str], separators: Sequence[str], columns: Sequence[Column]) -> Header | None:
    """The line that names a time and more, or else the one that stands above the rows."""
    named = find_header(lines, separators, columns)
    if named and len(named.places) > 1 and named.places.keys() & TIME_KEYS and not _is_data(named.headings):
        return named
    found = [header for separator in separators if (header := _above_rows(lines, separator, columns))]
    return max(found, key=lambda header: len(header.places), default=named)


def _above_rows(lines: list[str], separator: str, columns: Sequence[Column]) -> Header | None:
    rows = list(islice(records(lines, 0, separator), HEADER_WITHIN))
    for index, (number, cells) in enumerate(rows):
        following = [other for _, other in rows[index + 1 : index + 4]]
        # Names of stations may be numbers, but no row is without a time.
        if not (_is_data(cells) and any(map(_is_value, cells[:4])) and all(map(_is_data, following))):
            continue
        if not any(map(DATE.match, cells)) and following and any(map(DATE.match, following[-1])):
            continue
        above = [at for at in range(number - 2, max(number - 12, -1), -1) if lines[at].strip()][:3]
        headers = [
            Header(separator, at + 1, headings, match_headings(headings, columns))
            for at in reversed(above)
            if len(lines[at]) < _LONGEST and re.search(r"[^\W\d_]", lines[at])
            for headings in header_readings(lines[at], separator)
            if len(split_line(lines[number - 1], separator, len(headings))) == len(headings) > 1
            and (not _is_data(headings) or match_headings(headings[:1], columns))
            and not any(map(DATE.match, headings))
        ]
        if headers:
            return max(headers, key=lambda header: (len(header.places), sum(map(bool, header.headings))))
    return None


def _next_row(sheet: Sheet) -> tuple[int, list[str]]:
    header = sheet.header
    return next(records(sheet.lines, header.start, header.separator, len(header.headings)), (header.start, []))


def _prefer_lower_row(sheet: Sheet) -> None:
    """The row with the time's heading may hold the stations' names, above the one with their coordinates."""
    number, below = _next_row(sheet)
    if len(below) == len(sheet.headings) and not any(map(_is_value, below)):
        repeated = match_headings(below, POSITIONS).values()
        if any(len(places) > 1 for places in repeated) and not match_headings(sheet.headings, POSITIONS[:2]):
            sheet.header.start, sheet.header.headings = number, below


def _find_owners(sheet: Sheet) -> None:
    """A wide table repeats its headings for each station, whose names may stand in a row above or below them."""
    _prefer_lower_row(sheet)
    headings = sheet.headings
    present = set(headings)
    copies = [found[1] if (found := _COPY.fullmatch(one)) and found[1] in present else one for one in headings]
    if len({copy for copy, heading in zip(copies, headings, strict=True) if copy != heading}) > 1:
        headings[:] = copies
    repeated = {heading for heading, count in Counter(headings).items() if heading and count > 1}
    if not repeated:
        return
    above = [cells for _, cells in records(sheet.lines[: sheet.header.start - 1], 0, sheet.header.separator)]
    number, below = _next_row(sheet)
    if any(map(DATE.match, below)) or (below and is_number(below[0])):
        below = []
    for row in (*reversed(above[-8:]), below):
        if owners := _named_owners(headings, repeated, row):
            sheet.owners = owners
            sheet.header.start = number if row is below else sheet.header.start
            for at, cell in enumerate(row[: len(headings)]):
                headings[at] = headings[at] or cell
            _take_index_name(sheet)
            return
    if len(match_headings(sorted(repeated), COLUMNS).keys() - {"month", "minute"}) > 1:
        sheet.owners = _numbered_owners(headings, repeated)
        sheet.notes.append(
            f"{sheet.name}: the headings repeat without names, so the stations are 1, 2, … from the left"
        )


def _named_owners(headings: list[str], repeated: set[str], row: list[str]) -> list[str] | None:
    """A merged cell has its text in the first of its columns. None unless the names tell all columns apart."""
    first = min(map(headings.index, repeated))
    cells = [*row, *[""] * len(headings)][first : len(headings)]
    if all(is_unit(cell) for cell in cells if cell) or not cells[0]:
        return None
    owners = [""] * first
    for cell in cells:
        owners.append(owners[-1] if not cell or cell.startswith("Unnamed: ") else cell)
    pairs = [pair for pair in zip(owners, headings, strict=True) if pair[1] in repeated]
    return owners if len(set(pairs)) == len(pairs) else None


def _take_index_name(sheet: Sheet) -> None:
    """Under a header of two rows, pandas names the first column in a third."""
    number, cells = _next_row(sheet)
    if cells and not any(cells[1:]) and not _is_value(cells[0]):
        sheet.headings[0], sheet.header.start = cells[0], number


def _numbered_owners(headings: list[str], repeated: set[str]) -> list[str]:
    seen: Counter[str] = Counter()
    by_axis = any(one == other and one for one, other in pairwise(headings))
    leader, owners = headings[min(map(headings.index, repeated))], []
    for heading in headings:
        seen[heading] += heading in repeated
        owners.append(str(seen[heading if by_axis else leader] or ""))
    return owners


def _find_units(sheet: Sheet) -> None:
    header = sheet.header
    sheet.units = list(map(stated_unit, header.headings))
    number, cells = _next_row(sheet)
    marked = sheet.service is TOA5 or any(is_unit(one) or re.fullmatch(r"[(\[].+[)\]]", one) for one in cells)
    if not marked or any(map(_is_value, cells)) or len(cells) < 2:
        return
    if header.separator == SPACE:
        cells = [""] * (len(header.headings) - len(cells)) + cells  # the leading headings have no unit
    for at, cell in enumerate(cells[: len(header.headings)]):
        if cell.lower() not in MISSING:
            sheet.units[at] = cell.strip("()[] ")
    header.start = number
    number, cells = _next_row(sheet)
    if sheet.service is TOA5 and not any(map(_is_value, cells)):
        header.start = number  # how each value was sampled
