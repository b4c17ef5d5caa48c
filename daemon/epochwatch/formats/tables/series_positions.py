"""The coordinates of a series' rows, of whichever kind they are, with their covariances."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import Vector
from epochwatch.formats.tables.assignment import VERTICALS, NotInTable, option
from epochwatch.formats.tables.headings import ORTHOMETRIC
from epochwatch.formats.tables.series_columns import AXES, POSITION_KEYS
from epochwatch.formats.tables.series_values import clear_fillers, lengths, printed_step, unit_above
from epochwatch.formats.tables.table import Array, Table
from epochwatch.formats.units import known_unit, metres_in
from epochwatch.geodesy.frames import enu_rotation, to_geodetic

Rows = NDArray[np.intp]

_METRES_PER_DEGREE = 111_320.0
_HIGHEST = 9000.0  # m; no ground is higher
_SIGMAS_IN_95 = 1.96
_FAR = 10.0  # m; no station at work is this far from all its other rows


@dataclass
class Positions:
    values: Array  # (rows, 3)
    covariances: Array  # (rows, 3, 3) in east, north, up; NaN where unknown
    baseline: bool
    resolution: tuple[float, float]
    meanings: dict[str, str]  # of the columns that were used
    above_geoid: bool = False


def read_positions(table: Table, settings: FormatSettings, stations: Sequence[Rows]) -> Positions:
    """A pair of coordinates beats a single one: `n` beside `lat` and `lon` is a count."""
    for key in POSITION_KEYS & table.cells.keys():
        clear_fillers(table, key)
        if not any(table.cells[key]):
            del table.cells[key]  # a column of no values is no column
    vertical = next((key for key in VERTICALS if key in table), "up")
    geodetic = "lat" in table and "lon" in table
    if "east" in table and "north" in table and not (geodetic and settings.layout in ("llh", "dms")):
        return _local(table, settings, ("east", "north", vertical), stations)
    if geodetic:
        return _geodetic(table, settings, "height" if "height" in table else vertical, stations)
    if all(key in table for key in "xyz") and settings.layout != "enu":
        trial = replace(table, faults={})
        xyz, units = zip(*(lengths(trial, key, settings.unit, blank=False) for key in "xyz"), strict=True)
        if _is_geocentric(table, np.column_stack(xyz), settings):
            table.faults.update(trial.faults)
            return _geocentric(table, np.column_stack(xyz), [unit or "m" for unit in units])
    if "x" in table and "y" in table:
        table.notes.append(f"{table.name}: x was taken to be east and y north; `columns` can say otherwise")
        return _local(table, settings, ("x", "y", "z" if "z" in table else vertical), stations)
    if any(key in table for key in ("east", "north", vertical)):
        if not settings.columns.keys() & POSITION_KEYS:
            absent = " and ".join(key for key in AXES[:2] if key not in table)
            table.notes.append(
                f"{table.name}: no column was found for {absent}, so no movement that way can show; "
                "`columns` can name one"
            )
        return _local(table, settings, ("east", "north", vertical), stations)
    raise NotInTable(f"{table.name}: no coordinates were found")


def _local(table: Table, settings: FormatSettings, keys: tuple[str, str, str], stations: Sequence[Rows]) -> Positions:
    present = [key for key in keys if key in table]
    fallback = unit_above(table) or settings.unit
    values = np.tile([0.0, 0.0, np.nan], (len(table), 1))
    stated: dict[str, str | None] = {}
    for axis, key in enumerate(keys):
        if key in table:
            values[:, axis], stated[key] = lengths(table, key, fallback, blank=axis == 2 and present != [key])
    if bare := [key for key in present if not stated[key]]:
        table.notes.append(f"{table.name}: {', '.join(bare)} name no unit and were read as metres; `unit` can say mm")
        if keys[0] in bare and keys[1] in bare and settings.layout != "enu":
            _refuse_degrees(table, values, keys, stations[0])
    if keys[2] == "down":
        values[:, 2] = 0.0 - values[:, 2]
    for rows in stations:
        _clear_zeros(table, values, rows, [key in table for key in keys])
    units = [stated.get(key, stated[present[0]]) or "m" for key in keys]
    steps = [printed_step(table, key) * (metres_in(unit) or 1.0) for key, unit in zip(keys, units, strict=True)]
    sigmas = ["sx", "sy", "sz"] if keys[0] == "x" else [f"s{axis}" for axis in AXES]
    sigmas[2] = sigmas[2] if sigmas[2] in table else "sz" if keys[2] == "z" else "sup"
    meanings = {
        key: f"{'down' if key == 'down' else axis}, in {unit}"
        for key, axis, unit in zip(keys, AXES, units, strict=True)
    }
    meanings |= _sigma_meanings(sigmas, AXES, "enu") | {"unit": "unit"}
    return Positions(values, _covariances(table, sigmas, units, "enu"), True, (max(steps[:2]), steps[2]), meanings)


def _refuse_degrees(table: Table, values: Array, keys: tuple[str, str, str], rows: Rows) -> None:
    """Latitudes that are read as metres would never seem to move."""
    plane = values[rows, :2][np.isfinite(values[rows, :2]).all(axis=1)]
    if len(plane) < 3 or not 0 < printed_step(table, keys[0]) <= 1e-6:
        return
    sizes, step = np.abs(np.median(plane, axis=0)), np.median(np.abs(np.diff(plane, axis=0)).max(axis=1))
    if sizes.max() <= 180 and sizes.min() <= 90 and sizes.max() > 1 and step < 2e-6:
        first, second, third = (table.headings.get(key, "") for key in keys)
        as_degrees = option(lon=first, lat=second, **({"height": third} if keys[2] in table else {}))
        raise InputError(
            f"{table.name}: `{table.heading(keys[0])}` and `{table.heading(keys[1])}` may be degrees or metres; "
            f"give {as_degrees} for degrees, or --unit m"
        )


def _clear_zeros(table: Table, values: Array, rows: Rows, present: list[bool]) -> None:
    """Programs write zeros where they have no position. Displacements, which do pass through zero, keep theirs."""
    own = values[rows]
    filler = np.zeros(own.shape, dtype=bool)
    for axis in np.flatnonzero(present):
        zero, real = own[:, axis] == 0, own[np.abs(own[:, axis]) > 0, axis]
        if zero.any() and len(real):
            step = np.median(np.abs(np.diff(real))) if len(real) > 2 else _FAR
            filler[:, axis] = zero & (np.abs(real).min() > max(_FAR, 100 * step))
    if present[0] and present[1]:
        filler[:, 0] |= _dips_to_zero(own)
    values[rows[filler[:, 2]], 2] = np.nan
    bad = filler[:, :2].any(axis=1) if any(present[:2]) else filler[:, 2]
    table.faults.update((table.lines[row], "a coordinate is 0, which stands for no position") for row in rows[bad])


def _dips_to_zero(values: Array) -> NDArray[np.bool_]:
    """The rows of nothing but zeros between two that agree with each other and lie far from zero."""
    values = np.nan_to_num(values)
    zero = np.asarray(~values.any(axis=1))
    real = np.flatnonzero(~zero)
    if len(real) < 4 or not zero.any():
        return np.zeros(len(values), dtype=bool)
    steps = np.linalg.norm(np.diff(values[real], axis=0), axis=1)
    sizes = np.linalg.norm(values[real[:-1]], axis=1)
    dips = np.concatenate([[False], (sizes > 20 * np.median(steps)) & (sizes > 10 * steps), [False]])
    return np.asarray(zero & dips[np.searchsorted(real, np.arange(len(values)))])


def _angles(table: Table, key: str) -> Array:
    """Degrees, minutes and seconds may have a column each."""
    parts = [table.texts(part) for part in (key, f"{key}_minutes", f"{key}_seconds") if part in table]
    cells = [" ".join(row) for row in zip(*parts, strict=True)]
    # Rounding may print 60 seconds, which is a minute more and no fault.
    full = np.array([len(parts) == 3 and bool(re.search(r" 60(?:\.0*)?$", cell)) for cell in cells])
    cells = [cell.rpartition(" ")[0] if carry else cell for cell, carry in zip(cells, full, strict=True)]
    unit = known_unit(table.units.get(key) or "") or table.units.get(key)
    angles = replace(table, cells={key: cells}, units={key: unit}).angles(key)
    angles = angles + np.copysign(full / 60, angles)
    negative = [side in ("S", "W") for side in table.texts(f"{key}_side")]
    return np.asarray(np.where(negative, -np.abs(angles), angles))


def _geodetic(table: Table, settings: FormatSettings, key: str, stations: Sequence[Rows]) -> Positions:
    lat, lon = _angles(table, "lat"), _angles(table, "lon")
    height, unit = lengths(table, key, settings.unit, blank=True)
    table.reject((np.abs(lat) > 90) | (np.abs(lon) > 360), "the latitude or longitude is out of range")
    table.reject((lat == 0) & (lon == 0), "latitude and longitude are 0, which stands for no position")
    lon = np.where(np.abs(lon) > 180, lon - np.copysign(360, lon), lon)
    scaled = np.column_stack([lat * _METRES_PER_DEGREE, lon * _METRES_PER_DEGREE, height])
    for rows in stations:
        _clear_zeros(table, scaled, rows, [True] * 3)
    step = printed_step(table, "lat_seconds") / 3600 if "lat_seconds" in table else printed_step(table, "lat")
    geoid = bool(ORTHOMETRIC.search(table.headings.get(key, "")))
    meanings = {
        f"{angle}{part}": word
        for angle, word in (("lat", "latitude"), ("lon", "longitude"))
        for part in ("", "_minutes", "_seconds", "_side")
    }
    meanings[key] = f"height{' above a geoid' * geoid}, in {unit or 'm'}"
    return Positions(
        np.column_stack([lat, lon, -scaled[:, 2] if key == "down" else scaled[:, 2]]),
        local_covariances(table, [settings.unit or "m"] * 3),
        False,
        (step * _METRES_PER_DEGREE, printed_step(table, key) * (metres_in(unit) or 1.0)),
        meanings | _sigma_meanings([f"s{axis}" for axis in AXES], AXES, "enu"),
        geoid,
    )


def _on_earth(xyz: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(np.linalg.norm(xyz, axis=1) - 6.37e6) < 2.5e4)


def _is_geocentric(table: Table, xyz: Array, settings: FormatSettings) -> bool:
    """A grid's easting and northing may by chance add up to the Earth's radius."""
    on_earth = _on_earth(xyz)
    if settings.layout == "xyz" or on_earth.sum() * 2 <= np.nan_to_num(xyz).any(axis=1).sum():
        return settings.layout == "xyz"
    x, y, z = np.abs(np.median(xyz[on_earth], axis=0))
    if z < _HIGHEST < min(x, y) and "ecef" not in table.heading("x").lower():
        raise InputError(
            f"{table.name}: `{table.heading('x')}`, `{table.heading('y')}`, `{table.heading('z')}` are ambiguous: they "
            "may be a grid's east, north and height, or geocentric near the equator; give --layout enu for a grid, "
            "or --layout xyz (the setting `layout`)"
        )
    return True


def _geocentric(table: Table, xyz: Array, units: list[str]) -> Positions:
    on_earth = _on_earth(xyz)
    table.reject(~on_earth, "x, y, z lie nowhere near the Earth's surface")
    values = np.array([to_geodetic(*row) for row in xyz.tolist()])
    meanings = {key: f"geocentric {key}, in {unit}" for key, unit in zip("xyz", units, strict=True)}
    if all(f"s{axis}" in table for axis in AXES):
        covariances = local_covariances(table, units)
        meanings |= _sigma_meanings([f"s{axis}" for axis in AXES], AXES, "enu")
    else:
        covariances = (
            _from_cofactors(table) if "qxx" in table else _covariances(table, ["sx", "sy", "sz"], units, "xyz")
        )
        meanings |= _sigma_meanings(["sx", "sy", "sz"], "xyz", "xyz") | {"sigma0": "sigma of unit weight"}
        meanings |= {f"q{pair}": f"cofactor {pair}" for pair in ("xx", "yy", "zz", "xy", "xz", "yz")}
        # One rotation serves all rows within about a kilometre.
        places = np.nan_to_num(values[:, :2])
        _, firsts, which = np.unique(places.round(2), axis=0, return_index=True, return_inverse=True)
        rotations = np.array([enu_rotation(*place) for place in places[firsts].tolist()])[which.ravel()]
        covariances = rotations @ covariances @ rotations.transpose(0, 2, 1)
    step = printed_step(table, "x") * (metres_in(units[0]) or 1.0)
    return Positions(values, covariances, False, (step, step), meanings)


def _sigma_meanings(keys: Sequence[str], axes: Sequence[str], letters: str) -> dict[str, str]:
    pairs = (letters[:2], letters[::2], letters[1:])
    sigmas = {key: f"standard deviation of {axis}" for key, axis in zip(keys, axes, strict=True)}
    return sigmas | {f"corr_{pair}": f"correlation of {pair[0]} and {pair[1]}" for pair in pairs}


def local_covariances(table: Table, units: list[str]) -> Array:
    return _covariances(table, [f"s{axis}" for axis in AXES], units, "enu")


def _covariances(table: Table, keys: list[str], units: list[str], axes: str) -> Array:
    """A bad sigma costs a row its covariance, not its position."""
    apart = replace(table, faults={})
    sigmas = np.full((len(table), 3), np.nan)
    for axis, (key, unit) in enumerate(zip(keys, units, strict=True)):
        if key in table:
            confidence = _SIGMAS_IN_95 if "95%" in table.headings.get(key, "") else 1.0
            sigmas[:, axis] = lengths(apart, key, unit, blank=True)[0] / confidence
    sigmas[sigmas <= 0] = np.nan
    covariances = np.zeros((len(table), 3, 3))
    covariances[:, range(3), range(3)] = sigmas**2
    for i, j in ((0, 1), (0, 2), (1, 2)):
        if (key := f"corr_{axes[i]}{axes[j]}") in table:
            correlation = apart.numbers(key, blank=True).clip(-1, 1)
            covariances[:, i, j] = covariances[:, j, i] = np.nan_to_num(correlation * sigmas[:, i] * sigmas[:, j])
    return covariances


def _from_cofactors(table: Table) -> Array:
    apart = replace(table, faults={})
    terms = {pair: apart.numbers(f"q{pair}", blank=True) for pair in ("xx", "yy", "zz", "xy", "xz", "yz")}
    cofactors = np.array([[terms[min(a, b) + max(a, b)] for b in "xyz"] for a in "xyz"]).transpose(2, 0, 1)
    return np.asarray(cofactors * apart.numbers("sigma0", blank=True)[:, None, None] ** 2)


def place_on_earth(lat: float, lon: float, height: float) -> Vector | None:
    if not (abs(lat) <= 90 and abs(lon) <= 360 and abs(height) < 1e4):
        return None
    return lat, math.remainder(lon, 360), height
