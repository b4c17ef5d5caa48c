"""Records that a real InfluxDB refused, and what the commands say of the outputs."""

import socket

from epochwatch.monitor.model import Verdict
from epochwatch.times import iso
from tests.support.cli import document, invoke, lines, refusal
from tests.support.daemon import site, write_settings
from tests.support.outputs import NOON, Rig, alert, epoch

SITE = [site({"P1": "file:none.pos"})]


async def test_refused_records_arrive_once_the_cause_is_mended_and_undo_no_revision(tmp_path, influxdb):
    table = {"url": influxdb.url, "database": "gnss"}
    config = write_settings(tmp_path / "site.toml", influxdb=table, site=SITE)
    assert "no store yet" in refusal("resend", config)
    influxdb.rows("CREATE DATABASE gnss WITH DURATION 30d")
    async with Rig(tmp_path, influxdb=table) as rig:
        await rig.recorder.register([("slope", "P1"), ("slope", "P2")])
        await rig.publish(epoch(), epoch(end=NOON + 3600), epoch("P2"), alert())
        await rig.drained()
        chosen = lines("export", config, "--what", "refused", "--station", "P1", "--from", iso(NOON))
        assert [one["record"] for one in chosen] == [epoch(end=NOON + 3600)]

        influxdb.rows("ALTER RETENTION POLICY autogen ON gnss DURATION INF")
        await rig.publish(epoch(north=0.009, verdict=Verdict.SUSPECT))
        await rig.drained()
        assert document("resend", write_settings(tmp_path / "bare.toml", site=SITE)) == {"queued": {}, "left": 4}
        assert document("resend", config) == {"queued": {"influxdb": 4}, "left": 0}
        await rig.publish(epoch(end=NOON + 7200))  # in the daemon, a health record comes each minute
        await rig.drained()
    assert [row["dn"] for row in influxdb.rows("SELECT dn FROM displacement WHERE station = 'P1'")] == [
        0.009,
        0.002,
        0.002,
    ]
    assert len(influxdb.rows("SELECT * FROM alert")) == 1
    assert invoke("resend", config).stdout == "No record is set aside.\n"


async def test_nothing_is_said_to_work_while_the_daemon_is_stopped(tmp_path):
    config = write_settings(tmp_path / "site.toml", site=SITE)
    rig = Rig(tmp_path, stations=["other"], notify=[{"url": "json://127.0.0.1"}])
    await rig.note("daemon", running=False, outputs=[{"label": "mail", "problem": None, "waiting": 2, "refused": 0}])
    await rig.publish(alert("first"), alert("worst", level="alarm", kind="limit", at=NOON + 1))
    await rig.recorder.close()
    assert "Output mail: stopped (2 waiting" in invoke("status", config).stdout
    listed = invoke("alerts", config).stdout
    assert listed.startswith("worst") and "The daemon is not running" in listed


def test_check_does_not_vouch_for_a_login_that_it_has_not_tried(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        route = {"url": f"json://127.0.0.1:{server.getsockname()[1]}"}
        config = write_settings(tmp_path / "site.toml", notify=[route], site=[site({"B": {"role": "base"}})])
        (output,) = document("check", config, "--connect")["outputs"]
    assert output["problem"] is None and "only its port was tried" in output["notes"][0]
