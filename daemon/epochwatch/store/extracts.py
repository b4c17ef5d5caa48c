"""Read queries for the page, messages and reports. Spans are as in `Reader`: start < time <= end."""

import json
from collections.abc import Sequence
from typing import Any

from epochwatch.monitor.results import Json
from epochwatch.store.reader import Reader

_SERIES = "FROM sample WHERE site = ? AND measurement = ? AND station = ? AND time > ? AND time <= ?"


def present_positions(store: Reader, stations: Sequence[tuple[str, str]]) -> dict[tuple[str, str], Json]:
    """The `now` in the health of those of these stations that have one."""
    (rows,) = store.db.execute(
        "SELECT json_group_array(json_array(site, name, json_extract(record, '$.now')))"
        " FROM json_each(?) CROSS JOIN latest WHERE kind = 'health' AND site = json_extract(value, '$[0]')"
        " AND name = json_extract(value, '$[1]')",
        (json.dumps(stations, ensure_ascii=False),),
    ).fetchone()
    return {(site, name): now for site, name, now in json.loads(rows) if now}


def last_reference_times(store: Reader) -> dict[tuple[str, str], float]:
    """When each station last had a new reference or an offset."""
    rows = store.db.execute("SELECT site, station, max(time) FROM reference GROUP BY site, station").fetchall()
    return {(site, station): time for site, station, time in rows}


def first_measured(store: Reader, site: str, station: str, start: float, end: float) -> Json | None:
    """The first epoch that holds a position."""
    found = store.db.execute(
        "SELECT record FROM epoch WHERE site = ? AND station = ? AND time > ? AND time <= ?"
        " AND json_extract(record, '$.count') > 0 ORDER BY time LIMIT 1",
        (site, station, start, end),
    ).fetchone()
    return json.loads(found[0]) if found else None


def epoch_count(store: Reader, site: str, station: str, start: float, end: float) -> int:
    query = "SELECT count(*) FROM epoch WHERE site = ? AND station = ? AND time > ? AND time <= ?"
    return int(store.db.execute(query, (site, station, start, end)).fetchone()[0])


def sample_extent(
    store: Reader, site: str, measurement: str, station: str, start: float, end: float
) -> tuple[int, float, float]:
    """How many samples there are, and the times of the first and last."""
    query = f"SELECT count(*), coalesce(min(time), 0), coalesce(max(time), 0) {_SERIES}"
    count, first, last = store.db.execute(query, (site, measurement, station, start, end)).fetchone()
    return count, first, last


def newest_samples(
    store: Reader, site: str, measurement: str, station: str, fields: Sequence[str], span: Sequence[float], most: int
) -> list[list[Any]]:
    """Rows of the time and some fields, oldest first, of the last `most` samples in a span."""
    columns = ", json_extract(record, ?)" * len(fields)
    values = (*(f"$.fields.{field}" for field in fields), site, measurement, station, *span, most)
    rows = store.db.execute(f"SELECT time{columns} {_SERIES} ORDER BY time DESC LIMIT ?", values).fetchall()
    return [list(row) for row in reversed(rows)]


def binned_readings(
    store: Reader, site: str, sensor: str, span: Sequence[float], step: float, origin: float
) -> list[tuple[float, float, float, float, float]]:
    """End, sum, least, greatest and mean of a sensor's values in each bin that has some. Bins count from `origin`."""
    # A reading on an edge closes its bin, as rain that fell up to midnight belongs to the day before.
    query = (
        "SELECT CAST((time - ?1 - 1e-4) / ?2 AS INTEGER) AS bin, sum(value), min(value), max(value), avg(value)"
        " FROM (SELECT time, json_extract(record, '$.fields.value') AS value FROM sample"
        " WHERE site = ?3 AND measurement = 'reading' AND station = ?4 AND time > ?5 AND time <= ?6)"
        " WHERE value IS NOT NULL GROUP BY bin ORDER BY bin"
    )
    rows = store.db.execute(query, (origin, step, site, sensor, *span)).fetchall()
    return [(origin + (number + 1) * step, total, low, high, mean) for number, total, low, high, mean in rows]


def rises_of(store: Reader, identifiers: Sequence[str]) -> list[tuple[str, str, str, float]]:
    """Id, level, message and time of each change at which one of some alerts fired or got worse, oldest first."""
    return store.db.execute(
        "SELECT id, json_extract(record, '$.level'), json_extract(record, '$.message'), time FROM alert_change"
        " WHERE id IN (SELECT value FROM json_each(?))"
        " AND json_extract(record, '$.change') IN ('fired', 'escalated', 'worsened') ORDER BY rowid",
        (json.dumps(identifiers),),
    ).fetchall()
