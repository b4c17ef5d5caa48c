"""The real daemon, from real recordings and servers to real servers."""

import json
import socket
import statistics
import subprocess
import sys
import threading
import time
from pathlib import Path
from urllib.parse import unquote

import pytest

from epochwatch.geodesy.frames import to_geocentric
from epochwatch.simulate.encoding import POS_HEADER, base_position, observations
from tests.support.cli import document, invoke, lines, of_type
from tests.support.daemon import DaemonProcess, Inlet, site
from tests.support.data import recorded_bytes
from tests.support.servers import Listener, fetch, free_port, listening, wait_for
from tests.support.stations import PLACE, START, as_nmea, as_pos, at, between, track

NORTH_20 = [(14, (0, 0.02, 0))]
ESSENCE = ("station", "start", "end", "count", "de", "dn", "du", "se", "sn", "su", "verdict")


def essence(epochs):
    return [{key: epoch[key] for key in ESSENCE} for epoch in epochs]


def hers_with_a_step(hour):
    rows = recorded_bytes("static-rtk-series/hers-hert_20180101_enu.pos.gz").decode().splitlines()
    for number, fields in enumerate(row.split() for row in rows):
        if fields[0] != "%" and int(fields[1][:2]) >= hour:
            rows[number] = " ".join([*fields[:3], f"{float(fields[3]) + 0.020:.4f}", *fields[4:]])
    return [row + "\n" for row in rows]


@pytest.fixture
def caster():
    """pygnssutils' caster, fed a real base's recording over and over."""
    data, port = recorded_bytes("formats/rtcm3/bend-legacy.rtcm3"), free_port()
    with socket.create_server(("127.0.0.1", 0)) as receiver:

        def send():
            try:
                with receiver.accept()[0] as link:
                    while True:
                        link.sendall(data)
                        time.sleep(0.3)
            except OSError:
                pass

        threading.Thread(target=send, daemon=True).start()
        command = [Path(sys.executable).with_name("gnssserver"), "-S", f"127.0.0.1:{receiver.getsockname()[1]}"]
        command += ["-H", "127.0.0.1", "-O", port, "-N", 1, "--ntripuser", "u", "--ntrippassword", "caster-secret"]
        command += ["--protfilter", 4, "--format", 2]
        with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            wait_for(lambda: listening(port), "the caster")
            yield f"ntrip://u:${{CASTER}}@127.0.0.1:{port}/pygnssutils"
            process.kill()


def test_recordings_from_a_caster_and_a_broker_reach_influxdb_and_a_subscriber(
    tmp_path, caster, mosquitto, influxdb, monkeypatch
):
    monkeypatch.setenv("CASTER", "caster-secret")
    stations = {"BASE": {"role": "base", "source": caster}, "HERT": f"{mosquitto.url}/field/hert"}
    outputs = {"influxdb": {"url": influxdb.url, "database": "gnss"}, "mqtt": {"url": mosquitto.url}}
    rows = hers_with_a_step(16)
    with (
        Listener(mosquitto, "epochwatch/#") as broker,
        DaemonProcess(tmp_path, site=[site(stations, reference="12h")], **outputs) as daemon,
    ):
        daemon.wait(lambda: "HERT: connected" in daemon.log, "the subscription")
        for start in range(0, len(rows), 50):
            broker.publish("field/hert", "".join(rows[start : start + 50]))
        points = daemon.wait(
            lambda: (r := influxdb.rows("SELECT * FROM displacement WHERE count > 0"))[24:] and r, "epochs"
        )
        daemon.wait(lambda: len(broker.of("epoch")) >= 25 and influxdb.rows("SELECT * FROM alert"), "the outputs")
        daemon.wait(lambda: influxdb.rows("SELECT * FROM health WHERE station = 'BASE' AND frames > 50"), "the base")
        shown = [invoke(command, daemon.config).output for command in ("status", "check", "export", "alerts")]
        state = daemon.wait(lambda: broker.of("state", verdict="moved"), "the retained state")[-1]
    assert [point["time"] for point in points] == [epoch["end"] for epoch in daemon.epochs()[:25]]
    assert {(point["site"], point["station"]) for point in points} == {("slope", "HERT")}
    assert statistics.mean(point["dn"] for point in points[17:]) == pytest.approx(0.020, abs=0.003)
    (alert,) = broker.of("alert", kind="displacement")
    assert "2018-01-01T16:00" < alert["time"] < "2018-01-01T18:00"
    assert [row["state"] for row in influxdb.rows("SELECT * FROM alert") if row["kind"] == "displacement"] == ["firing"]
    assert state["station"] == "HERT"
    everything = daemon.log + "".join(shown) + str(broker.records)
    assert "caster-secret" not in everything
    assert not any(b"caster-secret" in path.read_bytes() for path in daemon.data.iterdir() if path.is_file())


