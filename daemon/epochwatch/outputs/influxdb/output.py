"""Delivering to InfluxDB: the series from the outbox, and how stations and alerts stand now."""

import logging
import re
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

from epochwatch.config.outputs import InfluxSettings
from epochwatch.links.tasks import together
from epochwatch.monitor.results import Json
from epochwatch.outputs.attempts import Backoff, Unavailable
from epochwatch.outputs.base import Entry, Outbox
from epochwatch.outputs.identity import Identity
from epochwatch.outputs.influxdb.http import Reply, Version1, Version2, sound_point
from epochwatch.outputs.influxdb.lines import Lines
from epochwatch.outputs.views.board import RENEW, Board, Station

log = logging.getLogger(__name__)

BATCH = 500  # records; making their lines holds the event loop for some milliseconds

_REFUSALS = (201, 400, 413, 422)  # Cloud's `/write` answers a partial write with 201
_ABOUT_LINES = re.compile(r"partial write|unable to parse|field type conflict|parsing failed")
# InfluxDB 3 answers 400 for its own storage. A disk that is nearly full takes one line and refuses the next.
_ABOUT_SERVER = re.compile(r"error from (wal|persister)|object.?store|no space left|read-only", re.IGNORECASE)


class Influx:
    name = "influxdb"

    def __init__(self, settings: InfluxSettings, stations: Sequence[Station], daemon: Identity) -> None:
        self.label = f"InfluxDB at {settings.address}"
        self.settings: object = (settings, stations, daemon)
        self._settings, self._stations, self._daemon = settings, stations, daemon

    def wants(self, record: Json) -> bool:
        return True

    def _connect(self) -> Version1 | Version2:
        return Version1(self._settings) if self._settings.version_1 else Version2(self._settings)

    async def run(self, outbox: Outbox) -> None:
        server = self._connect()
        try:
            lines = Lines(self._daemon.name, self._settings.version_1)
            await _Delivery(server, outbox, lines, Board(outbox, self._stations)).run()
        finally:
            await server.close()

    async def probe(self) -> str | None:
        server = self._connect()
        try:
            reply = await server.check()
        except Unavailable as error:
            return str(error)
        finally:
            await server.close()
        return None if reply.accepted else str(reply)


def _series(alert: Json) -> tuple[str, ...]:
    return alert["site"], alert["station"], alert["kind"], alert["topic"]


class _Delivery:
    def __init__(self, server: Version1 | Version2, outbox: Outbox, lines: Lines, board: Board) -> None:
        self._server, self._outbox, self._lines, self._board = server, outbox, lines, board
        self._limit = BATCH  # halved to find a line that is refused, and doubled again after it
        self._busy = False  # records wait, and their fate says more about the server than a state's
        self._restated = -RENEW
        self._clock = 0
        self._warned = False
        self._engine_known = False

    async def run(self) -> None:
        await together(
            self._keep_trying(self._deliver),
            self._keep_trying(lambda: self._board.show(self._write_stations)),
        )

    async def _keep_trying(self, work: Callable[[], Awaitable[None]]) -> None:
        backoff = Backoff()
        while True:
            try:
                await work()
                backoff.reset()
            except Unavailable as error:
                self._outbox.report(str(error))
                await backoff.pause(error.wait)

    async def _current_lines(self) -> Lines:
        """The lines as this server needs them."""
        if not self._engine_known and (overwrites := await self._server.overwrites()) is not None:
            self._lines, self._engine_known = replace(self._lines, overwrites=overwrites), True
        return self._lines

    async def _deliver(self) -> None:
        if time.monotonic() - self._restated > RENEW:
            await self._write_alerts(None)
            self._restated = time.monotonic()
        entries = await self._outbox.take(self._limit, timeout=RENEW / 10)
        self._busy = bool(entries)
        if not entries:
            return
        self._board.note(entries)
        lines = await self._current_lines()
        text = "".join(lines.of(entry.record, entry.queued) for entry in entries)
        reply = await self._write(text)
        if not reply.accepted and len(entries) > 1 and reply.dropped != len(entries):
            # No version says for certain which lines it took. Sending the good ones again is harmless.
            self._limit = len(entries) // 2
            return
        if alerts := [entry.record for entry in entries if entry.record["type"] == "alert"]:
            await self._write_alerts(alerts)
        self._settle(entries, reply)

    def _settle(self, entries: list[Entry], reply: Reply) -> None:
        if reply.accepted:
            self._outbox.done(entries)
        else:
            for entry in entries:
                self._outbox.refuse(entry, str(reply))
        self._outbox.report(None)
        self._limit = min(BATCH, 2 * self._limit)
        self._busy = False

    async def _write(self, text: str) -> Reply:
        """Returns if the lines were taken, or if they themselves are at fault."""
        if not text:
            return Reply(204)
        reply = await self._server.write(text.encode())
        if reply.accepted or (reply.status in _REFUSALS and await self._blames_lines(text, reply)):
            return reply
        raise Unavailable(str(reply), reply.wait)

    async def _blames_lines(self, text: str, reply: Reply) -> bool:
        if _ABOUT_LINES.search(reply.text):
            return True
        if _ABOUT_SERVER.search(reply.text):
            return False
        # A wrong organisation, or plain HTTP to a TLS port, is a 400 too; but then a sound point fails as well.
        # The server may also have been mended just now, so the lines must fail once more.
        sound = await self._server.write(sound_point())
        return sound.accepted and (await self._server.write(text.encode())).status == reply.status

    async def _write_states(self, text: str) -> None:
        reply = await self._write(text)
        if not reply.accepted and not self._warned:
            log.warning("InfluxDB refuses the present state of stations or alerts: %s", reply)
            self._warned = True

    async def _write_stations(self, states: list[Json]) -> None:
        lines, now = await self._current_lines(), time.time()
        await self._write_states("".join(lines.station_state(state, now) for state in states))
        if not self._busy:
            self._outbox.report(None)

    async def _write_alerts(self, changes: list[Json] | None) -> None:
        """Write how the series of these changes stand in the store now; with None, every alert that fires."""
        sites = None if changes is None else {change["site"] for change in changes}
        firing = {_series(alert): alert for alert in (await self._board.firing.read(self._outbox, sites)).values()}
        if changes is not None:
            resolved = {_series(change): change for change in changes if change["state"] == "resolved"}
            firing = resolved | {key: firing[key] for key in map(_series, changes) if key in firing}
        alerts = list(firing.values())
        for start in range(0, len(alerts), BATCH):
            self._clock = max(self._clock + 1, time.time_ns())
            some = alerts[start : start + BATCH]
            await self._write_states("".join(self._lines.alert_state(alert, self._clock) for alert in some))
