"""Joins the messages of one receiver epoch into one solution.

An epoch is complete once it has every part that at least two of the last three epochs had. So a solution leaves with
its last message rather than with the next epoch, and one lost message changes nothing for the epochs after it.
A position that comes at a lower rate than the others, and is missed that way, is waited for from then on.
"""

import math

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.gpstime import nearest
from epochwatch.formats.records import GEODETIC, Covariance, Quality, Solution
from epochwatch.formats.streams.dating import ON_TIME, Calendar
from epochwatch.formats.streams.tally import Tally
from epochwatch.formats.uncertainty import from_geocentric
from epochwatch.times import DAY, HOUR, MINUTE

# The parts of an epoch, as bits. Of equally fine positions, and of covariances, the lowest is taken.
HP_LLH, HP_ECEF, PVT, GEODETIC_PVT, CARTESIAN_PVT = (1 << bit for bit in range(5))
GGA, GGK, LEICA_GGK, GNS, GGQ, TPV, FLAT_TPV, RELATIVE = (1 << bit for bit in range(5, 13))
COVARIANCE, GEOCENTRIC_COVARIANCE, SIGMAS, DATE = (1 << bit for bit in range(13, 17))
_NO_QUALITY = HP_LLH | HP_ECEF
_NOT_ALONE = _NO_QUALITY | RELATIVE
_ABSOLUTE = RELATIVE - 1
_POSITIONS = _ABSOLUTE | RELATIVE
_FIXED = Quality.FIXED

NOWHERE = (math.nan, math.nan, math.nan)
MAX_UNDATED = 4000  # epochs of a recording that wait for its first date
_MAX_UNDATED_LIVE = 64
_SAME = 0.008  # s; NMEA rounds its times to 0.01 s
_CONTINUOUS = 600.0  # s; after a longer break, other messages mean another set-up
_FINE = 0.002  # m


class _Epoch:
    __slots__ = ("clock", "covariance", "day", "done", "found", "missed", "parts")

    def __init__(self, clock: float) -> None:
        self.clock = clock  # seconds of the UTC day
        self.day: float | None = None  # NaN: the receiver says that it does not know the time
        self.parts = self.missed = 0
        self.found: dict[int, Solution] = {}
        self.covariance: tuple[int, Covariance] | None = None
        self.done = False

    def has_other(self, part: int, solution: Solution) -> bool:
        """Whether this part is filled already: the same time of day may come again, as a repeat or a day later."""
        return bool(self.parts & part) and (self.done or self.found[part].position != solution.position)


def _across_midnight(clock: float, other: float) -> bool:
    """23:59:59.999 in one message is 00:00:00.00 in another."""
    return abs(clock - other) > DAY - _SAME


def _coarseness(item: tuple[int, Solution]) -> tuple[bool, float, int]:
    part, solution = item
    height = solution.position[2]
    return height != height, sum(solution.resolution), part


