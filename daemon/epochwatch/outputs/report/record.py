"""One station's epochs over a period, and what a report counts in them."""

import json
from dataclasses import dataclass

import numpy as np

from epochwatch.monitor.model import Array, Verdict
from epochwatch.monitor.results import Json
from epochwatch.store.reader import Reader

_NUMBERS = ("count", "received", "de", "dn", "du", "se", "sn", "su", "total_e", "total_n", "speed", "speed_sigma")
_VERDICTS = {verdict.value: code for code, verdict in enumerate(Verdict)}
_AT_ONCE = 20_000  # epochs
_SLOTS = 120  # of the strip that shows when there was data


@dataclass(frozen=True)
class Record:
    """`columns` holds each of _NUMBERS, with NaN for what is unknown; `start` and `end`; and `verdict` as a code."""

    columns: dict[str, Array]
    since: float  # from when data is expected: the period's start, or the station's first epoch if that is later

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def verdicts(self) -> dict[str, int]:
        return {name: int((self["verdict"] == code).sum()) for name, code in _VERDICTS.items()}

    def availability(self, start: float, end: float) -> Json:
        """The share of the time that epochs with data cover. Time in which nothing ran counts against it."""
        used = self["count"] > 0
        starts, ends = np.clip(self["start"][used], self.since, end), self["end"][used]
        before = np.concatenate(([self.since], ends))
        gaps = np.maximum(np.append(starts, end) - before, 0)
        edges = np.linspace(start, end, _SLOTS + 1)
        # Covered time as a function of time, read off at the edges of the slots.
        lengths = ends - np.maximum(starts, before[:-1])
        knots = np.column_stack((ends - lengths, ends)).ravel(), np.repeat(np.cumsum([0, *lengths]), 2)[1:-1]
        covered = np.interp(edges, *knots) if used.any() else np.zeros_like(edges)
        return {
            "share": float(lengths.sum()) / (end - self.since) if end > self.since else None,
            "longest_gap": float(gaps.max()),
            "used": int(np.nansum(self["count"])),
            "received": int(np.nansum(self["received"])),
            "slots": (np.diff(covered) / np.diff(edges)).round(2).tolist(),
        }


def _seconds(times: tuple[str, ...]) -> Array:
    return np.array([time[:-1] for time in times], "datetime64[ms]").astype(np.int64) / 1000


def read_record(store: Reader, site: str, station: str, start: float, end: float, epoch: float) -> Record:
    """Every epoch that ends in the period, read in parts so that only the numbers are held."""
    parts = [np.empty((len(_NUMBERS) + 3, 0))]
    cursor = start
    while span := store.epoch_span(site, station, cursor, end):
        until = min(span[0] + _AT_ONCE * epoch, end)
        text, _ = store.epoch_rows(site, station, ("start", "verdict", *_NUMBERS), cursor, until, 2**31)
        ends, starts, verdicts, *numbers = zip(*json.loads(text), strict=True)
        codes = [_VERDICTS[verdict] for verdict in verdicts]
        parts.append(np.array([_seconds(ends), _seconds(starts), codes, *numbers], float))
        cursor = until
    columns = dict(zip(("end", "start", "verdict", *_NUMBERS), np.hstack(parts), strict=True))
    ever = store.epoch_span(site, station)
    if not ever or ever[0] <= start:
        return Record(columns, start)
    return Record(columns, max(start, float(columns["start"][0])) if len(columns["start"]) else end)
