"""What a heading says when it is more than a known name: `Mine_N`, `P1 east (mm)`, `Ellips. Height`, `Easting RMS`."""

import re
import unicodedata
from typing import NamedTuple

from epochwatch.formats.tables.layout import split_heading

_AXIS_OF = {
    word: key
    for key, words in {
        "east": "e de δe east easting eastings eastward deast ew rechtswert este",
        "north": "n dn δn north northing northings northward dnorth ns hochwert nord norte",
        "up": "u du δu dh δh up upward dup ud vertical vert",
        "down": "down",
        "height": "h height hgt ht elevation elev altitude alt rl höhe hoehe cota",
        "lat": "lat latitude",
        "lon": "lon lng long longitude",
        "x": "x dx δx",
        "y": "y dy δy",
        "z": "z dz δz",
    }.items()
    for word in words.split()
}
_SIGMA_OF = {"lon": "seast", "lat": "snorth", "height": "sup", "down": "sup"}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SIGMA = _words("sd sig sigma std stdev stddev dev deviation standard rms err error accuracy uncertainty σ")
_QUALITY = _words("q quality fix status")
# These say how a coordinate is counted, and not whose it is.
_PLAIN = _words(
    "d δ delta disp displ displacement deformation movement shift cum cumulative total coord coordinate coordinates "
    "pos position local grid utm ecef wgs84 wgs baseline component decimal degree degrees deg m mm cm above sea level "
    "ell ellip ellips ellipsoid ellipsoidal ortho orthometric msl"
)
_NO_COORDINATE = _words(
    "vel velocity speed rate acc accel acceleration tilt incl angle gyro mag wind residual res corr cov correlation "
    "antenna ant instrument reflector pole geoid undulation snow water initial origin sat sats obs dop mask alarm"
)
_WORD = re.compile(r"[^\W_]+")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_NUMBERED = re.compile(r"([^\W\d_]+)(\d+)|(.*\d)([^\W\d_]+)")
_BRACKETS = re.compile(r".+?[(\[]([^()\[\]]+)[)\]]")
_INNER_UNIT = re.compile(r"(?<!\d)[ _](mm|cm|[kh]Pa|psi|mbar|degC|degF)[ _]", re.IGNORECASE)
_LAST_UNIT = re.compile(r"[ _/]([kmh]?Pa|psi|m?bar|deg[CF]|°[CF]?|%|[μmu]rad|μm|um|inch|inches|Hz)$", re.IGNORECASE)
ELLIPSOIDAL = re.compile(r"(?<![a-z])ell|hae", re.IGNORECASE)
ORTHOMETRIC = re.compile(r"ortho|msl|sea.level", re.IGNORECASE)


class Meaning(NamedTuple):
    key: str
    owner: str  # what is left of the heading; in a wide table, the station


def stated_unit(heading: str) -> str | None:
    """The unit in a heading, spelt as it is there.

    >>> [stated_unit(one) for one in ("P4 (kPa)", "MJ9/mm", "toe_extensometer_cm_E2", "east")]
    ['kPa', 'mm', 'cm', None]
    """
    heading = unicodedata.normalize("NFKC", heading[:200]).strip()
    if found := _BRACKETS.fullmatch(heading):
        return found[1].strip()
    found = _LAST_UNIT.search(heading)
    return found[1] if found else split_heading(heading)[1] or next(iter(_INNER_UNIT.findall(heading)), None)


def plain_heading(heading: str) -> str:
    """`X (north)` is `north`: a survey's x may point either way."""
    name, remark = split_heading(heading)
    return remark if remark and name.upper() in ("X", "Y") and _AXIS_OF.get(remark) in ("east", "north") else heading


def meaning_of(heading: str) -> Meaning | None:
    """The coordinate, sigma or quality that a heading names among other words.

    >>> meaning_of("P-01_dE (mm)"), meaning_of("Easting RMS"), meaning_of("vel_east")
    (Meaning(key='east', owner='P-01'), Meaning(key='seast', owner=''), None)
    """
    name, unit = split_heading(heading)
    if unit and "/" in unit:
        return None  # a rate
    if unit in _AXIS_OF:
        name = f"{name} {unit}"  # `P1 (east)`
    name = _CAMEL.sub("\0", name)
    words = list(_WORD.finditer(name))
    texts = [word[0].casefold() for word in words]
    if _NO_COORDINATE.intersection(texts) or name.startswith(("v_", "v ")):
        return None
    telling = [at for at, text in enumerate(texts) if text not in _PLAIN | _SIGMA]
    # A letter counts only at either end, and a whole word beats it: `E_north` is north of E.
    axes = [at for at in telling if texts[at] in _AXIS_OF and (len(texts[at]) > 2 or at in (telling[0], telling[-1]))]
    if axes:
        axis = max(axes, key=lambda at: (len(texts[at]) > 2, at))
        key = _AXIS_OF[texts[axis]]
        key = _SIGMA_OF.get(key, f"s{key}") if _SIGMA.intersection(texts) else key
    elif len(texts) > 1 and texts[-1] in _QUALITY:
        axis, key = len(texts) - 1, "quality"
    elif len(texts) > 1 and texts[-1] in ("se", "sn", "su", "sde", "sdn", "sdu"):
        axis, key = len(texts) - 1, f"s{_AXIS_OF[texts[-1][-1]]}"
    else:
        return _numbered(name)
    # A letter that is all that is left is a station's name: `D_east`.
    rest = [at for at in telling if at != axis] or [
        at for at, word in enumerate(words) if word[0] in "DM" and at != axis
    ]
    return Meaning(key, name[words[rest[0]].start() : words[rest[-1]].end()].replace("\0", "") if rest else "")


def _numbered(name: str) -> Meaning | None:
    """`X1`, `east2` and `P1E`."""
    found = _NUMBERED.fullmatch(name.replace("\0", ""))
    if found and (key := _AXIS_OF.get((found[1] or found[4]).casefold())):
        return Meaning(key, found[2] or found[3])
    return None
