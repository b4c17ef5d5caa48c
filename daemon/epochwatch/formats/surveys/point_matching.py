"""Two sets of points brought to the same points, in the same order and on the same axes."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from epochwatch.errors import InputError
from epochwatch.formats.surveys.points import PointSet, narrowed
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.geodesy.network.model import listed


@dataclass(frozen=True)
class Match:
    first: PointSet
    second: PointSet
    unmatched: list[str]
    notes: list[str]


def _folded(name: str) -> str:
    """Without what spreadsheets and typists change: letter case, spaces, leading zeros and a trailing `.0`."""
    return re.sub(r"^0+(?=\d)|\s|(?<=\d)[.,]0+$", "", name.casefold())


def respelt(names: Collection[str], others: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """For each name that the others lack, the only one among them that resembles it; and a note on those."""
    counts = Counter(map(_folded, [*names, *others]))
    alike = {_folded(other): other for other in set(others) - set(names)}
    found = {name: alike[key] for name in names if (key := _folded(name)) in alike and counts[key] == 2}
    return found, ["taken as the same: " + listed(f"{a} = {b}" for a, b in found.items())] * bool(found)


def match_names(first: PointSet, second: PointSet) -> Match:
    """Pairs equal names, then those that only one name of the other set resembles."""
    row_of = {name: row for row, name in enumerate(second.names)}
    loose, assumed = respelt(first.names, second.names)
    pairs = {row: row_of[other] for row, name in enumerate(first.names) if (other := loose.get(name, name)) in row_of}
    if not pairs:
        raise InputError(
            f"the names do not match: no point is common to {first.source} ({listed(first.names, 4)}) "
            f"and {second.source} ({listed(second.names, 4)})"
        )
    notes, unmatched = [*first.notes, *second.notes, *assumed], []
    for points, used in ((first, set(pairs)), (second, set(pairs.values()))):
        if alone := [name for row, name in enumerate(points.names) if row not in used]:
            notes.append(f"only in {points.source}, and left out: {listed(alone)}")
            unmatched += alone
    first, second = narrowed(first, list(pairs), first.axes), narrowed(second, list(pairs.values()), second.axes)
    return Match(first, second, unmatched, notes)


def _local(points: PointSet, frame: LocalFrame) -> PointSet:
    rows = np.pad(points.coordinates, ((0, 0), (0, 3 - len(points.axes))), constant_values=np.nan)
    local = np.array([frame.to_local(lat, lon, height) for lon, lat, height in rows.tolist()])
    return replace(points, coordinates=local[:, : len(points.axes)], geodetic=False)


def _in_one_frame(first: PointSet, second: PointSet) -> tuple[PointSet, PointSet]:
    """Latitudes and longitudes become east and north: about a stored epoch's origin, or else the first point."""
    geodetic = [points for points in (first, second) if points.geodetic]
    if not geodetic:
        if first.orientation and second.orientation and first.orientation != second.orientation:
            raise InputError(
                f"x and y point {first.orientation!r} in {first.source} but {second.orientation!r} in {second.source}"
            )
        return first, second
    origin = first.origin or second.origin
    if len(geodetic) == 1 and not origin:
        raise InputError(
            f"only {geodetic[0].source} has latitudes and longitudes; for grid against GNSS, use `catalogue`"
        )
    lon, lat, *height = geodetic[0].coordinates[0].tolist()
    frame = LocalFrame(*(origin or (lat, lon, sum(height))))
    return _local(first, frame) if first.geodetic else first, _local(second, frame) if second.geodetic else second


def match_epochs(first: PointSet, second: PointSet, axes: str | None = None) -> Match:
    """On the given axes, or all that both have."""
    found = match_names(first, second)
    first, second = found.first, found.second
    common, notes = "".join(axis for axis in first.axes if axis in second.axes), list(found.notes)
    if not common or not set(axes or "") <= set(common) or (common == "x" and first.axes != second.axes):
        raise InputError(
            f"{first.source} has the coordinates {first.axes} and {second.source} has {second.axes}"
            + f", not {axes}" * bool(axes)
        )
    if not axes and first.axes != second.axes:
        notes.append(f"only {', '.join(common)} are compared, since one epoch has no more")
    rows = list(range(len(first.names)))
    if "xy" in common:
        first, second = _in_one_frame(narrowed(first, rows, common), narrowed(second, rows, common))
    return Match(narrowed(first, rows, axes or common), narrowed(second, rows, axes or common), found.unmatched, notes)
