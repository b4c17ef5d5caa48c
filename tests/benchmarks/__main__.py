"""The benchmarks of speed and size, or those that are named: `python -m tests.benchmarks [NAME...]`."""

import subprocess
import sys

SPEED = ("replay", "history", "parsing", "scale", "large_site", "footprint")

for name in sys.argv[1:] or SPEED:
    print(f"== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"], check=True)