class Joiner:
    __slots__ = (
        "_alone",
        "_awaited",
        "_awaited_at",
        "_baseline",
        "_calendar",
        "_epoch",
        "_expected",
        "_frame",
        "_history",
        "_learnt",
        "_previous",
        "_sent",
        "_source",
        "_steady",
        "_tally",
        "_waiting",
        "_wants_baseline",
        "epochs",
    )

    def __init__(self, tally: Tally, calendar: Calendar, settings: FormatSettings) -> None:
        self._tally, self._calendar = tally, calendar
        self.epochs = 0
        self._epoch = _Epoch(math.nan)
        self._previous = math.nan  # the clock of the epoch before
        self._expected, self._history = -1, (-1, -1)
        self._steady = -1  # the parts of the last two epochs, if they were the same
        self._alone = 0  # the only part of the open epoch and those before, once it has been sent
        self._learnt = 0
        self._awaited, self._awaited_at = 0, (0.0, False)  # rare parts; when one last came, and whether in time
        self._waiting: list[_Epoch] = []
        self._sent = math.nan
        self._frame, self._source = GEODETIC, 0
        self._wants_baseline = settings.layout == "enu"
        self._baseline: bool | None = None if settings.layout in (None, "enu") else False

    def position(self, clock: float, part: int, solution: Solution) -> None:
        if part == self._alone and self._carry_on(clock, part, solution):
            return
        epoch: _Epoch | None = self._epoch
        if not -_SAME < clock - self._epoch.clock < _SAME or self._epoch.has_other(part, solution):
            epoch = self._begin(clock)
        if epoch:
            if epoch.done and self._was_needed(epoch, part, solution):
                epoch.missed |= part
            epoch.found[part] = solution
            epoch.parts |= part
            if not self._expected & ~epoch.parts and not epoch.done:
                self._finish(epoch)

    def _carry_on(self, clock: float, part: int, solution: Solution) -> bool:
        """The short way for a stream of one message an epoch, if nothing but its time and position has changed."""
        epoch, calendar = self._epoch, self._calendar
        if epoch.parts != part or solution.frame is not self._frame or not _SAME < clock - epoch.clock < HOUR:
            return False
        if calendar.observed is not None or (time := calendar.place(clock)) is None:
            return False
        self.epochs += 1
        self._previous, epoch.clock, epoch.found[part] = epoch.clock, clock, solution
        if self._baseline is None and solution.quality is _FIXED:
            self._baseline = False
        solution.time = self._sent = time
        self._tally.records.append(solution)
        return True

    def _was_needed(self, epoch: _Epoch, part: int, solution: Solution) -> bool:
        """Whether an epoch would have given a better solution, or one at all, with this position."""
        if part == RELATIVE or self._baseline:
            return part == RELATIVE and self._baseline is not False
        if not epoch.parts & _POSITIONS & ~_NO_QUALITY:
            return not part & _NO_QUALITY
        steps = [other.resolution[0] for its_part, other in epoch.found.items() if its_part != RELATIVE]
        return solution.position is not NOWHERE and solution.resolution[0] < _FINE <= min(steps, default=0.0)

    def covariance(self, clock: float, part: int, covariance: Covariance | None) -> None:
        epoch = self._epoch if -_SAME < clock - self._epoch.clock < _SAME else self._begin(clock)
        if epoch:
            if covariance and (not epoch.covariance or part < epoch.covariance[0]):
                epoch.covariance = part, covariance
            epoch.parts |= part
            if not self._expected & ~epoch.parts and epoch.found and not epoch.done:
                self._finish(epoch)

    def date(self, clock: float, stated: float | None) -> None:
        """The start of the epoch's day; None if the receiver says that it does not know the time."""
        day = None if stated is None else self._calendar.plausible(stated)
        epoch: _Epoch | None = self._epoch
        if day and _across_midnight(clock, self._epoch.clock):
            day, clock = day + math.copysign(DAY, clock - self._epoch.clock), self._epoch.clock
        another_day = day and self._epoch.parts & DATE and abs(day - (self._epoch.day or day)) > 0
        if another_day or not -_SAME < clock - self._epoch.clock < _SAME:
            epoch = self._begin(clock)
        if epoch:
            epoch.day = day or epoch.day or math.nan
            epoch.parts |= DATE
            if not self._expected & ~epoch.parts and epoch.found and not epoch.done:
                self._finish(epoch)

    def dated(self, time: float) -> float:
        """Date the epoch of a message that has a full time, and give its seconds of the day."""
        clock = time % DAY
        self.date(clock, time - clock)
        return clock

    def timeless(self, solution: Solution) -> None:
        """A receiver that does not even know the time is still alive: live, say so at the present time."""
        self.epochs += 1
        self.flush()
        self._without_time(solution)

    def flush(self) -> None:
        if self._epoch.found and not self._epoch.done:
            self._finish(self._epoch)
        if self._waiting:
            self._backdate(self._epoch)
            self._release(force=True)

    def _begin(self, clock: float) -> _Epoch | None:
        """Close the open epoch and open the next. None for a straggler of the epoch before, which comes too late."""
        old = self._epoch
        if _across_midnight(clock, old.clock):
            return old
        if -_SAME < clock - self._previous < _SAME < old.clock - clock < 5.0:
            return None
        if not old.done or old.parts != self._steady or self._waiting:
            self._close(old)
        self.epochs += 1
        self._previous, self._alone = old.clock, 0
        epoch = self._epoch = _Epoch(clock)
        if (observed := self._calendar.observed) is not None:
            epoch.day, self._calendar.observed = round((observed - clock) / DAY) * DAY, None
        return epoch

    def _close(self, epoch: _Epoch) -> None:
        if epoch.found and not epoch.done:
            self._finish(epoch)
        if epoch.found:
            older, old = self._history
            self._awaited |= epoch.missed
            if epoch.parts & self._awaited:
                self._awaited_at = epoch.clock, not epoch.missed
            elif (epoch.clock - self._awaited_at[0]) % DAY > HOUR:
                self._awaited = 0
            self._expected = epoch.parts & (old | older) | old & older | self._awaited
            self._history = old, epoch.parts
            self._steady = old if old == epoch.parts else -1
            self._learnt += 1
        if epoch.day and not math.isnan(epoch.day):
            self._backdate(epoch)
            self._calendar.tell(epoch.day + epoch.clock)
        if self._waiting:
            self._release(force=False)

    def _finish(self, epoch: _Epoch) -> None:
        epoch.done = True
        if self._learnt > 1 and not self._waiting and (epoch.day or self._calendar.last):
            self._send(epoch)
            return
        self._waiting.append(epoch)
        self._backdate(epoch)
        self._release(force=False)

    def _backdate(self, dated: _Epoch) -> None:
        """If this epoch has the stream's first date, date the ones that came before it."""
        if dated.day is None or math.isnan(dated.day):
            return
        time = dated.day + dated.clock
        for epoch in reversed(self._waiting):
            if epoch.day is None:
                epoch.day = (time + HOUR - epoch.clock) // DAY * DAY
            if not math.isnan(epoch.day):
                time = epoch.day + epoch.clock

    def _release(self, *, force: bool) -> None:
        """The first epochs wait: the very first may lack parts, and a date in the stream would beat the clock."""
        waiting, now = self._waiting, self._tally.now
        if self._learnt < 2 and not force and len(waiting) < _MAX_UNDATED_LIVE:
            return
        latest = waiting[-1]
        if not (force or latest.day or self._calendar.last or self._calendar.start is not None):
            if now is None:
                if len(waiting) > MAX_UNDATED:
                    del waiting[0]
                    self._tally.rejected["no_date"] += 1
                return
            if len(waiting) < _MAX_UNDATED_LIVE and abs(nearest(latest.clock, DAY, now) - now) > ON_TIME:
                return
        self._choose_frame(waiting)
        self._waiting = []
        for epoch in waiting:
            self._send(epoch)

    def _choose_frame(self, epochs: list[_Epoch]) -> None:
        """Settle for good on baselines or absolute positions, as soon as there is a fine position."""
        if self._baseline is not None:
            return
        placed = [item for epoch in epochs for item in epoch.found.items() if item[1].position is not NOWHERE]
        absolute = [solution for part, solution in placed if part != RELATIVE]
        if self._wants_baseline:
            self._baseline = any(epoch.parts & RELATIVE for epoch in epochs) or None
        elif any(solution.resolution[0] < _FINE for solution in absolute):
            self._baseline = False
        elif len(absolute) < len(placed):
            self._baseline = True
            text = 'positions are the east, north, up of NAV-RELPOSNED or LLQ; layout = "llh" changes that'
            self._tally.note("baseline", text)

    def _send(self, epoch: _Epoch) -> None:
        if self._baseline is None and epoch.parts & RELATIVE:
            self._choose_frame([epoch])
        source = epoch.parts & _POSITIONS
        if not source & _NOT_ALONE and not self._baseline and source in epoch.found:  # one position, as is usual
            solution = epoch.found[source]
        elif merged := self._merge(epoch.found):
            source, solution = merged
        else:
            return
        if (source != self._source or solution.frame is not self._frame) and not self._fits(epoch, source, solution):
            self._tally.rejected["incomplete_epoch"] += 1
            return
        if self._awaited and self._spoils_finer(epoch, solution):
            self._tally.rejected["incomplete_epoch"] += 1
            return
        if self._baseline is None and solution.quality is _FIXED:
            self._baseline = False
        if epoch.covariance and source != RELATIVE and solution.position is not NOWHERE:
            part, terms = epoch.covariance
            geocentric = part == GEOCENTRIC_COVARIANCE
            solution.covariance = from_geocentric(terms, *solution.position[:2]) if geocentric else terms
        day, time = epoch.day, None
        if day is not None and not math.isnan(day):
            time = day + epoch.clock
            self._calendar.tell(time)
        elif day is not None and solution.quality is Quality.NONE:
            self._without_time(solution)
            return
        elif (time := self._calendar.place(epoch.clock)) is None:
            self._tally.rejected["no_date"] += 1
            return
        if time == self._sent:
            self._tally.rejected["repeated_time"] += 1
            epoch.found = {}  # a repeat teaches nothing
            return
        solution.time = self._sent = time
        self._tally.records.append(solution)
        if epoch.parts == self._steady == self._expected == self._source and epoch is self._epoch and day is None:
            self._alone = source & ~_NOT_ALONE

    def _spoils_finer(self, epoch: _Epoch, solution: Solution) -> bool:
        """Coarse positions between rarer fine ones would outvote them."""
        clock, in_time = self._awaited_at
        recent = in_time and (epoch.clock - clock) % DAY < MINUTE
        return recent and solution.resolution[0] >= _FINE and not epoch.parts & self._awaited

    def _without_time(self, solution: Solution) -> None:
        present = self._calendar.present()
        if present is None or solution.quality is not Quality.NONE:
            self._tally.rejected["no_time"] += 1
        else:
            self._tally.records.append(Solution(present, NOWHERE, Quality.NONE, self._frame, None, solution.satellites))

    def _fits(self, epoch: _Epoch, source: int, solution: Solution) -> bool:
        """A stream keeps its frame: an epoch that would change it only because a message was lost does not fit."""
        lost = self._source & self._expected & ~epoch.parts and (epoch.clock - self._sent) % DAY <= _CONTINUOUS
        if math.isnan(solution.position[2]):
            solution.frame = self._frame
        elif solution.frame != self._frame and lost:
            return False
        else:
            self._frame, self._source = solution.frame, source
        return True

    def _merge(self, found: dict[int, Solution]) -> tuple[int, Solution] | None:
        """The finest position, with what the other messages know about it."""
        ranked = sorted(found.items(), key=_coarseness)
        judges = [solution for part, solution in sorted(found.items()) if not part & _NO_QUALITY]
        if not judges:
            text = "NAV-HPPOSLLH and NAV-HPPOSECEF tell neither fix type nor date: switch on NAV-PVT as well"
            if self._learnt > 1 and not self._expected & ~(_NO_QUALITY | COVARIANCE | SIGMAS):
                self._tally.note("nav_pvt_missing", text, warning=True)
            self._tally.rejected["no_fix_type"] += 1
            return None
        choice = [item for item in ranked if (item[0] == RELATIVE) == bool(self._baseline)]
        if not choice and (self._baseline or self._expected & _ABSOLUTE):
            self._tally.rejected["incomplete_epoch"] += 1
            return None
        source, solution = (choice or ranked)[0]
        if source != RELATIVE and solution.position is not NOWHERE:
            judge = judges[0]
            solution.quality, solution.code = judge.quality, judge.code
            if judge.position is NOWHERE:
                solution.position = NOWHERE
        if source == RELATIVE and not self._baseline:
            solution.position, solution.quality = NOWHERE, Quality.NONE
        ages = [other.age for other in judges if other.age is not None]
        solution.age = ages[-1] if ages else None  # NMEA's is finer than NAV-PVT's
        solution.satellites = next((other.satellites for other in judges if other.satellites is not None), None)
        solution.base_id = next((other.base_id for other in judges if other.base_id is not None), None)
        if source != RELATIVE:
            solution.covariance = next((other.covariance for _, other in choice if other.covariance), None)
        return source, solution
