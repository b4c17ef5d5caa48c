"""Thousands of stations at 1 Hz over TCP, across the top of an hour: `python -m tests.benchmarks.scale [COUNT...]`.

Sites of 20 start from a saved state in which every station has its reference, so all tests run from the first second.
The stations send RMC and GGA, spread evenly over each second. Store, InfluxDB, MQTT and the page are on.
One station of each site jumps, half of them as the hour ends; in one site of ten the hour's end decides an alarm.
Without a COUNT, the first release takes turns with this build, which is given 1.6 times as many stations.
"""

import functools
import operator
import resource
import socket
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil

from epochwatch.config.site import SiteSettings
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.monitor.pipeline import Pipeline
from epochwatch.service.daemon.rebuild import basis
from epochwatch.simulate.encoding import nmea_epoch
from epochwatch.store import cache
from epochwatch.store.batch import Batch
from epochwatch.store.writer import Store
from epochwatch.times import HOUR, parse_time
from tests.support.daemon import DaemonProcess, site
from tests.support.peers import released, released_checkout
from tests.support.servers import InfluxDB, Listener, Mosquitto, free_port, listening
from tests.support.stations import START, Bench, track

RELEASED_COUNTS, GAIN = (4000, 5000), 1.6
SITE_SIZE = 20
NAMES = [f"P{n}" for n in range(SITE_SIZE)]
SETTINGS = {"reference": "6h", "limit": [{"alarm": "40mm"}]}
HOURS = 8
TOP = START + HOURS * HOUR
BEFORE, AFTER, WARM_UP = 200, 60, 15  # seconds; long enough for sites to be saving their state as the hour ends
FIRST = TOP - BEFORE
JUMP = 0.15
SLIP = (0.06, 0.0, 0.0)


