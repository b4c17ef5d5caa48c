"""Commits results to the store together with their outbox entries, off the event loop.

When the store cannot be written, watching goes on: what waits is held in bounded memory, and the outputs are fed
from there, so that someone is told.
"""

import asyncio
import itertools
import logging
import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from epochwatch.errors import InputError
from epochwatch.monitor.results import Json
from epochwatch.outputs.base import Output
from epochwatch.service.daemon.rush import Rush
from epochwatch.store import rescue
from epochwatch.store.batch import ALERTS, Batch, Row, dumps, priority
from epochwatch.store.reader import Reader
from epochwatch.store.schema import FILE, is_damage
from epochwatch.store.writer import Store

log = logging.getLogger(__name__)
T = TypeVar("T")

COMMIT_EVERY = 0.5
_RETRY_EVERY = 2.0
_BUSY_BYTES = 8 << 20  # of solutions waiting for the disk, at which the streams are made to wait
_HELD_BYTES = 64 << 20
_HELD_ROWS = 20_000
_RESERVE = 128 << 10


class Parcel(NamedTuple):
    """What a worker has to store and to tell."""

    batch: Batch
    records: list[tuple[Json, str, bool]]  # each with its text, and whether it is kept
    rush: bool


def release(waiters: list[asyncio.Future[None]]) -> None:
    for waiter in waiters:
        if not waiter.done():
            waiter.set_result(None)


