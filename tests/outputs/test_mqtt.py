"""Publishing to a real Mosquitto."""

import asyncio
import contextlib
import gc
import signal
import sqlite3
import subprocess
import sys
from urllib.parse import unquote

import psutil
import pytest
import trustme

from epochwatch.monitor.model import Verdict
from epochwatch.monitor.results import Forecast, Sample, as_record
from epochwatch.outputs import attempts
from epochwatch.outputs.mqtt import output as mqtt
from epochwatch.outputs.open import open_outputs
from epochwatch.outputs.views import board
from epochwatch.times import HOUR, iso
from tests.support.data import ROOT
from tests.support.outputs import AWKWARD, NOON, Rig, Subscriber, alert, changed, empty_epoch, epoch, settings, until
from tests.support.servers import Mosquitto, free_port, program


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(attempts, "LONGEST_PAUSE", 0.1)
    monkeypatch.setattr(board, "_REST", 0.01)
    monkeypatch.setattr(board, "_LOOK", 0.05)


def broker_with(folder, *lines, anonymous=True):
    broker = Mosquitto(folder / "mosquitto")
    broker.extra = (f"allow_anonymous {str(anonymous).lower()}", *lines)
    return broker


async def probe(folder, **table):
    return await open_outputs(settings(folder, mqtt=table))[0].probe()


async def test_each_record_has_its_topic_and_only_states_are_retained(tmp_path, mosquitto):
    records = {
        "slope/P1/epoch": epoch(),
        "slope/P1/alert": alert(),
        "slope/-/alert": alert("a2", None, kind="datum"),
        "-/box/alert": alert("a3", None, kind="output", site=""),
        "slope/P1/forecast": as_record("slope", Forecast("P1", NOON, None, None, None)),
        "slope/P2/alert": changed(alert("a4", "P2", kind="data_quality"), "worsened"),
        "slope/P2/epoch": epoch("P2", activity="faster", usual_speed=0.0005),
        "slope/G/reading": as_record("slope", Sample("reading", NOON, "G", {"value": 0.002}, {"kind": "rain"})),
        "slope/P2/health": as_record("slope", Sample("health", NOON, "P2", {"latency": 0.4})),
    }
    table = {"url": mosquitto.url, "prefix": "works/gnss/"}
    async with Subscriber(mosquitto) as live, Rig(tmp_path, mqtt=table, name="box") as rig:
        await rig.publish(*records.values())
        for topic, record in records.items():
            assert await live.last(f"works/gnss/{topic}") == record
        await live.last("P2/state", activity="faster")
        async with Subscriber(mosquitto) as late:
            await until(lambda: len(late.messages) >= 3, "what is retained")
    retained = {topic.removeprefix("works/gnss/") for topic, _, kept in late.messages if kept}
    assert retained == {"slope/P1/state", "slope/P2/state", "-/box/status"}
    assert 0 < late.expiries["works/gnss/slope/P1/state"] <= mqtt.LEASE


async def test_names_stay_one_level_each_and_distinct(tmp_path, mosquitto):
    async with Subscriber(mosquitto, "epochwatch/+/+/epoch") as live, Rig(tmp_path, mqtt={"url": mosquitto.url}) as rig:
        await rig.publish(*(epoch(name, site=name) for name in AWKWARD))
        await until(lambda: len(live.messages) == len(AWKWARD), "all epochs")
    levels = [topic.split("/")[1:3] for topic, _, _ in live.messages]
    assert [[unquote(level) for level in pair] for pair in levels] == [[name, name] for name in AWKWARD]
    assert ["Žďár 北"] * 2 in levels and ["-", "-"] not in levels


