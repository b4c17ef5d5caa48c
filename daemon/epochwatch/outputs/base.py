"""What an output is, and what the daemon offers it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from epochwatch.monitor.results import Json
from epochwatch.store.reader import Reader

T = TypeVar("T")


@dataclass(slots=True)
class Entry:
    id: int
    queued: float  # host time at which it entered the outbox
    record: Json


class Outbox(Protocol):
    """One output's queue on disk. An entry stays in it, across restarts, until it is done or refused."""

    async def take(self, limit: int, timeout: float | None = None) -> list[Entry]:
        """The first entries, alerts before all else. Waits for some, or returns none after `timeout` seconds."""

    def done(self, entries: Sequence[Entry], delivered: int | None = None) -> None:
        """`delivered` is how many messages went out for them, where that is not one each."""

    def refuse(self, entry: Entry, reason: str) -> None:
        """Set aside, counted and kept, an entry that can never be delivered."""

    def report(self, problem: str | None) -> None:
        """Say how the last attempt went. The daemon logs a change, and raises an `output` alert if a problem lasts."""

    async def read(self, query: Callable[[Reader], T]) -> T:
        """Run a query on the store, off the event loop."""

    async def recall(self) -> Json:
        """What was last given to `remember`; empty at first."""

    def remember(self, state: Json) -> None:
        """Keep a small state, committed together with the `done` calls made before the next `await`."""


class Output(Protocol):
    name: str  # of its outbox: stable over restarts and edits of other settings, and free of secrets
    label: str  # for people, free of secrets

    @property
    def settings(self) -> object:
        """Compared on a reload: an output whose settings are equal goes on undisturbed."""

    def wants(self, record: Json) -> bool: ...

    async def run(self, outbox: Outbox) -> None:
        """Deliver for ever, retrying on its own; a cancellation is the daemon stopping."""

    async def probe(self) -> str | None:
        """Try what `run` will need, without delivering a record: the problem, or None."""
