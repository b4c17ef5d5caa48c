"""Subscriptions, against a real Mosquitto."""

import asyncio
import contextlib
import subprocess
import time

import aiomqtt
import psutil
import pytest
import trustme

from epochwatch.links.broker import BrokerClient
from epochwatch.sources import mqtt
from epochwatch.sources.open import Sources
from tests.support.data import recorded_bytes
from tests.support.messages import NOON, gga, pos_row
from tests.support.servers import Mosquitto, program
from tests.support.sinks import Keeper, reading, serving, until


def rows(start, stop):
    return [pos_row(NOON + second) for second in range(start, stop)]


def seconds(sink):
    return [round(moment - NOON) for moment in sink.times]


async def publish(broker, topic, payloads, qos=1, retain=False, **options):
    async with aiomqtt.Client("127.0.0.1", broker.port, timeout=90, **options) as client:
        for payload in payloads:
            await client.publish(topic, payload, qos, retain)


async def pipe(reader, writer):
    while data := await reader.read(4096):
        writer.write(data)
    writer.close()


@contextlib.asynccontextmanager
async def subscribed(broker, topic="gnss/p1", **options):
    async with reading(f"{broker.url}/{topic}", retry=0.02, **options) as sink:
        await until(lambda: sink.connected)
        yield sink


async def test_stations_share_a_connection_and_each_gets_its_topics(mosquitto):
    shared = {"sources": Sources()}
    async with subscribed(mosquitto, "gnss/p1", **shared) as one, subscribed(mosquitto, "+/p2/#", **shared) as two:
        await publish(mosquitto, "gnss/p1", [row.strip() for row in rows(0, 3)])
        await publish(mosquitto, "slope/p2/pos", rows(3, 5), qos=0)
        await until(lambda: (seconds(one), seconds(two)) == ([0, 1, 2], [3, 4]))
    assert (mosquitto.folder / "log").read_text().count(" as epochwatch") == 1


async def test_a_byte_stream_cut_into_messages_is_put_together(mosquitto):
    data = recorded_bytes("formats/rtcm3/bend-legacy.rtcm3")
    async with subscribed(mosquitto, stream=True) as sink:
        await publish(mosquitto, "gnss/p1", [data[at : at + 512] for at in range(0, len(data), 512)])
        await until(lambda: sink.decoder.frames == 100)
    assert (sink.received, sink.ends) == (data, 0)


async def test_what_was_not_stored_or_was_sent_while_the_daemon_was_down_comes_after_the_restart(mosquitto):
    async with subscribed(mosquitto) as before:
        await publish(mosquitto, "gnss/p1", rows(0, 5))
        await until(lambda: len(before.times) == 5)
        await asyncio.sleep(0.05)
        before.on_disk.clear()
        await publish(mosquitto, "gnss/p1", rows(5, 300))
        await until(lambda: len(before.times) == 300)  # far more than 20 arrive within one commit
    await publish(mosquitto, "gnss/p1", rows(300, 310))
    async with subscribed(mosquitto) as after:
        await until(lambda: 309 in seconds(after))
    assert seconds(after) == list(range(5, 310))


async def test_a_message_waits_for_a_station_that_starts_later(mosquitto):
    async with subscribed(mosquitto, "gnss/p2"):
        pass
    await publish(mosquitto, "gnss/p2", rows(0, 1))
    shared = {"sources": Sources()}
    async with subscribed(mosquitto, "gnss/p1", **shared), subscribed(mosquitto, "gnss/p2", **shared) as late:
        await until(lambda: seconds(late) == [0])


async def test_the_topic_of_a_removed_station_does_not_hold_up_the_others(mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "GRACE", 0.05)
    async with subscribed(mosquitto, "gnss/gone"):
        pass
    await publish(mosquitto, "gnss/gone", rows(0, 30))
    async with subscribed(mosquitto) as sink:
        await publish(mosquitto, "gnss/p1", rows(50, 51))
        await until(lambda: seconds(sink) == [50])


