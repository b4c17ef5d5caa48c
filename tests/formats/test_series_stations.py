"""Tables of several stations, long and wide."""

import pytest

from epochwatch.errors import InputError
from tests.support.data import recorded_bytes
from tests.support.tables import hourly, positions_of, series_of, told

BOTH = {"A": [(1, 2, 3), (1.5, 2, 3)], "B": [(7, 8, 9), (7, 8, 9)]}
WIDE = "2026-03-02 00:00,1,2,3,7,8,9\n2026-03-02 01:00,1.5,2,3,7,8,9\n"
BY_AXIS = "2026-03-02 00:00,1,7,2,8,3,9\n2026-03-02 01:00,1.5,7,2,8,3,9\n"


def long(heading, times=("00:00", "00:00", "01:00", "01:00"), names="ABAB"):
    places = ("1,2,3", "7,8,9", "1.5,2,3", "7,8,9")
    rows = (f"2026-03-02 {time},{name},{place}\n" for time, name, place in zip(times, names, places, strict=True))
    return f"time,{heading},east,north,up\n" + "".join(rows)


@pytest.mark.parametrize("heading", ["station", "Point", "Device_ID", "Prism Name", "name", "ID", "Punkt-Nr.", "测点"])
def test_a_long_table_is_split_by_its_column_of_names(heading):
    assert positions_of(long(heading)) == BOTH


def test_prisms_that_are_sighted_one_after_another_are_split_too():
    assert positions_of(long("Target", ("00:00", "00:01", "01:00", "01:01"))) == BOTH


def test_of_a_site_and_its_points_the_points_are_the_stations():
    assert positions_of(long("site,point", names=[f"Mine,{name}" for name in "ABAB"])) == BOTH


def test_names_stay_text():
    assert list(positions_of(long("device", names=["002", "1e3"] * 2))) == ["002", "1e3"]


def test_a_row_number_is_no_station():
    assert list(positions_of(hourly("time,id,e,n", "1,0.1,0.2", "2,0.1,0.2", "3,0.1,0.2"))) == [None]


@pytest.mark.parametrize(
    "text",
    [
        "time,A_east,A_north,A_up,B_east,B_north,B_up\n" + WIDE,
        "Date/Time,East A (m),North A (m),Height A (m),East B (m),North B (m),Height B (m)\n" + WIDE,
        "time,A.dE,A.dN,A.dH,B.dE,B.dN,B.dH\n" + WIDE,
        "time,A X,A Y,A Z,B X,B Y,B Z\n" + WIDE,
        "Messzeit,A east displacement,A north displacement,A vertical displacement,"
        "B east displacement,B north displacement,B vertical displacement\n" + WIDE,
        ",A,,,B,,\ntime,east,north,up,east,north,up\n" + WIDE,
        "Time,A,,,B,,\n,E,N,U,E,N,U\n" + WIDE,
        "Time,A,,,B,,\n,E,N,U,E,N,U\n,m,m,m,m,m,m\n" + WIDE,
        "point,A,A,A,B,B,B\naxis,east,north,up,east,north,up\ntime,,,,,,\n" + WIDE,
        "time,east,east,north,north,up,up\n,A,B,A,B,A,B\n" + BY_AXIS,
    ],
)
def test_a_wide_table_is_split_under_the_names_in_its_head(text):
    assert positions_of(text) == BOTH


@pytest.mark.parametrize(
    "text",
    [
        "time,east,north,up,east.1,north.1,up.1\n" + WIDE,
        "time,east,north,up,east,north,up\n" + WIDE,
        "time,E1,N1,U1,E2,N2,U2\n" + WIDE,
        "time,e,e,n,n,u,u\n" + BY_AXIS,
        ",1,,,2,,\ntime,east,north,up,east,north,up\n" + WIDE,
    ],
)
def test_stations_without_names_are_numbered(text):
    assert positions_of(text) == {"1": BOTH["A"], "2": BOTH["B"]}


def test_each_station_of_a_wide_table_has_its_own_times_gaps_and_quality():
    text = ",A,,,,B,,,\nrow,time,e,n,fix,time,e,n,fix\n"
    text += "1,2026-03-02 00:00,1,2,fix,2026-03-02 00:05,7,8,float\n2,2026-03-02 01:00,1,2,fix,,,,\n"
    a, b = (track.measurements for track in series_of(text).tracks.values())
    assert ([one.quality for one in a], [one.quality for one in b]) == (["fixed"] * 2, ["float"])
    assert b[0].time - a[0].time == 300


def test_a_prefix_on_one_set_of_coordinates_is_no_station():
    assert positions_of(hourly("time,Mine_N,Mine_E,Altitude,vel_e,vel_n", "2,1,3,0,0")) == {None: [(1, 2, 3)]}


def test_a_component_in_a_column_of_its_own_is_put_together():
    rows = [
        f"2026-03-02 00:00,{name},{axis},{at}" for name in "AB" for axis, at in zip("ENU", BOTH[name][0], strict=True)
    ]
    assert positions_of("\n".join(["time,point,component,value", *rows])) == {"A": [(1, 2, 3)], "B": [(7, 8, 9)]}


def test_a_station_without_a_usable_row_is_named():
    text = long("point") + "2026-03-02 01:00,C,,,\n"
    assert positions_of(text) == BOTH and "no row of C is usable" in told(text)


@pytest.mark.parametrize("minutes", [0, 1], ids=["at one time", "one after another"])
def test_stations_under_an_unknown_heading_stop_the_reading_until_it_is_named(minutes):
    rows = (f"2026-03-02 0{hour}:00,A,1,2\n2026-03-02 0{hour}:0{minutes},B,7,8\n" for hour in range(4))
    text = "time,Objekt,east,north\n" + "".join(rows)
    with pytest.raises(InputError, match="--column station=Objekt"):
        series_of(text)
    assert list(positions_of(text, columns={"station": "Objekt"})) == ["A", "B"]


def test_the_mine():
    series = series_of(recorded_bytes("mine-rtk/maemoh.csv.gz"))
    assert series.stations == ["002", "003", "005", "007", "008", "009"]
    assert (series.messages, series.rejected) == ({"table": 7878}, {"bad_row": 30})
    assert series.tracks["009"].measurements[-1].position == (1101.589, 244.665, 362.429)
