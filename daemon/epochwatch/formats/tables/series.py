"""Coordinate series kept as tables: plain CSV, the PBO/EarthScope CSV, and Nevada's .tenv and .tenv3."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import BASELINE, GEODETIC, Covariance, Note, Record, Solution, Vector
from epochwatch.formats.tables import series_rows
from epochwatch.formats.tables.layout import METRES
from epochwatch.formats.tables.numbers import MISSING
from epochwatch.formats.tables.series_columns import AXES, COLUMNS, NEVADA_COLUMNS, NEVADA_LAYOUTS, mapped
from epochwatch.formats.tables.table import Array, NoHeader, Table, read_table
from epochwatch.formats.tables.text import decode_text
from epochwatch.geodesy.frames import enu_rotation, to_geodetic
from epochwatch.plain import printable
from epochwatch.times import DAY

_HEAD = 8192
_NEVADA_ROW = re.compile(r"^\W*\w{4,9}[\s,;\"]+\d\d[A-Z]{3}\d\d[\s,;\"]+\d{4}[.,]\d+[\s,;\"]+\d{5}\b", re.MULTILINE)
_OTHER_FORMAT = re.compile(
    r"\$[A-Z]{4,6},.*\*[0-9A-Fa-f]{2}|^\s*\[?\{|^%.*\WQ\W+ns\W|^% *(?:program|inp file) *:", re.MULTILINE
)
_DATED_ROW = re.compile(
    r"^\"?(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})[\w:.+\"]*(?:[\s,;]+[-+\d.:\"]+){1,8}\s*$", re.MULTILINE
)
_RTKLIB_COLUMNS = re.compile(r"\WQ\W+ns\W")
_REFERENCE = re.compile(
    r"reference position\W+?(-?\d+[.,]\d+) north latitude\W+?(-?\d+[.,]\d+) east longitude\W+?(-?\d+[.,]\d+) m",
    re.IGNORECASE,
)
_METRES_PER_DEGREE = 111_320.0


@dataclass
class Series:
    """What a table of one station's coordinates holds."""

    records: list[Record]  # notes, then solutions in time order
    messages: Counter[str] = field(default_factory=Counter)  # rows used, under the name of the layout
    rejected: Counter[str] = field(default_factory=Counter)
    position: Vector | None = None  # latitude, longitude, height, where the file names them


@dataclass
class _Rows:
    positions: Array  # (rows, 3)
    covariances: Array  # (rows, 3, 3) in east, north, up; NaN where unknown
    baseline: bool
    resolution: tuple[float, float]


def is_series(head: bytes, *, like_rtklib: bool = False) -> bool:
    """Whether a file that starts so is a table of dated rows, rather than a receiver's or an RTK engine's output.

    If its rows would also do as RTKLIB's, it takes a header that names the coordinates.
    """
    try:
        text = decode_text(head[:_HEAD], "")[0]
        if _OTHER_FORMAT.search(text) or (like_rtklib and _RTKLIB_COLUMNS.search(text)):
            return False
        if _NEVADA_ROW.search(text) or len(_DATED_ROW.findall(text)) > 1:
            return True
        table = read_table(text.encode(), "", COLUMNS, lenient=True)
    except InputError:
        return False
    timed = [key for key in ("time", "date", "year") if key in table]
    if timed and any(all(key in table for key in pair) for pair in (("east", "north"), ("lat", "lon"), "xy")):
        return True
    dated = max((series_rows.dated_rows(table, key) for key in timed), default=0)
    return not like_rtklib and dated > max(len(table), len(table.faults)) / 2


def read_series(content: bytes, name: str, settings: FormatSettings) -> Series:
    """One station's solutions. A bad row is counted and skipped; a file without a good one is an InputError."""
    if _NEVADA_ROW.search(decode_text(content[:_HEAD], name)[0]):
        table = read_table(content, name, NEVADA_COLUMNS, headerless=NEVADA_LAYOUTS, lenient=True)
        table.notes.clear()
        layout, rows = "tenv3" if "e0" in table else "tenv", _nevada(table)
        table.headings["mjd"] = "MJD"
        times, position = table.times("mjd", time_of_day=DAY / 2), _nevada_position(table)
    else:
        table = _plain_table(content, name, settings)
        position = _reference_position(table)
        series_rows.clear_missing(table)
        layout, times = "PBO" if position else "table", series_rows.times(table, settings)
        rows = _coordinates(table, settings)
    stations = sorted({cell for cell, time in zip(table.texts("station"), times, strict=True) if cell and time == time})
    if len(stations) > 1:
        listed = printable(", ".join(stations[:5])[:200])
        raise InputError(f"{name}: the table holds several stations ({listed}); give each a file of its own")
    solutions, rejected = _solutions(table, times, rows, settings)
    if not solutions:
        line = min(table.faults)
        raise InputError(f"{name}, line {line}: {table.faults[line]}, and no other row is usable")
    if rejected["duplicate"] > len(solutions) / 2:
        table.notes.append(
            f"{name}: {rejected['duplicate']} rows have the time of a later row and were left out; "
            "a time of day needs the heading `time` or `hour`"
        )
    # A note replaces the one before it that has its code.
    notes: list[Record] = [Note(f"table_assumed_{n}", note, warning=True) for n, note in enumerate(table.notes)]
    if table.faults:
        line = min(table.faults)
        text = f"{name}: {len(table.faults)} rows were skipped, the first on line {line}: {table.faults[line]}"
        notes.append(Note("table_rows_skipped", text, warning=True))
    return Series([*notes, *solutions], Counter({layout: len(solutions)}), rejected, position)


