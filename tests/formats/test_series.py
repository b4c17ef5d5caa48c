import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import BASELINE, GEODETIC, Note, Quality, Solution
from epochwatch.formats.tables.series import is_series, read_series
from epochwatch.geodesy.frames import to_geocentric
from epochwatch.service.recorded.files import read_file
from epochwatch.times import parse_time
from tests.support.data import recorded_bytes, recording

NOON = parse_time("2024-03-14T12:00")
TENV3_HEADER = (
    "site YYMMMDD yyyy.yyyy __MJD week d reflon _e0(m) __east(m) ____n0(m) _north(m) u0(m) ____up(m) _ant(m) sig_e(m) "
    "sig_n(m) sig_u(m) __corr_en __corr_eu __corr_nu _latitude(deg) _longitude(deg) __height(m)\n"
)
TENV3_ROW = (
    "MADE 24MAR14 2024.2012 60383 2305 4 130.8 -381 -0.5 427 0.25 168 0.125 0.18 0.001 0.002 0.004 0.5 -0.25 0.125"
)


def read(text, **options):
    content = text.encode() if isinstance(text, str) else text
    series = read_series(content, "s.csv", FormatSettings(**options))
    return series, [record for record in series.records if isinstance(record, Solution)]


@pytest.mark.parametrize(
    "text",
    [
        "Date, North (mm), East (mm), Vertical (mm)\n2024-03-14, 2.5, 1.5, -3.5",
        "time,e [m],n [m],u [m]\n2024-03-14T12:00:00Z,0.0015,0.0025,-0.0035",
        "Export\n\nDATUM;dE_mm;dN_mm;dH_mm\n14.03.2024;1,5;2,5;−3,5".encode("utf-16"),
        "date,time,east (cm),north (cm),up (cm)\n3/14/2024,12:00,0.15,0.25,-0.35",
        "time east(mm) north(mm) up(mm)\n2024-03-14 12:00:00 1.5 2.5 -3.5",
        "year,month,day,e_mm,n_mm,u_mm\n2024,3,14,1.5,2.5,-3.5",
        "year doy e_mm n_mm u_mm\n2024 74 1.5 2.5 -3.5",
    ],
)
def test_spellings_give_one_solution_at_noon_in_metres(text):
    assert is_series(text.encode() if isinstance(text, str) else text)
    series, (solution,) = read(text)
    assert (solution.time, solution.quality, solution.frame) == (NOON, Quality.SERIES, BASELINE)
    assert solution.position == pytest.approx((0.0015, 0.0025, -0.0035))
    assert series.records == [solution]


def test_geodetic_and_geocentric_tables_agree():
    x, y, z = to_geocentric(0.0, 90.0, 100.0)
    (_, (geodetic,)) = read("date,lat,lon,h,sde,sdn,sdu\n2024-03-14,0,90,100,0.001,0.002,0.003")
    (_, (geocentric,)) = read(f"date,x,y,z,sx,sy,sz\n2024-03-14,{x},{y},{z},0.001,0.003,0.002")
    assert geodetic.frame == geocentric.frame == GEODETIC
    assert geocentric.position == pytest.approx(geodetic.position, abs=1e-6)
    assert geocentric.covariance == pytest.approx(geodetic.covariance, abs=1e-15)


def test_bad_rows_are_counted_and_the_rest_is_put_in_order():
    rows = ["2024-03-16,3,0", "2024-03-14,1,0", "2024-02-30,9,0", "2024-03-15,#N/A,0", "2024-03-14,2,0", "1,2,3,4"]
    series, solutions = read("\n".join(["date,east (m),north (m)", *rows]))
    assert [solution.position[0] for solution in solutions] == [2, 3]
    assert math.isnan(solutions[0].position[2])
    assert (series.messages, series.rejected) == ({"table": 2}, {"bad_row": 3, "duplicate": 1})
    assert "3 rows were skipped, the first on line 4" in series.notes[-1].text


