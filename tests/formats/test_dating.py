"""Which day a time of day belongs to, and which week an observation."""

import pytest

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats import gpstime
from epochwatch.formats.records import Observations, Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.formats.streams.joining import MAX_UNDATED
from epochwatch.service.leap_seconds import VARIABLE, load_leap_seconds
from epochwatch.times import DAY, HOUR, YEAR, parse_time
from tests.support.messages import (
    NOON,
    WEEK,
    decode,
    gga,
    msm,
    notes,
    only,
    rmc,
    rtcm,
    solutions,
    system_time,
    week_and_ms,
    zda,
)

MIDNIGHT = NOON + 12 * HOUR


def times(*chunks, **options):
    return [record.time for record in only(Solution | Observations, decode(*chunks, **options)[0])]


def live(pairs, **settings):
    """The times that come of chunks, each with the host time of its arrival."""
    decoder = Decoder(FormatSettings(**settings))
    records = [record for chunk, now in pairs for record in decoder.feed(chunk, now) + decoder.flush(now)]
    return [record.time for record in only(Solution | Observations, records)]


@pytest.mark.parametrize("offset", [-2, 2])
def test_live_gga_takes_the_day_nearest_the_clock_at_midnight(offset):
    assert times(gga(MIDNIGHT + offset), now=MIDNIGHT - offset) == [MIDNIGHT + offset]


@pytest.mark.parametrize("now", [None, NOON + 400 * DAY + 5 * HOUR])
@pytest.mark.parametrize("dating", [rmc, zda])
def test_gga_before_the_first_date_is_dated_backwards_across_midnight(dating, now):
    expected = [MIDNIGHT + second for second in range(-5, 5)]
    assert times(*(gga(time) + dating(time) * (time == MIDNIGHT + 2) for time in expected), now=now) == expected


def test_a_recording_without_any_date_asks_for_one():
    records, decoder = decode(*(gga(NOON + second) for second in range(MAX_UNDATED + 10)))
    assert not records
    assert decoder.rejected == {"no_date": MAX_UNDATED + 10}
    assert "--date" in decoder.explain()


@pytest.mark.parametrize("now", [None, NOON + YEAR])
def test_the_date_setting_is_the_first_day_and_beats_the_clock(now):
    expected = [NOON + 11 * HOUR + step * 1200 for step in range(200)]
    assert times(*map(gga, expected), date="2024-05-31", now=now) == expected


@pytest.mark.parametrize("date", [20240531, "1900-01-01", 1e300])
def test_a_date_setting_that_cannot_be_meant_is_refused(date):
    with pytest.raises(ValueError, match="between 1994 and 2078"):
        FormatSettings(date=date)


def test_a_date_in_the_stream_beats_the_setting():
    assert times(gga(NOON), rmc(NOON), date="2020-01-01") == [NOON]


def test_a_night_without_data_moves_on_to_the_next_day():
    expected = [NOON, NOON + 1, NOON + 16 * HOUR]
    assert times(*map(gga, expected), date="2024-05-31") == expected


@pytest.mark.parametrize("wild", [-9 * HOUR, 3 * HOUR, 9 * HOUR, 15 * HOUR])
def test_one_wild_time_does_not_move_the_times_after_it(wild):
    sent = [NOON, NOON + 1, NOON + 2, NOON + wild, NOON + 4, NOON + 5]
    assert times(*map(gga, sent), date="2024-05-31")[-2:] == sent[-2:]


def test_a_backlog_without_dates_carries_on_where_the_stream_broke_off():
    backlog = [NOON + 600 * step for step in range(1, 120)]
    assert live([(gga(NOON), NOON), *((gga(time), NOON + 20 * HOUR) for time in backlog)]) == [NOON, *backlog]


@pytest.mark.parametrize("pause", [13 * HOUR, 23 * HOUR, DAY + 60, 40 * DAY + 600])
def test_live_gga_is_on_the_right_day_after_an_outage(pause):
    sent = [NOON, NOON + 1, NOON + pause, NOON + pause + 1]
    assert live([(gga(time), time + 0.2) for time in sent]) == sent


def test_a_cold_receivers_1980_never_becomes_a_time():
    cold = b"".join(rmc(second, "060180", "V") + gga(second, 0) for second in range(3))
    assert times(cold, rmc(NOON), gga(NOON)) == [NOON]
    assert set(times(cold, now=NOON)) == {NOON}


def test_a_good_fix_with_an_impossible_date_follows_the_clock():
    assert times(rmc(NOON, "060180"), gga(NOON), now=NOON + 1) == [NOON]


