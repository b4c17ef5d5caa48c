"""Jumps and collapses: noticed in seconds, and verified only by what a wrong fix cannot do."""

import math
from dataclasses import replace

import numpy as np
import pytest

from epochwatch.formats.records import Quality
from epochwatch.simulate import movement
from epochwatch.simulate.noise import STANDARD
from epochwatch.times import DAY, HOUR, MINUTE
from tests.support.motion import calls, first, levels, monitored, noise, since_start, solutions, when
from tests.support.stations import START, Bench

ONSET = 2 * HOUR
SLIDE = (0.08, -0.05, -0.03)


def station(hours=3.0, interval=5.0, seed=1, settings=STANDARD):
    return noise(seed, hours / 24, interval, settings)


def shift(times, enu, vector, start=ONSET, end=math.inf):
    enu[(times >= start) & (times < end)] += vector


def judged(times, enu, fixed=None, silence=0.0):
    return monitored(times, enu, fixed, silence).alerts(kind="jump")


@pytest.mark.parametrize("interval", [0.1, 1.0, 5.0])
@pytest.mark.parametrize("vector", [(0.03, 0, 0), (0, 0, -0.06), (0.4, -0.3, -0.2)])
def test_a_jump_in_the_first_hour_is_noticed_within_30_seconds_as_unverified(interval, vector):
    times, enu = station(0.6, interval)
    shift(times, enu, vector, start=30 * MINUTE)
    (notice,) = judged(times, enu)
    assert notice["level"] == "notice" and "Unverified" in notice["message"]
    assert when(notice) - 30 * MINUTE <= 30
    assert [notice["evidence"][key] for key in ("de", "dn", "du")] == pytest.approx(vector, abs=0.012)


def test_the_stated_detectable_jump_is_found():
    found = 0
    for seed in range(10):
        times, enu = station(2.1, 30.0, seed, replace(STANDARD, scale=1 + seed / 3))
        before = times < ONSET
        bench = monitored(times[before], enu[before])
        enu[:, 0] += bench.pipeline.intakes["P1"].jumps.detectable()[0]
        found += bool(bench.add(solutions(times[~before], enu[~before])).alerts(kind="jump"))
    assert found >= 8


def test_a_wrong_fix_of_twelve_minutes_clears_itself():
    times, enu = station()
    shift(times, enu, (0.6, 0.6, -0.5), end=ONSET + 12 * MINUTE)
    found = judged(times, enu)
    assert levels(found) == ["notice", None]
    assert when(found[-1]) - ONSET < 13 * MINUTE and "wrong fix" in found[-1]["message"]


@pytest.mark.parametrize("interval", [5.0, 30.0, 300.0, HOUR])
def test_frequent_wrong_fixes_and_gaps_give_only_notices(interval):
    settings = replace(STANDARD, wrong_fixes_per_day=12, wrong_fix_length=(120, 720), gaps_per_day=6)
    limits = [{"alarm": "25mm"}, {"on": "velocity", "alarm": "5mm/h", "window": "2h"}]
    bench = monitored(
        *station(min(20_000 * interval, max(20 * DAY, 2000 * interval)) / HOUR, interval, settings=settings),
        limit=limits,
    )
    assert len(bench.alerts(kind="jump", change="fired")) >= 2
    assert calls(bench) == []


@pytest.mark.parametrize("settings", [STANDARD, replace(STANDARD, tails=4, spells=0.3, gaps_per_day=2)])
def test_noise_alone_gives_no_notice(settings):
    assert judged(*station(15 * 24, 30.0, settings=settings)) == []


def test_single_outliers_pass_unremarked():
    times, enu = station(interval=1.0)
    enu[7300::97] += (0.3, 0.1, 0.8)
    assert judged(times, enu) == []


@pytest.mark.parametrize(("size", "level"), [(0.08, "warning"), (1.3, "alarm")])
def test_a_jump_that_lasts_is_verified_in_the_same_alert(size, level):
    times, enu = station()
    shift(times, enu, (size, 0, 0))
    found = judged(times, enu)
    assert levels(found) == ["notice", level]
    assert when(first(found, level)) - ONSET == pytest.approx(20 * MINUTE, abs=30)
    assert len({one["id"] for one in found}) == 1


def test_a_jump_that_survives_a_fresh_fix_is_verified_sooner():
    times, enu = station()
    shift(times, enu, (0.1, 0, 0))
    fixed = ~((times > ONSET + 3 * MINUTE) & (times < ONSET + 5 * MINUTE))
    warning = first(judged(times, enu, fixed), "warning")
    assert "fresh fix" in warning["message"] and when(warning) - ONSET < 14 * MINUTE


