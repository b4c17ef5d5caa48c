"""Crashes, outages and several machines, each compared with an undisturbed run."""

import asyncio
import subprocess
import threading
from contextlib import contextmanager

from epochwatch.simulate.encoding import POS_HEADER
from tests.support.daemon import COMMAND, DaemonProcess, Inlet, site, write_settings
from tests.support.ordeals import DECISIONS, HOURS, SITE, crash, outcome, tracks, undisturbed
from tests.support.outputs import MailServer
from tests.support.servers import Listener, Mosquitto, wait_for
from tests.support.stations import as_nmea, as_pos, at, between

WEEK = 7 * 24


class RoomyMosquitto(Mosquitto):
    extra = ("allow_anonymous true", "max_queued_messages 0")


def test_sigkill_at_random_moments_changes_no_epoch_alert_or_decision(tmp_path, mosquitto):
    calm = crash(tmp_path / "calm", kills=0)
    with Listener(mosquitto, "epochwatch/slope/+/alert") as broker:
        result = crash(tmp_path, kills=10, longest=1.6, mqtt={"url": mosquitto.url})
        expected = {change[:2] for change in calm.alerts}
        wait_for(lambda: {(a["id"], a["revision"]) for a in broker.of("alert")} == expected, "every alert on MQTT")
    assert {change[3] for change in calm.alerts} >= {"displacement", "jump", "limit"}
    assert len(calm.decisions) == len(DECISIONS)
    assert result.stored == result.sent
    assert result.found == calm.found


def test_sigterm_in_the_middle_of_a_file_loses_nothing(tmp_path):
    data = tracks()
    expected = undisturbed(tmp_path / "calm", data)
    daemon = DaemonProcess(tmp_path, site=[site({name: f"file:{name}.pos" for name in data}, **SITE)])
    for share in (0.31, 0.55, 0.72, 1.0):
        for name, solutions in data.items():
            whole = POS_HEADER + as_pos(solutions)
            with (tmp_path / f"{name}.pos").open("ab") as file:
                file.write(whole[file.tell() : round(share * len(whole))])
        with daemon:
            daemon.wait(lambda: len(daemon.solutions("P3")) > (share - 0.2) * len(data["P3"]), "some data")  # noqa: B023
            for name in data if share == 1 else ():
                daemon.wait_for_epoch(name, at(HOURS))
    assert outcome(daemon.epochs(), daemon.alerts()) == expected


@contextmanager
def serving(mail):
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(mail.__aenter__(), loop).result()
        yield mail
    finally:
        loop.call_soon_threadsafe(mail.server.close)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_a_week_without_any_server_arrives_afterwards_alerts_first(tmp_path, influxdb):
    data, mail = tracks(WEEK, interval=120.0), MailServer()
    epochs, alerts = undisturbed(tmp_path / "calm", data, hours=WEEK)
    inlets = {name: Inlet(POS_HEADER) for name in data}
    with RoomyMosquitto(tmp_path / "broker") as mosquitto, Listener(mosquitto, "epochwatch/slope/#") as broker:
        influxdb.stop()
        mosquitto.stop()
        outputs = {"influxdb": {"url": influxdb.url, "database": "gnss"}, "mqtt": {"url": mosquitto.url}}
        stations = site({name: inlet.url for name, inlet in inlets.items()}, **SITE)
        daemon = DaemonProcess(tmp_path, site=[stations], notify=[{"url": mail.url()}], **outputs)
        for first, last, end in ((0, 22, daemon.kill), (22, 100, daemon.stop), (100, WEEK, None)):
            daemon.start()
            for name, inlet in inlets.items():
                inlet.send(as_pos(between(data[name], first, last + 0.05)))
                inlet.close()
            for name in data:
                daemon.wait_for_epoch(name, at(last))
            if end:
                end()
        influxdb.start()
        mosquitto.start()
        query = f"SELECT de FROM displacement WHERE time <= '{at(WEEK)}'"
        with serving(mail):
            daemon.wait(lambda: len(influxdb.rows(query)) == len(epochs), "all epochs in InfluxDB")
            daemon.wait(lambda: outcome(broker.of("epoch"), [], WEEK)[0][len(epochs) - 1 :], "all epochs on MQTT")
            daemon.wait(lambda: mail.mails and not daemon.read(lambda store: store.backlog()), "empty outboxes")
        daemon.stop()
    assert outcome(daemon.epochs(), daemon.alerts(), WEEK) == (epochs, alerts)
    heard = {(e["station"], e["end"]): e["de"] for e in broker.of("epoch") if e["end"] <= at(WEEK)}
    assert heard == {(e["station"], e["end"]): e["de"] for e in epochs}
    assert sorted(set(outcome([], broker.of("alert"), WEEK)[1])) == alerts
    order = [record["type"] for record in broker.records if record["type"] in ("alert", "epoch")]
    assert set(order[: len(alerts)]) == {"alert"}
    assert len([row for row in influxdb.rows("SELECT * FROM alert") if row["kind"] != "output"]) == len(alerts)
    told = " ".join(message.get_body().get_content() for message in mail.mails)
    assert all(word in told for word in ("slope", "P1", "P2", "displacement", "limit"))


def test_one_forwarder_and_two_daemons_give_what_a_single_daemon_gives(tmp_path):
    sites = {"north": tracks(interval=60.0), "south": tracks(first_seed=10, interval=60.0)}
    inlets = {(place, name): Inlet() for place, data in sites.items() for name in data}

    def send(first, last):
        for (place, name), inlet in inlets.items():
            inlet.send(as_nmea(between(sites[place][name], first, last)))

    def reach(daemon, hour):
        for name in sites["north"]:
            daemon.wait_for_epoch(name, at(hour))

    def daemon_for(folder, places):
        def stations(place):
            return {name: f"{mosquitto.url}/epochwatch/{place}/{name}/data" for name in sites[place]}

        return DaemonProcess(tmp_path / folder, site=[site(stations(place), place, **SITE) for place in places])

    with RoomyMosquitto(tmp_path / "broker") as mosquitto:
        field = [site({name: inlets[place, name].url for name in data}, place) for place, data in sites.items()]
        config = write_settings(tmp_path / "field" / "field.toml", site=field, mqtt={"url": mosquitto.url})
        north, south, single = daemon_for("a", ["north"]), daemon_for("b", ["south"]), daemon_for("all", sites)
        with north, south, single, subprocess.Popen([*COMMAND, "forward", config]) as forwarder:
            try:
                for daemon, count in ((north, 3), (south, 3), (single, 6)):
                    daemon.wait(lambda: daemon.log.count(": connected") >= count, "the subscriptions")  # noqa: B023
                send(0, 10.5)
                reach(south, 10)
                send(10.5, 16.2)
                south.kill()
                reach(north, 16)
                mosquitto.stop()
                send(16.2, 22.5)
                mosquitto.start()
                reach(north, 22)
                south.start()
                send(22.5, HOURS + 1)
                for daemon in (north, south):
                    reach(daemon, HOURS)
                single.wait(lambda: len([e for e in single.epochs() if e["end"] == at(HOURS)]) == 6, "all epochs")
            finally:
                forwarder.terminate()
        assert forwarder.returncode == 0
    shared = outcome(north.epochs() + south.epochs(), north.alerts() + south.alerts())
    assert shared == outcome(single.epochs(), single.alerts())
    assert len(shared[0]) == 6 * HOURS
    assert {change[3] for change in shared[1]} >= {"displacement", "jump", "limit"}
