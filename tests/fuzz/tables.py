"""Damaged tables, workbooks and envelopes give sound records or an InputError, and nothing else."""

import io
import json
import math
import zipfile
from contextlib import suppress
from datetime import datetime
from functools import cache

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.output import record_json
from epochwatch.formats.records import Reading, Solution
from epochwatch.formats.series import is_series, read_series
from epochwatch.formats.streams.envelopes import split_by_station
from epochwatch.formats.tables.series import is_table
from tests.fuzz import damage
from tests.support import tables
from tests.support.messages import decode, sentence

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
    "zoned": "Zeit (UTC+2);Ost [mm];Nord [mm];Höhe [mm]\n" + "".join(f"02.03.2026 0{n}:00;1,5;2;3\n" for n in range(4)),
    "angles": "mjd,lat,lon,height,sd_e,sd_n\n" + "".join(f"6110{n}.5,47°30'1\"N,9°30'2\"E,5,1,1\n" for n in range(4)),
    "unix": "timestamp,x,y,z,sats,age\n" + "".join(f"177240960{n}000,4304370,681820,4642240,9,1\n" for n in range(4)),
    "tidy": "time,axis,value\n" + "".join(f"2026-03-02 0{n}:00,{axis},1\n" for n in range(2) for axis in "ENU"),
}


def check(records):
    for record in records:
        if isinstance(record, Reading):
            assert math.isfinite(record.value)
        elif isinstance(record, Solution) and record.quality != "none":
            assert math.isfinite(sum(record.position[:2]))
        json.dumps(
            [record_json(record), getattr(record, "station", None)], allow_nan=False, ensure_ascii=False
        ).encode()


def try_table(content, settings):
    assert is_series(content) in (True, False)
    with suppress(InputError):
        check(read_series(content, "t", settings).records)


def table(chance):
    name = chance.choice(list(TEXTS))
    text = damage.words(TEXTS[name], chance).encode(chance.choice(["utf-8", "utf-8", "utf-8", "utf-16"]))
    content = chance.choice([text, text, damage.lines(TEXTS[name].encode(), chance)])
    try_table(content, SENSOR if name == "TOA5" else chance.choice([PLAIN, FormatSettings()]))


def long_run(chance):
    name = chance.choice(list(TEXTS))
    content, settings = damage.run_of(TEXTS[name], chance).encode(), SENSOR if name == "TOA5" else PLAIN
    assert is_table(content[:65536], settings) in (True, False)
    try_table(content, settings)


@cache
def _books():
    dated = [ROWS[1][:3], *([datetime(2026, 3, 2, n), 1.5, 2] for n in range(4))]
    books = [book({"s": ROWS, "t": dated}) for book in (tables.xlsx, tables.xls, tables.ods)]
    return [*books, tables.zipped({"a.csv": TEXTS["long"], "b_2026.csv": TEXTS["parts"], "c.kenv": tables.KENV})]


def workbook(chance):
    content = chance.choice(_books())
    if not content.startswith(b"PK") or chance.random() < 0.3:
        return try_table(damage.octets(content, chance), PLAIN)
    archive = zipfile.ZipFile(io.BytesIO(content))
    files = {name: archive.read(name).decode() for name in archive.namelist()}
    part = chance.choice([name for name in files if "theme" not in name and "docProps" not in name])
    return try_table(tables.zipped(files | {part: damage.words(files[part], chance)}), PLAIN)


_BODY = {"time": "2025-10-26 02:30", "quality": "fixed", "e": 1, "n": 2, "Disp": "1 mm", "Temp": 4, "station": 7}
_FIX = {"latitude": 47.5, "longitude": 9.5, "altitude": 500.0, "quality": 4, "satellites": 12, "age": 1.5}
_ENVELOPES = (
    {"deviceInfo": {"deviceName": "a"}, "data": "AA", "time": 1772409600, "object": [_BODY]},
    {"deviceInfo": {"deviceName": "a"}, "time": "2026-03-02T00:00:00Z", "object": _FIX},
    {"end_device_ids": {"device_id": "a"}, "received_at": "2026-03-02T00:00:00.123456789Z"}
    | {"uplink_message": {"frm_payload": "AA==", "decoded_payload": _FIX}},
    [_BODY, _BODY | {"station": "b"}],
)
_VALUES = (None, True, -1, 10**400, 1e308, math.nan, "", "\ud800", "9" * 5000, [], [[]], {}, {"": None}, _BODY)


def _reshaped(value, chance):
    """Still JSON, with one value of another kind."""
    if not isinstance(value, dict | list) or chance.random() < 0.15:
        return chance.choice([*_VALUES, chance.choice(damage.WORDS)])
    copy, key = value.copy(), chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    copy[key] = _reshaped(value[key], chance)
    return copy


def envelope(chance):
    settings = chance.choice([PLAIN, SENSOR, FormatSettings(payload="object.0"), FormatSettings(quality_codes="nmea")])
    sound = chance.choice(_ENVELOPES)
    message = chance.choice([damage.words(json.dumps(sound), chance), json.dumps(_reshaped(sound, chance))]).encode()
    split_by_station(message, settings)
    check(decode(message + b"\n", **settings.model_dump())[0])


def leica(chance):
    body = chance.choice(
        [
            "GNGGQ,120000.00,030226,4701.0,N,00901.0,E,3,16,0.1,548.0,M",
            "GNGGK,120000.00,030226,4701.0,N,00901.0,E,3,16,0.1,EHT548.0,M",
            "GPLLQ,120000.00,030226,1.0,M,2.0,M,3,16,0.1,3.0,M",
        ]
    )
    check(decode(sentence(damage.words(body, chance).encode("ascii", "ignore").decode()))[0])
