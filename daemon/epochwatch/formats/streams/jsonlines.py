"""JSON: gpsd's TPV, GST and SKY, and our own `solution` and `reading`, which are what `decode --json` prints."""

import json
import math
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.gpstime import EARLIEST, LATEST
from epochwatch.formats.records import ABOVE_GEOID, BASELINE, GEODETIC, Frame, Quality, Reading, Solution, Vector
from epochwatch.formats.streams import joining
from epochwatch.formats.streams.envelopes import open_message, path_to, station_of
from epochwatch.formats.streams.framing import MAX_LINE
from epochwatch.formats.streams.joining import NOWHERE, Joiner
from epochwatch.formats.streams.pos import on_earth
from epochwatch.formats.streams.quality_codes import coded
from epochwatch.formats.streams.tally import Sky, Tally
from epochwatch.formats.streams.ubx import SYSTEMS
from epochwatch.formats.uncertainty import from_sigmas
from epochwatch.formats.units import FILLER, celsius, metres_in, split_unit
from epochwatch.formats.zones import from_local, parse_zone
from epochwatch.geodesy.frames import to_geodetic
from epochwatch.plain import printable
from epochwatch.times import parse_time

_Message = dict[str, Any]
_GPSD_STATUS = {
    2: Quality.DGPS,
    3: Quality.FIXED,
    4: Quality.FLOAT,
    5: Quality.ESTIMATED,
    6: Quality.ESTIMATED,
    7: Quality.HELD,
    8: Quality.HELD,
}
_PLACES = frozenset(("lat", "e", "x"))
_DECODER = json.JSONDecoder()
_OPENING = re.compile(r"[ \t]*\{")
_FAULTS = (ValueError, TypeError, LookupError, AttributeError, OverflowError)


def parse(line: bytes) -> list[_Message] | None:
    """The object, or the array of objects, that ends a line; None if there is none."""
    line = line.strip(b" \t\0")
    if not line.endswith((b"}", b"]")):
        return None
    # Junk may come first, such as a message that was cut short.
    for start in dict.fromkeys((0, line.find(b"{"), line.rfind(b'{"class"'), line.rfind(b"{"))):
        try:
            found = json.loads(line[max(start, 0) :].decode("utf-8-sig", "replace"))
        except (ValueError, RecursionError):
            continue
        messages = found if isinstance(found, list) else [found]
        return messages if messages and all(isinstance(message, dict) for message in messages) else None
    return None


def _number(message: _Message, key: str, limit: float = 1e7) -> float | None:
    value = message.get(key)
    if value is None:
        return None
    if isinstance(value, bool) or not abs(number := float(value)) <= limit:
        raise ValueError
    return number


def _whole(message: _Message, key: str) -> int | None:
    number = _number(message, key)
    return None if number is None else int(number)


def _time(value: Any, zone: str | None = None) -> float:
    if isinstance(value, str):
        if not re.fullmatch(r"\d{10,13}(\.\d*)?", value):
            if zone and not datetime.fromisoformat(value.strip()).tzinfo:
                return from_local([parse_time(value)], parse_zone(zone))[0][0]
            return parse_time(value)
        value = float(value)
    return float(value) / 1000 if value > 1e11 else float(value)  # JavaScript counts milliseconds


def _geodetic(message: _Message, height: str, altitude: str) -> tuple[Vector, Frame]:
    lat, lon = _number(message, "lat", 90), _number(message, "lon", 180)
    if lat is None or lon is None:
        return NOWHERE, GEODETIC
    for key, frame in ((height, GEODETIC), (altitude, ABOVE_GEOID)):
        if (value := _number(message, key, 1e5)) is not None:
            return (lat, lon, value), frame
    return (lat, lon, math.nan), GEODETIC


def _position(message: _Message) -> tuple[Vector, Frame]:
    """Gateways write null for the keys that they do not use."""
    given = {key for key in ("lat", "e", "x") if message.get(key) is not None}
    if "e" in (given or message):
        east, north, up = (_number(message, key) for key in "enu")
        return NOWHERE if east is None or north is None else (east, north, math.nan if up is None else up), BASELINE
    if "x" in given:
        x, y, z = (_number(message, key) for key in "xyz")
        if x is None or y is None or z is None or not on_earth(x, y, z):
            return NOWHERE, GEODETIC
        return to_geodetic(x, y, z), GEODETIC
    position, frame = _geodetic(message, "height", "altitude")
    return position, frame._replace(datum="tokyo") if message.get("datum") == "tokyo" else frame


