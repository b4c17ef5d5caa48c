"""The cost of a site's tests. With the argument `alerts`: the scenarios over many seeds, and calm sites."""

import sys
import time
from collections import Counter

import numpy as np

from epochwatch.monitor.judge import SiteJudge
from epochwatch.monitor.model import Reading
from epochwatch.monitor.model import Shift
from tests.support.slopes import LEARNT, SCENARIOS, creeping, rig, scenario, site, sudden

SCALES = tuple(1800.0 * 2**power for power in range(10))


def _milliseconds(action, repeats):
    start = time.process_time()
    for turn in range(repeats):
        action(turn)
    return (time.process_time() - start) / repeats * 1000


def _reading(shift):
    sigma, critical = np.full((len(SCALES), 3), 0.001), np.full((len(SCALES), 2), 5.5)
    score = np.column_stack([np.hypot(shift[:, 0], shift[:, 1]), np.abs(shift[:, 2])]) / 0.0055
    return Reading(0.0, SCALES, shift, sigma, critical, score, False)


def _cost(count, sliding):
    random = np.random.default_rng(count)
    names = [f"{'R' if (at % 10 == 0 or at < 3) and count > 1 else 'P'}{at}" for at in range(count)]
    places = {name: (*random.uniform(0, 2000, 2), 0.0) for name in names}
    moves = {name: np.array([sliding * (name[0] == "P") * (0.02 + places[name][0] * 5e-5), 0, 0]) for name in names}
    shifts = {
        n: Shift(tuple(moves[n] + random.normal(0, 0.001, 3)), np.eye(3) * 1e-6, random.uniform(15, 60)) for n in names
    }
    readings = {name: _reading(moves[name] + random.normal(0, 0.0005, (len(SCALES), 3))) for name in names}
    judge = SiteJudge(site(names))
    epoch = lambda turn: judge.epoch(3600.0 * turn, 3600.0 * (turn + 1), shifts, places)  # noqa: E731
    first, later = _milliseconds(epoch, 1), _milliseconds(epoch, max(5, 2000 // count))
    step = _milliseconds(lambda turn: judge.step(300.0 * turn, readings), max(20, 5000 // count))
    state = "sliding" if sliding else "calm   "
    print(f"{count:5} stations, {state}: epoch {later:6.1f} ms (first {first:.0f}), step {step:.3f} ms")


def _alerts():
    for movement, size, hours in ((sudden, 7, 24), (sudden, 12, 8), (sudden, 300, 4), (creeping, 12, 28)):
        for name in SCENARIOS:
            moves, expected = scenario(name, movement, size)
            sites = [rig(seed, shared).run(hours, moves) for seed in range(1, 6) for shared in (0.0, 0.7)]
            right = [one for one in sites if one.raised == expected]
            delays = [max(one.first(*alert).time for alert in expected) - LEARNT for one in right]
            wrong = sum(len(one.raised - expected) for one in sites)
            print(
                f"{movement.__name__} {size} mm, {name}: {len(right)} of {len(sites)} right, the last alert after "
                f"{np.median(delays or [np.nan]) / 3600:.1f} h; {wrong} wrong"
            )
    days, raised = 20, Counter()
    sites = [(seed, shared) for seed in range(1, 7) for shared in (0.0, 0.7)]
    for seed, shared in sites:
        calm = rig(seed, shared).run(days * 24)
        raised.update({(f.station, f.kind, f.by, seed, shared) for f in calm.findings if f.level and f.by})
    print(
        f"{len(raised)} false alerts of the site's tests in {len(sites) * days * 7 / 365.25:.1f} station-years", *raised
    )


def main():
    if "alerts" in sys.argv[1:]:
        _alerts()
        return
    import scipy.spatial  # noqa: F401  (its import is no part of a test's cost)

    for count in (1, 7, 20, 200, 1000):
        for sliding in (False, True):
            _cost(count, sliding)


if __name__ == "__main__":
    main()
