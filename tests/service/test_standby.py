"""What one daemon of a pair makes of the other's notes."""

import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.model import Condition, Kind, Level
from epochwatch.monitor.results import as_record
from epochwatch.outputs.notifications.routing import Case, Item, Letter
from epochwatch.outputs.notifications.sharing import Share, Sharing
from epochwatch.outputs.report import mail
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.standby.following import Following
from epochwatch.service.standby.ledger import Ledger
from epochwatch.service.standby.main import Standby
from epochwatch.service.standby.matching import covers, seen_of
from epochwatch.service.standby.notes import Command, Mailed, Profile, Told
from epochwatch.service.standby.profiles import differences, digests
from epochwatch.times import DAY, HOUR, iso
from tests.support.cli import document
from tests.support.daemon import site, write_settings
from tests.support.outputs import NOON, MailServer, Rig, alert, changed, settings, until
from tests.support.stations import START, track

BROKER = {"url": "mqtt://127.0.0.1:1"}
PAIRED = {"name": "b", "mqtt": BROKER, "standby": {"partner": "a"}}
LATER = NOON + 2 * HOUR


def moved(metres=0.1, **more):
    return alert(evidence={"de": metres}, **more)


@pytest.fixture
async def b(tmp_path):
    """The second daemon, which has just heard all that its partner has to say."""
    config = settings(tmp_path, **PAIRED)
    standby = Standby(engine := Engine(Recorder(config.data_dir)))
    await standby.configure(config)
    await engine.configure(config, {"slope": None})
    pair = standby.telling.pair
    pair.link = SimpleNamespace(alive=True, caught_up=True, started=steady(), last_told={})
    pair.ledger.receive(Profile(author="a", at=time.time(), sites={"slope": {}}, routes=["duty"]))
    yield SimpleNamespace(standby=standby, telling=standby.telling, pair=pair, runner=engine.runners["slope"])
    await engine.close()


def told(b, record, reason="fired", ago=0.0):
    b.pair.ledger.receive(Told(author="a", at=time.time() - ago, route="duty", seen=seen_of(record), reason=reason))


def ordered(b, ago, times=None, seen=None, judged=None, **request):
    at, about = time.time() - ago, {"times": times or {}, "seen": seen, "judged": judged}
    b.pair.ledger.receive(Command(author="a", at=at, site="slope", request={"by": "duty"} | request, **about))


@pytest.mark.parametrize(
    ("mine", "last_change", "watched", "expected"),
    [
        (moved(identifier="other"), 0, False, True),
        (moved(level="notice"), 0, False, True),
        (moved(level="alarm"), 0, True, False),
        (moved(0.12), 0, True, True),
        (moved(0.15), 0, True, False),
        (moved(at=NOON + 60), 0, False, True),
        (moved(at=LATER), 0, True, True),
        (moved(at=LATER), 0, False, False),  # a dead partner cannot say that it was the same all along
        (moved(at=LATER), NOON + HOUR, True, False),
        (moved(at=NOON - DAY), 0, True, False),
    ],
)
def test_what_people_saw_covers_only_the_same_event_and_no_worse(mine, last_change, watched, expected):
    assert covers(seen_of(moved()), mine, 0.0, last_change, watched=watched) is expected


def test_a_later_jump_is_another_jump():
    assert not covers(seen_of(moved(kind="jump")), moved(kind="jump", at=LATER), LATER, 0, watched=True)


def test_an_alert_that_worsens_or_comes_back_is_not_covered_by_the_earlier_message(b):
    told(b, moved())
    assert b.telling.has_told("duty", Item(moved(at=LATER), "fired"), 0)
    assert not b.telling.has_told("another route", Item(moved(), "fired"), 0)
    b.pair.engine.recorder.publish(worse := changed(moved(), "worsened", time=iso(NOON + 60)))
    assert not b.telling.has_told("duty", Item(worse, "worsened"), 1)
    assert not b.telling.has_told("duty", Item(moved(at=LATER), "fired"), 0)


def test_an_end_is_told_unless_it_is_the_last_that_people_heard(b):
    end = Item(changed(moved(), "resolved", time=iso(NOON + DAY)), "resolved")
    told(b, changed(moved(), "resolved", time=iso(NOON + HOUR)), "resolved")
    assert b.telling.has_told("duty", end, 1)
    told(b, moved(at=LATER))
    assert not b.telling.has_told("duty", end, 1)


def test_each_reminder_of_the_partner_stands_for_one(b):
    reminder = Item(moved(), "reminder")
    told(b, moved(), ago=HOUR)
    first = b.telling.has_told("duty", Item(moved(), "fired"), 0)
    assert not b.telling.has_told("duty", reminder, first)
    told(b, moved(), "reminder")
    second = b.telling.has_told("duty", reminder, first)
    assert second > first and not b.telling.has_told("duty", reminder, second)


def test_the_partner_is_awaited_only_for_a_while_and_for_what_it_would_tell(b):
    waits = b.telling.goes_first
    assert waits("duty", "slope", 9) and not waits("duty", "slope", 11)
    assert not (waits("other", "slope", 0) or waits("duty", "other", 0) or waits("duty", None, 0))
    b.pair.link.last_told["duty"] = steady()
    assert waits("duty", "slope", 39) and not waits("duty", "slope", 41)


def test_after_standing_in_once_the_second_waits_again_for_the_next_message(b):
    sharing, letter = Sharing("duty", b.telling), Letter("slope", [Item(moved(), "reminder")], cases={"a1": Case()})
    assert [sharing.share([letter], {}, NOON, now).waiting for now in (0.0, 11.0)] == [True, False]
    sharing.sent(letter)
    assert sharing.share([letter], {}, NOON, HOUR).waiting


