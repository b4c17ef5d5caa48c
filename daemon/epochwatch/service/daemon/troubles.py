"""Notices when the daemon itself is in trouble, and says so with `output` alerts."""

import statistics
from collections.abc import Sequence

from epochwatch.monitor.model import Kind, Level
from epochwatch.service.daemon.deliveries import Deliveries
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.watch import Report
from epochwatch.times import DAY, HOUR, MINUTE, duration_text

_PATIENCE = 30.0  # a shorter outage is not worth waking anyone
_LOW_DISK = 100 << 20
_CLOCK_STEP = 10.0
_CLOCK_ERROR = 5 * MINUTE

Trouble = tuple[Level, str]


class Troubles:
    def __init__(self, engine: Engine, deliveries: Deliveries, now: float, wall: float) -> None:
        self._engine, self._deliveries = engine, deliveries
        self._started = now
        self._offset = wall - now
        self._passing: dict[str, tuple[float, Trouble]] = {}  # told of once, and shown until then
        self._seen: set[str] = set()
        self._refusals: dict[str, int] = {}
        self._wrong_clock: Trouble | None = None

    def passing(self, topic: str, until: float, level: Level, message: str) -> None:
        self._passing[topic] = until, (level, message)

    def tick(self, now: float, wall: float, disk_free: int | None, reports: Sequence[Report]) -> None:
        self._watch_clock(now, wall, [latency for report in reports for latency in report.latencies])
        for problem in filter(None, (report.archive_problem for report in reports)):
            self.passing("state archive", now + MINUTE, Level.WARNING, f"The raw archive cannot be written: {problem}.")
        self._passing = {topic: entry for topic, entry in self._passing.items() if entry[0] > now}
        present = {topic: trouble for topic, (_, trouble) in self._passing.items()}
        present |= self._store(disk_free) | self._outputs(now) | _sources(reports)
        if self._wrong_clock:
            present["state clock"] = self._wrong_clock
        else:
            present |= _late_stations(reports)
        for topic, (level, message) in present.items():
            self._engine.trouble(topic, level, message)
        self._seen |= present.keys()
        for alert in list(self._engine.book.firing()):
            if alert.topic.startswith("state ") and alert.topic not in present and self._over(alert.topic, now):
                self._engine.trouble(alert.topic, None, f"This is over: {alert.message}")

    def _over(self, topic: str, now: float) -> bool:
        """One that was raised before a restart needs time to show itself again."""
        outbox = self._deliveries.outboxes.get(topic.removeprefix("state output "))
        if outbox and (outbox.problem or outbox.delivered):
            return outbox.problem is None
        return topic in self._seen or topic == "state store" or now - self._started > 2 * _PATIENCE

    def _store(self, disk_free: int | None) -> dict[str, Trouble]:
        recorder = self._engine.recorder
        if recorder.damage:
            self._engine.trouble("damage", Level.WARNING, recorder.damage)
            recorder.damage = None
        if recorder.problem:
            message = (
                f"The store cannot be written ({recorder.problem}). The stations are still watched and alerts still go "
                "out, but new data is held in memory only, and is lost at a restart or when that is full."
            )
            return {"state store": (Level.ALARM, message)}
        low = self._engine.book.is_firing(None, Kind.OUTPUT, "state disk")
        if disk_free is not None and disk_free < (2 if low else 1) * _LOW_DISK:
            return {"state disk": (Level.WARNING, "The disk of the data folder is nearly full.")}
        return {}

    def _outputs(self, now: float) -> dict[str, Trouble]:
        found = {}
        for name, outbox in self._deliveries.outboxes.items():
            label = outbox.output.label
            if outbox.problem and now - outbox.problem_since > _PATIENCE:
                kept = "" if name == "heartbeat" else " Records are kept, and sent when it works again."
                message = f"Nothing reaches {label}: {outbox.problem}.{kept}"
                found[f"state output {name}"] = (Level.WARNING, message)
            if outbox.refused > self._refusals.get(name, 0):
                self._refusals[name] = outbox.refused
                message = f"{label} refused {outbox.refused} records, set aside for `resend`: {outbox.last_refusal}"
                self.passing(f"state refused {name}", now + DAY, Level.NOTICE, message)
        return found

    def _watch_clock(self, now: float, wall: float, latencies: list[float]) -> None:
        step, self._offset = wall - now - self._offset, wall - now
        if abs(step) > _CLOCK_STEP:
            way = "forward" if step > 0 else "back"
            message = f"The host's clock stepped {way} by {duration_text(abs(step))}. Epochs go by the data's own time."
            self.passing("state clock step", now + HOUR, Level.NOTICE, message)
        if latencies and min(map(abs, latencies)) > _CLOCK_ERROR:
            error = statistics.median(latencies)
            self._wrong_clock = (
                Level.WARNING,
                f"The host's clock is {duration_text(abs(error))} {'ahead of' if error > 0 else 'behind'} the times "
                "that the stations send. Set it: streams that carry no date of their own take it from there.",
            )
        elif latencies:
            self._wrong_clock = None


def _sources(reports: Sequence[Report]) -> dict[str, Trouble]:
    """A source that is connected but misbehaves, by flooding for one. A dead one raises `no_data` instead."""
    return {
        f"state source {label}": (Level.NOTICE, f"The source of {label} is in trouble: {problem}.")
        for report in reports
        for label, (problem, seconds) in report.misbehaving.items()
        if seconds > _PATIENCE
    }


def _late_stations(reports: Sequence[Report]) -> dict[str, Trouble]:
    """Those that keep pace but stay behind, while others show that the host's clock is right."""
    return {
        f"state late {label}": (
            Level.WARNING,
            f"The data of {label} keeps arriving more than an hour late, so its results are not of the "
            "present. Check the receiver's date and any buffer on the way.",
        )
        for report in reports
        for label in report.late
    }
