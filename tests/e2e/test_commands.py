"""What people do to a running daemon, and to one that is stopped."""

import csv
import io
import shutil

import pytest

from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.times import HOUR
from tests.support.cli import document, invoke, lines, refusal
from tests.support.daemon import DaemonProcess, Inlet, site
from tests.support.servers import free_port
from tests.support.stations import START, as_pos, at, between, track


@pytest.fixture
def inlet():
    opened = Inlet(POS_HEADER)
    yield opened
    opened.close()


@pytest.fixture
def daemon(tmp_path, inlet):
    with DaemonProcess(tmp_path, site=[site({"P1": inlet.url}, reference="12h")]) as running:
        yield running


def send(daemon, inlet, data, first, last):
    inlet.send(as_pos(between(data, first, last + 0.01)))
    daemon.wait_for_epoch("P1", at(last))


def open_alerts(daemon):
    return lines("alerts", daemon.config)


def test_an_acknowledgement_and_a_silence_outlive_a_crash(daemon, inlet):
    send(daemon, inlet, track(17, steps=[(14, (0.015, 0, 0))]), 0, 16)
    (alert,) = open_alerts(daemon)
    assert "Acknowledged" in invoke("ack", daemon.config, alert["id"], "--by", "duty", "--note", "road closed").stdout
    assert "no open alert has the id 'nonsense'" in refusal("ack", daemon.config, "nonsense")
    daemon.kill()
    document("silence", daemon.config, "--station", "P1", "--for", "2h")  # with no daemon running
    daemon.start()
    (again,) = open_alerts(daemon)
    assert (again["id"], again["acknowledged_by"], bool(again["silenced_until"])) == (alert["id"], "duty", True)
    assert [one["change"] for one in daemon.alerts()] == ["fired", "acknowledged", "silenced"]
    assert "acknowledged by duty" in invoke("alerts", daemon.config).stdout


def test_a_new_reference_ends_the_alert_and_keeps_history_and_total(daemon, inlet):
    data = track(32, steps=[(14, (0.015, 0, 0))])
    send(daemon, inlet, data, 0, 17)
    document("reference", daemon.config, "P1", "--why", "at rest again", "--by", "surveyor")
    assert not open_alerts(daemon)
    send(daemon, inlet, data, 17.01, 31)
    epochs = daemon.epochs()
    assert [epochs[n]["verdict"] for n in (16, 20, 30)] == ["moved", "stable", "stable"]
    assert (epochs[30]["de"], epochs[30]["total_e"]) == pytest.approx((0.0, 0.015), abs=0.004)
    log = lines("export", daemon.config, "--what", "references")
    assert [(one["action"], one["by"], one["why"]) for one in log] == [
        ("learnt", None, None),
        ("new", "surveyor", "at rest again"),
        ("learnt", None, None),
    ]


def test_a_reference_period_in_the_past_takes_effect_at_once(daemon, inlet):
    data = track(33, steps=[(14, (0.015, 0, 0))])
    send(daemon, inlet, data, 0, 30)
    document("reference", daemon.config, "--all", "--period", f"{at(16)}/{at(28)}", "--why", "yearly")
    assert not open_alerts(daemon)
    send(daemon, inlet, data, 30.01, 32)
    assert [daemon.epochs()[n]["verdict"] for n in (15, 29, 31)] == ["moved", "stable", "stable"]


def test_a_backdated_antenna_offset_corrects_the_epochs_and_keeps_the_reference(daemon, inlet):
    data = track(22, steps=[(14.5, (0, 0, 0.12)), (20, (0, 0.02, 0))])
    send(daemon, inlet, data, 0, 18)
    assert "displacement" in {alert["kind"] for alert in open_alerts(daemon)}
    document("offset", daemon.config, "P1", "--up", "120mm", "--at", at(14.5), "--why", "new antenna")
    assert not open_alerts(daemon)
    assert all(abs(epoch["du"]) < 0.015 and epoch["verdict"] == "stable" for epoch in daemon.epochs()[14:18])
    daemon.kill()
    inlet.close()
    daemon.start()
    send(daemon, inlet, data, 18.01, 21)
    (alert,) = (one for one in open_alerts(daemon) if one["kind"] == "displacement")
    assert "north" in alert["message"]
    assert abs(daemon.epochs()[20]["total_u"]) < 0.015


