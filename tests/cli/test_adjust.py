import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from epochwatch.formats.surveys.gama import read_gama
from epochwatch.geodesy.frames import enu_rotation, to_geocentric
from epochwatch.geodesy.network.adjustment import adjust
from tests.support.cli import document, invoke, refusal
from tests.support.data import ROOT, recording
from tests.support.surveys import SITE, as_table, measure, noisy

TEXTBOOK = [
    "Caspary",
    "Ghilani12_6_Height_fix",
    "Ghilani_GNSS_Baselines",
    "Hoepke_Distance_free",
    "Niemeier_Height_free",
]
EXAMPLES = ROOT / "examples/survey"


def gama_result(name):
    """Each adjusted coordinate with its standard deviation, by point and axis; then sigma0 and the dof."""
    root = ElementTree.parse(recording(f"adjustment/textbook/{name}.xml")).getroot()
    values = {
        (point[0].text, axis.tag[-1].lower()): float(axis.text)
        for point in root.find(".//{*}adjusted")
        for axis in point[1:]
    }
    size, upper = int(root.findtext(".//{*}dim")), [float(one.text) for one in root.findall(".//{*}flt")]
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size)] = upper
    expected = dict(zip(values, zip(values.values(), np.sqrt(np.diag(matrix)) / 1000, strict=True), strict=True))
    return expected, float(root.findtext(".//{*}aposteriori")), int(root.findtext(".//{*}degrees-of-freedom"))


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_networks_agree_with_gnu_gama(name):
    result = document("adjust", recording(f"adjustment/textbook/{name}.gkf"))
    expected, sigma0, dof = gama_result(name)
    points = {point["name"]: point for point in result["points"]}
    assert (result["sigma0"], result["dof"]) == (pytest.approx(sigma0, rel=1e-3), dof)
    assert expected
    for (point, axis), (value, sigma) in expected.items():
        assert points[point][axis] == pytest.approx(value, abs=1e-4)
        assert points[point]["s" + axis] == pytest.approx(sigma, rel=1e-3)
    sigmas = [point["s" + axis] for point in result["points"] for axis in result["axes"]]
    assert np.sqrt(np.diag(result["covariance"])) == pytest.approx(sigmas)
    assert sum(one["redundancy"] for one in result["observations"]) == pytest.approx(dof)


def test_gamas_gnss_result_differs_only_by_the_sign_that_it_gives_the_covariances_of_y():
    name = "Ghilani_GNSS_Baselines"
    network = read_gama(recording(f"adjustment/textbook/{name}.gkf").read_bytes(), name)
    signs = np.outer([1, -1, 1], [1, -1, 1])
    result = adjust(replace(network, blocks=tuple(replace(b, covariance=b.covariance * signs) for b in network.blocks)))
    expected, sigma0, _ = gama_result(name)
    assert result.ratio == pytest.approx(sigma0, rel=1e-6)
    assert result.coordinates[2:].ravel() == pytest.approx([value for value, _ in expected.values()], abs=1e-7)


def campaign(folder, name, kinds, truth, seed):
    (folder / f"{name}.csv").write_text(as_table(noisy(measure(truth, kinds), np.random.default_rng(seed))))
    (folder / "points.csv").write_text("name,x,y,z\n" + "".join(f"{k},{x},{y},{z}\n" for k, (x, y, z) in SITE.items()))
    return ["adjust", folder / f"{name}.csv", "--points", folder / "points.csv"]


@pytest.mark.parametrize("datum", [["--free"], ["--datum", "A,B,C"]])
@pytest.mark.parametrize("kinds", ["dh", "direction distance", "direction slope zenith"])
def test_two_adjusted_campaigns_go_straight_into_compare(tmp_path, kinds, datum):
    moved = SITE | {"E": np.add(SITE["E"], (0.012, -0.009, 0.015))}
    for seed, (name, truth) in enumerate({"before": SITE, "after": moved}.items()):
        result = document(*campaign(tmp_path, name, kinds, truth, seed), *datum)
        (tmp_path / f"{name}.json").write_text(json.dumps(result))
    compared = document("compare", tmp_path / "before.json", tmp_path / "after.json", "--test", "congruence")
    assert [point["name"] for point in compared["points"] if point["verdict"] == "moved"] == ["E"]


def test_a_blunder_is_named_but_kept_unless_snooping_is_asked_for():
    files = [EXAMPLES / "total-station.csv", "--points", EXAMPLES / "points.csv", "--crs", "25832", "--undulation", 47]
    kept, snooped = document("adjust", *files), document("adjust", *files, "--snoop")
    assert (kept["blunder"]["line"], kept["global"]["passed"], kept["left_out"]) == (30, False, [])
    assert ([one["line"] for one in snooped["left_out"]], snooped["blunder"]) == ([30], None)


def test_geocentric_vectors_and_sights_are_adjusted_together_in_the_grid():
    files = [EXAMPLES / "vectors.csv", EXAMPLES / "levelling.csv", "--points", EXAMPLES / "points.csv"]
    result = document("adjust", *files, "--crs", "EPSG:25832", "--undulation", 47.3)
    [point] = [point for point in result["points"] if point["name"] == "P1"]
    assert [point[axis] for axis in "xyz"] == pytest.approx([673777.185, 5276847.677, 943.7065], abs=0.004)
    assert result["global"]["passed"]


