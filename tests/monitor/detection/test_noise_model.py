"""The formulas, each against a direct computation or a simulation."""

import numpy as np
import pytest
from epochwatch.monitor.detection import markov
from epochwatch.monitor.detection.critical import critical
from epochwatch.monitor.detection.noise import NoiseModel
from epochwatch.monitor.detection.octaves import OCTAVES, Octaves
from epochwatch.monitor.detection.reference import Record, Reference, basis
from epochwatch.monitor.detection.repeat import REPEAT, DailyRepeat

from epochwatch.simulate.noise import Noise, NoiseSettings, flicker
from epochwatch.times import DAY, HOUR, MINUTE

UNCLIPPED = np.full((OCTAVES, 3), 1e6)


def by_terms(weights):
    """Each term's variance for a weighted sum of samples, from the full covariance matrix."""
    index = np.arange(len(weights))
    return np.einsum("i,ijk,j->k", weights, markov.correlation(np.abs(index[:, None] - index)), weights)


def learnt_from(enu):
    octaves, model = Octaves(), NoiseModel.unknown(300.0)
    octaves.feed(enu, UNCLIPPED)
    model.learn(octaves)
    return model


@pytest.mark.parametrize("count", [1, 5, 32])
def test_closed_forms_equal_the_full_covariance_matrix(count):
    assert markov.mean_variance(count) == pytest.approx(by_terms(np.full(count, 1 / count)), abs=1e-8)
    second = np.repeat([1, -2, 1], count) / count / 6**0.5
    assert markov.hadamard_variance(count) == pytest.approx(by_terms(second), abs=1e-8)


@pytest.mark.parametrize("parameters", [1, 2, 6])
def test_the_error_of_the_reference_and_its_trend_equals_the_full_covariance_matrix(parameters):
    times, record = DAY * np.arange(1, 801), Record(0.0)
    for time in times[:576]:
        record.add(time, [0.0, 0.0, 0.0])
    reference, _ = Reference.fit(record, times[575], parameters, DAY, np.full(3, 1e-8))
    design = basis(times - times[575], parameters)
    weights = np.r_[-design[-8:].mean(axis=0) @ np.linalg.pinv(design[:576]), np.zeros(216), np.full(8, 1 / 8)]
    assert reference.shares(np.array([8.0]), times[-1], DAY)[0] == pytest.approx(by_terms(weights), rel=0.03)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("spread", [0.0, 0.12, 0.43])
def test_a_critical_value_is_passed_as_often_as_its_level_says(dimensions, spread):
    random = np.random.default_rng(1)
    lengths = np.linalg.norm(random.standard_normal((500_000, dimensions)), axis=1)
    lengths *= np.exp(spread * random.standard_normal(len(lengths)))
    assert np.mean(lengths > critical(np.array(2e-3), np.array(spread), dimensions)) == pytest.approx(2e-3, rel=0.1)


def test_far_in_the_tail_a_known_sigma_gives_the_rayleigh_value():
    assert critical(np.array(1e-9), np.array(0.0), 2) == pytest.approx(np.sqrt(-2 * np.log(1e-9)), rel=0.005)


def test_octaves_do_not_depend_on_how_the_samples_are_cut():
    enu = np.random.default_rng(2).standard_normal((100, 3))
    whole, cut = Octaves(), Octaves()
    whole.feed(enu, UNCLIPPED)
    for part in np.split(enu, [1, 2, 7, 8, 41, 77]):
        cut.feed(part, UNCLIPPED)
    assert cut.count == pytest.approx(whole.count, rel=0.04)
    assert cut.squares == pytest.approx(whole.squares, rel=0.04)


def test_steady_creep_leaves_the_noise_as_it_was():
    times, enu = Noise(3, 300.0).take(5000)
    assert learnt_from(enu + 0.005 * times[:, None] / DAY).logs == pytest.approx(learnt_from(enu).logs, abs=1e-6)


@pytest.mark.parametrize(
    "terms", [((0.0016, 15 * MINUTE), (0.0007, 6 * HOUR)), ((0.003, 2 * HOUR),), flicker(0.001, 300, 1e7), ()]
)
def test_the_model_gives_the_scatter_of_changes_and_velocities_in_noise_that_it_has_not_seen(terms):
    settings = NoiseSettings(markov=terms, harmonics=())
    model = learnt_from(Noise(4, 300.0, settings=settings).take(8640)[1])
    fresh = Noise(5, 300.0, settings=settings).take(288 * 400)[1]
    for count in (12, 72, 288):
        blocks, times = fresh.reshape(-1, count, 3), 300 * (np.arange(count) - (count - 1) / 2)
        changes, slopes = np.diff(blocks.mean(axis=1), axis=0), times @ blocks / (times @ times)
        floor = np.array(model.floor)
        assert np.sqrt(model.change_variance(300 * count)) == pytest.approx(np.sqrt(changes.var(0) + floor), rel=0.25)
        assert np.sqrt(model.slope_variance(300 * count) / slopes.var(0)) == pytest.approx(1.2, abs=0.45)


def test_degrees_of_freedom_grow_with_the_record_and_shrink_with_heavy_tails():
    enu = Noise(6, 300.0).take(8640)[1]
    heavy = Noise(6, 300.0, settings=NoiseSettings(spells=0.7)).take(8640)[1]
    assert learnt_from(enu[:36]).dof(HOUR) < 12
    assert learnt_from(enu).dof(HOUR) > 50
    assert learnt_from(heavy).dof(HOUR) < 15


@pytest.mark.parametrize(("amplitude", "left"), [(0.0, 1.02), (0.0005, 0.97), (0.003, 0.45)])
def test_the_daily_repeat_is_removed_where_there_is_one_and_does_no_harm_elsewhere(amplitude, left):
    times, enu = Noise(7, 300.0, settings=NoiseSettings(harmonics=(amplitude,) * 6)).take(288 * 20)
    repeat, clean = DailyRepeat(0.3, 300.0), []
    for time, position in zip(times.tolist(), enu.tolist(), strict=True):
        repeat.add(time, position, reference=False, calm=True)
        clean.append(np.subtract(position, repeat.at(time)))
    assert (np.std(clean[1440:], axis=0) < left * enu[1440:].std(axis=0)).all()
    assert repeat.over(0, 3 * REPEAT - 1) == pytest.approx(0, abs=2e-5)
