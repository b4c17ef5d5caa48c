"""What the sources themselves cost, with a sink that only counts: `python -m tests.benchmarks.links`."""

import asyncio
import multiprocessing
import socket
import tempfile
import time
from pathlib import Path

import psutil
from paho.mqtt import publish

from epochwatch.config.source import SourceSettings
from epochwatch.sources.open import Sources
from tests.support.messages import NOON, pos_row
from tests.support.servers import Mosquitto
from tests.support.sinks import reading, until

ROW = pos_row(NOON)
STATIONS, SECONDS, MESSAGES = 5000, 10, 20_000


class Counter:
    busy = False
    size = 0

    def data(self, chunk):
        self.size += len(chunk)
        return True

    def state(self, connected, problem):
        self.connected = connected

    def begin(self): ...

    def end(self): ...

    def bookmark(self, position): ...

    async def ready(self): ...

    async def stored(self):
        await asyncio.sleep(1)  # as if the store were committed once a second


def receivers(server):
    links = [server.accept()[0] for _ in range(STATIONS)]
    for _ in range(SECONDS):
        for start in range(0, STATIONS, 100):
            for link in links[start : start + 100]:
                link.send(ROW)
            time.sleep(100 / STATIONS)
    time.sleep(60)


async def tcp():
    sources, sink, before = Sources(), Counter(), psutil.Process().memory_info().rss
    with socket.create_server(("127.0.0.1", 0), backlog=STATIONS) as server:
        sender = multiprocessing.get_context("fork").Process(target=receivers, args=(server,))
        sender.start()
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
    opened = (sources.open(SourceSettings.model_validate(url), sink, identity="-") for _ in range(STATIONS))
    tasks = [asyncio.create_task(source.run()) for source in opened]
    await until(lambda: sink.size >= STATIONS * len(ROW))
    start, size = time.process_time(), sink.size
    while sink.size < STATIONS * SECONDS * len(ROW):
        await asyncio.sleep(0.2)
    each = (time.process_time() - start) / ((sink.size - size) / len(ROW))
    memory = (psutil.Process().memory_info().rss - before) / STATIONS
    print(f"TCP: {STATIONS} links at 1 Hz take {each * STATIONS:.1%} of a core, and {memory / 1000:.0f} kB each")
    for task in tasks:
        task.cancel()
    sender.kill()


async def mqtt(broker):
    async with reading(f"{broker.url}/p1", sink=Counter()) as sink:
        await until(lambda: getattr(sink, "connected", False))
    publish.multiple([("p1", ROW, 1, False)] * MESSAGES, "127.0.0.1", broker.port)
    start, began = time.process_time(), time.monotonic()
    async with reading(f"{broker.url}/p1", sink=Counter()) as sink:
        while sink.size < MESSAGES * len(ROW):
            await asyncio.sleep(0.05)
    rate, elapsed = MESSAGES / (time.process_time() - start), time.monotonic() - began
    print(f"MQTT: a backlog of {MESSAGES} messages in {elapsed:.1f} s, {rate:,.0f} a second of CPU time")


def main():
    asyncio.run(tcp())
    with tempfile.TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder))
        broker.extra = (*broker.extra, "max_queued_messages 0")
        with broker:
            asyncio.run(mqtt(broker))


if __name__ == "__main__":
    main()
