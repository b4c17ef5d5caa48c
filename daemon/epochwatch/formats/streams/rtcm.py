"""RTCM 3: station messages through pyrtcm; of observations and ephemerides only the headers, which is much faster."""

from collections.abc import Iterator
from functools import lru_cache

from epochwatch.formats.gpstime import WEEK
from epochwatch.formats.records import Antenna, BasePosition, Ephemeris, Observations, PhysicalBase
from epochwatch.formats.streams.dating import Calendar
from epochwatch.formats.streams.rtcm_time import Phase, Weeks
from epochwatch.formats.streams.tally import Sky, Tally
from epochwatch.plain import printable
from epochwatch.times import DAY, HOUR

_MSM = ("GPS", "GLONASS", "Galileo", "SBAS", "QZSS", "BeiDou", "NavIC")
_SYSTEMS = {
    **{1070 + 10 * index + level: system for index, system in enumerate(_MSM) for level in range(1, 8)},
    **dict.fromkeys(range(1001, 1005), "GPS"),
    **dict.fromkeys(range(1009, 1013), "GLONASS"),
}
_STATION = {1005, 1006, 1007, 1008, 1032, 1033}
_EPHEMERIDES = {1019, 1020, 1041, 1042, 1044, 1045, 1046}
# The week follows the satellite's number: its bits and first GPS week; the place, bits and unit of the clock's time.
_EPHEMERIS_TIME = {
    1019: (10, 0, 56, 16, 16),
    1042: (13, 1356, 54, 17, 8),
    1045: (12, 1024, 62, 14, 60),
    1046: (12, 1024, 62, 14, 60),
}
# Bits of the header and of each satellite, and the place of its L1 strength.
_LEGACY_STRENGTH = {1002: (64, 74, 66), 1004: (64, 125, 66), 1010: (61, 79, 71), 1012: (61, 130, 71)}
# By MSM level: bits for each satellite, bits for each cell before the strengths, and a strength's bits and unit.
_MSM_STRENGTH = {4: (18, 42, 6, 1.0), 5: (36, 42, 6, 1.0), 6: (18, 55, 10, 1 / 16), 7: (36, 55, 10, 1 / 16)}
_MSM_HEADER = 169
_BEIDOU_BEHIND = 14.0
_MOSCOW = 3 * HOUR
_MJD_OF_1970 = 40587


def _bits(frame: bytes, start: int, count: int) -> int:
    """An unsigned field, counted from the start of the payload; ValueError if the message is too short for it."""
    end = start + count
    stop = 3 + (end + 7 >> 3)
    if stop > len(frame) - 3:
        raise ValueError
    return int.from_bytes(frame[3 + (start >> 3) : stop]) >> (-end & 7) & (1 << count) - 1


@lru_cache(maxsize=4096)
def _station(frame: bytes) -> BasePosition | Antenna | PhysicalBase | None:
    """Cached, as a station repeats these messages unchanged for years. None if the message is malformed."""
    from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

    try:
        fields = vars(RTCMMessage(payload=frame[3:-3]))
    except (RTCMMessageError, RTCMTypeError):
        return None

    def text(code: str) -> str:
        characters = (value for key, value in fields.items() if key.startswith(code))
        return printable("".join(characters).replace("\0", "").strip())

    number, station = fields["DF002"], fields["DF003"]
    if number in (1007, 1008, 1033):
        serial, receiver = text("DF033") if number > 1007 else None, text("DF228") if number == 1033 else None
        return Antenna(station, text("DF030"), fields["DF031"], serial, receiver)
    x, y, z = (round(fields[code], 4) for code in ("DF025", "DF026", "DF027"))
    if number == 1032:
        return PhysicalBase(station, fields["DF226"], x, y, z)
    height = round(fields["DF028"], 4) if number == 1006 else None
    return BasePosition(station, x, y, z, height, bool(fields["DF141"]))


def _phase(system: str, field: int, *, msm: bool) -> Phase:
    """The time of an observation message within its week or day."""
    if system != "GLONASS":
        if system == "BeiDou" and field >= 2**30 - _BEIDOU_BEHIND * 1000:
            field -= 2**30  # Septentrio receivers let it go negative in the first seconds of a GPS week
        if field >= WEEK * 1000:
            raise ValueError
        return (field / 1000 + (_BEIDOU_BEHIND if system == "BeiDou" else 0.0)) % WEEK, WEEK, False
    weekday, seconds = field >> 27 if msm else 7, (field & 0x7FFFFFF) / 1000
    if seconds >= DAY + 1:
        raise ValueError
    if weekday == 7:  # not known
        return seconds - _MOSCOW, DAY, True
    return (weekday * DAY + seconds - _MOSCOW) % WEEK, WEEK, True


