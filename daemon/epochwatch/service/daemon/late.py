"""Solutions that arrive after later ones. They are stored, and their epochs are made again from the store."""

import itertools
from collections import defaultdict

from epochwatch.formats.records import Solution
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.ingest.windows import window_end
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.results import Result
from epochwatch.monitor.verdicts import revise
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.store.reader import Reader
from epochwatch.times import YEAR

_QUIET = 2.0  # seconds without late data before the work starts
_AT_ONCE = 50
_MOST = 100_000


class LateWindows:
    def __init__(self, ends: dict[str, set[float]] | None = None) -> None:
        self.ends = defaultdict(set, ends or {})
        self._not_before = 0.0

    def add(self, intake: Intake, epoch: float, now: float) -> None:
        late, ends = intake.timeline.late, self.ends[intake.name]
        intake.rejected["late_or_repeated"] += len(late)
        if len(ends) < _MOST and intake.jumps:
            # A cold receiver's 1980 is no epoch.
            ends.update(window_end(one.time, epoch) for one in late if intake.timeline.last - one.time < YEAR)
        late.clear()
        self._not_before = now + _QUIET

    def due(self, now: float) -> bool:
        return bool(self.ends) and now >= self._not_before

    async def revise(self, pipeline: Pipeline, recorder: Recorder) -> list[Result] | None:
        """The epochs that late solutions changed, among a few of the judged windows. None if there are no more."""
        site, length = pipeline.settings.name, pipeline.settings.epoch
        closed = (
            (name, end)
            for name, ends in self.ends.items()
            for end in sorted(ends)
            if name not in pipeline.intakes or pipeline.intakes[name].has_judged(end)
        )
        chosen = list(itertools.islice(closed, _AT_ONCE))
        if not chosen:
            self._not_before = steady() + _QUIET
            return None
        for name, end in chosen:
            self.ends[name].discard(end)
        self.ends = defaultdict(set, {name: ends for name, ends in self.ends.items() if ends})
        await recorder.commit()

        def fuller(store: Reader) -> list[tuple[str, float, list[Solution]]]:
            found = []
            for name, end in chosen:
                solutions = list(itertools.chain.from_iterable(store.solutions(site, name, end - length, end)))
                stored = next(store.epochs(site, name, end - 0.5, end), {"received": 0})
                if name in pipeline.intakes and (len(solutions) > stored["received"] or pipeline.intakes[name].static):
                    found.append((name, end, solutions))
            return found

        found = await recorder.read(fuller)
        windows = [
            (n, pipeline.intakes[n].reduce_again(end - length, s)) for n, end, s in found if n in pipeline.intakes
        ]
        return [
            revise(pipeline.judging, n, window, pipeline.settings) for n, window in windows if window and window.count
        ]
