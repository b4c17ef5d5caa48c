"""Stored records as flat rows, for CSV."""

import csv
import json
from collections.abc import Callable, Iterator
from typing import TextIO

from epochwatch.monitor.results import Json
from epochwatch.plain import cell


def flat(record: Json) -> Json:
    """A sample's tags and fields become columns; anything else that is nested stays JSON."""
    merged = {key: value for key, value in record.items() if key not in ("tags", "fields")}
    merged |= record.get("tags", {}) | record.get("fields", {})
    return {key: json.dumps(value) if isinstance(value, dict | list) else value for key, value in merged.items()}


def write_csv(records: Callable[[], Iterator[Json]], leading: tuple[str, ...], out: TextIO) -> None:
    """The records are read twice, first for their columns, so that any number of them fits in memory."""
    columns = dict.fromkeys(leading)
    for record in records():
        columns |= dict.fromkeys(flat(record))
    writer = csv.DictWriter(out, list(columns), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: cell(value) for key, value in flat(record).items()} for record in records())
