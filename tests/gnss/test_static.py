"""The static solver on a simulated sky, where the truth is known."""

import doctest

import numpy as np
import pytest

from epochwatch.gnss import differences, signals, static, steadiness, troposphere, validation
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.orbits import EPHEMERIS
from epochwatch.gnss.static import solve_static
from epochwatch.gnss.weights import SkyMap
from tests.support.phases import BASE, BASELINE, START, ephemerides, local, moved, observe, place, session

HOME = place(BASELINE)
L1, L2 = 0.1903, 0.2442


def solve(rover=None, base=None, known=None, **options):
    rover, base = session()[0] if rover is None else rover, session()[1] if base is None else base
    return solve_static(rover, base, ephemerides() if known is None else known, BASE, **options)


def error(solution, movement=0.0):
    return local(solution.position) - BASELINE - movement


def cause(*arguments, **options):
    with pytest.raises(NotSolved) as caught:
        solve(*arguments, **options)
    return str(caught.value)


def displaced(displacement, noise=0.002):
    return moved(session(noise=noise)[0], ephemerides(), HOME, displacement)


def test_it_finds_its_first_position_by_itself_with_the_troposphere_of_87_m_of_height():
    solution = solve()
    assert np.abs(error(solution)).max() < 0.002
    assert (solution.time, solution.velocity) == (START + 1785, None)
    assert solution.ratio > 10


@pytest.mark.parametrize("off", [(0, 0, 0), (L1, 0, 0), (3, -4, 10), (5000, 0, 0)])
def test_the_known_position_does_not_change_the_result(off):
    assert solve(start=place(BASELINE + off)).position == pytest.approx(solve().position, abs=1e-4)


@pytest.mark.parametrize("size", [0.005, L1 / 2, L2 / 2, L1, L2, 0.862, 2.0])
def test_a_station_that_has_moved_is_found_where_it_is(size):
    rest = error(solve())
    for direction in np.random.default_rng(1).normal(size=(3, 3)):
        step = size * direction / np.linalg.norm(direction)
        found = solve(displaced(lambda _, step=step: step), start=HOME)
        assert error(found, step) == pytest.approx(rest, abs=0.002 * size + 1e-4)  # less the troposphere of the step


@pytest.mark.parametrize("size", [0.02, L1 / 2, L1])
def test_creep_within_the_session_gives_the_position_at_its_middle_and_the_velocity(size):
    velocity = size * np.array([0.6, -0.64, -0.48]) / 3600
    found = solve(displaced(lambda time: np.outer(time - START, velocity)), start=HOME)
    assert np.abs(error(found, velocity * (found.time - START))).max() < 0.003
    assert found.velocity * 3600 == pytest.approx(velocity * 3600, abs=0.006)


@pytest.mark.parametrize("minute", [8, 30, 52])
@pytest.mark.parametrize("size", [0.03, L1 / 2, L1, L2, 2.0])
def test_a_jump_within_the_session_is_never_passed_over_as_outliers(size, minute):
    rover = displaced(lambda time: np.outer(time >= START + 60 * minute, size * np.array([0.8, 0.36, -0.48])))
    assert cause(rover, start=HOME) in (steadiness.MOVED, validation.NO_FIT, validation.AMBIGUOUS)


def test_a_satellite_that_goes_behind_a_mast_in_the_last_minutes_is_no_jump():
    rover = session(noise=0.001)[0].copy()
    late = rover["time"] > START + 3400
    strongest = rover["satellite"][late][np.argmax(rover["strength"][late])]
    rover["phase"][late & (rover["satellite"] == strongest)] += 0.5
    assert np.abs(error(solve(rover))).max() < 0.002


def test_slips_outliers_and_gaps_as_under_trees_do_no_harm():
    rng, rover = np.random.default_rng(2), session(noise=0.008)[0].copy()
    rover["phase"] += rng.integers(-3, 4, len(rover)) + np.where(
        rng.random(len(rover)) < 0.1, rng.random(len(rover)), 0
    )
    rover["code"] += rng.exponential(3, len(rover))
    assert np.abs(error(solve(rover[rng.random(len(rover)) < 0.6]))).max() < 0.012


