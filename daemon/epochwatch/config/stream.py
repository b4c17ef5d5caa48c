"""What a stream cannot say about itself."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from epochwatch.config.base import Name, Settings, Time
from epochwatch.formats.gpstime import EARLIEST, LATEST
from epochwatch.formats.units import METRES, known_unit
from epochwatch.formats.zones import parse_zone


class FormatSettings(Settings):
    """The `format` table of a station, and the options of the commands that read recordings."""

    layout: Literal["llh", "dms", "xyz", "enu"] | None = None
    time_scale: Literal["gpst", "utc", "jst"] | None = None
    height: Literal["ellipsoidal", "geoid"] | None = None
    date: Time | None = None  # roughly when a recording starts, for data that carries no date
    columns: dict[str, str] = {}  # noqa: RUF012  # headings of a table, or keys of a message: {"east" = "block4a"}
    unit: Name | None = None  # where the data names none
    station: Name | None = None  # whose rows or messages to take, where there are those of several
    time_zone: str | None = None  # of times that name none
    quality_codes: Literal["nmea", "rtklib", "ublox"] | None = None  # what numbers mean in a column of qualities
    payload: Name | None = None  # the path to the measurement inside a JSON envelope

    @property
    def is_sensor(self) -> bool:
        """Whether the data gives readings rather than positions."""
        return "value" in self.columns

    @property
    def reading_key(self) -> str:
        """Equal for all who read the same bytes alike, whichever station each then picks."""
        return self.model_dump_json(exclude={"station"})

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is not None:
            parse_zone(value)
        return value

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        if self.unit and not self.is_sensor and known_unit(self.unit) not in METRES:
            raise ValueError(f"the `unit` of coordinates is one of {', '.join(METRES)}")
        return self

    @field_validator("date")
    @classmethod
    def _plausible(cls, value: float | None) -> float | None:
        if value is not None and not EARLIEST <= value < LATEST:
            raise ValueError('write a date between 1994 and 2078, such as "2024-05-31"')
        return value
