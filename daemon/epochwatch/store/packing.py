"""Solutions as bytes: fixed rows for the journal, and compressed columns for keeping.

Both layouts are part of the store's format. The order of QUALITIES and FRAMES is too: only append to them.
"""

import math
import struct
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epochwatch.formats.records import Frame, Quality, Solution
from epochwatch.monitor.tuning import STEP

Rows = NDArray[np.void]

QUALITIES = tuple(map(Quality, "fixed float ppp dgps sbas single estimated held none series".split()))  # noqa: SIM905
FRAMES = tuple(
    Frame(baseline, height, datum)
    for datum in ("wgs84", "tokyo")
    for height in ("ellipsoidal", "geoid")
    for baseline in (False, True)
)
_QUALITY_CODES = {quality: code for code, quality in enumerate(QUALITIES)}
_FRAME_CODES = {frame: code for code, frame in enumerate(FRAMES)}
_STATIC = 128  # added to the frame's code
_RANK = np.array([-1 if quality is Quality.SERIES else n for n, quality in enumerate(QUALITIES)])

ROW = np.dtype(
    [
        ("station", "<u4"),
        ("time", "<f8"),
        ("position", "<f8", 3),
        ("resolution", "<f8", 2),
        ("covariance", "<f4", 6),
        ("numbers", "<f4", 5),  # age, ratio, satellites, code, base id
        ("quality", "u1"),
        ("frame", "u1"),
    ]
)
_pack = struct.Struct("<I6d11f2B").pack
_NAN = math.nan
_NO_COVARIANCE = (_NAN,) * 6

# The step to which each kept column is rounded: time; position; resolution; signed roots of the covariance; the
# numbers; quality and frame. Degrees get a finer step, about a micrometre.
_STEPS = np.array([1e-3, *[1e-6] * 3, *[1e-6] * 2, *[1e-5] * 6, 1e-2, 1e-1, 1, 1, 1, 1, 1])
_DEGREE_STEP = 1e-11
_MISSING = -(2**60)


def journal_rows(station: int, solutions: Iterable[Solution]) -> bytes:
    rows = []
    for s in solutions:
        head = (station, s.time, *s.position, *s.resolution)
        tail = (_QUALITY_CODES[s.quality], _FRAME_CODES[s.frame] + _STATIC * s.static)
        try:
            rows.append(
                _pack(
                    *head,
                    *(s.covariance or _NO_COVARIANCE),
                    _NAN if s.age is None else s.age,
                    _NAN if s.ratio is None else s.ratio,
                    _NAN if s.satellites is None else s.satellites,
                    _NAN if s.code is None else s.code,
                    _NAN if s.base_id is None else s.base_id,
                    *tail,
                )
            )
        except (OverflowError, struct.error):  # an absurd side value must not cost the position
            rows.append(_pack(*head, *[_NAN] * 11, *tail))
    return b"".join(rows)


def from_journal(data: bytes) -> Rows:
    return np.frombuffer(data, ROW)


def in_order(rows: Rows) -> Rows:
    """Sorted by time; of rows with one time, the first. Beside it may stand a static one: the most precise."""
    static = rows["frame"] >= _STATIC
    if static.any():
        rows = rows[np.argsort(np.where(static, rows["covariance"][:, :3].sum(axis=1), 0.0), kind="stable")]
    return rows[np.unique(2 * milliseconds(rows) + (rows["frame"] >= _STATIC), return_index=True)[1]]


def without(rows: Rows, known: Rows) -> Rows:
    """The rows whose times are not among the known ones. A static solution may be the revision of one."""
    return rows[
        ~np.isin(milliseconds(rows), milliseconds(known[known["frame"] < _STATIC])) | (rows["frame"] >= _STATIC)
    ]


def milliseconds(rows: Rows) -> NDArray[np.int64]:
    return np.asarray(np.rint(rows["time"] * 1000), np.int64)


