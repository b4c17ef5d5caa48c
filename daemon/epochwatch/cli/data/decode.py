"""`epochwatch decode`: what a recording holds."""

from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import click
import numpy as np

from epochwatch.cli.data.format_options import format_options
from epochwatch.cli.printing import json_option, millimetres, print_line, print_table, progress, say
from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.output import record_json
from epochwatch.formats.records import (
    Antenna,
    BasePosition,
    Note,
    Observations,
    PhysicalBase,
    Quality,
    Reading,
    Record,
    Signals,
    Solution,
)
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.health.cadence import Cadence
from epochwatch.monitor.health.pitfalls import Pitfalls
from epochwatch.monitor.model import Role
from epochwatch.service.recorded.recordings import Recording
from epochwatch.service.recorded.shelf import Shelf
from epochwatch.times import duration_text, iso

_SAMPLE = 100_000  # positions kept for the median and scatter
_LISTED = 20
_BEST_FIRST = (Quality.SERIES, *Quality)
# Positions were there, but a setting is needed to read them.
_NEEDS_SETTING = {"no_date", "pos_layout_unknown", "pos_out_of_range", "no_fix_type", "json_field"}
_NOTHING_FOR_IT = {"no_payload", "no_value", "no_station", "other_station"}


class _Span:
    """The first and last of a run of times, with its interval and gaps."""

    def __init__(self) -> None:
        self.first, self.last, self.cadence = np.inf, -np.inf, Cadence()

    def add(self, time: float) -> None:
        self.first, self.last = min(self.first, time), max(self.last, time)
        self.cadence.add(time, time)

    def json(self) -> dict[str, Any] | None:
        if self.first > self.last:
            return None
        interval = round(self.cadence.interval, 3) or None
        return {"start": iso(self.first), "end": iso(self.last), "interval": interval, "gaps": self.cadence.gaps}

    def __str__(self) -> str:
        every = f", every {duration_text(self.cadence.interval)}" if self.cadence.interval else ""
        return f"{iso(self.first)} to {iso(self.last)}{every}, gaps: {self.cadence.gaps}"


class _Sample:
    """Evenly spread positions of one quality and frame, however many there are."""

    def __init__(self, first: Solution) -> None:
        self.frame, self.values, self._seen, self._stride = first.frame, array("d"), 0, 1

    def add(self, solution: Solution) -> None:
        if solution.frame == self.frame and not self._seen % self._stride:
            self.values.extend(solution.position)
            if len(self.values) >= 3 * _SAMPLE:
                self.values = array("d", np.reshape(self.values, (-1, 3))[::2].tobytes())
                self._stride *= 2
        self._seen += 1

    def describe(self) -> list[str]:
        points = np.reshape(self.values, (-1, 3))
        a, b, c = _median(points)
        if self.frame.baseline:
            place = f"east {a:.4f} m, north {b:.4f} m" + (f", up {c:.4f} m" if c == c else "")
        else:
            kind = "ellipsoidal" if self.frame.height == "ellipsoidal" else "above a geoid"
            place = f"latitude {a:.9f}, longitude {b:.9f}" + (f", height {c:.4f} m ({kind})" if c == c else "")
            local = LocalFrame(a, b, c)
            points = np.array([local.to_local(*point) for point in points.tolist()])
        scatter = " / ".join(millimetres(1.4826 * value) for value in _median(np.abs(points - _median(points))))
        return [f"median: {place}", f"robust scatter east / north / up: {scatter} mm"][: len(points)]


def _median(points: Any) -> list[float]:
    known = (column[np.isfinite(column)] for column in points.T)
    return [float(np.median(column)) if len(column) else np.nan for column in known]


