"""A column of dates in any common spelling. What one cell leaves open, such as 01/02/2024, the others may settle."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from epochwatch.formats.tables.numbers import is_number, parse_number
from epochwatch.times import DAY

_MJD_OF_1970 = 40587
_SERIAL_OF_1970 = 25569
# Below this, a day count is a spreadsheet's (until 2034); from it on, a modified Julian date (since 1993).
_FIRST_MJD = 49000
_EARLIEST, _LATEST = -2208988800.0, 7258118400.0  # 1900 and 2200

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_CLOCK = re.compile(
    r"(?:t|,? +|_)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *(am|pm)? *(?:z|utc|gmt)? *(?:([-+])(\d\d?):?(\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/. 年] ?(\d\d?|[a-z]{3,9}) ?[-/. 月] ?(\d\d?)[.日]?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]{0,2}([a-z]{3,9})[-/., ]{0,2}(\d{4}|\d\d)")
_NAME_DAY = re.compile(r"([a-z]{3,9})[-/. ]{1,2}(\d\d?)(?:st|nd|rd|th)?[-/, ]{1,2}(\d{4})")
_DAY_OF_YEAR = re.compile(r"(\d{4})[-:/ ](\d{3})")
_ABSOLUTE = re.compile(r"(?:z|utc|gmt|[:tT][\d.,]+ *(?:[ap]m)? *(?:utc|gmt)? *[-+]\d\d?:?(?:\d\d)?)$", re.IGNORECASE)


class DateColumn:
    """Reads the cells of one column as POSIX seconds. Times are UTC unless they name an offset."""

    def __init__(self, cells: Sequence[str], heading: str) -> None:
        self._heading = heading.lower()
        self._day_first = self._order(cells)
        self.assumed: set[str] = set()

    def _order(self, cells: Sequence[str]) -> bool | None:
        if hint := re.search(r"(dd?)\W(mm?)\Wyy|mm?\Wdd?\Wyy", self._heading):
            return bool(hint[1])
        found = [match for cell in cells if (match := _YEAR_LAST.match(cell))]
        day_first = any(int(match[3]) <= 12 < int(match[1]) <= 31 for match in found)
        month_first = any(int(match[1]) <= 12 < int(match[3]) <= 31 for match in found)
        if day_first != month_first:
            return day_first
        return True if not day_first and all(match[2] == "." for match in found) else None

    def parse(self, cell: str) -> tuple[float, bool]:
        """The time, and whether the cell names only a day (the time is then its start). ValueError gives the cause."""
        text = unicodedata.normalize("NFKC", cell).lower()
        try:
            time, whole_day = self._count(parse_number(text)) if is_number(text) else self._calendar(text)
        except AmbiguousDate:
            raise
        except (ValueError, OverflowError, KeyError):
            raise ValueError("is not a date; write 2024-05-31 or 2024-05-31T12:00:00Z") from None
        if not _EARLIEST <= time < _LATEST:
            raise ValueError("is not a date between 1900 and 2200")
        return time, whole_day

    def _calendar(self, text: str) -> tuple[float, bool]:
        if clock := _CLOCK.search(text):
            return self._day(text[: clock.start()]).timestamp() + _seconds(clock), False
        if re.match(r"\d{8}t|\d{4}-\d\d-\d\dt", text):
            moment = datetime.fromisoformat(text.upper())
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), False
        return self._day(text).timestamp(), True

    def _day(self, text: str) -> datetime:
        if found := _YEAR_FIRST.fullmatch(text):
            year, month, day = found.groups()
        elif found := _YEAR_LAST.fullmatch(text):
            day, _, month, year = found.groups()
            if self._day_first is None and int(day) != int(month):
                raise AmbiguousDate(
                    "may be day/month or month/day; write dates as 2024-05-31, or add (dd/mm/yyyy) or "
                    "(mm/dd/yyyy) to the heading"
                )
            if not self._day_first:
                day, month = month, day
        elif found := _DAY_NAME.fullmatch(text):
            day, month, year = found.groups()
        elif found := _NAME_DAY.fullmatch(text):
            month, day, year = found.groups()
        elif found := _DAY_OF_YEAR.fullmatch(text):
            moment = datetime(int(found[1]), 1, 1, tzinfo=UTC) + timedelta(int(found[2]) - 1)
            year, month, day = found[1], str(moment.month), str(moment.day if moment.year == int(found[1]) else 0)
        else:
            raise ValueError(text)
        if len(year) == 2:
            self.assumed.add("dates with a two-digit year were read with the year last")
            year = ("19" if int(year) >= 80 else "20") + year
        return datetime(int(year), int(month) if month.isdigit() else _MONTHS[month], int(day), tzinfo=UTC)

    def _count(self, value: float) -> tuple[float, bool]:
        whole = value.is_integer()
        if "mjd" in self._heading:
            return (value - _MJD_OF_1970) * DAY, whole
        if 1900 <= value < 2200:
            start, end = (datetime(int(value) + more, 1, 1, tzinfo=UTC).timestamp() for more in (0, 1))
            time = start + value % 1 * (end - start)
            # Four decimals of a year are good to half an hour, which must not tip a midnight into the day before.
            nearest = round(time / (DAY / 2)) * DAY / 2
            return nearest if round(value, 4) == value and abs(time - nearest) < 1600 else time, False
        if 25000 <= value < 80000:
            mjd = value >= _FIRST_MJD
            self.assumed.add(f"dates were read as {'modified Julian dates' if mjd else 'spreadsheet day numbers'}")
            return round((value - (_MJD_OF_1970 if mjd else _SERIAL_OF_1970)) * DAY, 3), whole
        if whole and 19000101 <= value <= 21991231:
            return datetime.strptime(str(int(value)), "%Y%m%d").replace(tzinfo=UTC).timestamp(), True
        if whole and 19e12 <= value < 22e12:
            return datetime.strptime(str(int(value)), "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp(), False
        for per_second in (1, 1e3, 1e6, 1e9):
            if 3e8 <= value / per_second < 5e9:
                self.assumed.add("times were read as Unix time")
                return value / per_second, False
        raise ValueError(value)


class AmbiguousDate(ValueError):
    """The column does not show whether the day or the month comes first."""


def _seconds(clock: re.Match[str]) -> float:
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or hour > (12 if clock[4] else 23 if minute or second else 24):
        raise ValueError(clock[0])
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "pm" else 0)
    offset = int(clock[6] or 0) * 3600 + int(clock[7] or 0) * 60
    return hour * 3600 + minute * 60 + second + (offset if clock[5] == "-" else -offset)


def is_wall_clock(cell: str, heading: str) -> bool:
    """Whether a time is what a clock showed, rather than one with an offset, a Unix time or a Julian date."""
    if not is_number(cell):
        return not _ABSOLUTE.search(cell)
    digits = len(re.split("[.,]", cell)[0])
    return digits in (8, 14) or (digits == 5 and cell < str(_FIRST_MJD) and "mjd" not in heading.lower())