def test_a_wrong_fix_that_repeats_at_its_place_with_float_between_stays_a_notice():
    times, enu = station(5)
    fixed = np.ones(len(times), dtype=bool)
    for start, length in ((ONSET, 12 * MINUTE), (ONSET + HOUR, 25 * MINUTE)):
        shift(times, enu, (0.2, -0.1, 0.3), start, start + length)
        fixed &= ~((times > start + 3 * MINUTE) & (times < start + 5 * MINUTE))
    assert levels(judged(times, enu, fixed)) == ["notice", None, "notice", None]


def test_the_snap_back_from_a_wrong_fix_that_drifted_in_is_no_jump():
    times, enu = station(4)
    enu += movement.along(movement.creep(times, ONSET, 0.08 / (25 * MINUTE)) * (times < ONSET + 25 * MINUTE))
    assert judged(times, enu) == []


def test_a_jump_that_keeps_growing_escalates_before_it_has_lasted():
    times, enu = station(2.3)
    enu += movement.along(movement.creep(times, ONSET, 0.003), 140, 20)
    found = judged(times, enu)
    assert levels(found) == ["notice", "warning", "alarm"]
    assert "keeps growing" in found[-1]["message"] and when(first(found, "alarm")) - ONSET < 10 * MINUTE


@pytest.mark.parametrize("interval", [1.0, 30.0, 300.0])
@pytest.mark.parametrize("duration", [3.0, 45.0, 10 * MINUTE, 10 * HOUR])
def test_a_collapse_and_then_silence_ends_as_an_alarm(interval, duration):
    interval = max(interval, duration / 2000)
    times, enu = station((ONSET + duration + 1.5 * interval) / HOUR, interval)
    enu += movement.along(movement.collapse(times, ONSET, 3.0, duration), 200, 40)
    assert levels(judged(times, enu, silence=max(5 * MINUTE, 6 * interval)))[-1] == "alarm"


@pytest.mark.parametrize("fix_lost_at", [0.0, 0.1, 0.6])
def test_a_collapse_in_which_the_fix_drops_to_float_ends_as_an_alarm(fix_lost_at):
    times, enu = station(2 + 1 / 60)
    travel = movement.collapse(times, ONSET, 4.0, MINUTE)
    fixed = travel <= fix_lost_at
    enu += movement.along(travel, 200, 40) + np.random.default_rng(1).normal(0, 0.1, enu.shape) * ~fixed[:, None]
    assert levels(judged(times, enu, fixed, silence=2 * MINUTE))[-1] == "alarm"


@pytest.mark.parametrize(("interval", "fix_holds_to"), [(1.0, 9.0), (1.0, 0.2), (30.0, 9.0)])
def test_a_recording_that_ends_in_a_collapse_ends_as_an_alarm(interval, fix_holds_to):
    times, enu = station(2 + 1 / 60, interval)
    travel = movement.collapse(times, ONSET - 10, 6.0, MINUTE)
    bench = monitored(times, enu + movement.along(travel, 200, 45), travel < fix_holds_to)
    assert levels(bench.keep(bench.pipeline.end_of_data("P1")).alerts(kind="jump"))[-1] == "alarm"


def test_the_end_of_a_recording_of_fast_ground_is_no_collapse():
    times, enu = station(30, 120.0)
    bench = monitored(times, enu + movement.along(movement.creep(times, 20 * HOUR, 5 / DAY), 200, 40))
    assert not bench.keep(bench.pipeline.end_of_data("P1")).alerts(kind="jump")


def rough(bench, start, distances, quality=Quality.FLOAT):
    found = solutions(start + 30.0 * np.arange(len(distances)), movement.along(np.array(distances), 200, 40))
    return bench.add([replace(one, quality=quality) for one in found])


def after_silence(bench):
    return bench.tick(HOUR, START + DAY).alerts(kind="jump")


@pytest.mark.parametrize("distances", [[2.5], [0.2, 2.4], [4.0, 4.3, 3.8, 3.5]])
@pytest.mark.parametrize("singles", [[], [1.0, 6.0]])
def test_a_fall_that_only_a_few_float_solutions_show_ends_as_an_alarm(distances, singles):
    bench = rough(monitored(*station(2, 30.0)), ONSET, distances)
    (alarm,) = after_silence(rough(bench, ONSET + 30 * len(distances), singles, Quality.SINGLE))
    assert (alarm["level"], since_start(alarm["evidence"]["since"])) == ("alarm", ONSET)
    size = math.hypot(*(alarm["evidence"][key] for key in ("de", "dn", "du")))
    assert size == pytest.approx(distances[-1], abs=0.02)


