"""Lengths and speeds in the words that messages and reports share."""

import math
import re
from collections.abc import Sequence

_COMPASS = "north north-east east south-east south south-west west north-west"
_SENTENCE_END = re.compile(r"(?<=[.!?]) +(?=[^a-z\s])")
_SHORTEST_SENTENCE = 20  # characters


def length(metres: float) -> str:
    """`4.2 mm`, `37 mm` or `1.25 m`, as the page writes it too."""
    millimetres = 1000 * abs(metres)
    return f"{abs(metres):.2f} m" if millimetres >= 1000 else f"{millimetres:.{int(millimetres < 20)}f} mm"


def bearing(east: float, north: float) -> float:
    """Degrees clockwise from north."""
    return math.degrees(math.atan2(east, north)) % 360


def movement(vector: Sequence[float | None]) -> str:
    """`21 mm towards the south-east (132°) and 8.0 mm down`; an up of None is left out."""
    east, north, up = vector[0] or 0.0, vector[1] or 0.0, vector[2]
    angle = round(bearing(east, north)) % 360
    across = f"{length(math.hypot(east, north))} towards the {_COMPASS.split()[round(angle / 45) % 8]} ({angle}°)"
    return across if up is None else f"{across} and {length(up)} {'up' if up > 0 else 'down'}"


def kind_text(kind: str) -> str:
    return str(kind).replace("_", " ")


def sentences(message: str) -> tuple[str, str]:
    """A message's first sentence, and the rest. A stop inside a name, as in `St. Anna`, ends none."""
    found = _SENTENCE_END.search(message, _SHORTEST_SENTENCE)
    return (message[: found.end()].rstrip(), message[found.end() :]) if found else (message, "")


def pace(speed: float, usual: float | None) -> str:
    """`12.0 mm a day, against its usual 3.0 mm a day`, from metres a day."""
    return f"{length(speed)} a day" + ("" if usual is None else f", against its usual {length(usual)} a day")
