"""A field box's one output: its stations' data, to the topics that a daemon elsewhere subscribes to."""

import base64

from epochwatch.config.outputs import MqttSettings
from epochwatch.monitor.results import Json
from epochwatch.outputs.attempts import Backoff, Unavailable
from epochwatch.outputs.base import Outbox
from epochwatch.outputs.identity import Identity, digest
from epochwatch.outputs.mqtt.client import Connection, Message, connected
from epochwatch.outputs.mqtt.topics import Topics
from epochwatch.outputs.mqtt.trial import try_login

_BATCH = 100


def parcel(site: str, station: str, payload: bytes) -> Json:
    return {"type": "data", "site": site, "station": station, "payload": base64.b64encode(payload).decode()}


class Uplink:
    name = "uplink"

    def __init__(self, settings: MqttSettings, identity: Identity) -> None:
        self.label = f"the MQTT broker at {settings.address}"
        self.settings = settings
        self.topics = Topics(settings.prefix, identity.name)

    def wants(self, record: Json) -> bool:
        return bool(record["type"] == "data")

    async def run(self, outbox: Outbox) -> None:
        backoff = Backoff()
        identifier = "epochwatch" + digest("uplink", self.topics.prefix, self.topics.daemon)[:13]
        while True:
            try:
                async with connected(self.settings, identifier, None) as connection:
                    while True:
                        await self._send_some(connection, outbox)
                        backoff.reset()
            except Unavailable as error:
                outbox.report(str(error))
            await backoff.pause()

    async def _send_some(self, connection: Connection, outbox: Outbox) -> None:
        entries = await outbox.take(_BATCH)
        messages = [Message(self.topics.of(e.record), base64.b64decode(e.record["payload"])) for e in entries]
        refusals = await connection.send(messages)
        outbox.done([entry for entry, refusal in zip(entries, refusals, strict=True) if not refusal])
        # A station's data cannot be had again, so a refusal (a missing right, say) keeps it until that is mended.
        if refusal := next(filter(None, refusals), None):
            raise Unavailable(f"the broker refuses the data: {refusal}")
        outbox.report(None)

    async def probe(self) -> str | None:
        return await try_login(self.settings)
