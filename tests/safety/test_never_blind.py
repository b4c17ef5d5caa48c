"""Ways in which a sliding station could be left unwatched or called stable, each as an operator would meet it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from epochwatch.errors import InputError
from epochwatch.formats.records import BASELINE, Frame, Observations, Quality, Solution
from epochwatch.monitor.alerts.book import NO_ALL_CLEAR
from epochwatch.monitor.channel import Channel
from epochwatch.simulate import movement
from epochwatch.store import cache
from epochwatch.times import DAY, HOUR, MINUTE, parse_time
from tests.support import ground, motion
from tests.support.desk import Desk
from tests.support.stations import START, Bench, at, between, track

LEVELS = [{"warning": "50mm", "alarm": "100mm"}]


def sliding(hours, travel, seed=1, interval=60.0):
    """`travel` gives the metres east for the hours since the start."""
    times, enu = motion.noise(seed, hours / 24, interval)
    return motion.solutions(times, enu + movement.along(travel(times / HOUR)))


def slide(first, last, metres):
    return lambda hours: metres * np.clip((hours - first) / (last - first), 0, 1)


def calls_after(desk, hour):
    return [one for one in ground.calls(desk.records) if one["time"] > at(hour)]


def test_a_step_of_two_metres_on_the_first_day_is_an_alarm_and_never_stable():
    bench = Bench(reference="3d", limit=LEVELS).add(track(80, interval=60, steps=[(5, (2.0, 0, 0))]))
    assert bench.alerts(kind="limit", level="alarm")[0]["time"] < at(5.5)
    assert not bench.alerts(kind="limit", state="resolved")
    assert {epoch["verdict"] for epoch in bench.epochs()[5:]} == {"moved"}


def test_a_slip_in_the_second_hour_stays_out_of_the_reference_position():
    bench = Bench(reference="3d").add(track(6.1, steps=[(85 / 60, (0.058, 0, 0))]))
    assert bench.pipeline.now("P1")["de"] == pytest.approx(0.058, abs=0.007)
    assert bench.epochs()[-1]["de"] == pytest.approx(0.058, abs=0.005)


def test_a_fall_and_a_loss_of_signal_in_the_first_hours_is_an_alarm():
    fall = track(1.55, steps=[(1.5 + n / 120, (1.2, 0, -1.0)) for n in range(5)])
    bench = Bench(reference="3d", limit=LEVELS).add(fall).tick(HOUR, START + 3 * HOUR)
    assert {alert["kind"] for alert in bench.alerts(level="alarm")} == {"jump", "limit"}


@pytest.mark.parametrize("limits", [LEVELS, []], ids=["levels", "no levels"])
@pytest.mark.parametrize("bridge", [False, True], ids=["reference", "offset"])
async def test_a_slide_on_the_day_after_a_new_reference_is_told_and_not_learnt(tmp_path, bridge, limits):
    data = sliding(24 * 9, slide(24 * 5, 24 * 6, 0.3))
    async with Desk(tmp_path, reference="3d", limit=limits) as desk:
        await desk.send(data, 0, 24 * 4)
        await desk.do("reference", bridge=bridge)
        await desk.send(data, 24 * 4)
        assert desk.open("displacement") and desk.level("limit") == ("alarm" if limits else None)
        assert calls_after(desk, 0)[0]["time"] < at(24 * 5 + 3)
        assert (desk.epoch()["verdict"], desk.epoch()["de"]) == ("moved", pytest.approx(0.3, abs=0.01))


async def test_a_longer_reference_in_the_settings_leaves_the_alarm_and_the_watch(tmp_path):
    data = sliding(24 * 8, slide(24 * 4, 24 * 8, 0.6))
    async with Desk(tmp_path, reference="3d", limit=LEVELS) as desk:
        await desk.send(data, 0, 24 * 5)
        (alarm,) = desk.open("limit")
        await desk.reload(reference="30d")
        await desk.send(data, 24 * 5)
        assert [alert.id for alert in desk.open("limit")] == [alarm.id] and desk.open("displacement")
        assert not desk.said("alert", state="resolved")
        assert desk.epoch()["verdict"] == "moved" and calls_after(desk, 24 * 5)


async def test_a_reference_period_in_a_mistyped_year_leaves_the_station_watched(tmp_path):
    async with Desk(tmp_path, reference="2052-03-01/3d", limit=LEVELS) as desk:
        await desk.send(sliding(24 * 5, slide(24 * 4, 24 * 5, 0.2)))
        assert desk.level("limit") == "alarm" and desk.open("displacement")
        with pytest.raises(InputError, match="more than a year away"):
            await desk.do("reference", period="2052-03-01/3d")


async def test_an_acknowledged_warning_does_not_hide_a_slide(tmp_path):
    data = sliding(24 * 10, lambda hours: 0.015 * (hours > 80) + slide(96, 240, 0.6)(hours))
    async with Desk(tmp_path, reference="3d") as desk:
        await desk.send(data, 0, 96)
        await desk.do("ack", id=desk.open("displacement")[0].id)
        await desk.send(data, 96)
        told = calls_after(desk, 96)
        assert told[0]["time"] < at(96 + 6) and len(told) >= 3
        assert desk.open("displacement")[0].acknowledged_by is None


async def test_an_acknowledged_alarm_is_told_again_when_the_pace_rises(tmp_path):
    data = sliding(24 * 9, lambda hours: slide(80, 280, 0.05 * 200 / 24)(hours) + slide(168, 216, 1.5)(hours))
    async with Desk(tmp_path, reference="3d", limit=[{"on": "velocity", "alarm": "30mm/d"}]) as desk:
        await desk.send(data, 0, 168)
        for alert in desk.open():
            await desk.do("ack", id=alert.id)
        await desk.send(data, 168)
        assert calls_after(desk, 168)[0]["time"] < at(168 + 4)
        assert desk.said("alert", kind="velocity", level="alarm", change="worsened")
        assert not [one for one in desk.said("alert", state="resolved") if one["time"] > at(168)]


async def test_a_level_closed_by_hand_comes_back(tmp_path):
    data = sliding(30, slide(14, 20, 0.4))
    async with Desk(tmp_path, limit=LEVELS) as desk:
        await desk.send(data, 0, 24)
        await desk.do("resolve", id=desk.open("limit")[0].id, why="known")
        await desk.send(data, 24, 24.25)
        assert desk.level("limit") == "alarm"
        assert NO_ALL_CLEAR in desk.said("alert", kind="limit", state="resolved")[0]["message"]


async def test_a_closed_jump_alarm_stays_closed_and_does_not_swallow_the_next_jump(tmp_path):
    data = sliding(24, lambda hours: 1.5 * (hours > 14) + 0.4 * (hours > 20), interval=30.0)
    async with Desk(tmp_path) as desk:
        await desk.send(data, 1, 18)
        await desk.do("resolve", id=desk.open("jump")[0].id, why="inspected")
        await desk.import_("P1", between(data, 0, 1))
        assert not desk.open("jump")
        await desk.send(data, 18)
        (jump,) = desk.open("jump")
        assert (jump.level, jump.evidence["de"]) == ("warning", pytest.approx(0.4, abs=0.02))


def test_a_slide_during_an_outage_shows_though_the_data_returns_with_another_kind_of_height():
    solutions = track(30, steps=[(15, (0.3, 0, 0))])
    for one in between(solutions, 20):
        one.frame, one.position = Frame(height="geoid"), (*one.position[:2], one.position[2] - 43.0)
    bench = Bench(limit=LEVELS).add(between(solutions, 0, 14) + between(solutions, 20))
    assert bench.alerts(kind="limit", level="alarm") and bench.alerts(kind="displacement")
    assert (bench.epochs()[-1]["verdict"], bench.epochs()[-1]["total_e"]) == ("moved", pytest.approx(0.3, abs=0.01))


async def test_an_object_that_falls_with_the_only_reference_station_raises_an_alarm(tmp_path):
    fall = [(14, (2.0, 0, -2.2))]
    async with Desk(tmp_path, ("P1", "R1"), limit=LEVELS) as desk:
        await desk.send({"P1": track(17, 1, steps=fall), "R1": track(17, 2, steps=fall, place=(0, 300, 0))})
        assert (desk.level("limit"), desk.epoch()["verdict"]) == ("alarm", "moved")


def test_a_frozen_receiver_is_unknown_and_says_why_even_on_a_noisy_sample():
    solutions = track(40, steps=[(14, (0.008, 0.008, 0))])
    frozen = [replace(one, position=between(solutions, 14)[0].position) for one in between(solutions, 14)]
    bench = Bench().add(between(solutions, 0, 14) + frozen)
    (alert,) = bench.alerts()
    assert (alert["kind"], alert["level"]) == ("data_quality", "warning")
    assert {epoch["verdict"] for epoch in bench.epochs()[14:]} == {"unknown"}


def test_a_slide_of_metres_without_a_fix_is_an_alarm():
    times, enu = motion.noise(1, 20 / 24)
    enu += movement.along(slide(14, 18, 5.0)(times / HOUR), 120, 30)
    enu += np.random.default_rng(1).normal(0, 0.15, enu.shape) * (times >= 14 * HOUR)[:, None]
    assert motion.monitored(times, enu, times < 14 * HOUR, reference="12h").alerts(kind="jump", level="alarm")


def test_a_dead_rover_is_not_explained_by_a_base_that_the_others_do_without():
    bench, solutions = Bench([{"name": "BASE", "role": "base"}, "P1", "P2"]), track(1)
    for second, solution in zip(range(0, 3600, 30), solutions, strict=True):
        if second < 600:
            bench.keep(bench.pipeline.add_base([Observations(solution.time, 1077, 7, "GPS", 9, False, b"")], second))
        for name in ("P1", "P2")[: 1 + (second < 1000)]:
            bench.add([solution], name, second)
        bench.tick(second, solution.time)
    assert bench.alerts(station="P2", kind="no_data")[-1]["explained_by"] is None


def test_a_station_whose_first_day_is_garbage_becomes_sharp():
    times, enu = motion.noise(1, 6, 900.0)
    enu += np.random.default_rng(1).normal(0, 0.8, enu.shape) * (times < 22 * HOUR)[:, None]
    bench = motion.monitored(times, enu + movement.along(0.03 * (times > 5 * DAY)))
    assert motion.stated(bench, "h_6h") < 0.03
    assert 5 * DAY < motion.when(motion.calls(bench)[0]) < 5.2 * DAY


async def test_imported_campaigns_do_not_blunt_a_live_station(tmp_path):
    scatter = np.random.default_rng(1).normal(0, 0.006, (23, 3)) + np.array([100, 50, 5])
    campaigns = [
        Solution(START - (23 - n) * 30 * DAY, tuple(place), Quality.SERIES, BASELINE) for n, place in enumerate(scatter)
    ]
    data = sliding(24 * 6, lambda hours: 0.02 * (hours > 24 * 5.5))
    async with Desk(tmp_path, reference="3d") as desk:
        await desk.send(data, 0, 24 * 5)
        await desk.import_("P1", campaigns)
        await desk.send(data, 24 * 5)
        assert calls_after(desk, 24 * 5.5)[0]["time"] < at(24 * 5.5 + 1)
        assert desk.said("sample", measurement="detectable")[-1]["fields"]["h_6h"] < 0.025


def test_a_slip_that_a_neighbour_verifies_passes_the_levels_at_once_and_is_the_present_position():
    steps = [(13, (0.015, 0, 0)), (14.1, (0.175, 0, 0))]
    bench = Bench(("P1", "P2"), limit=LEVELS)
    for number, name in enumerate(("P1", "P2")):
        bench.add(track(14.1 + 1.5 / 60, number, 5.0, steps, (100.0, 50.0 * number, 5.0)), name)
    (alarm,) = bench.alerts(kind="limit", station="P1")
    assert alarm["level"] == "alarm" and parse_time(alarm["time"]) - (START + 14.1 * HOUR) <= MINUTE
    assert alarm["evidence"]["value"] == pytest.approx(0.19, abs=0.01)
    now = bench.pipeline.now("P1")
    assert (now["de"], now["verified"]) == (pytest.approx(0.19, abs=0.01), True)


async def test_levels_raised_above_the_station_end_the_alert_truthfully_and_are_logged(tmp_path):
    async with Desk(tmp_path, limit=LEVELS) as desk:
        await desk.send(sliding(24, slide(14, 20, 0.347)))
        await desk.reload(limit=[{"warning": "400mm", "alarm": "800mm"}])
        assert not desk.open("limit")
        ended = desk.said("alert", kind="limit")[-1]
        assert ended["evidence"]["ended_by"] == "settings" and "no longer past the" in ended["message"]
        assert "warning at 400 mm" in desk.said("reference", action="settings")[0]["message"]


@pytest.mark.parametrize("how", ["reload", "restart", "afterwards"])
async def test_a_station_is_renamed_with_its_history_and_its_alerts(tmp_path, how):
    data = sliding(30, slide(14, 30, 0.32))
    async with Desk(tmp_path, limit=LEVELS) as desk:
        await desk.send(data, 0, 24)
        alarm = desk.open("limit")[0].id
        await desk.do("ack", id=alarm)
        renamed = desk.site["station"][0] | {"name": "Crest"}
        if how == "afterwards":
            await desk.reload(station=[renamed])
            assert "`formerly`" in desk.said("alert", id=alarm)[-1]["message"]
            await desk.send({"Crest": data}, 24, 25)
        desk.site["station"] = [renamed | {"formerly": "P1"}]
        await (desk.restart() if how == "restart" else desk.reload())
        await desk.send({"Crest": data}, 25 if how == "afterwards" else 24)
        (alert,) = desk.open("limit", "Crest")
        assert alert.level == "alarm" and (how == "afterwards" or (alert.id, alert.acknowledged_by) == (alarm, "duty"))
        assert desk.epoch("Crest")["total_e"] == pytest.approx(0.29, abs=0.01)
        assert len(await desk.engine.recorder.read(lambda store: list(store.epochs("slope", "Crest")))) >= 28


def test_a_jump_of_the_base_gives_the_same_alerts_whichever_backlog_comes_first():
    names = [{"name": "P1"}, {"name": "R1", "role": "reference"}, {"name": "R2", "role": "reference"}]
    data = {
        one["name"]: track(16, n, steps=[(14.2, (1.2, 0, 0))], place=(80.0 * n, 30.0 * n * n, 0.0))
        for n, one in enumerate(names)
    }

    def alerts(order):
        bench = Bench(names, limit=LEVELS)
        for span in ((0, 14), (14, 16)):
            for name in order:
                bench.add(between(data[name], *span), name)
        return sorted((a["time"], a["station"] or "", a["kind"], a["level"], a["change"]) for a in bench.alerts())

    assert alerts(["P1", "R1", "R2"]) == alerts(["R2", "R1", "P1"])
    assert {(kind, level) for _, _, kind, level, _ in alerts(data) if level != "notice"} == {("datum", "warning")}


@pytest.mark.parametrize("saved", [b"\x00" * 40, cache.seal(b"another release")], ids=["damaged", "old"])
async def test_without_its_cache_a_site_is_watched_at_once_and_fires_nothing_twice(tmp_path, saved):
    data = sliding(40, lambda hours: 0.06 * (hours > 16) + slide(25, 27, 0.1)(hours))
    async with Desk(tmp_path, limit=LEVELS) as desk:
        await desk.send(data, 0, 24)
        before = len(desk.said("alert"))
        await desk.restart(cache=saved, settle=False)
        await desk.send(data, 24, 25)
        assert len(desk.said("alert")) == before
        await desk.send(data, 25, 28)
        assert desk.level("limit") == "alarm"
        await desk.rebuild()
        await desk.send(data, 28)
        assert (desk.epoch()["verdict"], desk.epoch()["de"]) == ("moved", pytest.approx(0.16, abs=0.005))
        assert len(desk.said("alert", kind="limit", change="fired")) == 1


async def test_a_fault_in_one_stations_work_costs_the_others_nothing_and_is_told(tmp_path, monkeypatch):
    take = Channel.take
    data = {name: sliding(20, slide(15, 17, 0.2), seed) for seed, name in enumerate(("P1", "P2"))}
    async with Desk(tmp_path, data, limit=LEVELS) as desk:
        await desk.send(data, 0, 14)
        desk.runner.checkpoint()
        monkeypatch.setattr(Channel, "take", lambda one, points: take(one, points if one.name == "P1" else math.nan))
        for hour in range(14, 18):
            await desk.send(data, hour, hour + 1)
        assert (desk.level("limit"), desk.epoch()["end"]) == ("alarm", at(17))
        monkeypatch.undo()
        await desk.send(data, 18)
        assert desk.level("limit", "P2") == "alarm"
        (fault,) = desk.engine.book.firing()
        await desk.do("resolve", id=fault.id, why="mended")
        assert "slope/P2" in fault.topic