def test_an_offset_of_unknown_size_stays_out_of_the_total(daemon, inlet):
    data = track(30, steps=[(15.02, (0.3, 0.1, 0.5))])
    send(daemon, inlet, data, 0, 15)
    document("offset", daemon.config, "P1", "--why", "new mast")
    send(daemon, inlet, data, 15.01, 29)
    assert not daemon.alerts()
    assert daemon.epochs()[28]["verdict"] == "stable"
    assert abs(daemon.epochs()[28]["total_e"]) < 0.006


def test_imported_history_becomes_the_reference_of_a_live_station(tmp_path, daemon, inlet):
    data = track(24, steps=[(15, (0.02, 0, 0))])
    send(daemon, inlet, data, 18, 21)
    assert daemon.epochs()[0]["verdict"] == "learning"
    rows = "".join(f"{at((s.time - START) / HOUR)};{';'.join(map(str, s.position))}\n" for s in between(data, 0, 18.5))
    (tmp_path / "history.csv").write_text("Time;Latitude;Longitude;Height\n" + rows)
    told = document("import", daemon.config, "P1", tmp_path / "history.csv")
    assert (told["read"], told["added"]) == (2220, 2160)
    assert [alert["kind"] for alert in open_alerts(daemon) if alert["kind"] != "jump"] == ["displacement"]
    send(daemon, inlet, data, 21.01, 23)
    assert [daemon.epochs()[n]["verdict"] for n in (0, 13, 19, 22)] == ["learning", "stable", "moved", "moved"]


def test_a_reload_keeps_unchanged_streams_and_a_bad_one_keeps_the_old_settings(daemon, inlet):
    data, second = track(20, steps=[(17, (0.02, 0, 0))]), Inlet(POS_HEADER)
    send(daemon, inlet, data, 0, 10)
    daemon.configure(site=[site({"P1": inlet.url}, refrence="12h")])
    daemon.reload()
    assert "did you mean 'reference'" in daemon.wait_for_alert(kind="output", state="firing")["message"]
    send(daemon, inlet, data, 10.01, 14)
    limit = [{"alarm": "15mm"}]
    daemon.configure(site=[site({"P1": inlet.url}, reference="12h", limit=limit), site({"Q": second.url}, "quarry")])
    daemon.reload()
    daemon.wait_for_alert(kind="output", state="resolved")
    second.send(as_pos(track(1.1)))
    send(daemon, inlet, data, 14.01, 19)
    daemon.wait_for_alert(kind="limit", level="alarm")
    daemon.wait_for_epoch("Q", at(1))
    assert daemon.log.count("slope/P1: connected") == 1
    assert {epoch["count"] for epoch in daemon.epochs("P1")[:19]} == {120}
    daemon.configure(site=[site({"Q": second.url}, "quarry")])
    daemon.reload()
    daemon.wait(lambda: not open_alerts(daemon), "the removed site's alerts to close")
    second.close()


def test_a_shorter_reference_in_the_settings_is_learnt_from_the_stored_solutions(tmp_path, inlet):
    data = track(22, steps=[(17, (0.02, 0, 0))])
    with DaemonProcess(tmp_path, site=[site({"P1": inlet.url})]) as daemon:
        send(daemon, inlet, data, 0, 20)
        daemon.configure(site=[site({"P1": inlet.url}, reference="12h")])
        daemon.reload()
        daemon.wait_for_alert(kind="displacement")
        send(daemon, inlet, data, 20.01, 21)
    assert daemon.epochs()[20]["verdict"] == "moved"


