import time

from epochwatch.service.daemon.clock import steady
from tests.support.desk import Desk
from tests.support.stations import track

NAMES = ("P1", "P2", "P3")


async def test_a_window_that_was_given_up_but_not_judged_gives_way_to_the_backlog_after_a_restart(tmp_path):
    data = {name: track(17, n, 120.0, place=(90.0 * n, 40.0 * n * n, 0.0)) for n, name in enumerate(NAMES)}
    found = []
    for silent in ((), ("P2", "P3")):
        async with Desk(tmp_path / str(len(silent)), NAMES) as desk:
            await desk.send(data, 0, 14.05)
            for name in silent:
                desk.runner.pipeline.intakes[name].tick(steady() + 200, time.time())
            await desk.restart()
            await desk.send(data, 14.05)
            found.append((desk.said("epoch"), desk.said("sample", measurement="site_test")))
    assert found[0] == found[1]