@dataclass
class _Solutions:
    """One station's."""

    qualities: Counter[Quality] = field(default_factory=Counter)
    samples: dict[Quality, _Sample] = field(default_factory=dict)
    span: _Span = field(default_factory=_Span)
    pitfalls: Pitfalls = field(default_factory=lambda: Pitfalls(Role.OBJECT))

    def add(self, solution: Solution) -> None:
        self.qualities[solution.quality] += 1
        self.span.add(solution.time)
        self.pitfalls.solution(solution)
        if solution.quality not in self.samples:
            self.samples[solution.quality] = _Sample(solution)
        self.samples[solution.quality].add(solution)

    def describe(self, whose: str) -> None:
        total = self.qualities.total()
        say(f"Solutions{whose}: {total}, {self.span}")
        say("  " + ", ".join(f"{name} {count} ({count / total:.1%})" for name, count in self.qualities.most_common()))
        best = next(quality for quality in _BEST_FIRST if quality in self.samples)
        for line in self.samples[best].describe() if best is not Quality.NONE else ():
            say(f"  {best}, {line}")


@dataclass
class _Readings:
    """One sensor's."""

    count: int = 0
    span: _Span = field(default_factory=_Span)
    ranges: dict[tuple[str, str], tuple[float, float]] = field(default_factory=dict)  # by quantity and unit

    def add(self, reading: Reading) -> None:
        self.count += 1
        self.span.add(reading.time)
        for key, value in (
            (("value", reading.unit or ""), reading.value),
            (("temperature", "°C"), reading.temperature),
        ):
            if value is not None:
                least, most = self.ranges.get(key, (value, value))
                self.ranges[key] = min(least, value), max(most, value)

    def describe(self, whose: str) -> None:
        say(f"Readings{whose}: {self.count}, {self.span}")
        for (quantity, unit), (least, most) in self.ranges.items():
            say(f"  {quantity} from {least:.7g} to {most:.7g} {unit or '(no unit is stated; see --unit)'}")


@dataclass
class _Contents:
    solutions: defaultdict[str | None, _Solutions] = field(default_factory=lambda: defaultdict(_Solutions))
    readings: defaultdict[str | None, _Readings] = field(default_factory=lambda: defaultdict(_Readings))
    solved: _Span = field(default_factory=_Span)
    read: _Span = field(default_factory=_Span)
    observed: _Span = field(default_factory=_Span)
    observations: int = 0
    stations: dict[BasePosition | Antenna | PhysicalBase, None] = field(default_factory=dict)
    signals: dict[str, list[float]] = field(default_factory=dict)  # samples, satellites, satellites x strength
    notes: dict[str, str] = field(default_factory=dict)
    pitfalls: Pitfalls = field(default_factory=lambda: Pitfalls(Role.OBJECT))

    @property
    def has_raw(self) -> bool:
        return bool(self.observations) or any(record.station_id is not None for record in self.stations)

    def warnings(self) -> list[str]:
        own = [
            f"{name}: {text}" if len(self.solutions) > 1 else text
            for name, solutions in self.solutions.items()
            for text in solutions.pitfalls.warnings()
        ]
        return [*self.pitfalls.warnings(), *own]

    def add(self, record: Record) -> None:
        if isinstance(record, Solution):
            self.solutions[record.station].add(record)
            self.solved.add(record.time)
        elif isinstance(record, Reading):
            self.readings[record.station].add(record)
            self.read.add(record.time)
        elif isinstance(record, Observations):
            self.observations += 1
            if record.time is not None:
                self.observed.add(record.time)
        elif isinstance(record, Signals):
            sums = self.signals.setdefault(record.system, [0, 0, 0])
            sums[:] = sums[0] + 1, sums[1] + record.satellites, sums[2] + record.satellites * (record.strength or 0)
        elif isinstance(record, Note):
            self.pitfalls.record(record)
            if not record.warning:
                self.notes[record.code] = record.text
        elif isinstance(record, BasePosition | Antenna | PhysicalBase) and len(self.stations) < _LISTED:
            self.stations[record] = None


def _station_text(record: BasePosition | Antenna | PhysicalBase) -> str:
    if isinstance(record, Antenna):
        more = (
            f", {label} {text}" for label, text in (("serial", record.serial), ("receiver", record.receiver)) if text
        )
        return f"antenna {record.descriptor or 'not named'}{''.join(more)}"
    place = f"x {record.x:.4f}, y {record.y:.4f}, z {record.z:.4f} m"
    if isinstance(record, PhysicalBase):
        return f"stands for the real station {record.physical_id} at {place}"
    height = "" if record.antenna_height is None else f", antenna height {record.antenna_height:.4f} m (not applied)"
    return f"declares {place}{height}"


