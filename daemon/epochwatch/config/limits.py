"""A site's own trigger levels."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from epochwatch.config.base import Duration, Name, Settings, parse_length, parse_speed
from epochwatch.monitor.model import Level
from epochwatch.times import DAY, HOUR, MINUTE, duration_text

Direction = Literal["horizontal", "vertical", "total", "up", "down"]
_DIRECTIONS = ("horizontal", "vertical", "total", "up", "down")
_WINDOWS = {"displacement": (30 * MINUTE, HOUR, DAY), "velocity": (HOUR, DAY, 365.25 * DAY)}  # least, default, most


_AXES = {
    "horizontal": (1.0, 1.0, 0.0),
    "vertical": (0.0, 0.0, 1.0),
    "total": (1.0, 1.0, 1.0),
    "up": (0.0, 0.0, 1.0),
    "down": (0.0, 0.0, -1.0),
}


@dataclass(frozen=True)
class Trigger:
    """A limit of a station or a sensor, as the monitor tests it."""

    topic: str  # says what it is set on, so that its alert survives a change of its levels
    on: str
    direction: str
    axes: tuple[float, ...]
    signed: bool  # the value is the projection on `axes`; otherwise the length of the part that they select
    levels: dict[Level, float]  # lowest first
    window: float
    hysteresis: float
    name: str | None


class LimitSettings(Settings):
    """One `[[site.limit]]` or `[[site.station.limit]]`. Levels are held in metres, or metres a second."""

    name: Name | None = None
    on: Literal["displacement", "velocity"] = "displacement"
    direction: Direction | float = "horizontal"  # a number is a bearing in degrees; only movement towards it counts
    notice: float | None = None
    warning: float | None = None
    alarm: float | None = None
    window: Duration | None = None
    hysteresis: float = Field(0.2, gt=0, lt=1)  # a level ends this share below its value

    @field_validator("direction", mode="before")
    @classmethod
    def _direction(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in _DIRECTIONS:
            return value.strip().lower()
        try:
            bearing = float(str(value).strip().removesuffix("°").removesuffix("deg"))
        except ValueError:
            bearing = math.nan
        if not 0 <= bearing <= 360:
            raise ValueError(f"write {', '.join(_DIRECTIONS)}, or a bearing from 0 to 360 degrees")
        return bearing

    @field_validator("notice", "warning", "alarm", mode="before")
    @classmethod
    def _level(cls, value: Any, info: ValidationInfo) -> float | None:
        if value is None or "on" not in info.data:
            return None
        if info.data["on"] == "displacement" and "/" in str(value):
            raise ValueError(f'{value!r} is a velocity; add on = "velocity" to this limit')
        level = parse_speed(value) if info.data["on"] == "velocity" else parse_length(value)
        if level <= 0:
            raise ValueError('a level is above zero; for settlement write direction = "down"')
        return level

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        values = list(self.levels.values())
        if not values:
            raise ValueError("a limit needs at least one of `notice`, `warning` and `alarm`")
        if values != sorted(set(values)):
            raise ValueError("the levels must rise from `notice` over `warning` to `alarm`")
        least, _, most = _WINDOWS[self.on]
        if not least <= self.span <= most:
            raise ValueError(f"the `window` of a limit on {self.on} is {duration_text(least)} to {duration_text(most)}")
        return self

    @property
    def levels(self) -> dict[Level, float]:
        """The levels that are set, lowest first."""
        values = zip(Level, (self.notice, self.warning, self.alarm), strict=True)
        return {level: value for level, value in values if value is not None}

    @property
    def span(self) -> float:
        """The window in force, in seconds."""
        return self.window or _WINDOWS[self.on][1]

    @property
    def trigger(self) -> Trigger:
        if isinstance(self.direction, str):
            way, axes = str(self.direction), _AXES[self.direction]
        else:
            angle = math.radians(self.direction)
            way, axes = f"{self.direction:g}", (math.sin(angle), math.cos(angle), 0.0)
        topic = self.name or f"{self.on} {way} {duration_text(self.span)}"
        signed = way not in ("horizontal", "vertical", "total")
        return Trigger(topic, self.on, way, axes, signed, self.levels, self.span, self.hysteresis, self.name)
