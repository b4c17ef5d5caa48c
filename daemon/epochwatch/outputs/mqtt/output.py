"""Publishing to an MQTT broker: the records from the outbox, each station's retained state, and the daemon's status."""

import asyncio
import contextlib
import json
import time
from collections.abc import Sequence

from epochwatch import __version__
from epochwatch.config.outputs import MqttSettings
from epochwatch.links.tasks import together
from epochwatch.monitor.results import Json
from epochwatch.outputs.attempts import Backoff, Unavailable
from epochwatch.outputs.base import Entry, Outbox
from epochwatch.outputs.heartbeat import is_healthy
from epochwatch.outputs.identity import Identity, digest
from epochwatch.outputs.mqtt.client import Connection, HungUp, Message, connected
from epochwatch.outputs.mqtt.topics import Topics
from epochwatch.outputs.mqtt.trial import try_publishing
from epochwatch.outputs.views.board import RENEW, Board, Station, as_silent
from epochwatch.times import iso

BATCH = 40  # a new alert waits for no more than this many records
LEASE = round(2 * RENEW)  # seconds for which a state holds unless it is renewed

_FAREWELL = 2.0  # seconds that a stopping daemon spends on saying so
_LOOK = 2.0  # seconds between looks at the daemon's health, a change of which is told at once
_SETTLED = 5.0  # seconds after which a connection counts as having worked
_STRIKES = 4  # connections in a row that the same record may end before it is set aside


def _payload(record: Json) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode()


class Mqtt:
    name = "mqtt"

    def __init__(self, settings: MqttSettings, stations: Sequence[Station], daemon: Identity) -> None:
        self.label = f"the MQTT broker at {settings.address}"
        self.settings: object = (settings, stations, daemon)
        self._settings, self._stations, self._daemon = settings, stations, daemon

    def wants(self, record: Json) -> bool:
        return True

    async def run(self, outbox: Outbox) -> None:
        publisher = _Publisher(self._settings, Topics(self._settings.prefix, self._daemon.name), outbox, self._stations)
        backoff = Backoff()
        while True:
            began = time.monotonic()
            try:
                await publisher.session()
            except Unavailable as error:
                outbox.report(str(error))
                if isinstance(error, HungUp) and time.monotonic() - began > _SETTLED:
                    backoff.reset()
            await backoff.pause()

    async def probe(self) -> str | None:
        return await try_publishing(self._settings, Topics(self._settings.prefix, self._daemon.name), self._stations)


class _Publisher:
    def __init__(self, settings: MqttSettings, topics: Topics, outbox: Outbox, stations: Sequence[Station]) -> None:
        self._settings, self._topics, self._outbox = settings, topics, outbox
        self._board = Board(outbox, stations)
        self._suspects: set[int] = set()  # entries in flight when a connection ended; they go again one by one
        self._strikes = 0
        self._healthy = False

    def _status(self, state: str, *, healthy: bool = False, known: bool = True) -> Message:
        status = {"type": "status", "daemon": self._topics.daemon, "state": state, "healthy": healthy}
        status |= {"time": iso(time.time()) if known else None, "version": __version__}
        return Message(self._topics.topic(None, None, "status"), _payload(status), retain=True)

    def _state(self, state: Json) -> Message:
        now = time.time()
        state = state | {"daemon": self._topics.daemon, "time": iso(now), "valid_until": iso(now + LEASE)}
        return Message(self._topics.of(state), _payload(state), retain=True, expiry=LEASE)

    async def session(self) -> None:
        """One connection, from its start to its failure."""
        # 23 letters and digits are what every broker must accept.
        identifier = "epochwatch" + digest(self._topics.prefix, self._topics.daemon)[:13]
        async with connected(self._settings, identifier, self._status("lost", known=False)) as connection:

            async def show(states: list[Json]) -> None:
                await connection.send([self._state(state) for state in states])

            try:
                await self._announce(connection)
                self._outbox.report(None)
                await self._clear_removed(connection)
                await self._try_suspects(connection)
                jobs = self._deliver(connection), self._board.show(show), self._beat(connection)
                await together(*jobs, connection.watch())
            except asyncio.CancelledError:
                await self._take_leave(connection)
                raise

    async def _announce(self, connection: Connection) -> None:
        self._healthy = await is_healthy(self._outbox)
        status = self._status("online", healthy=self._healthy)
        # Denied here, a record would be denied too, through no fault of its own.
        if refusal := (await connection.send([status]))[0]:
            raise Unavailable(f"may not publish to {status.topic}: {refusal}")

    async def _beat(self, connection: Connection) -> None:
        while True:
            due = time.monotonic() + self._settings.heartbeat
            while (left := due - time.monotonic()) > 0 and await is_healthy(self._outbox) == self._healthy:
                await asyncio.sleep(min(left, _LOOK))
            await self._announce(connection)

    async def _clear_removed(self, connection: Connection) -> None:
        """Take away the retained states of stations that are no longer watched."""
        topics = sorted(self._topics.topic(site, name, "state") for site, name in self._board.stations)
        before = (await self._outbox.recall()).get("states", [])
        if before != topics:
            await connection.send([Message(topic, b"", retain=True) for topic in set(before).difference(topics)])
            self._outbox.remember({"states": topics})

    async def _deliver(self, connection: Connection) -> None:
        while True:
            entries = await self._outbox.take(BATCH)
            self._suspects = {entry.id for entry in entries}
            await self._publish(connection, entries)
            self._suspects = set()

    async def _publish(self, connection: Connection, entries: list[Entry]) -> None:
        self._board.note(entries)
        messages = [Message(self._topics.of(entry.record), _payload(entry.record)) for entry in entries]
        refusals = await connection.send(messages)
        self._outbox.done([entry for entry, refusal in zip(entries, refusals, strict=True) if not refusal])
        for entry, message, refusal in zip(entries, messages, refusals, strict=True):
            if refusal:
                self._outbox.refuse(entry, f"{message.topic}: {refusal}")

    async def _try_suspects(self, connection: Connection) -> None:
        """MQTT 3.1.1 has one way to refuse a message, which is to hang up. Find the one that always has that effect."""
        while self._suspects:
            entries = await self._outbox.take(1, timeout=0)
            if not entries:
                break
            if self._strikes >= _STRIKES and entries[0].id in self._suspects:
                self._outbox.refuse(entries[0], "the broker hangs up whenever it is sent this message")
            else:
                try:
                    await self._publish(connection, entries)
                except HungUp:
                    self._strikes += entries[0].id in self._suspects
                    raise
            self._strikes = 0
            self._suspects.discard(entries[0].id)
        self._suspects = set()

    async def _take_leave(self, connection: Connection) -> None:
        """A broker sends no will after an orderly end. And what nobody watches is not stable."""
        states = [self._state(as_silent(state)) for state in self._board.shown.values()]
        with contextlib.suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_FAREWELL):
                await connection.send([self._status("offline"), *states])
                await connection.leave()
