import itertools
import math

import numpy as np
import pytest

from epochwatch.errors import InputError
from epochwatch.formats.surveys.gama import read_gama
from epochwatch.geodesy.errors import GeodesyError
from epochwatch.geodesy.network.adjustment import Options, adjust
from epochwatch.geodesy.network.model import AXES, Role
from tests.support.surveys import CC, SITE, measure

POINTS = '<point id="A" x="0" y="0" z="5" fix="xyz"/><point id="B" adj="xyz"/>'


def gama(body, network="", defaults="", parameters="", points=POINTS):
    return (
        f'<gama-local xmlns="http://www.gnu.org/software/gama/gama-local">\n<network {network}>\n'
        f"<parameters {parameters}/><points-observations {defaults}>{points}\n{body}"
        "</points-observations></network></gama-local>"
    )


def read(*parts, **named):
    return read_gama(gama(*parts, **named).encode(), "net.gkf")


@pytest.mark.parametrize(("axes", "sense"), list(itertools.product(AXES, ["left", "right"])))
def test_every_choice_of_axes_and_sense_gives_the_same_points(axes, sense):
    def own(name):
        east, north, _ = SITE[name]
        return [{"e": east, "w": -east, "n": north, "s": -north}[letter] for letter in axes]

    def element(seen):
        value = seen.value if seen.kind == "distance" else seen.value / CC / 1e4 * (1 if sense == "left" else -1) % 400
        return f'<{seen.kind} to="{seen.target}" val="{value}" stdev="5"/>'

    points = '<point id="A" x="{}" y="{}" fix="xy"/><point id="E" adj="xy"/><point id="C" adj="xy"/>'.format(*own("A"))
    sights = measure(SITE, "direction distance", [("E", "A"), ("E", "C")]) + measure(SITE, "azimuth", [("E", "C")])
    body = f'<obs from="E">{"".join(map(element, sights))}</obs>'
    result = adjust(read(body, f'axes-xy="{axes}" angles="{sense}-handed"', points=points))
    np.testing.assert_allclose(result.coordinates[:, :2], [own(name) for name in "AEC"], atol=1e-6)


def test_units_and_default_standard_deviations():
    network = read(
        """<obs from="A" from_dh="1.5"><direction to="B" val=" 50 "/><azimuth to="B" val="-0-30-36" stdev="2"/>
        <s-distance to="B" val="4000" to_dh="0.2"/><z-angle to="B" val="90-0-0" from_dh="1"/></obs>
        <height-differences><dh from="A" to="B" val="1" dist="0.25"/></height-differences>""",
        defaults='direction-stdev="10" distance-stdev="5 3 0.5" zenith-angle-stdev="3"',
        parameters='sigma-apr="4" sigma-act="apriori" conf-pr="0.99" tol-abs="500"',
    )
    second = math.radians(1 / 3600)
    assert [(o.value, o.sigma, o.instrument, o.reflector) for o in network.observations] == [
        pytest.approx(expected)
        for expected in [
            (math.pi / 4, 10 * CC, 1.5, 0),
            (-1836 * second, 2 * second, 1.5, 0),
            (4000, 0.011, 1.5, 0.2),
            (math.pi / 2, 3 * second, 1, 0),
            (1, 0.002, 0, 0),
        ]
    ]
    assert (network.axes, network.clockwise, network.apriori) == ("ne", True, True)
    assert (network.sigma0, network.alpha, network.tolerance) == (4, 0.01, 0.5)


def test_each_cluster_of_directions_has_its_own_orientation():
    points = POINTS + '<point id="C" x="0" y="100" fix="xy"/>'
    rounds = "".join(
        f'<obs from="A"><direction to="C" val="{zero}"/><direction to="B" val="{zero + 100}"/>'
        '<distance to="B" val="50"/></obs>'
        for zero in (0, 70)
    )
    result = adjust(read(rounds, defaults='direction-stdev="5" distance-stdev="2"', points=points))
    assert (result.solution.dof, len(result.solution.orientations)) == (2, 2)
    assert result.coordinates[1, :2] == pytest.approx([-50, 0], abs=1e-6)


def test_a_banded_covariance_is_unfolded_in_each_observations_own_unit():
    network = read(
        """<obs from="A"><distance to="B" val="10"/><azimuth to="B" val="1-0-0"/><z-angle to="B" val="99"/>
        <cov-mat dim="3" band="1">4 1  9 -2  16</cov-mat></obs>"""
    )
    units = np.array([1e-3, math.radians(1 / 3600), CC])
    [block] = network.blocks
    np.testing.assert_allclose(block.covariance / np.outer(units, units), [[4, 1, 0], [1, 9, -2], [0, -2, 16]])


