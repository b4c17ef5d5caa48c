"""Damaged tables, workbooks and envelopes give sound records or an InputError, and nothing else."""

import io
import json
import math
import random
import re
import zipfile
from contextlib import suppress

import pytest

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.output import record_json
from epochwatch.formats.records import Reading, Solution
from epochwatch.formats.series import is_series, read_series
from epochwatch.formats.streams.envelopes import split_by_station
from tests.support import tables
from tests.support.messages import decode, sentence

ROUNDS = 120
JUNK = re.split(" ", '0 -1 1e29 1e999 nan -9999 * - , ; " 24:61 ٣ ² mm CEST 2026 9999-99-99 26:999:99999 {} null  \n')
ROWS = [
    ["", "A", "", "B", ""],
    ["time", "e", "n", "e", "n"],
    *([f"2025-10-26 0{n}:30", 1, 2, 3.5, 4] for n in range(4)),
]
SENSOR = FormatSettings(columns={"value": "Disp", "temperature": "Temp"}, time_zone="Europe/Zurich", date="2026-01-01")
PLAIN = FormatSettings(time_zone="Europe/Zurich", date="2026-01-01")
TEXTS = {
    **{name: getattr(tables, name) for name in ("CSRS", "PRIDE_KIN", "PRIDE_POS", "GINAN", "KENV", "SINEX", "TOA5")},
    "tms": tables.SINEX_SERIES,
    "wide": "\n".join(",".join(map(str, row)) for row in ROWS),
    "long": tables.hourly("time,point,x,y,z,unit,Status", *(f"{name},1 mm,0,3,mm,FIX" for name in "ABAB")),
    "parts": "year,doy,hour,minute,tz,lat,lon,h\n" + "".join(f"2025,299,{n},30,CET,47.5,9.5,0\n" for n in range(4)),
    "timer": "timer (s),week,tow,e,n\n" + "".join(f"{n},2408,{n},1,2\n" for n in range(4)),
    "tidy": "time,axis,value\n" + "".join(f"2026-03-02 0{n}:00,{axis},1\n" for n in range(2) for axis in "ENU"),
}


def damaged(text, chance):
    pieces = re.split(r"([\s,:<>\"]+)", text)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(pieces))
        pieces[at] = chance.choice([chance.choice(JUNK), chance.choice(pieces), pieces[at][:-1], pieces[at] * 2])
    return "".join(pieces[: chance.choice([None, None, None, chance.randrange(len(pieces))])])


def check(records):
    for record in records:
        if isinstance(record, Reading):
            assert math.isfinite(record.value)
        elif isinstance(record, Solution) and record.quality != "none":
            assert math.isfinite(sum(record.position[:2]))
        json.dumps(record_json(record), allow_nan=False)


def try_table(content, settings):
    assert is_series(content) in (True, False)
    with suppress(InputError):
        check(read_series(content, "t", settings).records)


@pytest.mark.parametrize("name", TEXTS)
def test_tables(name):
    chance = random.Random(name)
    for _ in range(ROUNDS):
        try_table(damaged(TEXTS[name], chance).encode(), SENSOR if name == "TOA5" else PLAIN)


@pytest.mark.parametrize("book", [tables.xlsx, tables.xls, tables.ods])
def test_workbooks(book):
    chance, content = random.Random(1), book({"s": ROWS})
    for _ in range(ROUNDS // 4):
        changed = bytearray(content)
        for _ in range(3):
            changed[chance.randrange(4, len(changed))] = chance.randrange(256)
        try_table(bytes(changed), PLAIN)
        if book is not tables.xls:
            archive = zipfile.ZipFile(io.BytesIO(content))
            files = {name: archive.read(name).decode() for name in archive.namelist()}
            sheet = next(name for name in files if name.endswith(("sheet1.xml", "content.xml")))
            try_table(tables.zipped(files | {sheet: damaged(files[sheet], chance)}), PLAIN)


@pytest.mark.parametrize("settings", [PLAIN, SENSOR, FormatSettings(payload="object.0", quality_codes="nmea")])
def test_envelopes(settings):
    chance = random.Random(2)
    body = {"time": "2025-10-26 02:30", "quality": "fixed", "e": 1, "n": 2, "Disp": "1 mm", "Temp": 4, "station": 7}
    text = json.dumps({"deviceInfo": {"deviceName": "a"}, "data": "AA", "time": 1772409600, "object": [body]})
    for _ in range(4 * ROUNDS):
        message = damaged(text, chance).encode()
        split_by_station(message, settings)
        check(decode(message + b"\n", **settings.model_dump())[0])


@pytest.mark.parametrize(
    "body",
    ["GNGGQ,120000.00,030226,4701.0,N,00901.0,E,3,16,0.1,548.0,M", "GPLLQ,120000.00,030226,1.0,M,2.0,M,3,16,0.1,3.0,M"],
)
def test_leicas_sentences(body):
    chance = random.Random(3)
    check(decode(*(sentence(damaged(body, chance).encode("ascii", "ignore").decode()) for _ in range(4 * ROUNDS)))[0])
