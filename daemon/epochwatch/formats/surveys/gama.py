"""GNU Gama's XML input for local networks (`gama-local`).

Lengths are metres with standard deviations in millimetres. Angles are gons with standard deviations in cc, or
degrees written 57-32-28.4 with standard deviations in seconds. Covariances are in the squares of those units.
"""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

import numpy as np
from defusedxml.common import DefusedXmlException
from defusedxml.sax import parseString

from epochwatch.errors import InputError
from epochwatch.formats.surveys.observations import ARCSECOND, CC, GON, correlated, fault_of
from epochwatch.formats.tables.text import decode_text
from epochwatch.geodesy.covariance import Array
from epochwatch.geodesy.network.model import (
    ANGULAR,
    AXES,
    COORDINATE,
    VECTOR,
    Block,
    Kind,
    Network,
    Observation,
    Point,
    Role,
)
from epochwatch.plain import printable

_KINDS = {
    "direction": (Kind.DIRECTION, "direction-stdev"),
    "angle": (Kind.ANGLE, "angle-stdev"),
    "azimuth": (Kind.AZIMUTH, "azimuth-stdev"),
    "z-angle": (Kind.ZENITH, "zenith-angle-stdev"),
    "distance": (Kind.DISTANCE, "distance-stdev"),
    "s-distance": (Kind.SLOPE, "distance-stdev"),
    "dh": (Kind.LEVEL, "dist"),
}
_CHILDREN = {
    "": {"gama-local", "gama-xml"},
    "gama-local": {"network"},
    "gama-xml": {"network"},
    "network": {"description", "parameters", "points-observations"},
    "points-observations": {"point", "obs", "height-differences", "coordinates", "vectors"},
    "obs": {*_KINDS, "cov-mat"},
    "height-differences": {"dh", "cov-mat"},
    "coordinates": {"point", "cov-mat"},
    "vectors": {"vec", "cov-mat"},
}
# A misspelt attribute of these would silently change the result.
_SIGHT = {"from", "to", "val", "stdev", "from_dh", "to_dh", "extern"}
_ATTRIBUTES = dict.fromkeys(_KINDS, _SIGHT) | {
    "network": {"axes-xy", "angles", "epoch"},
    "point": {"id", "x", "y", "z", "fix", "adj", "extern"},
    "obs": {"from", "orientation", "from_dh", "extern"},
    "angle": _SIGHT | {"bs", "fs", "rs", "bs_dh", "fs_dh"},
    "dh": _SIGHT | {"dist"},
    "vec": {"from", "to", "dx", "dy", "dz", "from_dh", "to_dh", "extern"},
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_SEXAGESIMAL = re.compile(r"[+-]?\d{1,3}-\d{1,2}-\d{1,2}(\.\d*)?", re.ASCII)
_DECLARATION = re.compile(r"<\?xml\s[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w-]+)""")


@dataclass
class _Element:
    file: str
    line: int
    tag: str
    attributes: dict[str, str]
    children: list["_Element"] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def error(self, cause: str) -> InputError:
        return InputError(printable(f"{self.file}, line {self.line}: <{self.tag[:40]}> {cause}"))

    def all(self, tag: str) -> list["_Element"]:
        return [child for child in self.children if child.tag == tag]

    def word(self, key: str, default: str | None = None, choices: tuple[str, ...] = ()) -> str:
        word = self.attributes.get(key) or default
        if word is None:
            raise self.error(f"needs `{key}`")
        if choices and word not in choices:
            raise self.error(f"has {key}={word[:40]!r}, which is not one of {', '.join(filter(None, choices))}")
        return word

    def parse(self, text: str, key: str) -> float:
        if not _NUMBER.fullmatch(text) or not abs(float(text)) < 1e15:
            raise self.error(f"has {text[:40]!r} in `{key}`, which is not a number of a usable size")
        return float(text)

    def number(self, key: str, default: float | None = None) -> float:
        return default if default is not None and key not in self.attributes else self.parse(self.word(key), key)

    def positive(self, key: str, default: float | None = None, below: float = math.inf) -> float:
        if not 0 < (number := self.number(key, default)) < below:
            raise self.error(f"needs `{key}` to be above 0" + (f" and below {below:g}" if below < math.inf else ""))
        return number


class _Tree(ContentHandler):
    def __init__(self, file: str) -> None:
        super().__init__()
        self.open = [_Element(file, 1, "", {})]
        self.locator: Any = None

    def setDocumentLocator(self, locator: Any) -> None:
        self.locator = locator

    def startElement(self, name: str, attrs: Any) -> None:
        parent = self.open[-1]
        values = {key: " ".join(value.split()) for key, value in attrs.items() if value.strip() and ":" not in key}
        element = _Element(parent.file, self.locator.getLineNumber(), name.rpartition(":")[2], values)
        if element.tag not in _CHILDREN.get(parent.tag, ()):
            inside = f"does not belong in <{parent.tag}>"
            raise element.error(inside if parent.tag else "is not the start of Gama's input, which is <gama-local>")
        if unknown := values.keys() - _ATTRIBUTES.get(element.tag, values.keys()) - {"xmlns"}:
            raise element.error(f"has the unknown attribute `{min(unknown)[:40]}`")
        parent.children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        self.open[-1].text.append(content)


def _decoded(content: bytes, name: str) -> tuple[str, list[str]]:
    if (declared := _ENCODING.match(content)) and not declared[1].lower().startswith(b"utf"):
        try:
            return content.decode(declared[1].decode().lower().replace("cp-", "cp")), []
        except (LookupError, UnicodeError):
            pass  # wrongly declared, so it is detected
    return decode_text(content, name)


def looks_like_xml(content: bytes) -> bool:
    return content[:400].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")


def _parsed(text: str, name: str) -> _Element:
    tree = _Tree(name)
    # The text is decoded already, so its declaration no longer holds.
    body = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
    # Older files name Gama's DTD, which is not fetched.
    body = re.sub(r"<!DOCTYPE[^>\[]*>", lambda found: "\n" * found[0].count("\n"), body, count=1)
    try:
        parseString(body.encode(errors="replace"), tree)
    except SAXParseException as error:
        raise InputError(f"{name}, line {error.getLineNumber()}: the XML is broken: {error.getMessage()}") from None
    except DefusedXmlException:
        raise InputError(f"{name}: the file declares XML entities, which are never expanded; write them out") from None
    root = tree.open[0].children[0]
    if len(root.children) != 1:
        raise root.error("must hold exactly one <network>")
    return root.children[0]


def _banded(element: _Element, size: int) -> Array:
    """The symmetric matrix whose upper band is listed row by row."""
    if element.number("dim") != size:
        raise element.error(f"has dim={element.word('dim')}, but there are {size} observations")
    band = element.number("band")
    if band not in range(size):
        raise element.error(f"needs a `band` from 0 to {size - 1}")
    values = [element.parse(word, "its text") for word in "".join(element.text).split()]
    widths = np.minimum(int(band) + 1, size - np.arange(size))
    if len(values) != widths.sum():
        raise element.error(f"holds {len(values)} numbers, but its dim and band call for {widths.sum()}")
    rows = np.repeat(np.arange(size), widths)
    columns = rows + np.concatenate([np.arange(width) for width in widths])
    matrix = np.zeros((size, size))
    matrix[rows, columns] = matrix[columns, rows] = values
    return matrix


class _Reader:
    def __init__(self, sigma0: float) -> None:
        self.sigma0 = sigma0
        self.points: dict[str, Point] = {}
        self.observations: list[Observation] = []
        self.blocks: list[Block] = []
        self.degrees = False

    def point(self, element: _Element, *, observed: bool = False) -> None:
        """A point may be named several times, each time adding to what is known of it."""
        name = element.word("id")
        point = self.points.get(name) or Point(name, plane=Role.UNUSED, height=Role.UNUSED)
        if ("x" in element.attributes) != ("y" in element.attributes):
            raise element.error(f"{name} has only one of x and y")
        for axis in element.attributes.keys() & "xyz":
            held = (point.height if axis == "z" else point.plane) is Role.FIXED and not math.isnan(getattr(point, axis))
            if held and not observed and getattr(point, axis) != element.number(axis):
                raise element.error(f"{name} is already fixed at another {axis}")
            if not held:
                point = replace(point, **{axis: element.number(axis)})  # type: ignore[arg-type]
        for key in ("adj", "fix"):
            axes = element.word(key, "", ("", "xy", "XY", "z", "Z", "xyz", "XYZ", "xyZ", "XYz"))
            roles = {a.lower(): Role.FIXED if key == "fix" else Role.DATUM if a.isupper() else Role.FREE for a in axes}
            point = replace(point, plane=roles.get("x", point.plane), height=roles.get("z", point.height))
        self.points[name] = point

    def _default_sigma(self, element: _Element, section: _Element, value: float) -> float:
        kind, key = _KINDS[element.tag]
        if key not in (element if kind is Kind.LEVEL else section).attributes:
            raise element.error(f"has no `stdev`, and there is no `{key}` to take it from")
        if kind is Kind.LEVEL:
            return self.sigma0 * math.sqrt(element.positive(key))
        terms = [section.parse(word, key) for word in section.word(key).split()]
        if len(terms) > (1 if kind in ANGULAR else 3) or (len(terms) == 3 and abs(terms[2]) > 10):
            raise section.error(f"has a `{key}` that is not " + ("a number" if kind in ANGULAR else "a [b [c]]"))
        constant, factor, power = terms + [0.0, 1.0][len(terms) - 1 :]
        return float(constant + factor * max(value / 1000, 1e-9) ** power)

    def _sight(self, element: _Element, cluster: _Element, section: _Element) -> tuple[Observation, float]:
        """The observation, and the unit in which its standard deviation is written."""
        kind, text = _KINDS[element.tag][0], element.word("val")
        if kind in ANGULAR and _SEXAGESIMAL.fullmatch(text):
            degrees, minutes, seconds = map(float, text.lstrip("+-").split("-"))
            if minutes >= 60 or seconds > 60:
                raise element.error(f"has {text!r} in `val`, with more than 60 minutes or seconds")
            value = math.radians(degrees + minutes / 60 + seconds / 3600) * (-1 if text[0] == "-" else 1)
            unit, self.degrees = ARCSECOND, True
        else:
            value, unit = (element.number("val") * GON, CC) if kind in ANGULAR else (element.number("val"), 1e-3)
        if cluster.all("cov-mat"):
            sigma = 1.0
        else:
            stated = "stdev" in element.attributes
            sigma = element.number("stdev") if stated else self._default_sigma(element, section, value)
        own = element.attributes
        if kind is Kind.ANGLE:
            back, target = element.word("bs", own.get("to")), element.word("fs", own.get("rs"))
        else:
            back, target = "", element.word("to")
        station = element.word("from", cluster.attributes.get("from"))
        heights = element.number("from_dh", cluster.number("from_dh", 0.0)), element.number("to_dh", 0.0)
        circle = str(len(self.observations))
        return Observation(kind, station, target, value, sigma * unit, back, *heights, circle, line=element.line), unit

    def _members(self, element: _Element, cluster: _Element, section: _Element) -> list[tuple[Observation, float]]:
        if element.tag in _KINDS:
            return [self._sight(element, cluster, section)]
        if element.tag == "point":
            self.point(element, observed=True)
            kinds = [kind for kind in COORDINATE if kind in element.attributes]
            if not kinds:
                raise element.error("needs x and y, or z, inside <coordinates>")
            ends, heights = (element.word("id"), ""), (0.0, 0.0)
        else:
            kinds, ends = list(VECTOR), (element.word("from"), element.word("to"))
            heights = element.number("from_dh", 0.0), element.number("to_dh", 0.0)
        return [(Observation(k, *ends, element.number(k), 1.0, "", *heights, line=element.line), 1e-3) for k in kinds]

    def cluster(self, cluster: _Element, section: _Element) -> None:
        members, units = [], []
        for element in cluster.children:
            for seen, unit in [] if element.tag == "cov-mat" else self._members(element, cluster, section):
                if fault := fault_of(seen):
                    raise element.error(fault)
                members.append(seen)
                units.append(unit)
        matrices = cluster.all("cov-mat")
        if len(matrices) > 1 or (members and not matrices and cluster.tag in ("coordinates", "vectors")):
            raise cluster.error("needs exactly one <cov-mat>")
        if matrices and members:
            covariance = _banded(matrices[0], len(members)) * np.outer(units, units)
            try:
                members, blocks = correlated(members, covariance, len(self.observations))
            except ValueError as error:
                raise matrices[0].error(str(error)) from None
            self.blocks += blocks
        self.observations += members


def read_gama(content: bytes, name: str) -> Network:
    """The network in a `.gkf` file."""
    text, notes = _decoded(content, name)
    network = _parsed(text, name)
    settings = replace(network, tag="parameters", attributes={})
    for element in network.all("parameters"):
        settings = replace(element, attributes=settings.attributes | element.attributes)
    if settings.attributes.keys() & {"latitude", "ellipsoid"}:
        notes.append(f"{name}: `latitude` and `ellipsoid` are not used; name the grid's CRS to reduce the observations")
    reader = _Reader(settings.positive("sigma-apr", 10.0))
    for section in network.all("points-observations"):
        for element in section.children:
            if element.tag == "point":
                reader.point(element)
            else:
                reader.cluster(element, section)
    if not reader.observations:
        raise network.error("holds no observations")
    return Network(
        tuple(reader.points.values()),
        tuple(reader.observations),
        tuple(reader.blocks),
        axes=network.word("axes-xy", "ne", AXES),
        clockwise=network.word("angles", "left-handed", ("left-handed", "right-handed")) == "left-handed",
        sigma0=reader.sigma0,
        apriori=settings.word("sigma-act", "aposteriori", ("aposteriori", "apriori")) == "apriori",
        alpha=round(1 - settings.positive("conf-pr", 0.95, below=1), 12),
        tolerance=settings.positive("tol-abs", 1000.0) / 1000,
        degrees=reader.degrees,
        notes=tuple(notes),
    )
