"""Values made safe to leave the program: for JSON, for a terminal or log, and for a spreadsheet."""

import dataclasses
import math
import re
from enum import Enum
from typing import Any

_AS_IS = frozenset((str, int, bool, type(None)))
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def plain(value: Any) -> Any:
    """Only JSON's own types: arrays and dataclasses are unpacked, and what is not finite becomes None."""
    kind = type(value)
    if kind is float:
        return value if math.isfinite(value) else None
    if kind in _AS_IS:
        return value
    if isinstance(value, dict):
        return {
            str(key): item if (type(item) is float and item - item == 0) or type(item) in _AS_IS else plain(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return plain(vars_of(value)) if dataclasses.is_dataclass(value) else value


def vars_of(instance: Any) -> dict[str, Any]:
    """A dataclass's fields by name, not copied."""
    return {name: getattr(instance, name) for name in instance.__dataclass_fields__}


def printable(text: str) -> str:
    """The text with control characters written as escapes."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def cell(value: object) -> object:
    """A CSV cell that no spreadsheet will run as a formula, and no terminal as a command. Lines and tabs stay."""
    if not isinstance(value, str):
        return value
    text = _CONTROL.sub(
        lambda found: found[0] if found[0] in "\n\t" else printable(found[0]), value.replace("\r\n", "\n")
    )
    return "'" + text if value.lstrip().startswith(("=", "+", "-", "@")) else text
