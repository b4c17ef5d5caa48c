"""MQTT subscriptions. The broker keeps each message until it is on our disk, also while the daemon is down."""

import asyncio
import contextlib
import hashlib
import logging
import re
import time
import uuid
from collections import deque
from collections.abc import AsyncIterator
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import Client as Paho
from paho.mqtt.client import MQTTMessage
from paho.mqtt.matcher import MQTTMatcher
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from epochwatch.config.source import SourceSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import Note
from epochwatch.links.broker import BAD_LOGIN, UNSUPPORTED_VERSION, BrokerClient
from epochwatch.links.failures import explain
from epochwatch.links.tasks import together
from epochwatch.plain import printable
from epochwatch.sources.base import CHUNK, Allowance, Backoff, LinkError, Sink, Source
from epochwatch.sources.connection import tls_context
from epochwatch.times import clock_text, duration_text

log = logging.getLogger(__name__)

MAX_MESSAGE = 16_000_000
MAX_INBOX = 64_000_000  # bytes received and not yet handed on
IN_FLIGHT = 10_000  # unacknowledged messages that an MQTT 5 broker may send; under 3.1.1 the broker decides
SESSION_EXPIRY = 90 * 86400
_LONG_ENOUGH = 7 * 86400  # a session that the broker keeps for less is warned of
GRACE = 5.0  # seconds that a message waits for its station, after a start or a reload
_PATIENCE = 30.0  # seconds for which the broker may leave a request unanswered
_MESSAGE_COST = 1000  # bytes that a message occupies beyond its payload
_LOST = "the broker had lost the session, and with it all that was published during the outage"

