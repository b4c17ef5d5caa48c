"""All that a site's detectors remember, as bytes. It is only a cache: what does not fit is rebuilt from the facts.

Its version is a digest of the monitor's own source, so no change of a detector can ever be given an old cache.
"""

import hashlib
import io
import pickle
import zlib
from enum import Enum
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

# A store may come from anywhere, so a cache may name only plain containers and the monitor's own classes.
_OURS = ("epochwatch.monitor.", "epochwatch.formats.records", "epochwatch.geodesy.frames")
_ALLOWED = {
    "builtins": {"slice", "set", "frozenset", "list", "dict", "range", "complex"},
    "collections": {"deque", "Counter", "defaultdict"},
    "array": {"array", "_array_reconstructor"},
    "numpy": {"ndarray", "dtype"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
    "epochwatch.config.site": {"Period"},
    "epochwatch.config.limits": {"Trigger"},
}


class Unfit(Exception):
    """The cache is damaged, or was made by another release."""


def _member(kind: type[Enum], name: str) -> Enum:
    """Stands in for `getattr`, by which Python before 3.11.4 pickles the member of an enumeration."""
    return kind.__members__[name]


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("builtins", "getattr"):
            return _member
        if name in _ALLOWED.get(module, ()):
            return super().find_class(module, name)
        found = super().find_class(module, name) if module.startswith(_OURS) and "." not in name else None
        if not isinstance(found, type) or not found.__module__.startswith(_OURS):
            raise Unfit(f"it names {module}.{name}")
        return found


@cache
def version() -> bytes:
    package = Path(str(resources.files("epochwatch")))
    others = ("formats/records.py", "geodesy/frames.py", "config/limits.py")
    digest = hashlib.sha256(np.__version__.partition(".")[0].encode())
    for path in [*sorted((package / "monitor").rglob("*.py")), *(package / name for name in others)]:
        digest.update(path.read_bytes())
    return digest.digest()


def freeze(state: object) -> bytes:
    """A copy that later changes of the monitor cannot reach. Quick: compressing is left to `seal`."""
    return version() + pickle.dumps(state, 4)


def seal(frozen: bytes) -> bytes:
    """Compressed, and with a checksum that shows damage."""
    return zlib.compress(frozen, 1)


def thaw(sealed: bytes) -> Any:
    try:
        raw = zlib.decompress(sealed)
        if not raw.startswith(version()):
            raise Unfit("it was made by another release")
        return _Unpickler(io.BytesIO(raw[len(version()) :])).load()
    except Unfit:
        raise
    except Exception as error:  # whatever is wrong with it, the facts are still there
        raise Unfit(f"it is damaged: {error}") from None