def test_observed_coordinates_declare_their_points_and_carry_the_datum():
    body = """<coordinates><point id="P" z="10.000" adj="z"/><point id="Q" z="11.003" adj="z"/>
        <cov-mat dim="2" band="0">1 1</cov-mat></coordinates>
        <height-differences><dh from="P" to="Q" val="1" stdev="1"/></height-differences>"""
    assert adjust(read(body, points="")).coordinates[:, 2] == pytest.approx([10.001, 11.002])


def test_roles_add_up_over_repeated_points():
    points = '<point id="A" x="1" y="2" adj="XYz"/><point id="B" fix="z" adj="xyz"/><point id="B" z="3"/>'
    first, second = read('<obs><distance from="A" to="B" val="1" stdev="1"/></obs>', points=points).points
    assert (first.plane, first.height) == (Role.DATUM, Role.FREE)
    assert (second.plane, second.height, second.z) == (Role.FREE, Role.FIXED, 3)


def test_a_point_that_takes_no_part_loses_its_observations_and_a_stray_name_is_refused():
    body = '<height-differences><dh from="A" to="B" val="1" stdev="1"/><dh from="A" to="C" val="1" stdev="1"/>'
    body += "</height-differences>"
    [left_out] = adjust(read(body, points=POINTS + '<point id="C" z="4"/>')).left_out
    assert "C has a height that is neither fixed nor adjusted" in left_out.reason
    with pytest.raises(GeodesyError, match=r"dh A > C \(line 4\) names C, which is not among the points"):
        adjust(read(body))
    assert len(adjust(read(body), Options(partial=True)).left_out) == 1


@pytest.mark.parametrize(
    ("start", "encoding"),
    [
        ('<?xml version="1.0" encoding="cp-1250"?>', "cp1250"),
        ('<?xml version="1.0" encoding="utf-8"?>', "utf-16"),
        ('\n<?xml version="1.0"?><!DOCTYPE gama-local SYSTEM "gama-local.dtd">', "utf-8-sig"),
    ],
)
def test_encodings_and_the_old_doctype_are_read(start, encoding):
    text = start + gama('<obs><distance from="A" to="Říp" val="1" stdev="1"/></obs>')
    assert read_gama(text.encode(encoding), "net.gkf").observations[0].target == "Říp"


@pytest.mark.parametrize("entity", ['"B"', 'SYSTEM "points.txt"'])
def test_entities_are_not_expanded(entity):
    text = f"<!DOCTYPE gama-local [<!ENTITY b {entity}>]>" + gama("<obs>&b;</obs>")
    with pytest.raises(InputError, match="entities, which are never expanded"):
        read_gama(text.encode(), "net.gkf")


VECTOR = '<vectors><vec from="A" to="B" dx="1" dy="1" dz="1"/>{}</vectors>'


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<obs from="A"><distance to="B" val="1,5" stdev="1"/></obs>', "'1,5' in `val`"),
        ('<obs from="A"><distance to="B" val="nan" stdev="1"/></obs>', "'nan' in `val`"),
        ('<obs from="A"><distance to="B" val="-4" stdev="1"/></obs>', "distance that is not above 0"),
        ('<obs from="A"><distance to="B" val="4" stdev="0"/></obs>', "standard deviation above 0"),
        ('<obs from="A"><distance to="B" val="4"/></obs>', "no `distance-stdev`"),
        ('<obs from="A"><distance to="B" val="4" stddev="1"/></obs>', "unknown attribute `stddev`"),
        ('<obs from="A"><distance to="A" val="4" stdev="1"/></obs>', "same point twice"),
        ('<obs><distance to="B" val="4" stdev="1"/></obs>', "needs `from`"),
        ('<obs from="A"><azimuth to="B" val="4-61-0" stdev="1"/></obs>', "more than 60 minutes"),
        ('<obs from="A"><slope to="B" val="4"/></obs>', "<slope> does not belong in <obs>"),
        ('<point id="C" x="1" adj="xy"/>', "only one of x and y"),
        ('<point id="A" z="6"/>', "already fixed at another z"),
        ('<point id="C" adj="x"/>', "adj='x'"),
        (VECTOR.format(""), "exactly one <cov-mat>"),
        (VECTOR.format('<cov-mat dim="2" band="0">1 1</cov-mat>'), "there are 3 observations"),
        (VECTOR.format('<cov-mat dim="3" band="1">1 1 1</cov-mat>'), "call for 5"),
        (VECTOR.format('<cov-mat dim="3" band="1">1 2 1 0 1</cov-mat>'), "not positive definite"),
        ("<obs>", "the XML is broken"),
    ],
)
def test_a_fault_is_named_with_its_line(body, cause):
    with pytest.raises(InputError, match=r"^net\.gkf, line 4: ") as refused:
        read(body)
    assert cause in str(refused.value)


def test_gamas_output_is_not_taken_for_its_input():
    with pytest.raises(InputError, match="not the start of Gama's input"):
        read_gama(b"<gama-local-adjustment/>", "result.xml")
