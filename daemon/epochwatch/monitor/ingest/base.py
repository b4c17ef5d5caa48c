"""Watches what a site's base says about itself, and whether it is sending at all."""

import math
from collections.abc import Iterable

from epochwatch.formats.records import Antenna, BasePosition, Observations, Record, Solution, Vector
from epochwatch.geodesy.frames import enu_rotation, to_geodetic
from epochwatch.monitor.alerts.wording import length, movement
from epochwatch.monitor.ingest.presence import Presence
from epochwatch.monitor.model import Action, Condition, Decision, Json, Kind, Level
from epochwatch.monitor.tuning import SETTLING
from epochwatch.times import DAY, MINUTE, iso

TOPIC = "broadcast"
_REMEMBERED = 4
_SAME = 0.00005  # half of the step in which positions are broadcast


class BaseWatch:
    def __init__(self, name: str, no_data_after: float | None, now: float) -> None:
        self.name = name
        self.presence = Presence(name, no_data_after, now)
        self.unsaved = False  # its identity has changed, and only a checkpoint keeps that
        self._identity: Json = {}
        self._accepted: Json = {}  # the identity that the open `datum` alert is a departure from
        self._labels: dict[str, Json] = {}  # the latest identities, so that one which returns is known again
        self._previous: Record | None = None
        self._leap: float | None = None
        self._untold, self._told = "", -math.inf  # a change that the rovers do not know yet, and when they last heard

    @property
    def position(self) -> Vector | None:
        """Latitude, longitude and height, as broadcast."""
        xyz = self._identity.get("position")
        return to_geodetic(*xyz) if xyz else None

    def add(self, records: Iterable[Record], now: float, fallback: float) -> tuple[list[Condition], list[Decision]]:
        """Conditions, and what the rovers must be told if the base is not what it was.

        `fallback` dates them while the base's own stream has shown no time.
        """
        found: list[Condition] = []
        changes: list[Decision] = []
        presence = self.presence
        last, alive = presence.last, False
        for record in records:
            if isinstance(record, Observations | Solution):
                alive = True
                last = self._advance(last, record.time, found) if record.time is not None else last
            elif isinstance(record, BasePosition | Antenna) and (what := self._learn(record)):
                time = max(last, self._leap or last) if last > -math.inf else fallback
                found.append(self._condition(time, what))
                self._untold = f"the base {self.name} changed: {what}"
        # A base that changes with every message is one long change, during which the rovers rest anyway.
        time = max(last, self._leap or last) if last > -math.inf else fallback
        if self._untold and abs(time - self._told) >= SETTLING:
            changes.append(Decision(time, Action.BASE, None, why=self._untold, subject=self._label(time)))
            self._untold, self._told = "", time
        if alive:
            if presence.missing:
                found.append(presence.back(-math.inf, max(last, fallback)))
            presence.heard(last, 1.0, now)
        return found, changes

    def _advance(self, last: float, time: float, found: list[Condition]) -> float:
        """The base's newest time. A leap counts once the next time follows it; a long way back is a new start."""
        presence, leap = self.presence, self._leap
        if time == leap or last - DAY < time <= last:
            return last
        self._leap = None
        if leap is not None and time > leap:
            found += presence.gap(last, leap, 1.0)
            last = self._accept(last, leap, found)
        if abs(time - last) > MINUTE and last > -math.inf and not presence.missing:
            self._leap = time
            return last
        return self._accept(last, time, found)

    def _accept(self, last: float, time: float, found: list[Condition]) -> float:
        if self.presence.missing:
            found.append(self.presence.back(last, time))
        return time

    def _label(self, time: float) -> str:
        label = next((name for name, known in self._labels.items() if not _differences(known, self._identity)), None)
        label = iso(time) if label is None else label
        self._labels.pop(label, None)
        self._labels = dict([*self._labels.items(), (label, dict(self._identity))][-_REMEMBERED:])
        return label

    def _departure(self) -> str:
        return _differences(self._accepted, self._identity)

    def _learn(self, record: BasePosition | Antenna) -> str:
        """Take in what the record says, and tell what differs from before."""
        if record == self._previous:
            return ""
        self._previous = record
        said: Json
        if isinstance(record, BasePosition):
            position = [record.x, record.y, record.z]
            said = {"station id": record.station_id, "position": position, "antenna height": record.antenna_height}
            if math.hypot(*position) < 6e6:  # some bases send zeros until they know where they are
                return ""
        else:
            # Messages 1007, 1008 and 1033 may be filled from different settings, so each is compared with its own kind.
            kind = 1033 if record.receiver is not None else 1007 if record.serial is None else 1008
            said = {f"antenna ({kind})": " ".join(filter(None, (record.descriptor.strip(), record.serial)))}
            said[f"antenna set-up ({kind})"] = record.setup_id
        said = {key: value for key, value in said.items() if value is not None}
        differences = _differences(self._identity, said)
        if differences or not said.keys() <= self._identity.keys():
            self._identity |= said
            self._accepted = said | self._accepted
            self.unsaved = True
            if not differences:
                self._labels[next(reversed(self._labels), "")] = dict(self._identity)
        return differences

    def _condition(self, time: float, what: str) -> Condition:
        departure = self._departure()
        if not departure:
            message = f"The base {self.name} broadcasts what it did before: {what}."
            return Condition(time, self.name, Kind.DATUM, None, message, TOPIC)
        message = (
            f"The base {self.name} has changed: {departure}. Positions before and after cannot be compared, "
            "so the step is measured at each station and taken off. Any movement at that very time is lost with it."
        )
        evidence = {"before": dict(self._accepted), "after": dict(self._identity)}
        return Condition(time, self.name, Kind.DATUM, Level.WARNING, message, TOPIC, evidence)

    def accept(self) -> None:
        """Someone has confirmed that the base is as it should be."""
        self._accepted, self.unsaved = dict(self._identity), True

    def facts(self) -> Json:
        return {"identity": self._identity, "accepted": self._accepted, "labels": self._labels}

    def adopt(self, facts: Json) -> None:
        self._identity, self._accepted, self._labels = (dict(facts[key]) for key in ("identity", "accepted", "labels"))


def _differences(before: Json, after: Json) -> str:
    parts = []
    for key in filter(before.__contains__, after):
        old, new = before[key], after[key]
        if key == "position":
            if math.dist(old, new) > _SAME:
                shift = enu_rotation(*to_geodetic(*old)[:2]) @ [b - a for a, b in zip(old, new, strict=True)]
                parts.append(f"its broadcast position moved {movement(shift.tolist())}")
        elif key == "antenna height":
            if abs(old - new) > _SAME:
                parts.append(f"its antenna height went from {length(old)} to {length(new)}")
        elif old != new:
            parts.append(f"its {key} went from {old!r} to {new!r}")
    return "; ".join(parts)
