"""InfluxDB 1.x against the real server; the client library against VictoriaMetrics, and mocks of the manuals."""

import asyncio
import itertools
import json
import random
import ssl
import time
import urllib.parse

import pytest
import trustme
from aiohttp import web

from epochwatch.monitor.model import Verdict
from epochwatch.monitor.results import Forecast, ReferenceEvent, Sample, as_record
from epochwatch.outputs import attempts
from epochwatch.outputs.influxdb.lines import Lines
from epochwatch.outputs.open import open_outputs
from epochwatch.times import DAY, iso
from tests.support.outputs import AWKWARD, NOON, Hook, Rig, alert, changed, empty_epoch, epoch, settings, until
from tests.support.servers import InfluxDB, fetch

_numbers = itertools.count()


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(attempts, "LONGEST_PAUSE", 0.1)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as running:
        yield running


def as_root(server, statement):
    login = urllib.parse.urlencode({"u": "root", "p": "r00t@/pass"})
    return fetch(f"{server.url}/query?{login}", urllib.parse.urlencode({"q": statement}).encode()).decode()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A server with logins: an administrator, and a writer and a reader of the database `gnss`."""
    running = InfluxDB(tmp_path_factory.mktemp("guarded"))
    running.auth = True
    with running:
        running.rows("CREATE USER root WITH PASSWORD 'r00t@/pass' WITH ALL PRIVILEGES")
        for statement in (
            "CREATE DATABASE gnss",
            *(f"CREATE USER {user} WITH PASSWORD 'their-password'" for user in ("writer", "reader")),
            "GRANT WRITE ON gnss TO writer",
            "GRANT READ ON gnss TO reader",
        ):
            as_root(running, statement)
        yield running


class Database:
    def __init__(self, server):
        self.server, self.name = server, f"db{next(_numbers)}"
        self.table = {"url": server.url, "database": self.name}

    def rows(self, query):
        return self.server.rows(query, self.name)

    def now(self, measurement, fields, at="now()"):
        """What Grafana asks: the last point of each series."""
        return self.rows(f"SELECT {fields} FROM {measurement} WHERE time <= {at} GROUP BY *")


@pytest.fixture
def db(server):
    return Database(server)


async def deliver(folder, table, *records, **more):
    rig = Rig(folder, influxdb=table, **more)
    await rig.publish(*records)
    async with rig:
        await rig.drained()
        return await rig.refused()


async def probe(folder, **table):
    return await open_outputs(settings(folder, influxdb=table))[0].probe()


async def test_an_epoch_is_a_displacement_at_its_end_in_a_database_made_for_it(tmp_path, db):
    assert await deliver(tmp_path, db.table, epoch(speed=0.004, cautious=True), empty_epoch(end=NOON + 3600)) == []
    first, second = db.rows("SELECT * FROM displacement")
    expected = {"time": iso(NOON), "site": "slope", "station": "P1", "dn": 0.002, "speed": 0.004, "cautious": True}
    assert expected.items() <= first.items()
    assert (second["verdict"], second["count"], second["de"]) == ("unknown", 0, None)
    assert [row["tagKey"] for row in db.rows("SHOW TAG KEYS FROM displacement")] == ["site", "station"]


async def test_a_password_that_is_a_common_word_does_not_hide_what_the_server_says(tmp_path, db):
    await deliver(tmp_path, db.table | {"user": "eva", "password": "database"}, epoch())
    assert len(db.rows("SELECT * FROM displacement")) == 1


async def test_a_number_keeps_its_type_whether_it_comes_whole_or_not(tmp_path, db):
    records = [epoch(end=NOON + n, speed=value) for n, value in enumerate((0, 0.5, float("nan"), 1e-9, 10**19))]
    assert await deliver(tmp_path, db.table, *records) == []
    assert [row["speed"] for row in db.rows("SELECT speed FROM displacement")] == [0, 0.5, 1e-9, 1e19]


async def test_sending_again_adds_nothing_and_a_revision_replaces(tmp_path, db):
    await deliver(tmp_path, db.table, epoch(), alert(), epoch(north=0.005, verdict=Verdict.SUSPECT), alert())
    assert [(row["dn"], row["verdict"]) for row in db.rows("SELECT * FROM displacement")] == [(0.005, "suspect")]
    assert len(db.rows("SELECT * FROM alert")) == 1


async def test_forecasts_references_and_samples_have_their_measurements(tmp_path, db):
    results = (
        Forecast("P1", NOON, NOON + 2 * DAY, NOON + DAY, NOON + 4 * DAY),
        Forecast("P1", NOON + 60, None, None, None),
        ReferenceEvent("P1", NOON, "offset", "New antenna.", "Eva", "storm", {"up": 0.1}),
        ReferenceEvent("P1", NOON, "new", "New reference."),
        Sample("strain", NOON, None, {"shear": 2e-6, "time": 3, "triangle": "x"}, {"triangle": "A B", "none": ""}),
        Sample("health", NOON, "P1", {"latency": None}),
    )
    records = [as_record("slope", one) for one in results] + [as_record("", Sample("daemon", NOON, None, {"ok": True}))]
    assert await deliver(tmp_path, db.table, *records, name="cabinet 1") == []
    assert [(row["active"], row["days_to_failure"]) for row in db.rows("SELECT * FROM forecast")] == [(1, 2), (0, None)]
    assert {row["action"] for row in db.rows("SELECT * FROM reference")} == {"offset", "new"}
    (strain,) = db.rows("SELECT * FROM strain")
    assert (strain["triangle"], strain["triangle_value"], strain["time_value"]) == ("A B", "x", 3)
    assert db.rows("SELECT * FROM daemon") == [{"time": iso(NOON), "daemon": "cabinet 1", "ok": True}]


async def test_pace_readings_and_news_under_an_open_alert_arrive(tmp_path, db):
    rain = as_record("slope", Sample("reading", NOON, "G", {"value": 0.002, "unit": "m"}, {"kind": "rain"}))
    alerts = [changed(alert(kind, kind=kind), "worsened") for kind in ("data_quality", "reception")]
    assert await deliver(tmp_path, db.table, epoch(activity="faster", usual_speed=0.0005), rain, *alerts) == []
    assert [(row["activity"], row["usual_speed"]) for row in db.rows("SELECT * FROM displacement")] == [
        ("faster", 5e-4)
    ]
    assert [(row["station"], row["kind"], row["value"]) for row in db.rows("SELECT * FROM reading")] == [
        ("G", "rain", 0.002)
    ]
    for measurement in ("alert", "alert_state"):
        found = {(row["kind"], row["change"]) for row in db.rows(f"SELECT * FROM {measurement}")}
        assert found == {("data_quality", "worsened"), ("reception", "worsened")}


async def test_alerts_and_their_changes_at_one_data_time_all_stay(tmp_path, db):
    first = alert("a1", at=NOON - 60) | {"time": iso(NOON)}
    seen = changed(first, "acknowledged", acknowledged_by="Eva")
    others = alert("a2"), alert("a3", kind="velocity"), alert("a4", station=None), alert("a5", topic="vertical")
    await deliver(tmp_path, db.table, first, seen, changed(seen, "resolved"), *others)
    rows = db.rows("SELECT * FROM alert WHERE kind = 'displacement' AND station = 'P1' AND topic = ''")
    assert [(row["id"], row["change"]) for row in rows] == [
        *(("a1", change) for change in ("fired", "acknowledged", "resolved")),
        ("a2", "fired"),
    ]
    assert len(db.rows(f"SELECT * FROM alert WHERE time >= '{iso(NOON)}' AND time < '{iso(NOON + 0.001)}'")) == 7


async def test_open_alerts_can_be_listed_however_old_their_data(tmp_path, db):
    seen = changed(alert("old"), "acknowledged", acknowledged_by="Eva")
    over = alert("over", station="P2")
    again = alert("new", at=NOON - DAY)  # found in a backlog
    await deliver(tmp_path, db.table, alert("old"), seen, over, changed(seen, "resolved"), changed(over, "resolved"))
    await deliver(tmp_path, db.table, again)
    rows = db.now("alert_state", "last(firing) AS firing, last(id) AS id, last(acknowledged_by) AS who")
    assert [(row["id"], row["firing"], row["who"]) for row in rows] == [("new", 1, ""), ("over", 0, "")]


async def test_a_station_stops_being_stable_in_the_database_once_the_daemon_is_gone(tmp_path, db):
    rig = Rig(tmp_path, influxdb=db.table)
    await rig.publish(epoch("P1"), epoch("P2", verdict=Verdict.MOVED), alert(station="P2", level="alarm"))
    fields = "last(verdict) AS verdict, last(condition) AS condition, last(silent) AS silent"
    async with rig:
        await until(lambda: db.now("station_state", fields), "the states")
        # A query can see a part of a write that is under way.
        points = "SELECT count(verdict) AS v, count(condition) AS c, count(silent) AS s FROM station_state"
        await until(lambda: min(db.rows(points)[0][key] or 0 for key in "vcs") >= 6, "all their points")
    rows = db.now("station_state", fields)
    assert [(row["verdict"], row["condition"], row["silent"]) for row in rows] == [
        ("stable", 0, 0),
        ("moved", 7, 0),
    ]
    later = db.now("station_state", fields, at="now() + 10m")
    assert [(row["verdict"], row["silent"]) for row in later] == [("unknown", 1), ("moved", 1)]


async def test_names_and_messages_stay_text_and_distinct(tmp_path, db):
    text = 'a "quote", a \\ and\na line \\'
    records = [one for name in AWKWARD for one in (epoch(name, site=name), alert(name, name, message=text, site=name))]
    table = db.table | {"database": (name := 'my "db", 1')}
    assert await deliver(tmp_path, table, *records) == []
    expected = {*AWKWARD} - {"end\\", "\\\\"} | {"end%255C", "\\%5C"}
    for measurement in ("displacement", "alert"):
        rows = db.server.rows(f"SELECT * FROM {measurement}", name)
        assert len(rows) == len(AWKWARD)
        assert {row["station"] for row in rows} == {row["site"] for row in rows} == expected
    assert {row["message"] for row in rows} == {text.replace("\n", " ")}


def test_later_versions_get_no_backslash_that_they_would_read_as_an_escape():
    series = [Lines("d", version_1=False).of(epoch(name)).partition(" count=")[0] for name in AWKWARD]
    assert len(set(series)) == len(AWKWARD)
    assert not any("\\\\" in one or one.endswith("\\") for one in series)


async def test_a_line_of_the_wrong_type_is_set_aside_and_the_rest_arrive(tmp_path, db):
    records = [epoch(end=NOON + n, speed="fast" if n in (7, 150) else 0.1) for n in range(200)]
    refused = await deliver(tmp_path, db.table, *records)
    assert [one["record"] for one in refused] == [records[7], records[150]]
    assert "field type conflict" in refused[0]["reason"]
    assert db.rows("SELECT count(dn) FROM displacement")[0]["count"] == 198


async def test_points_older_than_the_retention_are_set_aside(tmp_path, db):
    db.rows(f"CREATE DATABASE {db.name} WITH DURATION 30d")
    old = [epoch(end=NOON + n) for n in range(700)]
    refused = await deliver(tmp_path, db.table, *old, epoch(end=time.time()))
    assert [one["record"] for one in refused] == old
    assert "retention" in refused[0]["reason"]
    assert len(db.rows("SELECT * FROM displacement")) == 1


async def test_a_missing_retention_policy_keeps_the_data_until_it_is_made(tmp_path, db):
    async with Rig(tmp_path, influxdb=db.table | {"retention_policy": "long"}) as rig:
        await rig.publish(epoch())
        await rig.problem("retention policy not found")
        assert "retention policy not found" in await rig.outputs[0].probe()
        db.rows(f"CREATE RETENTION POLICY long ON {db.name} DURATION INF REPLICATION 1")
        await rig.drained()
        assert await rig.refused() == []
    assert len(db.rows("SELECT * FROM long.displacement")) == 1


async def test_a_body_that_is_too_large_is_split(tmp_path, monkeypatch):
    monkeypatch.setenv("INFLUXDB_HTTP_MAX_BODY_SIZE", "3000")
    with InfluxDB(tmp_path / "influxdb") as small:
        noise = random.Random(1).randbytes  # it is the compressed size that counts
        records = [epoch(end=NOON + n, remark=noise(4000 if n == 30 else 100).hex()) for n in range(60)]
        refused = await deliver(tmp_path, {"url": small.url, "database": "gnss"}, *records)
        assert [(one["record"], one["reason"][:8]) for one in refused] == [(records[30], "HTTP 413")]
        assert small.rows("SELECT count(dn) FROM displacement")[0]["count"] == 59


async def test_everything_arrives_after_an_outage_and_a_restart(tmp_path):
    down = InfluxDB(tmp_path / "influxdb")
    table = {"url": down.url, "database": "gnss"}
    async with Rig(tmp_path, influxdb=table) as rig:
        await rig.publish(*(epoch(end=NOON + n) for n in range(1200)), alert())
        assert await rig.problem() == "connection refused"
    async with Rig(tmp_path, influxdb=table) as rig:
        await rig.problem()
        with down:
            await rig.drained()
            assert rig.outbox.problem is None
            assert down.rows("SELECT count(dn) FROM displacement")[0]["count"] == 1200
            assert len(down.rows("SELECT * FROM alert")) == 1


@pytest.mark.parametrize(
    ("login", "problem"),
    [
        ({}, "HTTP 401: the login is refused"),
        ({"user": "writer", "password": "wrong-password"}, "HTTP 401: the login is refused"),
        ({"user": "reader", "password": "their-password"}, "HTTP 403: the login may not write"),
        ({"user": "writer", "password": "their-password", "database": "other"}, "does not exist and cannot be created"),
    ],
)
async def test_a_login_that_may_not_write_loses_nothing(tmp_path, guarded, login, problem):
    table = {"url": guarded.url, "database": "gnss"} | login
    assert await probe(tmp_path, **table)
    async with Rig(tmp_path, influxdb=table) as rig:
        await rig.publish(epoch())
        assert "-password" not in await rig.problem(problem)
        assert await rig.waiting() == 1


async def test_a_login_may_stand_in_the_url_and_a_probe_makes_no_database(tmp_path, guarded):
    table = {"url": guarded.url.replace("//", "//root:r00t%40%2Fpass@"), "database": "fresh"}
    assert await probe(tmp_path, **table) is None
    assert await probe(tmp_path, **table, retention_policy="long")
    assert "fresh" not in as_root(guarded, "SHOW DATABASES")
    await deliver(tmp_path, table, epoch())
    assert "0.002" in as_root(guarded, "SELECT dn FROM fresh..displacement")
    assert await probe(tmp_path, url=guarded.url, database="gnss", user="writer", password="their-password") is None


async def test_a_bucket_on_a_1x_server_is_reported_and_loses_nothing(tmp_path, server):
    async with Rig(tmp_path, influxdb={"url": server.url, "bucket": "gnss", "org": "o", "token": "t0ken"}) as rig:
        await rig.publish(epoch())
        await rig.problem("for InfluxDB 1.x, give `database`")
        assert await rig.waiting() == 1


async def test_the_client_library_reaches_victoriametrics(tmp_path, victoria):
    table = {"url": victoria.url, "bucket": "gnss", "org": "survey", "token": "t0ken"}
    assert await probe(tmp_path, **table) is None
    await deliver(tmp_path, table, *(epoch(name) for name in ("P 1", "a,b=c", "Žďár")), alert(level="alarm"))

    def series(name):
        fetch(f"{victoria.url}/internal/force_flush")
        export = fetch(f"{victoria.url}/api/v1/export?" + urllib.parse.urlencode({"match[]": name, "start": 1}))
        return [json.loads(line) for line in export.splitlines()]

    north = await until(lambda: len(found := series("displacement_dn")) == 3 and found, "the series")
    assert {one["metric"]["station"] for one in north} == {"P 1", "a,b=c", "Žďár"}
    assert all((one["values"], one["timestamps"]) == ([0.002], [NOON * 1000]) for one in north)
    assert (await until(lambda: series("alert_severity"), "the alert"))[0]["values"] == [3]


def bucket(hook, scheme="http"):
    return {"url": f"{scheme}://127.0.0.1:{hook.port}", "bucket": "gnss", "org": "survey", "token": "s3cret-token"}


def database(hook, scheme="http"):
    return {"url": f"{scheme}://127.0.0.1:{hook.port}", "database": "gnss"}


def stored(hook):
    return {line for body in hook.bodies for line in body.splitlines() if line.startswith("displacement")}


@pytest.mark.parametrize("status", [400, 413, 422])
async def test_version_2_refusing_a_whole_batch_costs_only_the_bad_line(tmp_path, status):
    def answer(request, body):
        return web.json_response({"message": "no good"}, status=status) if "bad" in body else None

    records = [epoch(end=NOON + n, remark="bad" if n == 11 else "good") for n in range(20)]
    async with Hook(answer) as hook:
        assert await probe(tmp_path, **bucket(hook)) is None
        assert [one["record"] for one in await deliver(tmp_path, bucket(hook), *records)] == [records[11]]
    assert len(stored(hook)) == 19
    assert hook.requests[-1].headers["Authorization"] == "Token s3cret-token"
    assert dict(hook.requests[-1].query) == {"org": "survey", "bucket": "gnss", "precision": "ns"}


@pytest.mark.parametrize("table", [bucket, database])
@pytest.mark.parametrize("status", [200, 201, 302, 400, 401, 404, 429, 503])
async def test_an_answer_that_is_not_about_the_lines_keeps_them(tmp_path, table, status):
    def answer(request, body):
        return web.Response(status=status, text="not with s3cret-token", headers={"Location": "/login"})

    async with Hook(answer) as hook, Rig(tmp_path, influxdb=table(hook)) as rig:
        await rig.publish(epoch())
        await until(lambda: len(hook.requests) > 5, "several attempts")
        problem = await rig.problem(f"HTTP {status}")
        assert table is database or "s3cret" not in problem
        hook.answer = None
        await rig.drained()
        assert len(stored(hook)) == 1


async def test_a_server_that_asks_for_a_pause_gets_it(tmp_path, monkeypatch):
    pauses = []

    async def pause(self, at_least=0.0):
        pauses.append(at_least)
        await asyncio.Future()

    monkeypatch.setattr(attempts.Backoff, "pause", pause)
    async with Hook(lambda *_: web.Response(status=429, headers={"Retry-After": "42"})) as hook:
        rig = Rig(tmp_path, influxdb=bucket(hook))
        async with rig:
            assert (await until(lambda: pauses, "a pause"))[0] == 42


@pytest.mark.parametrize("table", [bucket, database])
async def test_a_certificate_is_checked(tmp_path, table):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    async with Hook(tls=context) as hook:
        assert "certificate is not trusted" in await probe(tmp_path, **table(hook, "https"))
        assert await probe(tmp_path, **table(hook, "https"), ca_file="ca.pem") is None


@pytest.mark.parametrize("table", [bucket, database])
async def test_a_server_that_never_answers_is_given_up_on(tmp_path, table):
    held = []
    async with await asyncio.start_server(lambda *link: held.append(link), "127.0.0.1", (hook := Hook()).port):
        assert await probe(tmp_path, **table(hook), timeout=0.2) == "no answer in time"
        for _, writer in held:
            writer.close()
