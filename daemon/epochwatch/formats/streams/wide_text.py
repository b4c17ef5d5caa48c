"""Streams that Windows has saved as UTF-16 or UTF-32, which the decoder reads once they are UTF-8 again."""

import codecs
import json
from collections.abc import Iterator
from itertools import chain


def wide_encoding(head: bytes) -> str | None:
    """The codec, with its byte order, of a file that starts so; None for narrow text and for binary data."""
    encoding: str = json.detect_encoding(head)
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be"
    sample = head[:400].decode(encoding, "replace")
    plain = sum(" " <= letter <= "~" for letter in sample) >= 0.7 * len(sample)
    return encoding if plain and not encoding.startswith("utf-8") else None


def as_utf8(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """At least one block. Anything but wide text is left alone."""
    first = next(blocks, b"")
    blocks = chain([first], blocks)
    if encoding := wide_encoding(first):
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        return (decoder.decode(block).encode() for block in blocks)
    return blocks
