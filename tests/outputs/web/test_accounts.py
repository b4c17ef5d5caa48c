"""Viewers and operators on a real daemon with two clients' sites, on each of which a station has moved."""

import csv
import io
import ssl
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
import trustme
from playwright.sync_api import expect

from epochwatch.config.accounts import hashed
from epochwatch.outputs.web.logins import FREE_GUESSES, Guesses
from epochwatch.simulate.encoding import POS_HEADER
from tests.support.cli import invoke, refusal
from tests.support.daemon import DaemonProcess, Inlet, site, write_settings
from tests.support.page import PHONE, Tab, ask, basic, chromium
from tests.support.staged import Stage
from tests.support.stations import as_pos, at, track

PASSWORDS = {"client": "view-secret-1", "eva": "žofia:secret-2", "chief": "chief-secret-3"}
VIEWER, OPERATOR, CHIEF = (basic(*login) for login in PASSWORDS.items())
HIDDEN = ("quarry", "Q1")


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("accounts")
    (folder / "p.pos").write_bytes(POS_HEADER + as_pos(track(20.2, steps=[(16, (0.03, 0, 0))])))
    (folder / "q.pos").write_bytes((folder / "p.pos").read_bytes())
    common = {"reference": "12h", "no_data_after": "1d", "time_zone": "Asia/Tokyo"}
    sites = [site({"P1": "file:p.pos"}, **common), site({"Q1": "file:q.pos"}, "quarry", **common)]
    accounts = [
        {"name": "client", "password": PASSWORDS["client"], "sites": "slope"},
        {"name": "eva", "password": hashed(PASSWORDS["eva"]), "role": "operator", "sites": ["slope"]},
    ]
    daemon = DaemonProcess(
        folder, site=sites, notify=[{"url": "json://127.0.0.1:9/", "name": "quarry", "kinds": "datum"}]
    )
    daemon.configure(
        web=daemon.settings["web"] | {"user": "chief", "password": PASSWORDS["chief"], "account": accounts}
    )
    with daemon:
        for name in ("P1", "Q1"):
            daemon.wait_for_epoch(name, at(21))
        daemon.configure(no_such_key_of_the_quarry=1)
        daemon.reload()
        daemon.wait_for_alert(kind="output")  # one of the daemon's own, which names the other client
        yield daemon
    assert "secret" not in daemon.log


def alert_of(daemon, station):
    return daemon.alerts(station=station, kind="displacement")[0]["id"]


def reads(daemon, site, station):
    own = f"site={site}&station={station}"
    paths = [f"{path}?{own}" for path in ("station", "series", "recent", "alerts", "download")]
    paths += [f"{path}?site={site}" for path in ("overview", "tests", "streams", "geojson", "changes", "alerts")]
    paths += [f"download?site={site}&format={kind}" for kind in ("html", "csv", "xlsx")]
    return [f"/api/v1/{path}" for path in (*paths, f"station?station={station}", f"alerts/{alert_of(daemon, station)}")]


def changes(daemon, site, station):
    place, alert = {"site": site, "station": station}, f"alerts/{alert_of(daemon, station)}"
    bodies = {f"{alert}/ack": {}, f"{alert}/silence": {"duration": "1h"}, f"{alert}/resolve": {"why": "x"}}
    bodies |= {"silence": place | {"duration": "1h"}} | dict.fromkeys(("reference", "offset"), place | {"why": "x"})
    return [(f"/api/v1/{path}", body) for path, body in bodies.items()]


def test_an_account_reads_its_own_site_and_finds_no_trace_of_another(daemon):
    unnamed = ("status", "overview", "streams", "geojson", "alerts", "tests", "changes", "download")
    for path in [*reads(daemon, "slope", "P1"), *(f"/api/v1/{path}" for path in unnamed), "/metrics"]:
        reply = ask(daemon.url, path, headers=VIEWER)
        assert reply.status == 200, path
        assert "xlsx" in path or not any(word.encode() in reply.body for word in HIDDEN), path
    for path in reads(daemon, *HIDDEN):
        assert [ask(daemon.url, path, headers=who).status for who in (VIEWER, OPERATOR, CHIEF)] == [404, 404, 200], path
    for path in ("overview?site=x", "station?station=x", "readings?site=x&sensor=y", "ground?site=x"):
        assert "quarry" not in ask(daemon.url, f"/api/v1/{path}", headers=VIEWER).json["error"]
    mine, everything = (ask(daemon.url, "/api/v1/status", headers=who).json for who in (VIEWER, CHIEF))
    assert (mine["role"], mine["stations"], everything["stations"]) == ("viewer", None, 2)
    assert mine["results"] < everything["results"]
    assert b"quarry" in ask(daemon.url, "/metrics", headers=CHIEF).body


