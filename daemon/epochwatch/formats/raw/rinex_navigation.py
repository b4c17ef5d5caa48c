"""The ephemerides of a RINEX navigation file, as RTCM messages."""

import math
from bisect import bisect_left

from epochwatch.formats.gpstime import EARLIEST, GPS_ZERO, LATEST, WEEK, midnight, nearest
from epochwatch.formats.raw.ephemerides import (
    FIRST_WEEK,
    LOWEST_CHANNEL,
    MOSCOW,
    QUARTER,
    SEMICIRCLES,
    SYSTEM_OF,
    from_values,
)
from epochwatch.formats.raw.rinex_header import Header
from epochwatch.formats.raw.rinex_observations import full_year
from epochwatch.formats.records import Ephemeris
from epochwatch.formats.streams.tally import Tally
from epochwatch.times import DAY

_WIDTH = 19  # characters of a number
_MESSAGES = {"G": 1019, "R": 1020, "C": 1042, "J": 1044, "E": 1046}
_SYSTEM_OF_KIND = {"N": "G", "G": "R", "L": "E", "E": "E", "J": "J"}  # version 2 has one system in a file
_LEGACY = (b"LNAV", b"FDMA", b"INAV", b"FNAV", b"D1", b"D2")  # version 4 has others too, laid out otherwise
_KEPLER = (
    "af0 af1 af2 iode crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot "
    "idot source week spare metres health tgd last"
)
_GLONASS = "clock gamma frame x vx ax health y vy ay channel z vz az"
_ACCURACIES = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24, 48, 96, 192, 384, 768, 1536, 3072, 6144)  # m, by URA index
_FNAV = 0b10  # among Galileo's data sources
_EXPONENTS = bytes.maketrans(b"Dd", b"ee")


class NavigationReader:
    def __init__(self, header: Header, tally: Tally) -> None:
        self._header, self._tally = header, tally
        self._indent = 3 if header.version < 3 else 4
        self._record: list[bytes] = []
        self._wanted = header.version < 4  # which names the kind of each record before it

    @property
    def unfinished(self) -> bool:
        return bool(self._record)

    def read(self, lines: list[bytes]) -> None:
        for line in lines:
            if line[:3].strip(b" \x1a"):
                if self._record:
                    self._tally.rejected["rinex_ephemeris"] += 1
                if line.startswith(b">"):
                    words = line.split()
                    self._record, self._wanted = [], words[1:2] == [b"EPH"] and words[-1] in _LEGACY
                else:
                    self._record = [line] if self._wanted and self._letter(line) in _MESSAGES else []
            elif self._record and line.strip():
                self._record.append(line)
                if len(self._record) == (4 if self._letter(self._record[0]) == "R" else 8):
                    self._finish()

    def _letter(self, first: bytes) -> str:
        return _SYSTEM_OF_KIND.get(self._header.kind, "") if self._header.version < 3 else chr(first[0])

    def _finish(self) -> None:
        lines, self._record = self._record, []
        try:
            self._tally.records.append(self._ephemeris(lines))
            self._tally.count("RINEX ephemeris")
        except (ValueError, OverflowError):
            self._tally.rejected["rinex_ephemeris"] += 1

    def _ephemeris(self, lines: list[bytes]) -> Ephemeris:
        indent, letter = self._indent, self._letter(lines[0])
        text = b"".join(line[indent : indent + 4 * _WIDTH].ljust(4 * _WIDTH) for line in lines).translate(_EXPONENTS)
        year, month, day, hour, minute, second = map(float, text[:_WIDTH].split())
        time = midnight(full_year(int(year)), int(month), int(day)) + 3600 * hour + 60 * minute + second
        if not EARLIEST < time < LATEST:
            raise ValueError
        names = (_GLONASS if letter == "R" else _KEPLER).split()
        values = {name: _number(text[_WIDTH * place : _WIDTH * (place + 1)]) for place, name in enumerate(names, 1)}
        if letter == "R" and not values["vz"]:  # its last line holds a part of the orbit, and was cut
            raise ValueError
        values["satellite"] = int(lines[0][indent - 3 : indent - 1])
        message = 1045 if letter == "E" and int(values["source"]) & _FNAV else _MESSAGES[letter]
        values |= _glonass(values, time) if letter == "R" else _keplerian(values, time, message)
        return Ephemeris(message, from_values(message, values), time)


def _number(text: bytes) -> float:
    """One that was cut, or has slipped out of its columns, does not end where it should."""
    if text.isspace():
        return 0.0
    if text.endswith(b" "):
        raise ValueError
    return float(text)


def _glonass(values: dict[str, float], utc: float) -> dict[str, float]:
    hour, seconds = divmod(int(values["frame"] + MOSCOW) % int(DAY), 3600)
    return {
        "tau": -values["clock"],
        "tb": (utc + MOSCOW) % DAY / QUARTER,
        "tk": hour << 7 | seconds // 30,
        "channel": (values["channel"] - LOWEST_CHANNEL) % 256,  # some programs write -1 as 255
        "health": values["health"] != 0,
    }


def _keplerian(values: dict[str, float], toc: float, message: int) -> dict[str, float]:
    """The week is that of the record's own date: programs disagree on how its week field counts."""
    week = (nearest(values["toe"], WEEK, toc - GPS_ZERO) // WEEK) - FIRST_WEEK[SYSTEM_OF[message]]
    found = {name: values[name] / math.pi for name in SEMICIRCLES}
    found |= {"toc": (toc - GPS_ZERO) % WEEK, "week": week, "accuracy": bisect_left(_ACCURACIES, values["metres"])}
    if message in (1019, 1044):
        return found | {"week": week % 1024, "iodc": values["last"] % 1024}
    if message == 1042:  # its delays are in nanoseconds, and its issue of data has five bits
        delays = {"tgd": 1e9 * values["tgd"], "tgd2": 1e9 * values["last"]}
        return found | delays | {"iode": values["iode"] % 32, "health": values["health"] != 0}
    return found | {"tgd2": values["last"], "health": values["health"] != 0, "accuracy": _sisa(values["metres"])}


def _sisa(metres: float) -> int:
    """Galileo's index of accuracy, whose step doubles at 0.5, 1 and 2 m; 255 where there is none."""
    for start, index, step in ((2.0, 100, 0.16), (1.0, 75, 0.04), (0.5, 50, 0.02), (0.0, 0, 0.01)):
        if start <= metres <= 6:
            return index + round((metres - start) / step)
    return 255
