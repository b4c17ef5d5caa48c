"""Mail and webhooks, at real local servers."""

import io
import json
import logging
import sqlite3
import time

import pytest
from aiohttp import web
from PIL import Image

from epochwatch.outputs import attempts
from epochwatch.outputs.notifications.recipients import recipients
from epochwatch.outputs.open import open_outputs
from tests.support.outputs import NOON, Hook, MailServer, Rig, alert, changed, epoch, settings, until


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(attempts, "LONGEST_PAUSE", 0.1)


def route(url, **more):
    return {"url": url, "group": "10ms"} | more


async def test_mail_and_a_webhook_say_what_moved_where(tmp_path):
    async with Hook() as hook, MailServer() as mail, Rig(tmp_path, notify=[route(hook.url), route(mail.url())]) as rig:
        await rig.publish(epoch(), alert())
        await rig.drained()
    (post,), (letter,) = hook.posts, mail.mails
    assert post["title"] == letter["Subject"] == "WARNING at slope: P1 displacement"
    assert post["type"] == "warning"
    for body in (post["message"], letter.get_content()):
        assert all(part in body for part in ("slope", "P1", "displacement", "21 mm", "2018-01-01 12:00 UTC", "a1"))


async def test_they_arrive_once_after_their_servers_were_down_across_a_restart(tmp_path):
    hook, mail = Hook(), MailServer()
    routes = [route(hook.url), route(mail.url())]
    async with Rig(tmp_path, notify=routes) as rig:
        await rig.publish(alert(), other := alert("a2", "P2", "alarm"), changed(other, "resolved"))
        await until(lambda: all(outbox.problem for outbox in rig.outboxes), "both to fail")
        assert [await output.probe() for output in rig.outputs] == ["connection refused"] * 2
    async with Rig(tmp_path, notify=routes) as rig:
        await rig.problem("Connection error")
        async with hook, mail:
            await rig.drained()
            assert [await output.probe() for output in rig.outputs] == [None, None]
        assert not any(outbox.problem for outbox in rig.outboxes)
    assert hook.titles == [one["Subject"] for one in mail.mails]
    assert hook.titles == ["ALARM, since resolved at slope: P2 displacement; 1 more"]


async def test_a_restart_repeats_nothing_and_remembers_who_was_told(tmp_path):
    async with Hook() as hook:
        async with Rig(tmp_path, notify=[route(hook.url)]) as rig:
            await rig.publish(alert())
            await rig.drained()
        async with Rig(tmp_path, notify=[route(hook.url, level="warning")]) as rig:
            await rig.publish(alert())
            await rig.drained()
            await rig.publish(changed(alert(), "resolved"))
            await rig.drained()
    assert hook.titles == ["WARNING at slope: P1 displacement", "Resolved at slope: P1 displacement"]


async def test_a_new_recipient_hears_of_the_alerts_that_fire(tmp_path):
    async with Hook() as first, Hook() as second:
        async with Rig(tmp_path, notify=[route(first.url)]) as rig:
            await rig.publish(alert(), over := alert("a2", "P2"), changed(over, "resolved"))
            await rig.drained()
        async with Rig(tmp_path, notify=[route(second.url), route(first.url)]) as rig:
            await until(lambda: second.posts, "the message")
    assert second.titles == ["WARNING at slope: P1 displacement"]
    assert len(first.posts) == 1


async def test_lesser_alerts_gather_and_an_alarm_ends_the_wait(tmp_path):
    async with Hook() as hook, Rig(tmp_path, notify=[route(hook.url, group="1h")]) as rig:
        await rig.publish(alert("a1", "P1"))
        await rig.publish(alert("a2", "P2", "notice"))
        await rig.publish(alert("a3", "P3", "alarm"))
        await rig.drained()
    assert hook.titles == ["ALARM at slope: P3 displacement; 2 more"]


async def test_reminders_escalation_and_the_end_of_a_silence_come_by_the_clock(tmp_path):
    async with Hook() as duty, Hook() as chief:
        routes = [route(duty.url, remind="200ms"), route(chief.url, escalate_after="300ms")]
        async with Rig(tmp_path, notify=routes) as rig:
            await rig.publish(alert(silenced_until=time.time() + 0.3))
            await until(lambda: len(duty.posts) >= 2 and chief.posts, "a reminder and the escalation")
    assert duty.titles[1] == "Still WARNING at slope: P1 displacement"
    assert chief.titles == ["Unacknowledged WARNING at slope: P1 displacement"]


