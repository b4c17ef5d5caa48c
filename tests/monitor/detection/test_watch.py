"""What is found, and what is not, in simulated steps."""

import json
from dataclasses import replace

import numpy as np
import pytest
from tests.benchmarks.alarms_steps import DAILY, START, Station, part, simulate, stepped

from epochwatch.config.site import Period
from epochwatch.monitor.model import Verdict
from epochwatch.simulate.noise import STANDARD, NoiseSettings, flicker
from epochwatch.times import DAY, HOUR, MINUTE


@pytest.mark.parametrize("size", [0.015, 0.05, 1.0])
def test_wrong_fixes_raise_nothing_and_do_not_widen_the_limits(size):
    faulty = replace(STANDARD, wrong_fixes_per_day=10, wrong_fix_size=(size, size), wrong_fix_length=(600, 720))
    station, clean = Station().run(*simulate(1, 8, faulty)), Station().run(*simulate(1, 8))
    assert not station.findings
    assert station.watch.origin == pytest.approx(clean.watch.origin, abs=3e-4)
    assert station.watch.detectable()[6 * HOUR] == pytest.approx(clean.watch.detectable()[6 * HOUR], rel=0.2)


def test_wrong_fixes_that_follow_each_other_raise_nothing():
    times, enu, counts = simulate(2, 4)
    for index, offset in enumerate([(0.3, 0, 0), (0.2, 0.3, 0), (0, 0, 0.5), (-0.1, 0, 0), (0.6, 0, -0.2)]):
        enu[1000 + 3 * index : 1003 + 3 * index] += offset
    assert not Station().run(times, enu, counts).findings


@pytest.mark.parametrize("offset", [(0.02, 0, 0), (0, 0, -0.06), (-0.3, 0.2, 0), (4.0, 7.0, -3.0)])
def test_a_step_of_any_size_is_found_in_half_an_hour_and_stays_one_alert(offset):
    station = Station().run(*stepped(simulate(3, 9), 3.5, offset))
    assert len(station.fired) == 1
    assert 0 < station.fired[0] - (START + 3.5 * DAY) <= 30 * MINUTE
    assert station.alarm.verdict is Verdict.MOVED
    assert len(station.findings) <= 3
    assert station.reading.shift[6] == pytest.approx(offset, abs=0.004)


def test_a_slide_that_never_comes_to_rest_is_found():
    times, enu, counts = simulate(4, 4)
    enu[:, 1] -= np.maximum(times - (START + 3.5 * DAY), 0) ** 2 / HOUR**2
    assert Station().run(times, enu, counts).fired[0] - (START + 3.5 * DAY) <= 75 * MINUTE


@pytest.mark.parametrize(
    ("rate", "onset", "days"), [(1.0, 0, 8), (0.2, 5, 35), pytest.param(0.05, 0, 90, marks=pytest.mark.long)]
)
def test_creep_is_never_absorbed(rate, onset, days):
    times, enu, counts = simulate(5, days, interval=150.0)
    enu[:, 0] += rate / 1000 * np.maximum((times - START) / DAY - onset, 0)
    station = Station().run(times, enu, counts)
    assert len(station.fired) == 1
    assert rate * ((station.fired[0] - START) / DAY - onset) < 7
    assert station.alarm.verdict is Verdict.MOVED


@pytest.mark.parametrize(("size", "days", "within"), [(1.0, 0.1, 4 * HOUR), (0.02, 3, 4 * HOUR), (0.007, 4, 3 * DAY)])
def test_the_alert_ends_once_when_the_station_is_back(size, days, within):
    series = stepped(stepped(simulate(6, 14), 4, (size, 0, 0)), 4 + days, (-size, 0, 0))
    station = Station().run(*series)
    assert len(station.fired) == 1
    assert station.findings[-1].level is None
    assert 0 < station.findings[-1].time - (START + (4 + days) * DAY) < within


def test_a_spell_of_three_times_the_noise_is_not_movement():
    for seed in range(4):
        times, enu, counts = simulate(seed, 6)
        enu[1200:1500] += simulate(seed + 50, 2, NoiseSettings(markov=((0.0045, 900),), white=0.0035))[1][:300]
        assert not Station().run(times, enu, counts).findings


@pytest.mark.long
def test_east_and_north_that_err_together_raise_nothing():
    times, enu, counts = simulate(7, 30)
    enu[:, 1] = 0.97 * enu[:, 0] + 0.2 * enu[:, 1]
    station = Station().run(times, enu, counts)
    covariance = station.watch.compare(times[-1] - HOUR, times[-1], (0, 0, 0), 1).covariance
    assert not station.findings
    assert covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]) > 0.9


@pytest.mark.parametrize(("across", "up"), [(0.0185, 0.1), (0.001, 0.001)])
def test_coarse_printing_raises_nothing_and_a_real_step_still_shows(across, up):
    times, enu, counts = stepped(simulate(8, 8), 7, (0.08, 0, 0))
    printed = np.array([across, across, up])
    enu = np.round(enu / printed + 0.38) * printed
    station = Station().run(times, enu, counts, floor=(across, up))
    assert 0 < station.fired[0] - (START + 7 * DAY) <= HOUR


@pytest.mark.parametrize("height", [0.0, np.nan])
def test_constant_or_missing_components_do_not_blind_the_rest(height):
    times, enu, counts = stepped(simulate(9, 6), 5, (0.01, 0, 0))
    enu[:, 1:] = 0.0, height
    station = Station().run(times, enu, counts)
    assert 0 < station.fired[0] - (START + 5 * DAY) <= 4 * HOUR
    assert "nan" not in station.findings[0].message
    assert np.isfinite(station.reading.score).all()
    assert np.isnan(station.watch.origin[2]) == np.isnan(station.watch.detectable()[HOUR][1]) == np.isnan(height)


