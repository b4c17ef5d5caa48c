"""A site's streams: it takes their measurements, notices their silence, and says when a moment can be judged."""

import math
from collections import defaultdict
from collections.abc import Iterable

from epochwatch.config.site import SiteSettings
from epochwatch.formats.records import Record
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.ingest.base import BaseWatch
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.ingest.presence import Presence
from epochwatch.monitor.ingest.waiting import Waiting
from epochwatch.monitor.model import Condition, Decision, Kind, Level, Role


class Streams(Waiting):
    def __init__(self, now: float) -> None:
        super().__init__(now)
        self.base: BaseWatch | None = None
        self.links: dict[str, list[str]] = {}
        self.base_is_needed = True  # as far as is known, the rovers cannot fix without the base's stream

    def configure(self, site: SiteSettings, now: float) -> None:
        known, self.intakes = self.intakes, {}
        for one in site.station:
            if one.role is not Role.BASE:
                self.intakes[one.name] = known.get(one.name) or Intake(one.name, site.epoch, now)
                self.intakes[one.name].configure(site, one.solved_by == "static")
        for sensor in site.sensor:
            self.intakes[sensor.name] = intake = known.get(sensor.name) or Intake(sensor.name, None, now)
            intake.configure(site, False)
            intake.presence.no_data_after = sensor.no_data_after
        base = site.base
        self.base = (self.base or BaseWatch(base.name, None, now)) if base and base.source else None
        if self.base and base:
            self.base.name = self.base.presence.station = base.name
            self.base.presence.no_data_after = site.no_data_after
        self.links = defaultdict(list)
        for one in site.station:
            if one.link and one.source:
                self.links[one.link].append(one.name)

    def presences(self) -> dict[str, Presence]:
        found = {name: intake.presence for name, intake in self.intakes.items()}
        return found | {self.base.name: self.base.presence} if self.base else found

    def restart(self, now: float) -> None:
        self.arrived, self._stuck = now, (self.judged, now)
        for presence in self.presences().values():
            presence.restart(now)

    def causes(self, site: SiteSettings) -> dict[str, list[tuple[str | None, Kind, str]]]:
        """For each station, the alerts that would explain its silence."""
        base = self.base if self.base_is_needed else None
        return {
            one.name: [
                *([(None, Kind.NO_DATA, one.link)] if one.link else []),
                *([(base.name, Kind.NO_DATA, "")] if base and one.role is not Role.BASE else []),
            ]
            for one in site.station
        }

    def add_base(self, records: Iterable[Record], now: float, wall: float) -> tuple[list[Condition], list[Decision]]:
        assert self.base
        return self.base.add(records, now, self.front if self.front > -math.inf else wall)

    def missing_at_end(self) -> list[Condition]:
        """After all recordings have ended: `no_data` for those that ended long before the last."""
        end = self.front
        streams = [(one.presence, one.timeline.interval) for one in self.intakes.values()]
        streams += [(self.base.presence, 1.0)] if self.base else []
        known = [(presence, interval) for presence, interval in streams if presence.last > -math.inf]
        return [found for presence, interval in reversed(known) for found in presence.gap(presence.last, end, interval)]

    def tick(self, now: float, wall: float, book: AlertBook) -> list[Condition]:
        turns = self.take_turns()
        found = self.base.presence.tick(now, wall, 1.0) if self.base else []
        for intake in self.intakes.values():
            found += intake.tick(now, wall)
        self.excuse_stragglers(now, turns)
        if self.base and self.base.presence.missing:
            rovers = (
                one for one in self.intakes.values() if one.jumps and one.presence.arrived > self.base.presence.arrived
            )
            self.base_is_needed &= not any(not one.presence.silent and not one.gate.doubting for one in rovers)
        else:
            self.base_is_needed = True
        return [*self._dead_links(now, wall, book), *found] if self.links else found

    def _dead_links(self, now: float, wall: float, book: AlertBook) -> list[Condition]:
        found, presences = [], self.presences()
        for link, names in self.links.items():
            streams = [presences[name] for name in names]
            firing = book.is_firing(None, Kind.NO_DATA, link)
            lost = [stream for stream in streams if stream.missing]
            dead = len(streams) > 1 and lost and min(s.quiet(now) for s in streams) > lost[0].quiet(now) / 2
            if dead and not firing:
                time = min(stream.clock(now, wall) for stream in lost)
                message = f"Nothing comes over the link {link}: {', '.join(names)} are not being watched."
                since = {"since": max(stream.last for stream in streams)}
                found.append(Condition(time, None, Kind.NO_DATA, Level.WARNING, message, link, since))
            elif firing and not all(stream.silent for stream in streams) and len(lost) < len(streams):
                time = max(stream.clock(now, wall) for stream in streams)
                found.append(Condition(time, None, Kind.NO_DATA, None, f"The link {link} carries data again.", link))
        return found
