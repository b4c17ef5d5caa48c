"""What happened within a period: alerts by event, and forecasts. Nothing from before or after it is counted."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from epochwatch.monitor.model import Level
from epochwatch.monitor.results import Json
from epochwatch.outputs.report.period import Period
from epochwatch.outputs.views.stories import LONGEST_LINK, RAISING, highest, is_fault, stories
from epochwatch.store.reader import Reader
from epochwatch.times import parse_time

_SHOWN_CHANGES = ("acknowledged", "silenced", "escalated", "worsened", "eased", "resolved")


def _time(change: Json) -> float:
    """When it happened. An acknowledgement is stored at the data time of the change before it."""
    return parse_time(change["acknowledged_at"] if change["change"] == "acknowledged" else change["time"])


def _gravest(changes: Sequence[Json]) -> Json:
    """The last of those at the highest level."""
    return max(reversed(changes), key=lambda one: Level(one["level"]).rank)


def _history(store: Reader, alert: Json, period: Period) -> Json:
    """An alert as it stood at the period's end, with what it did within the period."""
    stored = list(store.alert_changes(end=period.known_until, identifier=alert["id"])) or [alert]
    changes = [one for one in stored if _time(one) <= period.known_until] or stored[:1]
    before = [one for one in changes if _time(one) <= period.start]
    within = [one for one in changes if _time(one) > period.start]
    raised = [one for one in within if one["change"] in RAISING]
    peak = highest(one["level"] for one in (*before[-1:], *within))
    # Words are quoted with their time. Those of an open alert follow the ground, and have none.
    quoted = _gravest(raised) if raised else changes[0]
    return changes[-1] | {
        "peak": peak,
        "news": raised[0]["time"] if raised else None,
        "quoted": quoted,
        "changes": [change for change in within if change["change"] in _SHOWN_CHANGES],
        "rises": raised,
        "acknowledged": any(change["acknowledged_by"] for change in changes),
    }


def alerts_within(store: Reader, sites: Sequence[str], period: Period) -> list[Json]:
    """Those that were open at any time in the period, oldest first. The daemon's own site is ""."""
    found = [
        _history(store, alert, period)
        for site in sites
        for alert in store.alerts(site)
        if parse_time(alert["started"]) <= period.known_until
        if alert["state"] == "firing" or parse_time(alert["time"]) > period.start
    ]
    return sorted(found, key=lambda alert: parse_time(alert["started"]))


def _episodes(alert: Json) -> Iterator[Json]:
    """The alert once for each run of its rises. One that stays open for months gets worse with each surge."""
    times = [parse_time(one["time"]) for one in alert["rises"]]
    firsts = [at for at, time in enumerate(times) if not at or time - times[at - 1] > LONGEST_LINK]
    for first, last in pairwise([*firsts, len(times)]):
        rises = alert["rises"][first:last]
        until = alert["rises"][last]["revision"] if last < len(times) else math.inf
        changes = [one for one in alert["changes"] if rises[0]["revision"] < one["revision"] < until]
        yield alert | {"news": rises[0]["time"], "rises": rises, "quoted": _gravest(rises), "changes": changes}


def _event(alerts: Sequence[Json]) -> Json:
    quoted = _gravest(sorted((alert["quoted"] for alert in alerts), key=lambda one: parse_time(one["time"])))
    still_open = list(dict.fromkeys(alert["kind"] for alert in alerts if alert["state"] == "firing"))
    ended = [alert for alert in alerts if alert["kind"] not in still_open]
    at_peak = [one["time"] for alert in alerts for one in alert["rises"] if one["level"] == quoted["level"]]
    return {
        "station": quoted["station"],
        "began": alerts[0]["news"],
        "level": quoted["level"],
        "reached": min(at_peak, key=parse_time),
        "quoted": quoted,
        "kinds": list(dict.fromkeys(alert["kind"] for alert in alerts)),
        "fault": is_fault(quoted),
        "ended": max(ended, key=lambda alert: parse_time(alert["time"]), default=None),
        "open": still_open,
        "taken": next((one for alert in alerts for one in alert["changes"] if one["change"] == "acknowledged"), None),
    }


def events(alerts: Sequence[Json]) -> list[Json]:
    """Of the alerts that fired or got worse within the period. One that was merely still open is no event."""
    episodes = [one for alert in alerts for one in _episodes(alert)]
    # A wrong fix during a surge is no part of the surge.
    slight = [one for one in episodes if one["quoted"]["level"] == Level.NOTICE]
    grave = [one for one in episodes if one["quoted"]["level"] != Level.NOTICE]
    return [_event(story) for some in (grave, slight) for story in stories(some, "news")]


def counted(found: Sequence[Json]) -> Counter[str]:
    """Events of the ground by level, and `fault` for the warnings and alarms of the equipment."""
    return Counter("fault" if one["fault"] and one["level"] != Level.NOTICE else one["level"] for one in found)


def forecasts(store: Reader, site: str, period: Period) -> list[Json]:
    """For each run of forecasts made in the period: `since`, the `last` of them, and when it was `withdrawn`."""
    runs: defaultdict[str, list[Json]] = defaultdict(list)
    for one in store.forecasts(site, None, period.start, period.known_until):
        own = runs[one["station"]]
        running = own and own[-1]["withdrawn"] is None
        if one["failure"] and running:
            own[-1]["last"] = one
        elif one["failure"]:
            own.append({"station": one["station"], "since": one["time"], "last": one, "withdrawn": None})
        elif running:
            own[-1]["withdrawn"] = one["time"]
    return sorted((run for own in runs.values() for run in own), key=lambda run: parse_time(run["since"]))
