"""Gets a command to the daemon through the store, or carries it out here when no daemon is running."""

import asyncio
import sqlite3
import time
from pathlib import Path

from epochwatch.config.root import Config
from epochwatch.errors import InputError
from epochwatch.monitor.results import Json
from epochwatch.store.lock import FolderLock, InUse
from epochwatch.store.reader import Reader
from epochwatch.store.writer import Store


def is_running(folder: Path) -> bool:
    try:
        with FolderLock(folder):
            return False
    except InUse:
        return True


def send(config: Config, request: Json) -> Json:
    """The reply to a request, once its effect is on disk. InputError if it was refused."""
    Reader(config.data_dir).close()  # says so if there is no store
    with Store(config.data_dir) as store:
        try:
            number = store.submit(request)
        except sqlite3.Error as error:
            raise InputError(f"{store.path}: the command cannot be stored: {error}") from None
        while (reply := store.reply(number)) is None:
            try:
                with FolderLock(config.data_dir):
                    asyncio.run(_answer_here(config))
            except InUse:
                time.sleep(0.1)
    if "error" in reply:
        raise InputError(reply["error"])
    return dict(reply)


async def _answer_here(config: Config) -> None:
    from epochwatch.outputs.open import open_outputs
    from epochwatch.service.daemon.commands import answer
    from epochwatch.service.daemon.engine import Engine
    from epochwatch.service.daemon.recorder import Recorder
    from epochwatch.service.grid import load_grid

    recorder = Recorder(config.data_dir)
    recorder.outputs = open_outputs(config)  # not run: what the command changes waits in their outboxes
    engine = Engine(recorder)
    try:
        await engine.configure(config, {site.name: load_grid(site) for site in config.site})
        await engine.settle()
        for number, request in await recorder.read(lambda store: store.commands()):
            await answer(engine, number, request)
    finally:
        await engine.close()
    if recorder.problem:
        raise InputError(f"{config.data_dir}: the store cannot be written: {recorder.problem}")
