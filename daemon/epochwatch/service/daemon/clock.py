"""The host's time, in a form that a step of its clock cannot disturb."""

import time

_ANCHOR = time.time() - time.monotonic()


def steady() -> float:
    """POSIX time as of the start of the process, plus the time since. Every timeout is measured with it."""
    return _ANCHOR + time.monotonic()