@pytest.mark.parametrize("options", [{"now": NOON + 1}, {"date": "2024-05-01"}])
def test_a_date_1024_weeks_behind_is_mended_with_a_warning(options):
    records, _ = decode(*(rmc(NOON + n - 1024 * WEEK) + gga(NOON + n) for n in range(5)), **options)
    assert [solution.time for solution in only(Solution, records)] == [NOON + n for n in range(5)]
    assert notes(records)["week_rollover"].warning


def test_a_receiver_that_is_stuck_on_its_last_gga_stays_silent_for_days():
    assert live([(gga(NOON), NOON + 120 * step) for step in range(1500)]) == [NOON]


def test_a_date_that_ends_a_recording_dates_all_of_it():
    assert times(gga(NOON), gga(NOON + 1), zda(NOON + 1.5)) == [NOON, NOON + 1]


def test_a_repeated_last_gga_counts_once():
    records, decoder = decode(*(rmc(NOON + min(n, 3)) + gga(NOON + min(n, 3)) for n in range(10)))
    assert len(only(Solution, records)) == 4
    assert decoder.rejected == {"repeated_time": 6}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("interval", [DAY, DAY / 2, DAY + 1])
def test_one_epoch_a_day_at_the_same_time_is_no_repeat(order, interval):
    expected = [NOON + n * interval for n in range(6)]
    epochs = ([gga(time, lat=f"4807.038000{n},N"), rmc(time)][::order] for n, time in enumerate(expected))
    assert times(*map(b"".join, epochs)) == expected


def test_the_date_survives_a_new_connection():
    decoder = Decoder()
    decoder.feed(rmc(NOON) + gga(NOON) + gga(NOON + 1)[:30])
    decoder.flush()
    decoder.restart()
    assert [s.time for s in decoder.feed(gga(NOON + 9)) + decoder.flush()] == [NOON + 9]
    assert decoder.rejected == {"truncated": 1}


def test_live_observations_are_dated_by_the_clock_at_once():
    assert [record.time for record in Decoder().feed(msm(NOON), NOON + 0.3)] == [NOON]


def test_recorded_observations_without_a_date_have_none_and_say_so():
    records, _ = decode(msm(NOON), msm(NOON + 1))
    assert [record.time for record in only(Observations, records)] == [None, None]
    assert "--date" in notes(records)["no_date"].text


def test_observations_follow_on_from_the_date_setting_for_weeks():
    expected = [NOON + step * 6 * HOUR for step in range(120)]
    assert times(*map(msm, expected), date="2024-05-30") == expected
    assert times(*map(msm, expected), date="2024-05-30", now=NOON + YEAR) == expected


@pytest.mark.parametrize("dating", [system_time, rmc])
@pytest.mark.parametrize("now", [None, NOON + YEAR])
def test_the_stream_dates_the_observations_before_its_first_date(dating, now):
    records, _ = decode(msm(NOON), dating(NOON), dating(NOON + 1), msm(NOON + 1), now=now)
    assert [record.time for record in only(Observations, records)] == [NOON, NOON + 1]
    assert "2024-05-31" in notes(records)["dated"].text


def test_the_stream_moves_the_week_after_a_long_gap_but_not_on_one_wild_statement():
    later = NOON + 3 * WEEK
    start = system_time(NOON) + msm(NOON)
    assert times(start, system_time(later), msm(NOON + 1)) == [NOON, NOON + 1]
    assert times(start, system_time(later) * 3, msm(later + 1)) == [NOON, later + 1]


@pytest.mark.parametrize("days", [4, 7, 30])
@pytest.mark.parametrize("options", [{}, {"date": "2024-05-31"}, {"now": NOON + 400 * DAY + 5 * HOUR}])
def test_observations_after_a_break_of_days_wait_for_the_streams_next_date(days, options):
    sessions = [[NOON + day * DAY + 30 * step for step in range(9)] for day in (0, days)]
    stream = [msm(time) + system_time(time) * (n % 4 == 3) for one in sessions for n, time in enumerate(one)]
    assert times(*stream, **options) == [*sessions[0], *sessions[1]]


def test_observations_after_a_break_follow_on_if_no_date_comes():
    assert times(system_time(NOON), msm(NOON), msm(NOON + 2 * DAY)) == [NOON, NOON + 2 * DAY]


def test_a_date_setting_that_the_stream_contradicts_is_followed_with_a_warning():
    records, _ = decode(msm(NOON), system_time(NOON) * 3, date="2024-05-17")
    assert only(Observations, records)[0].time == NOON - 2 * WEEK
    assert "2024-05-31" in notes(records)["date_differs"].text


