"""InfluxQL that versions 1, 2 and 3 all take. Columns are named as the panels show them."""

from collections.abc import Mapping

# Left to itself, the data source escapes no value that starts with a digit.
SITE = '"site" =~ /^${site:regex}$/'
STATION = SITE + ' AND "station" =~ /^${station:regex}$/'
# A site's own alerts have no station, and the daemon's have no site.
CONCERNING = (
    """("site" =~ /^${site:regex}$/ OR "site" = '') AND ("station" =~ /^${station:regex}$/ OR "station" = '')"""
)
# The present is not the dashboard's time range. It has an end because `station_state` is written ahead.
PRESENT = "time > now() - 2d AND time <= now()"
# Each daemon's reports a minute, over the last five. Filling with 0 keeps a silent one in the result.
HEARD = (
    'SELECT moving_average(count("uptime"), 5) AS "reports" FROM "daemon"'
    f' WHERE {PRESENT} GROUP BY time(1m), "daemon" fill(0)'
)

Columns = Mapping[str, str]  # name: expression


def _select(columns: Columns, measurement: str, *conditions: str) -> str:
    selected = ", ".join(f'{expression} AS "{name}"' for name, expression in columns.items())
    return f'SELECT {selected} FROM "{measurement}" WHERE {" AND ".join(filter(None, conditions))}'


def _quoted(tags: tuple[str, ...]) -> list[str]:
    return [f'"{tag}"' for tag in tags]


def series(columns: Columns, measurement: str, where: str, *tags: str) -> str:
    groups = ", ".join(["time($__interval)", *_quoted(tags)])
    return f"{_select(columns, measurement, where, '$timeFilter')} GROUP BY {groups} fill(none)"


def latest(columns: Columns, measurement: str, where: str, *tags: str, during: str = PRESENT) -> str:
    groups = f" GROUP BY {', '.join(_quoted(tags))}" if tags else ""
    return _select(columns, measurement, where, during) + groups


def events(columns: Columns, measurement: str, where: str) -> str:
    return f"{_select(columns, measurement, where, '$timeFilter')} ORDER BY time DESC LIMIT 1000"


def last(*, scale: float = 1, **fields: str) -> dict[str, str]:
    """Columns of last values; an underscore in a column's name is a space."""
    return {name.replace("_", " "): _scaled(f'last("{field}")', scale) for name, field in fields.items()}


def mean(*, scale: float = 1, **fields: str) -> dict[str, str]:
    return {name.replace("_", " "): _scaled(f'mean("{field}")', scale) for name, field in fields.items()}


def _scaled(expression: str, scale: float) -> str:
    return expression if scale == 1 else f"{expression} * {scale:.10g}"


def horizontal(function: str, prefix: str = "") -> str:
    """The length of the horizontal displacement, in millimetres."""
    return f'sqrt(pow({function}("{prefix}de"), 2) + pow({function}("{prefix}dn"), 2)) * 1000'


def open_alerts() -> str:
    columns = last(Level="severity", Message="message", Since="started", Acknowledged_by="acknowledged_by", Id="id")
    inner = latest(columns, "alert_state", CONCERNING, "site", "station", "kind", "topic")
    names = ", ".join(_quoted(tuple(columns)))
    return f'SELECT {names} FROM ({inner}) WHERE "Level" > 0 GROUP BY "site", "station", "kind"'
