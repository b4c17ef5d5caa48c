"""CPU time of `replay` beside the released build, as processes and in turns, without their start-up."""

import os
import statistics
import tempfile
from pathlib import Path

from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.times import DAY
from tests.benchmarks.replay import cpu_seconds
from tests.support.daemon import COMMAND
from tests.support.peers import released
from tests.support.stations import as_pos, track

TURNS = 2
CASES = {
    "91 days of five-minute solutions": (91, 300.0, ()),
    "ten years of daily solutions": (3652, DAY, ("--epoch", "1d")),
    "two days at 1 Hz": (2, 1.0, ("--reference", "12h")),
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        path, little = Path(folder, "P1.pos"), Path(folder, "little.pos")
        little.write_bytes(POS_HEADER + as_pos(track(0.1)))

        def cost(options, env):
            whole, start = (cpu_seconds([*COMMAND, "replay", one, "--json", *options], env) for one in (path, little))
            return whole - start

        for label, (days, interval, options) in CASES.items():
            path.write_bytes(POS_HEADER + as_pos(track(24 * days, interval=interval)))
            turns = [(cost(options, os.environ), cost(options, released())) for _ in range(TURNS)]
            ours, theirs = map(statistics.mean, zip(*turns, strict=True))
            print(f"{label}: {ours:.1f} s, released {theirs:.1f} s; {theirs / ours:.2f} times as fast", flush=True)


if __name__ == "__main__":
    main()
