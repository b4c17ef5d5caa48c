"""The picture under a plan. A red spot is painted where a station stands, and must come out at that station."""

import asyncio
import io
import math

import numpy as np
import pytest
from aiohttp import web
from PIL import Image, ImageDraw
from pyproj import Transformer

from epochwatch.errors import InputError
from epochwatch.outputs.ground.window import ground_under
from epochwatch.outputs.views.layout import places
from tests.support.cli import invoke, refusal
from tests.support.daemon import site, write_settings
from tests.support.outputs import Hook
from tests.support.staged import FRAME, STATIONS, staged_config

WHERE = {name: FRAME.to_geodetic(east, north, 0.0) for name, (east, north, _) in STATIONS.items()}
STATES = [{"station": name, "measured": {"lat": lat, "lon": lon}} for name, (lat, lon, _) in WHERE.items()]


def on_grid(name, crs):
    return Transformer.from_crs(4326, crs, always_xy=True).transform(WHERE[name][1], WHERE[name][0])


def spotted(x, y, size=1000):
    image = Image.new("RGB", (size, size), "white")
    ImageDraw.Draw(image).rectangle((round(x) - 4, round(y) - 4, round(x) + 3, round(y) + 3), "red")
    return image


def miss(folder, plan):
    """Metres between the spot and TOE."""
    settings = staged_config(folder, {"plan": plan}).site[0]
    known = places(settings, STATES)
    ground = ground_under(settings, STATES, known.values())
    pixels = np.array(Image.open(io.BytesIO(ground.picture.content)).convert("RGBA"), int)
    rows, columns = np.nonzero((pixels[..., 0] - pixels[..., 1] > 128) & (pixels[..., 3] > 128))
    across, down = ((axis.mean() + 0.5) / len(pixels) - 0.5 for axis in (columns, rows))
    return math.dist((ground.east + across * ground.side, ground.north - down * ground.side), known["TOE"])


@pytest.mark.parametrize("crs", [32634, 5514], ids=["UTM", "Krovak, turned by 4 degrees"])
@pytest.mark.parametrize("way", ["world file", "turned world file", "bounds", "GeoTIFF"])
def test_an_image_lies_where_its_georeference_says(tmp_path, crs, way):
    (x, y), image = on_grid("TOE", crs), spotted(700, 600)
    west, north, plan = x - 700, y + 600, {"image": "site.png", "crs": crs}
    if way == "GeoTIFF":
        tags = {33550: (1.0, 1.0, 0.0), 33922: (0.0, 0.0, 0.0, west, north, 0.0), 34735: (1, 1, 0, 1, 3072, 0, 1, crs)}
        image.save(tmp_path / "site.tif", tiffinfo=tags)
        plan = {"image": "site.tif"}
    elif way == "bounds":
        plan["bounds"] = [west, north - 1000, west + 1000, north]
    else:
        cos, sin = (0.8, 0.6) if "turned" in way else (1, 0)
        numbers = cos, sin, sin, -cos, x - 699.5 * cos - 599.5 * sin, y - 699.5 * sin + 599.5 * cos
        (tmp_path / "site.pgw").write_text("\n".join(map(str, numbers)))
    image.save(tmp_path / "site.png")
    assert miss(tmp_path, plan) < 0.3


def tile(request, _):
    zoom, column, row = map(int, request.path.removesuffix(".png").split("/")[1:])
    x, y = (value / 40075016.686 for value in on_grid("TOE", 3857))
    buffer = io.BytesIO()
    spotted(((0.5 + x) * 2**zoom - column) * 256, ((0.5 - y) * 2**zoom - row) * 256, 256).save(buffer, "PNG")
    return web.Response(body=buffer.getvalue())


async def test_tiles_lie_where_they_belong_and_are_fetched_once(tmp_path):
    async with Hook(tile) as service:
        plan = {"tiles": f"http://127.0.0.1:{service.port}/{{z}}/{{x}}/{{y}}.png"}
        assert await asyncio.to_thread(miss, tmp_path, plan) < 0.6
        asked = len(service.requests)
        await asyncio.to_thread(miss, tmp_path, plan)
    assert len(service.requests) == asked <= 64