def _quality(value: Any, settings: FormatSettings) -> Quality:
    if value is None and settings.columns.get("quality") == "-":
        return Quality.SERIES
    if settings.quality_codes and str(value).isdecimal():
        return coded(int(value), settings.quality_codes)
    return Quality(value.strip().lower())


def _quantity(value: Any) -> tuple[float, str] | None:
    """A number, and its unit if it is text that has one. None for a filler."""
    text, unit = split_unit(value.strip()) if isinstance(value, str) else (repr(value), "")
    if value is None or not text or FILLER.fullmatch(text) or not math.isfinite(number := float(text)):
        return None
    return number, unit


def _reading(message: _Message, settings: FormatSettings) -> Reading | None:
    if (found := _quantity(message["value"])) is None:
        return None
    time = _time(message["time"], settings.time_zone)
    if not EARLIEST <= time < LATEST:
        raise ValueError
    unit = printable(str(found[1] or message.get("unit") or settings.unit or "")[:40]) or None
    size, temperature = metres_in(unit), None
    with suppress(ValueError):  # a bad temperature costs a reading only that
        if "temperature" in settings.columns and (warmth := _quantity(message["temperature"])):
            temperature = celsius(*warmth)
    return Reading(time, found[0] * (size or 1.0), temperature, "m" if size else unit, station_of(message))


def _solution(message: _Message, settings: FormatSettings) -> Solution:
    time, quality = _time(message["time"], settings.time_zone), _quality(message["quality"], settings)
    position, frame = _position(message)
    if not EARLIEST <= time < LATEST or (position is NOWHERE and quality is not Quality.NONE):
        raise ValueError
    east, north, up = (_number(message, key) for key in ("se", "sn", "su"))
    covariance = None if east is None or north is None or up is None else from_sigmas(east, north, up)
    solution = Solution(time, position, quality, frame, covariance, _whole(message, "satellites"))
    solution.age, solution.ratio = _number(message, "age"), _number(message, "ratio")
    solution.code, solution.base_id = _whole(message, "code"), _whole(message, "base_id")
    solution.station = station_of(message)
    if settings.unit and settings.columns and frame.baseline:
        size = metres_in(settings.unit) or 1.0
        solution.position = position[0] * size, position[1] * size, position[2] * size
        if covariance and east and north and up:
            solution.covariance = from_sigmas(east * size, north * size, up * size)
    if message.get("resolution") is not None:
        steps = dict(zip("hv", message["resolution"], strict=True))
        solution.resolution = abs(_number(steps, "h", 100) or 0.0), abs(_number(steps, "v", 100) or 0.0)
    return solution


