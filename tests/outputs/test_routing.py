"""Who is told what and when, as timelines on a clock of the test's own."""

import pytest

from epochwatch.config.outputs import NotifySettings
from epochwatch.outputs.base import Entry
from epochwatch.outputs.notifications.messages import Place, compose
from epochwatch.outputs.notifications.routing import Route
from epochwatch.times import DAY, HOUR, MINUTE, iso
from tests.support.outputs import alert, changed


class Desk:
    """One route. Changes queue up until `look`, which is a moment at which its server works."""

    def __init__(self, **settings):
        self.route = Route(NotifySettings(url="json://127.0.0.1:9/", **settings))
        self.now, self.cases, self.firing, self.entries, self.messages = 1e9, {}, {}, [], []

    def queue(self, *alerts, after=0.0):
        self.now += after
        for one in alerts:
            self.firing[one["id"]] = one
            if one["state"] == "resolved":
                del self.firing[one["id"]]
            if self.route.covers(one):
                self.entries.append(Entry(0, self.now, one))
        return self

    def look(self, *alerts, after=0.0):
        """For each message, the ids and reasons in it."""
        self.queue(*alerts, after=after)
        letters = self.route.letters(self.cases, self.entries, self.firing, self.now)
        assert sum(len(letter.entries) for letter in letters) == len(self.entries)
        self.entries = []
        for letter in letters:
            self.cases = {key: case for key, case in (self.cases | letter.cases).items() if case}
        letters = [letter for letter in letters if letter.items]
        self.messages += [compose(letter.items, Place(letter.site or "daemon"), 32768) for letter in letters]
        return [", ".join(f"{item.alert['id']} {item.reason}" for item in letter.items) for letter in letters]

    @property
    def sleep(self):
        return self.route.wake_at(self.cases, self.firing, self.now) - self.now


def acknowledged(record):
    return changed(record, "acknowledged", acknowledged_by="Eva", acknowledged_at=iso(1e9), note="on my way")


def test_an_alert_is_told_when_it_fires_changes_level_and_ends():
    desk = Desk()
    assert desk.look(one := alert()) == ["a1 fired"]
    assert desk.look(one) == desk.look() == []
    assert desk.look(one := changed(one, "escalated", level="alarm")) == ["a1 escalated"]
    assert desk.look(one := acknowledged(one)) == []
    assert desk.look(one := changed(one, "eased", level="warning")) == ["a1 eased"]
    assert desk.look(changed(one, "resolved")) == ["a1 resolved"]
    assert desk.cases == {}
    assert [message.tone for message in desk.messages] == ["warning", "failure", "warning", "success"]


def test_a_site_gets_one_message_and_the_worst_site_comes_first():
    alerts = alert("a"), alert("b", "P2", "notice"), alert("c", site="plant"), alert("d", "P2", "alarm", site="plant")
    assert Desk().look(*alerts) == ["d fired, c fired", "a fired, b fired"]


def test_routes_go_by_site_level_and_kind_and_all_hear_of_the_daemon():
    alerts = alert("a"), alert("b", level="notice"), alert("c", site="plant"), alert("d", None, kind="output", site="")
    assert Desk(sites=["slope"], level="warning").look(*alerts) == ["a fired", "d fired"]
    assert Desk(kinds=["output"]).look(*alerts) == ["d fired"]


def test_only_those_who_were_told_hear_of_the_end():
    desk = Desk(level="alarm")
    assert desk.look(lesser := alert("a"), worse := alert("b", "P2")) == []
    assert desk.look(worse := changed(worse, "escalated", level="alarm")) == ["b fired"]
    assert desk.look(worse := changed(worse, "eased", level="warning")) == ["b eased"]
    assert desk.look(after=DAY) == []
    assert desk.look(changed(lesser, "resolved"), changed(worse, "resolved")) == ["b resolved"]


def test_reminders_come_until_someone_acknowledges():
    desk = Desk(remind="30m")
    desk.look(one := alert())
    assert desk.sleep == 30 * MINUTE
    assert desk.look(after=29 * MINUTE) == []
    assert desk.look(after=MINUTE) == desk.look(after=30 * MINUTE) == ["a1 reminder"]
    assert "Nobody has acknowledged it for 1 h." in desk.messages[-1].body
    assert desk.look(acknowledged(one)) == desk.look(after=DAY) == []


@pytest.mark.parametrize(
    ("settings", "level", "sleep"),
    [({}, "alarm", HOUR), ({}, "warning", 6 * HOUR), ({}, "notice", None), ({"remind": False}, "alarm", None)],
)
def test_reminders_go_by_the_level_unless_they_are_set(settings, level, sleep):
    desk = Desk(**settings)
    desk.look(alert(level=level))
    assert desk.sleep == (sleep or float("inf"))


def test_reminders_of_a_site_fall_into_step():
    desk = Desk(remind="1h")
    desk.look(alert("a"))
    desk.look(alert("b", "P2"), after=10 * MINUTE)
    assert desk.look(after=50 * MINUTE) == ["a reminder, b reminder"]
    assert desk.sleep == HOUR


def test_a_second_line_is_called_only_for_what_nobody_takes_on():
    desk = Desk(escalate_after="20m")
    ignored, seen, brief = alert("a"), alert("b", "P2"), alert("c", "P3")
    assert desk.look(ignored, seen, brief) == []
    assert desk.sleep == 20 * MINUTE
    seen = acknowledged(seen)
    assert desk.look(seen, changed(brief, "resolved"), after=5 * MINUTE) == []
    assert desk.look(after=15 * MINUTE) == ["a unheeded"]
    worse = changed(seen, "escalated", level="alarm", acknowledged_by=None, acknowledged_at=None)
    assert desk.look(worse, changed(ignored, "resolved"), after=HOUR) == ["a resolved"]
    assert desk.look(after=20 * MINUTE) == ["b unheeded"]


