"""The page's files, and uPlot from the uplot-python package. Each is read and compressed when first asked for."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_UPLOT = {"uplot.js": "uPlot.iife.js", "uplot.css": "uPlot.min.css"}


@dataclass(frozen=True)
class Asset:
    packed: bytes  # gzip
    content_type: str
    etag: str


@cache
def _files() -> dict[str, Path]:
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    # Found without importing the package, which would load IPython.
    if (spec := find_spec("uplot")) and spec.origin:
        files |= {name: Path(spec.origin).with_name("static") / file for name, file in _UPLOT.items()}
    return files


@cache
def _load(path: Path) -> Asset:
    packed = gzip.compress(path.read_bytes(), 6, mtime=0)
    return Asset(packed, _TYPES[path.suffix], f'W/"{hashlib.sha256(packed).hexdigest()[:20]}"')


def find_asset(name: str) -> Asset | None:
    """The name is only ever looked up, and never becomes part of a path."""
    path = _files().get(name)
    return _load(path) if path else None
