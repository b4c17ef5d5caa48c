"""Movement written into real observations, and what static solutions make of it.

`python -m tests.benchmarks.static_movement [TRIALS]`: so many random directions and epochs for each size.

Each result is set against that of the same epoch without the movement, and the solver is given that one as its start.
It is *found* if within 3 sigma and 1 mm of the truth in each axis; the truth of creep is that at the solution's time.
A step within the epoch is *averaged* if the result is as near to the epoch's mean position, which after a late step is
close to the old one. Any other result is *at rest* if nearer to the old place than to the truth, and else *wrong*.
"""

import sys
from collections import Counter

import numpy as np

from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.static import solve_static
from epochwatch.times import HOUR, MINUTE, duration_text
from tests.support.phases import local, moved
from tests.support.static import BEIDOU, HERSTMONCEUX, ROSALIA

# Among them half, one and two wavelengths of L1, L2 and E5b, and the wide lane.
SIZES = (0.005, 0.01, 0.02, 0.05, 0.0951, 0.1221, 0.1903, 0.2442, 0.2483, 0.3806, 0.4884, 0.8619, 2.0)
KINDS = ("step before the epoch", "creep within it", "step within it")
VERDICTS = ("found", "averaged", "unsolved", "at rest", "wrong")


def trial(kind, size, rng, case, known, origin):
    rover, base, rest = case
    direction = rng.normal(size=3) if rng.random() < 0.7 else np.eye(3)[rng.integers(3)] * rng.choice([-1, 1])
    vector, first, span = size * direction / np.linalg.norm(direction), rover["time"].min(), np.ptp(rover["time"])
    moment = first + span * rng.uniform(0.02, 0.98)
    course = dict(zip(KINDS, (np.ones_like, lambda t: (t - first) / span, lambda t: t > moment), strict=True))[kind]
    try:
        rover = moved(rover, known, rest.position, lambda time: np.outer(course(time), vector))
        found = solve_static(rover, base, known, origin, start=rest.position)
    except NotSolved:
        return "unsolved"
    shift, limit = local(found.position, rest.position), 3 * np.sqrt(np.diag(found.covariance)) + 0.001
    truth = vector * (1 if kind == KINDS[2] else course(np.array(found.time)))
    if (np.abs(shift - truth) <= limit).all():
        return "found"
    if kind == KINDS[2] and (np.abs(shift - vector * course(np.unique(rover["time"])).mean()) <= limit).all():
        return "averaged"
    return "at rest" if np.linalg.norm(shift) < np.linalg.norm(shift - truth) else "wrong"


def main():
    trials, rng = int(sys.argv[1]) if sys.argv[1:] else 30, np.random.default_rng(0)
    for pair, epoch in ((ROSALIA, HOUR), (HERSTMONCEUX, HOUR), (BEIDOU, HOUR), (ROSALIA, 10 * MINUTE)):
        known, cases = pair.arrays()[2], []
        for rover, base in pair.sessions(epoch):
            try:
                cases.append((rover, base, solve_static(rover, base, known, pair.origin)))
            except NotSolved:
                continue
        print(f"{pair.folder}, {len(cases)} epochs of {duration_text(epoch)}")
        for kind in KINDS:
            counts = {
                size: Counter(
                    trial(kind, size, rng, cases[n], known, pair.origin) for n in rng.choice(len(cases), trials)
                )
                for size in SIZES
            }
            total = sum(counts.values(), Counter())
            print(f"  {kind}: " + ", ".join(f"{total[verdict]} {verdict}" for verdict in VERDICTS))
            for verdict in VERDICTS[1:]:
                if sizes := [
                    f"{1000 * size:.0f} mm x{count[verdict]}" for size, count in counts.items() if count[verdict]
                ]:
                    print(f"      {verdict}: {', '.join(sizes)}", flush=True)


if __name__ == "__main__":
    main()
