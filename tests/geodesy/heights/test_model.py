import doctest
from dataclasses import replace

import numpy as np
import pytest

from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.heights import covariances, model
from epochwatch.geodesy.heights.choice import Options
from epochwatch.geodesy.heights.covariances import FUNCTIONS, Signal
from epochwatch.geodesy.heights.model import fit_heights
from epochwatch.geodesy.heights.significance import known_heights_test, significance
from epochwatch.geodesy.heights.surfaces import SURFACES
from epochwatch.geodesy.heights.survey import Difference, Marks, Survey
from tests.support.heights import FIELD_SIGMAS, SIGNAL, Landscape, errors_of, every_fifth, norway, rms

MARKOV = Options("plane", "markov2")


def bad(fitted):
    return [check.name for check in fitted.checks if check.verdict == "bad"]


def test_southern_norway_with_default_options():
    known, held = every_fifth(norway(59, 61, 9, 12))
    assert len(known.names) + len(held.names) == 438
    errors, sigmas = errors_of(fit_heights(Survey(known)), held)
    assert rms(errors) <= 0.032
    assert 0.7 <= rms(errors / sigmas) <= 1.4 and 0.7 <= rms(errors) / rms(sigmas) <= 1.4


@pytest.mark.parametrize("box", [(59.5, 61.5, 4, 8), (63, 66, 8, 15), (68.5, 72, 17, 32)])
def test_errors_are_as_stated_in_other_regions(box):
    known, held = every_fifth(norway(*box))
    errors, sigmas = errors_of(fit_heights(Survey(known)), held)
    assert rms(errors) <= 0.045 and 0.7 <= rms(errors / sigmas) <= 1.4


@pytest.mark.parametrize(
    ("options", "expected"), [(Options("plane", "none"), 0.383), (Options("cubic", "none"), 0.182), (MARKOV, 0.029)]
)
def test_single_models_give_the_figures_of_an_independent_computation(options, expected):
    known, held = every_fifth(norway(59, 61, 9, 12))
    errors, _ = errors_of(fit_heights(Survey(known), replace(options, keep=True)), held)
    assert rms(errors) == pytest.approx(expected, rel=0.05)


def test_levelling_joins_a_set_too_large_for_one_tile():
    marks = norway(59, 61, 9, 12)
    known, held = marks[5:], marks[:5]
    lines = [Difference(known.names[0], held.names[0], held.H[0] - known.H[0], 0.001)]
    errors, sigmas = errors_of(fit_heights(Survey(known, held, lines), MARKOV), held)
    assert abs(errors[0]) < 0.015 and sigmas[0] < 0.01 < sigmas[1:].min()


def test_blunders_in_real_benchmarks_are_named_and_do_no_harm():
    known, held = every_fifth(norway(63, 66, 8, 15))
    known.H[[20, 21, 150]] += [0.5, -100.0, 1.0]
    fitted = fit_heights(Survey(known))
    assert bad(fitted) == [known.names[row] for row in (20, 21, 150)]
    assert rms(errors_of(fitted, held)[0]) < 0.036


@pytest.mark.parametrize("count", [8, 15, 40])
def test_a_blunder_among_few_is_found_and_good_benchmarks_are_seldom_accused(count):
    found = accused = 0
    for seed in range(30):
        benchmarks, _, _ = Landscape(seed, count).draw()
        accused += bool(bad(fit_heights(Survey(benchmarks), MARKOV)))
        benchmarks.H[0] += 1.0
        found += bad(fit_heights(Survey(benchmarks), MARKOV)) == ["P0"]
    assert found >= 26 and accused <= 2


@pytest.mark.parametrize("function", FUNCTIONS[:5])
def test_the_covariance_parameters_and_the_noise_are_recovered(function):
    truth = Signal(function, 0.1, 3000.0 if function == "markov3" else 6000.0)
    land = Landscape(1, 150, signal=truth)
    fits = [fit_heights(Survey(land.draw(0.005)[0]), Options("plane", function)) for _ in range(6)]
    signals = [fitted.stochastic.signal for fitted in fits]
    assert np.median([signal.slope for signal in signals]) == pytest.approx(truth.slope, rel=0.15)
    assert np.median([signal.distance for signal in signals]) == pytest.approx(truth.distance, rel=0.2)
    assert np.median([signal.sigma for signal in signals]) == pytest.approx(truth.sigma, rel=0.25)
    assert np.median([fitted.stochastic.noise(fitted.equations)[0] for fitted in fits]) ** 0.5 == pytest.approx(
        0.005, rel=0.25
    )