class Recorder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.batch = Batch()
        self.outputs: Sequence[Output] = ()
        self.listeners: list[Callable[[Json], None]] = []
        self.waiting_bytes = 0
        self.rush = Rush()
        self.problem: str | None = None  # why the store cannot be written
        self.damage: str | None = None  # the story of a salvage that nobody has been told yet
        self.on_gap: Callable[[], None] = lambda: None  # the store has missed something: save all state again
        self.on_alert: Callable[[Json], None] = lambda alert: None  # what it stores is committed with the alert
        self.ids: dict[tuple[str, str], int] = {}
        # Outbox entries that the store could not take, by sink and a negative id.
        self.stranded: defaultdict[str, dict[int, Row]] = defaultdict(dict)
        self.unconfirmed: set[int] = set()  # delivered, but still in the store's outbox
        self.queued: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._stranded_ids = itertools.count(-1, -1)
        self._news: list[Json] = []
        self._waiters: list[asyncio.Future[None]] = []
        self._urgent = asyncio.Event()
        self._committing = asyncio.Lock()
        self._suspect = False
        self._writing = ThreadPoolExecutor(1, "store-write")
        self._reading = ThreadPoolExecutor(1, "store-read")
        self._open()

    def _open(self) -> None:
        reserve = self.folder / "reserve"  # room to start in, if the disk has filled up
        if reserve.exists() and not ((self.folder / FILE).is_file() and (self.folder / FILE).stat().st_size):
            self.damage = (
                "The store is gone or empty, though this data folder was in use. Its references, history and open "
                "alerts are lost: every station starts anew from where it now stands. Restore a backup if you have one."
            )
            log.error("%s", self.damage)
        try:
            try:
                self.store = Store(self.folder)
            except sqlite3.DatabaseError as error:
                if is_damage(error):
                    self._salvage()
                else:
                    reserve.unlink(missing_ok=True)
                self.store = Store(self.folder)
            else:
                if not reserve.exists():
                    with suppress(OSError):
                        reserve.write_bytes(os.urandom(_RESERVE))
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{self.folder}: the store cannot be opened: {error}") from None
        self._reader = Reader(self.folder)

    def _salvage(self) -> None:
        aside, rows = rescue.salvage(self.folder)
        self.damage = (
            f"The store was damaged. It is kept as {aside.name}; {rows} rows could be read and went into a new one. "
            "A station whose reference was lost learns it again. Check the disk, and restore a backup if you have one."
        )
        log.error("%s", self.damage)

    def _replace_store(self) -> None:
        """In the writing thread."""
        self._reading.submit(self._reader.close).result()
        self.store.close()
        try:
            self._salvage()
        finally:
            self.store = Store(self.folder)
            self._reader = Reader(self.folder)
        with self.store.transaction() as db:
            db.executemany(
                "INSERT OR REPLACE INTO station VALUES (?, ?, ?)", [(n, *key) for key, n in self.ids.items()]
            )

    async def write(self, work: Callable[[Store], T]) -> T:
        """Run something on the writing connection; if it meets damage, once more on a salvaged store."""

        def attempt() -> T:
            try:
                if not self._suspect:
                    return work(self.store)
            except sqlite3.DatabaseError as error:
                if not is_damage(error):
                    raise
            self._suspect = False
            self._replace_store()
            loop.call_soon_threadsafe(self._after_salvage)
            return work(self.store)

        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._writing, attempt)

    def _after_salvage(self) -> None:
        self.on_gap()
        for event in self.queued.values():
            event.set()

    async def read(self, query: Callable[[Reader], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._reading, lambda: query(self._reader))
        except sqlite3.DatabaseError as error:
            return await self._read_again(query, error)

    async def _read_again(self, query: Callable[[Reader], T], error: sqlite3.DatabaseError) -> T:
        await self.examine(is_damage(error))
        return await self.write(query)

    async def examine(self, damaged: bool) -> None:
        """After a read has failed. Only the writing thread may replace the store."""
        self._suspect |= damaged
        await self.write(lambda store: None)

    async def register(self, stations: Sequence[tuple[str, str]]) -> None:
        self.ids = await self.write(partial(Store.register, stations=stations))

    def journal(self, site: str, rows: bytes) -> None:
        if self.waiting_bytes < _HELD_BYTES:
            self.batch.journal[site] += rows
            self.waiting_bytes += len(rows)

    @property
    def busy(self) -> bool:
        return (self.waiting_bytes > _BUSY_BYTES or self._unstored > _HELD_ROWS) and not self.problem

    @property
    def _unstored(self) -> int:
        return len(self._news)

    def publish(self, record: Json, *, keep: bool = True) -> None:
        text = dumps(record)
        if keep:
            self.batch.keep(record, text)
        self._announce(record, text, keep)
        if priority(record) == ALERTS:
            self.hurry()

    def _announce(self, record: Json, text: str, keep: bool) -> None:
        rank, queued = priority(record), time.time()
        if keep:
            self._news.append(record)
        self.batch.outbox += [(output.name, rank, queued, text) for output in self.outputs if output.wants(record)]
        if record["type"] == "alert":
            self.on_alert(record)

    def absorb(self, parcel: Parcel) -> None:
        if parcel.rush:
            self.rush.renew()
        self.batch.extend(parcel.batch)
        self.waiting_bytes += parcel.batch.journal_bytes
        for record in parcel.records:
            self._announce(*record)

    async def stored(self) -> None:
        """Returns when all that was given so far is on disk, or has been found not to fit on it."""
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        await waiter

    def hurry(self) -> None:
        self._urgent.set()

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_EVERY if self.problem else COMMIT_EVERY):
                    await self._urgent.wait()
            # Half a commit would leave a batch that is neither written nor kept.
            await asyncio.shield(self.commit())

    async def commit(self) -> None:
        async with self._committing:
            self._urgent.clear()
            batch, waiters, self.batch, self._waiters = self.batch, self._waiters, Batch(), []
            await self._store(batch)
            release(waiters)

    async def _store(self, batch: Batch) -> None:
        news, self._news = self._news, []
        try:
            if batch:
                await self.write(lambda store: store.write(batch))
                self._written(batch)
        except (sqlite3.Error, OSError, InputError) as error:
            self._hold(batch, error)
        for record, listener in itertools.product(news, self.listeners):
            listener(record)

    def _written(self, batch: Batch) -> None:
        self.waiting_bytes -= batch.journal_bytes
        self.unconfirmed.difference_update(batch.delivered)
        for sink in {row[0] for row in batch.outbox}:
            self.queued[sink].set()
        if self.problem:
            log.warning("the store can be written again")
            self.problem = None
            for entries in self.stranded.values():
                self.batch.outbox += entries.values()
                entries.clear()
            self.on_gap()

    def _hold(self, batch: Batch, error: Exception) -> None:
        if not self.problem:
            log.error("the store cannot be written: %s", error)
        self.problem = str(error)
        for row in batch.outbox:
            if row[1] == ALERTS or len(self.stranded[row[0]]) < _HELD_ROWS:
                self.stranded[row[0]][next(self._stranded_ids)] = row
                self.queued[row[0]].set()
        batch.outbox = []
        for table in ("epoch", "sample", "alert"):
            del batch.rows[table][:-_HELD_ROWS]
        batch.extend(self.batch)
        self.batch = batch

    async def close(self) -> None:
        await self.commit()
        await self.commit()  # what the first gave back to the outbox
        if self.problem:
            log.error("stopping with results that could not be stored: %s", self.problem)
        self._reading.shutdown()
        self._writing.shutdown()
        self._reader.close()
        with suppress(sqlite3.Error):
            self.store.shrink(20_000)
        self.store.close()
