"""A worker's way to the store. It reads by itself, but the daemon is the only writer."""

import asyncio
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from epochwatch.errors import InputError
from epochwatch.monitor.results import Json
from epochwatch.service.daemon.recorder import Parcel, Recorder, release
from epochwatch.service.workers.channel import Channel
from epochwatch.service.workers.mirror import Mirror, Update
from epochwatch.sources import poller
from epochwatch.store.batch import Batch
from epochwatch.store.reader import Reader
from epochwatch.store.schema import is_damage
from epochwatch.store.writer import Store

T = TypeVar("T")

_BEHIND = 0.05  # seconds that the streams wait to be read, from which the outputs should leave them the cores


class WorkerRecorder(Recorder):
    def __init__(self, folder: Path, daemon: Channel, update: Callable[[Batch], Update]) -> None:
        super().__init__(folder)
        self._daemon, self._update = daemon, update
        self._records: list[tuple[Json, str, bool]] = []
        self._failure: BaseException | None = None
        self._under_way = 0  # records
        self._hurried: asyncio.Handle | None = None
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
        return len(self._records) + self._under_way

    def _announce(self, record: Json, text: str, keep: bool) -> None:
        self._records.append((record, text, keep))

    def hurry(self) -> None:
        """In the next turn of the loop, and without waiting for the answer to earlier parcels: turns can be long."""
        self._hurried = self._hurried or asyncio.get_running_loop().call_soon(self._send)

    async def commit(self) -> None:
        """Parcels are stored in their order, so the earlier ones are on disk too."""
        await asyncio.shield(self._send())
        if self._failure:  # a parcel is lost, so this process must end and go on from the store
            raise self._failure

    def _send(self) -> asyncio.Future[tuple[str | None, int]]:
        rush = self.rush.left > 0 or poller.lag() > _BEHIND
        parcel, waiters = Parcel(self.batch, self._records, rush), self._waiters
        self.batch, self._records, self._waiters, self._hurried = Batch(), [], [], None
        self._under_way += len(parcel.records)

        def stored(answer: asyncio.Future[tuple[str | None, int]]) -> None:
            if failure := answer.exception():
                self._failure = failure
                return
            self.problem, held = answer.result()
            self.waiting_bytes += held - self._held - parcel.batch.journal_bytes
            self._held, self._under_way = held, self._under_way - len(parcel.records)
            release(waiters)

        answer = self._daemon.call(Mirror, Mirror.commit, parcel, self._update(parcel.batch))
        answer.add_done_callback(stored)
        return answer

    async def close(self) -> None:
        await self.commit()
