"""SINEX solutions and SINEX time series, whose blocks are made into plain tables."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from epochwatch.errors import InputError
from epochwatch.formats.gpstime import midnight
from epochwatch.times import DAY, iso

_AXES = ("STAX", "STAY", "STAZ")
_PAIRS = ((0, 1), (0, 2), (1, 2))
_HEADER = "station time x(m) y(m) z(m) sx sy sz corr_xy corr_xz corr_yz"
_EPOCH = re.compile(r"(\d\d|\d{4}):(\d{3}):(\d{5})")


def _block(lines: list[str], title: str, name: str) -> Iterator[tuple[int, str]]:
    """The places and lines inside each block of this title."""
    inside = False
    for at, line in enumerate(lines):
        if line[1:].startswith(title) and line[0] in "+-":
            inside = line[0] == "+"
        elif inside and line.strip():
            yield at, line
    if inside:
        raise InputError(f"{name}: the block {title} has no end, so the file is cut short")


def series_lines(lines: list[str], name: str) -> list[str]:
    """Only the first line, and the header and rows of the data, each at its place."""
    kept = [lines[0], *[""] * (len(lines) - 1)]
    rows = list(_block(lines, "TIMESERIES/DATA", name))
    if not rows:
        raise InputError(f"{name}: this is a SINEX time series without the block TIMESERIES/DATA")
    for at, line in rows:
        kept[at] = "" if line.startswith("*") else line
    # The block of columns has their full names; the comment above the rows may cut them short.
    described = [line.split() for _, line in _block(lines, "TIMESERIES/COLUMNS", name) if not line.startswith("*")]
    headings = [cells[1] for cells in described if len(cells) > 1]
    first, top = rows[0]
    if headings or top.startswith("*"):
        kept[first - 1] = " ".join(
            f"{word.strip('_')}(m)" if _is_length(word) else word for word in headings or top[1:].split()
        )
    return kept


def _is_length(heading: str) -> bool:
    return heading.strip("_") in ("X", "Y", "Z", "EAST", "NORTH", "UP")


def solution_lines(lines: list[str], name: str) -> list[str]:
    """A header and one row for each station's coordinates, at the place of its STAX."""
    points: defaultdict[tuple[str, ...], dict[str, tuple[int, list[str]]]] = defaultdict(dict)
    for at, line in _block(lines, "SOLUTION/ESTIMATE", name):
        cells = line.split()
        if len(cells) > 1 and cells[1] in _AXES and not line.startswith("*"):
            if len(cells) != 10:
                raise InputError(f"{name}, line {at + 1}: an estimate has 10 fields, and this has {len(cells)}")
            points[tuple(cells[2:6])][cells[1]] = at, cells
    if not points:
        raise InputError(f"{name}: this is SINEX without coordinates (STAX, STAY, STAZ in SOLUTION/ESTIMATE)")
    correlations = _correlations(lines, name)
    kept = [_HEADER, *[""] * (len(lines) - 1)]
    for (station, _, _, epoch), point in points.items():
        at = min(place for place, _ in point.values())
        axes = [point[axis][1] if axis in point else ["-"] * 10 for axis in _AXES]
        related = [correlations.get(frozenset((axes[i][0], axes[j][0])), 0.0) for i, j in _PAIRS]
        values = [*(cells[8] for cells in axes), *(cells[9] for cells in axes), *map(repr, related)]
        kept[at] = " ".join([station, _time(epoch), *values])
    return kept


def _correlations(lines: list[str], name: str) -> dict[frozenset[str], float]:
    """Between parameters that stand within two places of each other, as a station's do."""
    title = next((line for line in lines if line.startswith("+SOLUTION/MATRIX_ESTIMATE")), "")
    if "COVA" not in title and "CORR" not in title:
        return {}
    terms = {}
    for at, line in _block(lines, "SOLUTION/MATRIX_ESTIMATE", name):
        if not line.startswith("*"):
            try:
                row, first, *values = line.split()
                for column, value in enumerate(values, int(first)):
                    if abs(column - int(row)) <= 2:
                        terms[int(row), column] = float(value.replace("D", "E"))
            except ValueError:
                raise InputError(f"{name}, line {at + 1}: this is no row of a matrix") from None
    found = {}
    for (i, j), term in terms.items():
        product = terms.get((i, i), 0.0) * terms.get((j, j), 0.0) if "COVA" in title else 1.0
        if i != j and product > 0:
            found[frozenset((str(i), str(j)))] = term / math.sqrt(product)
    return found


def _time(epoch: str) -> str:
    """An epoch that cannot be read stays as it is, and makes its row a bad one."""
    found = _EPOCH.fullmatch(epoch)
    if not found or not 0 < int(found[2]) <= 366:
        return epoch
    year = int(found[1]) + (0 if len(found[1]) == 4 else 1900 if int(found[1]) > 50 else 2000)
    return iso(midnight(year, 1, 1) + (int(found[2]) - 1) * DAY + int(found[3])) if 1900 < year < 2200 else epoch
