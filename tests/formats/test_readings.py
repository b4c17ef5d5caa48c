"""Other sensors, from tables and from messages."""

import json

import pytest

from epochwatch.formats.records import Reading
from tests.support.data import recorded_bytes
from tests.support.messages import decode, only
from tests.support.tables import TOA5, hourly, rows_of, series_of, xlsx

START = 1772409600.0


def values(rows):
    return [(round(one.value, 9), one.unit, one.temperature) for one in rows]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"value": "Disp_Low", "temperature": "Temp_Low"}, [(0.0125, "m", 4.5), (0.01275, "m", None)]),
        ({"value": "Disp_Up", "temperature": "Temp_Up"}, [(0.02, "m", 10.0), (0.0205, "m", None)]),
        ({"value": "Pore"}, [(101.5, "kPa", None), (102, "kPa", None)]),
    ],
)
def test_a_loggers_table_gives_readings_without_its_fillers(columns, expected):
    assert values(rows_of(TOA5, columns=columns)) == expected
    assert series_of(TOA5, columns=columns).rejected == {"no_value": 1}


def test_the_shared_part_of_several_headings_names_them_all():
    tracks = series_of(TOA5, columns={"value": "Disp", "temperature": "Temp"}).tracks
    assert {name: track.measurements[0].temperature for name, track in tracks.items()} == {"Low": 4.5, "Up": 10}


@pytest.mark.parametrize(
    ("heading", "cell", "unit", "expected"),
    [
        ("gap (cm)", "2", None, (0.02, "m")),
        ("gap (cm)", "2", "mm", (0.02, "m")),
        ("toe_cm_E2", "2", None, (0.02, "m")),
        ("P4 (cm_head)", "2", None, (0.02, "m")),
        ("Rain (in)", "2", None, (0.0508, "m")),
        ("gap", "2 mm", None, (0.002, "m")),
        ("gap", "2", "mm", (0.002, "m")),
        ("gap (north side)", "2", "mm", (0.002, "m")),
        ("P4 (kPa)", "2", None, (2, "kPa")),
        ("P4 (kPa)", "2", "mm", (2, "kPa")),
        ("P4", "2", "kPa", (2, "kPa")),
        ("tilt (mm/m)", "2", None, (2, "mm/m")),
        ("tilt", "2°", None, (2, "°")),
        ("count", "2", None, (2, None)),
    ],
)
def test_a_length_is_in_metres_and_anything_else_as_written(heading, cell, unit, expected):
    rows = rows_of(hourly(f"time,{heading}", cell), columns={"value": heading}, unit=unit)
    assert values(rows) == [(*expected, None)]


def test_a_long_workbook_gives_each_sensor_in_its_own_unit():
    rows = [
        ["Sensor", "Time", "Value", "Unit"],
        ["E1", "2026-03-02 00:00", 2, "mm"],
        ["P1", "2026-03-02 00:00", 0, "kPa"],
    ]
    series = series_of(xlsx({"data": rows}), columns={"value": "Value"})
    assert series.records == [Reading(START, 0.002, None, "m", "E1"), Reading(START, 0, None, "kPa", "P1")]


def test_a_message_gives_a_reading_also_inside_an_envelope():
    bare = {"time": START, "gap": {"mm": 2.5}, "t": 7}
    uplink = {"received_at": "2026-03-02T00:01:00.123456789Z", "decoded_payload": {"gap": {"mm": "3 cm"}}}
    wrapped = {"end_device_ids": {"device_id": "c1"}, "uplink_message": uplink}
    empty = [bare | {"gap": {"mm": filler}} for filler in (-9999, "NAN", None)]
    text = "\n".join(map(json.dumps, [bare, wrapped, *empty])).encode()
    records, decoder = decode(text, columns={"value": "gap.mm", "temperature": "t"}, unit="mm")
    assert only(Reading, records) == [
        Reading(START, 0.0025, 7, "m"),
        Reading(pytest.approx(START + 60.123, abs=1e-3), 0.03, None, "m", "c1"),
    ]
    assert decoder.rejected == {"no_value": 3}


@pytest.mark.parametrize(
    ("path", "options", "count", "first"),
    [
        (
            "zion_crackmeters.dat",
            {"columns": {"value": "Disp_Lower", "temperature": "TT_Lower"}},
            8029,
            (0.0776429, "m", 16.54),
        ),
        (
            "cleveland_corral_middle.csv",
            {"columns": {"value": "mid_shallow_piezometer_cm_mid_P1"}},
            None,
            (0.003, "m", None),
        ),
        (
            "kabasan_failure.csv",
            {"columns": {"value": "Piezo.4_(kPa)"}, "date": "2003-11-14"},
            24997,
            (-0.23, "kPa", None),
        ),
    ],
)
def test_published_sensors(path, options, count, first):
    series = series_of(recorded_bytes(f"sensors/{path}.gz"), **options)
    rows = series.tracks[None].measurements
    assert values(rows[:1]) == [first] and series.rejected.keys() <= {"no_value"} and count in (None, len(rows))
