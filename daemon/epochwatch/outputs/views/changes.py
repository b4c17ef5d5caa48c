"""How far a station moved within a period, for the plan, reports and workbooks."""

import math

from epochwatch.config.site import SiteSettings
from epochwatch.monitor.results import Json
from epochwatch.store.extracts import first_measured
from epochwatch.store.reader import Reader
from epochwatch.times import parse_time

_AXES = (("de", "total_e", "se"), ("dn", "total_n", "sn"), ("du", "total_u", "su"))


def change_over(store: Reader, site: SiteSettings, station: str, start: float, end: float) -> Json | None:
    """The period's last position less the one at its start, across new references and with no trend removed.

    It counts from the epoch that ends as the period starts, so the changes of consecutive periods add up. Without
    that one it counts from the period's first, and `from` and `to` say what is covered.
    """
    first = first_measured(store, site.name, station, start - site.epoch, end)
    last = store.last_epoch(site.name, station, end, used=True)
    if not first or not last or parse_time(last["end"]) <= max(start, parse_time(first["end"])):
        return None
    change: Json = {"from": first["end"], "to": last["end"]}
    for name, total, sigma in _AXES:
        known = first.get(total) is not None and last.get(total) is not None
        change[name] = round(last[total] - first[total], 6) if known else None
        # Two epochs far apart are independent. A station that is still learning has no figure of its own yet.
        spread = last.get(sigma) and math.hypot(first.get(sigma) or last[sigma], last[sigma])
        change[sigma] = round(spread, 6) if known and spread else None
    return change if change["de"] is not None else None


def is_clear(change: Json) -> bool:
    """Whether a change is over four standard deviations on some axis. Single epochs have heavy tails."""
    return any(change[sigma] and abs(change[name]) > 4 * change[sigma] for name, _, sigma in _AXES)