_DATELESS = re.compile(rb"\xd3|\s*\$(?!.*(RMC|ZDA|GGK|GGQ|LLQ),)", re.DOTALL)
# A workbook, or text of several lines that does not start as a receiver's does. Telling for sure takes too long.
_MAY_BE_TABLE = re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0|(?![\s\d]*[$\[{\xd3\xb5]|\d)[^\r\n]*[\r\n]+[^\r\n]")


class _Unanswered(LinkError):
    """The broker's port took the connection, and then hung up or stayed mute."""


def _expiry(client: BrokerClient) -> int:
    """Seconds for which the broker keeps the session. One that says nothing grants what was asked."""
    return int(getattr(client.granted, "SessionExpiryInterval", SESSION_EXPIRY))


class MqttSource(Source):
    def __init__(
        self, settings: SourceSettings, sink: Sink, session: "Session", bookmark: dict[str, Any] | None
    ) -> None:
        super().__init__(settings, sink)
        self._session = session
        self._allowance = Allowance(settings.max_rate)
        self._noise = 0
        self.filter = re.sub(r"^\$share/[^/]+/", "", settings.path)
        self.subscribed_as = (bookmark or {}).get("session")  # the client id, also of a run before this one
        self._warned: set[str] = set()

    def _warn(self, code: str, text: str | None) -> None:
        if text:
            self._warned.add(code)
            self.sink.note(Note(code, text, warning=True))
        elif code in self._warned:
            self._warned.remove(code)
            self.sink.note(Note(code, "the broker keeps the session again"))

    def subscribed(self, client_id: str, *, lost: bool, kept_for: int) -> None:
        """Says what the broker has lost, or will lose, of the messages that come while the daemon is away."""
        self._warn("session_lost", f"at {clock_text(time.time())} {_LOST}" if lost else None)
        short = f"the broker keeps the session for only {duration_text(kept_for)}: a longer outage loses its backlog"
        self._warn("session_expiry", short if kept_for < _LONG_ENOUGH else None)
        if self.subscribed_as != client_id:
            self.subscribed_as = client_id
            self.sink.bookmark({"session": client_id})

    async def attempt(self) -> None:
        self.sink.begin()
        async with self._session.serving(self):
            await asyncio.Future()

    async def take(self, message: MQTTMessage, payload: bytes) -> None:
        """`payload` is the station's part of the message."""
        # A retained message may be months old, and data without a date would pass for today's.
        if not payload or (message.retain and _DATELESS.match(payload)):
            return
        if len(payload) > MAX_MESSAGE:
            self.report(True, f"a message of more than {MAX_MESSAGE // 10**6} MB was dropped")
            return
        flooding = self._allowance.spend(len(payload), time.monotonic()) > 0
        limit = self.settings.max_rate
        self.report(True, f"sends more than `max_rate` ({limit} bytes a second)" if flooding else None)
        # Waiting would hold up every station of the broker. A backlog that was promised delivery is still read.
        if flooding and not (message.qos and self._noise < CHUNK):
            self._allowance.spend(-len(payload), time.monotonic())
            return
        try:
            if not self.settings.stream and _MAY_BE_TABLE.match(payload) and self.sink.is_table(payload[:CHUNK]):
                await self.sink.ready()
                await self.sink.table(printable(message.topic), payload)
            else:
                await self._hand_over(payload)
        except InputError as error:
            self.report(True, str(error))
        except Exception:
            # Left unacknowledged, the message would come again for ever and block every station of this broker.
            log.exception("%s: a message could not be read", self.settings.label)

    async def _hand_over(self, payload: bytes) -> None:
        for start in range(0, len(payload), CHUNK):
            if start:
                await asyncio.sleep(0)
            if self.sink.busy:
                await self.sink.ready()
            chunk = payload[start : start + CHUNK]
            self._noise = 0 if self.sink.data(chunk) else self._noise + len(chunk)
        if not self.settings.stream:
            self.sink.end()


class Inbox:
    """The messages of one connection, from their arrival to their acknowledgement."""

    def __init__(self, paho: Paho) -> None:
        self._paho = paho
        self._messages: deque[MQTTMessage] = deque()
        self._size = 0
        self._overflowed = False
        self._arrived = asyncio.Event()
        self._handed: list[tuple[int, int]] = []
        self._sinks: dict[int, Sink] = {}
        self._due = asyncio.Event()
        self._acknowledging = asyncio.Lock()
        # aiomqtt acknowledges on receipt and queues without a bound in bytes.
        paho.manual_ack_set(True)
        paho.on_message = self._receive

    def _receive(self, client: Paho, userdata: Any, message: MQTTMessage) -> None:
        if self._size > (MAX_INBOX if message.qos else MAX_INBOX / 2):
            self._overflowed |= message.qos > 0
        elif not self._overflowed:
            self._messages.append(message)
            self._size += len(message.payload) + _MESSAGE_COST
        self._arrived.set()

    async def next(self) -> MQTTMessage:
        while not self._messages:
            if self._overflowed:
                await self._acknowledge()
                raise LinkError("the broker sends faster than can be stored; fetching the rest anew")
            self._arrived.clear()
            await self._arrived.wait()
        message = self._messages.popleft()
        self._size -= len(message.payload) + _MESSAGE_COST
        return message

    def handed_on(self, message: MQTTMessage, sinks: list[Sink]) -> None:
        if message.qos:
            self._handed.append((message.mid, message.qos))
            self._sinks.update((id(sink), sink) for sink in sinks)
            self._due.set()

    async def keep_acknowledging(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            await self._acknowledge()

    async def _acknowledge(self) -> None:
        async with self._acknowledging:
            handed, sinks, self._handed, self._sinks = self._handed, self._sinks, [], {}
            await asyncio.gather(*(sink.stored() for sink in sinks.values()))
            for number, qos in handed:
                self._paho.ack(number, qos)


class Session:
    """One connection to a broker, shared by all stations that use the same login."""

    def __init__(self, settings: SourceSettings, identity: str | None) -> None:
        """Without an identity the session leaves nothing behind on the broker."""
        self._settings = settings
        self._durable = identity is not None
        # 23 characters are what every broker must accept.
        user = settings.login and settings.login[0]
        seed = f"{identity or uuid.uuid4()} {settings.endpoint} {user} {settings.cert_file and settings.cert_file.name}"
        derived = "epochwatch" + hashlib.sha256(seed.encode()).hexdigest()[:13]
        self._client_id = (self._durable and settings.client_id) or derived
        self._version = aiomqtt.ProtocolVersion.V5
        self._stations: dict[str, list[MqttSource]] = {}
        self._routes: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._unsubscribed: list[MqttSource] = []
        self._abandoned: set[str] = set()
        self._joined = asyncio.Event()
        self._changed_at = 0.0
        self._kept_for = SESSION_EXPIRY
        self._bereft: set[MqttSource] = set()  # stations whose backlog the broker has lost
        self._task: asyncio.Task[None] | None = None

    @contextlib.asynccontextmanager
    async def serving(self, station: MqttSource) -> AsyncIterator[None]:
        self._routes[station.filter] = stations = self._stations.setdefault(station.filter, [])
        stations.append(station)
        self._unsubscribed.append(station)
        self._abandoned.discard(station.settings.path)
        self._changed_at = time.monotonic()
        self._joined.set()
        self._task = self._task or asyncio.create_task(self._run())
        try:
            yield
        finally:
            stations.remove(station)
            self._changed_at = time.monotonic()
            if not stations:
                del self._stations[station.filter], self._routes[station.filter]
                self._abandoned.add(station.settings.path)
            if not self._stations and self._task:
                task, self._task = self._task, None
                task.cancel()
                await asyncio.wait([task])

    def _everyone(self) -> list[MqttSource]:
        return [station for stations in self._stations.values() for station in stations]

    async def _run(self) -> None:
        backoff = Backoff(self._settings.retry or Source.first_retry)
        while True:
            start = time.monotonic()
            try:
                await self._connect()
            except Exception as error:
                if self._falls_back(error):
                    continue
                for station in self._everyone():
                    station.report(False, self._cause(error))
            await asyncio.sleep(backoff.wait(time.monotonic() - start))

    def _falls_back(self, error: Exception) -> bool:
        """An old broker refuses MQTT 5, or just hangs up. Whichever version works is kept until it fails."""
        modern = self._version is aiomqtt.ProtocolVersion.V5
        refused = isinstance(error, MqttConnectError) and error.rc == UNSUPPORTED_VERSION
        unanswered = isinstance(error, _Unanswered)
        self._version = (
            aiomqtt.ProtocolVersion.V311 if modern and (refused or unanswered) else aiomqtt.ProtocolVersion.V5
        )
        return modern and refused

    def _cause(self, error: Exception) -> str:
        broker = f"the broker {self._settings.endpoint}"
        if isinstance(error, MqttConnectError):
            login = error.rc in BAD_LOGIN
            return (
                f"not authorised by {broker}; check the user name and password"
                if login
                else f"{broker} refused: {error.rc}"
            )
        if isinstance(error, LinkError):
            return str(error)
        if not isinstance(error, aiomqtt.MqttError | OSError):
            log.error("reading from %s failed", broker, exc_info=error)
        cause = error.__context__ if isinstance(error.__context__, OSError) else error
        return f"no connection to {broker}: {explain(cause)}"

    def _client(self, expiry: int) -> BrokerClient:
        options: dict[str, Any] = {"clean_session": not self._durable}
        if self._version is aiomqtt.ProtocolVersion.V5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = IN_FLIGHT
            properties.MaximumPacketSize = MAX_MESSAGE + CHUNK
            properties.SessionExpiryInterval = expiry
            options = {"clean_start": not self._durable, "properties": properties}
        settings = self._settings
        username, password = settings.login or (None, None)
        return BrokerClient(
            settings.host,
            settings.port,
            username=username,
            password=password or None,
            identifier=self._client_id,
            protocol=self._version,
            keepalive=30,
            tls_context=tls_context(settings),
            **options,
        )

    async def _connect(self) -> None:
        if not self._durable and self._version is aiomqtt.ProtocolVersion.V5:
            await self._ask_expiry()
        client = self._client(SESSION_EXPIRY if self._durable else 0)
        inbox = Inbox(client._client)
        try:
            await self._dial(client)
            if self._durable:
                self._take_stock(client)
            self._unsubscribed = self._everyone()
            self._joined.set()
            try:
                reading = self._subscribe(client), self._route(client, inbox), inbox.keep_acknowledging()
                await together(*reading, self._watch(client))
            finally:
                await client.leave()  # the last acknowledgements are still queued
        finally:
            client.cut()

    def _take_stock(self, client: BrokerClient) -> None:
        self._kept_for = _expiry(client)
        if not client.resumed and (known := [one for one in self._everyone() if one.subscribed_as == self._client_id]):
            log.warning("%s: %s", self._settings.endpoint, _LOST)
            self._bereft.update(known)

    async def _ask_expiry(self) -> None:
        """A trial learns what the daemon would be granted from a session without topics, which it ends at once."""
        client = self._client(SESSION_EXPIRY)
        try:
            await self._dial(client)
            self._kept_for = _expiry(client)
            farewell = Properties(PacketTypes.DISCONNECT)  # type: ignore[no-untyped-call]
            farewell.SessionExpiryInterval = 0
            await client.leave(farewell)
        finally:
            client.cut()

    async def _dial(self, client: BrokerClient) -> None:
        try:
            await client.dial(_PATIENCE)
        except MqttConnectError:
            raise
        except (aiomqtt.MqttError, TimeoutError) as error:
            if client.ended.done() or client._client.socket():
                raise _Unanswered(self._cause(error)) from None
            raise

    async def _watch(self, client: BrokerClient) -> None:
        await asyncio.wait([client.ended])
        raise LinkError(f"the connection to the broker {self._settings.endpoint} was lost")

    async def _subscribe(self, client: BrokerClient) -> None:
        while True:
            await self._joined.wait()
            self._joined.clear()
            while self._unsubscribed:
                stations, self._unsubscribed = self._unsubscribed[:8], self._unsubscribed[8:]  # the least limit known
                async with asyncio.timeout(_PATIENCE):
                    codes = await client.subscribe([(station.settings.path, 1) for station in stations])
                for station, code in zip(stations, codes, strict=True):
                    granted = not getattr(code, "is_failure", code == 128)
                    if granted:
                        station.subscribed(self._client_id, lost=station in self._bereft, kept_for=self._kept_for)
                        self._bereft.discard(station)
                    station.report(
                        granted, None if granted else f"the broker refuses the topic {station.settings.path}"
                    )

    async def _route(self, client: BrokerClient, inbox: Inbox) -> None:
        unyielded = 0
        while True:
            message = await inbox.next()
            topic = message.topic
            while not (stations := self._takers(topic)) and time.monotonic() - self._changed_at < GRACE:
                await asyncio.sleep(0.05)
            payload, served = bytes(message.payload), []
            for station in stations:
                if part := station.sink.portion(payload) if len(stations) > 1 else payload:
                    await station.take(message, part)
                    served.append(station.sink)
            if not stations:
                # The session outlives the settings that made its subscriptions.
                abandoned, self._abandoned = self._abandoned, set()
                client._client.unsubscribe([topic, *abandoned])
            unyielded += len(message.payload) + _MESSAGE_COST
            inbox.handed_on(message, served)
            if unyielded > CHUNK:
                unyielded = 0
                await asyncio.sleep(0)

    def _takers(self, topic: str) -> list[MqttSource]:
        return [station for stations in self._routes.iter_match(topic) for station in stations]
