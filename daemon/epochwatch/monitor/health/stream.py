"""The health of one station's stream: what arrives, how late, how complete, and which link of the chain is broken."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from epochwatch.formats.records import Ephemeris, Observations, Quality, Record, Signals, Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.formats.streams.tally import SAMPLE_EVERY
from epochwatch.monitor.health.cadence import Cadence
from epochwatch.monitor.health.pitfalls import Pitfalls
from epochwatch.monitor.model import Role
from epochwatch.times import MINUTE, duration_text

WINDOW = 5 * MINUTE  # rates are over the last one to two of these
_PATIENCE = MINUTE  # or three of the stream's own intervals, if that is longer
_RATES = 24
_FEW_SATELLITES = 4
_NOT_A_WORD = re.compile(r"[^a-z0-9]")

Field = float | int | str | bool | None


@dataclass(slots=True)
class _Totals:
    """The running totals as they stood at one time."""

    time: float
    size: int = 0
    solutions: int = 0
    fixed: int = 0
    gaps: int = 0
    frames: int = 0
    rejected: int = 0
    messages: Counter[str] = field(default_factory=Counter)


class Health:
    """`now` is POSIX time that never steps. `quality` and `max_age` are what the station's site accepts."""

    __slots__ = (
        "_bytes_at",
        "_connected",
        "_connections",
        "_ephemerides",
        "_fixed",
        "_fixed_since",
        "_frames",
        "_frames_at",
        "_last",
        "_marks",
        "_max_age",
        "_observed",
        "_pitfalls",
        "_problem",
        "_quality",
        "_role",
        "_signals",
        "_size",
        "_solutions",
        "_solved",
        "_tracked",
        "_tracked_before",
        "name",
    )

    def __init__(
        self,
        name: str,
        role: Role,
        quality: Collection[Quality] = (Quality.FIXED, Quality.SERIES),
        max_age: float = 30.0,
    ) -> None:
        self.name, self._role, self._quality, self._max_age = name, role, quality, max_age
        self._connected, self._connections = False, 0
        self._problem: str | None = None
        self._size = self._solutions = self._fixed = self._frames = 0
        self._bytes_at: float | None = None
        self._frames_at: float | None = None
        self._marks: list[_Totals] = []
        self._solved, self._observed = Cadence(), Cadence()
        self._last: Solution | None = None
        self._fixed_since: float | None = None
        self._ephemerides = False
        self._signals: dict[str, tuple[float, Signals]] = {}
        self._tracked = 0  # in the latest epoch of observations
        self._tracked_before = 0
        self._pitfalls = Pitfalls(role)

    def connection(self, connected: bool, problem: str | None, now: float) -> None:
        self._connections += connected and not self._connected
        self._connected, self._problem = connected, problem
        if not self._marks:
            self._marks.append(_Totals(now))

    def received(self, size: int, records: Iterable[Record], now: float) -> None:
        """`size` bytes came and gave these records. Solutions of the RTK engine come with a size of 0."""
        if not self._marks:
            self._marks.append(_Totals(now))
        if size:
            self._size += size
            self._bytes_at = now
        for record in records:
            self._frames_at = self._bytes_at
            if type(record) is Solution:
                self._solution(record, now)
            elif type(record) is Observations:
                self._observations(record, now)
            elif type(record) is Signals:
                self._signals[record.system] = now, record
            elif type(record) is Ephemeris:
                self._ephemerides = True
            else:
                self._pitfalls.record(record)

    def _solution(self, solution: Solution, now: float) -> None:
        self._last = solution
        self._solutions += 1
        self._solved.add(solution.time, now)
        if solution.quality is Quality.FIXED:
            self._fixed += 1
            if self._fixed_since is None:
                self._fixed_since = solution.time
        else:
            self._fixed_since = None
        self._pitfalls.solution(solution)

    def _observations(self, record: Observations, now: float) -> None:
        before = self._observed.time
        self._observed.add(now if record.time is None else record.time, now)
        if self._observed.time != before:
            self._tracked_before, self._tracked = self._tracked, 0
        self._tracked += record.satellites

    def warnings(self) -> list[str]:
        """Set-ups that hide or fake movement."""
        return self._pitfalls.warnings()

    def snapshot(self, now: float, decoder: Decoder) -> dict[str, Field]:
        """Flat fields, each of one type for ever, or None while it is unknown."""
        self._look(decoder)
        cadence = self._observed if self._observed.time is not None else self._solved
        link, text = self.diagnosis(now, decoder) or ("", "")
        return {
            "connected": self._connected,
            "receiving": self._recent(self._frames_at, now),
            "reconnects": max(self._connections - 1, 0),
            "broken_link": link,
            "problem": text or self._problem or "",
            "warnings": "; ".join(self.warnings()),
            "silent_for": None if self._frames_at is None else _rounded(now - self._frames_at),
            "latency": _rounded(cadence.latency),
            "interval": _rounded(cadence.interval or None),
            "gaps": cadence.gaps,
            "bytes": self._size,
            "frames": decoder.frames,
            "rejected": decoder.rejected.total(),
            "corrupt": sum(count for reason, count in decoder.rejected.items() if reason.endswith("_checksum")),
            **self._rates(now, decoder, cadence.gaps),
            **self._position_fields(now),
            **self._sky_fields(now),
        }

    def _rates(self, now: float, decoder: Decoder, gaps: int) -> dict[str, Field]:
        present = _Totals(now, self._size, self._solutions, self._fixed, gaps, decoder.frames, decoder.rejected.total())
        if not self._marks or now - self._marks[-1].time >= WINDOW:
            present.messages = decoder.messages.copy()
            self._marks = [*self._marks[-1:], present]
        past = self._marks[0]
        span = max(now - past.time, 1.0)
        solutions, rejected = present.solutions - past.solutions, present.rejected - past.rejected
        frames = present.frames - past.frames
        can_fix = solutions and self._last and self._last.quality is not Quality.SERIES
        fields: dict[str, Field] = {
            "byte_rate": _rounded((present.size - past.size) / span),
            "message_rate": _rounded(frames / span),
            "solution_rate": _rounded(solutions / span),
            "fix_rate": _rounded((present.fixed - past.fixed) / solutions) if can_fix else None,
            "reject_rate": _rounded(rejected / (rejected + frames)) if rejected + frames else None,
            "recent_gaps": max(gaps - past.gaps, 0),
        }
        for name, count in decoder.messages.most_common(_RATES):
            fields["rate_" + _NOT_A_WORD.sub("_", name.lower())] = _rounded((count - past.messages[name]) / span)
        return fields

    def _position_fields(self, now: float) -> dict[str, Field]:
        """Of the latest solution; an old one says nothing about the present."""
        last = self._current(now)
        horizontal, vertical = self._pitfalls.resolution
        return {
            "quality": last.quality.value if last else None,
            "satellites": self._satellites(now),
            "correction_age": _rounded(last.age) if last else None,
            "ratio": _rounded(last.ratio) if last else None,
            "fixed_for": _rounded(last.time - (self._fixed_since or last.time)) if last else None,
            "ambiguity_mode": self._pitfalls.ambiguity_mode,
            "resolution_h": horizontal or None,
            "resolution_v": vertical or None,
        }

    def _sky_fields(self, now: float) -> dict[str, Field]:
        fields: dict[str, Field] = {}
        sky = self._sky(now)
        for signals in sky:
            fields[f"satellites_{signals.system.lower()}"] = signals.satellites
            fields[f"strength_{signals.system.lower()}"] = signals.strength
        heard = sum(signals.satellites for signals in sky)
        power = sum(signals.satellites * (signals.strength or 0.0) for signals in sky)
        return {"strength": round(power / heard, 1) if heard else None, **fields}

    def _sky(self, now: float) -> list[Signals]:
        return [signals for time, signals in self._signals.values() if now - time < SAMPLE_EVERY * self._patience() / 2]

    def _satellites(self, now: float) -> int | None:
        """Those used in the solution or, failing that, those observed."""
        last = self._current(now)
        if last and last.satellites is not None:
            return last.satellites
        return max(self._tracked, self._tracked_before) if self._recent(self._observed.arrived, now) else None

    def _current(self, now: float) -> Solution | None:
        return self._last if self._recent(self._solved.arrived, now) else None

    def _patience(self) -> float:
        return max(_PATIENCE, 3 * self._solved.interval, 3 * self._observed.interval)

    def _recent(self, time: float | None, now: float) -> bool:
        return time is not None and now - time <= self._patience()

    def _look(self, decoder: Decoder) -> None:
        """Many valid frames give no record; the decoder's count shows that they came."""
        if decoder.frames != self._frames:
            self._frames, self._frames_at = decoder.frames, self._bytes_at

    def diagnosis(self, now: float, decoder: Decoder) -> tuple[str, str] | None:
        """The first broken link (connection, data, frames, positions, satellites, corrections or fix), and why."""
        self._look(decoder)
        if not self._connected:
            return "connection", f"not connected: {self._problem}" if self._problem else "not connected"
        if not self._recent(self._bytes_at, now):
            since = "" if self._bytes_at is None else f" for {duration_text(now - self._bytes_at)}"
            advice = self._problem or "check the receiver's power, cable and output settings"
            return "data", f"connected, but nothing has arrived{since}: {advice}"
        if not self._recent(self._frames_at, now):
            lately = "bytes arrive but no valid frames any more: check the baud rate and the receiver's output settings"
            return "frames", lately if decoder.frames else self._problem or decoder.explain()
        last = self._current(now)
        if self._recent(self._observed.arrived, now) and (last is None or self._role is Role.BASE):
            return self._raw_diagnosis()
        if last is None:
            wanted = "observations (RTCM MSM)" if self._role is Role.BASE else "positions"
            return "positions", f"frames arrive but no {wanted}: {decoder.explain()}"
        if not self._recent(self._solved.advanced, now) and last.quality is not Quality.SERIES:
            return "positions", "the receiver repeats one solution, as some do after losing lock: check the antenna"
        return self._fix_diagnosis(last, now)

    def _raw_diagnosis(self) -> tuple[str, str] | None:
        if (tracked := max(self._tracked, self._tracked_before)) < _FEW_SATELLITES:
            return _blind(tracked)
        if self._role is Role.BASE:
            return None
        cause = "the base's stream and position" + ("" if self._ephemerides else ", and that a stream has ephemerides")
        return "positions", f"raw observations arrive but the RTK engine has no solution: check {cause}"

    def _fix_diagnosis(self, last: Solution, now: float) -> tuple[str, str] | None:
        if last.quality is Quality.NONE:
            heard = max(last.satellites or 0, sum(signals.satellites for signals in self._sky(now)))
            if heard < _FEW_SATELLITES and (last.satellites is not None or self._signals):
                return _blind(heard)
            return "fix", "the receiver has no position"
        if self._role is Role.BASE:
            return None
        if last.age is not None and last.age > self._max_age:
            return "corrections", f"corrections are {duration_text(last.age)} old: check the base and the link from it"
        if last.quality in self._quality:
            return None
        if last.quality in (Quality.SINGLE, Quality.SBAS, Quality.DGPS):
            text = f"the solution is {last.quality}, so no RTK corrections are in use"
            return "corrections", f"{text}: check the base and the link from it"
        if last.quality is Quality.FLOAT:
            return "fix", "corrections arrive but the solution is float: check the sky view and distance to the base"
        return "fix", f"the solution is {last.quality}, which this site does not accept"


def _blind(satellites: int) -> tuple[str, str]:
    return "satellites", f"satellites received: {satellites}; check the antenna, its cable, and snow or ice on it"


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(float(value), 4)
