"""Reports and GeoJSON, from a store, from recordings and from two tables of points."""

import json
import re

import openpyxl
import pytest

from epochwatch.cli.data.replay_inputs import replays_for
from epochwatch.config.stream import FormatSettings
from epochwatch.service.recorded.replay import into_store, records_of
from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.store.batch import Batch
from epochwatch.store.writer import Store
from epochwatch.times import HOUR, iso
from tests.support.cli import document, invoke, lines, refusal
from tests.support.daemon import site, write_settings
from tests.support.identity import BOHUNICE
from tests.support.outputs import NOON, alert, changed, epoch
from tests.support.page import Tab, chromium
from tests.support.reports import Report, number
from tests.support.stations import as_pos, at, between, track

TAG = "<img src=x>"


def written(path, *arguments):
    result = invoke("report", *arguments, "-o", path)
    assert result.exit_code == 0, result.stderr
    return Report(path)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """30 hours. TAG steps by 30 mm in hour 20; GAP is away for 6 hours; GONE ends in hour 24; NEVER sends nothing."""
    folder = tmp_path_factory.mktemp("stored")
    gap = track(30, 2, place=(0, 90, 0))
    tracks = {
        TAG: track(30, 1, steps=[(20, (0.03, 0, 0))]),
        "GAP": between(gap, 0, 14) + between(gap, 20),
        "GONE": track(24, 3, place=(-80, 0, 0)),
    }
    for index, solutions in enumerate(tracks.values()):
        (folder / f"{index}.pos").write_bytes(POS_HEADER + as_pos(solutions))
    stations = {name: f"file:{index}.pos" for index, name in enumerate(tracks)}
    stations["NEVER"] = "ntrip://user:hunter2-secret@127.0.0.1:1/NEVER"
    path = write_settings(folder / "slope.toml", site=[site(stations, reference="12h", limit=[{"alarm": "20mm"}])])
    records = list(records_of(replays_for([str(path)], (), {}, FormatSettings())))
    last = [record for record in records if record.get("kind") == "limit"][-1]
    taken = {
        "change": "acknowledged",
        "acknowledged_by": "<i>Eva</i>",
        "acknowledged_at": at(22),
        "note": "road closed",
    }
    into_store([*records, last | taken | {"revision": last["revision"] + 1}], folder / "data")
    with Store(folder / "data") as store:
        store.register([("slope", name) for name in stations])
    return path


def test_a_sites_report_says_what_moved_who_knew_and_what_was_not_watched(config, tmp_path):
    report = written(tmp_path / "r.html", config)
    assert "2024-03-01 00:00 to 2024-03-02 06:00 UTC" in report.text
    assert "1 of 4 stations moved in this period" in report.text
    assert "not known to be stable: GONE, NEVER" in report.text
    assert "before this report was made" in report.text
    rows = report.rows["Displacements"]
    assert [(name, row[0].split()[1]) for name, row in rows.items()] == [
        (TAG, "alarm"),
        ("GONE", "no"),
        ("NEVER", "no"),
        ("GAP", "stable"),
    ]
    assert (number(rows[TAG][1]), number(report.rows["Change within the period"][TAG][0])) == pytest.approx(
        (30, 30), abs=6
    )
    assert "Acknowledged by <i>Eva</i> 2024-03-01 22:00: “road closed”" in report.text
    available = {name: row[1:3] for name, row in report.rows["Availability"].items()}
    assert available == {
        TAG: ["100 %", "–"],
        "GAP": ["80 %", "6 h"],
        "GONE": ["80 %", "6 h"],
        "NEVER": ["0 %", "1.2 d"],
    }
    assert "displacement, horizontal, over 1 h: alarm 20 mm" in report.text
    assert not report.tags & {"img", "script", "link"}
    assert "hunter2" not in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_period_is_told_as_it_stood_then(config, tmp_path):
    report = written(tmp_path / "r.html", config, "--from", at(13), "--to", at(19))
    assert "2 of 4 stations were stable" in report.text
    assert "has moved" not in report.text
    assert re.search(r"GAP · no data\..*?Open", report.text)
    assert "sending data again" not in report.text
    assert report.rows["Availability"]["GAP"][1:3] == ["16.6 %", "5 h"]


def test_a_month_in_which_nothing_ran_is_not_stable(config, tmp_path):
    report = written(tmp_path / "r.html", config, "--month", "2024-04")
    assert "2024-04-01 00:00 to 2024-05-01 00:00 UTC" in report.text
    assert {row[1] for row in report.rows["Availability"].values()} == {"0 %"}
    assert not any("stable" in row[0] for row in report.rows["Displacements"].values())


