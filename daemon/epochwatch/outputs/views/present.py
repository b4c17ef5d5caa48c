"""A station's present position and pace, and whether its movement is news."""

from collections.abc import Sequence

from epochwatch.monitor.model import Level, Verdict
from epochwatch.monitor.results import Json
from epochwatch.outputs.views.stories import is_fault
from epochwatch.times import DAY, iso, parse_time

POSITION = ("de", "dn", "du", "se", "sn", "su")

_USUAL = ("at_rest", "steady", "slower")
_ALARM_IS_NEWS = DAY  # after its acknowledgement: a road may be closed on it, and the page must not look calm


def published_now(now: Json | None) -> Json | None:
    """The `now` of a station's health, as it is published."""
    if not now:
        return None
    lengths = {key: None if now.get(key) is None else round(now[key], 6) for key in POSITION}
    return {"time": iso(now["time"])} | lengths | {"verified": bool(now.get("verified"))}


def is_known_movement(state: Json, alerts: Sequence[Json], time: float) -> bool:
    """Whether a station has moved, keeps to its usual pace or less, and people have taken on all that it has said.

    `alerts` are its own open ones. A notice needs no acknowledgement.
    """

    def is_news(alert: Json) -> bool:
        if alert["level"] == Level.NOTICE:
            return False
        if is_fault(alert) or alert["kind"] == "acceleration" or not alert["acknowledged_at"]:
            return True
        return time - parse_time(alert["acknowledged_at"]) < (_ALARM_IS_NEWS if alert["level"] == Level.ALARM else 0)

    return state["verdict"] == Verdict.MOVED and state["activity"] in _USUAL and not any(map(is_news, alerts))