def place(number, east=0.0):
    return (60.0 * (number % 5) + east, 70.0 * (number // 5), 3.0 * number)


def stations(source):
    roles = ["reference"] * 3 + ["object"] * (SITE_SIZE - 3)
    return {name: {"source": source(name), "role": role} for name, role in zip(NAMES, roles, strict=True)}


def fragments(solution):
    """What stands after the time in RMC and in GGA, with its share of the checksum."""
    parts = [line[: line.index(b"*")] for line in nmea_epoch(solution.time, solution.position).splitlines()]
    return [(part[16:], functools.reduce(operator.xor, part[1:7] + part[16:])) for part in parts]


def printed(solutions):
    """With the resolution of the sentences that will follow; another would be a new receiver at every station."""
    decoder = Decoder()
    decoder.feed(nmea_epoch(solutions[0].time, solutions[0].position))
    resolution = decoder.flush()[-1].resolution
    for solution in solutions:
        solution.resolution = resolution
    return solutions


def onset():
    """The hour at which a slip must come for its limit to be passed just as the last hour ends."""
    trial = Bench(**SETTINGS).add(printed(track(HOURS, 10, 1.0, [(HOURS - 1, SLIP)])))
    return HOURS - 1 + (TOP - parse_time(trial.alerts(kind="limit")[0]["time"])) / HOUR


@functools.cache
def templates():
    """The saved states of a calm site and of one whose limit is passed as the hour ends, and what stations send."""
    settings = SiteSettings.model_validate(site(stations(lambda name: "file:x"), **SETTINGS))
    calm, moving, sent = Pipeline(settings), Pipeline(settings), {}
    for number, name in enumerate(NAMES):
        for monitor in (calm, moving):
            steps = [(onset(), SLIP)] if monitor is moving and number == 10 else []
            if monitor is calm or number == 10:
                data = printed(track(HOURS + (AFTER + 10) / HOUR, number, 1.0, steps, place(number)))
            monitor.add(name, data[: round(FIRST - START)], time.time())
            sent[name, monitor is moving] = [fragments(one) for one in data[round(FIRST - START) :]]
        if name == "P15":
            jumped = track(HOURS + (AFTER + 10) / HOUR, number, 1.0, (), place(number, JUMP))[round(FIRST - START) :]
            sent[name, "jumped"] = [fragments(one) for one in jumped]
    frozen = []
    for monitor in (calm, moving):
        monitor.advance()
        frozen.append(cache.freeze((monitor.streams, monitor.judging, basis(settings), set(), {}, [])))
    return frozen, sent


def prepare(folder, sites, **outputs):
    frozen, _ = templates()
    batch, port = Batch(), free_port()
    for number in range(sites):
        batch.checkpoint(f"S{number}", frozen[number % 10 == 4])
    with Store(folder / "data") as store:
        store.write(batch)
    tables = [
        site(stations(lambda name: f"tcp-listen://127.0.0.1:{port}?id=S{n}{name}"), f"S{n}", **SETTINGS)  # noqa: B023
        for n in range(sites)
    ]
    return DaemonProcess(folder, site=tables, **outputs), port


def stream(port, sites, processes):
    """Send in real time. Returns when each second of each station left, and each process's CPU time in each second."""
    _, sent = templates()
    keys = [(n, name) for name in NAMES for n in range(sites)]
    links = []
    for n, name in keys:
        links.append(socket.create_connection(("127.0.0.1", port)))
        links[-1].sendall(f"S{n}{name}\n".encode())
    time.sleep(2)
    # One station of each site jumps, at a second of its own; every other site does so just as the hour ends.
    onsets = {
        (n, "P15"): BEFORE - 6 + n // 2 % 6 if n % 2 else WARM_UP + n * 7 % (BEFORE + AFTER - 30) for n in range(sites)
    }
    left, used, began = np.zeros((BEFORE + AFTER, len(keys))), [], time.time()
    for second in range(BEFORE + AFTER):
        used.append([sum(one.cpu_times()[:2]) for one in processes])
        clock = datetime.fromtimestamp(FIRST + second, UTC).strftime("%H%M%S.00").encode()
        mark = functools.reduce(operator.xor, clock)
        text = {
            key: b"$GNRMC,%s%s*%02X\r\n$GNGGA,%s%s*%02X\r\n" % (clock, rmc, a ^ mark, clock, gga, b ^ mark)
            for key, rows in sent.items()
            for (rmc, a), (gga, b) in [rows[second]]
        }
        for index, (link, key) in enumerate(zip(links, keys, strict=True)):
            if index % 25 == 0:
                time.sleep(max(began + second + index / len(keys) - time.time(), 0))
            link.sendall(text[key[1], "jumped" if second >= onsets.get(key, 1e9) else key[0] % 10 == 4])
            left[second, index] = time.time()
    return links, {(f"S{n}", name): left[:, index] for index, (n, name) in enumerate(keys)}, np.diff(used, axis=0)


def delays(alerts, left):
    """From the deciding solution to the broker. A window is decided by the last of its site's stations to pass it."""
    found = {"jump": [], "jump at the hour": [], "decided by the hour's end": []}
    for alert in alerts:
        second = round(parse_time(alert["time"]) - FIRST)
        if alert["kind"] == "jump" and alert["change"] == "fired":
            delay = alert["heard"] - left[alert["site"], alert["station"]][second]
            found["jump"].append(delay)
            found["jump at the hour"] += [delay] if 0 <= second - BEFORE <= 5 else []
        elif alert["kind"] == "limit" and second == BEFORE:
            found["decided by the hour's end"].append(
                alert["heard"] - max(left[alert["site"], n][second] for n in NAMES)
            )
    return found


def peak_memory(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(count):
    sites = count // SITE_SIZE
    with (
        tempfile.TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch, "broker")) as broker,
        InfluxDB(Path(scratch, "influx")) as influx,
        Listener(broker, "epochwatch/+/+/alert") as listener,
    ):
        outputs = {"mqtt": {"url": broker.url}, "influxdb": {"url": influx.url, "database": "gnss"}}
        daemon, port = prepare(Path(scratch), sites, **outputs)
        with daemon:
            daemon.wait(lambda: listening(port), "the port")
            processes = [process := psutil.Process(daemon.process.pid), *process.children()]
            links, left, load = stream(port, sites, processes)
            peak = sum(map(peak_memory, processes))
            points = len(influx.rows("SELECT de FROM displacement"))
            time.sleep(1.5)
        for link in links:
            link.close()
        stored = daemon.read(lambda store: store.db.execute("SELECT sum(count) FROM solutions").fetchone()[0])
    shares = load[WARM_UP:].mean(axis=0)
    mean = shares.sum()
    print(
        f"{count} stations: {mean:.0%} of a core ({' + '.join(f'{one:.0%}' for one in shares)}) "
        f"({mean / count * 1e6:.0f} µs a solution); peak {peak:.0f} MB; {stored} of {count * (BEFORE + AFTER)} "
        f"solutions stored; {points} epochs in InfluxDB"
    )
    for label, values in delays(listener.records, left).items():
        if values:
            median, most = np.percentile(values, (50, 99))
            print(f"  alerts, {label}: {len(values)}, median {median:.2f} s, 99th percentile {most:.2f} s")


def measure_released(count):
    """By its own copy of this benchmark, which differs in how the saved state is made."""
    print("The first release, ", end="", flush=True)
    command = [sys.executable, "-m", "tests.benchmarks.scale", str(count)]
    subprocess.run(command, env=released(), cwd=released_checkout(), check=True)


def main(counts=()):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    for count in counts:
        measure(count)
    for count in () if counts else RELEASED_COUNTS:
        measure_released(count)
        measure(round(GAIN * count))


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])))
