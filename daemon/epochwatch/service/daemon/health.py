"""The health of the streams, kept fresh in the store and published."""

from collections import deque

from epochwatch.monitor.results import Sample, as_record
from epochwatch.plain import plain
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.feed import Feed
from epochwatch.service.daemon.feeds import Feeds, SiteFeeds
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.times import HOUR, MINUTE, iso

EVERY = 3.0
_STATIONS_A_SECOND = 50


class Bulletin:
    """Passes samples to the outputs each minute, and into the store's history each hour."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._started = recorder, steady()
        self._sent: dict[tuple[str, str | None], tuple[float, float]] = {}

    def offer(self, site: str, sample: Sample, now: float) -> None:
        sent, kept = self._sent.get((site, sample.station), (0.0, 0.0))
        # Sooner at first, so that a new set-up shows something at once.
        if now - sent >= (MINUTE if now - self._started > MINUTE else 10.0):
            keep = now - kept >= HOUR
            self._sent[site, sample.station] = (now, now if keep else kept)
            self._recorder.publish(as_record(site, sample), keep=keep)


class StationHealth:
    def __init__(self, engine: Engine, feeds: Feeds) -> None:
        self._engine, self._feeds = engine, feeds
        self._bulletin = Bulletin(engine.recorder)
        self._turn: deque[tuple[SiteFeeds, Feed]] = deque()
        self._due = 0.0

    def tick(self, now: float, wall: float) -> None:
        if not self._turn and now >= self._due:
            self._turn, self._due = deque(self._feeds), now + EVERY
        for _ in range(min(len(self._turn), _STATIONS_A_SECOND)):
            site, feed = self._turn.popleft()
            if site.feeds.get(feed.name) is feed:
                self._station(site, feed, now, wall)

    def _station(self, site: SiteFeeds, feed: Feed, now: float, wall: float) -> None:
        pipeline = self._engine.runners[site.name].pipeline
        intake, base = pipeline.intakes.get(feed.name), pipeline.streams.base
        presence = intake.presence if intake else base.presence if base else None
        fields = feed.snapshot(wall)
        record = fields | feed.counts() | {"time": iso(wall), "role": feed.settings.role}
        record["source"] = feed.settings.source.label if feed.settings.source else None
        record["last_data"] = iso(presence.last) if presence and presence.last > 0 else None
        record["unused"] = dict(intake.rejected) if intake else {}
        record["now"] = pipeline.now(feed.name)
        self._engine.recorder.batch.note("health", site.name, feed.name, plain(record))
        self._bulletin.offer(site.name, Sample("health", wall, feed.name, fields), now)
