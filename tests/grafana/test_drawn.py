"""The dashboards as a user reaches and sees them. One test holds it all, so that the viewer is built once."""

import time
from itertools import groupby

from playwright.sync_api import expect

from epochwatch.monitor.results import Sample, as_record
from epochwatch.outputs.influxdb.lines import Lines
from epochwatch.outputs.views.board import station_state
from epochwatch.times import HOUR, MINUTE
from tests.support.grafana import Viewer, bundle
from tests.support.outputs import alert, changed, epoch
from tests.support.page import chromium
from tests.support.servers import fetch

MILLIMETRES = {("dam", "P1"): 132, ("dam", "P2"): 2, ("slope", "P1"): 7, ("slope", "1.5 (up)"): 15}
TRIANGLE = "CROWN-NORTH REFERENCE-WEST SCARP-UPPER"
KINDS = ("displacement", "limit", "velocity", "acceleration", "reception", "data_quality")


def fill(influxdb):
    lines, now, text = Lines("box"), time.time(), ""
    for (site, name), moved in MILLIMETRES.items():
        more = {"limit_h_alarm": 0.1, "statistic_h": 1e-8 if name == "P2" else 90.0, "critical_h": 9.0}
        records = [epoch(name, now - n * HOUR, site=site, north=moved / 1000, **more) for n in (3, 2, 1)]
        text += lines.station_state(station_state((site, name), records[-1], []), now)
        samples = [Sample("health", now - n * MINUTE, name, {"fix_rate": 1.0}) for n in (61, 60, 2, 1)]
        samples.append(Sample("reading", now - HOUR, "G", {"value": 0.004 + 0.001 * (site == "dam")}, {"kind": "rain"}))
        samples.append(Sample("strain", now - HOUR, None, {"shear": 1e-4}, {"triangle": TRIANGLE}))
        text += "".join(map(lines.of, records + [as_record(site, one) for one in samples]))
    for name in ("P1", "P2"):
        for kind in KINDS:
            record = alert(name + kind, name, kind=kind, site="dam", message="It has moved a long way. " * 12)
            text += lines.alert_state(changed(record, "worsened"), round(now - 1) * 10**9)
    influxdb.rows("CREATE DATABASE gnss")
    fetch(f"{influxdb.url}/write?db=gnss", text.encode())


def values(panel, name):
    (series,) = (one["values"] for one in panel if one["name"] == name)
    return [value and round(value, 6) for value in series]


def check_overview(viewer, drawn):
    assert {one["name"]: one["values"] for one in drawn["Rain"]} == {"dam / G": [5], "slope / G": [4]}
    alerts = viewer.panel("Open alerts")
    rows, frame = alerts.get_by_role("row").filter(has_text="worsened"), alerts.bounding_box()
    expect(rows).to_have_count(12)
    last = rows.last.get_by_role("gridcell").last.bounding_box()
    assert last["y"] + last["height"] <= frame["y"] + frame["height"]
    assert last["x"] + last["width"] <= frame["x"] + frame["width"]
    expect(rows.filter(has_text="data_quality")).to_have_count(2)


def check_station(viewer, drawn, site, name):
    assert values(drawn["North"], "North") == [MILLIMETRES[site, name]] * 3
    expect(viewer.panel("Station")).to_contain_text(f"{site} / {name}")
    expect(viewer.panel("Horizontal displacement").get_by_role("listitem")).to_have_text(["Horizontal", "alarm"])


def check_site(viewer, drawn):
    expect(viewer.panel("Site")).to_contain_text("dam")
    assert [one["name"] for one in drawn["Horizontal test of each station"]] == ["P1", "P2"]
    # The axis spends less of its height below the critical value than on the factor of ten above it.
    least, critical, most = viewer.heights("Horizontal test of each station", [1e-9, 1, 10])
    assert 0 <= least < critical < most - critical
    cell = viewer.panel("Triangles").get_by_role("gridcell", name=TRIANGLE)
    assert cell.evaluate("cell => cell.scrollWidth <= cell.clientWidth")


def test_every_link_leads_to_one_stations_own_data_and_the_panels_can_be_read(tmp_path, influxdb):
    built = bundle(tmp_path / "viewer")
    fill(influxdb)
    with chromium() as browser, Viewer(browser, built, influxdb.url) as viewer:

        def link(title):
            return viewer.page.locator("header").get_by_role("link", name=title, exact=True).get_attribute("href")

        check_overview(viewer, viewer.open("overview"))
        row = viewer.panel("Stations").get_by_role("link", name="1.5 (up)").get_attribute("href")
        assert "__all" in link("Station")
        check_station(viewer, viewer.go(link("Station")), "dam", "P1")
        check_site(viewer, viewer.go(link("Site deformation")))
        check_station(viewer, viewer.go(row), "slope", "1.5 (up)")

        health = viewer.open("health")
        assert [value for value, _ in groupby(values(health["Fixed"], "dam / P2"))] == [1, None, 1]
        assert viewer.complaints == []