def _describe(contents: _Contents, recording: Recording) -> None:
    if recording.table and recording.table.columns:
        uses = [(use.heading, use.meaning or "not used", use.station) for use in recording.table.columns]
        wide = any(use[2] for use in uses)
        print_table(None, ["Column", "Understood as", *["Station"] * wide], (use[: 2 + wide] for use in uses))
    print_table(None, ["Message", ">Count"], sorted(recording.messages.items()))
    if recording.rejected:
        print_table(None, ["Rejected", ">Count"], recording.rejected.most_common())
    if contents.signals:
        rows = (
            (system, f"{heard / samples:.1f}", f"{power / heard:.1f}" if heard else None)
            for system, (samples, heard, power) in sorted(contents.signals.items())
        )
        print_table(None, ["Constellation", ">Satellites", ">dB-Hz"], rows)
    for name, solutions in contents.solutions.items():
        solutions.describe(f" of {name}" if name else "")
    for name, readings in contents.readings.items():
        readings.describe(f" of {name}" if name else "")
    if contents.observations:
        span = contents.observed if contents.observed.json() else "undated"
        say(f"Observation messages: {contents.observations}, {span}")
    for record in contents.stations:
        say(f"{'The base' if record.station_id is None else f'Station {record.station_id}'}: {_station_text(record)}")
    if contents.has_raw:
        say("Raw data shows a stream's health and a base's identity, not movement: for that, use `replay --base`.")
    elif not contents.solutions and not contents.readings:
        say(f"No positions: {recording.explain()}")


@click.command()
@click.argument("file", type=click.Path(allow_dash=True))
@format_options
@json_option
def command(file: str, format_settings: FormatSettings, as_json: bool) -> None:
    """Show what a recording holds.

    FILE is RTCM 3, NMEA, UBX, SBF, RTKLIB or Emlid solutions, JSON, any mix of these, or a table or workbook, whose
    columns are shown as they were understood. It may be gzipped or zipped, and - is standard input. With --json, each
    solution, reading and base position is a line, and a summary is the last.

    \b
    Examples:
      epochwatch decode rover.pos
      epochwatch decode base.rtcm3 --date 2024-05-31 --json
      epochwatch decode logger.dat --column value=Disp_Lower --column temperature=TT_Lower
    """
    contents = _Contents()
    with progress("Decoding") as advance:
        recording = Recording("/dev/stdin" if file == "-" else file, format_settings, shelf=Shelf(advance))
        for batch in recording:
            for record in batch:
                contents.add(record)
                if as_json and (line := record_json(record)):
                    print_line(line | ({"station": record.station} if isinstance(record, Solution | Reading) else {}))
            advance(recording.progress)
    found = contents.solutions or contents.readings or contents.has_raw
    unread = _NEEDS_SETTING & recording.rejected.keys()
    if not found and (unread or not recording.messages or _NOTHING_FOR_IT & recording.rejected.keys()):
        raise InputError(f"{file}: nothing usable: {recording.explain()}")
    notes, warnings = list(contents.notes.values()), contents.warnings()
    if unread:
        warnings.append(f"not every position could be read: {recording.explain()}")
    if as_json:
        counts = {"messages": dict(sorted(recording.messages.items())), "rejected": dict(recording.rejected)}
        spans = {"solutions": contents.solved.json(), "observations": contents.observed.json()}
        spans["readings"] = contents.read.json()
        stations = [name for name in (*contents.solutions, *contents.readings) if name is not None]
        columns = [use._asdict() for use in recording.table.columns] if recording.table else []
        held = {"stations": stations, "columns": columns}
        print_line({"type": "summary", **counts, **spans, **held, "notes": notes, "warnings": warnings})
    else:
        _describe(contents, recording)
    for label, texts in (("Note", notes), ("Warning", warnings)):
        for text in texts:
            say(f"{label}: {text}", err=as_json)