async def test_people_are_told_and_reminded_while_the_disk_is_full(tmp_path, monkeypatch):
    def full(batch):
        raise sqlite3.OperationalError("database or disk is full")

    async with Hook() as hook, Rig(tmp_path, notify=[route(hook.url, remind="100ms")], name="box") as rig:
        monkeypatch.setattr(rig.recorder.store, "write", full)
        await rig.publish(one := alert(station=None, kind="output", site=""))
        await until(lambda: len(hook.posts) >= 2, "a reminder")
        await rig.publish(changed(one, "resolved"))
        await until(lambda: hook.titles[-1] == "Resolved at daemon box: output", "the resolution")


async def test_a_wrong_address_neither_blocks_nor_floods_the_right_one(tmp_path):
    async with (
        MailServer() as mail,
        Rig(tmp_path, notify=[route(mail.url("nobody@example.org,eva@example.org"))]) as rig,
    ):
        await rig.publish(alert())
        await until(lambda: mail.mails and any(outbox.problem for outbox in rig.outboxes), "one mail and one failure")
        await rig.publish(changed(alert(), "resolved"))
        await until(lambda: len(mail.mails) == 2, "the resolution")
    assert [(one["To"], one["Subject"][:8]) for one in mail.mails] == [
        ("eva@example.org", "WARNING "),
        ("eva@example.org", "Resolved"),
    ]


async def test_a_message_that_is_always_turned_down_does_not_hold_back_other_sites(tmp_path):
    async with Hook(lambda request, body: web.Response(status=500) if "plant" in body else None) as hook:
        rig = Rig(tmp_path, notify=[route(hook.url)])
        await rig.publish(alert("a", level="alarm", site="plant"), *(alert(f"b{n}", site=f"s{n}") for n in range(12)))
        async with rig:
            await until(lambda: len(hook.posts) == 12, "the other sites")
            await rig.problem("500")
            hook.answer = None
            await rig.drained()
    assert len(hook.posts) == 13


async def test_names_stay_text_in_mail(tmp_path):
    name = '<b>Žďár</b> & "co" =?utf-8?q?x?='
    async with (
        MailServer() as mail,
        Rig(tmp_path, notify=[route(mail.url()), route(mail.url() + "&format=html")]) as rig,
    ):
        await rig.publish(alert(station=name, acknowledged_by="x\r\nBcc: thief@example.org"))
        await rig.drained()
    plain, rich = sorted(mail.mails, key=lambda one: one.is_multipart())
    assert name in plain.get_content()
    assert "&lt;b&gt;Žďár" in rich.get_body(["html"]).get_content()
    for one in mail.mails:
        assert one["Subject"].replace("\u2060", "") == f"WARNING at slope: {name} displacement"
        assert one["Bcc"] is None


async def test_names_stay_text_in_chat(tmp_path):
    async with Hook() as chat, Rig(tmp_path, notify=[route(f"mmost://127.0.0.1:{chat.port}/{'t' * 26}")]) as rig:
        await rig.publish(alert(station="@all *P_1* [x](y)"))
        await rig.drained()
    assert "@\u2060all \\*P\\_1\\* \\[x\\](y)" in json.loads(chat.bodies[0])["text"]
    assert "@all" not in json.loads(chat.bodies[0])["text"]


async def test_a_url_shows_in_no_name_label_problem_or_log(tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    log = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log)])
    async with Hook(lambda *_: web.Response(status=401)) as hook:
        url = f"json://eva:pass-w0rd@127.0.0.1:{hook.port}/hooks/T0KEN-0123456789abcdef"
        async with Rig(tmp_path, notify=[route(url)]) as rig:
            await rig.publish(alert())
            shown = f"{await rig.problem('401')} {rig.outputs[0].name} {rig.outputs[0].label} {rig.config!r}"
    shown += log.getvalue()
    assert "Failed to send" in log.getvalue()
    assert "pass-w0rd" not in shown and "T0KEN" not in shown
    assert {"pass-w0rd", "T0KEN-0123456789abcdef", url} <= set(rig.config.secrets)


def test_an_outbox_outlasts_a_new_password_and_a_new_order(tmp_path):
    def names(*urls):
        return [output.name for output in open_outputs(settings(tmp_path, notify=[{"url": url} for url in urls]))]

    first, second = names("json://eva:old@127.0.0.1/a", "json://127.0.0.1/b")
    assert names("json://127.0.0.1/b", "json://eva:new@127.0.0.1/a") == [second, first]
    assert len(set(names("json://127.0.0.1/b", "json://127.0.0.1/b"))) == 2