def test_a_viewer_changes_nothing_and_an_operator_nothing_elsewhere(daemon):
    before = daemon.alerts()
    for who, place, status in ((VIEWER, ("slope", "P1"), 403), (OPERATOR, HIDDEN, 404)):
        assert {ask(daemon.url, path, body, who).status for path, body in changes(daemon, *place)} == {status}
    own = f"/api/v1/alerts/{daemon.alerts(kind='output')[0]['id']}"
    assert [ask(daemon.url, own, headers=OPERATOR).status, ask(daemon.url, own + "/ack", {}, OPERATOR).status] == [
        404
    ] * 2
    assert daemon.alerts() == before


def test_an_account_cannot_sign_as_somebody_else(daemon):
    reply = ask(daemon.url, f"/api/v1/alerts/{alert_of(daemon, 'P1')}/ack", {"by": "chief"}, OPERATOR)
    assert reply.json["alerts"][0]["acknowledged_by"] == "eva"


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("silence", {}, 400, "duration"),
        ("silence", {"duration": "1h", "station": ""}, 404, "no station ''"),
        ("silence", {"duration": "1h", "station": ["P1"]}, 400, "station: write a text"),
        ("reference", {"why": "x"}, 400, "`station`"),
        ("reference", {"station": "P1"}, 400, "why"),
        ("reference", {"station": "P1", "why": "x", "period": "soon"}, 400, "period"),
        ("offset", {"station": "P1", "why": "x", "up": "52mm"}, 400, "a number of metres"),
        ("offset", {"station": "P1", "why": "x", "up": 52}, 400, "in metres"),
        ("offset", {"station": "P1", "why": "x", "up": float("nan")}, 400, "in metres"),
        ("offset", {"station": "P1", "why": "x", "at": "2999-01-01"}, 400, "future"),
        ("download?format=pdf", None, 400, "format"),
        ("download?from=2024-03-02&to=2024-03-01", None, 400, "before `to`"),
        ("download?to=2020-01-01", None, 404, "no epochs"),
        ("readings?sensor=P1", None, 404, "no sensor 'P1'"),
        ("ground", None, 404, "[site.plan]"),
    ],
)
def test_a_bad_request_is_told_its_cause(daemon, path, body, status, cause):
    reply = ask(daemon.url, f"/api/v1/{path}", body, OPERATOR)
    assert (reply.status, cause in reply.json["error"]) == (status, True), reply.json


def login(name):
    return {"http_credentials": {"username": name, "password": PASSWORDS[name]}}


def test_a_viewer_is_offered_no_change_and_downloads_a_period(daemon):
    with chromium() as browser, Tab(browser, **login("client"), **PHONE) as tab:
        page = tab.page
        for view, sign in (("health", "text=Streams"), ("alerts", "article"), ("", "#charts[data-drawn]")):
            page.goto(f"{daemon.url}/#{view}")
            expect(page.locator(sign).first).to_be_visible()
            assert not any(word in page.content() for word in HIDDEN)
            assert not page.locator("[data-ids], [data-action=maintenance]").count()
        page.get_by_role("button", name="Download").click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_label("Last day").fill("2024-03-01")
        dialog.locator("select").select_option("csv")
        with page.expect_download() as download:
            dialog.get_by_role("button", name="Download").click()
        assert download.value.suggested_filename == "slope_2024-03-01.csv"
        rows = list(csv.DictReader(io.StringIO(download.value.path().read_text(encoding="utf-8-sig"))))
        assert [row["Time (Asia/Tokyo)"] for row in (rows[0], rows[-1])] == [
            "2024-03-01 10:00:00",
            "2024-03-02 00:00:00",
        ]
        assert tab.complaints == []


def test_an_operator_looks_after_a_station_and_each_step_is_logged_under_the_account(daemon):
    with chromium() as browser, Tab(browser, **login("chief")) as chief, Tab(browser, **login("eva"), **PHONE) as tab:
        page, dialog = tab.page, tab.page.get_by_role("dialog")

        def do(button, verb, **fields):
            page.get_by_role("button", name=button).first.click()
            for label, text in fields.items():
                dialog.get_by_label(label).fill(text)
            assert not tab.overflows()
            dialog.get_by_role("button", name=verb).click()
            expect(dialog).to_contain_text("Done.")
            dialog.get_by_role("button", name="Close").click()

        page.goto(f"{daemon.url}/#station?site=slope&station=P1")
        do("Silence for maintenance", "Silence", Note="<b>mast</b>")
        chief.page.goto(daemon.url)
        expect(chief.page.locator(".silence")).to_contain_text("Silenced by eva: “<b>mast</b>”")
        do("End silence", "End the silence")
        expect(page.locator(".silence")).to_have_count(0)
        do("Antenna change", "Record", Up="52", Reason="new antenna")
        do("New reference", "Set", Reason="after the repair")
        expect(page.locator("main")).to_contain_text("(eva)")
        assert tab.complaints == []
    logged = daemon.read(lambda store: [(one["action"], one["by"], one["why"]) for one in store.references("slope")])
    assert {("offset", "eva", "new antenna"), ("new", "eva", "after the repair")} <= set(logged)
    assert daemon.log.count("on the page, eva:") >= 4


