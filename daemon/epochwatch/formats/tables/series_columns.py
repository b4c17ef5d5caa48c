"""The headings under which coordinate series are published."""

from collections.abc import Mapping

from epochwatch.errors import InputError
from epochwatch.formats.tables.table import LATITUDE, LONGITUDE, Column

AXES = ("east", "north", "up")


def _optional(key: str, aliases: str = "") -> Column:
    return Column(key, tuple(aliases.split()), required=False)


def _sigma(axis: str, names: str) -> Column:
    words = ("s", "sd", "sig", "sigma", "std", "stddev", "stddeviation", "standarddeviation", "err", "error")
    aliases = [alias for name in names.split() for word in words for alias in (word + name, name + word)]
    # `ns` counts satellites.
    return Column(f"s{axis}", tuple(alias for alias in aliases if alias != "ns"), required=False)


TIME_COLUMNS = (
    _optional("time", "datetime timestamp time_utc utc time_gpst gpst hhmmss t zeit cas"),
    _optional("date", "date_utc datum yyyymmdd mjd decimal_year decyear yyyy.yyyy epoch"),
    _optional("year", "yyyy"),
    _optional("month"),
    _optional("day"),
    _optional("doy", "day_of_year"),
    _optional("hour"),
    _optional("minute"),
    _optional("second"),
)
POSITIONS = (
    _optional("east", "e de easting deast delta_e delta_east east_displacement e-baseline δe ost"),
    _optional("north", "n dn northing dnorth delta_n delta_north north_displacement n-baseline δn nord"),
    _optional("up", "u du vertical dup dh delta_u delta_up up_displacement vertical_displacement u-baseline δu δh"),
    Column("lat", LATITUDE.aliases, required=False),
    Column("lon", LONGITUDE.aliases, required=False),
    _optional("height", "h ellipsoidal_height h_ell elevation altitude alt hgt"),
    *(_optional(axis, f"d{axis} δ{axis} {axis}_ecef ecef_{axis}") for axis in "xyz"),
)
_SIGMAS = (
    _sigma("east", "e east lon"),
    _sigma("north", "n north lat"),
    _sigma("up", "u up vertical h height"),
    *(_sigma(axis, axis) for axis in "xyz"),
    *(_optional(f"corr_{pair}", f"r{pair} corr_{pair[::-1]} r{pair[::-1]}") for pair in ("en", "eu", "nu")),
)
_QUALITY = _optional("quality", "q fix fix_type fix_quality fix_status")
COLUMNS = (*TIME_COLUMNS, *POSITIONS, *_SIGMAS, _QUALITY, _optional("station", "site"))

_START = "station yymmmdd year mjd week weekday"
_END = "antenna seast snorth sup corr_en corr_eu corr_nu"
NEVADA_LAYOUTS = tuple(
    f"{_START} {middle} {_END} {place}".split()
    for middle, place in (
        ("east north up", ""),
        ("reflon east north up", ""),
        ("reflon e0 east n0 north u0 up", ""),
        ("reflon e0 east n0 north u0 up", "lat lon height"),
    )
)
NEVADA_COLUMNS = (
    Column("mjd"),
    *(Column(axis, (axis[0], f"delta_{axis[0]}")) for axis in AXES),
    *(_optional(key) for key in ("reflon", "e0", "n0", "u0")),
    *(column for column in COLUMNS if column.key in NEVADA_LAYOUTS[-1][13:] or column.key == "station"),
)


def mapped(names: Mapping[str, str], file: str) -> list[Column]:
    """The columns to look for, given the user's own headings. Naming one coordinate turns off the search for others."""
    known = [column.key for column in COLUMNS]
    if unknown := [key for key in names if key not in known]:
        raise InputError(f"{file}: `columns` has the unknown key {unknown[0]!r}; the keys are {', '.join(known)}")
    own = {heading.casefold() for heading in names.values()}
    off = {column.key for column in POSITIONS} if names.keys() & {column.key for column in POSITIONS} else set()
    if names.keys() & {"time", "date"}:
        off |= {column.key for column in TIME_COLUMNS}
    return [Column(key, heading=heading) for key, heading in names.items()] + [
        column for column in COLUMNS if column.key not in off | names.keys() and column.key not in own
    ]
