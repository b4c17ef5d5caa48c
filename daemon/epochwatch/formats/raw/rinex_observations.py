"""The epochs of a RINEX observation file. Lines are gathered one epoch at a time, and their numbers read in bulk."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epochwatch.formats.gpstime import EARLIEST, LATEST, leap_seconds, midnight
from epochwatch.formats.raw.rinex_header import Header
from epochwatch.formats.streams.tally import Tally
from epochwatch.gnss.signals import BEIDOU_BEHIND, GPS, LETTERS, OBSERVATION, Array, Table

FIELD, NUMBER = 16, 14  # characters of one observation, and of its value; loss of lock and strength follow
PER_LINE, SATELLITES_PER_LINE = 5, 12  # in version 2
EVENTS = (2, 3, 4, 5)  # epoch flags that header lines follow
_POWER_FAILURE, _SLIP_LIST = 1, 6
_LOST_LOCK, _HALF_CYCLE = 1, 2
_DECIBELS_A_STEP = 6  # of the one-digit signal strength
_STRENGTHS = (1.0, 70.0)  # dB-Hz; old files may hold a receiver's own units instead
_SPACE, _ZERO = ord(" "), ord("0")
_PLACES = np.array([*(10.0 ** np.arange(NUMBER - 2, 2, -1)), 0, 100, 10, 1])  # of a value's characters, in 1/1000
_EPOCH_2 = re.compile(rb"((?: [ \d]\d){5}[ \d]{3}\.\d{7}| {26})  ([0-6])([ \d]{2}\d)")
_EPOCH_3 = re.compile(rb">( \d{4}(?: [ \d]\d){4}[ \d]{3}\.[ \d]{7}| {28})  ([0-6])([ \d]{2}\d)")


class EpochLine(NamedTuple):
    time: bytes
    flag: int
    size: int  # satellites, or the lines of an event


def epoch_line(line: bytes, version: float) -> EpochLine | None:
    found = (_EPOCH_2 if version < 3 else _EPOCH_3).match(line)
    return EpochLine(found[1], int(found[2]), int(found[3].replace(b" ", b"0"))) if found else None


def full_year(year: int) -> int:
    return year if year > 99 else year + (1900 if year >= 80 else 2000)


class _Signal(NamedTuple):
    band: int
    attribute: str
    phase: int  # the places of its values among a satellite's; -1 for none
    codes: list[int]  # the best first
    strength: int


def _signals(header: Header, letter: str) -> list[_Signal]:
    names = header.types.get("" if header.version < 3 else letter, [])
    signals = []
    for place, name in enumerate(names):
        if name[0] != "L" or not name[1:2].isdigit() or not name.isascii():
            continue
        band, attribute, codes = int(name[1]), name[2:3], ["C" + name[1:]]
        if header.version < 3:  # which does not say how a signal was tracked
            attribute = {1: "C", 2: "W" if letter == "G" else "P"}.get(band, "X") if letter in "GR" else "X"
            codes.insert(band != 2, "P" + name[1])
        if letter == "C" and header.version < 3.04 and (header.version < 3 or attribute in "IQX"):
            band, attribute = 2 if band == 1 else band, "I" if header.version < 3 else attribute  # B1I was band 1
        strength = names.index("S" + name[1:]) if "S" + name[1:] in names else -1
        signals.append(_Signal(band, attribute, place, [names.index(c) for c in codes if c in names], strength))
    return signals


class ObservationReader:
    """`header_changed` is called after header lines within the data, and `write` gets the observations."""

    def __init__(
        self, header: Header, tally: Tally, write: Callable[[Table], None], header_changed: Callable[[], None]
    ) -> None:
        self._header, self._tally, self._write, self._header_changed = header, tally, write, header_changed
        self._held: list[bytes] = []
        self._lost = False  # no epoch line has been found since the last damage
        self._lines: list[bytes] = []  # one for each satellite, as version 3 has them
        self._epochs: list[tuple[float, bool, int]] = []  # time, power failure, satellites

    @property
    def unfinished(self) -> bool:
        return bool(self._held)

    def read(self, lines: list[bytes]) -> None:
        lines, at, version = self._held + lines, 0, self._header.version
        while at < len(lines):
            epoch = epoch_line(lines[at], version)
            if epoch is None:
                self._damage(bool(lines[at].strip(b" \x1a")))
                at += 1
                continue
            end = at + self._length(epoch)
            # A line that is missing would shift the next epoch's values into this one.
            body = lines[at + 1 : end]
            if epoch.flag not in EVENTS and (early := self._next_epoch(body)) is not None:
                self._damage(True)
                at += 1 + early
                continue
            if end > len(lines):
                break
            self._take(epoch, lines[at], body)
            at = end
        self._held = lines[at:]
        self._convert()

    def _next_epoch(self, body: list[bytes]) -> int | None:
        if self._header.version >= 3 and b">" not in b"".join(body):
            return None
        return next((n for n, line in enumerate(body) if epoch_line(line, self._header.version)), None)

    def _damage(self, real: bool) -> None:
        if real and not self._lost:
            self._tally.rejected["rinex_epoch"] += 1
            self._lost = True

    def _shape(self, satellites: int) -> tuple[int, int]:
        """In version 2: the further lines of the list of satellites, and the lines of each satellite."""
        return max(satellites - 1, 0) // SATELLITES_PER_LINE, -(-len(self._header.types[""]) // PER_LINE)

    def _length(self, epoch: EpochLine) -> int:
        if self._header.version >= 3 or epoch.flag in EVENTS:
            return 1 + epoch.size
        further, each = self._shape(epoch.size)
        return 1 + further + epoch.size * each

    def _take(self, epoch: EpochLine, first: bytes, body: list[bytes]) -> None:
        self._lost = False
        try:
            if epoch.flag in EVENTS:
                self._convert()
                for line in body:
                    self._header.read(line)
                self._header_changed()
            elif epoch.flag != _SLIP_LIST:
                self._epochs.append((self._time(epoch.time), epoch.flag == _POWER_FAILURE, epoch.size))
                self._lines += body if self._header.version >= 3 else self._joined(first, body, epoch.size)
                self._tally.count("RINEX epoch")
        except ValueError:
            self._damage(True)

    def _time(self, text: bytes) -> float:
        year, month, day, hour, minute, second = text.split()
        time = midnight(full_year(int(year)), int(month), int(day)) + 3600 * int(hour) + 60 * int(minute)
        if not EARLIEST < time < LATEST:
            raise ValueError
        clock = self._header.clock
        behind = leap_seconds(time) if clock in ("GLO", "UTC") else BEIDOU_BEHIND if clock == "BDT" else 0
        return time + behind + float(second)

    def _joined(self, first: bytes, body: list[bytes], satellites: int) -> list[bytes]:
        further, each = self._shape(satellites)
        names = b"".join(line[32:68].ljust(36) for line in [first, *body[:further]])
        data, width = body[further:], PER_LINE * FIELD
        if each > 1:
            data = [b"".join(x[:width].ljust(width) for x in data[at : at + each]) for at in range(0, len(data), each)]
        return [names[3 * place : 3 * place + 3] + line for place, line in enumerate(data)]

    def _convert(self) -> None:
        lines, epochs, self._lines, self._epochs = self._lines, self._epochs, [], []
        if not lines:
            return
        times, restarts, counts = zip(*epochs, strict=True)
        time, restarted = np.repeat(times, counts), np.repeat(restarts, counts)
        width = 3 + FIELD * max(map(len, self._header.types.values()))
        text = np.maximum(np.array(lines, f"S{width}").view(np.uint8).reshape(-1, width), _SPACE)
        letters = np.where(text[:, 0] == _SPACE, ord(LETTERS[GPS]), text[:, 0])
        digits = np.where(text[:, 1:3] == _SPACE, 0, text[:, 1:3] - _ZERO)
        named = (digits <= 9).all(axis=1) & digits.any(axis=1)
        parts = [np.zeros(0, OBSERVATION)]
        for system, letter in enumerate(LETTERS):
            chosen = named & (letters == ord(letter))
            if chosen.any() and (signals := _signals(self._header, letter)):
                rows = self._rows(text[chosen, 3:].reshape(-1, width // FIELD, FIELD), letter, signals)
                rows["time"] = time[chosen, None]
                rows["satellite"] = (100 * system + digits[chosen] @ [10, 1])[:, None]
                rows["slip"] |= restarted[chosen, None]
                parts.append(rows.ravel().compress((np.isfinite(rows["code"]) | np.isfinite(rows["phase"])).ravel()))
        self._write(np.concatenate(parts))

    def _rows(self, fields: NDArray[np.uint8], letter: str, signals: list[_Signal]) -> Table:
        header = self._header
        scales = defaultdict(lambda: header.scales.get((letter, ""), 1), header.scales)
        names = header.types["" if header.version < 3 else letter]

        def values(place: int) -> Array:
            if place < 0:
                return np.full(len(fields), np.nan)
            return self._numbers(fields[:, place, :NUMBER]) / scales[letter, names[place]]

        rows = np.zeros((len(fields), len(signals)), OBSERVATION)
        for signal, column in zip(signals, rows.T, strict=True):
            flags = fields[:, signal.phase, NUMBER:] - _ZERO
            lock, step = np.where(flags <= 9, flags, 0).T
            squared = letter == "G" and signal.band in (1, 2) and header.squared[signal.band - 1]
            column["band"], column["attribute"], column["slip"] = signal.band, signal.attribute, lock & _LOST_LOCK
            column["phase"] = np.where((lock & _HALF_CYCLE > 0) != squared, np.nan, values(signal.phase))
            column["code"] = np.nan
            for place in reversed(signal.codes):
                code = values(place)
                column["code"] = np.where(code > 0, code, column["code"])
            strength = values(signal.strength)
            coarse = np.where(step > 0, _DECIBELS_A_STEP * (step + 0.5), np.nan)
            column["strength"] = np.where((strength >= _STRENGTHS[0]) & (strength <= _STRENGTHS[1]), strength, coarse)
        return rows

    def _numbers(self, text: NDArray[np.uint8]) -> Array:
        """NaN for a blank, a zero, and what is not a number with its point in its place, as in a shifted line."""
        digits = text - _ZERO
        numeric, minus = digits <= 9, text == ord("-")
        blank = text == _SPACE
        sound = (text[:, -4] == ord(".")) & numeric[:, -1] & ((numeric | minus | blank).sum(axis=1) == NUMBER - 1)
        if damaged := np.count_nonzero(~sound & ~blank.all(axis=1)):
            self._tally.rejected["rinex_value"] += int(damaged)
        values = (digits * numeric) @ _PLACES / 1000 * np.where(minus.any(axis=1), -1, 1)
        return np.where(sound & (values != 0), values, np.nan)
