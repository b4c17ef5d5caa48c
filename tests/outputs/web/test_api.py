"""The API of a real daemon, on a slope on which P1 has stepped by 30 mm and LOST has never sent anything."""

import asyncio
import gzip
import json
import re
import socket
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from epochwatch.monitor.model import Kind, Level
from epochwatch.monitor.results import Alert
from epochwatch.outputs.web import assets
from epochwatch.outputs.web.server import Server
from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.store.writer import Store
from tests.support.daemon import DaemonProcess, Inlet, site
from tests.support.outputs import NOON, settings
from tests.support.page import api, ask, standings
from tests.support.stations import as_pos, at, track

ODD = 'a/b "ä" \\ & ?#'


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    inlets = {name: Inlet(POS_HEADER) for name in ("P1", ODD, "Q1")}
    sites = [
        site({"Q1": inlets["Q1"].url}, "calm", reference="12h", no_data_after="1d"),
        site({"LOST": Inlet().url} | {n: inlets[n].url for n in (ODD, "P1")}, reference="12h", no_data_after="1d"),
    ]
    with DaemonProcess(tmp_path_factory.mktemp("api"), site=sites) as daemon:
        inlets["P1"].send(as_pos(track(20.2, 1, steps=[(16, (0.03, 0, 0))])))
        inlets[ODD].send(as_pos(track(20.2, 2, place=(0, 90, 0))))
        inlets["Q1"].send(as_pos(track(20.2, 3)))
        for name in inlets:
            daemon.wait_for_epoch(name, at(21))  # the last, which is closed once the stream has fallen quiet
        daemon.wait(lambda: [*standings(daemon).values()].count("silent") == 1, "the streams' health")
        yield daemon


def test_the_overview_puts_the_worst_first_and_never_calls_silence_stable(daemon):
    overview = api(daemon, "overview")
    slope, calm = overview["sites"]
    assert [(one["site"], one["standing"]) for one in (slope, calm)] == [("slope", "moved"), ("calm", "stable")]
    moved, lost, still = slope["stations"]
    assert [(one["station"], one["standing"]) for one in slope["stations"]] == [
        ("P1", "moved"),
        ("LOST", "silent"),
        (ODD, "stable"),
    ]
    assert moved["de"] == pytest.approx(0.03, abs=0.006)
    assert (moved["east"] - still["east"], moved["north"] - still["north"]) == pytest.approx((100, -40), abs=0.1)
    assert (lost["verdict"], lost["de"], lost["east"]) == ("unknown", None, None)
    assert {alert["station"] for alert in overview["alerts"]} == {"P1"}
    assert api(daemon, "overview", site="calm")["alerts"] == []


def test_a_station_with_any_name_is_found(daemon):
    state = api(daemon, "station", site="slope", station=ODD)
    assert state["epoch"] == daemon.epochs(ODD)[-1]
    assert (state["first"], state["last"]) == (at(1), at(21))
    assert [event["action"] for event in state["references"]] == ["learnt"]
    assert state["health"]["connected"]
    assert (state["raised"], state["behind"] > 365 * 86400) == ([], True)
    (fired, *_) = daemon.alerts(kind="displacement")
    assert {key: fired[key] for key in ("time", "kind", "level")} in api(daemon, "station", station="P1")["raised"]
    assert api(daemon, "station", station="LOST")["epoch"] is None


def test_a_series_holds_the_stored_epochs(daemon):
    stored = [[epoch["end"], epoch["de"], epoch["verdict"], None] for epoch in daemon.epochs("P1")]

    def series(**query):
        return api(daemon, "series", station="P1", fields="de,verdict,absent", **query)

    assert series() == {
        "site": "slope",
        "station": "P1",
        "thinned_to": None,
        "columns": ["end", "de", "verdict", "absent"],
        "rows": stored,
    }
    assert series(**{"from": at(2), "to": at(5)})["rows"] == stored[2:5]
    assert series(last="3h")["rows"] == stored[-3:], "a span counts back from the data's end, not from today"
    thinned = series(**{"from": at(2), "points": 4})
    assert (thinned["rows"], thinned["thinned_to"]) == (stored[2::6], 6 * 3600)
    assert api(daemon, "series", station="LOST")["rows"] == []


