"""Joins the sheets of a workbook, or the files of a zip, into one series."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from epochwatch.formats.records import Note
from epochwatch.formats.tables.assignment import listed
from epochwatch.formats.tables.containers import Part
from epochwatch.formats.tables.contents import Series, Track
from epochwatch.plain import printable

_PERIOD = re.compile(
    r"\d{4,}(?:[-_.]\d\d?){0,5}|(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
    r"|(?:sheet|part|day|week)\W?\d+|[\W_]"
)
_MAX_NOTES = 12


def join_parts(name: str, parts: Sequence[tuple[Part, Series]], failures: Sequence[str]) -> Series:
    """A part whose rows name no station is called by its title. `failures` say why other parts gave nothing."""
    stations: defaultdict[str | None, list[Track]] = defaultdict(list)
    named = {part.title for part, series in parts if series.stations}
    unnamed: defaultdict[str, list[tuple[str, Track]]] = defaultdict(list)
    notes = [note.text for _, series in parts for note in series.notes if note.warning]
    for part, series in parts:
        for station, track in series.tracks.items():
            if station is not None:
                stations[station].append(track)
            elif part.title in named and len(named) == 1 == len({one.title for one, _ in parts}):
                notes.append(f"{part.label} was left out, as another form of the same series")
            else:
                unnamed[_PERIOD.sub("", part.title.lower())].append((printable(part.title)[:200], track))
    for group in unnamed.values():
        # Titles that differ only in a date, over rows that follow on each other, are one station's.
        one_station = _follow_on([track for _, track in group])
        for title, track in group:
            sole = len(unnamed) == 1 and not named and len({one for one, _ in group}) == 1
            if sole or (one_station and len(unnamed) == 1 and not named):
                stations[None].append(track)
            else:
                stations[_stem(title) if one_station and len(group) > 1 else title].append(track)
    if None in stations and len(stations[None]) > 1:
        notes.insert(0, f"{name}: {listed((part.title for part, _ in parts), 4)} were read as one station's")
    notes = [*(f"left out: {failure}" for failure in failures), *notes]
    more = [f"{name}: and {len(notes) - _MAX_NOTES} more notes"] * (len(notes) > _MAX_NOTES)
    return Series(
        {station: _joined(station, tracks) for station, tracks in stations.items()},
        [Note(f"table_assumed_{n}", text, warning=True) for n, text in enumerate(notes[:_MAX_NOTES] + more)],
        list(dict.fromkeys(use for _, series in parts for use in series.columns)),
        sum((series.strays for _, series in parts), Counter()),
    )


def _stem(title: str) -> str:
    return re.sub(r"[\W_]*\d{4,}(?:[-_.]\d\d?){0,5}", "", title).strip("-_ ") or title


def _follow_on(tracks: list[Track]) -> bool:
    spans = sorted((track.measurements[0].time, track.measurements[-1].time) for track in tracks)
    return all(earlier[1] <= later[0] and earlier != later for earlier, later in pairwise(spans))


def _joined(station: str | None, tracks: list[Track]) -> Track:
    by_time = {one.time: one for track in tracks for one in track.measurements}
    repeated = Counter(duplicate=sum(len(track.measurements) for track in tracks) - len(by_time))
    return Track(
        [
            one if (one := by_time[time]).station == station else replace(one, station=station)
            for time in sorted(by_time)
        ],
        sum((track.messages for track in tracks), Counter()),
        sum((track.rejected for track in tracks), +repeated),
        next((track.position for track in tracks if track.position), None),
    )
