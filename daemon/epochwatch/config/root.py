"""The whole settings file."""

from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from epochwatch.config.base import Duration, RelativePath, Settings
from epochwatch.config.outputs import OutputSettings
from epochwatch.config.site import ChannelSettings, SiteSettings, repeated
from epochwatch.config.source import check_sharing, name_readers
from epochwatch.config.standby import StandbySettings
from epochwatch.config.web import WebSettings
from epochwatch.errors import InputError
from epochwatch.times import DAY, YEAR


class RetentionSettings(Settings):
    full_rate: Duration = 90 * DAY  # older solutions are thinned to one in five minutes
    solutions: Duration = 30 * YEAR
    results: Duration = 30 * YEAR
    health: Duration = 90 * DAY
    raw: Duration | None = None  # set it to archive the raw bytes
    outbox: int = Field(5_000_000, ge=1000)  # records for each output; alerts are never dropped


class Config(OutputSettings):
    data_dir: RelativePath = Field(Path("data"), validate_default=True)
    processes: int | None = Field(None, ge=1, le=256)  # that share the sites; by default as size and cores suggest
    web: WebSettings = WebSettings()
    retention: RetentionSettings = RetentionSettings()
    standby: StandbySettings | None = None
    site: tuple[SiteSettings, ...] = Field(min_length=1)

    @field_validator("processes", mode="before")
    @classmethod
    def _is_a_count(cls, value: object) -> object:
        if isinstance(value, bool):  # `true` would count as 1, which turns them off
            raise ValueError("should be a number, or left out for the daemon to choose")
        return value

    @model_validator(mode="after")
    def _distinct_sites(self) -> Self:
        if names := repeated([site.name for site in self.site]):
            raise ValueError(f"more than one site is named {names}")
        self.web.check_sites([site.name for site in self.site])
        stations = [(site, station) for site in self.site for station in site.channels]
        check_sharing((f"{site.name}/{one.name}", one.source) for site, one in stations if one.source)
        for site in self.site:
            name_readers((one.name, one.source, one.format) for one in site.channels if one.source)
        return self

    @model_validator(mode="after")
    def _can_pair(self) -> Self:
        if self.standby and not self.mqtt:
            raise ValueError("[standby] needs [mqtt]: the two daemons talk through that broker")
        if self.standby and not self.name:
            raise ValueError("[standby] needs this daemon's own `name`, at the top of the file")
        if self.standby and self.standby.partner == self.name:
            raise ValueError("[standby] `partner` is the `name` of the other daemon, not of this one")
        return self

    def find_site(self, name: str | None) -> SiteSettings:
        """The named site, or the only one."""
        found = [site for site in self.site if name in (None, site.name)]
        if len(found) != 1:
            problem = "name a site with --site" if name is None else f"there is no site {name!r}"
            raise InputError(f"{problem}; the sites are {_some([site.name for site in self.site])}")
        return found[0]

    def find_station(self, site: str | None, name: str) -> tuple[SiteSettings, ChannelSettings]:
        """A station or sensor by its name, which needs a site only if it is not unique."""
        sites = self.site if site is None else (self.find_site(site),)
        found = [(one, station) for one in sites for station in one.channels if station.name == name]
        if not found:
            names = [station.name for one in sites for station in one.channels]
            raise InputError(f"there is no station {name!r}; the stations are {_some(names)}")
        if len(found) > 1:
            raise InputError(f"several sites have a station {name!r}; name one with --site")
        return found[0]


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
