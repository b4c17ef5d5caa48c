"""How the daemon starts a worker: with the data folder, the level of the log and the descriptors of two sockets."""

import asyncio
import logging
import os
import signal
import socket
import sys
from pathlib import Path
from typing import NoReturn

from epochwatch.config.secrets import Redactor
from epochwatch.service.daemon.console import console
from epochwatch.service.daemon.engine import Unreachable
from epochwatch.service.daemon.watch import tune_interpreter
from epochwatch.service.leap_seconds import load_leap_seconds
from epochwatch.service.workers.channel import Channel
from epochwatch.service.workers.worker import Worker

log = logging.getLogger("epochwatch.service.workers")


async def main(folder: Path, level: int, calls: int, connections: int) -> NoReturn:
    # A supervisor may signal all processes at once, but the daemon stops its workers in order.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    redactor, status = Redactor(), 0
    with console(redactor, level):
        try:
            load_leap_seconds()
            tune_interpreter()
            daemon = await Channel.over(socket.socket(fileno=calls))
            await Worker(folder, daemon, socket.socket(fileno=connections), redactor).run()
        except Unreachable:
            pass  # the daemon has gone
        except Exception:
            log.exception("internal error in a worker")
            status = 1
    os._exit(status)  # at once: the next daemon needs its ports, and nothing more could be stored


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), *map(int, sys.argv[2:])))
