"""One rover's RTKLIB filter. Imported only in an engine process, since RTKLIB can crash and keeps a global clock."""

import math
import struct
from collections import deque
from collections.abc import Iterator
from functools import cache, partial
from itertools import groupby
from operator import itemgetter
from typing import Any

import pyrtklib5 as rtklib

from epochwatch.sources.rtk.jobs import Answer, Frames, Job, Measured, Options, Vector

MAX_PAUSE = 600.0  # seconds between epochs after which no ambiguity is trusted

_SYSTEMS = {
    "GPS": rtklib.SYS_GPS,
    "GLONASS": rtklib.SYS_GLO,
    "Galileo": rtklib.SYS_GAL,
    "BeiDou": rtklib.SYS_CMP,
    "QZSS": rtklib.SYS_QZS,
}
_LETTERS = "GRECJ"
_AMBIGUITIES = {"continuous": 1, "instantaneous": 2, "fix-and-hold": 3}
_ROVER, _BASE = 1, 2

# The bindings leak a little at each read of an array attribute and with each array dropped, so all are made once.
_epoch = rtklib.Arr1Dobsd_t(2 * rtklib.MAXOBS)
_unsorted = rtklib.Arr1Dobsd_t(rtklib.MAXOBS)
_options = rtklib.prcopt_default
_base_position, _thresholds = _options.rb, _options.thresar
_process_noise = _options.prn
_filled = rtklib.obsd_t()
_columns = _filled.code, _filled.P, _filled.L, _filled.SNR, _filled.LLI


class Receiver:
    """RTKLIB's decoder for one stream. It remembers lock times, from which it tells cycle slips."""

    def __init__(self, number: int) -> None:
        self._number = number
        self.rtcm = rtklib.rtcm_t()
        rtklib.init_rtcm(self.rtcm)
        self._observations = self.rtcm.obs
        self._data = self._observations.data
        self._input = partial(rtklib.input_rtcm3, self.rtcm)

    def feed(self, frame: bytes, now: Any) -> None:
        # We decide where an epoch ends, and which station a stream is.
        self.rtcm.time, self.rtcm.obsflag, self.rtcm.staid = now, 0, 0
        deque(map(self._input, frame), maxlen=0)

    def decode(self, frames: Frames, now: Any, at: int) -> int:
        """Puts the observations into the shared epoch from `at` on, ordered by satellite; returns where they end."""
        slots: dict[int, int] = {}
        for group in frames:
            for observation in _measured(group) if isinstance(group[0], Measured) else self._decoded(group, now):
                if len(slots) < rtklib.MAXOBS:
                    observation.rcv = self._number
                    _unsorted[slots.setdefault(observation.sat, len(slots))] = observation
        for offset, satellite in enumerate(sorted(slots)):
            _epoch[at + offset] = _unsorted[slots[satellite]]
        return at + len(slots)

    def _decoded(self, group: tuple[bytes, ...], now: Any) -> Iterator[Any]:
        self._observations.n = 0
        for frame in group:
            self.feed(frame, now)
        # Some receivers wrap BeiDou's time wrongly in the 14 s for which its week lags GPS's.
        misdated = abs(rtklib.timediff(self._data[0].time, now)) > MAX_PAUSE
        for index in range(self._observations.n):
            observation = self._data[index]
            if misdated:
                observation.time = now
            yield observation


