"""Decides which site is judged next, between the reads of the streams.

In a large daemon thousands of steps and windows end in the same second. Judged all at once they would fill the core
for many seconds, and an alert would queue behind them. So sites with a jump or near their limits go first, and the calm
ones are spread over the time that follows.
"""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from typing import Any

from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.daemon.runner import SiteRunner, Urgency

SLICE = 0.01  # seconds of work between two turns of the event loop
_URGENT = 3.0  # times as long as the streams' last turn, for which sites that cannot wait are judged
_CROWD = 400  # stations; a smaller daemon gets through the top of an hour in a second or so
_AFTER_EPOCH = 4.0  # the pause after a calm site's epoch, as a multiple of its length: store and outputs need that
_LULL, _LONGEST_PAUSE = 0.008, 0.2

Queue = OrderedDict[SiteRunner, None]


async def _lull() -> None:
    """Returns once the event loop has had a short turn, which shows that no stream is waiting."""
    deadline = time.monotonic() + _LONGEST_PAUSE
    while (began := time.monotonic()) < deadline:
        await asyncio.sleep(0.002)
        if time.monotonic() - began < _LULL:
            return


class Scheduler:
    def __init__(
        self,
        runners: dict[str, SiteRunner],
        recorder: Recorder,
        spawn: Callable[[Coroutine[Any, Any, None], str], None],
        fault: Callable[[str], None],
    ) -> None:
        self._runners, self._recorder, self._spawn, self._fault = runners, recorder, spawn, fault
        self._pending: Queue = OrderedDict()  # to be looked at, and judged at once if they cannot wait
        self._waiting: dict[Urgency, Queue] = {one: OrderedDict() for one in Urgency if one is not Urgency.NOW}
        self._put_off: dict[SiteRunner, Urgency] = {}
        self._woken, self._calm_woken = asyncio.Event(), asyncio.Event()

    def wake(self, runner: SiteRunner, news: bool = True) -> None:
        """A site that has been put off is looked at again only if it may have `news`."""
        if news or runner not in self._put_off:
            self._pending[runner] = None
            self._woken.set()

    def is_behind(self, runner: SiteRunner) -> bool:
        return runner in self._pending or runner in self._put_off

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._spread())
            while True:
                await self._woken.wait()
                self._woken.clear()
                await self.drain(crowded=len(self._recorder.ids) > _CROWD)

    async def drain(self, *, crowded: bool = False) -> None:
        """One round for each site in turn, in slices short enough for the streams not to notice."""
        rest = time.monotonic() + SLICE
        while self._pending:
            runner, _ = self._pending.popitem(last=False)
            urgency = self._weigh(runner) if crowded else Urgency.NOW
            self._file(runner, urgency)
            if urgency is Urgency.NOW:
                self._take_turn(runner)
            if time.monotonic() > rest:
                paused = time.monotonic()
                await (self._recorder.commit() if self._recorder.busy else asyncio.sleep(0))
                rest = time.monotonic() + min(max(SLICE, _URGENT * (time.monotonic() - paused)), 10 * SLICE)

    def _weigh(self, runner: SiteRunner) -> Urgency:
        try:
            return runner.put_off() if self._runners.get(runner.name) is runner else Urgency.NOW
        except Exception:
            self._fault(f"site {runner.name}")
            return Urgency.NOW

    def _file(self, runner: SiteRunner, urgency: Urgency) -> None:
        """It keeps its place in the queue while its urgency is the same."""
        before = self._put_off.pop(runner, None)
        if before and before is not urgency:
            del self._waiting[before][runner]
        if urgency is not Urgency.NOW:
            self._put_off[runner], self._waiting[urgency][runner] = urgency, None
            self._calm_woken.set()
        if Urgency.STEP in (before, urgency):  # there may be an alert in the steps that wait
            self._recorder.rush.renew()

    async def _spread(self) -> None:
        while True:
            await self._calm_woken.wait()
            self._calm_woken.clear()
            while runner := next((runner for queue in self._waiting.values() for runner in queue), None):
                if self._pending:
                    await asyncio.sleep(0)
                    continue
                urgency, began = self._put_off[runner], time.thread_time()
                self._file(runner, Urgency.NOW)
                self._take_turn(runner)
                if urgency is Urgency.EPOCH:
                    await asyncio.sleep(_AFTER_EPOCH * min(time.thread_time() - began, 0.1))
                await _lull()

    def _take_turn(self, runner: SiteRunner) -> None:
        if self._runners.get(runner.name) is runner and self.work(runner):
            self.wake(runner)

    def work(self, runner: SiteRunner) -> bool:
        """One piece of a site's work; whether there may be more."""
        try:
            if runner.work(now := steady()):
                return True
            if runner.late.due(now) and not runner.rebuilding.locked():
                self._spawn(runner.revise(), f"site {runner.name}")
        except Exception:
            self._fault(f"site {runner.name}")
        return False
