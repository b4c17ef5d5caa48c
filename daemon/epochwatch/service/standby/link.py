"""The connection to the partner through the broker. A note is sent with each beat until the partner confirms it."""

import asyncio
import itertools
import logging
import math
import time
import uuid
from contextlib import suppress

import aiomqtt

from epochwatch.config.outputs import MqttSettings
from epochwatch.config.standby import StandbySettings
from epochwatch.links.tasks import together
from epochwatch.outputs.attempts import Unavailable
from epochwatch.outputs.mqtt.client import Connection, Message, connected
from epochwatch.outputs.mqtt.topics import level
from epochwatch.service.daemon.clock import steady
from epochwatch.service.standby.ledger import SKEW, Ledger
from epochwatch.service.standby.messages import Beat, Refused, pack, unpack
from epochwatch.service.standby.notes import Told

log = logging.getLogger(__name__)

_BEATS = 5  # in one `wait`
_REDIAL = 1.0  # seconds; a growing pause would prolong the time in which both daemons tell
_LOG_EVERY = 600.0  # seconds between two refused messages that are logged
_BATCH = 100  # notes in a message


def topic(mqtt: MqttSettings, daemon: str) -> str:
    """Beside the prefix and not under it, so that no login that may write results can write here."""
    return f"{mqtt.prefix}-standby/{level(daemon)}"


def _client_id() -> str:
    return f"epochwatch{uuid.uuid4().hex[:13]}"


async def _publish(connection: Connection, message: Message) -> None:
    if refusal := (await connection.send([message]))[0]:
        raise Unavailable(f"may not publish to {message.topic}: {refusal}")


async def probe(mqtt: MqttSettings, daemon: str) -> str | None:
    """The problem, or None. The partner passes over an empty message."""
    try:
        async with connected(mqtt, _client_id(), None) as connection:
            await _publish(connection, Message(topic(mqtt, daemon), b""))
            await connection.leave()
    except Unavailable as error:
        return str(error)
    return None


class Link:
    def __init__(self, mqtt: MqttSettings, settings: StandbySettings, ledger: Ledger) -> None:
        self.started = steady()
        self.heard = -math.inf
        self.last_told: dict[str, float] = {}  # by route, when news came that the partner had told it
        self.problem: str | None = None  # with the broker
        self.refusal: str | None = None  # of a message, since the last good one
        self._mqtt, self._wait, self._ledger = mqtt, settings.wait, ledger
        self._secret = settings.secret.get_secret_value() if settings.secret else ""
        self._run, self._partners_run = uuid.uuid4().hex, ""
        self._latest = -math.inf  # the date of the partner's last message
        self._more = True
        self._got: dict[str, float] = {}
        self._logged = -math.inf

    @property
    def alive(self) -> bool:
        return steady() - self.heard < self._wait

    @property
    def caught_up(self) -> bool:
        return self.alive and not self._more

    async def run(self) -> None:
        while True:
            try:
                async with connected(self._mqtt, _client_id(), None) as connection:
                    await together(self._talk(connection), connection.watch())
            except (Unavailable, aiomqtt.MqttError, TimeoutError) as error:
                problem = str(error) if isinstance(error, Unavailable) else "the connection was lost"
                if problem != self.problem:
                    log.warning("the link to the partner %s: %s", self._ledger.partner, problem)
                self.problem = problem
            await asyncio.sleep(_REDIAL)

    async def _talk(self, connection: Connection) -> None:
        async with asyncio.timeout(self._mqtt.timeout):
            await connection.subscribe(topic(self._mqtt, self._ledger.partner))
        await together(self._speak(connection), self._listen(connection))

    async def _speak(self, connection: Connection) -> None:
        ledger = self._ledger
        while True:
            ledger.to_send.clear()
            notes = list(itertools.islice(ledger.unconfirmed.values(), _BATCH if self.alive else 0))
            got, self._got = self._got, {}
            beat = Beat(
                sender=ledger.author,
                time=time.time(),
                run=self._run,
                to=self._partners_run,
                notes=notes,
                more=len(notes) < len(ledger.unconfirmed),
                got=got,
            )
            await _publish(connection, Message(topic(self._mqtt, ledger.author), pack(beat, self._secret)))
            self.problem = None
            with suppress(TimeoutError):
                async with asyncio.timeout(self._wait / _BEATS):
                    await ledger.to_send.wait()

    async def _listen(self, connection: Connection) -> None:
        async for message in connection.messages:
            if not (payload := message.payload):
                continue
            try:
                self._hear(unpack(bytes(payload), self._secret, self._ledger.partner, time.time()))
            except Refused as error:
                self.refusal = str(error)
                if steady() - self._logged > _LOG_EVERY:
                    self._logged = steady()
                    log.warning("a message on the partner's topic was refused: %s", error)
            await asyncio.sleep(0)  # a flood must not hold up the streams

    def _hear(self, beat: Beat) -> None:
        ledger, was_alive = self._ledger, self.alive
        # A repeat. A clock that has stepped back soon passes its old date, or else was more than SKEW ahead.
        if beat.time <= self._latest <= time.time() + SKEW:
            return
        self._latest = beat.time
        if beat.run != self._partners_run:
            self._partners_run = beat.run
            ledger.send_all_again()
        if beat.to != self._run:  # it does not hear this daemon yet, or was recorded before this one started
            return
        self.heard, self.refusal, self._more = steady(), None, beat.more
        ledger.confirm(beat.got)
        for note in beat.notes:
            self._got[note.name] = note.at
            if ledger.receive(note) and isinstance(note, Told):
                self.last_told[note.route] = self.heard
        if beat.notes or not was_alive or (beat.got and ledger.unconfirmed):
            ledger.to_send.set()
