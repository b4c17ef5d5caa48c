"""Solutions that arrive after later ones. They are stored, and their epochs are made again from the store."""

import itertools
from collections import defaultdict

from epochwatch.formats.records import Solution
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.ingest.windows import window_end
from epochwatch.monitor.model import State
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.results import Result
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.store.reader import Reader
from epochwatch.times import YEAR

_QUIET = 2.0  # seconds without late data before the work starts
_AT_ONCE = 50
_MOST = 100_000


class LateWindows:
    def __init__(self) -> None:
        self._ends: defaultdict[str, set[float]] = defaultdict(set)
        self._not_before = 0.0

    def add(self, intake: Intake, epoch: float, now: float) -> None:
        late, ends = intake.timeline.late, self._ends[intake.name]
        intake.rejected["late_or_repeated"] += len(late)
        if len(ends) < _MOST:
            # A cold receiver's 1980 is no epoch.
            ends.update(window_end(one.time, epoch) for one in late if intake.timeline.last - one.time < YEAR)
        late.clear()
        self._not_before = now + _QUIET

    def due(self, now: float) -> bool:
        return bool(self._ends) and now >= self._not_before

    async def revise(self, monitor: Pipeline, recorder: Recorder) -> list[Result]:
        """The epochs that late solutions changed, among a few of the windows that have been judged."""
        site, length = monitor.settings.name, monitor.settings.epoch
        closed = (
            (name, end)
            for name, ends in self._ends.items()
            for end in sorted(ends)
            if name not in monitor.intakes or monitor.intakes[name].has_judged(end)
        )
        chosen = list(itertools.islice(closed, _AT_ONCE))
        if not chosen:
            return []
        for name, end in chosen:
            self._ends[name].discard(end)
        self._ends = defaultdict(set, {name: ends for name, ends in self._ends.items() if ends})
        await recorder.commit()

        def fuller(store: Reader) -> list[tuple[str, float, list[Solution]]]:
            found = []
            for name, end in chosen:
                solutions = list(itertools.chain.from_iterable(store.solutions(site, name, end - length, end)))
                stored = next(store.epochs(site, name, end - 0.5, end), {"received": 0})
                if len(solutions) > stored["received"] and name in monitor.intakes:
                    found.append((name, end, solutions))
            return found

        windows = [(n, monitor.intakes[n].reduce_again(end - length, s)) for n, end, s in await recorder.read(fuller)]
        return [monitor.panel.revise(name, window) for name, window in windows if window and window.count]

    def state(self) -> State:
        return {name: sorted(ends) for name, ends in self._ends.items()}

    def restore(self, state: State) -> None:
        self._ends = defaultdict(set, {name: set(ends) for name, ends in state.items()})
