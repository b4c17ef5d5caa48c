"""Times on a site's own clock, for people. Records stay in UTC."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from epochwatch.times import parse_time

_IN_UTC = re.compile(r"\b(\d{4}-\d\d-\d\d \d\d:\d\d) UTC\b")


def local(time: float | str, zone: str) -> datetime:
    return datetime.fromtimestamp(parse_time(time) if isinstance(time, str) else time, ZoneInfo(zone))


def local_text(time: float | str, zone: str) -> str:
    """`2024-05-31 14:00 CEST`."""
    return f"{local(time, zone):%Y-%m-%d %H:%M %Z}"


def localised(text: str, zone: str) -> str:
    """A message with its UTC times on the site's clock, so that one text never mixes the two."""

    def convert(found: re.Match[str]) -> str:
        try:
            return local_text(found[1], zone)
        except (ValueError, OverflowError):  # a note may hold anything
            return found[0]

    return _IN_UTC.sub(convert, text)


def seconds(moment: datetime, zone: str) -> float:
    """POSIX seconds of a time that is on the site's clock unless it names an offset."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone))).timestamp()


def calendar_period(time: float, length: str, zone: str) -> tuple[float, float]:
    """The local `day`, `week` (from Monday) or `month` in which a time lies."""
    start = local(time, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    if length == "month":
        start = start.replace(day=1)
        end = (start + timedelta(days=32)).replace(day=1)
    else:
        start -= timedelta(days=start.weekday() if length == "week" else 0)
        end = start + timedelta(days=7 if length == "week" else 1)
    return start.timestamp(), end.timestamp()
