"""Short seeded versions of the benchmarks behind docs/detection.md."""

from dataclasses import replace

import numpy as np
import pytest
from tests.benchmarks.alarms_delays import NORTH, UP, Trial, median_delay
from tests.benchmarks.alarms_noises import NOISES, at_rest
from tests.benchmarks.alarms_path import alerts_at_rest
from tests.benchmarks.alarms_peers import textbook_at_rest
from tests.benchmarks.alarms_steps import Station, simulate

from epochwatch.simulate.noise import STANDARD
from epochwatch.times import DAY, HOUR, MINUTE


@pytest.fixture(scope="module")
def trials():
    return [Trial(seed, 3) for seed in range(20)]


def test_the_whole_monitor_is_silent_at_rest_where_the_textbook_test_fails_most_hours():
    assert alerts_at_rest(1, 20) == ([], 0)
    assert textbook_at_rest(1)[0] > 0.9


def test_wrong_fixes_add_only_jump_notices():
    alerts, notices = alerts_at_rest(2, 20, replace(STANDARD, wrong_fixes_per_day=4))
    assert alerts == []
    assert notices > 30


def test_other_noises_raise_at_most_one_alert_in_half_a_year():
    assert sum(at_rest(name, 1, 17, seed)[0] for seed, name in enumerate(NOISES)) <= 1


@pytest.mark.long
def test_a_generous_budget_is_used_but_not_overspent():
    alerts = sum(len(Station(budget=100).run(*simulate(seed, 40)).fired) for seed in range(2))
    assert 1 <= alerts <= 100 * 74 / 365


@pytest.mark.parametrize(
    ("movement", "target"), [("20 mm", 30 * MINUTE), ("10 mm", 2 * HOUR), ("5 mm", 36 * HOUR), ("1 mm a day", 7 * DAY)]
)
def test_movement_in_the_noisier_direction_is_found_in_time(trials, movement, target):
    assert median_delay(trials, NORTH, movement) <= target


@pytest.mark.parametrize("direction", [NORTH, UP])
def test_the_stated_detectable_movement_is_found_eight_times_in_ten(trials, direction):
    scales = (30 * MINUTE, HOUR, 6 * HOUR, DAY)
    assert np.mean([trial.keeps_promise(scale, direction) for trial in trials for scale in scales]) >= 0.8
