"""Works a site's stored solutions through again: after an import, a backdated change, or new settings."""

import math
from collections.abc import Iterator, Mapping

from epochwatch.config.site import SiteSettings
from epochwatch.monitor.ingest.base import TOPIC as BROADCAST
from epochwatch.monitor.results import Json, ReferenceEvent, Result
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.monitor.results import Alert
from epochwatch.monitor.results import Epoch
from epochwatch.monitor.model import Condition
from epochwatch.monitor.model import Kind
from epochwatch.plain import plain
from epochwatch.service.recorded.merging import interleave
from epochwatch.store.reader import Reader
from epochwatch.times import HOUR

Span = tuple[float, float]


def basis(site: SiteSettings) -> Json:
    """The settings that what has been learnt depends on."""
    stations = {s.name: (s.role, s.reference or site.reference, s.trend or site.trend) for s in site.station}
    found: Json = plain({"site": (site.epoch, sorted(site.quality), site.max_age), "stations": stations})
    return found


def same_basis(old: Json, new: Json) -> bool:
    shared = old["stations"].keys() & new["stations"].keys()
    return bool(old["site"] == new["site"]) and all(old["stations"][name] == new["stations"][name] for name in shared)


def relive(
    fresh: Pipeline, store: Reader, spans: Mapping[str, Span], since: float, now: float
) -> Iterator[list[Result]]:
    """Feed a new monitor, a little at a time, and yield what it makes of the time from `since` on, but for alerts."""
    streams = {name: store.solutions(fresh.settings.name, name, a - 1e-3, b + 1e-3) for name, (a, b) in spans.items()}
    ended = []
    for name, run in interleave(fresh, streams):
        if not run:
            ended.append(fresh.intakes[name])
            continue
        fresh.add(name, run, now)
        # A stream that ends with the store is not silent: the rest of it is about to come.
        for intake in ended:
            intake.presence.awaited = run[-1].time - intake.timeline.last <= max(HOUR, intake.timeline.leap)
        yield worth_publishing(fresh.advance(), since)


def worth_publishing(results: list[Result], since: float) -> list[Result]:
    return [
        result
        for result in results
        if not isinstance(result, Alert)
        and (isinstance(result, ReferenceEvent) or (result.end if isinstance(result, Epoch) else result.time) > since)
    ]


def hand_over(old: Pipeline, fresh: Pipeline, why: str, now: float) -> list[Result]:
    """Give the new monitor the live book of alerts, brought in line with what it found, and the links' state."""

    def judged(finding: Finding) -> bool:
        return finding.kind is not Kind.NO_DATA and finding.topic != BROADCAST

    for name, intake in fresh.intakes.items():
        # A collapse is known by the silence after it, of which the store has no record.
        if (presence := old.intakes[name].presence).silent and presence.last > -math.inf:
            fresh.settle(intake.silent_until(presence.clock(now, now)))
    claims = {(f.station, f.kind, f.topic, f.by): f for f in fresh.book.claims() if judged(f)}
    time = max(fresh.judged_until, 0.0)
    ended = [
        Finding(time, f.station, f.kind, None, f"It no longer holds after {why}.", f.topic, by=f.by)
        for f in old.book.claims()
        if judged(f) and (f.station, f.kind, f.topic, f.by) not in claims
    ]
    old.book.causes = fresh.book.causes
    fresh.book, fresh.base, fresh.diagnose = old.book, old.base, old.diagnose
    for name, intake in fresh.intakes.items():
        intake.presence = old.intakes[name].presence
        intake.presence.last = intake.timeline.last
        intake.timeline.late.clear()
    for claim in claims.values():
        claim.time = time
    return fresh.settle([*claims.values(), *ended])
