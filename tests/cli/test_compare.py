import json
from xml.etree import ElementTree

import numpy as np
import pytest

from epochwatch.service.recorded.replay import into_store
from epochwatch.service.snapshots import stored_epoch
from tests.support.cli import document, invoke, lines, refusal
from tests.support.data import recording
from tests.support.identity import BOHUNICE, correlated, network
from tests.support.slopes import sudden, write_site

TABLE_2 = {
    "1": (-2.98, 14.91),
    "2": (2.19, -21.16),
    "3": (30.05, 18.42),
    "6": (9.30, -10.81),
    "7": (-7.05, 1.77),
    "8": (-3.85, 1.67),
    "9": (4.43, 12.62),
    "10": (0.54, 21.18),
    "11": (-7.13, -16.62),
    "12": (-4.50, 9.07),
    "13": (3.24, 5.02),
    "14": (3.46, -18.93),
    "15": (-7.34, 25.59),
    "16": (-8.87, -0.35),
    "17": (-11.50, -42.21),
}
F_VALUES = {"17": 6.56, "3": 4.45, "15": 1.68, "2": 1.15}
TAU_VALUES = {"17": 2.143, "3": 1.876, "15": 1.263}


def having(result, verdict):
    return {point["name"] for point in result["points"] if point["verdict"] == verdict}


def table(path, points, header="name,x,y", names=None):
    rows = (
        ",".join([names[at] if names else f"P{at}", *map(str, row)])
        for at, row in enumerate(np.asarray(points).tolist())
    )
    path.write_text("\n".join([header, *rows]))
    return path


@pytest.fixture
def files(tmp_path):
    """Eight points, of which P2 moves 40 mm."""
    earlier = network(8)
    later = earlier + np.random.default_rng(1).normal(0, 0.001, earlier.shape) + 0.04 * np.eye(8, 2, -2) * (1, 0)
    return table(tmp_path / "a.csv", earlier), table(tmp_path / "b.csv", later)


def test_bohunice_residuals_are_those_of_table_2():
    result = document("compare", *BOHUNICE)
    for point in result["points"]:
        assert np.multiply(point["residual"], 1000) == pytest.approx(TABLE_2[point["name"]], abs=0.3)
    assert result["global"]["s0"] == pytest.approx(0.01565, abs=5e-6)
    assert list(result["parameters"]) == ["tx", "ty", "rotation", "scale"]


@pytest.mark.parametrize(
    ("test", "values", "digits", "critical", "suspect"),
    [
        *((name, F_VALUES, 2, 3.403, {"15"}) for name in ("lenzmann", "heck", "t-point", "fotiou")),
        *((name, TAU_VALUES, 3, 1.695, {"15"}) for name in ("benning", "koch")),
        ("t", {"17": 3.50, "3": 2.48, "15": 1.79, "2": 1.54}, 2, 2.060, {"2", "15"}),
    ],
)
def test_bohunice_verdicts_are_those_of_table_3(test, values, digits, critical, suspect):
    result = document("compare", *BOHUNICE, "--test", test)
    assert {p["name"]: round(p["statistic"], digits) for p in result["points"] if p["name"] in values} == values
    assert {round(point["critical"], 3) for point in result["points"]} == {critical}
    assert (having(result, "moved"), having(result, "suspect")) == ({"3", "17"}, suspect)


@pytest.mark.parametrize("difference", [0.0078, 0.0082, 0.0086])
def test_boljen_drops_the_papers_four_points_in_order(difference):
    result = document("compare", *BOHUNICE, "--test", "boljen", "--sigma", difference / 2**0.5)
    assert result["global"]["dropped"] == ["17", "3", "15", "2"]
    assert (having(result, "moved"), having(result, "suspect")) == ({"2", "3", "15", "17"}, set())


def test_all_tests_stand_side_by_side_and_those_that_need_sigmas_say_so():
    printed = invoke("compare", *BOHUNICE, "--test", "all", "--strain")
    assert ["17", "lenzmann,", "heck,", "benning,", "t,", "t-point,", "fotiou,", "koch"] in map(
        str.split, printed.stdout.splitlines()
    )
    assert "the boljen test needs" in printed.stderr
    assert "give --sigma" in refusal("compare", *BOHUNICE, "--test", "boljen")