@pytest.mark.parametrize(("status", "cause"), [(403, "HTTP 403"), (404, "no tile of this site"), (200, "not a PNG")])
async def test_a_tile_service_that_fails_is_told_without_its_key(tmp_path, status, cause):
    async with Hook(lambda *_: web.Response(status=status, text="no")) as service:
        plan = {"tiles": f"http://127.0.0.1:{service.port}/{{z}}/{{x}}/{{y}}?key=hunter2-secret", "max_zoom": 15}
        with pytest.raises(InputError, match=cause) as raised:
            await asyncio.to_thread(miss, tmp_path, plan)
    assert "hunter2" not in str(raised.value)


BOUNDS = {"crs": 4326, "bounds": [19.09, 48.69, 19.11, 48.71]}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"plan": {"image": "absent.png"} | BOUNDS}, "absent.png: cannot be read: No such file"),
        ({"plan": {"image": "text.png"} | BOUNDS}, "is not a PNG, JPEG, TIFF or WebP"),
        ({"plan": {"image": "cut.png"} | BOUNDS}, "cut.png: cannot be read"),
        ({"plan": {"image": "heights.tif"} | BOUNDS}, "terrain model"),
        ({"plan": {"image": "site.png", "crs": 4326}}, "nothing says where it lies"),
        ({"plan": {"image": "world.png", "crs": 4326}}, "a world file is six numbers"),
        ({"plan": {"image": "site.png", "bounds": BOUNDS["bounds"]}}, "coordinate system is not known"),
        ({"plan": {"image": "site.png"} | BOUNDS | {"crs": "EPSG:1"}}, "not a coordinate system"),
        ({"plan": {"image": "site.png"} | BOUNDS | {"bounds": [4e5, 5e6, 5e5, 6e6]}}, "nowhere on the earth"),
        ({"plan": {"image": "site.png"} | BOUNDS | {"bounds": [48, 19, 49, 20]}}, "no station's `position` lies on it"),
        ({"plan": {"image": "site.png"} | BOUNDS | {"bounds": [2, 2, 1, 1]}}, "west, south, east, north"),
        ({"plan": {"tiles": "file:///{z}/{x}/{y}"}}, "http:// or https://"),
        ({"plan": {"tiles": "https://{s}.example.org/{z}/{x}/{y}"}}, "no other braces"),
        ({"plan": {}}, "either an `image` or `tiles`"),
        ({"report": {"logo": "text.png"}}, "text.png: is not a PNG"),
        ({"report": {"every": "month"}}, "one of them is missing"),
        ({"time_zone": "Europe/Zurrich"}, "'Europe/Zurrich' is not a time zone"),
        ({"time_zone": "../etc"}, "is not a time zone"),
        ({"time_zone": "Europe"}, "is not a time zone"),
        ({"instructions": {"alarm": " "}}, "cannot be empty"),
    ],
)
def test_check_refuses_a_bad_picture_or_zone_with_its_cause(tmp_path, settings, cause):
    for name in ("site.png", "world.png"):
        spotted(9, 9, 200).save(tmp_path / name)
    Image.new("F", (9, 9)).save(tmp_path / "heights.tif")
    (tmp_path / "cut.png").write_bytes((tmp_path / "site.png").read_bytes()[:200])
    (tmp_path / "text.png").write_text("<svg/>")
    (tmp_path / "world.pgw").write_text("1\n2\n")
    stations = {"P1": {"source": "file:a", "position": WHERE["TOE"]}}
    good = write_settings(tmp_path / "good.toml", site=[site(stations, plan={"image": "site.png"} | BOUNDS)])
    assert invoke("check", good).exit_code == 0
    assert cause in refusal("check", write_settings(tmp_path / "bad.toml", site=[site(stations, **settings)]))
