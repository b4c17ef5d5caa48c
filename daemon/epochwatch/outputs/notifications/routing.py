"""Which alerts one route is told of, and when. No I/O: `now` is host time, and an argument."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from epochwatch.config.outputs import NotifySettings
from epochwatch.monitor.model import Level
from epochwatch.monitor.results import Json
from epochwatch.outputs.base import Entry
from epochwatch.outputs.views.stories import is_fault
from epochwatch.times import HOUR, parse_time

REMIND = {Level.NOTICE: math.inf, Level.WARNING: 6 * HOUR, Level.ALARM: HOUR}


@dataclass(frozen=True)
class Case:
    """What a route keeps in mind about an alert that fires."""

    revision: int = 0
    told: int = 0  # rank of the level that the route was last told of; 0: none
    told_at: float = 0.0
    unheeded: float | None = None  # since when it has been at the route's level, and nobody has reacted
    silenced: bool = False


@dataclass(frozen=True)
class Item:
    """One alert's part in a message."""

    alert: Json
    reason: str  # fired, escalated, worsened, eased, resolved, unsilenced, unheeded or reminder
    missed: Json | None = None  # a worse change that was over before it could be told
    explains: Sequence[Json] = ()
    waited: float = 0.0  # seconds without an acknowledgement

    @property
    def urgency(self) -> int:
        return max(_rank(self.alert), _rank(self.missed) if self.missed else 0)


@dataclass
class Letter:
    """What is due for one site. Its entries are done and its cases stand only once its items have been told."""

    site: str | None
    items: list[Item] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    cases: dict[str, Case | None] = field(default_factory=dict)  # None: forget it

    @property
    def urgency(self) -> int:
        return max((item.urgency for item in self.items), default=0)


def _rank(alert: Json) -> int:
    return Level(alert["level"]).rank if alert["state"] == "firing" else 0


def _silence_ends(alert: Json) -> float:
    return parse_time(alert["silenced_until"]) if alert["silenced_until"] else -math.inf


def _held(alert: Json, now: float) -> bool:
    return bool(alert["explained_by"]) or now < _silence_ends(alert)


def _heeded(alert: Json) -> bool:
    return bool(alert["acknowledged_at"] or alert["acknowledged_by"])