def test_the_correction_for_the_number_of_points_raises_the_limit():
    result = document("compare", *BOHUNICE, "--correct")
    assert result["point_alpha"] == pytest.approx(0.05 / 15)
    assert (having(result, "moved"), having(result, "suspect")) == (set(), {"3", "17"})


def test_the_wall_with_triangular_cofactor_files_has_not_moved():
    wall = recording("adjustment/two-epoch-wall")
    arguments = [
        "--covariance",
        wall / "Qxx1.dat",
        wall / "Qxx2.dat",
        "--sigma0",
        "1.08mm",
        "1.01mm",
        "--dof",
        146,
        146,
    ]
    result = document("compare", wall / "Koord1.dat", wall / "Koord2.dat", "--test", "congruence", *arguments)
    difference = (np.loadtxt(wall / "Koord2.dat") - np.loadtxt(wall / "Koord1.dat"))[:, 1:].ravel() * 1000
    lower = np.loadtxt(wall / "Qxx1.dat") * 1.08**2 + np.loadtxt(wall / "Qxx2.dat") * 1.01**2
    form = difference @ np.linalg.solve(lower + np.tril(lower, -1).T, difference)
    assert result["global"]["statistic"] == pytest.approx(form / 10)
    assert len(having(result, "stable")) == 5


def test_the_direct_route_keeps_a_block_slide_that_a_transformation_takes_out(tmp_path):
    paths = table(tmp_path / "a.csv", network(5)), table(tmp_path / "b.csv", network(5) + 0.02)
    assert len(having(document("compare", *paths, "--test", "congruence", "--sigma", "2mm"), "moved")) == 5
    result = document("compare", *paths, "--sigma", "2mm", "--strain")
    assert result["parameters"]["tx"]["value"] == pytest.approx(0.02)
    assert (having(result, "moved"), result["deformation"]["simplest"]) == (set(), "translation")


def test_datum_points_and_robust_fits_leave_the_moved_point_its_whole_displacement(files):
    for option in (["--datum", "P0,P1,P3,P4,P5"], ["--robust", "huber"]):
        point = document("compare", *files, *option)["points"][2]
        assert (point["verdict"], point["in_datum"]) == ("moved", False)
        assert point["residual"] == pytest.approx([0.04, 0], abs=0.004)


def test_the_json_of_adjust_is_compared_in_one_datum(tmp_path):
    first = document("adjust", recording("adjustment/textbook/Hoepke_Distance_free.gkf"))
    (tmp_path / "a.json").write_text(json.dumps(first))
    for point in first["points"]:
        point["x"] += 0.5
    first["points"][3]["y"] += 0.06
    (tmp_path / "b.json").write_text(json.dumps(first))
    result = document("compare", tmp_path / "a.json", tmp_path / "b.json", "--test", "congruence")
    assert (result["model"], having(result, "moved")) == ("rigid", {first["points"][3]["name"]})


def test_heights_alone_and_latitudes_with_longitudes_are_compared(tmp_path):
    noise = np.random.default_rng(2).normal(0, 0.001, (8, 3)) - 0.03 * np.eye(8, 3, 2)
    heights = [table(tmp_path / f"{at}.csv", 100 + noise[:, 2:] * at, "Point,H") for at in (0, 1)]
    assert having(document("compare", *heights, "--correct"), "moved") == {"P0"}
    places = network(8, 3) * (1e-5, 1e-5, 1) + (48.5, 17.7, 0)
    paths = [table(tmp_path / f"g{at}.csv", places + noise * (1e-5, 1e-5, 1) * at, "name,lat,lon,h") for at in (0, 1)]
    assert document("compare", *paths, "--model", "none")["points"][0]["residual"] == pytest.approx(
        [0, 0, -0.03], abs=0.003
    )


