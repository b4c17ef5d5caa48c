import math
from dataclasses import replace

import pytest
from epochwatch.store.states import freeze, seal, thaw
from tests.support.motion import MM, MM_A_DAY, findings, follow, levels, new_motion, noise, openings, steps

from epochwatch.simulate import movement
from epochwatch.simulate.noise import STANDARD
from epochwatch.times import DAY, HOUR, MINUTE

ONSET = 4 * DAY
THREE = {"notice": "20mm", "warning": "40mm", "alarm": "80mm"}
SPEEDS = {"on": "velocity", "notice": "15mm/d", "alarm": "50mm/d"}


def moving(travel, days=8, bearing=90.0, plunge=0.0, interval=60.0, seed=1, settings=STANDARD):
    times, enu = noise(seed, days, interval, settings)
    return steps(times, enu + movement.along(travel(times), bearing, plunge))


def creeping(mm_a_day, **options):
    return moving(lambda times: movement.creep(times, ONSET, mm_a_day * MM_A_DAY), **options)


def test_each_displacement_level_is_reported_when_it_is_passed():
    found = findings(follow(creeping(30), THREE), "limit")
    assert levels(found) == ["notice", "warning", "alarm"]
    for level, size in (("notice", 20), ("warning", 40), ("alarm", 80)):
        first = next(one for one in found if one.level == level)
        assert first.time == pytest.approx(ONSET + size / 30 * DAY, abs=3.5 * HOUR)
        assert "towards the east" in first.message and f"{level} level of {size} mm" in first.message


@pytest.mark.parametrize(
    ("direction", "tripped"),
    [("horizontal", 1), ("vertical", 1), ("total", 1), ("down", 1), ("up", 0), (135, 1), (45, 0), (315, 0)],
)
def test_only_movement_in_the_limits_direction_counts(direction, tripped):
    series = creeping(40, days=6, bearing=135, plunge=45)
    assert len(openings(findings(follow(series, {"alarm": "30mm", "direction": direction}), "limit"))) == tripped


def test_a_station_that_rests_on_a_level_does_not_flap():
    series = moving(lambda times: movement.step(times, ONSET, 20 * MM), days=12)
    assert levels(findings(follow(series, THREE), "limit")) == ["notice"]


def test_levels_ease_and_end_as_the_station_comes_back():
    series = moving(lambda t: movement.step(t, ONSET, 50 * MM) - movement.creep(t, 5 * DAY, 25 * MM_A_DAY, 7 * DAY))
    assert levels(findings(follow(series, THREE), "limit"))[-3:] == ["warning", "notice", None]


@pytest.mark.parametrize("interval", [30.0, 600.0])
def test_wrong_fixes_trip_nothing_even_when_they_were_not_marked(interval):
    def wrong(times):
        return 0.8 * (times > ONSET) * ((times + 2 * MINUTE) % (7.1 * HOUR) < 12 * MINUTE)

    limits = [THREE | {"window": "30m"}, SPEEDS, {"on": "velocity", "alarm": "10mm/h", "window": "1h"}]
    assert follow(moving(wrong, interval=interval), *limits) == []


def test_noise_trips_no_level_however_low():
    limits = [{"alarm": "1mm"}, {"alarm": "2mm", "direction": "vertical"}]
    limits += [{"on": "velocity", "alarm": "1mm/d", "window": window} for window in ("1h", "6h", "1d")]
    assert (
        follow(moving(lambda times: 0 * times, 10, settings=replace(STANDARD, tails=4, gaps_per_day=1)), *limits) == []
    )


def test_a_level_below_the_noise_of_its_window_is_found_by_a_longer_one():
    series = creeping(4, days=12)
    found = findings(follow(series, {"on": "velocity", "warning": "2mm/d", "window": "6h"}), "velocity")
    assert levels(found) == ["warning"]
    assert found[0].evidence["window"] > DAY and found[0].time < ONSET + 6 * DAY


def test_a_displacement_level_near_the_noise_is_found_by_a_longer_window():
    found = findings(follow(moving(lambda times: movement.step(times, ONSET, 7 * MM)), {"alarm": "5mm"}), "limit")
    assert levels(found) == ["alarm"] and found[0].time < ONSET + 3 * DAY


def test_a_velocity_level_ends_when_the_ground_stops():
    series = moving(lambda times: movement.creep(times, ONSET, 70 * MM_A_DAY, 6 * DAY))
    assert levels(findings(follow(series, SPEEDS), "velocity")) == ["notice", "alarm", "notice", None]


def test_a_short_window_sees_fast_movement_within_the_hour():
    found = findings(
        follow(creeping(1200, days=4.2), {"on": "velocity", "alarm": "20mm/h", "window": "1h"}), "velocity"
    )
    assert found[0].time - ONSET <= HOUR


def test_a_step_counts_at_its_size_in_a_days_velocity():
    series = moving(lambda times: movement.step(times, ONSET, 40 * MM))
    found = findings(follow(series, SPEEDS), "velocity")
    assert levels(found) == ["notice", None]
    assert max(one.evidence["value"] for one in found) == pytest.approx(0.04, abs=0.005)


def test_a_daily_series_without_heights_trips_on_the_day():
    times, enu = noise(1, 60, DAY)
    enu += movement.along(movement.creep(times, 40 * DAY, 30 * MM_A_DAY))
    enu[:, 2] = math.nan
    limits = [THREE, SPEEDS, THREE | {"direction": "vertical"}]
    opened = openings(findings(follow(steps(times, enu), *limits, reference=30 * DAY)))
    assert [(one.kind, one.time // DAY) for one in opened] == [("limit", 41), ("velocity", 41)]


def test_nothing_is_raised_while_the_reference_is_learnt():
    assert follow(creeping(100, days=6), THREE, SPEEDS, reference=7 * DAY) == []


def test_after_a_restart_a_limit_that_has_gone_ends_and_one_that_stays_is_not_raised_again():
    series, before, after = creeping(60), new_motion(THREE, SPEEDS), new_motion(THREE | {"alarm": "1m"})
    follow(series[:-10], motion=before)
    after.restore(thaw(seal(freeze(before.state()))))
    said = follow(series, motion=after, skip=len(series) - 10)
    assert [(one.kind, one.level) for one in said] == [("velocity", None), ("limit", "warning")]