@dataclass(frozen=True)
class Route:
    settings: NotifySettings

    def covers(self, alert: Json) -> bool:
        """Whatever the level, which changes. The daemon's own alerts concern every site."""
        sites, kinds = self.settings.sites, self.settings.kinds
        return (not sites or alert["site"] in (None, *sites)) and (not kinds or alert["kind"] in kinds)

    def letters(
        self, cases: Mapping[str, Case], entries: Sequence[Entry], firing: Mapping[str, Json], now: float
    ) -> list[Letter]:
        """What is due, the most urgent first, given the changes in `entries` and the alerts that fire in the store."""
        changes: defaultdict[str, list[Entry]] = defaultdict(list)
        for entry in entries:
            changes[entry.record["id"]].append(entry)
        letters: dict[str | None, Letter] = {}
        early: list[tuple[Item, Case]] = []
        for key in dict.fromkeys([*changes, *cases]):
            case = cases.get(key, Case())
            news = [entry for entry in changes.get(key, ()) if entry.record["revision"] > case.revision]
            alert = _present(case, news, firing.get(key))
            if not alert and key not in changes:
                continue
            site = (alert or changes[key][0].record)["site"]
            letter = letters.setdefault(site, Letter(site))
            letter.entries += changes.get(key, ())
            if alert:
                item, after = self._judge(case, alert, news, now) if self.covers(alert) else (None, None)
                letter.items += [item] if item else []
                letter.cases[key] = after
                if not item and after and now >= self._reminder(after, alert, now, share=0.5):
                    early.append((_item(alert, "reminder", after, now), replace(after, told_at=now)))
        _bring_forward(letters, early)
        _mention_explained(letters, firing)
        return sorted(letters.values(), key=lambda letter: -letter.urgency)

    def wake_at(self, cases: Mapping[str, Case], firing: Mapping[str, Json], now: float) -> float:
        """When something next falls due though nothing changes."""
        return min((time for time in self._timers(cases, firing, now) if time > now), default=math.inf)

    def _timers(self, cases: Mapping[str, Case], firing: Mapping[str, Json], now: float) -> Iterator[float]:
        for key in cases.keys() & firing.keys():
            case, alert = cases[key], firing[key]
            yield from (_silence_ends(alert), self._reminder(case, alert, now))
            if case.unheeded is not None and self.settings.escalate_after:
                yield case.unheeded + self.settings.escalate_after

    def _reminder(self, case: Case, alert: Json, now: float, share: float = 1.0) -> float:
        remind = self.settings.remind or REMIND[Level(alert["level"])]
        if isinstance(remind, str) or not case.told or not self._calls_for_action(alert, now):
            return math.inf
        return case.told_at + share * remind

    def _calls_for_action(self, alert: Json, now: float) -> bool:
        return _rank(alert) >= self.settings.level.rank and not _heeded(alert) and not _held(alert, now)

    def _is_due(self, case: Case, alert: Json, now: float) -> bool:
        """Whether a route that has heard nothing yet should hear of an alert in this state."""
        if wait := self.settings.escalate_after:
            return case.unheeded is not None and now >= case.unheeded + wait
        return _rank(alert) >= self.settings.level.rank and not _held(alert, now)

    def _follow(self, case: Case, alert: Json, now: float) -> Case:
        # A host clock that has stepped back must not put off what is due.
        since = now if case.unheeded is None else min(case.unheeded, now)
        unheeded = since if self._calls_for_action(alert, now) else None
        return replace(case, revision=alert["revision"], unheeded=unheeded, told_at=min(case.told_at, now))

    def _judge(self, case: Case, alert: Json, news: Sequence[Entry], now: float) -> tuple[Item | None, Case | None]:
        missed = None
        for entry, following in zip(news, [*news[1:], None], strict=False):
            case = self._follow(case, entry.record, max(min(entry.queued, now), case.told_at, case.unheeded or 0.0))
            known = case.told - (entry.record["change"] == "worsened")  # that is news at a level already told
            worse = _rank(entry.record) > max(known, _rank(alert), _rank(missed) if missed else 0)
            if worse and following and not alert["explained_by"] and self._is_due(case, entry.record, following.queued):
                missed = entry.record
        case = self._follow(case, alert, now)
        if alert["state"] != "firing":  # the end of an alert is the end of its silence
            return (Item(alert, "resolved", missed) if case.told or missed else None), None
        if _held(alert, now):
            return None, replace(case, silenced=case.silenced or now < _silence_ends(alert))
        worsened = any(entry.record["change"] == "worsened" for entry in news)
        reason = "eased" if missed else self._reason(case, alert, now, worsened=worsened)
        if not reason:
            return None, replace(case, silenced=False)
        item = replace(_item(alert, reason, case, now), missed=missed)
        return item, replace(case, told=_rank(alert), told_at=now, silenced=False)

    def _reason(self, case: Case, alert: Json, now: float, *, worsened: bool) -> str | None:
        rank, lowest = _rank(alert), self.settings.level.rank
        if case.told >= lowest and rank != case.told:
            return "escalated" if rank > case.told else "eased"
        if case.told < lowest:
            if not self._is_due(case, alert, now):
                return None
            if self.settings.escalate_after:
                return "unheeded"
            return "unsilenced" if case.silenced else "escalated" if case.told else "fired"
        if worsened:
            return "worsened"
        if case.silenced:
            return "unsilenced"
        return "reminder" if now >= self._reminder(case, alert, now) else None


def _item(alert: Json, reason: str, case: Case, now: float) -> Item:
    return Item(alert, reason, waited=0.0 if case.unheeded is None else now - case.unheeded)


def _present(case: Case, news: Sequence[Entry], stored: Json | None) -> Json | None:
    """The alert as the route should see it, or None if its changes have yet to come through the outbox."""
    if not news:
        return stored if stored and stored["revision"] == case.revision else None
    alert = news[-1].record
    # An alert may come to be explained without a change of its own.
    return alert | {"explained_by": stored["explained_by"]} if stored else alert


def _bring_forward(letters: Mapping[str | None, Letter], early: Sequence[tuple[Item, Case]]) -> None:
    """Reminders that are half due join one that is due, so that a site's come in one message."""
    reminding = {site for site, letter in letters.items() if any(item.reason == "reminder" for item in letter.items)}
    for item, case in early:
        if item.alert["site"] in reminding:
            letters[item.alert["site"]].items.append(item)
            letters[item.alert["site"]].cases[item.alert["id"]] = case


def _mention_explained(letters: Mapping[str | None, Letter], firing: Mapping[str, Json]) -> None:
    explained: defaultdict[str | None, list[Json]] = defaultdict(list)
    for alert in firing.values():
        explained[alert["explained_by"]].append(alert)
    for letter in letters.values():
        items = [replace(item, explains=explained[item.alert["id"]]) for item in letter.items]
        letter.items = sorted(items, key=lambda item: (-item.urgency, item.reason == "reminder", is_fault(item.alert)))
