"""The real series as plain arrays, read without the product's own readers so that any build can be given them.

Each is times (POSIX seconds) and values (metres; east, north, up or one column).
"""

import csv
import gzip
import re
from datetime import UTC, datetime
from functools import cache

import numpy as np

from tests.support.data import DATA


def when(text, form=None):
    moment = datetime.strptime(text, form) if form else datetime.fromisoformat(text)
    return moment.replace(tzinfo=UTC).timestamp()


def _lines(path):
    raw = (DATA / path).read_bytes()
    return (gzip.decompress(raw) if path.endswith(".gz") else raw).decode("utf-8-sig", "replace").splitlines()


def _ordered(rows):
    table = np.array(rows, dtype=float)
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    table = table[np.isfinite(table[:, 1])]
    return table[:, 0], table[:, 1:]


def _local(times, geodetic):
    lat, lon, height = (geodetic - geodetic[0]).T
    metres = np.radians(1) * 6_390_000
    return times, np.column_stack([lon * metres * np.cos(np.radians(geodetic[0, 0])), lat * metres, height])


@cache
def mine():
    """By station, in the mine's grid."""
    rows = {}
    for time, name, _, north, east, up, _ in csv.reader(_lines("mine-rtk/maemoh.csv.gz")[1:]):
        if east:
            rows.setdefault(name, []).append((when(time, "%d/%m/%Y %H:%M"), east, north, up))
    return {name: _ordered(rows[name]) for name in sorted(rows)}


def daily_names(network):
    return sorted(p.name for p in (DATA / "daily-networks" / network).glob("*.csv*") if p.name != "offsets.csv")


@cache
def daily(network, name):
    rows, heights = [], False
    for line in _lines(f"daily-networks/{network}/{name}"):
        cells = line.split(",")
        if re.fullmatch(r"\d{4}-\d\d-\d\d", cells[0]):
            up = float(cells[3]) if heights else np.nan
            rows.append((when(cells[0]) + 43200, float(cells[2]) / 1000, float(cells[1]) / 1000, up / 1000))
        else:
            heights |= "Vertical (mm)" in line
    return _ordered(rows)


@cache
def gage_offsets():
    """By station: the time and the size (east, north, up) of each offset that GAGE lists."""
    offsets = {}
    for name, date, north, east, up, _ in csv.reader(_lines("daily-networks/gage/offsets.csv")[1:]):
        offsets.setdefault(name, []).append((when(date), np.array([east, north, up], dtype=float) / 1000))
    return offsets


@cache
def rtklib(*paths):
    """The fixed rows of .pos files with calendar times."""
    cells = [line.split() for path in paths for line in _lines(path) if line[:1].isdigit()]
    rows = [(when(f"{c[0].replace('/', '-')}T{c[1]}"), *c[2:5]) for c in cells if c[5] == "1"]
    return _ordered(rows) if "_enu" in paths[0] else _local(*_ordered(rows))


@cache
def csrs(pattern):
    rows = []
    for path in sorted(DATA.glob(pattern)):
        lines = _lines(str(path.relative_to(DATA)))
        heads = next(line for line in lines if line.startswith("DIR")).split()
        lat, lon, height = (heads.index(key) for key in ("LATDD", "LONDD", "HGT(m)"))
        for c in (line.split() for line in lines if line[:3] in ("BWD", "FWD", "SMT")):
            angles = [
                np.copysign(abs(float(c[at])) + float(c[at + 1]) / 60 + float(c[at + 2]) / 3600, float(c[at]))
                for at in (lat, lon)
            ]
            rows.append((when(f"{c[4]}T{c[5]}"), *angles, c[height]))
    return _local(*_ordered(rows))


@cache
def column(path, heading, unit=1.0):
    """One column of a table whose first column is the time."""
    table = list(csv.reader(_lines(path)))
    top = next(number for number, row in enumerate(table) if heading in row)
    at, rows = table[top].index(heading), []
    for row in table[top + 1 :]:
        if row and row[0][:1].isdigit() and row[at].strip():
            if re.fullmatch(r"[\d. ]+", row[0]):  # a timer
                time = when("2003-11-14") + float(row[0])
            else:
                time = when(row[0], "%m/%d/%Y" if "/" in row[0] else None)
            rows.append((time, float(row[at]) * unit))
    return _ordered(rows)
