"""MQTT topics: always PREFIX/SITE/STATION/WHAT, so that `PREFIX/+/+/alert` is every alert."""

from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import quote

from epochwatch.monitor.results import Json

NONE = "-"


@lru_cache(maxsize=16384)
def level(name: str | None) -> str:
    """A name as one level of a topic. `urllib.parse.unquote` gives it back, so distinct names stay distinct."""
    if not name:
        return NONE
    if name == NONE:
        return "%2D"
    # A broker drops the connection over a character that is not text.
    return "".join(quote(c, safe="") if c in "%/+#$" or not c.isprintable() else c for c in name)


@dataclass(frozen=True)
class Topics:
    prefix: str
    daemon: str

    def topic(self, site: str | None, station: str | None, what: str) -> str:
        """What belongs to no site is the daemon's, whose name then stands for the station."""
        return "/".join((self.prefix, level(site), level(station if site else self.daemon), level(what)))

    def of(self, record: Json) -> str:
        return self.topic(record["site"], record["station"], record.get("measurement") or record["type"])
