import math

import numpy as np
import pytest

from epochwatch.errors import InputError
from epochwatch.formats.surveys.observations import read_network_points, read_observations
from epochwatch.geodesy.network.model import Role
from tests.support.surveys import CC

SECOND = math.radians(1 / 3600)


def read(text, angles=None):
    return read_observations([(text.encode(), "survey.csv")], angles)


@pytest.mark.parametrize(
    ("text", "angles", "sigma"),
    [
        ("kind,from,to,value,sigma\ndirection,A,B,50,3", "gon", 3 * CC),
        ("kind,from,to,value,sigma\ndirection,A,B,45,3", "deg", 3 * SECOND),
        ("kind,from,to,value,sigma,unit\ndirection,A,B,50,3,gon", "deg", 3 * CC),
        ("kind,from,to,value,sigma\ndirection,A,B,45-00-00,3", None, 3 * SECOND),
        ("Type;Station;Target;Value [gon];Stdev [mgon]\nHz;A;B;50,0000;0,3", None, 3 * CC),
    ],
)
def test_an_angle_is_read_in_the_unit_that_is_stated(text, angles, sigma):
    [seen] = read(text, angles).observations
    assert (seen.value, seen.sigma) == pytest.approx((math.pi / 4, sigma))


@pytest.mark.parametrize(
    ("columns", "cells", "covariance"),
    [
        ("sigma", "2", np.eye(3) * 4),
        ("sx,sy,sz [cm]", "1,2,0.3", np.diag([1, 4, 9])),
        ("cxx,cxy,cxz,cyy,cyz,czz", "4e-6,1e-6,2e-6,5e-6,-1e-6,9e-6", [[4, 1, 2], [1, 5, -1], [2, -1, 9]]),
    ],
)
def test_a_vector_takes_its_covariance_in_any_form(columns, cells, covariance):
    network = read(f"from,to,dx,dy,dz,{columns}\nA,B,1,2,3,{cells}")
    assert [seen.value for seen in network.observations] == [1, 2, 3]
    np.testing.assert_allclose(network.blocks[0].covariance * 1e6, covariance)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("direction,A,,B,50,3", "whether decimal angles are gon or deg"),
        ("laser,A,,B,50,3", "`kind` must be one of"),
        ("distance,A,,B,,3", "has no value"),
        ("distance,A,,B,50,", "standard deviation above 0"),
        ("distance,A,,B,5o,3", "is not a number"),
        ("distance,A,,,50,3", "`to` is empty"),
        ("angle,A,,B,1-2-3,3", "needs `back`"),
        ("vector,A,,B,,3", "has no value"),
    ],
)
def test_a_bad_row_is_named_by_its_line(row, cause):
    with pytest.raises(InputError, match=r"^survey\.csv, line 3: ") as refused:
        read(f"kind,from,back,to,value,sigma\ndh,A,,B,1,1\n{row}")
    assert cause in str(refused.value)


def test_east_and_north_are_turned_into_the_networks_axes_and_a_role_holds_for_what_is_given():
    text = b"name,East,North,H,role\nA,-600,-1000,,fixed\nB,,,250,Fixed\n"
    (first, second), _ = read_network_points(text, "points.csv", "sw")
    assert (first.x, first.y, first.plane, first.height) == (1000, 600, Role.FIXED, Role.FREE)
    assert (second.z, second.plane, second.height) == (250, Role.FREE, Role.FIXED)


@pytest.mark.parametrize(
    ("row", "cause"), [("A,1,,fixed", "only one of x and y"), ("A,,,fixed", "no coordinates"), ("A,1,2,firm", "'firm'")]
)
def test_a_bad_point_is_refused(row, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_network_points(f"name,x,y,role\n{row}".encode(), "points.csv", "en")
