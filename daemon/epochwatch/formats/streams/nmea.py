"""NMEA 0183: GGA, GNS and the makers' own for positions, GST for sigmas, RMC and ZDA for dates, GSV for signals."""

import math
from collections.abc import Callable
from functools import lru_cache

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.gpstime import midnight
from epochwatch.formats.records import ABOVE_GEOID, BASELINE, GEODETIC, Covariance, Frame, Quality, Solution
from epochwatch.formats.streams import joining
from epochwatch.formats.streams.joining import NOWHERE, Joiner
from epochwatch.formats.streams.quality_codes import CODES
from epochwatch.formats.streams.tally import Sky, Tally
from epochwatch.formats.uncertainty import from_sigmas

_Codes = dict[bytes, tuple[Quality, int | None]]
_Status = tuple[int | None, float | None, float | None, int | None, tuple[float, float]]


def _coded(scheme: str) -> _Codes:
    return {form % code: (quality, code) for code, quality in enumerate(CODES[scheme]) for form in (b"%d", b"%02d")}


_GGA_QUALITY, _GGK_QUALITY, _LEICA_QUALITY = map(_coded, ("nmea", "trimble", "leica"))
_DATING = ("RMC", "ZDA", "PTNL,GGK", "GGK", "GGQ")
# GNS has a letter for each constellation; the first of these that occurs counts.
_GNS_QUALITY: _Codes = {
    b"M": (Quality.HELD, None),
    b"S": (Quality.HELD, None),
    b"E": (Quality.ESTIMATED, None),
    b"R": (Quality.FIXED, None),
    b"F": (Quality.FLOAT, None),
    b"D": (Quality.DGPS, None),
    b"P": (Quality.SINGLE, None),
    b"A": (Quality.SINGLE, None),
}
_NONE = Quality.NONE  # looking up an enum's member costs as much as parsing a number
_UNKNOWN = (_NONE, None)
_MINUTES = {b"%02d%02d" % divmod(minute, 60): minute * 60.0 for minute in range(1440)}
_SYSTEMS = {
    b"GP": "GPS",
    b"GL": "GLONASS",
    b"GA": "Galileo",
    b"GB": "BeiDou",
    b"BD": "BeiDou",
    b"GQ": "QZSS",
    b"QZ": "QZSS",
    b"GI": "NavIC",
}
_NAMED_BY_FIRST_FIELD = (b"PTNL", b"PSSN", b"PUBX")
_NORTH = {b"N": 1.0, b"S": -1.0}
_EAST = {b"E": 1.0, b"W": -1.0}
_METRES_A_MINUTE = 1852.0


class _LeapSecond(ValueError):
    pass


def _seconds(text: bytes) -> float:
    """Seconds of the day in hhmmss.ss."""
    seconds = float(text[4:])
    if not 0 <= seconds < 60:
        raise _LeapSecond if text.startswith(b"235960") else ValueError
    return _MINUTES[text[:4]] + seconds


@lru_cache(maxsize=64)
def _day(ddmmyy: bytes) -> float | None:
    try:
        year = int(ddmmyy[4:])
        return midnight(year + (1900 if 80 <= year < 100 else 2000 * (year < 80)), int(ddmmyy[2:4]), int(ddmmyy[:2]))
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=4096)
def _status(satellites: bytes, separation: bytes, age: bytes, base: bytes, minutes: int, metres: int) -> _Status:
    """The fields that keep coming back, and the printed steps for so many decimals of minutes and of metres."""
    seconds = abs(float(age)) if age else math.nan  # negative where the base's clock is ahead
    return (
        int(satellites) % 1000 if satellites else None,
        float(separation) if separation else None,
        seconds if seconds < 1e6 else None,
        int(base[:9]) if base.isdigit() else None,
        (_METRES_A_MINUTE * 10.0 ** -max(minutes, 0), 10.0**-metres),
    )


@lru_cache(maxsize=1024)
def _sigmas(north: bytes, east: bytes, up: bytes) -> Covariance | None:
    return from_sigmas(float(east), float(north), float(up)) if north and east and up else None


def _with_ellipse(sigmas: Covariance, major: float, minor: float, bearing: float) -> Covariance:
    """Add the east-north term of GST's error ellipse, unless the ellipse contradicts the sigmas."""
    ee, nn, uu, _, _, _ = sigmas
    mean, half = (major * major + minor * minor) / 2.0, (major * major - minor * minor) / 2.0
    angle = math.radians(2.0 * bearing)
    skew, en = half * math.cos(angle), half * math.sin(angle)
    if 0.7 * ee < mean - skew < 1.4 * ee and 0.7 * nn < mean + skew < 1.4 * nn and en * en < ee * nn:
        return ee, nn, uu, en, 0.0, 0.0
    return sigmas


