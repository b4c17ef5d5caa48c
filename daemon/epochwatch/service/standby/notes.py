"""What one daemon of a pair writes down for the other. A later note replaces an earlier one of the same `name`."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from epochwatch.monitor.model import Kind
from epochwatch.outputs.identity import digest
from epochwatch.service.daemon.commands import Acknowledge, NewReference, Resolve, Silence
from epochwatch.times import DAY

Key = tuple[str, str | None, Kind, str]  # site, station, kind and topic; ids can differ between two daemons

_KEEP, _KEEP_TOLD = 90 * DAY, 7 * DAY


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


class Seen(Model):
    """An alert as people saw it. Times are those of the data."""

    key: Key
    rank: int  # of its level; 0: resolved
    size: float
    started: float
    time: float  # up to which they knew it


class _Note(Model):
    author: str
    at: float  # by the author's clock

    @property
    def subject(self) -> tuple[object, ...]:
        """What it is about; notes are looked up by this."""
        raise NotImplementedError

    @property
    def _edition(self) -> object:
        """Tells apart the notes on one subject that are all kept."""
        return None

    @property
    def name(self) -> str:
        return digest(self.author, *map(str, self.subject), str(self._edition))[:24]

    @property
    def expires(self) -> float:
        return self.at + _KEEP


class Profile(_Note):
    """What a daemon watches, and whom it tells."""

    type: Literal["profile"] = "profile"
    sites: dict[str, dict[str, str]]  # a digest of each setting that is not the default
    routes: list[str]

    @property
    def subject(self) -> tuple[object, ...]:
        return ("profile",)

    @property
    def expires(self) -> float:
        return float("inf")


class Told(_Note):
    """A recipient has accepted a message about an alert."""

    type: Literal["told"] = "told"
    route: str
    seen: Seen
    reason: str

    @property
    def subject(self) -> tuple[object, ...]:
        return "told", self.route, *self.seen.key

    @property
    def _edition(self) -> object:
        return self.reason, self.seen.started, self.reason == "reminder" or self.seen.time

    @property
    def expires(self) -> float:
        return self.at + _KEEP_TOLD


class Changed(_Note):
    """The latest data time at which an alert worsened, eased or ended. What people knew before is out of date."""

    type: Literal["changed"] = "changed"
    key: Key
    time: float

    @property
    def subject(self) -> tuple[object, ...]:
        return "changed", *self.key


class Mailed(_Note):
    """A recipient has had the reports up to `end`."""

    type: Literal["mailed"] = "mailed"
    route: str
    end: float

    @property
    def subject(self) -> tuple[object, ...]:
        return "mailed", self.route


class Command(_Note):
    """What a person did at a site."""

    type: Literal["command"] = "command"
    site: str
    request: Annotated[Acknowledge | Silence | Resolve | NewReference, Field(discriminator="action")]
    judged: float | None = None  # the data time that the site had reached, if it had any data
    seen: Seen | None = None  # the alert that it was about
    times: dict[str, float] = Field(default_factory=dict)  # by station, the data time of a new reference or offset

    @property
    def subject(self) -> tuple[object, ...]:
        return ("command",)

    @property
    def _edition(self) -> object:
        return self.at, self.request.model_dump_json()

    @property
    def expires(self) -> float:
        return self.at + _KEEP + (self.request.seconds if isinstance(self.request, Silence) else 0.0)


Note = Annotated[Profile | Told | Changed | Mailed | Command, Field(discriminator="type")]
NOTE: TypeAdapter[Note] = TypeAdapter(Note)
