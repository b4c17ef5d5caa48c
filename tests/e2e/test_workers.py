"""A daemon whose sites are spread over two processes."""

import json
import signal
import socket
import subprocess
import time

import psutil
import pytest

from epochwatch.simulate.encoding import POS_HEADER
from tests.support.cli import document, lines, refusal
from tests.support.daemon import COMMAND, DaemonProcess, Inlet, site
from tests.support.ordeals import HOURS, SITE, outcome, tracks, undisturbed
from tests.support.pair import Pair, Webhook, command, firing
from tests.support.servers import fetch, free_port, listening, wait_for
from tests.support.stations import as_pos, at, between, track

SLIDING = track(20, interval=60.0, steps=[(3, (0.05, 0, 0))])


class Gate:
    """One port for the stations of all sites."""

    def __init__(self):
        self.port, self.inlets = free_port(), {}

    def site(self, name, stations=("P1",), **settings):
        urls = {one: f"tcp-listen://127.0.0.1:{self.port}?id={name}{one}" for one in stations}
        return site(urls, name, **SITE | settings)

    def send(self, name, station, solutions):
        inlet = self.inlets.setdefault(name + station, Inlet(f"{name}{station}\n".encode() + POS_HEADER))
        inlet.port = self.port
        inlet.send(as_pos(solutions))

    def hang_up(self):
        for inlet in self.inlets.values():
            inlet.close()


@pytest.fixture
def gate():
    opened = Gate()
    yield opened
    opened.hang_up()


def workers(daemon):
    return sorted(psutil.Process(daemon.process.pid).children(), key=lambda one: (one.create_time(), one.pid))


def reach(daemon, name, hours, station="P1"):
    def last(store):
        return (store.last_epoch(name, station) or {}).get("end", "") >= at(hours)

    daemon.wait(lambda: daemon.read(last), f"{name}'s epoch to hour {hours}")


def watch(daemon, gate, name, first, last):
    gate.send(name, "P1", between(SLIDING, first + 0.02 * bool(first), last + 0.02))
    reach(daemon, name, last)


def served(daemon, path):
    return json.loads(fetch(f"{daemon.url}/api/v1/{path}"))


def test_sites_behind_one_port_give_what_a_replay_gives_though_a_worker_is_killed(tmp_path, gate):
    data = {"east": tracks(), "west": tracks(first_seed=10)}
    with DaemonProcess(tmp_path, processes=2, site=[gate.site(name, data[name]) for name in data]) as daemon:
        for name, stations in data.items():
            for station, solutions in stations.items():
                gate.send(name, station, between(solutions, 0, 17.01))
        for name in data:
            reach(daemon, name, 16)
        first, second = workers(daemon)
        first.kill()
        told = daemon.wait_for_alert(kind="output", topic="state worker 1")
        assert "watches east was ended by a signal" in told["message"]
        daemon.wait(lambda: served(daemon, "status")["stations"] == 6 and served(daemon, "status")["healthy"], "it")
        assert second in workers(daemon)
        for name, stations in data.items():
            for station, solutions in stations.items():
                if name == "east":  # like a gateway, it repeats what was not kept
                    gate.inlets[name + station].close()
                    gate.send(name, station, solutions[len(daemon.solutions(station, name)) :])
                else:
                    gate.send(name, station, solutions[len(between(solutions, 0, 17.01)) :])
        for name in data:
            reach(daemon, name, HOURS)
    for name in data:
        own = ([one for one in records if one["site"] == name] for records in (daemon.epochs(), daemon.alerts()))
        assert outcome(*own) == undisturbed(tmp_path / name, data[name], name)


def test_commands_the_page_and_a_reload_reach_each_site_in_its_process(tmp_path, gate):
    with DaemonProcess(tmp_path, processes=2, site=[gate.site("east"), gate.site("west")]) as daemon:
        for name in ("east", "west"):
            watch(daemon, gate, name, 0, 5)
        east, west = (firing(daemon, kind="limit", site=name)[0]["id"] for name in ("east", "west"))
        document("ack", daemon.config, west, "--by", "duty")
        shown = {one["id"]: one["acknowledged_by"] for one in served(daemon, "alerts")["alerts"]}
        assert (shown[east], shown[west]) == (None, "duty")
        assert "no open alert" in refusal("ack", daemon.config, "nonsense")
        document("reference", daemon.config, "P1", "--site", "east", "--why", "at rest again")
        assert {one["site"] for one in lines("alerts", daemon.config)} == {"west"}

        daemon.configure(site=[gate.site("east"), gate.site("north")])
        daemon.reload()
        ended = daemon.wait_for_alert(id=west, state="resolved")
        assert "no longer in the settings" in ended["message"]
        watch(daemon, gate, "north", 0, 2)
        watch(daemon, gate, "east", 5, 7)  # on the connection that it had

        daemon.configure(processes=3)
        daemon.reload()
        assert "needs a restart" in daemon.wait_for_alert(topic="settings")["message"]


