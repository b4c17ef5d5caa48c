"""One output's view of the store's outbox."""

import asyncio
import json
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from epochwatch.monitor.results import Json
from epochwatch.outputs.base import Entry, Output
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.store.batch import ALERTS, HEALTH, dumps
from epochwatch.store.reader import Reader

log = logging.getLogger(__name__)
T = TypeVar("T")


class StoreOutbox:
    def __init__(self, recorder: Recorder, output: Output, clean: Callable[[str], str]) -> None:
        self.output = output
        self.problem: str | None = None
        self.problem_since = 0.0
        self.delivered = 0
        self.refused = 0
        self.last_refusal: str | None = None
        self._recorder = recorder
        self._sink = output.name
        self._clean = clean
        self._gone: set[int] = set()

    async def take(self, limit: int, timeout: float | None = None) -> list[Entry]:
        queued = self._recorder.queued[self._sink]
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            queued.clear()
            rush = self._recorder.rush.left
            if entries := await self._first(limit, ALERTS if rush else HEALTH):
                return entries
            wait = min(max(deadline - time.monotonic(), 0), rush or math.inf)
            try:
                async with asyncio.timeout(wait if wait < math.inf else None):
                    await queued.wait()
            except TimeoutError:
                if time.monotonic() >= deadline:
                    return []

    async def _first(self, limit: int, lowest: int) -> list[Entry]:
        # Deliveries are confirmed on disk with the next commit; until then they are passed over.
        gone = self._gone = self._gone & self._recorder.unconfirmed
        skipped = dumps(list(gone))
        rows = await self._recorder.read(lambda store: store.waiting(self._sink, limit, skipped, lowest))
        held = self._recorder.stranded[self._sink]
        rows += [(number, rank, queued, text) for number, (_, rank, queued, text) in held.items()]
        entries = []
        for number, _, queued, text in sorted(rows, key=lambda row: row[1])[:limit]:
            try:
                entries += [] if number in gone else [Entry(number, queued, json.loads(text))]
            except (ValueError, TypeError):
                self.refuse(Entry(number, queued, {}), "the record is damaged")
        return entries

    def done(self, entries: Sequence[Entry], delivered: int | None = None) -> None:
        self.delivered += len(entries) if delivered is None else delivered
        self._remove(entries)

    def _remove(self, entries: Sequence[Entry]) -> None:
        recorder = self._recorder
        stored = [entry.id for entry in entries if entry.id > 0]
        recorder.batch.delivered += stored
        recorder.unconfirmed.update(stored)
        self._gone.update(stored)
        for entry in entries:
            recorder.stranded[self._sink].pop(entry.id, None)
        # The sooner it is on disk, the smaller the chance that a crash repeats an alert.
        if any(entry.record.get("type") == "alert" for entry in entries):
            recorder.hurry()

    def refuse(self, entry: Entry, reason: str) -> None:
        reason = self._clean(reason)
        if self.last_refusal is None:
            log.warning("%s refused a record, which is set aside for `resend`: %s", self.output.label, reason)
        self.refused, self.last_refusal = self.refused + 1, reason
        self._recorder.batch.rows["refused"].append((None, self._sink, time.time(), reason, dumps(entry.record)))
        self._remove([entry])

    def report(self, problem: str | None) -> None:
        problem = problem and self._clean(problem)
        if problem and not self.problem:
            self.problem_since = steady()
        if problem != self.problem:
            log.log(
                logging.WARNING if problem else logging.INFO, "%s: %s", self.output.label, problem or "working again"
            )
        self.problem = problem

    async def read(self, query: Callable[[Reader], T]) -> T:
        return await self._recorder.read(query)

    async def recall(self) -> Json:
        if unsaved := self._recorder.batch.latest.get(("memory", "", self._sink)):
            return dict(json.loads(unsaved))
        return (await self.read(lambda store: store.latest("memory"))).get(("", self._sink), {})

    def remember(self, state: Json) -> None:
        self._recorder.batch.note("memory", "", self._sink, state)
