"""Feeds a site from recorded or stored solutions, in the order in which they would have arrived."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter, itemgetter

from epochwatch.formats.records import Solution
from epochwatch.times import HOUR

_RUN = 1000  # solutions handed over at a time
_WILD_RUN = 10
_time = attrgetter("time")


def without_wild_times(batches: Iterable[list[Solution]], rejected: Counter[str]) -> Iterator[list[Solution]]:
    """Drops short runs whose times are far from neighbours that follow on each other. Sorting would hide that."""
    waiting: list[Solution] = []
    for batch in batches:
        waiting += batch
        times = list(map(_time, waiting))
        if times != sorted(times):
            wild = {n for turn in range(1, len(times)) if times[turn] < times[turn - 1] for n in _wild(times, turn)}
            waiting = [solution for n, solution in enumerate(waiting) if n not in wild]
            rejected["wild_time"] += len(wild)
        yield waiting[: -2 * _WILD_RUN]
        del waiting[: -2 * _WILD_RUN]
    yield waiting


def _wild(times: list[float], turn: int) -> range:
    """Where the time goes back at `turn`, either the few before it or the few from it on may be the wild ones."""
    fall = times[turn - 1] - times[turn]
    for size in range(1, _WILD_RUN + 1) if fall > HOUR else ():
        for run in (range(turn - size, turn), range(turn, turn + size)):
            if run.start > 0 and run.stop < len(times) and 0 <= times[run.stop] - times[run.start - 1] < fall / 10:
                return run
    return range(0)


def sorted_batches(batches: Iterable[list[Solution]], depth: int) -> Iterator[list[Solution]]:
    """Puts right a disorder that reaches no further than `depth` solutions."""
    waiting: list[Solution] = []
    for batch in batches:
        waiting += batch
        if len(waiting) >= 2 * depth:
            waiting.sort(key=_time)
            yield waiting[:-depth]
            del waiting[:-depth]
    yield sorted(waiting, key=_time)


def interleave(streams: Mapping[str, Iterable[list[Solution]]]) -> Iterator[tuple[str, list[Solution]]]:
    """Runs of one station's solutions by time. An empty run says that a station's stream has ended."""
    if len(streams) == 1:
        ((name, batches),) = streams.items()
        yield from ((name, batch[i : i + _RUN]) for batch in batches for i in range(0, len(batch), _RUN))
        yield name, []
        return
    names = list(streams)
    merged = heapq.merge(*(_tagged(rank, streams[name]) for rank, name in enumerate(names)), key=itemgetter(0))
    for (rank, ended), group in itertools.groupby(merged, lambda item: (item[1], item[2] is None)):
        solutions = (item[2] for item in group if item[2])
        if ended:
            yield names[rank], []
        while run := list(itertools.islice(solutions, _RUN)):
            yield names[rank], run


def _tagged(rank: int, batches: Iterable[list[Solution]]) -> Iterator[tuple[float, int, Solution | None]]:
    time = 0.0
    for solution in itertools.chain.from_iterable(batches):
        time = solution.time
        yield time, rank, solution
    yield time, rank, None
