"""What later InfluxDB servers do otherwise than 1.6. None can be installed here, so each test names its source."""

import asyncio
import contextlib
import time

import aiohttp
import pytest
from aiohttp import web

from epochwatch.monitor.model import Verdict
from epochwatch.monitor.results import Sample, as_record
from epochwatch.outputs import attempts
from epochwatch.outputs.influxdb.lines import Lines
from epochwatch.outputs.views import board
from epochwatch.times import DAY, HOUR
from tests.support.outputs import NOON, Hook, Rig, alert, epoch, until
from tests.support.servers import free_port

TABLES = pytest.mark.parametrize(
    "login", [{"bucket": "gnss", "token": "t0ken"}, {"database": "gnss"}], ids=["v2", "v1"]
)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(attempts, "LONGEST_PAUSE", 0.02)
    monkeypatch.setattr(board, "_REST", 0.01)


def rig_at(folder, port, login):
    return Rig(folder, influxdb={"url": f"http://127.0.0.1:{port}"} | login)


def epochs_in(hook):
    return {line for body in hook.bodies for line in body.splitlines() if line.startswith("displacement")}


@TABLES
@pytest.mark.parametrize(
    ("reason", "room"),
    [
        ("write buffer error: error from wal: No space left on device (os error 28)", 0),
        ("write buffer error: error from wal: No space left on device (os error 28)", 100),
        ("a fault of the server, in words that no version has used", 0),
    ],
    ids=["full", "nearly full", "unforeseen"],
)
async def test_a_full_disk_at_version_3_keeps_the_queue_and_fails_the_check(tmp_path, login, reason, room):
    """influxdata/influxdb: the errors of influxdb3_write/src/write_buffer/mod.rs, as influxdb3_server sends them."""

    def answer(request, body):
        if "write" in request.path and not 0 < len(body.strip()) < room:
            return web.Response(status=400, text=reason if body.strip() else "incoming write was empty")
        return None

    async with Hook(answer) as hook, rig_at(tmp_path, hook.port, login) as rig:
        await rig.publish(*(epoch(end=NOON + n) for n in range(5)))
        await rig.problem(reason)
        tries = len(hook.requests)
        await until(lambda: len(hook.requests) > tries + 20, "further attempts")
        assert (await rig.waiting(), await rig.refused()) == (5, [])
        assert room or reason in await rig.outputs[0].probe()
        hook.answer = None
        await rig.drained()
        assert (len(epochs_in(hook)), await rig.outputs[0].probe()) == (5, None)


@TABLES
async def test_clouds_201_costs_only_the_line_that_it_rejects(tmp_path, login):
    """influxdata/docs-v2, the Cloud Serverless API: 201 is a write of which some lines were rejected."""

    def answer(request, body):
        return web.json_response({"code": "invalid", "message": "line 1: no"}, status=201) if "bad" in body else None

    records = [epoch(end=NOON + n, remark="bad" if n == 5 else "good") for n in range(9)]
    async with Hook(answer) as hook, rig_at(tmp_path, hook.port, login) as rig:
        await rig.publish(*records)
        await rig.drained()
        (refused,) = await rig.refused()
    assert refused["record"] == records[5] and refused["reason"].startswith("HTTP 201: a partial write")
    assert len(epochs_in(hook)) == 8


@TABLES
async def test_a_batch_that_is_all_too_old_is_not_searched_line_by_line(tmp_path, login):
    """influxdata/influxdb 1.12 and 2.7: `PartialWriteError` in tsdb/shard.go."""
    batches = []

    def answer(request, body):
        if not (count := body.count("displacement,")):
            return None
        batches.append(count)
        message = f"partial write: dropped {count} points outside retention policy of duration 24h0m0s"
        message += f" dropped={count} for database: gnss for retention policy: autogen"
        return web.json_response({"message": message}, status=422)

    async with Hook(answer) as hook:
        rig = rig_at(tmp_path, hook.port, login)
        await rig.publish(*(epoch(end=NOON + n) for n in range(64)))
        async with rig:
            await rig.drained()
            assert (batches, len(await rig.refused())) == ([64], 64)


@contextlib.asynccontextmanager
async def keeping_the_first(influxdb):
    """The real server behind a front that answers `/ping` as version 3 does, and lets no point be overwritten."""
    seen, lock = set(), asyncio.Lock()

    async def handle(request):
        if request.path == "/ping":
            return web.json_response({}, headers={"x-influxdb-version": "3.4.2", "x-influxdb-build": "Core"})
        points = {(line.split()[0], line.split()[-1]): line for line in (await request.text()).splitlines()[::-1]}
        fresh = "\n".join(line for point, line in points.items() if point not in seen)
        seen.update(points)
        async with lock, session.post(f"{influxdb.url}/write?db=gnss", data=fresh) as reply:
            return web.Response(status=reply.status)

    influxdb.rows("CREATE DATABASE gnss")
    runner = web.ServerRunner(web.Server(handle, access_log=None), shutdown_timeout=0.1)
    await runner.setup()
    async with aiohttp.ClientSession() as session:
        await web.TCPSite(runner, "127.0.0.1", port := free_port()).start()
        try:
            yield port
        finally:
            await runner.cleanup()


@TABLES
async def test_the_last_point_is_the_newest_where_none_can_be_overwritten(tmp_path, influxdb, login):
    """influxdata/docs-v2, content/shared/v3-line-protocol.md: "either version may be permanently stored"."""
    end = time.time() // HOUR * HOUR

    def last(field, measurement, at="now()"):
        rows = influxdb.rows(f"SELECT last({field}) FROM {measurement} WHERE station = 'P1' AND time <= {at}")
        return rows[0]["last"] if rows else None

    async with keeping_the_first(influxdb) as port, rig_at(tmp_path, port, login) as rig:
        await rig.publish(epoch(end=end))
        await until(lambda: last("condition", "station_state") == 0, "a stable state")
        await rig.publish(epoch(end=end, north=0.132, verdict=Verdict.MOVED), alert(level="alarm"))
        await until(lambda: last("condition", "station_state") == 7, "the alarm")
        await until(lambda: last("dn", "displacement", "now() + 1s") == 0.132, "the revision")
        await until(lambda: last("silent", "station_state", "now() + 11m") == 1, "the end of the lease")


def stamps(text):
    return [int(line.split()[-1]) for line in text.splitlines()]


def test_a_renewal_lies_after_the_point_that_says_silent_and_within_a_millisecond_of_it():
    state = {"type": "state", "site": "s", "station": "P1", "verdict": "stable", "silent": False, "level": None}
    state |= {"alerts": [], "activity": "at_rest", "now": None, "epoch": None}
    lines = Lines("box", overwrites=False)
    silent, renewed = (
        stamps(lines.station_state(state, NOON + 299))[2],
        stamps(lines.station_state(state, NOON + 300))[1],
    )
    assert (NOON + 600) * 10**9 <= silent < renewed < (NOON + 600.001) * 10**9


@pytest.mark.parametrize("age", [1, DAY, 3650 * DAY])
def test_revisions_of_any_age_stay_in_order_within_a_second_and_rain_never_stands_twice(age):
    lines = Lines("box", overwrites=False)
    first, second = stamps(lines.of(epoch(), NOON + age) + lines.of(epoch(), NOON + age + 2))
    assert NOON * 10**9 <= first < second < (NOON + 1) * 10**9
    rain = as_record("slope", Sample("reading", NOON, "G", {"value": 0.002}, {"kind": "rain"}))
    assert lines.of(rain, NOON + age) == lines.of(rain, NOON + age + 2)
