"""Sensors other than GNSS stations: crackmeters, tiltmeters, rain gauges, piezometers and the like."""

import math
import re
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from epochwatch.config.base import Duration, Name, Settings
from epochwatch.config.limits import Trigger
from epochwatch.config.source import SourceSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.monitor.model import Level, Role
from epochwatch.times import DAY, HOUR, YEAR, duration_text, parse_duration

METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0}
_AMOUNT = re.compile(r"\s*([-+]?\d+(?:\.\d+)?)\s*([^/\d\s][^/]*?)?\s*(?:/\s*(.+))?")


@dataclass(frozen=True)
class SensorKind:
    """All that sets one kind of sensor apart from the others."""

    moves: bool = False  # it measures deformation, and is tested as a station is
    summed: bool = False  # its readings are amounts, or a count of them
    length: str | None = None  # it measures a length, in this unit unless the data state one
    restarts: bool = False  # its logger may set it back to zero
    swing: float = math.inf  # that a day's warmth may give its readings, until its own first day has shown it


KINDS = {
    "extension": SensorKind(moves=True, length="mm", restarts=True, swing=0.001),
    "tilt": SensorKind(moves=True),
    "rain": SensorKind(summed=True, length="mm"),
    "water_level": SensorKind(length="m"),
    "pressure": SensorKind(),
    "temperature": SensorKind(),
    "other": SensorKind(),
}


class SensorLimitSettings(Settings):
    """One `[[site.sensor.limit]]`. Lengths are held in metres, all else in the sensor's unit; rates are per second."""

    name: Name | None = None
    on: Literal["value", "displacement", "total", "rate", "velocity"] = "value"
    direction: Literal["up", "down", "both"] | None = None
    notice: float | str | None = None
    warning: float | str | None = None
    alarm: float | str | None = None
    window: Duration | None = Field(None, le=YEAR)
    hysteresis: float = Field(0.2, gt=0, lt=1)

    def trigger(self, kind: SensorKind) -> Trigger:
        rate = self.on in ("rate", "velocity")
        given = zip(Level, (self.notice, self.warning, self.alarm), strict=True)
        levels = {level: _amount(value, kind, rate=rate) for level, value in given if value is not None}
        direction = self.direction or ("both" if kind.moves else "up")
        sign = -1.0 if direction == "down" else 1.0
        if rate or kind.moves or kind.summed:
            if any(value <= 0 for value in levels.values()):
                raise ValueError('a level is above zero; for a fall write direction = "down"')
        else:  # a level that the value must stay above
            levels = {level: sign * value for level, value in levels.items()}
        if not levels or list(levels.values()) != sorted(set(levels.values())):
            raise ValueError("a limit needs `notice`, `warning` or `alarm`, each further out than the one before")
        window = self.window or (DAY if rate or kind.summed else HOUR)
        on = "velocity" if rate else "total" if kind.summed else "displacement" if kind.moves else "value"
        topic = self.name or f"{on} {direction} {duration_text(window)}"
        return Trigger(topic, on, direction, (sign,), direction != "both", levels, window, self.hysteresis, self.name)


def _amount(value: float | str, kind: SensorKind, *, rate: bool) -> float:
    found = _AMOUNT.fullmatch(str(value))
    if not found or bool(found[3]) != rate:
        example = '"5mm/d"' if rate else '"20mm", or with on = "rate" "5mm/d"'
        raise ValueError(f"{value!r} is not a level of this limit; write it like {example}")
    unit, span = (found[2] or "").lower(), (found[3] or "1s").strip()
    if kind.length and unit not in METRES:
        raise ValueError(f'{value!r} needs a unit of length, as in "20mm"')
    return float(found[1]) * METRES.get(unit, 1.0) / parse_duration(span if span[0].isdigit() else "1" + span)


class SensorSettings(Settings):
    name: Name
    kind: str
    source: SourceSettings
    format: FormatSettings = Field({}, validate_default=True)
    limit: tuple[SensorLimitSettings, ...] = ()
    formerly: Name | None = None
    smallest_movement: float | str | None = None
    counter: bool | None = None  # of rain; None: judged from the values
    no_data_after: Duration | None = None

    # What a station's settings say here is the same for all sensors.
    role: ClassVar[Role] = Role.OBJECT
    solved_by: ClassVar[str] = "receiver"
    position: ClassVar[None] = None
    send_corrections: ClassVar[bool] = False

    @field_validator("kind")
    @classmethod
    def _known(cls, value: str) -> str:
        if value not in KINDS:
            raise ValueError(f"write one of {', '.join(KINDS)}")
        return value

    @field_validator("format", mode="before")
    @classmethod
    def _has_value(cls, value: Any) -> Any:
        """Unless the settings say otherwise, the readings are in a column or key called `value`."""
        if isinstance(value, dict) and isinstance(columns := value.get("columns", {}), dict):
            return value | {"columns": {"value": "value"} | columns}
        return value

    @model_validator(mode="after")
    def _limits_fit(self) -> Self:
        assert self.triggers is not None and self.smallest >= 0
        return self

    @property
    def nature(self) -> SensorKind:
        return KINDS[self.kind]

    @property
    def triggers(self) -> list[Trigger]:
        return [limit.trigger(self.nature) for limit in self.limit]

    @property
    def smallest(self) -> float:
        return abs(_amount(self.smallest_movement, self.nature, rate=False)) if self.smallest_movement else 0.0
