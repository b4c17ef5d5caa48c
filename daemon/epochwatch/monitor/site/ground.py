"""The deformation of the ground between a site's stations, in the horizontal plane."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epochwatch.geodesy.deformation import Field, Parameter
from epochwatch.geodesy.distributions import f_critical
from epochwatch.geodesy.leastsquares import Fit, Test, solve
from epochwatch.geodesy.strain import Strain, triangle_strains, triangulate
from epochwatch.monitor.model import Array
from epochwatch.monitor.results import Sample
from epochwatch.monitor.site.points import Mask

Fields = dict[str, float | int | str | bool | None]

_NARROW = 0.15  # of their length: stations within this width lie on a line
_NAMES = {"tx": "te", "ty": "tn", "rotation": "rotation", "exx": "e_ee", "eyy": "e_nn", "exy": "e_en"}


@dataclass(frozen=True)
class Ground:
    """Stations with their displacements in the datum."""

    names: list[str]
    places: Array | None  # east and north
    shift: Array
    own: Array  # covariance blocks of their own noise
    shared: Array  # the covariance of the datum
    dof: float

    def only(self, chosen: Mask) -> "Ground":
        names = [name for name, kept in zip(self.names, chosen.tolist(), strict=True) if kept]
        places = None if self.places is None else self.places[chosen]
        return Ground(names, places, self.shift[chosen], self.own[chosen], self.shared, self.dof)


@dataclass(frozen=True)
class Straining:
    score: float | None  # 1 or more: the ground strains; None if the site cannot tell
    fields: Fields


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _principal(strain: Strain) -> Fields:
    largest, smallest, angle = strain.principal
    values = (largest, smallest, (90 - angle) % 180, strain.dilatation, strain.shear)
    return dict(zip(("e1", "e2", "e1_bearing", "dilatation", "shear"), map(_number, values), strict=True))


def _parameter_fields(parameters: dict[str, Parameter]) -> Fields:
    fields: Fields = {}
    for name, found in parameters.items():
        if math.isfinite(found.value):
            key = _NAMES[name]
            fields |= {key: found.value, f"{key}_sigma": _number(found.sigma), f"{key}_significant": found.significant}
    return fields


def _ratio(test: Test | None) -> float | None:
    return math.sqrt(test.statistic / test.critical) if test else None


def _rigid(ground: Ground, field: Field | None) -> Fit:
    if field:
        return field.fit("rigid").fit
    return solve(np.tile(np.eye(2), (len(ground.names), 1)), ground.shift.ravel(), ground.own)


def _strain_test(ground: Ground, field: Field | None, alpha: float) -> Test | None:
    return field.beyond("rigid", alpha) if field else _rigid(ground, None).global_test(alpha, ground.dof)


def _field(ground: Ground) -> Field | None:
    if ground.places is None:
        return None
    return Field(ground.places, ground.shift, ground.own, shared=ground.shared, known=ground.dof)


def _along_a_line(ground: Ground, fields: Fields) -> Fields:
    """Stations down one profile determine the strain along it, and nothing across."""
    assert ground.places is not None
    centred = ground.places - ground.places.mean(axis=0)
    _, extents, axes = np.linalg.svd(centred, full_matrices=False)
    if extents[1] > _NARROW * extents[0]:
        return {}
    stations = centred @ axes[0]
    strain = float(stations @ (ground.shift @ axes[0]) / (stations @ stations))
    unknown = [key for key in fields if key.startswith(("e_", "e2", "rotation", "dilatation", "shear"))]
    return dict.fromkeys(unknown) | {"e1": strain, "e1_bearing": math.degrees(math.atan2(*axes[0])) % 180}


def straining(objects: Ground, alpha: float) -> Straining:
    """Fits the deformation models to two or more object stations.

    The ground strains if that stays significant without the station that fits a rigid body worst, so one moved station
    is not enough. Without places, a rotation cannot be told from strain: any difference between the shifts counts.
    """
    field = _field(objects)
    test = _strain_test(objects, field, alpha)
    fields: Fields = {"stations": len(objects.names), "model": "uneven" if test and test.rejected else "unknown"}
    if field:
        simplest, complete = field.simplest(alpha), field.fit("complete", alpha).parameters
        fields["model"] = simplest.model if simplest else "uneven"
        fields |= _parameter_fields(complete)
        fields |= _principal(Strain(*(complete[name].value for name in ("exx", "eyy", "exy", "rotation"))))
        fields |= _along_a_line(objects, fields)
    if test:
        fields |= {"statistic": test.statistic, "critical": test.critical}
    score = _ratio(test) if len(objects.names) > 2 else None
    if score is not None and score >= 0.5:
        parts = _rigid(objects, field).outliers(2).drop[: len(objects.names)]
        rest = objects.only(np.arange(len(parts)) != parts.argmax())
        score = min(score, _ratio(_strain_test(rest, _field(rest), alpha)) or 0.0)
    return Straining(score, fields | {"score": score})


def widest_change(ground: Ground) -> tuple[str, str, float, float | None]:
    """Two stations whose distance changed much: their names, the change, and the distance if that is known."""
    first = int(np.square(ground.shift - np.median(ground.shift, axis=0)).sum(axis=1).argmax())
    moved = ground.shift - ground.shift[first]
    if ground.places is None:
        second = int(np.square(moved).sum(axis=1).argmax())
        return ground.names[first], ground.names[second], float(np.linalg.norm(moved[second])), None
    lines = ground.places - ground.places[first]
    distances = np.linalg.norm(lines, axis=1)
    changes = (moved * lines).sum(axis=1) / np.maximum(distances, 1e-3)
    second = int(np.abs(changes).argmax())
    return ground.names[first], ground.names[second], float(changes[second]), float(distances[second])


class Mesh:
    """A site's triangles. They are kept while its stations are the same, so that each has a series of its own."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._corners: NDArray[np.intp] = np.zeros((0, 3), dtype=np.intp)

    def samples(
        self, time: float, places: dict[str, tuple[float, float]], ground: Ground, alpha: float
    ) -> list[Sample]:
        """The strain of each triangle of the `places` whose corners all have data."""
        if (names := sorted(places)) != self._names:
            # Whole decimetres, so that noise cannot flip the diagonal of a square.
            points = np.round([places[name] for name in names], 1)
            corners = points[triangles := triangulate(points)]
            extents = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
            self._names, self._corners = names, triangles[extents[:, 1] > _NARROW * extents[:, 0]]
        row_of = {name: row for row, name in enumerate(ground.names)}
        rows = np.array([row_of.get(name, -1) for name in names])[self._corners]
        rows = rows[(rows >= 0).all(axis=1)]
        if ground.places is None or not len(rows):
            return []
        critical = f_critical(alpha, 3, ground.dof)
        samples = []
        for corners, strain in zip(
            rows.tolist(), triangle_strains(ground.places, ground.shift, rows, ground.own), strict=True
        ):
            fields: Fields = {"e_ee": strain.exx, "e_nn": strain.eyy, "e_en": strain.exy, "rotation": strain.rotation}
            fields |= _principal(strain)
            fields |= {"statistic": strain.statistic, "critical": critical, "significant": strain.statistic > critical}
            samples.append(
                Sample("strain", time, None, fields, {"triangle": " ".join(ground.names[at] for at in corners)})
            )
        return samples
