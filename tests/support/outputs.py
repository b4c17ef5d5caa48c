"""Outputs on a real store and outbox, and the parties that receive from them."""

import asyncio
import contextlib
import email
import email.policy
import inspect
import json
import time
from dataclasses import replace

import aiomqtt
from aiohttp import web
from aiosmtpd.smtp import SMTP

from epochwatch.config.load import parse_config
from epochwatch.monitor.model import Kind, Level, Verdict
from epochwatch.monitor.results import Alert, Epoch, as_record
from epochwatch.outputs.open import open_outputs
from epochwatch.outputs.views.board import watched
from epochwatch.service.daemon.outbox import StoreOutbox
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.times import iso
from tests.support.servers import free_port

NOON = 1514808000.0  # 2018-01-01
AWKWARD = (
    *("P 1", "a,b=c", 'say "hi"', "back\\slash", "a\\ b", "a\\,b", "end\\", "end%5C", "end", "a/b", "a%2Fb", "a_b"),
    *("+", "#", "$SYS", "-", "%2D", "<b>&amp;</b>", "Žďár 北", "'; DROP--", "\\\\", "a\u00a0b\ufffe"),
)


def epoch(station="P1", end=NOON, verdict=Verdict.STABLE, site="slope", north=0.002, **extra):
    result = Epoch(station, end - 3600, end, 3600, 3600, verdict, (0.0, north, -0.001), (0.001,) * 3, extra=extra)
    return as_record(site, replace(result, position=(50.0, 14.0, 300.0)))


def empty_epoch(station="P1", end=NOON):
    return as_record("slope", Epoch(station, end - 3600, end, 0, 0, Verdict.UNKNOWN))


def alert(identifier="a1", station="P1", level="warning", kind="displacement", site="slope", at=NOON, **more):
    message = f"{station} has moved 21 mm towards the south-east."
    fired = Alert(identifier, site, station, Kind(kind), "", Level(level), "firing", at, at, message)
    return as_record(site, replace(fired, **more))


def changed(record, change, **values):
    state = "resolved" if change == "resolved" else "firing"
    return record | {"change": change, "state": state, "revision": record["revision"] + 1} | values


def settings(folder, stations=("P1", "P2"), sites=("slope",), **tables):
    station = [{"name": name, "source": "file:none.pos"} for name in stations]
    return parse_config({"site": [{"name": name, "station": station} for name in sites]} | tables, folder / "site.toml")


async def until(condition, what):
    """The first true value of a condition, which may be a coroutine. The limit only ends a hang."""
    deadline = time.monotonic() + 60
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.02)


class Rig:
    """The daemon's store and outputs without its streams. Records may be published before `start`."""

    def __init__(self, folder, **tables):
        self.config = settings(folder, **tables)
        self.recorder = Recorder(self.config.data_dir)
        self.outputs = self.recorder.outputs = open_outputs(self.config)
        self.outboxes = [StoreOutbox(self.recorder, output, str) for output in self.outputs]
        self.outbox = self.outboxes[0]
        self.tasks = []
        for site, name in watched(self.config):
            self.recorder.batch.note("health", site, name, {"time": iso(time.time()), "silent_for": 0.5})

    async def publish(self, *records):
        for record in records:
            self.recorder.publish(record)
        await self.recorder.commit()

    async def note(self, kind, site="", name="", **value):
        self.recorder.batch.note(kind, site, name, {"time": iso(time.time())} | value)
        await self.recorder.commit()

    async def waiting(self, output=0):
        """How many records an output has yet to deliver."""
        for task in self.tasks:
            assert not task.done(), task.result()
        await self.recorder.commit()
        return (await self.recorder.read(lambda store: store.backlog())).get(self.outputs[output].name, 0)

    async def drained(self):
        async def empty():
            return not any([await self.waiting(output) for output in range(len(self.outputs))])

        await until(empty, "the outboxes to empty")

    async def refused(self):
        await self.recorder.commit()
        return await self.recorder.read(lambda store: list(store.refused()))

    async def problem(self, words=""):
        return await until(lambda: words in (self.outbox.problem or "") and self.outbox.problem, f"a problem: {words}")

    async def __aenter__(self):
        jobs = [output.run(outbox) for output, outbox in zip(self.outputs, self.outboxes, strict=True)]
        self.tasks = [asyncio.create_task(job) for job in (*jobs, self.recorder.run())]
        return self

    async def __aexit__(self, *_):
        for task in self.tasks:
            task.cancel()
        for task in self.tasks:
            with contextlib.suppress(asyncio.CancelledError):
                await task
        await self.recorder.close()


class Subscriber:
    """Collects `(topic, payload, retained)` from a broker."""

    def __init__(self, broker, topic="#", **options):
        self.client = aiomqtt.Client("127.0.0.1", broker.port, protocol=aiomqtt.ProtocolVersion.V5, **options)
        self.topic, self.messages, self.expiries = topic, [], {}

    async def _collect(self):
        with contextlib.suppress(aiomqtt.MqttError):
            async for message in self.client.messages:
                self.messages.append((message.topic.value, json.loads(message.payload or "null"), message.retain))
                self.expiries[message.topic.value] = getattr(message.properties, "MessageExpiryInterval", None)

    def of(self, ending):
        return [payload for topic, payload, _ in self.messages if topic.endswith(ending)]

    async def last(self, ending, **equal):
        """Waits until the newest message of a topic has these values."""
        await until(lambda: any(one and equal.items() <= one.items() for one in self.of(ending)[-1:]), (ending, equal))
        return self.of(ending)[-1]

    async def __aenter__(self):
        await self.client.__aenter__()
        await self.client.subscribe(self.topic, qos=0)
        self.task = asyncio.create_task(self._collect())
        return self

    async def __aexit__(self, *_):
        self.task.cancel()
        await self.client.__aexit__(None, None, None)


class Hook:
    """An HTTP server that keeps what it accepts. `answer(request, body)` may return a response of its own."""

    def __init__(self, answer=None, tls=None):
        self.port, self.answer, self.tls = free_port(), answer, tls
        self.bodies, self.requests = [], []
        self.url = f"json://127.0.0.1:{self.port}/hook"

    @property
    def posts(self):
        return [json.loads(body) for body in self.bodies]

    @property
    def titles(self):
        return [post["title"] for post in self.posts]

    async def _handle(self, request):
        body = await request.text()
        self.requests.append(request)
        if self.answer and (response := self.answer(request, body)) is not None:
            return response
        self.bodies.append(body)
        return web.Response(status=200 if "write" not in request.path else 204)

    async def __aenter__(self):
        self.runner = web.ServerRunner(web.Server(self._handle, access_log=None), shutdown_timeout=0.1)
        await self.runner.setup()
        await web.TCPSite(self.runner, "127.0.0.1", self.port, ssl_context=self.tls).start()
        return self

    async def __aexit__(self, *_):
        await self.runner.cleanup()


class MailServer:
    """Takes mail for everyone but `nobody@`."""

    def __init__(self):
        self.port, self.mails = free_port(), []

    def url(self, to="duty@example.org"):
        return f"mailto://127.0.0.1:{self.port}?from=daemon@example.org&to={to}"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    async def __aenter__(self):
        loop = asyncio.get_running_loop()
        self.server = await loop.create_server(lambda: SMTP(self, hostname="localhost"), "127.0.0.1", self.port)
        return self

    async def __aexit__(self, *_):
        self.server.close()
