"""Critical values that allow for how little is known of a standard deviation, and for heavy tails."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from epochwatch.monitor.model import Array

_SPREADS = np.linspace(0, 1.5, 31)
_DEPTHS = np.linspace(1, 7, 25)  # √(−ln p)


def critical(level: Array, spread: Array, dimensions: int) -> Array:
    """The c with P(|z|·exp(spread·u) > c) = level, for standard normal u and z (of 1 or 2 dimensions)."""
    table = _table(dimensions)
    row, down = _locate(spread, _SPREADS)
    column, across = _locate(np.sqrt(-np.log(level)), _DEPTHS)
    near = table[row, column] * (1 - across) + table[row, column + 1] * across
    far = table[row + 1, column] * (1 - across) + table[row + 1, column + 1] * across
    result: Array = np.exp(near * (1 - down) + far * down)
    return result


def _locate(values: Array, grid: Array) -> tuple[NDArray[np.intp], Array]:
    place = (values - grid[0]) / (grid[1] - grid[0])
    index = np.minimum(np.maximum(place, 0), len(grid) - 2).astype(np.intp)
    return index, place - index


@cache
def _table(dimensions: int) -> Array:
    """ln c by spread and depth, by quadrature over u."""
    nodes = np.linspace(-6, 11, 120)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    fine = np.linspace(-20, 3.5, 4000)
    tail = -np.exp(2 * fine) / 2 if dimensions == 2 else np.log([math.erfc(c / 2**0.5) for c in np.exp(fine)])
    rows = []
    for spread in _SPREADS:
        logs = np.linspace(-1, 2.5 + 10 * spread, 150)
        chances = np.exp(np.interp(logs[:, None] - spread * nodes, fine, tail)) @ weights
        rows.append(np.interp(_DEPTHS, np.sqrt(-np.log(chances)), logs))
    return np.array(rows)