@pytest.mark.parametrize(
    ("after", "distances"),
    [(0, [1.5]), (10 * MINUTE, [3.0]), (0, [3.0, 2.0, 1.2]), (0, [2.8] * 60)],
    ids=["near", "cold start", "converging", "long before the silence"],
)
def test_other_float_solutions_before_a_silence_are_no_collapse(after, distances):
    assert not after_silence(rough(monitored(*station(2, 30.0)), ONSET + after, distances))


@pytest.mark.parametrize(("distance", "expected"), [(3.0, []), (4.5, ["alarm"])])
def test_a_station_whose_float_solutions_have_strayed_before_needs_a_larger_leap(distance, expected):
    bench = rough(rough(monitored(*station(2, 30.0)), ONSET, [2.5]), ONSET + 30, [0.0], Quality.FIXED)
    assert levels(after_silence(rough(bench.restart(), ONSET + 60, [distance]))) == expected


def test_a_smooth_slide_into_silence_is_dated_from_its_start():
    times, enu = station(30, 120.0)
    enu += movement.along(movement.creep(times, 20 * HOUR, 5 / DAY), 200, 40)
    (alarm,) = judged(times, enu, silence=HOUR)
    assert "1.58 m towards the south" in alarm["message"]
    assert since_start(alarm["evidence"]["since"]) == pytest.approx(20 * HOUR, abs=2 * HOUR)


def test_a_wrong_fix_and_then_a_gap_is_no_alarm():
    times, enu = station(9)
    shift(times, enu, (0.7, 0, -0.7), end=ONSET + 12 * MINUTE)
    kept = (times < ONSET + 12 * MINUTE) | (times > ONSET + 6 * HOUR)
    assert levels(judged(times[kept], enu[kept])) == ["notice", None]


@pytest.mark.parametrize("path", [(1.1, 1.17, 1.25, 1.33), (4.9, 4.0, 3.3, 2.7, 2.4)], ids=["wanders", "shrinks"])
def test_a_far_wrong_fix_that_does_not_grow_is_no_collapse_when_a_gap_follows(path):
    times, enu = station(2.01)
    enu[-len(path) :] += movement.along(np.array(path), 100, 30)
    assert set(levels(judged(times, enu, silence=HOUR))) <= {"notice"}


def test_float_solutions_at_the_old_place_speak_against_a_collapse():
    times, enu = station()
    shift(times, enu, (2.5, 0, -1), end=ONSET + MINUTE)
    assert levels(judged(times, enu, fixed=times < ONSET + MINUTE)) == ["notice"]


def test_a_float_solution_that_converges_from_metres_away_is_no_jump():
    times, enu = station(2.2)
    enu += movement.along((times >= ONSET) * 4 * np.exp(-abs(times - ONSET) / 200), 10, 30)
    assert judged(times, enu, fixed=times < ONSET, silence=HOUR) == []


def test_single_point_positions_may_wander_by_metres():
    assert not after_silence(rough(monitored(*station(2)), ONSET, 0.7 * np.arange(12), Quality.SINGLE))


def test_a_warning_hands_over_after_a_day_of_data_and_never_through_silence():
    times, enu = station(80, 30.0)
    shift(times, enu, (0.1, 0, 0))
    kept = (times < 3 * HOUR) | (times > 51 * HOUR)
    bench = monitored(times[kept], enu[kept])
    found = bench.alerts(kind="jump")
    assert levels(found) == ["notice", "warning", None]
    assert when(found[-1]) == pytest.approx(ONSET + 3 * DAY, abs=HOUR)
    assert levels(bench.alerts(kind="displacement")) == ["warning"]


def test_an_alarm_stands_and_does_not_block_the_next_jump():
    times, enu = station(40, 30.0)
    shift(times, enu, (1.5, 0, 0))
    shift(times, enu, (0, 0.2, 0), 30 * HOUR, 30.1 * HOUR)
    found = judged(times, enu)
    assert levels([one for one in found if one["id"] == found[0]["id"]]) == ["notice", "alarm"]
    assert levels([one for one in found if one["id"] != found[0]["id"]]) == ["notice", None]


