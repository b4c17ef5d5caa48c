"""Static solutions for a live site. The event loop only sorts records; threads write them down and solve them."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, TypeVar

from epochwatch.config.rtk import RtkSettings
from epochwatch.formats.records import Record
from epochwatch.links.failures import explain
from epochwatch.sources.static.backlog import Backlog
from epochwatch.sources.static.buffer import Buffer
from epochwatch.sources.static.entries import BASE_SPACING, ROVER_SPACING, Collector, Entry
from epochwatch.sources.static.station import Outcome
from epochwatch.times import HOUR

log = logging.getLogger(__name__)

LOOK_EVERY = 1.0  # s, for sessions that are due
WRITE_EVERY = 2.0  # s of a live stream that a crash may lose
MAX_UNWRITTEN = 4_000_000  # bytes, past which the sources pause
_MAX_HELD = 64_000_000  # bytes in memory while the disk takes none
_LOOKING_SHARE = 0.02  # of the time that may go on looking, at a large site
_AFTER_FAULT = 300.0  # s before a station whose work has failed is tried again

T = TypeVar("T")


class StaticSite:
    """`deliver` and `stored` are called on the event loop: the first with a station's outcome, which it may refuse
    for now, and the second to wait until that is safe on disk.

    `solving` has one thread, which all sites may share.
    """

    def __init__(
        self,
        backlog: Backlog,
        settings: RtkSettings,
        solving: Executor,
        deliver: Callable[[str, Outcome], bool],
        stored: Callable[[], Awaitable[None]],
    ) -> None:
        self._backlog, self._solving = backlog, solving
        self._deliver, self._stored = deliver, stored
        self._rovers = {name: Collector(settings, ROVER_SPACING) for name in backlog.rovers}
        self._base, self._third = Collector(settings, BASE_SPACING), Collector(settings, BASE_SPACING)
        self._unwritten: defaultdict[Buffer, list[Entry]] = defaultdict(list)
        self._size = 0
        self._after_writing: list[Callable[[], None]] = []
        self._writing, self._hurry = asyncio.Lock(), asyncio.Event()
        self._news = set(backlog.rovers)  # stations whose sessions have to be looked at
        self._disk_problem: str | None = None
        self._faults: dict[str, tuple[float, str]] = {}  # until when a station rests, and why

    def rover(self, name: str, records: Iterable[Record]) -> None:
        self._take(self._rovers[name], self._backlog.rovers[name].buffer, records)

    def base(self, records: Iterable[Record]) -> None:
        self._take(self._base, self._backlog.base, records)

    def ephemerides(self, records: Iterable[Record]) -> None:
        self._take(self._third, None, records)

    def _take(self, collector: Collector, buffer: Buffer | None, records: Iterable[Record]) -> None:
        for target, entries in zip((buffer, self._backlog.orbits), collector.take(records, time.time()), strict=True):
            if target and entries and self._size < _MAX_HELD:
                self._unwritten[target] += entries
                self._size += sum(len(entry.data) for entry in entries)
        if self.busy:
            self._hurry.set()

    @property
    def busy(self) -> bool:
        """Not while the disk fails: the sources also feed the watch for jumps."""
        return self._size > MAX_UNWRITTEN and not self._disk_problem

    def problem(self, name: str) -> str | None:
        """Why a station's observations do not even come to be solved."""
        base = self._base.problem and f"the base: {self._base.problem}"
        return self._disk_problem or self._faults.get(name, (0, None))[1] or self._rovers[name].problem or base

    def after_writing(self, call: Callable[[], None]) -> None:
        """Calls back when all that was taken so far is on disk."""
        if not self._disk_problem:
            self._after_writing.append(call)

    async def write(self) -> None:
        async with self._writing:
            unwritten, calls, size = self._unwritten, self._after_writing, self._size
            self._unwritten, self._after_writing = defaultdict(list), []
            try:
                if unwritten:
                    await asyncio.to_thread(_append, unwritten)
            except BaseException as error:  # cancelled too: what is written twice counts once
                for buffer, entries in unwritten.items():
                    self._unwritten[buffer][:0] = entries
                self._after_writing[:0] = calls
                if not isinstance(error, OSError):
                    raise
                if not self._disk_problem:
                    log.error("raw observations cannot be written: %s", explain(error))
                self._disk_problem = f"its observations cannot be written to disk: {explain(error)}"
                return
            self._size, self._disk_problem = self._size - size, None
            shared = self._backlog.base in unwritten or self._backlog.orbits in unwritten
            self._news |= {name for name, one in self._backlog.rovers.items() if shared or one.buffer in unwritten}
            for call in calls:
                call()

    async def run(self) -> None:
        """Serves until cancelled. `write` should follow."""
        await asyncio.gather(self._keep_writing(), self._keep_solving())

    async def _keep_writing(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(WRITE_EVERY):
                    await self._hurry.wait()
            self._hurry.clear()
            await self.write()

    async def _keep_solving(self) -> None:
        pruned = time.monotonic()  # not at the start: what waited through a long stop is solved first
        while True:
            looking = 0.0
            for name, rover in self._backlog.rovers.items():
                if (name in self._news or rover.schedule.waiting) and time.monotonic() >= self._resting_until(name):
                    self._news.discard(name)
                    looking += await self._serve(name)
            if time.monotonic() - pruned > HOUR / 2:
                pruned = time.monotonic()
                with suppress(OSError):
                    await self._off_loop(self._backlog.prune)
            await asyncio.sleep(max(LOOK_EVERY, looking / _LOOKING_SHARE))

    def _resting_until(self, name: str) -> float:
        return self._faults.get(name, (0.0, ""))[0]

    async def _serve(self, name: str) -> float:
        """Solves what is due. Returns the CPU time that it took to find that out, if nothing was."""
        rover = self._backlog.rovers[name]
        try:
            due, spent = await self._off_loop(_timed, self._backlog.due, name)
            for one in due:
                outcome = await self._off_loop(self._backlog.solve, name, one)
                fixed = outcome.cause is None
                news = fixed or one.revises is None or rover.schedule.was_fixed(one.revises)
                if news and not self._deliver(name, outcome):
                    break
                rover.schedule.record(one, outcome.solution.time, fixed=fixed)
            if due:
                await self._stored()  # first, so that a crash repeats a solution rather than loses it
                await self._off_loop(rover.save)
        except Exception as error:
            log.exception("the static solutions of %s have failed", name)
            cause = explain(error) if isinstance(error, OSError) else f"internal error ({type(error).__name__})"
            self._faults[name] = time.monotonic() + _AFTER_FAULT, f"its static solutions have failed: {cause}"
            self._news.add(name)
            return 0.0
        self._faults.pop(name, None)
        return 0.0 if due else min(spent, LOOK_EVERY / 10)

    async def _off_loop(self, call: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._solving, call, *arguments)


def _append(unwritten: dict[Buffer, list[Entry]]) -> None:
    for buffer, entries in unwritten.items():
        buffer.append(entries)


def _timed(call: Callable[[str], T], name: str) -> tuple[T, float]:
    start = time.thread_time()
    return call(name), time.thread_time() - start
