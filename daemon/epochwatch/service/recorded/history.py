"""One station's recorded files, read as a single stream."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.picking import Picker
from epochwatch.formats.records import Note, Observations, Reading, Record, Solution, Vector
from epochwatch.service.origin import Origin
from epochwatch.service.recorded.recordings import Recording
from epochwatch.service.recorded.shelf import Shelf

_BATCH = 1000
_GLANCE = 200  # records looked at to tell what a file is, and when it starts
_TIMED = (Solution, Reading, Observations)
# The messages that name their day.
_DATED = {"RMC", "ZDA", "PTNL,GGK", "GGK", "GGQ", "LLQ", "NAV-PVT", "4006", "4007", "TPV", "pos", "json"}
_DATED |= {"RINEX epoch", "RXM-RAWX"}


class History:
    """With a `picker`, only that station's part of each file. Histories that read the same tables share a `shelf`."""

    def __init__(
        self,
        paths: Sequence[Path],
        settings: FormatSettings,
        solved_by: str = "auto",
        *,
        picker: Picker | None = None,
        shelf: Shelf | None = None,
    ) -> None:
        self._picker, self._shelf = picker, shelf or Shelf()
        self.messages: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.position: Vector | None = None  # where a table says that the station is
        self.origin = Origin(solved_by)
        self.has_messages = self.has_positions = self.has_readings = self.has_observations = self.undated = False
        self._settings = settings
        self._current: Recording | None = None
        self._table: Recording | None = None  # it was read whole at the first glance
        self._done = 0
        self._seen: dict[Path, str] = {}
        self._backward: set[Path] = set()
        self._ordered = True  # files that take their date from the one before cannot tell their own order
        starts = self._glance(paths)
        self.paths = sorted(paths, key=starts.__getitem__) if self._ordered else list(paths)

    def _open(self, path: Path, after: Recording | None) -> Recording:
        return Recording(path, self._settings, after, picker=self._picker, shelf=self._shelf)

    def _glance(self, paths: Sequence[Path]) -> dict[Path, float]:
        starts, recording = {}, None
        for path in paths:
            if path.exists() and not (path.is_file() or path.is_dir()):
                raise InputError(f"{path}: a pipe or device cannot be read twice; save it to a file first")
            recording = self._open(path, recording)
            timed = (r for batch in recording for r in batch if isinstance(r, _TIMED))
            records = list(itertools.islice(timed, _GLANCE))
            self.origin.own(records)
            times = [record.time for record in records if record.time is not None]
            if sum(later < time for time, later in itertools.pairwise(times)) > 0.9 * len(times):
                self._backward.add(path)
            # Not the very first time, which may be wild. A file without any may hold the header for the others.
            starts[path] = sorted(times)[len(times) // 10] if times else -math.inf
            if records and not (recording.table or _DATED & recording.messages.keys()):
                self._ordered &= bool(times) and self._settings.date is None
            elif not records and recording.rejected:
                self._ordered &= not recording.messages
            self.has_positions |= any(isinstance(record, Solution) for record in records)
            self.has_readings |= any(isinstance(record, Reading) for record in records)
            self.has_observations |= any(isinstance(record, Observations) for record in records)
            self.undated |= bool(records) and not times
            self.position = self.position or recording.position
            self._seen[path] = recording.explain()
            if recording.table and len(paths) == 1:
                self._table = recording
            self.has_messages |= bool(recording.messages)
        return starts

    def refusal(self, cause: str = "nothing usable") -> InputError:
        path, seen = next(iter(self._seen.items()))
        others = f" (nor in {len(self._seen) - 1} more files)" if len(self._seen) > 1 else ""
        return InputError(f"{path}: {cause}{others}" + (f": {seen}" if seen else ""))

    @property
    def progress(self) -> float:
        return (self._done + (self._current.progress if self._current else 0)) / len(self.paths)

    def records(self, *, counted: bool = True) -> Iterator[list[Record]]:
        """It may be read several times at once; only one of the readings should be `counted`."""
        recording, useless = None, []
        for done, path in enumerate(self.paths):
            recording = self._table or self._open(path, recording)
            if counted:
                self._current, self._done = recording, done
            timed = False
            for records in _forward(recording) if path in self._backward else recording:
                timed = timed or any(isinstance(record, _TIMED) for record in records)
                yield records
            if recording.rejected and not timed:
                useless.append(path)
            if counted:
                self.messages += recording.messages
                self.rejected += recording.rejected
        if 0 < len(useless) < len(self.paths):
            first, others = useless[0], len(useless) - 1
            text = f"{first}{f' and {others} more files' * bool(others)} gave nothing: {self._seen[first]}"
            yield [Note("file_unusable", text, warning=True)]


def _forward(recording: Recording) -> Iterator[list[Record]]:
    """A file whose times run backward, as RTKLIB's backward filter writes them, has to be held whole."""
    solutions: list[Record] = []
    for batch in recording:
        solutions += [record for record in batch if isinstance(record, Solution | Reading)]
        yield [record for record in batch if not isinstance(record, Solution | Reading)]
    while solutions:
        yield solutions[: -_BATCH - 1 : -1]
        del solutions[-_BATCH:]
