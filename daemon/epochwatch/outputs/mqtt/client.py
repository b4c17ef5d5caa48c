"""One connection to a broker: aiomqtt, made to tell what the broker answered."""

import asyncio
import contextlib
import math
import socket
from collections.abc import AsyncIterator, Sequence
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from epochwatch.config.outputs import MqttSettings
from epochwatch.links.broker import BAD_LOGIN, NO_RETAIN, NO_SUCH_QOS, UNSUPPORTED_VERSION, BrokerClient
from epochwatch.links.failures import cause
from epochwatch.outputs.attempts import Unavailable

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_IN_FLIGHT = 20
_OVERHEAD = 16  # bytes of a PUBLISH packet beside its topic and payload
_FOR_GOOD = (135, 144, 153)  # reason codes: not authorised, topic name invalid, payload format invalid
_LACKS = {
    NO_RETAIN: "the broker takes no retained messages, which states and the daemon's status are",
    NO_SUCH_QOS: "the broker does not take QoS 1, without which no delivery is confirmed",
}


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    expiry: int | None = None  # seconds for which an MQTT 5 broker keeps it


class HungUp(Unavailable):
    """The broker closed the connection."""


class Connection(BrokerClient):
    """aiomqtt 2 drops the reason codes of MQTT 5, and would take a denied message for a delivered one."""

    def __init__(self, settings: MqttSettings, identifier: str, will: Message | None, protocol: str) -> None:
        parts = settings.parts
        user, password = settings.login or (None, None)
        super().__init__(
            parts.hostname or "",
            parts.port or _PORTS[parts.scheme],
            username=user,
            password=password,
            identifier=identifier,
            will=aiomqtt.Will(will.topic, will.payload, 1, will.retain) if will else None,
            protocol=aiomqtt.ProtocolVersion.V5 if protocol == "5" else aiomqtt.ProtocolVersion.V311,
            transport="websockets" if parts.scheme.startswith("ws") else "tcp",
            websocket_path=parts.path or None,
            tls_context=settings.tls() if parts.scheme in ("mqtts", "wss") else None,
            keepalive=min(max(round(settings.heartbeat), 10), 600),
            max_inflight_messages=_IN_FLIGHT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self.protocol = protocol
        self._patience = settings.timeout
        self._window = asyncio.Semaphore(_IN_FLIGHT)
        self._largest = math.inf
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self.ended.add_done_callback(self._release)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self._window = asyncio.Semaphore(min(_IN_FLIGHT, getattr(properties, "ReceiveMaximum", _IN_FLIGHT)))
        self._largest = getattr(properties, "MaximumPacketSize", math.inf)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if answer := self._answers.pop(mid, None):
            self._window.release()
            if not answer.done():
                answer.set_result(reason_code)

    def _release(self, ended: asyncio.Future[None]) -> None:
        for mid in list(self._answers):
            self._on_publish(None, None, mid, None, None)

    async def open(self) -> None:
        try:
            await self.dial(self._patience)
        except MqttConnectError as error:
            if error.rc == UNSUPPORTED_VERSION:
                raise HungUp(f"the broker does not speak MQTT {self.protocol}") from None
            if lack := _LACKS.get(getattr(error.rc, "value", 0)):
                raise Unavailable(lack) from None
            raise Unavailable("the login is refused" if error.rc in BAD_LOGIN else f"refused: {error.rc}") from None
        except (aiomqtt.MqttError, TimeoutError) as error:
            if self.ended.done() and not isinstance(error, TimeoutError):
                raise HungUp("the broker hangs up at once; does that port want TLS, or a certificate?") from None
            raise Unavailable(cause(error)) from None
        if getattr(self.granted, "MaximumQoS", 1) < 1:
            raise Unavailable(_LACKS[NO_SUCH_QOS])

    async def send(self, messages: Sequence[Message]) -> list[str | None]:
        """Publish at QoS 1, in order and many in flight. For each: None, or why the broker will never take it."""
        answers: list[asyncio.Future[Any] | None] = []
        try:
            # The limit is on a standstill, so that a slow link still gets through a batch.
            async with asyncio.timeout(self._patience) as limit:
                for message in messages:
                    answers.append(await self._start(message))
                    limit.reschedule(self._loop.time() + self._patience)
                for answer in answers:
                    if answer and not answer.done():
                        await answer
                        limit.reschedule(self._loop.time() + self._patience)
        except TimeoutError:
            raise Unavailable("the broker no longer answers") from None
        return [_refusal(answer.result()) if answer else "larger than the broker allows" for answer in answers]

    async def _start(self, message: Message) -> asyncio.Future[Any] | None:
        if len(message.topic.encode()) + len(message.payload) + _OVERHEAD > self._largest:
            return None
        await self._window.acquire()
        if self.ended.done():
            self._window.release()
            raise HungUp("the connection was lost")
        properties = None
        if message.expiry and self.protocol == "5":
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = message.expiry
        mid = self._client.publish(message.topic, message.payload, 1, message.retain, properties).mid
        self._answers[mid] = self._loop.create_future()
        return self._answers[mid]

    async def watch(self) -> None:
        """Raises as soon as the connection ends, also while nothing is being sent."""
        await asyncio.wait([self.ended])
        raise HungUp("the connection was lost")


def _refusal(code: Any) -> str | None:
    if code is None:
        raise HungUp("the connection was lost")
    if code.is_failure and code.value not in _FOR_GOOD:
        raise Unavailable(f"the broker takes nothing now: {code}")
    return str(code).lower() if code.is_failure else None


@contextlib.asynccontextmanager
async def connected(settings: MqttSettings, identifier: str, will: Message | None) -> AsyncIterator[Connection]:
    """A new client each time, since one that has timed out stays unusable. An old broker refuses 5 or hangs up."""
    protocols = ("5", "3.1.1") if settings.protocol == "auto" else (settings.protocol,)
    for protocol in protocols:
        try:
            connection = Connection(settings, identifier, will, protocol)
        except OSError as error:
            raise Unavailable(f"a certificate or key file cannot be used: {cause(error)}") from None
        with contextlib.ExitStack() as stack:
            stack.callback(connection.cut)
            try:
                await connection.open()
            except HungUp:
                if protocol == protocols[-1]:
                    raise
                continue
            yield connection
            return