async def test_two_daemons_and_a_trial_each_get_everything(mosquitto):
    trial = subscribed(mosquitto, identity="a", sources=Sources(durable=False))
    async with subscribed(mosquitto, identity="a") as a, subscribed(mosquitto, identity="b") as b, trial as c:
        await publish(mosquitto, "gnss/p1", rows(0, 3))
        await until(lambda: seconds(a) == seconds(b) == seconds(c) == [0, 1, 2])
        assert a.states == b.states == [(True, None)]


async def test_a_broker_that_restarts_without_its_sessions_is_subscribed_to_again(mosquitto):
    async with subscribed(mosquitto) as sink:
        mosquitto.stop()
        await until(lambda: sink.told("connection refused"))
        (mosquitto.folder / "mosquitto.db").unlink()
        mosquitto.start()
        await until(lambda: sink.connected)
        await publish(mosquitto, "gnss/p1", rows(0, 1))
        await until(lambda: sink.times)
    assert sink.notes["session_lost"].warning


async def test_a_session_that_was_lost_while_the_daemon_was_down_is_told_and_a_kept_one_is_not(mosquitto):
    async with subscribed(mosquitto) as first:
        pass
    async with subscribed(mosquitto, bookmark=first.mark) as kept:
        pass
    mosquitto.stop()
    (mosquitto.folder / "mosquitto.db").unlink()
    mosquitto.start()
    shared = {"sources": Sources(), "bookmark": first.mark}
    async with subscribed(mosquitto, **shared) as lost, subscribed(mosquitto, "gnss/reloaded", **shared) as later:
        assert lost.notes["session_lost"].warning
        mosquitto.stop()
        mosquitto.start()
        await until(lambda: not lost.notes["session_lost"].warning)
    assert first.notes == kept.notes == later.notes == {}


@pytest.mark.parametrize("durable", [True, False], ids=["run", "check"])
async def test_a_broker_that_keeps_a_session_for_only_an_hour_is_warned_of(mosquitto, durable):
    """Mosquitto's CONNACK, with the Session Expiry Interval (MQTT 5, 3.2.2.3.2) that AWS IoT grants by default."""

    async def thrifty(reader, writer):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", mosquitto.port)
        with contextlib.closing(to_broker):
            to_broker.write(await reader.read(4096))
            body = await from_broker.readexactly((await from_broker.readexactly(2))[1])
            writer.write(bytes([0x20, len(body) + 5, *body[:2], body[2] + 5, 0x11, *(3600).to_bytes(4), *body[3:]]))
            await asyncio.gather(pipe(reader, to_broker), pipe(from_broker, writer))

    sources = Sources(durable=durable)
    async with serving(thrifty) as port, reading(f"mqtt://127.0.0.1:{port}/gnss/p1", sources=sources) as sink:
        await until(lambda: sink.connected)
    assert sink.notes["session_expiry"].warning and "only 1 h" in sink.notes["session_expiry"].text


async def test_a_trial_leaves_no_session_on_the_broker(mosquitto):
    async with subscribed(mosquitto, sources=Sources(durable=False)) as sink:
        pass
    mosquitto.stop()
    assert sink.notes == {} and b"epochwatch" not in (mosquitto.folder / "mosquitto.db").read_bytes()


async def test_a_retained_message_keeps_its_own_time_and_one_without_a_date_is_left_out(mosquitto):
    await publish(mosquitto, "gnss/a", [gga(NOON)], retain=True)
    await publish(mosquitto, "gnss/b", rows(7, 8), retain=True)
    async with subscribed(mosquitto, "gnss/#") as sink:
        await publish(mosquitto, "gnss/a", [gga(NOON + 1)], retain=True)
        await until(lambda: sink.decoder.frames == 2)
    assert sink.received == pos_row(NOON + 7) + gga(NOON + 1)


def open_connections(broker):
    return [link for link in psutil.Process().net_connections() if link.raddr and link.raddr.port == broker.port]