class JsonReader:
    __slots__ = ("_device", "_joiner", "_lines", "_settings", "_sky", "_tally")

    def __init__(self, tally: Tally, joiner: Joiner, settings: FormatSettings) -> None:
        self._tally, self._joiner, self._settings = tally, joiner, settings
        self._sky = Sky(tally)
        self._lines = b""  # of an indented object
        self._device: object = None

    def whole(self, line: bytes) -> bool:
        """Whether a line that lacks its line end finishes a message."""
        return parse(line) is not None or (line.rstrip() == b"}" and bool(self._lines))

    def leading(self, line: bytes) -> int:
        """Reads the whole objects with which a line starts, and gives their size."""
        if self._lines and not line.startswith(b"{"):
            return 0
        text, end = line.decode("utf-8", "surrogateescape"), 0
        with suppress(ValueError, RecursionError):
            while opening := _OPENING.match(text, end):
                message, end = _DECODER.raw_decode(text, opening.end() - 1)
                self._take([message])
        return len(text[:end].encode("utf-8", "surrogateescape"))

    def _take(self, messages: list[_Message]) -> None:
        self._lines = b""
        for message in messages:
            try:
                self._message(message)
            except _FAULTS:
                self._tally.rejected["json_field"] += 1

    def read(self, line: bytes) -> bool:
        """Read a line; False if it is not JSON."""
        bare = line.strip()
        indent = len(line) - len(line.lstrip())
        if bare == b"{" and not (self._lines and indent > self._lines.index(b"{")):
            self._lines = line.rstrip()[-MAX_LINE:]
            return True
        if self._lines and bare.startswith(b"}") and indent <= self._lines.index(b"{"):
            line = self._lines + b"}"
        elif self._lines and (indent or bare.startswith(b'"')):
            self._lines = (self._lines + line)[:MAX_LINE]
            return True
        elif bare in (b"[", b"]"):
            return True
        messages = parse(line.rstrip(b","))
        self._take(messages or [])
        return messages is not None

    def _message(self, message: _Message) -> None:
        kind = message.get("class")
        if not isinstance(kind, str):
            self._tally.count("json")
            self._measurements(message)
            return
        self._tally.count(printable(kind[:16]))
        if kind not in ("TPV", "GST", "SKY"):
            return
        # One gpsd can serve several receivers, and a station is one.
        self._device = self._device or message.get("device")
        if message.get("device", self._device) != self._device:
            self._tally.rejected["other_device"] += 1
        elif kind == "TPV":
            self._tpv(message)
        elif kind == "GST":
            north, east, up = (_number(message, key) or 0.0 for key in ("lat", "lon", "alt"))
            clock = self._joiner.dated(_time(message["time"]))
            self._joiner.covariance(clock, joining.SIGMAS, from_sigmas(east, north, up))
        elif "satellites" in message and self._sky.wants(self._joiner.epochs):
            for satellite in message["satellites"]:
                if system := SYSTEMS.get(satellite.get("gnssid", 0)):
                    self._sky.add(system, _whole(satellite, "PRN") or 0, _number(satellite, "ss") or 0.0)

    def _measurements(self, message: _Message) -> None:
        bodies, undecoded = open_message(message, self._settings)
        if undecoded:
            self._tally.rejected["no_payload"] += 1
        for body in bodies:
            try:
                self._measurement(body)
            except _FAULTS:
                self._tally.rejected["json_field"] += 1
                self._advise(message, body)

    def _measurement(self, body: _Message) -> None:
        if not self._settings.is_sensor:
            placed = "quality" in body and not body.keys().isdisjoint(_PLACES)
            if placed or body.get("type", "solution") == "solution":
                self._tally.records.append(_solution(body, self._settings))
        elif reading := _reading(body, self._settings):
            self._tally.records.append(reading)
        elif body.get("type") != "summary":
            self._tally.rejected["no_value"] += 1

    def _advise(self, message: _Message, body: _Message) -> None:
        if (
            "payload" not in self._tally.noted
            and body.keys().isdisjoint(_PLACES)
            and (path := path_to(message, _PLACES))
        ):
            text = f"the positions seem to be inside an envelope: give --payload {printable(path[:200])} (`payload`)"
            self._tally.note("payload", text, warning=True)

    def restart(self) -> None:
        self._lines, self._device = b"", None

    def _tpv(self, message: _Message) -> None:
        mode, code = _whole(message, "mode") or 0, _whole(message, "status")
        position, frame = _geodetic(message, "altHAE", "altMSL" if "altMSL" in message else "alt")
        if mode < 2 or position is NOWHERE:
            solution = Solution(0.0, NOWHERE, Quality.NONE, code=code)
        else:
            solution = Solution(0.0, position, _GPSD_STATUS.get(code or 0, Quality.SINGLE), frame, code=code)
            solution.age, solution.base_id = _number(message, "dgpsAge"), _whole(message, "dgpsSta")
            solution.resolution = (0.000111, 0.0001)
        if "time" not in message:
            self._joiner.timeless(solution)
            return
        # gpsd may report an epoch several times, as its sentences come in.
        part = joining.TPV if mode == 3 else joining.FLAT_TPV
        self._joiner.position(self._joiner.dated(_time(message["time"])), part, solution)
