"""The short formula near the origin agrees with the exact one, which takes over further out."""

import math

import numpy as np
import pytest

from epochwatch.formats.records import GEODETIC
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.ingest.locator import Locator


@pytest.mark.parametrize(
    "origin",
    [(48.7, 19.1, 420.0), (0.0, 180.0, -30.0), (-77.8, -166.7, 3794.0), (90.0, 0.0, 0.0), (35.0, 139.0, math.nan)],
)
def test_positions_near_and_far_are_right_to_a_micrometre(origin):
    locator, exact = Locator(GEODETIC, origin, (0.1, 0.2, 0.3)), LocalFrame(*origin)
    random = np.random.default_rng(1)
    for size in (0.01, 1.0, 2.0, 5000.0):
        for shift in random.uniform(-size, size, (200, 3)):
            position = tuple((origin + shift * (1e-5, 1e-5, 1.0)).tolist())
            expected = np.subtract(exact.to_local(*position), (0.1, 0.2, 0.3))
            assert locator.locate(position) == pytest.approx(expected, rel=0, abs=1e-6, nan_ok=True)