def test_a_fault_in_the_standby_holds_no_message_back(b):
    b.pair.ledger = None
    letters = [Letter("slope", [Item(moved(), "fired")], cases={"a1": Case()})]
    assert Sharing("duty", b.telling).share(letters, {}, NOON, 0.0) == Share(letters)


async def test_of_silences_given_apart_the_later_one_holds(b):
    book = b.runner.pipeline.book
    for name in ("P1", "P2"):
        book.state(Condition(NOON, name, Kind.NO_DATA, Level.WARNING, "No data."))
    await b.standby.execute({"action": "silence", "site": "slope", "station": "P1", "seconds": 0, "by": "duty"})
    ordered(b, 60, action="silence", site="slope", seconds=HOUR)
    await Following(b.pair).on_alerts()
    assert [one.station for one in book.firing() if one.silenced_until] == ["P2"]


async def test_an_offset_is_taken_off_once_and_not_if_it_was_given_before_this_daemon_had_data(b):
    b.runner.add("P1", track(1), steady())
    offset = {"action": "reference", "site": "slope", "stations": ["P1"], "why": "pole", "offset": (0, 0, 0.3)}
    await b.standby.execute(offset | {"by": "surveyor", "at": START + HOUR})
    ordered(b, 90, {"P1": START - DAY}, judged=START - DAY, **offset)
    ordered(b, 60, {"P1": START + HOUR}, **offset)
    ordered(b, 30, {"P1": START + 2 * HOUR}, **offset)
    for _ in range(2):
        await Following(b.pair).on_references()
    await b.runner.recorder.commit()
    logged = await b.runner.recorder.read(lambda store: store.decisions("slope"))
    assert [(one.time - START, one.by) for one in logged] == [(HOUR, "surveyor"), (2 * HOUR, "duty")]


async def test_an_alert_closed_on_the_partner_comes_back_and_a_wrong_date_closes_nothing(b):
    b.runner.add("P1", track(1), steady())
    b.runner.pipeline.advance()
    book, past = b.runner.pipeline.book, Condition(START, "P1", Kind.LIMIT, Level.ALARM, "Past its level.")
    (fired,) = book.state(past)
    for judged, stays in ((START + 1024 * 7 * DAY, True), (START + HOUR, False)):
        seen = seen_of(as_record("slope", fired), judged)
        ordered(b, 0, seen=seen, judged=judged, action="resolve", id="of the partner", why="inspected")
        await Following(b.pair).on_alerts()
        assert bool(book.firing()) is stays
    b.runner.publish(book.state(replace(past, time=START + HOUR + 300)))
    await Following(b.pair).on_alerts()
    assert book.firing()


async def test_old_notes_leave_the_store(b, monkeypatch):
    told(b, moved())
    ordered(b, 0, action="silence", site="slope", seconds=HOUR)
    await b.runner.recorder.commit()
    monkeypatch.setattr("epochwatch.service.standby.ledger.time", SimpleNamespace(time=lambda: time.time() + 8 * DAY))
    await b.pair.ledger.prune()
    await (again := Ledger(b.runner.recorder, "b", "a")).load()
    assert again.about(Command) and not again.about(Told, "duty", *seen_of(moved()).key)


async def test_a_report_that_the_partner_has_mailed_is_not_mailed_again(b, tmp_path, monkeypatch):
    monkeypatch.setattr(mail, "time", clock := SimpleNamespace(time=lambda: NOON))
    monkeypatch.setattr(mail, "LOOK", 0.01)
    async with MailServer() as server:
        slope = site({"P1": "file:none.pos"}, report={"every": "day", "mail": server.url()})
        rig = Rig(tmp_path / "mail", site=[slope])
        (rig.outputs[0],) = mail.report_mailers(rig.config, b.telling)
        route = rig.outputs[0].name
        b.pair.ledger.receive(Mailed(author="a", at=time.time(), route=route, end=NOON + 12 * HOUR))
        async with rig:
            await until(rig.outbox.recall, "the start")
            clock.time = lambda: NOON + 2 * DAY
            await until(lambda: len(b.pair.ledger.about(Mailed, route)) == 2, "the second day's report")
    assert [one["Subject"][-10:] for one in server.mails] == ["2018-01-02"]


def test_sources_and_the_order_of_stations_may_differ_but_not_the_stations_levels():
    def of(stations):
        return {"slope": digests(SiteSettings.model_validate(site(stations)))}

    mine = of({"P1": "file:a", "P2": "file:b"})
    assert differences(mine, of({"P2": "file:c", "P1": "file:d"}), "a") == {}
    other = of({"P1": "file:a", "P2": {"source": "file:b", "limit": [{"alarm": "5mm"}]}})
    assert "(`station`)" in differences(mine, other, "a")["slope"]
    assert "does not watch slope" in differences(mine, {}, "a")["slope"]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"mqtt": None}, r"needs \[mqtt\]"),
        ({"name": None}, "own `name`"),
        ({"name": "a"}, "not of this one"),
        ({"standby": {"partner": "a", "secret": "short"}}, "at least 16 characters"),
    ],
)
def test_settings_that_cannot_make_a_pair_are_refused(tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        settings(tmp_path, **PAIRED | tables)


def test_check_warns_of_a_pair_without_a_secret(tmp_path):
    config = write_settings(tmp_path / "b.toml", site=[site({"P1": "file:none.pos"})], **PAIRED)
    assert any("no `secret`" in warning for warning in document("check", config)["warnings"])
