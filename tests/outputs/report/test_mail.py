"""Reports on a schedule, to a real local mail server."""

from types import SimpleNamespace

import pytest

from epochwatch.outputs.report import mail
from epochwatch.times import DAY, HOUR, iso, parse_time
from tests.support.outputs import NOON, MailServer, Rig, alert, epoch, until
from tests.support.reports import Report


@pytest.mark.parametrize(
    ("every", "sent", "now", "expected"),
    [
        ("month", "2024-03-10", "2024-04-01T03:59", None),
        ("month", "2024-03-10", "2024-04-01T04:00", ["2024-02-29T23:00:00Z", "2024-03-31T22:00:00Z"]),
        ("month", "2024-03-31T22:00", "2024-04-20", None),
        ("week", "2024-03-27", "2024-04-02", ["2024-03-24T23:00:00Z", "2024-03-31T22:00:00Z"]),
        ("day", "2020-01-01", "2024-06-10T12:00", ["2024-06-06T22:00:00Z", "2024-06-07T22:00:00Z"]),
        ("day", "2024-06-10", "2020-01-01", None),
    ],
)
def test_a_report_is_due_six_hours_after_its_local_period(every, sent, now, expected):
    span = mail.due(parse_time(sent), parse_time(now), every, "Europe/Zurich")
    assert (span and [iso(one) for one in span]) == expected


async def test_each_period_is_mailed_once_across_a_restart_and_an_outage(tmp_path, monkeypatch):
    clock, server = SimpleNamespace(time=lambda: NOON), MailServer()
    monkeypatch.setattr(mail, "time", clock)
    monkeypatch.setattr(mail, "LOOK", 0.02)
    station = [{"name": "P1", "source": "file:a"}]
    sites = [{"name": "slope", "station": station, "report": {"every": "day", "mail": server.url()}}]
    async with Rig(tmp_path, site=sites) as rig:
        own = alert(station=None, site="", kind="output", message="The quarry's source floods.")
        await rig.publish(own, *(epoch(end=NOON + n * HOUR) for n in range(48)))
        await until(rig.outbox.recall, "the schedule to begin")
        clock.time = lambda: NOON + DAY
        await rig.problem()
    async with server, Rig(tmp_path, site=sites) as rig:
        await until(lambda: rig.outbox.delivered, "the first report")
    clock.time = lambda: NOON + 2 * DAY
    async with server, Rig(tmp_path, site=sites) as rig:
        await until(lambda: rig.outbox.delivered, "the second report")
    assert [one["Subject"] for one in server.mails] == [f"Monitoring report: slope, 2018-01-0{day}" for day in (1, 2)]
    (file,) = server.mails[0].iter_attachments()
    text = Report(file.get_payload(decode=True).decode()).text
    assert file.get_filename() == "slope_2018-01-01.html"
    assert "2018-01-01 00:00 to 2018-01-02 00:00 UTC" in text and "quarry" not in text
