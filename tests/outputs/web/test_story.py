"""What the page makes of half a year of creep with surges, and of a slip."""

import math
import re
import time
from urllib.parse import urlencode

import pytest
from PIL import Image
from playwright.sync_api import expect

from epochwatch.monitor.results import Forecast, ReferenceEvent, Sample
from epochwatch.times import DAY, HOUR, iso, parse_time
from tests.support.page import PHONE, Tab, api, chromium
from tests.support.staged import BEARING, SITE, Stage, fired, then

TODO = {"warning": "Inspect it.", "alarm": "Close the road. <b>Call</b> Eva."}
PLAN = {"image": "site.png", "crs": 4326, "bounds": [19.09, 48.69, 19.11, 48.71], "attribution": "<i>Survey</i>"}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def creep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("creep")
    Image.new("RGB", (200, 200), "olive").save(folder / "site.png")
    with Stage(folder, site={"instructions": TODO, "plan": PLAN}) as stage:
        yield stage


def of_body(stage, **choices):
    return f"{stage.url}/#station?{urlencode({'site': SITE, 'station': 'BODY'} | choices)}"


@pytest.mark.parametrize("device", [{}, PHONE], ids=["desktop", "phone"])
def test_known_creep_is_calm_but_not_stable_and_its_surges_show(browser, creep, device):
    with Tab(browser, **device) as tab:
        page = tab.page
        page.goto(creep.url)
        expect(page.locator(".hero.creeping h1")).to_have_text(f"Known creep, no faster than usual, at {SITE}")
        expect(page.locator(".hero")).to_contain_text(re.compile(r"BODY \d+ mm south-east.*mm a day, its usual pace"))
        expect(page.locator(".instruction")).to_have_count(0)
        past = page.locator("article[data-state=resolved]")
        expect(past.locator(".badge")).to_have_text(["Alarm", "Alarm"])  # though each had eased before its end
        expect(past.first).to_contain_text("to 14 mm a day")
        expect(page.locator(".plan image")).to_have_count(1)
        expect(page.locator("#charts")).to_contain_text("Gauge: rain")
        panels = tab.panels()
        assert [*panels] == [
            "Horizontal",
            "Up",
            "Velocity",
            "Inverse velocity",
            "Gauge: rain",
            "Borehole 2: water level",
        ]
        assert [line["name"] for line in panels["Velocity"]["lines"]] == ["BODY", "SCARP", "TOE"]
        assert {round((creep.end - end) / DAY / 10) for _, end in panels["Velocity"]["shaded"]} == {6, 13}
        assert not tab.overflows() and not page.locator("main i").count()
        assert tab.complaints == []
        assert all(url.startswith(creep.url) for url in tab.requests)


def test_charts_take_another_station_a_bearing_and_local_dates(browser, creep):
    with Tab(browser, timezone_id="America/Lima") as tab:
        page, chart = tab.page, tab.page.locator("#charts")
        page.goto(of_body(creep, range="all", show="bearing"))
        expect(chart).to_contain_text(f"Velocity towards {BEARING:.0f}°")
        page.get_by_label("Add a station").select_option("TOE")
        page.get_by_label("Bearing").fill("320")
        page.get_by_label("Bearing").press("Enter")
        expect(chart).to_contain_text("Towards 320°")
        ends = {
            line["name"]: line["values"][-1] for line in tab.panels()["Towards 320°"]["lines"] if "style" not in line
        }
        assert ends == pytest.approx({n: -1000 * math.hypot(*creep.last[n].shift[:2]) for n in ("BODY", "TOE")}, abs=1)
        day = iso(creep.end - 20 * DAY)[:10]
        for label in ("First day", "Last day"):
            page.get_by_label(label).fill(day)
        expect(chart).to_have_attribute("data-drawn", re.compile("^2[345]$"))  # the clocks may change on that day
        first = tab.panels()["Up"]["lines"][0]["time"][0]
        assert (parse_time(day) - first) / HOUR in (0, 1), "an hour after midnight in Bratislava"
        assert tab.complaints == []


def test_the_plans_vectors_follow_the_chosen_period(browser, creep):
    (week,) = [
        one
        for one in api(creep, "changes", **{"from": iso(creep.end - 7 * DAY)})["stations"]
        if one["station"] == "BODY"
    ]
    assert (math.hypot(week["de"], week["dn"]), week["from"]) == (
        pytest.approx(0.0112, abs=0.004),
        iso(creep.end - 7 * DAY),
    )
    with Tab(browser) as tab:
        tab.page.goto(creep.url)
        tab.page.get_by_label("Vectors").select_option("7d")
        expect(tab.page.locator(".plan")).to_contain_text(f"BODY {1000 * math.hypot(week['de'], week['dn']):.1f} mm")


def test_rain_keeps_its_sum_and_a_level_its_peak_however_they_are_cut_down(creep):
    def values(sensor, **query):
        return [value for _, value in api(creep, "readings", sensor=sensor, **query)["rows"]]

    weeks = ({"from": iso(creep.end - (n + 1) * 7 * DAY), "to": iso(creep.end - n * 7 * DAY)} for n in range(27))
    assert sum(values("Gauge")) == pytest.approx(sum(sum(values("Gauge", **week)) for week in weeks))
    few, every = values("Borehole 2", points=20), values("Borehole 2")
    assert (len(few), len(every), max(few), min(few)) == (20, 183 * 24, max(every), min(every))


