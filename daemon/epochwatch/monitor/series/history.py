"""A channel's past in bounded space: the latest samples, and means of 4, 16, 64, ... of them further back.

Every level holds the same number of blocks, so the same few contrasts serve on all time scales, from minutes to years.
Blocks count samples and not time: a gap delays a test, and never thins it.
"""

import numpy as np

from epochwatch.monitor.model import Array, Values

BLOCKS = 64
FAN = 4
LEVELS = 8  # the last spans ten years of five-minute steps

# The columns of a block. Three groups with one column for each axis follow: the values, the same less the noise that
# the station shares with its neighbours, and the shift that the reference stations had in common at the time.
TIME, ROUGHNESS, UNSHARED, VALUES = range(4)


def _mean(blocks: Array) -> Array:
    weights = 1 / blocks[:, ROUGHNESS]
    mean: Array = weights.dot(blocks) / sum(weights.tolist())
    return mean


class History:
    def __init__(self, axes: int) -> None:
        self.count = 0
        self.values, self.cleaned, self.datum = (slice(VALUES + n * axes, VALUES + (n + 1) * axes) for n in range(3))
        self.levels: list[Array] = []  # newest block last

    def add(self, row: Values) -> int:
        """Takes the next sample, and returns how many levels have a new block.

        ROUGHNESS is the sample's variance over the usual one, so rough spells weigh little in the means.
        """
        self.count += 1
        block: Values | Array = row
        for level in range(LEVELS):
            if level == len(self.levels):
                self.levels.append(np.tile(block, (BLOCKS, 1)))
            blocks = self.levels[level]
            blocks[:-1] = blocks[1:]
            blocks[-1] = block
            if self.count % FAN ** (level + 1):
                break
            block = _mean(blocks[-FAN:])
        return level + 1

    def mend(self, count: int, values: Values) -> None:
        """Puts the newest samples at another place, also in the means that they have entered."""
        self.levels[0][-count:, self.values] = self.levels[0][-count:, self.cleaned] = values
        for level in range(1, len(self.levels)):
            size = FAN**level
            end = BLOCKS - self.count % size * FAN // size
            for back in range(self.count // size - (self.count - count) // size):
                self.levels[level][-1 - back] = _mean(self.levels[level - 1][end - FAN * (back + 1) : end - FAN * back])

    def filled(self, level: int, since: int = 0) -> int:
        """How many of a level's blocks hold only samples from number `since` on."""
        size: int = FAN**level
        return max(0, min(BLOCKS, self.count // size + -since // size))

    def blocks(self, level: int) -> Array:
        return self.levels[level][BLOCKS - self.filled(level) :]

    def covering(self, time: float) -> Array:
        """The blocks of the finest level that reaches back to a time, or else to the start of the record."""
        for level in range(len(self.levels)):
            if self.count <= BLOCKS * FAN**level or self.levels[level][0, TIME] <= time:
                break
        return self.blocks(level)

    def receding(self, level: int, each: int, depth: int) -> tuple[Array, Array]:
        """Blocks that grow longer into the past, from one level on, and the number of samples in each."""
        parts, sizes, before = [], [], self.count
        for at in range(level, min(level + depth, len(self.levels))):
            size = FAN**at
            newest, oldest = before // size, self.count // size - self.filled(at)
            # End on a boundary of the next level, so that its blocks follow without gap or overlap.
            first = max(oldest, (newest - each * (1 + (at == level))) // FAN * FAN)
            if first >= newest:
                break
            parts.append(self.blocks(at)[first - oldest : newest - oldest])
            sizes.append(np.full(newest - first, float(size)))
            before = first * size
        return np.concatenate(parts[::-1]), np.concatenate(sizes[::-1])
