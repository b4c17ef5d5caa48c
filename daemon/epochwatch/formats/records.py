"""What decoders make of bytes. Metres, degrees, POSIX seconds in UTC, east/north/up."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Quality(StrEnum):
    FIXED = "fixed"
    FLOAT = "float"
    PPP = "ppp"
    DGPS = "dgps"
    SBAS = "sbas"
    SINGLE = "single"
    ESTIMATED = "estimated"  # dead reckoning
    HELD = "held"  # typed in, held or simulated: not a measurement
    NONE = "none"  # the receiver is alive but has no position
    SERIES = "series"  # a row of a processed coordinate series


class Frame(NamedTuple):
    """What a solution's three numbers mean. Solutions in different frames are never mixed."""

    baseline: bool = False  # east, north, up from an origin, rather than latitude, longitude, height
    height: str = "ellipsoidal"  # or "geoid": above a geoid that the stream does not name
    datum: str = "wgs84"  # or "tokyo"


GEODETIC = Frame()
BASELINE = Frame(baseline=True)
ABOVE_GEOID = Frame(height="geoid")

Vector = tuple[float, float, float]
Covariance = tuple[float, float, float, float, float, float]  # ee, nn, uu, en, eu, nu in m²


@dataclass(slots=True)
class Solution:
    """One position from a receiver, an RTK engine or a table.

    `position` is latitude, longitude, height, or east, north, up in a baseline frame. A missing height is NaN; with
    `Quality.NONE` all three may be.
    """

    time: float
    position: Vector
    quality: Quality
    frame: Frame = GEODETIC
    covariance: Covariance | None = None
    satellites: int | None = None
    age: float | None = None  # of the corrections, s
    ratio: float | None = None  # of the ambiguity test
    code: int | None = None  # the format's own quality code
    resolution: tuple[float, float] = (0.0, 0.0)  # the printed step, horizontal and vertical
    base_id: int | None = None  # the station whose corrections were used
    static: bool = False  # one position from a whole span of raw observations, timed at their middle
    station: str | None = None  # as the table or message names it


@dataclass(slots=True)
class Reading:
    """One value of another sensor. A length is in metres; anything else is as it was written."""

    time: float
    value: float
    temperature: float | None = None  # of the sensor, °C
    unit: str | None = None  # "m" for a length; None if none is stated
    station: str | None = None  # as the table or message names it


@dataclass(slots=True, frozen=True)
class BasePosition:
    """RTCM 1005 or 1006: where a station says its antenna reference point is (geocentric).

    The `ref pos` of an RTKLIB header gives one too, without an id.
    """

    station_id: int | None
    x: float
    y: float
    z: float
    antenna_height: float | None = None  # only 1006 has one; it is never applied
    virtual: bool = False


@dataclass(slots=True, frozen=True)
class ApproximatePosition:
    """What a RINEX header gives (geocentric). Receivers write another into each file, so a change means nothing."""

    x: float
    y: float
    z: float


@dataclass(slots=True, frozen=True)
class Antenna:
    """RTCM 1007, 1008 or 1033, or a RINEX header. None stands for what the message type does not carry."""

    station_id: int
    descriptor: str
    setup_id: int
    serial: str | None = None
    receiver: str | None = None


@dataclass(slots=True)
class Observations:
    """One constellation's observations at one epoch: an RTCM message with its header read.

    From RINEX or RAWX, `message` is 0 and `frame` holds the bytes of an array of `gnss.signals.OBSERVATION`.
    """

    time: float | None  # None when no date is known
    message: int
    station_id: int
    system: str  # GPS, GLONASS, Galileo, BeiDou, QZSS, SBAS, NavIC
    satellites: int
    more: bool  # further messages of the same epoch follow
    frame: bytes


@dataclass(slots=True, frozen=True)
class Ephemeris:
    """One RTCM ephemeris message, whole, for an RTK engine."""

    message: int
    frame: bytes
    time: float | None = None  # its reference time to within a minute, where a RINEX file gave the date


@dataclass(slots=True, frozen=True)
class PhysicalBase:
    """RTCM 1032: the real station behind a virtual one (geocentric)."""

    station_id: int
    physical_id: int
    x: float
    y: float
    z: float


@dataclass(slots=True, frozen=True)
class Signals:
    """Satellites in view of one constellation, with their mean carrier-to-noise density in dB-Hz."""

    system: str
    satellites: int
    strength: float | None


@dataclass(slots=True, frozen=True)
class Note:
    """Something that the user should know about a stream: what was assumed, or a set-up that hides movement."""

    code: str
    text: str
    warning: bool = False


Record = (
    Solution
    | Reading
    | BasePosition
    | ApproximatePosition
    | Antenna
    | Observations
    | Ephemeris
    | PhysicalBase
    | Signals
    | Note
)
