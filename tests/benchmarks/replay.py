"""A whole `replay` of NMEA beside pynmeagps merely parsing it, as processes: `python -m tests.benchmarks.replay`."""

import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.daemon import COMMAND
from tests.support.stations import as_nmea, track

TURNS = 4
PEER = "import sys, pynmeagps; print(sum(1 for _ in pynmeagps.NMEAReader(open(sys.argv[1], 'rb'))))"


def cpu_seconds(command, env=None):
    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=env)
    return used() - before


def main():
    both = as_nmea(track(48, interval=1.0))
    first, *rest = both.splitlines(keepends=True)
    files = {"RMC and GGA": both, "GGA alone": first + b"".join(rest[::2])}
    with tempfile.TemporaryDirectory() as folder:
        for label, content in files.items():
            path, sentences = Path(folder, "P1.nmea"), content.count(b"\n")
            path.write_bytes(content)
            replay = [*COMMAND, "replay", path, "--reference", "12h", "--json"]
            # In turns, since the speed of a shared machine drifts.
            turns = [(cpu_seconds(replay), cpu_seconds([sys.executable, "-c", PEER, path])) for _ in range(TURNS)]
            ours, theirs = map(statistics.mean, zip(*turns, strict=True))
            print(
                f"Two days at 1 Hz, {label}: replay {sentences / ours:,.0f} sentences/s, start-up included; "
                f"pynmeagps {sentences / theirs:,.0f}/s; {theirs / ours:.1f} times as fast"
            )


if __name__ == "__main__":
    main()