def _plain_table(content: bytes, name: str, settings: FormatSettings) -> Table:
    columns = mapped(settings.columns, name)
    try:
        return read_table(content, name, columns, lenient=True)
    except NoHeader:
        if settings.columns:
            raise
        raise InputError(f"{name}: no header was found; add a first line such as date,east (mm),north (mm)") from None


def _solutions(
    table: Table, times: Array, rows: _Rows, settings: FormatSettings
) -> tuple[list[Solution], Counter[str]]:
    frame = BASELINE if rows.baseline else GEODETIC._replace(height=settings.height or "ellipsoidal")
    packed = rows.covariances[:, (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)].tolist()
    qualities = series_rows.qualities(table)
    by_time: dict[float, Solution] = {}
    for line, time, (a, b, c), (ee, nn, uu, en, eu, nu), quality in zip(
        table.lines, times.tolist(), rows.positions.tolist(), packed, qualities, strict=True
    ):
        if line in table.faults:
            continue
        covariance: Covariance | None = (ee, nn, uu, en, eu, nu)
        if not (ee > 0 and nn > 0 and (uu > 0 or math.isnan(c))):
            covariance = None
        by_time[time] = Solution(time, (a, b, c), quality, frame, covariance, resolution=rows.resolution)
    repeated = sum(line not in table.faults for line in table.lines) - len(by_time)
    return [by_time[time] for time in sorted(by_time)], +Counter(bad_row=len(table.faults), duplicate=repeated)


def _coordinates(table: Table, settings: FormatSettings) -> _Rows:
    """A pair of coordinates beats a single one: `n` beside `lat` and `lon` is a count."""
    local = ("east", "north", "up" if "up" in table else "height")
    if "east" in table and "north" in table:
        return _local(table, settings, local)
    if "lat" in table and "lon" in table:
        return _geodetic(table, settings)
    if all(key in table for key in "xyz"):
        trial = replace(table, faults={})
        xyz = np.column_stack([trial.lengths(key, unit=settings.unit or "m") for key in "xyz"])
        if _on_earth(xyz).sum() * 2 > len(xyz):
            table.faults.update(trial.faults)
            return _geocentric(table, xyz, settings)
    if "x" in table and "y" in table:
        table.notes.append(f"{table.name}: x was taken to be east and y north; `columns` can say otherwise")
        return _local(table, settings, ("x", "y", "z" if "z" in table else "height"))
    if any(key in table for key in local):
        if not settings.columns:
            absent = " and ".join(key for key in local[:2] if key not in table)
            table.notes.append(
                f"{table.name}: no column was found for {absent}, so no movement that way can show; "
                "`columns` can name one"
            )
        return _local(table, settings, local)
    raise InputError(
        f"{table.name}: no coordinates were found; head the columns east, north, up or lat, lon, height or x, y, z, "
        'or name them in the station\'s settings: format = {columns = {east = "…"}, unit = "mm"}'
    )


def _unit(table: Table, key: str, settings: FormatSettings) -> str:
    if table.units.get(key) in METRES:
        return table.units[key] or "m"
    return settings.unit or "m"


def _local(table: Table, settings: FormatSettings, keys: tuple[str, str, str]) -> _Rows:
    present = [key for key in keys if key in table]
    if not settings.unit and (bare := [key for key in present if table.units.get(key) not in METRES]):
        table.notes.append(f"{table.name}: {', '.join(bare)} name no unit and were read as metres; `unit` can say mm")
    units = [_unit(table, key if key in table else present[0], settings) for key in keys]
    horizontal = [
        table.lengths(key, unit=unit) if key in table else np.zeros(len(table))
        for key, unit in zip(keys[:2], units[:2], strict=True)
    ]
    up = table.lengths(keys[2], unit=units[2], blank=present != [keys[2]])
    steps = [_step(table, key) * METRES[unit] for key, unit in zip(keys, units, strict=True)]
    sigmas = [f"s{key}" for key in keys] if keys[0] == "x" else [f"s{axis}" for axis in AXES]
    return _Rows(
        np.column_stack([*horizontal, up]), _covariances(table, sigmas, units), True, (max(steps[:2]), steps[2])
    )


