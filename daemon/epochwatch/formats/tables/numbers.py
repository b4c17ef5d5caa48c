"""Numbers and angles as people type them. A parser raises ValueError with the cause, to follow the quoted cell."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = frozenset({"", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "null", "none"})

_SIGNS = str.maketrans(dict.fromkeys("−–‒‐‑", "-") | dict.fromkeys("’′", "'") | {"″": '"', "”": '"', "º": "°"})
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d{1,3})?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_ACCOUNTING = re.compile(r"\((\d[\d., ]*)\)|(\d[\d., ]*)-")  # negative numbers
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+NSEW]?) ?{_PART}(?:(?: ?[°d:-] ?| ){_PART}(?:(?: ?['m:-] ?| ){_PART} ?(?:\"|''|(?-i:s))?| ?')?| ?°)?"
    r" ?([NSEW]?)",
    re.ASCII | re.IGNORECASE,
)


def _tidy(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell.translate(_SIGNS))


def is_number(cell: str) -> bool:
    cell = _tidy(cell)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


@dataclass(frozen=True)
class Marks:
    """The decimal marks and thousands separators that some cells prove to be in use."""

    decimal: frozenset[str]
    thousands: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Marks":
        decimal: set[str] = set()
        thousands: set[str] = set()
        for cell in map(_tidy, cells):
            if _EITHER.fullmatch(cell):
                continue
            if _PLAIN.fullmatch(cell):
                decimal.update(mark for mark in ".," if mark in cell)
            elif found := _GROUPED.fullmatch(cell):
                thousands.add(found[1])
                decimal.update(found[2] or "")
        return cls(frozenset(decimal), frozenset(thousands))

    def meaning(self, mark: str) -> str | None:
        """What the mark in `1,234` or `1.234` is here: `decimal`, `thousands`, `unclear`, or None without evidence."""
        if mark in self.thousands:
            return "unclear" if mark in self.decimal else "thousands"
        if mark in self.decimal:
            return "decimal"
        return "unclear" if self.decimal else None


def parse_number(cell: str, point: str = "decimal", comma: str = "decimal") -> float:
    """A finite number. `point` and `comma` say what that mark means where it could be either, as in `1,234`."""
    cell = _tidy(cell)
    if cell[-1:] in (")", "-") and (found := _ACCOUNTING.fullmatch(cell)):
        cell = "-" + (found[1] or found[2])
    if found := _EITHER.fullmatch(cell):
        meaning = point if found[1] == "." else comma
        if meaning == "unclear":
            small, large = cell.replace(",", "."), cell.replace(found[1], "")
            raise ValueError(f"may mean {small} or {large}; use one decimal mark and no thousands separators")
        cell = cell.replace(found[1], "." if meaning == "decimal" else "")
    elif not _PLAIN.fullmatch(cell):
        if not (found := _GROUPED.fullmatch(cell)):
            raise ValueError("is not a number")
        cell = cell.replace(found[1], "")
    value = float(cell.replace(",", ".").lower().replace("d", "e"))
    if not math.isfinite(value) or abs(value) > 1e30:
        raise ValueError("is too large")
    return value


def parse_degrees(cell: str) -> float:
    """Degrees in `48.5`, `48.5°N`, `48°30'00"`, `48 30 00 S` or `48-30-00`."""
    cell = _tidy(cell)
    if _PLAIN.fullmatch(cell):
        return parse_number(cell)
    found = _SEXAGESIMAL.fullmatch(cell)
    if not found or (found[1] and found[5]):
        raise ValueError("is not an angle")
    parts = [float(part.replace(",", ".")) for part in found.group(2, 3, 4) if part]
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise ValueError("is not an angle: minutes and seconds run from 0 to below 60, after whole degrees")
    size: float = sum(part * 60.0**-place for place, part in enumerate(parts))
    return -size if (found[1] + found[5]).upper() in ("-", "S", "W") else size