def test_each_groups_variance_component_is_recovered():
    smooth = Signal("markov3", 0.3, 10_000.0)
    land, factors = Landscape(2, 60, field=60, signal=smooth), []
    for _ in range(4):
        benchmarks, _, field = land.draw(0.03)
        benchmarks = replace(benchmarks, sigma_h=np.full(60, 0.01), sigma_H=np.zeros(60))
        stated = {"geoid": 0.5, "xi": 2.0, "eta": 2.0, "gravity": 1.0}
        values = [replace(field[kind], sigmas=field[kind].sigmas * share) for kind, share in stated.items()]
        ends = land.rng.permuted(np.tile(np.arange(10), (50, 1)), axis=1)[:, :2]
        lines = [
            Difference(f"P{a}", f"P{b}", land.rng.normal(benchmarks.H[b] - benchmarks.H[a], 0.004), 0.001)
            for a, b in ends
        ]
        survey = Survey(benchmarks, levelling=lines, gravity_field=values)
        factors.append(fit_heights(survey, Options("plane", "markov3")).stochastic.factors)
    found = {group: np.mean([one[group] for one in factors]) for group in factors[0]}
    assert found == pytest.approx(
        {"benchmarks": 3, "geoid": 2, "deflections": 0.5, "gravity": 1, "levelling": 4}, rel=0.2
    )


def test_the_gravity_field_improves_a_sparse_network():
    kinds = {
        "none": (),
        "deflections": ("xi", "eta"),
        "gravity": ("gravity",),
        "geoid": ("geoid",),
        "all": FIELD_SIGMAS,
    }
    results = {name: [] for name in kinds}
    for seed in range(7):
        benchmarks, points, field = Landscape(seed, 6, 20, 40).draw(0.005)
        for name, chosen in kinds.items():
            fitted = fit_heights(Survey(benchmarks, gravity_field=[field[kind] for kind in chosen]), MARKOV)
            results[name].append(errors_of(fitted, points))
    errors = {name: rms(np.array(found)[:, 0]) for name, found in results.items()}
    assert errors["all"] < errors["deflections"] < 0.5 * errors["none"]
    assert errors["gravity"] < 0.8 * errors["none"] and errors["geoid"] < 0.5 * errors["none"]
    assert all(0.6 < rms(np.divide(*np.swapaxes(found, 0, 1))) < 1.4 for found in results.values())


def test_a_reference_geoid_is_taken_off_heights_and_deflections_and_put_back():
    benchmarks, points, field = Landscape(3, 10, 5, 10).draw()
    survey = Survey(benchmarks, gravity_field=[field["xi"], field["eta"], field["geoid"]])
    tilted = replace(survey, geoid=lambda lat, lon: 40 + 3 * (lat - 48) - 2 * (lon - 19))
    plain, reduced = (
        errors_of(fit_heights(one, Options("quadratic", "markov2")), points)[0] for one in (survey, tilted)
    )
    assert reduced == pytest.approx(plain, abs=1e-4)


def test_levelling_carries_a_benchmarks_height_to_a_point_without_gnss():
    benchmarks, points, _ = Landscape(4, 12, 2).draw()
    points.h[1] = np.nan
    lines = [Difference("P0", name, H - benchmarks.H[0], 0.001) for name, H in zip(points.names, points.H, strict=True)]
    fitted = fit_heights(Survey(benchmarks, points, lines))
    errors, sigmas = errors_of(fitted, points)
    assert np.abs(errors).max() < 0.01 and sigmas.max() < 0.012
    assert [height.flags for height in fitted.heights(points)] == [["levelled"]] * 2
    with pytest.raises(GeodesyError, match="between 'X', 'Y' is tied to no benchmark"):
        fit_heights(Survey(benchmarks, points, [*lines, Difference("X", "Y", 1.0)]))


@pytest.mark.parametrize("surface", SURFACES)
def test_every_surface_follows_a_gentle_geoid(surface):
    benchmarks, points, _ = Landscape(5, 150, 30, signal=Signal("gaussian", 0.05, 60_000.0)).draw(0.002)
    errors, sigmas = errors_of(fit_heights(Survey(benchmarks), Options(surface, "none")), points)
    assert rms(errors) < (0.3 if surface == "constant" else 0.006) and 0.6 < rms(errors / sigmas) < 1.5


