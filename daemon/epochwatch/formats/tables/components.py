"""Tables with a row for each component, as databases export them: time, station, `east`, value."""

from epochwatch.errors import InputError
from epochwatch.formats.tables.headings import meaning_of
from epochwatch.formats.tables.layout import match_headings
from epochwatch.formats.tables.series_columns import COLUMNS, POSITION_KEYS, TIME_KEYS
from epochwatch.formats.tables.series_stations import is_name_heading
from epochwatch.formats.tables.sheet import DATE, Sheet, open_sheet
from epochwatch.formats.tables.table import Column

_VALUE = Column("value", ("displacement", "reading", "wert"))
_MOST = 100  # components; other quantities may stand among the coordinates


def _axes(cells: list[str]) -> set[str]:
    return {found.key for cell in set(cells) if (found := meaning_of(cell)) and not found.owner} & POSITION_KEYS


def with_a_column_for_each_component(sheet: Sheet) -> Sheet:
    """The sheet itself, unless it is of this kind. A row keeps the line of its first component."""
    known = match_headings(sheet.headings, [*COLUMNS, _VALUE])
    if "value" not in known or known.keys() & POSITION_KEYS:
        return sheet
    worded = [at for at in range(len(sheet.headings)) if not sheet.is_numeric(at) and _axes(sheet.sample[at])]
    worded = [at for at in worded if not is_name_heading(sheet.headings[at])]
    if not worded:
        return sheet
    timed = {at for key in known.keys() & TIME_KEYS for at in known[key]}
    timed = timed or {at for at in range(len(sheet.headings)) if sheet.holds(at, DATE)}
    # Every other word may tell rows apart; a number may be the row's own.
    kept = sorted(
        at
        for at, heading in enumerate(sheet.headings)
        if at in timed or is_name_heading(heading) or not (sheet.is_numeric(at) or sheet.holds(at, DATE))
        if at not in (worded[0], known["value"][0], *known.get("unit", ()))
    )
    value, unit = known["value"][0], known.get("unit", [])[:1]
    table = sheet.table([*kept, worded[0], value, *unit])
    components = list(dict.fromkeys(table.texts(str(worded[0]))))
    if len(components) > _MOST:
        return sheet
    rows: dict[tuple[str, ...], tuple[int, dict[str, str]]] = {}
    for row, line in enumerate(table.lines):
        cells = rows.setdefault(tuple(table.cells[str(at)][row] for at in kept), (line, {}))[1]
        component, number = table.cells[str(worded[0])][row], table.cells[str(value)][row]
        number = " ".join([number, *(table.cells[str(at)][row] for at in unit if number)]).strip()
        if cells.setdefault(component, number) != number:
            raise table.error(row, f"{component[:40]!r} comes twice at one time; head the column of stations `station`")
    if table.faults:
        raise InputError(f"{sheet.name}, line {min(table.faults)}: {table.faults[min(table.faults)]}")
    stated = f" ({sheet.units[value]})" if sheet.units[value] else ""
    lines = [""] * len(sheet.lines)
    lines[0] = _line([*(sheet.headings[at] for at in kept), *(component + stated for component in components)])
    for key, (line, cells) in rows.items():
        lines[line - 1] = _line([*key, *(cells.get(component, "") for component in components)])
    turned = open_sheet("\n".join(lines), sheet.name)
    turned.preamble, turned.notes = sheet.preamble, sheet.notes
    return turned


def _line(cells: list[str]) -> str:
    return "\t".join('"' + cell.replace('"', '""') + '"' for cell in cells)
