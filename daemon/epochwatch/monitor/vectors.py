"""A few numbers at a time, where numpy would cost more than the arithmetic."""

import math
from collections.abc import Sequence
from operator import add, mul, sub, truediv

from epochwatch.formats.records import Vector
from epochwatch.monitor.model import Values

ZERO: Vector = (0.0, 0.0, 0.0)
# Axes that are tested together: east with north, and up apart. A sensor has only the first of these.
PARTS = (slice(0, 2), slice(2, 3))


def plus(first: Values, second: Values) -> list[float]:
    return list(map(add, first, second))


def minus(first: Values, second: Values) -> list[float]:
    return list(map(sub, first, second))


def scaled(values: Values, factor: float) -> list[float]:
    return [value * factor for value in values]


def dot(first: Values, second: Values) -> float:
    total: float = sum(map(mul, first, second))
    return total


def cosine(first: Values, second: Values) -> float:
    lengths = math.hypot(*first) * math.hypot(*second)
    return dot(first, second) / lengths if lengths else 1.0


def sigmas(values: Values, variance: Values) -> float:
    """A vector's length in standard deviations."""
    return math.sqrt(sum(map(truediv, map(mul, values, values), variance)))


def share(values: Values, along: Values, variance: Values) -> float:
    """How much of the vector `along` is in `values`, with each axis weighted by its precision."""
    weighted = [value / spread for value, spread in zip(along, variance, strict=False)]
    return dot(values, weighted) / (dot(along, weighted) or math.inf)


def median(rows: Sequence[Values]) -> list[float]:
    """Axis by axis."""
    low, high = (len(rows) - 1) // 2, len(rows) // 2
    return [(column[low] + column[high]) / 2 for column in map(sorted, zip(*rows, strict=True))]


def vector(values: Values) -> Vector:
    """As east, north, up; a sensor's value takes the first place."""
    east, north, up = values if len(values) == 3 else (values[0], 0.0, math.nan)
    return east, north, up


def offset(position: Values, origin: Values) -> Vector:
    """`position` less `origin`. An unknown height counts as no change of height."""
    up = position[2] - origin[2]
    return position[0] - origin[0], position[1] - origin[1], up if up == up else 0.0
