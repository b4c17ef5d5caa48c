"""Random ground, gaps and order of arrival, with all that people and restarts can do, checked against the truth.

For a long run: `EPOCHWATCH_SEQUENCES=300 make test ARGS="-k any_sequence"`.
"""

import math
import os
import random

import numpy as np
import pytest

from epochwatch.monitor.alerts.book import NO_ALL_CLEAR
from epochwatch.monitor.model import MOVEMENT
from epochwatch.times import HOUR, parse_time
from tests.support import ground, motion
from tests.support.desk import Desk
from tests.support.stations import START

HOURS, INTERVAL, TURNS = 64, 150.0, 45
SLACK = 0.02  # metres, for noise and for what moves while a position settles


class World:
    """Two object stations and a reference station, and what is true of them."""

    def __init__(self, seed, desk):
        self.random, self.desk = random.Random(seed), desk
        self.names = {"P1": "P1", "P2": "P2", "R1": "R1"}  # the present name of each
        self.times = motion.noise(0, HOURS / 24, INTERVAL)[0]
        self.noise = {key: motion.noise(3 * seed + n, HOURS / 24, INTERVAL)[1] for n, key in enumerate(self.names)}
        self.ground = {key: np.zeros(len(self.times)) for key in self.names}  # metres east
        self.antenna = dict.fromkeys(self.names, 0.0)
        self.zero = dict.fromkeys(self.names, 0.0)
        self.rested = dict.fromkeys(self.names, 0.0)  # since when it has been at rest, with data, and undisturbed
        self.covered = {}  # how far a station had come when all its alerts were acknowledged, and the calls by then
        self.levels = (0.05, 0.1)
        self.first = self.now = 2.0
        self.log = []

    def solutions(self, key, first, last):
        part = (self.times >= first * HOUR) & (self.times < last * HOUR)
        east = self.ground[key][part] + self.antenna[key]
        return motion.solutions(self.times[part], self.noise[key][part] + np.outer(east, (1, 0, 0)))

    def place(self, key):
        return self.ground[key][int(self.now * HOUR / INTERVAL) - 1]

    def is_settled(self, key):
        return self.now - self.rested[key] >= 2

    async def pass_time(self, hours, lost=()):
        pieces = [(key, hour) for key in self.names if key not in lost for hour in range(hours)]
        for key, _ in self.random.sample(pieces, len(pieces)):  # each station's own hours stay in order
            hour = self.now + min(hour for other, hour in pieces if other == key)
            pieces.remove((key, hour - self.now))
            await self.desk.send({self.names[key]: self.solutions(key, hour, hour + 1)})
        self.now += hours

    async def move(self, key):
        size = self.random.choice([0.015, 0.04, 0.07, 0.15, 0.4]) * self.random.choice([1, 1, 1, -1])
        hours = self.random.choice([0.001, 0.001, 1, 3])
        self.ground[key] += size * np.clip((self.times / HOUR - self.now - 0.2) / hours, 0, 1)
        self.rested[key] = self.now + 0.2 + hours
        await self.pass_time(math.ceil(hours))

    async def gap(self, key):
        await self.pass_time(self.random.choice([1, 4]), [key])
        self.rested[key] = max(self.rested[key], self.now)

    async def acknowledge(self, key):
        for alert in self.desk.open(station=self.names[key]):
            await self.desk.do("ack", id=alert.id)
        if self.is_settled(key):
            self.covered[key] = self.place(key), len(self.calls(key))

    async def resolve(self, key):
        for alert in [one for one in self.desk.open(station=self.names[key]) if one.kind in MOVEMENT][:1]:
            await self.desk.do("resolve", id=alert.id, why="a test")

    async def silence(self, key):
        await self.desk.do("silence", site="slope", station=self.names[key], seconds=self.random.choice([0, 600]))

    async def reference(self, key):
        if self.is_settled(key):
            await self.desk.do("reference", stations=[self.names[key]])
            self.zero[key] = self.place(key)
            self.covered.pop(key, None)

    async def offset(self, key):
        if self.is_settled(key):
            size = self.random.choice([0.08, -0.3])
            known = {"offset": (size, 0, 0)} if self.random.random() < 0.5 else {"bridge": True}
            await self.desk.do("reference", stations=[self.names[key]], **known)
            self.antenna[key] += size
            await self.pass_time(1)  # what moves at the very time of an unknown step cannot be told from it

    async def reload(self, _):
        self.levels = self.random.choice([(0.05, 0.1), (0.08, 0.3), (0.2, 0.5)])
        limit = {"warning": f"{self.levels[0]}m", "alarm": f"{self.levels[1]}m"}
        await self.desk.reload(limit=[limit], reference=self.random.choice(["12h", "12h", "1d", "30d"]))

    async def import_(self, key):
        self.antenna, antenna = dict.fromkeys(self.names, 0.0), self.antenna
        await self.desk.import_(self.names[key], self.solutions(key, self.random.choice([0, 1]), self.first))
        self.antenna = antenna

    async def rename(self, key):
        old, self.names[key] = self.names[key], f"{key}-{len(self.log)}"
        await self.desk.rename(old, self.names[key])

    async def restart(self, _):
        await self.desk.restart(**self.random.choice([{}, {"killed": True}, {"cache": b""}]))

    def calls(self, key):
        return [one for one in ground.calls(self.desk.records) if (one["station"] or "").startswith(key)]

    def check(self, key):
        desk, name = self.desk, self.names[key]
        away = abs(self.place(key) - self.zero[key])
        if not self.is_settled(key):
            return
        rank = {None: 0, "warning": 1, "alarm": 2}[desk.level("limit", name)]
        assert sum(away > level + SLACK for level in self.levels) <= rank, "a level that is passed has its alert"
        assert rank <= sum(away > 0.8 * level - SLACK for level in self.levels), "and one that is not has none"
        for alert in desk.open("limit", name):
            assert alert.evidence["value"] == pytest.approx(away, abs=SLACK + 0.05 * away), "its figure is true"
        if away > 0.035:
            assert desk.open("displacement", name), "movement is told, and not learnt"
        for epoch in desk.said("epoch", station=name)[-1:]:
            if parse_time(epoch["start"]) >= START + self.rested[key] * HOUR and away > 0.035:
                assert epoch["verdict"] != "stable"
        then, calls = self.covered.get(key, (self.place(key), 0))
        if away > 2 * abs(then - self.zero[key]) + 0.05 + SLACK:
            assert len(self.calls(key)) > calls, "an acknowledgement covers only what was known"

    def check_records(self):
        alerts = self.desk.said("alert")
        assert len({(one["id"], one["revision"]) for one in alerts}) == len(alerts), "nothing is told twice"
        for one in alerts:
            if one["kind"] in MOVEMENT and "ended_by" in one["evidence"]:
                assert NO_ALL_CLEAR in one["message"] or "levels were changed" in one["message"]
        for key in self.names:
            if not self.ground[key].any():
                assert not self.calls(key), "a station at rest calls nobody"


ACTIONS = ["move"] * 4 + ["acknowledge"] * 2 + ["gap", "resolve", "silence", "reference", "offset", "reload"]
ACTIONS += ["import_", "rename", "restart"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("EPOCHWATCH_SEQUENCES", 4))))
async def test_the_safety_rules_hold_through_any_sequence(tmp_path, seed):
    async with Desk(tmp_path, ("P1", "P2", "R1"), limit=[{"warning": "50mm", "alarm": "100mm"}]) as desk:
        world = World(seed, desk)
        await world.pass_time(world.random.choice([2, 6, 14]))
        while len(world.log) < TURNS and world.now < HOURS - 8:
            action, key = world.random.choice(ACTIONS), world.random.choice(["P1", "P1", "P2"])
            world.log.append((world.now, action, key))
            print(*world.log[-1], world.place(key) - world.zero[key])
            await getattr(world, action)(key)
            await world.pass_time(world.random.choice([1, 1, 3]))
            for key in ("P1", "P2"):
                world.check(key)
            world.check_records()
