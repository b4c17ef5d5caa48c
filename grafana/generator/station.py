"""One station in detail."""

from grafana.generator import present, sensors
from grafana.generator import queries as q
from grafana.generator.panels import (
    BY_STATION,
    FIVE_MINUTELY,
    HOURLY,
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
    widths,
)

_LEVELS = [dashed(f"/^{level}/", colour) for level, colour in LEVEL_COLOURS.items()]


def _epochs(columns: q.Columns) -> str:
    return q.epochs(columns, q.ONE_STATION)


def _uncertain(name: str, value: str, sigma: str) -> dict[str, str]:
    edges = {f"{sign}2σ": f'(last("{value}") {sign} 2 * last("{sigma}")) * 1000' for sign in "+-"}
    return q.last(**{name: value}, scale=1000) | edges


def _levels(prefix: str, word: str = "") -> dict[str, str]:
    return {f"{level} {word}".strip(): f'last("{prefix}_{level}") * 1000' for level in LEVEL_COLOURS}


def _figures() -> list[Json]:
    def newest(title: str, about: str, expression: str, unit: str) -> Json:
        query = q.latest({title: expression}, "displacement", q.ONE_STATION, during="$timeFilter")
        return figure(title, f"{about} The last in the time range.", query, {"unit": unit, "decimals": 1})

    return [
        present.shown("Station", BY_STATION, q.latest(q.last(Shown="condition"), "station_state", q.ONE_STATION)),
        present.condition("State now", q.ONE_STATION),
        newest("Horizontal", "From the reference.", q.horizontal(), MM),
        newest("Speed", "In the direction of movement.", 'last("speed") * 1000', MM_A_DAY),
        newest("Detectable", "The least horizontal movement that is found.", 'last("detectable_h") * 1000', MM),
        present.daemons(),
    ]


def _now() -> list[Json]:
    def newest(title: str, about: str, expression: str, settings: Json) -> Json:
        return figure(title, about, q.latest({title: expression}, "station_state", q.ONE_STATION), settings)

    def positions(verified: bool, prefix: str) -> str:
        columns = {f"{prefix}horizontal": q.horizontal(), f"{prefix}up": 'last("du") * 1000'}
        return q.series(columns, "now", f'{q.ONE_STATION} AND "verified" = {str(verified).lower()}')

    about = "Every five minutes and at the present. Unverified positions, which may be wrong fixes, are orange points."
    doubt = override("/^unverified/", coloured("orange"), drawStyle="points", pointSize=6)
    recent = chart("Newest positions", about, positions(True, ""), MM, width=24, overrides=[doubt], gap=FIVE_MINUTELY)
    recent["targets"].append(recent["targets"][0] | {"refId": "B", "query": positions(False, "unverified ")})
    length, last = {"unit": MM, "decimals": 1}, "The last present position that was reported."
    return [
        newest("Horizontal now", last, q.horizontal("now_"), length),
        newest("Up now", last, 'last("now_du") * 1000', length),
        newest("Position", "An unverified one may be a wrong fix.", 'last("now_verified")', present.VERIFIED),
        newest("Measured", "The time of that position.", 'last("now_time")', {}) | {"gridPos": {"w": 8, "h": 3}},
        newest("Pace", "Against the station's usual one.", 'last("activity")', present.PACE),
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
    across = {"Horizontal": q.horizontal()} | q.last(detectable="detectable_h", scale=1000) | _levels("limit_h")
    up = {"Up or down": 'abs(last("du")) * 1000'} | q.last(detectable="detectable_v", scale=1000) | _levels("limit_v")
    return [
        chart("Horizontal displacement", about, _epochs(across), MM, overrides=lines),
        chart("Vertical displacement", about, _epochs(up), MM, overrides=lines),
    ]


def _pace() -> list[Json]:
    speed = _uncertain("Speed", "speed", "speed_sigma") | q.last(usual="usual_speed", scale=1000)
    speed |= _levels("velocity_limit_h", "horizontal") | _levels("velocity_limit_v", "vertical")
    # A withdrawal has only `active`, and so gives a row of nulls, which ends the line.
    days = {"Failure": 'last("days_to_failure") + 0 * count("active")'}
    days |= q.last(latest="days_to_latest", earliest="days_to_earliest")
    return [
        chart(
            "Velocity",
            "In the direction of movement, with two standard deviations, the usual speed and the trigger levels.",
            _epochs(speed),
            MM_A_DAY,
            width=8,
            overrides=[*band("Speed", "+2σ", "-2σ"), dashed("usual", "gray"), *_LEVELS],
        ),
        chart(
            "Inverse velocity",
            "Shown while the velocity is clearly above zero. Before many failures it falls to zero along a line.",
            _epochs(q.last(Inverse_velocity="inverse_velocity", scale=0.001)),
            "suffix:d/mm",
            width=8,
            overrides=[override("Inverse velocity", {"min": 0})],
        ),
        chart(
            "Forecast: days to failure",
            "If the trend holds, as seen at each time, with its interval. No forecast is not a promise of safety.",
            q.series(days, "forecast", q.ONE_STATION),
            "suffix:d",
            width=8,
            overrides=band("Failure", "latest", "earliest"),
        ),
    ]


def _detectable(axis: str, word: str) -> Json:
    # The time scales are the daemon's to choose, and InfluxQL can neither scale nor rename what a pattern selects.
    query = f'SELECT last(/^{axis}_/) FROM "detectable" WHERE {q.ONE_STATION} AND $timeFilter'
    about = "The least movement that is found, by how long it has to last."
    query += f" GROUP BY time($__interval), {q.apart('detectable')} fill(none)"
    panel = chart(f"Detectable movement, {word}", about, query, "lengthm", gap=HOURLY)
    rename = {"id": "renameByRegex", "options": {"regex": f"last_{axis}_(.*)", "renamePattern": "$1"}}
    return panel | {"transformations": [rename]}


def panels() -> list[Json]:
    total = _epochs(q.last(East="total_e", North="total_n", Up="total_u", scale=1000))
    changes = {"Level": '"severity"', "Kind": '"kind"', "Change": '"change"', "Message": '"message"'}
    changes["Acknowledged"] = '"acknowledged_by"'
    return [
        *_figures(),
        *_now(),
        *_components(),
        *_against_levels(),
        *_pace(),
        *sensors.panels(q.ONE_SITE, "$tag_station"),
        _detectable("h", "horizontal"),
        _detectable("v", "vertical"),
        chart("Total displacement", "Across new references and antenna changes, trend included.", total, MM, width=24),
        table(
            "Alerts",
            "Each change in the time range, at the time of the data.",
            q.events(changes, "alert", q.ONE_STATION),
            ("Time", *changes),
            sort="Time",
            empty="No alert in this time range",
            overrides=[
                filled("Level", present.LEVEL),
                override("Message", minWidth=400, wrapText=True),
                *widths(Time=170, Kind=110, Change=120, Acknowledged=125),
            ],
        ),
    ]
