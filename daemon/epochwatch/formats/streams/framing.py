"""One splitter for every stream: checksummed frames are cut out, and what lies between them is cut into lines.

After a failed checksum the search goes on from the next byte, so a false header never swallows good frames.
"""

import re
from collections.abc import Callable
from itertools import accumulate, repeat

import anycrc
import numpy as np

MAX_SENTENCE = 1024
MAX_LINE = 32768
MAX_UBX = 8192 + 8
MAX_SBF = 16384

NMEA, RTCM, UBX, SBF, LINE, DAMAGE = "nmea", "rtcm", "ubx", "sbf", "line", "damage"
# A kind and its bytes: a sentence between `$` and `*`, a whole binary frame, a line, or the reason for a rejection.
Piece = tuple[str, bytes]

_Checksum = Callable[[bytes], int]
_crc24: _Checksum = anycrc.Model("CRC24-LTE-A").calc
_crc16: _Checksum = anycrc.Model("CRC16-XMODEM").calc
# The remainder by x^8 + 1 is the XOR of all bytes, which gives NMEA's checksum the speed of C.
_xor: _Checksum = anycrc.CRC(width=8, poly=1, init=0, refin=False, refout=False, xorout=0).calc

_START = re.compile(
    rb"\$([A-Z][ -#%%-)+-~]{2,%d})\*([0-9A-Fa-f][0-9A-Fa-f])\r?\n?|\xd3[\x00-\x03]|\xb5b|\$@" % (MAX_SENTENCE - 5)
)
_DIGITS = "0123456789abcdefABCDEF"
_HEX = {(high + low).encode(): int(high + low, 16) for high in _DIGITS for low in _DIGITS}
_TAILS = {digits + end: value for digits, value in _HEX.items() for end in (b"\r\n", b"\n")}
_IN_SENTENCE = bytes(range(32, 127)).translate(None, b"$*")
_BULK = 8192  # bytes from which a chunk may be worth checking all at once
_ROW = re.compile(rb"[\t -~]{40}")
_HEADER = 8  # enough of a UBX or SBF frame to tell its size


def rtcm_frame(payload: bytes) -> bytes:
    body = b"\xd3" + len(payload).to_bytes(2) + payload
    return body + _crc24(body).to_bytes(3)


def _ubx_sound(frame: bytes) -> bool:
    body = frame[2:-2]
    if len(body) < 128:
        return sum(body) & 255 == frame[-2] and sum(accumulate(body)) & 255 == frame[-1]
    values = np.frombuffer(body, np.uint8)
    return bool(values.sum(dtype=np.uint8) == frame[-2] and values.cumsum().sum() & 255 == frame[-1])


def _binary(data: bytes, start: int) -> tuple[str, int, bool | None]:
    """The kind and claimed end of the frame at `start`, and whether it is sound (None: it has not all arrived)."""
    first, available = data[start], len(data) - start
    if first == 0xD3:
        size = (data[start + 1] << 8 | data[start + 2]) + 6 if available > 2 else 3
        return RTCM, start + size, not _crc24(data[start : start + size]) if size <= available else None
    kind, length_at, extra, limit = (UBX, 4, 8, MAX_UBX) if first == 0xB5 else (SBF, 6, 0, MAX_SBF)
    if available < _HEADER:
        return kind, start + _HEADER, None
    size = (data[start + length_at] | data[start + length_at + 1] << 8) + extra
    if not _HEADER <= size <= limit or (kind is SBF and size % 4):
        return kind, start + 1, False
    if size > available:
        return kind, start + size, None
    frame = data[start : start + size]
    return kind, start + size, _ubx_sound(frame) if kind is UBX else _crc16(frame[4:]) == frame[2] | frame[3] << 8


def _sentences(text: bytes) -> list[bytes] | None:
    """If these lines are nothing but sound sentences, as most of a recording is, their bodies: several times faster."""
    marks = text.translate(None, _IN_SENTENCE)
    if not text.startswith(b"$") or marks.replace(b"$*\r\n" if b"\r" in marks else b"$*\n", b""):
        return None
    text = text.replace(b"*", b"$")
    parts, values = text.split(b"$"), np.frombuffer(text, np.uint8)
    starts = np.flatnonzero(values == values[0])
    sizes, letters = np.diff(starts)[::2] - 1, values[starts[::2] + 1]
    if sizes.min() < 3 or sizes.max() > MAX_SENTENCE - 4 or letters.min() < ord("A") or letters.max() > ord("Z"):
        return None
    sums = np.bitwise_xor.reduceat(values, starts)[::2] ^ values[0]
    return parts[1::2] if sums.tolist() == list(map(_TAILS.get, parts[2::2])) else None


