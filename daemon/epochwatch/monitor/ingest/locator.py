"""A station's solutions as east, north and up about its first position, with recorded offsets taken off."""

import math

from epochwatch.formats.records import Frame, Solution, Vector
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.vectors import plus, vector

_NEAR = 0.1  # degrees
_LEVEL, _LEVEL_HEIGHT = 1e-5, 1.0  # degrees and metres from the origin within which the earth's curve is under 1 µm


def frame_text(frame: Frame, flat: bool) -> str:
    kind = "east/north/up" if frame.baseline else f"latitude/longitude ({frame.datum})"
    return kind + (" without heights" if flat else "" if frame.baseline else f" with {frame.height} heights")


def _metres_a_degree(local: LocalFrame) -> tuple[float, float]:
    """Of longitude and of latitude, at its origin."""
    (lat, lon, height), step = local.origin, 1e-3
    east = local.to_local(lat, lon + step, height)[0]
    north = (local.to_local(lat + step, lon, height)[1] - local.to_local(lat - step, lon, height)[1]) / 2
    return east / step, north / step


class Locator:
    __slots__ = ("_local", "_scale", "flat", "frame", "metres", "offset", "origin")

    def __init__(self, frame: Frame, origin: Vector, offset: Vector = (0.0, 0.0, 0.0)) -> None:
        self.frame = frame
        self.flat = math.isnan(origin[2])
        self.origin = origin
        self._local = None if frame.baseline else LocalFrame(*origin)
        self._scale = _metres_a_degree(self._local) if self._local else (1.0, 1.0)
        self.metres = (self._scale[1], self._scale[0], 1.0)  # in a unit of each of a position's numbers
        self.offset = offset

    def fits(self, solution: Solution) -> bool:
        height = solution.position[2]
        return solution.frame == self.frame and (height != height) == self.flat

    def is_near(self, position: Vector) -> bool:
        """Whether the origin's east and north also serve there. Those of a baseline are given."""
        if not self._local:
            return True
        lat, lon, _ = self.origin
        eastward = ((position[1] - lon + 180) % 360 - 180) * math.cos(math.radians(lat))
        return math.hypot(position[0] - lat, eastward) < _NEAR

    def locate(self, position: Vector) -> Vector:
        (a, b, up), (a0, b0, up0), (de, dn, du) = position, self.origin, self.offset
        a, b, up = a - a0, b - b0, up - up0
        if self._local is None:
            return a - de, b - dn, up - du
        if -_LEVEL < a < _LEVEL and -_LEVEL < b < _LEVEL and not abs(up) > _LEVEL_HEIGHT:  # nearly every solution
            eastward, northward = self._scale
            return b * eastward - de, a * northward - dn, up - du
        east, north, up = self._local.to_local(*position)
        return east - de, north - dn, up - du

    def place(self, local: Vector) -> Vector:
        """Back in the solutions' frame. The offsets stay off, so this is where the mark is, not the antenna."""
        if self._local:
            return self._local.to_geodetic(*local)
        return vector(plus(self.origin, local))

    def add_offset(self, offset: Vector) -> None:
        self.offset = vector(plus(self.offset, offset))
