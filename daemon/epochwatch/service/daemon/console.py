"""The daemon's log and printed results. A terminal or pipe that nobody reads must never stop the watching."""

import logging
import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from epochwatch.config.secrets import Redactor
from epochwatch.plain import printable

_HELD_LINES = 50_000


class Console(logging.Handler):
    def __init__(self, redactor: Redactor) -> None:
        super().__init__()
        formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        formatter.converter = time.gmtime
        self.setFormatter(formatter)
        self._redactor = redactor
        self._lines: queue.Queue[tuple[TextIO, str] | None] = queue.Queue(_HELD_LINES)
        self._thread = threading.Thread(target=self._write, name="console", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        lines = self._redactor.clean(self.format(record)).split("\n")
        self._put(sys.stderr, "\n    ".join(map(printable, lines)))

    def print(self, line: str) -> None:
        self._put(sys.stdout, printable(line))

    def _put(self, stream: TextIO, text: str) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait((stream, text))

    def _write(self) -> None:
        while item := self._lines.get():
            stream, text = item
            # Past Python's buffer, whose lock a blocked write would still hold when the process ends.
            with suppress(OSError, ValueError), open(stream.fileno(), "wb", closefd=False) as raw:
                raw.write((text + "\n").encode(stream.encoding or "utf-8", "backslashreplace"))

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(2)


@contextmanager
def console(redactor: Redactor, level: int = logging.INFO) -> Iterator[Console]:
    handler, root = Console(redactor), logging.getLogger()
    root.addHandler(handler)
    logging.getLogger("epochwatch").setLevel(level)
    try:
        yield handler
    finally:
        root.removeHandler(handler)
        handler.finish()
