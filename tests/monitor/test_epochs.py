"""From solutions to epochs: order, gating, windows, silence and backlogs."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from epochwatch.formats.records import BASELINE, Frame, Quality, Solution
from epochwatch.monitor.ingest.windows import Points
from epochwatch.times import DAY, HOUR, YEAR
from tests.support.stations import START, Bench, at, between, track

NORTH_20 = [(14, (0, 0.02, 0))]


def test_windows_are_aligned_to_utc_and_hold_their_start():
    epochs = Bench().add(between(track(4), 0.5)).epochs()
    assert [(e["start"], e["end"], e["count"]) for e in epochs] == [
        (at(0), at(1), 60),
        (at(1), at(2), 120),
        (at(2), at(3), 120),
    ]


def test_nothing_is_called_stable_before_the_reference_ends():
    assert [epoch["verdict"] for epoch in Bench().add(track(14.1)).epochs()] == ["learning"] * 12 + ["stable"] * 2


def test_an_epochs_sigma_is_the_scatter_of_epochs_and_not_sigma_over_root_n():
    solutions = track(24 * 13)
    epochs = [e for e in Bench(reference="3d").add(solutions).epochs() if e["se"]]
    stated, seen = np.mean([e["se"] for e in epochs]), np.sqrt(np.mean([e["de"] ** 2 for e in epochs]))
    assert 0.7 < stated / seen < 1.6
    assert stated > 4 * 0.0024 / math.sqrt(120)


def test_float_solutions_and_old_corrections_are_counted_and_left_out():
    solutions = track(1.1)
    far = track(1.1, place=(101, 50, 5))
    solutions[:30] = [replace(one, quality=Quality.FLOAT) for one in far[:30]]
    solutions[30:70] = [replace(one, age=61.0) for one in far[30:70]]
    bench = Bench().add(solutions)
    (epoch,) = bench.epochs()
    assert (epoch["count"], epoch["received"]) == (50, 120)
    assert epoch["lon"] == pytest.approx(solutions[-1].position[1], abs=1e-7)
    assert bench.pipeline.intakes["P1"].rejected == {"quality_float": 30, "old_corrections": 40}


@pytest.mark.parametrize("count", [120, 3600])
def test_a_wrong_fix_of_a_fifth_of_the_window_does_not_pull_the_position(count):
    values = np.random.default_rng(1).normal(0, 0.002, (count, 3))
    clean = values[count // 5 :].mean(axis=0)
    values[: count // 5] += (0.3, -0.1, 1.0)
    points = Points()
    points.extend(values.ravel().tolist())
    assert points.position() == pytest.approx(clean, abs=2e-4)


def test_repeated_times_count_once():
    solutions = track(2.1)
    doubled = [one for one in solutions for _ in range(2)]
    assert Bench().add(doubled[:101]).add(solutions[45:]).epochs() == Bench().add(solutions).epochs()


@pytest.mark.parametrize("error", [10 * 60, DAY, 20 * YEAR, -1024 * 7 * DAY])
@pytest.mark.parametrize("place", [0, 1, 200])
def test_one_wild_time_neither_closes_windows_nor_blocks_later_data(error, place):
    solutions = track(4)
    wild = [*solutions[:place], replace(solutions[place], time=solutions[place].time + error + 7), *solutions[place:]]
    bench = Bench().add(wild)
    assert [(e["end"], e["count"]) for e in bench.epochs()] == [(at(1), 120), (at(2), 120), (at(3), 120)]
    assert not bench.alerts()


def test_results_do_not_depend_on_how_the_data_was_cut_or_whose_came_first():
    tracks = {"P1": track(18, 1, steps=NORTH_20), "P2": track(18, 2, place=(0, 200, 0))}
    live, burst = Bench(tracks), Bench(tracks)
    for pair in zip(*tracks.values(), strict=True):
        for name, solution in zip(tracks, pair, strict=True):
            live.add([solution], name)
    burst.add(tracks["P2"], "P2").add(tracks["P1"], "P1")
    assert live.alerts(kind="displacement", station="P1")
    assert sorted(map(str, live.records)) == sorted(map(str, burst.records))


def test_a_state_saved_at_any_moment_carries_on_exactly():
    solutions = track(18, steps=NORTH_20)
    del solutions[700:760]
    whole, broken = Bench().add(solutions), Bench()
    cuts = [0, 1, 2, *sorted(random.Random(3).sample(range(3, len(solutions)), 25)), len(solutions)]
    for first, last in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        broken.add(solutions[first:last])
        broken.restart()
    assert sorted(map(str, broken.records)) == sorted(map(str, whole.records))


def test_a_window_closes_when_its_station_falls_silent_and_silence_is_not_stable():
    bench = Bench().add(track(14.5))
    for second in range(0, 3 * 3600, 20):
        bench.tick(second, START + 14.5 * HOUR + second)
    half, *empty = bench.epochs()[14:]
    assert (half["count"], half["partial"], half["verdict"]) == (60, True, "stable")
    assert [(e["count"], e["verdict"], e["de"]) for e in empty] == [(0, "unknown", None)] * 2
    (alert,) = bench.alerts(kind="no_data")
    assert (alert["state"], alert["time"]) == ("firing", "2024-03-01T14:34:30Z")


def test_a_backlog_after_silence_gives_the_epochs_of_the_live_stream():
    solutions = track(40, steps=[(30, (0.02, 0, 0))])
    bench = Bench().add(between(solutions, 0, 13.4))
    for second in range(0, 26 * 3600, 600):
        bench.tick(second, START + 13.4 * HOUR + second)
    assert bench.epochs()[-1]["verdict"] == "unknown"
    bench.add(between(solutions, 13.4), now=26 * HOUR)
    live = Bench().add(solutions)
    assert bench.epochs() == live.epochs()
    assert bench.alerts(kind="displacement") == live.alerts(kind="displacement") != []
    assert [alert["state"] for alert in bench.alerts(kind="no_data")] == ["firing", "resolved"]


def test_silence_never_resolves_a_movement():
    bench = Bench().add(track(17, steps=NORTH_20))
    for hour in range(24 * 30):
        bench.tick(hour * HOUR, START + (17 + hour) * HOUR)
    assert [alert["state"] for alert in bench.alerts(kind="displacement")] == ["firing"]
    assert "stable" not in {epoch["verdict"] for epoch in bench.epochs()[16:]}


def test_a_silent_station_does_not_hold_up_its_site():
    bench = Bench(["P1", "P2"]).add(track(17, steps=NORTH_20))
    assert not bench.epochs()
    bench.add([], now=20).tick(20)
    assert bench.alerts(kind="displacement", station="P1")


@pytest.mark.parametrize("pause", [4.5, 100])
def test_stations_that_paused_together_are_judged_together_when_they_return(pause):
    tracks = {"P1": track(18, 1), "P2": track(18, 2, place=(0, 200, 0))}
    live, cut_off = Bench(tracks), Bench(tracks)
    for name, solutions in tracks.items():
        live.add(solutions, name)
        cut_off.add(between(solutions, 0, 13.5), name)
    cut_off.tick(pause, START + DAY).add(between(tracks["P1"], 13.5), now=pause).tick(pause + 10, START + DAY)
    cut_off.add(between(tracks["P2"], 13.5), "P2", pause + 12)
    assert (cut_off.epochs("P1"), cut_off.epochs("P2")) == (live.epochs("P1"), live.epochs("P2"))


@pytest.mark.parametrize("back", [4.0, 6.0, 7.5, 9.0])
def test_a_pause_may_end_while_only_some_of_the_stations_are_overdue(back):
    tracks = {"P1": track(18, 1), "P2": track(18, 2, place=(0, 200, 0))}
    live, cut_off = Bench(tracks), Bench(tracks)
    for name, now in (("P2", 0.0), ("P1", 1.5)):
        live.add(tracks[name], name)
        cut_off.add(between(tracks[name], 0, 13.4), name, now).add(between(tracks[name], 13.4, 13.5), name, now)
    cut_off.tick(back, START + DAY).add(between(tracks["P1"], 13.5), "P1", back)
    cut_off.add(between(tracks["P2"], 13.5), "P2", back + 1)
    assert (cut_off.epochs("P1"), cut_off.epochs("P2")) == (live.epochs("P1"), live.epochs("P2"))


def test_a_station_that_stays_behind_is_not_waited_for_for_ever():
    bench, ahead, behind = Bench(["P1", "P2"]), track(3, interval=1), track(3, 2, interval=1)
    bench.add(ahead[:7200]).add(behind[:3300], "P2")
    for second in range(120):
        bench.add([ahead[7200 + second]], now=second).add([behind[3300 + second]], "P2", now=second).tick(second)
    assert [epoch["end"] for epoch in bench.epochs("P1")] == [at(1), at(2)]


def test_a_gap_in_a_recording_raises_no_data_and_leaves_unknown_epochs():
    solutions = track(20)
    bench = Bench().add(between(solutions, 0, 14) + between(solutions, 17))
    assert [e["verdict"] for e in bench.epochs()[13:18]] == ["stable", "unknown", "unknown", "unknown", "stable"]
    assert [(a["kind"], a["state"], a["time"][11:19]) for a in bench.alerts()] == [
        ("no_data", "firing", "14:04:30"),
        ("no_data", "resolved", "17:00:00"),
    ]


def test_hours_of_float_raise_no_fix_and_a_stray_fix_does_not_end_it():
    solutions = track(18)
    for number in set(range(14 * 120, 17 * 120)) - {15 * 120 + 5}:
        solutions[number].quality = Quality.FLOAT
    bench = Bench().add(solutions)
    assert [(a["kind"], a["state"], a["time"][11:13]) for a in bench.alerts()] == [
        ("no_fix", "firing", "14"),
        ("no_fix", "resolved", "17"),
    ]
    assert [epoch["verdict"] for epoch in bench.epochs()[14:17]] == ["unknown"] * 3


def test_a_station_that_is_hardly_ever_fixed_raises_no_fix():
    solutions = track(16)
    for number, solution in enumerate(between(solutions, 13)):
        solution.quality = Quality.FIXED if number % 100 < 3 else Quality.FLOAT
    assert [alert["state"] for alert in Bench().add(solutions).alerts(kind="no_fix")] == ["firing"]


def test_a_station_that_sends_five_minutes_of_each_hour_can_be_stable():
    solutions = [one for one in track(24 * 5) if one.time % HOUR < 300]
    assert Bench(reference="3d", no_data_after="2h").add(solutions).epochs()[-1]["verdict"] == "stable"


def test_a_burst_of_future_times_in_a_live_stream_is_not_believed():
    solutions = track(4)
    wild = [replace(one, time=one.time + 400 * DAY) for one in solutions[200:240]]
    bench = Bench().tick(0, START + 4 * HOUR).add(solutions[:200] + wild).tick(100, START + 4 * HOUR)
    assert [epoch["count"] for epoch in bench.add(solutions[200:], now=100).epochs()] == [120] * 3


def test_a_daily_series_is_not_missing_between_its_days():
    days = [
        Solution(START + (n + 0.5) * DAY, (0.001 * (n % 3), 0.0, math.nan), Quality.SERIES, BASELINE) for n in range(40)
    ]
    bench = Bench(epoch="1d", reference="20d").add(days[:30] + days[32:])
    assert not bench.alerts()
    assert [epoch["count"] for epoch in bench.epochs()[28:34]] == [1, 1, 0, 0, 1, 1]
    assert bench.epochs()[-1]["du"] is None


def test_a_change_of_height_type_keeps_the_movement_and_takes_off_the_step_in_height():
    solutions = track(32, steps=[(13, (0.01, 0, 0))])
    for one in between(solutions, 17):
        one.frame, one.position = Frame(height="geoid"), (*one.position[:2], one.position[2] - 43.0)
    bench = Bench().add(solutions)
    assert [(a["level"], a["state"]) for a in bench.alerts(kind="datum")] == [
        ("notice", "firing"),
        ("notice", "resolved"),
    ]
    assert [alert["state"] for alert in bench.alerts(kind="displacement")] == ["firing"]
    assert [alert["kind"] for alert in bench.alerts(state="firing") if alert["time"] > at(17)] == ["datum"]
    last = bench.epochs()[-1]
    assert last["verdict"] == "moved"
    assert last["total_e"] == pytest.approx(0.01, abs=0.005)
    assert abs(last["total_u"]) < 0.015


def test_a_few_solutions_in_another_frame_are_left_out():
    solutions = track(14)
    for number in (first + n for first in range(50, len(solutions), 100) for n in range(8)):
        solutions[number] = replace(solutions[number], position=(1.0, 2.0, 3.0), frame=BASELINE)
    bench = Bench().add(solutions)
    assert not bench.alerts()
    assert bench.pipeline.intakes["P1"].rejected == {"another_frame": 17 * 8}


def test_only_a_stream_that_keeps_real_time_refuses_the_future():
    live, drill = Bench(), Bench()
    for second, solution in enumerate(track(0.2, interval=1)):
        live.add([solution], now=second).tick(second, solution.time)
    for second, solution in enumerate(track(6)):
        drill.add([solution], now=second).tick(second, START + second)
    assert live.pipeline.intakes["P1"].horizon == pytest.approx(START + 1.2 * HOUR, abs=5)
    assert drill.pipeline.intakes["P1"].horizon == math.inf


@pytest.mark.parametrize(("wild", "interval"), [([0], 30), ([1], 30), (range(25), 30), ([0], 600), ([40, 41], 30)])
def test_wild_positions_at_the_start_do_not_turn_the_axes(wild, interval):
    data = track(20, interval=interval, steps=[(16, (0.0, 0.03, 0.0))])
    for number in wild:
        data[number].position = (0.0, 0.0, 0.0)
    last = Bench().add(data).epochs()[-1]
    assert (last["de"], last["dn"], last["du"]) == pytest.approx((0.0, 0.03, 0.0), abs=0.007)
    assert last["verdict"] == "moved"


def since_the_reference(bench):
    return [one for one in bench.records if (one.get("end") or one["time"]) > at(24)]


def site_tests(bench):
    return [one["fields"]["stations"] for one in bench.records if one.get("measurement") == "site_test"]


@pytest.mark.parametrize("interval", [120, 300, 600, 900])
@pytest.mark.parametrize("apart", [0.0, 0.3])
def test_stations_that_report_seldom_are_tested_together_also_when_they_take_turns(interval, apart):
    names = ("P1", "P2", "P3")
    data = {
        name: track(27, n, interval, place=(80.0 * n, 30.0 * n * n, 0.0), start=START + n * apart * interval)
        for n, name in enumerate(names)
    }
    arrivals = sorted((one.time, name, one) for name in names for one in data[name])
    live, recorded = Bench(names, reference="24h"), Bench(names, reference="24h")
    for (time, name, solution), (following, *_) in itertools.pairwise(arrivals):
        recorded.add([solution], name)
        live.add([solution], name, time - START)
        for now in range(round(time) + 10, round(following), 20):
            live.tick(now - START, now)
    assert site_tests(recorded) == [3, 3]
    assert since_the_reference(live) == since_the_reference(recorded)


def test_stations_whose_hourly_batches_come_minutes_apart_are_tested_together():
    names = ("P1", "P2", "P3")
    data = {name: track(28, n, place=(80.0 * n, 30.0 * n * n, 0.0)) for n, name in enumerate(names)}
    live, recorded = (Bench(names, reference="24h", no_data_after="3h") for _ in range(2))
    for minute in range(60, 28 * 60 + 20):
        hour, turn = divmod(minute, 60)
        if name := {3: "P1", 7: "P2", 12: "P3"}.get(turn):
            for piece, (first, last) in enumerate([(hour - 1, hour - 0.5), (hour - 0.5, hour)]):
                recorded.add(between(data[name], first, last), name)
                live.add(between(data[name], first, last), name, 60.0 * minute + piece)
        live.tick(60.0 * minute + 30, START + 60.0 * minute + 30)
    assert set(site_tests(live)) == set(site_tests(recorded)) == {3}
    for name in names:  # the first batches, whose turns were not known yet, taught the noise a little differently
        for ours, theirs in zip(live.epochs(name)[24:27], recorded.epochs(name)[24:27], strict=True):
            assert (ours["de"], ours["se"]) == pytest.approx((theirs["de"], theirs["se"]), abs=1e-4)
    assert {epoch["verdict"] for epoch in live.epochs("P3")[24:27]} == {"stable"}


def test_a_station_that_reports_seldom_does_not_hold_up_a_quick_one():
    quick, seldom = track(1.1), track(1.1, 2, 900.0, start=START + 600)
    arrivals = sorted([(one.time, "P1", one) for one in quick[:122]] + [(one.time, "P2", one) for one in seldom[:4]])
    bench = Bench(("P1", "P2"))
    for time, name, solution in arrivals:
        bench.add([solution], name, time - START).tick(time - START + 25, time + 25)
    assert [epoch["end"] for epoch in bench.epochs()] == [at(1)]
