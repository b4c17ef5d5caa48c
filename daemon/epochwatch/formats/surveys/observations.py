"""Survey observations and their points as plain tables."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from epochwatch.errors import InputError
from epochwatch.formats.surveys.point_matching import respelt
from epochwatch.formats.tables.layout import split_heading
from epochwatch.formats.tables.numbers import MISSING, is_number
from epochwatch.formats.tables.table import NAME, Column, Table, read_table
from epochwatch.formats.units import METRES, known_unit
from epochwatch.geodesy.covariance import Array
from epochwatch.geodesy.network.model import (
    ANGULAR,
    VECTOR,
    Block,
    Kind,
    Network,
    Observation,
    Point,
    Role,
    east_north_matrix,
)

GON = math.pi / 200
CC = GON * 1e-4
ARCSECOND = math.radians(1 / 3600)

_SPELLINGS = {
    Kind.DIRECTION: "direction dir hz",
    Kind.ANGLE: "angle",
    Kind.AZIMUTH: "azimuth bearing",
    Kind.ZENITH: "zenith zangle zenithangle",
    Kind.DISTANCE: "distance hd horizontaldistance",
    Kind.SLOPE: "slope sd sdistance slopedistance",
    Kind.LEVEL: "dh level levelling leveling heightdifference",
    Kind.DX: "vector vec baseline",
}
_KINDS = {word: kind for kind, words in _SPELLINGS.items() for word in words.split()}
_ROLES = {"": Role.FREE, "fix": Role.FIXED, "adj": Role.FREE, "new": Role.FREE} | {role.value: role for role in Role}
_FINEST = 5e-5  # metres; a smaller standard deviation is seldom meant
_COVARIANCES = ("cxx", "cxy", "cxz", "cyy", "cyz", "czz")


def _optional(key: str, *aliases: str) -> Column:
    return Column(key, aliases, required=False)


_OBSERVATIONS = [
    Column("from", ("station", "at")),
    Column("to", ("target", "fs", "foresight")),
    _optional("kind", "type"),
    _optional("value", "val", "observed", "dH"),
    _optional("sigma", "stdev", "std"),
    _optional("unit"),
    _optional("back", "bs", "backsight"),
    _optional("set", "round"),
    _optional("group"),
    _optional("hi", "from_dh", "instrument height"),
    _optional("ht", "to_dh", "target height"),
    *(_optional(key) for key in ("dx", "dy", "dz", "sx", "sy", "sz", *_COVARIANCES)),
]
POSITION = [
    _optional("x"),
    _optional("y"),
    _optional("east", "easting", "e"),
    _optional("north", "northing", "n"),
    _optional("z", "H", "height", "elevation", "up"),
]


def fault_of(seen: Observation) -> str | None:
    """Why an observation cannot be one."""
    if len(set(seen.names)) < len(seen.names):
        return f"names the same point twice: {', '.join(seen.names)}"
    if seen.kind in (Kind.DISTANCE, Kind.SLOPE) and seen.value <= 0:
        return "is a distance that is not above 0"
    if seen.kind in ANGULAR and abs(seen.value) > 2 * math.tau:
        return "is an angle of more than two full turns"
    if not 1e-15 < seen.sigma < 1e9:
        return "needs a standard deviation above 0" + " in the column `sigma`" * math.isnan(seen.sigma)
    return None


def correlated(members: list[Observation], covariance: Array, first: int) -> tuple[list[Observation], list[Block]]:
    """The observations with the sigmas of their covariance, and its blocks if the first of them is row `first`.

    A matrix that falls apart along its diagonal gives several blocks, though never through a vector.
    """
    if not (np.diag(covariance) > 0).all():
        raise ValueError("has a variance that is not above 0")
    sigmas = np.sqrt(np.diag(covariance))
    reach = np.maximum.accumulate(len(sigmas) - (covariance[:, ::-1] != 0).argmax(axis=1))
    ends = [row + 1 for row, seen in enumerate(members) if reach[row] == row + 1 and seen.kind not in VECTOR[:2]]
    blocks = []
    for start, end in zip([0, *ends], ends, strict=False):
        part = covariance[start:end, start:end]
        if end - start > 1:
            if np.linalg.eigvalsh(part / np.outer(sigmas[start:end], sigmas[start:end]))[0] < 1e-12:
                raise ValueError("is not positive definite, so it is not a covariance")
            blocks.append(Block(tuple(range(first + start, first + end)), part.copy()))
    return [replace(seen, sigma=sigma) for seen, sigma in zip(members, sigmas.tolist(), strict=True)], blocks


def positions(table: Table, axes: str) -> Array:
    """(rows, 3) in the given axes, from the columns x, y, z or east, north, z; NaN where a cell is blank."""
    keys = ("east", "north") if "x" not in table and "y" not in table else ("x", "y")
    found = np.column_stack([table.lengths(key, blank=True) for key in (*keys, "z")])
    if (half := np.isnan(found[:, 0]) != np.isnan(found[:, 1])).any():
        raise table.error(int(half.argmax()), f"only one of {keys[0]} and {keys[1]} is given")
    if (huge := (np.abs(found) > 1e9).any(axis=1)).any():
        raise table.error(int(huge.argmax()), "a coordinate is too large")
    if keys[0] == "east":
        found[:, :2] = found[:, :2] @ east_north_matrix(axes)
    return found


def read_network_points(content: bytes, name: str, axes: str) -> tuple[list[Point], list[str]]:
    """The points of a table `name,x,y,z,role`, and notes on what was assumed."""
    columns = [NAME, *POSITION, _optional("role", "status"), _optional("height_role", "z_role")]
    table = read_table(content, name, columns)
    if not table.cells.keys() & {column.key for column in POSITION}:
        raise InputError(f"{name}: no column of coordinates was found; head them x, y, z or east, north, z")
    points = []
    rows = zip(
        table.names(), positions(table, axes).tolist(), table.texts("role"), table.texts("height_role"), strict=True
    )
    for row, (point, (x, y, z), role, height_role) in enumerate(rows):
        if strange := [word for word in (role, height_role) if word.lower() not in _ROLES]:
            raise table.error(row, f"the role {strange[0][:40]!r} is not one of {', '.join(Role)}")
        # A role holds for the coordinates that are given: a fixed benchmark may get its position from the survey.
        plane, height = _ROLES[role.lower()], _ROLES[(height_role or role).lower()]
        if plane is Role.FIXED and math.isnan(x) and math.isnan(z):
            raise table.error(row, f"{point} is fixed but has no coordinates")
        plane = Role.FREE if math.isnan(x) and math.isfinite(z) and plane is not Role.UNUSED else plane
        height = Role.FREE if math.isnan(z) and math.isfinite(x) and height is not Role.UNUSED else height
        points.append(Point(point, x, y, z, plane, height))
    return points, table.notes


class _Rows:
    """A table of observations, in which the meaning of `value` and `sigma` depends on each row's kind."""

    def __init__(self, table: Table, angles: str | None) -> None:
        self.table = table
        self.kinds = [self._kind(row, word) for row, word in enumerate(table.texts("kind"))]
        self.stations, self.targets = table.names("from", unique=False), table.names("to", unique=False)
        self.lengths = {key: table.lengths(key, blank=True) for key in ("hi", "ht", "dx", "dy", "dz")}
        self.lengths |= {key: table.lengths(key, unit="mm", blank=True) for key in ("sx", "sy", "sz")}
        self.covariances = np.column_stack([self._squares(key) for key in _COVARIANCES])
        self.sigmas = table.numbers("sigma", blank=True)
        self.units = [self._unit(row, angles) for row in range(len(table))]
        self.values = self._only("dms", keep=False).numbers("value", blank=True)
        self.sexagesimal = self._only("dms", keep=True).angles("value", blank=True)

    def _kind(self, row: int, word: str) -> Kind:
        if not word and "dx" in self.table:
            return Kind.DX
        if not word and split_heading(self.table.headings.get("value", ""))[0].lower() == "dh":
            return Kind.LEVEL
        if (kind := _KINDS.get("".join(filter(str.isalpha, word.lower())))) is None:
            known = ", ".join(words.split()[0] for words in _SPELLINGS.values())
            raise self.table.error(row, f"`kind` must be one of {known}" + (f", not {word[:40]!r}" if word else ""))
        return kind

    def _squares(self, key: str) -> Array:
        unit = (self.table.units.get(key) or "m").rstrip("^2²")
        if unit not in METRES:
            raise InputError(f"{self.table.name}: the unit of `{key}` must be m² or mm²")
        return self.table.numbers(key, blank=True) * METRES[unit] ** 2

    def _unit(self, row: int, angles: str | None) -> str:
        own, heading = self.table.texts("unit")[row], self.table.units.get("value")
        cell = self.table.texts("value")[row]
        allowed: Sequence[str] = ("gon", "deg", "dms") if self.kinds[row] in ANGULAR else tuple(METRES)
        if own and known_unit(own) not in allowed:
            raise self.table.error(row, f"the unit {own[:40]!r} is not one of {', '.join(allowed)}")
        unit = known_unit(own) or (heading if heading in allowed else None)
        if self.kinds[row] not in ANGULAR:
            return unit or "m"
        if cell.lower() not in MISSING and not is_number(cell) and (unit or angles) != "gon":
            return "dms"
        if (unit := unit or angles) not in ("gon", "deg"):
            raise self.table.error(row, "say whether decimal angles are gon or deg: use a `unit` column or --angles")
        return str(unit)

    def _only(self, unit: str, *, keep: bool) -> Table:
        cells = [
            cell if (own == unit) == keep else ""
            for cell, own in zip(self.table.texts("value"), self.units, strict=True)
        ]
        return replace(self.table, cells=self.table.cells | {"value": cells}, units={})

    def _measure(self, row: int) -> tuple[float, float]:
        unit, heading = self.units[row], self.table.units.get("sigma") or ""
        if unit in METRES:
            return self.values[row] * METRES[unit], self.sigmas[row] * METRES.get(heading, 1e-3)
        small = {"cc": CC, "mgon": 10 * CC, "arcsec": ARCSECOND}.get(heading, CC if unit == "gon" else ARCSECOND)
        degrees = self.sexagesimal[row] if unit == "dms" else self.values[row] * (0.9 if unit == "gon" else 1)
        return math.radians(degrees), self.sigmas[row] * small

    def _vector_covariance(self, row: int) -> Array:
        if np.isfinite(self.covariances[row]).all():
            return np.asarray(self.covariances[row][[[0, 1, 2], [1, 3, 4], [2, 4, 5]]])
        sigmas = np.array([self.lengths[key][row] for key in ("sx", "sy", "sz")])
        sigmas = np.full(3, self._measure(row)[1]) if np.isnan(sigmas).all() else sigmas
        if np.isfinite(self.covariances[row]).any() or not (sigmas > 0).all():
            raise ValueError(f"needs all of {', '.join(_COVARIANCES)}, or else sx, sy and sz or a sigma above 0")
        return np.diag(sigmas**2)

    def read(self, row: int, first: int) -> tuple[list[Observation], list[Block]]:
        """Raises ValueError with what is wrong with the row."""
        kind, (value, sigma) = self.kinds[row], map(float, self._measure(row))
        back, circle, group = (self.table.texts(key)[row] for key in ("back", "set", "group"))
        if (kind is Kind.ANGLE) != bool(back):
            raise ValueError("needs `back`, the point that it is counted from" if not back else "cannot have a `back`")
        instrument, reflector = (float(np.nan_to_num(self.lengths[key][row])) for key in ("hi", "ht"))
        ends, labels = (self.stations[row], self.targets[row]), (f"{self.table.name}:{circle}", group)
        seen = Observation(kind, *ends, value, sigma, back, instrument, reflector, *labels, self.table.lines[row])
        members, blocks = [seen], list[Block]()
        if kind is Kind.DX:
            parts = [replace(seen, kind=part, value=float(self.lengths[part][row])) for part in VECTOR]
            members, blocks = correlated(parts, self._vector_covariance(row), first)
        for member in members:
            if fault := "has no value" if math.isnan(member.value) else fault_of(member):
                raise ValueError(fault)
        return members, blocks


