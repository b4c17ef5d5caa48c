"""The private parts of aiomqtt that the connections rest on. Before its pin is moved, these must hold."""

import inspect
import tomllib
from importlib.metadata import version

import aiomqtt
import pytest

from epochwatch.links.broker import BrokerClient
from epochwatch.outputs.mqtt.client import Connection
from tests.support.data import ROOT

# Each is replaced, and is one of paho's callbacks under aiomqtt's name.
CALLBACKS = ("on_connect", "on_disconnect", "on_publish", "on_socket_open", "on_socket_register_write")


def test_aiomqtt_is_pinned_to_the_version_that_is_tested():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"aiomqtt=={version('aiomqtt')}" in wanted


@pytest.mark.parametrize("callback", CALLBACKS)
async def test_paho_calls_the_methods_that_are_replaced_with_the_arguments_they_expect(callback):
    client, name = BrokerClient("127.0.0.1", 1), f"_{callback}"
    assert getattr(client._client, callback) == getattr(client, name)
    theirs, ours = (list(inspect.signature(getattr(one, name)).parameters) for one in (aiomqtt.Client, Connection))
    assert theirs == ours and getattr(Connection, name) is not getattr(aiomqtt.Client, name)