def test_each_number_of_a_text_message_gateway_is_a_recipient():
    found = recipients(f"twilio://AC{'a' * 32}:{'b' * 32}@15551234567/15551234568/15551234569")
    assert [[number for _, number in one.plugin.targets] for one in found] == [["+15551234568"], ["+15551234569"]]


async def test_a_mail_servers_own_reason_is_told(tmp_path):
    async with MailServer() as mail, Rig(tmp_path, notify=[route(mail.url("nobody@example.org"))]) as rig:
        await rig.publish(alert())
        assert "no such user" in await rig.problem()


async def test_a_text_too_long_for_its_gateway_arrives_whole_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 160)
    text = " ".join(f"word{n}" for n in range(60))
    async with Hook() as hook, Rig(tmp_path, notify=[route(hook.url)]) as rig:
        await rig.publish(alert(message=text))
        await rig.drained()
    parts = [post["message"] for post in hook.posts]
    assert max(map(len, parts)) <= 160
    assert " ".join(parts).split() == f"WARNING at slope: P1 displacement. {text} 01 Jan 12:00 UTC.".split()


async def test_alike_alerts_are_counted_in_the_subject(tmp_path):
    async with Hook() as hook, Rig(tmp_path, notify=[route(hook.url)], name="box") as rig:
        await rig.publish(*(alert(name, None, kind="output", site="", topic=name) for name in "abc"))
        await rig.drained()
    assert hook.titles == ["WARNING at daemon box: output (3)"]


async def test_mail_carries_a_chart_and_a_webhook_the_alerts_records(tmp_path):
    epochs = [epoch(end=NOON - n * 3600, north=0.02 - n / 1000) for n in range(12)]
    async with Hook() as hook, Hook() as bare, MailServer() as mail:
        routes = [route(hook.url + "?:site=mine"), route(bare.url, records=False, chart=True), route(mail.url())]
        async with Rig(tmp_path, notify=routes, web={"url": "https://slope.example.org/watch"}) as rig:
            await rig.publish(*epochs, alert())
            await rig.drained()
    (post,), (other,), (letter,) = hook.posts, bare.posts, mail.mails
    link = "https://slope.example.org/watch/#station?site=slope&station=P1"
    assert (post["alerts"], post["link"], post["site"]) == ([alert() | {"reason": "fired"}], link, "mine")
    assert post["attachments"] == []
    assert other.keys() == {"version", "title", "message", "attachments", "type"} < post.keys()
    assert [one["mimetype"] for one in other["attachments"]] == ["image/png"]
    (chart,) = letter.iter_attachments()
    assert len(Image.open(io.BytesIO(chart.get_content())).getcolors(1 << 16)) > 10
    assert link in letter.get_body().get_content()


async def test_a_chart_that_fails_or_is_turned_down_costs_no_alert(tmp_path, monkeypatch):
    async with (
        Hook(lambda _, body: web.Response(status=413) if "base64" in body else None) as hook,
        Rig(tmp_path, notify=[route(hook.url, chart=True)]) as rig,
    ):
        await rig.publish(epoch(), epoch(end=NOON - 3600), alert())
        await rig.drained()
        assert (len(hook.requests), len(hook.posts)) == (2, 1)
        monkeypatch.setattr("epochwatch.outputs.notifications.chart.station_chart", lambda *_: 1 / 0)
        await rig.publish(changed(alert(), "escalated", level="alarm"))
        await rig.drained()
    assert len(hook.posts) == 2


async def test_a_link_stays_whole_in_chat(tmp_path):
    async with Hook() as chat:
        routes = [route(f"mmost://127.0.0.1:{chat.port}/{'t' * 26}")]
        async with Rig(tmp_path, notify=routes, web={"url": "https://slope.example.org"}) as rig:
            await rig.publish(alert(station="P_1 (*)"))
            await rig.drained()
    assert "https://slope.example.org/#station?site=slope&station=P%5F1%20%28%2A%29" in chat.posts[0]["text"]


async def test_delivered_counts_the_messages_that_were_sent(tmp_path):
    async with Hook() as hook, Rig(tmp_path, notify=[route(hook.url, level="warning", remind="300ms")]) as rig:
        await rig.publish(alert("low", level="notice"))
        await rig.drained()
        assert rig.outbox.delivered == 0
        await rig.publish(*(three := [alert(name, name) for name in "abc"]))
        await until(lambda: len(hook.posts) >= 2, "a reminder")
        await rig.publish(*(changed(one, "resolved") for one in three))
        await rig.drained()
        assert rig.outbox.delivered == len(hook.posts)
