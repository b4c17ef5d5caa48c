"""A site's runner on a real store, for faults that a stream will not bring about on demand."""

import time
from dataclasses import replace

import pytest

from epochwatch.config.load import parse_config
from epochwatch.config.root import RetentionSettings
from epochwatch.errors import InputError
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.commands import execute
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.rebuild import outdated, rebuild, rewind
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.store.retention import upkeep
from epochwatch.times import DAY, HOUR, iso
from tests.support.daemon import site
from tests.support.desk import Desk
from tests.support.stations import between, track


async def engine_on(folder, **settings):
    stations = site({"P1": "file:a"}, reference="12h") | settings
    config = parse_config({"site": [stations]}, folder / "site.toml")
    engine = Engine(Recorder(config.data_dir))
    await engine.configure(config, {"slope": None})
    return engine, engine.runners["slope"]


def open_alerts(runner):
    return {(alert.kind.value, alert.level.value) for alert in runner.pipeline.book.firing()}


async def test_a_fault_that_comes_again_from_the_journal_does_not_keep_the_daemon_from_starting(tmp_path, monkeypatch):
    engine, runner = await engine_on(tmp_path)
    runner.add("P1", track(1), steady())
    await engine.recorder.close()
    monkeypatch.setattr(Intake, "add", lambda *_: 1 / 0)
    engine, _ = await engine_on(tmp_path)
    assert ["internal error" in alert.message for alert in engine.book.firing()] == [True]
    await engine.close()


async def test_a_station_that_was_believed_in_a_wrong_date_is_watched_again_when_it_returns(tmp_path):
    engine, runner = await engine_on(tmp_path)
    now = steady()
    data = track(16, start=time.time() // 30 * 30 - 16 * HOUR + 30, steps=[(14.5, (0.02, 0, 0))])
    runner.add("P1", data[:1600] + [replace(one, time=one.time + 400 * DAY) for one in data[1600:1730]], now)
    await engine.scheduler.drain()
    runner.add("P1", data[1730:], now + 1)
    assert (runner.stranded(now + 2), runner.stranded(now + 100)) == ([], ["P1"])
    await rewind(runner, ["P1"])
    assert ("displacement", "warning") in open_alerts(runner)
    newest = await engine.recorder.read(lambda store: store.last_epoch("slope", "P1"))
    assert newest["end"] < iso(time.time() + HOUR)
    await engine.close()


async def test_a_rebuild_leaves_out_the_wild_times_that_were_refused_live(tmp_path):
    engine, runner = await engine_on(tmp_path)
    data = track(18, steps=[(16, (0.02, 0, 0))])
    for hour in range(15):
        some = between(data, hour, hour + 1)
        runner.add("P1", [*some[:9], replace(some[9], time=some[9].time + 400 * DAY), *some[9:]], steady())
    await rebuild(runner, "a test", 0.0)
    runner.add("P1", between(data, 15), steady())
    await engine.scheduler.drain()
    assert ("displacement", "warning") in open_alerts(runner)
    await engine.close()


async def test_a_collapse_stays_an_alarm_through_a_rebuild_and_its_silence_cannot_be_closed_by_hand(tmp_path):
    engine, runner = await engine_on(tmp_path)
    data = track(14.05, steps=[(14 + n / 120, (0.5 * n, 0, -0.3 * n)) for n in range(1, 6)])
    runner.add("P1", data, steady() - HOUR)
    runner.tick(steady() + HOUR, time.time())
    await engine.scheduler.drain()
    before = {alert.id: alert.revision for alert in runner.pipeline.book.firing()}
    assert {("jump", "alarm"), ("no_data", "warning")} <= open_alerts(runner)
    await rebuild(runner, "a test", 0.0)
    assert {alert.id: alert.revision for alert in runner.pipeline.book.firing()} == before
    silence = next(alert for alert in runner.pipeline.book.firing() if alert.kind == "no_data")
    with pytest.raises(InputError, match="only data ends"):
        await execute(engine, {"action": "resolve", "id": silence.id, "by": "duty", "why": "tired of it"})
    await engine.close()


async def test_a_movement_outlasts_the_removal_of_old_solutions_and_a_rebuild(tmp_path):
    data = track(24 * 8, interval=120.0, steps=[(24 * 3, (0.02, 0, 0))])
    engine, runner = await engine_on(tmp_path)
    for hour in range(0, 24 * 8, 12):
        runner.add("P1", between(data, hour, hour + 12), steady())
        await engine.scheduler.drain()
        runner.checkpoint()
        await engine.recorder.commit()
    policy, kept = RetentionSettings(full_rate="1d", solutions="2d"), (await engine.in_use())[1]
    await engine.recorder.write(lambda store: list(upkeep(store, policy, data[-1].time, kept=kept)))
    removed = data[720 * 3].time, data[720 * 5].time
    assert not await engine.recorder.read(lambda store: any(store.solutions("slope", "P1", *removed)))
    await rebuild(runner, "a test", data[-1].time)
    assert open_alerts(runner) == {("displacement", "warning")}
    await engine.close()


async def test_a_station_with_one_solution_has_not_lost_its_state(tmp_path):
    engine, runner = await engine_on(tmp_path)
    runner.add("P1", track(1)[:1], steady())
    await engine.close()
    engine, runner = await engine_on(tmp_path)
    assert outdated(runner) is None
    await engine.close()


async def test_a_kill_after_the_cache_was_saved_in_a_backlog_changes_no_verdict(tmp_path):
    async with Desk(tmp_path) as desk:
        desk.runner.add("P1", track(20, steps=[(16, (0.03, 0, 0))]), steady())
        desk.runner.checkpoint()
        await desk.judge()
        before = {epoch["end"]: epoch["verdict"] for epoch in desk.said("epoch")}
        await desk.restart(killed=True)
        assert set(before.values()) >= {"learning", "stable", "moved"}
        assert {epoch["end"]: epoch["verdict"] for epoch in desk.said("epoch")} == before
