"""The reference period, its trend, and what survives a restart."""

import itertools
import json

import numpy as np
import pytest
from epochwatch.monitor.detection import Watch
from tests.benchmarks.alarms_steps import DAILY, START, Station, part, simulate, state_bytes, stepped

from epochwatch.config.site import Period
from epochwatch.monitor.model import Step
from epochwatch.plain import plain
from epochwatch.times import DAY, HOUR, YEAR, parse_time


def test_nothing_is_judged_until_the_period_ends_and_gps_midnight_counts_as_midnight():
    station = Station(12 * HOUR)
    watch = station.watch
    assert (watch.period, watch.origin, watch.expected(START), watch.detectable()) == (None, None, None, {})
    watch.step(Step(START, START - 18, (0.001, 0.0, 0.0), 1))
    assert watch.origin == (0.001, 0.0, 0.0)
    series = simulate(1, 1)
    station.run(*part(series, 0, 0.49))
    assert watch.learning and station.reading is None
    assert watch.origin == pytest.approx((0, 0, 0), abs=0.004)
    station.run(*part(series, 0.49, 0.5))
    assert (watch.learning, watch.period, watch.notes) == (False, (START, START + 12 * HOUR), [])
    assert watch.compare(START + 11 * HOUR, START + 12 * HOUR, (0, 0, 0), 1) is None
    assert watch.compare(START + 12 * HOUR, START + 13 * HOUR, (0, 0, 0), 1)


def test_data_before_an_explicit_start_is_no_part_of_the_reference():
    station = Station()
    station.watch = Watch(Period(DAY, START + 2 * DAY), "none", 1)
    station.run(*stepped(simulate(2, 4), 2, (0.5, 0, 0)))
    assert station.watch.origin == pytest.approx((0.5, 0, 0), abs=0.003)
    assert not station.findings


def test_a_period_with_too_little_data_is_extended_and_says_so():
    series = simulate(3, 6)
    station = Station().run(*part(series, 0, 0.05)).run(*part(series, 4, 6))
    assert START + 4.2 * DAY < station.watch.period[1] < START + 4.3 * DAY
    assert "extended" in station.watch.notes[0]


@pytest.mark.parametrize(("every", "awake"), [(6 * HOUR, HOUR / 3), (DAY, HOUR)])
def test_a_station_that_sleeps_between_sessions_has_its_reference_in_time(every, awake):
    series = stepped(simulate(3, 5), 3.9, (0.025, 0, 0))
    station = Station().run(*(column[series[0] % every < awake] for column in series))
    assert station.watch.period == (START, START + 3 * DAY)
    assert station.fired == [pytest.approx(START + 4 * DAY, abs=HOUR)]


def test_a_thin_or_short_epoch_is_less_certain():
    watch, end = Station().run(*simulate(4, 4)).watch, START + 4 * DAY
    cases = [(DAY, 1), (HOUR, 1), (HOUR, 0.2), (30, 1)]
    variances = [watch.compare(end - length, end, (0, 0, 0), share).covariance[0, 0] for length, share in cases]
    assert (np.diff(variances) > 0).all()
    assert variances[-1] ** 0.5 == pytest.approx(0.0023, rel=0.2)


@pytest.mark.parametrize(("day", "origin", "alerts"), [(1.0, 0.012, 0), (2.2, 0.0, 1)])
def test_a_step_inside_the_period_is_reported_and_blinds_nothing(day, origin, alerts):
    series = simulate(5, 3.5)
    watch, calm = Station().run(*part(stepped(series, day, (0.012, 0, 0)), 0, 3)).watch, Station().run(*series).watch
    (note,) = watch.notes
    assert "towards the east" in note
    assert parse_time(note.split("about ")[1][:16]) == pytest.approx(START + day * DAY, abs=HOUR)
    assert watch.origin[0] == pytest.approx(origin, abs=0.0015)
    assert watch.detectable()[6 * HOUR][0] < 1.3 * calm.detectable()[6 * HOUR][0]
    assert len(Station().run(*stepped(series, day, (0.012, 0, 0))).fired) == alerts


