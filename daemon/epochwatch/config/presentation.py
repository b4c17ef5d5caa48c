"""How a site is shown to people: its clock, its instructions, the ground under its plan, and its reports."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from epochwatch.config.base import Name, RelativePath, Settings
from epochwatch.config.outputs import url_secrets


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone; write an IANA name such as "Europe/Zurich"') from None
    return name


def _one_paragraph(text: str) -> str:
    if not text.strip():
        raise ValueError("an instruction cannot be empty")
    return " ".join(text.split())


TimeZone = Annotated[str, AfterValidator(_zone)]
Instruction = Annotated[str, Field(max_length=1000), AfterValidator(_one_paragraph)]


class InstructionSettings(Settings):
    """What to do. The levels are for alerts about the ground, and `fault` for those about the equipment."""

    notice: Instruction | None = None
    warning: Instruction | None = None
    alarm: Instruction | None = None
    fault: Instruction | None = None


class PlanSettings(Settings):
    """The files are not opened here: a lost picture must not keep a daemon from starting. `check` opens them."""

    image: RelativePath | None = None
    crs: str | None = Field(None, min_length=1)  # of the image; None: the GeoTIFF's own, or else the site's
    bounds: tuple[float, float, float, float] | None = None  # west, south, east, north; None: from a world file
    tiles: SecretStr | None = None  # it may hold a key
    max_zoom: int = Field(19, ge=1, le=24)
    attribution: Name | None = None

    @field_validator("crs", mode="before")
    @classmethod
    def _epsg(cls, value: Any) -> Any:
        return f"EPSG:{value}" if type(value) is int else value

    @field_validator("tiles")
    @classmethod
    def _template(cls, value: SecretStr) -> SecretStr:
        text = value.get_secret_value()
        try:
            parts = urlsplit(text)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not re.fullmatch(r"[!-~]+", text) or set(re.findall(r"\{([^}]*)\}", text)) != {"x", "y", "z"}:
            raise ValueError("write an http:// or https:// address with {z}, {x} and {y}, and no other braces")
        if parts.username:
            raise ValueError("a tile service's address holds no login; give its key as the service describes")
        return value

    @model_validator(mode="after")
    def _one_ground(self) -> Self:
        if (self.image is None) == (self.tiles is None):
            raise ValueError("give either an `image` or `tiles`")
        if self.tiles and (self.crs or self.bounds):
            raise ValueError("`crs` and `bounds` place an `image`; tiles are in Web Mercator")
        if self.bounds and not (self.bounds[0] < self.bounds[2] and self.bounds[1] < self.bounds[3]):
            raise ValueError("`bounds` are [west, south, east, north], so the last two are the larger")
        return self

    @property
    def secrets(self) -> list[str]:
        return url_secrets(self.tiles) if self.tiles else []


class ReportSettings(Settings):
    owner: Name | None = None
    logo: RelativePath | None = None
    comment: str | None = Field(None, max_length=4000)
    every: Literal["day", "week", "month"] | None = None
    mail: SecretStr | None = None  # an Apprise URL

    @field_validator("mail")
    @classmethod
    def _carries_files(cls, value: SecretStr) -> SecretStr:
        from epochwatch.outputs.notifications.recipients import recipients

        text = value.get_secret_value().strip()
        if not (first := recipients(text)[0]).carries_files:
            raise ValueError(f"{first.service} cannot carry a file; use mailto:// or mailtos://")
        return SecretStr(text)

    @model_validator(mode="after")
    def _whole_schedule(self) -> Self:
        if (self.every is None) != (self.mail is None):
            raise ValueError("a schedule is `every` and `mail`; one of them is missing")
        return self

    @property
    def secrets(self) -> list[str]:
        return url_secrets(self.mail) if self.mail else []