@pytest.mark.parametrize("told_before", [True, False])
def test_a_silenced_alert_is_told_when_its_silence_runs_out(told_before):
    desk, one = Desk(remind="10m"), alert()
    if told_before:
        desk.look(one)
    else:
        desk.queue(one)
    one = changed(one, "silenced", silenced_until=iso(desk.now + HOUR))
    assert desk.look(one) == []
    assert desk.sleep == HOUR
    assert desk.look(changed(one, "escalated", level="alarm"), after=59 * MINUTE) == []
    assert len(desk.look(after=MINUTE)) == 1
    assert "ALARM" in desk.messages[-1].title
    assert desk.look(after=MINUTE) == []


def test_an_alert_that_lives_and_dies_in_silence_is_never_told():
    desk = Desk()
    one = alert(silenced_until=desk.now + HOUR)
    assert desk.look(one) == desk.look(changed(one, "resolved"), after=MINUTE) == desk.look(after=DAY) == []


def test_those_who_were_told_hear_of_the_end_of_a_silenced_alert():
    desk = Desk()
    desk.look(alert())
    one = changed(alert(), "silenced", silenced_until=iso(desk.now + HOUR))
    assert desk.look(one) == []
    assert desk.look(changed(one, "resolved")) == ["a1 resolved"]


def test_explained_alerts_are_mentioned_with_their_cause_and_not_told():
    desk = Desk()
    base = alert("base", "BASE", kind="no_data")
    first, second = alert("a", "P1", kind="no_fix"), alert("b", "P2", kind="no_fix", explained_by="base")
    desk.queue(first, base, second).firing["a"] = first = first | {"explained_by": "base"}  # set with no change
    assert desk.look() == ["base fired"]
    assert "It also explains: P1 no fix, P2 no fix." in desk.messages[0].body
    assert desk.look(after=6 * HOUR) == ["base reminder"]
    assert desk.look(changed(base, "resolved"), changed(first, "resolved")) == ["base resolved"]
    assert desk.look(changed(second, "unexplained", explained_by=None)) == ["b fired"]


def test_an_alarm_that_came_and_went_during_an_outage_is_still_told():
    desk = Desk(level="alarm").queue(one := alert())
    desk.queue(one := changed(one, "escalated", level="alarm", message="It is 80 mm now."), after=HOUR)
    assert desk.look(changed(one, "resolved", message="Back at rest."), after=HOUR) == ["a1 resolved"]
    (message,) = desk.messages
    assert message.title == "ALARM, since resolved at slope: P1 displacement"
    assert "It is 80 mm now." in message.body and "Back at rest." in message.body


def test_a_host_clock_that_steps_back_puts_off_a_reminder_by_one_interval_at_most():
    desk = Desk(remind="1h")
    desk.look(alert())
    assert desk.look(after=-365 * DAY) == []
    assert desk.look(after=HOUR) == ["a1 reminder"]


@pytest.mark.parametrize("room", [160, 1000, 2000, 32768])
def test_a_message_fits_its_service_and_leads_with_the_worst(room):
    desk = Desk().queue(*(alert(f"a{n}", f"P{n}") for n in range(300)), alert("worst", "Crown", "alarm"))
    (letter,) = desk.route.letters({}, desk.entries, desk.firing, desk.now)
    message = compose(letter.items, Place("slope"), room)
    assert len(message.title) + len(message.body) <= room
    assert message.body.startswith("ALARM at slope: Crown has moved")
    assert "21 mm towards the south-east" in message.body
    assert "300 more" in message.title + message.body


def worsened(record, **values):
    return changed(record, "worsened", acknowledged_by=None, acknowledged_at=None, silenced_until=None, **values)


def test_news_under_an_acknowledged_or_silenced_alert_is_told_and_reminded_of_again():
    desk = Desk()
    desk.look(one := alert())
    assert desk.look(one := acknowledged(one)) == desk.look(after=DAY) == []
    assert desk.look(one := worsened(one)) == ["a1 worsened"]
    assert desk.messages[-1].title.startswith("Worsening WARNING")
    assert desk.look(after=6 * HOUR) == ["a1 reminder"]
    assert desk.look(one := changed(one, "silenced", silenced_until=iso(desk.now + DAY))) == []
    assert desk.look(one := worsened(one)) == ["a1 worsened"]
    assert desk.look(after=MINUTE) == []


def test_news_is_told_though_it_was_acknowledged_or_over_before_the_server_was_back():
    desk = Desk()
    desk.look(one := alert())
    assert desk.look(one := worsened(one), one := acknowledged(one)) == ["a1 worsened"]
    assert desk.look(one := worsened(one, message="P1 has gone 90 mm further."), changed(one, "resolved"))
    assert desk.messages[-1].body.startswith("WARNING, since resolved at slope: P1 has gone 90 mm further.")


def test_news_below_a_routes_level_is_not_told_and_restarts_a_second_lines_wait():
    high, chief = Desk(level="alarm"), Desk(escalate_after="20m")
    for desk in (high, chief):
        assert desk.look(one := alert()) == desk.look(one := acknowledged(one)) == []
        assert desk.look(worsened(one), after=HOUR) == []
    assert (high.look(after=20 * MINUTE), chief.look(after=20 * MINUTE)) == ([], ["a1 unheeded"])
