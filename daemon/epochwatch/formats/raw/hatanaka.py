"""Compact RINEX 1 and 3 (Hatanaka 2008), expanded line by line, so that a file may be cut short or still growing.

Text is sent as its changes from the epoch before, and each number as a difference of up to some order.
"""

from collections.abc import Iterator

from epochwatch.formats.raw.rinex_header import Header
from epochwatch.formats.raw.rinex_observations import (
    EVENTS,
    FIELD,
    NUMBER,
    PER_LINE,
    SATELLITES_PER_LINE,
    epoch_line,
)
from epochwatch.formats.streams.tally import Tally

_SPACE, _ERASE = ord(" "), ord("&")


def _patched(old: bytes, changes: bytes) -> bytes:
    text = bytearray(old.ljust(len(changes)))
    for place, letter in enumerate(changes):
        if letter != _SPACE:
            text[place] = _SPACE if letter == _ERASE else letter
    return bytes(text)


class _Satellite:
    """For each type of observation: the order of its arc, and its last value and differences."""

    def __init__(self, types: int) -> None:
        self._orders = [0] * types
        self._arcs: list[list[int]] = [[] for _ in range(types)]
        self._flags = b""

    def expand(self, line: bytes) -> bytes:
        types = len(self._arcs)
        parts = line.split(b" ", types)
        parts += [b""] * (types + 1 - len(parts))
        flags = bytearray(_patched(self._flags, parts[types]).ljust(2 * types))
        fields = []
        for place, (text, arc) in enumerate(zip(parts, self._arcs, strict=False)):
            if not text:
                arc.clear()
                fields.append(b" " * FIELD)
                continue
            if text[1:2] == b"&":
                self._orders[place], arc[:] = int(text[:1]), [int(text[2:])]
            elif not arc:
                raise ValueError
            else:
                arc[self._orders[place] :] = ()
                arc.append(int(text))
                for order in range(len(arc) - 2, -1, -1):
                    arc[order] += arc[order + 1]
            fields.append(b"%*.3f%s" % (NUMBER, arc[0] / 1000, flags[2 * place : 2 * place + 2]))
        self._flags = bytes(flags)
        return b"".join(fields)

    def forget_flags_of_blanks(self) -> None:
        """As version 1 does, where version 3 sends the erasure."""
        pairs = (self._flags[2 * place : 2 * place + 2] if arc else b"  " for place, arc in enumerate(self._arcs))
        self._flags = b"".join(pairs)


class Expander:
    """After damage nothing can be read until the compressor starts afresh, which most do only at a new file."""

    def __init__(self, header: Header, tally: Tally) -> None:
        self._header, self._tally = header, tally
        self._old = header.version < 3
        self._epoch = b""  # the last epoch line, with its satellites; empty after damage
        self._satellites: dict[bytes, _Satellite] = {}
        self._names: list[bytes] = []  # of this epoch's satellites that are still to come
        self._clock_next = False
        self._verbatim = 0  # lines of an event that are still to come

    def expand(self, lines: list[bytes]) -> Iterator[bytes]:
        for line in lines:
            try:
                yield from self._line(line)
            except (ValueError, KeyError, OverflowError):
                self._tally.rejected["hatanaka_damaged"] += 1
                self._epoch, self._names = b"", []

    def _line(self, line: bytes) -> list[bytes]:
        if self._verbatim:
            self._verbatim -= 1
            return [line]
        if self._clock_next:  # the receiver's clock offset, which differences do not need
            self._clock_next = False
            return []
        if self._names:
            return self._observations(self._names.pop(), line)
        if line.startswith(b"&" if self._old else b">"):
            self._satellites = {}
            return self._epoch_lines(_patched(b"", line))
        return self._epoch_lines(_patched(self._epoch, line)) if self._epoch and line.strip(b" \x1a") else []

    def _epoch_lines(self, line: bytes) -> list[bytes]:
        epoch = epoch_line(line, self._header.version)
        if epoch is None:
            raise ValueError
        self._epoch = line
        if epoch.flag in EVENTS:
            self._verbatim = epoch.size
            return [line]
        start = 32 if self._old else 41
        names = [line[at : at + 3] for at in range(start, start + 3 * epoch.size, 3)]
        types = self._header.types
        self._satellites = {
            name: self._satellites.get(name) or _Satellite(len(types["" if self._old else name[:1].decode()]))
            for name in names
        }
        self._names, self._clock_next = names[::-1], True
        if not self._old:
            return [line[:start]]
        rows = [b"".join(names[at : at + SATELLITES_PER_LINE]) for at in range(0, len(names), SATELLITES_PER_LINE)]
        return [(b" " * start if place else line[:start]) + row for place, row in enumerate(rows or [b""])]

    def _observations(self, name: bytes, line: bytes) -> list[bytes]:
        satellite = self._satellites[name]
        text = satellite.expand(line)
        if not self._old:
            return [name + text]
        satellite.forget_flags_of_blanks()
        return [text[at : at + PER_LINE * FIELD] for at in range(0, len(text), PER_LINE * FIELD)]
