"""u-blox RXM-SFRBX: the satellites' own navigation messages, put together into RTCM ephemerides.

GPS and QZSS LNAV, Galileo I/NAV, BeiDou D1 and D2, and GLONASS strings. The receiver has checked their parity.
"""

import struct
from collections.abc import Callable
from typing import NamedTuple

from epochwatch.formats.raw.ephemerides import from_bits
from epochwatch.formats.raw.rawx import MAX_NUMBER, SYSTEM_OF_ID
from epochwatch.formats.records import Ephemeris
from epochwatch.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS

# Each part of an ephemeris is a row of names with their bits, once parity is taken out. "-" is skipped, and a name
# that comes again continues its field.
LNAV = {
    1: "- 48 week 10 l2_code 2 accuracy 4 health 6 iodc 2 - 88 tgd 8 iodc 8 toc 16 af2 8 af1 16 af0 22",
    2: "- 48 iode 8 crs 16 delta_n 16 m0 32 cuc 16 e 32 cus 16 sqrt_a 32 toe 16",
    3: "- 48 cic 16 omega0 32 cis 16 i0 32 crc 16 omega 32 omega_dot 24 iode3 8 idot 14",
}
INAV = {
    1: "- 6 iode 10 toe 14 m0 32 e 32 sqrt_a 32",
    2: "- 6 iode2 10 omega0 32 i0 32 omega 32 idot 14",
    3: "- 6 iode3 10 omega_dot 24 delta_n 16 cuc 16 cus 16 crc 16 crs 16 accuracy 8",
    4: "- 6 iode4 10 slot 6 cic 16 cis 16 toc 14 af0 31 af1 21 af2 6",
    5: "- 47 tgd 10 tgd2 10 health_e5b 2 health 2 invalid_e5b 1 invalid 1 week 12",
}
D1 = {
    1: "- 18 sent1 20 health 1 iodc 5 accuracy 4 week 13 toc 17 tgd 10 tgd2 10 - 64 af2 11 af0 24 af1 22 iode 5",
    2: "- 18 sent2 20 delta_n 16 cuc 18 m0 32 e 32 cus 18 crc 18 crs 18 sqrt_a 32 toe 2",
    3: "- 18 sent3 20 toe 15 i0 32 cic 18 omega_dot 24 cis 18 idot 14 omega0 32 omega 32",
}
D2 = {
    page: f"- 18 sent{page} 20 - 4 {fields}"
    for page, fields in {
        1: "health 1 iodc 5 accuracy 4 week 13 toc 17 tgd 10 tgd2 10",
        3: "- 38 af0 24 af1 4",
        4: "af1 18 af2 11 iode 5 delta_n 16 cuc 14",
        5: "cuc 4 m0 32 cus 18 e 10",
        6: "e 22 sqrt_a 32 cic 10",
        7: "cic 8 cis 18 toe 17 i0 21",
        8: "i0 11 crc 18 crs 18 omega_dot 19",
        9: "omega_dot 5 omega0 32 omega 27",
        10: "omega 5 idot 14",
    }.items()
}
STRINGS = {
    1: "- 7 p1 2 tk 12 vx 24 ax 5 x 27",
    2: "- 5 health 1 - 2 p2 1 tb 7 - 5 vy 24 ay 5 y 27",
    3: "- 5 p3 1 gamma 11 - 1 p 2 ln 1 vz 24 az 5 z 27",
    4: "- 5 tau 22 - 43 slot 5",
}
_LNAV_PREAMBLE = 0x8B
_GLONASS_FRAME = 30.0  # s


class Bits(NamedTuple):
    value: int
    size: int

    def at(self, start: int, count: int) -> int:
        """ValueError past the end."""
        return self.value >> self.size - start - count & (1 << count) - 1


def _joined(pieces: list[tuple[int, int]]) -> Bits:
    whole = total = 0
    for value, size in pieces:
        whole, total = whole << size | value & (1 << size) - 1, total + size
    return Bits(whole, total)


def _fields(layout: dict[int, str], parts: dict[int, Bits]) -> dict[str, int]:
    fields: dict[str, int] = {}
    for number, row in layout.items():
        words, start = row.split(), 0
        for name, size in zip(words[::2], map(int, words[1::2]), strict=True):
            fields[name] = fields.get(name, 0) << size | parts[number].at(start, size)
            start += size
    return fields