def test_a_table_as_a_spreadsheet_saves_it_gives_the_same_result(tmp_path):
    rows = BOHUNICE[1].read_text().replace(",", ";").replace(".", ",").splitlines()
    saved = tmp_path / "saved.csv"
    saved.write_text("\r\n".join(["Zameranie 1998;;", "", "Bod;X [m];Y [m]", *rows[:0:-1], ";;"]), encoding="utf-16")
    assert document("compare", BOHUNICE[0], saved)["points"] == document("compare", *BOHUNICE)["points"]


def test_sigma_columns_weigh_each_point(tmp_path, files):
    sigmas = np.where(np.arange(8) == 2, 30.0, 1.0)[:, None]
    later = np.loadtxt(files[1], delimiter=",", skiprows=1, usecols=(1, 2))
    weighted = table(tmp_path / "c.csv", np.hstack([later, sigmas, sigmas]), "name,x,y,sx [mm],sigma_y [mm]")
    assert having(document("compare", files[0], weighted, "--test", "congruence"), "moved") == set()


def test_names_are_matched_despite_case_and_the_rest_are_reported(tmp_path, files):
    other = table(tmp_path / "c.csv", network(8), names=[*(f"p{at}" for at in range(7)), "NEW"])
    result = document("compare", files[0], other)
    assert (len(result["points"]), result["unmatched"]) == (7, ["P7", "NEW"])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("name,x,y\nA,1,2\nB,3,4", [], "names do not match"),
        ("name,x,y\nP0,1,2\nP1,3,4\nQ,5,9", [], "too few points"),
        ("name,x,y\nP0,1,2\nP0,3,4", [], "line 3: 'P0' is a duplicate"),
        ("name,x,y\nP0,0,0\nP1,1,1\nP2,2,2\nP3,3,3\nP4,4,4", ["--model", "affine"], "collinear"),
        ("name,x,y,sx,sy\nP0,1,2,-1,1", [], "line 2: a standard deviation is negative"),
        ("name,y\nP0,1", [], "no `x`"),
        ("name,lat,lon\nP0,48,17", [], "use `catalogue`"),
        ("name,x\nP0,1", [], "has the coordinates"),
        ("name,z\nP0,1", [], "has the coordinates"),
        ("name,x,y\nP0,1e300,1", [], "too large"),
        ('{"points": [{"name": "P0", "x": "far"}]}', [], "must be numbers"),
        ('{"points": [{"name": "P0", "x": [1, 2], "y": [1, 2], "z": [1, 2]}]}', [], "must be numbers"),
        ('{"points": [{"name": "P0", "x": 1, "y": 2}], "covariance": [[1, 3], [3, 1]]}', [], "correlation beyond"),
        ('{"points": ', [], "not valid JSON"),
    ],
)
def test_bad_points_get_a_message_that_names_the_file_and_the_cause(tmp_path, files, text, options, cause):
    (tmp_path / "bad.csv").write_text(text)
    message = refusal("compare", files[0], tmp_path / "bad.csv", *options)
    assert cause in message
    assert "bad.csv" in message


def test_a_covariance_file_may_be_full_or_either_triangle_but_must_be_a_covariance(tmp_path, files):
    matrix, path = correlated(16), tmp_path / "q.txt"

    def arguments(rows):
        path.write_text("\n".join(" ".join(map(str, row.tolist())) for row in rows))
        return "compare", *files, "--covariance", path, path

    forms = matrix, np.triu(matrix), [r[: n + 1] for n, r in enumerate(matrix)], [r[n:] for n, r in enumerate(matrix)]
    assert len({round(document(*arguments(rows))["global"]["omega"], 6) for rows in forms}) == 1
    assert "need a covariance of 16 × 16" in refusal(*arguments(matrix[:15]))
    assert "q.txt: the covariance is not symmetric" in refusal(*arguments(matrix + 1e-6 * np.eye(16, k=1)))


@pytest.mark.parametrize(
    "option", [["--sigma", "nan"], ["--sigma", "-1"], ["--alpha", "5"], ["--test", "z"], ["--datum", "X"]]
)
def test_bad_options_are_refused(files, option):
    assert option[1] in refusal("compare", *files, *option)


