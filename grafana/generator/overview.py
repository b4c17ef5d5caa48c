"""Is anything moving, where, and is the system alive?"""

from grafana.generator import present, sensors
from grafana.generator import queries as q
from grafana.generator.panels import (
    BY_STATION,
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


def _count(title: str, about: str, field: str) -> Json:
    each = q.latest(q.last(counted=field), "station_state", q.STATION)
    query = f'SELECT sum("counted") AS "Stations" FROM ({each})'
    return figure(title, about, query, {"noValue": "unknown", "decimals": 0}, width=6)


_MOVED = {"Horizontal": q.horizontal()} | q.last(Up="du", scale=1000)
_LENGTHS = override("/^(Horizontal|Up|Now)$/", {"unit": MM, "decimals": 1})


def _stations() -> Json:
    listed = q.last(State="condition", Verdict="verdict", Alerts="alerts", Last_epoch="epoch_end") | _MOVED
    listed |= {"Now": q.horizontal("now_")} | q.last(Position="now_verified", Pace="activity")
    return table(
        "Stations",
        "Worst first, with the present horizontal position and that of the last epoch.",
        q.latest(listed, "station_state", q.STATION),
        ("State", "site", "station", "Verdict", "Pace", "Now", "Position", "Horizontal", "Up", "Alerts", "Last epoch"),
        sort="State",
        empty="Nothing has been heard for two days",
        height=10,
        overrides=[
            filled("State", present.CONDITION),
            filled("Position", present.VERIFIED, 120),
            override("Pace", present.PACE),
            override("Last epoch", width=180),
            _LENGTHS,
            station_link(),
        ],
    )


def _map() -> Json:
    return station_map(
        "Map",
        "Stations that give only a baseline have no place on it.",
        q.latest(q.last(State="condition", lat="lat", lon="lon") | _MOVED, "station_state", q.STATION),
        "State",
        [override("State", present.CONDITION), _LENGTHS, station_link()],
    )


def panels() -> list[Json]:
    across, up = (q.epochs({name: _MOVED[name]}, q.STATION) for name in ("Horizontal", "Up"))
    history = q.worst_states()
    return [
        present.condition("Worst state", q.STATION, 6),
        _count("Stations that have moved", "Their displacement is significant.", "moved"),
        _count("Silent stations", "They send nothing usable, and are not being watched.", "silent"),
        present.daemons(6),
        present.open_alerts(),
        _stations(),
        chart("Horizontal displacement", "From each station's reference.", across, MM, alias=BY_STATION),
        chart("Vertical displacement", "Up is positive.", up, MM, alias=BY_STATION),
        _map(),
        timeline("State over time", "As the daemon reported it then.", history, present.CONDITION, alias=BY_STATION),
        *sensors.panels(q.SITE, BY_STATION),
    ]
