"""Time zones as people name them, and local times brought to UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

from epochwatch.times import DAY, HOUR

_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+−]?) ?(\d\d?)(?::?(\d\d)|(\.\d+))?", re.IGNORECASE)
_HOURS = {
    name: hours
    for hours, names in {
        0: "UTC GMT Z WET",
        1: "CET MEZ WEST",
        2: "CEST MESZ EET SAST",
        3: "EEST MSK",
        7: "ICT WIB",
        8: "HKT SGT AWST",
        9: "JST KST",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -4: "EDT",
        -5: "EST CDT",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST AKDT",
        -9: "AKST",
        -10: "HST",
    }.items()
    for name in names.split()
}
UNCLEAR = ("CST", "IST", "BST", "AST", "LT", "LST")  # each stands for several zones
ABBREVIATIONS = (*(name for name, hours in _HOURS.items() if hours), "WET", *UNCLEAR)
_ZERO = datetime(1970, 1, 1)


@lru_cache(maxsize=64)
def parse_zone(text: str) -> tzinfo:
    """An IANA name, an offset such as `UTC+7` or `-03:30`, or an abbreviation, which is a fixed offset."""
    text = text.strip()
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()]))
    if found := _OFFSET.fullmatch(text):
        hours = int(found[2]) + int(found[3] or 0) / 60 + float(found[4] or 0)
        if hours <= 14 and int(found[3] or 0) < 60:
            return timezone(timedelta(hours=-hours if found[1] in ("-", "−") else hours))
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{text[:60]!r} is not a time zone; write one such as Europe/Zurich or UTC+7") from None


def utc_offsets(wall: float, zone: tzinfo) -> tuple[float, float]:
    """The seconds by which a clock that shows `wall` is ahead of UTC, before and after a change of the clocks.

    The first is larger in the hour that comes twice, and smaller in the hour that is left out.
    """
    return _offsets(int(wall // 900), zone)  # clocks are changed on a quarter of an hour


@lru_cache(maxsize=256)
def _offsets(quarter: int, zone: tzinfo) -> tuple[float, float]:
    moment = _ZERO + timedelta(seconds=quarter * 900)
    before, after = (zone.utcoffset(moment.replace(fold=fold)) or UTC.utcoffset(None) for fold in (0, 1))
    return before.total_seconds(), after.total_seconds()


def from_local(walls: Sequence[float], zone: tzinfo) -> tuple[list[float], int]:
    """One station's local times in the order of its rows, as UTC; NaN for one that no clock in the zone has shown.

    In the hour that comes twice, a time is the later one once it repeats or the rows have gone back. Also gives the
    number of such hours in which neither happened, so that the earlier one is a guess.
    """
    backward = 2 * sum(later < wall for wall, later in pairwise(walls)) > sum(a != b for a, b in pairwise(walls))
    times: list[float] = []
    seen: set[float] = set()
    second_pass: dict[float, bool] = {}  # for each day with such an hour
    settled: set[float] = set()
    last = float("-inf")
    for wall in reversed(walls) if backward else walls:
        before, after = utc_offsets(wall, zone) if wall == wall else (0.0, 0.0)
        if before > after:
            day = wall // DAY
            second_pass[day] = second_pass.get(day, False) or 0 < last - wall < HOUR
            if second_pass[day] or wall in seen:
                before = after
                settled.add(day)
            seen.add(wall)
            last = wall
        times.append(wall - before if before >= after else float("nan"))
    return times[::-1] if backward else times, len(second_pass.keys() - settled)
