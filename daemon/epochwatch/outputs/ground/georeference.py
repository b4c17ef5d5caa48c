"""Where an image lies: from `bounds`, a world file, or a GeoTIFF's own tags."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.model import Array

_SCALE, _TIEPOINT, _MATRIX, _KEYS = 33550, 33922, 34264, 34735  # GeoTIFF's tags
_RASTER_TYPE, _GEOGRAPHIC, _PROJECTED = 1025, 2048, 3072  # and its keys
_PIXEL_IS_POINT, _USER_DEFINED = 2, 32767
_FINEST, _FARTHEST = 1e-10, 1e10  # in any unit from degrees to feet


def _from_centres(matrix: Array) -> Array:
    """The same placing for a matrix that gives a pixel's centre, and not its upper left corner."""
    return np.asarray(matrix @ np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]]))


def _world_file(image: Path) -> Array | None:
    ending = image.suffix.lstrip(".").lower() or "wld"
    endings = (f".{ending[0]}{ending[-1]}w", f".{ending}w", ".wld")
    paths = (image.with_suffix(case(one)) for one in endings for case in (str.lower, str.upper))
    if not (path := next(filter(Path.is_file, paths), None)):
        return None
    try:
        a, d, b, e, c, f = map(float, path.read_text(encoding="utf-8-sig").replace(",", ".").split())
    except ValueError:
        raise InputError(f"{path}: a world file is six numbers, one a line") from None
    return _from_centres(np.array([[a, b, c], [d, e, f]]))


def _numbers(image: Image.Image, tag: int) -> list[float]:
    """None of a tag that holds something else."""
    values = getattr(image, "tag_v2", {}).get(tag)
    return [float(value) for value in values] if isinstance(values, tuple) else []


def _geotiff(image: Image.Image) -> tuple[Array | None, str | None]:
    directory, grid, scale, tiepoint = (_numbers(image, tag) for tag in (_KEYS, _MATRIX, _SCALE, _TIEPOINT))
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    code = keys.get(_PROJECTED) or keys.get(_GEOGRAPHIC)
    crs = f"EPSG:{code:.0f}" if code and code != _USER_DEFINED else None
    if len(grid) == 16:
        matrix = np.array(grid).reshape(4, 4)[:2, [0, 1, 3]]
    elif len(scale) == 3 and len(tiepoint) == 6:
        (across, down, _), (column, row, _, x, y, _) = scale, tiepoint
        matrix = np.array([[across, 0, x - column * across], [0, -down, y + row * down]])
    else:
        return None, crs
    return _from_centres(matrix) if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else matrix, crs


class Georeference:
    """From latitude and longitude to columns and rows, which count from the image's upper left corner."""

    def __init__(self, site: SiteSettings, path: Path, image: Image.Image) -> None:
        import pyproj

        assert site.plan
        tagged, own_crs = _geotiff(image)
        if site.plan.bounds:
            west, south, east, north = site.plan.bounds
            matrix = np.array([[(east - west) / image.width, 0, west], [0, (south - north) / image.height, north]])
        elif (found := tagged if tagged is not None else _world_file(path)) is not None:
            matrix = found
        else:
            raise InputError(f"{path}: nothing says where it lies; put its world file beside it, or give `bounds`")
        if not (np.abs(matrix) < _FARTHEST).all() or abs(np.linalg.det(matrix[:, :2])) < _FINEST**2:
            raise InputError(f"{path}: its georeference gives a pixel no possible size or place")
        if not (crs := site.plan.crs or own_crs or site.crs):
            raise InputError(f'{path}: its coordinate system is not known; name it, as in crs = "EPSG:2056"')
        try:
            # World files and GeoTIFFs put the easting first, whatever the order of the CRS's axes.
            self._transformer = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(f"{path}: {crs[:80]!r} is not a coordinate system that PROJ knows") from None
        self._inverse = np.linalg.inv(np.vstack((matrix, [0, 0, 1])))
        x, y = matrix @ (image.width / 2, image.height / 2, 1)
        lon, lat = self._transformer.transform(x, y, direction="INVERSE")
        if not (math.isfinite(lon) and abs(lat) <= 90):
            raise InputError(f"{path}: its coordinates lie nowhere on the earth in {crs[:80]}; check `crs`")

    def pixels(self, places: Sequence[tuple[float, float]]) -> Array:
        """A column and row for each latitude and longitude."""
        x, y = self._transformer.transform([place[1] for place in places], [place[0] for place in places])
        return np.array((self._inverse @ np.nan_to_num([x, y, np.ones(len(places))], posinf=1e12))[:2].T)
