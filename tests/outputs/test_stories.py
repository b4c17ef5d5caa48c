"""Which alerts are one event, and which movement is no longer news."""

import pytest

from epochwatch.outputs.views.present import is_known_movement
from epochwatch.outputs.views.stories import stories
from epochwatch.times import DAY, HOUR, iso
from tests.support.outputs import NOON, alert, changed


def test_overlapping_alerts_of_a_station_are_one_story_and_long_creep_joins_no_surges():
    def lasting(name, first, last, station="P1", kind="velocity"):
        return changed(alert(name, station, kind=kind, at=NOON + first * DAY), "resolved", time=iso(NOON + last * DAY))

    alerts = [alert("creep"), lasting("a", 30, 32), lasting("b", 31, 35), lasting("c", 90, 91)]
    alerts += [lasting("other", 31, 32, "P2"), lasting("lost", 31.5, 32, kind="no_data")]
    assert [[one["id"] for one in story] for story in stories(alerts)] == [
        ["creep"],
        ["a", "b"],
        ["other"],
        ["lost"],
        ["c"],
    ]


def taken(ago=HOUR, **values):
    return alert(acknowledged_by="Eva", acknowledged_at=NOON - ago, **values)


@pytest.mark.parametrize(
    ("activity", "alerts", "known"),
    [
        ("steady", [taken()], True),
        ("at_rest", [taken(), alert(kind="jump", level="notice")], True),
        ("steady", [taken(2 * DAY, level="alarm", kind="limit")], True),
        ("steady", [taken(level="alarm", kind="limit")], False),
        ("steady", [alert()], False),
        ("steady", [taken(kind="acceleration")], False),
        ("steady", [taken(), taken() | {"kind": "data_quality"}], False),
        ("faster", [taken()], False),
        ("unknown", [taken()], False),
    ],
)
def test_movement_is_known_only_at_its_usual_pace_with_everything_taken_on(activity, alerts, known):
    assert is_known_movement({"verdict": "moved", "activity": activity}, alerts, NOON) is known
