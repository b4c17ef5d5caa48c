"""The site's own trigger levels."""

import math
from dataclasses import replace

import pytest

from epochwatch.simulate import movement
from epochwatch.simulate.noise import STANDARD
from epochwatch.times import DAY, HOUR, MINUTE
from tests.support.motion import MM, MM_A_DAY, calls, first, levels, monitored, noise, when

ONSET = 4 * DAY
THREE = {"notice": "20mm", "warning": "40mm", "alarm": "80mm"}
SPEEDS = {"on": "velocity", "notice": "15mm/d", "alarm": "50mm/d"}


def moving(travel, *limits, days=8, bearing=90.0, plunge=0.0, interval=100.0, settings=STANDARD):
    times, enu = noise(1, days, interval, settings)
    return monitored(times, enu + movement.along(travel(times), bearing, plunge), limit=limits, epoch="1d")


def creeping(mm_a_day, *limits, **options):
    return moving(lambda times: movement.creep(times, ONSET, mm_a_day * MM_A_DAY), *limits, **options)


def on_levels(bench, kind):
    return [alert for alert in bench.alerts(kind=kind) if "levels" in alert["evidence"]]


def test_each_displacement_level_is_reported_when_it_is_passed():
    found = creeping(30, THREE).alerts(kind="limit")
    assert levels(found) == ["notice", "warning", "alarm"]
    for level, size in (("notice", 20), ("warning", 40), ("alarm", 80)):
        alert = first(found, level)
        assert when(alert) == pytest.approx(ONSET + size / 30 * DAY, abs=3.5 * HOUR)
        assert "towards the east" in alert["message"] and f"{level} level of {size} mm" in alert["message"]


@pytest.mark.parametrize(
    ("direction", "tripped"),
    [("horizontal", 1), ("vertical", 1), ("total", 1), ("down", 1), ("up", 0), (135, 1), (45, 0), (315, 0)],
)
def test_only_movement_in_the_limits_direction_counts(direction, tripped):
    bench = creeping(40, {"alarm": "30mm", "direction": direction}, days=6, bearing=135, plunge=45)
    assert len(bench.alerts(kind="limit", change="fired")) == tripped


def test_a_station_that_rests_on_a_level_does_not_flap():
    bench = moving(lambda times: movement.step(times, ONSET, 20 * MM), THREE, days=12)
    assert levels(bench.alerts(kind="limit")) == ["notice"]


def test_levels_ease_and_end_as_the_station_comes_back():
    def there_and_back(times):
        return movement.step(times, ONSET, 50 * MM) - movement.creep(times, 5 * DAY, 25 * MM_A_DAY, 7 * DAY)

    assert levels(moving(there_and_back, THREE).alerts(kind="limit"))[-3:] == ["warning", "notice", None]


@pytest.mark.parametrize("interval", [30.0, 600.0])
def test_wrong_fixes_trip_nothing(interval):
    def wrong(times):
        return 0.8 * (times > ONSET) * ((times + 2 * MINUTE) % (7.1 * HOUR) < 12 * MINUTE)

    limits = [THREE | {"window": "30m"}, SPEEDS, {"on": "velocity", "alarm": "10mm/h", "window": "1h"}]
    assert {alert["kind"] for alert in moving(wrong, *limits, interval=interval).alerts()} == {"jump"}


def test_noise_trips_no_level_however_low():
    limits = [{"alarm": "1mm"}, {"alarm": "2mm", "direction": "vertical"}]
    limits += [{"on": "velocity", "alarm": "1mm/d", "window": window} for window in ("1h", "6h", "1d")]
    rough = replace(STANDARD, tails=4, gaps_per_day=1)
    assert calls(moving(lambda times: 0 * times, *limits, days=6, settings=rough)) == []


def test_a_level_below_the_noise_of_its_window_is_found_by_a_longer_one():
    found = on_levels(creeping(4, {"on": "velocity", "warning": "2mm/d", "window": "6h"}, days=12), "velocity")
    assert levels(found) == ["warning"]
    assert found[0]["evidence"]["window"] >= DAY and when(found[0]) < ONSET + 6 * DAY


def test_a_displacement_level_near_the_noise_is_found_by_a_longer_window():
    found = moving(lambda times: movement.step(times, ONSET, 7 * MM), {"alarm": "5mm"}).alerts(kind="limit")
    assert levels(found) == ["alarm"] and when(found[0]) < ONSET + 3 * DAY


def test_a_velocity_level_ends_when_the_ground_stops():
    bench = moving(lambda times: movement.creep(times, ONSET, 70 * MM_A_DAY, 6 * DAY), SPEEDS)
    assert levels(on_levels(bench, "velocity")) == ["notice", "alarm", "notice", None]


def test_a_short_window_sees_fast_movement_within_the_hour():
    bench = creeping(1200, {"on": "velocity", "alarm": "20mm/h", "window": "1h"}, days=4.2)
    assert when(on_levels(bench, "velocity")[0]) - ONSET <= HOUR


def test_a_step_counts_at_its_size_in_a_days_velocity():
    found = on_levels(moving(lambda times: movement.step(times, ONSET, 40 * MM), SPEEDS), "velocity")
    assert levels(found) == ["notice", None]
    assert max(one["evidence"]["value"] for one in found) == pytest.approx(0.04, abs=0.006)


def test_a_daily_series_without_heights_trips_by_the_second_day():
    times, enu = noise(1, 60, DAY)
    enu += movement.along(movement.creep(times, 40 * DAY, 30 * MM_A_DAY))
    enu[:, 2] = math.nan
    bench = monitored(times, enu, limit=[THREE, SPEEDS, THREE | {"direction": "vertical"}], epoch="1d")
    opened = [one for kind in ("limit", "velocity") for one in on_levels(bench, kind) if one["change"] == "fired"]
    assert [(one["kind"], when(one) // DAY <= 42) for one in opened] == [("limit", True), ("velocity", True)]
