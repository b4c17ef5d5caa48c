"""The square of ground about some stations, turned so that north is up, as the plan is."""

import math
import threading
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.monitor.model import Array
from epochwatch.monitor.results import Json
from epochwatch.outputs.ground.georeference import Georeference
from epochwatch.outputs.ground.pictures import Picture, encoded, opened
from epochwatch.outputs.ground.tiles import mosaic
from epochwatch.outputs.views.layout import LEAST_GROUND, Place, plan_frame
from epochwatch.times import DAY, MINUTE

_PIXELS = 1800
_SIDE = 2.0  # times the stations' extent: enough to fill a plan of any shape
_KEPT = 8  # pictures

# By what a picture was made from: until when it holds, and the picture or why there is none.
_made: dict[object, tuple[float, Picture | str]] = {}
_making = threading.Lock()


@dataclass(frozen=True)
class Ground:
    picture: Picture
    east: float  # of its middle, in the plan's frame
    north: float
    side: float


def _cut_out(site: SiteSettings, path: Path, corners: Sequence[Place]) -> tuple[Image.Image, Array]:
    """The part of the image that the corners enclose, no finer than is needed, and the corners' pixels in it."""
    with opened(path) as image:
        pixels = Georeference(site, path, image).pixels(corners)
        low, high = np.maximum(np.floor(pixels.min(axis=0)), 0), np.minimum(np.ceil(pixels.max(axis=0)), image.size)
        if (low >= high).any():
            raise InputError(f"{path}: lies beside the stations; check its georeference and `crs`")
        factor = min(max(int(math.dist(pixels[0], pixels[1]) / _PIXELS), 1), max(image.size))
        part = image.crop((int(low[0]), int(low[1]), int(high[0]), int(high[1])))
        part = part if part.mode in ("RGB", "L") else part.convert("RGBA")
        return part.reduce(factor).convert("RGBA"), (pixels - low) / factor


def _render(site: SiteSettings, middle: Place, side: float) -> Picture:
    assert site.plan
    frame = LocalFrame(*middle, 0.0)
    corners = [frame.to_geodetic(x * side / 2, y * side / 2, 0)[:2] for x, y in ((-1, 1), (1, 1), (-1, -1), (1, -1))]
    if site.plan.tiles:
        image, pixels = mosaic(site.plan.tiles.get_secret_value(), site.plan.max_zoom, corners)
    else:
        assert site.plan.image
        image, pixels = _cut_out(site, site.plan.image, corners)
    # Over a site, any map projection is affine to within a pixel.
    square = np.array([[0, 0, 1], [_PIXELS, 0, 1], [0, _PIXELS, 1], [_PIXELS, _PIXELS, 1]])
    affine = np.linalg.lstsq(square, pixels)[0].T.ravel().tolist()
    return encoded(image.transform((_PIXELS,) * 2, Image.Transform.AFFINE, affine, Image.Resampling.BILINEAR), "WEBP")


def _remembered(site: SiteSettings, middle: Place, side: float) -> Picture:
    assert site.plan
    image = site.plan.image
    key = site.plan, site.crs, middle, side, image and image.is_file() and image.stat().st_mtime_ns
    with _making:
        if _made.get(key, (-math.inf,))[0] < time.monotonic():
            try:
                _made[key] = time.monotonic() + DAY, _render(site, middle, side)
            except InputError as error:
                _made[key] = time.monotonic() + MINUTE, str(error)
        result = _made[key][1]
        for old in list(_made)[:-_KEPT]:
            del _made[old]
    if isinstance(result, str):
        raise InputError(result)
    return result


def ground_under(site: SiteSettings, states: Sequence[Json], places: Collection[Place]) -> Ground:
    """For places in the frame of the site's plan. Blocks; InputError says why there is no picture."""
    if not places or not (frame := plan_frame(site, states)):
        raise InputError(
            "the plan is not tied to the earth; for stations that give baselines, set the base's `position`"
        )
    low, high = np.min(list(places), axis=0), np.max(list(places), axis=0)
    # Rounded, so that creep does not call for a new picture at each epoch.
    lat, lon, _ = frame.to_geodetic((low[0] + high[0]) / 2, (low[1] + high[1]) / 2, 0.0)
    middle = round(lat, 4), round(lon, 4)
    side = 20.0 * math.ceil(_SIDE * max(*(high - low), LEAST_GROUND) / 20)
    east, north, _ = frame.to_local(*middle, 0.0)
    return Ground(_remembered(site, middle, side), east, north, side)
