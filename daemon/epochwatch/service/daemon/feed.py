"""One station's way from its source to its site: decoding, health, the raw archive and the RTK engine."""

import logging
import time
from typing import TYPE_CHECKING, Any

from epochwatch.config.site import StationSettings
from epochwatch.formats.records import Note, Record, Solution
from epochwatch.formats.streams.framing import RtcmFilter
from epochwatch.monitor.health.stream import Health
from epochwatch.monitor.results import Json
from epochwatch.monitor.model import Role
from epochwatch.service.daemon.clock import steady
from epochwatch.service.decoding import DecodingSink
from epochwatch.service.origin import AUTO, Origin
from epochwatch.sources.base import Source

if TYPE_CHECKING:
    from epochwatch.service.daemon.feeds import SiteFeeds

log = logging.getLogger(__name__)

_LONG_QUEUE = 2000  # steps and windows not yet judged


class Feed(DecodingSink):
    def __init__(self, site: "SiteFeeds", settings: StationSettings, origin: str | None = None) -> None:
        assert settings.source
        super().__init__(settings.source, settings.format)
        self.name = settings.name
        self.settings = settings
        self.source: Source | None = None
        self.connected = False
        self.problem: str | None = None
        self.problem_since = 0.0
        self.rtk_problem: str | None = None
        self.origin = Origin(origin if origin and settings.solved_by == AUTO else settings.solved_by)
        self.health = Health(settings.name, settings.role, site.settings.quality, site.settings.max_age)
        self._site = site
        self._engine = site.engine
        self._is_base = settings.role is Role.BASE
        self._corrections = RtcmFilter() if self._is_base else None
        self._saved_origin = self.origin.choice
        self._told: set[str] = set()

    def fits(self, settings: StationSettings) -> bool:
        """Whether it can go on as it is under these settings."""
        keys = ["source", "format", "role", "solved_by", *["position"] * (self.source_settings.scheme == "ntrip")]
        return all(getattr(settings, key) == getattr(self.settings, key) for key in keys)

    @property
    def label(self) -> str:
        return f"{self._site.name}/{self.name}"

    @property
    def busy(self) -> bool:
        if self._engine.recorder.busy:
            return True
        rtk, runner = self._site.rtk, self._engine.runners[self._site.name]
        if rtk and rtk.busy(None if self._is_base else self.name):
            return True
        intake = runner.monitor.intakes.get(self.name)
        long = intake is not None and len(intake.reducer.queue) > _LONG_QUEUE
        return long and self._engine.scheduler.is_behind(runner)

    async def ready(self) -> None:
        self._engine.recorder.hurry()
        await super().ready()

    async def stored(self) -> None:
        await self._engine.recorder.stored()

    def data(self, chunk: bytes) -> bool:
        if self._site.archive:
            self._site.archive.add(self._site.name, self.name, chunk, time.time())
        if self._corrections and self._site.rovers:
            self._site.pass_on(self._corrections.feed(chunk))
        valid = super().data(chunk)
        if header := self.new_header():
            self._engine.recorder.batch.note("header", self._site.name, self.name, header)
        return valid

    def bookmark(self, position: dict[str, Any]) -> None:
        self._engine.recorder.batch.note("bookmark", self._site.name, self.name, self.marked(position))

    def state(self, connected: bool, problem: str | None) -> None:
        problem = problem and self._site.clean(problem)
        if problem != self.problem or (connected and not self.connected):
            level = logging.WARNING if problem else logging.DEBUG if self._site.quiet else logging.INFO
            log.log(level, "%s: %s", self.label, problem or "connected")
        if problem and not (self.problem and connected == self.connected):
            self.problem_since = steady()
        self.connected, self.problem = connected, problem
        self.health.connection(connected, problem, time.time())

    def take(self, records: list[Record], size: int, wall: float) -> None:
        try:
            self.health.received(size, records, wall)
            if records:
                self._route(records)
        except Exception:
            self._engine.fault(f"station {self.label}")

    def _route(self, records: list[Record]) -> None:
        site = self._site
        runner = self._engine.runners[site.name]
        if self._is_base:
            runner.add_base(records, steady())
            site.base_records(records)
            solutions = []
        elif solutions := self.origin.own(records):
            runner.add(self.name, solutions, steady())
        if len(solutions) < len(records):
            self._tell(records)
            if self.origin.engine and not self._is_base:
                site.rover_records(self, records)
        if self.origin.choice != self._saved_origin:
            self._saved_origin = self.origin.choice
            self._engine.recorder.batch.note("origin", site.name, self.name, {"solved_by": self.origin.choice})

    def _tell(self, records: list[Record]) -> None:
        for record in records:
            if type(record) is Note and record.code not in self._told:
                self._told.add(record.code)
                level = logging.WARNING if record.warning else logging.DEBUG if self._site.quiet else logging.INFO
                log.log(level, "%s: %s", self.label, record.text)

    def solved(self, solution: Solution) -> None:
        """From the RTK engine."""
        try:
            if self.origin.accepts(solution):
                self.health.received(0, [solution], time.time())
                self._engine.runners[self._site.name].add(self.name, [solution], steady())
        except Exception:
            self._engine.fault(f"station {self.label}")

    def engine_problem(self, problem: str | None) -> None:
        if problem and problem != self.rtk_problem:
            log.warning("%s: %s", self.label, problem)
        self.rtk_problem = problem

    def diagnosis(self, wall: float) -> tuple[str, str] | None:
        """The first broken link of the chain, and why."""
        found = self.health.diagnosis(wall, self.decoder)
        if self.rtk_problem and self.origin.engine and not (found and found[0] in ("connection", "data", "frames")):
            return "engine", self.rtk_problem
        return found

    def snapshot(self, wall: float) -> Json:
        link, problem = self.diagnosis(wall) or ("", "")
        return self.health.snapshot(wall, self.decoder) | {"broken_link": link, "problem": problem}

    def counts(self) -> Json:
        return {"messages": dict(self.decoder.messages), "rejected": dict(self.decoder.rejected)}