def test_a_live_stream_that_matches_the_clock_ignores_a_wrong_date_in_it():
    chunks = [(system_time(NOON - 1024 * WEEK) + msm(NOON + n), NOON + n) for n in range(6)]
    assert live(chunks) == [NOON + n for n in range(6)]


def test_an_old_recording_that_trickles_in_is_never_dated_by_the_clock_before_it_tells_its_date():
    chunks = [(system_time(NOON) * (n == 2) + msm(NOON + 15 * n), NOON + YEAR + 15 * n) for n in range(4)]
    assert live(chunks) == [None, None, NOON + 30, NOON + 45]


def test_a_backlog_or_a_wrong_clock_still_gets_the_week_nearest_the_clock():
    backlog = [NOON + second for second in range(60)]
    assert times(*map(msm, backlog), now=NOON + DAY) == backlog
    assert live([(msm(NOON + 100 * n), NOON + HOUR + 100 * n) for n in range(3)]) == [None, None, NOON + 200]


def test_a_gps_ephemeris_gives_the_week_though_the_host_clock_is_years_behind():
    week, milliseconds = week_and_ms(NOON)
    ephemeris = rtcm((1019, 12), (5, 6), (week % 1024, 10), (0, 28), (milliseconds // 16_000, 16), (0, 416))
    assert times(ephemeris, msm(NOON), now=NOON - 5 * YEAR) == [NOON]


def test_live_observations_are_in_the_right_week_after_an_outage():
    sent = [NOON, NOON + 5 * DAY, NOON + 30 * DAY]
    assert live([(msm(time), time + 1) for time in sent]) == sent


@pytest.mark.parametrize("time", [NOON, NOON + 10 * HOUR, NOON + 36 * HOUR - 10])
def test_all_constellations_come_to_one_scale(time):
    gps = week_and_ms(time)[1]
    weekday, moscow = divmod((gps - 18_000 + 3 * 3_600_000) % (WEEK * 1000), 86_400_000)
    legacy = rtcm((1012, 12), (7, 12), (moscow, 27), (0, 10))
    glonass = [msm(time, 1081, field=day << 27 | moscow) for day in (weekday, 7)]
    beidou = [msm(time, 1121, field=field) for field in ((gps - 14_000) % (WEEK * 1000), gps - 14_000)]
    assert times(legacy, *glonass, *beidou, msm(time, 1091), date="2024-05-30") == [time] * 6


@pytest.fixture
def own_table(monkeypatch):
    monkeypatch.setattr(gpstime, "_starts", gpstime._starts.copy())
    monkeypatch.setattr(gpstime, "_offsets", gpstime._offsets.copy())


@pytest.mark.parametrize(("day", "offset"), [("2005-04-02", 13), ("2016-12-31T23:59:59", 17), ("2017-01-01", 18)])
def test_gps_time_runs_ahead_by_the_leap_seconds_of_its_day(day, offset):
    assert gpstime.to_utc(parse_time(day) + offset) == parse_time(day)


def test_a_users_list_adds_a_leap_second(own_table, tmp_path, monkeypatch):
    (tmp_path / "list").write_text("# comment\n3692217600\t37\t# 1 Jan 2017\n4102444800 38 # 1 Jan 2030\n")
    monkeypatch.setenv(VARIABLE, str(tmp_path / "list"))
    load_leap_seconds()
    (solution,) = solutions(b"2030/01/01 00:00:30.000 1.0000 2.0000 3.0000 1 7 0 0 0 0 0 0 0 0\n")
    assert solution.time == parse_time("2030-01-01T00:00:11")


@pytest.mark.parametrize("line", ["soon 38", "4102444800 50"])
def test_a_bad_list_of_leap_seconds_names_its_line(own_table, line):
    with pytest.raises(InputError, match="list, line 2"):
        gpstime.extend_leap_seconds(f"#\n{line}\n", "list")


def test_a_day_that_is_only_a_guess_is_warned_of():
    def warned(times, **options):
        return "day_guessed" in notes(decode(*map(gga, times), **options)[0])

    session = [NOON + 60 * minute for minute in range(20)]
    assert warned([*session, *(time + DAY for time in session)], date="2024-05-31")
    assert warned(session, now=NOON + DAY / 4)
    assert not warned([*session, *(time + DAY / 2 for time in session)], date="2024-05-31")
    assert not warned(session, now=session[-1])