async def test_a_backlog_drains_alerts_first_and_never_turns_the_state_back(tmp_path):
    broker = broker_with(tmp_path, "max_queued_messages 10000")
    old = [epoch(end=NOON + n * HOUR) for n in range(1500)]
    newest = epoch(end=NOON + 1500 * HOUR, verdict=Verdict.MOVED)
    async with Rig(tmp_path, mqtt={"url": broker.url}) as rig:
        await rig.publish(*old, newest, epoch(end=NOON - HOUR), alert())
        assert await rig.problem() == "connection refused"
    with broker:
        async with Subscriber(broker) as live, Rig(tmp_path, mqtt={"url": broker.url}) as rig:
            await until(lambda: len(live.of("/epoch")) == 1502, "the backlog")
            assert live.of("/epoch")[:1501] == [*old, newest]
            kinds = [payload["type"] for _, payload, _ in live.messages]
            assert kinds.index("alert") < kinds.index("epoch")
            assert {state["epoch"]["end"] for state in live.of("P1/state")} == {newest["end"]}


async def test_a_new_alert_overtakes_the_epochs_that_wait(tmp_path, mosquitto, monkeypatch):
    rig = Rig(tmp_path, mqtt={"url": mosquitto.url})
    await rig.publish(*(epoch(end=NOON + n) for n in range(4 * mqtt.BATCH)))
    take, alerts = rig.outbox.take, [alert()]

    async def take_and_raise_an_alert(*arguments, **options):
        entries = await take(*arguments, **options)
        if alerts:
            await rig.publish(alerts.pop())
        return entries

    monkeypatch.setattr(rig.outbox, "take", take_and_raise_an_alert)
    async with Subscriber(mosquitto, "+/+/+/+") as live, rig:
        await live.last("/alert")
    kinds = [payload["type"] for _, payload, _ in live.messages]
    assert kinds[: kinds.index("alert")].count("epoch") == mqtt.BATCH


async def test_a_silent_station_is_never_stable(tmp_path, mosquitto):
    async with Subscriber(mosquitto) as live, Rig(tmp_path, mqtt={"url": mosquitto.url}) as rig:
        await live.last("P1/state", verdict="unknown", silent=True, epoch=None)
        await rig.publish(epoch(), epoch("P2", verdict=Verdict.MOVED))
        await live.last("P1/state", verdict="stable", silent=False, level=None)
        await rig.publish(gone := alert("n1", kind="no_data"), alert("n2", "P2", kind="no_fix"))
        await live.last("P1/state", verdict="unknown", silent=True, level="warning")
        await live.last("P2/state", verdict="moved", silent=True)
        await rig.publish(changed(gone, "resolved"))
        await live.last("P1/state", verdict="stable", alerts=[])
        await rig.publish(empty_epoch(end=NOON + HOUR))
        await live.last("P1/state", verdict="unknown", silent=True)


async def test_an_alert_between_epochs_ends_a_stable_state(tmp_path, mosquitto):
    async with Subscriber(mosquitto) as live, Rig(tmp_path, mqtt={"url": mosquitto.url}) as rig:
        await rig.publish(epoch(), jump := alert(kind="jump", level="notice"))
        await live.last("P1/state", verdict="stable", level="notice")
        await rig.publish(changed(jump, "escalated", level="alarm"))
        await live.last("P1/state", verdict="suspect", level="alarm")


@pytest.mark.parametrize("health", [{"silent_for": None}, {"silent_for": 0.3, "time": iso(NOON)}])
async def test_after_a_restart_a_station_is_stable_only_once_it_is_heard(tmp_path, mosquitto, health):
    rig = Rig(tmp_path, mqtt={"url": mosquitto.url})
    await rig.publish(epoch())
    await rig.note("health", "slope", "P1", **health)
    async with Subscriber(mosquitto) as live, rig:
        await live.last("P1/state", verdict="unknown")
        assert {state["verdict"] for state in live.of("P1/state")} == {"unknown"}
        await rig.note("health", "slope", "P1", silent_for=0.3)
        await live.last("P1/state", verdict="stable")


