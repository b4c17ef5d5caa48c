"""National grids and geoid models through PROJ, without its silent fallbacks.

Left alone, PROJ picks a datum shift point by point, extrapolates far outside a grid's country, and returns a height
unchanged when the geoid is missing. Here one operation is pinned and each of those cases is an error.
Grid coordinates are (points, 2) in the order, signs and unit that the CRS defines; latitude and longitude are degrees.
"""

import math
import os
import warnings
from functools import cache
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epochwatch.geodesy.covariance import Array
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.frames import LocalFrame, enu_rotation

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# Surveyors write S-JTSK as positive X (south) and Y (west).
_ALIASES = {"s-jtsk": "EPSG:5513", "jtsk": "EPSG:5513", "jtsk03": "EPSG:8352", "egm96": "EPSG:5773"}
_SYSTEM_GRIDS = ("/usr/share/proj", "/usr/local/share/proj")
_COMPASS = {"east": (1.0, 0.0), "west": (-1.0, 0.0), "north": (0.0, 1.0), "south": (0.0, -1.0)}
# Degrees by which a place may lie outside an area of use: zones are used somewhat beyond their edges.
_MARGIN = 0.5
_ETRS89, _WGS84 = "EPSG:4258", "EPSG:4326"


@cache
def _pyproj() -> Any:
    import pyproj

    for folder in filter(os.path.isdir, _SYSTEM_GRIDS):
        pyproj.datadir.append_data_dir(folder)
    return pyproj


def parse_crs(name: str | int) -> "CRS":
    """A CRS from `EPSG:5514`, `5514`, `S-JTSK`, a PROJ string or WKT."""
    pyproj, text = _pyproj(), str(name).strip()
    try:
        crs: CRS = pyproj.CRS.from_user_input(_ALIASES.get(text.lower(), f"EPSG:{text}" if text.isdigit() else text))
    except pyproj.exceptions.CRSError:
        raise GeodesyError(f"{text!r} is not a known coordinate reference system; write one like EPSG:5514") from None
    return crs


def _covers(area: Any, lat: Array, lon: Array, margin: float = _MARGIN) -> Any:
    known = np.isfinite(lat) & np.isfinite(lon)
    if area is None:
        return known
    width = (area.east - area.west) % 360 or 360
    along = (np.where(known, lon, 0.0) - area.west + margin) % 360
    return known & (lat >= area.south - margin) & (lat <= area.north + margin) & (along <= width + 2 * margin)


def _vectors(*values: ArrayLike) -> list[Array]:
    return [np.array(part) for part in np.broadcast_arrays(*(np.atleast_1d(np.asarray(v, float)) for v in values))]


def middle_of(lat: Array, lon: Array) -> tuple[float, float]:
    """The median latitude and longitude, also of places on both sides of the antimeridian."""
    turned = lon[0] + (lon - lon[0] + 180) % 360 - 180
    return float(np.median(lat)), float((np.median(turned) + 180) % 360 - 180)


def _run(transformer: "Transformer", *values: ArrayLike, inverse: bool = False) -> Array:
    # Lists, since pyproj takes an array of one element for a scalar.
    columns: Any = [part.tolist() for part in _vectors(*values)]
    convert: Any = transformer.transform
    return np.column_stack(convert(*columns, direction="INVERSE" if inverse else "FORWARD"))


