"""Damaged pictures, GeoTIFF tags and world files give a picture or an InputError, and nothing else."""

import io
import math
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from PIL import Image
from pyproj import Transformer

from epochwatch.errors import InputError
from epochwatch.outputs.ground import window
from epochwatch.outputs.ground.check import check_pictures
from epochwatch.outputs.ground.pictures import logo
from tests.fuzz import damage
from tests.support.staged import FRAME, staged_config

_CRS, _SIDE = 32634, 16
_CORNERS = [FRAME.to_geodetic(east, north, 0.0)[:2] for east, north in ((-99, 99), (99, 99), (-99, -99), (99, -99))]
_WEST, _NORTH = Transformer.from_crs(4326, _CRS).transform(*_CORNERS[0])
_WORLD = f"10\n0\n0\n-10\n{_WEST}\n{_NORTH}\n"
_TAGS = {33550: (10.0, 10.0, 0.0), 33922: (0.0, 0.0, 0.0, _WEST, _NORTH, 0.0), 34735: (1, 1, 0, 1, 3072, 0, 1, _CRS)}
_MATRIX = {34264: (10.0, 0.0, 0.0, _WEST, 0.0, -10.0, 0.0, _NORTH, *[0.0] * 7, 1.0)}
_VALUES = (0.0, 1e-320, 1e-160, 1e308, -1e30, math.inf, math.nan)


def _saved(kind, mode, **options):
    buffer = io.BytesIO()
    Image.linear_gradient("L").resize((_SIDE, _SIDE)).convert(mode).save(buffer, kind, **options)
    return buffer.getvalue()


@cache
def _files():
    plain = [("PNG", "P"), ("PNG", "RGBA"), ("PNG", "1"), ("JPEG", "RGB"), ("JPEG", "CMYK"), ("WEBP", "RGBA")]
    tagged = [_saved("TIFF", mode, tiffinfo=tags) for mode, tags in (("RGB", _TAGS), ("P", _TAGS), ("LA", _MATRIX))]
    return [_saved(*one) for one in plain] + tagged


@cache
def _site(folder, crs):
    return staged_config(Path(folder), {"plan": {"image": "site.png"} | ({"crs": crs} if crs else {})}).site[0]


def _try(content, world, crs=_CRS):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.png")
        path.write_bytes(content)
        path.with_suffix(".pgw").write_bytes(world)
        site = _site(tempfile.gettempdir(), crs)
        site = site.model_copy(update={"plan": site.plan.model_copy(update={"image": path})})
        with suppress(InputError):
            logo(path)
        with suppress(InputError):
            check_pictures([site])
        with suppress(InputError):
            part, pixels = window._cut_out(site, path, _CORNERS)
            assert part.mode == "RGBA" and math.isfinite(pixels.sum())


def picture(chance):
    _try(damage.octets(chance.choice(_files()), chance, within=400), _WORLD.encode())


def georeference(chance):
    if chance.random() < 0.5:
        return _try(_files()[0], damage.words(_WORLD, chance).encode(chance.choice(["utf-8", "utf-8", "utf-16"])))
    tags = _TAGS | chance.choice([{}, _MATRIX])
    tag = chance.choice(list(tags))
    values = list(tags[tag])
    values[chance.randrange(len(values))] = chance.randrange(65536) if tag == 34735 else chance.choice(_VALUES)
    tags[tag] = chance.choice([tuple(values)] * 4 + [values[0], "abc", "sixsix", b"bytes!"])
    return _try(_saved("TIFF", "RGB", tiffinfo=tags), b"", None)
