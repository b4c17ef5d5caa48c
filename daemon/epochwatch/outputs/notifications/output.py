"""Telling people of alerts, through Apprise."""

import asyncio
import logging
import math
import re
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple, replace

from epochwatch.config.outputs import NotifySettings
from epochwatch.config.root import Config
from epochwatch.monitor.model import Level
from epochwatch.monitor.results import Json
from epochwatch.outputs.attempts import Backoff, in_thread, reach, without_secrets
from epochwatch.outputs.base import Entry, Outbox
from epochwatch.outputs.firing import Firing
from epochwatch.outputs.identity import Identity, digest
from epochwatch.outputs.notifications.incidents import events
from epochwatch.outputs.notifications.messages import SHORT, Attachment, Notification, Place, compose, places_of
from epochwatch.outputs.notifications.recipients import Recipient, recipients
from epochwatch.outputs.notifications.routing import Case, Letter, Route
from epochwatch.outputs.notifications.sharing import Share, Sharing
from epochwatch.outputs.partner import Partner
from epochwatch.outputs.views.stories import RAISING, is_fault

log = logging.getLogger(__name__)

BATCH = 2000  # changes that are weighed together
_LOOK = 60.0  # seconds between looks at the clock, which may have stepped
_GLANCE = 0.1  # seconds between looks for an alarm while lesser alerts gather
_PARTNER_LOOK = 0.25  # seconds between looks at what the partner has told
_ROUND = 5  # messages before the outbox is read again, for an alarm that has come since
_CHART_PATIENCE = 2.0  # seconds; after that the message goes without
_FAILURES = 2  # in one round: a message that is always turned down must not hold back other sites'

Places = Mapping[str, Place]


