"""One station in detail."""

from grafana.generator import present, sensors
from grafana.generator import queries as q
from grafana.generator.panels import (
    GAPS,
    LEVEL_COLOURS,
    MM,
    MM_A_DAY,
    Json,
    band,
    chart,
    coloured,
    dashed,
    figure,
    filled,
    override,
    table,
)

_LEVELS = [dashed(f"/^{level}/", colour) for level, colour in LEVEL_COLOURS.items()]


def _epochs(columns: q.Columns) -> str:
    return q.series({**columns, GAPS: 'count("count")'}, "displacement", q.STATION)


def _uncertain(name: str, value: str, sigma: str) -> dict[str, str]:
    edges = {f"{sign}2σ": f'(mean("{value}") {sign} 2 * mean("{sigma}")) * 1000' for sign in "+-"}
    return q.mean(**{name: value}, scale=1000) | edges


def _levels(prefix: str, word: str = "") -> dict[str, str]:
    return {f"{level} {word}".strip(): f'last("{prefix}_{level}") * 1000' for level in LEVEL_COLOURS}


def _figures() -> list[Json]:
    def newest(title: str, about: str, expression: str, unit: str) -> Json:
        query = q.latest({title: expression}, "displacement", q.STATION, during="$timeFilter")
        return figure(title, f"{about} The last in the time range.", query, {"unit": unit, "decimals": 1}, width=4)

    return [
        present.condition("State now"),
        newest("Horizontal", "From the reference.", q.horizontal("last"), MM),
        newest("Speed", "In the direction of movement.", 'last("speed") * 1000', MM_A_DAY),
        newest("Detectable", "The least horizontal movement that is found.", 'last("detectable_h") * 1000', MM),
        present.daemons(),
    ]


def _now() -> list[Json]:
    def newest(title: str, about: str, expression: str, settings: Json) -> Json:
        return figure(title, about, q.latest({title: expression}, "station_state", q.STATION), settings, width=4)

    def positions(verified: bool, prefix: str) -> str:
        columns = {f"{prefix}horizontal": q.horizontal("last"), f"{prefix}up": 'last("du") * 1000'}
        return q.series(columns, "now", f'{q.STATION} AND "verified" = {str(verified).lower()}')

    about = "Every five minutes and at the present. Unverified positions, which may be wrong fixes, are orange points."
    doubt = override("/^unverified/", coloured("orange"), drawStyle="points", pointSize=6)
    recent = chart("Newest positions", about, positions(True, ""), MM, width=24, overrides=[doubt])
    recent["targets"].append(recent["targets"][0] | {"refId": "B", "query": positions(False, "unverified ")})
    length, last = {"unit": MM, "decimals": 1}, "The last present position that was reported."
    return [
        newest("Horizontal now", last, q.horizontal("last", "now_"), length),
        newest("Up now", last, 'last("now_du") * 1000', length),
        newest("Position", "An unverified one may be a wrong fix.", 'last("now_verified")', present.VERIFIED),
        newest("Measured", "The time of that position.", 'last("now_time")', {}) | {"gridPos": {"w": 8, "h": 4}},
        newest("Pace", "Against the station's usual one.", 'last("activity")', {}),
        recent,
    ]


def _components() -> list[Json]:
    about = "From the reference. The band is two standard deviations of an epoch at rest."
    return [
        chart(name, about, _epochs(_uncertain(name, f"d{axis}", f"s{axis}")), MM, width=8, overrides=edges)
        for name, axis in (("East", "e"), ("North", "n"), ("Up", "u"))
        for edges in [band(name, "+2σ", "-2σ")]
    ]


def _against_levels() -> list[Json]:
    about = "Against the site's lowest trigger levels, where it has some, and the least movement that is detected."
    lines = [*_LEVELS, dashed("detectable", "gray")]
    across = {"Horizontal": q.horizontal("mean")} | q.mean(detectable="detectable_h", scale=1000) | _levels("limit_h")
    up = {"Up or down": 'abs(mean("du")) * 1000'} | q.mean(detectable="detectable_v", scale=1000) | _levels("limit_v")
    return [
        chart("Horizontal displacement", about, _epochs(across), MM, overrides=lines),
        chart("Vertical displacement", about, _epochs(up), MM, overrides=lines),
    ]


def _pace() -> list[Json]:
    speed = _uncertain("Speed", "speed", "speed_sigma") | _levels("velocity_limit_h", "horizontal")
    speed |= _levels("velocity_limit_v", "vertical")
    days = q.last(Failure="days_to_failure", latest="days_to_latest", earliest="days_to_earliest")
    return [
        chart(
            "Velocity",
            "In the direction of movement, with two standard deviations and the trigger levels.",
            _epochs(speed),
            MM_A_DAY,
            width=8,
            overrides=[*band("Speed", "+2σ", "-2σ"), *_LEVELS],
        ),
        chart(
            "Inverse velocity",
            "Shown while the velocity is clearly above zero. Before many failures it falls to zero along a line.",
            _epochs(q.mean(Inverse_velocity="inverse_velocity", scale=0.001)),
            "suffix: d/mm",
            width=8,
            overrides=[override("Inverse velocity", {"min": 0})],
        ),
        chart(
            "Forecast: days to failure",
            "If the trend holds, as seen at each time, with its interval. No forecast is not a promise of safety.",
            q.series(days | {GAPS: 'count("active")'}, "forecast", q.STATION),
            "suffix: d",
            width=8,
            overrides=band("Failure", "latest", "earliest"),
        ),
    ]


def _detectable(axis: str, word: str) -> Json:
    # The time scales are the daemon's to choose, and InfluxQL can neither scale nor rename what a pattern selects.
    query = f'SELECT last(/^{axis}_/) FROM "detectable" WHERE {q.STATION} AND $timeFilter'
    about = "The least movement that is found, by how long it has to last."
    panel = chart(f"Detectable movement, {word}", about, f"{query} GROUP BY time($__interval) fill(none)", "lengthm")
    rename = {"id": "renameByRegex", "options": {"regex": f"last_{axis}_(.*)", "renamePattern": "$1"}}
    return panel | {"transformations": [rename]}


def panels() -> list[Json]:
    total = _epochs(q.mean(East="total_e", North="total_n", Up="total_u", scale=1000))
    changes = {"Level": '"severity"', "Kind": '"kind"', "Change": '"change"', "Message": '"message"'}
    changes["Acknowledged by"] = '"acknowledged_by"'
    return [
        *_figures(),
        *_now(),
        *_components(),
        *_against_levels(),
        *sensors.panels(),
        *_pace(),
        _detectable("h", "horizontal"),
        _detectable("v", "vertical"),
        chart("Total displacement", "Across new references and antenna changes, trend included.", total, MM, width=24),
        table(
            "Alerts",
            "Each change in the time range, at the time of the data.",
            q.events(changes, "alert", q.STATION),
            ("Time", *changes),
            sort="Time",
            empty="No alert in this time range",
            overrides=[filled("Level", present.LEVEL), override("Message", minWidth=500, wrapText=True)],
        ),
    ]