@pytest.mark.parametrize("stage", ["dialling", "accepted", "subscribed"])
async def test_a_subscription_that_is_cancelled_leaves_no_task_and_no_connection(mosquitto, monkeypatch, caplog, stage):
    """The cancellation comes in each turn of the event loop around the broker's answers."""
    loop, reached, before = asyncio.get_running_loop(), asyncio.Event(), asyncio.all_tasks()
    hook = {"dialling": "_client_connect", "accepted": "_on_socket_open", "subscribed": "_on_connect"}[stage]
    original = getattr(BrokerClient, hook)

    def noted(*arguments):
        loop.call_soon_threadsafe(reached.set)
        return original(*arguments)

    monkeypatch.setattr(BrokerClient, hook, noted)
    for turns in range(30):
        reached.clear()
        async with reading(f"{mosquitto.url}/gnss/p1"):
            await reached.wait()
            for _ in range(turns):
                time.sleep(0.001)  # the broker answers between two turns
                await asyncio.sleep(0)
    await until(lambda: asyncio.all_tasks() == before and not open_connections(mosquitto))
    assert [record.message for record in caplog.records if record.name == "asyncio"] == []


async def test_a_full_inbox_loses_nothing(mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "MAX_INBOX", 20_000)
    async with subscribed(mosquitto) as sink:
        sink.free.clear()
        await publish(mosquitto, "gnss/p1", rows(0, 100))
        sink.free.set()
        await until(lambda: set(seconds(sink)) == set(range(100)))
    assert sink.told("faster than can be stored")


async def test_floods_oversized_messages_and_a_failing_sink_do_not_hold_up_the_neighbour(mosquitto, monkeypatch):
    class Faulty(Keeper):
        def data(self, chunk):
            raise ZeroDivisionError

    monkeypatch.setattr(mqtt, "MAX_MESSAGE", 100_000)
    shared = {"sources": Sources()}
    async with (
        subscribed(mosquitto, "flood", max_rate=400, **shared) as flood,
        subscribed(mosquitto, "faulty", sink=Faulty(), **shared),
        subscribed(mosquitto, **shared) as neighbour,
    ):
        await publish(mosquitto, "flood", [b"\x8e" * 120_000, *[b"\x8e" * 50_000] * 20])
        await publish(mosquitto, "faulty", rows(0, 1))
        await publish(mosquitto, "gnss/p1", rows(0, 1))
        await until(lambda: neighbour.times)
    assert flood.told("was dropped")
    assert flood.told("max_rate")
    assert len(flood.received) <= 200_000


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["refuses", "hangs up"])
async def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(mosquitto, refusal):
    async def old_broker(reader, writer):
        connect = await reader.readexactly(9)
        if connect.endswith(b"MQTT\x05"):
            if refusal:
                writer.write(refusal)
                await reader.read()
            return
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", mosquitto.port)
        with contextlib.closing(to_broker):
            to_broker.write(connect)
            await asyncio.gather(pipe(reader, to_broker), pipe(from_broker, writer))

    async with serving(old_broker) as port, reading(f"mqtt://127.0.0.1:{port}/gnss/p1", retry=0.02) as sink:
        await until(lambda: sink.connected)
        await publish(mosquitto, "gnss/p1", rows(0, 50))
        await until(lambda: len(sink.times) == 50)


@pytest.mark.parametrize(
    ("password", "trusted", "state"),
    [("p@ss", True, None), ("wrong", True, "not authorised"), ("p@ss", False, "not trusted")],
)
async def test_tls_and_login(tmp_path, password, trusted, state):
    authority, broker = trustme.CA(), Mosquitto(tmp_path)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "broker.pem")
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "gnss", "p@ss"], check=True)
    broker.extra = ("password_file users", "certfile broker.pem", "keyfile broker.pem")
    options = {"ca_file": tmp_path / "ca.pem"} if trusted else {}
    with broker:
        async with reading(f"mqtts://gnss:{password}@127.0.0.1:{broker.port}/gnss/p1", **options) as sink:
            await until(lambda: sink.states)
    assert sink.told(state) if state else sink.connected