async def test_the_state_follows_the_outbox_while_the_disk_is_full(tmp_path, mosquitto, monkeypatch):
    def full(batch):
        raise sqlite3.OperationalError("database or disk is full")

    async with Subscriber(mosquitto) as live, Rig(tmp_path, mqtt={"url": mosquitto.url}) as rig:
        await rig.publish(epoch())
        await live.last("P1/state", verdict="stable")
        monkeypatch.setattr(rig.recorder.store, "write", full)
        await rig.publish(epoch(end=NOON + HOUR, verdict=Verdict.MOVED), alert(level="alarm"))
        await live.last("P1/state", verdict="moved", level="alarm")


async def test_retained_state_comes_back_after_a_broker_lost_it(tmp_path, mosquitto):
    async with Rig(tmp_path, mqtt={"url": mosquitto.url}) as rig:
        await rig.publish(epoch())
        await rig.drained()
        mosquitto.process.kill()
        mosquitto.stop()
        await rig.problem()
        mosquitto.start()
        async with Subscriber(mosquitto) as live:
            await live.last("P1/state", verdict="stable")
            await live.last("/status", state="online")
        assert rig.outbox.problem is None


async def test_a_stopping_daemon_says_so_and_a_removed_station_is_taken_away(tmp_path, mosquitto):
    async with Subscriber(mosquitto) as live:
        async with Rig(tmp_path, mqtt={"url": mosquitto.url}) as rig:
            await rig.publish(epoch())
            await live.last("P1/state", verdict="stable")
        await live.last("/status", state="offline")
        await live.last("P1/state", verdict="unknown")
        async with Rig(tmp_path, mqtt={"url": mosquitto.url}, stations=["P1"]):
            await until(lambda: live.of("P2/state")[-1] is None, "the state to be cleared")
    assert len({topic for topic, _, _ in live.messages if topic.endswith("/status")}) == 1


DOOMED = """
import asyncio, pathlib, sys
from tests.support.outputs import Rig
async def main():
    async with Rig(pathlib.Path(sys.argv[1]), mqtt={"url": sys.argv[2]}):
        await asyncio.Future()
asyncio.run(main())
"""


async def test_the_will_tells_of_a_killed_daemon(tmp_path, mosquitto):
    async with Subscriber(mosquitto) as live:
        with subprocess.Popen([sys.executable, "-c", DOOMED, tmp_path, mosquitto.url], cwd=ROOT) as daemon:
            try:
                await live.last("/status", state="online")
            finally:
                daemon.kill()
        await live.last("/status", state="lost", healthy=False)


async def test_the_heartbeat_finds_a_broker_that_hangs_while_nothing_is_sent(tmp_path, mosquitto):
    table = {"url": mosquitto.url, "heartbeat": "100ms", "timeout": "500ms"}
    async with Subscriber(mosquitto) as live, Rig(tmp_path, mqtt=table) as rig:
        await rig.note("daemon", healthy=True)
        await live.last("/status", healthy=True)
        mosquitto.process.send_signal(signal.SIGSTOP)
        try:
            await rig.problem("no answer in time")  # a new connection has timed out too
            await rig.publish(alert())
        finally:
            mosquitto.process.send_signal(signal.SIGCONT)
        await live.last("/alert")
        await live.last("/status", state="online")


async def test_a_change_of_health_does_not_wait_for_the_heartbeat(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "_LOOK", 0.02)
    async with Subscriber(mosquitto) as live, Rig(tmp_path, mqtt={"url": mosquitto.url, "heartbeat": "1h"}) as rig:
        await live.last("/status", healthy=False)
        await rig.note("daemon", healthy=True)
        await live.last("/status", healthy=True)


