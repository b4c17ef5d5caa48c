"""Is anything moving, where, and is the system alive?"""

from grafana.generator import present, sensors
from grafana.generator import queries as q
from grafana.generator.panels import (
    MM,
    Json,
    chart,
    figure,
    filled,
    override,
    station_link,
    station_map,
    table,
    timeline,
)

_BY = ("site", "station")
_ALIAS = "$tag_site / $tag_station"


def _count(title: str, about: str, field: str) -> Json:
    each = q.latest(q.last(counted=field), "station_state", q.STATION, *_BY)
    query = f'SELECT sum("counted") AS "Stations" FROM ({each})'
    return figure(title, about, query, {"noValue": "unknown", "decimals": 0})


def _stations() -> list[Json]:
    moved = {"Horizontal": q.horizontal("last")} | q.last(Up="du", scale=1000)
    lengths = override("/^(Horizontal|Up|Now)$/", {"unit": MM, "decimals": 1})
    placed = q.last(State="condition", lat="lat", lon="lon") | moved
    listed = q.last(State="condition", Verdict="verdict", Alerts="alerts", Last_epoch="epoch_end") | moved
    listed |= {"Now": q.horizontal("last", "now_")} | q.last(Position="now_verified", Pace="activity")
    return [
        station_map(
            "Map",
            "Stations that give only a baseline have no place on it.",
            q.latest(placed, "station_state", q.STATION, *_BY),
            "State",
            [override("State", present.CONDITION), lengths, station_link()],
        ),
        table(
            "Stations",
            "Worst first, with the present horizontal position and that of the last epoch.",
            q.latest(listed, "station_state", q.STATION, *_BY),
            ("State", *_BY, "Verdict", "Pace", "Now", "Position", "Horizontal", "Up", "Alerts", "Last epoch"),
            sort="State",
            empty="Nothing has been heard for two days",
            size=(13, 12),
            overrides=[
                filled("State", present.CONDITION),
                filled("Position", present.VERIFIED),
                lengths,
                station_link(),
            ],
        ),
    ]


def panels() -> list[Json]:
    history = q.series({"State": 'max("condition")'}, "station_state", q.STATION + " AND time <= now()", *_BY)
    across = q.series({"Horizontal": q.horizontal("mean")}, "displacement", q.STATION, *_BY)
    up = q.series(q.mean(Up="du", scale=1000), "displacement", q.STATION, *_BY)
    return [
        present.condition("Worst state"),
        _count("Stations that have moved", "Their displacement is significant.", "moved"),
        _count("Silent stations", "They send nothing usable, and are not being watched.", "silent"),
        present.daemons(),
        present.open_alerts(),
        *_stations(),
        chart("Horizontal displacement", "From each station's reference.", across, MM, alias=_ALIAS),
        chart("Vertical displacement", "Up is positive.", up, MM, alias=_ALIAS),
        *sensors.panels(),
        timeline("State over time", "As the daemon reported it then.", history, present.CONDITION, alias=_ALIAS),
    ]
