"""Who asks, and the part of the daemon that they may see. Handlers reach sites and alerts only through this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from aiohttp import web

from epochwatch.config.accounts import AccountSettings
from epochwatch.config.root import Config
from epochwatch.config.site import ChannelSettings, SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.results import Alert, Json
from epochwatch.outputs.web.host import Host

T = TypeVar("T")

# All else in the daemon's status counts or names what belongs to other sites.
_STATUS_FOR_ALL = ("time", "started", "version", "healthy", "uptime", "alert_changes", "results")


def _found(find: Callable[[], T]) -> T:
    try:
        return find()
    except InputError as error:
        raise web.HTTPNotFound(text=str(error).replace("--site", "`site`")) from None


@dataclass(frozen=True)
class Caller:
    """To an account that is limited to sites, another site and the daemon's own alerts do not exist."""

    host: Host
    account: AccountSettings | None  # None where the page has no login
    shared: bool  # whether several people may be behind it, who then say their names themselves

    @property
    def only(self) -> Sequence[str] | None:
        return self.account.sites if self.account else None

    @property
    def role(self) -> str:
        return self.account.role if self.account else "operator"

    @property
    def config(self) -> Config:
        config = self.host.config
        if self.only is None:
            return config
        return config.model_copy(update={"site": tuple(site for site in config.site if site.name in self.only)})

    def sees(self, site: str | None) -> bool:
        return self.only is None or site in self.only

    def site(self, name: str | None) -> SiteSettings:
        return _found(lambda: self.config.find_site(name))

    def sites(self, name: str | None) -> Sequence[SiteSettings]:
        return self.config.site if name is None else [self.site(name)]

    def station(self, site: str | None, name: str | None) -> tuple[SiteSettings, ChannelSettings]:
        if name is None:
            raise InputError("name a `station`")
        return _found(lambda: self.config.find_station(site, name))

    def firing(self) -> list[Alert]:
        return [alert for alert in self.host.firing() if self.sees(alert.site)]

    def status(self) -> Json:
        status = self.host.status(self.only)
        if self.only is not None:
            status = {key: value if key in _STATUS_FOR_ALL else None for key, value in status.items()} | {"outputs": []}
        who = {"user": self.account and self.account.name, "role": self.role, "shared_login": self.shared}
        return status | who | {"sites": self.only}

    def signature(self, given: str | None) -> str:
        """The name under which a change is logged. An account cannot sign as somebody else."""
        own = self.account.name if self.account else "page"
        return given or own if self.shared else own


CALLER = web.RequestKey("caller", Caller)


def caller_of(request: web.Request) -> Caller:
    return request[CALLER]
