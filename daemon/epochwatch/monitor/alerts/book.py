"""The only owner of an alert's life. Rules state conditions; here they open, rise, worsen, ease and end."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from epochwatch.errors import InputError
from epochwatch.monitor import tuning
from epochwatch.monitor.alerts.messages import message
from epochwatch.monitor.model import MOVEMENT, Condition, Json, Kind, Level, rank
from epochwatch.monitor.results import Alert, alert_from, as_record
from epochwatch.plain import plain
from epochwatch.times import HOUR, MINUTE, iso, parse_time

Key = tuple[str | None, Kind, str]

NO_ALL_CLEAR = "This does not say that the ground has come back or stopped."
_SILENCES = "silences"
_TOGETHER = 10 * MINUTE  # a station that failed further than this from its base or link has a fault of its own
_RECOVERY = 5 * MINUTE  # for stations to come back after their base or link has
_ONE_CALL = HOUR  # within which the same movement is not told twice
_REWORD = 0.05  # of its size, by which a figure may be out of date for up to an hour
_TIMES = ("since", "at", "earliest", "failure", "latest")
_KEPT = ("highest_level", "usual_then")
_NONE_OPEN: dict[tuple[Kind, str], Alert] = {}


@dataclass(slots=True)
class _Entry:
    """The latest alert of a key, and what the book remembers beside it. Times are those of the data."""

    alert: Alert | None = None
    heard: float = -math.inf  # the latest statement that changed anything here
    called: float = -math.inf  # when people were last told
    told: float | None = None  # the size that they were told
    worded: tuple[float, float] = (-math.inf, 0.0)  # time and size in its message
    lasted: float = 0.0  # seconds for which a condition has been waiting to open it, or to end it
    latest: Condition | None = None  # not stored


class AlertBook:
    """It is stored with every change, apart from the monitor's cache, so a restart or a rebuild fires nothing twice."""

    def __init__(self, site: str) -> None:
        self.site = site
        self.wall = 0.0  # the host's date, which silences go by
        self.causes: dict[str, list[Key]] = {}  # for a station, the alerts that would explain its silence
        self._entries: dict[Key, _Entry] = {}
        self._open: dict[str | None, dict[tuple[Kind, str], Alert]] = {}
        self._silences: dict[str, float] = {}  # station, or "" for all: until, by the host's clock
        self._orphaned: dict[str, float] = {}
        self._touched: set[Key | None] = set()  # None stands for the silences

    def firing(self) -> list[Alert]:
        return [alert for alerts in self._open.values() for alert in alerts.values()]

    def open_at(self, station: str | None) -> dict[tuple[Kind, str], Alert]:
        return self._open.get(station, _NONE_OPEN)

    def is_firing(self, station: str | None, kind: Kind, topic: str = "") -> bool:
        return (kind, topic) in self.open_at(station)

    def state(self, condition: Condition, seconds: float = 0.0, *, ordered: bool = True) -> list[Alert]:
        """Takes what a rule holds true after so many more seconds of data. Silence says nothing, and ends nothing.

        Where statements come `ordered` by their time, one that is not newer than the last is a repeat after a crash.
        """
        key = (condition.station, condition.kind, condition.topic)
        entry = self._entries.get(key)
        if entry is None and condition.level:
            entry = self._entries[key] = _Entry()
        if entry is None or (ordered and condition.time <= entry.heard):
            return []
        entry.latest, alert = condition, entry.alert
        if alert is None or alert.state != "firing":
            return self._while_closed(key, entry, condition, seconds)
        if entry.told is None:  # stored by a release that did not note it
            entry.told = condition.size
        levels = condition.evidence.get("levels")
        resettled = levels != alert.evidence.get("levels", levels)
        holds = condition.holds if condition.size >= condition.release * entry.told and not resettled else None
        level = max(condition.level, min(alert.level, holds, key=rank), key=rank)
        if rank(level) < alert.level.rank and entry.lasted + seconds < condition.linger and not resettled:
            if not level or not condition.holds:
                self._note(key, entry, condition.time, entry.lasted + seconds)
                return []
        elif entry.lasted:
            self._note(key, entry, condition.time, 0.0)
        if level is None:
            if resettled:
                return [
                    self._end(key, condition.time, f"Its levels were changed. {message(condition, None)}", "settings")
                ]
            condition.evidence |= {name: alert.evidence[name] for name in _KEPT if name in alert.evidence}
            return [self._end(key, condition.time, message(condition, None), None)]
        return self._while_open(key, entry, alert, condition, level)

    def _note(self, key: Key, entry: _Entry, time: float, lasted: float) -> None:
        entry.heard, entry.lasted = max(entry.heard, time), lasted
        self._touched.add(key)

    def _while_closed(self, key: Key, entry: _Entry, condition: Condition, seconds: float) -> list[Alert]:
        level, earlier = condition.level, entry.alert
        if level is None or entry.lasted + seconds < condition.wait:
            if level or entry.lasted:
                self._note(key, entry, condition.time, entry.lasted + seconds if level else 0.0)
            return []
        # A state that is closed by hand comes back while it lasts. A jump is an event, and stays closed.
        closed = earlier if earlier and condition.kind is Kind.JUMP and "ended_by" in earlier.evidence else None
        if closed and (condition.news or 0.0) <= closed.time and level.rank <= closed.level.rank:
            return []
        identifier = hashlib.sha256(json.dumps([self.site, *key, round(condition.time)]).encode()).hexdigest()[:12]
        if self._is_known(condition):
            level = Level.NOTICE
        entry.alert = alert = Alert(identifier, self.site, *key, level, "firing", condition.time, condition.time, "")
        if earlier and earlier.id == identifier:
            alert.revision = earlier.revision + 1
        self._open.setdefault(key[0], {})[key[1:]] = alert
        if "usual_speed" in condition.evidence:
            alert.evidence["usual_then"] = condition.evidence["usual_speed"]
        self._call(key, entry, alert, condition)
        if condition.kind in (Kind.NO_DATA, Kind.NO_FIX):
            self._explain(alert)
        return [replace(alert)]

    def _is_known(self, condition: Condition) -> bool:
        """A change of pace that people have been called about already is no second call."""
        paced = condition.kind is Kind.VELOCITY and not condition.topic and condition.news is not None
        return paced and self._last_call(condition.station) > (condition.news or 0.0)

    def _last_call(self, station: str | None) -> float:
        alerts = self.open_at(station).items()
        told = [(station, *key) for key, alert in alerts if key[0] in MOVEMENT and alert.level is not Level.NOTICE]
        return max([self._entries[key].called for key in told], default=-math.inf)

    def _while_open(self, key: Key, entry: _Entry, alert: Alert, condition: Condition, level: Level) -> list[Alert]:
        time, size, told = condition.time, condition.size, entry.told or 0.0
        acknowledged = alert.acknowledged_by is not None
        grown = condition.further is not None and size >= max(tuning.CLEARLY_MORE * told, told + condition.further)
        last = self._last_call(key[0]) if grown or condition.news else -math.inf
        crept = tuning.FASTER * condition.creep * (time - max(last, entry.called)) if condition.creep else 0.0
        grown = grown and condition.level is not None and (acknowledged or size - told >= crept)
        if level.rank > alert.level.rank and not grown and self._is_known(condition):
            level = alert.level
        change = "escalated" if level.rank > alert.level.rank else "eased" if level is not alert.level else None
        news = condition.news is not None and condition.news > entry.called and condition.kind is not Kind.VELOCITY
        if not change and (grown or news) and (level is not Level.NOTICE or condition.kind is not Kind.JUMP):
            unheard = (news and (condition.news or 0.0) > last) or (grown and time - last > _ONE_CALL)
            if unheard or acknowledged or alert.silenced_until or (news and condition.kind is Kind.JUMP):
                change = "worsened"
            else:  # another of the station's alerts has just said it
                entry.told, entry.called = size, max(entry.called, condition.news or -math.inf)
                self._note(key, entry, time, 0.0)
        alert.level = level
        if change in ("escalated", "worsened"):
            self._call(key, entry, alert, condition)
        elif change or self._is_stale(entry, alert, condition):
            self._word(key, entry, alert, condition)
        return [self._change(alert, change, time)] if change else []

    def _is_stale(self, entry: _Entry, alert: Alert, condition: Condition) -> bool:
        if condition.message or condition.kind is Kind.JUMP:
            return message(condition, alert.level) != alert.message
        then, size = entry.worded
        resettled = condition.evidence.get("levels") != alert.evidence.get("levels")
        return resettled or condition.time - then >= HOUR or abs(condition.size - size) > _REWORD * size

    def _call(self, key: Key, entry: _Entry, alert: Alert, condition: Condition) -> None:
        """People are told. What they acknowledged or silenced was something milder."""
        entry.called, entry.told = condition.time, condition.size
        # A call about a station's pace also tells how far it has come.
        displaced = self._entries.get((key[0], Kind.DISPLACEMENT, ""))
        is_call = key[1] in MOVEMENT and alert.level is not Level.NOTICE
        if is_call and displaced and displaced.alert and displaced.alert.acknowledged_by is None:
            displaced.told = max(displaced.told or 0.0, displaced.worded[1])
            self._touched.add((key[0], Kind.DISPLACEMENT, ""))
        alert.acknowledged_by = alert.acknowledged_at = None
        until = self._silences.get(alert.station or "", self._silences.get("", 0.0))
        alert.silenced_until = until if until > self.wall else None
        self._word(key, entry, alert, condition)

    def _word(self, key: Key, entry: _Entry, alert: Alert, condition: Condition) -> None:
        kept = {name: alert.evidence[name] for name in _KEPT if name in alert.evidence}
        evidence: Json = plain(condition.evidence) | kept
        evidence |= {name: iso(evidence[name]) for name in _TIMES if isinstance(evidence.get(name), float)}
        evidence["highest_level"] = max(alert.level, Level(kept.get("highest_level", "notice")), key=rank).value
        if "levels" in evidence:
            evidence |= {"threshold": evidence["levels"][alert.level], "since": iso(alert.started)}
        alert.message, alert.evidence = message(condition, alert.level), evidence
        entry.worded = condition.time, condition.size
        self._note(key, entry, condition.time, 0.0)

    def _change(self, alert: Alert, change: str, time: float = -math.inf) -> Alert:
        alert.change, alert.revision, alert.time = change, alert.revision + 1, max(alert.time, time)
        self._touched.add((alert.station, alert.kind, alert.topic))
        return replace(alert)

    def _end(self, key: Key, time: float, words: str, by: str | None) -> Alert:
        alert = self._open[key[0]].pop(key[1:])
        alert.state, alert.message = "resolved", words
        if by:
            alert.evidence = alert.evidence | {"ended_by": by}
        self._note(key, self._entries[key], time, 0.0)
        return self._change(alert, "resolved", time)

    def end(self, chosen: Callable[[Alert], bool], time: float, why: str, by: str) -> list[Alert]:
        """A person or a setting ends alerts. Only data says "all clear", so their last words say that this is none."""
        return [
            self._end(
                (a.station, a.kind, a.topic), max(time, a.time), why + f" {NO_ALL_CLEAR}" * (a.kind in MOVEMENT), by
            )
            for a in self.firing()
            if chosen(a)
        ]

    def restate(self, other: "AlertBook", kinds: Iterable[Kind]) -> list[Alert]:
        """Takes over the conditions that keep the alerts of another book open, as after a rebuild."""
        changes, wanted = [], set(kinds)
        for alert in other.firing():
            key = (alert.station, alert.kind, alert.topic)
            latest, mine = other._entries[key].latest, self._entries.get(key, _Entry())
            if latest and alert.kind in wanted and not self.is_firing(*key):
                if alert.kind is not Kind.JUMP:
                    changes += self.state(replace(latest, level=alert.level, wait=0.0), ordered=False)
                elif alert.started > mine.heard:
                    again = Condition(alert.time, *key[:2], alert.level, alert.message, key[2], alert.evidence)
                    changes += self.state(again)
        return changes

    def _explain(self, new: Alert) -> None:
        """Tie the alerts of stations that failed together with their base or link to that, whichever came first."""
        key = (new.station, new.kind, new.topic)
        for station in [station for station, causes in self.causes.items() if key in causes or station == new.station]:
            causes = filter(None, (self.open_at(cause[0]).get(cause[1:]) for cause in self.causes[station]))
            for cause in causes:
                for kind in (Kind.NO_DATA, Kind.NO_FIX):
                    own = self.open_at(station).get((kind, ""))
                    if own and abs(_failed(own) - _failed(cause)) <= _TOGETHER:
                        own.explained_by = own.explained_by or cause.id
                        self._touched.add((station, kind, ""))

    def tick(self, now: float) -> list[Alert]:
        """A station that stays away after its base or link is back has to speak for itself."""
        explained = [alert for alert in self.firing() if alert.explained_by]
        open_ids = {alert.id for alert in self.firing()} if explained else set()
        orphans = [alert for alert in explained if alert.explained_by not in open_ids]
        self._orphaned = {alert.id: self._orphaned.get(alert.id, now) for alert in orphans}
        return [
            change
            for alert in orphans
            if now - self._orphaned[alert.id] > _RECOVERY
            for change in self.unexplain(alert)
        ]

    def unexplain(self, alert: Alert) -> list[Alert]:
        alert.explained_by = None
        return [self._change(alert, "unexplained")]

    def find(self, identifier: str) -> Alert | None:
        return next((alert for alert in self.firing() if alert.id == identifier), None)

    def _by_id(self, identifier: str) -> Alert:
        if not (alert := self.find(identifier)):
            raise InputError(f"no open alert has the id {identifier!r}")
        return alert

    def acknowledge(self, identifier: str, by: str, note: str | None, wall: float) -> list[Alert]:
        alert = self._by_id(identifier)
        alert.acknowledged_by, alert.acknowledged_at, alert.note = by, wall, note
        entry = self._entries[alert.station, alert.kind, alert.topic]
        entry.told = max(entry.told or 0.0, entry.worded[1]) or entry.told  # it covers the figure that it showed
        return [self._change(alert, "acknowledged")]

    def resolve(self, identifier: str, by: str, why: str, time: float) -> list[Alert]:
        alert = self._by_id(identifier)
        return self.end(lambda one: one is alert, time, f"Closed by {by}: {why.rstrip('.')}.", by)

    def silence(self, identifier: str, until: float | None, note: str) -> list[Alert]:
        """Hold back one alert's notifications until a host time; None lets them go again."""
        alert = self._by_id(identifier)
        alert.silenced_until, alert.note = until, note
        return [self._change(alert, "silenced" if until else "unsilenced")]

    def silence_station(self, station: str | None, until: float | None, note: str) -> list[Alert]:
        """The same for a station's, or the whole site's, present and coming alerts."""
        if station is None:
            self._silences.clear()
        self._silences[station or ""] = until or 0.0
        self._touched.add(None)
        chosen = [alert.id for alert in self.firing() if station in (None, alert.station)]
        return [change for identifier in chosen for change in self.silence(identifier, until, note)]

    def rename(self, old: str, new: str) -> None:
        for key in [key for key in self._entries if key[0] == old]:
            entry = self._entries[new, key[1], key[2]] = self._entries.pop(key)
            self._touched = self._touched - {key} | {(new, key[1], key[2])}
            if entry.alert:
                entry.alert.station = new
        if old in self._open:
            self._open[new] = self._open.get(new, {}) | self._open.pop(old)
        if old in self._silences:
            self._silences[new] = self._silences.pop(old)
            self._touched.add(None)

    def rewind(self, time: float) -> None:
        """What was heard under a later date must not make the true present seem a repeat."""
        for key, entry in self._entries.items():
            if entry.heard > time:
                entry.heard = entry.called = -math.inf
                self._touched.add(key)

    def unsaved(self) -> Iterator[tuple[str, Json]]:
        """The entries that changed since the last call, by name, for `load`."""
        touched, self._touched = self._touched, set()
        return self.entries(touched)

    def entries(self, keys: Iterable[Key | None] | None = None) -> Iterator[tuple[str, Json]]:
        for key in self._entries if keys is None else keys:
            if key is None:
                yield _SILENCES, dict(self._silences)
                continue
            entry = self._entries[key]
            memory = plain([entry.heard, entry.called, entry.told, *entry.worded, entry.lasted])
            yield json.dumps(key), {"alert": entry.alert and as_record(self.site, entry.alert), "memory": memory}

    def touch_all(self) -> None:
        self._touched = {*self._entries, None}

    def load(self, saved: Iterable[tuple[str, Json]]) -> None:
        for name, value in saved:
            if name == _SILENCES:
                self._silences = dict(value)
                continue
            station, kind, topic = json.loads(name)
            alert = value["alert"] and alert_from(value["alert"])
            # Without a memory, all that the alert shows counts as told.
            latest = max([alert.time, *value.get("heard", {}).values()]) if alert else None
            heard, called, told, then, size, lasted = value.get("memory") or (latest, latest, None, None, 0.0, 0.0)
            heard, called, then = (-math.inf if time is None else time for time in (heard, called, then))
            self._entries[station, Kind(kind), topic] = _Entry(alert, heard, called, told, (then, size), lasted)
            if alert and alert.state == "firing":
                self._open.setdefault(station, {})[alert.kind, topic] = alert


def _failed(alert: Alert) -> float:
    """When the data or the fixes stopped, which is some time before the alert."""
    since = alert.evidence.get("since")
    return parse_time(since) if since else alert.started
