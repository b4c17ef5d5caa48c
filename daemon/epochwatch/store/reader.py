"""Reading the store, also while the daemon writes it. Records come back as they were published."""

import json
import logging
import math
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from epochwatch.errors import InputError
from epochwatch.formats.records import Solution
from epochwatch.monitor.model import Decision
from epochwatch.monitor.results import Json, decision_from
from epochwatch.store import packing
from epochwatch.store.batch import HEALTH
from epochwatch.store.schema import FILE, connect

log = logging.getLogger(__name__)


class Reader:
    """One connection; use it from one thread at a time. A site or station of None means all of them.

    `start` and `end` select by a record's time, which for an epoch is its end: start < time <= end.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no store yet; `epochwatch run` creates it")
        try:
            self.db = connect(self.path)
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path}: cannot be opened: {error}") from None
        self.db.execute("PRAGMA query_only = ON")

    def close(self) -> None:
        self.db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _records(self, table: str, order: str, start: float, end: float, **equal: str | None) -> Iterator[Json]:
        given = {column: value for column, value in equal.items() if value is not None}
        where = " AND ".join([*(f"{column} = ?" for column in given), "time > ?", "time <= ?"])
        query = f"SELECT record FROM {table} WHERE {where} ORDER BY {order}"
        return (json.loads(text) for (text,) in self.db.execute(query, (*given.values(), start, end)))

    def epochs(
        self, site: str | None = None, station: str | None = None, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Json]:
        return self._records("epoch", "site, station, time", start, end, site=site, station=station)

    def last_epoch(
        self, site: str, station: str, end: float = math.inf, *, used: bool = False, whole: bool = False
    ) -> Json | None:
        """The newest epoch up to `end`; with `used`, that holds a position; with `whole`, that no backlog replaces."""
        found = self.db.execute(
            "SELECT record FROM epoch WHERE site = ? AND station = ? AND time <= ?"
            " AND (NOT ? OR json_extract(record, '$.count') > 0) AND (NOT ? OR NOT json_extract(record, '$.partial'))"
            " ORDER BY time DESC LIMIT 1",
            (site, station, end, used, whole),
        ).fetchone()
        return json.loads(found[0]) if found else None

    def last_epochs(
        self, stations: Sequence[tuple[str, str]], end: float = math.inf, *, used: bool = False
    ) -> dict[tuple[str, str], Json]:
        """`last_epoch` of many stations, by site and name; as one row, for the reason given in `waiting`."""
        (lines,) = self.db.execute(
            "SELECT group_concat((SELECT record FROM epoch WHERE site = json_extract(value, '$[0]')"
            " AND station = json_extract(value, '$[1]') AND time <= ?"
            " AND (NOT ? OR json_extract(record, '$.count') > 0) ORDER BY time DESC LIMIT 1), char(10))"
            " FROM json_each(?)",
            (end, used, json.dumps(stations, ensure_ascii=False)),
        ).fetchone()
        return {(one["site"], one["station"]): one for one in map(json.loads, lines.split("\n") if lines else ())}

    def epoch_span(
        self, site: str, station: str, start: float = -math.inf, end: float = math.inf
    ) -> tuple[float, float] | None:
        """The ends of a station's first and last epoch."""
        among = "FROM epoch WHERE site = ?1 AND station = ?2 AND time > ?3 AND time <= ?4"
        query = f"SELECT (SELECT min(time) {among}), (SELECT max(time) {among})"
        first, last = self.db.execute(query, (site, station, start, end)).fetchone()
        return None if first is None else (first, last)

    def epoch_rows(
        self, site: str, station: str, fields: Sequence[str], start: float, end: float, most: int
    ) -> tuple[str, float | None]:
        """Some fields of a station's epochs, as the JSON text of a list of rows that each begin with `end`.

        Past `most` epochs, only the last of each of that many equal spans is given; the span is returned too.
        """
        span = self.epoch_span(site, station, start, end)
        if span is None:
            return "[]", None
        among = "FROM epoch WHERE site = ?1 AND station = ?2 AND time >= ?3 AND time <= ?4"
        values = (site, station, *span, most)
        step, chosen = None, f"SELECT record {among} ORDER BY time LIMIT ?5"
        if self.db.execute(f"SELECT 1 {among} LIMIT 1 OFFSET ?5", values).fetchone():
            step = (span[1] - span[0]) / (most - 1)
            chosen = (
                "WITH RECURSIVE turn(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM turn WHERE n + 1 < ?5)"
                " SELECT record FROM epoch WHERE rowid IN (SELECT (SELECT rowid FROM epoch WHERE site = ?1"
                " AND station = ?2 AND time <= ?3 + (?4 - ?3) * n / (?5 - 1.0) + 1e-4 ORDER BY time DESC LIMIT 1)"
                " FROM turn) ORDER BY time LIMIT ?5"
            )
        paths = [f'$."{field}"' for field in ("end", *fields)]
        marks = ", ".join(f"?{number}" for number in range(6, 6 + len(paths)))
        query = f"SELECT group_concat(json_extract(record, {marks})) FROM ({chosen})"
        return f"[{self.db.execute(query, (*values, *paths)).fetchone()[0] or ''}]", step

    def last_samples(self, site: str, measurement: str, station: str = "", end: float = math.inf) -> list[Json]:
        """The newest samples of a station, or of the site itself; several if their tags differ."""
        query = "SELECT max(time) FROM sample WHERE site = ? AND measurement = ? AND station = ? AND time <= ?"
        (last,) = self.db.execute(query, (site, measurement, station, end)).fetchone()
        return [] if last is None else list(self.samples(site, measurement, station, last - 1e-4, last))

    def last_forecast(self, site: str, station: str, end: float = math.inf) -> Json | None:
        return next(self._records("forecast", "time DESC LIMIT 1", -math.inf, end, site=site, station=station), None)

    def recent_alerts(self, site: str | None, station: str | None, state: str | None, most: int) -> Iterator[Json]:
        """The alerts that changed last, newest first."""
        order = f"time DESC LIMIT {most:d}"
        return self._records("alert", order, -math.inf, math.inf, site=site, station=station, state=state)

    def samples(
        self,
        site: str | None = None,
        measurement: str | None = None,
        station: str | None = None,
        start: float = -math.inf,
        end: float = math.inf,
    ) -> Iterator[Json]:
        order = "site, measurement, station, time"
        return self._records("sample", order, start, end, site=site, measurement=measurement, station=station)

    def forecasts(
        self, site: str | None = None, station: str | None = None, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Json]:
        return self._records("forecast", "time, site, station", start, end, site=site, station=station)

    def references(
        self, site: str | None = None, station: str | None = None, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Json]:
        """The log of references: each one learnt, each new one asked for, each offset."""
        return self._records("reference", "time, rowid", start, end, site=site, station=station)

    def alerts(self, site: str | None = None, station: str | None = None, state: str | None = None) -> Iterator[Json]:
        """Each alert as it stands now, oldest first."""
        return self._records("alert", "started, id", -math.inf, math.inf, site=site, station=station, state=state)

    def alert(self, identifier: str) -> Json | None:
        return next(self._records("alert", "id", -math.inf, math.inf, id=identifier), None)

    def alert_changes(
        self,
        site: str | None = None,
        station: str | None = None,
        start: float = -math.inf,
        end: float = math.inf,
        identifier: str | None = None,
    ) -> Iterator[Json]:
        """One record for each change of an alert."""
        return self._records("alert_change", "rowid", start, end, site=site, station=station, id=identifier)

    def latest(self, kind: str, site: str | None = None) -> dict[tuple[str, str], Json]:
        """The newest values of one kind, by site and name. The daemon keeps `daemon`, `health` and `output` fresh."""
        query = "SELECT site, name, record FROM latest WHERE kind = ?" + ("" if site is None else " AND site = ?")
        rows = self.db.execute(query, (kind,) if site is None else (kind, site))
        return {(row[0], row[1]): json.loads(row[2]) for row in rows}

    def heard(self, stations: Sequence[tuple[str, str]]) -> dict[tuple[str, str], str]:
        """The time of the newest `health`, for those of these stations from which it says that something has come."""
        (rows,) = self.db.execute(
            "SELECT json_group_array(json_array(site, name, json_extract(record, '$.time')))"
            " FROM json_each(?) CROSS JOIN latest WHERE kind = 'health' AND site = json_extract(value, '$[0]')"
            " AND name = json_extract(value, '$[1]') AND json_extract(record, '$.silent_for') IS NOT NULL",
            (json.dumps(stations, ensure_ascii=False),),
        ).fetchone()
        return {(site, name): time for site, name, time in json.loads(rows)}

    def station_ids(self) -> dict[tuple[str, str], int]:
        return {(site, name): number for number, site, name in self.db.execute("SELECT id, site, name FROM station")}

    def checkpoint(self, site: str) -> bytes | None:
        found = self.db.execute("SELECT state FROM checkpoint WHERE site = ?", (site,)).fetchone()
        return found[0] if found else None

    def decisions(self, site: str) -> list[Decision]:
        """What people and the base have done at a site, in the order of its data time."""
        records = self._records("decision", "time, rowid", -math.inf, math.inf, site=site)
        return [decision_from(record) for record in records]

    def journal(self, site: str) -> packing.Rows:
        """The site's solutions since its checkpoint, in the order of their arrival."""
        rows = self.db.execute("SELECT data FROM journal WHERE site = ? ORDER BY id", (site,)).fetchall()
        return packing.from_journal(b"".join(data for (data,) in rows))

    def has_chunks(self, station: int) -> bool:
        return self.db.execute("SELECT 1 FROM solutions WHERE station = ?", (station,)).fetchone() is not None

    def chunks(self, station: int, start: float, end: float) -> Iterator[packing.Rows]:
        """The compressed chunks that reach into a span, by their first time. They overlap where data came late."""
        query = "SELECT id FROM solutions WHERE station = ? AND last >= ? AND first <= ? ORDER BY first"
        for key in self.db.execute(query, (station, start, end)).fetchall():
            try:
                for (data,) in self.db.execute("SELECT data FROM solutions WHERE id = ?", key).fetchall():
                    yield packing.expand(data)
            except zlib.error:
                log.error("%s: chunk %d of solutions is damaged and was passed over", self.path, key[0])

    def solutions(
        self, site: str, station: str, start: float = -math.inf, end: float = math.inf, thin_before: float = -math.inf
    ) -> Iterator[list[Solution]]:
        """A station's solutions with start <= time < end, in batches, in time order, each once."""
        found = self.db.execute("SELECT id FROM station WHERE site = ? AND name = ?", (site, station)).fetchone()
        if not found:
            return
        # The journal is read first: a checkpoint in between then repeats solutions, and cannot hide them.
        waiting = self.journal(site)
        waiting = waiting[waiting["station"] == found[0]]

        def within(rows: packing.Rows) -> list[Solution]:
            rows = packing.in_order(rows[(rows["time"] >= start) & (rows["time"] < end)])
            return packing.solutions_of(packing.thin(rows) if len(rows) and rows["time"][-1] < thin_before else rows)

        for chunk in self.chunks(found[0], start, end):
            earlier = packing.milliseconds(waiting) < packing.milliseconds(chunk[:1])
            if batch := within(waiting[earlier]):
                yield batch
            waiting = np.concatenate((chunk, waiting[~earlier]))
        if batch := within(waiting):
            yield batch

    def backlog(self) -> dict[str, int]:
        """How many records wait for each output."""
        return dict(self.db.execute("SELECT sink, count(*) FROM outbox GROUP BY sink").fetchall())

    def waiting(
        self, sink: str, limit: int, skipped: str = "[]", lowest: int = HEALTH
    ) -> list[tuple[int, int, float, str]]:
        """Id, priority, time queued and record of an output's first entries, down to a priority, but for some ids."""
        # As one row: each row fetched makes this thread wait for the interpreter, and an alert may be among them.
        (rows,) = self.db.execute(
            "SELECT json_group_array(json_array(id, priority, queued, record)) FROM (SELECT * FROM outbox"
            " WHERE sink = ? AND priority <= ? AND id NOT IN (SELECT value FROM json_each(?))"
            " ORDER BY priority, id LIMIT ?)",
            (sink, lowest, skipped, limit),
        ).fetchone()
        return sorted(map(tuple, json.loads(rows)), key=lambda row: (row[1], row[0]))

    def refused(self) -> Iterator[Json]:
        """Records that an output refused for good, with the reason."""
        for sink, reason, text in self.db.execute("SELECT sink, reason, record FROM refused ORDER BY id"):
            yield {"type": "refused", "output": sink, "reason": reason, "record": json.loads(text)}
