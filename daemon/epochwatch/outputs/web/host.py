"""What the page needs of the daemon."""

from collections.abc import Sequence
from typing import Protocol

from epochwatch.config.root import Config
from epochwatch.monitor.results import Alert, Json


class Host(Protocol):
    """All of it is called on the event loop, and must be quick."""

    @property
    def config(self) -> Config: ...

    def status(self, sites: Sequence[str] | None) -> Json:
        """Its figures, with `alert_changes` and `results`: how many it published of these sites, or of all."""

    def firing(self) -> list[Alert]:
        """From memory, so that alerts are seen while the store cannot be written or read."""

    async def execute(self, request: Json) -> Json:
        """Carry out a command; InputError if it is refused."""
