"""The recorded pairs of base and rover, with the baselines that RTKLIB's rnx2rtkp finds for them."""

import contextlib
import functools
from typing import NamedTuple

import numpy as np
import psutil

from epochwatch.formats.records import Observations, Quality
from epochwatch.geodesy.frames import LocalFrame, to_geodetic
from tests.support.data import recorded_bytes
from tests.support.messages import decode


class Baseline(NamedTuple):
    base: str
    rover: str
    date: str
    origin: tuple  # geocentric
    enu: tuple

    def records(self, name, start=0, stop=None):
        """Those of "base" or "rover", between two counts of seconds from the rover's first epoch."""
        first, time, kept = self.start, self.start, []
        for record in _records(getattr(self, name), self.date):
            time = record.time if isinstance(record, Observations) else time
            if stop is not None and time - first >= stop:
                break
            if time - first >= start or not (start and isinstance(record, Observations)):
                kept.append(record)
        return kept

    @property
    def start(self):
        return next(record.time for record in _records(self.rover, self.date) if isinstance(record, Observations))

    def errors(self, positions):
        """East, north and up of each position, less the known baseline."""
        frame = LocalFrame(*to_geodetic(*self.origin))
        return np.array([frame.to_local(*position) for position in positions]) - self.enu

    def agrees(self, positions):
        east, north, up = np.median(self.errors(positions), axis=0)
        return np.hypot(east, north) < 0.003 and abs(up) < 0.008


@functools.cache
def _records(path, date):
    return decode(recorded_bytes(path), date=date)[0]


def fixed(solutions):
    return [solution.position for solution in solutions if solution.quality is Quality.FIXED]


BDS = Baseline(
    "base-rover/bds-217m/base_20260626.rtcm3",
    "base-rover/bds-217m/rover_20260626.rtcm3",
    "2026-06-26T16:00",
    (-1083472.4132, 5483515.8821, 3066256.4629),
    (72.4239, -204.3071, -4.9465),
)
STROMLO = Baseline(
    "base-rover/stromlo-70m/STR17.rtcm3",
    "base-rover/stromlo-70m/STR24.rtcm3",
    "2018-07-14T23:50",
    (-4467102.3061, 2683039.5304, -3666949.9820),
    (9.2910, -69.6438, 2.5866),
)


def engines(parent=None):
    """The living engine processes of a process; of this one by default."""
    found = []
    for child in psutil.Process(parent).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [child] if "epochwatch.sources.rtk.worker" in child.cmdline() else []
    return found
