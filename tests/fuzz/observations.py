"""Damaged RINEX, RAWX and SFRBX give no exception, and no observation or orbit that a solver could trip over."""

import json
from functools import cache

import hatanaka
import numpy as np

from epochwatch.formats.gpstime import EARLIEST, LATEST, WEEK
from epochwatch.formats.raw.ephemerides import layout, stated_time, to_row
from epochwatch.formats.records import Antenna, Ephemeris, Note, Observations
from epochwatch.gnss.signals import satellite_name
from tests.fuzz import damage
from tests.support import raw_files
from tests.support.messages import decode, ubx
from tests.support.phases import BASE, START, session

_MORE = (
    raw_files.header_line("G   10  2 L1C S1C", "SYS / SCALE FACTOR")
    + raw_files.header_line("     1     1", "WAVELENGTH FACT L1/2")
    + raw_files.header_line("  2024     1     1     0     0    0.0000000     GPS", "TIME OF FIRST OBS")
)
_GLONASS = "R05 2024 01 01 00 15 00" + "\n    ".join(f"{1.5e-5:19.12E}" * count for count in (3, 4, 4, 4)) + "\n"


def check(data, chance):
    at = chance.randrange(len(data) + 1)
    records, decoder = decode(data[:at], data[at:])
    for record in records:
        if isinstance(record, Observations):
            assert EARLIEST - WEEK < record.time < LATEST + WEEK
        elif isinstance(record, Ephemeris):
            stated_time(record.frame, START)
            assert np.isfinite(to_row(record.frame, START)["toe"]).all()
        elif isinstance(record, Antenna | Note):
            text = record.text if isinstance(record, Note) else record.descriptor
            assert text.isprintable() and "nan m" not in text
    rows = raw_files.rows_of(one for one in records if not getattr(one, "message", 0))
    assert all(satellite_name(one) for one in set(rows["satellite"].tolist()))
    assert not (np.abs([rows["code"], rows["phase"]]) > 1e11).any() and not (rows["code"] <= 0).any()
    json.dumps([decoder.explain(), decoder.messages, decoder.rejected], ensure_ascii=False).encode()


@cache
def _rows():
    rows = session(3)[0]
    return rows[np.isin(rows["satellite"], np.unique(rows["satellite"])[::4])]


@cache
def _files():
    files = []
    for version in (2.11, 3.04, 4.01):
        text = raw_files.rinex(_rows(), version, BASE, more=_MORE)
        event = (">" + " " * 30 if version >= 3 else " " * 28) + "4  2\n" + raw_files.antenna_lines("OTHER", 0.1)
        body = text.partition(b"END OF HEADER")[2].partition(b"\n")[2]
        files += [text + event.encode() + body, hatanaka.rnx2crx(text)]
    orbits = [
        b"".join(raw_files.navigation(one).splitlines(keepends=True)[:size]) for one, size in ((3.04, 18), (4.01, 20))
    ]
    return [*files, *orbits, orbits[0] + _GLONASS.encode()]


def rinex(chance):
    data = damage.lines(chance.choice(_files()), chance)
    check(data + chance.choice([b"", b"", chance.choice(_files())]), chance)


def _resealed(frame, chance):
    """With a sound checksum, so that the reader behind the framing is reached."""
    return ubx(frame[2], frame[3], damage.octets(frame[6:-2], chance))


def rawx(chance):
    rows = _rows()
    frames = [raw_files.rawx(rows[rows["time"] == time]) for time in np.unique(rows["time"])]
    check(b"".join(_resealed(frame, chance) for frame in frames), chance)


def sfrbx(chance):
    message = chance.choice([1019, 1020, 1042, 1044, 1046])
    fields = {name: chance.getrandbits(field.bits) for name, field in layout(message).items()}
    fields |= {"satellite": chance.choice([1, 7]), "toc": fields.get("toe", 0), "iodc": fields.get("iode", 0)}
    frames = raw_files.sfrbx(message, fields)
    check(b"".join(_resealed(frame, chance) if chance.random() < 0.3 else frame for frame in frames), chance)