@pytest.mark.parametrize("length", [6, 60])
def test_an_excursion_that_came_back_is_left_out_of_the_reference_without_a_word(length):
    times, enu, counts = simulate(6, 4)
    enu[400 : 400 + length] += (1.0, 0, 0.5)
    station = Station().run(times, enu, counts)
    assert station.watch.origin == pytest.approx((0, 0, 0), abs=0.002)
    assert station.watch.notes == station.findings == []


def test_creep_inside_the_period_is_reported_and_then_alerts():
    times, enu, counts = simulate(7, 4)
    enu[:, 1] -= 0.005 * (times - START) / DAY
    station = Station().run(times, enu, counts)
    assert "crept" in station.watch.notes[0] and "south" in station.watch.notes[0]
    assert station.fired[0] < START + 3.2 * DAY


def test_with_a_linear_trend_steady_creep_is_stable_and_a_change_of_pace_alerts():
    times, enu, counts = simulate(8, 45, interval=150.0)
    days = (times - START) / DAY
    enu[:, 0] += 0.004 * days + 0.002 * np.maximum(days - 40, 0)
    station = Station(30 * DAY, "linear").run(times, enu, counts)
    assert 40 < (station.fired[0] - START) / DAY < 44
    assert station.watch.describe()["velocity"][0] * DAY == pytest.approx(0.004, abs=5e-5)
    assert station.watch.expected(START + 35 * DAY)[0] == pytest.approx(0.14, abs=0.001)


def test_a_seasonal_trend_is_followed_and_is_not_taken_for_noise():
    times, enu, counts = simulate(9, 1500, DAILY, DAY)
    still = Station(3 * YEAR, "seasonal", budget=0.05).run(times, enu, counts).watch.detectable()
    turn = 2 * np.pi * times / YEAR
    enu[:, 0] += 0.02 * np.sin(turn + 1) + 0.005 * np.cos(2 * turn) + 0.03 * (times - START) / YEAR
    station = Station(3 * YEAR, "seasonal", budget=0.05).run(times, enu, counts)
    assert station.watch.notes == station.findings == []
    assert station.watch.describe()["annual"][0] == pytest.approx(0.02, abs=0.001)
    assert station.watch.detectable()[32 * DAY] == pytest.approx(still[32 * DAY], rel=0.1)


def test_a_seasonal_trend_needs_a_year():
    described = Station(100 * DAY, "seasonal").run(*simulate(10, 110, DAILY, DAY)).watch.describe()
    assert described["trend"] == "linear"
    assert "needs a year" in described["notes"][0]
    assert json.loads(json.dumps(described, allow_nan=False)) == described


def test_a_new_reference_learns_the_position_and_keeps_the_noise():
    series = stepped(simulate(11, 12), 9, (0.3, 0, 0))
    station = Station().run(*part(series, 0, 10))
    station.watch.rebase(Period(2 * HOUR))
    assert station.watch.learning
    station.run(*part(series, 10, 10.1))
    assert station.watch.origin[0] == pytest.approx(0.3, abs=0.004)
    assert not station.watch.cautious
    assert station.run(*part(series, 10.1, 12)).reading.score.max() < 0.8


@pytest.mark.parametrize("trend", ["none", "linear"])
def test_restarts_at_any_moment_change_nothing(trend):
    series = stepped(stepped(simulate(12, 12), 9, (0.02, 0, 0)), 10, (-0.02, 0, 0))
    whole, cut, findings = Station(trend=trend).run(*series), Station(trend=trend), []
    days = [0, 0.001, 0.1, 1.7, 3, 3.01, 8.3, 9.008, 9.5, 10.04, 12]
    for first, last in itertools.pairwise(days):
        findings += cut.run(*part(series, first, last)).findings
        cut = cut.restarted()
    assert plain(findings) == plain(whole.findings)
    assert len(whole.fired) == 1
    assert plain(cut.watch.state()) == plain(whole.watch.state())


def test_a_changed_budget_takes_effect_on_a_restart():
    watch, strict = Station().run(*simulate(13, 4)).watch, Watch(Period(3 * DAY), "none", 0.01)
    strict.restore(watch.state())
    assert 1.1 < strict.detectable()[HOUR][0] / watch.detectable()[HOUR][0] < 1.4


def test_the_state_stays_small():
    series, station = simulate(14, 40, interval=300.0), Station(20 * DAY)
    assert max(state_bytes(station.run(*part(series, day, day + 1)).watch.state()) for day in range(40)) < 42_000
