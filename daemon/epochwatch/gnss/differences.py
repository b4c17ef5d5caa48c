"""Differences between a rover's and a base's observations, less what a given position of the rover would give.

Double differences are not formed against a reference satellite. Each *group*, the satellites of one signal at one
epoch, has an unknown offset of its own instead. That is the same least-squares problem (Schaffrin and Grafarend 1986),
and no satellite's errors then spoil all the others.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from epochwatch.geodesy.frames import enu_rotation, to_geodetic
from epochwatch.gnss import orbits, troposphere
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.signals import Array, Indices, Table, wavelengths

SAME_EPOCH = 0.05  # s; receivers that do not steer their clocks stamp an epoch some milliseconds off
MIN_SATELLITES = 5  # four give a position, and nothing to check it by
_RANGES = (1.5e7, 5e7)  # m; what a pseudorange can be
_TRACKINGS = 5 * 10 * 256  # systems, bands and attributes

NO_COMMON_TIME = "the base has no observations for the same times"
NO_COMMON_SIGNALS = "too few satellites have phases on the same band at both the station and the base"
SAME_RECEIVER = "the observations of the station are those of the base: check which source or file is whose"
NO_EPHEMERIDES = "no ephemerides of that time for enough of the satellites"


@dataclass(frozen=True)
class Differences:
    """One row for each satellite, signal and epoch, in the order of time and group."""

    time: Array
    satellite: Indices
    signal: Indices  # system, band and both receivers' ways of tracking it
    wavelength: Array
    phase: Array  # m, rover less base, observed less computed
    code: Array
    design: Array  # (n, 3): how both change as the rover moves east, north and up
    elevation: Array  # radians
    azimuth: Array
    strength: Array  # (n, 2): dB-Hz at the rover and at the base
    slip: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def _opens_group(self) -> NDArray[np.bool_]:
        return np.asarray((np.diff(self.time, prepend=-np.inf) != 0) | (np.diff(self.signal, prepend=-1) != 0))

    @cached_property
    def starts(self) -> Indices:
        """The first row of each group."""
        return np.flatnonzero(self._opens_group)

    @cached_property
    def group(self) -> Indices:
        return np.cumsum(self._opens_group) - 1

    def centred(self, values: Array, weights: Array) -> Array:
        """Values, or rows of them, less their group's weighted mean."""
        weights = weights.reshape(-1, *[1] * (values.ndim - 1))
        total = np.maximum(np.add.reduceat(weights, self.starts), np.finfo(float).tiny)
        return np.asarray(values - (np.add.reduceat(weights * values, self.starts) / total)[self.group])

    def select(self, rows: NDArray[np.bool_] | Indices) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def without_singles(self) -> Self:
        """A satellite alone in its group tells nothing."""
        return self.select(np.bincount(self.group)[self.group] > 1) if len(self) else self

    def without_clocks(self, shift: Array, weights: Array) -> Self:
        """With the receivers' clock difference, as the pseudoranges give it at this shift, taken out of the phases.

        That is an offset like any other, except on GLONASS, where each satellite has a wavelength of its own.
        """
        ranges = self.moved(shift).code
        return replace(self, phase=self.phase - ranges + self.centred(ranges, weights))

    def moved(self, shift: Array) -> Self:
        """As seen from a position some metres away; or from one for each row."""
        change = np.einsum("ij,ij->i", self.design, np.broadcast_to(shift, self.design.shape))
        return replace(self, phase=self.phase - change, code=self.code - change)


def common_epochs(rover: Array, base: Array) -> tuple[Indices, Indices]:
    """The places, in two sorted arrays of times, of the epochs that both have."""
    if not len(base):
        return np.zeros(0, int), np.zeros(0, int)
    nearest = np.minimum(np.searchsorted(base, rover - SAME_EPOCH), len(base) - 1)
    both = np.flatnonzero(np.abs(base[nearest] - rover) <= SAME_EPOCH)
    return both, nearest[both]