def _measured(group: tuple[bytes, ...]) -> Iterator[Any]:
    """RTKLIB's record of each satellite, with the signal that it prefers in each of its bands. The record is reused."""
    for number, signals in groupby(struct.iter_unpack(Measured.ROW, b"".join(group)), itemgetter(1)):
        _filled.sat = rtklib.satid2no(f"{_LETTERS[number // 100]}{number % 100:02d}")
        best = [(0, 0, 0.0, 0.0, 0.0, 0)] * rtklib.NFREQ
        for time, _, band, attribute, *values, slip in signals:
            code, place, priority = _signal(number // 100, band, attribute)
            if 0 <= place < rtklib.NFREQ and priority > best[place][0]:
                pseudorange, phase, strength = (value if math.isfinite(value) else 0.0 for value in values)
                best[place] = priority, code, pseudorange, phase, strength, int(slip)
                _filled.time = _time_of(time)
        for place, (_, *chosen) in enumerate(best):
            for column, value in zip(_columns, chosen, strict=True):
                column[place] = value
        if _filled.sat and any(signal[0] for signal in best):
            yield _filled


@cache
def _signal(system: int, band: int, attribute: bytes) -> tuple[int, int, int]:
    """RTKLIB's number for a signal, its place among the bands, and its priority there."""
    flag, code = list(_SYSTEMS.values())[system], rtklib.obs2code(f"{band}{attribute.decode('ascii', 'ignore')}")
    return code, rtklib.code2idx(flag, code), rtklib.getcodepri(flag, code, "")


def _time_of(time: float) -> Any:
    moment = rtklib.gtime_t()
    moment.time, moment.sec = int(time), time % 1
    return moment


class Solver:
    def __init__(self) -> None:
        self._rover, self._base = Receiver(_ROVER), Receiver(_BASE)
        self._navigation = self._rover.rtcm.nav
        self._filter = rtklib.rtk_t()
        self._solution = self._filter.sol
        self._position, self._covariance = self._solution.rr, self._solution.qr
        self._setup: tuple[Options, Vector] | None = None
        self._time = -math.inf

    def close(self) -> None:
        rtklib.free_rtcm(self._rover.rtcm)
        rtklib.free_rtcm(self._base.rtcm)
        if self._setup:
            rtklib.rtkfree(self._filter)

    def solve(self, job: Job) -> Answer:
        now = _gps_time(job.time)
        rtklib.timeset(rtklib.gpst2utc(now))  # RTKLIB takes the week of an ephemeris from its clock
        if self._setup != (job.options, job.base_position) or not 0 < job.time - self._time <= MAX_PAUSE:
            self._restart(job.options, job.base_position)
        self._time = job.time
        for frame in job.ephemerides:
            self._rover.feed(frame, now)
            # GLONASS phases in MSM4 and MSM6 are scaled by a frequency that only the ephemeris gives.
            if int.from_bytes(frame[3:5]) >> 4 == 1020:
                self._base.feed(frame, now)
        rovers = self._rover.decode(job.frames, now, 0)
        count = self._base.decode(job.base_frames, _gps_time(job.base_time), rovers)
        solution = self._solution
        solution.stat = 0
        if not 0 < rovers < count or not rtklib.rtkpos(self._filter, _epoch[0], count, self._navigation):
            return Answer(0)
        position = (self._position[0], self._position[1], self._position[2])
        covariance = tuple(self._covariance[index] for index in range(6))
        if not all(map(math.isfinite, position + covariance)):
            self._time = -math.inf
            return Answer(0)
        return Answer(solution.stat, position, covariance, solution.ns, solution.ratio)

    def _restart(self, options: Options, base_position: Vector) -> None:
        if self._setup:
            rtklib.rtkfree(self._filter)
        self._setup = (options, base_position)
        _options.mode = rtklib.PMODE_KINEMA
        _options.dynamics = 0  # a velocity state would smooth a sudden slide
        _options.navsys = sum(_SYSTEMS[system] for system in set(options.systems))
        _options.nf = options.frequencies
        _options.elmin = math.radians(options.elevation_mask)
        _options.modear = _AMBIGUITIES[options.ambiguities]
        _options.glomodear = int(options.fix_glonass)
        _options.bdsmodear = 1
        _options.maxtdiff = options.max_gap + 1
        _options.refpos = 0
        _thresholds[0] = _thresholds[5] = _thresholds[6] = options.min_ratio
        # One epoch alone never reaches the float precision that RTKLIB waits for by default.
        _thresholds[1] = 10.0 if options.ambiguities == "instantaneous" else 0.25
        # Ambiguities may wander by 1 mm/√s, so that multipath and unseen slips fade rather than bias later fixes.
        _process_noise[0] = 1e-3
        for axis, value in enumerate(base_position):
            _base_position[axis] = value
        rtklib.rtkinit(self._filter, _options)


def _gps_time(time: float) -> Any:
    utc = rtklib.gtime_t()
    seconds, milliseconds = divmod(round(time * 1000), 1000)
    utc.time, utc.sec = seconds, milliseconds / 1000
    return rtklib.utc2gpst(utc)
