"""A site's alerts as one message, for a tired person with a phone: what happened, what to do, when, and where to look.

Statistics come last, and are left out where there is no room.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import quote

from epochwatch.config.presentation import InstructionSettings
from epochwatch.config.root import Config
from epochwatch.config.site import SiteSettings
from epochwatch.monitor.alerts.wording import length
from epochwatch.monitor.results import Json
from epochwatch.outputs.notifications.incidents import Incident
from epochwatch.outputs.notifications.routing import Item
from epochwatch.outputs.views.local_time import local, local_text, localised
from epochwatch.outputs.views.readings import sensors_of
from epochwatch.outputs.views.stories import instruction, is_fault, subject_key
from epochwatch.outputs.views.words import kind_text, pace, sentences
from epochwatch.plain import printable
from epochwatch.times import duration_text

SHORT = 500  # a service with less room than this is a text message or a pager
_TITLE = 120
_LONGEST_TITLE = 200  # with the sentence that says what happened
_A_SPEED = re.compile(r"m(/| a | an )[a-z]")
_TONES = {"notice": "info", "warning": "warning", "alarm": "failure"}


@dataclass(frozen=True)
class Attachment:
    name: str
    content_type: str
    content: bytes


@dataclass(frozen=True)
class Notification:
    title: str
    body: str
    tone: str = "info"  # Apprise's type of message, which sets a colour or an icon
    link: str | None = None  # it is in the body, and must not be escaped there
    data: Json = field(default_factory=dict)  # for a webhook, beside the text
    attachment: Attachment | None = None
    incident: Incident | None = None


@dataclass(frozen=True)
class Place:
    """What a message needs to know of a site, or of the daemon."""

    name: str
    zone: str = "UTC"
    instructions: InstructionSettings = field(default_factory=InstructionSettings)
    page: str | None = None
    sensors: frozenset[str] = frozenset()

    def is_station(self, alert: Json) -> bool:
        return bool(alert["station"]) and alert["station"] not in self.sensors

    def link(self, alert: Json) -> str | None:
        if not self.page or not alert["site"]:
            return self.page and f"{self.page}#health"
        site = f"site={_encoded(alert['site'])}"
        if self.is_station(alert):
            return f"{self.page}#station?{site}&station={_encoded(alert['station'])}"
        return f"{self.page}#site?{site}"


def places_of(config: Config) -> dict[str, Place]:
    def place(site: SiteSettings) -> Place:
        sensors = frozenset(sensor["name"] for sensor in sensors_of(site))
        return Place(site.name, site.time_zone, site.instructions, config.web.url, sensors)

    return {site.name: place(site) for site in config.site}


def _encoded(name: str) -> str:
    """Also what a chat would take for markup, or a mail reader for the end of a sentence."""
    return quote(name, safe="").replace("_", "%5F").replace("~", "%7E").replace(".", "%2E")


def _told(item: Item) -> Json:
    return item.missed or item.alert


def _subject(alert: Json) -> str:
    return " ".join(filter(None, (alert["station"], kind_text(alert["kind"]))))


def _ended_by(item: Item) -> str | None:
    return item.alert["evidence"].get("ended_by") if item.reason == "resolved" else None


def _lead(item: Item) -> str:
    level = str(item.alert["level"]).upper()
    if item.reason == "resolved":
        word = "closed" if _ended_by(item) else "resolved"
        return f"{item.missed['level'].upper()}, since {word}" if item.missed else word.capitalize()
    return {
        "escalated": f"Now {level}",
        "worsened": f"Worsening {level}",
        "eased": f"Eased to {level.lower()}",
        "reminder": f"Still {level}",
        "unsilenced": f"Still {level}",
        "unheeded": f"Unacknowledged {level}",
    }.get(item.reason, level)


def _some(words: Sequence[str], room: int) -> str:
    """As many of the words as fit, at least one, and how many are left out."""
    count, size = 0, 0
    while count < len(words) and (not count or size + len(words[count]) <= room - 15):
        size += len(words[count]) + 2
        count += 1
    return ", ".join(words[:count]) + (f" and {len(words) - count} more" if count < len(words) else "")


def _what(item: Item) -> str:
    """What, how much and how fast, with the station named."""
    alert = _told(item)
    first = sentences(alert["message"])[0]
    if alert["station"] and alert["station"] not in first:
        first = f"{_subject(alert)}. {first}"
    speed = "de" in alert["evidence"] and alert["evidence"].get("speed")  # a sensor's may not be a length
    # The speed of the last hours would play down a sudden slip.
    if speed and alert["state"] == "firing" and alert["kind"] != "jump" and not _A_SPEED.search(first):
        first += f" Speed: {pace(speed, alert['evidence'].get('usual_speed'))}."
    return str(first)


def _caution(item: Item) -> list[str]:
    if not (who := _ended_by(item)):
        return []
    doubt = "the fault is mended" if is_fault(item.alert) else "the ground has stopped or is back"
    return [f"Ended by {who}, not by the data: this does not say that {doubt}."]


def _course(item: Item, zone: str) -> list[str]:
    """What has happened to the alert, as far as a reader must know it."""
    alert, lines = item.alert, _caution(item)
    if item.missed:
        then = f"That was the {item.missed['level']} of {local_text(item.missed['time'], zone)}."
        lines.append(f"{then} Then: {sentences(alert['message'])[0]}")
    if item.explains:
        lines.append(f"It also explains: {_some([_subject(other) for other in item.explains], 300)}.")
    if item.reason == "unsilenced":
        lines.append("Its silence has ended.")
    if item.reason == "worsened" and not alert["acknowledged_by"]:
        lines.append("It has got worse, and an earlier acknowledgement no longer covers it.")
    if item.reason in ("reminder", "unheeded"):
        lines.append(f"Nobody has acknowledged it for {duration_text(item.waited)}.")
    if alert["acknowledged_by"]:
        lines.append(f"Acknowledged by {alert['acknowledged_by']}" + (f": {alert['note']}" if alert["note"] else "."))
    return lines


def _when(item: Item, zone: str) -> str:
    alert = item.alert
    if item.reason in ("reminder", "unheeded", "unsilenced"):
        return f"Open since {local_text(alert['started'], zone)}."
    since = f" Open since {local_text(alert['started'], zone)}." if alert["time"] != alert["started"] else ""
    return f"Time: {local_text(alert['time'], zone)}." + (since if alert["state"] == "firing" else "")


def _rain(item: Item) -> list[str]:
    rain = _told(item)["evidence"].get("recent_rain")
    said = "rain" in sentences(_told(item)["message"])[0]
    return [f"Rain in the last 24 h: {length(rain)}."] if rain and item.urgency and not said else []


def _details(item: Item, zone: str, *, shown: bool) -> str:
    """`shown`: whether its first sentence stands further up."""
    alert, message = item.alert, _told(item)["message"]
    text = sentences(message)[1] if shown else " ".join([message, *_caution(item)])
    word = "resolved" if item.reason == "resolved" else "changed"
    changed = f", {word} {local_text(alert['time'], zone)}" if alert["time"] != alert["started"] else ""
    about = f"Alert {alert['id']}, fired {local_text(alert['started'], zone)}{changed}."
    return " ".join(filter(None, (f"{_subject(alert)} ({_lead(item)}):", text, about)))


def _leaders(items: Sequence[Item]) -> list[Item]:
    """The most urgent alert of each story."""
    found: dict[object, Item] = {}
    for item in items:
        found.setdefault(subject_key(item.alert), item)
    return list(found.values())


def _title(leaders: Sequence[Item], place: Place) -> str:
    first = leaders[0]
    start, told = f"{_lead(first)} at {place.name}: ", _told(first)
    if first.urgency and not is_fault(told) and any(told["evidence"].get(key) for key in ("de", "speed", "value")):
        what = textwrap.shorten(localised(_what(first), place.zone), _LONGEST_TITLE, placeholder=" …").rstrip(".")
        return start + what + (f"; {len(leaders) - 1} more" if leaders[1:] else "")
    alike = [_subject(item.alert) for item in leaders if _lead(item) == _lead(first)]
    others = f"; {len(leaders) - len(alike)} more" if len(alike) < len(leaders) else ""
    alike = [subject if count == 1 else f"{subject} ({count})" for subject, count in Counter(alike).items()]
    return start + _some(alike, _TITLE - len(start)) + others


def _text(lines: Sequence[str | None], zone: str, joint: str = "\n") -> str:
    return joint.join(printable(localised(line, zone)) for line in lines if line)


def _short(leaders: Sequence[Item], place: Place, todo: str | None, room: int) -> str:
    """The instruction and the link are never cut: what does not fit goes out in parts."""
    first, link = leaders[0], place.link(leaders[0].alert)
    head = [f"{_lead(first)} at {place.name}: {_what(first)}", *_caution(first), todo]
    head += [f"And {len(leaders) - 1} more." if leaders[1:] else None]
    since = "Since " if first.reason in ("reminder", "unheeded", "unsilenced") else ""
    head += [f"{since}{local(first.alert['started' if since else 'time'], place.zone):%d %b %H:%M %Z}."]
    whole = _text([*head, link or sentences(_told(first)["message"])[1]], place.zone, " ")
    return whole if link or len(whole) <= room else _text(head, place.zone, " ")


def _long(items: Sequence[Item], leaders: Sequence[Item], place: Place, todo: str | None, room: int) -> str:
    """The most urgent story whole, the others as far as there is room, and then the details."""
    first, zone = leaders[0], place.zone
    head = [f"{_lead(first)} at {place.name}: {_what(first)}", todo and f"What to do: {todo}", *_course(first, zone)]
    paragraphs = [_text([*head, _when(first, zone), *_rain(first), place.link(first.alert)], zone)]

    def fits(paragraph: str, spare: int) -> bool:
        return sum(len(one) + 2 for one in (*paragraphs, paragraph)) <= room - spare

    for number, item in enumerate(leaders[1:], 1):
        paragraph = _text([f"{_lead(item)}: {_what(item)}", *_course(item, zone)], zone)
        if not fits(paragraph, _TITLE):
            rest = [f"{_subject(other.alert)} ({_lead(other)})" for other in leaders[number:]]
            left = room - sum(map(len, paragraphs)) - _TITLE // 2
            return "\n\n".join([*paragraphs, printable("Also: " + _some(rest, left))])
        paragraphs.append(paragraph)
    shown = {item.alert["id"] for item in leaders}
    for number, item in enumerate(items):
        paragraph = _text([None if number else "Details", _details(item, zone, shown=item.alert["id"] in shown)], zone)
        if not fits(paragraph, 0):
            break
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


def compose(items: Sequence[Item], place: Place, room: int) -> Notification:
    """One message for items that are sorted by urgency. Only the first one's own text may take it past `room`."""
    first, leaders = items[0], _leaders(items)
    tone = _TONES[_told(first)["level"]] if first.urgency else "info" if _ended_by(first) else "success"
    todo, link = instruction(place.instructions, [item.alert for item in items]), place.link(first.alert)
    data = {"site": first.alert["site"], "instruction": todo, "link": link}
    data["alerts"] = [item.alert | {"reason": item.reason} for item in items]
    if room < SHORT:
        return Notification("", _short(leaders, place, todo, room), tone, link, data)
    title = printable(_title(leaders, place))
    # The margin is for the title, which some services put into the body, and for escapes.
    return Notification(title, _long(items, leaders, place, todo, round(0.9 * room) - len(title)), tone, link, data)
