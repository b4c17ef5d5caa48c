"""The five types that the monitor's stages pass on, and the words that they share.

Metres and seconds; east, north, up; later minus earlier. A station without heights has NaN for up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epochwatch.formats.records import Frame, Solution, Vector

if TYPE_CHECKING:
    from epochwatch.config.site import Period

Array = NDArray[np.float64]
Values = Sequence[float]  # one for each axis of a channel: three of a station, one of a sensor
Json = dict[str, Any]


class Role(StrEnum):
    OBJECT = "object"
    REFERENCE = "reference"
    BASE = "base"


class Verdict(StrEnum):
    LEARNING = "learning"
    STABLE = "stable"
    SUSPECT = "suspect"
    MOVED = "moved"
    UNKNOWN = "unknown"


class Activity(StrEnum):
    AT_REST = "at_rest"
    STEADY = "steady"
    FASTER = "faster"
    SLOWER = "slower"
    UNKNOWN = "unknown"


class Kind(StrEnum):
    DISPLACEMENT = "displacement"
    LIMIT = "limit"
    JUMP = "jump"
    VELOCITY = "velocity"
    ACCELERATION = "acceleration"
    DATUM = "datum"
    DEFORMATION = "deformation"
    RECEPTION = "reception"
    DATA_QUALITY = "data_quality"
    NO_DATA = "no_data"
    NO_FIX = "no_fix"
    OUTPUT = "output"


MOVEMENT = frozenset((Kind.DISPLACEMENT, Kind.LIMIT, Kind.JUMP, Kind.VELOCITY, Kind.ACCELERATION))


class Level(StrEnum):
    NOTICE = "notice"
    WARNING = "warning"
    ALARM = "alarm"

    @property
    def rank(self) -> int:
        return _RANKS[self]


_RANKS = {level: rank for rank, level in enumerate(Level, 1)}


def rank(level: Level | None) -> int:
    return _RANKS[level] if level else 0


# A sensor's reading travels as a solution too, with its value and temperature in place of east and north. So it is
# ordered, stored and replayed by the same code, and a station's solutions need no conversion on the way.
Measurement = Solution
NO_TEMPERATURE = -999.0


class Setup(NamedTuple):
    """All that must be the same for two positions to be comparable."""

    frame: Frame
    flat: bool  # without heights
    base: str = ""  # what the base says of itself
    base_id: int | None = None  # what the solutions say of their base
    antenna: int = 0  # counts the antenna changes of unknown size


@dataclass(slots=True)
class Step:
    """The usable measurements of one channel in five minutes, in its local frame. Without any there is no step."""

    end: float
    time: float  # their mean time
    values: Vector  # their median, axis by axis
    count: int
    setup: Setup
    resolution: tuple[float, float] = (0.0, 0.0)  # in which they are printed, horizontal and vertical
    scatter: Vector | None = None  # their robust standard deviation about `values`
    doubtful: bool = False  # it ends inside a jump that is not verified
    frozen: float | None = None  # since when the channel has repeated one value, if that is too long for chance
    roughness: float = 1.0  # of the kind of solution, against a fixed one
    readings: Sequence[Vector] = ()  # of a sensor: time, value and temperature of each


@dataclass(slots=True)
class Estimate:
    """A position, shift or velocity, with what the noise model says of it."""

    values: Values
    variance: Values
    time: float  # that it is true of
    span: float  # of the data behind it: its time scale
    score: float = 0.0  # its length over the limit that noise keeps to; 1 or more is significant
    part: int = 0  # that scored so: 0 horizontal (or a sensor's value), 1 vertical
    dof: float = np.inf  # Student's degrees of freedom, for a short record and heavy tails


@dataclass(slots=True)
class Condition:
    """What a rule holds true now. Station, kind and topic name the alert; the book of alerts decides its life."""

    time: float
    station: str | None  # None for a whole site
    kind: Kind
    level: Level | None  # that is reached
    message: str = ""  # where the evidence does not word itself
    topic: str = ""  # tells apart alerts of one kind that can be open together
    evidence: Json = field(default_factory=dict)
    holds: Level | None = None  # an open alert stays open up to this level ...
    release: float = 0.0  # ... while `size` is at least this share of what people were told
    size: float = 0.0  # the displacement or pace, to compare with what people were told
    further: float | None = None  # the least growth of `size` that is worth telling; None: none is
    creep: float = 0.0  # by which `size` grows in a second at the usual pace, which is no news
    news: float | None = None  # when the latest change began that people should know of
    wait: float = 0.0  # seconds of data for which it must hold before an alert opens
    linger: float = 0.0  # and for which it must be over before the alert ends


class Action(StrEnum):
    REFERENCE = "reference"  # a new zero and reference
    OFFSET = "offset"  # an antenna change, of known size or to be measured
    BASE = "base"  # the base says something new of itself
    ACKNOWLEDGE = "ack"
    SILENCE = "silence"
    CLOSE = "resolve"


@dataclass(frozen=True, slots=True)
class Decision:
    """What a person did, or a base announced, at a data time. It is logged, and a rebuild replays it."""

    time: float
    action: Action
    station: str | None
    by: str | None = None
    why: str = ""
    offset: Vector | None = None
    period: "Period | None" = None  # of a new reference; None: the usual length
    subject: str = ""  # the base's new identity, or the alert as `kind topic`
