"""One epoch of named points: from a table or the JSON of `adjust`, with a covariance from a file of its own."""

import json
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epochwatch.errors import InputError
from epochwatch.formats.records import Vector
from epochwatch.formats.tables.containers import is_container
from epochwatch.formats.tables.table import LATITUDE, LONGITUDE, NAME, Column, Table, read_matrix, read_table
from epochwatch.formats.tables.text import decode_text
from epochwatch.formats.units import METRES
from epochwatch.geodesy.covariance import Array, check_covariance, point_covariance
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.network.model import AXES

_SIGMA_FORMS = ("s{}", "sigma {}", "sd{}", "std {}", "σ{}", "m{}", "{} sigma", "{} sd", "{} std", "sig {}", "stdev {}")
_EAST, _NORTH = ("east", "easting", "e"), ("north", "northing", "n")
_HEIGHT = ("z", "h", "height", "u", "up", "elevation", "elev", "ellipsoidal height", "level", "alt", "altitude")


def _sigma_column(key: str, *axes: str) -> Column:
    return Column(key, tuple(form.format(axis) for axis in axes for form in _SIGMA_FORMS), required=False)


_COLUMNS = (
    replace(NAME, aliases=(*NAME.aliases, "bod", "číslo bodu", "punkt", "pid")),
    *(Column(key, required=False) for key in "xy"),
    *(Column(names[0], names[1:], required=False) for names in (_EAST, _NORTH, _HEIGHT)),
    *(replace(column, required=False) for column in (LATITUDE, LONGITUDE)),
    _sigma_column("sx", "x"),
    _sigma_column("sy", "y"),
    _sigma_column("se", *_EAST, "lon"),
    _sigma_column("sn", *_NORTH, "lat"),
    _sigma_column("sz", "z", "h", "u", "up", "height"),
    Column("sigma", ("sd", "std", "σ", "s", "stdev"), required=False),
)
_SIGMA_OF = {"x": "sx", "y": "sy", "east": "se", "north": "sn", "lon": "se", "lat": "sn", "z": "sz"}
_HEADERLESS = [
    ("name", "z"),
    ("name", "x", "y"),
    ("name", "x", "y", "z"),
    ("name", "x", "y", "sx", "sy"),
    ("name", "x", "y", "z", "sx", "sy", "sz"),
]
_FARTHEST = 1e9  # metres
_IMPLAUSIBLE_SIGMA = 0.3


@dataclass(frozen=True)
class PointSet:
    source: str
    names: list[str]
    axes: str  # some of x, y, z
    coordinates: Array  # (points, axes)
    covariance: Array | None = None  # blocks, or full
    dof: float = math.inf  # with which the covariance is known
    orientation: str | None = None  # where x and y point: "en", "ne", "sw", ...
    geodetic: bool = False  # x and y are longitude and latitude; the covariance is east, north, up
    origin: Vector | None = None  # of east, north, up
    notes: list[str] = field(default_factory=list)  # what was assumed


def read_points(content: bytes, name: str, unit: float = 1.0) -> PointSet:
    """A table `name,x,y[,z]` (or east, north, height; or lat, lon, h) with optional sigmas, or the JSON of `adjust`.

    The result is in metres. `unit` is the length in metres of a table's x and y where their headings name none.
    """
    text = "" if is_container(content) else decode_text(content, name)[0]
    points = _from_json(text, name) if text.lstrip().startswith("{") else _from_table(content, name, unit)
    if np.abs(points.coordinates).max() > _FARTHEST:
        worst = points.names[int(np.abs(points.coordinates).max(axis=1).argmax())]
        raise InputError(f"{name}: a coordinate of {worst!r} is too large to be in metres")
    return points


