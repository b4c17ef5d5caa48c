"""A client's report, workbook and CSV hold the period, and only the period."""

import csv
import io
import math
from datetime import datetime

import openpyxl
import pytest
from PIL import Image

from epochwatch.errors import InputError
from epochwatch.outputs.report import tables
from epochwatch.outputs.report.files import site_file
from epochwatch.outputs.report.period import Period
from epochwatch.service.recorded.replay import into_store
from epochwatch.store.reader import Reader
from epochwatch.times import DAY, HOUR, parse_time
from tests.support.outputs import NOON, alert, epoch, settings
from tests.support.reports import Report, number
from tests.support.staged import Stage

END = parse_time("2024-11-01")


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    Image.new("RGB", (200, 200), "olive").save(folder / "a.png")
    plan = {"image": "a.png", "crs": 4326, "bounds": [19.09, 48.69, 19.11, 48.71]}
    report = {"owner": "<b>Geo</b> & Co", "logo": "a.png", "comment": "One.\n<script>Two.</script>"}
    return Stage(folder, end=END, site={"plan": plan, "report": report})


def made(stage, first, last, kind="html"):
    """From so many days before the end."""
    with Reader(stage.config.data_dir) as store:
        content = site_file(stage.site, store, Period(END - first * DAY, END - last * DAY, END - last * DAY), kind)
    return Report(content.decode()) if kind == "html" else content


def test_a_month_with_a_surge_leads_with_its_change_its_event_and_its_forecast(stage):
    report = made(stage, 80, 50)
    assert list(report.rows)[:4] == ["Change within the period", "Events", "Forecasts of failure", "Displacements"]
    horizontal, towards, _, _, mean, highest, reached = report.rows["Change within the period"]["BODY"]
    truth = 1.6 * (30 + 9 * 2.5 * math.sqrt(math.pi))
    assert [number(one) for one in (horizontal, towards[:-1], highest)] == pytest.approx([truth, 140, 16], abs=4)
    assert (number(mean), reached[:7]) == (pytest.approx(truth / 30, abs=0.2), "2024-08")
    ((began, (what, course)),) = report.rows["Events"].items()
    assert began == "2024-08-28 02:00■ alarm" and "acceleration, displacement" in what and "road closed" in course
    assert report.rows["Forecasts of failure"]["BODY"][-1] == "Withdrawn 2024-08-31 02:00"
    assert "Alarms1 Warnings0" in report.text and "Rain recorded at Gauge" in report.text
    assert "<b>Geo</b> & Co" in report.text and "<script>Two." in report.text
    assert report.tags & {"img", "image", "script"} == {"img", "image"}


def test_a_calm_month_has_nothing_of_the_surges_before_and_after_it(stage):
    report = made(stage, 110, 80)
    assert "Alarms0 Warnings0" in report.text and "No warning or alarm fired or got worse" in report.text
    assert not any(word in report.text for word in ("speeding up", "18 mm", "road closed", "Forecasts of failure"))
    assert number(report.rows["Change within the period"]["BODY"][5]) < 2.5
    assert "known creep" in report.rows["Displacements"]["BODY"][0]


def test_a_period_that_ends_in_a_surge_has_its_forecast_and_not_what_came_of_it(stage):
    report = made(stage, 80, 64 - 0.005)  # seven minutes after the alarm, and eight before it was acknowledged
    assert "failure at BODY is forecast for 2024-09-02 02:00 CEST" in report.text
    assert "Withdrawn" not in report.text and "road closed" not in report.text


def test_each_surge_is_an_event_and_the_changes_of_periods_add_up(stage):
    whole, *parts = (made(stage, *span) for span in ((150, 0), (150, 100), (100, 0)))
    assert [began.endswith("alarm") for began in whole.rows["Events"]] == [True, True]
    up, *ups = (number(one.rows["Change within the period"]["BODY"][2]) for one in (whole, *parts))
    assert up == pytest.approx(sum(ups), abs=0.11)


def test_a_period_without_data_shows_no_older_figure(stage):
    report = made(stage, -10, -20)
    assert "No station was measured over this period" in report.text
    assert report.rows["Displacements"]["BODY"][1:4] == ["–"] * 3


def test_a_workbook_and_a_csv_hold_millimetres_and_tell_apart_the_hour_that_repeats(stage):
    book = openpyxl.load_workbook(io.BytesIO(made(stage, 6, 0, "xlsx")))
    assert book.sheetnames == ["Changes", "Epochs", "Alerts", "Readings", "About"]
    head, *rows = book["Epochs"].values
    body = [row for row in rows if row[2] == "BODY"]
    assert (len(body), body[-1][3]) == (144, round(1000 * stage.last["BODY"].shift[0], 1))
    assert [row[1] for row in body if row[0] == datetime(2024, 10, 27, 2)] == [2, 1]
    text = list(csv.reader(io.StringIO(made(stage, 6, 0, "csv").decode("utf-8-sig"))))
    assert (tuple(text[0]), [float(row[3]) for row in text[1:]]) == (head, [row[3] for row in rows])
    assert {(row[2], row[5]) for row in list(book["Readings"].values)[1:]} == {("Gauge", "mm"), ("Borehole 2", "m")}


def test_too_many_rows_are_refused_and_not_cut_off(stage, monkeypatch):
    monkeypatch.setattr(tables, "MOST_ROWS", 100)
    for kind in ("csv", "xlsx"):
        with pytest.raises(InputError, match="576 epochs"):
            made(stage, 6, 0, kind)


def test_names_and_notes_stay_text_in_a_workbook_and_a_csv(tmp_path):
    names = ('=HYPERLINK("http://example.org")', "{=1+1}", "<r><t>x</t></r>", "@SUM(1)", "007")
    config = settings(tmp_path, stations=names)
    into_store([*(epoch(name) for name in names), alert(station=names[0], note="=2+2\x07")], config.data_dir)
    with Reader(config.data_dir) as store:
        xlsx, text = (
            site_file(config.site[0], store, Period(NOON - HOUR, NOON, NOON), kind) for kind in ("xlsx", "csv")
        )
    book = openpyxl.load_workbook(io.BytesIO(xlsx))
    assert [row[2].strip() for row in list(book["Epochs"].values)[1:]] == list(names)
    assert not any(one.data_type == "f" or one.hyperlink for sheet in book for row in sheet.rows for one in row)
    assert [row[2][0] for row in list(csv.reader(io.StringIO(text.decode())))[1:]] == list("'{<'0")
