"""Reduces the solutions of a UTC-aligned window to one robust position."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epochwatch.formats.records import Vector
from epochwatch.monitor.ingest.locator import Locator
from epochwatch.monitor.model import Array, Setup
from epochwatch.monitor.vectors import vector

_GROUP = 32  # points folded into their median at a time, which bounds a window's memory
_TUKEY = 4.685 * 1.4826  # in median absolute deviations: 95% efficient on normal errors


def window_end(time: float, length: float) -> float:
    """The end of the window that holds `time`; a window includes its start."""
    return (math.floor(time / length) + 1) * length


def _middle(ordered: Array) -> Array:
    """The median along the last axis but one, which is sorted. Much quicker than numpy's own on a few points."""
    count = ordered.shape[-2]
    middle: Array = (ordered[..., (count - 1) // 2, :] + ordered[..., count // 2, :]) / 2
    return middle


def _sorted(flat: Sequence[float]) -> Array:
    return np.sort(np.asarray(flat).reshape(-1, 3), axis=0)


def median_point(flat: Sequence[float]) -> Vector:
    """The median of each component of points given as east, north, up, east, ..."""
    east, north, up = _middle(_sorted(flat)).tolist()
    return east, north, up


def centre_and_scatter(flat: Sequence[float]) -> tuple[Vector, Vector | None]:
    """The same median, and a standard deviation from the quartiles if there are three points or more."""
    if len(flat) == 3:
        return (flat[0], flat[1], flat[2]), None
    ordered = _sorted(flat)
    quarter = len(ordered) // 4
    east, north, up = _middle(ordered).tolist()
    se, sn, su = ((ordered[-1 - quarter] - ordered[quarter]) / 1.349).tolist()
    return (east, north, up), (se, sn, su) if len(ordered) > 2 else None


def biweight(points: Array, weights: Array) -> Vector:
    """One step of Tukey's biweight from the median, component by component.

    Unlike the median, it is not pulled aside by a run of wrong fixes that fills less than half of the window.
    """
    centre = _weighted_median(points, weights)
    offsets = points - centre
    reach = _TUKEY * _weighted_median(np.abs(offsets), weights) + 1e-9
    trust = np.maximum(1 - (offsets / reach) ** 2, 0) ** 2 * weights[:, None]
    east, north, up = (centre + (trust * offsets).sum(axis=0) / trust.sum(axis=0)).tolist()
    return east, north, up


def _biweight_of(values: Sequence[float]) -> float:
    """The same for equal weights."""
    ordered, low, high = sorted(values), (len(values) - 1) // 2, len(values) // 2
    centre = (ordered[low] + ordered[high]) / 2
    if centre != centre:
        return centre
    offsets = sorted([abs(value - centre) for value in ordered])
    reach = _TUKEY * (offsets[low] + offsets[high]) / 2 + 1e-9
    total = moment = 0.0
    for value in ordered:
        away = (value - centre) / reach
        if -1 < away < 1:
            trust = (1 - away * away) ** 2
            total, moment = total + trust, moment + trust * away
    return centre + reach * moment / total


def _weighted_median(points: Array, weights: Array) -> Array:
    order = points.argsort(axis=0)
    summed = weights[order].cumsum(axis=0)
    columns, half = (0, 1, 2), summed[-1, 0] / 2
    low, high = order[(summed >= half).argmax(axis=0), columns], order[(summed > half).argmax(axis=0), columns]
    middle: Array = (points[low, columns] + points[high, columns]) / 2
    return middle


@dataclass(slots=True)
class Window:
    """A finished epoch window of one station, not yet judged."""

    start: float
    end: float
    count: int = 0
    received: int = 0
    position: Vector | None = None  # in the station's local frame
    place: Vector | None = None  # in the frame of its solutions
    coverage: float = 0.0  # count over the count that the station's rate would give
    doubtful: bool = False  # mostly inside a jump that is not verified
    partial: bool = False  # closed because the station fell silent; a backlog will replace it
    jump: tuple[float, float] | None = None  # the smallest jump that was detectable at its end
    setup: Setup | None = None
    unreduced: "tuple[Points, Locator] | None" = None

    def reduce(self) -> None:
        """Works out its position. That waits until it is judged, since thousands of windows close in one second."""
        if self.unreduced:
            (points, locator), self.unreduced = self.unreduced, None
            self.position = points.position()
            self.place = self.position and locator.place(self.position)


class Points:
    """The usable points of an open epoch window.

    They are folded by their count, not by their arrival, so a backlog gives what the live stream would have.
    """

    # Up to this many are kept as they came: a short window needs every one of them.
    _PLAIN = 8 * _GROUP
    _FEW = 30  # numpy is slower than plain arithmetic on so few
    _MOST_LOOSE = 32 * _GROUP

    def __init__(self) -> None:
        self.count = 0
        self._loose = array("d")
        self._folded = array("d")

    def extend(self, flat: Sequence[float]) -> None:
        """Cheap, since thousands of stations do it in the same second."""
        if len(self._loose) > 3 * self._MOST_LOOSE:
            self._fold()
        self._loose.extend(flat)
        self.count += len(flat) // 3

    def _fold(self) -> None:
        size = 3 * _GROUP
        if self.count > self._PLAIN and (whole := len(self._loose) // size * size):
            groups = np.array(self._loose[:whole]).reshape(-1, _GROUP, 3)
            self._folded.frombytes(_middle(np.sort(groups, axis=1)).tobytes())
            del self._loose[:whole]

    def position(self) -> Vector | None:
        self._fold()
        if not self.count:
            return None
        if self.count < 3:  # too few to tell an outlier
            return median_point(self._loose)
        if self.count <= self._FEW:
            return vector([_biweight_of(self._loose[axis::3]) for axis in range(3)])
        if not self._folded:
            return biweight(np.array(self._loose).reshape(-1, 3), np.ones(self.count))
        points, weights = self._folded.tolist(), [float(_GROUP)] * (len(self._folded) // 3)
        if self._loose:
            points += median_point(self._loose)
            weights.append(len(self._loose) / 3)
        return biweight(np.array(points).reshape(-1, 3), np.array(weights))
