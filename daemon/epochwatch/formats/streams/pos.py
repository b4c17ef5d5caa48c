"""RTKLIB and Emlid solution rows: four layouts, three time scales, two forms of time, with or without a header."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.gpstime import EARLIEST, GPS_ZERO, LATEST, WEEK, midnight, to_utc
from epochwatch.formats.records import BASELINE, GEODETIC, BasePosition, Frame, Quality, Solution, Vector
from epochwatch.formats.streams.quality_codes import CODES
from epochwatch.formats.streams.tally import Tally
from epochwatch.formats.uncertainty import from_geocentric, usable
from epochwatch.geodesy.frames import to_geocentric, to_geodetic
from epochwatch.times import HOUR

QUALITIES = CODES["rtklib"]
_CODES = [b"%d" % code for code in range(len(QUALITIES))]
_SPACES = bytes.maketrans(b'/:,;|"', b"      ")
# The last calendar time of a line: a row that was cut short may stand before it.
_CALENDAR = re.compile(rb'(\d{4}[/-]\d\d?[/-]\d\d?)[\s,;|"T]+(\d\d?):(\d\d):(\d\d(?:\.\d*)?)Z?([^:]*)\Z')
_WEEK = re.compile(rb'\d{4}[\s,;|"]+\d{1,6}(?:\.\d*)?[\s,;|"]+-?\d')
_PADDING = b' \t"\xef\xbb\xbf'
_LAYOUTS = {b"latitude(deg)": "llh", b"latitude(d'": "dms", b"x-ecef": "xyz", b"e-baseline": "enu"}
_WORDS = {
    "llh": "latitude, longitude and height",
    "dms": "degrees, minutes and seconds",
    "xyz": "geocentric x, y, z",
    "enu": "an east, north, up baseline",
}
_COLUMNS = 13  # position, Q, satellites, six sigmas, age, ratio
_METRES_A_DEGREE = 111_120.0


class _Refused(ValueError):
    """Carries the reason that is counted."""


def on_earth(x: float, y: float, z: float) -> bool:
    return 6.2e6 < math.hypot(x, y, z) < 6.5e6


@lru_cache(maxsize=64)
def _day(text: bytes) -> float:
    return midnight(*map(int, text.replace(b"-", b"/").split(b"/")))


def _decimals(text: bytes) -> int:
    return len(text.partition(b".")[2])


def _guess(cells: list[bytes]) -> str | None:
    """The layout that a row's own numbers prove. RTKLIB prints degrees with 9 decimals and metres with 4."""
    first, second, third = map(float, cells[:3])
    decimals = [_decimals(cell) for cell in cells[:3]]
    if len(cells) >= _COLUMNS + 4 and decimals[2] and not any(b"." in cells[at] for at in (0, 1, 3, 4)):
        return "dms"
    if on_earth(first, second, third):
        return "xyz"
    angles = abs(first) <= 90 and abs(second) <= 360
    if angles and min(decimals[:2]) >= 7 > decimals[2]:
        return "llh"
    return "enu" if decimals == [4, 4, 4] or (not angles and max(decimals) < 7) else None


def _angle(degrees: bytes, minutes: bytes, seconds: bytes) -> float:
    if not (0 <= int(minutes) < 60 and 0 <= float(seconds) <= 60):
        raise ValueError
    size = abs(int(degrees)) + int(minutes) / 60 + float(seconds) / 3600
    return -size if degrees.startswith(b"-") else size  # -0 has a sign too


def _position(layout: str, cells: list[bytes]) -> tuple[Vector, float]:
    """The position, and the metres in a unit of its first printed number (of its seconds, for `dms`)."""
    if layout == "dms":
        a, b, c, unit = _angle(*cells[:3]), _angle(*cells[3:6]), float(cells[6]), _METRES_A_DEGREE / 3600
    else:
        a, b, c, unit = float(cells[0]), float(cells[1]), float(cells[2]), _METRES_A_DEGREE
    if layout == "xyz" and on_earth(a, b, c):
        return to_geodetic(a, b, c), 1.0
    if layout == "enu" and math.hypot(a, b, c) < 6e6:
        return (a, b, c), 1.0
    if layout in ("llh", "dms") and -90 <= a <= 90 and -180 <= b <= 360 and -1e5 < c < 1e5:
        return (a, b - 360 if b > 180 else b, c), unit
    raise _Refused("pos_out_of_range")


def _base_position(cells: list[bytes]) -> BasePosition | None:
    """`ref pos`, which is printed in the rows' layout, or in degrees beside a baseline. Zeros stand for no base."""
    try:
        numbers = [float(cell) for cell in cells]
        if len(numbers) not in (3, 7) or not any(numbers):
            return None
        if len(numbers) == 7 or not on_earth(*numbers):
            numbers = list(to_geocentric(*_position("dms" if len(numbers) == 7 else "llh", cells)[0]))
    except (ValueError, OverflowError):
        return None
    x, y, z = (round(number, 4) for number in numbers)
    return BasePosition(None, x, y, z)


