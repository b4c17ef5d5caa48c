"""One station's way from its source to its site: decoding, health, the raw archive and the RTK engine."""

import copy
import logging
import math
import time
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

from epochwatch.config.site import ChannelSettings
from epochwatch.formats.records import ApproximatePosition, Note, Observations, Record, Solution
from epochwatch.formats.streams.framing import RtcmFilter
from epochwatch.monitor.health.stream import Health
from epochwatch.monitor.model import Role
from epochwatch.monitor.results import Json
from epochwatch.service.advice import NO_OBSERVATIONS, FixRate
from epochwatch.service.daemon.clock import steady
from epochwatch.service.decoding import DecodingSink
from epochwatch.service.measurements import Measurements
from epochwatch.service.origin import AUTO, STATIC, Origin
from epochwatch.sources.base import Source
from epochwatch.times import clock_text

if TYPE_CHECKING:
    from epochwatch.service.daemon.feeds import SiteFeeds
    from epochwatch.sources.static.live import StaticSite
    from epochwatch.sources.static.station import Outcome

log = logging.getLogger(__name__)

_LONG_QUEUE = 2000  # steps and windows not yet judged
_TELLING = 100  # solutions, from which a fix rate says more than that the engine has just started
_LINK = ("connection", "data", "frames")  # the part of the chain before any solving


class Feed(DecodingSink):
    def __init__(self, site: "SiteFeeds", settings: ChannelSettings, saved: Json | None = None) -> None:
        """`saved` is what it has noted of the origin of its positions."""
        assert settings.source
        super().__init__(settings.source, settings.format)
        self.name = settings.name
        self.settings = settings
        self.source: Source | None = None
        self.connected = False
        self.problem: str | None = None
        self.problem_since = 0.0
        self.rtk_problem: str | None = None
        self.static = settings.solved_by == STATIC and settings.role is not Role.BASE
        self.origin = Origin(settings.solved_by)
        if self.origin.choice == AUTO and saved:
            self.origin.choice = saved.get("solved_by", AUTO)
        self.health = Health(settings.name, settings.role, site.settings.quality, site.settings.max_age)
        self._site = site
        self._measurements = Measurements(settings)
        self._engine = site.engine
        self._is_base = settings.role is Role.BASE
        self._corrections = RtcmFilter() if self._is_base else None
        self._saved_origin = self.origin.choice
        self._told: set[str] = set()
        self._fix_rate = FixRate(_TELLING)
        self._raw = False  # a static station has sent observations
        self._unsolved: tuple[float, str | None] = (-math.inf, None)  # its latest static solution's time and cause
        self._approximate = ApproximatePosition(*saved["position"]) if saved and "position" in saved else None

    def fits(self, settings: ChannelSettings) -> bool:
        """Whether it can go on as it is under these settings."""
        keys = ["source", "format", "role", "solved_by", *["position"] * (self.source_settings.scheme == "ntrip")]
        same = getattr(settings, "kind", None) == getattr(self.settings, "kind", None)
        return same and all(getattr(settings, key) == getattr(self.settings, key) for key in keys)

    @property
    def label(self) -> str:
        return f"{self._site.name}/{self.name}"

    @property
    def _static_site(self) -> "StaticSite | None":
        return self._site.static if self.static or self._is_base else None

    @property
    def busy(self) -> bool:
        if self._engine.recorder.busy or ((static := self._static_site) and static.busy):
            return True
        rtk, runner = self._site.rtk, self._engine.runners[self._site.name]
        if rtk and rtk.busy(None if self._is_base else self.name):
            return True
        intake = runner.pipeline.intakes.get(self.name)
        long = intake is not None and len(intake.reducer.queue) > _LONG_QUEUE
        return long and self._engine.scheduler.is_behind(runner)

    async def ready(self) -> None:
        self._engine.recorder.hurry()
        await super().ready()

    async def stored(self) -> None:
        if static := self._static_site:
            await static.write()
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
        mark = copy.deepcopy(self.marked(position)) if self._static_site else self.marked(position)

        def note() -> None:
            self._engine.recorder.batch.note("bookmark", self._site.name, self.name, mark)

        # A place that was saved before the observations up to it would skip them after a crash.
        if static := self._static_site:
            static.after_writing(note)
        else:
            note()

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
            records = self._measurements.of(records)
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
            site.base_records([self._held(record) for record in records])
            solutions = []
        elif solutions := self.origin.own(records):
            self._fix_rate.add(solutions)
            if self._measurements.unit:
                runner.pipeline.note_unit(self.name, self._measurements.unit)
            runner.add(self.name, solutions, steady())
        if len(solutions) < len(records):
            self._tell(records)
            self._raw = self._raw or (self.static and any(type(record) is Observations for record in records))
            if (self.origin.engine or self.static) and not self._is_base:
                site.rover_records(self, records)
        if self.origin.choice != self._saved_origin:
            self._saved_origin = self.origin.choice
            self._engine.recorder.batch.note("origin", site.name, self.name, {"solved_by": self.origin.choice})

    def _held(self, record: Record) -> Record:
        """The first position that a RINEX header gave stays the base's, also through a restart."""
        if type(record) is not ApproximatePosition:
            return record
        if self._approximate is None:
            self._approximate = record
            self._engine.recorder.batch.note("origin", self._site.name, self.name, {"position": astuple(record)})
        return self._approximate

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
                self._fix_rate.add([solution])
                self.health.received(0, [solution], time.time())
                self._engine.runners[self._site.name].add(self.name, [solution], steady())
        except Exception:
            self._engine.fault(f"station {self.label}")

    def solved_statically(self, outcome: "Outcome") -> None:
        try:
            solution, notes = outcome.solution, list[Record](outcome.notes)
            self._tell(notes)
            self.health.received(0, notes, time.time())
            if outcome.cause and outcome.cause != self._unsolved[1]:
                log.warning("%s: no static solution for %s: %s", self.label, clock_text(solution.time), outcome.cause)
            if solution.time >= self._unsolved[0]:
                self._unsolved = solution.time, outcome.cause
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
        if self.static:
            return self._static_diagnosis(found)
        if self.rtk_problem and self.origin.engine and not (found and found[0] in _LINK):
            return "engine", self.rtk_problem
        return found

    def _static_diagnosis(self, found: tuple[str, str] | None) -> tuple[str, str] | None:
        """Kinematic fixes do not matter here. A station that sleeps or sends files is mostly silent, so the cause of
        an unsolved epoch is told beside that."""
        cause = self._site.static_problem(self.name) or (self._unsolved[1] and f"not solved: {self._unsolved[1]}")
        if found and found[0] in (*_LINK, "satellites"):
            return found[0], "; ".join(filter(None, (found[1], cause)))
        if not self._raw:
            return "positions", NO_OBSERVATIONS
        return ("engine", cause) if cause else None

    def snapshot(self, wall: float) -> Json:
        link, problem = self.diagnosis(wall) or ("", "")
        warnings = "; ".join(self.health.warnings() + ([] if self.static else self._fix_rate.advice()))
        return self.health.snapshot(wall, self.decoder) | {
            "broken_link": link,
            "problem": problem,
            "warnings": warnings,
        }

    def counts(self) -> Json:
        return {"messages": dict(self.decoder.messages), "rejected": dict(self.decoder.rejected)}
