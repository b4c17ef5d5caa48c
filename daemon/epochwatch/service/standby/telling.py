"""Which of the two tells people: the one whose name sorts first, and the other if that one has not in time."""

import asyncio
import time

from epochwatch.outputs.notifications.routing import Item
from epochwatch.service.daemon.clock import steady
from epochwatch.service.standby.ledger import SKEW
from epochwatch.service.standby.matching import SLACK, key_of, seen_of
from epochwatch.service.standby.notes import Mailed, Seen, Told
from epochwatch.service.standby.pair import Pair
from epochwatch.times import MINUTE

_BUSY = 4  # times `wait`, for a partner that is seen to work through a queue of messages
_REPORT_WAIT = 10 * MINUTE


class Telling:
    """The outputs' `Partner`. It outlives a reload, as they do; without a pair it leaves everything to this daemon."""

    def __init__(self) -> None:
        self.pair: Pair | None = None

    def goes_first(self, route: str, site: str | None, waited: float) -> bool:
        if not (pair := self.pair) or site is None:  # each daemon speaks of its own troubles
            return False
        busy = steady() - pair.link.last_told.get(route, 0.0) < pair.settings.wait
        return waited < pair.settings.wait * (_BUSY if busy else 1) and _is_awaited(pair, route, site)

    def has_told(self, route: str, item: Item, last: float) -> float | None:
        if not (pair := self.pair) or not item.alert["site"]:
            return None
        both = pair.ledger.about(Told, route, *key_of(item.alert))
        notes = [note for note in both if note.author != pair.name and note.at <= time.time() + SKEW]
        mine = seen_of(item.alert)
        if item.missed and not any(pair.covers(note.seen, item.missed, mine.time) for note in notes):
            return None
        if item.reason in ("eased", "resolved"):
            found = [note for note in _last_word(both, mine) if note in notes]
        elif item.reason == "reminder" or (item.reason == "unsilenced" and last):
            found = [note for note in notes if note.at > last and item.reason in ("reminder", note.reason)]
            found = [note for note in found if note.seen.rank >= mine.rank]
        else:
            found = [note for note in notes if pair.covers(note.seen, item.alert)]
        return max((note.at for note in found), default=None)

    def note_told(self, route: str, item: Item) -> None:
        if (pair := self.pair) and (site := item.alert["site"]):
            seen = [(item.reason, seen_of(item.alert))]
            if item.reason == "reminder":
                seen = [(item.reason, seen_of(item.alert, pair.judged(site)))]
            if item.missed:
                seen.insert(0, ("missed", seen_of(item.missed)))
            for reason, one in seen:
                pair.ledger.write(Told(author=pair.name, at=time.time(), route=route, seen=one, reason=reason))

    async def has_mailed(self, route: str, end: float) -> bool:
        deadline = steady() + _REPORT_WAIT
        while pair := self.pair:
            if any(note.author != pair.name and note.end >= end for note in pair.ledger.about(Mailed, route)):
                return True
            if steady() > deadline or not _is_awaited(pair, route, None):
                break
            await asyncio.sleep(1)
        return False

    def note_mailed(self, route: str, end: float) -> None:
        if pair := self.pair:
            pair.ledger.write(Mailed(author=pair.name, at=time.time(), route=route, end=end))


def _is_awaited(pair: Pair, route: str, site: str | None) -> bool:
    link, partner = pair.link, pair.settings.partner
    if not link.caught_up:  # it may have told already
        return link.alive or steady() - link.started < pair.settings.wait
    profile = pair.profile(partner)
    return partner < pair.name and profile is not None and route in profile.routes and site in (None, *profile.sites)


def _last_word(notes: list[Told], mine: Seen) -> list[Told]:
    """The last that people heard of an alert that has eased or ended here, if that is as mild or newer."""
    during = [note for note in notes if note.seen.started <= mine.time + SLACK and note.seen.time >= mine.started]
    last = sorted(during, key=lambda note: (note.seen.time, note.at))[-1:]
    return [note for note in last if note.seen.rank <= mine.rank or note.seen.time > mine.time]
