"""A connection to an MQTT broker that can be given up at any moment and leaves nothing behind."""

import asyncio
import contextlib
import math
import os
import socket
from typing import Any

import aiomqtt
from paho.mqtt.properties import Properties

_GOODBYE = 1.0  # seconds

# Reason codes of MQTT 5, to which paho also translates those of 3.1.1.
UNSUPPORTED_VERSION = 132
BAD_LOGIN = (134, 135)
NO_RETAIN = 154
NO_SUCH_QOS = 155


class BrokerClient(aiomqtt.Client):
    """For one connection: `dial`, use, perhaps `leave`, and always `cut`.

    As a context manager aiomqtt stays connected when it is cancelled while dialling. Its timeouts use `wait_for`, which
    in Python 3.11 can swallow a cancellation, so they are off and the caller sets its own.

    This rests on private parts of aiomqtt, whose version is therefore pinned; tests/links/test_broker.py lists them.
    """

    def __init__(self, host: str, port: int, **options: Any) -> None:
        super().__init__(host, port, timeout=math.inf, **options)
        self.ended = self._disconnected  # aiomqtt replaces its own if the broker accepts and hangs up in one breath
        for outcome in (self._connected, self.ended):  # nobody may be left to ask, which asyncio would log
            outcome.add_done_callback(lambda done: done.cancelled() or done.exception())
        self._given_up = False
        self.resumed = False  # whether the broker still had this client's session
        self.granted: Properties | None = None  # what an MQTT 5 broker said of itself on accepting

    async def dial(self, patience: float) -> None:
        async with asyncio.timeout(patience):
            await self.__aenter__()

    async def leave(self, properties: Properties | None = None) -> None:
        """Send what is queued and disconnect in good order, so that the broker discards the will."""
        self._client.disconnect(properties=properties)
        await asyncio.wait([self.ended], timeout=_GOODBYE)

    def cut(self) -> None:
        """Drop what is left of the connection; the broker then publishes the will."""
        self._given_up = True
        if (link := self._client.socket()) is not None:
            with contextlib.suppress(OSError), socket.socket(fileno=os.dup(link.fileno())) as twin:
                twin.shutdown(socket.SHUT_RDWR)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self.resumed, self.granted = bool(flags.session_present), properties
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        # Called by the dialling thread. A late CONNECT would throw a successor with the same id off the broker.
        if self._given_up:
            self.cut()
        super()._on_socket_open(client, userdata, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except Exception:
                self.cut()

        def register() -> None:
            # The socket may have been closed meanwhile, and its number given to another.
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if not self._connected.done():  # aiomqtt would go on waiting
            self._connected.set_exception(aiomqtt.MqttError("closed by the other end"))
        if not self.ended.done():
            self.ended.set_result(None)
