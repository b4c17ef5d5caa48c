"""What is found against the reference, and what is not."""

import json
from dataclasses import replace

import numpy as np
import pytest

from epochwatch.simulate.noise import STANDARD, NoiseSettings, flicker
from epochwatch.store import cache
from epochwatch.times import DAY, HOUR, MINUTE, YEAR
from tests.support.motion import calls, levels, monitored, noise, solutions, stated, steps, when
from tests.support.stations import Bench, at

DAILY = NoiseSettings(white=0.0007, markov=flicker(0.0004, DAY, 3 * YEAR), harmonics=())


def stepped(series, day, offset):
    times, enu = series
    return times, enu + np.outer(times >= day * DAY, offset)


def opened(bench):
    return [when(one) for one in bench.alerts(kind="displacement", change="fired")]


def learnt(bench):
    return [one for one in bench.records if one["type"] == "reference" and one["action"] == "learnt"][-1]


@pytest.mark.parametrize("size", [0.015, 0.05, 1.0])
def test_wrong_fixes_raise_nothing_and_do_not_widen_the_limits(size):
    faulty = replace(STANDARD, wrong_fixes_per_day=10, wrong_fix_size=(size, size), wrong_fix_length=(600, 720))
    bench, clean = monitored(*noise(1, 8, settings=faulty)), monitored(*noise(1, 8))
    assert not calls(bench)
    assert stated(bench, "h_6h") == pytest.approx(stated(clean, "h_6h"), rel=0.35)


@pytest.mark.parametrize("offset", [(0.02, 0, 0), (0, 0, -0.06), (-0.3, 0.2, 0), (4.0, 7.0, -3.0)])
def test_a_step_of_any_size_is_found_in_half_an_hour_and_stays_one_alert(offset):
    bench = monitored(*stepped(steps(3, 9), 3.5, offset))
    (alert,) = bench.alerts(kind="displacement")
    assert 0 < when(alert) - 3.5 * DAY <= 30 * MINUTE
    last = bench.epochs()[-1]
    assert (last["verdict"], last["activity"]) == ("moved", "at_rest")
    assert (last["de"], last["dn"], last["du"]) == pytest.approx(offset, abs=0.008)


def test_a_slide_that_never_comes_to_rest_is_found():
    times, enu = steps(4, 4)
    enu[:, 1] -= np.maximum(times - 3.5 * DAY, 0) ** 2 / HOUR**2
    assert opened(monitored(times, enu))[0] - 3.5 * DAY <= 75 * MINUTE


@pytest.mark.parametrize(("rate", "onset", "days"), [(1.0, 0, 9), (0.2, 5, 45)])
def test_creep_is_never_absorbed(rate, onset, days):
    times, enu = steps(5, days)
    enu[:, 0] += rate / 1000 * np.maximum(times / DAY - onset, 0)
    (time,) = opened(monitored(times, enu, epoch="1d"))
    assert rate * (time / DAY - onset) < 7.5


@pytest.mark.parametrize(("size", "days", "within"), [(1.0, 0.1, 4 * HOUR), (0.02, 3, 4 * HOUR), (0.007, 4, 3 * DAY)])
def test_the_alert_ends_once_when_the_station_is_back(size, days, within):
    series = stepped(stepped(steps(6, 14), 4, (size, 0, 0)), 4 + days, (-size, 0, 0))
    fired, ended = monitored(*series).alerts(kind="displacement")
    assert (fired["change"], ended["change"]) == ("fired", "resolved")
    assert 0 < when(ended) - (4 + days) * DAY < within


def test_a_spell_of_three_times_the_noise_is_not_movement_once_it_has_shown_itself():
    for seed in range(4):
        times, enu = steps(seed, 6)
        enu[1200:1500] += steps(seed + 50, 2, NoiseSettings(markov=((0.0045, 900),), white=0.0035))[1][:300]
        # In its first minutes, nothing tells it from a step.
        assert not [one for one in calls(monitored(times, enu)) if when(one) > times[1200] + HOUR]


def test_east_and_north_that_err_together_raise_nothing():
    times, enu = steps(7, 15)
    enu[:, 1] = 0.97 * enu[:, 0] + 0.2 * enu[:, 1]
    bench = monitored(times, enu)
    assert not calls(bench)
    assert bench.epochs()[-1]["ellipse_bearing"] == pytest.approx(45, abs=5)