def test_an_alert_is_acknowledged_silenced_and_released(daemon):
    identifier = daemon.alerts(kind="displacement")[0]["id"]

    def change(action, **body):
        reply = ask(daemon.url, f"/api/v1/alerts/{identifier}/{action}", body)
        assert reply.status == 200, reply.body
        return daemon.read(lambda store: store.alert(identifier))  # on disk by the time of the reply

    before = api(daemon, "status")["alert_changes"]
    taken = change("ack", by="Žofia", note="<b>road closed</b>")
    assert (taken["acknowledged_by"], taken["note"]) == ("Žofia", "<b>road closed</b>")
    assert change("silence", duration="2h")["silenced_until"] > api(daemon, "status")["time"]
    assert change("silence", duration="0s")["silenced_until"] is None
    changes = [one["change"] for one in api(daemon, f"alerts/{identifier}")["changes"]]
    assert changes == ["fired", "acknowledged", "silenced", "unsilenced"]
    assert api(daemon, "status")["alert_changes"] == before + 3
    assert identifier in [alert["id"] for alert in api(daemon, "alerts", station="P1", state="firing")["alerts"]]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("overview?site=slop", 404, "no site 'slop'"),
        ("alerts?station=P9", 404, "no station 'P9'"),
        ("alerts?state=open", 400, "firing or resolved"),
        ("alerts?limit=-1", 400, "limit"),
        ("alerts/%ff%00", 404, "no alert"),
        ("station", 400, "`station`"),
        ("tests", 404, "name a site with `site`"),
        ("series?station=P1&from=yesterday", 400, "from: 'yesterday'"),
        ("series?station=P1&last=3", 400, "last:"),
        ("series?station=P1&points=1", 400, "points"),
        ("series?station=P1&fields=de%22,x", 400, "fields"),
        ("nothing", 404, "Not Found"),
    ],
)
def test_a_bad_question_is_told_its_cause(daemon, path, status, cause):
    reply = ask(daemon.url, f"/api/v1/{path}")
    assert reply.status == status
    assert cause in reply.json["error"]


@pytest.mark.parametrize(
    ("action", "body", "status"),
    [
        ("ack", b"{", 400),
        ("ack", b"[]", 400),
        ("ack", b"\xff", 400),
        ("ack", b"[" * 20_000, 400),
        ("ack", b'{"by": " "}', 400),
        ("ack", b'{"by": "\\ud800"}', 400),
        ("ack", b'{"action": "rebuild"}', 400),
        ("ack", b" " * 40_000, 413),
        ("silence", b"{}", 400),
        ("silence", b'{"duration": "9y"}', 400),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_change_changes_nothing(daemon, action, body, status):
    before = daemon.alerts()
    path = f"/api/v1/alerts/{daemon.alerts(kind='displacement')[0]['id']}/{action}"
    assert ask(daemon.url, path, body, {"Content-Type": "application/json"}).status == status
    assert daemon.alerts() == before


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
    ],
)
def test_another_site_cannot_ask_for_a_change(daemon, headers, status):
    before = daemon.alerts()
    reply = ask(daemon.url, f"/api/v1/alerts/{daemon.alerts(kind='displacement')[0]['id']}/ack", {}, headers)
    assert (reply.status, daemon.alerts()) == (status, before)
    assert "Access-Control-Allow-Origin" not in reply.headers


def test_without_a_login_only_this_machines_names_are_answered(daemon):
    hosts = {"localhost:1": 200, "[::1]:1": 200, "rebound.example": 403, "127.0.0.1.example": 403, "[": 403}
    assert {host: ask(daemon.url, "/api/v1/overview", headers={"Host": host}).status for host in hosts} == hosts


