"""One file or one topic that feeds several stations while the daemon runs."""

import contextlib
import json
import os

import aiomqtt

from epochwatch.config.load import parse_config
from epochwatch.formats.records import Reading, Solution
from epochwatch.formats.tables import series
from epochwatch.service.decoding import DecodingSink
from epochwatch.sources.open import Sources
from tests.support.daemon import site
from tests.support.messages import NOON
from tests.support.sinks import running, until
from tests.support.tables import TOA5, xlsx


class Values(DecodingSink):
    def __init__(self, station):
        super().__init__(station.source, station.format)
        self.values, self.connected, self.problem = [], False, None

    def take(self, records, size, wall):
        self.values += [one.position[0] for one in records if isinstance(one, Solution)]
        self.values += [one.value for one in records if isinstance(one, Reading)]

    def state(self, connected, problem):
        self.connected, self.problem = connected, problem


@contextlib.asynccontextmanager
async def fed(folder, stations):
    sources, sinks = Sources(durable=False), []
    async with contextlib.AsyncExitStack() as stack:
        for station in parse_config({"site": [site(stations)]}, folder / "s.toml").site[0].station:
            sinks.append(Values(station))
            await stack.enter_async_context(running(sources.open(station.source, sinks[-1], identity="test").run()))
        await until(lambda: all(sink.connected for sink in sinks))
        yield sinks


def put(path, content):
    (new := path.with_suffix(".new")).write_bytes(content)
    os.utime(new, (NOON, NOON))
    new.replace(path)


def book(*rows):
    return xlsx(
        {"s": [["time", "point", "e", "n"], *([f"2024-05-31 0{hour}:00", name, e, 0] for hour, name, e in rows)]}
    )


async def test_a_workbook_is_parsed_once_and_each_station_gets_only_its_new_rows(tmp_path, monkeypatch):
    parsed, read = [], series.read_one_table
    monkeypatch.setattr(series, "read_one_table", lambda *given: parsed.append(1) or read(*given))
    rows, source = [(1, "A", 1), (1, "B", 2), (3, "A", 3)], {"url": "file:all.xlsx", "poll": 0.02}
    put(tmp_path / "all.xlsx", book(*rows))
    async with fed(tmp_path, {name: {"source": source} for name in "ABC"}) as (a, b, c):
        await until(lambda: a.values and b.values and c.problem)
        put(tmp_path / "all.xlsx", book(*rows, (2, "A", 4), (4, "B", 5)))
        await until(lambda: len(a.values) > 2 and len(b.values) > 1)
    assert (a.values, b.values, c.values, len(parsed)) == ([1, 3, 4], [2, 5], [], 2)
    assert "has rows of A, B, and none of 'C'" in c.problem


async def test_sensors_read_their_own_columns_of_one_loggers_file(tmp_path):
    put(tmp_path / "cliff.dat", TOA5.encode())
    sensors = {
        name: {"source": "file:cliff.dat", "format": {"columns": {"value": name}}} for name in ("Disp_Low", "Pore")
    }
    async with fed(tmp_path, sensors) as (crack, pore):
        await until(lambda: crack.values and pore.values)
    assert ([round(value, 9) for value in crack.values], pore.values) == ([0.0125, 0.01275], [101.5, 102])


async def test_one_topic_carries_envelopes_and_tables_of_several_stations(tmp_path, mosquitto):
    def uplink(device, east):
        body = {"time": NOON + east, "quality": "fixed", "e": east, "n": 0}
        return json.dumps({"deviceInfo": {"deviceName": device}, "object": body})

    table = "time,point,e,n\n2024-05-31 13:00,{}\n"
    payloads = [
        uplink("other", 9),
        uplink("A", 1),
        uplink("B", 2),
        table.format("B,3,0"),
        book((5, "A", 4), (5, "B", 5)),
    ]
    async with fed(tmp_path, dict.fromkeys("AB", f"{mosquitto.url}/site/all")) as (a, b):
        async with aiomqtt.Client("127.0.0.1", mosquitto.port, timeout=90) as client:
            for payload in payloads:
                await client.publish("site/all", payload, 1)
        await until(lambda: 5 in b.values and 4 in a.values)
    assert (a.values, b.values, a.decoder.rejected) == ([1, 4], [2, 3, 5], {})