def test_the_plot_has_an_ellipse_for_each_point_and_is_never_written_over_a_table(tmp_path, files):
    assert invoke("compare", *BOHUNICE, "--plot", tmp_path / "plan.svg").exit_code == 0
    assert len(ElementTree.parse(tmp_path / "plan.svg").findall(".//{*}ellipse")) == 15
    assert "must end in .svg" in refusal("compare", *files, "--plot", files[0])


def test_stored_epochs_are_compared_as_they_stand_or_in_the_datum_of_chosen_stations(tmp_path):
    config = write_site(tmp_path, {"BASE": sudden(40), "P1": sudden(0, 30)}, 1, 0.0, 4, 300.0, ("R1", "R2", "P1", "P2"))
    into_store([record for record in lines("replay", config) if "site" in record], tmp_path / "data")
    epochs = f"{config}@2024-05-03T01:00", f"{config}@latest"
    assert having(document("compare", *epochs), "moved") == {"R1", "R2", "P1", "P2"}
    result = document("compare", *epochs, "--site", "slope", "--datum", "R1,R2", "--alpha", 0.001)
    assert having(result, "moved") == {"P1"}
    assert result["parameters"]["tx"]["value"] == pytest.approx(-0.04, abs=0.005)
    assert "no epoch with data" in refusal("compare", f"{config}@2020-01-01", epochs[1])


def test_stored_stations_keep_the_correlation_that_their_site_has_learnt(tmp_path):
    config = write_site(tmp_path, {}, 2, 0.8, 24, 600.0, ("R1", "R2", "P1"))
    into_store([record for record in lines("replay", config) if "site" in record], tmp_path / "data")
    covariance = stored_epoch(config, None, "2024-05-03T01:00").covariance
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert np.linalg.eigvalsh(correlation).min() > 0.1 and not correlation[0::3, 1::3].any()
    assert all(0.2 < correlation[axis, 3 + axis] < 0.8 for axis in range(3))


def test_what_a_point_outside_the_datum_has_moved_does_not_count_as_noise(files):
    result = document("compare", *files, "--datum", "P0,P1,P3,P4,P5,P6,P7")
    assert result["points"][2]["detectable"] < 8 * result["global"]["s0"] < 0.02


def test_a_test_of_the_whole_network_does_not_claim_a_level_for_each_point(files):
    assert "as a whole is tested at" in invoke("compare", *files, "--test", "boljen", "--sigma", "1mm").stdout


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_wrong_digit_that_no_model_survives_is_named(tmp_path, dimension):
    earlier = np.random.default_rng(5).uniform(0, 300, (8, dimension))
    later = earlier + 1e5 * np.eye(8, dimension, -3) * (np.arange(dimension) == 0)
    files = table(tmp_path / "a", earlier, "name,x,y,z"), table(tmp_path / "b", later, "name,x,y,z")
    assert "the place of P3 differs" in refusal("compare", *files, "--model", "rigid")


def test_another_unit_and_sigmas_of_other_axes_get_a_note(tmp_path, files):
    feet = table(tmp_path / "feet.csv", network(8) / 0.3048)
    assert "scale of 3.281" in document("compare", files[0], feet)["notes"][0]
    other = table(tmp_path / "other.csv", np.column_stack([network(8), np.full((8, 2), 0.002)]), "name,x,y,se,sn")
    assert "`se`, `sn` are not used" in document("compare", files[0], other)["notes"][0]


def test_one_free_point_among_fixed_ones_is_sent_to_the_test_that_can_judge_it(tmp_path):
    rows = np.column_stack([network(5), np.outer([0, 0, 0, 0, 1], [0.001, 0.001])])
    files = [
        table(tmp_path / name, rows + shift * rows[:, 2:3] * (1, 0, 0, 0), "name,x,y,sx,sy")
        for name, shift in (("a", 0), ("b", 20))
    ]
    assert "use the congruence test" in refusal("compare", *files)
    assert having(document("compare", *files, "--test", "congruence"), "moved") == {"P4"}
