"""SIGKILL for either daemon of a pair and for their broker, at random: `python -m tests.benchmarks.standby [KILLS]`.

The stations are simulated, and write a quarter of an hour of data a second to files that both daemons follow. Those of
the sites `busy…` step out and back every few hours. Those of the site `still` step once, so their alerts stay open.
"""

import bisect
import itertools
import random
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

from epochwatch.monitor.model import Level
from epochwatch.outputs.views.stories import RAISING
from epochwatch.times import HOUR, parse_time
from tests.support.cli import lines, of_type
from tests.support.daemon import site
from tests.support.pair import Pair, Webhook, command, firing
from tests.support.servers import Mosquitto
from tests.support.stations import START, track

SPEED = 900  # seconds of data a second
LEARNING = 14  # hours, written at once
DOWN, CALM = (0.5, 15.0), (5.0, 13.0)  # seconds; some outages are shorter than `wait`, and some longer
BEFORE, AFTER = 1.0, 3.0  # seconds before a kill, and after the return, that count as around the fault
SITES = {f"busy{n}": [f"B{n}"] for n in range(6)} | {"still": [f"S{n}" for n in range(6)]}


def tracks(hours, chance):
    found = {}
    for seed, name in enumerate(itertools.chain(*SITES.values())):
        steps, hour = [(LEARNING + seed / 10, (0.025, 0.0, 0.0))], LEARNING
        if name.startswith("B"):
            steps = []
            while (hour := hour + chance.uniform(3, 7)) < hours:
                north = chance.choice((0.025, 0.06, 0.15))
                steps += [(hour, (0.0, north, 0.0)), (hour := hour + chance.uniform(2, 4), (0.0, -north, 0.0))]
        found[name] = track(hours, seed, steps=steps, place=(90.0 * seed, 7.0 * seed**2, 0.0))
    return found


class Field(threading.Thread):
    def __init__(self, pair, data):
        super().__init__(daemon=True)
        self.pair, self.data, self.over = pair, data, threading.Event()
        self.written = []  # the data time reached, and when

    def run(self):
        began, done = time.time(), dict.fromkeys(self.data, 0)
        while not self.over.wait(0.2):
            upto = START + LEARNING * HOUR + SPEED * (time.time() - began)
            self.written.append((upto, time.time()))
            for name, solutions in self.data.items():
                end = bisect.bisect(solutions, upto, key=lambda one: one.time)
                self.pair.write(name, solutions[done[name] : end])
                done[name] = end

    def when(self, data_time):
        return self.written[bisect.bisect_left(self.written, (data_time,))][1]


def acknowledge(pair, chance, acks):
    """On a daemon that lives: the alert of `still` that has waited longest, and any other."""
    daemon = chance.choice([one for one in pair.daemons if one.process])
    still = sorted(firing(daemon, site="still"), key=lambda alert: alert["acknowledged_at"] or "")[:1]
    busy = [one for one in firing(daemon, acknowledged_by=None) if one["site"] not in (None, "still")]
    for alert in still + chance.sample(busy, min(len(busy), 1)):
        try:
            command(daemon, "ack", id=alert["id"], by=f"person {len(acks)}")
        except ValueError:  # it has just ended
            continue
        acks.append((daemon, alert))


def inflict(pair, kills, chance):
    """Each fault's span, the kills by victim, and the acknowledgements. One fault in five takes two victims."""
    parts, spans, killed, acks = {"a": pair.a, "b": pair.b, "broker": pair.broker}, [], Counter(), []
    while killed.total() < kills:
        time.sleep(chance.uniform(*CALM))
        acknowledge(pair, chance, acks)
        time.sleep(chance.random())
        double = chance.random() < 0.2 and killed.total() + 1 < kills
        victims, began = [chance.choice("ab"), "broker"] if double else [chance.choice(list(parts))], time.time()
        for name in victims:
            parts[name].process.kill()
            parts[name].process.wait()
            parts[name].process = None
        time.sleep(chance.uniform(*DOWN))
        acknowledge(pair, chance, acks)
        for name in chance.sample(victims, len(victims)):
            parts[name].start()
        killed.update(victims)
        spans.append((began - BEFORE, time.time() + AFTER))
    return spans, killed, acks


