"""The page in headless Chromium, against the real daemon."""

import re
import signal
import time
from base64 import b64encode
from dataclasses import replace
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.times import HOUR, parse_time
from tests.support.cli import invoke
from tests.support.daemon import DaemonProcess, Inlet, site
from tests.support.page import PHONE, Tab, ask, chromium
from tests.support.stations import START, as_pos, at, between, track

TAG = "<img src=x onerror=alert(1)>"
SITE = "<i>slope</i> & #1?"
NOTE = "<script>alert(2)</script>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def holds_no_foreign_markup(page):
    return page.locator("main img, main script, main i").count() == 0


def test_an_alert_appears_is_acknowledged_and_stays_so_after_a_restart(browser, tmp_path):
    inlet, data = Inlet(POS_HEADER), track(20.2, steps=[(16, (0.015, 0, 0))])
    with DaemonProcess(tmp_path, site=[site({TAG: inlet.url}, SITE, reference="12h")]) as daemon, Tab(browser) as tab:
        page = tab.page
        page.goto(daemon.url)
        page.evaluate("window.neverReloaded = true")
        heading, alert = page.locator("h1"), page.locator("article.alert", has_text="displacement")
        expect(heading).to_have_text(f"Data is missing at {SITE}")
        inlet.send(as_pos(between(data, 0, 15.2)))
        expect(heading).to_have_text(f"No movement in old data at {SITE}")  # it must not pass for the present
        expect(page.locator(".system")).to_contain_text("years ago")

        inlet.send(as_pos(between(data, 15.2)))
        expect(alert).to_contain_text(f"{TAG} has moved")
        expect(heading).to_have_text(f"Movement at {SITE}")
        expect(page.locator(".plan .vector")).to_have_count(1)
        alert.get_by_text("Evidence").click()
        alert.get_by_role("button", name="Acknowledge").click()
        page.get_by_label("Your name").fill("<i>Eva</i>")
        page.get_by_label("Note").fill(NOTE)
        page.get_by_role("dialog").get_by_role("button", name="Acknowledge").click()
        expect(alert).to_contain_text("Acknowledged by <i>Eva</i>")
        expect(alert.get_by_text("Against the critical value").first).to_be_visible()  # an update closes nothing
        assert holds_no_foreign_markup(page)
        assert tab.complaints == []

        daemon.stop()
        expect(page.get_by_role("alert").first).to_contain_text("No contact")
        expect(heading).to_have_text("The present state is not known")
        expect(page).to_have_title(re.compile("No contact"))
        daemon.start()
        expect(heading).to_have_text(f"Movement at {SITE}")
        expect(page.locator(".hero")).to_contain_text("Not watched")
        expect(alert).to_contain_text("Acknowledged by <i>Eva</i>")
        expect(alert).to_contain_text(NOTE)
        assert page.evaluate("window.neverReloaded")
        assert all("net::ERR_" in complaint for complaint in tab.complaints), "but for the daemon's absence"
        assert all(url.startswith(daemon.url + "/") for url in tab.requests)


@pytest.fixture(scope="module")
def two_sites(tmp_path_factory):
    """With a login. One station has moved, one is a daily series with no heights or place, one has sent nothing."""
    folder = tmp_path_factory.mktemp("sites")
    (folder / "p.pos").write_bytes(POS_HEADER + as_pos(track(30.2, steps=[(16, (0.015, 0, 0))])))
    days = "".join(
        f"2015-{month:02}-{day:02},{(day * 7 % 5) / 1000},{(day % 3) / 1000}\n"
        for month in (1, 2, 3)
        for day in range(1, 29)
    )
    (folder / "daily.csv").write_text("date,east_m,north_m\n" + days)
    limit = [{"warning": "10mm"}]
    sites = [
        site({"DAILY": "file:daily.csv"}, "dam", epoch="1d", reference="40d", no_data_after="9d"),
        site({TAG: "file:p.pos", "W" * 200: Inlet().url, "B": {"role": "base"}}, SITE, reference="12h", limit=limit),
    ]
    daemon = DaemonProcess(folder, site=sites)
    daemon.configure(web=daemon.settings["web"] | {"user": "duty", "password": "heslo-ž-1"})
    with daemon:
        daemon.wait_for_epoch(TAG, at(31))
        daemon.wait_for_epoch("DAILY", "2015-03-20")
        yield daemon


