"""The seconds in which a large daemon judges all its sites. The outputs leave it the cores, and send only alerts."""

import math
import time

_LINGER = 1.5
_LONGEST = 20.0  # a daemon that never catches up must still deliver


class Rush:
    def __init__(self) -> None:
        self._began = self._until = -math.inf

    def renew(self) -> None:
        now = time.monotonic()
        self._began, self._until = self._began if now < self._until else now, now + _LINGER

    @property
    def left(self) -> float:
        """Seconds, unless it is renewed."""
        return max(min(self._until, self._began + _LONGEST) - time.monotonic(), 0.0)
