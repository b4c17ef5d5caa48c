"""Catalogued stations against their GNSS positions: compatibility (Weiss and Gašinec) and homogeneity (Nevosád)."""

import math
from dataclasses import dataclass

import numpy as np

from epochwatch.config.grid import SiteGridSettings
from epochwatch.formats.records import Vector
from epochwatch.geodesy.catalogue import check_catalogue
from epochwatch.geodesy.comparison import Comparison
from epochwatch.geodesy.covariance import block_diagonal
from epochwatch.geodesy.crs import Grid
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.frames import enu_rotation, to_geocentric
from epochwatch.geodesy.identity import PointTests
from epochwatch.geodesy.leastsquares import Test
from epochwatch.geodesy.network.homogeneity import height_tie, homogeneity
from epochwatch.geodesy.transformations import Pair
from epochwatch.monitor.model import Array
from epochwatch.monitor.results import Sample

Fields = dict[str, float | int | str | bool | None]

MEASUREMENT = "catalogue"
_FEWEST_FOR_KOCH = 4
_HEIGHT_FACTOR = 2.5


@dataclass(frozen=True)
class Entry:
    """One station's mark. What is not known is NaN."""

    station: str
    listed: Vector  # the catalogue's grid coordinates and physical height
    position: Vector  # latitude, longitude and ellipsoidal height by GNSS
    covariance: Array  # of that, in east, north, up
    geoid_height: float
    geoid_sigma: float


def check_entries(time: float, entries: list[Entry], grid: Grid, settings: SiteGridSettings) -> list[Sample]:
    """A sample for the site, then one for each station. Differences are GNSS minus catalogue, in metres."""
    check = _Check(entries, grid, settings)
    site: Fields = {"count": len(entries), "operation": grid.operation, **check.homogeneity()}
    stations: list[Fields] = [{"offset_x": x, "offset_y": y, "verdict": "unknown"} for x, y in check.offsets.tolist()]
    site |= check.heights(stations)
    try:
        site |= check.compatibility(stations)
    except GeodesyError as error:
        site["problem"] = str(error)
    named = zip([None, *(entry.station for entry in entries)], [site, *stations], strict=True)
    return [Sample(MEASUREMENT, time, station, fields) for station, fields in named]


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _rejected(test: Test | None) -> bool | None:
    return test.rejected if test else None


class _Check:
    def __init__(self, entries: list[Entry], grid: Grid, settings: SiteGridSettings) -> None:
        self._entries, self._grid, self._settings = entries, grid, settings
        unit = grid.projection.unit
        self._listed = np.array([entry.listed for entry in entries])
        self._positions = np.array([entry.position for entry in entries])
        self._local = np.nan_to_num([entry.covariance for entry in entries])
        self._known, self._measured = self._listed[:, :2] * unit, grid.to_grid(*self._positions.T) * unit
        self.offsets = self._measured - self._known
        jacobian = grid.jacobian(*np.nan_to_num(self._positions[0])) * unit
        self._planar = jacobian @ self._local @ jacobian.T

    def homogeneity(self) -> Fields:
        """The shift is also allowed the stated accuracy of the datum operation, which all stations share."""
        count, settings = len(self._entries), self._settings
        covariance = block_diagonal(self._planar + settings.catalogue_sigma**2 * np.eye(2))
        covariance += np.tile(np.eye(2), (count, count)) * (self._grid.accuracy or 0.0) ** 2 / 2
        found = homogeneity(self._measured, self._known, covariance, settings.catalogue_alpha)
        tests = {
            "shift": found.shift_test,
            "scale": found.scale_test,
            "rotation": found.rotation_test,
            "shape": found.shape_test,
        }
        return {
            "shift_x": float(found.shift[0]),
            "shift_y": float(found.shift[1]),
            "shift": found.distance,
            "scale_ppm": _number((found.scale - 1) * 1e6),
            "rotation_arcsec": _number(math.degrees(found.rotation) * 3600),
            **{f"{name}_significant": _rejected(test) for name, test in tests.items()},
            "homogeneous": not any(map(_rejected, tests.values())),
        }

    def heights(self, stations: list[Fields]) -> Fields:
        measured = self._positions[:, 2] - [entry.geoid_height for entry in self._entries]
        rows = np.flatnonzero(np.isfinite(measured - self._listed[:, 2]))
        if not rows.size:
            return {}
        sigmas = np.sqrt(self._local[rows, 2, 2] + self._settings.catalogue_height_sigma**2)
        geoid_sigma = max(self._entries[row].geoid_sigma for row in rows)
        tie = height_tie(measured[rows], self._listed[rows, 2], self._known[rows], sigmas, geoid_sigma, _HEIGHT_FACTOR)
        for row, difference, limit in zip(rows, tie.differences.tolist(), tie.limits.tolist(), strict=True):
            stations[row] |= {"offset_height": -difference, "height_limit": limit}
        return {"shift_height": -float(tie.differences.mean()), "heights_within": tie.within}

    def compatibility(self, stations: list[Fields]) -> Fields:
        if len(stations) < _FEWEST_FOR_KOCH:
            raise GeodesyError(f"the compatibility test needs {_FEWEST_FOR_KOCH} stations, not {len(stations)}")
        spatial = bool(np.isfinite(self._listed[:, 2] + self._positions[:, 2]).all())
        plain, robust, discrepancies = self._in_space() if spatial else self._in_the_plane()
        for row, fields in enumerate(stations):
            fields |= dict(zip(("dx", "dy", "dh"), discrepancies[row].tolist(), strict=False))
            fields |= {
                "verdict": robust.verdicts[row],
                "statistic": _number(robust.statistic[row]),
                "critical": _number(robust.critical[row]),
                "least_squares_verdict": plain.verdicts[row],
            }
        return {"dimension": 3 if spatial else 2, "incompatible": robust.verdicts.count("moved")}

    def _in_space(self) -> tuple[PointTests, PointTests, Array]:
        settings, listed = self._settings, self._listed.copy()
        geoid = np.array([entry.geoid_height for entry in self._entries])
        listed[:, 2] += geoid if np.isfinite(geoid).all() else 0.0
        rotation = enu_rotation(*self._positions[0, :2])
        own = np.diag(np.square([settings.catalogue_sigma, settings.catalogue_sigma, settings.catalogue_height_sigma]))
        found = check_catalogue(
            self._grid.projection,
            listed,
            [to_geocentric(*entry.position) for entry in self._entries],
            catalogue_covariance=np.tile(own, (len(listed), 1, 1)),
            gnss_covariance=rotation.T @ self._local @ rotation,
            alpha=settings.catalogue_alpha,
        )
        return found.least_squares.tests, found.robust.tests, found.robust.grid

    def _in_the_plane(self) -> tuple[PointTests, PointTests, Array]:
        pair = Pair.of(self._known, self._measured, self._settings.catalogue_sigma**2, self._planar)
        plain, robust = (Comparison(pair, alpha=self._settings.catalogue_alpha, robust=way) for way in (None, "danish"))
        return plain.test("koch"), robust.test("koch"), robust.transformation.residuals
