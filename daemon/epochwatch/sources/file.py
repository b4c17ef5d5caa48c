"""Files that grow, roll over, are packed, rewritten or uploaded late."""

import asyncio
import contextlib
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, TypeVar

from epochwatch.config.source import SourceSettings
from epochwatch.errors import InputError
from epochwatch.links.failures import explain
from epochwatch.sources.base import LinkError, Sink, Source
from epochwatch.sources.filereader import HEAD, FileReader, Place, Stamp
from epochwatch.sources.ledger import LISTED, Ledger

MAX_TABLE = 64_000_000  # a table is held in memory whole
MAX_NOISE = 16_000_000  # bytes in a row without a valid frame, before the rest of a file is left
FLUSH_POLLS = 3  # without growth, before the sink gives up waiting for the rest of the last solution
ABANDON_POLLS = 15  # without growth, before a last line without its end is taken as it is

T = TypeVar("T")


class FileSource(Source):
    def __init__(self, settings: SourceSettings, sink: Sink, bookmark: dict[str, Any] | None, threads: Executor):
        super().__init__(settings, sink)
        self._threads = threads
        self._ledger = Ledger(os.path.abspath(settings.pattern), bookmark)
        self._reader: FileReader | None = None  # of the file that the sink is in the middle of
        self._read_to: Stamp | None = None  # that file when its end was last reached
        self._begun = False
        self._unsaved = 0
        self._quiet = 0
        self._noise = 0
        self._problems: dict[str, str] = {}

    async def attempt(self) -> None:
        try:
            while True:
                cost = await self._look()
                await asyncio.sleep(self.settings.poll)
                # A folder of many thousand files is searched less often, but its present file is still followed.
                for _ in range(int(50 * cost / self.settings.poll)):
                    if reader := self._reader:
                        await self._go_on({reader.path: await self._off_loop(reader.stamp)})
                    await asyncio.sleep(self.settings.poll)
        finally:
            self._drop()

    async def _off_loop(self, call: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, call, *arguments)

    def _scan(self) -> tuple[dict[str, os.stat_result], list[str], float]:
        start, files = time.thread_time(), {}
        for path in self.settings.paths():
            with contextlib.suppress(OSError):
                files[os.path.abspath(path)] = path.stat()
        return files, self._ledger.survey(files), time.thread_time() - start

    async def _look(self) -> float:
        listed = self._ledger.listed
        files, unread, cost = await self._off_loop(self._scan)
        self._unsaved += self._ledger.listed < listed
        self._problems = {path: problem for path, problem in self._problems.items() if path in files}
        self._tell(bool(files))
        reader = self._reader
        if reader and self._read_to and (reader.path not in files or files[reader.path].st_ino != self._read_to.inode):
            # Renamed or removed: what was written to it since the last look is still in reach.
            with contextlib.suppress(OSError, LinkError):
                await self._read_on(reader, record=False)
            self._finish(record=False)
        await self._go_on({path: Stamp.of(files[path]) for path in unread})
        self._tell(bool(files))
        return cost

    async def _go_on(self, files: dict[str, Stamp]) -> None:
        self._quiet += 1
        for path, stamp in files.items():
            if not (self._reader and self._reader.path == path and self._read_to == stamp):
                await self._read(path, stamp)
        self._rest()
        if self._unsaved:
            self._save()

    def _tell(self, found: bool) -> None:
        missing = None if found else f"no file matches {self.settings.pattern}"
        self.report(found, next(reversed(self._problems.values()), missing))

    async def _read(self, path: str, stamp: Stamp) -> None:
        self._problems.pop(path, None)
        try:
            if stamp.size > self.settings.max_size:
                raise LinkError(f"is larger than `max_size` ({self.settings.max_size} bytes)")
            if reader := await self._open(path, stamp):
                await self._read_on(reader)
        except (OSError, LinkError, InputError) as error:
            self._problems[path] = str(error) if isinstance(error, InputError) else f"{path}: {explain(error)}"
            if self._reader and self._reader.path == path:
                self.sink.end()
                self._drop()
            # What the file holds is refused until it changes; a failure to read it may pass.
            if not isinstance(error, OSError):
                self._ledger.record(path, self._ledger.place(path), stamp)

    async def _open(self, path: str, stamp: Stamp) -> FileReader | None:
        """The reader to go on with; None for a table."""
        present = self._reader
        if present and present.path == path and present.offset >= HEAD and await self._off_loop(present.intact):
            return present
        reader = await self._off_loop(FileReader, path)
        try:
            head = await self._off_loop(reader.head)
            if head and self.sink.is_table(head):
                self._finish()
                await self._read_table(reader, stamp)
                return None
            if present and present.path == path and await self._off_loop(present.intact):
                return present
            self._finish(whole=not present or present.path != path)
            first = await self._off_loop(reader.resume, self._ledger.place(path))
            self._reader, self._noise = reader, 0
        finally:
            if reader is not self._reader:
                reader.close()
        self.sink.begin()
        if not self._begun and not reader.header:
            first = self._ledger.header + first
        self._begun = True
        if first:
            self.sink.data(first)
        return reader

    async def _read_table(self, reader: FileReader, stamp: Stamp) -> None:
        content = await self._off_loop(reader.whole, MAX_TABLE + 1)
        if len(content) > MAX_TABLE:
            raise LinkError(f"is a table of more than {MAX_TABLE // 10**6} MB; split it")
        if reader.damage:
            raise LinkError(reader.damage)
        # A table that is being written may end in half a number, which would read as a movement.
        if abs(time.time() - stamp.modified / 1e9) < 2 * self.settings.poll:
            await asyncio.sleep(self.settings.poll)
        if await self._off_loop(reader.stamp) == stamp:
            await self.sink.ready()
            await self.sink.table(reader.path, content)
            self._mark(reader.path, Place(), stamp)

    async def _read_on(self, reader: FileReader, *, record: bool = True) -> None:
        self._read_to = None
        self._ledger.header = reader.header or self._ledger.header
        stamp = await self._off_loop(reader.stamp)
        # A file that grows as fast as it is read must not keep the others waiting.
        while reader.packed or reader.offset < stamp.size:
            await self.sink.ready()
            chunk = await self._off_loop(reader.read)
            if not chunk:
                break
            self._quiet = 0
            self._noise = 0 if self.sink.data(chunk) else self._noise + len(chunk)
            if record:
                self._mark(reader.path, reader.place())
            if reader.offset > self.settings.max_size:
                raise LinkError(f"unpacks to more than `max_size` ({self.settings.max_size} bytes)")
            if self._noise > MAX_NOISE:
                raise LinkError(f"holds {MAX_NOISE // 10**6} MB without a valid frame; the rest is left unread")
        self._read_to, self._quiet = stamp, 0
        if reader.damage:
            self._problems[reader.path] = f"{reader.path}: {reader.damage}; what came before was read"

    def _rest(self) -> None:
        """Lets the last solution of a file that has stopped growing through."""
        reader = self._reader
        if reader is None or self._read_to is None:
            return
        idle = max(self._quiet, (time.time() - self._read_to.modified / 1e9) / self.settings.poll)
        if reader.packed or (reader.partial and idle >= ABANDON_POLLS):
            self._finish()
        elif self._quiet == FLUSH_POLLS and not reader.partial:
            self.sink.end()
            self._mark(reader.path, reader.place(flushed=True), self._read_to)

    def _finish(self, *, whole: bool = True, record: bool = True) -> None:
        """Leaves the present file. Its place stays before an unended line, in case the rest of that still comes."""
        if reader := self._reader:
            if whole and reader.partial and not reader.damage:
                self.sink.data(reader.text(reader.partial))
            self.sink.end()
            if record:
                self._mark(reader.path, reader.place(flushed=True), self._read_to)
            self._drop()

    def _mark(self, path: str, place: Place, finished: Stamp | None = None) -> None:
        self._ledger.record(path, place, finished)
        self._unsaved += 1
        # In a backlog of thousands of files the bookmark is long, and an old one only costs repeats.
        if self._unsaved * LISTED >= self._ledger.listed:
            self._save()

    def _save(self) -> None:
        self._unsaved = 0
        self.sink.bookmark(self._ledger.bookmark())

    def _drop(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader = self._read_to = None
