"""The log of a channel's references: each one learnt, and each change of set-up that it was carried across."""

from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.alerts.wording import amount
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.epochs import is_cautious
from epochwatch.monitor.facts import describe, notes_on
from epochwatch.monitor.model import Condition, Kind
from epochwatch.monitor.results import ReferenceEvent, Result
from epochwatch.monitor.rules.datum import SEGMENT, new_segment, what_changed
from epochwatch.times import clock_text


def log_references(channel: Channel, time: float, book: AlertBook) -> list[Result]:
    name, reference = channel.name, channel.series.reference
    out: list[Result] = []
    if channel.restarted is not None:
        message = f"{name} was set back to zero from {amount(channel.restarted, channel.unit)}, which is no movement."
        out.append(ReferenceEvent(name, time, "offset", message))
    for found in channel.breaks:
        if found.reference:
            message, channel.announced = f"{name} is compared with its earlier reference again.", found.reference
            out.append(ReferenceEvent(name, time, "restored", message))
            out += book.state(Condition(time, name, Kind.DATUM, None, message, SEGMENT))
        elif why := what_changed(found):
            condition = new_segment(channel, found, why, time)
            out += [ReferenceEvent(name, found.time, "new", condition.message, None, why), *book.state(condition)]
    channel.breaks, channel.restarted = [], None
    if reference and reference.done and reference is not channel.announced:
        start, end = reference.start, max(reference.end, reference.start + reference.length)
        channel.announced, channel.watched = reference, min(channel.watched, max(end, time - channel.series.spacing))
        said = [
            f"{name} has its reference position, learnt from {clock_text(start)} to {clock_text(end)}.",
            *notes_on(channel),
        ]
        said += ["That is little to learn from, so its limits are wider until more calm data has come."] * is_cautious(
            channel
        )
        out.append(ReferenceEvent(name, time, "learnt", " ".join(said), details=describe(channel)))
        out += book.state(Condition(time, name, Kind.DATUM, None, " ".join(said), SEGMENT))
    return out