def test_a_network_without_redundancy_says_that_nothing_checks_it(tmp_path):
    (tmp_path / "line.csv").write_text("kind,from,to,value,sigma\ndh,A,B,1.5,2\n")
    result = document("adjust", tmp_path / "line.csv", "--datum", "A")
    assert (result["sigma0"], result["global"]) == (None, None)
    assert [(p["z"], p["sz"]) for p in result["points"]] == [pytest.approx(p, abs=1e-9) for p in [(0, 0), (1.5, 0.002)]]
    assert "Nothing checks" in invoke("adjust", tmp_path / "line.csv", "--free").stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "survey.csv: the network is undetermined: A, B, C, D, E, F can shift"),
        (["--datum", "A,Q"], "--datum names Q"),
        (["--datum", "A"], "datum defect of 1"),
        (["--free", "--crs", "EPSG:25832"], "A: the point 0.000, 0.000 lies outside the area"),
        (["--free", "--crs", "EPSG:4326"], "not a projected grid"),
        (["--free", "--axes", "ne"], "axes are swapped"),
        (["--free", "--height", "300"], "--height needs --crs"),
        (["--free", "--alpha", "nan"], "not a finite number"),
    ],
)
def test_what_cannot_be_adjusted_is_refused_with_its_cause(tmp_path, options, cause):
    assert cause in refusal(*campaign(tmp_path, "survey", "direction distance", SITE, 1), *options)


def levelled(folder, rows, benchmark="A"):
    (folder / "loop.csv").write_text("from,to,dH,sigma\n" + rows)
    (folder / "points.csv").write_text(f"name,H,role\n{benchmark},100,fixed\n")
    return "adjust", folder / "loop.csv", "--points", folder / "points.csv"


def test_a_table_of_levelling_needs_no_kind_and_its_benchmark_may_be_spelt_otherwise(tmp_path):
    arguments = levelled(tmp_path, "A,B,1,1\nB,C,1,1\nC,A,-2.003,1\n", benchmark="a")
    assert [point["z"] for point in document(*arguments)["points"]] == pytest.approx([100, 101.001, 102.002], abs=1e-9)
    assert invoke(*arguments).stderr == "Note: taken as the same: a = A\n"


def test_sigmas_in_metres_get_a_note(tmp_path):
    assert "head it `sigma [m]`" in invoke(*levelled(tmp_path, "A,B,1,0.001\nB,A,-1.001,0.001\n")).stderr


def test_a_blunder_is_not_pinned_on_one_of_several_observations_that_explain_it_equally(tmp_path):
    arguments = levelled(tmp_path, "A,B,1.05,1\nB,C,1,1\nA,C,2,1\nA,C,2.001,1\n")
    [verdict] = [line for line in invoke(*arguments).stdout.splitlines() if line.startswith("Likely blunder")]
    for text in (verdict, invoke(*arguments, "--snoop").stderr):
        assert "(line 2)" in text and "(line 3)" in text and "(line 4)" not in text


def test_long_vectors_need_no_approximate_coordinates(tmp_path):
    places = {"A": (47.5, 9.0, 450), "B": (48.1, 9.9, 620), "C": (47.4, 10.3, 980), "D": (48.2, 8.1, 700)}
    xyz = {name: np.array(to_geocentric(*place)) for name, place in places.items()}
    rows = (f"{a},{b},{','.join(f'{part:.5f}' for part in xyz[b] - xyz[a])},5\n" for a, b in ("AB", "AC", "BC", "BD"))
    (tmp_path / "v.csv").write_text("from,to,dx,dy,dz,sigma\n" + "".join(rows))
    (tmp_path / "p.csv").write_text("name,x,y,z,role\nA,500000,5260729.7330,450,fixed\n")
    found = document("adjust", tmp_path / "v.csv", "--points", tmp_path / "p.csv", "--crs", "EPSG:25832")
    assert [point["z"] for point in found["points"]] == pytest.approx([450, 620, 980, 700], abs=1e-4)


def test_the_ellipses_of_a_geocentric_network_lie_in_the_horizon(tmp_path):
    turn = enu_rotation(47.5, 9.0)
    covariance = turn.T @ np.diag([0.002**2, 0.003**2, 0.009**2]) @ turn
    terms = ",".join(map(repr, covariance[np.triu_indices(3)].tolist()))
    (tmp_path / "v.csv").write_text(f"from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz\nA,B,10,20,30,{terms}\n")
    (tmp_path / "p.csv").write_text("name,x,y,z,role\nA,{},{},{},fixed\n".format(*to_geocentric(47.5, 9.0, 450)))
    found = document("adjust", tmp_path / "v.csv", "--points", tmp_path / "p.csv")
    point = found["points"][1]
    assert found["geocentric"] and abs((point["ellipse"]["bearing"] + 90) % 180 - 90) < 0.1
    sizes = point["ellipse"]["major"], point["ellipse"]["minor"], point["su"]
    assert sizes == pytest.approx((0.003, 0.002, 0.009), rel=1e-3)
