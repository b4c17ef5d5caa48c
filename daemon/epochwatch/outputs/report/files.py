"""A site's period as a file: a report, a workbook or a short CSV. Their libraries load only when one is made."""

import re

from epochwatch.config.site import SiteSettings
from epochwatch.outputs.report.period import Period
from epochwatch.outputs.views.local_time import local
from epochwatch.store.reader import Reader
from epochwatch.times import parse_time

EARLIEST = parse_time("1900-01-01")
CONTENT_TYPES = {
    "html": "text/html; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "csv": "text/csv; charset=utf-8",
}


def dates(site: SiteSettings, period: Period) -> tuple[str, str]:
    """The period's first and last day."""
    return f"{local(period.start, site.time_zone):%Y-%m-%d}", f"{local(period.end - 1, site.time_zone):%Y-%m-%d}"


def file_name(site: SiteSettings, period: Period, kind: str) -> str:
    name = re.sub(r"[^\w-]+", "-", site.name).strip("-")[:60] or "site"
    return f"{name}_{'_'.join(dict.fromkeys(dates(site, period)))}.{kind}"


def site_file(site: SiteSettings, store: Reader, period: Period, kind: str) -> bytes:
    if kind == "html":
        from epochwatch.outputs.report.render import site_report
        from epochwatch.outputs.report.site import site_section

        return site_report([site_section(site, store, period, own_alerts=False)]).encode(errors="replace")
    from epochwatch.outputs.report.tables import short_csv, workbook

    return (workbook if kind == "xlsx" else short_csv)(site, store, period)