@pytest.mark.parametrize(("across", "up"), [(0.0185, 0.1), (0.001, 0.001)])
def test_coarse_printing_raises_nothing_and_a_real_step_still_shows(across, up):
    times, enu = stepped(noise(8, 8), 7, (0.08, 0, 0))
    printed = np.array([across, across, up])
    found = solutions(times, np.round(enu / printed + 0.38) * printed)
    bench = Bench(reference="3d").add([replace(one, resolution=(across, up)) for one in found])
    assert 0 < when(calls(bench)[0]) - 7 * DAY <= HOUR


@pytest.mark.parametrize("height", [0.0, np.nan])
def test_constant_or_missing_components_do_not_blind_the_rest(height):
    times, enu = stepped(steps(9, 6), 5, (0.01, 0, 0))
    enu[:, 1:] = 0.0, height
    (alert,) = calls(monitored(times, enu))
    assert 0 < when(alert) - 5 * DAY <= 4 * HOUR
    assert "nan" not in alert["message"]


@pytest.mark.parametrize("offset", [(0.012, 0, 0), (0, -2.0, 0)])
def test_in_a_daily_series_one_wild_day_is_let_pass_and_a_step_is_found_within_three(offset):
    times, enu = stepped(noise(11, 500, DAY, DAILY), 480, offset)
    enu[[100, 400, 430, 432]] += [(0.5, 0, 0), (0.03, 0, 0), (0, 1.0, 0), (0, -0.02, 0.1)]
    assert when(calls(monitored(times, enu, epoch="1d", reference="365d"))[0]) // DAY in (481, 482)