def test_a_station_that_is_put_back_keeps_its_reference_and_its_offset(tmp_path, inlet):
    data, other = track(22, steps=[(14.01, (0, 0, 0.05)), (17, (0.02, 0, 0))]), f"tcp://127.0.0.1:{free_port()}"
    with DaemonProcess(tmp_path, site=[site({"P1": inlet.url}, reference="12h")]) as daemon:
        send(daemon, inlet, data, 0, 14)
        document("offset", daemon.config, "P1", "--up", "50mm", "--why", "new antenna")
        send(daemon, inlet, data, 14.01, 16)
    inlet.close()
    for stations in ({"P2": other}, {"P1": inlet.url}):
        daemon.configure(site=[site(stations, reference="12h")])
        with daemon:
            if "P1" in stations:
                send(daemon, inlet, data, 18, 19)
                daemon.wait_for_alert(kind="displacement")
                send(daemon, inlet, data, 19.01, 21)
    assert (daemon.epochs("P1")[-1]["de"], daemon.epochs("P1")[-1]["du"]) == pytest.approx((0.02, 0), abs=0.012)


def test_a_backup_taken_while_running_is_restored_and_carries_on(tmp_path, daemon, inlet):
    data = track(19, steps=[(16.5, (0.02, 0, 0))])
    send(daemon, inlet, data, 0, 15)
    saved = document("backup", daemon.config, tmp_path)["file"]
    assert "already running" in refusal("restore", daemon.config, saved)
    send(daemon, inlet, data, 15.01, 18)
    daemon.stop()
    inlet.close()
    epochs, alerts = daemon.epochs()[:18], daemon.alerts()
    shutil.rmtree(daemon.data)
    document("restore", daemon.config, saved)
    daemon.start()
    send(daemon, inlet, data, 15.01, 18)
    assert (daemon.epochs()[:18], daemon.alerts()) == (epochs, alerts)


def test_export_gives_the_same_records_as_csv_and_as_json(daemon, inlet):
    send(daemon, inlet, track(16, steps=[(13, (0.02, 0, 0))]), 0, 15)
    for what, key in (("solutions", "lat"), ("epochs", "de"), ("alerts", "message")):
        span = ("--what", what, "--from", at(12), "--to", at(14))
        rows = list(csv.DictReader(io.StringIO(invoke("export", daemon.config, *span).stdout)))
        assert [row[key] for row in rows] == [str(one[key]) for one in lines("export", daemon.config, *span)] != []
    assert len(lines("export", daemon.config, "--what", "solutions", "--from", at(12), "--to", at(14))) == 240
    assert "no station 'P9'" in refusal("export", daemon.config, "--station", "P9")
    compared = document("compare", f"{daemon.config}@{at(12)}", f"{daemon.config}@{at(15)}", "--model", "none")
    assert [(point["name"], point["verdict"]) for point in compared["points"]] == [("P1", "moved")]


def test_check_connect_names_each_broken_link(tmp_path):
    (tmp_path / "good.pos").write_bytes(POS_HEADER + as_pos(track(0.2)))
    (tmp_path / "junk.bin").write_bytes(bytes(range(1, 200)) * 50)
    sources = {
        "good": "file:good.pos",
        "junk": "file:junk.bin",
        "gone": f"ntrip://u:a-secret@127.0.0.1:{free_port()}/M",
    }
    influx = {"url": f"http://127.0.0.1:{free_port()}", "database": "gnss"}
    config = DaemonProcess(tmp_path, site=[site(sources)], influxdb=influx).config
    found = document("check", config, "--connect", "--wait", "3s")
    assert [one["broken_link"] for one in found["sources"] + found["outputs"]] == [
        None,
        "frames",
        "connection",
        "output",
    ]
    assert not found["ok"]
    assert "a-secret" not in str(found)
    assert not (tmp_path / "data").exists()