def test_the_influxdb_client_path_is_read_back_from_victoriametrics(tmp_path, victoria):
    (tmp_path / "p1.pos").write_bytes(POS_HEADER + as_pos(track(17.1, steps=NORTH_20)))
    influx = {"url": victoria.url, "bucket": "gnss", "org": "survey", "token": "a-secret-token"}

    def north():
        fetch(f"{victoria.url}/internal/force_flush")
        series = [
            json.loads(row) for row in fetch(f"{victoria.url}/api/v1/export?match[]=displacement_dn").splitlines()
        ]
        return series if series and len(series[0]["values"]) >= 17 else None

    with DaemonProcess(tmp_path, site=[site({"P1": "file:*.pos"}, reference="12h")], influxdb=influx) as daemon:
        (series,) = daemon.wait(north, "the series")
    assert series["metric"]["station"] == "P1"
    assert dict(zip(series["timestamps"], series["values"], strict=True))[(START + 16 * 3600) * 1000] > 0.015


def test_alone_it_gives_what_replay_gives_and_a_restart_fires_nothing_again(tmp_path):
    data = track(20.1, steps=NORTH_20)
    (tmp_path / "P1.nmea").write_bytes(as_nmea(data))
    replayed = lines("replay", tmp_path / "P1.nmea", "--reference", "12h")
    inlet = Inlet()
    daemon = DaemonProcess(tmp_path, site=[site({"P1": inlet.url}, reference="12h")])
    for first, last in ((0, 7.3), (7.3, 16.4), (16.4, 21)):
        with daemon:
            inlet.send(as_nmea(between(data, first, last)))
            daemon.wait(lambda: len(daemon.solutions("P1")) == len(between(data, 0, last)), "the data")  # noqa: B023
        inlet.close()
    assert essence(daemon.epochs()[:20]) == essence(of_type(replayed, "epoch")[:20])
    changes = [(a["kind"], a["state"], a["time"]) for a in lines("export", daemon.config, "--what", "alerts")]
    assert changes == [(a["kind"], a["state"], a["time"]) for a in of_type(replayed, "alert")]
    assert [kind for kind, *_ in changes].count("displacement") == 1


def test_a_header_that_was_sent_once_still_holds_after_a_restart(tmp_path):
    data, inlet = track(2.1), Inlet()
    daemon = DaemonProcess(tmp_path, site=[site({"P1": inlet.url})])
    for hour, header in ((1, POS_HEADER), (2, b"")):
        with daemon:
            inlet.send(header + as_pos(between(data, hour - 0.95, hour + 0.05)))
            daemon.wait_for_epoch("P1", at(hour))
        inlet.close()
    assert [one.time for one in daemon.solutions("P1")] == [one.time for one in between(data, 0.05, 2.05)]


