import math
from dataclasses import replace

import numpy as np
import pytest
from epochwatch.store.states import freeze, seal, thaw
from tests.benchmarks.early_warning import foretell, velocity_errors
from tests.support.motion import (
    MM,
    MM_A_DAY,
    PlainReference,
    findings,
    follow,
    forecasts,
    levels,
    new_motion,
    noise,
    steps,
)

from epochwatch.simulate import movement
from epochwatch.simulate.noise import STANDARD
from epochwatch.times import DAY, HOUR, YEAR

ONSET, FAILURE = 5 * DAY, 15 * DAY


def slope(travel, days=14.0, interval=120.0, seed=1):
    times, enu = noise(seed, days, interval)
    return steps(times, enu + movement.along(travel(times), 140, 20))


def failing(times):
    return movement.accelerating(times, ONSET, FAILURE)


def test_acceleration_is_a_warning_days_ahead_and_an_alarm_when_failure_is_near():
    said = follow(slope(failing))
    found = findings(said, "acceleration")
    assert levels(found) == ["warning", "alarm"]
    assert found[0].time < FAILURE - 2 * DAY
    assert "south-east" in found[-1].message and "failure is forecast for" in found[-1].message
    assert all(one.time <= one.earliest < one.failure < one.latest for one in forecasts(said))


def test_the_forecast_a_day_ahead_is_within_12_hours_and_its_interval_covers():
    outcomes = [foretell(seed) for seed in range(12)]
    assert sum(abs(one.error) <= 12 * HOUR for one in outcomes) >= 11
    assert sum(one.covered for one in outcomes) >= 10
    assert np.median([one.width for one in outcomes]) < 1.5 * DAY


@pytest.mark.parametrize(
    "case",
    [
        {"steady": 10},
        {"rest": 0, "lead": 12},
        {"smooth": True},
        {"alpha": 1.75},
        {"interval": HOUR},
        {"interval": DAY, "rest": 30, "lead": 40, "reference": 21},
        {"interval": DAY, "rest": 370, "lead": 40, "reference": 365, "steady": 1},
    ],
    ids=[
        "on steady creep",
        "already in the reference",
        "from rest",
        "α = 1.75",
        "hourly",
        "daily",
        "daily after a year",
    ],
)
@pytest.mark.long
def test_the_forecast_holds_for_other_histories_and_rates(case):
    outcomes = [foretell(seed, **{"interval": 120.0} | case) for seed in range(3)]
    assert sum(abs(one.error) <= 12 * HOUR and one.covered for one in outcomes) >= 2


def test_the_forecast_is_withdrawn_and_the_alert_ends_when_the_slope_slows():
    turn = FAILURE - 1.5 * DAY
    said = follow(slope(lambda t: failing(np.minimum(t, turn)) + movement.creep(t, turn, 15 * MM_A_DAY), days=17))
    last = forecasts(said)[-1]
    assert (last.failure, last.earliest, last.latest) == (None, None, None)
    assert turn < last.time < turn + DAY
    assert levels(findings(said))[-1] is None and "has slowed" in findings(said)[-1].message


def test_the_forecast_is_withdrawn_when_the_slope_only_stops_speeding_up():
    turn = FAILURE - 1.6 * DAY
    said = follow(slope(lambda t: failing(np.minimum(t, turn)) + movement.creep(t, turn, 50 * MM_A_DAY), days=24))
    assert forecasts(said)[-1].failure is None and forecasts(said)[-1].time < turn + 3 * DAY
    assert levels(findings(said))[-1] is None


@pytest.mark.parametrize("interval", [30.0, HOUR])
def test_the_alarm_and_the_forecast_stand_up_to_the_failure(interval):
    said = follow(slope(failing, FAILURE / DAY, interval))
    assert levels(findings(said)) == ["warning", "alarm"]
    assert forecasts(said)[-1].failure == pytest.approx(FAILURE, abs=2 * HOUR)


@pytest.mark.parametrize("size", [8, 40, 900])
@pytest.mark.parametrize("steady", [0, 10])
def test_a_step_is_no_acceleration_and_no_change_of_pace(size, steady):
    series = slope(lambda t: movement.step(t, 6.3 * DAY, size * MM) + movement.creep(t, 0, steady * MM_A_DAY), 12)
    assert follow(series, linear=True) == []


@pytest.mark.parametrize("mm_a_day", [1, 10, 200])
def test_steady_creep_is_no_acceleration_not_even_its_start(mm_a_day):
    assert follow(slope(lambda times: movement.creep(times, 5.4 * DAY, mm_a_day * MM_A_DAY), 16)) == []