LOGIN = {"http_credentials": {"username": "duty", "password": "heslo-ž-1"}}
BASIC = {"Authorization": "Basic " + b64encode("duty:heslo-ž-1".encode()).decode()}


def test_every_view_fits_a_phone_and_asks_only_the_daemon(browser, two_sites):
    with Tab(browser, **LOGIN, **PHONE) as tab:
        page = tab.page
        page.goto(two_sites.url)
        expect(page.locator("tbody td:first-child")).to_have_text([SITE, "dam"])
        views = [
            ("site", {"site": SITE}, ".plan"),
            ("station", {"site": SITE, "station": TAG}, "#charts[data-drawn]"),
            ("station", {"site": SITE, "station": "W" * 200}, "text=It has no epoch yet"),
            ("station", {"site": SITE, "station": "B"}, "text=The base of"),
            ("site", {"site": "dam"}, "text=No station's place is known"),
            ("station", {"site": "dam", "station": "DAILY"}, "#charts[data-drawn]"),
            ("alerts", {}, "text=Past alerts"),
            ("health", {}, "text=Broken: connection"),
        ]
        for view, query, sign in views:
            page.goto(f"{two_sites.url}/#{view}?{urlencode(query)}")
            expect(page.locator(sign).first).to_be_visible()
            assert not tab.overflows(), view
            assert holds_no_foreign_markup(page)
        assert tab.complaints == []
        assert all(url.startswith(two_sites.url + "/") for url in tab.requests)


def test_charts_show_the_stored_epochs_in_millimetres_and_follow_the_span(browser, two_sites):
    with Tab(browser, **LOGIN, timezone_id="Asia/Tokyo") as tab:
        page = tab.page
        page.goto(f"{two_sites.url}/#station?{urlencode({'site': SITE, 'station': TAG})}")
        chart = page.locator("#charts")
        expect(chart).to_have_attribute("data-drawn", "31")
        page.wait_for_function("() => document.getElementById('charts').panels[0].levels.length")
        assert tab.panels()["Horizontal"]["levels"] == [["warning", 10]]
        page.get_by_label("Components").select_option("axes")
        expect(chart).to_contain_text("East")
        east, epochs = tab.panels()["East"]["lines"][0], two_sites.epochs(TAG)
        assert east["time"] == [parse_time(epoch["end"]) for epoch in epochs]
        assert east["values"] == pytest.approx([epoch["de"] * 1000 for epoch in epochs])

        page.get_by_role("button", name="Day", exact=True).click()
        expect(chart).to_have_attribute("data-drawn", "24")
        plot = chart.locator(".u-over").first
        plot.scroll_into_view_if_needed()
        box = plot.bounding_box()
        page.mouse.move(box["x"] + box["width"] * 3.5 / 24, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 8.5 / 24, box["y"] + 50, steps=4)
        page.mouse.up()
        expect(chart).to_have_attribute("data-drawn", "5")
        page.reload()  # the address keeps the choices
        expect(chart).to_have_attribute("data-drawn", "5")
        expect(chart).to_contain_text("North")
        assert tab.complaints == []


def test_a_series_keeps_its_gaps(browser, two_sites):
    script = """async () => {
        const { columnsOf } = await import("./static/chart-data.js");
        const rows = [0, 1, 2, 9, 10].map((hour) => [new Date(hour * 36e5).toISOString(), hour]);
        return columnsOf({ columns: ["end", "de"], rows }).de;
    }"""
    with Tab(browser, **LOGIN) as tab:
        tab.page.goto(two_sites.url)
        assert tab.page.evaluate(script) == [0, 1, 2, None, 9, 10]


