"""What the readers of one stream share: the records so far, the counts and the notes."""

from collections import Counter

from epochwatch.formats.records import Note, Record, Signals

MAX_MESSAGE_TYPES = 200
SAMPLE_EVERY = 30  # epochs from one look at signal strengths to the next


class Tally:
    __slots__ = ("frames", "messages", "noted", "now", "records", "rejected")

    def __init__(self) -> None:
        self.now: float | None = None  # the host clock, while live data is read
        self.frames = 0
        self.records: list[Record] = []
        self.messages: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.noted: dict[str, str] = {}

    def count(self, message: str) -> None:
        self.frames += 1
        messages = self.messages
        if message in messages or len(messages) < MAX_MESSAGE_TYPES:
            messages[message] += 1
        else:
            messages["other"] += 1

    def note(self, code: str, text: str, *, warning: bool = False) -> None:
        """Say something, unless it is what was last said under this code."""
        if self.noted.get(code) != text:
            self.noted[code] = text
            self.records.append(Note(code, text, warning))


class Sky:
    """Gathers the signal strengths of one epoch in every `SAMPLE_EVERY`, which may be spread over many messages."""

    __slots__ = ("_epoch", "_systems", "_tally")

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._epoch = -SAMPLE_EVERY
        self._systems: dict[str, dict[int, float]] = {}

    def wants(self, epoch: int) -> bool:
        """Whether the epoch of this number is sampled. Asking about a later one hands in the sample before it."""
        if epoch == self._epoch:
            return True
        if self._systems:
            for system, satellites in self._systems.items():
                heard = [strength for strength in satellites.values() if strength]
                mean = round(sum(heard) / len(heard), 1) if heard else None
                self._tally.records.append(Signals(system, len(heard), mean))
            self._systems = {}
        if epoch - self._epoch < SAMPLE_EVERY:
            return False
        self._epoch = epoch
        return True

    def add(self, system: str, satellite: int, strength: float) -> None:
        """A satellite counts once, with its strongest signal; one of strength zero is not being received."""
        satellites = self._systems.setdefault(system, {})
        if 0 <= satellite < 1000 and 0 <= strength < 100:
            satellites[satellite] = max(strength, satellites.get(satellite, 0.0))
