"""`jump`: the position changed suddenly. It is a notice until something verifies it."""

import math

from epochwatch.monitor.channel import Channel
from epochwatch.monitor.jumps.detector import Ending, Jump
from epochwatch.monitor.jumps.excursion import LARGE, Proof
from epochwatch.monitor.model import Condition, Json, Kind, Level, Role
from epochwatch.monitor.results import Alert
from epochwatch.monitor.site.neighbours import Testimony
from epochwatch.times import DAY, iso

NEXT = "next"  # the topic of a notice, while the alert on an earlier jump stands
_UNVERIFIED = "Unverified: it may be a wrong fix."
BASE = "The reference stations jumped alike, so it was the base that moved or was changed."
_EITHER = "The only reference station jumped alike: either the base moved, or both slid."
_REFERENCE = "This is a reference station: check it and the base."
_DOUBTED = 10.0  # gates; among garbage, a smaller jump is not verified by merely lasting


def verdict(channel: Channel, jump: Jump, others: Testimony) -> tuple[Level, str]:
    """The level, and the reason for it. Above a notice, the jump is verified."""
    if channel.role is not Role.OBJECT:
        return Level.NOTICE, _REFERENCE if jump.proof else f"{_UNVERIFIED} {_REFERENCE}"
    if others.references > 1:
        return Level.NOTICE, BASE
    caveat = f" {_EITHER}" * others.references
    doubted = not jump.steady if jump.proof is Proof.LOST else jump.gates < _DOUBTED
    if jump.proof and not (others.garbage and doubted):
        return jump.level, f"Verified: {jump.proof}.{caveat}"
    if others.witnesses and not others.garbage:
        level = Level.ALARM if math.hypot(*jump.shift) >= LARGE else Level.WARNING
        return level, f"Verified: {Proof.NEIGHBOUR} ({', '.join(others.witnesses)}).{caveat}"
    return Level.NOTICE, _UNVERIFIED


def jump_conditions(channel: Channel, jump: Jump, level: Level, reason: str, standing: Alert | None) -> list[Condition]:
    """`standing` is the station's open jump alert, which may be about this jump or an earlier one."""
    east, north, up = jump.shift
    flat = math.hypot(east, north)
    evidence: Json = {"de": east, "dn": north, "du": math.nan if channel.flat else up, "since": jump.onset}
    evidence |= {"horizontal": flat > 0.1 * abs(up), "vertical": abs(up) > 0.25 * flat, "gradual": jump.gradual}
    evidence |= {"verified": level is not Level.NOTICE, "reason": jump.ending or reason}
    earlier = standing is not None and standing.evidence.get("since") != iso(jump.onset)
    earlier = earlier and standing is not None and standing.level is not Level.NOTICE
    own = Condition(jump.time, channel.name, Kind.JUMP, level, evidence=evidence, news=jump.onset)
    if jump.ending:
        own.level, own.topic = None, NEXT if earlier and jump.ending is not Ending.UNDONE else ""
        if jump.ending is Ending.UNDONE:
            own.message = f"{channel.name}: {jump.ending}"
        return [own]
    if not earlier:
        own.holds = None if reason == BASE else Level.ALARM
        own.size, own.further = math.hypot(*jump.shift), LARGE
        return [own]
    if level is Level.NOTICE:
        own.topic = NEXT
        return [own]
    own.holds, own.size = Level.ALARM, math.hypot(*jump.shift)
    message = f"{channel.name}: this jump is verified, and is told under the station's open jump alert."
    return [own, Condition(jump.time, channel.name, Kind.JUMP, None, message, NEXT)]


def hand_over(channel: Channel, time: float, standing: Alert) -> Condition | None:
    """A day of data at the new place ends a warning, as `displacement` has taken over. An alarm waits for a person."""
    if standing.level is Level.ALARM or channel.series.screen.held:
        return None
    message = f"{channel.name} has not jumped again in a day, nor come back; the slower tests carry it from here."
    return Condition(time, channel.name, Kind.JUMP, None, message, standing.topic, linger=DAY)
