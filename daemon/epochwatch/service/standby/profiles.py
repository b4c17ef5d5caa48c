"""The settings that two daemons must agree on, as digests."""

import json
from typing import Any

from epochwatch.config.site import SiteSettings
from epochwatch.outputs.identity import digest
from epochwatch.plain import plain

# How a machine reaches its streams and files is its own affair, and so is what changes no alert.
_OWN_OF_CHANNEL = {"source", "send_corrections", "formerly"}
_OWN: dict[str, Any] = {
    "name": True,
    "plan": True,
    "report": True,
    "geoid": True,
    "benchmarks": True,
    "rtk": {"ephemerides", "buffer", "keep"},
    "station": {"__all__": _OWN_OF_CHANNEL},
    "sensor": {"__all__": _OWN_OF_CHANNEL},
}


def digests(site: SiteSettings) -> dict[str, str]:
    values = plain(site.model_dump(exclude=_OWN, exclude_defaults=True, warnings=False))
    for key in values.keys() & {"station", "sensor"}:
        values[key].sort(key=lambda channel: channel["name"])
    return {key: digest(json.dumps(value, sort_keys=True))[:12] for key, value in values.items() if value != {}}


def differences(mine: dict[str, dict[str, str]], theirs: dict[str, dict[str, str]], partner: str) -> dict[str, str]:
    """By site, in words."""
    found = {site: f"The partner {partner} does not watch {site}." for site in mine.keys() - theirs.keys()}
    found |= {site: f"Only the partner {partner} watches {site}." for site in theirs.keys() - mine.keys()}
    for site in mine.keys() & theirs.keys():
        if keys := sorted({key for key, _ in mine[site].items() ^ theirs[site].items()}):
            names = ", ".join(f"`{key}`" for key in keys)
            found[site] = f"The partner {partner} has other settings for {site} ({names}), so it may judge otherwise."
    return found