def test_a_missing_unit_is_told_or_taken_from_the_settings():
    text = "date,east,north\n2024-03-14,1,2"
    series, (solution,) = read(text)
    assert solution.position[0] == 1 and "read as metres" in series.records[0].text
    series, (solution,) = read(text, unit="mm")
    assert solution.position[0] == 0.001 and not isinstance(series.records[0], Note)


@pytest.mark.parametrize(("scale", "ahead"), [("gpst", 18), ("jst", 9 * 3600)])
def test_another_time_scale_is_brought_to_utc(scale, ahead):
    _, (solution,) = read("time,e,n\n2024-03-14 12:00:00,1,2", time_scale=scale)
    assert solution.time == NOON - ahead


def test_a_row_that_calls_itself_float_stays_float():
    _, solutions = read("date,e,n,quality\n2024-03-14,1,2,repro\n2024-03-15,1,2,Float")
    assert [solution.quality for solution in solutions] == [Quality.SERIES, Quality.FLOAT]


@pytest.mark.parametrize("header", ["", TENV3_HEADER])
def test_tenv3_adds_whole_and_fractional_parts(header):
    text = f"{header}{TENV3_ROW} -12.5 -229.25 168.125\n"
    assert is_series(text.encode())
    series, (solution,) = read(text)
    assert (solution.time, solution.position) == (NOON, (-381.5, 427.25, 168.125))
    assert solution.covariance == pytest.approx((1e-6, 4e-6, 16e-6, 1e-6, -1e-6, 1e-6))
    assert (series.position, series.messages) == ((-12.5, 130.75, 168.125), {"tenv3": 1})


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,block\n2024-03-14,1", {}, "no coordinates were found"),
        ("date,block\n2024-03-14,1", {"columns": {"east": "blok"}}, "`blok` is missing"),
        ("date,block\n2024-03-14,1", {"columns": {"west": "block"}}, "unknown key 'west'"),
        ("east,north\n1,2", {}, "no column is headed `time`"),
        ("2024-03-14,1,2\n2024-03-15,1,2", {}, "add a first line"),
        ("date,e,n\n01/02/2024,1,2", {}, "day/month or month/day"),
        ("date,e,n\nsoon,1,2", {}, "line 2: 'soon' .* no other row is usable"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("path", "count", "second"),
    [
        ("cascadia-slow-slip/P438.pbo.nam08.csv", 3325, (0.00278, -0.00037, 0.00955)),
        ("ridgecrest/P567.cwu.nam14.csv", 6861, (0.00148, 0.0, math.nan)),
        ("tenv-sample/BARC.IGS08.tenv.gz", 1812, (0.000165, 0.001074, -0.007487)),
    ],
)
def test_published_series(path, count, second):
    series, solutions = read(recorded_bytes(f"daily-networks/{path}"))
    assert (len(solutions), series.rejected) == (count, {})
    assert solutions[1].position == pytest.approx(second, nan_ok=True)
    assert series.position == ((48.4191481334, -122.6702627334, -9.88839) if "pbo" in path else None)


def test_one_mapped_column_is_a_displacement_to_the_east():
    _, solutions = read(recorded_bytes("landslides/stampa.csv"), columns={"east": "block4a"}, unit="mm")
    assert len(solutions) == 725
    assert solutions[-1].position == pytest.approx((0.906056, 0.0, math.nan), abs=1e-6, nan_ok=True)


@pytest.mark.parametrize(
    ("folder", "expected"), [("daily-networks", True), ("landslides", True), ("formats", False), ("base-rover", False)]
)
def test_recordings_are_told_apart_by_their_start(folder, expected):
    files = [path for path in recording(folder).rglob("*") if path.is_file()]
    wrong = [path for path in files if is_series(read_file(path)[:4096]) != (expected or path.parent.name == "ppp")]
    assert files and wrong == []


@pytest.mark.parametrize("separator", [" ", ",", ";", "\t"])
def test_rtklib_solutions_are_no_series_with_or_without_their_header(separator):
    lines = recorded_bytes("formats/pos/hers-hert_1h_enu_comma.pos").decode().replace(",", separator).splitlines()
    assert not is_series("\n".join(lines).encode())
    assert not is_series("\n".join(line for line in lines if not line.startswith("%")).encode())


