"""News on moving ground: a faster pace, acceleration, and the forecast of failure."""

import math
from dataclasses import replace

import numpy as np
import pytest

from epochwatch.simulate import movement
from epochwatch.simulate.noise import STANDARD
from epochwatch.times import DAY, HOUR, YEAR
from tests.benchmarks.simulated_ground import foretell
from tests.support.motion import MM, MM_A_DAY, calls, forecasts, levels, monitored, noise, since_start, steps, when

ONSET, FAILURE = 5 * DAY, 15 * DAY


def slope(travel, days=14.0, interval=None, seed=1, **settings):
    times, enu = noise(seed, days, interval) if interval else steps(seed, days)
    return monitored(times, enu + movement.along(travel(times), 140, 20), **{"epoch": "1d"} | settings)


def failing(times):
    return movement.accelerating(times, ONSET, FAILURE)


def test_acceleration_is_a_warning_days_ahead_and_an_alarm_when_failure_is_near():
    bench = slope(failing)
    found = bench.alerts(kind="acceleration")
    assert levels(found) == ["warning", "alarm"]
    assert when(found[0]) < FAILURE - 2 * DAY
    assert "south-east" in found[-1]["message"] and "it fails at about" in found[-1]["message"]
    assert all(one["earliest"] < one["failure"] < one["latest"] for one in forecasts(bench) if one["failure"])


def test_the_forecast_a_day_ahead_is_within_12_hours_and_its_interval_covers():
    _, _, earliest, error, latest = np.array([foretell(seed) for seed in range(5)]).T
    assert (np.abs(error) <= 12 * HOUR).sum() == 5
    assert ((earliest < 0) & (latest > 0)).sum() >= 4


@pytest.mark.parametrize(
    "case",
    [
        {"steady": 10},
        {"rest": 0, "lead": 12},
        {"smooth": True},
        {"interval": HOUR},
        {"interval": DAY, "rest": 30, "lead": 40, "reference": "21d"},
    ],
    ids=["on steady creep", "already in the reference", "from rest", "hourly", "daily"],
)
def test_the_forecast_holds_for_other_histories_and_rates(case):
    assert sum(abs(foretell(seed, **case)[3]) <= 12 * HOUR for seed in range(3)) >= 2


@pytest.mark.parametrize(("after", "days", "within"), [(15, 17, DAY), (50, 24, 3 * DAY)], ids=["slows", "levels off"])
def test_the_forecast_is_withdrawn_when_the_slope_stops_speeding_up(after, days, within):
    turn = FAILURE - 1.6 * DAY
    bench = slope(lambda t: failing(np.minimum(t, turn)) + movement.creep(t, turn, after * MM_A_DAY), days)
    last = forecasts(bench)[-1]
    assert (last["failure"], last["earliest"], last["latest"]) == (None, None, None)
    assert turn < when(last) < turn + within
    assert levels(bench.alerts(kind="acceleration"))[-1] != "alarm"


@pytest.mark.parametrize("interval", [None, HOUR])
def test_the_alarm_and_the_forecast_stand_up_to_the_failure(interval):
    bench = slope(failing, FAILURE / DAY, interval)
    assert levels(bench.alerts(kind="acceleration")) == ["warning", "alarm"]
    assert since_start(forecasts(bench)[-1]["failure"]) == pytest.approx(FAILURE, abs=2 * HOUR)


@pytest.mark.parametrize("size", [20, 900])
@pytest.mark.parametrize("steady", [0, 10])
def test_a_step_is_told_even_on_creep_and_is_no_change_of_pace(size, steady):
    bench = slope(lambda t: movement.step(t, 6.3 * DAY, size * MM) + movement.creep(t, 0, steady * MM_A_DAY), 12)
    later = [one for one in calls(bench) if when(one) > 6.3 * DAY]
    assert later and when(later[0]) < 6.7 * DAY
    assert {one["kind"] for one in later} <= {"displacement", "jump"}


@pytest.mark.parametrize("mm_a_day", [1, 10, 200])
def test_the_start_of_steady_creep_is_no_acceleration(mm_a_day):
    assert not slope(lambda times: movement.creep(times, 5.4 * DAY, mm_a_day * MM_A_DAY), 16).alerts(
        kind="acceleration"
    )


