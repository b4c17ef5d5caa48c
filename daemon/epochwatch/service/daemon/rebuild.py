"""Works a site's stored measurements through again, while its present pipeline goes on watching.

That is needed after an import, a backdated decision, some changes of the settings, and the loss of the cache.
"""

import asyncio
import math
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from epochwatch.monitor.model import MOVEMENT, Decision, Kind
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.results import Alert, ReferenceEvent, Result
from epochwatch.monitor.tuning import STAND
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.runner import SiteRunner, basis, is_after, publish
from epochwatch.service.daemon.scheduler import SLICE
from epochwatch.service.recorded.merging import interleave
from epochwatch.store.reader import Reader
from epochwatch.store.writer import Store
from epochwatch.times import DAY, HOUR

Span = tuple[float, float]

_IN_FULL = 2 * DAY  # before the results that are published anew; older solutions are read as five-minute medians
_JUDGED = {*MOVEMENT, Kind.DATUM, Kind.DEFORMATION}


def outdated(runner: SiteRunner) -> list[str] | None:
    """The channels whose reference the settings have changed; None if the site needs no rebuild."""
    old, new = runner.basis, basis(runner.pipeline.settings)
    changed = [name for name, now in new["stations"].items() if (old["stations"].get(name) or now) != now]
    relearn = [name for name in changed if old["stations"][name][1:] != new["stations"][name][1:]]
    return relearn if changed or runner.lost or old["site"] != new["site"] else None


async def rebuild(
    runner: SiteRunner,
    why: str,
    since: float,
    relearn: Collection[str] = (),
    decisions: Sequence[Decision] = (),
    spans: Mapping[str, Span] | None = None,
    by: str = "settings",
) -> None:
    """What was published up to `since` stands, and so do the zero and reference of all but the channels to `relearn`.

    Of each channel, the span that was believed when it came is read, unless `spans` says otherwise: the store also
    holds its wild times.
    """
    async with runner.rebuilding:
        old, recorder = runner.pipeline, runner.recorder
        fresh = Pipeline(old.settings, old.grid, None, steady())
        fresh.on_fault = old.on_fault
        believed = {
            name: (-math.inf, max(one.timeline.last, time.time() + HOUR))
            if name in runner.lost
            else (one.timeline.first, one.timeline.last)
            for name, one in old.intakes.items()
        }
        runner.tee = []
        try:
            await recorder.commit()
            with Reader(recorder.folder) as store:
                known = store.decisions(runner.name)
                for decision in [*known, *decisions]:
                    fresh.decide(decision)
                # The facts hold from when the last decision has had its effect.
                latest = max([since, *(one.time + 2 * STAND for one in known)]) if not relearn else math.inf
                rest = time.monotonic() + SLICE
                for results in _relive(fresh, store, believed | dict(spans or {}), since):
                    if fresh.streams.front >= latest:
                        latest = math.inf
                        fresh.adopt(old, relearn)
                    publish(recorder, old.book, _news([*results, *fresh.advance()], since, relearn))
                    if time.monotonic() > rest:
                        await (recorder.commit() if recorder.busy else asyncio.sleep(0))
                        rest = time.monotonic() + SLICE
                await recorder.commit()
                for decision in store.decisions(runner.name):
                    if decision not in known and decision.station in fresh.intakes:  # the base has changed meanwhile
                        last = fresh.intakes[decision.station].timeline.last
                        fresh.decide(replace(decision, time=max(decision.time, last)))
            for name, measurements in runner.tee:
                fresh.add(name, measurements, steady())
            results = _news(fresh.advance(), since, relearn)
            fresh.adopt(old, relearn)
            results += _hand_over(old, fresh, relearn, f"It no longer holds after {why}.", by)
            for decision in decisions:
                runner.log_decision(decision)
            runner.use(fresh)
            runner.basis, runner.lost, runner.published = basis(fresh.settings), set(), -math.inf
            runner.publish(results)
            runner.checkpoint()
        finally:
            runner.tee = None


def _relive(fresh: Pipeline, store: Reader, spans: Mapping[str, Span], since: float) -> Iterator[list[Result]]:
    """Feeds a new pipeline, a little at a time."""
    streams = {}
    for name, (first, last) in spans.items():
        intake = fresh.intakes[name]
        thinned = min(since, last) - _IN_FULL if intake.jumps else -math.inf
        streams[name] = store.solutions(fresh.settings.name, name, first - 1e-3, last + 1e-3, thin_before=thinned)
    ended = []
    for name, run in interleave(streams):
        if not run:
            ended.append(fresh.intakes[name])
            continue
        fresh.add(name, run, steady())
        # A stream that ends with the store is not silent: the rest of it is about to come.
        for intake in ended:
            intake.presence.awaited = run[-1].time - intake.timeline.last <= max(HOUR, intake.timeline.leap)
        yield []


def _news(results: list[Result], since: float, relearn: Collection[str]) -> list[Result]:
    return [
        one
        for one in results
        if not isinstance(one, Alert)
        if is_after(one, since) or (isinstance(one, ReferenceEvent) and one.station in relearn)
    ]


def _hand_over(old: Pipeline, fresh: Pipeline, relearn: Collection[str], why: str, by: str) -> list[Result]:
    """Gives the new pipeline the live alerts and the links' state.

    An alert that a relearnt channel would not have is ended. All others are left for the data to end.
    """
    for name, intake in fresh.intakes.items():
        # A collapse is known by the silence after it, of which the store has no record.
        if (presence := old.intakes[name].presence).silent and presence.last > -math.inf:
            intake.silent_until(presence.clock(steady(), 0.0))
        intake.presence, presence.last = presence, intake.timeline.last
        intake.timeline.late.clear()
    fresh.advance()
    found, book, front = fresh.book, old.book, fresh.streams.front
    fresh.book, fresh.streams.base, fresh.diagnose = book, old.streams.base, old.diagnose
    book.rewind(max(front, time.time() + HOUR))

    def gone(alert: Alert) -> bool:
        judged = alert.kind in _JUDGED and (
            alert.station in relearn or (alert.kind is Kind.DEFORMATION and bool(relearn))
        )
        return judged and not found.is_firing(alert.station, alert.kind, alert.topic)

    return [*book.end(gone, fresh.streams.judged[0], why, by), *book.restate(found, _JUDGED)]


async def rewind(runner: SiteRunner, stations: list[str]) -> None:
    """Forgets what stations sent under a wrong date."""
    wall = time.time()
    spans = {name: (runner.pipeline.intakes[name].timeline.first, wall + HOUR) for name in stations}
    await rebuild(runner, "the return from a wrong date", wall - DAY, stations, spans=spans)
    await runner.recorder.commit()
    await runner.recorder.write(partial(Store.forget_future, site=runner.name, stations=stations, after=wall + HOUR))
