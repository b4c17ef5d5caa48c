"""A sink that keeps what a source gives it, and the means to run sources and peers in a test."""

import asyncio
import contextlib
import json
import time

from epochwatch.config.source import SourceSettings
from epochwatch.formats.records import Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.sources.open import Sources


class Keeper:
    """Decodes as the daemon does, so that "a valid frame" means the same."""

    def __init__(self):
        self.decoder = Decoder()
        self.streams, self.records, self.tables, self.states = [], [], [], []
        self.mark, self.notes = None, {}
        self.ends = self.largest = 0
        self.free, self.on_disk = asyncio.Event(), asyncio.Event()
        self.free.set()
        self.on_disk.set()

    def begin(self):
        self.decoder.restart()
        self.streams.append(bytearray())

    def data(self, chunk):
        before = self.decoder.frames
        self.streams[-1] += chunk
        self.largest = max(self.largest, len(chunk))
        self.records += self.decoder.feed(chunk)
        return self.decoder.frames > before

    def end(self):
        self.ends += 1
        self.records += self.decoder.flush()

    def is_table(self, head):
        return head.startswith(b"date,")

    def portion(self, message):
        return message

    async def table(self, name, content):
        self.tables.append((name, content))

    def state(self, connected, problem):
        self.states.append((connected, problem))

    def note(self, note):
        self.notes[note.code] = note

    def bookmark(self, position):
        self.mark = json.loads(json.dumps(position))

    @property
    def busy(self):
        return not self.free.is_set()

    async def ready(self):
        await self.free.wait()

    async def stored(self):
        await self.on_disk.wait()

    @property
    def received(self):
        return b"".join(self.streams)

    @property
    def times(self):
        return [record.time for record in self.records if isinstance(record, Solution)]

    @property
    def connected(self):
        return bool(self.states) and self.states[-1][0]

    def told(self, words):
        return any(words in (problem or "") for _, problem in self.states)


async def until(condition, timeout=90.0):
    """The timeout only ends a hang; it measures nothing."""
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        await asyncio.sleep(0.005)


@contextlib.asynccontextmanager
async def running(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield task
        assert not task.done(), task.exception()
    finally:
        task.cancel()
        await asyncio.wait([task])


@contextlib.asynccontextmanager
async def reading(url, *, sink=None, sources=None, identity="test", position=None, bookmark=None, **options):
    """Runs a source; yields its sink, whose `source` is the source."""
    sink = sink or Keeper()
    settings = SourceSettings.model_validate({"url": str(url), **options})
    sink.source = (sources or Sources()).open(settings, sink, identity=identity, position=position, bookmark=bookmark)
    async with running(sink.source.run()):
        yield sink


@contextlib.asynccontextmanager
async def serving(handle, port=0, **options):
    """A loopback server whose `handle(reader, writer)` ends each connection by returning; yields its port."""
    tasks = set()

    async def serve(reader, writer):
        tasks.add(asyncio.current_task())
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
            await handle(reader, writer)

    server = await asyncio.start_server(serve, "127.0.0.1", port, **options)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks)


def answering(*pieces, requests=None, stay=True):
    """A caster that answers with these bytes, each piece in a packet of its own."""

    async def handle(reader, writer):
        request = await reader.readuntil(b"\r\n\r\n")
        if requests is not None:
            requests.append(request.decode())
        for piece in pieces:
            writer.write(piece)
            await writer.drain()
            await asyncio.sleep(0.002)
        if stay:
            await reader.read()

    return handle
