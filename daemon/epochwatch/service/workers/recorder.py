"""A worker's way to the store. It reads by itself, but the daemon is the only writer."""

import asyncio
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from epochwatch.errors import InputError
from epochwatch.monitor.results import Json
from epochwatch.service.daemon.recorder import Parcel, Recorder
from epochwatch.service.workers.channel import Channel
from epochwatch.service.workers.mirror import Mirror, Update
from epochwatch.store.batch import Batch
from epochwatch.store.reader import Reader
from epochwatch.store.schema import is_damage
from epochwatch.store.writer import Store

T = TypeVar("T")


class WorkerRecorder(Recorder):
    def __init__(self, folder: Path, daemon: Channel, update: Callable[[Batch], Update]) -> None:
        super().__init__(folder)
        self._daemon, self._update = daemon, update
        self._records: list[tuple[Json, str, bool]] = []
        self._held = 0  # bytes of solutions that the daemon holds for a store that cannot be written

    def _open(self) -> None:
        self._reader = Reader(self.folder)

    def _reopen(self) -> None:
        """In the reading thread."""
        fresh = Reader(self.folder)
        self._reader.close()
        self._reader = fresh

    def after_gap(self) -> None:
        """The store has missed something, and may be a new file."""
        self._reading.submit(self._reopen)
        self.on_gap()

    async def write(self, work: Callable[[Store], T]) -> T:
        """`work` is sent to the daemon, so it cannot be a lambda."""
        return await self._daemon.call(Recorder, Recorder.write, work)

    async def _read_again(self, query: Callable[[Reader], T], error: sqlite3.DatabaseError) -> T:
        await self._daemon.call(Recorder, Recorder.examine, is_damage(error))
        with suppress(InputError):
            await asyncio.wrap_future(self._reading.submit(self._reopen))
        return await asyncio.wrap_future(self._reading.submit(lambda: query(self._reader)))

    @property
    def _unstored(self) -> int:
        return len(self._records)

    def _announce(self, record: Json, text: str, keep: bool) -> None:
        self._records.append((record, text, keep))

    async def _store(self, batch: Batch) -> None:
        parcel, self._records = Parcel(batch, self._records), []
        self.problem, held = await self._daemon.call(Mirror, Mirror.commit, parcel, self._update(batch))
        self.waiting_bytes += held - self._held - batch.journal_bytes
        self._held = held

    async def close(self) -> None:
        await self.commit()
