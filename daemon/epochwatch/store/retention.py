"""Keeps the store bounded: old solutions are thinned, and what is older still is removed.

Age is counted from the host's date or from the station's newest data, whichever is earlier. So a wrong clock, on the
host or in a receiver, removes nothing early.
"""

import zlib
from collections.abc import Iterator, Mapping

import numpy as np

from epochwatch.config.root import RetentionSettings
from epochwatch.store import packing
from epochwatch.store.batch import ALERTS, dumps
from epochwatch.store.writer import Store
from epochwatch.times import DAY

_MOST_ROWS = 5000  # removed in one transaction
_PRESENT = 7 * DAY  # for which the position of each step is kept beside the epochs
_KEPT_REFUSALS = 10_000
_OVERLAPPING = (
    "SELECT 1 FROM json_each(?) WHERE last >= json_extract(value, '$[0]') AND first <= json_extract(value, '$[1]')"
)

Spans = Mapping[tuple[str, str], list[tuple[float, float]]]  # by site and station


def upkeep(
    store: Store,
    settings: RetentionSettings,
    wall: float,
    busy: frozenset[str] = frozenset(),
    kept: Spans | None = None,
    sensors: frozenset[tuple[str, str]] = frozenset(),
) -> Iterator[int]:
    """Does the work in short transactions. After each it yields how many undelivered records had to be dropped.

    Solutions in a station's `kept` spans stay: without them, a rebuild would find another reference.
    """
    for (site, station), number in store.station_ids().items():
        query = "SELECT max(last) FROM solutions WHERE station = ?"
        if (newest := store.db.execute(query, (number,)).fetchone()[0]) is not None and site not in busy:
            now = min(wall, newest)
            spans = dumps((kept or {}).get((site, station), []))
            where = f"station = ? AND last < ? AND NOT EXISTS ({_OVERLAPPING})"
            yield from _remove(store, "solutions", where, number, now - settings.solutions, spans)
            if (site, station) not in sensors:  # a median would lose rain
                yield from _thin(store, number, (now - settings.full_rate) // DAY * DAY)
            where = "site = ? AND station = ? AND time < ?"
            for table in ("epoch", "forecast"):
                yield from _remove(store, table, where, site, station, now - settings.results)
    yield from _samples(store, settings, wall)
    yield from _remove(store, "refused", "id <= (SELECT max(id) FROM refused) - ?", _KEPT_REFUSALS)
    for sink, waiting in store.backlog().items():
        for excess in range(waiting - settings.outbox, 0, -_MOST_ROWS):
            yield store.db.execute(
                "DELETE FROM outbox WHERE id IN (SELECT id FROM outbox WHERE sink = ? AND priority > ?"
                " ORDER BY priority DESC, id LIMIT ?)",
                (sink, ALERTS, min(excess, _MOST_ROWS)),
            ).rowcount
    while store.db.execute("PRAGMA freelist_count").fetchone()[0] > 2000:
        store.shrink(2000)
        yield 0


def _samples(store: Store, settings: RetentionSettings, wall: float) -> Iterator[int]:
    series = ("", "", "")
    following = "SELECT site, measurement, station FROM sample WHERE (site, measurement, station) > (?, ?, ?)"
    where = "site = ? AND measurement = ? AND station = ?"
    while series := store.db.execute(f"{following} ORDER BY 1, 2, 3 LIMIT 1", series).fetchone():
        (newest,) = store.db.execute(f"SELECT max(time) FROM sample WHERE {where}", series).fetchone()
        keep = settings.health if series[1] in ("health", "daemon") else settings.results
        keep = min(keep, _PRESENT) if series[1] == "now" else keep
        yield from _remove(store, "sample", f"{where} AND time < ?", *series, min(wall, newest) - keep)


def _remove(store: Store, table: str, where: str, *values: object) -> Iterator[int]:
    chosen = f"SELECT rowid FROM {table} WHERE {where} LIMIT {_MOST_ROWS}"
    while store.db.execute(chosen, values).fetchone():
        store.db.execute(f"DELETE FROM {table} WHERE rowid IN ({chosen})", values)
        yield 0
    yield 0


def _thin(store: Store, station: int, before: float) -> Iterator[int]:
    """A day's chunks at a time, so that what is left of them makes a chunk worth compressing."""
    where = "station = ? AND last < ? AND NOT thinned"
    oldest = f"SELECT last FROM solutions WHERE {where} ORDER BY last LIMIT 1"
    while found := store.db.execute(oldest, (station, before)).fetchone():
        values = (station, min(before, found[0] + DAY))
        with store.transaction() as db:
            parts = []
            for key, data in db.execute(f"SELECT id, data FROM solutions WHERE {where}", values).fetchall():
                try:
                    parts.append(packing.expand(data))
                except zlib.error:  # it is left as it is, and must not stop the upkeep of all else
                    db.execute("UPDATE solutions SET thinned = 1 WHERE id = ?", (key,))
            db.execute(f"DELETE FROM solutions WHERE {where}", values)
            if parts:
                store.add_chunk(station, packing.thin(packing.in_order(np.concatenate(parts))), thinned=True)
        yield 0
