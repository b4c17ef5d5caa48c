"""What the daemon and an engine process say to each other. The engine imports nothing heavier of ours."""

from typing import NamedTuple

Vector = tuple[float, float, float]
Frames = tuple[tuple[bytes, ...], ...]  # one receiver's epoch, grouped by constellation


class Measured(bytes):
    """In place of an RTCM frame: observations that came from RINEX or RAWX, as rows of `gnss.signals.OBSERVATION`."""

    ROW = "<dhBcddf?"


class Options(NamedTuple):
    systems: tuple[str, ...]
    frequencies: int
    elevation_mask: float
    ambiguities: str
    min_ratio: float
    fix_glonass: bool
    max_gap: float


class Job(NamedTuple):
    """One rover epoch to solve."""

    rover: int
    options: Options
    time: float
    frames: Frames
    base_time: float
    base_frames: Frames
    base_position: Vector  # geocentric
    ephemerides: tuple[bytes, ...]  # those that this rover's filter has not been given yet


class Answer(NamedTuple):
    status: int  # RTKLIB's Q; 0 for no solution
    position: Vector = (0.0, 0.0, 0.0)  # geocentric
    covariance: tuple[float, ...] = ()  # xx, yy, zz, xy, yz, zx
    satellites: int = 0
    ratio: float = 0.0
