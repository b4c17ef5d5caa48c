"""What every source has in common: it hands bytes to a sink, and fails and recovers on its own."""

import asyncio
import logging
import random
import time
from abc import ABC, abstractmethod
from typing import Any, Protocol

from epochwatch.config.source import SourceSettings
from epochwatch.formats.records import Note
from epochwatch.links.failures import explain

log = logging.getLogger(__name__)

CHUNK = 65536  # the most that is handed over between two turns of the event loop


class Sink(Protocol):
    """Takes one station's bytes. Every call is made on the event loop."""

    @property
    def busy(self) -> bool:
        """True while no more should be read."""

    def begin(self) -> None:
        """A new byte stream starts."""

    def data(self, chunk: bytes) -> bool:
        """Takes bytes; true if they completed a valid frame."""

    def end(self) -> None:
        """The stream, file or message is complete so far. More may follow without a `begin`."""

    def is_table(self, head: bytes) -> bool:
        """Whether a file that starts like this is a table, a workbook or a zip, and so to be read whole."""

    async def table(self, name: str, content: bytes) -> None:
        """Takes a whole table, and again whenever its file changes."""

    def portion(self, message: bytes) -> bytes:
        """What concerns this station of a message that several get."""

    def state(self, connected: bool, problem: str | None) -> None:
        """Told on each change."""

    def note(self, note: Note) -> None:
        """Something about the link that the user should know, though it works."""

    def bookmark(self, position: dict[str, Any]) -> None:
        """To be stored together with the data given so far, and handed back after a restart."""

    async def ready(self) -> None:
        """Returns when no longer busy."""

    async def stored(self) -> None:
        """Returns when all that was given so far is on disk."""


class LinkError(Exception):
    """Why a link failed, in words for the user."""


class Backoff:
    """Waits that double from `first` to 30 times that. Jitter only lengthens them, so `first` is a true minimum."""

    def __init__(self, first: float) -> None:
        self._first = self._next = first

    def wait(self, delivered_for: float) -> float:
        """The wait after an attempt. Only data resets it: casters ban clients that count an accept as success."""
        if delivered_for >= 3 * self._first:
            self._next = self._first
        wait, self._next = self._next, min(2 * self._next, 30 * self._first)
        return wait * random.uniform(1.0, 1.25)


class Allowance:
    """A token bucket of bytes, deep enough for a backlog: 256 seconds of the sustained rate."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._left = self._depth = 256 * rate
        self._time = time.monotonic()

    def spend(self, size: int, now: float) -> float:
        """The seconds for which the sender is now in debt."""
        self._left = min(self._depth, self._left + (now - self._time) * self._rate) - size
        self._time = now
        return 0.0 if self._left >= 0 else -self._left / self._rate


class Source(ABC):
    """One station's supply of bytes."""

    first_retry = 1.0

    def __init__(self, settings: SourceSettings, sink: Sink) -> None:
        self.settings = settings
        self.sink = sink
        self.delivered_for = 0.0  # seconds from the first to the last valid frame of this attempt
        self._state: tuple[bool, str | None] | None = None

    async def run(self) -> None:
        """Reads until cancelled. Failures go to the sink's `state`, never to the caller."""
        backoff = Backoff(self.settings.retry or self.first_retry)
        while True:
            self.delivered_for = 0.0
            try:
                await self.attempt()
            except (LinkError, OSError) as error:
                self.report(False, explain(error))
            except Exception as error:
                problem = f"internal error ({type(error).__name__}); see the log"
                if self._state != (False, problem):
                    log.exception("%s failed", self.settings.label)
                self.report(False, problem)
            await asyncio.sleep(backoff.wait(self.delivered_for))

    @abstractmethod
    async def attempt(self) -> None:
        """Opens the link and reads it until it fails."""

    def write(self, data: bytes) -> bool:
        """Sends corrections to the receiver; false if they were dropped. Pass whole frames."""
        return False

    def report(self, connected: bool, problem: str | None = None) -> None:
        if self._state != (connected, problem):
            self._state = (connected, problem)
            self.sink.state(connected, problem)