def test_a_step_is_told_years_after_plate_motion_has_opened_the_alert():
    times, enu = stepped(noise(12, 2000, DAY, DAILY), 1990, (0.012, 0, 0))
    enu[:, 1] += 0.03 * times / YEAR
    *earlier, last = calls(monitored(times, enu, epoch="1d"))
    assert (last["change"], when(last) // DAY) == ("worsened", 1991)
    assert len(earlier) <= 3


def test_growing_uncertainty_never_ends_an_alert():
    times, enu = stepped(noise(13, 60, HOUR), 10, (0.02, 0, 0))
    bench = monitored(times, enu + np.outer(times, (0, 0.004 / DAY, 0)), trend="linear", epoch="1d")
    assert levels(bench.alerts(kind="displacement")) == ["warning"]


def test_a_seasonal_trend_on_a_short_reference_does_not_blind_the_station():
    bench = monitored(*stepped(steps(13, 20), 18, (0.015, 0, 0)), trend="seasonal", epoch="1d")
    assert 0 < opened(bench)[0] - 18 * DAY < HOUR
    assert stated(bench, "h_6h") < 0.012


def test_a_station_that_changes_its_rate_is_learnt_anew_and_keeps_its_reference():
    times, enu = stepped(steps(15, 5), 4, (0.02, 0, 0))
    bench = monitored(*noise(14, 200, DAY, DAILY), reference="100d", epoch="1d").add(solutions(times + 200 * DAY, enu))
    assert 0 < opened(bench)[0] - 204 * DAY <= HOUR
    assert learnt(bench)["details"]["end"] <= at(24 * 101)


def test_an_epochs_stated_uncertainty_is_its_real_one():
    for epoch in ("30m", "6h"):
        epochs = [e for seed in range(3) for e in monitored(*steps(seed, 9), epoch=epoch).epochs() if e["se"]]
        ratios = [e[f"d{axis}"] / e[f"s{axis}"] for e in epochs for axis in "enu"]
        assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.15, epoch


def test_a_dated_period_sets_the_reference_and_the_days_before_it_are_watched():
    series = stepped(stepped(steps(2, 7), 3.5, (0.03, 0, 0)), 4.5, (0.5, 0, 0))
    bench = monitored(*series, reference="2024-03-06/1d")
    assert 0 < opened(bench)[0] - 3.5 * DAY < HOUR
    assert (bench.epochs()[-1]["verdict"], bench.epochs()[-1]["de"]) == ("stable", pytest.approx(0, abs=0.005))


def test_a_period_with_too_little_data_is_extended_and_says_so():
    times, enu = steps(3, 6)
    kept = (times < 0.05 * DAY) | (times > 4 * DAY)
    assert "extended" in learnt(monitored(times[kept], enu[kept]))["message"]


@pytest.mark.parametrize(("every", "awake"), [(6 * HOUR, HOUR / 3), (DAY, HOUR)])
def test_a_station_that_sleeps_between_sessions_has_its_reference_in_time(every, awake):
    times, enu = stepped(noise(3, 5), 3.9, (0.025, 0, 0))
    kept = times % every < awake
    # A session that is shorter than a wrong fix proves nothing alone.
    assert opened(monitored(times[kept], enu[kept])) == [pytest.approx(4 * DAY + every * (awake < HOUR), abs=HOUR)]


@pytest.mark.parametrize("day", [1.0, 2.2])
def test_a_step_inside_the_period_is_told_and_not_learnt(day):
    bench = monitored(*stepped(steps(5, 4), day, (0.02, 0, 0)))
    assert opened(bench) == [pytest.approx(day * DAY, abs=2 * HOUR)]
    assert "inside the reference period" in learnt(bench)["message"]
    assert bench.epochs()[-1]["de"] == pytest.approx(0.02, abs=0.004)
    assert stated(bench, "h_6h") < 1.5 * stated(monitored(*steps(5, 4)), "h_6h")


def test_with_a_linear_trend_steady_creep_is_stable_and_a_change_of_pace_alerts():
    times, enu = steps(8, 45)
    enu[:, 0] += 0.004 * times / DAY + 0.002 * np.maximum(times / DAY - 40, 0)
    bench = monitored(times, enu, reference="30d", trend="linear", epoch="1d")
    assert 40 < opened(bench)[0] / DAY < 44
    assert learnt(bench)["details"]["velocity"][0] * DAY == pytest.approx(0.004, abs=5e-5)


def test_a_seasonal_trend_is_followed():
    times, enu = noise(9, 1500, DAY, DAILY)
    turn = 2 * np.pi * times / YEAR
    enu[:, 0] += 0.02 * np.sin(turn + 1) + 0.005 * np.cos(2 * turn) + 0.03 * times / YEAR
    bench = monitored(times, enu, reference="1096d", trend="seasonal", epoch="1d", false_alerts_per_year=0.05)
    assert not [one for one in calls(bench) if when(one) > 3 * YEAR]
    assert learnt(bench)["details"]["annual"][0] == pytest.approx(0.02, abs=0.001)


def test_a_seasonal_trend_needs_a_year():
    details = learnt(monitored(*noise(10, 110, DAY, DAILY), reference="100d", trend="seasonal", epoch="1d"))["details"]
    assert details["trend"] == "linear" and "needs a year" in details["notes"][0]


def test_the_cache_does_not_grow_with_the_years():
    times, enu = noise(14, 1500, 2 * HOUR)
    sizes = []
    for days in (400, 1500):
        pipeline = monitored(times[: 12 * days], enu[: 12 * days], epoch="1d").pipeline
        sizes.append(len(cache.freeze((pipeline.streams, pipeline.judging))))
    assert sizes[1] < 1.3 * sizes[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_erratic_stations_always_get_finite_records(seed):
    random = np.random.default_rng(seed)
    bench = Bench(
        reference=f"{10 ** random.uniform(1, 6):.0f}s",
        trend=("none", "linear", "seasonal")[seed % 3],
        false_alerts_per_year=(1e-6, 1, 1000, 1)[seed % 4],
        epoch="1d",
        limit=[{"alarm": "5cm"}, {"on": "velocity", "alarm": "1mm/h"}],
    )
    time, place = 0.0, random.normal(0, 1000, 3)
    for _ in range(15):
        count, spacing = int(random.integers(1, 90)), random.choice([300, 300, 600, HOUR, DAY, 10 * DAY])
        times = time + spacing * np.arange(1, count + 1)
        place = place + random.normal(0, 1, 3) * random.choice([0, 0, 0.01, 100])
        enu = place + random.standard_t(2, (count, 3)) * random.choice([0, 1e-6, 0.002, 3.0], 3)
        enu[:, 2] *= random.choice([1, 1, np.nan])
        time = times[-1]
        bench.restart().add(solutions(times, enu))
    assert not [one["message"] for one in bench.alerts() if "nan" in one["message"] or "inf " in one["message"]]
    assert json.dumps(bench.records, allow_nan=False)
