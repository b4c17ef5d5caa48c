"""Times in several columns, in zones, and on a timer."""

import pytest

from epochwatch.errors import InputError
from tests.support.tables import series_of, times_of, told


def table(header, *times):
    return "\n".join([f"{header},e_m,n_m", *(f"{time},0.{n},2" for n, time in enumerate(times))])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("mjd,sod", "61101,34215"),
        ("year,doy,decimal_hour", "2026,61,9.50417"),
        ("year,doy", "2026,61.396007"),
        ("yyyy,mm,dd,hh,mm,ss", "2026,3,2,9,30,15"),
        ("Year,Month,Day,Time", "2026,3,2,09:30:15"),
        ("date,time", "20260302,93015"),
        ("date,time", "2026-03-02 00:00:00,09:30:15"),
        ("Fecha,Hora", "2026-03-02,9:30:15 AM"),
        ("mjd,time", "61101,09:30:15"),
        ("week,tow", "2408,120633"),
        ("year,day,hhmm,second", "2026,61,930,15"),
        ("Time (UTC+8)", "2026-03-02 17:30:15"),
        ('"Date Time, GMT-07:00"', "2026-03-02 02:30:15"),
        ("time_utc+5:30", "2026-03-02 15:00:15"),
        ("Time [Europe/Zurich]", "2026-03-02 10:30:15"),
        ("time", "2026-03-02 11:30:15 CEST"),
        ("time,time zone", "2026-03-02 18:30:15,Asia/Tokyo"),
        ("Time zone: UTC-3\ntime", "2026-03-02 06:30:15"),
    ],
)
def test_one_moment_however_it_is_spread_and_zoned(header, cells):
    assert times_of(table(header, cells)) == ["2026-03-02T09:30:15Z"]


@pytest.mark.parametrize("cell", ["2026-03-02T09:30:15Z", "2026-03-02 10:30:15+01:00", "1772443815"])
def test_the_setting_leaves_a_time_alone_that_names_its_own_zone(cell):
    assert times_of(table("time", cell), time_zone="Asia/Tokyo") == ["2026-03-02T09:30:15Z"]


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_the_hour_that_comes_twice_keeps_both_its_passes(order):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"][::order]
    times = times_of(table("time", *(f"2025-10-26 {clock}" for clock in clocks)), time_zone="Europe/Zurich")
    assert [time[11:16] for time in times] == ["23:30", "00:00", "00:30", "01:00", "01:30", "02:00"]


def test_each_station_of_a_long_table_passes_that_hour_by_itself():
    rows = (f"2025-10-26 {clock},{name}" for clock in ("01:00", "02:00", "02:00", "03:00") for name in "AB")
    series = series_of(table("time,point", *rows), time_zone="Europe/Zurich")
    assert (series.messages, series.rejected) == ({"table": 8}, {})


def test_a_time_that_the_clocks_skip_is_a_bad_row_with_advice():
    text = table("time", "2026-03-29 01:30", "2026-03-29 02:30", "2026-03-29 03:30")
    assert times_of(text, time_zone="Europe/Zurich") == ["2026-03-29T00:30:00Z", "2026-03-29T01:30:00Z"]
    assert "without summer time" in told(text, time_zone="Europe/Zurich")


def test_local_times_that_were_read_as_utc_are_pointed_out_when_the_clocks_go_back():
    assert "--time-zone" in told(table("time", *(f"2025-10-26 0{hour}:00" for hour in (0, 1, 2, 2, 3, 4))))


@pytest.mark.parametrize(
    ("header", "cells"),
    [("TIMER_(sec)", (0, 1980, 86460)), ("time (min)", (0, 33, 1441)), ("time", ("0:00", "0:33", "12:40", "0:01"))],
)
def test_a_timer_or_a_bare_clock_counts_from_the_date(header, cells):
    with pytest.raises(InputError, match="--date"):
        series_of(table(header, *cells))
    times = times_of(table(header, *cells), date="2026-03-02")
    assert (times[1], times[-1]) == ("2026-03-02T00:33:00Z", "2026-03-03T00:01:00Z")
