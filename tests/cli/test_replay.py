"""`replay` as a user calls it."""

import gzip
from dataclasses import replace

import pytest

from epochwatch.cli.main import SECTIONS
from epochwatch.geodesy.frames import to_geocentric
from epochwatch.simulate.encoding import POS_HEADER, base_position, observations
from epochwatch.times import HOUR
from tests.support.cli import invoke, lines, of_type, refusal
from tests.support.daemon import site, write_settings
from tests.support.data import recording
from tests.support.stations import PLACE, START, as_nmea, as_pos, at, between, track

DATA = track(17, steps=[(14, (0.0, 0.015, 0.0))])


def write(path, content):
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def test_each_file_is_a_station_named_up_to_its_first_dot(tmp_path):
    files = (
        write(tmp_path / "P1.2024.pos.gz", POS_HEADER + as_pos(DATA)),
        write(tmp_path / "P2.nmea", as_nmea(track(17, 2))),
    )
    records = lines("replay", *files, "--epoch", "30m", "--reference", "12h")
    assert len(of_type(records, "epoch", station="P1")) == len(of_type(records, "epoch", station="P2")) == 34
    assert [(alert["station"], alert["kind"]) for alert in of_type(records, "alert")] == [("P1", "displacement")]
    assert records[-1] | {"notes": []} == {
        "type": "summary",
        "messages": {"pos": 2040, "RMC": 2040, "GGA": 2040},
        "rejected": {},
        "notes": [],
    }


def test_a_stations_files_may_come_in_any_order_and_overlap(tmp_path):
    whole = lines("replay", write(tmp_path / "A.pos", POS_HEADER + as_pos(DATA)), "--reference", "12h")
    parts = [between(DATA, 9.9), between(DATA, 0, 5.1), between(DATA, 5, 10)]
    named = [f"A={write(tmp_path / f'{n}.pos', POS_HEADER + as_pos(part))}" for n, part in enumerate(parts)]
    pieced = lines("replay", *named, "--reference", "12h")
    assert pieced[:-1] == whole[:-1]
    assert pieced[-1]["rejected"] == {"duplicate": 24}


def test_rows_out_of_order_are_put_right(tmp_path):
    shuffled = DATA[:500] + DATA[900:1500] + DATA[500:900] + DATA[1500:]
    records = lines("replay", write(tmp_path / "A.pos", POS_HEADER + as_pos(shuffled)))
    assert {epoch["count"] for epoch in of_type(records, "epoch")} == {120}


@pytest.fixture
def little_sorting(monkeypatch):
    """As for files much longer than what is held back to sort them."""
    monkeypatch.setattr("epochwatch.service.recorded.replay._SORTED", 0)
    monkeypatch.setattr("epochwatch.service.recorded.files._BLOCK", 16384)


def test_a_file_that_runs_backward_gives_the_same_results(tmp_path, little_sorting):
    forward, backward = (
        lines("replay", write(tmp_path / "A.pos", POS_HEADER + as_pos(one)), "--reference", "12h")
        for one in (DATA, DATA[::-1])
    )
    assert backward == forward


def test_dated_files_are_put_in_order_in_spite_of_a_date_and_of_useless_ones(tmp_path, little_sorting):
    contents = [as_nmea(between(DATA, 3)), b"", b"404: not found\n", as_nmea(between(DATA, 0, 3))]
    named = [f"A={write(tmp_path / f'{n}.nmea', content)}" for n, content in enumerate(contents)]
    records = lines("replay", *named, "--date", "2024-03-01")
    assert [epoch["count"] for epoch in of_type(records, "epoch")] == [120] * 17
    (note,) = records[-1]["notes"]
    assert "2.nmea gave nothing" in note


def test_two_stations_under_one_name_are_pointed_out(tmp_path):
    paths = [write(tmp_path / f"rover.{seed}.pos", POS_HEADER + as_pos(track(2, seed))) for seed in (1, 2)]
    (note,) = lines("replay", *paths)[-1]["notes"]
    assert "rover: 240 solutions were left out" in note


