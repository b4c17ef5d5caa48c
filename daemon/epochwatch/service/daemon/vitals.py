"""The health of the streams and of the daemon itself, kept fresh in the store and published."""

import os
import resource
import shutil
import sqlite3
import sys
import time
from collections import Counter, deque
from contextlib import suppress
from pathlib import Path

from epochwatch import __version__
from epochwatch.errors import InputError
from epochwatch.monitor.results import Json, Sample, as_record
from epochwatch.plain import plain
from epochwatch.service.daemon.deliveries import Deliveries
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.feed import Feed
from epochwatch.service.daemon.feeds import Feeds, SiteFeeds
from epochwatch.store.reader import Reader
from epochwatch.times import HOUR, MINUTE, iso

_EVERY = 3.0
_STATIONS_A_SECOND = 50


def _memory() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class Vitals:
    def __init__(self, engine: Engine, feeds: Feeds, deliveries: Deliveries) -> None:
        self.backlog: dict[str, int] = {}
        self.disk: dict[str, int] = {}
        self._engine, self._feeds, self._deliveries = engine, feeds, deliveries
        self._started = time.time()
        self._turn: deque[tuple[SiteFeeds, Feed]] = deque()
        self._due = self._turn_due = 0.0
        self._sent: dict[tuple[str, str | None], tuple[float, float]] = {}
        self._lag = 0.0

    def tick(self, now: float, wall: float, lag: float) -> None:
        self._lag = max(self._lag, lag)
        if not self._turn and now >= self._turn_due:
            self._turn, self._turn_due = deque(self._feeds), now + _EVERY
        for _ in range(min(len(self._turn), _STATIONS_A_SECOND)):
            site, feed = self._turn.popleft()
            if site.feeds.get(feed.name) is feed:
                self._station(site, feed, now, wall)
        if now >= self._due:
            self._due = now + _EVERY
            self.daemon(now, wall)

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
        self._publish(site.name, Sample("health", wall, feed.name, fields), now)

    def _publish(self, site: str, sample: Sample, now: float) -> None:
        """To the outputs each minute, and into the store's history each hour."""
        sent, kept = self._sent.get((site, sample.station), (0.0, 0.0))
        # Sooner at first, so that a new set-up shows something at once.
        if now - sent >= (MINUTE if time.time() - self._started > MINUTE else 10.0):
            keep = now - kept >= HOUR
            self._sent[site, sample.station] = (now, now if keep else kept)
            self._engine.recorder.publish(as_record(site, sample), keep=keep)

    def status(self) -> Json:
        """Flat numbers about the daemon."""
        engine = self._engine
        levels = Counter(alert.level.value for book in engine.books() for alert in book.firing())
        feeds = [feed for _, feed in self._feeds]
        return {
            "healthy": engine.recorder.problem is None,
            "uptime": round(time.time() - self._started, 1),
            "stations": len(feeds),
            "connected": sum(feed.connected for feed in feeds),
            "solutions": sum(runner.solutions for runner in engine.runners.values()),
            "open_alerts": levels.total(),
            "open_alarms": levels["alarm"],
            "outbox": sum(self.backlog.get(name, 0) for name in self._deliveries.outboxes),
            "memory": _memory(),
            "cpu_seconds": round(time.process_time(), 2),
            "loop_lag": round(self._lag, 3),
            **self.disk,
        }

    def daemon(self, now: float, wall: float, *, running: bool = True) -> None:
        recorder, fields = self._engine.recorder, self.status()
        about = {"time": iso(wall), "started": iso(self._started), "version": __version__, "pid": os.getpid()}
        state = {"running": running, "problem": recorder.problem, "healthy": running and fields["healthy"]}
        recorder.batch.note("daemon", "", "", fields | about | state | {"outputs": self.outputs()})
        if running:
            self._publish("", Sample("daemon", wall, None, fields), now)
        self._lag = 0.0

    def outputs(self) -> list[Json]:
        return [
            {
                "name": name,
                "label": outbox.output.label,
                "problem": outbox.problem,
                "waiting": self.backlog.get(name, 0),
                "delivered": outbox.delivered,
                "refused": outbox.refused,
            }
            for name, outbox in self._deliveries.outboxes.items()
        ]

    def measure(self) -> None:
        """The figures that need the disk; for a thread of its own, since counting a long outbox takes a while."""
        folder = self._engine.recorder.folder
        with suppress(OSError, sqlite3.Error, InputError), Reader(folder) as store:
            self.disk = {"store_bytes": store.path.stat().st_size, "disk_free": shutil.disk_usage(folder).free}
            self.backlog = store.backlog()
