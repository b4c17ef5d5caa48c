"""InfluxQL that versions 1, 2 and 3 all take. Columns are named as the panels show them."""

from collections.abc import Iterable, Mapping


def _is(tag: str, variable: str) -> str:
    # Left to itself, the data source escapes no value that starts with a digit.
    return f'"{tag}" =~ /^${{{variable}:regex}}$/'


SITE = _is("site", "site")
STATION = f"{SITE} AND {_is('station', 'station')}"
# Grafana takes "All" or a list from a link even for a variable of one value. These hidden ones are the first of them.
ONE_SITE = _is("site", "one_site")
OF_ONE_SITE = f"{ONE_SITE} AND {_is('station', 'station')}"
ONE_STATION = f"{ONE_SITE} AND {_is('station', 'one_station')}"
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

# What tells a measurement's series apart. Every query is grouped by these, so none can blend two of them.
_OF_SITE, _OF_STATION = ("site",), ("site", "station")
_TAGS = {
    "daemon": ("daemon",),
    "site_test": _OF_SITE,
    "deformation": _OF_SITE,
    "strain": (*_OF_SITE, "triangle"),
    "alert_state": (*_OF_STATION, "kind", "topic"),
}


def _select(columns: Columns, measurement: str, *conditions: str) -> str:
    selected = ", ".join(f'{expression} AS "{name}"' for name, expression in columns.items())
    return f'SELECT {selected} FROM "{measurement}" WHERE {" AND ".join(filter(None, conditions))}'


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def apart(measurement: str) -> str:
    return _quoted(_TAGS.get(measurement, _OF_STATION))


def series(columns: Columns, measurement: str, where: str, interval: str = "$__interval") -> str:
    selected = _select(columns, measurement, where, "$timeFilter")
    return f"{selected} GROUP BY time({interval}), {apart(measurement)} fill(none)"


def epochs(columns: Columns, where: str) -> str:
    """An empty epoch has only a count. In the first column that gives a row of nulls, which breaks the lines."""
    name, expression = next(iter(columns.items()))
    return series({**columns, name: f'{expression} + 0 * count("count")'}, "displacement", where)


def latest(columns: Columns, measurement: str, where: str, *, during: str = PRESENT) -> str:
    return f"{_select(columns, measurement, where, during)} GROUP BY {apart(measurement)}"


def events(columns: Columns, measurement: str, where: str) -> str:
    return f"{_select(columns, measurement, where, '$timeFilter')} ORDER BY time DESC LIMIT 1000"


def last(*, scale: float = 1, **fields: str) -> dict[str, str]:
    """Columns of last values; an underscore in a column's name is a space.

    Never a mean of epochs: InfluxDB 3 also holds the versions that a revision has replaced.
    """
    return {name.replace("_", " "): _scaled(f'last("{field}")', scale) for name, field in fields.items()}


def _scaled(expression: str, scale: float) -> str:
    return expression if scale == 1 else f"{expression} * {scale:.10g}"


def horizontal(prefix: str = "") -> str:
    """The length of the horizontal displacement, in millimetres."""
    return f'sqrt(pow(last("{prefix}de"), 2) + pow(last("{prefix}dn"), 2)) * 1000'


def open_alerts() -> str:
    columns = last(Level="severity", Change="change", Message="message", Since="started")
    columns |= last(Acknowledged="acknowledged_by", Id="id")
    inner = latest(columns, "alert_state", CONCERNING)
    return f'SELECT {_quoted(columns)} FROM ({inner}) WHERE "Level" > 0 GROUP BY "site", "station", "kind"'


def worst_states() -> str:
    """The worst of each interval. Within one of the daemon's steps of five minutes, only the last point counts."""
    steps = series(last(State="condition"), "station_state", f"{STATION} AND time <= now()", "5m")
    groups = f"time($__interval), {apart('station_state')}"
    return f'SELECT max("State") AS "State" FROM ({steps}) WHERE $timeFilter GROUP BY {groups} fill(none)'