def _lnav(words: tuple[int, ...]) -> tuple[int, Bits]:
    bits = _joined([(word >> 6, 24) for word in words[:10]])
    return bits.at(43, 3) if bits.at(0, 8) == _LNAV_PREAMBLE else 0, bits


def _inav(words: tuple[int, ...]) -> tuple[int, Bits]:
    even, odd = (_joined([(word, 32) for word in half]) for half in (words[:4], words[4:8]))
    bits = _joined([(even.at(2, 112), 112), (odd.at(2, 16), 16)])
    nominal = even.at(0, 2) == 0b00 and odd.at(0, 2) == 0b10  # and not an alert page
    return bits.at(0, 6) if nominal else 0, bits


def _d1(words: tuple[int, ...]) -> tuple[int, Bits]:
    bits = _joined([(word >> 8, 22) if place else (word >> 4, 26) for place, word in enumerate(words[:10])])
    return bits.at(15, 3), bits


def _d2(words: tuple[int, ...]) -> tuple[int, Bits]:
    subframe, bits = _d1(words)
    return bits.at(38, 4) if subframe == 1 else 0, bits


def _string(words: tuple[int, ...]) -> tuple[int, Bits]:
    bits = _joined([(word, 32) for word in words[:3]])
    return bits.at(1, 4), bits


def _sent_in_turn(seconds: int) -> Callable[[dict[str, int]], bool]:
    def test(fields: dict[str, int]) -> bool:
        starts = {time - seconds * int(name[4:]) for name, time in fields.items() if name.startswith("sent")}
        return len(starts) == 1 and fields["toe"] == fields["toc"]

    return test


def _one_issue(fields: dict[str, int]) -> bool:
    return len({issue % 256 for name, issue in fields.items() if name.startswith("iod")}) == 1


class _Kind(NamedTuple):
    message: int
    layout: dict[int, str]
    part: Callable[[tuple[int, ...]], tuple[int, Bits]]
    belong_together: Callable[[dict[str, int]], bool]
    signals: tuple[int, ...]  # the `sigId` of those that carry it; receivers before the F9 always say 0


_KINDS = {
    GPS: _Kind(1019, LNAV, _lnav, _one_issue, (0,)),
    QZSS: _Kind(1044, LNAV, _lnav, _one_issue, (0,)),
    GALILEO: _Kind(1046, INAV, _inav, _one_issue, (0, 1, 5)),
    BEIDOU: _Kind(1042, D1, _d1, _sent_in_turn(6), (0, 1, 2, 3, 4, 10)),
    GLONASS: _Kind(1020, STRINGS, _string, lambda fields: fields["slot"] == fields["satellite"], (0, 2)),
}
_GEOSTATIONARY = _KINDS[BEIDOU]._replace(layout=D2, part=_d2, belong_together=_sent_in_turn(3))


class SubframeReader:
    def __init__(self) -> None:
        self._parts: dict[tuple[int, int], dict[int, Bits]] = {}
        self._begun: dict[tuple[int, int], float] = {}  # when a GLONASS frame's first string came

    def read(self, payload: bytes, time: float) -> Ephemeris | None:
        """The ephemeris that this message completes. ValueError or struct.error if it is malformed.

        `time` is that of the receiver's latest observations.
        """
        system_id, number, signal, channel, count = struct.unpack_from("<5B", payload)
        words = struct.unpack_from(f"<{count}I", payload, 8)
        system = SYSTEM_OF_ID.get(system_id)
        if system is None or not 0 < number <= MAX_NUMBER or signal not in _KINDS[system].signals:
            return None
        kind = _GEOSTATIONARY if system == BEIDOU and not 5 < number < 59 else _KINDS[system]
        part, bits = kind.part(words)
        if part not in kind.layout:
            return None
        parts = self._parts.setdefault((system, number), {})
        # Nothing in the strings tells their frame, and the orbit changes between two of them each half hour.
        if system == GLONASS and (part == 1 or abs(time - self._begun.get((system, number), 0)) > _GLONASS_FRAME / 2):
            parts.clear()
            self._begun[system, number] = time
        parts[part] = bits
        if len(parts) < len(kind.layout):
            return None
        fields = _fields(kind.layout, parts) | {"satellite": number, "channel": channel}
        if not kind.belong_together(fields):
            return None
        parts.clear()
        return Ephemeris(kind.message, from_bits(kind.message, fields))
