"""A field box: reads its stations and passes their data on through a broker, storing it while the link is down.

Positions go as JSON with their full time, and RTCM as whole frames. Each message then stands alone, whenever it
arrives and however often.
"""

import asyncio
import json
import logging
from typing import Any

from epochwatch.config.root import Config
from epochwatch.config.secrets import Redactor
from epochwatch.config.site import ChannelSettings
from epochwatch.formats.output import record_json
from epochwatch.formats.records import Record, Solution
from epochwatch.formats.streams.framing import RtcmFilter
from epochwatch.links.tasks import cancel
from epochwatch.outputs.identity import Identity
from epochwatch.outputs.mqtt.uplink import Uplink, parcel
from epochwatch.service.daemon import systemd
from epochwatch.service.daemon.clock import steady
from epochwatch.service.daemon.outbox import StoreOutbox
from epochwatch.service.daemon.recorder import Recorder
from epochwatch.service.decoding import DecodingSink, resume_point
from epochwatch.service.leap_seconds import load_leap_seconds
from epochwatch.sources.open import Sources
from epochwatch.store.lock import FolderLock

log = logging.getLogger(__name__)

_GATHER = 0.4  # seconds
_PARCEL = 60_000  # bytes


class Relay(DecodingSink):
    def __init__(self, site: str, settings: ChannelSettings, recorder: Recorder, redactor: Redactor) -> None:
        assert settings.source
        super().__init__(settings.source, settings.format)
        self.name = settings.name
        self._site = site
        self._recorder = recorder
        self._redactor = redactor
        self._filter = RtcmFilter()
        self._frames, self._lines = bytearray(), bytearray()
        self._position: dict[str, Any] | None = None

    @property
    def busy(self) -> bool:
        return self._recorder.busy or len(self._recorder.batch.outbox) > 200 + 2 * len(self._recorder.ids)

    async def stored(self) -> None:
        self.dispatch()
        await self._recorder.stored()

    def data(self, chunk: bytes) -> bool:
        self._frames += self._filter.feed(chunk)
        return super().data(chunk)

    def take(self, records: list[Record], size: int, wall: float) -> None:
        for record in records:
            if isinstance(record, Solution):
                known = {key: value for key, value in (record_json(record) or {}).items() if value is not None}
                self._lines += json.dumps(known | {"resolution": record.resolution}, separators=(",", ":")).encode()
                self._lines += b"\n"
                if len(self._lines) > _PARCEL:
                    self._queue(self._lines)
        if len(self._frames) > _PARCEL:
            self._queue(self._frames)

    def _queue(self, waiting: bytearray) -> None:
        if waiting:
            self._recorder.publish(parcel(self._site, self.name, bytes(waiting)), keep=False)
            waiting.clear()

    def dispatch(self) -> None:
        """Put what has been gathered in the outbox, and with it the place up to which a file has been read."""
        self._queue(self._frames)
        self._queue(self._lines)
        if header := self.new_header():
            self._recorder.batch.note("header", self._site, self.name, header)
        if self._position:
            self._recorder.batch.note("bookmark", self._site, self.name, self._position)
            self._position = None

    def bookmark(self, position: dict[str, Any]) -> None:
        self._position = self.marked(position)

    def state(self, connected: bool, problem: str | None) -> None:
        text = self._redactor.clean(problem or ("connected" if connected else "not connected"))
        log.log(logging.WARNING if problem else logging.INFO, "%s/%s: %s", self._site, self.name, text)


async def forward(config: Config, redactor: Redactor, stop: asyncio.Event) -> None:
    assert config.mqtt
    load_leap_seconds()
    with FolderLock(config.data_dir, patience=2.0):
        recorder, identity = Recorder(config.data_dir), Identity.of(config)
        uplink = Uplink(config.mqtt, identity)
        recorder.outputs = [uplink]
        stations = [(site.name, one, one.source) for site in config.site for one in site.channels if one.source]
        await recorder.register([(site, station.name) for site, station, _ in stations])
        marks, headers = await recorder.read(lambda store: (store.latest("bookmark"), store.latest("header")))
        sources, relays, readers = Sources(), [], []
        for site, station, source in stations:
            relays.append(Relay(site, station, recorder, redactor))
            relays[-1].recall_header(headers.get((site, station.name)))
            relays[-1].recall_day(marks.get((site, station.name)))
            place = resume_point(marks.get((site, station.name)), source)
            opened = sources.open(source, relays[-1], identity=identity.name, position=station.position, bookmark=place)
            readers.append(asyncio.create_task(opened.run()))
            log.info("%s/%s goes to the topic %s", site, station.name, uplink.topics.topic(site, station.name, "data"))
        work = recorder.run(), uplink.run(StoreOutbox(recorder, uplink, redactor.clean)), _gather(relays), stop.wait()
        tasks = [*readers, *map(asyncio.create_task, work)]
        log.info("forwarding %d stations; the store is in %s", len(relays), config.data_dir)
        systemd.notify("READY=1")
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        await cancel(tasks)
        for relay in relays:
            relay.flush()
            relay.dispatch()
        await recorder.close()
        for task in done:
            task.result()


async def _gather(relays: list[Relay]) -> None:
    while True:
        await asyncio.sleep(_GATHER)
        for relay in relays:
            relay.flush_if_idle(steady())
            relay.dispatch()
        systemd.notify("WATCHDOG=1")
