"""The real daemon, when its store is gone or its settings are broken."""

from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.store.schema import FILE
from tests.support.cli import document, invoke, lines
from tests.support.daemon import DaemonProcess, Inlet, site
from tests.support.stations import as_pos, track


def test_a_store_that_was_cut_to_nothing_is_told_of(tmp_path):
    daemon = DaemonProcess(tmp_path, site=[site({"P1": Inlet().url})])
    daemon.start().stop()
    (daemon.data / FILE).write_bytes(b"")
    with daemon:
        assert "open alerts are lost" in daemon.wait_for_alert(kind="output", level="warning")["message"]


def test_alerts_can_be_seen_and_acknowledged_while_the_settings_file_is_broken(tmp_path):
    inlet = Inlet(POS_HEADER)
    with DaemonProcess(tmp_path, site=[site({"P1": inlet.url}, reference="12h")]) as daemon:
        inlet.send(as_pos(track(16, steps=[(14, (0.02, 0, 0))])))
        alert = daemon.wait_for_alert(kind="displacement")
        daemon.config.write_text(daemon.config.read_text() + "[[site")
        assert alert["id"] in [one["id"] for one in lines("alerts", daemon.config)]
        assert document("ack", daemon.config, alert["id"], "--by", "duty")["alerts"][0]["acknowledged_by"] == "duty"
        status = invoke("status", daemon.config)
        assert status.exit_code == 0 and "earlier settings" in status.stderr and "P1" in status.stdout


def test_check_says_that_a_reference_period_lies_in_the_future(tmp_path):
    config = DaemonProcess(tmp_path, site=[site({"P1": "file:a"}, reference="2092-03-01/3d")]).config
    assert any("begins only at 2092" in warning for warning in document("check", config)["warnings"])
