"""Fuzzing at length: `python -m tests.benchmarks.fuzz [TIMES [TARGET...]]` runs TIMES as many cases as the tests do.

Each distinct failure is printed with its first case, which `tests.fuzz.targets.run(name, number)` repeats.
"""

import signal
import sys
import time
import traceback

from tests.fuzz.targets import TARGETS, run
from tests.support.data import ROOT

_OURS = str(ROOT / "daemon"), str(ROOT / "tests" / "fuzz")
PATIENCE = 2.0  # seconds of processor time for one case


class Hang(BaseException):
    """No reader catches it."""


def _give_up(*_):
    raise Hang


def fuzz(name, count):
    failures, slowest = {}, (0.0, 0)
    for number in range(count):
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            run(name, number)
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if frame.filename.startswith(_OURS)][-1]
            place = type(error).__name__, last.filename, last.lineno
            failures.setdefault(place, f"case {number}: {error!r:.150} in {last.name}, line {last.lineno}")
        slowest = max(slowest, (time.process_time() - start, number))
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{name}: {count} cases, {len(failures)} distinct failures; slowest {slowest[0]:.2f} s (case {slowest[1]})")
    for text in failures.values():
        print(f"  {text}", flush=True)
    return len(failures)


if __name__ == "__main__":
    signal.signal(signal.SIGPROF, _give_up)
    times = int(sys.argv[1]) if sys.argv[1:] else 50
    sys.exit(bool(sum([fuzz(name, times * TARGETS[name][1]) for name in sys.argv[2:] or TARGETS])))
