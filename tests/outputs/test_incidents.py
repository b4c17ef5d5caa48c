"""Services that keep incidents. Apprise's own plugins make the requests, which a local server takes in their place."""

import itertools
from urllib.parse import urlsplit

import pytest
import requests
from aiohttp import web

from epochwatch.outputs import attempts
from tests.support.outputs import Hook, Rig, alert, changed

KEY = "0123456789abcdef0123456789abcdef"
PAGERDUTY = f"pagerduty://{KEY}@{KEY}"
# The names in each service's body, from Apprise 2.4's plugins: of the incident, and of what is to be done with it.
SERVICES = {
    PAGERDUTY: ("dedup_key", "event_action", "resolve"),
    f"squadcast://{KEY}": ("event_id", "status", "resolve"),
    f"signl4://{KEY}": ("X-S4-ExternalID", "X-S4-Status", "resolved"),
    f"pagertree://int_{KEY[:11]}": ("id", "event_type", "resolve"),
    f"splunk://route@{KEY}": ("entity_id", "message_type", "RECOVERY"),
}


@pytest.fixture
async def hook(monkeypatch):
    """Every request goes to it, whichever host it was meant for."""
    request = requests.Session.request

    def locally(self, method, url, **options):
        self.trust_env = False
        return request(self, method, f"http://127.0.0.1:{server.port}{urlsplit(url).path}", **options)

    monkeypatch.setattr(attempts, "LONGEST_PAUSE", 0.05)
    monkeypatch.setattr(requests.Session, "request", locally)
    async with Hook() as server:
        yield server


def rig_for(folder, url):
    return Rig(folder, notify=[{"url": url, "group": "10ms", "level": "warning"}])


async def tell(rig, *records):
    await rig.publish(*records)
    await rig.drained()


def incidents(hook, url=PAGERDUTY):
    """Those that are open, and all that ever were."""
    key, action, closing = SERVICES[url]
    now, ever = set(), set()
    for post in hook.posts:
        (now.discard if post.get(action) == closing else now.add)(post[key])
        ever |= now
    return now, ever


@pytest.mark.parametrize("url", SERVICES, ids=lambda url: url.partition(":")[0])
async def test_the_end_of_an_alert_closes_its_own_incident_and_opens_none_even_after_a_restart(tmp_path, hook, url):
    async with rig_for(tmp_path, url) as rig:
        await tell(rig, first := alert("a1", "P1"), alert("a2", "P2"))
    async with rig_for(tmp_path, url) as rig:
        await tell(rig, changed(first, "resolved"))
    assert incidents(hook, url) == ({"epochwatch-a2-warning"}, {"epochwatch-a1-warning", "epochwatch-a2-warning"})


async def test_an_alarm_pages_anew_an_easing_does_not_and_an_end_by_hand_closes_both(tmp_path, hook):
    async with rig_for(tmp_path, PAGERDUTY) as rig:
        await tell(rig, record := alert())
        for change, level in (("escalated", "alarm"), ("worsened", "alarm"), ("eased", "notice")):
            await tell(rig, record := changed(record, change, level=level))
        assert [post["payload"]["severity"] for post in hook.posts] == ["warning", "critical", "critical"]
        await tell(rig, changed(record, "resolved", evidence={"ended_by": "Eva"}))
    assert incidents(hook) == (set(), {"epochwatch-a1-warning", "epochwatch-a1-alarm"})


async def test_an_alarm_that_came_and_went_in_an_outage_leaves_a_closed_incident(tmp_path, hook):
    rig = rig_for(tmp_path, PAGERDUTY)
    await rig.publish(first := alert(level="alarm"), changed(first, "resolved"))
    failures = iter([None, web.Response(status=500)])
    hook.answer = lambda *_: next(failures, None)
    async with rig:
        await rig.drained()
    assert incidents(hook) == (set(), {"epochwatch-a1-alarm"})


@pytest.mark.parametrize("scheme", ["opsgenie", "jira"])
async def test_services_that_close_by_their_own_number_get_that_of_the_alert(tmp_path, hook, scheme):
    numbers = itertools.count(1)
    hook.answer = lambda *_: web.json_response({"requestId": f"n{next(numbers)}"}, status=202)
    async with rig_for(tmp_path, f"{scheme}://{KEY}") as rig:
        await tell(rig, alert("a1", "P1"))
        await tell(rig, second := alert("a2", "P2"))
        await tell(rig, changed(second, "resolved"))
    assert [request.path.partition("/alerts")[2] for request in hook.requests] == ["", "", "/n2/close"]


async def test_a_url_that_names_its_incident_is_left_as_it_is(tmp_path, hook):
    async with rig_for(tmp_path, f"{PAGERDUTY}?dedup=slope") as rig:
        await tell(rig, alert())
    assert incidents(hook) == ({"slope"}, {"slope"})
