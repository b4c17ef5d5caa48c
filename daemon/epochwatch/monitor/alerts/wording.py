"""Movement in plain words, the same in alerts, messages and reports."""

import math
from collections.abc import Sequence

_POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def length(metres: float) -> str:
    """`4.2 mm`, `37 mm` or `1.25 m`."""
    size = abs(metres)
    if size >= 1:
        return f"{size:.2f} m"
    return f"{size * 1000:.{0 if size >= 0.02 else 1}f} mm"


def bearing(east: float, north: float) -> float:
    """Degrees clockwise from north."""
    return math.degrees(math.atan2(east, north)) % 360


def towards(east: float, north: float) -> str:
    angle = round(bearing(east, north)) % 360
    return f"towards the {_POINTS[round(angle / 45) % 8]} ({angle}°)"


def movement(vector: Sequence[float | None], *, horizontal: bool = True, vertical: bool = True) -> str:
    """`21 mm towards the south-east (132°) and 8.0 mm down`; an unknown up is left out."""
    east, north, up = vector[0] or 0.0, vector[1] or 0.0, math.nan if vector[2] is None else vector[2]
    parts = []
    if horizontal or math.isnan(up):
        parts.append(f"{length(math.hypot(east, north))} {towards(east, north)}")
    if vertical and not math.isnan(up):
        parts.append(f"{length(up)} {'up' if up > 0 else 'down'}")
    return " and ".join(parts)


def amount(value: float, unit: str) -> str:
    """A sensor's value, with its sign. Lengths are in metres, and go down to hundredths of a millimetre."""
    if unit != "m":
        return f"{value:.5g} {unit}".strip()
    return "−" * (value < 0) + (
        f"{abs(value) * 1000:.{2 + (abs(value) < 2e-5)}f} mm" if abs(value) < 0.002 else length(value)
    )


def listed(names: Sequence[str]) -> str:
    """`A`, `A and B`, `A, B and C`, or `A, B, C, D and 9 more`."""
    shown = list(names) if len(names) <= 5 else [*names[:4], f"{len(names) - 4} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
