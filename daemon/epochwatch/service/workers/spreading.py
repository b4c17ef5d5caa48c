"""How many processes watch, and which of them has which site."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from hashlib import sha256

from epochwatch.config.root import Config
from epochwatch.config.site import SiteSettings
from epochwatch.sources.open import session_key

_STATIONS = 1000  # that make another process worth its memory


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def process_count(config: Config) -> int:
    """With one, the daemon watches by itself."""
    if config.processes:
        return config.processes
    stations = sum(len(site.channels) for site in config.site)
    return max(min(_cores(), math.ceil(stations / _STATIONS), len(groups(config))), 1)


def _ties(site: SiteSettings) -> Iterator[object]:
    """What two processes cannot share: a session at a broker, and a port whose connections are encrypted."""
    for source in (*(one.source for one in site.channels), site.rtk.ephemerides):
        if source and source.scheme == "mqtt":
            yield session_key(source)
        elif source and source.scheme == "tcp-listen" and source.tls:
            yield source.endpoint


def groups(config: Config) -> list[list[SiteSettings]]:
    """The sites that have to stay together."""
    ties = {site.name: set(_ties(site)) for site in config.site}
    users: defaultdict[object, list[SiteSettings]] = defaultdict(list)
    for site in config.site:
        for tie in ties[site.name]:
            users[tie].append(site)
    left, found = {site.name: site for site in config.site}, []
    while left:
        group = [left.pop(next(iter(left)))]
        for site in group:  # which grows meanwhile
            group += [left.pop(one.name) for tie in ties[site.name] for one in users.pop(tie, ()) if one.name in left]
        found.append(group)
    return found


def spread(config: Config, count: int, before: Mapping[str, int]) -> dict[str, int]:
    """Each site's process. A site stays where it was `before`, unless it is now tied to more stations elsewhere."""
    places: dict[str, int] = {}
    loads = [0] * count

    def size(group: list[SiteSettings]) -> int:
        return sum(len(site.channels) for site in group)

    def turn(group: list[SiteSettings]) -> tuple[bool, int, bytes]:
        """Sites of one size are shuffled, so that no pattern in the settings puts the restless ones together."""
        return all(one.name not in before for one in group), -size(group), sha256(group[0].name.encode()).digest()

    for group in sorted(groups(config), key=turn):
        homes = Counter(before[site.name] for site in group if site.name in before for _ in site.channels)
        place = homes.most_common(1)[0][0] if homes else loads.index(min(loads))
        loads[place] += size(group)
        places |= {site.name: place for site in group}
    return places
