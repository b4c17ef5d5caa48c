"""The headings under which series are published."""

from epochwatch.formats.tables.layout import Column
from epochwatch.formats.tables.table import LATITUDE, LONGITUDE

AXES = ("east", "north", "up")
NO_COLUMN = "-"  # in `columns`: the table has none, whatever its headings suggest


def _optional(key: str, aliases: str = "") -> Column:
    return Column(key, tuple(aliases.split()), required=False)


def _sigma(axis: str, names: str) -> Column:
    words = ("s", "sd", "sig", "sigma", "std", "stddev", "stddeviation", "standarddeviation", "err", "error")
    aliases = [alias for name in names.split() for word in words for alias in (word + name, name + word)]
    # `ns` counts satellites.
    return Column(f"s{axis}", tuple(alias for alias in aliases if alias != "ns"), required=False)


TIME_COLUMNS = (
    _optional(
        "time",
        "datetime timestamp time_utc utc_time utc time_gpst gpst gps_time hhmmss hhmm t zeit cas averaging_start",
    ),
    _optional("date", "date_utc datum yyyymmdd mjd decimal_year decyear yyyy.yyyy epoch"),
    _optional("year", "yyyy yr jahr"),
    _optional("month", "mon mo monat"),
    _optional("day", "dd tag"),
    _optional("doy", "day_of_year julian_day jday"),
    _optional("hour", "hr hh decimal_hour stunde"),
    _optional("minute", "min mi mn"),
    _optional("second", "sec ss sekunde"),
    _optional("second_of_day", "seconds_of_day sod s-day"),
    _optional("week", "gps_week wn"),
    _optional("second_of_week", "seconds_of_week sow tow gps_seconds gps_tow time_of_week"),
    _optional("elapsed", "timer elapsed_time"),
    _optional("zone", "time_zone tz utc_offset"),
)
POSITIONS = (
    _optional("east", "e de easting deast delta_e delta_east east_displacement e-baseline δe ost 东"),
    _optional("north", "n dn northing dnorth delta_n delta_north north_displacement n-baseline δn nord 北"),
    _optional("up", "u du vertical dup dh delta_u delta_up up_displacement vertical_displacement u-baseline δu δh"),
    _optional("down"),
    Column("lat", (*LATITUDE.aliases, "纬度"), required=False),
    Column("lon", (*LONGITUDE.aliases, "经度"), required=False),
    _optional("height", "h ellipsoidal_height h_ell elevation altitude alt hgt rl reduced_level 高程"),
    *(_optional(axis, f"d{axis} δ{axis} {axis}_ecef ecef_{axis}") for axis in "xyz"),
)
ANGLE_PARTS = tuple(
    _optional(f"{angle}_{part}", " ".join(f"{name}_{word}" for name in names for word in words))
    for angle, names in (("lat", ("lat", "latitude")), ("lon", ("lon", "long", "longitude")))
    for part, words in (("minutes", ("min", "minutes")), ("seconds", ("sec", "seconds")), ("side", ("hemisphere",)))
)
SIGMAS = (
    _sigma("east", "e east lon"),
    _sigma("north", "n north lat"),
    _sigma("up", "u up vertical h height"),
    *(_sigma(axis, axis) for axis in "xyz"),
    *(
        _optional(f"corr_{pair}", f"r{pair} corr_{pair[::-1]} r{pair[::-1]}")
        for pair in ("en", "eu", "nu", "xy", "xz", "yz")
    ),
)
COLUMNS = (
    *TIME_COLUMNS,
    *POSITIONS,
    *ANGLE_PARTS,
    *SIGMAS,
    _optional("quality", "q fix fix_type fix_quality fix_status solution_status gps_quality carr_soln"),
    _optional("station", "site"),
    _optional("unit", "units uom einheit"),
)
TIME_KEYS = frozenset(column.key for column in TIME_COLUMNS)
POSITION_KEYS = frozenset(column.key for column in POSITIONS)
SIGMA_KEYS = frozenset(column.key for column in SIGMAS)
SENSOR_KEYS = ("value", "temperature")
KEYS = (*(column.key for column in COLUMNS), *SENSOR_KEYS)
