"""Records as the JSON lines that `decode`, `replay` and `export` print."""

import math
from typing import Any

from epochwatch.formats.records import BasePosition, Reading, Record, Solution
from epochwatch.times import iso


def record_json(record: Record) -> dict[str, Any] | None:
    """The `solution`, `reading` or `base` line of a record; None for the other records. What is unknown is None.

    The caller adds `station`, which in a site is the name in the settings and not the one in the data.
    """
    if isinstance(record, Solution):
        return _solution(record)
    if isinstance(record, Reading):
        return {
            "type": "reading",
            "time": iso(record.time),
            "value": float(f"{record.value:.15g}"),  # without what a change of unit leaves in the last bit
            "unit": record.unit,
            "temperature": record.temperature,
        }
    if isinstance(record, BasePosition) and record.station_id is not None:  # solution files give no `base` line
        return {
            "type": "base",
            "station_id": record.station_id,
            "x": record.x,
            "y": record.y,
            "z": record.z,
            "antenna_height": record.antenna_height,
            "virtual": record.virtual,
        }
    return None


def _known(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def _solution(solution: Solution) -> dict[str, Any]:
    line: dict[str, Any] = {"type": "solution", "time": iso(solution.time), "quality": solution.quality.value}
    (a, b, c), frame = solution.position, solution.frame
    if frame.baseline:
        line.update(e=_known(a, 6), n=_known(b, 6), u=_known(c, 6))
    else:
        line.update(lat=_known(a, 12), lon=_known(b, 12), height=_known(c, 6))
        if frame.height != "ellipsoidal":
            line.update(height=None, altitude=line["height"])
        if frame.datum != "wgs84":
            line["datum"] = frame.datum
    for key, variance in zip(("se", "sn", "su"), solution.covariance or (math.nan,) * 3, strict=False):
        line[key] = _known(math.sqrt(variance), 6) if variance >= 0 else None
    line.update(
        satellites=solution.satellites,
        age=solution.age,
        ratio=solution.ratio,
        code=solution.code,
        base_id=solution.base_id if (solution.base_id or 0) >= 0 else None,  # below zero it stands for a position
    )
    if solution.static:
        line["static"] = True
    return line
