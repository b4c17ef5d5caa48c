"""Recordings in which the set-up changes, the receiver freezes, or its output is coarse."""

from tests.support.cli import lines, of_type
from tests.support.data import recording


def replayed(*names):
    return lines("replay", *(f"P1={recording(f'../cases/{name}')}" for name in names), "--reference", "12h")


def told(records):
    return [(alert["kind"], alert["level"]) for alert in of_type(records, "alert", state="firing")]


def test_a_frozen_position_is_not_stable():
    records = replayed("frozen.nmea.gz")
    assert told(records) == [("data_quality", "warning")]
    assert of_type(records, "epoch")[-1]["verdict"] == "unknown"


def test_another_base_id_is_an_event_of_the_datum_and_no_movement():
    assert told(replayed("base_id.nmea.gz")) == [("datum", "notice")]


def test_another_base_position_in_a_files_header_is_the_same():
    assert told(replayed("refpos_day1.pos.gz", "refpos_day2.pos.gz")) == [("datum", "notice")]


def test_the_step_of_a_coarse_receiver_is_learnt_from_its_values():
    direct, relayed = replayed("coarse_direct.nmea.gz"), replayed("coarse_gpsd.json.gz")
    assert told(direct) == told(relayed) == []
    assert 0.5 < of_type(relayed, "epoch")[-1]["su"] / of_type(direct, "epoch")[-1]["su"] < 2