@pytest.mark.parametrize("device", [{}, PHONE], ids=["desktop", "phone"])
def test_a_slip_shows_before_its_epoch_first_as_unverified_and_then_as_one_story(browser, tmp_path, device):
    with Stage(tmp_path, days=3, site={"instructions": TODO}) as stage, Tab(browser, **device) as tab:
        page, hero, tile = tab.page, tab.page.locator(".hero"), tab.page.locator(".tile").first
        old = fired("old", "BODY", "displacement", "warning", stage.end - 2 * DAY, "BODY has moved 4.0 mm.")
        stage.publish(
            then(old, "acknowledged", stage.end), Sample("now", stage.end + 0.001, "BODY", stage.position("BODY"))
        )
        page.goto(of_body(stage))
        expect(hero).to_contain_text("BODY: known creep")
        slipped = "{:.0f} mm".format(1000 * math.hypot(*[stage.position("BODY", 0.175)[axis] for axis in ("de", "dn")]))

        stage.place("BODY", 0.175, verified=False)
        expect(tile).to_contain_text(f"unverified{slipped}")
        expect(hero).to_contain_text("It may be a wrong fix")
        expect(page.locator("#charts")).to_contain_text("○ is unverified")
        now = api(stage, "station", station="BODY")["now"]
        assert (
            now
            == next(one for one in api(stage, "overview")["sites"][0]["stations"] if one["station"] == "BODY")["now"]
        )
        assert (now["verified"], abs(parse_time(now["time"]) - time.time()) < HOUR) == (False, True)

        stage.place("BODY", 0.175)
        said = "BODY has slipped 175 mm within 20 s. Its neighbour confirms it."
        stage.publish(fired("slip", "BODY", "jump", "alarm", time.time(), said))
        expect(hero).to_contain_text(f"What to do: {TODO['alarm']}")
        expect(hero).to_contain_text("175 mm further since the last epoch")
        expect(hero).not_to_contain_text("usual pace")
        expect(tile).to_contain_text(f"Horizontal{slipped}")
        expect(page.locator("article.alert h3")).to_have_text(["BODY · jump, displacement"])
        assert not tab.overflows()
        assert tab.complaints == []


def test_a_faster_pace_leads_and_other_alerts_read_sensibly(browser, tmp_path):
    with Stage(tmp_path, days=3) as stage, Tab(browser) as tab:
        page, end = tab.page, stage.end
        stage.last["TOE"].extra |= {"activity": "faster", "speed": 0.0048}
        closed = fired("c", "BODY", "limit", "alarm", end - DAY, "BODY is past its alarm level.")
        stage.publish(
            stage.last["TOE"],
            Forecast("TOE", end, end + 2 * DAY, end + DAY, end + 4 * DAY),
            fired("s", "TOE", "acceleration", "warning", end, "TOE is speeding up."),
            fired("r", "Gauge", "limit", "notice", end, "Gauge has had 60 mm of rain.", value=0.06),
            fired("k", None, "of_a_later_release", "notice", end, "Something new.", constructor=[1, {"a": None}]),
            closed,
            then(closed, "resolved", end, message="A new reference was set.", evidence={"ended_by": "Eva"}),
        )
        page.goto(stage.url)
        expect(page.locator("h1")).to_have_text(f"Faster than usual at {SITE}")
        expect(page.locator(".hero li").first).to_contain_text(
            re.compile("TOE.*4.8 mm a day, 8 times its usual 0.6 mm")
        )
        expect(page.locator(".forecast")).to_contain_text(re.compile("CES?T"))
        expect(page.locator("main")).to_contain_text(f"{SITE} · of a later release")
        expect(page.get_by_role("link", name="Gauge")).to_have_attribute("href", f"#site?{urlencode({'site': SITE})}")
        expect(page.locator("[data-state=resolved]")).to_contain_text("does not say that the ground is back")
        expect(page.locator("#charts")).to_have_attribute("data-drawn", "72")
        assert tab.complaints == []


def test_a_new_reference_is_not_taken_for_a_slip_before_the_next_epoch(browser, tmp_path):
    with Stage(tmp_path, days=40) as stage, Tab(browser) as tab:
        total = 1000 * math.hypot(*stage.last["BODY"].shift[:2])
        stage.publish(ReferenceEvent("BODY", stage.end + 0.001, "new", "BODY has a new reference."))
        stage.place("BODY", -total / 1000)
        tab.page.goto(of_body(stage, origin="total"))
        expect(tab.page.locator(".hero")).to_contain_text("its usual pace")
        expect(tab.page.locator("#charts")).to_have_attribute("data-drawn", "720")
        assert [line["values"][-1] for line in tab.panels()["Horizontal"]["lines"]] == [pytest.approx(total, abs=0.01)]
