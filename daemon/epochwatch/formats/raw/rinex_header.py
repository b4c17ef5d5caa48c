"""The header of a RINEX file, of version 2, 3 or 4."""

import math
import re
from dataclasses import dataclass, field

from epochwatch.formats.records import Antenna, Vector
from epochwatch.plain import printable

END = b"END OF HEADER"
_FIRST_LINE = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?[ -~]{55,66}(?:RINEX VERSION / TYPE|CRINEX VERS)")
_OWN_TIME = {"R": "GLO", "C": "BDT"}  # of a file of one system that names no time system
_MAX_TYPES = 200


def find_rinex(data: bytes) -> int:
    """Where the first line of a RINEX file, Hatanaka-compressed or not, starts in these bytes; or -1."""
    found = _FIRST_LINE.search(data) if b"RINEX VERS" in data else None
    return found.start() if found else -1


def resumable_header(head: bytes) -> bytes:
    """The header at the top of a RINEX file, if reading can go on from it anywhere: not in a compressed file."""
    end = head.find(END)
    return b"" if end < 0 or b"CRINEX VERS" in head else head[: head.find(b"\n", end) + 1]


@dataclass
class Header:
    version: float = 0.0
    kind: str = ""  # O for observations; N, and in version 2 also G and others, for ephemerides
    system: str = "G"
    compact: bool = False
    time_system: str = ""
    types: dict[str, list[str]] = field(default_factory=dict)  # by system; version 2 has one list, under ""
    scales: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and type; "" is every type
    squared: tuple[bool, bool] = (False, False)  # L1 and L2 come from a squaring receiver, in half cycles
    position: Vector | None = None
    antenna_type: str = ""
    antenna_serial: str = ""
    antenna_offset: Vector = (0.0, 0.0, 0.0)  # up, east, north
    _continued: str = ""
    _scale: int = 1

    @property
    def clock(self) -> str:
        return self.time_system or _OWN_TIME.get(self.system, "GPS")

    @property
    def antenna(self) -> Antenna | None:
        up, east, north = self.antenna_offset
        aside = f", {east:.4f} m east, {north:.4f} m north" if east or north else ""
        if not (self.antenna_type or up or aside):
            return None
        return Antenna(0, f"{self.antenna_type or 'unnamed'} ({up:.4f} m up{aside})", 0, self.antenna_serial)

    def read(self, line: bytes) -> None:
        """ValueError if the line is one that matters and cannot be read."""
        text = line.removeprefix(b"\xef\xbb\xbf").decode("latin-1")
        body, label = text[:60], text[60:].strip()
        if label.startswith("CRINEX VERS"):
            self.compact = True
        elif label == "RINEX VERSION / TYPE":
            self.version, self.kind, self.system = float(body[:9]), body[20].upper(), body[40].strip().upper() or "G"
        elif label == "# / TYPES OF OBSERV":
            self._types("", body, fresh=bool(body[:6].strip()))
        elif label == "SYS / # / OBS TYPES":
            self._continued = body[0].strip() or self._continued
            self._types(self._continued, body, fresh=body[0] != " ")
        elif label == "SYS / SCALE FACTOR":
            if body[0] != " ":
                self._continued, self._scale = body[0], max(int(body[2:6]), 1)
            self.scales |= {(self._continued, name): self._scale for name in body[10:].split() or [""]}
        elif label == "WAVELENGTH FACT L1/2":
            self.squared = (self.squared[0] or body[5] == "2", self.squared[1] or body[11] == "2")
        elif label == "TIME OF FIRST OBS":
            self.time_system = body[48:51].strip()
        elif label == "APPROX POSITION XYZ":
            position = _three(body)
            self.position = position if 6.3e6 < math.hypot(*position) < 6.4e6 else None
        elif label == "ANT # / TYPE":
            self.antenna_serial, self.antenna_type = (printable(" ".join(p.split())) for p in (body[:20], body[20:40]))
        elif label == "ANTENNA: DELTA H/E/N":
            self.antenna_offset = _three(body)

    def _types(self, system: str, body: str, *, fresh: bool) -> None:
        names = ([] if fresh else self.types.get(system, [])) + body[6:].split()
        self.types[system] = names[:_MAX_TYPES]


def _three(body: str) -> Vector:
    first, second, third = (float(body[start : start + 14].strip() or 0) for start in (0, 14, 28))
    if not math.isfinite(first + second + third):
        raise ValueError
    return first, second, third
