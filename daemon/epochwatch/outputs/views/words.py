"""Lengths and speeds in the words that messages and reports share."""

import re

from epochwatch.monitor.alerts.wording import length

_SENTENCE_END = re.compile(r"(?<=[.!?]) +(?=[^a-z\s])")
_SHORTEST_SENTENCE = 20  # characters


def kind_text(kind: str) -> str:
    return str(kind).replace("_", " ")


def sentences(message: str) -> tuple[str, str]:
    """A message's first sentence, and the rest. A stop inside a name, as in `St. Anna`, ends none."""
    found = _SENTENCE_END.search(message, _SHORTEST_SENTENCE)
    return (message[: found.end()].rstrip(), message[found.end() :]) if found else (message, "")


def pace(speed: float, usual: float | None) -> str:
    """`12.0 mm a day, against its usual 3.0 mm a day`, from metres a day."""
    return f"{length(speed)} a day" + ("" if usual is None else f", against its usual {length(usual)} a day")
