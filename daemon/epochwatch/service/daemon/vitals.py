"""The health of the daemon itself, kept fresh in the store and published."""

import os
import shutil
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from epochwatch import __version__
from epochwatch.errors import InputError
from epochwatch.monitor.results import Json, Sample
from epochwatch.service.daemon.deliveries import Deliveries
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.health import EVERY, Bulletin
from epochwatch.service.daemon.usage import Usage
from epochwatch.service.daemon.watch import Report
from epochwatch.store.reader import Reader
from epochwatch.times import iso


class Vitals:
    def __init__(self, engine: Engine, reports: Callable[[], list[Report]], deliveries: Deliveries) -> None:
        self.backlog: dict[str, int] = {}
        self.disk: dict[str, int] = {}
        self._engine, self._reports, self._deliveries = engine, reports, deliveries
        self._bulletin = Bulletin(engine.recorder)
        self._started = time.time()
        self._due = self._lag = 0.0

    def tick(self, now: float, wall: float, lag: float) -> None:
        self._lag = max(self._lag, lag)
        if now >= self._due:
            self._due = now + EVERY
            self.daemon(now, wall)

    def status(self) -> Json:
        """Flat numbers about the daemon, its workers included."""
        engine, reports = self._engine, self._reports()
        levels = Counter(alert.level.value for alerts in engine.firing().values() for alert in alerts)
        usages = [Usage.now(), *(report.usage for report in reports if engine.remote)]
        return {
            "healthy": engine.recorder.problem is None and all(remote.ready for remote in engine.remote.values()),
            "uptime": round(time.time() - self._started, 1),
            "stations": sum(report.stations for report in reports),
            "connected": sum(report.connected for report in reports),
            "solutions": sum(report.solutions for report in reports),
            "open_alerts": levels.total(),
            "open_alarms": levels["alarm"],
            "outbox": sum(self.backlog.get(name, 0) for name in self._deliveries.outboxes),
            "memory": sum(usage.memory for usage in usages),
            "cpu_seconds": round(sum(usage.cpu_seconds for usage in usages), 2),
            "loop_lag": round(self._lag, 3),
            **self.disk,
        }

    def daemon(self, now: float, wall: float, *, running: bool = True) -> None:
        recorder, fields = self._engine.recorder, self.status()
        about = {"time": iso(wall), "started": iso(self._started), "version": __version__, "pid": os.getpid()}
        state = {"running": running, "problem": recorder.problem, "healthy": running and fields["healthy"]}
        recorder.batch.note("daemon", "", "", fields | about | state | {"outputs": self.outputs()})
        if running:
            self._bulletin.offer("", Sample("daemon", wall, None, fields), now)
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