class Session:
    """The observations that a rover and its base have in common, with the satellites' positions."""

    def __init__(self, rover: Table, base: Table, ephemerides: Table, base_position: Array) -> None:
        rover, base = _paired(rover, base)
        satellite = rover["satellite"].astype(int)
        _require_satellites(satellite, NO_COMMON_SIGNALS)
        if np.array_equal(rover["code"], base["code"]):
            raise NotSolved(SAME_RECEIVER)
        chosen = orbits.choose(ephemerides, satellite, rover["time"])
        known = chosen >= 0
        _require_satellites(satellite[known], NO_EPHEMERIDES)
        self._rover, self._base, chosen = rover.compress(known), base.compress(known), chosen[known]
        self._wavelength = wavelengths(self._rover["satellite"], self._rover["band"], ephemerides["channel"][chosen])
        # One orbit for all of a satellite's signals.
        _, first, self._of_orbit = np.unique(
            _epoch_numbers(self._rover)[1] * 1000 + satellite[known], return_index=True, return_inverse=True
        )
        used = ephemerides.take(chosen[first])
        self._satellites, clock = orbits.at_transmission(used, self._rover["time"][first], self._rover["code"][first])
        from_base, base_clock = orbits.at_transmission(used, self._base["time"][first], self._base["code"][first])
        self._known = _path(from_base, base_position)[0] - base_clock + clock

    def differences(self, position: Array, elevation_mask: float) -> Differences:
        """`elevation_mask` is in degrees."""
        rover, base = self._rover, self._base
        path, towards, design = _path(self._satellites, position)
        computed, towards = (path - self._known)[self._of_orbit], towards[self._of_orbit]
        signal = _tracking(rover) * 256 + base["attribute"].view(np.uint8)
        every = Differences(
            time=rover["time"],
            satellite=rover["satellite"].astype(int),
            signal=signal,
            wavelength=self._wavelength,
            phase=(rover["phase"] - base["phase"]) * self._wavelength - computed,
            code=rover["code"] - base["code"] - computed,
            design=design[self._of_orbit],
            elevation=np.arcsin(towards[:, 2]),
            azimuth=np.arctan2(towards[:, 0], towards[:, 1]),
            strength=np.column_stack([rover["strength"], base["strength"]]).astype(float),
            slip=rover["slip"] | base["slip"],
        )
        order = np.lexsort((signal, every.time))
        usable = (every.elevation >= np.radians(elevation_mask)) & np.isfinite(every.phase)
        kept = every.select(order[usable[order]]).without_singles()
        _require_satellites(kept.satellite, NO_COMMON_SIGNALS)
        return kept


def _path(satellites: Array, receiver: Array) -> tuple[Array, Array, Array]:
    """Each signal's length with the troposphere's delay, its direction (east, north, up), and its derivatives."""
    lat, lon, height = to_geodetic(*receiver.tolist())
    length, direction = orbits.ranges(satellites, receiver)
    towards = direction @ enu_rotation(lat, lon).T
    slant, delay = troposphere.mapping(towards[:, 2]), troposphere.zenith_delay(height)
    design = -towards
    design[:, 2] += slant * (troposphere.zenith_delay(height + 1) - delay)
    return length + slant * delay, towards, design


def _require_satellites(satellite: Indices, cause: str) -> None:
    if len(np.unique(satellite)) < MIN_SATELLITES:
        raise NotSolved(cause)


def _epoch_numbers(rows: Table) -> tuple[Array, Indices]:
    return np.unique(rows["time"], return_inverse=True)


def _paired(rover: Table, base: Table) -> tuple[Table, Table]:
    """Row by row the same satellite, band and epoch."""
    if not len(common_epochs(np.unique(rover["time"]), np.unique(base["time"]))[0]):
        raise NotSolved(NO_COMMON_TIME if len(rover) else NO_COMMON_SIGNALS)
    rover, base = _measured(rover), _measured(base)
    (times, epoch), (base_times, base_epoch) = _epoch_numbers(rover), _epoch_numbers(base)
    partner = np.full(len(times), -1)
    own, theirs = common_epochs(times, base_times)
    partner[own] = theirs
    # Of several ways of tracking a band, the commonest comes first, so that the groups are large.
    counts = np.bincount(_tracking(rover), minlength=_TRACKINGS)
    keys, rows = _one_a_band(rover, partner[epoch], counts)
    base_keys, base_rows = _one_a_band(base, base_epoch, counts + np.bincount(_tracking(base), minlength=_TRACKINGS))
    _, own, theirs = np.intersect1d(keys, base_keys, assume_unique=True, return_indices=True)
    return rover.take(rows[own]), base.take(base_rows[theirs])


def _tracking(rows: Table) -> Indices:
    return np.asarray((rows["satellite"].astype(int) // 100 * 10 + rows["band"]) * 256 + rows["attribute"].view("u1"))


def _measured(rows: Table) -> Table:
    return rows.compress(np.isfinite(rows["phase"]) & (rows["code"] > _RANGES[0]) & (rows["code"] < _RANGES[1]))


def _one_a_band(rows: Table, epoch: Indices, counts: Indices) -> tuple[Indices, Indices]:
    tracking = _tracking(rows)
    order = np.lexsort((tracking, -counts[tracking]))
    keys, first = np.unique(((epoch * 1000 + rows["satellite"]) * 10 + rows["band"])[order], return_index=True)
    return keys, order[first]
