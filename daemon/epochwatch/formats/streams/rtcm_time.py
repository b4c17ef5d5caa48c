"""Gives a week to RTCM observations, which carry only the time within one."""

from epochwatch.formats.gpstime import EARLIEST, GPS_ZERO, LATEST, ROLLOVER, WEEK, leap_seconds, nearest, to_utc
from epochwatch.formats.records import Observations
from epochwatch.formats.streams.dating import ON_TIME, Calendar
from epochwatch.formats.streams.tally import Tally
from epochwatch.times import DAY, HOUR, MINUTE, iso, parse_time

MAX_UNDATED = 3000  # messages of a recording that wait for a date
_MAX_UNDATED_LIVE = 600
_TRICKLE, _DOUBT = 50, 3 * MINUTE
_VOTES = 3  # statements in a row that it takes to change the week
# A 10-bit GPS week is put in the 1024 weeks before this day or, once it has passed, before today.
_PIVOT = parse_time("2029-07-01")

# A time within a period (a week, or a day for older GLONASS messages), and whether it counts in UTC or GPS time.
Phase = tuple[float, float, bool]


def _near(phase: Phase, reference: float) -> float:
    seconds, period, utc = phase
    if utc:
        return nearest(GPS_ZERO + seconds, period, reference)
    return to_utc(nearest(GPS_ZERO + seconds, period, reference))


class Weeks:
    """Observations follow on from the last; the first is placed by the `date` setting, the stream, or the clock."""

    __slots__ = (
        "_agreed",
        "_by_clock",
        "_calendar",
        "_doubted_since",
        "_ephemeris",
        "_hopeless",
        "_last",
        "_last_now",
        "_left_at",
        "_tally",
        "_today",
        "_votes",
        "_waiting",
    )

    def __init__(self, tally: Tally, calendar: Calendar, today: float | None) -> None:
        self._tally, self._calendar, self._today = tally, calendar, today
        self._last: float | None = None
        self._last_now: float | None = None
        self._left_at: float | None = None  # stands in for `_last` after a break, until the stream tells its week again
        self._waiting: list[tuple[Observations, Phase]] = []
        self._ephemeris: float | None = None
        self._by_clock = self._hopeless = self._agreed = False
        self._votes = 0
        self._doubted_since = 0.0

    def add(self, record: Observations, phase: Phase) -> None:
        calendar, now = self._calendar, self._tally.now
        if self._ephemeris is not None and phase[1] == WEEK:
            self._check_ephemeris(self._ephemeris, phase[0])
        if calendar.stated is not None:
            stated, calendar.stated = calendar.stated, None
            self.tell(stated, "the receiver's own date")
        if now is not None and calendar.start is None and (phase[1] == WEEK or self._last is None):
            time = _near(phase, now)
            # A recording matches the clock within the week too seldom to matter.
            if abs(time - now) < ON_TIME:
                self._start(time)
                self._by_clock, self._agreed = False, True
        if self._last is not None and phase[1] == WEEK and not -MINUTE < _near(phase, self._last) - self._last < HOUR:
            self._break(self._last)
        if self._last is not None:
            self._send(record, phase, self._last)
        elif self._hopeless:
            self._tally.records.append(record)
        else:
            self._waiting.append((record, phase))
            if calendar.start is not None and self._left_at is None and (phase[1] == WEEK or len(self._waiting) > 3):
                self.flush()
            elif len(self._waiting) > (MAX_UNDATED if now is None else _MAX_UNDATED_LIVE):
                self.flush()
                self._hopeless = self._last is None

    def _break(self, last: float) -> None:
        """Any number of weeks may lie in a break, so a stream that is known to tell its date gets to do so."""
        if self._agreed or "dated" in self._tally.noted:
            now = self._tally.now
            self._left_at, self._last = last + (now - self._last_now if now and self._last_now else 0.0), None

    def flush(self) -> None:
        """Wait no longer for the stream to tell its date."""
        if not self._waiting:
            return
        start, now = self._calendar.start, self._tally.now
        phase = max((phase for _, phase in self._waiting), key=lambda phase: phase[1])
        if self._left_at is not None:
            self._start(_near(phase, self._left_at))
        elif start is not None:
            self._start(_near(phase, start if start % DAY else start + DAY / 2))
        elif now is not None and self._clock_will_do(now):
            self._by_clock = True
            self._start(_near(phase, now))
        else:
            if now is None:
                self._tally.note("no_date", "RTCM observations carry no date: give --date (the setting `date`)")
            self._tally.records += [record for record, _ in self._waiting]
            self._waiting = []

    def _clock_will_do(self, now: float) -> bool:
        """A trickle that is far from the clock may be an old recording, and gets some time to tell its date."""
        self._doubted_since = self._doubted_since or now
        return len(self._waiting) > _TRICKLE or now - self._doubted_since > _DOUBT

    def ephemeris(self, week: int, seconds: float, *, modulo: bool) -> None:
        """The GPS week and reference time of an ephemeris; a GPS satellite's week is `modulo` 1024."""
        time = GPS_ZERO + week * WEEK + seconds
        if modulo:
            latest = max(_PIVOT, (self._tally.now or self._today or 0.0) + WEEK)
            trusted = (self._last or self._left_at) if self._agreed else self._calendar.start
            time = nearest(time, ROLLOVER, trusted or latest - ROLLOVER / 2)
        # Early in a week, GPS may still give the number of the week in which the ephemeris was first sent.
        if not (modulo and seconds <= 2 * HOUR):
            self._ephemeris = time

    def _check_ephemeris(self, time: float, seconds: float) -> None:
        self._ephemeris = None
        # One that is stale, or lies across the end of the week, may name another week.
        if abs((time - GPS_ZERO) % WEEK - seconds) < 6 * HOUR:
            self.tell(time - leap_seconds(time), "the ephemerides")

    def tell(self, time: float, source: str) -> None:
        """The stream says that it is about this time."""
        if not EARLIEST < time < LATEST:
            return
        if self._left_at is not None:
            self._start(time)
            return
        if self._last is None or self._by_clock:
            if self._calendar.start is not None:
                return
        elif abs(time - self._last) < WEEK / 2:
            self._agreed, self._votes = True, 0
            return
        else:
            self._votes += 1
            if self._votes < _VOTES:
                return
            if self._calendar.start is not None and not self._agreed:
                if "date_differs" not in self._tally.noted:
                    text = f"the date that was given is weeks away from {iso(time)[:10]}, which the stream tells"
                    self._tally.note("date_differs", text, warning=True)
                return
            if self._last_now is not None and abs(self._last - self._last_now) < ON_TIME:
                return
        self._by_clock, self._votes = False, 0
        self._tally.note("dated", f"RTCM observations were dated from {source}: {iso(time)[:10]}")
        self._start(time)

    def _start(self, time: float) -> None:
        self._last, self._last_now, self._left_at = time, self._tally.now, None
        waiting, self._waiting = self._waiting, []
        time = next((_near(phase, time) for _, phase in waiting if phase[1] == WEEK), time)
        for record, phase in waiting:
            time = self._send(record, phase, time)

    def _send(self, record: Observations, phase: Phase, last: float) -> float:
        now = self._tally.now
        time = _near(phase, last)
        if now is not None and self._last_now is not None and not 0 <= time - last < HOUR:
            time = _near(phase, last + now - self._last_now)  # the stream was away for a while
        record.time = self._last = time
        self._last_now = now
        if now is None and self._calendar.start is None and not self._calendar.told:
            self._calendar.observed = time
        self._tally.records.append(record)
        return time
