"""One position from a session of a rover's and a base's observations.

1. Differences between rover and base, less broadcast orbits and a standard troposphere at each one's height.
2. Weights from elevation, lost signal strength and past residuals in each 10° of sky; within a fit, Cauchy's.
3. An approximate position from pseudoranges, then from the change of phases over 30 s to 20 minutes.
4. A search over five standard deviations around that, and at least 0.6 m. It scores positions by how near all double
   differences are to whole cycles, so slips do not matter.
5. Validation: the best position must fit, fit 1.5 times better than the next, and have odds of 100 to 1 against it.
   The odds count five minutes of one signal as one observation.
6. Creep is fitted as a velocity. A step, or an end that fits badly or better elsewhere, leaves the session unsolved.
7. The covariance is a jackknife over satellite passes.

The last known position only saves an iteration. It plays no part in the region searched, the choice or the validation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.frames import enu_rotation, to_geodetic
from epochwatch.gnss.adjustment import WEAK_GEOMETRY, Fit, adjust_phases, adjust_ranges
from epochwatch.gnss.approximation import approximate
from epochwatch.gnss.differences import Differences, Session
from epochwatch.gnss.errors import NotSolved
from epochwatch.gnss.search import Candidate, search
from epochwatch.gnss.signals import Array, Table
from epochwatch.gnss.steadiness import creep, middle, require_one_position
from epochwatch.gnss.uncertainty import covariance
from epochwatch.gnss.validation import validate
from epochwatch.gnss.weights import SkyMap

MAX_BASELINE = 10_000.0  # m; beyond it the ionosphere, which is left to cancel, is off by a good part of a cycle

TOO_LONG = f"the baseline is longer than {MAX_BASELINE / 1000:g} km, too long to be solved without an ionosphere model"
NO_RANGES = "the pseudoranges give no position: check the base's position, and that the ephemerides are of these days"

_LINEAR = 15.0  # m over which the differences are linear to 0.1 mm
_ITERATIONS = 5
_EARTH = (6.3e6, 6.4e6)  # m from its centre to the ground


@dataclass(frozen=True)
class StaticSolution:
    time: float  # the middle of the session
    position: Array  # of the antenna's phase centre at that time
    covariance: Array  # east, north, up
    velocity: Array | None  # east, north, up in m/s, where the antenna crept measurably within the session
    satellites: int
    ratio: float  # the next best position's misfit over this one's
    misfit: float


def solve_static(
    rover: Table,
    base: Table,
    ephemerides: Table,
    base_position: ArrayLike,
    *,
    start: ArrayLike | None = None,
    sky: SkyMap | None = None,
    learn: bool = True,
    elevation_mask: float = 15.0,
) -> StaticSolution:
    """The rover's position, with whole ambiguities; or `NotSolved` with the cause.

    `rover` and `base` are arrays of `signals.OBSERVATION`, and `ephemerides` one of `orbits.EPHEMERIS`. `start`, a
    position known from before, saves an iteration and plays no other part: the region that is searched, the choice in
    it and its validation all rest on this session alone. `sky` weighs the phases, and learns from them if `learn`.
    """
    origin = np.asarray(base_position, float)
    if origin.shape != (3,) or not _EARTH[0] < np.linalg.norm(origin) < _EARTH[1]:
        raise GeodesyError("the base's position must be geocentric x, y, z in metres")
    session, position = Session(rover, base, ephemerides, origin), origin if start is None else np.asarray(start, float)
    try:
        return _solve(session, origin, position, sky or SkyMap(), learn, elevation_mask)
    except np.linalg.LinAlgError:
        raise NotSolved(WEAK_GEOMETRY) from None


def _solve(
    session: Session, origin: Array, position: Array, sky: SkyMap, learn: bool, elevation_mask: float
) -> StaticSolution:
    for _ in range(_ITERATIONS):
        data = session.differences(position, elevation_mask)
        weights = sky.weights(data)
        ranges = adjust_ranges(data, weights**2)  # obstacles spoil ranges much more than phases
        if np.linalg.norm(ranges.shift) < _LINEAR:
            break
        position = _shifted(position, ranges.shift)
    else:
        raise NotSolved(NO_RANGES)
    if np.linalg.norm(position - origin) > MAX_BASELINE:
        raise NotSolved(TOO_LONG)

    data = data.without_clocks(ranges.shift, ranges.weights)
    shift, fit, candidates = _fix(data, weights, ranges)
    velocity = creep(data.moved(shift), weights, fit)
    if velocity is not None:  # it has also misled the approximate position, so all is done again without it
        data = data.moved(np.outer(data.time - middle(data), velocity))
        shift, fit, candidates = _fix(data, weights, ranges)
    ratio = validate(data, weights, candidates)
    require_one_position(data.moved(shift), weights)
    if learn:
        sky.learn(data, fit.residuals)
    return StaticSolution(
        time=middle(data),
        position=_shifted(position, shift),
        covariance=covariance(data, fit),
        velocity=velocity,
        satellites=len(np.unique(data.satellite)),
        ratio=ratio,
        misfit=candidates[0].misfit,
    )


def _shifted(position: Array, shift: Array) -> Array:
    return np.asarray(position + shift @ enu_rotation(*to_geodetic(*position.tolist())[:2]))


def _fix(data: Differences, weights: Array, ranges: Fit) -> tuple[Array, Fit, list[Candidate]]:
    rough, spread = approximate(data, weights, ranges)
    candidates = search(data.moved(rough), weights, spread)
    best = rough + candidates[0].shift
    fit = adjust_phases(data.moved(best), weights)
    return best + fit.shift, fit, candidates
