"""The period that a report or download covers."""

import math
from dataclasses import dataclass

from epochwatch.config.site import SiteSettings
from epochwatch.outputs.views.standing import data_span
from epochwatch.store.reader import Reader


@dataclass(frozen=True)
class Period:
    start: float
    end: float
    # Alerts are told as they stood at this time. It lies past the end if the report is to hold all that is known.
    known_until: float


def period_of(site: SiteSettings, store: Reader, start: float | None, end: float | None, now: float) -> Period | None:
    """The period asked for; an open end goes as far as the data. None if the site has no epoch by its end."""
    span = data_span(site, store)
    if span is None or (end is not None and end <= span[0]):
        return None
    # What has not happened yet is no gap in the data. Silence up to a start that was asked for is one.
    present = max(now, span[1])
    last = min(end, present) if end is not None else span[1] if start is None or start < span[1] else present
    first = span[0] if start is None else start
    return Period(first, last, end if end is not None and end < present else math.inf) if first < last else None
