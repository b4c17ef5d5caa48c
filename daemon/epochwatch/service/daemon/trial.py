"""Tries each source and output once, without a store, and names the first broken link of each."""

import asyncio
import time
from dataclasses import dataclass, field

from epochwatch.config.outputs import MqttSettings
from epochwatch.config.root import Config
from epochwatch.config.site import ChannelSettings, SiteSettings
from epochwatch.formats.records import ApproximatePosition, BasePosition, Note, Observations, Record, Solution
from epochwatch.monitor.health.stream import Health
from epochwatch.monitor.model import Role
from epochwatch.outputs.base import Output
from epochwatch.outputs.notifications.output import Notifier
from epochwatch.outputs.open import open_outputs
from epochwatch.service.advice import IF_SELDOM_FIXED, NO_OBSERVATIONS, FixRate
from epochwatch.service.decoding import DecodingSink
from epochwatch.service.measurements import Measurements
from epochwatch.service.origin import STATIC, Origin
from epochwatch.service.standby import link as standby_link
from epochwatch.sources.open import Sources
from epochwatch.sources.rtk.engine import MISSING, installed

_ENOUGH = 5  # epochs, to tell the rate, the quality and the printed resolution


@dataclass
class Verdict:
    name: str
    target: str
    broken_link: str | None = None
    problem: str | None = None
    messages: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Listener(DecodingSink):
    def __init__(self, site: SiteSettings, station: ChannelSettings) -> None:
        assert station.source
        super().__init__(station.source, station.format)
        self.health = Health(station.name, station.role, site.quality, site.max_age)
        self.origin = Origin(station.solved_by)
        self.fix_rate, self.raw = FixRate(_ENOUGH), False
        self._measurements = Measurements(station)
        self.notes: dict[str, None] = {}
        self.done = asyncio.Event()
        self._times: set[float | None] = set()
        self._placed = station.role is not Role.BASE or station.position is not None

    def take(self, records: list[Record], size: int, wall: float) -> None:
        records = self._measurements.of(records)
        self.health.received(size, records, wall)
        self.fix_rate.add(self.origin.own(records))
        self.raw |= any(isinstance(record, Observations) for record in records)
        self.notes |= {record.text: None for record in records if isinstance(record, Note) and not record.warning}
        self._times |= {record.time for record in records[:100] if isinstance(record, Solution | Observations)}
        self._placed |= any(isinstance(record, BasePosition | ApproximatePosition) for record in records)
        if len(self._times) >= _ENOUGH and self._placed:
            self.done.set()

    def state(self, connected: bool, problem: str | None) -> None:
        self.health.connection(connected, problem, time.time())
        # A receiver that dials in may simply not have called yet.
        if problem and not connected and self.source_settings.scheme not in ("tcp-listen", "udp"):
            self.done.set()


async def _try_source(sources: Sources, site: SiteSettings, station: ChannelSettings, patience: float) -> Verdict:
    assert station.source
    sink = _Listener(site, station)
    task = asyncio.create_task(sources.open(station.source, sink, identity="check", position=station.position).run())
    waiting = asyncio.create_task(sink.done.wait())
    await asyncio.wait([waiting], timeout=patience)
    sink.flush()
    broken = sink.health.diagnosis(time.time(), sink.decoder)
    for one in (task, waiting):
        one.cancel()
    await asyncio.gather(task, waiting, return_exceptions=True)
    static = station.solved_by == STATIC
    solved = sink.raw if static else sink.origin.engine
    if station.role is not Role.BASE and solved and not (broken and broken[0] in ("data", "frames")):
        sink.notes["raw observations: the daemon solves them against the base"] = None
        sink.notes |= {} if static else {IF_SELDOM_FIXED: None}
        if not (site.base and site.base.source):
            broken = "engine", 'it sends raw observations, so its site needs a station with role = "base" and a source'
        else:
            broken = None if static or installed() else ("engine", MISSING)
    elif static and not sink.raw and not (broken and broken[0] in ("connection", "data", "frames")):
        broken = "positions", NO_OBSERVATIONS
    link, problem = broken or (None, None)
    seen = (
        dict(sink.decoder.messages),
        list(sink.notes),
        sink.health.warnings() + ([] if static else sink.fix_rate.advice()),
    )
    return Verdict(f"{site.name}/{station.name}", station.source.label, link, problem, *seen)


async def _try_output(output: Output) -> Verdict:
    problem = await output.probe()
    notes = [output.untried] if isinstance(output, Notifier) and not problem else []
    return Verdict("output", output.label, "output" if problem else None, problem, notes=notes)


async def _try_standby(mqtt: MqttSettings, name: str) -> Verdict:
    problem = await standby_link.probe(mqtt, name)
    return Verdict("output", f"the standby's topic {standby_link.topic(mqtt, name)}", problem and "output", problem)


async def try_all(config: Config, patience: float) -> tuple[list[Verdict], list[Verdict]]:
    """The verdicts on the sources and on the outputs."""
    sources = Sources(durable=False)
    streams = [_try_source(sources, site, one, patience) for site in config.site for one in site.channels if one.source]
    outputs = [_try_output(output) for output in open_outputs(config)]
    if config.standby and config.mqtt and config.name:
        outputs.append(_try_standby(config.mqtt, config.name))
    return await asyncio.gather(asyncio.gather(*streams), asyncio.gather(*outputs))