def test_a_backlog_that_comes_after_newer_data_fills_its_epochs(tmp_path):
    data, inlet = track(20.1), Inlet(POS_HEADER)
    (tmp_path / "P1.pos").write_bytes(POS_HEADER + as_pos(data))
    replayed = of_type(lines("replay", tmp_path / "P1.pos", "--reference", "12h"), "epoch")
    with DaemonProcess(tmp_path, site=[site({"P1": inlet.url}, reference="12h")]) as daemon:
        inlet.send(as_pos(between(data, 0, 14.5) + between(data, 17.5)))
        assert daemon.wait_for_epoch("P1", at(20)) and daemon.epochs()[15]["verdict"] == "unknown"
        inlet.send(as_pos(between(data, 14, 18)))
        daemon.wait(lambda: all(epoch["count"] == 120 for epoch in daemon.epochs()[:20]), "the revised epochs")
    for stored, whole in zip(daemon.epochs()[14:18], replayed[14:18], strict=True):
        assert (stored["verdict"], stored["revised"]) == ("stable", True)
        assert (stored["de"], stored["dn"]) == pytest.approx((whole["de"], whole["dn"]), abs=1e-4)
    assert len(daemon.solutions("P1")) == len(data)


def test_silence_closes_the_window_raises_no_data_and_names_the_broken_link(tmp_path):
    inlet = Inlet(POS_HEADER)
    stations = {"P1": inlet.url, "P2": f"tcp://127.0.0.1:{free_port()}"}
    with DaemonProcess(tmp_path, site=[site(stations, reference="12h", no_data_after="2s")]) as daemon:
        inlet.send(as_pos(track(14.5, interval=2)))
        daemon.wait_for_alert(kind="no_data", station="P1")
        assert daemon.wait_for_epoch("P1", at(15))["count"] == 900
        assert "connection refused" in daemon.wait_for_alert(kind="no_data", station="P2")["message"]
        status = document("status", daemon.config)
        assert "slope/P2: broken at connection" in invoke("status", daemon.config).stdout
        assert invoke("status", daemon.config, "--check").exit_code == 0
    assert [(one["verdict"], one["silent"]) for one in status["stations"]] == [("unknown", True)] * 2
    assert invoke("status", daemon.config, "--check").exit_code == 1


def test_a_crash_during_a_silence_repeats_no_alert_and_the_backlog_ends_it(tmp_path):
    inlets = {"P1": Inlet(POS_HEADER), "P2": Inlet(POS_HEADER)}
    data = track(3.1, interval=2, steps=[(1.5, (0.025, 0, 0)), (2.1, (-0.025, 0, 0))])
    stations = site({name: inlet.url for name, inlet in inlets.items()}, reference="1h", no_data_after="4s")
    daemon = DaemonProcess(tmp_path, site=[stations | {"limit": [{"warning": "15mm", "window": "30m"}]}]).start()
    inlets["P2"].send(as_pos(between(data, 0, 0.01)))
    daemon.wait_for_alert(kind="no_data", station="P2")
    inlets["P1"].send(as_pos(between(data, 0, 2.9)))
    daemon.wait_for_alert(kind="limit", state="resolved")
    daemon.kill()
    with daemon:
        for name, first in (("P1", 2.9), ("P2", 0.01)):
            inlets[name].close()
            inlets[name].send(as_pos(between(data, first)))
            daemon.wait_for_epoch(name, at(3))
        daemon.wait_for_alert(kind="no_data", station="P2", state="resolved")
    assert [alert["change"] for alert in daemon.alerts(kind="limit", station="P1")] == ["fired", "resolved"]


def test_a_growing_table_of_daily_positions_is_followed(tmp_path):
    def rows(first, last):
        return "".join(f"{at(24 * n)[:10]};{n % 3 * 0.4 + 30 * (n >= 50)};{n % 5 * 0.3}\n" for n in range(first, last))

    (tmp_path / "P1.csv").write_text("Date;North (mm);East (mm)\n" + rows(0, 48))
    with DaemonProcess(tmp_path, site=[site({"P1": "file:P1.csv"}, epoch="1d", reference="40d")]) as daemon:
        assert daemon.wait_for_epoch("P1", at(24 * 48))["verdict"] == "stable"
        with (tmp_path / "P1.csv").open("a") as table:
            table.write(rows(48, 55))
        assert "north" in daemon.wait_for_alert(kind="displacement")["message"]
        status = lambda: document("status", daemon.config)["stations"][0]  # noqa: E731
        health = daemon.wait(lambda: (status()["health"] or {}).get("last_data") and status()["health"], "health")
    assert (health["broken_link"], health["receiving"]) == ("", True)
    assert len(daemon.solutions("P1")) == 55