def thin(rows: Rows) -> Rows:
    """One row for each five minutes: the median position of those with the best quality, as detection saw it."""
    static = rows["frame"] >= _STATIC
    kept, rows = list(rows[static]), rows[~static]
    for group in np.split(rows, np.flatnonzero(np.diff(np.floor(rows["time"] / STEP))) + 1) if len(rows) else ():
        best = group[np.argmin(_RANK[group["quality"]])]
        like = group[(group["quality"] == best["quality"]) & (group["frame"] == best["frame"])]
        row, ordered = like[len(like) // 2].copy(), np.sort(like["position"], axis=0)
        row["position"] = (ordered[(len(like) - 1) // 2] + ordered[len(like) // 2]) / 2
        kept.append(row)
    return in_order(np.array(kept, ROW))


def _steps(frames: NDArray[Any]) -> NDArray[np.float64]:
    steps = np.tile(_STEPS, (len(frames), 1))
    steps[frames % 2 == 0, 1:3] = _DEGREE_STEP
    return steps


def compress(rows: Rows) -> bytes:
    """Columns of whole numbers, as differences over their common divisor, with like bytes side by side."""
    covariance = rows["covariance"].astype(float)
    roots = np.copysign(np.sqrt(np.abs(covariance)), covariance)
    columns = (rows["time"], rows["position"], rows["resolution"], roots, rows["numbers"])
    values, steps = np.column_stack((*columns, rows["quality"], rows["frame"])), _steps(rows["frame"])
    known = np.abs(values) < -_MISSING * steps
    whole = np.rint(np.divide(values, steps, out=np.full_like(values, _MISSING), where=known)).astype(np.int64).T
    differences = np.diff(whole)
    divisors = np.maximum(np.gcd.reduce(differences, axis=1), 1)
    differences //= divisors[:, None]
    zigzag = np.ascontiguousarray((differences << 1) ^ (differences >> 63), "<i8")
    planes = zigzag.view(np.uint8).reshape(len(_STEPS), -1, 8).transpose(0, 2, 1)
    return zlib.compress(np.concatenate((whole[:, 0], divisors)).astype("<i8").tobytes() + planes.tobytes(), 4)


def expand(data: bytes) -> Rows:
    raw, width = zlib.decompress(data), len(_STEPS)
    first, divisors = np.frombuffer(raw, "<i8", 2 * width).reshape(2, width, 1)
    planes = np.frombuffer(raw, np.uint8, offset=16 * width).reshape(width, 8, -1)
    zigzag = planes.transpose(0, 2, 1).copy().view("<i8")[:, :, 0]
    whole = np.cumsum(np.hstack((first, ((zigzag >> 1) ^ -(zigzag & 1)) * divisors)), axis=1).T
    # Dividing by a whole number gives back the very decimals that were read.
    values = np.where(whole == _MISSING, np.nan, whole / np.rint(1 / _steps(whole[:, -1])))
    rows = np.zeros(len(values), ROW)
    rows["time"], rows["position"], rows["resolution"] = values[:, 0], values[:, 1:4], values[:, 4:6]
    rows["covariance"], rows["numbers"] = values[:, 6:12] * np.abs(values[:, 6:12]), values[:, 12:17]
    rows["quality"], rows["frame"] = whole[:, 17], whole[:, 18]
    return rows


def solutions_of(rows: Rows) -> list[Solution]:
    names = ("time", "position", "quality", "frame", "covariance", "numbers", "resolution")
    return [
        Solution(
            time,
            tuple(position),
            QUALITIES[quality],
            FRAMES[frame % _STATIC],
            tuple(covariance) if covariance[0] == covariance[0] else None,
            int(satellites) if satellites == satellites else None,
            round(age, 3) if age == age else None,
            round(ratio, 3) if ratio == ratio else None,
            int(code) if code == code else None,
            tuple(resolution),
            int(base) if base == base else None,
            frame >= _STATIC,
        )
        for time, position, quality, frame, covariance, (age, ratio, satellites, code, base), resolution in zip(
            *(rows[name].tolist() for name in names), strict=True
        )
    ]
