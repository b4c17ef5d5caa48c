"""Round times and values for the axes of a chart."""

import math
from datetime import datetime, timedelta

from epochwatch.outputs.views.local_time import local, seconds
from epochwatch.times import DAY, HOUR, MINUTE

_STEPS = (
    *(n * MINUTE for n in (1, 2, 5, 15, 30)),
    *(n * HOUR for n in (1, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 7)),
)
_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 600, 12000)
_A_MONDAY = datetime(1970, 1, 5)


def time_ticks(start: float, end: float, zone: str, most: int = 9) -> list[tuple[float, str]]:
    """Times that are round on the site's clock, with their labels."""
    first, last = (local(time, zone).replace(tzinfo=None) for time in (start, end))
    if step := next((timedelta(seconds=step) for step in _STEPS if (end - start) / step <= most), None):
        turns = range(math.ceil((first - _A_MONDAY) / step), (last - _A_MONDAY) // step + 1)
        moments = [_A_MONDAY + n * step for n in turns]
        labels = [f"{one:%H:%M}" if one.hour or one.minute else f"{one.day} {one:%b}" for one in moments]
    else:
        since, until = (12 * one.year + one.month - 1 for one in (first, last))
        months = next(n for n in _MONTHS if (until - since) / n <= most)
        moments = [datetime(n // 12, n % 12 + 1, 1) for n in range(since, until + 1) if n % months == 0]
        labels = [f"{one:%b %Y}" if months < 12 else f"{one:%Y}" for one in moments]
    ticks = {seconds(one, zone): label for one, label in zip(moments, labels, strict=True)}
    return [(time, label) for time, label in ticks.items() if start <= time <= end]


def value_ticks(low: float, high: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10((high - low) / 4))
    step = next(n * power for n in (1, 2, 5, 10) if (high - low) / (n * power) <= 4.5)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
