"""A site's alerts as one message in plain words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from epochwatch.monitor.results import Json
from epochwatch.outputs.notifications.routing import Item
from epochwatch.plain import printable
from epochwatch.times import clock_text, duration_text, parse_time

SHORT = 500  # a service with less room than this is a text message or a pager
_TITLE = 120
_TONES = {"notice": "info", "warning": "warning", "alarm": "failure"}


@dataclass(frozen=True)
class Notification:
    title: str
    body: str
    tone: str = "info"  # Apprise's type of message, which sets a colour or an icon


def _when(text: str) -> str:
    return clock_text(parse_time(text))


def _subject(alert: Json) -> str:
    return f"{alert['station']} {alert['kind']}" if alert["station"] else str(alert["kind"])


def _lead(item: Item) -> str:
    level = str(item.alert["level"]).upper()
    if item.reason == "resolved":
        return f"{item.missed['level'].upper()}, since resolved" if item.missed else "Resolved"
    return {
        "escalated": f"Now {level}",
        "eased": f"Eased to {level.lower()}",
        "reminder": f"Still {level}",
        "unsilenced": f"Still {level}",
        "unheeded": f"Unacknowledged {level}",
    }.get(item.reason, level)


def _some(words: Sequence[str], room: int) -> str:
    """As many of the words as fit, at least one, and how many are left out."""
    count, length = 0, 0
    while count < len(words) and (not count or length + len(words[count]) <= room - 15):
        length += len(words[count]) + 2
        count += 1
    return ", ".join(words[:count]) + (f" and {len(words) - count} more" if count < len(words) else "")


def _headline(item: Item, place: str) -> str:
    return f"{_lead(item)} at {place}: {_subject(item.alert)}. {(item.missed or item.alert)['message']}"


def _details(item: Item) -> list[str]:
    alert, lines = item.alert, []
    if item.missed:
        then = f"That was the {item.missed['level']} of {_when(item.missed['time'])}."
        lines.append(f"{then} Then: {alert['message']}")
    if item.explains:
        lines.append(f"It also explains: {_some([_subject(other) for other in item.explains], 300)}.")
    if item.reason == "unsilenced":
        lines.append("Its silence has ended.")
    if item.reason in ("reminder", "unheeded"):
        lines.append(f"Nobody has acknowledged it for {duration_text(item.waited)}.")
    if alert["acknowledged_by"]:
        lines.append(f"Acknowledged by {alert['acknowledged_by']}" + (f": {alert['note']}" if alert["note"] else "."))
    word = "resolved" if item.reason == "resolved" else "changed"
    changed = f", {word} {_when(alert['time'])}" if alert["time"] != alert["started"] else ""
    return [*lines, f"Alert {alert['id']}, fired {_when(alert['started'])}{changed}."]


def _body(items: Sequence[Item], place: str, room: int) -> str:
    """The most urgent alerts in full, and the names of those for which there is no room."""
    paragraphs: list[str] = []
    for item in items:
        paragraph = "\n".join(map(printable, [_headline(item, place), *_details(item)]))
        if paragraphs and len(paragraph) > room - _TITLE:
            rest = [f"{_subject(other.alert)} ({_lead(other)})" for other in items[len(paragraphs) :]]
            paragraphs.append(printable("Also: " + _some(rest, room - _TITLE // 2)))
            break
        paragraphs.append(paragraph)
        room -= len(paragraph) + 2
    return "\n\n".join(paragraphs)


def compose(items: Sequence[Item], place: str, room: int) -> Notification:
    """One message for items that are sorted by urgency. Only the first one's own text may take it past `room`."""
    first = items[0]
    tone = "success" if not first.urgency else _TONES[(first.missed or first.alert)["level"]]
    alike = [_subject(item.alert) for item in items if _lead(item) == _lead(first)]
    others = f"; {len(items) - len(alike)} more" if len(alike) < len(items) else ""
    alike = [subject if count == 1 else f"{subject} ({count})" for subject, count in Counter(alike).items()]
    start = f"{_lead(first)} at {place}: "
    if room < SHORT:
        text = f"{start}{_some(alike, room // 3)}{others}. {(first.missed or first.alert)['message']}"
        return Notification("", printable(text), tone)
    title = printable(start + _some(alike, _TITLE - len(start)) + others)
    # The margin is for the title, which some services put into the body, and for escapes.
    return Notification(title, _body(items, place, round(0.9 * room) - len(title)), tone)
