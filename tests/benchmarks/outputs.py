"""What delivering costs, and how long an alert waits behind a backlog. Needs mosquitto and influxd."""

import asyncio
import json
import statistics
import tempfile
import time
from pathlib import Path

import aiomqtt
from influxdb_client import Point

from epochwatch.outputs.influxdb.lines import Lines
from tests.support.outputs import NOON, Rig, Subscriber, alert, epoch, until
from tests.support.servers import InfluxDB, Mosquitto

BACKLOG = 5000
ALERTS = 40


def backlog():
    """Epochs of the size that a tested station with trigger levels has."""
    return [
        epoch(f"P{n % 20}", NOON + n, **{f"field_{k}": 0.001 * k + 1e-9 * n for k in range(30)}) for n in range(BACKLOG)
    ]


async def cost_of_draining(folder, **tables):
    """Processor seconds for each record, from the outbox to the server's acknowledgement."""
    rig = Rig(folder, **tables)
    await rig.publish(*backlog())
    start = time.process_time()
    async with rig:
        await until(lambda: rig.outbox.delivered == BACKLOG, "the backlog")
        return (time.process_time() - start) / BACKLOG


async def cost_of_awaiting_each(broker):
    records = backlog()
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        start = time.process_time()
        for record in records:
            await client.publish("peer/epoch", json.dumps(record), qos=1)
        return (time.process_time() - start) / BACKLOG


def cost_of_lines(make):
    records = backlog()
    start = time.process_time()
    for record in records:
        make(record)
    return (time.process_time() - start) / BACKLOG


def with_point(record):
    fields = [key for key in record if key not in ("type", "site", "station", "start", "end")]
    keys = {"record_measurement_name": "displacement", "record_time_key": "end", "record_tag_keys": ["site", "station"]}
    return Point.from_dict(record, record_field_keys=fields, **keys).to_line_protocol()


async def waits_of_alerts(folder, broker):
    """Seconds from an alert's commit to a subscriber, while the outbox never holds fewer than a backlog."""
    rig, waits = Rig(folder, mqtt={"url": broker.url}), []
    await rig.publish(*backlog(), *backlog(), *backlog())
    async with Subscriber(broker, "epochwatch/+/+/alert") as live, rig:
        await until(lambda: rig.outbox.delivered, "the first epochs")
        while len(waits) < ALERTS and rig.outbox.delivered < 2 * BACKLOG:
            await rig.publish(alert(f"a{len(waits)}"))
            start = time.perf_counter()
            while len(live.messages) == len(waits):
                await asyncio.sleep(0.0005)
            waits.append(time.perf_counter() - start)
    return waits


async def measure(folder):
    with Mosquitto(folder / "mosquitto") as broker, InfluxDB(folder / "influxdb") as influxdb:
        waits = await waits_of_alerts(folder / "alerts", broker)
        ours = await cost_of_draining(folder / "mqtt", mqtt={"url": broker.url})
        peer = await cost_of_awaiting_each(broker)
        influx = await cost_of_draining(folder / "influx", influxdb={"url": influxdb.url, "database": "gnss"})
    lines, points = cost_of_lines(Lines("daemon").of), cost_of_lines(with_point)
    median, longest = 1000 * statistics.median(waits), 1000 * max(waits)
    print(
        f"Alert to subscriber behind {BACKLOG} epochs: median {median:.0f} ms, longest {longest:.0f} ms of {len(waits)}"
    )
    print(f"MQTT: {1e6 * ours:.0f} µs of CPU an epoch, {ours / peer:.2f} of bare aiomqtt awaiting each publish")
    print(f"InfluxDB: {1e6 * influx:.0f} µs of CPU an epoch; a line costs {lines / points:.2f} of a `Point`")


def main():
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(Path(folder)))


if __name__ == "__main__":
    main()
