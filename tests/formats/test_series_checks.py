"""Nothing that a table says is lost in silence: it is read rightly, or the message names the option."""

import pytest

from epochwatch.errors import InputError
from tests.support.tables import hourly, positions_of, rows_of, series_of, told

GRID = "500100.1,5200200.2,500.012"


@pytest.mark.parametrize(
    "text",
    [
        hourly("time,east,north,up,unit", "1.5,2,-3,mm"),
        hourly("time,east,north,up", "1.5 mm,0.2 cm,-3000 µm"),
        hourly("time,east_mm_cum,north_mm_cum,up_mm_cum", "1.5,2,-3"),
        hourly("Units: mm\ntime,east,north,up", "1.5,2,-3"),
        hourly("time,east,north,up\n,mm,mm,mm", "1.5,2,-3"),
        hourly("time,north(meters),east(meters),down(meters)", "0.002,0.0015,0.003"),
        hourly("time,E (mm),N (mm),Z (mm)", "1.5,2,-3"),
        hourly("time,E (mm),N (mm),Antenna height (m),Ellips. Height (mm)", "1.5,2,1.8,-3"),
    ],
)
def test_units_and_the_vertical_are_found_wherever_they_stand(text):
    assert positions_of(text) == {None: [(0.0015, 0.002, -0.003)]} and told(text) == ""


def test_the_ellipsoidal_height_is_preferred_and_another_is_marked():
    (both,) = rows_of(hourly("time,lat,lon,Ortho. Height (m),Ellips. Height (m)", "47.5,9.5,500,548"))
    (only,) = rows_of(hourly("time,lat,lon,Ortho. Height (m)", "47.5,9.5,500"))
    assert [(one.position[2], one.frame.height) for one in (both, only)] == [(548, "ellipsoidal"), (500, "geoid")]


@pytest.mark.parametrize("heading", ["Solution status", "Lösung", "Mode"])
def test_a_float_row_is_known_under_any_heading(heading):
    text = hourly(f"time,Easting,Northing,Elevation,{heading}", *(f"{GRID},{word}" for word in ("FIX", "FLOAT", "FIX")))
    assert [one.quality for one in rows_of(text)] == ["fixed", "float", "fixed"]


@pytest.mark.parametrize(
    ("heading", "good", "bad", "quality"), [("Status", "OK", "FLOAT", "float"), ("valid", "1", "0", "none")]
)
def test_one_bad_row_far_down_is_not_missed(heading, good, bad, quality):
    assert rows_of(hourly(f"time,e,n,{heading}", *[f"1,2,{good}"] * 250, f"9,2,{bad}"))[-1].quality == quality


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("X (North),Y (East),RL", "1,2,3", (2, 1, 3)),
        ("lat,N/S,lon,E/W,h", "33.5,S,70.25,W,3", (-33.5, -70.25, 3)),
        ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec,h", "-33,30,0.0,70,14,60.0,3", (-33.5, 70.25, 3)),
    ],
)
def test_what_stands_beside_a_coordinate_is_part_of_it(header, row, expected):
    assert positions_of(hourly(f"time,{header}", row)) == {None: [expected]}


def test_rows_that_go_round_several_places_are_not_one_station():
    with pytest.raises(InputError, match="go round 3 places"):
        series_of(hourly("time,e,n", *(f"{n % 3}00.0{n:02},2" for n in range(12))))


def test_a_slide_is_read_although_a_remark_changes_with_it():
    rows = [f"0.00{n},2,calm" for n in range(9)] + [f"8.00{n},2,{'calm' if n == 1 else 'slid'}" for n in range(5)]
    assert len(rows_of(hourly("time,e,n,remark", *rows))) == 14


def test_a_survey_apps_export():
    header = "Name,Easting,Northing,Elevation,Easting RMS,Northing RMS,Elevation RMS,Solution status,"
    rows = (
        f"P1,{GRID},0.011,0.010,0.014,{word},2026-03-02 0{hour}:00:00.0 UTC+02:00,2026-03-02 0{hour}:00:09.0 UTC+02:00"
        for hour, word in enumerate(["FIX"] * 5 + ["FLOAT"])
    )
    found = rows_of("\n".join([header + "Averaging start,Averaging end", *rows]))
    assert [one.quality for one in found] == ["fixed"] * 5 + ["float"]
    assert (found[0].time, found[0].covariance[0]) == (1772402400, pytest.approx(0.011**2))


