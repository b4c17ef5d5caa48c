"""Writing batches to the store, each in one transaction."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, product
from pathlib import Path

import numpy as np

from epochwatch.store import cache, packing
from epochwatch.store.batch import Batch, Row, dumps
from epochwatch.store.reader import Reader
from epochwatch.store.schema import FILE, connect

CHUNK = 4096  # solutions compressed together
_VALUES = 8000  # bound in one statement


class Store(Reader):
    """The store in a data folder, created if need be. Use it from one thread at a time."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / FILE
        self.db = connect(self.path)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        self.db.execute("BEGIN IMMEDIATE")
        try:
            yield self.db
            self.db.execute("COMMIT")
        finally:
            if self.db.in_transaction:
                self.db.execute("ROLLBACK")

    def write(self, batch: Batch) -> None:
        with self.transaction() as db:
            journal = dict(batch.journal)
            for site, (frozen, covered) in batch.checkpoints.items():
                data = journal.get(site, bytearray())
                self._checkpoint(site, frozen, bytes(data[:covered]))
                journal[site] = data[covered:]
            self._insert("journal (site, data)", [(site, data) for site, data in journal.items() if data])
            for table, rows in batch.rows.items():
                self._insert(table, rows)
            self._insert("latest", [(*key, text) for key, text in batch.latest.items()])
            self._insert("outbox (sink, priority, queued, record)", batch.outbox)
            if batch.delivered:
                db.execute("DELETE FROM outbox WHERE id IN (SELECT value FROM json_each(?))", (dumps(batch.delivered),))

    def _insert(self, table: str, rows: Sequence[Row]) -> None:
        # Many rows in a statement: this thread has to win the interpreter back from the streams after each one.
        if not rows:
            return
        marks = "(" + ",".join("?" * len(rows[0])) + ")"
        done = 0
        while done < len(rows):
            # Powers of two keep the number of distinct statements, which SQLite caches, small.
            size = 1 << min(len(rows) - done, _VALUES // len(rows[0])).bit_length() - 1
            values = list(chain.from_iterable(rows[done : done + size]))
            self.db.execute(f"INSERT OR REPLACE INTO {table} VALUES {','.join([marks] * size)}", values)
            done += size

    def _checkpoint(self, site: str, frozen: bytes, unwritten: bytes) -> None:
        """Replace a site's state, and move the solutions that it has seen from the journal to their chunks."""
        rows = np.concatenate((self.journal(site), packing.from_journal(unwritten)))
        for station in np.unique(rows["station"]).tolist():
            self.add_solutions(station, rows[rows["station"] == station])
        self.db.execute("DELETE FROM journal WHERE site = ?", (site,))
        self.db.execute("INSERT OR REPLACE INTO checkpoint VALUES (?, ?)", (site, cache.seal(frozen)))

    def add_solutions(self, station: int, rows: packing.Rows) -> int:
        """Keep those of the rows whose times are new, and return their number. Call it inside a transaction."""
        rows = packing.in_order(rows)
        if len(rows):
            for known in self.chunks(station, rows["time"][0] - 1, rows["time"][-1] + 1):
                rows = packing.without(rows, known)
        for start in range(0, len(rows), CHUNK):
            self.add_chunk(station, rows[start : start + CHUNK])
        return len(rows)

    def add_chunk(self, station: int, rows: packing.Rows, *, thinned: bool = False) -> None:
        self.db.execute(
            "INSERT INTO solutions (station, first, last, count, thinned, data) VALUES (?, ?, ?, ?, ?, ?)",
            (station, float(rows["time"][0]), float(rows["time"][-1]), len(rows), thinned, packing.compress(rows)),
        )

    def forget_future(self, site: str, stations: Sequence[str], after: float) -> None:
        """Remove results that were made under a wrong date; they would pass for the newest ones until it comes."""
        with self.transaction() as db:
            for table, station in product(("epoch", "sample", "forecast"), ["", *stations]):
                db.execute(f"DELETE FROM {table} WHERE site = ? AND station = ? AND time > ?", (site, station, after))

    def register(self, stations: Sequence[tuple[str, str]]) -> dict[tuple[str, str], int]:
        """The ids of all stations by site and name, after giving one to each of these that has none."""
        ids = self.station_ids()
        if new := [station for station in stations if station not in ids]:
            with self.transaction() as db:
                db.executemany("INSERT OR IGNORE INTO station (site, name) VALUES (?, ?)", new)
            ids = self.station_ids()
        return ids

    def shrink(self, pages: int = 0) -> None:
        """Give free pages back to the file system; 0 means all of them."""
        self.db.executescript(f"PRAGMA incremental_vacuum({pages:d})")
