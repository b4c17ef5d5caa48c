"""What a row of a coordinate series says besides its position: its time, its quality, or that it has no value."""

import re

import numpy as np

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.gpstime import to_utc
from epochwatch.formats.records import Quality
from epochwatch.formats.streams.pos import QUALITIES
from epochwatch.formats.tables.numbers import MISSING
from epochwatch.formats.tables.series_columns import POSITIONS
from epochwatch.formats.tables.table import Array, Table
from epochwatch.plain import printable
from epochwatch.times import DAY, HOUR

_HAS_DATE = re.compile(r"(?:.*\D)?(?:19|20)\d\d|\d\d?[-./]\w+[-./]\d\d$|\d{5}(?:\d{5}|\d{8})?(?:[.,]\d+)?$")
_CLOCK = re.compile(r"\d\d?:\d\d")
_PACKED_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)$")
_PACKED_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d+)?)")
_NO_VALUE = re.compile(r"-9{3,}(?:[.,](?:0*|9*))?")
# The first that fits counts, so that "no fix" and "DGPS fix" are not fixed.
_QUALITY_WORDS = (
    (r"^no(ne| ?fix)?$|invalid", Quality.NONE),
    ("float", Quality.FLOAT),
    (r"single|autonomous|standalone|[23]d\b", Quality.SINGLE),
    ("dgps|dgnss", Quality.DGPS),
    *((quality.value, quality) for quality in (Quality.SBAS, Quality.PPP, Quality.ESTIMATED, Quality.HELD)),
    ("fix", Quality.FIXED),
)


def dated_rows(table: Table, key: str) -> int:
    """How many cells of a column look like dates."""
    return sum(bool(_HAS_DATE.match(cell)) for cell in table.texts(key))


def times(table: Table, settings: FormatSettings) -> Array:
    """In UTC. A day's solution is put at noon, the middle of the data that it was made from."""
    key = _gather_time(table)
    found = table.times(key, time_of_day=DAY / 2)
    named = re.search("gpst|jst", " ".join(table.headings.get(part, "") for part in ("date", "time")).lower())
    scale = named[0] if named else settings.time_scale
    if scale == "gpst":
        return np.array([to_utc(time) for time in found.tolist()])
    return found - 9 * HOUR if scale == "jst" else found


def _gather_time(table: Table) -> str:
    """Joins the columns that make up a row's time, and gives the key of the result."""
    if "date" not in table and all(key in table for key in ("year", "month", "day")):
        parts = zip(*map(table.texts, ("year", "month", "day")), strict=True)
        table.cells["date"] = ["-".join(part) for part in parts]
    elif "date" not in table and "year" in table and "doy" in table:
        pairs = zip(table.texts("year"), table.texts("doy"), strict=True)
        table.cells["date"] = [f"{year}-{day:0>3}" for year, day in pairs]
    if "date" in table and (clocks := _clocks(table)):
        days = (_PACKED_DATE.sub(r"\1-\2-\3", cell) for cell in table.texts("date"))
        table.cells["date"] = [f"{day} {clock}".strip() for day, clock in zip(days, clocks, strict=True)]
        return "date"
    keys = [key for key in ("time", "date", "year") if key in table]
    if not keys:
        raise InputError(f'{table.name}: no column is headed `time` or `date`; name one with columns = {{time = "…"}}')
    return next((key for key in keys[:-1] if 2 * dated_rows(table, key) > len(table)), keys[-1])


def _clocks(table: Table) -> list[str] | None:
    """The times of day, where they stand apart from the dates."""
    cells = table.texts("time")
    if any(map(_CLOCK.match, cells)):
        return cells
    packed = [_PACKED_CLOCK.fullmatch(cell) for cell in cells]
    if 2 * sum(map(bool, packed)) > len(cells):
        return [":".join(found.groups()) if found else cell for found, cell in zip(packed, cells, strict=True)]
    if "hour" not in table or any(":" in cell for cell in table.texts("date")):
        return None
    parts = zip(*map(table.texts, ("hour", "minute", "second")), strict=True)
    return [hour if ":" in hour else f"{hour:0>2}:{minute:0>2}:{second:0>2}" for hour, minute, second in parts]


def qualities(table: Table) -> list[Quality]:
    cells, heading = table.texts("quality"), table.headings.get("quality", "")
    meanings = dict.fromkeys(cells, Quality.SERIES)
    codes = [cell for cell in meanings if re.fullmatch(r"[0-9](?:[.,]0*)?", cell)]
    if 10 * sum(map(cells.count, codes)) < 9 * len(cells):
        codes = []  # a measured value, such as a discharge
    for cell in meanings:
        words = re.sub(r"[\W_]+", " ", cell.lower())
        meanings[cell] = next((one for mark, one in _QUALITY_WORDS if re.search(mark, words)), Quality.SERIES)
    if codes and heading == "Q":
        table.notes.append(f"{table.name}: Q was read as RTKLIB's, where 1 is fixed")
        meanings |= {code: dict(enumerate(QUALITIES)).get(int(code[0]), Quality.NONE) for code in codes}
    elif codes:
        table.notes.append(
            f"{table.name}: every row is used, since the codes under `{printable(heading[:60])}` differ between "
            "makers; write fixed and float in their place"
        )
    return [meanings[cell] for cell in cells]


def clear_missing(table: Table) -> None:
    """Loggers write -999 or -9999 for no value, which would read as a collapse. A column of none is no column."""
    for key in [column.key for column in POSITIONS if column.key in table]:
        cells = table.cells[key] = ["" if _NO_VALUE.fullmatch(cell) else cell for cell in table.cells[key]]
        if all(cell.lower() in MISSING for cell in cells):
            del table.cells[key]