class Notifier:
    """One recipient of one route."""

    def __init__(
        self, name: str, label: str, settings: NotifySettings, recipient: Recipient, config: Config, places: Places
    ) -> None:
        self.name, self.label = name, label
        self.route = Route(settings)
        self._recipient, self._daemon, self._places, self._page = recipient, Identity.of(config), places, config.web.url
        self.settings: object = (settings, self._daemon, places)
        usual = not recipient.is_webhook and recipient.room >= SHORT
        self._charts = recipient.carries_files and (usual if settings.chart is None else settings.chart)
        self._failed = False
        self.sharing: Sharing | None = None

    def wants(self, record: Json) -> bool:
        return bool(record["type"] == "alert") and self.route.covers(record)

    async def send(self, message: Notification) -> str | None:
        """The problem, or None."""
        problem = await in_thread(lambda: self._recipient.send(message))
        return problem and without_secrets(problem, self.route.settings.secrets).rstrip(".")

    @property
    def untried(self) -> str:
        """What `probe` leaves open: Apprise cannot log in without sending."""
        tried = "only its port was tried" if self._recipient.server else "a hosted service is not tried"
        return f"{tried}; `epochwatch notify-test` proves that a message arrives"

    async def probe(self) -> str | None:
        server = self._recipient.server
        return await reach(*server) if server else None

    async def run(self, outbox: Outbox) -> None:
        cases = {key: Case(*values) for key, values in (await outbox.recall()).get("cases", {}).items()}
        alerts, backoff = Firing(), Backoff()
        wake_at, failing, caught_up = 0.0, False, False
        while True:
            entries = await outbox.take(BATCH, timeout=min(max(wake_at - time.time(), 0.0), _LOOK))
            entries = await self._gather(outbox, entries)
            alerts.note(entries)
            firing = await alerts.read(outbox)
            # Asked after the store, an empty outbox proves that all that the store shows has been through it.
            if not caught_up and (caught_up := not await outbox.take(1, timeout=0)):
                self._reconcile(cases, firing)
            now = time.time()
            letters = self.route.letters(cases, entries, firing, now)
            share = self.sharing.share(letters, cases, now, time.monotonic()) if self.sharing else Share(letters)
            problem, finished = await self._post(outbox, share.letters, cases)
            finished = finished and not (share.told or share.waiting)
            wake_at = self.route.wake_at(cases, firing, now) if finished and caught_up else 0.0
            # That the partner got through does not show that this daemon can.
            if (failing and not share.told) or any(letter.items for letter in share.letters):
                outbox.report(problem)
            if failing := problem is not None:
                await backoff.pause()
            else:
                backoff.reset()
                if share.waiting:
                    await asyncio.sleep(_PARTNER_LOOK)

    def _reconcile(self, cases: dict[str, Case], firing: dict[str, Json]) -> None:
        """Take in what happened while the route was not there: a new recipient hears of the alerts that fire."""
        covered = {key: alert for key, alert in firing.items() if self.route.covers(alert)}
        for key in cases.keys() - covered.keys():
            del cases[key]
        for key, alert in covered.items():
            cases[key] = replace(cases.get(key, Case()), revision=alert["revision"])

    async def _gather(self, outbox: Outbox, entries: list[Entry]) -> list[Entry]:
        """Give a site's other alerts a moment to join the first. An alarm waits for nothing."""
        waited = max(time.time() - entries[0].queued, 0.0) if entries else math.inf
        until = time.monotonic() + self.route.settings.group - waited
        while (left := until - time.monotonic()) > 0 and not any(map(_is_alarm, entries)):
            await asyncio.sleep(min(_GLANCE, left))
            entries = await outbox.take(BATCH, timeout=0)
        return entries

    async def _post(self, outbox: Outbox, letters: list[Letter], cases: dict[str, Case]) -> tuple[str | None, bool]:
        """Send some of the letters. Returns a problem, and whether none is left."""
        self._settle(outbox, [letter for letter in letters if not letter.items], cases)
        due = [letter for letter in letters if letter.items]
        problems = []
        for letter in due[:_ROUND]:
            problem = await self._tell(letter)
            self._failed = problem is not None
            if problem:
                problems.append(problem)
                if len(problems) == _FAILURES:
                    break
            else:
                self._settle(outbox, [letter], cases)
                if self.sharing:
                    self.sharing.sent(letter)
        return next(iter(problems), None), not problems and len(due) <= _ROUND

    async def _tell(self, letter: Letter) -> str | None:
        if not self._recipient.tracker:
            return await self.send(await self._message(letter))
        # After a failure all are sent again, which their keys make harmless.
        for item, incident in events(letter.items, self.route.settings.level):
            message = await self._message(replace(letter, items=[item]))
            if problem := await self.send(replace(message, incident=incident)):
                return problem
        return None

    async def _message(self, letter: Letter) -> Notification:
        place = self._places.get(letter.site or "") or Place(
            letter.site or f"daemon {self._daemon.name}", page=self._page
        )
        message, alert = compose(letter.items, place, self._recipient.room), letter.items[0].alert
        # After a failure the next try goes without: it may be the file that the service turns down.
        drawn = self._charts and not self._failed and place.is_station(alert) and not is_fault(alert)
        chart = await self._chart(alert, place.zone) if drawn else None
        return replace(message, attachment=chart, data=message.data if self.route.settings.records else {})

    async def _chart(self, alert: Json, zone: str) -> Attachment | None:
        def draw() -> bytes | None:
            from epochwatch.outputs.notifications.chart import station_chart

            return station_chart(self._daemon.folder, alert, zone)

        try:
            async with asyncio.timeout(_CHART_PATIENCE):
                content = await in_thread(draw)
        except Exception as error:  # whatever is wrong with the picture, the alert must go out
            log.warning("%s: a message goes without its chart (%s)", self.label, type(error).__name__)
            return None
        return Attachment("chart.png", "image/png", content) if content else None

    def _settle(self, outbox: Outbox, letters: list[Letter], cases: dict[str, Case]) -> None:
        changed = {key: case for letter in letters for key, case in letter.cases.items() if case != cases.get(key)}
        for key, case in changed.items():
            if case:
                cases[key] = case
            else:
                del cases[key]
        entries = [entry for letter in letters for entry in letter.entries]
        outbox.done(entries, delivered=sum(bool(letter.items) for letter in letters))
        if changed:
            outbox.remember({"cases": {key: astuple(case) for key, case in cases.items()}})


def _is_alarm(entry: Entry) -> bool:
    alert = entry.record
    return bool(alert["level"] == Level.ALARM and alert["change"] in RAISING)


def notifiers(config: Config, partner: Partner | None = None) -> list[Notifier]:
    """One for each recipient. An unnamed route's outbox goes by its URL without the password, which may be mended."""
    found, places = [], places_of(config)
    taken: Counter[str] = Counter()
    for number, settings in enumerate(config.notify, 1):
        url = settings.url.get_secret_value()
        key = settings.name or digest(re.sub(r":[^/:@]*@|[?&]pass(word)?=[^&]*", "", url))[:8]
        reached = recipients(url)
        for place, recipient in enumerate(reached, 1):
            name = f"notify:{key}" + (f":{digest(recipient.target)[:8]}" if recipient.target else "")
            taken[name] += 1
            which = f", recipient {place}" if len(reached) > 1 else ""
            label = f"notification {settings.name or number} ({recipient.service}{which})"
            suffix = f"-{taken[name]}" if taken[name] > 1 else ""
            found.append(Notifier(name + suffix, label, settings, recipient, config, places))
            found[-1].sharing = Sharing(name + suffix, partner) if partner else None
    return found