def test_scattered_wild_times_change_nothing(tmp_path):
    wild = list(DATA)
    for place, error in (
        (1900, 9e7),
        (1500, -1024 * 604800),
        (900, 9e7),
        (600, -1024 * 604800),
        (300, 9e7),
        (50, -3e8),
    ):
        wild[place:place] = [replace(one, time=one.time + error) for one in DATA[place : place + 2]]
    results = [
        lines("replay", write(tmp_path / "A.pos", POS_HEADER + as_pos(one)), "--reference", "12h")
        for one in (DATA, wild)
    ]
    assert results[0][:-1] == results[1][:-1]
    assert results[1][-1]["rejected"] == {"wild_time": 12}


def test_people_get_alerts_a_table_and_the_counts(tmp_path):
    text = invoke("replay", write(tmp_path / "A.pos", POS_HEADER + as_pos(DATA)), "--reference", "12h").stdout
    assert all(words in text for words in ("WARNING  displacement", "towards the north", "moved", "2040 pos"))
    assert "Not judged" in invoke("replay", tmp_path / "A.pos").stdout


def test_settings_give_the_files_options_override_them_and_no_store_is_made(tmp_path):
    write(tmp_path / "a.pos", POS_HEADER + as_pos(DATA))
    config = write_settings(tmp_path / "s.toml", site=[site({"A": "file:*.pos", "B": "tcp://127.0.0.1:9"}, epoch="2h")])
    records = lines("replay", config, "--reference", "12h")
    assert [epoch["verdict"] for epoch in of_type(records, "epoch", site="slope")][5:8] == [
        "learning",
        "stable",
        "moved",
    ]
    assert "B: it has no recording and was left out" in records[-1]["notes"]
    assert not (tmp_path / "data").exists()


def test_a_recorded_base_that_changes_or_stops_is_reported_at_that_time(tmp_path):
    x, y, z = to_geocentric(*PLACE)
    times = [one.time for one in between(DATA, 0, 15)]
    base = b"".join(observations(1, t) + base_position(1, (x + 0.3 * (t >= START + 13 * HOUR), y, z)) for t in times)
    files = write(tmp_path / "A.pos", POS_HEADER + as_pos(track(17))), write(tmp_path / "B.rtcm3", base)
    alerts = of_type(
        lines("replay", files[0], "--base", files[1], "--date", "2024-03-01", "--reference", "12h"), "alert"
    )
    assert [(a["station"], a["kind"], a["time"][:16]) for a in alerts] == [
        ("B", "datum", at(13)[:16]),
        ("B", "no_data", "2024-03-01T15:04"),
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no data at all"),
        (bytes(range(256)) * 40, "no positions"),
        (as_nmea(DATA[:9]).replace(b"GN", b"GX"), "checksum"),
    ],
)
def test_a_file_with_nothing_usable_says_what_was_seen(tmp_path, content, words):
    message = refusal("replay", write(tmp_path / "bad.log", content))
    assert "bad.log" in message
    assert words in message


def test_positions_without_a_fix_are_refused_with_the_way_out():
    path = recording("formats/nmea/quectel-l76k.nmea")
    assert "150 quality single" in refusal("replay", path)
    assert of_type(lines("replay", path, "--quality", "single"), "epoch")[0]["count"] == 150


def test_raw_observations_ask_for_the_base():
    assert "--base" in refusal("replay", recording("base-rover/stromlo-70m/STR24.rtcm3"))


@pytest.mark.parametrize("option", [("--epoch", "7m"), ("--reference", "soon"), ("--false-alerts-per-year", "0")])
def test_a_bad_option_is_named(tmp_path, option):
    assert option[0] in refusal("replay", write(tmp_path / "A.pos", POS_HEADER + as_pos(DATA[:9])), *option)


@pytest.mark.parametrize("name", [name for names in SECTIONS.values() for name in names])
def test_every_command_is_listed_and_shows_an_example(name):
    assert f"  {name} " in invoke("--help").stdout
    assert f"epochwatch {name}" in invoke(name, "--help").stdout