class NmeaReader:
    __slots__ = ("_ellipsoidal", "_grid_day", "_joiner", "_sky", "_tally")

    def __init__(self, tally: Tally, joiner: Joiner, settings: FormatSettings) -> None:
        self._tally, self._joiner = tally, joiner
        self._sky: Sky | None = None
        self._grid_day = settings.date
        self._ellipsoidal = settings.height == "ellipsoidal"

    def read(self, sentence: bytes) -> None:
        """One sentence with a sound checksum, without its `$` and `*hh`."""
        fields = sentence.split(b",")
        name, handler = _COMMON.get(fields[0]) or _identify(fields)
        self._tally.count(name)
        if handler:
            try:
                handler(self, fields)
            except _LeapSecond:
                self._tally.rejected["leap_second"] += 1
            except (ValueError, LookupError, OverflowError):
                self._tally.rejected["nmea_field"] += 1

    def _gga(
        self, fields: list[bytes], part: int = joining.GGA, codes: _Codes = _GGA_QUALITY, bare: Frame | None = None
    ) -> None:
        """Also reads GNS and GGK, once rearranged. `bare` is the frame of a height that has no geoid separation."""
        if len(fields) != 15:
            if len(fields) < 13:
                raise ValueError
            fields = [*fields, b"", b""][:15]
        _, clock, north, north_sign, east, east_sign, mark, used, _, altitude, _, geoid, _, old, base = fields
        quality, code = codes.get(mark, _UNKNOWN)
        satellites, separation, age, base_id, step = _status(
            used, geoid, old, base, len(north) - 5, len(altitude.partition(b".")[2])
        )
        if quality is _NONE or not north:
            solution = Solution(0.0, NOWHERE, _NONE, satellites=satellites, age=age, code=code)
        else:
            lat, lon = float(north), float(east)
            lat_minutes, lon_minutes = lat % 100.0, lon % 100.0
            lat, lon = lat // 100.0 + lat_minutes / 60.0, lon // 100.0 + lon_minutes / 60.0
            height = float(altitude) + (separation or 0.0) if altitude else math.nan
            if not (0.0 <= lat <= 90.0 and 0.0 <= lon <= 180.0 and lat_minutes <= 60.0 >= lon_minutes):
                raise ValueError
            if not -1e5 < height < 1e5 and altitude:
                raise ValueError
            frame = GEODETIC if separation is not None or not altitude else bare or self._bare_frame()
            position = (lat * _NORTH[north_sign], lon * _EAST[east_sign], height)
            solution = Solution(0.0, position, quality, frame, None, satellites, age, None, code, step, base_id)
        if clock:
            self._joiner.position(_seconds(clock), part, solution)
        else:
            self._joiner.timeless(solution)

    def _bare_frame(self) -> Frame:
        if self._ellipsoidal:
            return GEODETIC
        text = 'NMEA gives no geoid separation, so heights are above a geoid unless height = "ellipsoidal"'
        self._tally.note("geoid_height", text)
        return ABOVE_GEOID

    def _gns(self, fields: list[bytes]) -> None:
        if not fields[2] and not fields[6]:
            return  # only the correction age of one constellation, after the combined sentence
        mark = next((letter for letter in _GNS_QUALITY if letter in fields[6]), b"")
        self._gga([*fields[:6], mark, *fields[7:10], b"", fields[10], b"", *fields[11:13]], joining.GNS, _GNS_QUALITY)

    def _dated(self, fields: list[bytes], part: int, codes: _Codes, bare: Frame | None) -> None:
        """GGK and GGQ, from the time on. `bare` is the frame of a height that is not marked as GHT or EHT."""
        clock, date, height = fields[0], fields[1], fields[9]
        if clock:
            self._joiner.date(_seconds(clock), _day(date[2:4] + date[:2] + date[4:]))  # the month comes first
        frame = {b"GHT": ABOVE_GEOID, b"EHT": GEODETIC}.get(height[:3], bare)
        self._gga([b"", clock, *fields[2:9], height.lstrip(b"EGHT"), b"", b"", b""], part, codes, frame)

    def _trimble_ggk(self, fields: list[bytes]) -> None:
        self._dated(fields[2:], joining.GGK, _GGK_QUALITY, GEODETIC)

    def _leica_ggk(self, fields: list[bytes]) -> None:
        self._dated(fields[1:], joining.LEICA_GGK, _LEICA_QUALITY, GEODETIC)

    def _ggq(self, fields: list[bytes]) -> None:
        """Its height is above the geoid if the receiver has one, and nothing says whether it has."""
        self._dated(fields[1:], joining.GGQ, _LEICA_QUALITY, None)

    def _llq(self, fields: list[bytes]) -> None:
        """Easting, northing and height in the receiver's grid."""
        _, clock, date, east, _, north, _, mark, used, _, height = fields[:11]
        quality, code = _LEICA_QUALITY.get(mark, _UNKNOWN)
        solution = Solution(0.0, NOWHERE, _NONE, BASELINE, satellites=int(used) % 1000 if used else None, code=code)
        if quality is not _NONE and east and north:
            solution.position, solution.quality = (float(east), float(north), float(height or math.nan)), quality
            if not all(abs(value) < 1e8 for value in solution.position[: 3 if height else 2]):
                raise ValueError
            steps = [10.0 ** -len(text.partition(b".")[2]) for text in (east, height)]
            solution.resolution = steps[0], steps[1]
        if not clock:
            self._joiner.timeless(solution)
            return
        if not any(name in self._tally.messages for name in _DATING):
            self._joiner.date(_seconds(clock), self._llq_day(date))
        self._joiner.position(_seconds(clock), joining.RELATIVE, solution)

    def _llq_day(self, date: bytes) -> float | None:
        """Leica puts the month first and Trimble the day, so the reading nearest to what is known counts."""
        days = [day for day in (_day(date[2:4] + date[:2] + date[4:]), _day(date)) if day is not None]
        known = self._grid_day or self._tally.now
        if known is None and len(set(days)) > 1:
            self._tally.note("llq_date", "LLQ's date was read as Leica's, month first; `date` can say otherwise")
        if days:
            self._grid_day = min(days, key=lambda day: abs(day - (known or day)))
        return self._grid_day if days else None

    def _gst(self, fields: list[bytes]) -> None:
        if fields[1]:
            errors = _sigmas(fields[6], fields[7], fields[8])
            if errors and fields[3] and fields[4] and fields[5]:
                errors = _with_ellipse(errors, float(fields[3]), float(fields[4]), float(fields[5]))
            self._joiner.covariance(_seconds(fields[1]), joining.SIGMAS, errors)

    def _rmc(self, fields: list[bytes]) -> None:
        if fields[1]:
            self._joiner.date(_seconds(fields[1]), _day(fields[9]))

    def _zda(self, fields: list[bytes]) -> None:
        if fields[1]:
            self._joiner.date(_seconds(fields[1]), _day(fields[2].zfill(2) + fields[3].zfill(2) + fields[4]))

    def _gsv(self, fields: list[bytes]) -> None:
        sky = self._sky = self._sky or Sky(self._tally)
        if sky.wants(self._joiner.epochs) and (system := _SYSTEMS.get(fields[0][:2])):
            sky.add(system, 0, 0.0)  # an empty sky is news too
            for number, strength in zip(fields[4::4], fields[7::4], strict=False):
                if number and strength:
                    satellite = int(number)
                    sbas = system == "GPS" and 33 <= satellite <= 64
                    sky.add("SBAS" if sbas else system, satellite, float(strength))


