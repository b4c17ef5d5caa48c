"""Calls between the daemon and a worker, in both directions, over a pair of sockets that only the two hold."""

import asyncio
import inspect
import itertools
import logging
import pickle
import sqlite3
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, TypeVar

from epochwatch.errors import InputError
from epochwatch.service.daemon.engine import Unreachable
from epochwatch.sources.base import LinkError

log = logging.getLogger(__name__)
P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")

_EXPECTED = (InputError, LinkError, sqlite3.Error, OSError)  # which reach the caller as they are
_HEAD = 8
_BUFFER = 1 << 24


class Channel:
    """A call names a class, and a function to run on the other side's object of that class.

    Calls begin in the order in which they were made.
    """

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._numbers = itertools.count(1)
        self._awaited: dict[int, asyncio.Future[Any]] = {}
        self._running: set[asyncio.Task[None]] = set()

    @classmethod
    async def over(cls, link: Any) -> "Channel":
        return cls(*await asyncio.open_unix_connection(sock=link, limit=_BUFFER))

    def call(
        self, target: type[S], work: Callable[Concatenate[S, P], Awaitable[T]], *args: P.args, **named: P.kwargs
    ) -> asyncio.Future[T]:
        """It is sent at once, whether or not the answer is awaited."""
        answer: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        if self._writer.is_closing():
            answer.set_exception(Unreachable())
        else:
            self._send((number := next(self._numbers), target, work, args, named))
            self._awaited[number] = answer
        return answer

    def tell(
        self, target: type[S], work: Callable[Concatenate[S, P], object], *args: P.args, **named: P.kwargs
    ) -> None:
        """A call that nobody waits for."""
        self._send((0, target, work, args, named))

    def _send(self, message: tuple[Any, ...]) -> None:
        if not self._writer.is_closing():
            data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            self._writer.write(len(data).to_bytes(_HEAD) + data)

    async def serve(self, *targets: object) -> None:
        """Returns when the other side has gone."""
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                while True:
                    size = int.from_bytes(await self._reader.readexactly(_HEAD))
                    self._receive(targets, *pickle.loads(await self._reader.readexactly(size)))
        finally:
            self._writer.close()
            for answer in self._awaited.values():
                if not answer.done():
                    answer.set_exception(Unreachable())

    async def finished(self) -> None:
        """Returns when the calls that have come in have been carried out."""
        await asyncio.gather(*self._running, return_exceptions=True)

    def _receive(self, targets: tuple[object, ...], number: int, target: type | None, *rest: Any) -> None:
        if target:
            task = asyncio.create_task(self._answer(number, next(t for t in targets if isinstance(t, target)), *rest))
            self._running.add(task)
            task.add_done_callback(self._running.discard)
        elif (answer := self._awaited.pop(number, None)) and not answer.done():
            result, error = rest
            answer.set_exception(error) if error else answer.set_result(result)

    async def _answer(self, number: int, target: object, work: Callable[..., Any], args: Any, named: Any) -> None:
        try:
            result = work(target, *args, **named)
            result = await result if inspect.isawaitable(result) else result
            if number:
                self._send((number, None, result, None))
        except _EXPECTED as error:
            self._send((number, None, None, error))
        except Exception as error:
            log.exception("internal error in a call between the daemon's processes")
            self._send((number, None, None, RuntimeError(f"{type(error).__name__} in another process")))