def _strengths(frame: bytes, number: int, satellites: int) -> Iterator[tuple[int, float]]:
    """Each signal's satellite and carrier-to-noise density, where the message type has them."""
    if number in _LEGACY_STRENGTH:
        header, size, place = _LEGACY_STRENGTH[number]
        for start in range(header, header + satellites * size, size):
            yield _bits(frame, start, 6), _bits(frame, start + place, 8) / 4
    elif number > 1070 and number % 10 in _MSM_STRENGTH:
        for_satellite, for_cell, size, unit = _MSM_STRENGTH[number % 10]
        numbers = [index for index, bit in enumerate(f"{_bits(frame, 73, 64):064b}", 1) if bit == "1"]
        signals = _bits(frame, 137, 32).bit_count()
        slots = satellites * signals
        mask = _bits(frame, _MSM_HEADER, slots)
        cells = [slot for slot in range(slots) if mask >> slots - 1 - slot & 1]
        start = _MSM_HEADER + slots + satellites * for_satellite + len(cells) * for_cell
        values = _bits(frame, start, len(cells) * size)
        for slot in reversed(cells):
            yield numbers[slot // signals], (values & (1 << size) - 1) * unit
            values >>= size


class RtcmReader:
    __slots__ = ("_clock", "_epochs", "_sky", "_tally", "_weeks")

    def __init__(self, tally: Tally, calendar: Calendar, today: float | None) -> None:
        self._tally = tally
        self._weeks = Weeks(tally, calendar, today)
        self._sky = Sky(tally)
        self._epochs = 0
        self._clock: dict[str, float] = {}  # of each constellation's last message

    def read(self, frame: bytes) -> None:
        """One frame with a sound CRC."""
        if len(frame) < 8:
            self._tally.count("empty")  # casters send these to keep a link open
            return
        number = frame[3] << 4 | frame[4] >> 4
        self._tally.count(str(number))
        try:
            if number in _SYSTEMS:
                self._observations(frame, number)
            elif number in _EPHEMERIDES:
                self._ephemeris(frame, number)
            elif number in _STATION:
                self._station(frame)
            elif number == 1013:
                self._weeks.tell((_bits(frame, 24, 16) - _MJD_OF_1970) * DAY + _bits(frame, 40, 17), "message 1013")
        except ValueError:
            self._tally.rejected["rtcm_field"] += 1

    def flush(self) -> None:
        self._weeks.flush()

    def _observations(self, frame: bytes, number: int) -> None:
        system, msm = _SYSTEMS[number], number > 1070
        if msm:
            head = _bits(frame, 12, 125)
            station, field, more = head >> 113, head >> 83 & 0x3FFFFFFF, head >> 82 & 1
            satellites = (head & 0xFFFFFFFFFFFFFFFF).bit_count()
        else:
            size = 30 if system == "GPS" else 27
            head = _bits(frame, 12, size + 18)
            station, field, more, satellites = head >> size + 6, head >> 6 & (1 << size) - 1, head >> 5 & 1, head & 31
        phase = _phase(system, field, msm=msm)
        self._weeks.add(Observations(None, number, station, system, satellites, bool(more), frame), phase)
        if self._clock.setdefault(system, field) != field:
            self._clock = {system: field}
            self._epochs += 1
        if self._sky.wants(self._epochs):
            for satellite, strength in _strengths(frame, number, satellites):
                self._sky.add(system, satellite, strength)

    def _ephemeris(self, frame: bytes, number: int) -> None:
        if number in _EPHEMERIS_TIME:
            week_bits, first_week, place, size, unit = _EPHEMERIS_TIME[number]
            week, seconds = first_week + _bits(frame, 18, week_bits), _bits(frame, place, size) * unit
            self._weeks.ephemeris(week, seconds, modulo=number == 1019)
        self._tally.records.append(Ephemeris(number, frame))

    def _station(self, frame: bytes) -> None:
        record = _station(frame)
        if record is None:
            raise ValueError
        self._tally.records.append(record)
        if isinstance(record, PhysicalBase) or (isinstance(record, BasePosition) and record.virtual):
            text = "the base is virtual (computed by a network), a poor reference for deformation: use a real station"
            self._tally.note("virtual_base", text, warning=True)
