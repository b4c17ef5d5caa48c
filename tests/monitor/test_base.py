"""What the base broadcasts, and what its silence explains."""

import json

import pytest

from epochwatch.formats.records import Antenna, BasePosition, Observations, Quality
from epochwatch.geodesy.frames import to_geocentric
from epochwatch.times import HOUR
from tests.support.stations import PLACE, START, Bench, between, track

X, Y, Z = to_geocentric(*PLACE)
HERE = BasePosition(7, X, Y, Z, 0.0)
ANTENNA = Antenna(7, "TRM59800.00 NONE", 0, "123")
BASE = {"name": "BASE", "role": "base"}


def hear(bench, hour, *records, now=0.0):
    alive = Observations(START + hour * HOUR, 1077, 7, "GPS", 9, False, b"")
    return bench.keep(bench.pipeline.add_base([alive, *records], now))


def bench_with_base(**settings):
    return hear(Bench([BASE, "P1"], no_data_after="30d", **settings), 0, HERE, ANTENNA)


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (BasePosition(7, X, Y, Z + 0.004, 0.0), "position moved"),
        (BasePosition(8, X, Y, Z, 0.0), "station id went from 7 to 8"),
        (BasePosition(7, X, Y, Z, 0.15), "antenna height"),
        (Antenna(7, "LEIAR25 LEIT", 0, "123"), "LEIAR25"),
        (Antenna(7, "TRM59800.00 NONE", 0, "456"), "456"),
    ],
)
def test_a_change_of_the_base_raises_one_datum_alert(record, words):
    bench = hear(hear(bench_with_base(), 1, record), 2, record)
    (alert,) = bench.alerts()
    assert (alert["kind"], alert["station"], alert["level"]) == ("datum", "BASE", "warning")
    assert words in alert["message"]


def test_messages_that_say_less_are_no_change():
    bench = bench_with_base()
    hear(bench, 1, BasePosition(7, X, Y, Z), HERE, Antenna(7, "TRM59800.00 NONE", 0), BasePosition(7, 0, 0, 0), ANTENNA)
    assert not bench.alerts()


def test_the_alert_ends_when_the_base_is_what_it_was():
    bench = hear(hear(bench_with_base(), 1, BasePosition(9, X + 5000, Y, Z)), 2, HERE)
    assert [alert["state"] for alert in bench.alerts()] == ["firing", "resolved"]


def test_a_change_while_the_daemon_was_down_is_seen():
    bench = Bench([BASE, "P1"], no_data_after="30d")
    bench.pipeline.streams.base.adopt(json.loads(json.dumps(bench_with_base().pipeline.streams.base.facts())))
    assert not hear(bench, 1, HERE).alerts()
    assert hear(bench, 2, BasePosition(7, X + 1, Y, Z)).alerts(kind="datum")


def test_rovers_that_jump_with_a_base_that_averaged_itself_anew_raise_nothing():
    solutions = track(30, steps=[(14.01, (0.8, -0.5, 1.2))])
    bench = bench_with_base().add(between(solutions, 0, 14))
    hear(bench, 14, BasePosition(7, X + 1, Y + 1, Z, 0.0)).add(between(solutions, 14))
    assert [alert["kind"] for alert in bench.alerts()] == ["datum"]
    last = bench.epochs()[-1]
    assert last["verdict"] == "stable"
    assert abs(last["total_e"]) < 0.01


def test_a_glitch_of_the_base_neither_ends_a_movement_alert_nor_moves_the_reference():
    solutions = track(20, steps=[(13, (0.015, 0, 0))])
    bench = bench_with_base().add(between(solutions, 0, 16))
    hear(bench, 16, BasePosition(9, X, Y, Z, 0.0), HERE).add(between(solutions, 16))
    assert [alert["state"] for alert in bench.alerts(kind="displacement")] == ["firing"]
    assert (bench.epochs()[-1]["verdict"], bench.epochs()[-1]["de"]) == ("moved", pytest.approx(0.015, abs=0.005))


def test_after_a_change_of_the_base_trigger_levels_carry_on_and_relearning_is_short():
    steps = [(24 * 6.2, (0.02, 0, 0)), (24 * 7 + 0.01, (0.8, 0, 0)), (24 * 7 + 5, (0.015, 0, 0))]
    solutions = track(24 * 11, interval=60, steps=steps)
    bench = bench_with_base(reference="6d", limit=[{"alarm": "30mm"}]).add(between(solutions, 0, 24 * 7))
    hear(bench, 24 * 7, BasePosition(7, X + 1, Y, Z, 0.0)).add(between(solutions, 24 * 7))
    assert "2024-03-08T05" < bench.alerts(kind="limit", level="alarm")[0]["time"] < "2024-03-08T07"
    assert bench.epochs()[24 * 10 + 2]["verdict"] != "learning"


def test_one_wild_time_of_the_base_is_no_gap():
    bench = Bench([BASE, "P1"])
    for hour in (0, 0.01, 2, 0.02, 0.03, 1, 1.01):
        hear(bench, hour)
    assert [alert["time"][11:16] for alert in bench.alerts(kind="no_data")] == ["00:06", "01:00"]


def test_a_base_that_changes_with_every_message_starts_few_segments():
    bench = bench_with_base()
    for number, solution in enumerate(track(1)):
        hear(bench, number / 120, BasePosition(7, X + 0.001 * number, Y, Z, 0.0)).add([solution])
    assert len(bench.alerts()) == 1
    assert 5 <= len([record for record in bench.records if record["type"] == "reference"]) <= 7


def test_a_dead_base_explains_its_rovers_until_it_is_back():
    bench, solutions = Bench([BASE, "P1"]), track(2)
    for second, solution in zip(range(0, 7200, 30), solutions, strict=True):
        if second < 600 or second > 5400:
            hear(bench, second / HOUR, now=second)
        solution.quality = Quality.FIXED if second < 600 else Quality.SINGLE
        bench.add([solution], now=second).tick(second, solution.time)
    lost, _ = bench.alerts(station="BASE")
    explained, alone = bench.alerts(station="P1")
    assert (lost["kind"], explained["kind"], explained["explained_by"]) == ("no_data", "no_fix", lost["id"])
    assert (alone["change"], alone["explained_by"], alone["state"]) == ("unexplained", None, "firing")


def test_a_dead_link_explains_the_stations_behind_it():
    bench = Bench([{"name": "P1", "link": "radio"}, {"name": "P2", "link": "radio"}, "P3"])
    solutions = track(0.5)
    for second, solution in zip(range(0, 1800, 30), solutions, strict=True):
        for name in ("P3",) if 300 < second < 1500 else ("P1", "P2", "P3"):
            bench.add([solution], name, now=second)
        bench.tick(second, solution.time)
    link, back = bench.alerts(station=None)
    assert "radio" in link["message"]
    assert back["state"] == "resolved"
    assert [a["explained_by"] for a in bench.alerts(state="firing") if a["station"]] == [link["id"]] * 2
