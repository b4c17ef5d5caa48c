"""A small site whose results are known from an undisturbed run, and a daemon that is killed again and again on it."""

import random
import time
from dataclasses import dataclass

from epochwatch.simulate.encoding import POS_HEADER
from tests.support.cli import lines, of_type
from tests.support.daemon import DaemonProcess, Inlet, site, write_settings
from tests.support.pair import command, firing
from tests.support.stations import as_pos, at, between, track

HOURS = 30
STEPS = {
    "P1": [(16, (0.0, 0.015, 0.0)), (24, (0.0, -0.015, 0.0))],
    "P2": [(14, (0.2, 0.1, -0.3)), (14.1, (-0.2, -0.1, 0.3)), (20, (0.06, 0.0, 0.0))],
    "P3": [],
}
SITE = {"reference": "12h", "limit": [{"warning": "10mm", "alarm": "40mm"}]}
_ALERT_KEYS = ("id", "revision", "station", "kind", "level", "state", "time", "change", "acknowledged_by")


def tracks(hours=HOURS, first_seed=0, interval=30.0):
    return {
        name: track(hours + 0.05, first_seed + n, interval, steps, place=(90.0 * n, 40.0 * n * n, 0.0))
        for n, (name, steps) in enumerate(STEPS.items())
    }


def outcome(epochs, alerts, hours=HOURS):
    """All that must be equal in two runs: every number of every epoch, and every change of every alert."""
    return (
        sorted((e for e in epochs if e["end"] <= at(hours)), key=lambda e: (e["site"], e["station"], e["end"])),
        sorted(
            tuple(a[key] for key in _ALERT_KEYS) for a in alerts if a["kind"] != "output" and a["time"] <= at(hours)
        ),
    )


def undisturbed(folder, data, name="slope", hours=HOURS):
    folder.mkdir(parents=True)
    for station, solutions in data.items():
        (folder / f"{station}.pos").write_bytes(POS_HEADER + as_pos(solutions))
    config = write_settings(folder / "site.toml", site=[site({n: f"file:{n}.pos" for n in data}, name, **SITE)])
    records = lines("replay", config)
    return outcome(of_type(records, "epoch"), of_type(records, "alert"), hours)


def _acknowledge(daemon, station):
    (alert,) = firing(daemon, station=station, kind="limit")
    return command(daemon, "ack", id=alert["id"], note="seen")


# What people do when the data has reached an hour.
DECISIONS = (
    (18, lambda daemon: _acknowledge(daemon, "P1")),
    (19, lambda daemon: command(daemon, "reference", site="slope", stations=["P3"], offset=[0, 0, 0.004], why="cap")),
    (22, lambda daemon: _acknowledge(daemon, "P2")),
    (23, lambda daemon: command(daemon, "resolve", id=firing(daemon, kind="jump")[0]["id"], why="inspected")),
    (26, lambda daemon: command(daemon, "reference", site="slope", stations=["P2"], why="at rest again")),
)


@dataclass
class Crashes:
    epochs: list
    alerts: list
    decisions: list
    oldest_lost: float  # seconds before a kill at which a solution was sent that the store did not keep
    stored: dict
    sent: dict

    @property
    def found(self):
        return self.epochs, self.alerts, self.decisions


def crash(folder, kills, longest=0.0, seed=0, **outputs):
    """Stream the site and SIGKILL the daemon at random moments, and just after each of the DECISIONS.

    The sender then repeats what was not kept. With no kills, it gives the undisturbed run.
    """
    data, chance = tracks(), random.Random(seed)
    inlets = {name: Inlet(POS_HEADER) for name in data}
    daemon = DaemonProcess(folder, site=[site({n: inlet.url for n, inlet in inlets.items()}, **SITE)], **outputs)
    kept, total, oldest_lost, undecided = dict.fromkeys(data, 0), len(data["P1"]), 0.0, list(DECISIONS)

    def send(place, upto):
        """As far as the next decision, which is then taken. Returns how far that was."""
        due = len(between(data["P1"], 0, undecided[0][0] + 0.02)) if undecided else total + 1
        for name, inlet in inlets.items():
            inlet.send(as_pos(data[name][place : min(upto, due)]))
        if upto >= due:
            hour, decide = undecided.pop(0)
            daemon.wait(lambda: all(len(daemon.solutions(name)) == due for name in data), "the solutions")
            daemon.wait_for_epoch("P1", at(hour))
            assert decide(daemon)
        return max(place, min(upto, due))

    for left in range(kills, 0, -1):
        daemon.start()
        life, waiting = chance.uniform(0.05, longest), len(undecided)
        rate = (total - min(kept.values())) / (left + 1) / (longest / 2)
        began, sent_at, place = time.monotonic(), {}, min(kept.values())
        first = place
        while (now := time.monotonic()) < began + life and len(undecided) == waiting:
            upto = send(place, min(first + round(rate * (now - began)) + 1, total - 10))
            sent_at |= dict.fromkeys(range(place, upto), time.monotonic())
            place = upto
            time.sleep(0.01)
        daemon.kill()
        killed = time.monotonic()
        for name, inlet in inlets.items():
            inlet.close()
            kept[name] = len(daemon.solutions(name))
            oldest_lost = max(oldest_lost, killed - sent_at.get(kept[name], killed))
    with daemon:
        place = min(kept.values())
        while place < total:
            place = send(place, total)
        for name in data:
            daemon.wait_for_epoch(name, at(HOURS))
    for inlet in inlets.values():
        inlet.close()
    return Crashes(
        *outcome(daemon.epochs(), daemon.alerts()),
        daemon.read(lambda store: store.decisions("slope")),
        oldest_lost,
        stored={name: len(daemon.solutions(name)) for name in data},
        sent={name: len(one) for name, one in data.items()},
    )