def test_waits_double_after_the_free_guesses_and_are_forgotten():
    clock = [0.0]
    guesses, waits = Guesses(lambda: clock[0]), []
    for _ in range(FREE_GUESSES + 7):
        guesses.count("a")
        waits.append(guesses.wait("a"))
        clock[0] += waits[-1]
    assert (waits, guesses.wait("b")) == ([0, 0, 0, 0, 2, 4, 8, 16, 32, 60, 60, 60], 0)
    clock[0] += 3600
    guesses.count("a")
    assert guesses.wait("a") == 0


def test_guesses_are_slowed_but_lock_out_no_browser_that_is_logged_in(tmp_path):
    with Stage(tmp_path, days=1, web={"account": [{"name": "eva", "password": hashed("right")}]}) as stage:
        stage.server.guard._logins._guesses.clock = lambda: 0.0

        def status(password, **more):
            return ask(stage.url, "/api/v1/status", headers=basic("eva", password) | more).status

        cookie = ask(stage.url, "/", headers=basic("eva", "right")).headers["Set-Cookie"].partition(";")[0]
        assert {status("an old one") for _ in range(2 * FREE_GUESSES)} == {401}, "a stale tab is one guess"
        with ThreadPoolExecutor(12) as pool:
            assert sorted(pool.map(status, map(str, range(12)))) == [401] * 4 + [429] * 8
        assert status("right") == 429, "or the wait would not hide which guess is right"
        assert (status("right", Cookie=cookie), status("wrong", Cookie=cookie)) == (200, 429)
        assert ask(stage.url, "/api/v1/status", headers={"Cookie": cookie}).status == 401


def test_the_page_speaks_tls_and_takes_up_a_renewed_certificate_and_a_removed_account(tmp_path):
    def certify():
        authority, trust = trustme.CA(), ssl.create_default_context()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "page.pem")
        authority.configure_trust(trust)
        return trust

    def get(trust):
        request = urllib.request.Request(f"https://127.0.0.1:{daemon.port}/api/v1/status", headers=VIEWER)
        try:
            return urllib.request.urlopen(request, context=trust).status
        except urllib.error.HTTPError as error:
            return error.code

    daemon, trust = DaemonProcess(tmp_path, site=[site({"P1": Inlet().url})]), certify()
    web = daemon.settings["web"] | {"cert_file": "page.pem", "user": "chief", "password": PASSWORDS["chief"]}
    daemon.configure(web=web | {"account": [{"name": "client", "password": PASSWORDS["client"]}]})
    with daemon:
        assert (get(trust), "the page is at https://" in daemon.log) == (200, True)
        trust = certify()
        daemon.configure(web=web)
        daemon.reload()
        daemon.wait(lambda: daemon.log.count("INFO watching") > 1, "the reload")
        assert get(trust) == 401


EVA = {"name": "eva", "password": "hunter2-secret"}


@pytest.mark.parametrize(
    ("web", "cause"),
    [
        ({"account": [EVA | {"sites": ["slop"]}]}, "'eva': `sites` names 'slop', which is not a site"),
        ({"account": [EVA | {"sites": []}]}, "sites"),
        ({"account": [EVA | {"role": "admin"}]}, "'viewer' or 'operator'"),
        ({"account": [EVA], "user": "eva", "password": "x"}, "more than one login is named 'eva'"),
        ({"account": [EVA | {"name": "a:b"}]}, "colon"),
        ({"account": [{"name": "eva"}]}, "password: is missing"),
        ({"account": [EVA | {"password": "$argon2id$hunter2"}]}, "hash is damaged"),
        ({"account": [EVA | {"password": "$2b$12$hunter2"}]}, "only Argon2"),
        ({"cert_file": "absent.pem"}, "cannot be read"),
        ({"cert_file": "site.toml"}, "not a PEM certificate"),
        ({"key_file": "site.toml"}, "needs a `cert_file`"),
        ({"url": "https://eva:hunter2@example.org"}, "with no login"),
    ],
)
def test_check_refuses_a_bad_account_or_certificate_with_its_cause(tmp_path, web, cause):
    said = refusal("check", write_settings(tmp_path / "site.toml", site=[site({"P1": "file:a"})], web=web))
    assert (cause in said, "hunter2" in said) == (True, False), said


def test_the_command_makes_a_hash_that_is_accepted():
    from click.testing import CliRunner

    from epochwatch.cli.main import main
    from epochwatch.config.accounts import AccountSettings

    made = CliRunner().invoke(main, ["password"], input="pass word\n").stdout.strip()
    account = AccountSettings(name="eva", password=made)
    assert [account.accepts(one) for one in (b"pass word", b"other", made.encode())] == [True, False, False]
    assert invoke("password").exit_code == 2