def _from_table(content: bytes, name: str, unit: float) -> PointSet:
    table = read_table(content, name, _COLUMNS, headerless=_HEADERLESS)
    names = table.names()
    planes = [pair for pair in (("x", "y"), ("east", "north"), ("lon", "lat")) if pair[0] in table or pair[1] in table]
    keys = list(next((pair for pair in planes if all(key in table for key in pair)), ()))
    if planes and not keys:
        [has], [lacks] = ([key for key in planes[0] if (key in table) == wanted] for wanted in (True, False))
        if has != "x" or "z" in table:
            raise InputError(f"{name}: there is a column `{table.headings[has]}` but no `{lacks}`")
        keys = ["x"]
    axes = "xy"[: len(keys)]
    if "z" in table and not np.isnan(table.lengths("z", blank=True)).all():
        keys, axes = [*keys, "z"], axes + "z"
    if not keys:
        raise InputError(f"{name}: no coordinates were found; the header must name x and y, east and north, or z")
    coordinates = np.column_stack([table.angles(key) if key in ("lat", "lon") else table.lengths(key) for key in keys])
    coordinates *= [1.0 if key in ("lat", "lon", "z") or table.units[key] in METRES else unit for key in keys]
    if "lat" in keys and (beyond := np.abs(coordinates[:, 1]) > 90).any():
        raise table.error(int(beyond.argmax()), "the latitude is beyond ±90°")
    covariance = _variances(table, keys)
    orientation = "en" if keys[0] in ("east", "lon") else None
    return PointSet(name, names, axes, coordinates, covariance, math.inf, orientation, "lat" in keys, None, table.notes)


def _variances(table: Table, keys: list[str]) -> Array | None:
    columns = [_SIGMA_OF[key] if _SIGMA_OF[key] in table else "sigma" for key in keys]
    if all(np.isnan(table.lengths(column, blank=True)).all() for column in columns):
        if unused := [table.headings[key] for key in ("sx", "sy", "se", "sn") if key in table and key not in columns]:
            wanted = ", ".join(_SIGMA_OF[key] for key in keys)
            table.notes.append(f"{table.name}: `{'`, `'.join(unused)}` are not used; these axes need {wanted}")
        return None
    for key, column in zip(keys, columns, strict=True):
        if column not in table:
            raise InputError(
                f"{table.name}: some coordinates have standard deviations, but `{_SIGMA_OF[key]}` is missing"
            )
    sigmas = np.column_stack([table.lengths(column) for column in columns])
    if (wrong := ((sigmas < 0) | (sigmas > _FARTHEST)).any(axis=1)).any():
        raise table.error(int(wrong.argmax()), "a standard deviation is negative or absurdly large")
    if not sigmas.any():
        return None
    if np.median(sigmas) > _IMPLAUSIBLE_SIGMA:
        table.notes.append(f"{table.name}: the standard deviations were read as metres; for mm, head them `sx [mm]`")
    return np.asarray(np.square(sigmas)[:, :, None] * np.eye(len(keys)))


def _from_json(text: str, name: str) -> PointSet:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: this is not valid JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise InputError(f"{name}: this JSON is nested too deeply, or holds an endless number") from None
    points = document.get("points")
    if not (isinstance(points, list) and points and all(isinstance(p, dict) and "name" in p for p in points)):
        raise InputError(f"{name}: the JSON needs a list of `points`, each with a `name` and x, y or z")
    names = [str(point["name"]) for point in points]
    if len(set(names)) < len(names):
        raise InputError(f"{name}: the point {next(n for n in names if names.count(n) > 1)!r} is a duplicate")
    try:
        return _json_points(document, names, name)
    except GeodesyError as error:
        raise InputError(f"{name}: {error}") from None
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{name}: the coordinates, sigmas and `covariance` must be numbers, in rows of one length"
        ) from None


