"""Static solutions beside rnx2rtkp's static mode: `python -m tests.benchmarks.static`.

Scatter is the standard deviation about the mean, so it says nothing of a constant error.
"""

import dataclasses
import gzip
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil

from epochwatch.config.rtk import RtkSettings
from epochwatch.formats.gpstime import WEEK, midnight
from epochwatch.formats.raw.rinex_observations import epoch_line, full_year
from epochwatch.formats.records import Observations
from epochwatch.sources.static.replay import solve_sessions
from epochwatch.times import DAY, HOUR, MINUTE, duration_text
from tests.benchmarks.rtk import cpu
from tests.support.static import BEIDOU, BEIDOU_LATER, GEONET, HERSTMONCEUX, ROSALIA

PAIRS = (ROSALIA, HERSTMONCEUX, BEIDOU, BEIDOU_LATER, GEONET)
EPOCHS = (10 * MINUTE, HOUR, 4 * HOUR, DAY)
REPEATS = 3  # of each timing, of which the least counts
DAYS = 16  # of the memory test


def spent(work):
    start = cpu()
    work()
    return cpu() - start


def run(folder, *command):
    subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True)


def as_rinex(pair, folder):
    """Unpacks or converts the pair to `rover.obs`, `base.obs` and navigation files, whose names it returns."""
    if pair.date:
        for name in ("rover", "base"):
            start = pair.date.replace("-", "/").split("T")
            convert = f"convbin -r rtcm3 -tr {start[0]} {start[1]}:00 -v 3.04 -os -o {name}.obs -n {name}.nav"
            run(folder, *convert.split(), pair.path(getattr(pair, name)))
        return ["rover.nav", "base.nav"]
    names = {"rover.obs": pair.rover, "base.obs": pair.base} | {
        f"{n}.nav": one for n, one in enumerate(pair.navigation)
    }
    for target, name in names.items():
        content = pair.path(name).read_bytes()
        (folder / target).write_bytes(gzip.decompress(content) if name.endswith(".gz") else content)
    return list(names)[2:]


def rnx2rtkp(pair, folder, rover, base, navigation):
    """The baseline at the end of a static run, if it is fixed."""
    options = ["-p", 3, "-f", 2, "-m", 15, "-sys", "G,E,C", "-a", "-r", *pair.origin]
    run(folder, "rnx2rtkp", *options, "-o", "out", rover, base, *navigation)
    rows = [line.split() for line in (folder / "out").read_text().splitlines() if not line.startswith("%")]
    return list(map(float, rows[-1][2:5])) if rows and rows[-1][5] == "1" else None


def pieces(path, epoch):
    """A RINEX file cut into one for each window."""
    header, end, body = path.read_bytes().partition(b"END OF HEADER")
    version, found, window = float(header[:9]), defaultdict(list), None
    for line in body.splitlines(keepends=True)[1:]:
        if (first := epoch_line(line, version)) and first.flag < 2:
            year, month, day, hour, minute, second = map(float, first.time.split())
            window = (
                midnight(full_year(int(year)), int(month), int(day)) + HOUR * hour + 60 * minute + second + 1
            ) // epoch
        found[window].append(line)
    return {window: header + end + b"\n" + b"".join(lines) for window, lines in found.items()}


def theirs(pair, folder, navigation, epoch):
    rover, base, found = pieces(folder / "rover.obs", epoch), pieces(folder / "base.obs", epoch), []
    for window in rover.keys() & base.keys():
        (folder / "r.obs").write_bytes(rover[window])
        (folder / "b.obs").write_bytes(base[window])
        found.append(rnx2rtkp(pair, folder, "r.obs", "b.obs", navigation))
    return np.array([one for one in found if one]), len(found)


def triple(values, digits=1):
    return "/".join(f"{value:.{digits}f}" for value in values)


def summary(baselines, total):
    """Solutions that are over 10 cm from the median count as wrong, and not towards the scatter."""
    if len(baselines) < 2:
        return f"{len(baselines)} of {total}" + "".join(f" at {triple(one, 4)}" for one in baselines)
    right = baselines[np.linalg.norm(baselines - np.median(baselines, axis=0), axis=1) < 0.1]
    scatter = triple(1000 * right.std(axis=0, ddof=1)) if len(right) > 1 else "-"
    return f"{len(baselines)} of {total}, {len(baselines) - len(right)} wrong, {scatter} mm"


def accuracy(pair, folder, navigation):
    for epoch in EPOCHS if pair is not GEONET else EPOCHS[:2]:
        outcomes = pair.outcomes(epoch)
        solved = [outcome.solution for outcome in outcomes if not outcome.cause]
        baselines, honesty = pair.baselines(one.position for one in solved), ""
        if len(solved) > 4:
            squares = (baselines - baselines.mean(axis=0)) ** 2 / [one.covariance[:3] for one in solved]
            ratios = squares.sum(axis=0) / (len(solved) - 1)
            honesty = f"; errors over sigmas {triple(ratios**0.5, 2)}, together {ratios.mean() ** 0.5:.2f}"
        peer = summary(*theirs(pair, folder, navigation, epoch))
        print(
            f"  {duration_text(epoch):>6}: {summary(baselines, len(outcomes))}{honesty} | rnx2rtkp {peer}", flush=True
        )


def speed(pair, folder, navigation):
    """rnx2rtkp gets plain RINEX; ours reads the files as they are, packed or RTCM."""
    command = [sys.executable, "-m", "epochwatch", "replay", *pair.arguments, "--static"]
    works = {
        "files to solutions": lambda: pair.outcomes(HOUR),
        "the whole `replay`, with Python's start and the monitor": lambda: run(folder, *command),
        "rnx2rtkp": lambda: rnx2rtkp(pair, folder, "rover.obs", "base.obs", navigation),
    }
    if pair.date:
        works["convbin before it"] = lambda: as_rinex(pair, folder)
    print(
        "  CPU: "
        + "; ".join(f"{name} {min(spent(work) for _ in range(REPEATS)):.2f} s" for name, work in works.items())
    )


def memory():
    """Whole weeks later the satellites' messages are the same, so one real day serves for many."""

    def repeated(name):
        for week in range(DAYS):
            for records in BEIDOU.read(name):
                later = WEEK * week
                yield [dataclasses.replace(r, time=r.time + later) if type(r) is Observations else r for r in records]

    sizes = []
    for outcome in solve_sessions(
        repeated(BEIDOU.base), repeated(BEIDOU.rover), RtkSettings(), HOUR, None, (), time.time()
    ):
        sizes += [] if outcome.cause else [psutil.Process().memory_info().rss / 1e6]
    quarters = ", ".join(f"{max(part):.1f}" for part in np.array_split(sizes, 4))
    print(f"most memory in each quarter of {len(sizes)} solved hours: {quarters} MB")


def main():
    memory()
    for pair in PAIRS:
        print(f"{pair.folder}, {pair.rover}")
        with tempfile.TemporaryDirectory() as name:
            navigation = as_rinex(pair, Path(name))
            speed(pair, Path(name), navigation)
            accuracy(pair, Path(name), navigation)


if __name__ == "__main__":
    main()
