"""The bytes of a saved table as text."""

import codecs
import re
import unicodedata

from epochwatch.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive, where text is needed",
    b"\xd0\xcf\x11\xe0": "an Excel workbook, where text is needed",
    b"%PDF": "a PDF document, not a table",
    b"\x1f\x8b": "packed with gzip; unpack it",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "gb18030", "cp932", "cp949"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\x00\x1a\ufeff\u200b]|\x1b\\[[0-9;]*m")


def decode_text(content: bytes, name: str) -> tuple[str, list[str]]:
    """The text, with `\\n` line ends and composed accents, and a note if its encoding had to be guessed."""
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"{name}: this is {kind}")
    notes = []
    if encoding := _wide_encoding(content):
        text = content.decode(encoding, "replace")
    else:
        text = content.decode("utf-8", "surrogateescape")
        if first := _UNDECODED.search(text):
            line = len((text[: first.start()] + ".").splitlines())
            text, encoding = _legacy(content, text)
            notes.append(
                f"{name}, line {line}: the encoding is not UTF-8 and was taken to be {encoding}; "
                "if names look wrong, save the file as UTF-8"
            )
    head = text[:4096].rstrip("\x00")
    if len(_CONTROL.findall(head)) > max(8, len(head) // 20):
        raise InputError(f"{name}: this is binary data, not a text table")
    text = _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text), notes


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > 0.7 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.7 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def _legacy(content: bytes, as_utf8: str) -> tuple[str, str]:
    """Numbers are the same in every code page, so a wrong guess can spoil only names."""
    stray = len(_UNDECODED.findall(as_utf8))
    if len(re.findall("[\x80-\u017f]", as_utf8)) >= stray:
        mended = _UNDECODED.sub(lambda found: bytes([ord(found[0]) & 0xFF]).decode("cp1252", "replace"), as_utf8)
        return mended, "UTF-8 with stray cp1252 letters"
    from charset_normalizer import from_bytes

    words = [word for word in re.split(rb"[\s,;\"]+", content[:200_000]) if not word.isascii()]
    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    encoding = best.encoding if best else "cp1252"
    return content.decode(encoding, "replace"), encoding
