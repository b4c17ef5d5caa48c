"""`decode`, `replay` and `import` of files that hold several stations."""

import json

import numpy as np
import pytest

from epochwatch.cli import printing
from epochwatch.formats.tables import series
from epochwatch.times import iso
from tests.support.cli import document, invoke, lines, of_type, refusal
from tests.support.daemon import site, write_settings
from tests.support.messages import NOON, gga, rmc, sentence
from tests.support.tables import TOA5, zipped

HOURS = 8 * 24
STEP = 6 * 24


def rows():
    """A steps 50 mm east, and B, which lies far off, does not."""
    noise = np.random.default_rng(1).normal(0, 0.001, (HOURS, 2, 3))
    for hour in range(HOURS):
        places = noise[hour] + [[0.05 * (hour >= STEP), 0, 0], [400, 200, 10]]
        yield from ((iso(NOON + 3600 * hour), name, *place.round(4)) for name, place in zip("AB", places, strict=True))


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("time,point,e_m,n_m,u_m,battery\n" + "".join(",".join(map(str, row)) + ",12.5\n" for row in rows()))
    return path


@pytest.fixture
def messages(tmp_path):
    keys = ("time", "station", "e", "n", "u")
    path = tmp_path / "all.jsonl"
    path.write_text("".join(json.dumps(dict(zip(keys, row, strict=True), quality="fixed")) + "\n" for row in rows()))
    return path


def verdicts(records):
    return {epoch["station"]: epoch["verdict"] for epoch in of_type(records, "epoch")}


@pytest.mark.parametrize("kind", ["table", "messages"])
def test_replay_splits_a_file_by_itself(kind, request):
    records = lines("replay", request.getfixturevalue(kind))
    assert verdicts(records) == {"A": "moved", "B": "stable"}
    assert sum(records[-1]["messages"].values()) == 2 * HOURS


def test_a_name_or_the_option_picks_one_station(table):
    assert verdicts(lines("replay", f"B={table}")) == {"B": "stable"}
    assert verdicts(lines("replay", f"toe={table}", "--station", "A")) == {"toe": "moved"}
    assert "has rows of A, B, and none of 'C'" in refusal("replay", table, "--station", "C")


def test_the_stations_of_one_source_pick_their_rows_from_one_reading(table, tmp_path, monkeypatch):
    readings, read = [], series.read_one_table
    monkeypatch.setattr(series, "read_one_table", lambda *given: readings.append(1) or read(*given))
    stations = {"A": "file:mine.csv", "crest": {"source": "file:mine.csv", "format": {"station": "B"}}}
    config = write_settings(tmp_path / "s.toml", site=[site(stations)])
    assert (verdicts(lines("replay", config)), len(readings)) == ({"A": "moved", "crest": "stable"}, 1)
    assert document("import", config, "crest", table)["added"] == HOURS
    assert {round(one["e"]) for one in lines("export", config, "--what", "solutions")} == {400}


def test_import_without_a_station_takes_all_that_the_settings_name(table, tmp_path):
    config = write_settings(tmp_path / "s.toml", site=[site(dict.fromkeys("ABC", "file:mine.csv"))])
    found = document("import", config, table)["stations"]
    assert [(one["station"], one["added"]) for one in found] == [("A", HOURS), ("B", HOURS)]


def test_decode_shows_how_each_column_was_understood(table):
    *solutions, summary = lines("decode", table)
    assert [one["station"] for one in solutions[:2]] == summary["stations"] == ["A", "B"]
    meanings = {column["heading"]: column["meaning"] for column in summary["columns"]}
    assert (meanings["point"], meanings["e_m"], meanings["battery"]) == ("station", "east, in m", None)
    assert "Solutions of B: 192" in invoke("decode", table).stdout


def test_decode_shows_readings_with_the_option_that_its_refusal_suggests(tmp_path):
    (path := tmp_path / "cliff.dat").write_text(TOA5)
    assert "--column value=Disp_Low" in refusal("decode", path)
    first = lines("decode", path, "--column", "value=Disp_Low", "--time-zone", "UTC-7")[0]
    assert (first["type"], first["time"], first["value"], first["unit"]) == (
        "reading",
        "2026-03-02T07:00:00Z",
        0.0125,
        "m",
    )
    assert "is not a time zone" in refusal("decode", path, "--time-zone", "Mars/Olympus")


def test_a_zip_of_one_stream_is_that_stream(tmp_path):
    (path := tmp_path / "p1.zip").write_bytes(zipped({"p1.nmea": rmc(NOON) + gga(NOON) + sentence("GPTXT,1")}))
    assert lines("decode", path)[-1]["messages"] == {"GGA": 1, "RMC": 1, "TXT": 1}


def test_rinex_is_named_as_what_it_is(tmp_path):
    (path := tmp_path / "p1.obs").write_text(f"{'3.04':>9}{'OBSERVATION DATA':>27}{'':24}RINEX VERSION / TYPE\n")
    assert "this is RINEX" in refusal("decode", path)


def test_long_work_tells_its_progress_also_in_a_log(table, monkeypatch):
    monkeypatch.setattr(printing, "_LOG_EVERY", 0.0)
    told = invoke("replay", table).stderr
    assert "Reading: 50%" in told and "Replaying: " in told
