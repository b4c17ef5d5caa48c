"""How long one large site's work holds up the streams: `python -m tests.benchmarks.large_site [COUNT...]`.

The daemon's own engine and store judge the end of an hour and then save the site. Streams are read between the turns
of the event loop, so the longest turn is the longest that any of them waits.
"""

import asyncio
import gc
import sys
import tempfile
import time
from pathlib import Path

from epochwatch.config.load import parse_config
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.daemon.watch import tune_interpreter
from tests.support.daemon import site
from tests.support.stations import between, track

HOURS = 8


async def longest_turn(work):
    """The seconds that the work took, and the longest of them in which the event loop did nothing else."""
    task, longest = asyncio.create_task(work), 0.0
    began = last = time.monotonic()
    while not task.done():
        await asyncio.sleep(0.001)
        longest, last = max(longest, time.monotonic() - last), time.monotonic()
    task.result()
    return last - began, longest


async def measure(folder, count):
    names = [f"P{n}" for n in range(count)]
    stations = {name: {"source": "file:x", "role": "object" if n % 20 else "reference"} for n, name in enumerate(names)}
    config = parse_config({"site": [site(stations, reference="6h")]}, folder / "site.toml")
    engine = Engine(Recorder(config.data_dir))
    await engine.configure(config, {"slope": None})
    runner, last = engine.runners["slope"], {}
    for n, name in enumerate(names):
        data = track(HOURS + 0.1, n, place=(60.0 * (n % 32), 70.0 * (n // 32), 0.1 * n))
        runner.add(name, between(data, 0, HOURS), steady())
        last[name] = between(data, HOURS)[:1]
    while runner.work(steady()):
        await engine.recorder.commit()
    del data
    gc.collect()
    for name, solutions in last.items():
        runner.add(name, solutions, steady())

    async def judge():
        while runner.work(steady()):
            await engine.recorder.commit()

    async def save():
        runner.save_soon()
        runner.work(steady())
        await engine.recorder.commit()

    for label, work in (("the hour's end", judge), ("saving its state", save)):
        took, turn = await longest_turn(work())
        print(f"{count} stations, {label}: {took:.2f} s, the streams waited {turn:.2f} s at most")
    await engine.close()


def main(counts=(200, 1000)):
    tune_interpreter()
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(measure(Path(folder), count))


if __name__ == "__main__":
    main(*([list(map(int, sys.argv[1:]))] if sys.argv[1:] else []))
