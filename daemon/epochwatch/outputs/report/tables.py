"""A period as a workbook or a short CSV, in millimetres and on the site's clock. Text is never a formula."""

import csv
import io
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.alerts.wording import bearing
from epochwatch.monitor.model import Role
from epochwatch.outputs.report.events import alerts_within
from epochwatch.outputs.report.period import Period
from epochwatch.outputs.views.changes import change_over
from epochwatch.outputs.views.local_time import local, localised
from epochwatch.outputs.views.readings import sensors_of, shown_unit
from epochwatch.plain import cell, printable
from epochwatch.store.extracts import epoch_count, sample_extent
from epochwatch.store.reader import Reader
from epochwatch.times import HOUR

Row = Sequence[Any]

MOST_ROWS = 500_000  # half of what a sheet holds

_SHIFTS = ("East mm", "North mm", "Up mm", "Horizontal mm")
_SIGMAS = ("Sigma east mm", "Sigma north mm", "Sigma up mm")
_TOTALS = ("Total east mm", "Total north mm", "Total up mm")
_WIDTHS = {"Message": 110, "Note": 30, "Value": 14}


def _mm(*lengths: float | None) -> list[float | None]:
    return [None if length is None else round(1000 * length, 1) + 0.0 for length in lengths]


def _shifts(record: dict[str, Any]) -> list[float | None]:
    across = None if record["de"] is None else math.hypot(record["de"], record["dn"])
    return _mm(record["de"], record["dn"], record["du"], across)


class _Tables:
    """Each method gives the headings, and then the rows."""

    def __init__(self, site: SiteSettings, store: Reader, period: Period) -> None:
        self._site, self._store, self._period, self._span = site, store, period, (period.start, period.end)
        self._names = [one.name for one in site.station if one.role is not Role.BASE]
        # The offset tells apart the two hours that read the same when the clocks go back.
        self._clock = (f"Time ({site.time_zone})", "UTC offset h")

    def _wall(self, moment: str | float | None) -> datetime | None:
        return None if moment is None else local(moment, self._site.time_zone).replace(tzinfo=None)

    def _stamp(self, moment: str) -> tuple[datetime, float]:
        there = local(moment, self._site.time_zone)
        offset = there.utcoffset()
        return there.replace(tzinfo=None), offset.total_seconds() / HOUR if offset else 0.0

    @staticmethod
    def _check(rows: int, what: str) -> None:
        if rows > MOST_ROWS:
            raise InputError(f"this period has {rows:,} {what}, and {MOST_ROWS:,} fit; choose a shorter one")

    def changes(self) -> Iterator[Row]:
        yield "Station", "From", "To", *_SHIFTS, "Bearing °", *_SIGMAS
        for name in self._names:
            if one := change_over(self._store, self._site, name, *self._span):
                span, towards = (self._wall(one["from"]), self._wall(one["to"])), round(bearing(one["de"], one["dn"]))
                yield name, *span, *_shifts(one), towards % 360, *_mm(one["se"], one["sn"], one["su"])
            else:
                yield (name,)

    def epochs(self) -> Iterator[Row]:
        self._check(sum(epoch_count(self._store, self._site.name, name, *self._span) for name in self._names), "epochs")
        yield *self._clock, "Station", *_SHIFTS, *_SIGMAS, *_TOTALS, "Speed mm a day", "Verdict"
        for name in self._names:
            for one in self._store.epochs(self._site.name, name, *self._span):
                lengths = _mm(*(one.get(key) for key in ("se", "sn", "su", "total_e", "total_n", "total_u", "speed")))
                yield *self._stamp(one["end"]), name, *_shifts(one), *lengths, one["verdict"]

    def readings(self) -> Iterator[Row]:
        site, sensors = self._site.name, sensors_of(self._site)
        counts = (sample_extent(self._store, site, "reading", one["name"], *self._span)[0] for one in sensors)
        self._check(sum(counts), "readings")
        yield *self._clock, "Sensor", "Kind", "Value", "Unit"
        for sensor in sensors:
            for one in self._store.samples(site, "reading", sensor["name"], *self._span):
                (unit, factor), value = shown_unit(sensor["kind"], one["fields"].get("unit")), one["fields"]["value"]
                shown = None if value is None else round(value * factor, 9)
                yield *self._stamp(one["time"]), sensor["name"], sensor["kind"], shown, unit

    def alerts(self) -> Iterator[Row]:
        yield (
            "Fired",
            "Ended",
            "Station",
            "Kind",
            "Highest level",
            "Acknowledged by",
            "Note",
            "Ended by",
            "Message",
            "Id",
        )
        named = {None, *(one.name for one in self._site.station), *(one["name"] for one in sensors_of(self._site))}
        for one in alerts_within(self._store, [self._site.name], self._period):
            if one["station"] in named:
                span = self._wall(one["started"]), self._wall(None if one["state"] == "firing" else one["time"])
                people = one["acknowledged_by"], one["note"], one["evidence"].get("ended_by")
                message = localised(one["quoted"]["message"], self._site.time_zone)
                yield *span, one["station"], one["kind"], one["peak"], *people, message, one["id"]

    def about(self) -> Iterator[Row]:
        yield "About", "Message"
        yield "Site", self._site.name
        yield "Owner", self._site.report.owner
        yield "Time zone", self._site.time_zone
        yield from (("From", self._wall(self._span[0])), ("To", self._wall(self._span[1])))
        yield "Made", self._wall(round(time.time()))
        yield "Changes", "From the period's start to its end, across new references and with no trend removed."
        yield (
            "Epochs",
            "At the end of each. East, north and up count from the reference, the totals from the first one.",
        )


def short_csv(site: SiteSettings, store: Reader, period: Period) -> bytes:
    out = io.BytesIO()
    # Without the byte order mark, Excel misreads accented names.
    text = io.TextIOWrapper(out, "utf-8-sig", "replace", newline="", write_through=True)
    csv.writer(text).writerows(map(cell, row) for row in _Tables(site, store, period).epochs())
    return out.getvalue()


def _sheet(book: Any, name: str, rows: Iterable[Row]) -> None:
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True, "bottom": 1})
    clock = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss", "align": "left"})
    sheet.freeze_panes(1, 0)
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            if not number:
                sheet.set_column(column, column, _WIDTHS.get(value, max(len(value) + 2, 12 if "mm" in value else 19)))
            if isinstance(value, str):
                # In this mode XlsxWriter takes a text between these tags for markup of its own.
                text = printable(value) + " " * (value.startswith("<r>") and value.endswith("</r>"))
                sheet.write_string(number, column, text, None if number else bold)
            elif isinstance(value, datetime):
                sheet.write_datetime(number, column, value, clock)
            elif value is not None:
                sheet.write_number(number, column, value)


def workbook(site: SiteSettings, store: Reader, period: Period) -> bytes:
    import xlsxwriter

    out, tables = io.BytesIO(), _Tables(site, store, period)
    sheets = {"Changes": tables.changes(), "Epochs": tables.epochs(), "Alerts": tables.alerts()}
    sheets |= {"Readings": tables.readings()} if sensors_of(site) else {}
    with xlsxwriter.Workbook(out, {"constant_memory": True}) as book:
        for name, rows in (sheets | {"About": tables.about()}).items():
            _sheet(book, name, rows)
    return out.getvalue()
