"""A pair of daemons, with a real broker and a real webhook."""

import time

import aiomqtt
import pytest

from epochwatch.service.standby.messages import Beat, pack
from epochwatch.service.standby.notes import Command
from epochwatch.times import DAY, HOUR
from tests.support.cli import document
from tests.support.daemon import site
from tests.support.outputs import until
from tests.support.pair import SECRET, Pair, Webhook, command, firing
from tests.support.servers import wait_for
from tests.support.stations import START, at, between, track

LIMIT = {"warning": "15mm", "alarm": "200mm"}
SLOPE = site({"P1": {"source": {"url": "file:../P1.pos", "poll": 0.1}}}, reference="12h", limit=[LIMIT])
DATA = track(24, interval=60.0, steps=[(3, (0.025, 0, 0)), (6, (0.1, 0, 0)), (9, (0.2, 0, 0))])
PATIENT, QUICK = {"wait": 60}, {"wait": 1, "alert_after": 1}


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


def send(pair, first, last, data=DATA):
    pair.write("P1", between(data, first + 0.01 * bool(first), last + 0.01))
    for daemon in pair.daemons:
        if daemon.process:
            daemon.wait_for_epoch("P1", at(last))


def senders(pair, **equal):
    """Of the messages about the trigger level, once nothing more is on its way."""
    for daemon in (one for one in pair.daemons if one.process):
        daemon.wait(lambda: not any("notify" in name for name in daemon.read(lambda s: s.backlog())), "its messages")  # noqa: B023
    return sorted(alert["sender"] for alert in pair.hook.of(kind="limit", **equal))


def limit(daemon, **equal):
    return daemon.wait(lambda: firing(daemon, kind="limit", **equal), f"a limit alert with {equal}")[0]


def decisions(daemon):
    return daemon.read(lambda store: store.decisions("slope"))


def test_people_are_told_once_decisions_hold_on_both_and_influxdb_shows_each_station_once(
    tmp_path, mosquitto, influxdb, hook
):
    database = {"url": influxdb.url, "database": "gnss"}
    with Pair(tmp_path, mosquitto, hook, PATIENT, site=[SLOPE], influxdb=database) as pair:
        a, b = pair.daemons
        send(pair, 0, 5)
        assert senders(pair) == ["a"]
        document("ack", b.config, limit(b)["id"], "--by", "duty", "--note", "road closed")
        assert limit(a, acknowledged_by="duty")["note"] == "road closed"

        send(pair, 5, 8)  # clearly further than what was acknowledged
        assert set(senders(pair, reason="worsened")) == {"a"}
        assert limit(a)["acknowledged_by"] is limit(b)["acknowledged_by"] is None

        command(a, "resolve", id=limit(a)["id"], why="inspected")
        assert b.wait_for_alert(kind="limit", state="resolved")["evidence"]["ended_by"] == "duty"
        assert senders(pair, reason="resolved") == ["a"]
        command(b, "silence", site="slope", seconds=HOUR)
        a.wait_for_alert(change="silenced")
        send(pair, 8, 11)
        assert limit(a, level="alarm")["silenced_until"] == limit(b, level="alarm")["silenced_until"] is not None
        assert senders(pair, level="alarm") == []
        command(a, "silence", site="slope", seconds=0)
        b.wait_for_alert(kind="limit", change="unsilenced")
        assert senders(pair, level="alarm") == ["a"]

        document("reference", a.config, "P1", "--why", "at rest again")
        b.wait(lambda: not firing(b, kind="limit"), "the new reference")
        send(pair, 11, 14)
        assert decisions(a)[-1] == decisions(b)[-1] and a.epochs() == b.epochs()
        for daemon in pair.daemons:
            daemon.stop()
    for measurement in ("displacement", "station_state"):
        assert len(influxdb.rows(f"SHOW SERIES FROM {measurement}")) == 1
    assert [row["time"] for row in influxdb.rows("SELECT verdict FROM displacement")] == [at(n) for n in range(1, 15)]
    assert len(influxdb.rows("SELECT level FROM alert WHERE kind = 'limit' AND change = 'acknowledged'")) == 1


def test_an_event_that_the_two_date_differently_is_told_once_and_acknowledged_on_both(tmp_path, mosquitto, hook):
    pair = Pair(tmp_path, mosquitto, hook, PATIENT, site=[SLOPE], notify=[{"url": hook.url, "kinds": "limit"}])
    pair.b.configure(site=[site({"P1": "file:../gappy.pos"}, reference="12h", limit=[LIMIT])])
    with pair:
        pair.write("P1", between(DATA, 0, 5.01))
        assert wait_for(lambda: hook.of(kind="limit"), "the message")
        command(pair.a, "ack", id=limit(pair.a)["id"])
        pair.write("gappy", between(DATA, 1, 3) + between(DATA, 3.5, 5.01))
        assert limit(pair.b, acknowledged_by="duty")["id"] != limit(pair.a)["id"]
        assert senders(pair) == ["a"]
        assert not [alert for daemon in pair.daemons for alert in daemon.alerts(kind="output")]


