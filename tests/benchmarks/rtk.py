"""The RTK engine's speed beside convbin and rnx2rtkp, and its memory: `python -m tests.benchmarks.rtk`.

`--day` runs the memory test over 86,400 multi-constellation epochs, which takes about ten minutes.
"""

import asyncio
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from epochwatch.config.rtk import RtkSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.formats.records import Observations, Quality
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.sources.rtk.engine import Engine
from epochwatch.sources.rtk.pairing import Pairing
from epochwatch.sources.rtk.pool import RtkPool
from tests.support.baselines import BDS, STROMLO, engines
from tests.support.data import recorded_bytes
from tests.support.sinks import running

SECONDS = 580  # of the Mount Stromlo pair: convbin misdates what follows the week change
ROVERS = 10


def cpu():
    """Of this process and of its children that have ended."""
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def by_second(path):
    """The recording's bytes as they arrived, a second at a time."""
    data, pieces, start, at = recorded_bytes(path), {}, 0, 0
    for record in STROMLO.records("base" if path == STROMLO.base else "rover", 0, SECONDS):
        if isinstance(record, Observations) and not record.more:
            at = data.index(record.frame, start) + len(record.frame)
            pieces[round(record.time - STROMLO.start)], start = data[start:at], at
    return pieces


async def ours(base, rover):
    """From bytes to solutions: decoding, pairing, the engine process and the way back."""
    pool, qualities = RtkPool(1), []
    site = pool.site("s", RtkSettings(), None, lambda _, solution: qualities.append(solution.quality), lambda *_: None)
    decoders = [Decoder(FormatSettings(date=STROMLO.date)) for _ in range(ROVERS + 1)]
    start = cpu()
    async with running(pool.run()):
        for second in range(SECONDS):
            site.base(decoders[-1].feed(base.get(second, b"")))
            for number in range(ROVERS):
                site.rover(str(number), decoders[number].feed(rover.get(second, b"")))
            await pool.drain()
        (engine,) = engines()
        memory = engine.memory_info().rss
    while engine.is_running():
        await asyncio.sleep(0.01)
    return len(qualities) / (cpu() - start), qualities.count(Quality.FIXED) / len(qualities), memory


def theirs(base, rover):
    with tempfile.TemporaryDirectory() as folder:

        def run(command):
            start = cpu()
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
            return cpu() - start

        spent = 0.0
        for name, pieces, share in (("base", base, 1 / ROVERS), ("rover", rover, 1)):
            Path(folder, name).write_bytes(b"".join(pieces.values()))
            spent += share * run(f"convbin -r rtcm3 -tr 2018/07/14 23:50:00 -v 3.04 -o {name}.obs -n {name}.nav {name}")
        origin = " ".join(map(str, STROMLO.origin))
        spent += run(
            f"rnx2rtkp -p 2 -f 3 -sys G,R,E,C,J -m 15 -r {origin} -o out rover.obs base.obs base.nav rover.nav"
        )
        rows = [line.split() for line in Path(folder, "out").read_text().splitlines() if not line.startswith("%")]
    return len(rows) / spent, sum(row[5] == "1" for row in rows) / len(rows)


def memory(label, pair, epochs):
    """The recording is solved again and again by one filter until there are so many epochs."""
    site = Pairing(RtkSettings(), None, lambda *_: None, lambda *_: None)
    site.add_base(pair.records("base"), 0.0)
    rover = site.add_rover("P1", pair.records("rover"))
    jobs = [job for job in map(site.job, iter(lambda: site.next_pair(rover), None)) if job]
    engine, sizes, quarter = Engine(), [], epochs // 4
    for part in range(4):
        for start in range(part * quarter, (part + 1) * quarter, 50):
            batch = [jobs[number % len(jobs)] for number in range(start, start + 50)]
            assert len(engine.solve(batch, [])) == len(batch)
        sizes.append(engines()[0].memory_info().rss / 1e6)
    engine.close()
    print(f"engine memory after each quarter of {epochs:,} epochs, {label}: " + ", ".join(f"{s:.1f} MB" for s in sizes))


def main():
    base, rover = by_second(STROMLO.base), by_second(STROMLO.rover)
    rate, fixes, size = asyncio.run(ours(base, rover))
    peer, peer_fixes = theirs(base, rover)
    print(
        f"epochwatch           {rate:4.0f} rovers at 1 Hz a core, {fixes:.1%} fixed; {size / 1e6:.0f} MB for {ROVERS}"
    )
    print(f"convbin and rnx2rtkp {peer:4.0f} rovers at 1 Hz a core, {peer_fixes:.1%} fixed; ratio {rate / peer:.2f}")
    memory("a real day of BeiDou at 15 s", BDS, 5600)
    if "--day" in sys.argv:
        memory("five constellations", STROMLO, 86400)


if __name__ == "__main__":
    main()
