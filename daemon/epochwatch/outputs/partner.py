"""What an output that tells people needs to know of the other daemon of a pair."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from epochwatch.outputs.notifications.routing import Item


class Partner(Protocol):
    """A `route` is an output's name. Times are those of the host."""

    def has_told(self, route: str, item: "Item", last: float) -> float | None:
        """When it told the route of this, if it has. `last` is when the route last heard of the alert; 0: never."""

    def goes_first(self, route: str, site: str | None, waited: float) -> bool:
        """Whether what has been due for so many seconds should be left to it for a little longer."""

    def note_told(self, route: str, item: "Item") -> None: ...

    async def has_mailed(self, route: str, end: float) -> bool:
        """Whether it mailed the report up to `end`. Where it goes first, it is given the time to."""

    def note_mailed(self, route: str, end: float) -> None: ...
