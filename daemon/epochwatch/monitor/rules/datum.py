"""`datum`: the base has moved, or what a station's positions are measured from has changed."""

from epochwatch.monitor import tuning
from epochwatch.monitor.alerts.wording import listed, movement
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.ingest.locator import frame_text
from epochwatch.monitor.model import Condition, Kind, Level
from epochwatch.monitor.series.setups import Break
from epochwatch.monitor.site.datum import BaseShift
from epochwatch.monitor.vectors import scaled
from epochwatch.times import clock_text

SEGMENT = "segment"


def base_moved(base: str | None, found: BaseShift, time: float) -> Condition:
    called, moved = f"The base {base}" if base else "The base", scaled(found.shift, -1)
    condition = Condition(time, base, Kind.DATUM, Level.WARNING if found.score >= 1 else None, size=found.size)
    condition.holds, condition.release, condition.linger = Level.WARNING, 0.5, 1.5 * tuning.CALM
    condition.evidence = dict(zip(("de", "dn", "du"), moved, strict=True))
    condition.evidence |= {"score": found.score, "stable": found.stations[:20], "since": found.since}
    if not found.size:
        condition.message = f"{called} agrees with the reference stations again."
        return condition
    said = f"{called} has moved {movement(moved, horizontal=found.parts[0], vertical=found.parts[1])}: "
    if len(found.stations) > 1:
        said += (
            f"{listed(found.stations)} each show the opposite shift. The other stations are now judged against them."
        )
    else:
        said += (
            f"{listed(found.stations)} and the other stations show the opposite shift. It is the only reference "
            "station that can be used, and may have slid with the slope, so no station is called stable."
        )
    condition.message = said
    return condition


def what_changed(found: Break) -> str | None:
    """None for an antenna or the site's own base, of which people know already."""
    old, new = found.old, found.new
    if (old.frame, old.flat) != (new.frame, new.flat):
        return f"its solutions changed from {frame_text(old.frame, old.flat)} to {frame_text(new.frame, new.flat)}"
    if old.base_id == new.base_id or old.base != new.base:
        return None
    if min(old.base_id or 0, new.base_id or 0) < 0:
        return "the position of its base, as its files state it, has changed"
    return f"its base id changed from {old.base_id} to {new.base_id}"


def new_segment(channel: Channel, found: Break, why: str, time: float) -> Condition:
    message = (
        f"{channel.name}: {why} at {clock_text(found.time)}. The step of {movement(found.step)} is taken off as no "
        "movement of the ground, and its reference is learnt anew. Trigger levels carry on."
    )
    return Condition(time, channel.name, Kind.DATUM, Level.NOTICE, message, SEGMENT, {"since": found.time})