@pytest.mark.parametrize(
    ("text", "words", "options", "last"),
    [
        (
            hourly("time,x,y,z", "383572.9,6354651.5,32.7"),
            "ambiguous.*--layout enu",
            {"layout": "enu"},
            (383572.9, 6354651.5, 32.7),
        ),
        (
            hourly("time,x,y", *(f"9.0010000{n},47.0010000{n}" for n in range(4))),
            "degrees or metres; give --column lon=x --column lat=y",
            {"columns": {"lon": "x", "lat": "y"}},
            (47.001, 9.001, None),
        ),
        (
            hourly("time,e,n,Settlement", "1,2,3"),
            "--column up=Settlement.*down=",
            {"columns": {"east": "e", "north": "n", "down": "Settlement"}},
            (1, 2, -3),
        ),
        (
            "date,Uur,e,n\n2026-03-02,1,1,2\n2026-03-02,2,3,4\n",
            "--column hour=Uur",
            {"columns": {"hour": "Uur"}},
            (3, 4, None),
        ),
        (hourly("time,e,n,fix", "1,2,4", "1,2,5"), "--quality-codes nmea", {"quality_codes": "nmea"}, (1, 2, None)),
        (hourly("time,e,n,Status", "1,2,4", "1,2,5"), "quality=Status", {"columns": {"quality": "-"}}, (1, 2, None)),
        (hourly("time (local),e,n", "1,2").replace("Z", ""), "--time-zone", {"time_zone": "UTC+1"}, (1, 2, None)),
    ],
)
def test_what_could_be_meant_two_ways_stops_and_the_option_in_the_message_settles_it(text, words, options, last):
    with pytest.raises(InputError, match=words):
        series_of(text)
    assert positions_of(text, **options)[None][-1] == last


def test_rows_that_collapse_onto_one_time_stop_but_rows_that_repeat_do_not():
    with pytest.raises(InputError, match="2 rows have the time of another row"):
        series_of("time,e,n\n" + "".join(f"2026-03-02 10:00,0.{n},2\n" for n in range(3)))
    assert series_of("time,e,n\n" + "2026-03-02 10:00,1,2\n" * 3).rejected == {"duplicate": 2}


def test_joined_files_whose_columns_differ_are_refused():
    with pytest.raises(InputError, match="line 3: a second header"):
        series_of(hourly("time,east,north", "1,2") + hourly("time,north,east", "2,1"))


@pytest.mark.parametrize(
    "filler", ["0,0,0", "0.000,5200200.2,500", "9999,9999,9999", "-32768,-32768,0", "-9999.0,-9999.0,-9999.0"]
)
def test_fillers_among_grid_coordinates_are_no_position(filler):
    series = series_of(hourly("time,easting,northing,height", filler, GRID, GRID, filler, GRID))
    assert (series.messages, series.rejected) == ({"table": 3}, {"bad_row": 2})


def test_zeros_are_fillers_in_a_gap_but_not_at_the_start_of_displacements():
    rows = ["0,0", "0.001,0", "0,0", *(f"0.{n:03},0.1" for n in range(2, 300, 2))]
    rows[100] = "0,0"
    assert series_of(hourly("time,e,n", *rows)).rejected == {"bad_row": 1}


def test_a_coordinate_may_pass_through_a_number_that_is_a_filler_elsewhere():
    assert series_of(hourly("time,e_mm,n_mm", "-998.5,0", "-999.0,0", "-999.5,0")).rejected == {}


def test_other_coordinates_are_pointed_out_but_another_form_of_the_same_is_not():
    assert "raw_east, raw_north look like" in told(hourly("time,e_m,n_m,raw_east,raw_north", "1,2,3,4"))
    assert told(hourly("time,e_m,n_m,u_m,lat,lon,Status,Battery", "1,2,3,47.1,9.1,3,12.5")) == ""