STARTS = ["date,e,n,u,se,sn,su", "time,lat,lon,h", "date,x,y,z,sx,sy,sz", "year,doy,up", TENV3_HEADER + TENV3_ROW]
CELLS = st.sampled_from(
    ["2024-03-14", "31/12/99", "2024", "0", "-1", "6378137", "1e29", "1,234", "", "nan", "12:61", "9999-99-99", '"']
) | st.text(max_size=4)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.sampled_from(STARTS),
    st.lists(st.lists(CELLS, max_size=7).map(",".join), max_size=4).map("\n".join).map(str.encode) | st.binary(),
)
def test_any_bytes_give_usable_solutions_or_an_input_error(start, rest):
    content = start.encode() + b"\n" + rest
    assert is_series(content) in (True, False)
    with suppress(InputError):
        _, solutions = read(content)
        assert all(math.isfinite(solution.time + sum(solution.position[:2])) for solution in solutions)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("year,month,day,hour", "2024,3,14,{}"),
        ("year,doy,hour,minute,second", "2024,74,{},0,0"),
        ("date,hour", "14.3.2024,{}:00"),
        ("date,time", "20240314,{}0000"),
        ("YYYYMMDD,HHMMSS", "20240314,{}0000"),
        ("GPST", "2024/03/14 {}:00:18"),
        ("date,T", "2024-03-14 {}:00,7.5"),
    ],
)
def test_a_time_of_day_is_found_wherever_it_stands(header, row):
    _, solutions = read(f"{header},ΔE (mm),ΔN (mm)\n" + "".join(f"{row.format(hour)},1,2\n" for hour in (12, 13)))
    assert [solution.time for solution in solutions] == [NOON, NOON + 3600]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,est (mm),north (mm)\n2024-03-14,1,2", "no column was found for east,"),
        ("date,Rechts,Hoch,dh (mm)\n2024-03-14,1,2,3", "no column was found for east and north"),
        ("date,e_mm,n_mm,quality\n2024-03-14,1,2,5", "every row is used"),
    ],
)
def test_what_could_not_be_read_is_told(text, words):
    assert words in read(text)[0].records[0].text


def test_no_note_hides_another():
    series, _ = read("date,x,y\n2024-03-14,1,2")
    assert len({note.code for note in series.records if isinstance(note, Note)}) == 2


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("fix", "RTK_FIXED;RTK Float;No fix;3D fix;DGPS fix", "fixed float none single dgps"),
        ("Q", "1;2;5", "fixed float single"),
        ("Q", "1.25;2;15", "series series series"),
    ],
)
def test_qualities_are_understood_as_loggers_write_them(heading, cells, expected):
    rows = (f"2024-03-{day},1,2,{cell}\n" for day, cell in enumerate(cells.split(";"), 14))
    assert [s.quality for s in read(f"date,e,n,{heading}\n" + "".join(rows))[1]] == expected.split()


def test_marks_for_no_value_are_no_movement():
    series, solutions = read("date,e_mm,n_mm,u_mm\n2024-03-14,1,2,-999.9\n2024-03-15,-9999,-9999,3")
    assert [solution.position for solution in solutions] == [pytest.approx((0.001, 0.002, math.nan), nan_ok=True)]
    assert series.rejected == {"bad_row": 1}
    assert read("date,lat,lon\n2024-03-14,48.5,19.5\n2024-03-15,0.0,0.0")[0].rejected == {"bad_row": 1}


@pytest.mark.parametrize(("more", "cells"), [("n", "2880"), ("e,n,u", ",,")], ids=["a count", "empty columns"])
def test_latitude_and_longitude_beat_what_only_looks_like_a_baseline(more, cells):
    _, (solution,) = read(f"date,lat,lon,h,{more}\n2024-03-14,-33.5,-70.5,12,{cells}")
    assert (solution.position, solution.frame) == ((-33.5, -70.5, 12), GEODETIC)
