"""Nevada's daily .tenv and .tenv3, which are known by their rows and often have no header."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from epochwatch.formats.records import Vector
from epochwatch.formats.tables.layout import Column
from epochwatch.formats.tables.series_columns import AXES, COLUMNS
from epochwatch.formats.tables.series_positions import Positions, local_covariances, place_on_earth
from epochwatch.formats.tables.series_values import printed_step
from epochwatch.formats.tables.table import Table, read_table

ROW = re.compile(r"^[^\w\n]*\w{4,9}[\s,;\"]+\d\d[A-Z]{3}\d\d[\s,;\"]+\d{4}[.,]\d+[\s,;\"]+\d{5}\b", re.MULTILINE)

_START = "station yymmmdd year mjd week weekday"
_END = "antenna seast snorth sup corr_en corr_eu corr_nu"
_LAYOUTS = tuple(
    f"{_START} {middle} {_END} {place}".split()
    for middle, place in (
        ("east north up", ""),
        ("reflon east north up", ""),
        ("reflon e0 east n0 north u0 up", ""),
        ("reflon e0 east n0 north u0 up", "lat lon height"),
    )
)
_COLUMNS = (
    Column("mjd"),
    *(Column(axis, (axis[0], f"delta_{axis[0]}")) for axis in AXES),
    *(Column(key, required=False) for key in ("reflon", "e0", "n0", "u0")),
    *(column for column in COLUMNS if column.key in _LAYOUTS[-1][13:] or column.key == "station"),
)


def read_rows(content: bytes, name: str) -> Table:
    table = read_table(content, name, _COLUMNS, headerless=_LAYOUTS, lenient=True)
    table.notes.clear()
    table.headings["mjd"] = "MJD"
    return table


def positions(table: Table) -> Positions:
    """In .tenv3 each coordinate is split into a whole and a fractional part; east counts from a reference meridian."""
    values = np.column_stack([table.numbers(axis) for axis in AXES])
    if "e0" in table:
        values += np.column_stack([table.numbers(key) for key in ("e0", "n0", "u0")])
        meridians, stations = table.numbers("reflon"), table.texts("station")
        counts = Counter(zip(stations, meridians.tolist(), strict=True))
        usual = dict(pair for pair, _ in reversed(counts.most_common()))
        differs = meridians != [usual[station] for station in stations]
        table.reject(differs, "the reference meridian differs from that of the other rows")
    step = printed_step(table, "east")
    return Positions(values, local_covariances(table, ["m"] * 3), True, (step, step), {key: key for key in table.cells})


def place(table: Table) -> Vector | None:
    apart = replace(table, faults={})
    places = np.column_stack([apart.numbers(key, blank=True) for key in ("lat", "lon", "height")])
    return next(filter(None, (place_on_earth(*row) for row in places.tolist())), None)