def _add_details(solution: Solution, layout: str, cells: list[bytes]) -> None:
    """Sigmas, age and ratio. The order of the sigmas follows the layout: one header labels them wrongly."""
    a, b, c, ab, bc, ca, age, ratio = map(float, cells)
    if a < 0.0 or b < 0.0 or c < 0.0 or not math.isfinite(a + b + c + ab + bc + ca + age + ratio):
        raise ValueError
    solution.age, solution.ratio = abs(age), ratio  # a base that is ahead gives a negative age
    # Cross terms are printed as signed square roots.
    a, b, c, ab, bc, ca = a * a, b * b, c * c, ab * abs(ab), bc * abs(bc), ca * abs(ca)
    if layout == "enu":
        solution.covariance = usable(a, b, c, ab, ca, bc)
    elif layout == "xyz":
        solution.covariance = from_geocentric((a, b, c, ab, ca, bc), *solution.position[:2])
    else:
        solution.covariance = usable(b, a, c, ab, bc, ca)


class PosReader:
    """A header beats the settings, and what it said holds for later files and connections that have none."""

    __slots__ = (
        "_columns",
        "_frame",
        "_held",
        "_layout",
        "_length",
        "_reference",
        "_scale",
        "_settings",
        "_stated",
        "_step",
        "_tally",
        "_week",
        "_width",
    )

    def __init__(self, tally: Tally, settings: FormatSettings) -> None:
        self._tally, self._settings = tally, settings
        self._layout: str | None = settings.layout
        self._stated = settings.layout is not None  # otherwise each row must show that the layout still holds
        self._scale: str | None = settings.time_scale
        self._frame = Frame(height=settings.height or "ellipsoidal")
        self._held = False
        self._reference = b""
        self._columns = _COLUMNS
        # Of the last good row: its cells after the time, its bytes, its printed steps, and its GPS week if it has one.
        self._width = self._length = 0
        self._step = (0.0, 0.0)
        self._week = b""

    def restart(self) -> None:
        self._width = self._length = 0
        self._stated = self._layout is not None and self._layout == self._settings.layout

    def header(self, line: bytes) -> None:
        key, _, value = (b" ".join(part.split()) for part in line[1:].lower().partition(b":"))
        if key == b"pos mode":
            self._mode(value)
        elif key == b"amb res":
            self._tally.note("ambiguity_mode", f"ambiguity resolution: {value[:40].decode('ascii', 'replace')}")
        elif key == b"ref pos":
            self._base(value)
        elif key.startswith(b"(lat/lon/height="):
            geoid = b"/geodetic" in key
            self._frame = Frame(False, "geoid" if geoid else "ellipsoidal", "tokyo" if b"=tokyo" in key else "wgs84")
            if geoid:
                self._tally.note("geoid_height", "heights are above an unnamed geoid; ellipsoidal ones are safer")
        elif layout := next((layout for label, layout in _LAYOUTS.items() if label in key), None):
            labels = key.translate(_SPACES).replace(b"(d' )", b"").split()
            self._layout, self._stated, self._columns = layout, True, max(4, min(len(labels) - 1, _COLUMNS))
            self._width = self._length = 0
            if labels[0] in (b"gpst", b"utc", b"jst"):
                self._scale = labels[0].decode()
            given = self._settings
            if given.layout not in (None, layout) or given.time_scale not in (None, self._scale):
                text = f"the header says {layout} and {self._scale}, which was followed rather than the settings"
                self._tally.note("header_differs", text, warning=True)

    def _mode(self, mode: bytes) -> None:
        self._held = mode.endswith(b"fixed")
        if mode.endswith(b"static"):
            text = "the solution is in static mode, which resists real movement: use kinematic"
            self._tally.note("static_mode", text, warning=True)
        elif "static_mode" in self._tally.noted:
            self._tally.note("static_mode", "the solution is no longer in static mode")
        if mode.startswith(b"moving"):
            text = "the solution is in moving-base mode, where the base is not held still: use kinematic"
            self._tally.note("moving_base", text, warning=True)
        elif "moving_base" in self._tally.noted:
            self._tally.note("moving_base", "the solution is no longer in moving-base mode")

    def _base(self, position: bytes) -> None:
        """Every absolute position moves with the base's, which RTKLIB by default averages anew for each file."""
        before, self._reference = self._reference, b" ".join(position.translate(_SPACES).split())
        if place := _base_position(self._reference.split()):
            self._tally.records.append(place)
        # Another count of numbers, or another size of the first, is another way to print the same place.
        alike = before.count(b" ") == self._reference.count(b" ") and before.find(b".") == self._reference.find(b".")
        if before and alike and before != self._reference and self._layout != "enu":
            text = "the base's `ref pos` differs between headers, which shifts the positions: solve with one fixed base"
            self._tally.note("self_averaging", text, warning=True)

    def whole(self, line: bytes) -> bool:
        """Whether a line that lacks its line end has all the columns of a row."""
        row = self._split(line)
        return row is not None and len(row[1]) >= (self._width or self._columns)

    def read(self, line: bytes) -> bool:
        """Read a row; False if the line does not even look like one."""
        row = self._split(line)
        if row is None:
            return False
        when, cells, junk = row
        if junk:
            self._tally.rejected["truncated"] += 1
        try:
            solution = self._row(self._time(when), cells, len(line))
        except (ValueError, IndexError, OverflowError) as error:
            self._tally.rejected[str(error) if isinstance(error, _Refused) else "pos_field"] += 1
            self._length = 0
        else:
            self._tally.count("pos")
            self._tally.records.append(solution)
        return True

    def _split(self, line: bytes) -> tuple[Sequence[bytes], list[bytes], bool] | None:
        """A row's time, the cells after it, and whether something stood before it."""
        if line.find(b".") < 0 and line.count(b";") + line.count(b"\t") > 3:
            line = line.replace(b",", b".")  # a spreadsheet's decimal commas
        if found := _CALENDAR.search(line):
            *when, rest = found.groups()
            cells, junk = rest.translate(_SPACES).split(), bool(line[: found.start()].strip(_PADDING))
            return None if junk and len(cells) < self._columns else (when, cells, junk)
        found = _WEEK.search(line)
        cells = line[found.start() :].translate(_SPACES).split() if found else []
        if not found or len(cells) < 6:
            return None
        junk, start = bool(line[: found.start()].strip(_PADDING)), len(cells) - self._width - 2
        # Weeks and seconds look like any other numbers, so after junk only the week of the last row is believed.
        if start > 0 and self._week and cells[start].endswith(self._week):
            return (self._week, cells[start + 1]), cells[start + 2 :], True
        return None if junk and cells[0] != self._week else (cells[:2], cells[2:], junk)

    def _row(self, time: float, cells: list[bytes], length: int) -> Solution:
        if len(cells) < self._columns:
            raise _Refused("truncated")
        # Rows are printed in fixed widths, so one as long as the last has its layout and its decimals.
        alike = length == self._length
        layout = self._layout if self._stated or alike else _guess(cells) or self._layout
        if layout is None:
            raise _Refused("pos_layout_unknown")
        position, unit = _position(layout, cells)
        last = 6 if layout == "dms" else 2
        code, rest = _CODES.index(cells[last + 1]), cells[last + 2 :]
        if len(rest) < self._columns - 4:
            raise ValueError
        if not alike:
            step = unit * 10.0 ** -_decimals(cells[2 if last == 6 else 0]), 10.0 ** -_decimals(cells[last])
            # Spreadsheets drop trailing zeros, so a file's step is the finest of its rows.
            known = self._step if self._width and layout == self._layout else step
            self._step = min(step[0], known[0]), min(step[1], known[1])
        quality = Quality.HELD if self._held else QUALITIES[code]
        frame = BASELINE if layout == "enu" else GEODETIC if layout == "xyz" else self._frame
        satellites = int(rest[0]) % 1000 if rest else None
        solution = Solution(time, position, quality, frame, None, satellites, None, None, code, self._step)
        if len(rest) >= 9:
            _add_details(solution, layout, rest[1:9])
        if layout != self._layout or self._scale is None:
            self._assume(layout)
        self._width, self._length = len(cells), length
        return solution

    def _time(self, when: Sequence[bytes]) -> float:
        seconds = float(when[-1])
        if len(when) == 4:
            hours, minutes = int(when[1]), int(when[2])
            if not (hours < 24 and minutes < 60 and seconds < 60):
                raise _Refused("leap_second" if minutes == 59 and 60 <= seconds < 61 else "pos_field")
            time = _day(when[0]) + (hours * 60 + minutes) * 60 + seconds
        elif 0 <= seconds <= WEEK:
            time = GPS_ZERO + int(when[0]) * WEEK + seconds
        else:
            raise ValueError
        if not EARLIEST <= time < LATEST:
            raise _Refused("implausible_date")
        self._week = when[0] if len(when) == 2 else b""
        return time if self._scale == "utc" else time - 9 * HOUR if self._scale == "jst" else to_utc(time)

    def _assume(self, layout: str) -> None:
        assumed = []
        if layout != self._layout:
            plain = layout in ("llh", "dms") and self._settings.height is None and self._layout is None
            assumed.append(_WORDS[layout] + (" (ellipsoidal)" if plain else ""))
        if self._scale is None:
            assumed.append("GPST")
        self._layout, self._scale = layout, self._scale or "gpst"
        text = (
            f"no header: assumed {' in '.join(assumed)}; the settings layout, time_scale and height can say otherwise"
        )
        self._tally.note("assumed", text)
