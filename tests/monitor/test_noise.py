"""The noise model's formulas, each against a direct computation or a simulation."""

import numpy as np
import pytest

from epochwatch.monitor.model import Estimate
from epochwatch.monitor.series.critical import critical
from epochwatch.monitor.series.cycle import SATELLITE_REPEAT, DailyCycle
from epochwatch.monitor.series.markov import terms_at
from epochwatch.monitor.series.reference import Reference, basis
from epochwatch.simulate.noise import Noise, NoiseSettings, flicker
from epochwatch.times import DAY, HOUR, MINUTE
from tests.support.motion import monitored


def by_terms(terms, weights):
    """Each term's variance for a weighted sum of samples, from the full covariance matrix."""
    index = np.arange(len(weights))
    return np.einsum("i,ijk,j->k", weights, terms.correlation(np.abs(index[:, None] - index)).real, weights)


def learnt_from(times, enu):
    return monitored(times, enu, epoch="1d").pipeline.judging.channels["P1"].series.noise


@pytest.mark.parametrize("count", [1, 5, 32])
def test_closed_forms_equal_the_full_covariance_matrix(count):
    terms = terms_at(300.0)
    assert terms.mean_variance(count) == pytest.approx(by_terms(terms, np.full(count, 1 / count)), abs=1e-8)
    second = np.repeat([1, -2, 1], count) / count / 6**0.5
    assert terms.hadamard_variance(count) == pytest.approx(by_terms(terms, second), abs=1e-8)
    weights = np.array([[-1.0, 0.3, 0.0, 0.7]])
    expected = by_terms(terms, np.repeat(weights[0], count) / count)
    assert terms.contrast_variance(weights, count)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("trend", "parameters"), [("none", 1), ("linear", 2), ("seasonal", 6)])
def test_the_error_of_the_reference_and_its_trend_equals_the_full_covariance_matrix(trend, parameters):
    times, reference = DAY * np.arange(1, 801), Reference(0.0, 576 * DAY, trend, done=True, spacing=DAY)
    for time in times[:576]:
        reference.add(time, [0.0, 0.0, 0.0], 1.0)
    reference.fit()
    design = basis(times - times[575], parameters)
    weights = np.r_[-design[-8:].mean(axis=0) @ np.linalg.pinv(design[:576]), np.zeros(216), np.full(8, 1 / 8)]
    found = reference.shares(np.array([8.0]), times[-1], DAY)[0][0]
    assert found == pytest.approx(by_terms(terms_at(DAY), weights), rel=0.1)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("spread", [0.0, 0.12, 0.43])
def test_a_critical_value_is_passed_as_often_as_its_level_says(dimensions, spread):
    random = np.random.default_rng(1)
    lengths = np.linalg.norm(random.standard_normal((500_000, dimensions)), axis=1)
    lengths *= np.exp(spread * random.standard_normal(len(lengths)))
    assert np.mean(lengths > critical(np.array(2e-3), np.array(spread), dimensions)) == pytest.approx(2e-3, rel=0.1)


def test_far_in_the_tail_a_known_sigma_gives_the_rayleigh_value():
    assert critical(np.array(1e-9), np.array(0.0), 2) == pytest.approx(np.sqrt(-2 * np.log(1e-9)), rel=0.005)


def test_steady_creep_leaves_the_noise_as_it_was():
    times, enu = Noise(3, 300.0).take(5000)
    creeping = learnt_from(times, enu + 0.005 * times[:, None] / DAY)
    assert creeping.hadamard[:6] == pytest.approx(learnt_from(times, enu).hadamard[:6], rel=0.3)


@pytest.mark.parametrize(
    "terms", [((0.0016, 15 * MINUTE), (0.0007, 6 * HOUR)), ((0.003, 2 * HOUR),), flicker(0.001, 300, 1e7), ()]
)
def test_the_model_gives_the_scatter_of_changes_in_noise_that_it_has_not_seen(terms):
    settings = NoiseSettings(markov=terms, harmonics=())
    model = learnt_from(*Noise(4, 300.0, settings=settings).take(8640))
    fresh = Noise(5, 300.0, settings=settings).take(288 * 400)[1]
    for count in (12, 72, 288):
        changes = np.diff(fresh.reshape(-1, count, 3).mean(axis=1), axis=0)
        stated = np.sqrt(model.variance(model.kinds.difference_variance(count, count, 0)))
        assert stated == pytest.approx(changes.std(axis=0), rel=0.35)


@pytest.mark.parametrize(("amplitude", "left"), [(0.0, 1.02), (0.0005, 0.98), (0.003, 0.5)])
def test_the_daily_repeat_is_removed_where_there_is_one_and_does_no_harm_elsewhere(amplitude, left):
    times, enu = Noise(7, 300.0, settings=NoiseSettings(harmonics=(amplitude,) * 6)).take(288 * 20)
    cycle, clean = DailyCycle(3, SATELLITE_REPEAT), []
    for time, position in zip(times.tolist(), enu, strict=True):
        clean.append(position - cycle.at(time))
        cycle.learn(time, clean[-1].tolist(), 1.0, None)
    assert (np.std(clean[1440:], axis=0) < left * enu[1440:].std(axis=0)).all()


@pytest.mark.parametrize(("speed", "span"), [(7.0, 20 * MINUTE), (0.05, 3 * DAY)])
def test_neither_a_burst_at_the_end_of_a_day_nor_steady_creep_is_learnt_as_a_cycle(speed, span):
    """The pace in metres a day, and the time over which it was seen."""
    cycle, random = DailyCycle(3, DAY), np.random.default_rng(1)
    pace, steady = Estimate([speed / DAY, 0.0, 0.0], [1e-16] * 3, 0.0, span), span > DAY
    for time in np.arange(0, 12 * DAY, 5 * MINUTE).tolist():
        position = random.normal(0, 0.001, 3) + np.multiply(pace.values, time * steady)
        cycle.learn(time, (position - cycle.at(time)).tolist(), 1.0, pace if steady or time == 10 * DAY else None)
    assert np.abs(cycle.wave).max() < 0.001
