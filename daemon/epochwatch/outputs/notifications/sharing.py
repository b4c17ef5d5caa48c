"""One route's share of what is due, where two daemons tell the same people."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from epochwatch.outputs.notifications.routing import Case, Letter
from epochwatch.outputs.partner import Partner

log = logging.getLogger(__name__)


@dataclass
class Share:
    letters: list[Letter] = field(default_factory=list)  # to send, or to settle if they have no items
    told: bool = False  # the partner has told something
    waiting: bool = False  # something is left to it for now, and stays in the outbox


class Sharing:
    def __init__(self, route: str, partner: Partner) -> None:
        self._route, self._partner = route, partner
        self._due: dict[str, float] = {}  # since when, by the alert's id

    def share(self, letters: list[Letter], cases: Mapping[str, Case], now: float, steady: float) -> Share:
        try:
            return self._divide(letters, cases, now, steady)
        except Exception:  # whatever is wrong with the standby, people must be told
            log.exception("internal error in the standby; a message may come twice")
            return Share(letters)

    def _divide(self, letters: list[Letter], cases: Mapping[str, Case], now: float, steady: float) -> Share:
        share, due = Share(), {}
        for letter in letters:
            mine, left, after = [], set(), dict(letter.cases)
            for item in letter.items:
                key = item.alert["id"]
                if when := self._partner.has_told(self._route, item, cases.get(key, Case()).told_at):
                    share.told = True
                    if case := after[key]:  # so that the reminders of both fall due together
                        after[key] = replace(case, told_at=min(when, now))
                    continue
                due[key] = self._due.get(key, steady)
                if self._partner.goes_first(self._route, letter.site, steady - due[key]):
                    left.add(key)
                else:
                    mine.append(item)
            entries = [entry for entry in letter.entries if entry.record["id"] not in left]
            share.letters.append(Letter(letter.site, mine, entries, {k: c for k, c in after.items() if k not in left}))
            share.waiting |= bool(left)
        self._due = due
        return share

    def sent(self, letter: Letter) -> None:
        for item in letter.items:
            self._due.pop(item.alert["id"], None)  # its next message is left to the partner anew
            self._partner.note_told(self._route, item)
