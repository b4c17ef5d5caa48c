"""Workbooks and zips."""

import gzip
import io
import zipfile
from datetime import datetime, time

import pytest

from epochwatch.errors import InputError
from epochwatch.formats.surveys.points import read_points
from epochwatch.formats.tables import containers
from tests.support.messages import NOON, pos_row
from tests.support.tables import CSRS, hourly, ods, positions_of, rows_of, series_of, times_of, told, xls, xlsx, zipped

HEADER = ["Time", "East (mm)", "North (mm)", "Note"]
BOOKS = pytest.mark.parametrize("book", [xlsx, xls, ods])


def day(number, east=1.234):
    return [HEADER, [datetime(2026, 3, number), east, 2], [datetime(2026, 3, number, 6, 30), east, 2.5, 'a "b"\tc']]


@BOOKS
def test_a_workbook_is_read_by_its_values_not_by_how_they_are_shown(book):
    content = book({"About": [["Made by hand"], ["for a test"]], "Data": [["Slope"], [], *day(2)]})
    assert positions_of(content) == {None: [(0.001234, 0.002, None), (0.001234, 0.0025, None)]}
    assert times_of(content) == ["2026-03-02T00:00:00Z", "2026-03-02T06:30:00Z"]
    assert "left out: t.csv[About]" in told(content)


@BOOKS
def test_sheets_are_stations_unless_they_are_periods_of_one(book):
    assert list(positions_of(book({"P1": day(2), "P2": day(3, 7)}))) == ["P1", "P2"]
    assert list(positions_of(book({"1001": day(2), "1002": day(2, 7)}))) == ["1001", "1002"]
    assert len(rows_of(book({"March 2026": day(2), "April 2026": day(3)}))) == 4


@BOOKS
def test_survey_tables_may_be_workbooks_too(book):
    points = read_points(book({"About": [["Epoch 1"]], "Points": [["name", "x", "y"], [7, 1.5, 2]]}), "p")
    assert (list(points.names), points.coordinates.tolist()) == (["7"], [[1.5, 2]])


def test_a_date_and_a_clock_in_cells_of_their_own_and_merged_names():
    rows = [["Date", "Time", "A", None, "B"], [None, None, *"ENEN"], [datetime(2026, 3, 2), time(6, 30), 1, 2, 3, 4]]
    series = series_of(xlsx({"s": rows}), time_zone="UTC+1")
    assert [(one.station, one.time % 86400) for one in series.records[-2:]] == [("A", 19800), ("B", 19800)]


def test_a_zip_is_read_like_its_files():
    first, second = hourly("time,e_m,n_m", "1,2"), hourly("time,e_m,n_m", "1,2").replace("03-02", "03-03")
    files = {
        "P1_20260302.csv": first,
        "x/P1_20260303.csv.gz": gzip.compress(second.encode()),
        "P2.xlsx": xlsx({"s": day(2)}),
    }
    files |= {"P3.pos": pos_row(NOON), "__MACOSX/._P2.xlsx": "junk", "report.pdf": "%PDF-1.4"}
    series = series_of(zipped(files))
    assert {name: len(track.measurements) for name, track in series.tracks.items()} == {"P1": 2, "P2": 2, "P3": 1}
    assert "report.pdf" in series.notes[0].text


def test_a_services_download_with_one_series_in_two_forms_is_one_station():
    other = "latitude_decimal_degree,longitude_decimal_degree,ellipsoidal_height_m,decimal_hour,day_of_year,year\n"
    assert len(rows_of(zipped({"made0610.pos": CSRS, "made0610.csv": other + "-0.5,-9.26,12.5,0.005,61,2026"}))) == 2


def test_a_sheet_that_is_ambiguous_stops_the_whole_workbook():
    with pytest.raises(InputError, match=r"t.csv\[P2\].*day/month"):
        series_of(xlsx({"P1": day(2), "P2": [HEADER, ["01/02/2026", 1, 2]]}))


@pytest.mark.parametrize(
    "make",
    [
        lambda: zipped({"a.csv": bytes(2**20), "b.csv": b"1"}),
        lambda: zipped({"a.csv.gz": gzip.compress(bytes(2**21))}),
        lambda: xlsx({"s": [["x" * 30_000]] * 100}),
        lambda: ods(
            {"s": []}, '<t:table-row t:number-rows-repeated="999999"><t:table-cell o:value="1"/></t:table-row>'
        ),
        lambda: xlsx({"s": [[None] * 16_000 + [1], *[[1]] * 100]}),
    ],
    ids=["zip", "gzip in a zip", "a shared text", "repeated rows", "one far cell"],
)
def test_the_limit_of_size_holds_unpacked(make, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED", 2**20)
    with pytest.raises(InputError, match="unpacked, the file is larger than the limit of 1 MiB"):
        containers.unpack(make(), "t")


def bzipped():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", "1")
    return content.getvalue()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: xlsx({"s": day(2)})[:-50], "damaged or cut short"),
        (lambda: xls({"s": day(2)})[:600], "damaged"),
        (lambda: zipped({}), "nothing in it"),
        (lambda: zipped({"a.zip": zipped({"a.csv": "1"})}), "zip inside a zip"),
        (lambda: zipped({"[Content_Types].xml": "<a/>", "word/document.xml": "<a/>"}), "no xlsx workbook"),
        (bzipped, "method that is not read"),
    ],
)
def test_what_cannot_be_unpacked_says_why(make, words):
    with pytest.raises(InputError, match=words):
        containers.unpack(make(), "t")
