"""The envelopes in which network servers pass on what a device has sent, described by their keys."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from epochwatch.config.stream import FormatSettings
from epochwatch.plain import printable

Message = dict[str, Any]


@dataclass(frozen=True)
class Envelope:
    mark: str  # a key that it has at the top
    station: str
    payloads: tuple[str, ...]
    times: tuple[str, ...]  # of arrival, for a payload that has none of its own
    raw: str  # the device's bytes, before the server's decoder


def _things_stack(inside: str = "") -> Envelope:
    uplink = f"{inside}uplink_message"
    return Envelope(
        inside.rstrip(".") or "end_device_ids",
        f"{inside}end_device_ids.device_id",
        (f"{uplink}.decoded_payload",),
        (f"{uplink}.received_at", f"{inside}received_at"),
        f"{uplink}.frm_payload",
    )


ENVELOPES = (
    _things_stack(),
    _things_stack("result."),  # from its storage
    _things_stack("data."),  # from its console
    Envelope("deviceInfo", "deviceInfo.deviceName", ("object",), ("time", "rxInfo.0.nsTime"), "data"),  # ChirpStack 4
    Envelope("devEUI", "deviceName", ("object", "objectJSON"), ("publishedAt", "rxInfo.0.time"), "data"),  # and 3
)
_MARKS = frozenset(envelope.mark for envelope in ENVELOPES)
_OWN_KEYS = {"east": "e", "north": "n", "up": "u", "seast": "se", "snorth": "sn", "sup": "su"}
_DEEPEST = 6


class Opened(NamedTuple):
    bodies: list[Message]  # with our own keys
    undecoded: bool = False  # it holds only the device's bytes


def at_path(value: Any, path: str) -> Any:
    """What stands at `a.b.0.c`, also inside JSON that is wrapped in a string; None if nothing does."""
    if isinstance(value, dict) and path in value:
        return value[path]
    for key in path.split("."):
        value = _unquoted(value)
        if isinstance(value, list) and key.isdecimal() and len(key) < 6 and int(key) < len(value):
            value = value[int(key)]
        elif isinstance(value, dict):
            value = value.get(key)
        else:
            return None
    return value


def _unquoted(value: Any) -> Any:
    try:
        return json.loads(value) if isinstance(value, str) and value.startswith(("{", "[")) else value
    except (ValueError, RecursionError):
        return None


def _first(message: Message, paths: tuple[str, ...]) -> Any:
    return next((found for path in paths if (found := at_path(message, path))), None)


def open_message(message: Message, settings: FormatSettings) -> Opened:
    """The measurements in a message, with the envelope's station and time where they have none of their own."""
    if not settings.payload and _MARKS.isdisjoint(message):
        return Opened([_renamed(message, message, settings.columns) if settings.columns else message])
    known = next((one for one in ENVELOPES if one.mark in message and at_path(message, one.station)), None)
    outer = {"time": message.get("time"), "station": message.get("station")}
    if known:
        outer = {"time": _first(message, known.times), "station": at_path(message, known.station)}
    paths = (settings.payload,) if settings.payload else known.payloads if known else ()
    payload = _unquoted(_first(message, paths)) if paths else None
    if payload is None and not settings.payload and (not known or "quality" in message):
        return Opened([_renamed(message, message, settings.columns)])  # one of ours that happens to have such a key
    bodies = [body for body in (payload if isinstance(payload, list) else [payload]) if isinstance(body, dict)]
    lost = not bodies and bool(not known or at_path(message, known.raw))
    return Opened([_renamed(outer | body, message, settings.columns) for body in bodies], lost)


def _renamed(body: Message, envelope: Message, columns: Mapping[str, str]) -> Message:
    renamed = dict(body)
    for key, path in columns.items():
        found = at_path(body, path)
        found = at_path(envelope, path) if found is None else found
        if found is not None or key in ("value", "temperature") or path == "-":
            renamed[_OWN_KEYS.get(key, key)] = found
    return renamed


def station_of(body: Message) -> str | None:
    name = body.get("station")
    return (printable(str(name).strip())[:200] or None) if isinstance(name, str | int) else None


def path_to(message: Any, keys: frozenset[str], depth: int = _DEEPEST) -> str | None:
    """The path of an object inside the message that has one of these keys, for advice."""
    for name, value in message.items() if depth and isinstance(message, dict) else ():
        inner = value[0] if isinstance(value, list) and value else value
        if isinstance(inner, dict) and not keys.isdisjoint(inner):
            return str(name)
        if below := path_to(value, keys, depth - 1):
            return f"{name}.{below}"
    return None


def split_by_station(payload: bytes, settings: FormatSettings) -> dict[str, bytes] | None:
    """The JSON that concerns each station, by its folded name. None unless the payload is JSON that names them all."""
    try:
        whole = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    shares: dict[str, list[Message]] = {}
    for message in whole if isinstance(whole, list) else [whole]:
        if not isinstance(message, dict):
            return None
        names = {station_of(body) for body in open_message(message, settings).bodies} or {None}
        for name in names:
            if name is None:
                return None
            shares.setdefault(name.casefold(), []).append(message)
    if len(shares) == 1:
        return dict.fromkeys(shares, payload)
    return {name: "".join(json.dumps(one) + "\n" for one in own).encode() for name, own in shares.items()}
