"""Trying what the daemon will need of a broker, without disturbing a daemon that runs."""

import uuid
from collections.abc import Sequence

from epochwatch.config.outputs import MqttSettings
from epochwatch.outputs.attempts import Unavailable
from epochwatch.outputs.mqtt.client import Connection, HungUp, Message, connected
from epochwatch.outputs.mqtt.topics import Topics
from epochwatch.outputs.views.board import Station


def _stranger() -> str:
    """Under the daemon's own client id, a trial would throw it off the broker."""
    return f"epochwatch{uuid.uuid4().hex[:13]}"


def _nothing(topic: str) -> Message:
    """It needs the same rights as a state, and the broker keeps nothing of it."""
    return Message(topic, b"", retain=True)


async def try_login(settings: MqttSettings) -> str | None:
    """The problem, or None."""
    try:
        async with connected(settings, _stranger(), None) as connection:
            await connection.leave()
    except Unavailable as error:
        return str(error)
    return None


async def try_publishing(settings: MqttSettings, topics: Topics, stations: Sequence[Station]) -> str | None:
    """The login, a retained will, and a retained message for the daemon and for each site: the problem, or None."""
    if problem := await try_login(settings):
        return problem
    try:
        async with connected(settings, _stranger(), _nothing(topics.topic(None, None, "check"))) as connection:
            problem = await _denied(connection, topics, stations)
            await connection.leave()
    except HungUp:  # MQTT 3.1.1 has no other way to refuse
        return "the broker takes the login, but hangs up on a retained message at QoS 1; does it allow those here?"
    except Unavailable as error:
        return str(error)
    return problem


async def _denied(connection: Connection, topics: Topics, stations: Sequence[Station]) -> str | None:
    """An access list may go by a topic's start or by its end, so either will do. No real state is touched."""
    nobody = Topics(topics.prefix, _stranger())
    trials = [(topics.topic(None, None, "check"), nobody.topic(None, None, "status"))]
    for site, name in dict(stations).items():
        trials.append((topics.topic(site, name, "check"), topics.topic(site, nobody.daemon, "state")))
    for by_start, by_end in trials:
        (refusal,) = await connection.send([_nothing(by_start)])
        if refusal and (await connection.send([_nothing(by_end)]))[0]:
            return f"may not publish below {by_start.removesuffix('check')}: {refusal}"
    return None
