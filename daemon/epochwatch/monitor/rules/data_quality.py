"""`data_quality` and `reception`: data comes, but it cannot be watched by."""

from collections.abc import Collection, Sequence

from epochwatch.monitor import tuning
from epochwatch.monitor.alerts.wording import amount, listed
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.jumps.detector import Jump
from epochwatch.monitor.model import Condition, Kind, Level, Step
from epochwatch.times import HOUR, clock_text

FROZEN, INCOHERENT, BLUNTED = "frozen", "incoherent", "blunted"
_UNWATCHED = 6 * HOUR  # evening bursts of the ionosphere last up to about four
_PATIENCE = 2 * HOUR  # in which the neighbours would have joined a burst
_BURST = 1 / 3  # of the stations that report, and two at least
_BLUNT, _SHARP = 5.0, 3.0  # times the smallest movement that a channel could once detect


def frozen(name: str, step: Step, level: Level) -> Condition:
    if step.frozen is None:
        return Condition(step.end, name, Kind.DATA_QUALITY, None, f"The values of {name} change again.", FROZEN)
    message = (
        f"{name} has repeated one value since {clock_text(step.frozen)}: it has frozen, or holds its position. "
        "It is not being watched, so it cannot be called stable."
    )
    return Condition(step.end, name, Kind.DATA_QUALITY, level, message, FROZEN, {"since": step.frozen})


def is_garbled(channel: Channel, time: float) -> bool:
    """Whether its latest steps hop about."""
    hops = channel.series.screen.hops
    return len(hops) > 1 and time - hops[-2] < 9 * channel.series.spacing


def incoherent(channel: Channel, time: float, in_burst: bool) -> Condition:
    """A burst at many stations is told once, for the site."""
    name, spacing = channel.name, channel.series.spacing
    unwatched = channel.refused * spacing
    condition = Condition(time, name, Kind.DATA_QUALITY, None, topic=INCOHERENT, linger=HOUR)
    if unwatched < max(_PATIENCE, 4 * spacing) or not channel.series.screen.hops:
        condition.message = f"The values of {name} agree with each other again."
        return condition
    condition.level = None if in_burst else Level.WARNING if unwatched >= max(_UNWATCHED, 8 * spacing) else Level.NOTICE
    condition.holds, condition.evidence = Level.WARNING, {"since": channel.passed}
    condition.message = (
        f"The values of {name} have disagreed with each other since {clock_text(channel.passed)}, though none is "
        "flagged. It is not being watched, so it cannot be called stable. Check its sky view and corrections."
    )
    return condition


def blunted(channel: Channel, time: float, size: float, sharpest: float) -> Condition:
    now, once = (amount(value, channel.unit) for value in (size, sharpest))
    condition = Condition(time, channel.name, Kind.DATA_QUALITY, None, topic=BLUNTED)
    condition.level = Level.WARNING if size > _BLUNT * sharpest else None
    condition.holds = Level.WARNING if size > _SHARP * sharpest else None
    condition.message = f"{channel.name} can detect a movement of {now} now; it was {once}."
    condition.message += " Its data have become much noisier or sparser." * bool(condition.holds)
    condition.evidence = {"detectable": size, "before": sharpest}
    return condition


def is_burst(jumps: Collection[Jump], stations: int) -> bool:
    """Single solutions that are far off at many stations at once. The next ones will tell whether they stay."""
    wild = sum([jump.first and not jump.proof and jump.onset - jump.before >= tuning.STEP for jump in jumps])
    return wild >= max(3, _BURST * stations)


def burst(names: Sequence[str], time: float) -> Condition:
    message = f"Reception is poor: {listed(names)} have each given a solution far from the last. Unverified."
    return Condition(time, None, Kind.RECEPTION, Level.NOTICE, message, "", {"stations": names[:20]}, Level.WARNING)


def reception(stations: Collection[Channel], time: float) -> Condition:
    garbled = [one for one in stations if is_garbled(one, time)]
    condition = Condition(time, None, Kind.RECEPTION, None, "The site's solutions agree with each other again.")
    condition.linger, condition.holds = HOUR, Level.NOTICE if garbled else None
    rough = [one for one in stations if one.series.screen.roughness > tuning.GARBAGE] if garbled else []
    garbled += [one for one in rough if not is_garbled(one, time)]
    if len(garbled) >= max(2, _BURST * len(stations)):
        lost = [one.name for one in garbled if one.refused >= max(_UNWATCHED / one.series.spacing, 8)]
        condition.level = Level.WARNING if len(lost) > 1 else Level.NOTICE
        condition.message = (
            f"The site is not being watched: {listed(lost)} have given no coherent solution for hours."
            if len(lost) > 1
            else f"Reception is poor: the solutions of {listed([one.name for one in garbled])} disagree with each "
            "other. They are left out, and movement is found later until it passes."
        )
        condition.evidence = {"stations": [one.name for one in garbled[:20]]}
    elif garbled:
        condition.message = f"Reception is still poor at {listed([one.name for one in garbled])}."
    return condition