def test_the_datum_model_reproduces_a_shift_of_the_ellipsoid():
    lat, lon = np.random.default_rng(6).uniform((45, 10), (52, 22), (12, 2)).T
    phi, lam = np.radians(lat), np.radians(lon)
    shift = 3 + 50 * np.cos(phi) * np.cos(lam) - 80 * np.cos(phi) * np.sin(lam) + 20 * np.sin(phi)
    marks = Marks.of(list("ABCDEFGHIJKL"), lat, lon, 100 + shift, 100.0)
    assert np.abs(errors_of(fit_heights(Survey(marks[:5]), Options("datum", "none")), marks[5:])[0]).max() < 1e-6


def test_hardys_exact_interpolation_passes_through_the_benchmarks():
    benchmarks, _, _ = Landscape(7, 20).draw()
    fitted = fit_heights(Survey(benchmarks), Options("constant", "hardy", "exact"))
    assert np.abs(errors_of(fitted, benchmarks)[0]).max() < 1e-5


def test_cross_validation_finds_the_kind_of_geoid():
    smooth, _, _ = Landscape(8, 150, signal=Signal("gaussian", 0.3, 8000.0)).draw(0.003)
    assert fit_heights(Survey(smooth)).candidates[0].covariance != "markov2"
    rough, _, _ = Landscape(8, 150).draw(0.003)
    assert fit_heights(Survey(rough)).candidates[0].covariance in ("markov2", "hardy")


@pytest.mark.parametrize(("count", "wrong"), [(5, 1), (10, 2), (30, 5), (60, 10)])
def test_several_blunders_of_one_size_do_not_hide_each_other(count, wrong):
    marks, _, _ = Landscape(count, count).draw()
    marks.H[:wrong] += (5.0 if count < 10 else 1.5) * (-1) ** np.arange(wrong)
    assert bad(fit_heights(Survey(marks), MARKOV)) == marks.names[:wrong]


def test_on_flat_ground_no_height_term_is_fitted():
    benchmarks, points, _ = Landscape(9, 40, 10).draw()
    flat = replace(benchmarks, h=benchmarks.h - benchmarks.H, H=0 * benchmarks.H)
    assert rms(errors_of(fit_heights(Survey(flat)), points)[0]) < 0.05


def test_the_date_line_is_no_edge():
    benchmarks, points, _ = Landscape(10, 40, 10, centre=(-17.0, 180.0)).draw()
    assert rms(errors_of(fit_heights(Survey(benchmarks)), points)[0]) < 0.05


def test_one_benchmark_or_a_line_of_them_serves_nearby_and_admits_doubt_further_off():
    points = Marks.of(["near", "far"], [48.0, 48.2], 17.0, 200.0)
    for count in (1, 2, 6):
        line = Marks.of(list("ABCDEF")[:count], 48.0, 17 + 0.01 * np.arange(count), 143.0, 100.0)
        near, far = fit_heights(Survey(line)).heights(points)
        assert pytest.approx((157, 157)) == (near.H, far.H)
        assert 1e-4 < near.sigma < 0.04 and far.sigma > 5 * near.sigma
        assert (near.flags, far.flags, round(far.outside, -3)) == ([], ["extrapolated"], 22_000)
    with pytest.raises(GeodesyError, match="on one line"):
        fit_heights(Survey(replace(line, lat=line.lon, lon=line.lat)), Options("plane"))


def test_the_tests_of_the_signal_and_of_known_heights_hold_their_level_and_have_power():
    given = Options(
        "plane", "markov2", signal=(SIGNAL.sigma, SIGNAL.distance), fixed_weights=True, alpha=0.1, keep=True
    )
    rough, flat = Landscape(11, 20, 3), Landscape(11, 20, signal=Signal("markov2", 1e-9, 1e4))
    rates = []
    for _ in range(120):
        benchmarks, points, _ = rough.draw(np.hypot(0.012, 0.008))
        fitted = fit_heights(Survey(benchmarks), given)
        tests = (
            significance(fit_heights(Survey(flat.draw()[0]), given)).signal,
            known_heights_test(fitted, points),
            significance(fitted).signal,
            known_heights_test(fitted, replace(points, H=points.H + 0.3)),
        )
        rates.append([test.rejected for test in tests])
    level_of_signal, level_of_known, *powers = np.mean(rates, axis=0)
    assert (level_of_signal, level_of_known) == pytest.approx((0.1, 0.1), abs=0.07) and min(powers) > 0.8


@pytest.mark.parametrize("module", [covariances, model])
def test_the_examples_in_the_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
