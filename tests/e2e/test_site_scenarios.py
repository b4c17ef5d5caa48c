"""Three reference and four object stations, through `replay`: the right alert, and no other warning."""

import pytest

from tests.support.cli import lines, of_type
from tests.support.slopes import OBJECTS, SCENARIOS, creeping, displaced, scenario, sudden, warnings_of, write_site


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(
    ("movement", "size", "shared", "hours"),
    [
        (sudden, 15, 0.0, 8),
        (sudden, 150, 0.7, 6),
        (creeping, 20, 0.4, 26),
    ],
    ids=["15mm-independent", "150mm-shared", "creep-partly-shared"],
)
def test_each_scenario_gives_its_alert_and_no_other_warning(tmp_path, name, movement, size, shared, hours):
    moves, expected = scenario(name, movement, size)
    records = lines("replay", write_site(tmp_path, moves, size + SCENARIOS.index(name), shared, hours))
    # A sudden step of some centimetres is also reported as what it is: a jump of that object station.
    jumps = {
        (one, "jump") for one in OBJECTS if one in moves and movement is sudden and (size > 20 or name == "stretch")
    }
    paces = {(one, "velocity") for one in OBJECTS if one in moves and movement is creeping}
    assert warnings_of(records) - jumps - paces == expected
    for station, kind in expected:
        assert {alert["state"] for alert in of_type(records, "alert", station=station) if alert["kind"] == kind} == {
            "firing"
        }
    last = {epoch["station"]: epoch["verdict"] for epoch in of_type(records, "epoch")}
    assert {station for station, verdict in last.items() if verdict == "moved"} == moves.keys() - {"BASE"}


def test_without_reference_stations_a_common_shift_alerts_and_says_it_may_be_either(tmp_path):
    records = lines("replay", write_site(tmp_path, {"BASE": sudden(15)}, 1, 0.3, 4, names=OBJECTS))
    assert warnings_of(records) == displaced(*OBJECTS)
    for alert in of_type(records, "alert", level="warning"):
        assert "either the slope moved as one block, or the base moved" in alert["message"]


@pytest.mark.parametrize("interval", [300.0, 600.0])
def test_stations_that_report_seldom_are_tested_as_one_site(tmp_path, interval):
    records = lines("replay", write_site(tmp_path, {}, 2, 0.8, 3, interval))
    assert {one["fields"]["stations"] for one in of_type(records, "sample", measurement="site_test")} == {7}
