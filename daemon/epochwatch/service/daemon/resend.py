"""Puts records that an output refused back into its outbox."""

import json
import time
from collections import Counter
from collections.abc import Collection

from epochwatch.store.batch import dumps, priority
from epochwatch.store.writer import Store
from epochwatch.times import parse_time


def requeue(store: Store, outputs: Collection[str]) -> Counter[str]:
    """How many went back, by output. It is one transaction, so the daemon may be running."""
    counts = Counter[str]()
    with store.transaction() as db:
        for number, output, text in db.execute("SELECT id, sink, record FROM refused ORDER BY id").fetchall():
            record = json.loads(text)
            if output not in outputs or not record:  # nothing is kept of a damaged one
                continue
            if record["type"] == "epoch":  # it would overwrite a revision that has been delivered since
                end = parse_time(record["end"])
                record = next(store.epochs(record["site"], record["station"], end - 1e-4, end), record)
            row = output, priority(record), time.time(), dumps(record)
            db.execute("INSERT INTO outbox (sink, priority, queued, record) VALUES (?, ?, ?, ?)", row)
            db.execute("DELETE FROM refused WHERE id = ?", (number,))
            counts[output] += 1
    return counts
