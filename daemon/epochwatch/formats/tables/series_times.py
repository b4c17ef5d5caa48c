"""A row's time in UTC, from one column or several, in whatever zone the table or the user states."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.gpstime import GPS_ZERO, WEEK, to_utc
from epochwatch.formats.tables.assignment import NotInTable
from epochwatch.formats.tables.dates import is_wall_clock
from epochwatch.formats.tables.numbers import is_number, parse_number
from epochwatch.formats.tables.series_values import printed_step
from epochwatch.formats.tables.sheet import CLOCK
from epochwatch.formats.tables.table import Array, Table
from epochwatch.formats.zones import ABBREVIATIONS, UNCLEAR, from_local, parse_zone
from epochwatch.times import DAY, HOUR, MINUTE, parse_duration

_HAS_DATE = re.compile(
    r"(?:.*\D)?(?:19|20)\d\d|\d\d?[-./]\w+[-./]\d\d\b|\d{5}(?:\d{5}|\d{8}|\d{11}|\d{14})?(?:[.,]\d+)?$"
)
_PACKED_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)$")
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?$")
_NAMES = "|".join(ABBREVIATIONS)
_ZONE = rf"(?i:utc|gmt) ?[-+−] ?\d\d?(?::?\d\d|\.\d+)?|\b[A-Z][a-z]+/[A-Z][\w/-]+|(?<![A-Za-z])(?:{_NAMES})(?![A-Za-z])"
_ZONE_IN_HEADING = re.compile(rf"{_ZONE}|(?<=[(\[ ])[-+]\d\d:\d\d|(?i:(?<![a-z])(?:local|lokal|ortszeit))")
_ZONE_ABOVE = re.compile(
    rf"(?i:time ?zone|zeitzone|utc offset|\btimes? (?:are |is )?in\b)[^\n]{{0,12}}?({_ZONE}|[-+]\d\d?:\d\d)"
)
_ZONE_IN_CELL = re.compile(rf"(?<=[\dMm]) ({_NAMES})$")
_COUNTED = re.compile(r"-?[0-9]{1,20}(?:[.,][0-9]*)?")
_PARTS = (("hour", HOUR, 24), ("minute", MINUTE, 60), ("second", 1.0, 61))
_FIRST_YEAR = 1900


@dataclass(frozen=True)
class Times:
    values: Array
    keys: tuple[str, ...]  # the columns that were used
    basis: str  # the zone or time scale, in words


def dated_rows(cells: Sequence[str]) -> int:
    """How many cells look like dates."""
    return sum(bool(_HAS_DATE.match(cell)) for cell in cells)


def _is_dated(table: Table, key: str) -> bool:
    cells = table.texts(key)[:1000]
    return 2 * dated_rows(cells) > len(cells)


def read_times(table: Table, settings: FormatSettings, scale: str | None, stations: Sequence[str]) -> Times:
    """A day's solution is put at noon, the middle of the data that it was made from. `scale` is a known layout's."""
    if timer := _timer(table):
        return _elapsed(table, timer, settings)
    if "week" in table and "second_of_week" in table and not any(_is_dated(table, key) for key in ("date", "time")):
        weeks, seconds = table.numbers("week"), table.numbers("second_of_week")
        seconds = seconds / 1000 if table.units.get("second_of_week") == "ms" else seconds
        bad = (weeks < 700) | (weeks > 5200) | (seconds < 0) | (seconds > WEEK)
        table.reject(bad, "this is no full GPS week with its seconds")
        return Times(_from_gps(GPS_ZERO + weeks * WEEK + seconds), ("week", "second_of_week"), "GPS time")
    cells, keys, seconds_of_day = _joined(table, settings)
    zones = (
        [found[1] if (found := _ZONE_IN_CELL.search(cell)) else "" for cell in cells] if _ends_in_zone(cells) else []
    )
    if zones:
        cells = [cell.removesuffix(zone).rstrip() for cell, zone in zip(cells, zones, strict=True)]
    elif "zone" in table:
        zones, keys = table.texts("zone"), (*keys, "zone")
    times, whole_days = replace(table, cells={keys[0]: cells}).moments(keys[0])
    if seconds_of_day is not None:
        times = times + seconds_of_day
    elif whole_days:
        return Times(times + DAY / 2, keys, "days, put at 12:00 UTC")
    said = " ".join(f"{table.headings.get(key, '')} ({table.units.get(key) or ''})" for key in keys if key != "zone")
    if re.search(r"gpst|gps[ _]?time", said.lower()) or scale == "gpst":
        return Times(_from_gps(times), keys, "GPS time")
    zone = _zone(table, said, settings)
    if not zone and not zones:
        if settings.time_scale == "gpst":
            return Times(_from_gps(times), keys, "GPS time")
        if settings.time_scale == "jst":
            return Times(times - 9 * HOUR, keys, "JST")
        return Times(times, keys, "UTC unless a cell names its offset")
    walls = [is_wall_clock(cell, said) for cell in cells]
    _to_utc(
        table, times, walls, stations, [_row_zone(table, one, zone, settings) for one in zones] or [zone] * len(cells)
    )
    return Times(times, keys, "each row's zone" if zones else zone or "")


def _ends_in_zone(cells: list[str]) -> bool:
    return any(cell[-1:] in "TZKB" and _ZONE_IN_CELL.search(cell) for cell in cells)


def _from_gps(times: Array) -> Array:
    return np.array([to_utc(time) for time in times.tolist()])


def _timer(table: Table) -> str | None:
    """The column that counts from a start, if there is no calendar."""
    if "date" in table or "year" in table or "week" in table:
        return None
    cells = [cell for cell in table.texts("time") if cell]
    if cells and 2 * sum(map(is_number, cells[:200])) > len(cells[:200]):
        # A timer passes through numbers that would do as years, but does not start among them.
        values = [parse_number(cell) for cell in cells[:200] + cells[-200:] if _COUNTED.fullmatch(cell)]
        small = sum(value < _FIRST_YEAR for value in values) > len(values) / 10
        if small or (_seconds_in(table.units.get("time")) and max(values, default=0) < 3e8):
            return "time"
    return "elapsed" if "elapsed" in table and not cells else None


def _seconds_in(unit: str | None) -> float | None:
    try:
        return parse_duration(f"1{unit}") if unit and unit.isalpha() and not unit.startswith("y") else None
    except InputError:
        return None


def _elapsed(table: Table, key: str, settings: FormatSettings) -> Times:
    if settings.date is None:
        raise InputError(
            f"{table.name}: `{table.heading(key)}` counts from a start, and no column has a date; "
            "give the start with --date (the setting `date`)"
        )
    unit = _seconds_in(table.units.get(key))
    if unit is None:
        table.notes.append(f"{table.name}: `{table.heading(key)}` names no unit and was read as seconds")
    seconds = table.numbers(key) * (unit or 1.0)
    table.reject(np.abs(seconds) > 1e9, f"`{table.heading(key)}` is too large for a timer")
    return Times(settings.date + seconds, (key,), "counted from `date`")


def _joined(table: Table, settings: FormatSettings) -> tuple[list[str], tuple[str, ...], Array | None]:
    """The text of each date with its clock, the columns used, and seconds that are still to be added."""
    seconds: Array | None = None
    keys: tuple[str, ...]
    if "date" in table and (_is_dated(table, "date") or not _is_dated(table, "time")):
        days, keys = table.texts("date"), ("date",)
    elif "year" in table and "month" in table and "day" in table:
        keys = ("year", "month", "day")
        days = [f"{_year(y)}-{_whole(m)}-{_whole(d)}" for y, m, d in zip(*map(table.texts, keys), strict=True)]
    elif "year" in table and ("doy" in table or ("day" in table and not _is_dated(table, "time"))):
        keys = ("year", "doy" if "doy" in table else "day")
        numbers = table.numbers(keys[1])
        days = [
            f"{_year(year)}-{day // 1:03.0f}" for year, day in zip(table.texts("year"), numbers.tolist(), strict=True)
        ]
        if np.nansum(numbers % 1) and not _has_clock(table):
            seconds = _to_the_second(numbers % 1 * DAY, printed_step(table, keys[1]) * DAY)
    elif "time" in table and ("year" not in table or _is_dated(table, "time")):
        if any(map(CLOCK.match, table.texts("time")[:50])) and not _is_dated(table, "time"):
            return _undated(table, settings)
        days, keys = table.texts("time"), ("time",)
    elif "year" in table:
        return table.texts("year"), ("year",), None
    else:
        raise NotInTable(f"{table.name}: no column is headed `time` or `date`; name one with --column time=HEADING")
    if keys == ("date",) and _is_dated(table, "time") and _has_clocks(table.texts("time")) and not _has_clocks(days):
        return table.texts("time"), ("time",), None
    if seconds is not None or any(":" in day and not _MIDNIGHT.search(day) for day in days):
        return days, keys, seconds
    return _with_clock(table, days, keys)


def _has_clocks(cells: list[str]) -> bool:
    return any(":" in cell and not CLOCK.match(cell) for cell in cells[:200])


def _has_clock(table: Table) -> bool:
    return "hour" in table or "second_of_day" in table or any(map(CLOCK.match, table.texts("time")[:50]))


def _whole(cell: str) -> str:
    return cell.removesuffix(".0")


def _year(cell: str) -> str:
    cell = _whole(cell)
    return ("19" if cell >= "80" else "20") + cell if len(cell) == 2 and cell.isdigit() else cell


def _with_clock(
    table: Table, days: list[str], keys: tuple[str, ...]
) -> tuple[list[str], tuple[str, ...], Array | None]:
    for key in [key for key in ("time", "hour") if key in table and key not in keys]:
        if clocks := _clocks(table, key):
            if "second" in table and all(clock.endswith(":00") or clock.count(":") == 1 for clock in clocks):
                return days, (*keys, key, "second"), _clock_seconds(table, key, clocks) + table.numbers("second")
            if any(is_number(day) and not _PACKED_DATE.match(day) for day in days[:50]):
                return days, (*keys, key), _clock_seconds(table, key, clocks)  # a day's number takes no clock
            plain = (_PACKED_DATE.sub(r"\1-\2-\3", _MIDNIGHT.sub("", day)) for day in days)
            return [f"{day} {clock}".strip() for day, clock in zip(plain, clocks, strict=True)], (*keys, key), None
    if "hour" in table:
        seconds = np.zeros(len(table))
        parts = [part for part in _PARTS if part[0] in table]
        for key, size, most in parts:
            values = table.numbers(key)
            table.reject((values < 0) | (values > most), f"`{table.heading(key)}` is not between 0 and {most}")
            seconds += values * size
        step = printed_step(table, parts[-1][0]) * parts[-1][1] if len(parts) < 3 else 0.0
        return days, (*keys, *(part[0] for part in parts)), _to_the_second(seconds, step)
    for key in [key for key in ("second_of_day", "second") if key in table][:1]:
        seconds = table.numbers(key)
        table.reject((seconds < 0) | (seconds > DAY), f"`{table.heading(key)}` is not a second of the day")
        return days, (*keys, key), seconds
    return days, keys, None


def _to_the_second(seconds: Array, step: float) -> Array:
    """23.99583 h is 23:59:45, as far as its decimals can say."""
    whole = np.round(seconds)
    return np.where(np.abs(seconds - whole) <= step / 2, whole, np.round(seconds, 3))


def _clocks(table: Table, key: str) -> list[str] | None:
    """The times of day, if the column holds them as hh:mm:ss, hhmmss or hhmm."""
    cells = table.texts(key)
    if any(map(CLOCK.match, cells)):
        return cells
    whole = [cell.partition(".")[0] for cell in cells if re.fullmatch(r"\d{1,6}(?:\.\d+)?", cell)]
    longest = max(map(len, whole), default=0)
    if 2 * len(whole) <= len(cells) or (longest < 3 and "hhmm" not in table.heading(key).lower()):
        return None
    if table.heading(key) == "T" and longest < 6:
        return None  # a temperature
    # Spreadsheets drop the leading zeros.
    digits = 6 if longest > 4 or "ss" in table.heading(key).lower() else 4
    clocks = []
    for cell in cells:
        number, point, fraction = cell.partition(".")
        number = number.zfill(digits).ljust(6, "0") if number.isdigit() else ""
        clocks.append(f"{number[:2]}:{number[2:4]}:{number[4:]}{point}{fraction}" if number else cell)
    return clocks


def _clock_seconds(table: Table, key: str, clocks: list[str]) -> Array:
    return replace(table, cells={key: [f"1970-01-01 {clock}" for clock in clocks]}).times(key)


def _undated(table: Table, settings: FormatSettings) -> tuple[list[str], tuple[str, ...], Array]:
    """Times of day alone, which go on into the next day where they fall back."""
    if settings.date is None:
        raise InputError(
            f"{table.name}: `{table.heading('time')}` has times of day, and no column a date; "
            "give the first day with --date (the setting `date`)"
        )
    seconds = _clock_seconds(table, "time", table.texts("time"))
    known = np.flatnonzero(np.isfinite(seconds))
    seconds[known[1:]] += DAY * np.cumsum(np.diff(seconds[known]) < -DAY / 2)
    return ["1970-01-01"] * len(table), ("time",), seconds + settings.date // DAY * DAY


def _zone(table: Table, headings: str, settings: FormatSettings) -> str | None:
    """What the table states beats the setting, except for an abbreviation, which may be meant with its summer time."""
    above = _ZONE_ABOVE.search("\n".join(table.preamble))
    found = next(filter(_is_zone, _ZONE_IN_HEADING.findall(headings)), above[1] if above else None)
    if found is None:
        return None if re.search(r"(?i)utc|gmt", headings) else settings.time_zone
    if found.isalpha() and settings.time_zone:
        return settings.time_zone
    if found.isalpha() and found not in set(ABBREVIATIONS).difference(UNCLEAR):
        raise _unclear(table, found)
    if found.isalpha() and found != "JST":
        table.notes.append(
            f"{table.name}: {found} was read as {parse_zone(found)} all year; --time-zone can name a place"
        )
    return found


def _is_zone(text: str) -> bool:
    """`Date/Time` only looks like one."""
    try:
        return "/" not in text or bool(parse_zone(text))
    except ValueError:
        return False


def _unclear(table: Table, zone: str) -> InputError:
    return InputError(
        f"{table.name}: the times are said to be {zone[:40]!r}, which does not tell their zone; "
        "give it with --time-zone (the setting `time_zone`), such as Europe/Zurich or UTC+8"
    )


def _row_zone(table: Table, cell: str, zone: str | None, settings: FormatSettings) -> str | None:
    if cell in UNCLEAR and not settings.time_zone:
        raise _unclear(table, cell)
    return settings.time_zone if cell in UNCLEAR else cell or zone


def _to_utc(
    table: Table, times: Array, walls: list[bool], stations: Sequence[str], zones: Sequence[str | None]
) -> None:
    """Station by station, since only the order of one's rows tells the two passes of an hour apart."""
    groups = defaultdict(list)
    for row, (wall, station, name) in enumerate(zip(walls, stations, zones, strict=True)):
        if wall and name and table.lines[row] not in table.faults:
            groups[station, name].append(row)
    for (_, name), rows in groups.items():
        try:
            zone: tzinfo = parse_zone(name)
        except ValueError:
            if len(rows) > len(table) / 10:
                raise _unclear(table, name) from None
            table.faults.update((table.lines[row], f"{name[:40]!r} is not a time zone") for row in rows)
            continue
        times[rows], guessed = from_local(times[rows].tolist(), zone)
        if guessed:
            table.notes.append(f"{table.name}: a time in the hour that {name} has twice was taken to be the first")
        for row in np.array(rows)[np.isnan(times[rows])].tolist():
            cause = f"clocks in {name} skip this time; for a logger without summer time, give an offset such as UTC+1"
            table.faults[table.lines[row]] = cause