_Handler = Callable[[NmeaReader, list[bytes]], None]
_HANDLERS: dict[str, _Handler] = {
    "GGA": NmeaReader._gga,
    "GNS": NmeaReader._gns,
    "PTNL,GGK": NmeaReader._trimble_ggk,
    "GGK": NmeaReader._leica_ggk,
    "GGQ": NmeaReader._ggq,
    "LLQ": NmeaReader._llq,
    "GST": NmeaReader._gst,
    "RMC": NmeaReader._rmc,
    "ZDA": NmeaReader._zda,
    "GSV": NmeaReader._gsv,
}


def _identify(fields: list[bytes]) -> tuple[str, _Handler | None]:
    """A sentence's name is its address without the talker; a maker's own sentences keep theirs whole."""
    address = b",".join(fields[:2]) if fields[0] in _NAMED_BY_FIRST_FIELD else fields[0]
    name = (address if address.startswith(b"P") or len(address) < 5 else address[2:])[:16].decode()
    return name, _HANDLERS.get(name)


_COMMON = {
    talker + name: _identify([talker + name])
    for talker in (b"GN", *_SYSTEMS)
    for name in (b"GGA", b"GLL", b"GNS", b"GSA", b"GST", b"GSV", b"RMC", b"VTG", b"ZDA")
}
