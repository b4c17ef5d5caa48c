"""Recorded data through the daemon's own monitor, with no store and no outputs."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from epochwatch.config.site import SiteSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.output import record_json
from epochwatch.formats.records import Antenna, BasePosition, Note, Observations, Record, Solution
from epochwatch.monitor.health.pitfalls import Pitfalls
from epochwatch.monitor.model import Role
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.results import Epoch, Json, Result, Sample, as_record
from epochwatch.service.grid import load_grid
from epochwatch.service.measurements import Measurements
from epochwatch.service.recorded.history import History
from epochwatch.service.recorded.merging import interleave, sorted_batches, without_wild_times
from epochwatch.store.batch import Batch, dumps
from epochwatch.store.reader import Reader
from epochwatch.store.writer import Store

_SORTED = 20_000  # solutions held back in all, to put a recording's disorder right
_SAMPLED = 100  # solutions of each batch that are looked at for a bad set-up
_PASSED = (
    "were left out, as others had their times or later ones before them; unless the files just overlap, "
    "sort their rows, or name each station with NAME=FILE"
)


class Replay:
    """One site's replay. Iterate once for its results; the counts and notes are complete afterwards.

    A station without a history is read from the store in `stored`, if that has any of its solutions.
    """

    def __init__(self, site: SiteSettings, histories: Mapping[str, History], stored: Path | None = None) -> None:
        placed = [
            one.model_copy(update={"position": one.position or histories[one.name].position})
            if one.name in histories
            else one
            for one in site.station
        ]
        self.site = site.model_copy(update={"station": tuple(placed)})
        self.pipeline = Pipeline(self.site, load_grid(self.site))
        self.notes: dict[str, None] = {}
        self.used = 0  # solutions that went into epochs
        self.solved: Callable[[Json], None] | None = None  # gets the RTK engine's solutions, which no file holds
        self._histories = histories
        self._stored = stored
        self._base = histories.get(site.base.name) if site.base else None
        self._pitfalls = {name: Pitfalls(Role.BASE if self._is_base(name) else Role.OBJECT) for name in histories}
        for name, history in histories.items():
            self._check(name, history)

    def _is_base(self, name: str) -> bool:
        return name not in self.pipeline.intakes

    def _check(self, name: str, history: History) -> None:
        if self._is_base(name):
            if not history.has_messages:
                raise history.refusal()
        elif history.origin.engine:
            if not (self._base and self._base.has_observations):
                raise history.refusal("raw observations need the base's as well; give its recording with --base")
            if history.undated or self._base.undated:
                raise history.refusal("the observations carry no date; give the day on which they start with --date")
        elif name not in self.pipeline.judging.epochs:
            if not history.has_readings:
                raise history.refusal("no readings")
        elif not history.has_positions:
            raise history.refusal("no positions")

    @property
    def progress(self) -> float:
        return sum(history.progress for history in self._histories.values()) / max(len(self._histories), 1)

    @property
    def messages(self) -> Counter[str]:
        return sum((history.messages for history in self._histories.values()), Counter())

    @property
    def rejected(self) -> Counter[str]:
        counts = [history.rejected for history in self._histories.values()]
        return sum([*counts, *(intake.rejected for intake in self.pipeline.intakes.values())], Counter())

    def __iter__(self) -> Iterator[Result]:
        used: Counter[str] = Counter()
        for results in self._run():
            for result in results:
                if isinstance(result, Epoch):
                    used[result.station] += result.count
                elif isinstance(result, Sample) and result.measurement == "reading":
                    used[result.station or ""] += 1
                yield result
        self.used = used.total()
        for name, intake in self.pipeline.intakes.items():
            passed = intake.rejected["duplicate"] + intake.rejected["late_or_repeated"]
            if passed > used[name] / 10 > 0:
                self.notes[f"{name}: {passed} solutions {_PASSED}"] = None
        for name, pitfalls in self._pitfalls.items():
            self.notes |= dict.fromkeys(f"{name}: {warning}" for warning in pitfalls.warnings())

    def _run(self) -> Iterator[list[Result]]:
        pipeline = self.pipeline
        depth = max(500, _SORTED // max(len(pipeline.intakes), 1))
        streams = {
            name: sorted_batches(without_wild_times(self._solutions(name), intake.rejected), depth)
            for name, intake in pipeline.intakes.items()
        }
        base = self._base_events()
        pending = next(base, None)
        for name, run in interleave(streams):
            intake = pipeline.intakes[name]
            if not run:
                yield pipeline.end_of_data(name)
            while run:
                while pending and pending[0] <= run[0].time:
                    yield pipeline.add_base(pending[1])
                    pending = next(base, None)
                # Up to the base's next word, and in short runs, so that results come out in the order of time.
                limit = min(pending[0] if pending else math.inf, run[0].time + self.site.epoch)
                size = len(run) if run[-1].time < limit else next(n for n, s in enumerate(run) if s.time >= limit)
                yield pipeline.add(name, run[: max(size, 1)])
                del run[: max(size, 1)]
                if intake.reducer.queue:
                    yield pipeline.advance()
            intake.rejected["late_or_repeated"] += len(intake.timeline.late)
            intake.timeline.late.clear()
            if not intake.presence.awaited:
                yield pipeline.advance()
        while pending:
            yield pipeline.add_base(pending[1])
            pending = next(base, None)
        yield pipeline.advance()
        yield pipeline.missing_at_end()

    def _watched(self, name: str) -> Iterator[list[Record]]:
        pitfalls = self._pitfalls[name]
        for records in self._histories[name].records():
            for record in records[:_SAMPLED]:
                if type(record) is Solution:
                    pitfalls.solution(record)
            for record in [record for record in records if type(record) is not Solution]:
                if isinstance(record, Note) and not record.warning:
                    self.notes[f"{name}: {record.text}"] = None
                elif not isinstance(record, Observations):
                    pitfalls.record(record)
            yield records

    def _solutions(self, name: str) -> Iterator[list[Solution]]:
        history = self._histories.get(name)
        if history is None:
            yield from self._from_store(name)
        elif history.origin.engine and self._base:
            from epochwatch.sources.rtk.replay import solve_recordings

            base, third = self.site.base, self.site.rtk.ephemerides
            for solutions in solve_recordings(
                self._base.records(counted=False),
                self._watched(name),
                self.site.rtk,
                base.position if base else None,
                History(third.paths(), FormatSettings()).records() if third and third.scheme == "file" else (),
                lambda problem: self.notes.setdefault(f"{name}: {problem}"),
            ):
                if self.solved:
                    place = {"type": "solution", "site": self.site.name, "station": name}
                    for solution in solutions:
                        self.solved(place | (record_json(solution) or {}))
                yield solutions
        else:
            measurements = Measurements(next(one for one in self.site.channels if one.name == name))
            for records in map(measurements.of, self._watched(name)):
                if measurements.unit:
                    self.pipeline.note_unit(name, measurements.unit)
                yield [one for one in records if type(one) is Solution]

    def _from_store(self, name: str) -> Iterator[list[Solution]]:
        found = False
        if self._stored:
            with Reader(self._stored) as store:
                for solutions in store.solutions(self.site.name, name):
                    found = True
                    yield solutions
        self.notes[f"{name}: " + ("read from the store" if found else "it has no recording and was left out")] = None

    def _base_events(self) -> Iterator[tuple[float, list[Record]]]:
        """The base's records, each with the latest time that its stream has shown."""
        if not (self._base and self.pipeline.streams.base):
            return
        time = -math.inf
        undated: list[Record] = []
        for records in self._watched(self.pipeline.streams.base.name):
            for record in records:
                if isinstance(record, Observations | Solution) and record.time is not None and record.time != time:
                    time = record.time
                    yield time, [*undated, record]
                    undated = []
                elif isinstance(record, BasePosition | Antenna) and time > -math.inf:
                    yield time, [record]
                elif isinstance(record, BasePosition | Antenna) and record not in undated[-4:]:
                    undated.append(record)
        yield math.inf, undated


def require_something_usable(replays: Iterable[Replay], label: str) -> None:
    """After the replays have run."""
    replays = list(replays)
    if any(replay.used for replay in replays) or not any(replay.pipeline.intakes for replay in replays):
        return
    rejected = sum((replay.rejected for replay in replays), Counter[str]())
    seen = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in rejected.most_common())
    notes = "".join(f"; {note}" for replay in replays for note in replay.notes)
    coarser = any(reason.startswith("quality") and not reason.endswith("none") for reason in rejected)
    advice = "; by default only fixed solutions are used (see --quality)" if coarser else ""
    raise InputError(f"{label}: no usable solution{f' ({seen})' if seen else ''}{advice}{notes}")


def into_store(records: Iterable[Json], folder: Path) -> None:
    """Keep a replay's records in a store of their own, so that they can be read like a daemon's."""
    with Store(folder) as store:
        batch = Batch()
        for number, record in enumerate(records, 1):
            batch.keep(record, dumps(record))
            if number % 5000 == 0:
                store.write(batch)
                batch = Batch()
        store.write(batch)


def records_of(replays: Iterable[Replay]) -> Iterator[Json]:
    return (as_record(replay.site.name, result) for replay in replays for result in replay)
