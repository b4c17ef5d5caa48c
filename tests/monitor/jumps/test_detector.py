import json
import math
from dataclasses import replace

import numpy as np
import pytest
from tests.support.motion import feed, levels, noise, openings, site_jumps

from epochwatch.formats.records import Quality
from epochwatch.simulate import movement
from epochwatch.simulate.noise import STANDARD
from epochwatch.times import DAY, HOUR, MINUTE

ONSET = 2 * HOUR


def station(hours=3.0, interval=5.0, seed=1, settings=STANDARD):
    return noise(seed, hours / 24, interval, settings)


def shift(times, enu, vector, start=ONSET, end=math.inf):
    enu[(times >= start) & (times < end)] += vector


def judged(times, enu, fixed=None, silence=0.0):
    detector = site_jumps().station("P1")
    found = feed(detector, times, enu, ONSET - 10 * MINUTE, fixed)
    return found + (detector.silent(times[-1] + silence) or [])


def first(found, level):
    return next(one for one in found if one.level == level)


@pytest.mark.parametrize("interval", [0.1, 1.0, 5.0])
@pytest.mark.parametrize("vector", [(0.03, 0, 0), (0, 0, -0.06), (0.4, -0.3, -0.2)])
def test_a_jump_is_noticed_within_30_seconds_as_unverified(interval, vector):
    times, enu = station(0.6, interval)
    shift(times, enu, vector, start=30 * MINUTE)
    (notice,) = feed(site_jumps().station("P1"), times, enu, armed_at=25 * MINUTE)
    assert notice.level == "notice" and "Unverified" in notice.message
    assert notice.time - 30 * MINUTE <= 30
    assert [notice.evidence[key] for key in ("de", "dn", "du")] == pytest.approx(vector, abs=0.012)


def test_the_stated_detectable_jump_is_found():
    found = 0
    for seed in range(10):
        times, enu = station(2.1, 30.0, seed, replace(STANDARD, scale=1 + seed / 3))
        detector, before = site_jumps().station("P1"), times < ONSET
        feed(detector, times[before], enu[before], armed_at=math.inf)
        enu[:, 0] += detector.detectable()[0]
        found += bool(feed(detector, times[~before], enu[~before]))
    assert found >= 8


def test_a_wrong_fix_of_twelve_minutes_clears_itself():
    times, enu = station()
    shift(times, enu, (0.6, 0.6, -0.5), end=ONSET + 12 * MINUTE)
    found = judged(times, enu)
    assert levels(found) == ["notice", None]
    assert found[-1].time - ONSET < 13 * MINUTE and "wrong fix" in found[-1].message


@pytest.mark.parametrize("interval", [5.0, 30.0, 300.0, HOUR])
def test_frequent_wrong_fixes_and_gaps_give_only_notices(interval):
    settings = replace(STANDARD, wrong_fixes_per_day=12, wrong_fix_length=(120, 720), gaps_per_day=6)
    found = judged(*station(min(20_000 * interval, 60 * DAY) / HOUR, interval, settings=settings))
    assert len(openings(found)) > 4
    assert set(levels(found)) == {"notice", None}


@pytest.mark.parametrize("settings", [STANDARD, replace(STANDARD, tails=4, spells=0.3, gaps_per_day=2)])
def test_noise_alone_gives_no_notice(settings):
    assert judged(*station(30 * 24, 30.0, settings=settings)) == []


def test_single_outliers_pass_unremarked():
    times, enu = station(interval=1.0)
    enu[7300::97] += (0.3, 0.1, 0.8)
    assert judged(times, enu) == []


@pytest.mark.parametrize(("size", "level"), [(0.08, "warning"), (1.3, "alarm")])
def test_a_jump_that_lasts_is_verified(size, level):
    times, enu = station()
    shift(times, enu, (size, 0, 0))
    found = judged(times, enu)
    assert levels(found) == ["notice", level]
    assert first(found, level).time - ONSET == pytest.approx(20 * MINUTE, abs=30)
    assert len({one.topic for one in found}) == 1


def test_solutions_are_doubtful_only_until_the_jump_is_verified():
    times, enu = station()
    shift(times, enu, (0.1, 0, 0))
    detector, doubtful = site_jumps().station("P1"), []
    for time, position in zip(times, enu, strict=True):
        assert detector.add(time, *position) is None  # not armed
        doubtful += [time] * detector.doubtful
    assert (doubtful[0], doubtful[-1]) == pytest.approx((ONSET, ONSET + 20 * MINUTE), abs=10)


