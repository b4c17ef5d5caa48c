import numpy as np
import pytest

from epochwatch.geodesy.crs import Grid
from tests.support.cli import document, invoke, refusal

RTK = """name,x,y,z,time
A,100.02,200.00,50.00,2025-06-03T08:00Z
A,100.02,200.00,50.00,2025-06-03T12:00Z
B,400.02,200.00,60.00,2025-06-03T08:10Z
B,400.02,200.00,60.00,2025-06-03T08:12Z
C,200.02,200.00,55.00,2025-06-03T08:20Z
D,300.02,300.00,55.00,2025-06-03T08:30Z
D,300.02,300.00,55.30,2025-06-03T12:30Z
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(**tables):
        for name, text in ({"rtk": RTK} | tables).items():
            (tmp_path / name).write_text(text)

    return write


def column(result, key):
    return [point[key] for point in result["points"]]


def test_only_a_repeat_after_the_gap_is_a_check(files):
    files()
    result = document("rtk-check", "rtk")
    assert column(result, "repeats") == ["agree", "too soon", "once", "disagree"]
    assert column(result, "verdict") == ["checked", "unchecked", "unchecked", "failed"]
    assert column(result, "corrected")[0] == [None] * 3


def test_levelling_alone_checks_a_point_only_in_part(files):
    files(level="kind,from,to,value,sigma\ndh,A,C,5.004,1\n")
    assert column(document("rtk-check", "rtk", "--measurements", "level"), "verdict")[2] == "partly checked"


def test_heights_within_the_limit_are_corrected_and_a_failed_point_is_no_tie(files):
    files(known="name,x,y,z\nA,100,200,50.05\nB,,,60.00\nD,300,300,55\n")
    result = document("rtk-check", "rtk", "--known", "known")
    assert column(result["heights"], "name") == ["A", "B"]
    assert column(result, "corrected")[2] == pytest.approx([200, 200, 55.04])


def test_past_the_limit_no_height_is_corrected_and_a_tie_is_asked_for(files):
    files(known="name,x,y,z\nA,100,200,50.2\nB,400,200,60\n")
    result = document("rtk-check", "rtk", "--known", "known")
    assert (result["heights"]["within"], column(result, "corrected")[2][2]) == (False, None)
    assert "passed at A. No height is corrected" in invoke("rtk-check", "rtk", "--known", "known").stdout


def test_a_known_point_is_reached_through_a_measurement(files):
    files(known="name,x,y\nK,100,260\n", vector="from,to,dx,dy,dz,sigma\nA,K,0,60,1,3\n")
    result = document("rtk-check", "rtk", "--known", "known", "--measurements", "vector")
    assert result["homogeneity"]["shift"] == pytest.approx([0.02, 0], abs=1e-6)


GEODETIC = "name,lat,lon,h\nA,49.8,15.5,450\nB,49.81,15.51,470\n"


def test_latitudes_and_ellipsoidal_heights_go_into_the_grid_and_onto_the_geoid(files, egm96):
    [(x, y)], [undulation] = Grid("S-JTSK", 49.8, 15.5).to_grid(49.8, 15.5, 450), egm96.undulation(49.8, 15.5)
    files(rtk=GEODETIC, known=f"name,x,y,H\nA,{x - 0.01},{y},{450 - undulation + 0.03}\n")
    result = document("rtk-check", "rtk", "--known", "known", "--crs", "S-JTSK", "--geoid", "EGM96")
    np.testing.assert_allclose(
        [*result["homogeneity"]["shift"], result["heights"]["shift"]], [0.01, 0, -0.03], atol=1e-6
    )


@pytest.mark.parametrize(
    ("tables", "options", "cause"),
    [
        ({"rtk": GEODETIC}, "", "need --crs"),
        ({"rtk": GEODETIC, "known": "name,z\nA,400\n"}, "--crs 5513 --known known", "need --geoid"),
        ({"rtk": GEODETIC}, "--crs 5513 --geoid absent.gtx", "absent.gtx is missing"),
        ({"rtk": GEODETIC.replace("lat,lon", "lon,lat")}, "--crs 5513", "latitude and longitude swapped"),
        ({"known": "name,x,y\nA,200,100\n"}, "--known known", "only with x and y swapped"),
        ({"known": "name,x,y\nQ,200,100\n"}, "--known known", "none of the known points (Q)"),
        ({"level": "kind,from,to,value,sigma\ndh,a,b,1,1\n"}, "--measurements level", "do the names agree"),
        ({"rtk": "name,x,y,sigma\nA,1,2,0.01\n"}, "", "line 2: `sigma` must be from 0.1 mm"),
        ({"rtk": "name,x,y\nA,1,2\nB,,\n"}, "", "line 3: the position is missing"),
    ],
)
def test_what_cannot_be_checked_is_refused(files, tables, options, cause):
    files(**tables)
    assert cause in refusal("rtk-check", "rtk", *options.split())


def test_a_date_and_a_clock_may_have_a_column_each_and_sigmas_a_unit(files):
    files(apart=RTK.replace("time", "date,time").replace("03T", "03,"))
    assert document("rtk-check", "apart", "--sigma", "1cm") == document("rtk-check", "rtk")


def test_known_points_are_matched_despite_their_case(files):
    files(known="name,x,y\na,100,200\n")
    assert document("rtk-check", "rtk", "--known", "known")["homogeneity"]["shift"] == pytest.approx([0.02, 0])


def test_a_survey_may_lie_across_the_antimeridian_and_a_point_outside_the_grid_is_named(files):
    rtk = "name,lat,lon,h\nA,-16.8,179.999,50\nB,-16.8,-179.999,50\n"
    files(rtk=rtk, stray=rtk + "C,-16.8,179.9,50\nD,16.8,179.9,50\n")
    assert np.ptp(column(document("rtk-check", "rtk", "--crs", "3460"), "x")) == pytest.approx(213, abs=1)
    assert "D: latitude 16.8" in refusal("rtk-check", "stray", "--crs", "3460")


def test_known_points_in_feet_are_not_taken_for_metres(files):
    [[x, y]] = Grid("2227", 37.5, -122).to_grid(37.5, -122).tolist()
    known = f"A,{x},{y}\n"
    files(rtk="name,lat,lon\nA,37.5,-122\n", bare="name,x,y\n" + known, feet="name,x [usft],y [usft]\n" + known)
    assert "`x [usft]`" in refusal("rtk-check", "rtk", "--crs", "2227", "--known", "bare")
    assert document("rtk-check", "rtk", "--crs", "2227", "--known", "feet")["homogeneity"]["distance"] < 1e-3
