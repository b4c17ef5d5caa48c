from dataclasses import replace
from types import SimpleNamespace

import pytest

from epochwatch.config.load import parse_config
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.latency import Latencies
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.daemon.troubles import Troubles
from epochwatch.service.daemon.watch import Watch
from epochwatch.times import DAY
from tests.support.daemon import site
from tests.support.stations import START, track


@pytest.mark.parametrize(
    ("behind", "topics"),
    [((0, 0), []), ((0, 600), []), ((0, 2 * DAY), ["state late slope/P2"]), ((DAY, DAY), ["state clock"])],
)
async def test_a_late_station_is_told_from_a_wrong_clock(tmp_path, behind, topics):
    config = parse_config({"site": [site({"P1": "file:a", "P2": "file:b"})]}, tmp_path / "site.toml")
    engine = Engine(Recorder(config.data_dir))
    await engine.configure(config, {"slope": None})
    troubles = Troubles(engine, SimpleNamespace(outboxes={}), 0.0, START)
    latencies, report = Latencies(engine), Watch(engine, str).report()
    data = [track(0.05, interval=1.0, start=START - seconds) for seconds in behind]
    for second, pair in enumerate(zip(*data, strict=True)):
        for name, solution in zip(("P1", "P2"), pair, strict=True):
            engine.runners["slope"].add(name, [solution], float(second))
        latencies.tick(float(second), START + second)
        report = replace(report, late=latencies.late, latencies=latencies.measured)
        troubles.tick(float(second), START + second, None, [report])
    assert [alert.topic for alert in engine.book.firing()] == topics
    await engine.close()