def test_one_satellite_with_wild_ranges_and_another_with_a_wrong_orbit_do_no_harm():
    rover, known = session()[0].copy(), ephemerides().copy()
    first, second = np.argsort(-np.bincount(rover["satellite"]))[:2]
    rover["code"][rover["satellite"] == first] += 299_792.458
    known["m0"][known["satellite"] == second] += 0.05
    assert np.abs(error(solve(rover, known=known))).max() < 0.004


def test_errors_are_as_large_as_stated():
    solutions = [solve(*session(30, 0.004, seed, 10 * (seed % 12))) for seed in range(24)]
    ratios = np.sqrt(np.mean([error(one) ** 2 / np.diag(one.covariance) for one in solutions]))
    assert 0.7 < ratios < 1.4


def test_a_waking_of_two_minutes_is_enough_in_the_open():
    assert np.abs(error(solve(*session(2)))).max() < 0.01


def test_weak_sessions_are_refused_rather_than_fixed_wrongly():
    """Two minutes of one band of one system, with a forest's noise."""
    refused = 0
    for seed in range(10):
        rover, base = session(2, 0.015, seed)
        try:
            found = solve(rover[(rover["satellite"] < 100) & (rover["band"] == 1)], base, start=HOME)
            assert np.abs(error(found)).max() < 0.08
        except NotSolved:
            refused += 1
    assert refused >= 8


def test_phases_that_fit_nowhere_are_refused():
    rover = session()[0].copy()
    rover["phase"] += np.random.default_rng(3).random(len(rover))
    assert cause(rover, start=HOME) in (validation.NO_FIT, steadiness.MOVED)


def test_a_direction_that_was_noisy_before_weighs_less():
    rover, base = session()
    data = differences.Session(rover, base, ephemerides(), BASE).differences(HOME, 15)
    east = data.azimuth > 0
    sky, before = SkyMap(), SkyMap().weights(data)
    sky.learn(data, np.random.default_rng(4).normal(size=len(data)) * np.where(east, 0.02, 0.002))
    change = sky.weights(data) / before
    assert np.median(change[east]) < 0.5 * np.median(change[~east])


def test_receivers_may_stamp_their_epochs_apart_and_track_in_other_ways():
    rover = observe(HOME, START + 0.004 + np.arange(0, 1800, 30), 5)
    rover["attribute"][rover["band"] == 2] = b"W"
    rover["phase"][rover["band"] == 2] += 0.25
    assert np.abs(error(solve(rover))).max() < 0.003


def test_glonass_alone_is_solved_between_like_receivers():
    known, rng = np.zeros(9, EPHEMERIS), np.random.default_rng(6)
    known["satellite"], known["channel"], known["toe"] = 101 + np.arange(9), np.arange(9) - 4, START
    towards = place(np.column_stack([rng.uniform(-1.3, 1.3, (9, 2)), np.ones(9)]) * 1.6e7)
    known["state"][:, 0] = 2.55e7 * towards / np.linalg.norm(towards, axis=1)[:, None]
    along = np.cross(towards, rng.normal(size=(9, 3)))
    known["state"][:, 1] = 3500 * along / np.linalg.norm(along, axis=1)[:, None]
    times = START + np.arange(-900, 900, 30)
    rover, base = (observe(at, times, seed, known=known, codes=("1C", "2C")) for seed, at in enumerate((HOME, BASE)))
    assert np.abs(error(solve(rover, base, known))).max() < 0.005


def test_each_lack_is_named():
    rover, base = session()
    assert cause(base=session(start=120)[1]) == differences.NO_COMMON_TIME
    assert cause(rover[rover["satellite"] < 100], base[base["satellite"] > 100]) == differences.NO_COMMON_SIGNALS
    assert cause(known=ephemerides()[:0]) == differences.NO_EPHEMERIDES
    assert cause(*session(5, start=600)) == differences.NO_EPHEMERIDES
    assert cause(base) == differences.SAME_RECEIVER
    assert cause(*session(10, baseline=(15_000.0, 0.0, 0.0))) == static.TOO_LONG


@pytest.mark.parametrize("module", [signals, troposphere])
def test_the_examples_in_the_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
