"""The daemon's engine on a real store, without its sockets: data and people's commands are handed to it directly."""

import asyncio
import copy

from epochwatch.config.load import parse_config
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.commands import execute
from epochwatch.service.daemon.engine import Engine
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.store import packing
from tests.support.stations import between


class Desk:
    """`async with Desk(folder) as desk:`. Stations whose names start with R are reference stations."""

    def __init__(self, folder, names=("P1",), **settings):
        stations = [{"name": n, "source": f"file:{n}", "role": "reference" if n[0] == "R" else "object"} for n in names]
        self.folder, self.site = folder, {"name": "slope", "reference": "12h", "station": stations} | settings
        self.records = []

    async def __aenter__(self):
        self.engine = Engine(Recorder(self.folder / "data"))
        self.engine.recorder.listeners = [self.records.append]
        await self.reload(settle=False)
        return self

    async def __aexit__(self, *_):
        await self.engine.settle()
        await self.engine.close()
        assert not self.engine.book.firing()

    @property
    def runner(self):
        return self.engine.runners["slope"]

    async def reload(self, settle=True, **changes):
        self.site |= changes
        config = parse_config({"site": [copy.deepcopy(self.site)]}, self.folder / "site.toml")
        await self.engine.configure(config, {"slope": None})
        if settle:
            await self.rebuild()

    async def rebuild(self):
        """As far as the site needs it."""
        self.engine.start_rebuilds()
        await asyncio.gather(*self.engine._tasks)
        await self.judge()

    async def restart(self, *, killed=False, cache=..., settle=True):
        """`cache` takes the place of the stored one."""
        recorder = self.engine.recorder
        if not killed:
            self.runner.checkpoint()
        await recorder.commit()
        if cache is not ...:
            await recorder.write(lambda store: store.db.execute("UPDATE checkpoint SET state = ?", (cache,)))
        await recorder.close()
        await self.__aenter__()
        await (self.rebuild() if settle else self.judge())

    async def rename(self, old, new):
        stations = [one | {"name": new, "formerly": old} if one["name"] == old else one for one in self.site["station"]]
        await self.reload(station=stations)

    async def judge(self):
        await self.engine.scheduler.drain()
        await self.engine.recorder.commit()

    async def send(self, data, first=0, last=float("inf")):
        """Between two hours. `data` is by station, or else P1's."""
        for name, solutions in (data if isinstance(data, dict) else {"P1": data}).items():
            if some := between(solutions, first, last):
                self.runner.add(name, some, steady())
        await self.judge()

    async def do(self, action, **request):
        if action == "reference":
            request = {"site": "slope", "stations": ["P1"], "why": "a test"} | request
        reply = await execute(self.engine, {"action": action, "by": "duty", **request})
        await self.judge()
        return reply

    async def import_(self, name, solutions):
        number = self.engine.recorder.ids["slope", name]
        rows = packing.from_journal(packing.journal_rows(number, solutions))
        await self.engine.recorder.write(lambda store: store.add_solutions(number, rows))
        await self.do("rebuild", site="slope", station=name, since=solutions[0].time, until=solutions[-1].time)

    def open(self, kind=None, station="P1"):
        alerts = self.runner.pipeline.book.firing()
        return [alert for alert in alerts if kind in (None, alert.kind) and station in (..., alert.station)]

    def level(self, kind, station="P1"):
        return next((alert.level for alert in self.open(kind, station)), None)

    def said(self, kind, /, **equal):
        return [r for r in self.records if r["type"] == kind and all(r.get(key) == equal[key] for key in equal)]

    def epoch(self, station="P1"):
        return max(reversed(self.said("epoch", station=station)), key=lambda epoch: epoch["end"])
