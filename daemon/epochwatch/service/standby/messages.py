"""The one message that two daemons exchange: a signature, a line break, and JSON."""

import hmac

from pydantic import ValidationError

from epochwatch.service.standby.ledger import SKEW
from epochwatch.service.standby.notes import Model, Note

_LARGEST = 4 << 20  # bytes


class Refused(Exception):
    """A message is not believed. The reason repeats nothing of it."""


class Beat(Model):
    sender: str
    time: float
    run: str  # new at each start of the sender
    to: str  # the receiver's `run`, as far as the sender knows
    notes: list[Note]
    more: bool  # further notes will follow
    got: dict[str, float]  # the name and `at` of the receiver's notes that have arrived


def _signature(body: bytes, secret: str) -> bytes:
    return hmac.new(secret.encode(), body, "sha256").hexdigest().encode()


def pack(beat: Beat, secret: str) -> bytes:
    body = beat.model_dump_json().encode()
    return _signature(body, secret) + b"\n" + body


def unpack(payload: bytes, secret: str, sender: str, now: float) -> Beat:
    signature, _, body = payload.partition(b"\n")
    if len(payload) > _LARGEST:
        raise Refused("it is too large")
    if not hmac.compare_digest(signature, _signature(body, secret)):
        raise Refused("its signature is wrong; `secret` must be the same for both daemons")
    try:
        beat = Beat.model_validate_json(body)
    except ValidationError:
        raise Refused("it cannot be read; both daemons should be of one release") from None
    if beat.sender != sender:
        raise Refused("it is from another daemon")
    if abs(beat.time - now) > SKEW:
        way = "in the past" if beat.time < now else "in the future"
        raise Refused(f"it is dated more than {SKEW:.0f} s {way}; check both hosts' clocks")
    return beat
