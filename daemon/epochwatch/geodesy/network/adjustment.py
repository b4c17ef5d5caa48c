"""The adjustment of a network from start to finish, and its result."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epochwatch.geodesy.covariance import Array
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.network.approximate import approximate
from epochwatch.geodesy.network.equations import Equations
from epochwatch.geodesy.network.model import Diverged, Kind, Network, Role, Undetermined, listed
from epochwatch.geodesy.network.quality import Component, GlobalTest, Snooping, global_test, snoop, variance_components
from epochwatch.geodesy.network.reduction import Reduction, reduced
from epochwatch.geodesy.network.screening import LeftOut, refuse_incomplete, solve_screened, usable, without_points
from epochwatch.geodesy.network.solver import Solution, refuse_loose_parts, solve_network, with_role

_ESTIMABLE = 1.0  # the redundancy that a group needs for a variance of its own
_REWEIGHTINGS = 60
_ABSURD_RATIO = 100.0
_REDUCTIONS = 20
_SETTLED = 1e-3  # m; each round leaves a few hundredths of the error, at lines of 100 km


@dataclass(frozen=True)
class Options:
    reduction: Reduction | None = None
    snoop: bool = False  # take out the worst observation until none fails
    reweight: bool = False  # iterate the variance components
    partial: bool = False  # leave out what is undetermined, instead of refusing the network
    report: Callable[[float], None] = lambda _: None


@dataclass(frozen=True)
class Adjustment:
    solution: Solution
    left_out: tuple[LeftOut, ...] = ()
    factors: dict[str, float] = field(default_factory=dict)  # by which each group's sigmas have been multiplied
    notes: tuple[str, ...] = ()

    @property
    def network(self) -> Network:
        """As it was adjusted: reduced, reweighted, and without what was left out."""
        return self.solution.equations.network

    @cached_property
    def coordinates(self) -> Array:
        """(points, 3), NaN for a coordinate that no observation depends on."""
        return np.where(self.solution.equations.touched, self.solution.coordinates, np.nan)

    @cached_property
    def test(self) -> GlobalTest | None:
        return global_test(self.solution.omega, self.solution.dof, self.network.alpha)

    @property
    def ratio(self) -> float:
        return self.test.ratio if self.test else math.nan

    @property
    def scaled_by_residuals(self) -> bool:
        return self.test is not None and not self.network.apriori

    @property
    def variance(self) -> float:
        """The factor that turns cofactors into covariances."""
        return self.ratio**2 if self.scaled_by_residuals else 1.0

    @cached_property
    def snooping(self) -> Snooping:
        return snoop(self.solution, self.network.alpha)

    @property
    def components(self) -> list[Component]:
        """Each group's factor, counted from the standard deviations that were first stated."""
        found = variance_components(self.solution, self.snooping.redundancy)
        return [replace(one, factor=one.factor * self.factors.get(one.group, 1.0)) for one in found]

    @cached_property
    def _columns(self) -> Array:
        return np.where(self.solution.unknown, np.cumsum(self.solution.unknown) - 1, -1)

    def cofactor(self, points: Sequence[int], axes: Sequence[int]) -> Array:
        """Of these coordinates, point by point, under the stated sigmas; zero for those that were not adjusted."""
        columns = self._columns[(3 * np.array(points)[:, None] + np.array(axes)).ravel()]
        matrix = np.asarray(self.solution.cofactor[np.ix_(columns, columns)])
        matrix[columns < 0] = matrix[:, columns < 0] = 0.0
        return matrix


def _settled(network: Network, reduction: Reduction, options: Options) -> Array:
    """The coordinates to reduce with. The reduction depends on them, the more so the longer the lines are."""
    coordinates = approximate(Equations(reduced(network, network.given, reduction, only_vectors=True)))
    for _ in range(_REDUCTIONS):
        before = coordinates
        coordinates = solve_screened(reduced(network, before, reduction), before, options.report)[0].coordinates
        if not (np.abs(coordinates - before) > _SETTLED).any():
            return coordinates
    raise Diverged("the reduction to the grid does not settle; give approximate coordinates, and check --crs")


def _solved(network: Network, options: Options) -> Adjustment:
    network, left_out = usable(network, partial=options.partial)
    equations = Equations(network)
    refuse_incomplete(equations)
    refuse_loose_parts(equations)
    if reduction := options.reduction:
        start = _settled(network, reduction, options)
        network = reduced(network, start, reduction)
    else:
        start = approximate(equations)
    solution, gross = solve_screened(network, start, options.report)
    reason = f"it misses by more than the tolerance of {network.tolerance:g} m"
    left_out += [LeftOut(network.observations[row], reason, error) for row, error in gross.items()]
    return Adjustment(solution, tuple(left_out), notes=tuple(_unreached(equations)))