def test_an_alert_is_silenced_in_the_name_of_the_login(browser, two_sites):
    with Tab(browser, **LOGIN) as tab:
        page = tab.page
        page.goto(f"{two_sites.url}/#alerts")
        alert = page.locator("article.alert[data-state=firing]", has_text="displacement")
        alert.get_by_role("button", name="Silence").click()
        page.get_by_role("dialog").get_by_role("button", name="Silence").click()
        expect(alert).to_contain_text("Silenced by duty")
        expect(alert.get_by_role("button", name="End silence")).to_be_visible()


def test_a_frozen_daemon_is_noticed(browser, two_sites):
    with Tab(browser, **LOGIN) as tab:
        tab.page.goto(two_sites.url)
        pulse = tab.page.locator(".pulse")
        expect(pulse).to_contain_text("Live")
        two_sites.process.send_signal(signal.SIGSTOP)
        try:
            expect(pulse).to_contain_text("Lost")
        finally:
            two_sites.process.send_signal(signal.SIGCONT)
        expect(pulse).to_contain_text("Live")


def test_a_site_that_lags_is_not_hidden_by_one_that_is_up_to_date(browser, tmp_path):
    for name, hours in (("now", 16), ("late", 64)):
        shift = (time.time() // HOUR - hours) * HOUR - START
        solutions = [replace(one, time=one.time + shift) for one in track(15.9)]
        (tmp_path / f"{name}.pos").write_bytes(POS_HEADER + as_pos(solutions))
    sites = [site({name: f"file:{name}.pos"}, name, reference="12h", no_data_after="1d") for name in ("now", "late")]
    with DaemonProcess(tmp_path, site=sites) as daemon, Tab(browser) as tab:
        page = tab.page
        page.goto(daemon.url)
        expect(page.locator("tbody td:nth-child(-n+2)")).to_have_text(["late", "Stable (old)", "now", "Stable"])
        expect(page.locator(".hero")).to_contain_text("Behind: the last epoch of late / late is 2 d old")
        page.goto(f"{daemon.url}/#site?site=now")
        expect(page.locator("h1")).to_have_text("No movement at now")
        page.goto(f"{daemon.url}/#station?site=late&station=late")
        expect(page.locator("h1")).to_have_text("late: stable (old)")
        told = invoke("status", daemon.config).stdout
        assert "late/late: its last epoch is 2" in told and "now/now: its last" not in told


def test_a_station_that_cannot_be_brought_up_to_date_is_not_shown_as_it_was(browser, two_sites):
    with Tab(browser, **LOGIN) as tab:
        tab.page.goto(f"{two_sites.url}/#station?site=dam&station=DAILY")
        expect(tab.page.locator("h1")).to_contain_text("DAILY: stable")
        tab.page.route("**/api/v1/station?*", lambda route: route.fulfill(status=503, json={"error": "no store"}))
        expect(tab.page.locator("h1")).to_have_text("DAILY: the present state is not known")


def test_an_alert_that_rises_while_it_is_being_acknowledged_is_shown_first(browser, two_sites):
    overview = ask(two_sites.url, "/api/v1/overview", headers=BASIC).json
    (limit,) = overview["alerts"] = [alert for alert in overview["alerts"] if alert["kind"] == "limit"]
    with Tab(browser, **LOGIN) as tab:
        page, dialog = tab.page, tab.page.get_by_role("dialog")
        page.route("**/api/v1/overview", lambda route: route.fulfill(json=overview))
        page.route("**/ack", lambda route: route.fulfill(json={}))
        page.goto(f"{two_sites.url}/#alerts")
        page.locator("article.alert").get_by_role("button", name="Acknowledge").click()
        limit["level"] = "alarm"
        expect(page.locator("article.alert .badge.alarm")).to_have_count(1)
        dialog.get_by_role("button", name="Acknowledge").click()
        expect(dialog).to_contain_text("It has just risen to alarm")
        limit |= {"change": "worsened", "revision": limit["revision"] + 1}
        expect(page.locator("article.alert").first).to_contain_text("It got worse")
        dialog.get_by_role("button", name="Acknowledge").click()
        expect(dialog).to_contain_text("It has just got worse")
        assert not any(url.endswith("/ack") for url in tab.requests)
        with page.expect_request("**/ack"):
            dialog.get_by_role("button", name="Acknowledge").click()
