from xml.etree import ElementTree

import numpy as np
import pytest

from epochwatch.geodesy.crs import Geoid, Grid
from epochwatch.geodesy.frames import to_geocentric
from tests.support.cli import document, invoke, refusal

KOSICE = (48.72, 21.25)

pytestmark = pytest.mark.usefixtures("egm96")


def survey(folder, crs, place=KOSICE, errors=(), *, size=0.02, geocentric=False, header="name,x,y,H", columns=(0, 1)):
    """Ten points whose catalogue is good to 2 mm, but for `errors` of (point, axis, metres)."""
    random = np.random.default_rng(3)
    lat, lon, height = (random.uniform(-1, 1, (10, 3)) * (size, size, 80) + (*place, 300)).T
    grid = Grid(crs, *place)
    listed = np.column_stack([grid.to_grid(lat, lon, height), height - Geoid("EGM96").undulation(lat, lon)])
    listed += random.normal(0, 0.002, listed.shape)
    for point, axis, metres in errors:
        listed[point, axis] -= metres / (grid.projection.unit if axis < 2 else 1)
    measured = [to_geocentric(*row) if geocentric else row for row in zip(lat, lon, height, strict=True)]
    tables = {
        "catalogue": (header, listed[:, [*columns, 2]]),
        "gnss": ("name,x,y,z" if geocentric else "name,lat,lon,h", measured),
    }
    for name, (first, rows) in tables.items():
        (folder / f"{name}.csv").write_text(
            "\n".join([first, *(f"B{at},{a},{b},{c}" for at, (a, b, c) in enumerate(rows))])
        )
    return "catalogue", folder / "catalogue.csv", folder / "gnss.csv", "--crs", crs


def failing(points):
    return [at for at, point in enumerate(points) if point["verdict"] == "moved"]


@pytest.mark.parametrize(
    ("crs", "place", "geocentric"),
    [
        ("S-JTSK", KOSICE, False),
        ("5514", (50.08, 14.42), True),
        ("27700", (52.0, -1.0), False),
        ("2263", (40.8, -73.5), True),
    ],
)
def test_a_bad_point_is_found_with_its_discrepancy_on_the_grids_own_axes(tmp_path, crs, place, geocentric):
    result = document(*survey(tmp_path, crs, place, [(3, 0, 0.04)], geocentric=geocentric), "--geoid", "EGM96")
    assert failing(result["points"]) == [3]
    found = result["points"][3]["robust"]
    assert found["grid"] == pytest.approx([0.04, 0, 0], abs=0.006)
    assert np.linalg.norm(found["residual"]) == pytest.approx(np.linalg.norm(found["grid"]), rel=0.001)
    assert found["local"][:2] == pytest.approx([0, -0.04] if crs == "S-JTSK" else [0.04, 0], abs=0.007)


def test_the_robust_fit_finds_three_bad_points_that_least_squares_smears(tmp_path):
    arguments = survey(tmp_path, "S-JTSK", errors=[(1, 0, 0.05), (4, 1, -0.05), (7, 2, 0.05)])
    points = document(*arguments)["points"]
    assert failing(points) == []
    assert failing([point["robust"] for point in points]) == [1, 4, 7]
    assert "Incompatible by the robust fit: B1, B4, B7." in invoke(*arguments, "--plot", tmp_path / "p.svg").stdout
    assert len(ElementTree.parse(tmp_path / "p.svg").findall(".//{*}ellipse")) == 10


def test_a_wide_area_needs_its_geoid(tmp_path):
    arguments = survey(tmp_path, "S-JTSK", size=0.3)
    assert document(*arguments)["global"]["s0"] > 0.01
    assert document(*arguments, "--geoid", "EGM96", "--sigma", 0.002 / 2**0.5)["global"]["congruent"]


def test_columns_headed_east_and_north_are_put_in_the_grids_order(tmp_path):
    result = document(*survey(tmp_path, "31467", (50.0, 9.0), header="name,east,north,H", columns=(1, 0)))
    assert result["global"]["s0"] < 0.003


def test_swapped_axes_a_wrong_zone_and_missing_heights_are_named(tmp_path):
    assert "two columns swapped" in refusal(*survey(tmp_path, "S-JTSK", columns=(1, 0)))
    assert "zone wrong" in refusal(*survey(tmp_path, "32634")[:-1], "32633")
    assert "three coordinates" in refusal(*survey(tmp_path, "S-JTSK", header="name,x,y,remark"))


def test_a_grid_in_feet_may_name_its_unit(tmp_path):
    arguments = {"crs": "2263", "place": (40.8, -73.5), "errors": [(4, 0, 0.05)]}
    bare = document(*survey(tmp_path, **arguments))["points"]
    named = document(*survey(tmp_path, **arguments, header="name,x [usft],y [usft],H"))["points"]
    assert failing(named) == [4] and named[4]["grid"] == pytest.approx(bare[4]["grid"], abs=1e-6)


@pytest.mark.parametrize(("metres", "cause"), [(1e4, "B4 lies 10 km from its GNSS"), (2e6, "B4: the point")])
def test_one_mistyped_point_is_named(tmp_path, metres, cause):
    assert cause in refusal(*survey(tmp_path, "S-JTSK", errors=[(4, 0, metres)]))
