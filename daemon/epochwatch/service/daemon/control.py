"""The way from a command to the daemon: a socket in the data folder, which works also when the disk is full.

When no daemon is running, the command is carried out here.
"""

import asyncio
import json
import os
import socket
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epochwatch.config.root import Config
from epochwatch.errors import InputError
from epochwatch.monitor.model import Json
from epochwatch.store.lock import FolderLock, InUse
from epochwatch.store.reader import Reader

_SOCKET = "control"
_STARTING = 120.0  # seconds for which a daemon that holds the folder may take to listen


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path may be only about 100 bytes long, so a deep folder is named by its descriptor."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_SOCKET}" if len(bytes(folder)) > 80 else str(folder / _SOCKET)
    finally:
        os.close(descriptor)


def is_running(folder: Path) -> bool:
    try:
        with FolderLock(folder):
            return False
    except InUse:
        return True


async def listen(folder: Path, execute: Callable[[Json], Awaitable[Json]]) -> asyncio.Server:
    """Whoever may write to the data folder may connect, as they could change the store anyway."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, ValueError):
            try:
                reply = await execute(json.loads(await reader.readline()))
            except InputError as error:
                reply = {"error": str(error)}
            writer.write(json.dumps(reply).encode())
            await writer.drain()
        writer.close()

    with _address(folder) as address:
        return await asyncio.start_unix_server(answer, address, limit=1 << 22)


def ask(folder: Path, request: Json, patience: float | None = None) -> Json | None:
    """The running daemon's reply; None if none listens."""
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(patience)
        try:
            with _address(folder) as address:
                link.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            return None
        except OSError as error:
            raise InputError(f"{folder}: the daemon cannot be reached: {error.strerror or error}") from None
        try:
            link.sendall(json.dumps(request).encode() + b"\n")
            reply: Json = json.loads(link.makefile("rb").read())
        except (OSError, ValueError):
            raise InputError(
                "the daemon did not answer; see with `alerts` whether the command had its effect"
            ) from None
    if "error" in reply:
        raise InputError(reply["error"])
    return reply


def send(config: Config, request: Json) -> Json:
    """The reply to a request, once it has had its effect. InputError if it was refused."""
    deadline = time.monotonic() + _STARTING
    while (reply := ask(config.data_dir, request)) is None:
        Reader(config.data_dir).close()  # says so if there is no store
        try:
            with FolderLock(config.data_dir):
                return asyncio.run(_answer_here(config, request))
        except InUse:
            if time.monotonic() > deadline:
                raise InputError(f"{config.data_dir}: a daemon holds the folder, but does not answer") from None
            time.sleep(0.1)
    return reply


async def _answer_here(config: Config, request: Json) -> Json:
    from epochwatch.outputs.open import open_outputs
    from epochwatch.service.daemon.engine import Engine, load_grids
    from epochwatch.service.daemon.recorder import Recorder
    from epochwatch.service.standby.main import Standby

    recorder = Recorder(config.data_dir)
    recorder.outputs = open_outputs(config)  # not run: what the command changes waits in their outboxes
    engine = Engine(recorder)
    standby = Standby(engine)
    try:
        await standby.configure(config)
        await engine.configure(config, load_grids(config))
        await engine.settle()
        reply = await standby.execute(request)
    finally:
        await engine.close()
    if recorder.problem:
        raise InputError(f"{config.data_dir}: the store cannot be written: {recorder.problem}")
    return reply
