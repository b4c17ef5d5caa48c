import math
import re
from xml.etree import ElementTree

import pytest

from epochwatch.outputs.views.plan import PlanPoint, draw_plan


def test_names_stay_text():
    name = '<script>"&\x00'
    root = ElementTree.fromstring(draw_plan([PlanPoint(name, 0, 0, verdict=name, role=name)], name, name))
    assert not root.findall(".//{*}script")
    assert '<script>"&\\x00' in [text.text for text in root.findall(".//{*}text")]


@pytest.mark.parametrize(
    "points",
    [
        [],
        [PlanPoint("A", 5e6, 5e6, (0, 0), (0, 0, 0))],
        [PlanPoint("A", math.nan, 0), PlanPoint("B", 0, 0, (math.nan, 0), (math.inf, 1, 0))],
    ],
)
def test_nothing_to_scale_by_still_gives_a_drawing(points):
    drawing = draw_plan(points)
    assert ElementTree.fromstring(drawing).tag.endswith("svg")
    assert not re.search(r"nan|inf", drawing)


def test_north_is_up_and_the_scale_bars_are_true():
    drawing = draw_plan([PlanPoint("A", 0, 0, (0, 0.02), (0.01, 0.005, 0), "moved"), PlanPoint("B", 0, 100)])
    (_, a), (_, b) = re.findall(r'<circle r="4" transform="translate\((\S+) (\S+)\)', drawing)[1::-1]
    (ground, metres), (vector, millimetres) = re.findall(r"v5h([\d.]+)v-5.*?>(\d+) m", drawing)
    assert float(a) - float(b) == pytest.approx(100 * float(ground) / float(metres), rel=0.01)
    turn, length = re.search(r'rotate\((\S+)\)" fill="#c0262d"><path .*?d="M([\d.]+) 0l', drawing).groups()
    assert (float(turn), float(length)) == pytest.approx((-90, 20 * float(vector) / float(millimetres)), rel=0.01)