def _json_points(document: dict[str, Any], names: list[str], source: str) -> PointSet:
    points = document["points"]
    values, sigmas = (np.array([[p.get(form + axis) for axis in "xyz"] for p in points], float) for form in ("", "s"))
    known = np.isfinite(values).reshape(len(names), 3)
    present = known.any(axis=0)
    if not present.any():
        raise GeodesyError("no point has an x, y or z")
    notes, covariance = [], None
    if document.get("covariance") is not None:
        covariance = point_covariance(document["covariance"], len(names), int(present.sum()), "`covariance`")
    elif np.isfinite(sigmas[known]).all() and sigmas[known].any():
        covariance = np.square(np.nan_to_num(sigmas[:, present]))[:, :, None] * np.eye(present.sum())
        notes.append(f"{source}: it has no `covariance`, so correlations are ignored; use `adjust --covariance`")
    dof, orientation = document.get("covariance_dof", document.get("dof")), document.get("axes_xy")
    axes = "".join(axis for axis, has in zip("xyz", present, strict=True) if has)
    dof = max(float(dof), 1.0) if dof else math.inf
    orientation = orientation if orientation in AXES else None
    return complete(PointSet(source, names, axes, values[:, present], covariance, dof, orientation, notes=notes))


def narrowed(points: PointSet, rows: list[int], axes: str) -> PointSet:
    """Some of the points, on some of the axes."""
    columns, covariance = [points.axes.index(axis) for axis in axes], points.covariance
    if covariance is not None and covariance.ndim == 3:
        covariance = covariance[np.ix_(rows, columns, columns)]
    elif covariance is not None:
        flat = (np.array(rows, dtype=int)[:, None] * len(points.axes) + columns).ravel()
        covariance = covariance[np.ix_(flat, flat)]
    names, coordinates = [points.names[row] for row in rows], points.coordinates[np.ix_(rows, columns)]
    return replace(points, names=names, axes=axes, coordinates=coordinates, covariance=covariance)


def complete(points: PointSet) -> PointSet:
    """Without unknown coordinates: the heights go if a point in the plane lacks one, then points that lack others."""
    known, axes, notes = np.isfinite(points.coordinates), points.axes, list(points.notes)
    if axes == "xyz" and not known[known[:, 0], 2].all():
        axes = "xy"
        notes += [f"{points.source}: not every point has a height, so heights are left out"] * bool(known[:, 2].any())
    whole = known[:, : len(axes)].all(axis=1)
    if not whole.any():
        raise InputError(f"{points.source}: no point has all its coordinates")
    if not whole.all():
        notes.append(f"{points.source}: {(~whole).sum()} points lack a coordinate and are left out")
    return replace(narrowed(points, np.flatnonzero(whole).tolist(), axes), notes=notes)


def read_covariance(content: bytes, name: str, points: PointSet, sigma0: float = 1.0) -> PointSet:
    """The points with σ0² times a matrix in the order x1, y1, x2, ...: full, or its lower or upper triangle."""
    rows, size = read_matrix(content, name), points.coordinates.size
    lengths = [len(row) for row in rows]
    matrix = np.zeros((size, size)) if len(rows) == size else None
    steps = list(range(1, size + 1))
    if matrix is None or lengths not in ([size] * size, steps, steps[::-1]):
        shape = f"{len(rows)} rows of {min(lengths)}" + f" to {max(lengths)}" * (min(lengths) < max(lengths))
        raise InputError(
            f"{name}: it has {shape} numbers, but the {len(points.names)} points of {points.source} in "
            f"{len(points.axes)}D need a covariance of {size} × {size}, or a triangle of it"
        )
    for index, row in enumerate(rows):
        first = index if lengths == steps[::-1] else 0
        matrix[index, first : first + len(row)] = row
    if not (np.triu(matrix, 1).any() and np.tril(matrix, -1).any()):
        matrix = matrix + matrix.T - np.diag(np.diag(matrix))
    try:
        covariance = check_covariance(matrix) * sigma0**2
    except GeodesyError as error:
        raise InputError(f"{name}: {error}") from None
    notes = list(points.notes)
    if np.median(np.diag(covariance)) > _IMPLAUSIBLE_SIGMA**2:
        notes.append(f"{name}: it was read as m²; for cofactors or mm², give --sigma0 (1mm for mm²)")
    return replace(points, covariance=covariance, notes=notes)
