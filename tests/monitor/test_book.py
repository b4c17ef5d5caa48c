"""The life of an alert."""

import json

import pytest

from epochwatch.errors import InputError
from epochwatch.monitor.alerts.book import NO_ALL_CLEAR, AlertBook
from epochwatch.monitor.model import Condition, Kind, Level
from epochwatch.times import DAY


def condition(time, level, message="moved", station="P1", **more):
    return Condition(time, station, Kind.DISPLACEMENT, level, message, **more)


def reloaded(book, wall=0.0):
    book.touch_all()
    again = AlertBook(book.site)
    again.load(json.loads(json.dumps(list(book.unsaved()))))
    again.wall = wall
    return again


def test_one_condition_is_one_alert_with_a_line_for_each_change():
    book = AlertBook("slope")
    levels = [None, Level.NOTICE, Level.NOTICE, Level.ALARM, Level.WARNING, None, None]
    changes = [change for time, level in enumerate(levels) for change in book.state(condition(time, level))]
    assert [(a.change, a.level, a.time, a.revision) for a in changes] == [
        ("fired", "notice", 1, 1),
        ("escalated", "alarm", 3, 2),
        ("eased", "warning", 4, 3),
        ("resolved", "warning", 5, 4),
    ]
    assert len({alert.id for alert in changes}) == 1
    assert changes[-1].evidence["highest_level"] == "alarm"
    assert book.state(condition(9, Level.NOTICE))[0].id != changes[0].id


def test_an_id_depends_only_on_what_was_found_where_and_when():
    ids = [AlertBook(site).state(condition(5, Level.WARNING, words))[0].id for site, words in ("ax", "ay", "bx")]
    assert ids[0] == ids[1] != ids[2]


def test_new_words_refresh_the_alert_without_a_change():
    book = AlertBook("slope")
    book.state(condition(1, Level.WARNING, "10 mm"))
    assert not book.state(condition(2, Level.WARNING, "20 mm"))
    assert [alert.message for alert in book.firing()] == ["20 mm"]


def test_waiting_and_lingering_count_seconds_of_data_and_not_of_silence():
    book, changes = AlertBook("slope"), []
    for number, level in enumerate([Level.WARNING] * 3 + [None] * 3):
        changes.append(len(book.state(condition(number * DAY, level, wait=900, linger=900), 300)))
    assert changes == [0, 0, 1, 0, 0, 1]


def test_conditions_stated_again_after_a_restart_fire_nothing_twice():
    book, story = AlertBook("slope"), [condition(1, Level.NOTICE), condition(2, None), condition(3, Level.ALARM)]
    for one in story:
        book.state(one)
    again = reloaded(book)
    assert not [change for one in story for change in again.state(one)]
    assert again.firing() == book.firing()
    assert again.state(condition(4, None))[0].revision == 2


@pytest.mark.parametrize(
    ("worse", "change"),
    [
        (condition(2, Level.ALARM, size=0.02), "escalated"),
        (condition(2, Level.WARNING, size=0.08, further=0.05, creep=1.0), "worsened"),
        (condition(3, Level.WARNING, size=0.03, news=2), "worsened"),
    ],
    ids=["higher", "further", "a new step"],
)
def test_getting_worse_takes_back_an_acknowledgement_and_a_silence(worse, change):
    book = AlertBook("slope")
    (alert,) = book.state(condition(1, Level.WARNING, size=0.02))
    book.acknowledge(alert.id, "duty", "seen", 100.0)
    (quiet,) = book.silence(alert.id, 900.0, "night")
    assert (quiet.acknowledged_by, quiet.silenced_until, quiet.state) == ("duty", 900.0, "firing")
    assert not book.state(condition(1.5, Level.WARNING, size=0.035, further=0.05))
    (told,) = reloaded(book, 200.0).state(worse)
    assert (told.change, told.acknowledged_by, told.silenced_until) == (change, None, None)


def test_an_alert_closed_by_hand_says_so_and_comes_back_while_its_cause_lasts():
    book = AlertBook("slope")
    (alert,) = book.state(condition(1, Level.WARNING))
    (closed,) = book.resolve(alert.id, "duty", "known", 2)
    assert closed.message == f"Closed by duty: known. {NO_ALL_CLEAR}"
    assert [again.change for again in book.state(condition(3, Level.WARNING))] == ["fired"]


def test_a_stations_silence_covers_alerts_to_come_until_it_ends():
    book = AlertBook("slope")
    book.silence_station("P1", 900.0, "antenna work")
    assert reloaded(book, 100.0).state(condition(1, Level.ALARM))[0].silenced_until == 900.0
    assert reloaded(book, 100.0).state(condition(1, Level.ALARM, station="P2"))[0].silenced_until is None
    assert reloaded(book, 901.0).state(condition(1, Level.ALARM))[0].silenced_until is None


def test_an_unknown_id_is_refused():
    with pytest.raises(InputError, match="no open alert has the id 'abc'"):
        AlertBook("slope").acknowledge("abc", "duty", None, 0.0)
