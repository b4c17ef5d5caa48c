"""Gives a date to a time of day. The stream's own date beats the `date` setting, which beats the host clock."""

from epochwatch.formats.gpstime import EARLIEST, LATEST, ROLLOVER, nearest
from epochwatch.formats.streams.tally import Tally
from epochwatch.times import DAY, HOUR, MINUTE, YEAR

ON_TIME = 5 * MINUTE  # data this close to the host clock is live, not a backlog or a recording
_BACKWARD = 6 * HOUR  # a time of day further back than this belongs to the next day


class Calendar:
    __slots__ = ("_before", "_last_now", "_tally", "last", "observed", "start", "stated", "told")

    def __init__(self, tally: Tally, start: float | None) -> None:
        self._tally = tally
        self.start = start
        self.last: float | None = None  # the latest time handed out
        self._before = 0.0  # and the one before it
        self._last_now: float | None = None
        self.told = False  # the stream has given a date
        self.stated: float | None = None  # the latest such time, until the RTCM reader takes it
        self.observed: float | None = None  # the latest time of RTCM observations, until it is used

    def plausible(self, day: float) -> float | None:
        """A day that the stream names, mended if it is whole GPS rollovers behind; None if it cannot be true."""
        if self.last is not None and -DAY < self.last - day < 2 * DAY:
            return day
        reference, margin = (self._tally.now, 2 * DAY) if self.start is None else (self.last or self.start, YEAR)
        if reference is not None:
            mended = nearest(day, ROLLOVER, reference)
            if day < mended < LATEST and abs(mended - reference) < margin and day >= EARLIEST:
                text = "the receiver's date is 1024 weeks behind and was corrected; update its firmware"
                self._tally.note("week_rollover", text, warning=True)
                return mended
        return day if EARLIEST <= day < LATEST else None

    def tell(self, time: float) -> None:
        """The stream has stated this time in full."""
        self.last = self.stated = self._before = time
        self._last_now = self._tally.now
        self.told = True

    def present(self) -> float | None:
        """What the stream's own clock should read now, if it is live."""
        now = self._tally.now
        if now is None or (self.start is None and not self.told):
            return now
        if self.last is None or self._last_now is None:
            return None
        return self.last + now - self._last_now

    def place(self, clock: float) -> float | None:
        """The time of an epoch that has only seconds of the day."""
        last, now = self.last, self._tally.now
        if last is not None:
            time = last - last % DAY + clock
            if 0.0 <= time - last < HOUR and (now is None or -ON_TIME < time - now < ON_TIME):
                self._before, self.last, self._last_now = last, time, now
                return time
        present = self.present()
        if last is not None:
            time = clock + DAY * ((last - clock - _BACKWARD) // DAY + 1)
            if not 0 <= time - last < HOUR:
                # One wild time must not carry the times after it into another day.
                resumed = nearest(clock, DAY, self._before)
                if 0 < resumed - self._before < HOUR:
                    time, last = resumed, self._before
            # A receiver that keeps repeating its last time must not come right again once a day.
            stuck = time == last and now is not None and now - (self._last_now or 0.0) < HOUR
            if present is not None and not stuck and not -ON_TIME < time - present < ON_TIME:
                time = self._against_clock(time, last, present)
        elif self.start is not None:
            # A bare date is the day on which the data starts.
            time = nearest(clock, DAY, self.start) if self.start % DAY else self.start + clock
        elif present is not None:
            time = nearest(clock, DAY, present)
        else:
            return None
        self._before, self.last, self._last_now = last or time, time, now
        if not self.told:
            self._doubt(time, last, now if self.start is None else None)
        return time

    def _doubt(self, time: float, last: float | None, now: float | None) -> None:
        """Say so where a time of day may have been put on the wrong day."""
        if now is not None and abs(time - now) > HOUR:
            cause = "are hours from the host's clock, so their day is a guess: give the setting `date` for a recording"
        elif now is None and last is not None and time < last - ON_TIME:
            cause = "go back in time, and a pause of 18 h or more cannot be told from that: sort or split the data"
        else:
            return
        self._tally.note("day_guessed", f"positions without a date {cause}, or switch on RMC or ZDA", warning=True)

    @staticmethod
    def _against_clock(time: float, last: float, present: float) -> float:
        """A backlog carries on where the stream broke off; anything else is on the day nearest the clock."""
        by_clock = nearest(time, DAY, present)
        backlog = 0 <= time - last < HOUR and time < present + DAY / 2
        return time if backlog and abs(by_clock - present) > ON_TIME else by_clock