def test_a_second_verified_jump_worsens_the_first():
    times, enu = station(6)
    shift(times, enu, (0.1, 0, 0))
    shift(times, enu, (0.1, 0, 0), 4 * HOUR)
    told = calls(monitored(times, enu), kind="jump")
    assert [(one["change"], since_start(one["evidence"]["since"])) for one in told] == [
        ("escalated", ONSET),
        ("worsened", 4 * HOUR),
    ]


def test_a_verified_jump_ends_if_the_station_comes_back():
    times, enu = station(5)
    shift(times, enu, (0.3, 0, 0), end=ONSET + HOUR)
    assert levels(judged(times, enu)) == ["notice", "warning", None]


def test_creep_across_a_gap_is_no_jump():
    times, enu = station(72, 30.0)
    enu += movement.along(movement.creep(times, 0, 0.1 / DAY))
    kept = (times < 12 * HOUR) | (times > 60 * HOUR)
    assert judged(times[kept], enu[kept]) == []


def test_a_daily_series_without_heights_has_its_jump_verified_by_the_next_day():
    times, enu = station(24 * 60, DAY)
    enu[:, 2] = math.nan
    enu += movement.along(movement.creep(times, 0, 0.002 / DAY) + movement.step(times, 40 * DAY, 0.15))
    found = judged(times, enu)
    assert [(one["level"], when(one) / DAY) for one in found[:2]] == [("notice", 40), ("warning", 41)]
    assert " up" not in found[0]["message"]


def site(jumps, hours=3.0, chunk=20.0, interval=5.0, settings=STANDARD):
    """`jumps` has (onset, vector) or None for each station; names that start with R are reference stations."""
    bench = Bench([{"name": name, "role": "reference" if name[0] == "R" else "object"} for name in jumps])
    series = {}
    for seed, (name, jump) in enumerate(jumps.items()):
        times, enu = station(hours, interval, seed, settings)
        if jump:
            enu[times >= jump[0]] += jump[1]
        series[name] = solutions(times, enu)
    size = round(chunk / interval)
    for start in range(0, round(hours * HOUR / interval), size):
        for name, some in series.items():
            bench.add(some[start : start + size], name)
    return {name: bench.alerts(kind="jump", station=name) for name in jumps}


def verified_after(found):
    return when(first(found, "warning")) - ONSET


@pytest.mark.parametrize("chunk", [20.0, 3 * HOUR], ids=["live", "backlog"])
def test_a_like_jump_at_a_neighbour_verifies_both_within_a_minute(chunk):
    found = site({"P1": (ONSET, SLIDE), "P2": (ONSET + 5, (0.2, -0.1, -0.1)), "P3": None, "R1": None}, chunk=chunk)
    assert verified_after(found["P1"]) <= 70 and verified_after(found["P2"]) <= MINUTE
    assert "neighbour (P2)" in found["P1"][1]["message"]
    assert found["P3"] == found["R1"] == []


@pytest.mark.parametrize("other", [(ONSET, (-0.05, -0.08, 0.0)), (ONSET + 2 * MINUTE, SLIDE)])
def test_another_direction_or_another_time_proves_nothing(other):
    assert verified_after(site({"P1": (ONSET, SLIDE), "P2": other})["P1"]) >= 20 * MINUTE


def test_independent_frequent_wrong_fixes_do_not_verify_each_other():
    settings = replace(STANDARD, wrong_fixes_per_day=40, wrong_fix_size=(0.1, 1.0))
    found = site(dict.fromkeys(f"P{n}" for n in range(8)), 2 * 24, 10 * MINUTE, 30.0, settings)
    everything = [one for alerts in found.values() for one in alerts]
    assert len(everything) > 100
    assert set(levels(everything)) == {"notice", None}


@pytest.mark.parametrize("vector", [SLIDE, (0.022, 0.0, 0.0), (1.5, 1.0, -0.5)])
def test_when_the_reference_stations_jump_alike_it_is_the_base(vector):
    found = site(dict.fromkeys(("P1", "P2", "R1", "R2"), (ONSET, vector)))
    assert {level for alerts in found.values() for level in levels(alerts)} - {None} == {"notice"}


def test_a_reference_stations_own_jump_stays_a_notice_and_excuses_nobody():
    found = site({"P1": (ONSET, SLIDE), "R1": (ONSET, (-2.0, 1.0, -1.0))})
    assert levels(found["R1"]) == ["notice"]
    assert levels(found["P1"]) == ["notice", "warning"]
