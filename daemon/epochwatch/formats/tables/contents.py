"""What a table, workbook or zip was found to hold."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from heapq import merge
from operator import attrgetter
from typing import NamedTuple

from epochwatch.formats.records import Note, Reading, Record, Solution, Vector

Measurement = Solution | Reading


class ColumnUse(NamedTuple):
    heading: str
    meaning: str | None  # None: not used
    station: str | None = None  # in a wide table


@dataclass
class Track:
    """One station's part."""

    measurements: list[Measurement] = field(default_factory=list)  # in time order
    messages: Counter[str] = field(default_factory=Counter)  # rows used, under the name of the layout
    rejected: Counter[str] = field(default_factory=Counter)
    position: Vector | None = None  # latitude, longitude, height, where the file names them


@dataclass
class Series:
    tracks: dict[str | None, Track]  # by the station's name, which is None if the file gives none
    notes: list[Note] = field(default_factory=list)
    columns: list[ColumnUse] = field(default_factory=list)
    strays: Counter[str] = field(default_factory=Counter)  # bad rows that are no station's

    @property
    def stations(self) -> list[str]:
        return [name for name in self.tracks if name is not None]

    @cached_property
    def records(self) -> list[Record]:
        """Notes, then the measurements of all stations in time order."""
        return [*self.notes, *merge(*(track.measurements for track in self.tracks.values()), key=attrgetter("time"))]

    @property
    def messages(self) -> Counter[str]:
        return sum((track.messages for track in self.tracks.values()), Counter())

    @property
    def rejected(self) -> Counter[str]:
        return sum((track.rejected for track in self.tracks.values()), self.strays.copy())

    @property
    def position(self) -> Vector | None:
        return next(iter(self.tracks.values())).position if len(self.tracks) == 1 else None

    def only(self, station: str | None) -> "Series":
        """One station's part. Strays count with the first, so that the parts add up."""
        first = station == next(iter(self.tracks))
        return Series({station: self.tracks[station]}, self.notes, self.columns, self.strays if first else Counter())
