"""What this process takes of the machine."""

import resource
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    memory: int  # bytes
    cpu_seconds: float

    @classmethod
    def now(cls) -> "Usage":
        return cls(_memory(), time.process_time())


def _memory() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