def key(alert):
    return alert["site"], alert["station"], alert["kind"], alert["topic"]


def delays(changes, told, field):
    """For each change, the seconds from its data to the first message that had it or something later; None: untold."""
    messages = defaultdict(list)
    for alert in told:
        messages[key(alert)].append(alert)
    for change in changes:
        rank = Level(change["level"]).rank
        arrivals = [
            one["arrival"]
            for one in messages[key(change)]
            if one["started"] <= change["time"] <= one["time"] and Level(one["evidence"]["highest_level"]).rank >= rank
        ]
        yield min(arrivals) - field.when(parse_time(change["time"])) if arrivals else None


def report_messages(pair, field, spans, end):
    told = [one for one in pair.hook.told if one["site"]]
    replayed = of_type(lines("replay", pair.a.config), "alert", change="fired")
    changes = [*replayed, *pair.a.alerts(), *pair.b.alerts()]
    raised = [one for one in changes if one["site"] and one["change"] in RAISING and parse_time(one["time"]) < end]
    raised = list({(key(one), one["time"], one["level"]): one for one in raised}.values())
    found = list(delays(raised, told, field))
    late = sorted(one for one in found if one is not None)
    print(
        f"{len(raised)} alerts fired, escalated or worsened in either store or in a replay; untold: {found.count(None)}"
    )
    print(f"from the data to the webhook: median {statistics.median(late):.1f} s, longest {late[-1]:.1f} s", end="; ")
    print(f"later than 60 s: {sum(one > 60 for one in late)}")
    true = {(key(one), one["time"]) for one in replayed}
    for change, delay in zip(raised, found, strict=True):
        if delay is None or delay > 60:
            made_up = change["change"] == "fired" and (key(change), change["time"]) not in true
            print(f"  {key(change)} {change['change']} at {change['time']}: {delay}", "(not in the replay)" * made_up)
    copies = defaultdict(list)
    for one in told:
        copies[key(one), one["started"], one["time"], one["level"], one["state"]].append(one["arrival"])

    def calm(arrivals):
        return not any(start <= arrival <= stop for start, stop in spans for arrival in arrivals)

    twice = [arrivals for arrivals in copies.values() if len(arrivals) > 1]
    print(f"{len(copies)} changes told, {sum(map(calm, copies.values()))} of them away from any fault", end="; ")
    print(f"messages by daemon: {dict(Counter(one['sender'] for one in told))}")
    print(f"told twice: {len(twice)}, of which away from any fault: {sum(map(calm, twice))}")


def report_acknowledgements(pair, acks):
    fates, changes = Counter(), {daemon: daemon.alerts() for daemon in pair.daemons}
    for number, (daemon, alert) in enumerate(acks):
        other = changes[pair.b if daemon is pair.a else pair.a]
        held = any(one["acknowledged_by"] == f"person {number}" for one in other)
        overtaken = any(one["id"] == alert["id"] and one["time"] > alert["time"] for one in changes[daemon])
        fates[alert["site"] == "still", "held" if held else "overtaken" if overtaken else "lost"] += 1
    for still, what in ((True, "alerts that stay open"), (False, "alerts that last seconds")):
        held, overtaken, lost = (fates[still, fate] for fate in ("held", "overtaken", "lost"))
        print(f"acknowledgements of {what}: {held} held on the other, {overtaken} outlived by the alert, {lost} lost")


def main(kills=50):
    chance = random.Random(1)
    data = tracks(LEARNING + (60 + kills * (DOWN[1] + CALM[1])) * SPEED / HOUR, chance)
    limit = [{"warning": "15mm", "alarm": "40mm"}]
    sites = [site({n: f"file:../{n}.pos" for n in SITES[name]}, name, reference="12h", limit=limit) for name in SITES]
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch, "broker")) as broker, Webhook() as hook:
        pair = Pair(Path(scratch), broker, hook, site=sites, notify=[{"url": hook.url}])
        with pair:
            (field := Field(pair, data)).start()
            time.sleep(15)
            spans, killed, acks = inflict(pair, kills, chance)
            end = field.written[-1][0]
            time.sleep(30)
            field.over.set()
        print(f"{killed.total()} kills in {len(spans)} faults: {dict(killed)}")
        report_messages(pair, field, spans, end)
        report_acknowledgements(pair, acks)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
