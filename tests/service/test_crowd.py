"""The top of an hour in a large daemon: what is put off, and what goes ahead."""

import asyncio
from types import SimpleNamespace

import pytest

from epochwatch.service.daemon import rush
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.outbox import StoreOutbox
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.times import HOUR
from tests.support.desk import Desk
from tests.support.outputs import alert
from tests.support.stations import at, between, track

NAMES = ("P1", "P2", "P3")
TOP, SECOND = 4, 1 / HOUR


def jumping(*names):
    step = [(TOP - 3 * SECOND, (0.15, 0.0, 0.0))]
    return {
        name: track(TOP + 0.05, n, 1.0, step * (name in names), (40.0 * n, 9.0 * n * n, 0.0))
        for n, name in enumerate(NAMES)
    }


async def across_the_hour(desk, data, crowded):
    await desk.send(data, 0, TOP - SECOND / 2)
    for second in range(20):
        for name, solutions in data.items():
            desk.runner.add(
                name, between(solutions, TOP + (second - 0.5) * SECOND, TOP + (second + 0.5) * SECOND), steady()
            )
            await desk.engine.scheduler.drain(crowded=crowded)
    await desk.engine.recorder.commit()


@pytest.mark.parametrize(("jumpers", "epochs_wait"), [((), True), (("P1",), True), (("P1", "P2"), False)])
async def test_a_jump_never_waits_for_a_calm_epoch_and_the_results_are_those_of_a_small_daemon(
    tmp_path, jumpers, epochs_wait
):
    data = jumping(*jumpers)
    async with Desk(tmp_path / "small", NAMES, reference="3h") as small:
        await across_the_hour(small, data, crowded=False)
    async with Desk(tmp_path / "large", NAMES, reference="3h") as large:
        await across_the_hour(large, data, crowded=True)
        assert {one["station"] for one in large.said("alert", kind="jump")} == set(jumpers)
        assert (large.epoch()["end"] < at(TOP)) is epochs_wait
    for kind in ("epoch", "alert"):
        assert large.said(kind) == small.said(kind)


async def test_in_a_rush_only_alerts_are_sent_and_a_rush_without_end_holds_nothing_for_ever(tmp_path, monkeypatch):
    recorder = Recorder(tmp_path)
    recorder.outputs = [output := SimpleNamespace(name="sink", wants=lambda record: True)]
    outbox = StoreOutbox(recorder, output, str)
    recorder.publish({"type": "sample", "site": None, "station": None, "time": at(0)}, keep=False)
    recorder.publish(alert(), keep=False)
    await recorder.commit()
    monkeypatch.setattr(rush, "_LINGER", HOUR)
    recorder.rush.renew()
    first = await outbox.take(10)
    assert [entry.record["type"] for entry in first] == ["alert"]
    outbox.done(first)
    assert await outbox.take(10, timeout=0.05) == []
    monkeypatch.setattr(rush, "_LONGEST", 0.5)
    recorder.rush.renew()
    assert [entry.record["type"] for entry in await asyncio.wait_for(outbox.take(10), 60)] == ["sample"]
    await recorder.close()
