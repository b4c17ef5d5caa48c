"""Replays of stations that need more than the kinematic engine and their own streams: static ones, and `--nav`."""

import heapq
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from operator import attrgetter
from pathlib import Path

from epochwatch.config.site import SiteSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.output import record_json
from epochwatch.formats.records import Ephemeris, Note, Record, Solution
from epochwatch.monitor.results import Json
from epochwatch.service.origin import RECEIVER, STATIC, Origin
from epochwatch.service.recorded.history import History
from epochwatch.service.recorded.recordings import Recording
from epochwatch.service.recorded.replay import Replay
from epochwatch.sources.rtk.engine import installed

_BATCH = 256


def solving_replay(
    site: SiteSettings,
    histories: Mapping[str, History],
    stored: Path | None = None,
    *,
    static: bool = False,
    navigation: Sequence[Path] = (),
) -> Replay:
    """With `static`, every station that has raw observations gets static solutions, and no others."""

    def solved(line: Json) -> None:
        if replay.solved:
            replay.solved(line)

    third = site.rtk.ephemerides
    files = Navigation([*navigation, *(third.paths() if third and third.scheme == "file" else ())])
    base, chosen, stations = histories.get(site.base.name) if site.base else None, dict(histories), []
    if static:
        site = site.model_copy(update={"rtk": site.rtk.model_copy(update={"kinematic": False})})
    for station in site.station:
        history = histories.get(station.name)
        if history and station is not site.base:
            if static and history.has_observations:
                station = station.model_copy(update={"solved_by": STATIC})
            if station.solved_by == STATIC or (navigation and history.origin.engine):
                chosen[station.name] = SolvedHistory(
                    history, base, files, site, station.name, station.solved_by, solved
                )
        stations.append(station)
    if static and not any(station.solved_by == STATIC for station in stations):
        raise InputError("--static needs a station with raw observations: RINEX, RTCM MSM or RXM-RAWX")
    replay = Replay(site.model_copy(update={"station": tuple(stations)}), chosen, stored)
    return replay


class Navigation:
    """Files of ephemerides, each read whole and the earliest first."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths

    def __iter__(self) -> Iterator[list[Record]]:
        for path in sorted(self._paths, key=self._start):
            records = list(chain.from_iterable(Recording(path)))
            warnings = [
                replace(one, text=f"{path}: {one.text}") for one in records if type(one) is Note and one.warning
            ]
            yield [*(record for record in records if type(record) is Ephemeris), *warnings]

    @staticmethod
    def _start(path: Path) -> float:
        recording = Recording(path, FormatSettings())
        first = next((one for one in chain.from_iterable(recording) if isinstance(one, Ephemeris)), None)
        if first is None:
            raise InputError(f"{path}: no ephemerides: {recording.explain()}")
        return first.time or 0.0


class SolvedHistory(History):
    """A station's raw recordings, read as the solutions that they give."""

    def __init__(
        self,
        raw: History,
        base: History | None,
        navigation: Navigation,
        site: SiteSettings,
        name: str,
        solved_by: str,
        solved: Callable[[Json], None],
    ) -> None:
        if not raw.has_observations:
            raise raw.refusal("no raw observations, which static solutions need")
        if not (base and base.has_observations):
            raise (base or raw).refusal("raw observations need the base's as well; give its recording with --base")
        if raw.undated or base.undated:
            raise raw.refusal("the observations carry no date; give the day on which they start with --date")
        vars(self).update(vars(raw))  # all that was found at the first glance
        self.origin, self.has_positions = Origin(RECEIVER), True
        self._base, self._navigation, self._site, self._name = base, navigation, site, name
        self._static, self._engine, self._solved = solved_by == STATIC, raw.origin.engine, solved
        self._base_position = site.base.position if site.base else None
        self._remarks: list[Record] = []

    def records(self, *, counted: bool = True) -> Iterator[list[Record]]:
        streams = [self._static_solutions(counted)] if self._static else []
        if not self._static or self._site.rtk.kinematic:
            streams.append(self._kinematic_solutions(counted and not self._static))
        solutions = heapq.merge(*streams, key=attrgetter("time"))
        place = {"type": "solution", "site": self._site.name, "station": self._name}
        while batch := list(islice(solutions, _BATCH)):
            for solution in batch:
                self._solved(place | (record_json(solution) or {}))
            yield [*self._take_remarks(), *batch]
        yield self._take_remarks()

    def _take_remarks(self) -> list[Record]:
        remarks, self._remarks = self._remarks, []
        return remarks

    def _noting(self, batches: Iterator[list[Record]]) -> Iterator[list[Record]]:
        for records in batches:
            self._remarks += [record for record in records if type(record) is Note]
            yield records

    def _raw(self, counted: bool) -> Iterator[list[Record]]:
        return self._noting(super().records(counted=counted))

    def _static_solutions(self, counted: bool) -> Iterator[Solution]:
        from epochwatch.sources.static.replay import solve_sessions

        site, causes = self._site, Counter[str | None]()
        base, files = self._base.records(counted=False), self._noting(iter(self._navigation))
        for outcome in solve_sessions(
            base, self._raw(counted), site.rtk, site.epoch, self._base_position, files, time.time()
        ):
            causes[outcome.cause] += 1
            self._remarks += outcome.notes
            yield outcome.solution
        for cause, count in causes.most_common():
            if cause:
                self._tell(f"{count} of {causes.total()} epochs have no static solution: {cause}")

    def _kinematic_solutions(self, counted: bool) -> Iterator[Solution]:
        from epochwatch.sources.rtk.replay import solve_recordings

        if not self._engine:
            yield from (one for one in chain.from_iterable(self._raw(counted)) if type(one) is Solution)
        elif installed() or not self._static:
            base, raw = self._base.records(counted=False), self._raw(counted)
            batches = solve_recordings(base, raw, self._site.rtk, self._base_position, self._navigation, self._tell)
            yield from chain.from_iterable(batches)

    def _tell(self, problem: str) -> None:
        self._remarks.append(Note("not_solved", problem))
