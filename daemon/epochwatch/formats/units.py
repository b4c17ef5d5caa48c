"""Units as people write them, and the numbers that loggers write for no value."""

import re
import unicodedata

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "dm": 0.1, "ft": 0.3048, "usft": 1200 / 3937}
_SPELLINGS = {
    "m": "metre metres meter meters",
    "cm": "centimetre centimetres centimeter centimeters",
    "mm": "millimetre millimetres millimeter millimeters",
    "ft": "feet foot",
    "deg": "° degree degrees dd",
    "gon": "grad grads",
    "arcsec": "\" '' ′′ arcseconds",
}
_UNIT_OF = {unit: unit for unit in (*METRES, "deg", "gon", "mgon", "cc", "rad", "arcsec", "mgal", "gal", "dms")} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
_OTHER_LENGTHS = {"in": 0.0254, "inch": 0.0254, "inches": 0.0254, "μm": 1e-6, "um": 1e-6, "nm": 1e-9}
# A level is a length, whatever it is counted from.
_LEVEL = re.compile(r"[ _]*(?:head|a\.?m?\.?s\.?l\.?|bgl)$")
_OTHER_UNITS = re.compile(
    r"[kmh]?pa|psi|m?bar|°.?|deg ?[cf]|%|mv|volts?|hz|digits|[μµmu]rad|[a-z]{1,2}/[a-z]{1,3}\d?|[cm]?m ?h2o",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"([-+−]?[\d.,][\d., ]{0,40}?(?:[eE][-+]?\d{1,3})?) ?([^\W\d_].{0,15}|[°%‰].{0,8})")
# Campbell's loggers write 7999 or 6999 where a number does not fit.
FILLER = re.compile(r"(?:-999+|\+?9999+|[-+]?[67]999)(?:[.,](?:0*|9+0*))?|-?9\.9+[eE]\+?\d\d")
_COLDEST, _HOTTEST = -100.0, 200.0  # °C; beyond these a thermistor is open or shorted


def known_unit(text: str) -> str | None:
    """The usual symbol of a unit in any of its spellings."""
    return _UNIT_OF.get(text.strip("()[] ").lower())


def is_unit(text: str) -> bool:
    """Whether this is a unit, rather than a remark or a name."""
    return bool(known_unit(text) or metres_in(text) or _OTHER_UNITS.fullmatch(text))


def metres_in(unit: str | None) -> float | None:
    """The size of a unit of length; None for any other.

    >>> metres_in("cm_head"), metres_in("kPa")
    (0.01, None)
    """
    text = _LEVEL.sub("", unicodedata.normalize("NFKC", unit or "").lower().strip())
    return METRES.get(known_unit(text) or "") or _OTHER_LENGTHS.get(text)


def split_unit(cell: str) -> tuple[str, str]:
    """`1.5 mm` as its number and its unit, which is empty if there is none."""
    found = _WITH_UNIT.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell))
    return (found[1], found[2]) if found and not re.fullmatch(r"[eEdD][-+]?\d+", found[2]) else (cell, "")


def celsius(value: float, unit: str | None) -> float | None:
    """None for what cannot be a sensor's temperature."""
    scale = re.sub(r"deg(?:rees?)?|[\W_]", "", unicodedata.normalize("NFKC", unit or "").lower())
    if scale in ("f", "fahrenheit"):
        value = round((value - 32) / 1.8, 6)
    elif scale in ("k", "kelvin"):
        value = round(value - 273.15, 6)
    return value if _COLDEST < value < _HOTTEST else None
