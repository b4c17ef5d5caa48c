"""Map tiles in Web Mercator. The daemon fetches them, so a browser talks to nobody else and never sees a key."""

import http.client
import io
import math
import urllib.error
import urllib.request
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
from PIL import Image

from epochwatch import __version__
from epochwatch.errors import InputError
from epochwatch.links.failures import cause
from epochwatch.monitor.model import Array
from epochwatch.outputs.ground.pictures import DAMAGE, FORMATS

_TILE = 256  # pixels
_MOST_ACROSS = 7  # tiles; with the rim that the window cuts, at most 64 are fetched
_TIMEOUT = 8.0
_LARGEST = 4 << 20
_AT_ONCE = 2  # connections; public services ask for few


def _mercator(places: Sequence[tuple[float, float]]) -> Array:
    """From 0 to 1, eastwards and southwards. Across the 180th meridian it counts on."""
    lat, lon = np.radians(places).T
    return np.column_stack((np.unwrap(lon) / math.tau + 0.5, 0.5 - np.arcsinh(np.tan(lat)) / math.tau))


def _fetch(template: str, zoom: int, x: int, y: int) -> Image.Image | None:
    """None where the service has no tile. No error quotes the address, which may hold a key."""
    url = template.replace("{z}", str(zoom)).replace("{x}", str(x % 2**zoom)).replace("{y}", str(y))
    request = urllib.request.Request(url, headers={"User-Agent": f"epochwatch/{__version__}"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT) as reply:
            content = reply.read(_LARGEST)
    except urllib.error.HTTPError as error:
        if error.code == 404:
            return None
        raise InputError(f"the tile service answers HTTP {error.code}") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(f"the tile service cannot be reached: {cause(error)}") from None
    try:
        with Image.open(io.BytesIO(content), formats=FORMATS) as tile:
            if max(tile.size) <= 4 * _TILE:
                return tile.convert("RGBA").resize((_TILE, _TILE))
    except (*DAMAGE, Image.DecompressionBombError):
        pass
    raise InputError("the tile service answers with something that is not a PNG, JPEG or WebP tile")


def mosaic(template: str, max_zoom: int, corners: Sequence[tuple[float, float]]) -> tuple[Image.Image, Array]:
    """The tiles that cover some places as one image, and the places' columns and rows in it."""
    world = _mercator(corners)
    zoom = max(min(max_zoom, math.floor(math.log2(_MOST_ACROSS / np.ptp(world, axis=0).max()))), 0)
    (left, top), (right, bottom) = (np.floor(end(world, axis=0) * 2**zoom).astype(int) for end in (np.min, np.max))
    wanted = list(product(range(left, right + 1), range(top, bottom + 1)))
    with ThreadPoolExecutor(_AT_ONCE, "tiles") as pool:  # the first fault cancels the rest
        tiles = list(pool.map(lambda place: _fetch(template, zoom, *place), wanted))
    if not any(tiles):
        raise InputError(f"the tile service has no tile of this site at zoom {zoom}; check the address and `max_zoom`")
    image = Image.new("RGBA", (int(right - left + 1) * _TILE, int(bottom - top + 1) * _TILE))
    for (x, y), tile in zip(wanted, tiles, strict=True):
        if tile:
            image.paste(tile, (int(x - left) * _TILE, int(y - top) * _TILE))
    return image, (world * 2**zoom - (left, top)) * _TILE