def read_observations(files: Sequence[tuple[bytes, str]], angles: str | None = None) -> Network:
    """A network, still without points, from the contents and names of tables of observations.

    `angles` is `gon` or `deg`, for decimal angles whose table does not say.
    """
    observations: list[Observation] = []
    blocks: list[Block] = []
    notes: list[str] = []
    degrees = False
    for content, name in files:
        rows = _Rows(read_table(content, name, _OBSERVATIONS), angles)
        first = len(observations)
        for row, kind in enumerate(rows.kinds):
            try:
                members, own = rows.read(row, len(observations))
            except ValueError as error:
                raise rows.table.error(row, f"the {'vector' if kind is Kind.DX else kind} {error}") from None
            observations += members
            blocks += own
        notes += rows.table.notes
        lengths = [seen.sigma for seen in observations[first:] if seen.kind not in ANGULAR]
        if rows.table.units.get("sigma", "absent") is None and lengths and np.median(lengths) < _FINEST:
            notes.append(f"{name}: `sigma` was read as mm, which makes it tiny; for metres, head it `sigma [m]`")
        degrees |= bool({"deg", "dms"} & set(rows.units))
    return Network((), tuple(observations), tuple(blocks), degrees=degrees, notes=tuple(notes))


def as_observed(points: Sequence[Point], observed: Collection[str]) -> tuple[list[Point], list[str]]:
    """The points under the spelling that the observations give their names, and a note if that differs."""
    spelling, notes = respelt([point.name for point in points], observed)
    return [replace(point, name=spelling.get(point.name, point.name)) for point in points], notes


def with_points(network: Network, points: Sequence[Point]) -> Network:
    """The network with those of the points that are observed or fixed; any other observed name is a new point."""
    observed = dict.fromkeys(name for seen in network.observations for name in seen.names)
    points, notes = as_observed(points, observed)
    listed = {point.name: point for point in points if point.name in observed or point.plane is Role.FIXED}
    every = (*listed.values(), *(Point(name) for name in observed if name not in listed))
    return replace(network, points=every, notes=(*network.notes, *notes))