async def test_daemons_and_probes_share_a_broker_without_throwing_each_other_off(tmp_path, mosquitto):
    table = {"url": mosquitto.url}
    async with (
        Subscriber(mosquitto) as live,
        Rig(tmp_path / "a", mqtt=table) as a,
        Rig(tmp_path / "b", mqtt=table) as b,
    ):
        await until(lambda: len(live.of("/status")) == 2, "both daemons")
        assert await a.outputs[0].probe() is None
        for rig in (a, b):
            await rig.publish(epoch())
            await rig.drained()
        assert [status["state"] for status in live.of("/status")] == ["online"] * 2
        assert len({status["daemon"] for status in live.of("/status")}) == 2


async def test_a_daemon_keeps_its_name_when_its_folder_moves(tmp_path, mosquitto):
    async with Subscriber(mosquitto) as live:
        async with Rig(tmp_path / "a", mqtt={"url": mosquitto.url}):
            name = (await live.last("/status"))["daemon"]
        await live.last("/status", state="offline")
        async with Rig((tmp_path / "a").rename(tmp_path / "b"), mqtt={"url": mosquitto.url}):
            assert (await live.last("/status", state="online"))["daemon"] == name


@pytest.mark.parametrize(("protocol", "reason"), [("5", "larger than"), ("3.1.1", "hangs up whenever")])
async def test_a_message_that_the_broker_never_takes_cannot_block_the_rest(tmp_path, protocol, reason):
    records = [epoch(end=NOON + n, remark="x" * (3000 if n == 3 else 1)) for n in range(8)]
    with broker_with(tmp_path, "max_packet_size 2000") as broker:
        async with Subscriber(broker) as live, Rig(tmp_path, mqtt={"url": broker.url, "protocol": protocol}) as rig:
            await rig.publish(*records)
            await rig.drained()
            (refused,) = await rig.refused()
            await live.last("/epoch", end=iso(NOON + 7))
    assert refused["record"] == records[3] and reason in refused["reason"]
    assert len({record["end"] for record in live.of("/epoch")}) == 7


async def test_what_an_access_list_denies_is_not_taken_for_delivered(tmp_path):
    with_rights = tmp_path / "acl"
    with_rights.write_text("topic epochwatch/-/#\ntopic epochwatch/+/+/alert\n")
    with broker_with(tmp_path, f"acl_file {with_rights}") as broker:
        async with Rig(tmp_path, mqtt={"url": broker.url, "prefix": "elsewhere"}) as rig:
            await rig.publish(epoch(), alert())
            await rig.problem("not authorized")
        async with Rig(tmp_path, mqtt={"url": broker.url}) as rig:
            await rig.drained()
            assert [one["record"] for one in await rig.refused()] == [epoch()]
            assert rig.outbox.delivered == 1


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
@pytest.mark.parametrize(("limit", "words"), [("retain_available false", "retained"), ("max_qos 0", "QoS 1")])
async def test_a_probe_fails_on_a_broker_that_the_daemon_cannot_use(tmp_path, protocol, limit, words):
    with broker_with(tmp_path, limit) as broker:
        assert words in await probe(tmp_path, url=broker.url, protocol=protocol)
        async with Rig(tmp_path, mqtt={"url": broker.url, "protocol": protocol}) as rig:
            await rig.publish(epoch())
            await rig.problem(words if protocol == "auto" else "")
            assert (await rig.waiting(), await rig.refused()) == (1, [])


@pytest.mark.parametrize(
    ("allowed", "denied"),
    [
        (["-/box/#", "slope/#"], None),
        (["+/+/status", "+/+/state", "+/+/alert", "+/+/epoch"], None),
        (["-/box/#", "dam/#"], "epochwatch/slope/"),
        (["slope/#"], "epochwatch/-/box/"),
    ],
)
async def test_a_probe_tries_the_rights_to_publish_and_leaves_nothing_retained(tmp_path, allowed, denied):
    (tmp_path / "acl").write_text("".join(f"topic epochwatch/{topic}\n" for topic in allowed))
    with broker_with(tmp_path, f"acl_file {tmp_path / 'acl'}") as broker:
        problem = await open_outputs(settings(tmp_path, mqtt={"url": broker.url}, name="box"))[0].probe()
        assert denied in problem if denied else problem is None
        async with Subscriber(broker) as late:
            await late.client.publish(mark := "epochwatch/" + allowed[0].replace("#", "x").replace("+", "x"), "1")
            assert await until(lambda: late.messages, "the mark") == [(mark, 1, False)]