def _lines(text: bytes, pieces: list[Piece]) -> None:
    pieces += [(LINE, line[-MAX_LINE - 1 :]) for line in text.splitlines() if line]


class Splitter:
    """Cuts a byte stream into pieces. How the stream is cut into chunks makes no difference."""

    __slots__ = ("_damaged_to", "_held", "_searched", "_wanted")

    def __init__(self) -> None:
        self._held = b""  # from the start of the unfinished line
        self._searched = 0  # no frame starts before this place in it
        self._wanted = 0  # the claimed end of an unfinished binary frame that starts there
        self._damaged_to = 0  # false headers before this place are inside a frame that is already counted

    def feed(self, chunk: bytes) -> list[Piece]:
        data = self._held + chunk
        pieces: list[Piece] = []
        if len(data) < self._wanted:
            self._held = data
            return pieces
        line, at, wanted, search = 0, self._searched, 0, _START.search
        bulk = len(data) > _BULK
        while found := search(data, at):
            start, end = found.span()
            if start > at:
                line = self._whole_lines(data, line, at, start, pieces)
            body, checksum = found.groups()
            if body is not None:
                piece = (NMEA, body) if _xor(body) == _HEX[checksum] else (DAMAGE, b"nmea_checksum")
            else:
                kind, end, sound = _binary(data, start)
                if sound is None:
                    at, wanted = start, end
                    break
                if not sound:
                    if start >= self._damaged_to:
                        pieces.append((DAMAGE, f"{kind}_checksum".encode()))
                        self._damaged_to = end
                    at = start + 1
                    continue
                piece, self._damaged_to = (kind, data[start:end]), 0
            if line < start:
                _lines(data[line:start], pieces)
            pieces.append(piece)
            line = at = end
            if bulk and body is not None:
                bulk, end = False, data.rfind(b"\n") + 1
                if bodies := _sentences(data[at:end]):
                    pieces += zip(repeat(NMEA), bodies)
                    line = at = end
        else:
            if at < len(data):
                line = self._whole_lines(data, line, at, len(data), pieces)
                sentence = data.rfind(b"$", max(line, at, len(data) - MAX_SENTENCE))
                at = sentence if sentence >= 0 else max(line, len(data) - 1)
        if at - line > MAX_LINE:
            line = at - MAX_LINE - 1
        self._held, self._searched = data[line:], at - line
        self._wanted = wanted and wanted - line
        self._damaged_to = self._damaged_to - line if self._damaged_to > line else 0
        return pieces

    @staticmethod
    def _whole_lines(data: bytes, line: int, after: int, before: int, pieces: list[Piece]) -> int:
        """Cut off the lines that end between two places, and give the start of the next."""
        end = max(data.rfind(b"\n", after, before), data.rfind(b"\r", after, before))
        if end < 0:
            return line
        _lines(data[line:end], pieces)
        return end + 1

    def drain(self) -> list[Piece]:
        """What waits behind a header whose frame never came. A frame that may yet be finished is kept."""
        pieces: list[Piece] = []
        proven, kept = 0, (self._held, self._searched, self._wanted, self._damaged_to)
        while self._wanted:
            self._searched, self._wanted = self._searched + 1, 0
            behind = self.feed(b"")
            pieces += behind
            if any(_ROW.search(data) if kind is LINE else kind is not DAMAGE for kind, data in behind):
                proven, kept = len(pieces), (self._held, self._searched, self._wanted, self._damaged_to)
        self._held, self._searched, self._wanted, self._damaged_to = kept
        return [(DAMAGE, b"truncated"), *pieces[:proven]] if proven else []

    @property
    def text(self) -> bytes:
        """The unfinished line, as far as no frame may have begun in it."""
        return self._held[: self._searched] if self._wanted else self._held

    def skip(self, size: int) -> None:
        """So much of `text` has been read without its line end."""
        self._held = self._held[size:]
        places = (self._searched, self._wanted, self._damaged_to)
        self._searched, self._wanted, self._damaged_to = (max(place - size, 0) for place in places)

    @property
    def rest(self) -> bytes:
        """The unfinished line or frame."""
        return self._held


class RtcmFilter:
    """Lets only the sound RTCM frames of a stream through, whole: corrections fit to be passed to a rover."""

    __slots__ = ("_splitter",)

    def __init__(self) -> None:
        self._splitter = Splitter()

    def feed(self, chunk: bytes) -> bytes:
        return b"".join(data for kind, data in self._splitter.feed(chunk) if kind is RTCM)
