"""The life of an alert."""

import json

import pytest

from epochwatch.errors import InputError
from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.model import Kind, Level


def finding(time, level, message="moved", station="P1", **more):
    return Finding(time, station, Kind.DISPLACEMENT, level, message, **more)


def reloaded(book):
    book.touch_all()
    again = AlertBook(book.site)
    again.load(json.loads(json.dumps(list(book.unsaved()))))
    return again


def test_one_condition_is_one_alert_with_a_line_for_each_change():
    book = AlertBook("slope")
    levels = [None, Level.NOTICE, Level.NOTICE, Level.ALARM, Level.WARNING, None, None]
    changes = [change for time, level in enumerate(levels) for change in book.apply(finding(time, level))]
    assert [(a.change, a.level, a.time, a.revision) for a in changes] == [
        ("fired", "notice", 1, 1),
        ("escalated", "alarm", 3, 2),
        ("eased", "warning", 4, 3),
        ("resolved", "warning", 5, 4),
    ]
    assert len({alert.id for alert in changes}) == 1
    assert book.apply(finding(9, Level.NOTICE))[0].id != changes[0].id


def test_an_id_depends_only_on_what_was_found_where_and_when():
    ids = [AlertBook(site).apply(finding(5, Level.WARNING, words))[0].id for site, words in ("ax", "ay", "bx")]
    assert ids[0] == ids[1] != ids[2]


def test_new_words_refresh_the_alert_without_a_change():
    book = AlertBook("slope")
    book.apply(finding(1, Level.WARNING, "10 mm"))
    assert not book.apply(finding(2, Level.WARNING, "20 mm"))
    assert [alert.message for alert in book.firing()] == ["20 mm"]


def test_an_alert_of_two_tests_ends_with_the_last():
    book = AlertBook("slope")
    book.apply(finding(1, Level.WARNING))
    assert not book.apply(finding(2, Level.WARNING, by="epoch")) + book.apply(finding(3, None))
    assert book.apply(finding(4, None, by="epoch"))[0].state == "resolved"


def test_findings_made_again_after_a_restart_fire_nothing_twice():
    book, story = AlertBook("slope"), [finding(1, Level.NOTICE), finding(2, None), finding(3, Level.ALARM)]
    for one in story:
        book.apply(one)
    again = reloaded(book)
    assert not [change for one in story for change in again.apply(one, maybe_again=True)]
    assert list(again.firing()) == list(book.firing())
    assert again.apply(finding(4, None), maybe_again=True)[0].revision == 2


def test_getting_worse_takes_back_an_acknowledgement_and_a_silence():
    book = AlertBook("slope")
    (alert,) = book.apply(finding(1, Level.WARNING))
    book.acknowledge(alert.id, "duty", "seen", 100.0)
    (quiet,) = book.silence(alert.id, 900.0, "night")
    assert (quiet.acknowledged_by, quiet.silenced_until, quiet.state) == ("duty", 900.0, "firing")
    (worse,) = reloaded(book).apply(finding(2, Level.ALARM), wall=200.0)
    assert (worse.acknowledged_by, worse.silenced_until) == (None, None)


def test_a_stations_silence_covers_alerts_to_come_until_it_ends():
    book = AlertBook("slope")
    book.silence_station("P1", 900.0, "antenna work")
    assert reloaded(book).apply(finding(1, Level.ALARM), wall=100.0)[0].silenced_until == 900.0
    assert reloaded(book).apply(finding(1, Level.ALARM, station="P2"), wall=100.0)[0].silenced_until is None
    assert reloaded(book).apply(finding(1, Level.ALARM), wall=901.0)[0].silenced_until is None


def test_an_unknown_id_is_refused():
    with pytest.raises(InputError, match="no open alert has the id 'abc'"):
        AlertBook("slope").acknowledge("abc", "duty", None, 0.0)
