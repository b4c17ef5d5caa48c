import re
import shlex
import shutil
import struct

import pytest

from tests.support.cli import document, invoke, refusal
from tests.support.data import ROOT

EXAMPLE = ROOT / "examples" / "heights"
TRUTH = [396.708, 450.268, 420.713, 380.094]
FILES = ("benchmarks.csv", "points.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def edit(path, change):
    path.write_text(change(path.read_text()))


def heights(*arguments):
    return [point["H"] for point in document("heights", *arguments)["points"]]


def test_the_manuals_examples_print_what_it_shows():
    blocks = re.findall(r"```console\n\$ epochwatch (.*?)\n(.*?)```", (ROOT / "docs/heights.md").read_text(), re.DOTALL)
    assert len(blocks) == 2
    for command, shown in blocks:
        printed = [line.split() for line in invoke(*shlex.split(command)).stdout.splitlines()]
        assert [line for line in shown.splitlines() if line != "…" and line.split() not in printed] == []


def test_the_default_names_its_model_and_flags_the_bad_benchmark_and_the_far_point():
    found = document("heights", *FILES)
    assert all(abs(point["H"] - H) < 2 * point["sigma"] for point, H in zip(found["points"], TRUTH, strict=True))
    assert [point["flags"] for point in found["points"]] == [[], [], [], ["extrapolated"]]
    (bad,) = (mark for mark in found["benchmarks"] if not mark["used"])
    assert (bad["name"], bad["verdict"], bad["error"]) == ("B11", "bad", pytest.approx(-0.25, abs=0.03))
    assert found["model"]["cross_validation"]["rms"] < 0.02 and len(found["model"]["candidates"]) > 5


def test_keep_uses_the_bad_benchmark_and_still_flags_it():
    marks = document("heights", *FILES, "--keep")["benchmarks"]
    assert all(mark["used"] for mark in marks) and marks[10]["verdict"] == "bad"


@pytest.mark.parametrize(
    "options",
    [
        "--geoid EGM96 --surface datum",
        "--method exact",
        "--method smoothing --covariance poisson",
        "--surface multiquadric --covariance none",
        "--surface plane+height --covariance moritz --signal-sigma 0.1m --signal-distance 12km --fixed-weights",
        "--field field.csv --levelling levelling.csv --covariance gaussian",
    ],
)
def test_every_way_comes_close_to_the_truth(options, request):
    if "EGM96" in options:
        request.getfixturevalue("egm96")
    assert heights(*FILES, *options.split())[:3] == pytest.approx(TRUTH[:3], abs=0.04)
    assert "P3" in invoke("heights", *FILES, *options.split()).stdout


def test_tables_from_a_spreadsheet_give_the_same_heights(folder):
    expected = heights(*FILES)
    for name in FILES:
        text = (folder / name).read_text().upper().replace(",", ";").replace(".", ",")
        (folder / name).write_text(text, "utf-16")
    found = document("heights", *FILES)
    assert [point["H"] for point in found["points"]] == expected
    assert "h and then H" in found["notes"][0] and "`H` was taken to be h" in found["notes"][1]


def test_known_heights_are_compared_but_not_used(folder):
    expected = heights(*FILES)
    rows = (folder / "points.csv").read_text().splitlines()[1:]
    (folder / "points.csv").write_text("\n".join(map("{},{}".format, rows, ["H", TRUTH[0] + 0.5, "", *TRUTH[2:]])))
    found = document("heights", *FILES)
    assert [point["H"] for point in found["points"]] == expected
    assert found["points"][0]["error"] == pytest.approx(-0.5, abs=0.03) and found["points"][1]["error"] is None
    assert found["tests"]["known_heights"]["rejected"]


def test_a_points_own_sigma_enters_its_height(folder):
    (folder / "points.csv").write_text("name,lat,lon,h,sigma_h (mm)\nA,48.71,19.14,440,\nB,48.71,19.14,440,100")
    usual, poor = (point["sigma"] for point in document("heights", *FILES)["points"])
    assert poor**2 == pytest.approx(usual**2 + 0.1**2, rel=0.15)


def test_a_grid_file_alone_and_a_point_beyond_it(folder):
    (folder / "local.gtx").write_bytes(struct.pack(">4d2i4f", 48.6, 19.0, 0.3, 0.4, 2, 2, *[43.5] * 4))
    assert heights("--geoid", "local.gtx", "points.csv")[0] == pytest.approx(440.126 - 43.5)
    edit(folder / "points.csv", lambda text: text.replace("48.84", "48.95"))
    assert "points.csv: 'P4': the geoid local.gtx does not cover" in refusal(
        "heights", "--geoid", "local.gtx", "points.csv"
    )


@pytest.mark.usefixtures("egm96")
def test_swapped_heights_are_noticed(folder):
    edit(folder / "benchmarks.csv", lambda text: text.replace("h,H", "H,h"))
    assert "are h and H swapped?" in invoke("heights", *FILES).stderr


def test_a_blunder_among_too_few_and_a_mistyped_position_get_a_note(tmp_path):
    def notes(*rows):
        (tmp_path / "b.csv").write_text("name,lat,lon,h,H\n" + "\n".join(rows))
        (tmp_path / "p.csv").write_text("name,lat,lon,h\nP,46.01,8.01,150\n")
        return " ".join(document("heights", tmp_path / "b.csv", tmp_path / "p.csv")["notes"])

    good = "A,46,8,150,100", "B,46.02,8,150.02,100", "C,46,8.03,150.01,100"
    assert "wrong heights" in notes(*good, "D,46.02,8.03,150.03,110")
    assert "E lies 110 km" in notes(*good, "D,46.02,8.03,150.03,100", "E,47.01,8.01,150.01,100")
    sound = notes(*good, "D,46.02,8.03,150.03,100", "E,46.01,8.01,150.01,100")
    assert "wrong heights" not in sound and "lies" not in sound


def test_a_name_stays_text_in_csv(folder):
    edit(folder / "points.csv", lambda text: text.replace("P1", "=1+1"))
    assert invoke("heights", *FILES, "--csv").stdout.splitlines()[1].startswith("'=1+1,396.70")


@pytest.mark.parametrize(
    ("name", "old", "new", "options", "message"),
    [
        (
            "points.csv",
            "name,lat,lon",
            "name,lon,lat",
            "",
            "points.csv: 'P1', 'P2', 'P3', 'P4': latitude and longitude",
        ),
        ("points.csv", "48.710000", "5398000", "", "points.csv, line 3: the latitude is beyond 90°"),
        ("points.csv", "48.710000", "-48.71", "", "'P1': more than 3,000 km from the benchmarks"),
        ("points.csv", "440.126", "", "", "line 3: `h` is empty"),
        ("points.csv", "440.126", "440126", "", "head it `h (mm)`"),
        ("benchmarks.csv", "B02", "B01", "", "line 4: 'B01' is a duplicate of line 3"),
        ("benchmarks.csv", "B01", "B00,19.1,48.7,443,400\nB01", "", "'B00': latitude and longitude seem to be swapped"),
        ("levelling.csv", "T1,P1", "X,Y", "--levelling levelling.csv", "between 'X', 'Y' is tied to no benchmark"),
        ("field.csv", "(mGal)", "(m)", "--field field.csv", "give `gravity` in mGal"),
        ("field.csv", "", "", "--field field.csv --method exact", "other observations need `mixed`"),
        ("field.csv", "", "", "--field field.csv --covariance hardy", "says nothing of gravity"),
        ("points.csv", "", "", "--surface fourier3", "has 51 terms, and the 24 points"),
        ("points.csv", "", "", "--geoid absent.gtx", "absent.gtx is missing"),
        ("points.csv", "", "", "--signal-sigma 0.1m", "go together"),
        ("points.csv", "", "", "--signal-sigma 0.1", "is not a length"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(folder, name, old, new, options, message):
    edit(folder / name, lambda text: text.replace(old, new))
    assert message in refusal("heights", *FILES, *options.split())
