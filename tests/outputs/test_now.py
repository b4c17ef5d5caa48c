"""The present position and the pace on MQTT and in InfluxDB."""

import time

import pytest

from epochwatch.outputs.views import board
from epochwatch.times import iso
from tests.support.outputs import Rig, Subscriber, epoch, until

SIGMAS = {"se": 0.003, "sn": 0.003, "su": 0.006}


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(board, "_NOW_EVERY", 0.05)
    monkeypatch.setattr(board, "_LOOK", 0.05)


async def place(rig, east, verified):
    now = {"time": time.time(), "de": east, "dn": 0.0, "du": None, **SIGMAS, "verified": verified}
    await rig.note("health", "slope", "P1", silent_for=0.5, now=now)
    return now | {"time": iso(now["time"])}


async def test_a_state_follows_the_present_position_between_epochs(tmp_path, mosquitto):
    async with Subscriber(mosquitto) as heard, Rig(tmp_path, mqtt={"url": mosquitto.url}) as rig:
        await rig.publish(epoch(activity="steady"))
        await heard.last("P1/state", now=None, activity="steady")
        for east, verified in ((0.175, False), (0.176, True)):
            await heard.last("P1/state", now=await place(rig, east, verified))
        assert (await heard.last("P2/state"))["activity"] == "unknown"


async def test_influxdb_gets_it_as_a_point_and_in_the_state(tmp_path, influxdb):
    async with Rig(tmp_path, influxdb={"url": influxdb.url, "database": "gnss"}) as rig:
        await rig.publish(epoch(activity="faster"))
        await rig.drained()
        now = await place(rig, 0.175, False)
        (point,) = await until(lambda: influxdb.rows('SELECT * FROM "now"'), "the position")
        query = "SELECT * FROM station_state WHERE station = 'P1' AND now_de > 0"
        state, _, lapsed = await until(lambda: influxdb.rows(query), "the state")
    assert (point["station"], point["de"], point["verified"]) == ("P1", 0.175, False)
    assert (state["now_time"], state["now_verified"], state["activity"]) == (now["time"], 0, "faster")
    assert lapsed["activity"] == "unknown"