def test_a_report_prints_without_asking_for_anything(config, tmp_path):
    written(tmp_path / "r.html", config)
    with chromium() as browser, Tab(browser, viewport={"width": 680, "height": 900}) as tab:  # A4 within its margins
        tab.page.emulate_media(media="print")
        tab.page.goto((tmp_path / "r.html").as_uri())
        assert not tab.overflows()
        assert tab.page.locator("svg.chart").count() == 4
        assert f"{TAG}: moved" in tab.page.locator(".plan").text_content()
        assert tab.page.pdf().startswith(b"%PDF")
        assert (len(tab.requests), tab.complaints) == (1, [])


def test_geojson_has_a_point_for_each_station_as_it_stood(config, tmp_path):
    def features(*options):
        found = json.loads(invoke("export", config, "--format", "geojson", *options).stdout)["features"]
        return {one["properties"]["station"]: one for one in found}

    now = features()
    assert now[TAG]["geometry"] == {"type": "Point", "coordinates": pytest.approx([19.1014, 48.7004], abs=1e-4)}
    assert (now[TAG]["properties"]["horizontal"], now[TAG]["properties"]["bearing"]) == pytest.approx(
        (0.03, 90), rel=0.2
    )
    assert [one["properties"]["verdict"] for one in now.values()] == ["moved", "stable", "unknown", "unknown"]
    assert now["NEVER"]["geometry"] is None
    assert features("--to", at(19))[TAG]["properties"]["verdict"] == "stable"
    assert list(features("--station", "GAP")) == ["GAP"]
    document("report", config, "-o", tmp_path / "r.geojson")
    assert json.loads((tmp_path / "r.geojson").read_text())["features"] == list(now.values())


def test_recordings_give_the_same_report_by_either_command(config, tmp_path):
    inputs = (f"P1={config.parent / '0.pos'}", f"P2={config.parent / '1.pos'}", "--reference", "12h")
    report = written(tmp_path / "a.html", *inputs)
    assert "1 of 2 stations moved in this period" in report.text
    assert "before this report was made" not in report.text
    assert lines("replay", *inputs, "--report", tmp_path / "b.html")[-1]["type"] == "summary"
    assert Report(tmp_path / "b.html").rows == report.rows


def test_two_series_without_heights_are_replayed_and_not_compared(tmp_path):
    rows = "".join(f"2015-01-{day:02},{day % 3},{day % 4}\n" for day in range(1, 29))
    for name in "AB":
        (tmp_path / f"{name}.csv").write_text("date,east_mm,north_mm\n" + rows)
    report = written(tmp_path / "r.html", tmp_path / "A.csv", tmp_path / "B.csv", "--epoch", "1d", "--reference", "60d")
    assert "Still in the reference period, so without a verdict: A, B" in report.text
    assert report.rows["Displacements"]["A"][3] == "–"


def test_grid_coordinates_and_the_catalogue_check_are_shown(tmp_path):
    from pyproj import Transformer

    grid, stations = Transformer.from_crs(4258, 25834), {}
    for index, place in enumerate([(0, 0, 0), (300, 0, 0), (0, 300, 0), (300, 300, 0), (150, 100, 0), (60, 220, 0)]):
        solutions = track(9, index, place=place)
        (tmp_path / f"{index}.pos").write_bytes(POS_HEADER + as_pos(solutions))
        x, y = grid.transform(*solutions[0].position[:2])
        stations[f"P{index}"] = {"source": f"file:{index}.pos", "catalogue": [x + 0.3 * (index == 4), y]}
    path = write_settings(
        tmp_path / "grid.toml", site=[site(stations, reference="6h", crs="EPSG:25834", catalogue_every="1h")]
    )
    samples = [
        one for one in lines("replay", path, "--report", tmp_path / "r.html") if one.get("measurement") == "catalogue"
    ]
    last = {one["station"]: one["fields"] for one in samples}
    report = Report(tmp_path / "r.html")
    coordinates = [number(text) for text in report.rows["Grid coordinates and heights"]["P0"][1:3]]
    assert coordinates == pytest.approx(stations["P0"]["catalogue"], abs=0.03)
    checked = report.rows["Check against the catalogue"]
    assert checked["P4"][0] == "incompatible"
    assert [number(row[4]) for row in checked.values()] == pytest.approx(
        [last[n]["statistic"] for n in stations], abs=0.01
    )
    assert number(checked["P4"][1]) == pytest.approx(-300, abs=30)
    assert f"Incompatible stations{last[None]['incompatible']} of 6" in report.text
    assert "Homogeneous with the grid" in report.text