def test_a_series_without_any_noise_is_stable_until_it_moves():
    times, enu, counts = simulate(0, 5)
    station = Station().run(*stepped((times, enu * 0 + 12.0, counts), 4, (0.003, 0, 0)))
    assert 0 < station.fired[0] - (START + 4 * DAY) <= HOUR


def test_heights_that_come_and_go_raise_nothing():
    times, enu, counts = simulate(10, 6)
    enu[:, 2] += 40.0
    enu[:20, 2] = enu[1000:1300, 2] = np.nan
    station = Station().run(times, enu, counts)
    assert not station.findings
    assert station.watch.origin[2] == pytest.approx(40, abs=0.003)


@pytest.mark.parametrize("offset", [(0.012, 0, 0), (0, -2.0, 0)])
def test_in_a_daily_series_one_wild_day_is_let_pass_and_a_step_is_found_on_its_second_day(offset):
    times, enu, counts = stepped(simulate(11, 500, DAILY, DAY), 480, offset)
    enu[[100, 400, 430, 432]] += [(0.5, 0, 0), (0.03, 0, 0), (0, 1.0, 0), (0, -0.02, 0.1)]
    assert Station(365 * DAY).run(times, enu, counts).fired == [START + 481 * DAY + 300]


def test_a_step_is_found_years_after_a_reference_whose_trend_has_long_been_uncertain():
    times, enu, counts = stepped(simulate(12, 3000, DAILY, DAY), 2990, (0.012, 0, 0))
    station = Station(400 * DAY, "linear").run(times, enu, counts)
    assert station.fired[-1] == START + 2991 * DAY + 300
    assert station.alarm.verdict is Verdict.MOVED


@pytest.mark.long
def test_growing_uncertainty_never_ends_an_alert():
    station = Station(trend="linear").run(*stepped(simulate(13, 60, interval=300.0), 10, (0.02, 0, 0)))
    assert len(station.fired) == 1
    assert station.alarm.verdict is Verdict.MOVED


def test_a_station_that_changes_its_rate_is_learnt_anew_and_keeps_its_reference():
    station = Station(100 * DAY).run(*simulate(14, 200, DAILY, DAY))
    origin, (times, enu, counts) = station.watch.origin, stepped(simulate(15, 5), 4, (0.02, 0, 0))
    station.run(times + 200 * DAY, enu, counts)
    assert (station.watch.origin, station.watch.noise.spacing) == (origin, 300)
    assert 0 < station.fired[0] - (START + 204 * DAY) <= HOUR


@pytest.mark.parametrize("reference", [15 * MINUTE, HOUR, 6 * HOUR])
def test_a_short_reference_is_cautious_until_more_is_learnt(reference):
    alerts = 0
    for seed in range(5):
        series = simulate(seed, 3, NoiseSettings(markov=flicker(0.001, 600, 1e6)))
        station = Station(reference).run(*part(series, 0, reference / DAY + 0.01))
        first = station.reading.critical
        assert station.watch.cautious and station.reading.cautious
        station.run(*part(series, reference / DAY + 0.01, 3))
        alerts += len(station.fired)
        assert not station.watch.cautious
        assert (station.reading.critical[:3] < first[:3]).all()
    assert alerts <= 1  # flicker noise, which a short record cannot foresee


def test_an_epochs_stated_covariance_is_its_real_one():
    ratios = {5 * MINUTE: [], HOUR: [], 6 * HOUR: []}
    for seed in range(3):
        series, station = simulate(seed, 18), Station()
        station.run(*part(series, 0, 4))
        for day in np.arange(4, 18, 0.25):
            times, enu, counts = part(series, day, day + 0.25)
            end, watch = times[-1] + 165, station.run(times, enu, counts).watch
            for epoch, found in ratios.items():
                shift = watch.compare(end - epoch, end, enu[-round(epoch / 300) :].mean(axis=0), 1.0)
                found.append(shift.vector / np.sqrt(shift.covariance.diagonal()))
    for epoch, found in ratios.items():
        assert 0.8 < np.sqrt(np.mean(np.square(found))) < 1.08, epoch


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.long
def test_erratic_stations_always_get_finite_readings(seed):
    random = np.random.default_rng(seed)
    trend, budget = ("none", "linear", "seasonal")[seed % 3], (1e-6, 1, 1000, 1)[seed % 4]
    station, time, place = Station(10 ** random.uniform(1, 6), trend, budget), START, random.normal(0, 1000, 3)
    for _ in range(15):
        count, spacing = int(random.integers(1, 90)), random.choice([300, 300, 600, HOUR, DAY, 40 * DAY])
        times = time + spacing * np.arange(1, count + 1)
        place = place + random.normal(0, 1, 3) * random.choice([0, 0, 0.01, 100])
        enu = place + random.standard_t(2, (count, 3)) * random.choice([0, 1e-6, 0.002, 3.0], 3)
        enu[:, 2] *= random.choice([1, 1, np.nan])
        time = times[-1]
        station = station.restarted().run(times, enu, np.ones(count, int))
        json.dumps(station.watch.describe(), allow_nan=False)
        if station.reading:
            assert np.isfinite(station.reading.score).all() and (station.reading.sigma[:, :2] > 0).all()
            shift = station.watch.compare(time, time + 300, tuple(enu[-1]), random.uniform())
            assert np.linalg.eigvalsh(shift.covariance[:2, :2]).min() > 0 and shift.dof > 1
        if random.uniform() < 0.15:
            station.watch.rebase(Period(10 ** random.uniform(1, 6)))