@pytest.mark.parametrize(("change", "level"), [(4, "warning"), (-4, "notice")])
def test_a_change_of_pace_against_a_trend_is_reported_and_ends_with_it(change, level):
    series = slope(
        lambda t: movement.creep(t, 0, 5 * MM_A_DAY) + movement.creep(t, 9 * DAY, change * MM_A_DAY, 17 * DAY), 27
    )
    found = findings(follow(series, reference=7 * DAY, linear=True), "velocity")
    assert levels(found) == [level, None]
    assert found[0].time < 15 * DAY and found[-1].time > 17 * DAY
    assert found[0].evidence["usual_speed"] == pytest.approx(0.005, abs=0.0005)


@pytest.mark.long
def test_the_speeding_up_that_every_spring_brings_is_expected_of_a_seasonal_reference():
    def seasons(times):
        return movement.along(times * MM_A_DAY + 0.04 * np.sin(2 * math.pi * times / YEAR))

    class Seasonal(PlainReference):
        def expected(self, time):
            return tuple(seasons(np.array([time]))[0])

    times, enu = noise(1, 800, DAY)
    series = steps(times, enu + seasons(times))
    assert findings(follow(series, reference=YEAR), "acceleration")
    assert follow(series, reference=YEAR, kind=Seasonal) == []


def test_a_move_of_the_base_is_taken_off_and_its_appearing_is_no_velocity():
    shift = (0.008, 0.0, -0.01)
    series = slope(lambda times: 0 * times, 8)
    series = [replace(s, position=tuple(np.add(s.position, shift) if s.time > ONSET else s.position)) for s in series]
    motion, watch = new_motion({"on": "velocity", "alarm": "5mm/d"}), PlainReference(series, 3 * DAY)
    watch.learning = False
    assert not any(motion.step(step, watch, shift if step.time > ONSET + HOUR else None) for step in series)
    assert motion.fields()["speed"] < 0.002


def test_the_stated_uncertainties_of_velocity_and_acceleration_are_honest():
    velocity, acceleration = velocity_errors(1, 120)
    assert 0.5 < velocity < 1.1 and 0.5 < acceleration < 1.1


def test_fields_keep_their_keys_and_give_metres_and_days():
    limits = {"warning": "2cm", "direction": "down"}, {"on": "velocity", "alarm": "1mm/h"}
    motion = new_motion(*limits)
    empty = dict(motion.fields())
    follow(slope(lambda times: movement.creep(times, 0, 20 * MM_A_DAY), 5), motion=motion)
    fields = motion.fields()
    assert fields.keys() == empty.keys() and all(type(value) is float for value in fields.values())
    expected = movement.along(np.array([0.02]), 140, 20)[0]
    assert all(
        abs(fields[f"v{axis}"] - true) < 3 * fields[f"sv{axis}"] for axis, true in zip("enu", expected, strict=True)
    )
    assert fields["inverse_velocity"] == pytest.approx(50, rel=0.25)
    assert (fields["limit_v_warning"], fields["velocity_limit_h_alarm"]) == pytest.approx((0.02, 0.024))


def test_a_new_reference_withdraws_the_forecast():
    series, motion = slope(failing), new_motion()
    follow(series[:-1], motion=motion)
    motion.reset()
    assert [one.failure for one in forecasts(follow(series, motion=motion, skip=len(series) - 1))] == [None]


def test_kilometres_of_movement_without_any_noise_are_still_forecast():
    times = np.arange(0, 14 * DAY, HOUR)
    assert forecasts(follow(steps(times, movement.along(1e4 * failing(times)))))[-1].failure == pytest.approx(
        FAILURE, abs=6 * HOUR
    )


def test_restarts_change_nothing():
    series, limits = slope(failing), ({"alarm": "5cm"}, {"on": "velocity", "alarm": "2mm/h", "window": "2h"})
    said, motion = [], new_motion(*limits)
    for start in range(0, len(series), 397):
        before, motion = motion, new_motion(*limits)
        motion.restore(thaw(seal(freeze(before.state()))))
        assert motion.fields() == before.fields()
        said += follow(series[: start + 397], motion=motion, skip=start, linear=True, each=lambda _, it: it.fields())
    assert said == follow(series, *limits, linear=True)


@pytest.mark.long
def test_the_state_stays_small_over_years_of_rough_noise_that_raises_nothing():
    motion = new_motion()
    times, enu = noise(1, 500, 2 * HOUR, replace(STANDARD, tails=4, spells=0.3, gaps_per_day=1))
    assert follow(steps(times, enu + movement.along(times * MM_A_DAY)), motion=motion) == []
    assert len(freeze(motion.state())) < 12_000
