"""The numbers of a series: their units, wherever those stand, and the fillers among them."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from epochwatch.errors import InputError
from epochwatch.formats.tables.numbers import MISSING
from epochwatch.formats.tables.table import Array, Table
from epochwatch.formats.units import FILLER, known_unit, metres_in, split_unit

_NO_VALUE = MISSING | {"inf", "+inf", "-inf", "infinity", "-infinity", "-nan"}
_UNIT_ABOVE = re.compile(
    r"(?im)(?:^[^\w\n]*(?:units?|einheit)\W+|\b(?:values|units|displacements|coordinates) (?:are )?in )([a-zμµ]+)\W*$"
)
_RARE_FILLER = re.compile(r"-99[.,]9+0*|999[.,]9+0*|(?:-?3276[78]|65535|-?214748364[78])(?:[.,]0*)?")
_MAY_BE_FILLER = re.compile(r"[-+]?(?:9[9.]|[67]999|3276|65535|21474)")
# A filler, or a rare one, that is this close to real values, as a share of its size, is one of them.
_AMONG, _NEAR = 0.002, 0.5


@dataclass(frozen=True)
class Quantities:
    values: Array  # as they are written
    units: list[str | None]  # of each row

    @property
    def unit(self) -> str | None:
        """The usual one."""
        return Counter(self.units).most_common(1)[0][0]


def clear_fillers(table: Table, key: str) -> int:
    """Empties the cells such as -9999, which would read as a collapse, and counts those that looked like numbers."""
    cells = table.cells[key]
    distinct = set(cells)
    suspects = {cell: split_unit(cell)[0] for cell in distinct if _MAY_BE_FILLER.match(cell)}
    margins = {cell: _AMONG for cell, text in suspects.items() if FILLER.fullmatch(text)}
    margins = {cell: _NEAR for cell, text in suspects.items() if _RARE_FILLER.fullmatch(text)} | margins
    fillers = set()
    if margins:
        others = [split_unit(cell)[0] for cell in distinct - margins.keys()]
        real = replace(table, cells={key: others}, lines=[0] * len(others), faults={}).numbers(key, blank=True)
        for cell, margin in margins.items():
            size = float(suspects[cell].replace(",", "."))
            if not (np.abs(real - size) < margin * min(abs(size), 1e30)).any():
                fillers.add(cell)
    if gone := fillers | {cell for cell in distinct if cell and cell.lower() in _NO_VALUE}:
        table.cells[key] = ["" if cell in gone else cell for cell in cells]
    return sum(cell in fillers for cell in cells) if fillers else 0


def quantities(table: Table, key: str, fallback: str | None, *, blank: bool) -> Quantities:
    """A row's unit is that of its cell, else of the unit column, else of the heading, else `fallback`."""
    cells, stated = table.texts(key), table.units.get(key)
    units: list[str | None] = [stated or fallback] * len(cells)
    if "unit" in table and key != "temperature" and not (stated and key != "value"):
        units = [cell or unit for cell, unit in zip(table.texts("unit"), units, strict=True)]
    if any(cell and not cell[-1].isdigit() for cell in cells) or any(" " in cell for cell in cells[:50]):
        cells, own = map(list, zip(*map(split_unit, cells), strict=True))
        # A zero is often printed without the unit that all other cells have.
        usual = next((unit for unit, count in Counter(own).most_common(1) if unit), None)
        units = [mine or unit or usual for mine, unit in zip(own, units, strict=True)]
    return Quantities(replace(table, cells=table.cells | {key: cells}, units={}).numbers(key, blank=blank), units)


def unit_above(table: Table) -> str | None:
    """A length that the lines above the header state for the whole table."""
    found = _UNIT_ABOVE.search("\n".join(table.preamble))
    return found[1] if found and metres_in(found[1]) else None


def lengths(table: Table, key: str, fallback: str | None, *, blank: bool) -> tuple[Array, str | None]:
    """Metres, and the usual unit, which is None where none was stated."""
    stated = table.units.get(key)
    if stated and not metres_in(stated):
        if known_unit(stated) or "/" in stated:
            raise InputError(f"{table.name}: the unit of `{table.heading(key)}`, {stated[:20]!r}, is not one of length")
        table = replace(table, units={})  # a remark, such as `H (NN2000)`
    found = quantities(table, key, fallback, blank=blank)
    sizes = {unit: metres_in(unit or "m") or np.nan for unit in set(found.units)}
    scales = np.array([sizes[unit] for unit in found.units])
    for row in np.flatnonzero(np.isnan(scales) & np.isfinite(found.values)).tolist():
        cause = f"the unit of `{table.heading(key)}`, {(found.units[row] or '')[:20]!r}, is not one of length"
        table.faults.setdefault(table.lines[row], cause)
    return found.values * scales, found.unit if metres_in(found.unit) else None


def printed_step(table: Table, key: str) -> float:
    """The printed step, from the most decimals in the column: spreadsheets drop trailing zeros."""
    cells = [split_unit(cell)[0] for cell in table.texts(key)[:2000] if cell.lower() not in MISSING]
    found = [match for cell in cells if (match := re.fullmatch(r"\W?\d+(?:[.,](\d{1,20}))?", cell))]
    decimals = max((len(match[1] or "") for match in found), default=0)
    # Whole metres or degrees are typed values, not a receiver's step.
    whole = not decimals and known_unit(table.units.get(key) or "") not in ("mm", "cm")
    return 0.0 if whole or len(found) * 2 <= len(cells) else 10.0**-decimals