def test_a_comparisons_report_holds_its_figures(tmp_path):
    points = document("compare", *BOHUNICE, "--test", "all", "--strain", "--report", tmp_path / "all.html")["points"]
    assert {"The tests side by side", "Deformation"} <= Report(tmp_path / "all.html").rows.keys()
    rows = written(tmp_path / "r.html", *BOHUNICE).rows["Points"]
    for point in points:
        verdict, vx, vy, _, _, statistic, *_ = rows[point["name"]]
        assert verdict.endswith(point["verdict"])
        assert [number(vx), number(vy)] == pytest.approx([1000 * value for value in point["residual"]], abs=0.051)
        assert number(statistic) == pytest.approx(point["statistic"], abs=0.001)


def test_a_faulty_table_of_points_is_not_taken_for_a_recording(tmp_path):
    (tmp_path / "a.csv").write_text("name,x,y\n1,10,20\n2,ten,30\n")
    assert "ten" in refusal("report", tmp_path / "a.csv", BOHUNICE[1], "-o", tmp_path / "r.html")


def test_a_comparison_of_heights_needs_no_plan(tmp_path):
    for name, sunk in (("a", 0), ("b", 0.05)):
        rows = "".join(f"<b>{n},{100 + n - sunk * (n == 2) + 0.001 * (n % 2) * bool(sunk)}\n" for n in range(8))
        (tmp_path / f"{name}.csv").write_text("name,z\n" + rows)
    report = written(tmp_path / "r.html", tmp_path / "a.csv", tmp_path / "b.csv")
    assert "Moved: <b>2." in report.text
    assert "svg" not in report.tags


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("-o", "P1.pos"), "must end in .html"),
        (("-o", "nowhere/r.html"), "there is no folder"),
        (("--site", "dam"), "there is no site 'dam'"),
        (("--from", "2024-03-02", "--to", "2024-03-01"), "--from must be before --to"),
        (("--to", "2020-01-01"), "no epochs in or before this period"),
        (("--from", "9000-01-01"), "this period"),
        (("--month", "2024-13"), "not a month"),
        (("--month", "last", "--to", "2024-03-01"), "not both"),
        (("--epoch", "1d"), "replay --report"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(config, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal("report", config, "-o", "r.html", *options)
    assert not list(tmp_path.iterdir())


def test_a_past_period_holds_no_later_wording_and_no_station_that_came_later(tmp_path):
    path = write_settings(tmp_path / "slope.toml", site=[site({"P1": "file:a", "NEW": "file:b"})])
    fired = alert(level="notice", kind="limit", at=NOON + HOUR)
    risen = changed(fired, "escalated", level="alarm", time=iso(NOON + 3 * HOUR))
    epochs = [epoch(end=NOON + n * HOUR) for n in range(9)]
    into_store([*epochs, epoch("NEW", NOON + 8 * HOUR), fired, risen], tmp_path / "data")
    with Store(tmp_path / "data") as store:
        batch, now = Batch(), risen | {"message": "P1 has moved 900 mm."}
        batch.refresh(now, json.dumps(now))
        store.write(batch)
    past = written(tmp_path / "r.html", path, "--to", iso(NOON + 5 * HOUR))
    assert "21 mm" in past.text and "900 mm" not in past.text
    assert (past.rows["Availability"]["NEW"][1], "Availability100 %" in past.text) == ("–", True)
    marks = re.findall(r'class="(notice|alarm)" d="M(\d+) 6h8', (tmp_path / "r.html").read_text(encoding="utf-8"))
    assert marks[-2:] == [("notice", "279"), ("alarm", "515")], "each level where it was reached"
    assert "900 mm" not in written(tmp_path / "r.html", path).text, "words with no time are never quoted"


def test_an_export_of_no_time_at_all_is_refused(config):
    assert "its midnight" in refusal("export", config, "--from", "2024-03-01", "--to", "2024-03-01")


def test_dates_are_on_the_sites_clock_and_a_comment_or_a_workbook_can_be_asked_for(tmp_path):
    path = write_settings(tmp_path / "slope.toml", site=[site({"P1": "file:a"}, time_zone="Asia/Tokyo")])
    into_store([epoch(end=NOON + n * HOUR) for n in range(-30, 9)], tmp_path / "data")
    for options in (("--month", "2017-12"), ("--from", "2017-12-01", "--to", "2018-01-01")):
        report = written(tmp_path / "r.html", path, *options, "--comment", TAG)
        assert "2017-12-01 00:00 to 2018-01-01 00:00 (Asia/Tokyo time)" in report.text
        assert TAG in report.text and "img" not in report.tags
    document("report", path, "-o", tmp_path / "r.xlsx")
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["Epochs"].max_row == 40