class Projection:
    """A map projection on its own ellipsoid, with no datum shift: exact in both directions."""

    def __init__(self, crs: str | int) -> None:
        parsed = parse_crs(crs)
        self.crs: CRS = parsed.sub_crs_list[0] if parsed.is_compound else parsed.to_2d()
        if not self.crs.is_projected or self.crs.geodetic_crs is None or self.crs.ellipsoid is None:
            raise GeodesyError(f"{crs} ({parsed.name}) is not a projected grid; name one such as EPSG:5514")
        self.name = f"{crs} ({self.crs.name})" if len(str(crs)) < 30 else self.crs.name
        self.axes = tuple(axis.direction for axis in self.crs.axis_info[:2])
        self.unit = float(self.crs.axis_info[0].unit_conversion_factor)  # metres in one unit of the grid
        pyproj, own = _pyproj(), self.crs.geodetic_crs
        self._projection = pyproj.Transformer.from_crs(own, self.crs)
        # Old datums count in grads, or from Ferro or Paris.
        self._degrees = math.degrees(own.axis_info[0].unit_conversion_factor)
        self._lon_first = own.axis_info[0].direction == "east"
        meridian: Any = own.prime_meridian
        self._meridian = math.degrees(meridian.longitude * meridian.unit_conversion_factor)
        shape = f"+a={self.crs.ellipsoid.semi_major_metre!r} +b={self.crs.ellipsoid.semi_minor_metre!r}"
        self._cartesian = pyproj.Transformer.from_pipeline(f"+proj=cart {shape}")

    @property
    def compass(self) -> Array:
        """The matrix that turns the grid's two axes into grid east and grid north."""
        matrix = np.array([_COMPASS.get(axis, (0.0, 0.0)) for axis in self.axes]).T
        return matrix if np.linalg.det(matrix) else np.eye(2)

    def _unprojected(self, points: Array) -> tuple[Array, Array]:
        angles = _run(self._projection, points[:, 0], points[:, 1], inverse=True) * self._degrees
        lat, lon = (angles[:, 1], angles[:, 0]) if self._lon_first else (angles[:, 0], angles[:, 1])
        return lat, lon + self._meridian

    def _holds(self, points: Array) -> Any:
        lat, lon = self._unprojected(points)
        # Krovak's inverse folds some wrong signs back into the country; only the way back shows that.
        returned = np.abs(self.to_grid(lat, lon) - points).max(axis=1) < 1.0
        return _covers(self.crs.area_of_use, lat, lon) & returned

    def _advice(self, points: Array) -> str:
        for swap, first, second in product((False, True), (1, -1), (1, -1)):
            if self._holds(points[:, :: -1 if swap else 1] * (first, second)).all():
                changes = ["the two columns swapped"] * swap + ["their signs changed"] * (min(first, second) < 0)
                return f"; the coordinates would fit with {' and '.join(changes)}"
        return ""

    def to_geodetic(self, grid: ArrayLike) -> tuple[Array, Array]:
        """Latitudes and Greenwich longitudes on the grid's own datum. Refuses points outside its area of use."""
        points = np.atleast_2d(np.asarray(grid, dtype=float))[:, :2]
        if not (inside := self._holds(points)).all():
            first, second = points[np.argmin(inside)]
            raise GeodesyError(
                f"the point {first:.3f}, {second:.3f} lies outside the area of {self.name}, whose axes point "
                f"{self.axes[0]} and {self.axes[1]}{self._advice(points)}"
            )
        return self._unprojected(points)

    def to_grid(self, lat: ArrayLike, lon: ArrayLike) -> Array:
        """Grid coordinates of latitudes and longitudes on the grid's own datum."""
        lat, lon = _vectors(lat, lon)
        angles = [lat / self._degrees, (lon - self._meridian) / self._degrees]
        return _run(self._projection, *angles[:: -1 if self._lon_first else 1])

    def to_geocentric(self, grid: ArrayLike, height: ArrayLike) -> Array:
        """(points, 3) about the centre of the grid's own ellipsoid, from heights above it."""
        lat, lon = self.to_geodetic(grid)
        return _run(self._cartesian, lon, lat, height)

    def from_geocentric(self, geocentric: ArrayLike) -> Array:
        """(points, 3): the two grid coordinates, and the height above the grid's own ellipsoid."""
        lon, lat, height = _run(self._cartesian, *np.atleast_2d(np.asarray(geocentric, float)).T, inverse=True).T
        return np.column_stack([self.to_grid(lat, lon), height])


