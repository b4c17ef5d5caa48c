"""One table of a series, read into each station's solutions or readings."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import BASELINE, GEODETIC, Covariance, Note, Quality, Solution, Vector
from epochwatch.formats.tables import nevada, series_checks
from epochwatch.formats.tables.assignment import Assignment, NotInTable, Places, assign, listed
from epochwatch.formats.tables.components import with_a_column_for_each_component
from epochwatch.formats.tables.containers import Report, unreported
from epochwatch.formats.tables.contents import ColumnUse, Measurement, Series, Track
from epochwatch.formats.tables.numbers import MISSING
from epochwatch.formats.tables.series_columns import NO_COLUMN, POSITION_KEYS, TIME_KEYS
from epochwatch.formats.tables.series_positions import Positions, place_on_earth, read_positions
from epochwatch.formats.tables.series_quality import qualities, tells_quality
from epochwatch.formats.tables.series_readings import read_readings
from epochwatch.formats.tables.series_stations import label_columns, rows_by_station, station_column
from epochwatch.formats.tables.series_times import Times, read_times
from epochwatch.formats.tables.services import TOA5
from epochwatch.formats.tables.sheet import Sheet, open_sheet
from epochwatch.formats.tables.table import Array, Table
from epochwatch.formats.tables.text import decode_text
from epochwatch.plain import printable
from epochwatch.times import DAY

MAX_STATIONS = 10_000
_REFERENCE = re.compile(
    r"reference position\W+?(-?\d+[.,]\d+) north latitude\W+?(-?\d+[.,]\d+) east longitude\W+?(-?\d+[.,]\d+) m",
    re.IGNORECASE,
)
_METRES_PER_DEGREE = 111_320.0


def read_one_table(content: bytes, name: str, settings: FormatSettings, report: Report = unreported) -> Series:
    """A bad row is counted and skipped; a table without a good one is an InputError."""
    text, notes = decode_text(content, name)
    if nevada.ROW.search(text[:8192]):
        return _read_nevada(nevada.read_rows(content, name), settings)
    sheet = open_sheet(text, name, list(settings.columns.values()))
    sheet.notes[:0] = notes
    if not sheet.has_rows:
        raise NotInTable(f"{name}: there are no rows below the header on line {sheet.header.start}")
    if not settings.columns.keys() & {"value", *POSITION_KEYS}:
        sheet = with_a_column_for_each_component(sheet)
    return _SheetReader(sheet, settings, report).read()


def _read_nevada(table: Table, settings: FormatSettings) -> Series:
    positions = nevada.positions(table)
    solutions = _solutions(table.times("mjd", time_of_day=DAY / 2), positions, [Quality.SERIES] * len(table), settings)
    gathered = _Gathered("tenv3" if "e0" in table else "tenv")
    gathered.add(table, table.texts("station"), solutions)
    if len(gathered.tracks) == 1:
        next(iter(gathered.tracks.values())).position = nevada.place(table)
    return gathered.series(table, [ColumnUse(heading, key) for key, heading in table.headings.items()])


def _solutions(times: Array, found: Positions, kinds: Sequence[Quality], settings: FormatSettings) -> list[Solution]:
    height = settings.height or ("geoid" if found.above_geoid else "ellipsoidal")
    frame = BASELINE if found.baseline else GEODETIC._replace(height=height)
    packed = found.covariances[:, (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)]
    solutions = []
    for row, (time, (a, b, c), quality) in enumerate(zip(times.tolist(), found.values.tolist(), kinds, strict=True)):
        ee, nn, uu, en, eu, nu = packed[row].tolist()
        known = ee > 0 and nn > 0 and (uu > 0 or math.isnan(c))
        covariance: Covariance | None = (ee, nn, uu, en, eu, nu) if known else None
        solutions.append(Solution(time, (a, b, c), quality, frame, covariance, resolution=found.resolution))
    return solutions


def _differ(one: Measurement, other: Measurement) -> bool:
    values = [repr(each.position if isinstance(each, Solution) else each.value) for each in (one, other)]
    return values[0] != values[1]  # as text, since NaN differs from itself


class _Gathered:
    """Sorts rows into stations, and keeps count of those that are left out."""

    def __init__(self, layout: str) -> None:
        self._layout = layout
        self.tracks: dict[str | None, Track] = {}
        self._faults: dict[int, str] = {}
        self._strays: Counter[str] = Counter()
        self._empty: list[str] = []

    def add(self, table: Table, names: Sequence[str], rows: Sequence[Measurement | None]) -> list[tuple[int, int]]:
        """Gives the pairs of rows that claim one time with other values."""
        clashes = []
        stations = rows_by_station(names)
        if len(stations) > MAX_STATIONS:
            raise InputError(
                f"{table.name}: `{table.heading('station')}` has more than the limit of {MAX_STATIONS} stations; "
                "if it names none, give --column station=-"
            )
        if len(stations) > 1:
            table.reject(np.array([not name for name in names]), f"`{table.heading('station')}` is empty")
        for name, own in stations.items():
            label = printable(name)[:200] or None
            kept: dict[float, tuple[int, Measurement]] = {}
            rejected: Counter[str] = Counter()
            for row in own.tolist():
                measurement = rows[row]
                if table.lines[row] in table.faults:
                    rejected["bad_row"] += 1
                elif measurement is None:
                    rejected["no_value"] += 1
                else:
                    if earlier := kept.get(measurement.time):
                        rejected["duplicate"] += 1
                        clashes += [(earlier[0], row)] * _differ(earlier[1], measurement)
                    measurement.station = label
                    kept[measurement.time] = row, measurement
            if kept:
                ordered = [kept[time][1] for time in sorted(kept)]
                self.tracks[label] = Track(ordered, Counter({self._layout: len(kept)}), rejected)
            else:
                self._strays += rejected
                self._empty.append(name)
        self._faults = table.faults | self._faults
        return clashes

    def series(self, table: Table, columns: list[ColumnUse]) -> Series:
        name, line = table.name, min(self._faults, default=0)
        if not self.tracks and not line:
            raise NotInTable(f"{name}: no row has a value")
        if not self.tracks:
            raise InputError(f"{name}, line {line}: {self._faults[line]}, and no other row is usable")
        if any(self._empty):
            table.notes.append(f"{name}: no row of {listed(self._empty)} is usable")
        # A note replaces the one before it that has its code.
        notes = [Note(f"table_assumed_{n}", text, warning=True) for n, text in enumerate(dict.fromkeys(table.notes))]
        if line:
            text = f"{name}: {len(self._faults)} rows were skipped, the first on line {line}: {self._faults[line]}"
            notes.append(Note("table_rows_skipped", text, warning=True))
        unsplit = Counter(bad_row=len(self._faults.keys() - set(table.lines)))
        return Series(self.tracks, notes, columns, self._strays + unsplit)


class _SheetReader:
    def __init__(self, sheet: Sheet, settings: FormatSettings, report: Report) -> None:
        self._sheet, self._settings, self._report = sheet, settings, report
        self._assignments = assign(sheet, settings.columns)
        self._used = {at for one in self._assignments for at in one.places.values()}
        self._unused = [at for at in range(len(sheet.headings)) if at not in self._used]
        self._described = bool(sheet.service and sheet.service.columns)  # nothing is left to find out
        self._labels = [] if self._described else label_columns(sheet, self._used)
        self._whole = sheet.table(self._used | set(self._labels), lambda done: report(done / 2))
        self._times: dict[tuple[int, ...], tuple[Times, dict[int, str]]] = {}
        self._uses: dict[int, ColumnUse] = {}
        self._position = _reference_position(sheet.preamble)
        self._gathered = _Gathered(sheet.service.name if sheet.service else "PBO" if self._position else "table")

    def read(self) -> Series:
        sheet = self._sheet
        if sheet.service is TOA5 and not self._settings.time_zone:
            sheet.notes.append(f"{sheet.name}: the logger's clock was taken to show UTC; --time-zone can say otherwise")
        for done, assignment in enumerate(self._assignments):
            self._report(0.5 + done / len(self._assignments) / 2)
            self._read(assignment)
        for track in self._gathered.tracks.values():
            track.position = self._position
        columns = [self._uses.get(at, ColumnUse(heading, None)) for at, heading in enumerate(sheet.headings)]
        return self._gathered.series(self._whole, [use for use in columns if use.heading or use.meaning])

    def _view(self, places: Places) -> Table:
        whole = self._whole
        return replace(
            whole,
            cells={key: whole.cells[str(at)] for key, at in places.items()},
            headings={key: whole.headings[str(at)] for key, at in places.items()},
            units={key: whole.units[str(at)] for key, at in places.items()},
            faults=whole.faults.copy(),
        )

    def _read(self, assignment: Assignment) -> None:
        sheet, settings, places = self._sheet, self._settings, dict(assignment.places)
        if "station" not in settings.columns and not self._described and not (assignment.station and self._times):
            column = station_column(self._whole, places, self._labels)
            places = {key: at for key, at in places.items() if key != "station"}
            places |= {} if column is None else {"station": column}
        if "quality" not in {*places, *settings.columns} and not (settings.is_sensor or assignment.station):
            telling = [at for at in self._labels if tells_quality(sheet.headings[at], self._whole.cells[str(at)])]
            places |= {"quality": telling[0]} if telling else {}
        table = self._view(places)
        names = self._names(table, assignment.station)
        times = self._read_times(table, places, names)
        labels = {sheet.headings[at]: self._whole.cells[str(at)] for at in self._labels if at not in places.values()}
        rows: Sequence[Measurement | None]
        if settings.is_sensor:
            rows, meanings = read_readings(table, times.values, settings)
        else:
            rows, meanings = self._read_solutions(table, assignment, names, times.values, labels)
        meanings |= {key: f"{key.replace('_', ' ')} ({times.basis})" for key in times.keys} | {"station": "station"}
        for key, at in places.items():
            if key in meanings and key in table:
                shared = key in TIME_KEYS or key == "station"
                self._uses[at] = ColumnUse(sheet.headings[at], meanings[key], None if shared else assignment.station)
        clashes = self._gathered.add(table, names, rows)
        if not self._described:  # a service may list a forward and then a backward solution
            series_checks.check_clashes(table, clashes, times.values, labels)

    def _names(self, table: Table, owner: str | None) -> list[str]:
        service, cells = self._sheet.service, table.texts("station")
        distinct = {cell for cell in cells if cell.lower() not in MISSING - {"na"}}
        if owner and len(distinct) > 1:
            raise InputError(
                f"{table.name}: `{table.heading('station')}` names stations, and the coordinates of several stand side "
                "by side; name one set with --column, or give --column station=-"
            )
        if owner or len(distinct) < 2:
            above = re.search(service.station, self._sheet.preamble) if service and service.station else None
            return [owner or next(iter(distinct), above[1] if above else "")] * len(table)
        return [cell if cell in distinct else "" for cell in cells]

    def _read_times(self, table: Table, places: Places, names: list[str]) -> Times:
        """Once for all the stations of a wide table that share their time."""
        key = tuple(sorted(at for key, at in places.items() if key in TIME_KEYS))
        if key not in self._times:
            apart, service = replace(table, faults={}), self._sheet.service
            self._times[key] = (
                read_times(apart, self._settings, service.time_scale if service else None, names),
                apart.faults,
            )
        times, faults = self._times[key]
        table.faults.update(faults)
        return times

    def _read_solutions(
        self, table: Table, assignment: Assignment, names: list[str], times: Array, labels: Mapping[str, list[str]]
    ) -> tuple[Sequence[Solution | None], dict[str, str]]:
        sheet, settings = self._sheet, self._settings
        unused = (
            []
            if assignment.station
            else [at for at in self._unused if sheet.headings[at] not in table.headings.values()]
        )
        stations = list(rows_by_station(names).values())
        try:
            positions = read_positions(table, settings, stations)
        except NotInTable:
            if assignment.station:
                return [None] * len(table), {}
            raise series_checks.no_coordinates(sheet, unused) from None
        if not self._described and not assignment.station:
            if not settings.columns.keys() & POSITION_KEYS:
                series_checks.check_unused(sheet, table, positions.meanings, unused)
            if "quality" not in table and "quality" not in settings.columns:
                series_checks.check_codes(table, labels)
            if len(stations) == 1 and settings.columns.get("station") != NO_COLUMN:
                metres = positions.values[:, :2] * (1 if positions.baseline else _METRES_PER_DEGREE)
                series_checks.check_places(table, metres, times, labels)
                series_checks.check_rounds(table, metres)
        frames = list(dict.fromkeys(table.cells.get("frame", ())))
        if len(frames) > 1:
            table.notes.append(
                f"{table.name}: the reference frame changes, which shifts the positions: {listed(frames)}"
            )
        kinds = qualities(table, settings.quality_codes, sheet.service.codes if sheet.service else {})
        meanings = positions.meanings | {"quality": "quality", "frame": f"reference frame: {listed(frames)}"}
        solutions: list[Solution | None] = [*_solutions(times, positions, kinds, settings)]
        if assignment.station:  # a wide table has a row whenever any of its stations has a value
            columns = [table.cells[key] for key in POSITION_KEYS & table.cells.keys()]
            for row in [row for row, cells in enumerate(zip(*columns, strict=True)) if not any(cells)]:
                solutions[row] = None
                table.faults.pop(table.lines[row], None)
        return solutions, meanings


def _reference_position(preamble: str) -> Vector | None:
    found = _REFERENCE.search(preamble)
    return place_on_earth(*(float(part.replace(",", ".")) for part in found.groups())) if found else None