def test_metrics_parse_and_say_nothing_good_of_a_silent_station(daemon):
    families = text_string_to_metric_families(ask(daemon.url, "/metrics").body.decode())
    values = {
        (one.name.removeprefix("epochwatch_"), *(v for _, v in sorted(one.labels.items()))): one.value
        for family in families
        for one in family.samples
    }
    assert values["healthy",] == 1
    assert values["solutions_total",] == api(daemon, "status")["solutions"]
    assert values["station_displacement_meters", "east", "slope", "P1"] == daemon.epochs("P1")[-1]["de"]
    assert [values["station_stable", "slope", name] for name in ("P1", ODD, "LOST")] == [0, 1, 0]
    assert values["station_silent", "slope", "LOST"] == 1
    assert ("station_displacement_meters", "east", "slope", "LOST") not in values
    assert values["alerts", "warning", "slope"] >= 1
    assert values["alerts", "alarm", "calm"] == 0


def test_the_other_documents(daemon):
    assert ask(daemon.url, "/healthz").json == {"healthy": True}
    streams = {one["station"]: one["connected"] for one in api(daemon, "streams", site="slope")["streams"]}
    assert streams == {"LOST": False, ODD: True, "P1": True}
    assert api(daemon, "tests", site="slope")["site_test"]["time"] == at(21)
    points = {one["properties"]["station"]: one["geometry"] for one in api(daemon, "geojson")["features"]}
    assert points["LOST"] is None
    assert points["P1"]["coordinates"] == pytest.approx([19.1, 48.7], abs=0.01)


def test_files_are_packed_cached_and_only_the_pages_own(daemon):
    packed = ask(daemon.url, "/static/uplot.js", headers={"Accept-Encoding": "gzip"})
    assert b"uPlot.js" in gzip.decompress(packed.body)[:200]
    assert ask(daemon.url, "/static/uplot.js", headers={"If-None-Match": packed.headers["ETag"]}).status == 304
    page = ask(daemon.url, "/")
    assert page.body.startswith(b"<!doctype html>")
    modules = {path.name for path in (Path(assets.__file__).parent / "static").glob("*.js")}
    assert set(re.findall(r'static/([\w-]+\.js)"', page.body.decode())) == modules | {"uplot.js"}, "each is preloaded"
    assert "script-src 'self';" in page.headers["Content-Security-Policy"]
    assert {ask(daemon.url, f"/static/{name}").status for name in ("../api.py", "..%2Fapi.py", "%00")} == {404}
    overview = ask(daemon.url, "/api/v1/overview", headers={"Accept-Encoding": "gzip"})
    assert json.loads(gzip.decompress(overview.body))["store_readable"]


def test_garbage_on_the_port_leaves_no_trace_in_the_log(daemon):
    with socket.create_connection(("127.0.0.1", daemon.port)) as link:
        link.sendall(b"\xd3\x00\x13 receiver on the wrong port\r\n\r\n")
        assert b"400" in link.recv(100)
    assert ask(daemon.url, "/healthz").status == 200
    assert "wrong port" not in daemon.log


async def test_alerts_are_shown_while_the_store_cannot_be_read(tmp_path):
    config = settings(tmp_path, sites=("calm", "slope"))
    firing = Alert("a1", "slope", "P1", Kind.DISPLACEMENT, "", Level.WARNING, "firing", NOON, NOON, "P1 has moved.")
    server = Server(SimpleNamespace(config=config, firing=lambda: [firing]), config.web)
    get = partial(asyncio.to_thread, ask, f"http://127.0.0.1:{await server.start('127.0.0.1', 0)}")
    try:
        overview, series = (await get("/api/v1/overview")).json, await get("/api/v1/series?site=slope&station=P1")
        Store(config.data_dir).close()
        assert (await get("/api/v1/overview")).json["store_readable"]
    finally:
        await server.close()
    assert (overview["store_readable"], series.status) == (False, 503)
    assert [site["standing"] for site in overview["sites"]] == ["warning", "silent"]