def test_a_jump_that_survives_a_fresh_fix_is_verified_sooner():
    times, enu = station()
    shift(times, enu, (0.1, 0, 0))
    fixed = ~((times > ONSET + 3 * MINUTE) & (times < ONSET + 5 * MINUTE))
    warning = first(judged(times, enu, fixed), "warning")
    assert "fresh fix" in warning.message and warning.time - ONSET < 14 * MINUTE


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
    assert "keeps growing" in found[-1].message and first(found, "alarm").time - ONSET < 10 * MINUTE


@pytest.mark.parametrize("interval", [1.0, 30.0, 300.0])
@pytest.mark.parametrize("duration", [3.0, 45.0, 10 * MINUTE, 10 * HOUR])
def test_a_collapse_and_then_silence_ends_as_an_alarm(interval, duration):
    interval = max(interval, duration / 2000)
    times, enu = station((ONSET + duration + 1.5 * interval) / HOUR, interval)
    enu += movement.along(movement.collapse(times, ONSET, 3.0, duration), 200, 40)
    assert judged(times, enu, silence=max(5 * MINUTE, 3 * interval))[-1].level == "alarm"


@pytest.mark.parametrize("fix_lost_at", [0.0, 0.1, 0.6])
def test_a_collapse_in_which_the_fix_drops_to_float_ends_as_an_alarm(fix_lost_at):
    times, enu = station(2 + 1 / 60)
    travel = movement.collapse(times, ONSET, 4.0, MINUTE)
    fixed = travel <= fix_lost_at
    enu += movement.along(travel, 200, 40) + np.random.default_rng(1).normal(0, 0.1, enu.shape) * ~fixed[:, None]
    assert judged(times, enu, fixed, silence=2 * MINUTE)[-1].level == "alarm"


def floats(detector, start, distances, quality=Quality.FLOAT, interval=30.0):
    places = movement.along(np.array(distances), 200, 40)
    said = [detector.unfixed(start + interval * n, *place, quality) for n, place in enumerate(places)]
    return [finding for found in said for finding in found or ()]


def calm_detector():
    detector = site_jumps().station("P1")
    feed(detector, *station(2, 30.0))
    return detector


@pytest.mark.parametrize("distances", [[2.5], [0.2, 2.4], [4.0, 4.3, 3.8, 3.5]])
@pytest.mark.parametrize("singles", [[], [1.0, 6.0]])
def test_a_fall_that_only_a_few_float_solutions_show_ends_as_an_alarm(distances, singles):
    detector = calm_detector()
    floats(detector, ONSET, distances)
    floats(detector, ONSET + 30 * len(distances), singles, Quality.SINGLE)
    (alarm,) = detector.silent(ONSET + 10 * MINUTE)
    assert (alarm.level, alarm.evidence["since"]) == ("alarm", ONSET)
    assert math.hypot(*(alarm.evidence[key] for key in ("de", "dn", "du"))) == pytest.approx(distances[-1], abs=0.02)


@pytest.mark.parametrize(
    ("after", "distances"),
    [(0, [1.5]), (10 * MINUTE, [3.0]), (0, [3.0, 2.0, 1.2]), (0, [3.0] * 60)],
    ids=["near", "cold start", "converging", "long before the silence"],
)
def test_other_float_solutions_before_a_silence_are_no_collapse(after, distances):
    detector = calm_detector()
    assert not floats(detector, ONSET + after, distances)
    assert not detector.silent(ONSET + HOUR)


@pytest.mark.parametrize(("distance", "expected"), [(3.0, []), (4.5, ["alarm"])])
def test_a_station_whose_float_solutions_have_strayed_before_needs_a_larger_leap(distance, expected):
    old, detector = calm_detector(), site_jumps().station("P1")
    floats(old, ONSET, [2.5])
    assert not old.add(ONSET + 30, 0.0, 0.0, 0.0)
    detector.restore(json.loads(json.dumps(old.state())))
    floats(detector, ONSET + 60, [distance])
    assert levels(detector.silent(ONSET + HOUR) or []) == expected


def test_a_smooth_slide_into_silence_is_dated_from_its_start():
    times, enu = station(30, 120.0)
    enu += movement.along(movement.creep(times, 20 * HOUR, 5 / DAY), 200, 40)
    (alarm,) = judged(times, enu, silence=HOUR)
    assert "has slid 1.58 m towards the south" in alarm.message
    assert alarm.evidence["since"] == pytest.approx(20 * HOUR, abs=2 * HOUR)


def test_a_wrong_fix_and_then_a_gap_is_no_alarm():
    times, enu = station(9)
    shift(times, enu, (0.7, 0, -0.7), end=ONSET + 12 * MINUTE)
    kept = (times < ONSET + 12 * MINUTE) | (times > ONSET + 6 * HOUR)
    assert levels(judged(times[kept], enu[kept])) == ["notice", None]


