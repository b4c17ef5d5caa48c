"""Services that keep incidents, such as PagerDuty: each alert opens its own, and its end closes that one.

Left to itself, Apprise opens an incident for "Resolved" too, or closes one that other alerts share.
"""

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from epochwatch.monitor.model import Level

if TYPE_CHECKING:
    from epochwatch.outputs.notifications.routing import Item


@dataclass(frozen=True)
class Incident:
    key: str
    over: bool


@dataclass(frozen=True)
class Tracker:
    """How one of Apprise's plugins is told which incident is meant, and what to do with it."""

    attribute: str  # of the plugin
    given: str  # a pattern in the URL, by which the user has named the incident
    opens: str = "map"  # by the message's tone
    closes: str = "resolve"

    def aimed(self, plugin: Any, incident: Incident) -> Any:
        _ = plugin.store  # made on first use, and to be shared: Opsgenie and Jira close by what they have noted there
        plugin = copy.copy(plugin)
        setattr(plugin, self.attribute, incident.key)
        plugin.action = self.closes if incident.over else self.opens
        return plugin


_TRACKERS = {
    "Pager Duty": Tracker("dedup", "[?&]dedup="),
    "Squadcast": Tracker("dedup", "[?&]dedup="),
    "SIGNL4": Tracker("external_id", "[?&](external_id|status)="),
    "PagerTree": Tracker("thirdparty", "[?&](thirdparty|tid)="),
    "Splunk On-Call": Tracker("entity_id", "[?&]entity_id=|@[^/?]+/[^/?]"),
    "Opsgenie": Tracker("alias", "[?&](alias|entity)=", "new", "close"),
    "Jira": Tracker("alias", "[?&](alias|entity)=", "new", "close"),
}


def tracker_of(service: str, url: str) -> Tracker | None:
    """None also where the URL says itself which incident is meant, or what to do."""
    tracker = _TRACKERS.get(service)
    return None if not tracker or re.search(f"[?&]action=|{tracker.given}", url) else tracker


def events(items: Sequence["Item"], lowest: Level) -> Iterator[tuple["Item", Incident]]:
    """What to send for a route's items. Each level has its incident: news under an open one would page nobody."""

    def key(item: "Item", level: str) -> str:
        return f"epochwatch-{item.alert['id']}-{level}"

    for item in items:
        if item.missed:
            yield item, Incident(key(item, item.missed["level"]), over=False)
        elif item.reason not in ("resolved", "eased"):
            yield item, Incident(key(item, item.alert["level"]), over=False)
        if item.reason == "resolved":
            for level in Level:
                if level.rank >= lowest.rank:
                    yield replace(item, missed=None), Incident(key(item, level), over=True)
