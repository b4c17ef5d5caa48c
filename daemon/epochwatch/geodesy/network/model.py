"""What a survey network is made of. Metres and radians throughout; a coordinate that is not known is NaN."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from epochwatch.geodesy.covariance import Array
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.frames import to_geodetic

_COMPASS = {"e": (1.0, 0.0), "w": (-1.0, 0.0), "n": (0.0, 1.0), "s": (0.0, -1.0)}
AXES = ("en", "ne", "sw", "ws", "es", "se", "nw", "wn")


def east_north_matrix(axes: str) -> Array:
    """The matrix that turns x, y into east, north, for one of `AXES`."""
    return np.array([_COMPASS[letter] for letter in axes]).T


class Kind(StrEnum):
    DIRECTION = "direction"
    ANGLE = "angle"
    AZIMUTH = "azimuth"
    ZENITH = "zenith"
    DISTANCE = "distance"
    SLOPE = "slope"
    LEVEL = "dh"
    DX = "dx"
    DY = "dy"
    DZ = "dz"
    X = "x"
    Y = "y"
    Z = "z"


ANGULAR = frozenset({Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH, Kind.ZENITH})
VECTOR = (Kind.DX, Kind.DY, Kind.DZ)
COORDINATE = (Kind.X, Kind.Y, Kind.Z)
ONLY_HEIGHT = frozenset({Kind.LEVEL, Kind.DZ, Kind.Z})
_ANY_FRAME = frozenset({*VECTOR, *COORDINATE, Kind.SLOPE})
_LOWEST, _HIGHEST = -1000.0, 9000.0  # m above the ellipsoid
WITH_HEIGHT = ONLY_HEIGHT | {Kind.SLOPE, Kind.ZENITH}


class Role(StrEnum):
    FIXED = "fixed"
    FREE = "free"
    DATUM = "datum"  # adjusted; a free network is placed so that these move least
    UNUSED = "unused"


@dataclass(frozen=True)
class Point:
    name: str
    x: float = math.nan
    y: float = math.nan
    z: float = math.nan
    plane: Role = Role.FREE
    height: Role = Role.FREE


@dataclass(frozen=True)
class Observation:
    """One measured number. An angle runs from `back` to `target`; an observed coordinate has no target."""

    kind: Kind
    station: str
    target: str
    value: float
    sigma: float
    back: str = ""
    instrument: float = 0.0  # heights above the two marks
    reflector: float = 0.0
    circle: str = ""  # directions of one station with the same label share an orientation
    group: str = ""  # for variance components; by default the kind
    line: int = 0  # in the file that it came from

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in (self.station, self.back, self.target) if name)

    @property
    def family(self) -> str:
        return self.group or (
            "vector" if self.kind in VECTOR else "coordinate" if self.kind in COORDINATE else self.kind
        )

    def __str__(self) -> str:
        return f"{self.kind} {' > '.join(self.names)}" + (f" (line {self.line})" if self.line else "")


@dataclass(frozen=True)
class Block:
    """Observations, by their place in the network's list, that are correlated. Their own sigmas are its diagonal."""

    rows: tuple[int, ...]
    covariance: Array


@dataclass(frozen=True)
class Network:
    points: tuple[Point, ...]
    observations: tuple[Observation, ...]
    blocks: tuple[Block, ...] = ()
    axes: str = "en"  # where x and y point
    clockwise: bool = True  # the sense in which horizontal angles grow
    sigma0: float = 1.0  # the a priori standard deviation of unit weight; it only scales the reported one
    apriori: bool = False  # trust the stated sigmas, instead of scaling them by the residuals
    alpha: float = 0.05
    tolerance: float = math.inf  # an observation that misses by more metres than this is left out
    degrees: bool = False  # people who read the result think in degrees, not gons
    notes: tuple[str, ...] = ()

    @property
    def to_east_north(self) -> Array:
        return east_north_matrix(self.axes)

    @property
    def to_compass(self) -> Array:
        """The matrix that turns x, y into u, v such that a bearing in the network's own sense is atan2(v, u)."""
        east, north = self.to_east_north
        return np.array([north, east if self.clockwise else -east])

    @property
    def given(self) -> Array:
        return np.array([(point.x, point.y, point.z) for point in self.points], dtype=float).reshape(-1, 3)

    @property
    def geocentric(self) -> bool:
        """Whether x, y, z count from the Earth's centre: they lie on the ground, and no observation has a vertical."""
        placed = self.given[np.isfinite(self.given).all(axis=1)]
        if not len(placed) or any(seen.kind not in _ANY_FRAME for seen in self.observations):
            return False
        return all(_LOWEST < to_geodetic(*point)[2] < _HIGHEST for point in placed.tolist())

    def keeping(self, rows: Iterable[int]) -> "Network":
        """The network with only these observations."""
        new = {old: index for index, old in enumerate(sorted(rows))}
        blocks = []
        for block in self.blocks:
            if kept := [index for index, row in enumerate(block.rows) if row in new]:
                blocks.append(Block(tuple(new[block.rows[i]] for i in kept), block.covariance[np.ix_(kept, kept)]))
        return replace(self, observations=tuple(self.observations[old] for old in new), blocks=tuple(blocks))

    def scaled(self, factors: Array) -> "Network":
        """The network with each observation's standard deviation multiplied by its factor."""
        pairs = zip(self.observations, factors.tolist(), strict=True)
        parts = [(block, factors[list(block.rows)]) for block in self.blocks]
        return replace(
            self,
            observations=tuple(replace(seen, sigma=seen.sigma * factor) for seen, factor in pairs),
            blocks=tuple(Block(block.rows, block.covariance * np.outer(own, own)) for block, own in parts),
        )

    def freed(self, datum: Collection[str] | None = None) -> "Network":
        """The network with nothing fixed, placed on the named points; by default on all that have coordinates."""
        given = np.isfinite(self.given)

        def role(old: Role, index: int, axis: int) -> Role:
            if old is Role.UNUSED:
                return old
            if datum is None:
                return Role.DATUM if given[index, axis] or not given[:, axis].any() else Role.FREE
            return Role.DATUM if self.points[index].name in datum else Role.FREE

        points = (replace(p, plane=role(p.plane, i, 0), height=role(p.height, i, 2)) for i, p in enumerate(self.points))
        return replace(self, points=tuple(points))


class Undetermined(GeodesyError):
    """The observations do not give these points one place. `{}` in the message stands for their names."""

    def __init__(self, message: str, names: Iterable[str]) -> None:
        self.names = list(dict.fromkeys(names))
        super().__init__(message.format(listed(self.names)))


class Diverged(GeodesyError):
    """The iteration found no coordinates that the observations agree on."""


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names for a message.

    >>> listed("ABCD", most=3)
    'A, B, C and 1 more'
    """
    every = list(dict.fromkeys(names))
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")