@pytest.mark.parametrize("path", [(1.1, 1.17, 1.25, 1.33), (4.9, 4.0, 3.3, 2.7, 2.4)], ids=["wanders", "shrinks"])
def test_a_far_wrong_fix_that_does_not_grow_is_no_collapse_when_a_gap_follows(path):
    times, enu = station(2.01)
    enu[-len(path) :] += movement.along(np.array(path), 100, 30)
    assert set(levels(judged(times, enu, silence=HOUR))) == {"notice"}


def test_float_solutions_at_the_old_place_speak_against_a_collapse():
    times, enu = station()
    shift(times, enu, (2.5, 0, -1), end=ONSET + MINUTE)
    assert levels(judged(times, enu, fixed=times < ONSET + MINUTE)) == ["notice"]


def test_a_float_solution_that_converges_from_metres_away_is_no_jump():
    times, enu = station(2.2)
    enu += movement.along((times >= ONSET) * 4 * np.exp(-abs(times - ONSET) / 200), 10, 30)
    assert judged(times, enu, fixed=times < ONSET, silence=HOUR) == []


def test_single_point_positions_may_wander_by_metres():
    detector = site_jumps().station("P1")
    feed(detector, *station(2))
    said = [detector.unfixed(ONSET + 10 * n, 0.5 * n, 0.0, -0.5 * n, Quality.SINGLE) for n in range(12)]
    assert not any([*said, detector.silent(ONSET + HOUR)])


def test_a_warning_hands_over_after_a_day_of_data_and_never_through_silence():
    times, enu = station(80, 30.0)
    shift(times, enu, (0.1, 0, 0))
    kept = (times < 3 * HOUR) | (times > 51 * HOUR)
    found = judged(times[kept], enu[kept])
    assert levels(found) == ["notice", "warning", None]
    assert found[-1].time == pytest.approx(ONSET + 3 * DAY, abs=HOUR)


def test_an_alarm_stands_and_does_not_block_the_next_jump():
    times, enu = station(40, 30.0)
    shift(times, enu, (1.5, 0, 0))
    shift(times, enu, (0, 0.2, 0), 30 * HOUR, 30.1 * HOUR)
    found = judged(times, enu)
    assert levels([one for one in found if one.topic == found[0].topic]) == ["notice", "alarm"]
    assert levels([one for one in found if one.topic != found[0].topic]) == ["notice", None]


def test_a_second_verified_jump_takes_the_place_of_the_first():
    times, enu = station(6)
    shift(times, enu, (0.1, 0, 0))
    shift(times, enu, (0.1, 0, 0), 4 * HOUR)
    last = {one.topic: one for one in judged(times, enu)}
    assert [(one.level, one.evidence["since"]) for one in last.values()] == [(None, ONSET), ("warning", 4 * HOUR)]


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
    found = feed(site_jumps().station("P1"), times, enu, armed_at=20 * DAY)
    assert [(one.level, one.time / DAY) for one in found[:2]] == [("notice", 40), ("warning", 41)]
    assert " up" not in found[0].message


def test_rounded_positions_flicker_without_a_notice():
    times, enu = station(6, 1.0, settings=replace(STANDARD, scale=0.3))
    enu[:, 2] = np.round(enu[:, 2] + 0.05 * (times > ONSET), 1)
    detector = site_jumps().station("P1")
    detector.floor = (0.0185, 0.1)
    assert feed(detector, times, enu, armed_at=HOUR) == []


def test_after_a_reset_the_new_place_is_taken_as_it_is():
    times, enu = station(4)
    shift(times, enu, (0.5, 0, 0))
    shift(times, enu, (0, 0.3, 0), end=ONSET + 5 * MINUTE)  # and it starts with a wrong fix
    detector, before = site_jumps().station("P1"), times < ONSET
    feed(detector, times[before], enu[before])
    detector.reset()
    assert levels(feed(detector, times[~before], enu[~before])) == ["notice", None]


@pytest.mark.parametrize("minutes", [-5, 0.1, 10, 40])
def test_a_restart_at_any_moment_changes_nothing(minutes):
    times, enu = station(4)
    shift(times, enu, (0.1, 0, 0))
    shift(times, enu, (0, 0.3, 0), 3 * HOUR, 3.1 * HOUR)
    before, old, new = times < ONSET + minutes * MINUTE, site_jumps(("P1", "gone")), site_jumps(("P1", "new"))
    found = feed(old.station("P1"), times[before], enu[before], HOUR)
    new.restore(json.loads(json.dumps(old.state())))
    found += feed(new.station("P1"), times[~before], enu[~before], HOUR)
    assert found == feed(site_jumps().station("P1"), times, enu, HOUR)
