"""The recorded pairs as static solutions see them."""

import functools
import time
from itertools import chain
from typing import NamedTuple

import numpy as np

from epochwatch.config.rtk import RtkSettings
from epochwatch.config.stream import FormatSettings
from epochwatch.formats.gpstime import leap_seconds
from epochwatch.formats.raw.ephemerides import to_row
from epochwatch.formats.raw.msm import read_msm
from epochwatch.formats.records import Ephemeris, Observations
from epochwatch.geodesy.frames import to_geocentric, to_geodetic
from epochwatch.service.recorded.recordings import Recording
from epochwatch.service.recorded.solving import Navigation
from epochwatch.sources.static.replay import solve_sessions
from epochwatch.sources.static.sessions import sessions, worth_using
from tests.support.data import recording
from tests.support.phases import local
from tests.support.raw_files import rows_of


class Pair(NamedTuple):
    folder: str
    rover: str
    base: str
    navigation: tuple
    origin: tuple  # geocentric
    date: str | None = None

    def path(self, name):
        return recording(f"base-rover/{self.folder}/{name}")

    def read(self, name):
        return Recording(self.path(name), FormatSettings(date=self.date))

    @property
    def arguments(self):
        """Of `replay`."""
        options = chain.from_iterable(("--nav", self.path(name)) for name in self.navigation)
        return [self.path(self.rover), "--base", self.path(self.base), *options]

    def outcomes(self, epoch):
        files, origin = Navigation([self.path(name) for name in self.navigation]), to_geodetic(*self.origin)
        streams = self.read(self.base), self.read(self.rover)
        return list(solve_sessions(*streams, RtkSettings(), epoch, origin, files, time.time()))

    def baselines(self, positions):
        """East, north and up of geodetic positions."""
        return np.array([local(to_geocentric(*position), np.array(self.origin)) for position in positions])

    def arrays(self):
        """The rover's and the base's observations, and the ephemerides."""
        return _arrays(self)

    def sessions(self, epoch):
        """The rover's and the base's observations of each session."""
        rover, base, _ = self.arrays()
        for session in sessions(np.unique(rover["time"]), epoch):
            times = worth_using(session, np.unique(base["time"]))
            near = (base["time"] > times[0] - 1) & (base["time"] < times[-1] + 1)
            yield rover[np.isin(rover["time"], times)], base[near]


@functools.cache
def _arrays(pair):
    orbits, found = [], []
    for name in (pair.rover, pair.base, *pair.navigation):
        observed = []
        for record in chain.from_iterable(pair.read(name)):
            if isinstance(record, Observations):
                observed.append(record)
            elif isinstance(record, Ephemeris) and (record.time or observed):
                orbits.append(to_row(record.frame, record.time or observed[-1].time))
        messages = [(one.time + leap_seconds(one.time), one.frame) for one in observed if one.message]
        found.append(read_msm(messages, {}) if messages else rows_of(observed))
    return *found[:2], np.unique(np.concatenate(orbits))


ROSALIA = Pair(
    "rosalia-560m",
    "rover.obs.gz",
    "base.obs.gz",
    ("day1.nav.gz", "day2.nav.gz"),
    (4127831.9488, 1207193.3655, 4695247.2003),
)
HERSTMONCEUX = Pair(
    "hers-hert", "hert0010.18O.gz", "hers0010.18O.gz", ("brdc0010.18n.gz",), (4033469.9276, 23673.1031, 4924301.4359)
)
BEIDOU = Pair(
    "bds-217m",
    "rover_20260626.rtcm3",
    "base_20260626.rtcm3",
    (),
    (-1083472.4132, 5483515.8821, 3066256.4629),
    "2026-06-26T16:00",
)
BEIDOU_LATER = BEIDOU._replace(rover="rover_20260630.rtcm3", base="base_20260630.rtcm3", date="2026-06-30T16:00")
GEONET = Pair(
    "geonet-3km", "07590920.05o", "30400920.05o", ("30400920.05n",), (-3978242.4348, 3382841.1715, 3649902.7667)
)