def _operations(source: Any, target: Any, lat: float, lon: float) -> tuple[list[Any], list[str]]:
    """The usable operations at a place, best first, and the grid files that the others lack."""
    module, lon = _pyproj().transformer, (lon + 180) % 360 - 180
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        group = module.TransformerGroup(
            source, target, allow_ballpark=False, area_of_interest=module.AreaOfInterest(lon, lat, lon, lat)
        )
    missing = {grid.short_name for step in group.unavailable_operations for grid in step.grids if not grid.available}
    return list(group.transformers), sorted(missing)


def _lacking(files: list[str]) -> str:
    return f"; install the PROJ grid {' or '.join([*dict.fromkeys(files)][:3])}" if files else ""


class Grid:
    """GNSS positions in a national grid, by one operation that is chosen for a place and then kept.

    `source` is the GNSS datum: by default ETRS89 in Europe and WGS 84 elsewhere. `operation` is part of the name of
    the datum shift to use, such as `ETRS89 (1)`; the default is the one that PROJ ranks first at that place.
    """

    def __init__(
        self, crs: str | int, lat: float, lon: float, *, source: str | None = None, operation: str | None = None
    ) -> None:
        self.projection = Projection(crs)
        self._check(*_vectors(lat, lon))
        european = _covers(parse_crs(_ETRS89).area_of_use, np.array(lat), np.array(lon), 0.0)
        found: list[Any] = []
        for datum in [source] if source else [_ETRS89] * bool(european) + [_WGS84]:
            geographic = parse_crs(datum)
            if not geographic.is_geographic or geographic.axis_info[0].direction != "north":
                raise GeodesyError(f"the GNSS datum {datum} must be latitude and longitude, such as {_ETRS89}")
            usable, missing = _operations(geographic.to_2d(), self.projection.crs, lat, lon)
            found += usable
        chosen = [step for step in found if (operation or "").lower() in step.description.lower()]
        if not chosen:
            known = "; ".join(step.description for step in found)
            raise GeodesyError(
                f"no operation named {operation!r} leads to {self.projection.name} here; there are: {known}"
                if found
                else f"no datum shift to {self.projection.name} is known at {lat:.4f}°, {lon:.4f}°{_lacking(missing)}"
            )
        self._transformer: Transformer = chosen[0]
        self.operation: str = chosen[0].description
        self.accuracy: float | None = chosen[0].accuracy if chosen[0].accuracy >= 0 else None  # metres, as stated

    @classmethod
    def around(
        cls, crs: str | int, grid: ArrayLike, *, source: str | None = None, operation: str | None = None
    ) -> "Grid":
        """The grid pinned in the middle of points that are given in it."""
        lat, lon = Projection(crs).to_geodetic(grid)
        return cls(crs, *middle_of(lat, lon), source=source, operation=operation)

    def _check(self, lat: Array, lon: Array) -> None:
        area: Any = self.projection.crs.area_of_use
        if not (inside := _covers(area, lat, lon) & (np.abs(lat) <= 90)).all():
            index = np.argmin(inside)
            swapped = "; are latitude and longitude swapped?" if area and _covers(area, lon, lat).all() else ""
            raise GeodesyError(
                f"latitude {lat[index]:.5f}°, longitude {lon[index]:.5f}° lies outside the area of "
                f"{self.projection.name}{swapped}"
            )

    def to_grid(self, lat: ArrayLike, lon: ArrayLike, height: ArrayLike = 0.0) -> Array:
        """(points, 2) from GNSS latitudes, longitudes and ellipsoidal heights (a NaN height counts as 0)."""
        lat, lon, height = _vectors(lat, lon, height)
        self._check(lat, lon)
        grid = _run(self._transformer, lat, lon, np.nan_to_num(height))[:, :2]
        if not np.isfinite(grid).all():
            raise GeodesyError(f"a point lies outside the reach of {self.operation}")
        return grid

    def to_geodetic(self, grid: ArrayLike, height: ArrayLike = 0.0) -> tuple[Array, Array]:
        """GNSS latitudes and longitudes: the exact inverse of `to_grid` at these ellipsoidal heights."""
        points = np.atleast_2d(np.asarray(grid, dtype=float))[:, :2]
        self.projection.to_geodetic(points)
        aim = points
        # PROJ's inverse takes the height for one above the other ellipsoid, which costs a millimetre.
        for _ in range(3):
            lat, lon, _ = _run(self._transformer, aim[:, 0], aim[:, 1], np.nan_to_num(height), inverse=True).T
            aim = aim + points - self.to_grid(lat, lon, height)
        return lat, lon

    def jacobian(self, lat: float, lon: float, height: float = 0.0, *, geocentric: bool = False) -> Array:
        """(2, 3): the change of the grid coordinates with east, north, up (or geocentric x, y, z), for C′ = J·C·Jᵀ."""
        frame = LocalFrame(lat, lon, height)
        steps = np.vstack([np.eye(3), -np.eye(3)]) * 10.0
        grid = self.to_grid(*np.array([frame.to_geodetic(*step) for step in steps]).T)
        local = (grid[:3] - grid[3:]).T / 20.0
        return local @ enu_rotation(lat, lon) if geocentric else local


