"""What a message says, and in which order."""

import pytest

from epochwatch.config.presentation import InstructionSettings
from epochwatch.outputs.notifications.messages import Place, compose
from epochwatch.outputs.notifications.routing import Item
from tests.support.outputs import alert, changed

TODO = InstructionSettings(warning="Inspect it.", alarm="Close the road.\n  Call Eva.", fault="Call the technician.")
PLACE = Place("slope", "Asia/Tokyo", TODO, "https://slope.example.org/", frozenset({"Crack 1"}))
FIRST = "P1 has moved 175 mm towards the south-east, at 42 mm a day."
ALARM = alert(
    level="alarm",
    kind="limit",
    message=f"{FIRST} That is 3.2 times its critical value, since 2018-01-01 09:00 UTC.",
    evidence={"de": 0.12, "dn": -0.127, "speed": 0.042, "recent_rain": 0.038},
)
LINK = "https://slope.example.org/#station?site=slope&station=P1"


def told(*alerts, reason="fired", room=32768):
    return compose([Item(one, reason) for one in alerts], PLACE, room)


def test_what_happened_and_what_to_do_come_first_and_statistics_last():
    message = told(ALARM)
    assert message.title == f"ALARM at slope: {FIRST[:-1]}"
    head, details = message.body.split("\n\n")
    assert head.splitlines() == [
        f"ALARM at slope: {FIRST}",
        "What to do: Close the road. Call Eva.",
        "Time: 2018-01-01 21:00 JST.",
        "Rain in the last 24 h: 38 mm.",
        LINK,
    ]
    assert "critical value, since 2018-01-01 18:00 JST" in details
    assert "UTC" not in message.body


def test_a_text_message_keeps_the_instruction_and_the_link_and_drops_the_statistics():
    assert told(ALARM, room=160).body == f"ALARM at slope: {FIRST} Close the road. Call Eva. 01 Jan 21:00 JST. {LINK}"


def test_a_speed_that_the_sentence_lacks_is_added_but_not_to_a_sudden_slip():
    evidence = {"de": 0.02, "speed": 0.012, "usual_speed": 0.003}
    assert (
        "Speed: 12.0 mm a day, against its usual 3.0 mm a day." in told(alert(evidence=evidence)).body.splitlines()[0]
    )
    assert "a day" not in told(alert(kind="jump", evidence=evidence)).body


def test_one_stations_alerts_are_one_story():
    message = told(ALARM, alert("a2"), alert("a3", "P2"))
    assert message.title.endswith("; 1 more")
    assert message.body.partition("Details")[0].count("has moved") == 2
    assert [one["id"] for one in message.data["alerts"]] == ["a1", "a2", "a3"]


@pytest.mark.parametrize(
    ("kind", "level", "expected"),
    [
        ("displacement", "notice", None),
        ("displacement", "warning", "Inspect it."),
        ("no_data", "warning", "Call the technician."),
        ("data_quality", "alarm", "Call the technician."),
        ("of_a_later_release", "alarm", "Close the road. Call Eva."),
    ],
)
def test_the_instruction_goes_by_the_level_and_a_fault_closes_no_road(kind, level, expected):
    assert told(alert(level=level) | {"kind": kind}).data["instruction"] == expected


def test_a_level_without_an_instruction_has_that_of_the_one_below():
    place = Place("slope", instructions=InstructionSettings(warning="Inspect it."))
    assert compose([Item(ALARM, "fired")], place, 1000).data["instruction"] == "Inspect it."


@pytest.mark.parametrize("room", [160, 32768])
def test_an_alert_that_a_person_ended_is_no_all_clear(room):
    closed = changed(ALARM, "resolved", message="A new reference was set.", evidence={"ended_by": "Eva"})
    message = told(closed, reason="resolved", room=room)
    assert (message.body.startswith("Closed at slope"), message.tone) == (True, "info")
    assert "does not say that the ground has stopped or is back" in message.body
    assert "Close the road" not in message.body


def test_a_sensor_links_to_its_site_and_the_daemon_to_its_health():
    assert told(alert(station="Crack 1")).link == "https://slope.example.org/#site?site=slope"
    assert told(alert(station=None, site="", kind="output")).link == "https://slope.example.org/#health"
