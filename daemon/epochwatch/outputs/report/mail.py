"""Mailing a site's report after each day, week or month."""

import asyncio
import time
from functools import partial
from pathlib import Path

from epochwatch.config.root import Config
from epochwatch.config.site import SiteSettings
from epochwatch.monitor.results import Json
from epochwatch.outputs.attempts import in_thread, reach, without_secrets
from epochwatch.outputs.base import Outbox
from epochwatch.outputs.identity import digest
from epochwatch.outputs.notifications.messages import Attachment, Notification
from epochwatch.outputs.notifications.recipients import Recipient, recipients
from epochwatch.outputs.partner import Partner
from epochwatch.outputs.report.files import dates, file_name, site_file
from epochwatch.outputs.report.period import Period, period_of
from epochwatch.outputs.views.local_time import calendar_period
from epochwatch.store.reader import Reader
from epochwatch.times import HOUR, MINUTE

GRACE = 6 * HOUR  # after a period's end, for late data; a report then arrives with the morning's mail
LOOK = MINUTE  # between looks at the clock, and between tries
_MOST_MISSED = 3  # periods that are made up for after a long stop, or a leap of the clock


def due(sent: float, now: float, every: str, zone: str) -> tuple[float, float] | None:
    """The first whole period that ends after `sent`."""
    found, end = None, calendar_period(now - GRACE, every, zone)[0]
    for _ in range(_MOST_MISSED):
        if end > sent:
            found = calendar_period(end - 1, every, zone)
            end = found[0]
    return found


def _message(site: SiteSettings, folder: Path, span: tuple[float, float], page: str | None) -> Notification:
    days = " to ".join(dict.fromkeys(dates(site, Period(*span, span[1]))))
    title = f"Monitoring report: {site.name}, {days}"
    with Reader(folder) as store:
        if not (period := period_of(site, store, *span, time.time())):
            return Notification(title, f"There is no report, since {site.name} had no data by then.", "warning")
        file = Attachment(file_name(site, period, "html"), "text/html", site_file(site, store, period, "html"))
    lines = [f"The report on {site.name} for {days} is attached. Open it in a browser, which can also print it."]
    lines += filter(None, (page and f"The present state: {page}", site.report.owner))
    return Notification(title, "\n\n".join(lines), link=page, attachment=file)


class ReportMailer:
    """One recipient of one site's reports. Nothing is queued: it remembers the end of the last period sent."""

    def __init__(
        self, site: SiteSettings, recipient: Recipient, number: int, config: Config, partner: Partner | None = None
    ) -> None:
        self._partner = partner
        self.name = f"report:{digest(site.name, recipient.target)[:12]}"
        self.label = f"the report of {site.name} ({recipient.service}, recipient {number})"
        self.settings: object = (site, config.web.url)
        self._site, self._recipient, self._folder, self._page = site, recipient, config.data_dir, config.web.url

    def wants(self, record: Json) -> bool:
        return False

    async def probe(self) -> str | None:
        server = self._recipient.server
        return await reach(*server) if server else None

    async def run(self, outbox: Outbox) -> None:
        if (sent := (await outbox.recall()).get("sent")) is None:
            outbox.remember({"sent": (sent := time.time())})  # the first is that of the period now running
        while True:
            if span := due(sent, time.time(), self._site.report.every or "", self._site.time_zone):
                if not (self._partner and await self._partner.has_mailed(self.name, span[1])):
                    message = await in_thread(partial(_message, self._site, self._folder, span, self._page))
                    await self._deliver(outbox, message)
                    if self._partner:
                        self._partner.note_mailed(self.name, span[1])
                outbox.remember({"sent": (sent := span[1])})
            else:
                await asyncio.sleep(LOOK)

    async def _deliver(self, outbox: Outbox, message: Notification) -> None:
        while problem := await in_thread(lambda: self._recipient.send(message)):
            outbox.report(without_secrets(problem, self._site.report.secrets).rstrip("."))
            await asyncio.sleep(LOOK)
        outbox.done([], delivered=1)
        outbox.report(None)


def report_mailers(config: Config, partner: Partner | None = None) -> list[ReportMailer]:
    return [
        ReportMailer(site, recipient, number, config, partner)
        for site in config.site
        if site.report.mail
        for number, recipient in enumerate(recipients(site.report.mail.get_secret_value()), 1)
    ]