class Geoid:
    """A geoid or quasigeoid: a PROJ grid file (.gtx, .tif), or a vertical CRS such as `EGM96` or `EPSG:8357`."""

    def __init__(self, model: str | Path) -> None:
        self.name = str(model)
        self._pinned: Transformer | None = None
        if isinstance(model, Path) or Path(model).suffix.lower() in (".gtx", ".tif", ".tiff", ".byn"):
            self._pinned, self._geographic = self._from_file(Path(model)), False
        elif not parse_crs(model).is_vertical:
            raise GeodesyError(f"{model} is neither a geoid grid file nor a vertical CRS such as EPSG:5773")

    @staticmethod
    def _from_file(path: Path) -> "Transformer":
        pyproj = _pyproj()
        # A bare name is looked up among PROJ's own grids.
        place = str(path.resolve() if path.exists() else path)
        if "," in place or place.startswith("@"):
            raise GeodesyError(f"PROJ cannot open {place}: rename it without a comma or a leading @")
        quoted = place.replace('"', '""')
        try:
            transformer: Transformer = pyproj.Transformer.from_pipeline(
                f'+proj=vgridshift +grids="{quoted}" +multiplier=-1'
            )
        except pyproj.exceptions.ProjError:
            raise GeodesyError(f"the geoid grid {path} is missing, or not a grid that PROJ reads") from None
        return transformer

    def _from_crs(self, lat: float, lon: float) -> "Transformer":
        crs = parse_crs(self.name)
        vertical = crs.sub_crs_list[-1] if crs.is_compound else crs
        lacking: list[str] = []
        for datum in map(parse_crs, (_WGS84, _ETRS89)):
            target = _pyproj().crs.CompoundCRS("heights", [datum, vertical])
            usable, missing = _operations(datum.to_3d(), target, lat, lon)
            lacking += missing
            if usable:
                self._geographic, self._unit = True, vertical.axis_info[0].unit_conversion_factor
                transformer: Transformer = usable[0]
                return transformer
        raise GeodesyError(
            f"no geoid model for {vertical.name} is at hand at {lat:.4f}°, {lon:.4f}°{_lacking(lacking)}"
        )

    def undulation(self, lat: ArrayLike, lon: ArrayLike) -> Array:
        """N, so that H = h − N. Refuses places that the model does not cover."""
        lat, lon = _vectors(lat, lon)
        if self._pinned is None:
            self._pinned = self._from_crs(float(lat[0]), float(lon[0]))
        if self._geographic:
            heights = _run(self._pinned, lat, lon, 0.0)[:, 2] * self._unit
        else:
            heights = _run(self._pinned, lon, lat, 0.0)[:, 2]
        if not (known := np.isfinite(heights)).all():
            index = np.argmin(known)
            raise GeodesyError(f"the geoid {self.name} does not cover {lat[index]:.5f}°, {lon[index]:.5f}°")
        return -heights
