"""Tables of RTK occupations: a row for each visit to a point, in grid coordinates or as latitude and longitude."""

from dataclasses import replace

import numpy as np

from epochwatch.errors import InputError
from epochwatch.formats.surveys.observations import POSITION, positions
from epochwatch.formats.tables.table import LATITUDE, LONGITUDE, NAME, Column, Table, read_table
from epochwatch.geodesy.covariance import Array
from epochwatch.geodesy.network.rtk import Occupation

_COLUMNS = [
    NAME,
    *POSITION,
    replace(LATITUDE, required=False),
    replace(LONGITUDE, required=False),
    Column("h", ("ellipsoidal height",), required=False),
    Column("time", ("datetime", "timestamp"), required=False),
    Column("date", required=False),
    Column("sigma", ("sxy", "sigma_xy"), required=False),
    Column("sigma_height", ("sz", "sigma_z"), required=False),
]


def _sigmas(table: Table, key: str, default: float) -> Array:
    sigmas = np.nan_to_num(table.lengths(key, unit="mm", blank=True), nan=default)
    if (wrong := (sigmas < 1e-4) | (sigmas > 100)).any():
        raise table.error(
            int(wrong.argmax()), f"`{key}` must be from 0.1 mm to 100 m; it is in mm unless its heading says"
        )
    return sigmas


def _times(table: Table) -> Array:
    """From one column, or from a date and a clock; NaN if there are none."""
    key = "date" if any(table.texts("date")) else "time"
    cells = [
        f"{date} {clock}".strip() if len(clock.partition(":")[0]) <= 2 else clock
        for date, clock in zip(table.texts("date"), table.texts("time"), strict=True)
    ]
    return replace(table, cells=table.cells | {key: cells}).times(key) if any(cells) else np.full(len(table), np.nan)


def read_occupations(
    content: bytes, name: str, axes: str, sigma: float, height_sigma: float
) -> tuple[list[Occupation], bool, list[str]]:
    """The occupations, whether their positions are latitude, longitude and ellipsoidal height, and notes."""
    table = read_table(content, name, _COLUMNS)
    geodetic = "lat" in table and "lon" in table and not table.cells.keys() & {"x", "east"}
    if geodetic:
        heights = table.lengths("h" if "h" in table else "z", blank=True)
        places = np.column_stack([table.angles("lat"), table.angles("lon"), heights])
    elif table.cells.keys() & {"x", "east"}:
        places = positions(table, axes)
        if "h" in table and "z" not in table:
            places[:, 2] = table.lengths("h", blank=True)
    else:
        raise InputError(f"{name}: no positions were found; head them x, y or east, north or lat, lon")
    if (blank := np.isnan(places[:, 0])).any():
        raise table.error(int(blank.argmax()), "the position is missing")
    plane = _sigmas(table, "sigma", sigma)
    sigmas = np.column_stack([plane, plane, _sigmas(table, "sigma_height", height_sigma)])
    rows = zip(table.names(unique=False), places, sigmas, _times(table).tolist(), strict=True)
    return [Occupation(*row) for row in rows], geodetic, table.notes