def test_steady_creep_is_told_once_and_each_surge_again():
    def creep(times):
        surges = sum(movement.surge(times, day * DAY, 5 * MM_A_DAY) for day in (30, 60))
        return movement.creep(times, 0, 0.8 * MM_A_DAY) + surges

    bench = slope(creep, 90, 900.0, epoch="6h")
    days = [when(one) / DAY for one in calls(bench)]
    assert len([day for day in days if not 30 < day < 35 and not 60 < day < 65]) == 1
    assert any(30 < day < 33 for day in days) and any(60 < day < 63 for day in days)
    activity = [epoch["activity"] for epoch in bench.epochs()]
    assert [activity[4 * day] for day in (25, 33, 55, 63, 85)] == ["steady", "faster"] * 2 + ["steady"]
    assert bench.epochs()[-1]["usual_speed"] == pytest.approx(0.0008, rel=0.35)


def test_ground_that_is_slowing_is_not_called_faster_nor_usual_before_it_is():
    def peak(times):
        return movement.creep(times, 0, MM_A_DAY) + movement.surge(times, 20 * DAY, 30 * MM_A_DAY)

    def pace(alert):
        return np.diff(peak(when(alert) + np.array([-HOUR, HOUR])))[0] / (2 * HOUR)

    bench = slope(peak, 50, 900.0)
    assert all(when(one) < 22 * DAY for one in calls(bench) if one["kind"] != "displacement")
    (over,) = bench.alerts(kind="velocity", state="resolved")
    assert pace(over) < 4 * MM_A_DAY


@pytest.mark.parametrize(("change", "level"), [(6, "warning"), (-4, "notice")])
def test_a_change_of_pace_against_a_trend_is_reported_and_ends_with_it(change, level):
    def creep(times):
        return movement.creep(times, 0, 5 * MM_A_DAY) + movement.creep(times, 9 * DAY, change * MM_A_DAY, 15 * DAY)

    bench = slope(creep, 27, reference="7d", trend="linear")
    found = bench.alerts(kind="velocity")
    assert level in levels(found) or calls(bench)
    assert 9 * DAY < when(found[0]) < 14 * DAY and found[-1]["state"] == "resolved"
    assert found[0]["evidence"]["usual_speed"] == pytest.approx(0.005, abs=0.001)


def test_the_speeding_up_that_every_spring_brings_is_learnt():
    times, enu = noise(1, 5 * 365, DAY)
    enu += movement.along(times * MM_A_DAY + 0.05 * np.sin(2 * math.pi * times / YEAR))
    assert not [one for one in calls(monitored(times, enu, epoch="1d")) if when(one) > 2.5 * YEAR]


def test_the_stated_uncertainty_of_velocity_is_honest():
    epochs = [
        e for e in slope(lambda t: movement.creep(t, 0, 5 * MM_A_DAY), 60, 900.0, epoch="6h").epochs()[40:] if e["sve"]
    ]
    true = movement.along(np.array([0.005]), 140, 20)[0]
    errors = [(epoch[f"v{axis}"] - true[n]) / epoch[f"sv{axis}"] for epoch in epochs for n, axis in enumerate("enu")]
    assert 0.5 < np.std(errors) < 1.2
    assert np.median([epoch["inverse_velocity"] for epoch in epochs]) == pytest.approx(200, rel=0.15)


def test_kilometres_of_movement_without_any_noise_are_still_forecast():
    times = np.arange(0, 14 * DAY, HOUR)
    bench = monitored(times, movement.along(1e4 * failing(times)))
    assert since_start(forecasts(bench)[-1]["failure"]) == pytest.approx(FAILURE, abs=6 * HOUR)


def test_movement_below_the_sites_smallest_is_not_told():
    def two_steps(times):
        return movement.step(times, 5 * DAY, 12 * MM) + movement.step(times, 9 * DAY, 25 * MM)

    (call,) = calls(slope(two_steps, 12, smallest_movement="20mm"), kind="displacement")
    assert 9 * DAY < when(call) < 9.1 * DAY


def test_rough_noise_on_creep_gives_about_one_call_a_year_beside_the_first():
    times, enu = noise(1, 500, 2 * HOUR, replace(STANDARD, tails=4, spells=0.3, gaps_per_day=1))
    assert len(calls(monitored(times, enu + movement.along(times * MM_A_DAY), epoch="1d"))) <= 1 + 500 / 365 * 2
