"""The running outputs, each with its outbox."""

import asyncio
import time
from collections.abc import Callable, Sequence

from epochwatch.outputs.base import Output
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.outbox import StoreOutbox

_RESTART = 5.0


class Deliveries:
    def __init__(self, engine: Engine, clean: Callable[[str], str]) -> None:
        self.outboxes: dict[str, StoreOutbox] = {}
        self._engine = engine
        self._clean = clean
        self._tasks: dict[str, asyncio.Task[None]] = {}

    async def configure(self, outputs: Sequence[Output]) -> None:
        """Run these outputs. One whose settings have not changed goes on undisturbed."""
        wanted = {output.name: output for output in outputs}
        running = {name: outbox.output for name, outbox in self.outboxes.items()}
        kept = {n: output for n, output in running.items() if n in wanted and wanted[n].settings == output.settings}
        # From here on records queue for the new ones, while the old ones wind down.
        self._engine.recorder.outputs = list((wanted | kept).values())
        await self._stop([name for name in running if name not in kept])
        for name in (name for name in wanted if name not in kept):
            self.outboxes[name] = StoreOutbox(self._engine.recorder, wanted[name], self._clean)
            self._tasks[name] = asyncio.create_task(self._deliver(self.outboxes[name]))

    async def _deliver(self, outbox: StoreOutbox) -> None:
        while True:
            try:
                await outbox.output.run(outbox)
            except Exception as error:
                if not self._engine.recorder.problem:
                    self._engine.fault(f"the output {outbox.output.label}")
                outbox.report(f"internal error ({type(error).__name__}); see the log")
            await asyncio.sleep(_RESTART)

    async def _stop(self, names: list[str]) -> None:
        tasks = [self._tasks.pop(name) for name in names]
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=10)
        for name in names:
            del self.outboxes[name]

    async def behind(self) -> bool:
        """Whether an output that works still has something to send."""
        await self._engine.recorder.commit()
        working = [name for name, outbox in self.outboxes.items() if not outbox.problem]
        return await self._engine.recorder.read(lambda store: any(store.waiting(name, 1) for name in working))

    async def close(self, patience: float) -> None:
        """Give working outputs a moment to empty their queues. What is left is sent after the next start."""
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline and await self.behind():
            await asyncio.sleep(0.1)
        await self._stop(list(self._tasks))
