"""Jobs that run side by side and end together."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any


async def cancel(tasks: Iterable[asyncio.Task[Any]]) -> None:
    """Returns when they have ended, in whatever way."""
    tasks = list(tasks)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def together(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run jobs until all are done. The first failure stops the others and is raised as itself.

    Not a `TaskGroup`, which before Python 3.13 loses a cancellation that coincides with a job's failure.
    """
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
    finally:
        await cancel(tasks)
    for task in tasks:
        if task in done:
            task.result()
