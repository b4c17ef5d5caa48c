import struct

import numpy as np
import pytest

from epochwatch.geodesy.crs import Geoid, Grid, Projection
from epochwatch.geodesy.errors import GeodesyError

PRAGUE = (50.08, 14.42)


@pytest.mark.parametrize(
    ("crs", "place", "expected"),
    [
        ("S-JTSK", PRAGUE, (1043823.163, 743011.771)),
        (5514, PRAGUE, (-743011.771, -1043823.163)),
        ("epsg:8353", (48.74, 19.15), (-417430.945, -1228044.633)),
    ],
)
def test_each_krovak_grid_keeps_its_own_axes_and_signs(crs, place, expected):
    assert Grid(crs, *place).to_grid(*place)[0] == pytest.approx(expected, abs=0.001)


def test_a_pinned_operation_does_not_jump_where_proj_would_switch():
    lon = np.linspace(16.80, 16.88, 81)
    grid = Grid(5514, 49.2, 16.8).to_grid(49.2, lon)
    assert np.abs(np.diff(grid, 2, axis=0)).max() < 0.005


def test_an_operation_can_be_chosen_by_name():
    czech, slovak = (Grid(5514, 49.2, 17.6, operation=f"ETRS89 ({number})") for number in (1, 3))
    assert np.linalg.norm(czech.to_grid(49.2, 17.6) - slovak.to_grid(49.2, 17.6)) == pytest.approx(0.14, abs=0.01)
    with pytest.raises(GeodesyError, match=r"there are: .*ETRS89 \(1\)"):
        Grid(5514, 49.2, 17.6, operation="Molodensky")


@pytest.mark.parametrize(
    ("crs", "place", "message"),
    [
        (8353, PRAGUE, "outside the area"),
        (5514, PRAGUE[::-1], "latitude and longitude swapped"),
        (4326, PRAGUE, "not a projected grid"),
        ("EPSG:99999", PRAGUE, "not a known"),
        ("+proj=tmerc +ellps=bessel +lon_0=15", PRAGUE, "no datum shift"),
    ],
)
def test_what_proj_would_guess_is_refused(crs, place, message):
    with pytest.raises(GeodesyError, match=message):
        Grid(crs, *place)


@pytest.mark.parametrize(
    ("crs", "point", "advice"),
    [
        (5513, (743011.771, 1043823.163), "with the two columns swapped$"),
        (5514, (743011.771, 1043823.163), "with their signs changed$"),
        (5514, (1043823.163, 743011.771), "swapped and their signs changed"),
        (5513, (-1043823.163, -743011.771), "with their signs changed$"),
    ],
)
def test_swapped_or_unsigned_grid_coordinates_are_named(crs, point, advice):
    with pytest.raises(GeodesyError, match=advice):
        Projection(crs).to_geodetic([point])


@pytest.mark.parametrize(
    ("crs", "place"),
    [(5513, PRAGUE), (2065, PRAGUE), (27572, (46.8, 2.3)), (31467, (50.0, 9.0)), (2227, (37.5, -122.0))],
)
def test_round_trips_and_jacobians_hold_for_any_meridian_unit_and_axis_order(crs, place):
    grid = Grid(crs, *place)
    point = grid.to_grid(*place, 500.0)
    assert np.ravel(grid.to_geodetic(point, 500.0)) == pytest.approx(place, abs=1e-10)
    own = grid.projection
    assert np.ravel(own.to_geodetic(point)) == pytest.approx(place, abs=0.005)
    assert own.from_geocentric(own.to_geocentric(point, 500.0))[0] == pytest.approx([*point[0], 500.0], abs=1e-5)
    turned = own.compass @ grid.jacobian(*place)[:, :2] * own.unit
    assert turned @ turned.T == pytest.approx(np.eye(2), abs=1e-3)
    assert turned[0, 0] > 0.98
    assert turned[1, 1] > 0.98


def test_a_geoid_is_the_same_by_file_and_by_vertical_crs(egm96):
    by_file = Geoid("egm96_15.gtx").undulation(*PRAGUE)
    assert by_file == pytest.approx(45, abs=1)
    assert egm96.undulation(*PRAGUE) == pytest.approx(by_file)


def test_a_missing_geoid_is_an_error_rather_than_an_unchanged_height():
    with pytest.raises(GeodesyError, match="no geoid model"):
        Geoid("EPSG:8357").undulation(*PRAGUE)
    with pytest.raises(GeodesyError, match="missing"):
        Geoid("nowhere.gtx").undulation(*PRAGUE)


def test_a_local_geoid_file_serves_only_its_own_area(tmp_path):
    path = tmp_path / "my geoid +1.gtx"
    path.write_bytes(struct.pack(">4d2i4f", 50.0, 14.0, 1.0, 1.0, 2, 2, 40, 42, 40, 42))
    assert Geoid(path).undulation(50.5, 14.5) == pytest.approx(41)
    with pytest.raises(GeodesyError, match="does not cover"):
        Geoid(path).undulation(48.0, 14.5)
