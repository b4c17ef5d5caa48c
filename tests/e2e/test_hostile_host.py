"""A full disk, a damaged store, a wrong clock, a second daemon and bad sources: watching goes on, and is told of."""

import glob
import random
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

from epochwatch.simulate.encoding import POS_HEADER, nmea_epoch
from tests.support.cli import lines
from tests.support.daemon import COMMAND, DaemonProcess, Inlet, site
from tests.support.servers import Listener, program
from tests.support.stations import PLACE, as_pos, at, between, track

DATA = track(21, steps=[(17, (0.02, 0, 0))])


def daemon_on(tmp_path, inlet, env=None, **more):
    return DaemonProcess(tmp_path, env, site=[site({"P1": inlet.url}, reference="12h")], **more)


def test_on_a_full_disk_alerts_still_go_out_and_all_is_stored_when_there_is_room(tmp_path, mosquitto):
    isolated = [program("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this system allows no mount namespace")
    inlet = Inlet(POS_HEADER)
    daemon = daemon_on(tmp_path, inlet, mqtt={"url": mosquitto.url})
    daemon.data.mkdir()
    with Listener(mosquitto) as broker:
        daemon.start([*isolated, "sh", "-c", 'mount -t tmpfs -o size=16m disk "$0" && exec "$@"', str(daemon.data)])
        try:
            disk = Path(f"/proc/{daemon.process.pid}/root{daemon.data}")
            inlet.send(as_pos(between(DATA, 0, 14.1)))
            daemon.wait(lambda: broker.of("epoch", end=at(14)), "the first epochs")
            with suppress(OSError):
                (disk / "ballast").write_bytes(bytes(32 << 20))
            inlet.send(as_pos(between(DATA, 14.1, 16.5)))
            full = daemon.wait(lambda: broker.of("alert", kind="output", level="alarm"), "word of the disk")[0]
            inlet.send(as_pos(between(DATA, 16.5)))
            moved = daemon.wait(lambda: broker.of("alert", kind="displacement"), "the movement")[0]
            inside = ["nsenter", "-t", str(daemon.process.pid), "-U", "-m", "--preserve-credentials", *COMMAND]
            subprocess.check_output([*inside, "ack", daemon.config, moved["id"], "--by", "duty"])
            status = subprocess.check_output([*inside, "status", daemon.config], text=True)
            (disk / "ballast").unlink()
            daemon.wait(lambda: broker.of("alert", id=full["id"], state="resolved"), "the store to recover")
            kept = {
                what: subprocess.check_output([*inside, "export", daemon.config, "--what", what], text=True)
                for what in ("solutions", "alerts")
            }
        finally:
            daemon.stop()
    assert "disk is full" in full["message"]
    assert kept["solutions"].count("\nsolution,") == len(DATA)
    assert kept["alerts"].count(",displacement,") == 2
    assert "cannot be written" in status and moved["id"] in status and "stable" not in status


@pytest.mark.parametrize("damage", ["header", "checkpoint", "pages"])
def test_a_damaged_store_is_set_aside_and_what_can_be_read_carries_on(tmp_path, damage):
    inlet = Inlet(POS_HEADER)
    with daemon_on(tmp_path, inlet) as daemon:
        inlet.send(as_pos(between(DATA, 0, 15.1)))
        daemon.wait_for_epoch("P1", at(15))
    inlet.close()
    tables = "SELECT name, rootpage FROM sqlite_master WHERE type = 'table'"
    pages = daemon.read(lambda store: dict(store.db.execute(tables).fetchall()))
    chosen = {"header": [1], "checkpoint": [pages["checkpoint"]], "pages": [pages["epoch"], pages["outbox"]]}[damage]
    with (daemon.data / "epochwatch.sqlite").open("r+b") as file:
        for page in chosen:
            file.seek((page - 1) * 4096)
            file.write(random.Random(1).randbytes(4096))
    with daemon:
        inlet.send(as_pos(between(DATA, 0 if damage == "header" else 15.1)))
        daemon.wait(lambda: "The store was damaged" in daemon.log, "the salvage")
        assert "damaged" in daemon.wait_for_alert(kind="output")["message"]
        daemon.wait_for_alert(kind="displacement")
    inlet.close()
    assert len(list(daemon.data.glob("epochwatch.damaged-*.sqlite"))) == 1
    assert len(daemon.solutions("P1")) == len(DATA)


def test_a_second_daemon_on_the_same_data_is_refused_and_the_first_goes_on(tmp_path):
    inlet = Inlet(POS_HEADER)
    with daemon_on(tmp_path, inlet) as daemon:
        second = subprocess.run([*COMMAND, "run", daemon.config], capture_output=True, text=True)
        assert (second.returncode, "already running" in second.stderr) == (2, True)
        inlet.send(as_pos(DATA))
        daemon.wait_for_alert(kind="displacement")
    inlet.close()


def test_a_wrong_host_clock_and_its_step_change_no_epoch_and_are_told(tmp_path):
    program("faketime")
    clock, inlet, live = tmp_path / "clock", Inlet(POS_HEADER), Inlet()
    clock.write_text("-4000d")
    env = {"LD_PRELOAD": glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")[0], "FAKETIME_TIMESTAMP_FILE": str(clock)}
    env |= {"FAKETIME_CACHE_DURATION": "1", "FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0"}
    (tmp_path / "P1.pos").write_bytes(POS_HEADER + as_pos(DATA))
    expected = [e for e in lines("replay", tmp_path / "P1.pos", "--reference", "12h") if e["type"] == "epoch"]
    sites = [site({"P1": inlet.url}, "replay", reference="12h"), site({"L": live.url}, "live")]

    def told(words):
        live.send(nmea_epoch(time.time() // 1, PLACE))
        return [alert for alert in daemon.alerts(kind="output") if words in alert["message"]]

    with DaemonProcess(tmp_path, env, site=sites) as daemon:
        inlet.send(as_pos(between(DATA, 0, 14.5)))
        daemon.wait(lambda: told("behind the times"), "word of the wrong clock")
        clock.write_text("+900d")
        daemon.wait(lambda: told("stepped forward"), "word of the step")
        inlet.send(as_pos(between(DATA, 14.5)))
        daemon.wait(lambda: (told(""), len(daemon.epochs("P1")) >= 20)[1], "the epochs")
    inlet.close()
    live.close()
    assert daemon.epochs("P1")[:20] == expected[:20]
    assert not daemon.alerts(kind="no_data")


def test_sources_that_flood_drip_or_send_noise_cost_the_others_nothing(tmp_path):
    inlets = {name: Inlet(POS_HEADER if name == "P1" else b"") for name in ("P1", "flood", "drip", "noise")}
    stop, chance = threading.Event(), random.Random(1)
    behaviours = {"flood": lambda: b"$GPG" * 16384, "drip": lambda: b"7", "noise": lambda: chance.randbytes(8192)}

    def pester(name):
        while not stop.wait(0.002 if name == "flood" else 0.05):
            try:
                inlets[name].send(behaviours[name]())
            except OSError:
                inlets[name].close()

    stations = site({name: inlet.url for name, inlet in inlets.items()}, reference="12h", no_data_after="5s")
    with DaemonProcess(tmp_path, site=[stations]) as daemon:
        threads = [threading.Thread(target=pester, args=(name,), daemon=True) for name in behaviours]
        for thread in threads:
            thread.start()
        try:
            inlets["P1"].send(as_pos(track(21, interval=5, steps=[(17, (0.02, 0, 0))])))
            daemon.wait_for_alert(kind="displacement", station="P1")
            for name in behaviours:
                assert "Cause: " in daemon.wait_for_alert(kind="no_data", station=name)["message"]
        finally:
            stop.set()
    assert len(daemon.solutions("P1")) == 21 * 720