def test_a_site_that_a_reload_ties_to_another_takes_its_state_along(tmp_path, gate, mosquitto):
    def sites(*extra):
        tables = [gate.site("east"), gate.site("west")]
        for table in tables:
            table["station"] += [{"name": one, "source": f"{mosquitto.url}/{table['name']}/{one}"} for one in extra]
        return tables

    with DaemonProcess(tmp_path, processes=2, site=sites()) as daemon:
        for name in ("east", "west"):
            watch(daemon, gate, name, 0, 5)
        before = daemon.alerts()
        daemon.configure(site=sites("P2"))
        daemon.reload()
        daemon.wait(lambda: daemon.log.count("INFO watching") == 2, "the reload")
        gate.hang_up()
        for name in ("east", "west"):
            watch(daemon, gate, name, 5, 7)
    assert [one for one in daemon.alerts() if one["station"] == "P1"] == before
    assert [epoch["count"] for epoch in daemon.epochs("P1") if epoch["end"] <= at(7)] == [60] * 14
    assert "going through its stored measurements" not in daemon.log


def test_workers_end_with_a_killed_daemon_and_leave_a_signal_for_all_to_it(tmp_path, gate):
    own = Inlet(POS_HEADER)
    with DaemonProcess(tmp_path, processes=2, site=[gate.site("east"), site({"P1": own.url}, "west")]) as daemon:
        daemon.wait(lambda: listening(own.port), "the port")
        orphans = workers(daemon)
        daemon.kill()
        wait_for(lambda: not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in orphans), "them")
        wait_for(lambda: not listening(own.port), "their ports to close")
        daemon.start()
        for worker in workers(daemon):
            worker.send_signal(signal.SIGTERM)
        watch(daemon, gate, "east", 0, 2)
    assert not daemon.alerts(kind="output")


def test_a_worker_that_hangs_is_replaced_and_the_other_goes_on(tmp_path, gate):
    impatient = "from epochwatch.service.workers import pool; pool.HUNG = 20; import epochwatch.__main__"
    daemon = DaemonProcess(tmp_path, processes=2, site=[gate.site("east"), gate.site("west")])
    with (tmp_path / "log").open("wb") as log:
        daemon.process = subprocess.Popen([COMMAND[0], "-c", impatient, "run", daemon.config], stderr=log, stdout=log)
    try:
        watch(daemon, gate, "east", 0, 1)
        workers(daemon)[0].suspend()
        watch(daemon, gate, "west", 0, 2)
        assert "watches east hung" in daemon.wait_for_alert(topic="state worker 1")["message"]
        gate.hang_up()
        watch(daemon, gate, "east", 1, 2)
    finally:
        daemon.stop()


def test_a_shared_port_that_is_taken_is_named_at_its_stations(tmp_path, gate):
    with (
        socket.create_server(("127.0.0.1", gate.port)),
        DaemonProcess(tmp_path, processes=2, site=[gate.site("east"), gate.site("west")]) as daemon,
    ):
        for name in ("east", "west"):
            daemon.wait(lambda: f"{name}/P1: cannot listen on" in daemon.log, "the cause")  # noqa: B023


def test_a_standby_pair_of_such_daemons_shares_decisions_and_tells_once(tmp_path, mosquitto):
    source = {"source": {"url": "file:../P1.pos", "poll": 0.1}}
    sites = [site({"P1": source}, name, **SITE) for name in ("east", "west")]
    with Webhook() as hook, Pair(tmp_path, mosquitto, hook, {"wait": 60}, processes=2, site=sites) as pair:
        a, b = pair.daemons
        pair.write("P1", between(SLIDING, 0, 5.02))
        for daemon, name in ((one, name) for one in pair.daemons for name in ("east", "west")):
            reach(daemon, name, 5)
        command(b, "ack", id=firing(b, kind="limit", site="west")[0]["id"])
        a.wait_for_alert(kind="limit", site="west", change="acknowledged")
        document("reference", a.config, "P1", "--site", "east", "--why", "at rest again")
        b.wait_for_alert(kind="limit", site="east", state="resolved")
        wait_for(lambda: hook.of(kind="limit", site="east", reason="resolved"), "the message")
        time.sleep(1)
        assert {one["sender"] for one in hook.of(kind="limit")} == {"a"}
