"""One receiver's observation messages, gathered into epochs and held in order of time."""

import bisect
from dataclasses import dataclass, field

from epochwatch.formats.raw.epochs import NOT_RTCM
from epochwatch.formats.records import Observations, Vector
from epochwatch.sources.rtk.jobs import Frames, Measured

SAME_TIME = 0.005  # converted streams stamp the constellations of one epoch slightly apart
MAX_FRAMES = 64  # of one epoch
_OVERHEAD = 400  # bytes that Python adds to an epoch, and a quarter of it to each frame

_LEGACY = (1002, 1004, 1010, 1012)


def solvable(message: int) -> bool:
    """The other kinds (MSM1 to MSM3, 1001, 1003, 1009, 1011) leave the whole milliseconds of the range out."""
    return message == NOT_RTCM or message in _LEGACY or (message > 1070 and message % 10 >= 4)


@dataclass(slots=True)
class Epoch:
    time: float
    station_id: int
    frames: Frames
    size: int
    satellites: int = 0
    arrived: float = 0.0  # monotonic
    position: Vector | None = None  # of a base, as it said at the time


class Gatherer:
    def __init__(self, systems: tuple[str, ...]) -> None:
        self.time: float | None = None  # of the last message
        self._systems = systems
        self._open: list[Observations] = []
        self._flag_holds = True

    def add(self, message: Observations, time: float) -> list[Epoch]:
        """The epochs that this message completes."""
        same = self.time is not None and abs(time - self.time) <= SAME_TIME
        if same and not self._open:
            # Some streams mark each constellation as the last one; only the next time then ends an epoch.
            self._flag_holds = False
        complete = [] if same else self.flush()
        self.time = time
        if len(self._open) < MAX_FRAMES:
            self._open.append(message)
        return complete + self.flush() if self._flag_holds and not message.more else complete

    def flush(self) -> list[Epoch]:
        messages = [m for m in self._open if m.system in self._systems and solvable(m.message)]
        self._open = []
        if not messages:
            return []
        # The kinds count lock time differently, so a mix of them would read as endless cycle slips.
        best: dict[str, int] = {}
        for message in messages:
            best[message.system] = max(best.get(message.system, 0), message.message)
        groups: dict[str, dict[bytes, int]] = {}
        for message in messages:
            if message.message == best[message.system]:
                frame = Measured(message.frame) if message.message == NOT_RTCM else message.frame
                groups.setdefault(message.system, {})[frame] = message.satellites
        frames = tuple(tuple(group) for group in groups.values())
        size = _OVERHEAD + sum(len(frame) + _OVERHEAD // 4 for group in frames for frame in group)
        satellites = sum(sum(group.values()) for group in groups.values())
        return [Epoch(messages[0].time or 0, messages[0].station_id, frames, size, satellites)]


@dataclass
class Shelf:
    """Epochs in order of time, one for each time, in at most `limit` bytes."""

    limit: int
    epochs: list[Epoch] = field(default_factory=list)
    size: int = 0

    def put(self, epoch: Epoch) -> list[Epoch]:
        """Returns the oldest epochs if they had to make room."""
        at = self._index(epoch.time - SAME_TIME)
        if at == len(self.epochs) or self.epochs[at].time > epoch.time + SAME_TIME:
            self.epochs.insert(at, epoch)
            self.size += epoch.size
        dropped = []
        while self.size > self.limit:
            dropped.append(self.take())
        return dropped

    def take(self) -> Epoch:
        self.size -= self.epochs[0].size
        return self.epochs.pop(0)

    def nearest(self, time: float) -> Epoch | None:
        at = self._index(time)
        return min(self.epochs[max(0, at - 1) : at + 1], key=lambda epoch: abs(epoch.time - time), default=None)

    def _index(self, time: float) -> int:
        return bisect.bisect_left(self.epochs, time, key=lambda epoch: epoch.time)
