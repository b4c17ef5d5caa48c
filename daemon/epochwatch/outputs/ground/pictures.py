"""Opening the pictures that the settings name, and writing pictures for a browser."""

import io
import logging
import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, UnidentifiedImageError

from epochwatch.errors import InputError

FORMATS = ("PNG", "JPEG", "TIFF", "WEBP")  # no SVG, which can hold scripts
_MOST_PIXELS = 50_000_000  # they take 200 MB while they are read
_LOGO = (720, 240)
DAMAGE = (OSError, SyntaxError, ValueError, TypeError, OverflowError)  # what Pillow raises for a damaged file

logging.getLogger("PIL").setLevel(logging.CRITICAL)  # it logs what it then raises


@dataclass(frozen=True)
class Picture:
    content: bytes
    content_type: str

    @property
    def data_url(self) -> str:
        return f"data:{self.content_type};base64,{b64encode(self.content).decode()}"


@contextmanager
def opened(path: Path) -> Iterator[Image.Image]:
    """A fault in reading it, also within the block, is an InputError."""
    too_large = f"{path}: has over {_MOST_PIXELS // 10**6} million pixels; crop it to the site, or make it coarser"
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=FORMATS) as image:
            if image.width * image.height > _MOST_PIXELS:
                raise InputError(too_large)
            if image.mode.startswith(("I", "F")):
                raise InputError(f"{path}: holds measurements, as a terrain model does; export it with 8 bits a colour")
            yield image
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except UnidentifiedImageError:
        raise InputError(f"{path}: is not a PNG, JPEG, TIFF or WebP image") from None
    except DAMAGE as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def encoded(image: Image.Image, kind: str) -> Picture:
    buffer = io.BytesIO()
    image.save(buffer, kind, quality=80, method=1)
    return Picture(buffer.getvalue(), f"image/{kind.lower()}")


def logo(path: Path) -> Picture:
    with opened(path) as image:
        small = image.convert("RGBA")
        small.thumbnail(_LOGO)
        return encoded(small, "PNG")
