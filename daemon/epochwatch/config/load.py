"""Reads the settings file. Every fault is refused with its file, key and cause, and no secret is repeated."""

import difflib
import os
import re
import tomllib
import typing
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic import BaseModel, SecretStr, ValidationError
from pydantic_core import ErrorDetails

from epochwatch.config.root import Config
from epochwatch.config.secrets import Redactor
from epochwatch.errors import InputError
from epochwatch.formats.tables.text import decode_text

_LARGEST = 32 << 20
_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_][A-Za-z0-9_]*)\}")
_SHELL_FORM = re.compile(r"(?<!\$)\$\{([A-Za-z_][A-Za-z0-9_]*):?[-=?+][^}]*\}")
_URL = re.compile(r"[a-z][a-z0-9+.-]*://(?P<login>[^?]*@)?[^?]*(?P<options>.*)", re.IGNORECASE | re.DOTALL)
# What would end a password in a URL's login, or the value of one of its options.
_ENDINGS = {"login": re.compile(r"[/@?#%\s\[\]]"), "options": re.compile(r"[&;#%+\s]")}
_MOST_FAULTS = 10


def load_config(path: Path | str) -> Config:
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > _LARGEST:
        raise InputError(f"{path}: a settings file cannot be larger than {_LARGEST >> 20} MB")
    text, guessed = decode_text(content, str(path))
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_toml_advice(text, str(error))}") from None
    # A history goes by its name, and the guess may change with the next edit. In comments it does no harm.
    if guessed and not repr(document).isascii():
        raise InputError(f"{path}: is not UTF-8, so its accented letters could be misread; save it as UTF-8")
    return parse_config(document, path)


def parse_config(document: dict[str, Any], path: Path) -> Config:
    """Settings from a TOML document; `path` names it in errors, and relative paths start at its folder."""
    taken: list[str] = []
    expanded = _expand(document, (), document, path, taken)
    try:
        return Config.model_validate(expanded, context={"folder": path.absolute().parent})
    except ValidationError as error:
        faults = error.errors(include_url=False)
        # A list that is "too short" only because its one entry is faulty is no news.
        faults = [fault for fault in faults if fault["type"] != "too_short" or not fault["input"]] or faults
        lines = [f"{path}: {_place(fault['loc'], document)}{_cause(fault)}" for fault in faults[:_MOST_FAULTS]]
        if len(faults) > _MOST_FAULTS:
            lines.append(f"and {len(faults) - _MOST_FAULTS} more")
        raise InputError(Redactor(taken).clean("\n".join(lines))) from None


def _toml_advice(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[“”„‘’]", line):
        return '; use straight quotes (")'
    if re.search("[\u00a0\u2007\u202f\u200b]", line):
        return "; the line holds a no-break space, as text copied from a page does"
    if line.startswith("```"):
        return "; remove the lines with ```"
    if "\\" in line:
        return "; write a path with / or put it in single quotes"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point"
    if re.search(r"=\s*[^\s\"'\[{]", line):
        return '; text and durations go in quotes, as in epoch = "1h"'
    return ""


def _expand(value: Any, place: tuple[str | int, ...], document: Any, path: Path, taken: list[str]) -> Any:
    """Fill in `${NAME}` from the environment; `$${NAME}` stands for itself."""
    if isinstance(value, dict):
        return {key: _expand(item, (*place, key), document, path, taken) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, (*place, number), document, path, taken) for number, item in enumerate(value)]
    if not isinstance(value, str) or "${" not in value:
        return value
    if shell := _SHELL_FORM.search(value):
        raise InputError(f"{path}: {_place(place, document)}a variable takes no default; write ${{{shell[1]}}}")
    url = _URL.match(value)

    def fill(found: re.Match[str]) -> str:
        if found[1]:
            return found[0][1:]
        if found[2] not in os.environ:
            raise InputError(f"{path}: {_place(place, document)}the environment variable {found[2]} is not set")
        text = os.environ[found[2]]
        if re.search("[\udc80-\udcff]", text):
            raise InputError(f"{path}: {_place(place, document)}the environment variable {found[2]} is not UTF-8")
        taken.append(text)
        in_value = value[found.start() - 1 : found.start()] == "="  # else it may hold whole options
        for part in ("login", "options") if in_value else ("login",):
            if url and url.start(part) <= found.start() < url.end(part):
                return _ENDINGS[part].sub(lambda sign: quote(sign[0], safe=""), text)
        return text

    return _VARIABLE.sub(fill, value)


def _place(location: tuple[str | int, ...], document: Any) -> str:
    """`site "slope", station "P1", source: `, with names where the file gives them."""
    parts: list[str] = []
    for key in location:
        if isinstance(key, int):
            document = document[key] if isinstance(document, list) and key < len(document) else None
            name = document.get("name") if isinstance(document, dict) else None
            parts[-1] += f" {name!r}," if isinstance(name, str) else f"[{key + 1}]"
        else:
            document = document.get(key) if isinstance(document, dict) else None
            parts.append(key)
    return ".".join(parts).replace(",.", ", ").removesuffix(",") + ": " if parts else ""


def _cause(fault: ErrorDetails) -> str:
    kind, key = fault["type"], str(fault["loc"][-1]) if fault["loc"] else ""
    if kind == "extra_forbidden":
        known = _keys(fault["loc"][:-1])
        close = difflib.get_close_matches(key.lower(), known, 1)
        return "unknown key; " + (f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(known)}")
    if kind == "missing":
        return "is missing" + {"site": "; add a [[site]]", "station": "; add a [[site.station]]"}.get(key, "")
    if kind == "tuple_type" and isinstance(fault["input"], dict):
        return "write this table with double brackets, as in [[site]]"
    if kind == "model_type":
        return "should be a table, written with single brackets"
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should").replace("tuple", "list")
    return message[:1].lower() + message[1:] if kind != "value_error" else message


def _keys(location: tuple[str | int, ...]) -> list[str]:
    model: type[BaseModel] | None = Config
    for key in location:
        if isinstance(key, str) and model and key in model.model_fields:
            model = _model_in(model.model_fields[key].annotation)
    return sorted(field.alias or name for name, field in model.model_fields.items()) if model else []


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)


def secrets_of(value: Any) -> list[str]:
    """Every password and token in some settings."""
    if isinstance(value, SecretStr):
        return [value.get_secret_value()]
    if isinstance(value, tuple):
        return [secret for item in value for secret in secrets_of(item)]
    if not isinstance(value, BaseModel):
        return []
    # A model that lists its secrets knows which part of a URL is one.
    own = list(getattr(value, "secrets", ()))
    listed = hasattr(value, "secrets")
    return own + [s for _, item in value if not (listed and isinstance(item, SecretStr)) for s in secrets_of(item)]
