"""A monitor's state as bytes: JSON with its arrays beside it. Unlike a pickle, it names no class and runs no code."""

import json
import struct
import uuid
import zlib
from typing import Any

import numpy as np

from epochwatch.monitor.model import State

_ARRAY = "$array"
_LENGTH = struct.Struct("<Q")


class Freezer:
    """Freezes a state of which large parts may have been dealt with before, in another thread."""

    def __init__(self) -> None:
        self._arrays = bytearray()
        self._parts: dict[str, str] = {}

    def part(self, state: State) -> State:
        """What stands for this part in the whole."""
        stand_in = {"$part": uuid.uuid4().hex}
        self._parts[self._text(stand_in)] = self._text(state)
        return stand_in

    def whole(self, state: State) -> bytes:
        text = self._text(state)
        for stand_in, part in self._parts.items():
            text = text.replace(stand_in, part)
        return b"".join((_LENGTH.pack(len(text)), text.encode("ascii"), self._arrays))

    def _text(self, state: State) -> str:
        return json.dumps(state, default=self._describe, separators=(",", ":"))

    def _describe(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a state cannot hold a {type(value).__name__}")
        place = len(self._arrays)
        self._arrays.extend(value.tobytes())
        return {_ARRAY: [value.dtype.str, value.shape, place]}


def freeze(state: State) -> bytes:
    """A copy that later changes of the monitor cannot reach. Quick: compressing is left to `seal`."""
    return Freezer().whole(state)


def seal(frozen: bytes) -> bytes:
    """Compressed, and with a checksum that shows damage."""
    return zlib.compress(frozen, 1)


def thaw(sealed: bytes) -> State:
    raw = zlib.decompress(sealed)
    end = _LENGTH.size + _LENGTH.unpack_from(raw)[0]

    def revive(value: dict[str, Any]) -> Any:
        if not isinstance(value.get(_ARRAY), list):
            return value
        dtype, shape, place = value[_ARRAY]
        return np.frombuffer(raw, dtype, int(np.prod(shape)), end + place).reshape(shape).copy()

    state: State = json.loads(raw[_LENGTH.size : end], object_hook=revive)
    return state
