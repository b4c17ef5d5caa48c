"""The demo's site: a base, stable stations, a rain gauge, and a creeping slope that the rain sets going."""

import asyncio
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epochwatch.geodesy.frames import LocalFrame, to_geocentric
from epochwatch.monitor.model import Array
from epochwatch.simulate import encoding, movement
from epochwatch.simulate.noise import STANDARD, Noise
from epochwatch.simulate.serving import Servers, Stream
from epochwatch.times import DAY, HOUR, MINUTE, iso

SITE = "demo-slope"
BASE = (46.5512, 8.0214, 1480.0)
INTERVAL = 30.0
REFERENCE = 3 * DAY
HISTORY = 8 * DAY  # the drill starts this long ago and catches up with the clock
_CREEP = 0.004 / DAY
_RAIN = REFERENCE + 2 * HOUR, REFERENCE + 11 * HOUR
_SURGE, _RUNAWAY = REFERENCE + 8 * HOUR, 5.5 * DAY
GAUGE, _GAUGE_INTERVAL = "RAIN", 5 * MINUTE
_FAILURE = HISTORY + DAY
_NOISE = replace(STANDARD, wrong_fixes_per_day=0.12, gaps_per_day=0.15, gap_length=(2 * MINUTE, 40 * MINUTE))


@dataclass(frozen=True)
class Rover:
    name: str
    place: tuple[float, float, float]  # east, north, up from the base
    role: str = "object"
    share: float = 0.0  # of the slide's movement
    bearing: float = 150.0


ROVERS = (
    Rover("REF-W", (-260.0, -140.0, -25.0), "reference"),
    Rover("REF-E", (330.0, -60.0, -10.0), "reference"),
    Rover("REF-S", (-120.0, -520.0, -150.0), "reference"),
    Rover("CROWN", (10.0, -130.0, -35.0)),
    Rover("SCARP", (-30.0, -225.0, -70.0), share=0.55, bearing=158.0),
    Rover("BODY", (120.0, -300.0, -105.0), share=1.0),
    Rover("TOE", (230.0, -380.0, -140.0), share=0.8, bearing=143.0),
    Rover("ROAD", (130.0, -540.0, -165.0)),
)


def rain(elapsed: float) -> float:
    """Millimetres since the reading before, in tips of a bucket."""
    first, last = _RAIN
    shower = math.sin(math.pi * (elapsed - first) / (last - first)) * (1 + 0.5 * math.sin(elapsed / 700))
    return round(5 * shower) / 5 if first < elapsed < last else 0.0


def slide(elapsed: Array) -> Array:
    """Metres travelled: creep, a surge after the rain, and then a runaway. It stops short of its failure."""
    elapsed = np.minimum(elapsed, _FAILURE - 3 * HOUR)
    surge = movement.surge(elapsed, _SURGE, 0.08 / DAY, 8 * HOUR, 8 * HOUR)
    return _CREEP * elapsed + surge + movement.accelerating(elapsed, _RUNAWAY, _FAILURE)


class Landslide:
    def __init__(self, seed: int = 0, start: float | None = None) -> None:
        self.start = (time.time() - HISTORY) // HOUR * HOUR if start is None else start
        self.time = self.start  # of the next solution
        self.caught_up = asyncio.Event()
        self._frame = LocalFrame(*BASE)
        self._noise = {r.name: Noise(seed * 100 + n, INTERVAL, self.start, _NOISE) for n, r in enumerate(ROVERS)}
        # Every other rover sends RTKLIB's rows instead of NMEA.
        self._streams = {"BASE": Stream()} | {
            rover.name: Stream(encoding.POS_HEADER if n % 2 else b"") for n, rover in enumerate(ROVERS)
        }
        self._streams[GAUGE] = Stream()
        self._servers = Servers()

    async def open(self) -> dict[str, Any]:
        """Start the servers, and return the `[[site]]` that reads them."""
        base = await self._servers.ntrip(self._streams["BASE"], "BASE")
        stations: list[dict[str, Any]] = [
            {"name": "BASE", "role": "base", "source": base, "format": {"date": iso(self.start)}}
        ]
        for number, rover in enumerate(ROVERS):
            stream = self._streams[rover.name]
            url = await (self._servers.tcp(stream) if number % 3 else self._servers.ntrip(stream, rover.name))
            stations.append({"name": rover.name, "role": rover.role, "source": url})
        limits = [
            {"on": "displacement", "notice": "25mm", "warning": "50mm", "alarm": "100mm"},
            {"on": "velocity", "warning": "20mm/d", "alarm": "40mm/d", "window": "6h"},
        ]
        return {
            "name": SITE,
            "epoch": "1h",
            "reference": "3d",
            "no_data_after": "30m",
            "limit": limits,
            "instructions": {"warning": "Inspect the slope today.", "alarm": "Close the road."},
            "station": stations,
            "sensor": [{"name": GAUGE, "kind": "rain", "source": await self._servers.tcp(self._streams[GAUGE])}],
        }

    def take(self, count: int) -> dict[str, bytes]:
        """Each station's bytes for the next `count` solutions."""
        broadcast = encoding.base_position(1, to_geocentric(*BASE))
        times = self.time + INTERVAL * np.arange(count)
        data = {"BASE": b"".join(encoding.observations(1, t) + broadcast for t in times.tolist())}
        due = times[times % _GAUGE_INTERVAL == 0]
        readings = ({"time": iso(t), "value": rain(t - self.start), "unit": "mm"} for t in due.tolist())
        data[GAUGE] = "".join(json.dumps(reading) + "\n" for reading in readings).encode()
        for number, rover in enumerate(ROVERS):
            times, noise = self._noise[rover.name].take(count)
            points = rover.place + noise + movement.along(rover.share * slide(times - self.start), rover.bearing, 25.0)
            write = encoding.pos_line if number % 2 else encoding.nmea_epoch
            rows = zip(times.tolist(), points.tolist(), strict=True)
            data[rover.name] = b"".join(write(t, self._frame.to_geodetic(*point)) for t, point in rows)
        self.time += INTERVAL * count
        return data

    async def run(self, speed: float, tell: Callable[[str], None]) -> None:
        """Send the reference period as fast as it is taken, the rest at `speed`, and then keep real time."""
        for stream in self._streams.values():
            await stream.connected.wait()
        await self._play(self.start + REFERENCE, 120, 0.0)
        tell(f"From here on an hour passes in {HOUR / speed:.2g} s. The slope creeps, and rain is coming.")
        count = max(1, min(round(0.2 * speed / INTERVAL), 120))
        while time.time() - self.time > count * INTERVAL:
            await self._play(self.time + count * INTERVAL, count, count * INTERVAL / speed)
        await self._play(time.time(), 1, 0.0)
        tell("The drill has caught up with the clock, and goes on in real time.")
        self.caught_up.set()
        while True:
            await self._play(time.time(), 1, 0.0)
            await asyncio.sleep(1)

    async def _play(self, until: float, count: int, pause: float) -> None:
        while self.time < until:
            due = time.monotonic() + pause
            for name, data in self.take(count).items():
                await self._streams[name].send(data)
            await asyncio.sleep(max(due - time.monotonic(), 0.001))

    async def close(self) -> None:
        await self._servers.close()
