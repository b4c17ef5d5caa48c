"""The series of the processing services."""

import math

import pytest

from epochwatch.errors import InputError
from epochwatch.geodesy.frames import to_geodetic
from tests.support import tables
from tests.support.data import recorded_bytes
from tests.support.tables import hourly, rows_of, series_of, times_of

PLACE = to_geodetic(tables.X, tables.Y, tables.Z)
TWO, NOON = ["2026-03-02T00:00:00Z", "2026-03-02T00:00:30Z"], ["2026-03-02T12:00:00Z"]


def sigmas(solution):
    return solution.covariance and tuple(map(math.sqrt, solution.covariance[:3]))


@pytest.mark.parametrize(
    ("text", "name", "times", "position", "expected"),
    [
        (tables.CSRS, "CSRS-PPP", TWO, (-0.5, -9.26, 12.5), (0.02, 0.01, 0.04)),
        (tables.PRIDE_KIN, "PRIDE", TWO, PLACE, None),
        (tables.PRIDE_POS, "PRIDE", ["2026-03-02T11:59:24.720Z"], PLACE, (2.5 * math.sqrt(4e-9),) * 3),
        (tables.GINAN, "Ginan", TWO, PLACE, (0.002, 0.001, 0.003)),
        (tables.PBO, "PBO", NOON, PLACE, (0.002, 0.001, 0.003)),
        (tables.KENV, "kenv", TWO, (0.011, 0.02, -0.005), (0.006, 0.007, 0.02)),
        (tables.SINEX_SERIES, "SINEX-TMS", NOON, (0.001, 0.002, -0.003), (0.001, 0.002, 0.003)),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_every_row_is_at_its_time_with_its_sigmas(text, name, times, position, expected):
    series, last = series_of(text), rows_of(text)[-1]
    assert (series.stations, series.messages, times_of(text)) == (["made"], {name: len(times)}, times)
    assert (last.position, sigmas(last)) == (pytest.approx(position, abs=1e-9), expected and pytest.approx(expected))


def test_an_epoch_that_pride_did_not_solve_is_counted():
    assert series_of(tables.PRIDE_KIN).rejected == {"bad_row": 1}


def test_daily_files_that_are_joined_end_to_end_are_one_series():
    series = series_of(tables.CSRS + tables.CSRS.replace("03-02", "03-03"))
    assert (series.messages, series.rejected) == ({"CSRS-PPP": 4}, {})


def test_sinex_gives_each_station_with_its_correlations():
    tracks = series_of(tables.SINEX).tracks
    (first,), (second,) = (track.measurements for track in tracks.values())
    assert (list(tracks), second.position, second.time) == (["AAAA", "BBBB"], pytest.approx(PLACE), 1772452800)
    assert sigmas(first)[0] == pytest.approx(0.001)  # at 45° east, (4 + 4) / 2 − 3 mm²


def test_sinex_that_is_cut_short_is_refused():
    with pytest.raises(InputError, match="cut short"):
        series_of(tables.SINEX.partition("-SOLUTION")[0])


def test_swifts_baseline_has_its_vertical_and_its_float_rows():
    header = "time,north(meters),east(meters),down(meters),distance(meters),num_sats,flags,num_hypothesis"
    rows = rows_of(hourly(header, "1,2,3.00,4,9,0x01,1", "1,2,3.25,4,9,0x00,1"))
    assert [(one.position[2], one.quality) for one in rows] == [(-3.0, "fixed"), (-3.25, "float")]


@pytest.mark.parametrize(
    "path",
    ["formats/ppp/csrs.csv.gz", "formats/ppp/priestley_20181108.pos.gz", "moving-ground/whillans_la05_20101230.pos.gz"],
)
def test_a_day_of_csrs_ppp(path):
    times = [one.time for one in rows_of(recorded_bytes(path))]
    assert times == [times[0] + 15 * n for n in range(5760)]
