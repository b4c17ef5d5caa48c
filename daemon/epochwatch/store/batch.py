"""What one transaction will write. It is filled in memory, without touching the disk."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from epochwatch.monitor.results import Json
from epochwatch.times import parse_time

Row = tuple[Any, ...]

# The order in which an outbox is emptied.
ALERTS, RESULTS, HEALTH = 0, 1, 2

dumps = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def priority(record: Json) -> int:
    if record["type"] in ("alert", "forecast"):
        return ALERTS
    return HEALTH if record.get("measurement") in ("health", "daemon") else RESULTS


@dataclass
class Batch:
    rows: defaultdict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    latest: dict[tuple[str, str, str], str] = field(default_factory=dict)
    journal: defaultdict[str, bytearray] = field(default_factory=lambda: defaultdict(bytearray))
    # For a site: its frozen cache, and how many bytes of this batch's journal that cache already holds.
    checkpoints: dict[str, tuple[bytes, int]] = field(default_factory=dict)
    outbox: list[Row] = field(default_factory=list)  # sink, priority, queued, record
    delivered: list[int] = field(default_factory=list)

    def __bool__(self) -> bool:
        return any(vars(self).values())

    @property
    def journal_bytes(self) -> int:
        return sum(map(len, self.journal.values()))

    def keep(self, record: Json, text: str) -> None:
        """Store a result, given also as its JSON text; it replaces an earlier one of its kind, station and time."""
        kind, site, station = record["type"], record["site"] or "", record["station"] or ""
        time = parse_time(record["end" if kind == "epoch" else "time"])
        if kind == "alert":
            self.refresh(record, text)
            self.rows["alert_change"].append((record["id"], record["revision"], site, station, time, text))
        elif kind in ("sample", "reading"):
            self.rows["sample"].append((site, record["measurement"], station, time, dumps(record["tags"]), text))
        elif kind == "reference":
            self.rows[kind].append((site, station, time, record["message"], text))
        else:
            self.rows[kind].append((site, station, time, text))

    def refresh(self, alert: Json, text: str) -> None:
        """Store an alert's present wording without a line in its history."""
        times = parse_time(alert["started"]), parse_time(alert["time"])
        self.rows["alert"].append(
            (alert["id"], alert["site"] or "", alert["station"] or "", alert["state"], *times, text)
        )

    def note(self, kind: str, site: str, name: str, value: Json) -> None:
        """Store a value of which only the newest matters: health, a read position, an output's memory."""
        self.latest[kind, site, name] = dumps(value)

    def checkpoint(self, site: str, frozen: bytes) -> None:
        self.checkpoints[site] = frozen, len(self.journal.get(site, b""))

    def extend(self, later: "Batch") -> None:
        """Take in a batch that was filled after this one."""
        for site, (frozen, covered) in later.checkpoints.items():
            self.checkpoints[site] = frozen, len(self.journal.get(site, b"")) + covered
        for site, data in later.journal.items():
            self.journal[site] += data
        for table, rows in later.rows.items():
            self.rows[table] += rows
        self.latest |= later.latest
        self.outbox += later.outbox
        self.delivered += later.delivered