async def test_a_login_is_tried(tmp_path):
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "eva", "p@ss/word"], check=True)
    with broker_with(tmp_path, f"password_file {tmp_path / 'users'}", anonymous=False) as broker:
        assert await probe(tmp_path, url=broker.url, user="eva", password="p@ss/word") is None
        assert await probe(tmp_path, url=broker.url.replace("//", "//eva:p%40ss%2Fword@")) is None
        assert await probe(tmp_path, url=broker.url, user="eva", password="wrong") == "the login is refused"


async def test_tls_with_a_client_certificate(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both := tmp_path / "both.pem")
    files = f"cafile {tmp_path / 'ca.pem'}", f"certfile {both}", f"keyfile {both}"
    with broker_with(tmp_path, *files, "require_certificate true") as broker:
        secure = {"url": broker.url.replace("mqtt", "mqtts")}
        assert "certificate is not trusted" in await probe(tmp_path, **secure)
        assert "TLS" in await probe(tmp_path, url=broker.url)
        assert await probe(tmp_path, **secure, ca_file="ca.pem")
        async with Rig(tmp_path, mqtt=secure | {"ca_file": "ca.pem", "cert_file": "both.pem"}) as rig:
            await rig.publish(*(epoch(end=NOON + n) for n in range(100)))
            await rig.drained()
            assert rig.outbox.delivered == 100


async def test_websockets(tmp_path):
    port = free_port()
    with broker_with(tmp_path, f"listener {port} 127.0.0.1", "socket_domain ipv4", "protocol websockets") as broker:
        async with Subscriber(broker) as live, Rig(tmp_path, mqtt={"url": f"ws://127.0.0.1:{port}/mqtt"}) as rig:
            await rig.publish(*(epoch(end=NOON + n) for n in range(100)))
            await live.last("/epoch", end=iso(NOON + 99))


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws"])
@pytest.mark.parametrize("answer", [None, b"", b"\x20\x03\x00\x87\x00", b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9])
async def test_failed_connections_are_told_in_words_and_leave_nothing_behind(tmp_path, caplog, scheme, answer):
    async def no_broker(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            await reader.read(1000)
            writer.write(answer or b"")
            if answer is None:
                await asyncio.wait_for(reader.read(), 0.3)

    def in_use():
        gc.collect()
        return len(asyncio.all_tasks()), psutil.Process().num_fds()

    async with await asyncio.start_server(no_broker, "127.0.0.1", port := free_port()):
        before = in_use()
        caplog.clear()  # of what earlier tests left to the collector
        for _ in range(2):
            assert await probe(tmp_path, url=f"{scheme}://127.0.0.1:{port}", timeout=0.15)
        await until(lambda: all(now <= then for now, then in zip(in_use(), before, strict=True)), "all to be closed")
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["refuses", "hangs up"])
async def test_a_broker_that_knows_only_3_1_1_is_served(tmp_path, mosquitto, answer):
    async def copy(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)

    async def old_broker(reader, writer):
        connect = await reader.read(65536)
        if b"MQTT\x05" in connect:
            writer.write(answer)
            writer.close()
        else:
            replies, upstream = await asyncio.open_connection("127.0.0.1", mosquitto.port)
            upstream.write(connect)
            await asyncio.gather(copy(reader, upstream), copy(replies, writer))

    async with await asyncio.start_server(old_broker, "127.0.0.1", port := free_port()), Subscriber(mosquitto) as live:
        rig = Rig(tmp_path, mqtt={"url": f"mqtt://127.0.0.1:{port}"})
        await rig.publish(alert())
        async with rig:
            assert await live.last("/alert") == alert()
