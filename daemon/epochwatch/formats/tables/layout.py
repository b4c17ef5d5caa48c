"""Where a table's header is, what separates its cells, and which heading is which column."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from epochwatch.formats.units import known_unit

SPACE = " "
SEPARATORS = ("\t", ";", ",", "|", SPACE)
HEADER_WITHIN = 200  # lines
COMMENT = re.compile(r"\s*(?:#|%|//|```)+")

_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?: in |[ _/]+)([^ _/]+)")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')


@dataclass(frozen=True)
class Column:
    """A column that the caller wants, under its key or an alias; earlier names win.

    Case, spaces, punctuation and units in a heading do not matter, except that case tells apart columns whose
    names differ in nothing else (`h` and `H`).
    """

    key: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    heading: str | None = None  # chosen by the user: then the only name that counts

    @property
    def names(self) -> tuple[str, ...]:
        return (self.heading,) if self.heading else (self.key, *self.aliases)


def split_heading(heading: str) -> tuple[str, str | None]:
    """`North (mm)`, `north_mm` and `North [millimetres]` are `North` in `mm`."""
    heading = unicodedata.normalize("NFKC", heading[:200]).strip()
    if (found := _BRACKETED.fullmatch(heading)) and found[1]:
        return found[1], known_unit(found[2]) or found[2].strip().lower() or None
    if (found := _SUFFIXED.fullmatch(heading)) and (unit := known_unit(found[2])):
        return found[1], unit
    return heading, None


@lru_cache(maxsize=4096)
def letters(text: str) -> str:
    """A heading without its spaces, punctuation and accents."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if letter.isalnum())


def match_headings(headings: Sequence[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    """For each column found, the places of the headings that answer to its best name."""
    forms = [{letters(heading[:200]), letters(split_heading(heading)[0])} - {""} for heading in headings]
    places: dict[str, list[int]] = {}
    for place, spellings in enumerate(forms):
        for folded in {spelling.casefold() for spelling in spellings}:
            places.setdefault(folded, []).append(place)
    exact = {letters(name) for column in columns for name in column.names}
    matched = {}
    for column in columns:
        for name in map(letters, column.names):
            found = places.get(name.casefold(), [])
            own = [at for at in found if name in forms[at] or not forms[at] & exact]
            if own:
                matched[column.key] = own
                break
    return matched | _twins_in_order(matched, columns, places)


def _twins_in_order(
    matched: dict[str, list[int]], columns: Sequence[Column], places: dict[str, list[int]]
) -> dict[str, list[int]]:
    """`h,H` saved as `H,H`: both columns are given both places, which the reader deals out in order."""
    twins = {}
    for folded, found in places.items():
        keys = [column.key for column in columns if letters(column.key).casefold() == folded]
        if len(keys) == len(found) > 1 and any(matched.get(key) == found for key in keys):
            twins.update({key: found for key in keys if key not in matched})
    return twins


def split_line(line: str, separator: str, width: int = 0) -> list[str]:
    """The cells of one line. Between spaces, a cell may hold single spaces if that gives `width` cells."""
    if separator == SPACE:
        cells = line.split() if '"' not in line else [a.replace('""', '"') or b for a, b in _WORD.findall(line)]
        if width and len(cells) > width:
            for gap in (r"\s{2,}|\t", r"\s+(?!\s|\d\d?:\d\d)"):  # aligned columns; a date with its time
                if len(wide := re.split(gap, line.strip())) == width:
                    return wide
        return cells
    if '"' in line:
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            pass  # a cell beyond the csv module's limit is split plainly, and refused where it is used
    return [cell.strip() for cell in line.split(separator)]


def header_readings(line: str, separator: str) -> list[list[str]]:
    """The ways to read a line as headings. Between spaces, `Geoid height` may be one heading or two."""
    if marker := COMMENT.match(line):
        bare = line[marker.end() :]
        line = line if separator != SPACE and bare.startswith(separator) else bare
    if separator != SPACE:
        return [split_line(line, separator)] if separator in line else []
    words = split_line(re.sub(r"(?<=\S) +(?=[(\[])", "", line), SPACE)
    return [words, re.split(r"\s{2,}|\t", line.strip())]


def records(lines: Sequence[str], start: int, separator: str, width: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row from `lines[start]` on, without comments and empty rows."""
    at = start
    while at < len(lines):
        number, line = at + 1, lines[at]
        at += 1
        if '"' in line and separator != SPACE and (more := _continuation(lines, at, separator)):
            line = " ".join([line, *lines[at : at + more]])
            at += more
        cells = split_line(line, separator, width)
        if any(cells) and not _is_comment(line, cells) and line.strip("-=+|:_ \t"):
            yield number, cells


def _is_comment(line: str, cells: list[str]) -> bool:
    """A row that starts with a spreadsheet's error, such as `#REF!`, is a bad row and no comment."""
    return bool(COMMENT.match(line)) and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", cells[0])


def _continuation(lines: Sequence[str], after: int, separator: str) -> int:
    """How many further lines a quoted cell runs over. A stray quote must not swallow the rows below it."""
    mark = re.escape(separator)
    if lines[after - 1].count('"') % 2 and re.search(rf'(?:^|{mark}) ?"(?:[^"]|"")*$', lines[after - 1]):
        for more, line in enumerate(lines[after : after + 10], 1):
            if '"' in line:
                return more if re.match(rf'(?:[^"]|"")*"(?:{mark}|$)', line) else 0
    return 0
