"""Sites and their stations."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from epochwatch.config.base import Duration, Length, Name
from epochwatch.config.grid import SiteGridSettings, StationGridSettings
from epochwatch.config.limits import LimitSettings
from epochwatch.config.presentation import InstructionSettings, PlanSettings, ReportSettings, TimeZone
from epochwatch.config.rtk import RtkSettings
from epochwatch.config.sensor import SensorSettings
from epochwatch.config.source import SourceSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.config.testing import SiteTestSettings
from epochwatch.formats.records import Quality, Vector
from epochwatch.monitor.model import Role
from epochwatch.times import DAY, HOUR, YEAR, parse_duration, parse_time

Trend = Literal["none", "linear", "seasonal"]


@dataclass(frozen=True)
class Period:
    """A reference period: `length` seconds from `start`, or from the first usable solution if that is None."""

    length: float
    start: float | None = None


def parse_period(value: Any) -> Period:
    """`3d`, `2016-01-01/2019-01-01` or `2016-01-01/30d`."""
    if isinstance(value, Period):
        return value
    if not isinstance(value, str):
        raise ValueError('write a duration such as "3d", or two dates such as "2016-01-01/2019-01-01"')
    first, slash, last = value.partition("/")
    if slash:
        start = parse_time(first)
        period = Period(parse_duration(last) if "-" not in last else parse_time(last) - start, start)
    else:
        period = Period(parse_duration(value))
    if period.length <= 0:
        raise ValueError(f"the period {value!r} must end after it starts")
    if period.length > 100 * YEAR:
        raise ValueError(f"the period {value!r} is longer than a hundred years")
    return period


PeriodValue = Annotated[Period, BeforeValidator(parse_period)]


def repeated(names: list[str]) -> str:
    return ", ".join(repr(name) for name, count in Counter(names).items() if count > 1)


class StationSettings(StationGridSettings):
    name: Name
    role: Role = Role.OBJECT
    source: SourceSettings | None = None  # a base may have none: it is then only a name for the datum
    format: FormatSettings = FormatSettings()
    position: Vector | None = None  # latitude, longitude, height; geocentric x, y, z is converted
    reference: PeriodValue | None = None
    trend: Trend | None = None
    limit: tuple[LimitSettings, ...] = ()
    solved_by: Literal["auto", "receiver", "daemon", "static"] = "auto"
    send_corrections: bool = False
    link: Name | None = None  # stations behind one router or radio fail together
    formerly: Name | None = None  # its name before, whose history and alerts it takes over

    @field_validator("position")
    @classmethod
    def _geodetic(cls, value: Vector | None) -> Vector | None:
        if value is None or (abs(value[0]) <= 90 and abs(value[1]) <= 360 and abs(value[2]) < 1e4):
            return value
        if not 6.3e6 < sum(part * part for part in value) ** 0.5 < 6.4e6:
            raise ValueError("write [latitude, longitude, height] in degrees and metres, or geocentric [x, y, z]")
        from epochwatch.geodesy.frames import to_geodetic

        return to_geodetic(*value)

    @model_validator(mode="after")
    def _has_source(self) -> Self:
        if self.source is None and self.role is not Role.BASE:
            raise ValueError("`source` is missing")
        if self.send_corrections and (self.role is Role.BASE or not (self.source and self.source.writable)):
            raise ValueError("`send_corrections` is for a rover on a TCP or serial link")
        return self


ChannelSettings = StationSettings | SensorSettings


class SiteSettings(SiteTestSettings, SiteGridSettings):
    name: Name
    epoch: Duration = HOUR
    reference: PeriodValue = Period(3 * DAY)
    trend: Trend = "none"
    smallest_movement: Length = Field(0.0, ge=0)  # that is worth an alert, however significant
    false_alerts_per_year: float = Field(1.0, gt=0, le=1000)
    quality: tuple[Quality, ...] = Field((Quality.FIXED, Quality.SERIES), min_length=1)
    max_age: Duration = 30.0
    no_data_after: Duration | None = None  # None: 5 minutes, or longer for a station that reports seldom
    no_fix_after: Duration = 1800.0
    limit: tuple[LimitSettings, ...] = ()
    rtk: RtkSettings = RtkSettings()
    time_zone: TimeZone = "UTC"
    instructions: InstructionSettings = InstructionSettings()
    plan: PlanSettings | None = None
    report: ReportSettings = ReportSettings()
    station: tuple[StationSettings, ...] = ()
    sensor: tuple[SensorSettings, ...] = ()

    @field_validator("epoch")
    @classmethod
    def _aligned(cls, value: float) -> float:
        if value < 1 or (DAY % value and value % DAY):
            raise ValueError("windows are aligned to UTC, so an epoch is 1s or more and divides a day or is whole days")
        return value

    @model_validator(mode="after")
    def _stations_agree(self) -> Self:
        if not self.channels:
            raise ValueError("a site needs at least one `[[site.station]]` or `[[site.sensor]]`")
        if names := repeated([name for one in self.channels for name in (one.name, one.formerly) if name]):
            raise ValueError(f"more than one station is named {names}")
        if sum(station.role is Role.BASE for station in self.station) > 1:
            raise ValueError("a site has one base; give each base a site of its own")
        if any(station.send_corrections for station in self.station) and not (self.base and self.base.source):
            raise ValueError('`send_corrections` needs a station with role = "base" and a source')
        return self

    @property
    def channels(self) -> tuple[ChannelSettings, ...]:
        return (*self.station, *self.sensor)

    def outline(self) -> dict[str, Any]:
        """Enough to name and show its channels, and nothing secret."""
        source = {"source": "file:unknown"}
        stations = [{"name": one.name, "role": one.role} | (source if one.source else {}) for one in self.station]
        sensors = [{"name": one.name, "kind": one.kind} | source for one in self.sensor]
        return {"name": self.name, "epoch": self.epoch, "station": stations, "sensor": sensors}

    @property
    def base(self) -> StationSettings | None:
        return next((station for station in self.station if station.role is Role.BASE), None)