def _geodetic(table: Table, settings: FormatSettings) -> _Rows:
    key = "height" if "height" in table else "up"
    lat, lon, unit = table.angles("lat"), table.angles("lon"), _unit(table, key, settings)
    height = table.lengths(key, unit=unit, blank=True)
    _reject(table, (np.abs(lat) > 90) | (np.abs(lon) > 360), "the latitude or longitude is out of range")
    _reject(table, (lat == 0) & (lon == 0), "latitude and longitude are 0, which stands for no position")
    return _Rows(
        np.column_stack([lat, np.where(np.abs(lon) > 180, lon - np.copysign(360, lon), lon), height]),
        _covariances(table, [f"s{axis}" for axis in AXES], [settings.unit or "m"] * 3),
        False,
        (_step(table, "lat") * _METRES_PER_DEGREE, _step(table, key) * METRES[unit]),
    )


def _on_earth(xyz: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(np.linalg.norm(xyz, axis=1) - 6.37e6) < 2.5e4)


def _geocentric(table: Table, xyz: Array, settings: FormatSettings) -> _Rows:
    _reject(table, ~_on_earth(xyz), "x, y, z lie nowhere near the Earth's surface")
    positions = np.array([to_geodetic(*row) for row in xyz.tolist()])
    units = [_unit(table, key, settings) for key in "xyz"]
    rotation = enu_rotation(*positions[np.argmax(_on_earth(xyz)), :2])
    step = _step(table, "x") * METRES[units[0]]
    return _Rows(positions, rotation @ _covariances(table, ["sx", "sy", "sz"], units) @ rotation.T, False, (step, step))


def _covariances(table: Table, keys: list[str], units: list[str]) -> Array:
    """A bad sigma costs a row its covariance, not its position."""
    apart = replace(table, faults={})
    sigmas = np.column_stack([apart.lengths(key, unit=unit, blank=True) for key, unit in zip(keys, units, strict=True)])
    sigmas[sigmas <= 0] = np.nan
    covariances = np.zeros((len(table), 3, 3))
    covariances[:, range(3), range(3)] = sigmas**2
    for i, j, key in ((0, 1, "corr_en"), (0, 2, "corr_eu"), (1, 2, "corr_nu")):
        correlation = apart.numbers(key, blank=True).clip(-1, 1)
        covariances[:, i, j] = covariances[:, j, i] = np.nan_to_num(correlation * sigmas[:, i] * sigmas[:, j])
    return covariances


def _step(table: Table, key: str) -> float:
    """The printed step, from the most decimals in the column: spreadsheets drop trailing zeros."""
    cells = [cell for cell in table.texts(key)[:2000] if cell.lower() not in MISSING]
    found = [match for cell in cells if (match := re.fullmatch(r"\W?\d+(?:[.,](\d{1,20}))?", cell))]
    decimals = max((len(match[1] or "") for match in found), default=0)
    # Whole metres or degrees are typed values, not a receiver's step.
    whole = not decimals and table.units.get(key) not in ("mm", "cm")
    return 0.0 if whole or len(found) * 2 <= len(cells) else 10.0**-decimals


def _reject(table: Table, bad: NDArray[np.bool_], cause: str) -> None:
    for row in np.flatnonzero(bad):
        table.faults.setdefault(table.lines[row], cause)


def _nevada(table: Table) -> _Rows:
    """In .tenv3 each coordinate is split into a whole and a fractional part; east counts from a reference meridian."""
    positions = np.column_stack([table.numbers(axis) for axis in AXES])
    if "e0" in table:
        positions += np.column_stack([table.numbers(key) for key in ("e0", "n0", "u0")])
        meridians = table.numbers("reflon")
        usual = Counter(meridians.tolist()).most_common(1)[0][0]
        _reject(table, meridians != usual, "the reference meridian differs from that of the other rows")
    step = _step(table, "east")
    return _Rows(positions, _covariances(table, [f"s{axis}" for axis in AXES], ["m"] * 3), True, (step, step))


def _nevada_position(table: Table) -> Vector | None:
    apart = replace(table, faults={})
    places = np.column_stack([apart.numbers(key, blank=True) for key in ("lat", "lon", "height")])
    return next(filter(None, (_place(*row) for row in places.tolist())), None)


def _reference_position(table: Table) -> Vector | None:
    found = _REFERENCE.search("\n".join(table.preamble))
    return _place(*(float(part.replace(",", ".")) for part in found.groups())) if found else None


def _place(lat: float, lon: float, height: float) -> Vector | None:
    if not (abs(lat) <= 90 and abs(lon) <= 360 and abs(height) < 1e4):
        return None
    return lat, math.remainder(lon, 360), height
