"""Whether what people saw on one daemon covers an alert of the other. In doubt it does not, and they are told."""

import math

from epochwatch.monitor.model import Json, Kind, Level
from epochwatch.monitor.tuning import STEP
from epochwatch.service.standby.notes import Key, Seen
from epochwatch.times import DAY, parse_time

SLACK = STEP  # of data time, by which two daemons may date one change differently
# Two daemons' figures differ by their zeros. Both margins are well short of what a book takes for clearly more.
_ALIKE, _ALIKE_METRES = 1.25, 0.01


def key_of(alert: Json) -> Key:
    return alert["site"], alert["station"], Kind(alert["kind"]), alert["topic"]


def _size(alert: Json) -> float:
    """The figure that an alert of movement shows; 0 for the other kinds."""
    evidence, paced = alert["evidence"], alert["kind"] in (Kind.VELOCITY, Kind.ACCELERATION)
    if (figure := evidence.get("speed" if paced and "value" not in evidence else "value")) is not None:
        return abs(float(figure))
    return math.hypot(*(evidence.get(axis) or 0.0 for axis in ("de", "dn", "du")))


def seen_of(alert: Json, known: float = -math.inf) -> Seen:
    """`known`: the data time up to which the alert is known to have had no further change."""
    return Seen(
        key=key_of(alert),
        rank=Level(alert["level"]).rank if alert["state"] == "firing" else 0,
        size=_size(alert),
        started=parse_time(alert["started"]),
        time=max(parse_time(alert["time"]), known),
    )


def covers(seen: Seen, alert: Json, lasted: float, changed: float, *, watched: bool) -> bool:
    """`alert` fires here, and has `lasted` up to that data time.

    `changed` is when either daemon last saw it worsen, ease or end, and `watched` whether the partner still would.
    """
    mine, kind = seen_of(alert), seen.key[2]
    is_length = kind not in (Kind.VELOCITY, Kind.ACCELERATION) and alert["evidence"].get("unit", "m") == "m"
    if mine.rank > seen.rank or mine.size > max(_ALIKE * seen.size, seen.size + _ALIKE_METRES * is_length):
        return False
    if mine.time <= seen.time:
        # Not an earlier event; and not under a wrong date, by which people would know all that is yet to happen.
        lasted = max(lasted, mine.time)
        return seen.started <= lasted + SLACK and seen.time <= lasted + DAY
    # This daemon found it later. A state is the same one for as long as it lasts, but a later jump is another.
    return changed <= seen.time and (mine.time <= seen.time + SLACK or (watched and kind is not Kind.JUMP))