def _unreached(equations: Equations) -> Iterator[str]:
    """Notes on the points that stay without a position or a height, though others get one."""
    network = equations.network
    idle = with_role(network, Role.FREE, Role.DATUM) & ~equations.touched
    for axis, what in ((0, "position"), (2, "height")):
        if idle[:, axis].any() and equations.touched[:, axis].any():
            names = listed(network.points[index].name for index in np.flatnonzero(idle[:, axis]))
            yield f"no observation gives the {what} of {names}"


def _solved_in_part(network: Network, options: Options) -> Adjustment:
    notes: list[str] = []
    while True:
        try:
            result = _solved(network, options)
            return replace(result, notes=(*notes, *result.notes))
        except Undetermined as error:
            if not options.partial or not 0 < len(error.names) < len(network.points):
                raise
            notes.append(f"left out as undetermined: {', '.join(error.names)}")
            network = without_points(network, error.names)


def _refuse_mirrored(network: Network, options: Options, ratio: float) -> None:
    """Swapped axes make a mirror image, which no adjustment can turn back."""
    if not any(seen.kind in (Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH) for seen in network.observations):
        return
    try:
        mirrored = _solved_in_part(replace(network, axes=network.axes[::-1]), replace(options, reduction=None))
    except GeodesyError:
        return
    if mirrored.ratio < min(ratio / 10, _ABSURD_RATIO) and not any(np.isfinite(one.error) for one in mirrored.left_out):
        names = listed(point.name for point in network.points if math.isfinite(point.x))
        raise GeodesyError(
            f"the angles fit only the mirror image of {names}: the axes are swapped (they would be "
            f"`{network.axes[::-1]}`, not `{network.axes}`), or the angles run the other way round"
        )


def _again(result: Adjustment, network: Network, options: Options) -> Adjustment:
    return replace(result, solution=solve_network(Equations(network), result.solution.coordinates, options.report))


def _reweighted(result: Adjustment, options: Options) -> Adjustment:
    for _ in range(_REWEIGHTINGS):
        found = variance_components(result.solution, result.snooping.redundancy)
        steps = {one.group: one.factor for one in found if one.redundancy >= _ESTIMABLE and one.factor > 1e-3}
        if all(abs(step - 1) < 1e-3 for step in steps.values()):
            weak = listed(one.group for one in found if one.group not in steps)
            note = f"too little redundancy for a variance component of: {weak}"
            return replace(result, notes=(*result.notes, note)) if weak and note not in result.notes else result
        network = result.network.scaled(np.array([steps.get(o.family, 1.0) for o in result.network.observations]))
        factors = result.factors | {group: step * result.factors.get(group, 1.0) for group, step in steps.items()}
        result = replace(_again(result, network, options), factors=factors)
    return replace(
        result, notes=(*result.notes, "the variance components did not settle; the groups are hard to tell apart")
    )


def _without_worst(result: Adjustment, row: int, options: Options) -> Adjustment:
    snooping, seen = result.snooping, result.network.observations
    reason = f"data snooping: |w| = {abs(snooping.w[row]):.1f} is over {snooping.critical:.1f}"
    if rivals := listed((str(seen[other]) for other in snooping.rivals(row)), 4):
        note = f"the {seen[row]} was left out, but the fault may as well lie in {rivals}: measure them again"
        result = replace(result, notes=(*result.notes, note))
    result = replace(result, left_out=(*result.left_out, LeftOut(seen[row], reason, float(snooping.error[row]))))
    return _again(result, result.network.keeping(set(range(len(seen))) - {row}), options)


def adjust(network: Network, options: Options | None = None) -> Adjustment:
    """Least-squares coordinates in the network's own axes. What cannot be adjusted raises GeodesyError."""
    options = options or Options()
    try:
        result = _solved_in_part(network, options)
    except (Diverged, Undetermined):
        _refuse_mirrored(network, options, math.inf)
        raise
    gross = any(np.isfinite(one.error) for one in result.left_out)
    if gross or result.ratio > _ABSURD_RATIO:
        _refuse_mirrored(network, options, math.inf if gross else result.ratio)
    while True:
        if options.reweight:
            result = _reweighted(result, options)
        if not options.snoop or result.solution.dof < 2 or (worst := result.snooping.worst) is None:
            return result
        result = _without_worst(result, worst, options)
