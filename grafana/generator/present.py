"""The panels about the present that several dashboards show. None of them is green for want of data."""

from grafana.generator import queries as q
from grafana.generator.panels import LEVEL_COLOURS, Json, figure, filled, override, station_link, steps, table, words

# The values of `station_state.condition`.
_CONDITIONS = (
    ("stable", "green"),
    ("learning", "blue"),
    ("notice", "yellow"),
    ("unknown", "purple"),
    ("suspect", "light-orange"),
    ("warning", "orange"),
    ("moved", "light-red"),
    ("ALARM", "dark-red"),
)
CONDITION = words(dict(enumerate(_CONDITIONS))) | steps("purple")
VERIFIED = words({0: ("UNVERIFIED", "orange"), 1: ("verified", "blue")}) | steps("purple")
LEVEL = words({0: ("resolved", "green")} | dict(enumerate(LEVEL_COLOURS.items(), 1))) | steps("purple")


def condition(title: str) -> Json:
    each = q.latest(q.last(condition="condition"), "station_state", q.STATION, "site", "station")
    query = f'SELECT max("condition") AS "State" FROM ({each})'
    about = "The worse of the verdict and the highest open alert, now. Silence is `unknown`, never `stable`."
    return figure(title, about, query, CONDITION | {"noValue": "unknown"})


def daemons() -> Json:
    ranges = [
        {"type": "range", "options": {"from": 0, "to": 0.1, "result": {"text": "SILENT", "color": "red"}}},
        {"type": "range", "options": {"from": 0.1, "to": None, "result": {"text": "alive", "color": "green"}}},
    ]
    settings = steps("red") | {"mappings": ranges, "noValue": "SILENT"}
    query = q.HEARD
    about = "Whether each daemon has reported in the last five minutes. While one is silent, nothing here is news."
    return figure("Daemon", about, query, settings, alias="$tag_daemon")


def open_alerts() -> Json:
    columns = ("Level", "site", "station", "kind", "Message", "Since", "Acknowledged by", "Id")
    overrides = [filled("Level", LEVEL), override("Message", minWidth=500, wrapText=True), station_link()]
    about = "Whatever the time range. Acknowledge them on the daemon's page, or with `epochwatch ack`."
    empty = "No open alert has been reported"
    return table("Open alerts", about, q.open_alerts(), columns, sort="Level", empty=empty, overrides=overrides)