def test_each_says_when_the_other_differs_or_dies_and_people_are_still_told(tmp_path, mosquitto, hook):
    pair = Pair(tmp_path, mosquitto, hook, QUICK, site=[SLOPE])
    pair.b.configure(site=[SLOPE | {"limit": [{"warning": "16mm"}]}])
    with pair:
        for daemon in pair.daemons:
            assert "for slope (`limit`)" in daemon.wait_for_alert(topic="standby settings slope")["message"]
        pair.b.configure(site=[SLOPE])
        pair.b.reload()
        for daemon in pair.daemons:
            assert daemon.wait_for_alert(topic="standby settings slope", state="resolved")

        pair.a.kill()
        send(pair, 0, 5)
        assert senders(pair) == ["b"]
        assert "partner a" in wait_for(lambda: hook.of(topic="standby partner", sender="b"), "b's alert")[0]["message"]
        pair.a.start()
        pair.b.wait(lambda: not firing(pair.b, topic="standby partner"), "a's return")
        pair.b.kill()
        send(pair, 5, 11)
        assert senders(pair, level="alarm") == ["a"]
        assert "partner b" in wait_for(lambda: hook.of(topic="standby partner", sender="a"), "a's alert")[0]["message"]


def test_one_that_returns_catches_up_though_the_broker_has_lost_everything(tmp_path, mosquitto, hook):
    data = track(12, interval=60.0, steps=[(3, (0.025, 0, 0)), (6.01, (0, 0, 0.3))])
    with Pair(tmp_path, mosquitto, hook, PATIENT, site=[SLOPE]) as pair:
        a, b = pair.daemons
        send(pair, 0, 2, data)
        b.kill()
        send(pair, 2, 6, data)
        document("offset", a.config, "P1", "--up", "300mm", "--why", "longer pole")
        send(pair, 6, 8, data)
        assert senders(pair) == ["a"]
        a.stop()
        document("ack", a.config, firing(a, kind="limit")[0]["id"], "--by", "duty")  # with no daemon running
        mosquitto.stop()
        (mosquitto.folder / "mosquitto.db").unlink()
        mosquitto.start()
        a.start()
        b.start()
        assert limit(b, acknowledged_by="duty")["level"] == "warning"
        send(pair, 8, 10, data)
        assert decisions(a) == decisions(b) and decisions(b)[0].time == START + 6 * HOUR
        assert a.epochs()[-1]["du"] == pytest.approx(b.epochs()[-1]["du"], abs=1e-4)
        assert senders(pair) == ["a"] and not hook.of(level="alarm")


def test_the_second_tells_when_the_first_cannot_and_both_tell_without_the_broker(tmp_path, mosquitto, hook):
    with Pair(tmp_path, mosquitto, hook, QUICK, site=[SLOPE]) as pair:
        hook.refusing.add("a")
        send(pair, 0, 5)
        assert senders(pair) == ["b"]
        hook.refusing.clear()
        mosquitto.stop()
        send(pair, 5, 11)
        assert senders(pair, level="alarm") == ["a", "b"]
        for daemon in pair.daemons:
            assert daemon.wait(lambda: firing(daemon, topic="standby partner"), "its alert")  # noqa: B023


async def test_a_forged_malformed_or_old_message_silences_nothing(tmp_path, mosquitto, hook):
    pair = Pair(tmp_path, mosquitto, hook, QUICK, site=[SLOPE])
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        await client.subscribe("epochwatch-standby/b")
        with pair.b as b:
            run = Beat.model_validate_json((await anext(client.messages)).payload.partition(b"\n")[2]).run

            def silence(secret=SECRET, age=0.0, seconds=DAY, **other):
                request = {"action": "silence", "site": "slope", "seconds": seconds, "by": "duty"}
                note = Command(author="a", at=time.time() - age, site="slope", request=request)
                beat = {"sender": "a", "time": note.at, "run": "1", "to": run, "more": False, "got": {}}
                return pack(Beat(notes=[note], **beat | other), secret)

            bad = [silence("some-other-secret"), silence(age=HOUR), silence(age=-HOUR), silence(to="an earlier run")]
            bad += [silence(sender="c"), silence(age=400 * DAY, time=time.time()), silence()[:-9], b"\xff\0", b"[]"]
            for payload in bad:
                await client.publish("epochwatch-standby/a", payload, qos=1)
            await until(lambda: any("was refused" in one["message"] for one in firing(b)), "the alert with its cause")
            send(pair, 0, 5)
            assert senders(pair) == ["b"] and not b.alerts(change="silenced")
            await client.publish("epochwatch-standby/a", silence(), qos=1)  # only their faults held the others back
            assert b.wait_for_alert(change="silenced")
