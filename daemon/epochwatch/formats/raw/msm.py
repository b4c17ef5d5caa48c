"""RTCM MSM4 to MSM7 as arrays. Messages of one shape are read together, many times faster than one by one."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from epochwatch.gnss.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    LIGHT,
    OBSERVATION,
    QZSS,
    Array,
    Indices,
    Table,
    wavelengths,
)

_SYSTEMS = {107: GPS, 108: GLONASS, 109: GALILEO, 111: QZSS, 112: BEIDOU}  # by the message's first three digits
_MASKS, _CELL_MASK = 24 + 73, 24 + 169  # bits from the start of the frame
_MAX_CELLS = 64
_MILLISECOND = LIGHT / 1000
_NO_RANGE = 255
# Bits of a cell's fine range, fine phase, lock time, half-cycle flag and strength; then the units of the first two
# (ms) and of the last (dB-Hz).
_PLAIN = (15, 22, 4, 1, 6), (2.0**-24, 2.0**-29, 1.0)
_EXTENDED = (20, 24, 10, 1, 10), (2.0**-29, 2.0**-31, 2.0**-4)


def is_full_msm(message: int) -> bool:
    return message // 10 in _SYSTEMS and 4 <= message % 10 <= 7


@cache
def _signal_codes(family: int) -> dict[int, str]:
    from pyrtcm.rtcmtables import PRNSIGMAP

    return {number: code for number, (_, code) in PRNSIGMAP[str(family)][1].items()}


def read_msm(messages: Iterable[tuple[float, bytes]], channels: Mapping[int, float]) -> Table:
    """The observations in frames, each given with its GPS time. `channels` are those of the GLONASS satellites.

    `slip` is never set, since only consecutive messages tell it. Malformed messages give nothing.
    """
    shapes: defaultdict[tuple[int, int, int, int], list[tuple[float, bytes]]] = defaultdict(list)
    head = (_CELL_MASK + _MAX_CELLS + 7) // 8
    for time, frame in messages:
        start = int.from_bytes(frame[:head].ljust(head, b"\0"))
        masks = start >> 8 * head - _CELL_MASK & (1 << 96) - 1
        slots = (masks >> 32).bit_count() * (masks & 0xFFFFFFFF).bit_count()
        if 0 < slots <= _MAX_CELLS:
            cells = start >> 8 * head - _CELL_MASK - slots & (1 << slots) - 1
            shapes[frame[3] << 4 | frame[4] >> 4, len(frame), masks, cells].append((time, frame))
    parts = [_read(shape[0], alike, channels) for shape, alike in shapes.items() if is_full_msm(shape[0])]
    return np.concatenate([np.zeros(0, OBSERVATION), *parts])


class _Fields:
    """Reads the same run of fields from each of many frames."""

    def __init__(self, bits: NDArray[np.uint8], place: int) -> None:
        self._bits, self.place = bits, place

    def take(self, count: int, size: int) -> Indices:
        block = self._bits[:, self.place : self.place + count * size].reshape(-1, count, size)
        self.place += count * size
        return block @ (1 << np.arange(size - 1, -1, -1))

    def signed(self, count: int, size: int) -> Array:
        """The most negative value stands for none."""
        values, sign = self.take(count, size), 1 << size - 1
        return np.where(values == sign, np.nan, (values ^ sign) - sign)


def _read(message: int, alike: list[tuple[float, bytes]], channels: Mapping[int, float]) -> Table:
    bits = np.unpackbits(np.frombuffer(b"".join(frame for _, frame in alike), np.uint8)).reshape(len(alike), -1)
    family, level = divmod(message, 10)
    numbers = 100 * _SYSTEMS[family] + 1 + np.flatnonzero(bits[0, _MASKS : _MASKS + 64])
    codes = [_signal_codes(family).get(int(n) + 1, "0?") for n in np.flatnonzero(bits[0, _MASKS + 64 : _CELL_MASK])]
    satellites, slots = len(numbers), len(numbers) * len(codes)
    of_satellite, of_signal = np.divmod(np.flatnonzero(bits[0, _CELL_MASK : _CELL_MASK + slots]), max(len(codes), 1))
    cells, with_rates = len(of_satellite), level % 2
    sizes, units = _EXTENDED if level > 5 else _PLAIN
    needed = _CELL_MASK + slots + satellites * 18 * (1 + with_rates) + cells * sum(sizes) + 24
    if not cells or needed > bits.shape[1]:
        return np.zeros(0, OBSERVATION)
    fields = _Fields(bits, _CELL_MASK + slots)
    whole = fields.take(satellites, 8)
    fields.place += satellites * 4 * with_rates
    rough = (np.where(whole == _NO_RANGE, np.nan, whole) + fields.take(satellites, 10) / 1024)[:, of_satellite]
    fields.place += satellites * 14 * with_rates
    rows = np.zeros((len(alike), cells), OBSERVATION)
    rows["time"] = [[time] for time, _ in alike]
    rows["satellite"] = numbers[of_satellite]
    rows["band"] = np.array([int(code[0]) for code in codes])[of_signal]
    rows["attribute"] = np.array([code[1] for code in codes], "S1")[of_signal]
    channel = np.array([channels.get(number, np.nan) for number in numbers.tolist()])[of_satellite]
    cycle = wavelengths(rows["satellite"][0], rows["band"][0], channel)
    rows["code"] = (rough + fields.signed(cells, sizes[0]) * units[0]) * _MILLISECOND
    phase = (rough + fields.signed(cells, sizes[1]) * units[1]) * _MILLISECOND / cycle
    fields.place += cells * sizes[2]
    rows["phase"] = np.where(fields.take(cells, sizes[3]), np.nan, phase)
    strength = fields.take(cells, sizes[4])
    rows["strength"] = np.where(strength, strength * units[2], np.nan)
    return rows[:, rows["band"][0] > 0].ravel()
