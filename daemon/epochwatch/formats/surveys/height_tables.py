"""The tables of a height survey: benchmarks, points, levelled differences and values of the gravity field."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from epochwatch.errors import InputError
from epochwatch.formats.tables.table import LATITUDE, LONGITUDE, NAME, Array, Column, Table, read_table
from epochwatch.geodesy.heights.survey import ARC_SECOND, MILLIGAL, Difference, FieldValues, Marks, Quantity

_ELLIPSOIDAL = ("h ell", "ellipsoidal height", "ellipsoid height", "ellipsoidal", "h gnss", "h gps", "hae", "height")
_LEVELLED = ("H orto", "H ortho", "orthometric height", "orthometric", "normal height", "levelled height", "H lev")
_SIGMAS = (
    Column("sigma_h", ("sh", "sd h"), required=False),
    Column("sigma_H", ("sH", "sd H"), required=False),
    Column("sigma", required=False),
)
_FIELD: dict[Quantity, tuple[str, ...]] = {
    "geoid": ("N", "geoid height", "undulation", "zeta"),
    "xi": ("ξ",),
    "eta": ("η",),
    "gravity": ("dg", "delta g", "δg", "anomaly", "gravity anomaly", "disturbance", "gravity disturbance"),
}
_PER_ROOT_KILOMETRE = 0.001
_HIGHEST = 1e4
_LARGEST_GEOID_HEIGHT = 200.0
# Values beyond these, in SI units, are in another unit than their heading says, or not reduced.
_PLAUSIBLE = {"geoid": _LARGEST_GEOID_HEIGHT, "xi": 300 * ARC_SECOND, "eta": 300 * ARC_SECOND, "gravity": 0.02}


def _refuse(table: Table, wrong: NDArray[np.bool_], cause: str) -> None:
    if np.any(wrong):
        raise table.error(int(np.argmax(wrong)), cause)


def _places(table: Table) -> tuple[Array, Array]:
    lat, lon = table.angles("lat"), table.angles("lon")
    _refuse(table, np.abs(lon) > 360, "the longitude is beyond 360°; give degrees, not grid coordinates")
    _refuse(table, np.abs(lat) > 90, "the latitude is beyond 90°; are latitude and longitude swapped?")
    return lat, lon


def _heights(table: Table, key: str) -> Array:
    heights = table.lengths(key, blank=True)
    _refuse(table, np.abs(heights) > _HIGHEST, f"{key} is beyond 10 km; if it is in millimetres, head it `{key} (mm)`")
    return heights


def _sigmas(table: Table, key: str) -> Array:
    sigmas = table.lengths(key, blank=True)
    _refuse(table, sigmas < 0, "a standard deviation cannot be negative")
    _refuse(table, sigmas >= 2, f"{key} is 2 m or more; if it is in millimetres, head it `{key} (mm)`")
    return sigmas


def _marks(table: Table, levelled: Collection[str], needed: str) -> Marks:
    names, heights = table.names(), {key: _heights(table, key) for key in "hH"}
    loose = np.array([name not in levelled for name in names])
    for key in needed:
        _refuse(table, np.isnan(heights[key]) & loose, f"`{key}` is empty, and no levelling reaches this point")
    sigma_h, sigma_levelled = _sigmas(table, "sigma_h"), _sigmas(table, "sigma_H")
    if "sigma" in table and "sigma_h" not in table:
        sigma_h, sigma_levelled = _sigmas(table, "sigma"), np.nan_to_num(sigma_levelled)
    return Marks(names, *_places(table), heights["h"], heights["H"], sigma_h, sigma_levelled)


def read_benchmarks(content: bytes, name: str, levelled: Collection[str] = ()) -> tuple[Marks, list[str]]:
    """`name,lat,lon,h,H`, and notes on what was assumed. A point that is in `levelled` may lack one height."""
    columns = [NAME, LATITUDE, LONGITUDE, Column("h", _ELLIPSOIDAL), Column("H", _LEVELLED), *_SIGMAS]
    table = read_table(content, name, columns, headerless=[("name", "lat", "lon", "h", "H")])
    return _marks(table, levelled, "hH"), table.notes


def read_points(content: bytes, name: str, levelled: Collection[str] = ()) -> tuple[Marks, list[str]]:
    """`name,lat,lon,h`, and notes. A further column H holds known heights, to check the results against."""
    heights = Column("h", _ELLIPSOIDAL, required=False), Column("H", _LEVELLED, required=False)
    table = read_table(
        content, name, [NAME, LATITUDE, LONGITUDE, *heights, *_SIGMAS], headerless=[("name", "lat", "lon", "h")]
    )
    if "h" not in table:
        if table.headings.get("H", "").partition("(")[0].partition("[")[0].strip() != "H":
            raise InputError(f"{name}: the column `h` is missing; the header needs name, lat, lon, h")
        table.cells["h"], table.units["h"] = table.cells.pop("H"), table.units["H"]
        table.notes.append(f"{name}: the column `H` was taken to be h, the ellipsoidal height")
    return _marks(table, levelled, "h"), table.notes


def read_levelling(content: bytes, name: str) -> tuple[list[Difference], list[str]]:
    """`from,to,dH`, with a `sigma`, or a `length` in kilometres that gives 1 mm·√km."""
    columns = [
        Column("from", ("start",)),
        Column("to", ("end",)),
        Column("dH", ("ΔH", "difference", "height difference", "value")),
        Column("sigma", ("sd", "stdev"), required=False),
        Column("length", ("distance",), required=False),
    ]
    table = read_table(content, name, columns)
    lengths = table.lengths("length", unit="km", blank=True)
    _refuse(table, lengths < 0, "a length cannot be negative")
    sigmas = _sigmas(table, "sigma")
    sigmas = np.where(np.isnan(sigmas), _PER_ROOT_KILOMETRE * np.sqrt(lengths / 1000), sigmas)
    ends = table.names("from", unique=False), table.names("to", unique=False)
    rows = zip(*ends, table.lengths("dH").tolist(), sigmas.tolist(), strict=True)
    return [Difference(*row) for row in rows], table.notes


def read_gravity_field(content: bytes, name: str) -> tuple[list[FieldValues], list[str]]:
    """`lat,lon` with any of `N` (m), `xi`, `eta` (arc seconds) and `gravity` (mGal), each with its `sigma_…`."""
    columns = [LATITUDE, LONGITUDE, Column("name", NAME.aliases, False), Column("H", ("height", "altitude"), False)]
    for quantity, aliases in _FIELD.items():
        columns.append(Column(quantity, aliases, required=False))
        columns.append(Column(f"sigma_{quantity}", tuple(f"sigma {alias}" for alias in aliases), required=False))
    table = read_table(content, name, columns)
    lat, lon = _places(table)
    names = np.array([cell or f"line {line}" for cell, line in zip(table.texts("name"), table.lines, strict=True)])
    altitude, found = _heights(table, "H"), []
    for quantity in _FIELD:
        values, sigmas = (_in_si_units(table, key, quantity) for key in (quantity, f"sigma_{quantity}"))
        _refuse(table, sigmas < 0, "a standard deviation cannot be negative")
        _refuse(
            table, np.abs(values) > _PLAUSIBLE[quantity], f"{quantity} is too large: is it reduced, and in its unit?"
        )
        if (rows := np.isfinite(values)).any():
            parts = (part[rows] for part in (lat, lon, values, sigmas, altitude))
            found.append(FieldValues(quantity, names[rows].tolist(), *parts))
    if not found:
        raise InputError(f"{name}: there are no values under N, xi, eta or gravity")
    return found, table.notes


def _in_si_units(table: Table, key: str, quantity: Quantity) -> Array:
    if quantity == "geoid":
        return table.lengths(key, blank=True)
    if quantity != "gravity":
        return table.angles(key, unit="arcsec", blank=True) * (math.pi / 180)
    if table.units.get(key) not in (None, "mgal"):
        raise InputError(f"{table.name}: give `{key}` in mGal")
    return table.numbers(key, blank=True) * MILLIGAL