def test_a_base_that_comes_back_elsewhere_after_a_crash_raises_datum(tmp_path):
    base, (x, y, z) = Inlet(), to_geocentric(*PLACE)
    stations = {"BASE": {"role": "base", "source": base.url}, "P1": Inlet().url}
    daemon = DaemonProcess(tmp_path, site=[site(stations)]).start()
    base.send(observations(1, time.time() // 1) + base_position(1, (x, y, z)))
    daemon.wait(lambda: daemon.read(lambda store: store.checkpoint("slope")), "the base to be remembered")
    daemon.kill()
    base.close()
    with daemon:
        base.send(observations(1, time.time() // 1) + base_position(1, (x + 0.4, y, z)))
        alert = daemon.wait_for_alert(kind="datum", station="BASE")
        document("resolve", daemon.config, alert["id"], "--why", "surveyed again", "--by", "duty")
    assert [one["state"] for one in daemon.alerts(kind="datum")] == ["firing", "resolved"]


def test_awkward_names_stay_text_everywhere(tmp_path, influxdb, mosquitto):
    place, name = 'Ľubietová, a=b "#1"', "=cmd|'/C +x'!A0 <b>\\"
    (tmp_path / "p1.pos").write_bytes(POS_HEADER + as_pos(track(2.1)))
    outputs = {"influxdb": {"url": influxdb.url, "database": "gnss"}, "mqtt": {"url": mosquitto.url}}
    with (
        Listener(mosquitto, "epochwatch/+/+/epoch") as broker,
        DaemonProcess(
            tmp_path, site=[site({name: "file:p1.pos"}, place)], retention={"raw": "1d"}, **outputs
        ) as daemon,
    ):
        row = daemon.wait(lambda: broker.records and influxdb.rows("SELECT * FROM displacement"), "the outputs")[0]
    assert row["site"] == place
    assert row["station"].startswith(name[:-1])
    assert [tuple(map(unquote, topic.split("/")[1:3])) for topic in broker.topics] == [(place, name)]
    assert lines("export", daemon.config, "--station", name)[0]["station"] == name
    assert ",'=cmd|" in invoke("export", daemon.config).stdout
    assert len(list((daemon.data / "raw").glob("*/*.raw"))) == 1


def test_the_raw_archive_is_replayed_and_the_store_is_left_alone(tmp_path):
    inlet = Inlet(POS_HEADER)
    stations = site({"P1": inlet.url}, reference="12h")
    with DaemonProcess(tmp_path, site=[stations], retention={"raw": "7d"}) as daemon:
        inlet.send(as_pos(track(16.1, steps=NORTH_20)))
        daemon.wait_for_epoch("P1", at(16))
    before = (daemon.data / "epochwatch.sqlite").read_bytes()
    replayed = lines("replay", daemon.config)
    assert replayed[-1]["messages"] == {"pos": 1932}
    assert essence(of_type(replayed, "epoch")[:16]) == essence(daemon.epochs()[:16])
    assert [a["id"] for a in of_type(replayed, "alert")] == [a["id"] for a in daemon.alerts()]
    assert (daemon.data / "epochwatch.sqlite").read_bytes() == before


def test_systemd_hears_of_readiness_life_reload_and_stop(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address := f"\0epochwatch-test-{free_port()}")
        manager.settimeout(60)
        env = {"NOTIFY_SOCKET": "@" + address[1:]}
        with DaemonProcess(tmp_path, env, site=[site({"P1": Inlet().url})]) as daemon:
            assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            daemon.reload()
            heard = (word for word in iter(lambda: manager.recv(99), None) if word != b"WATCHDOG=1")
            assert next(heard).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
            assert next(heard) == b"READY=1"
        assert next(heard) == b"STOPPING=1"
