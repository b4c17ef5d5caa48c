"""The panels about the present that several dashboards show. None of them is green for want of data."""

from grafana.generator import queries as q
from grafana.generator.panels import (
    LEVEL_COLOURS,
    Json,
    figure,
    filled,
    override,
    station_link,
    steps,
    table,
    widths,
    words,
)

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
PACE = words(
    {"at_rest": ("at rest", "blue"), "faster": ("faster", "orange"), "unknown": ("unknown", "purple")}
    | {pace: (pace, "blue") for pace in ("steady", "slower")}
)
LEVEL = words({0: ("resolved", "green")} | dict(enumerate(LEVEL_COLOURS.items(), 1))) | steps("purple")


def condition(title: str, where: str, width: int = 4) -> Json:
    each = q.latest(q.last(condition="condition"), "station_state", where)
    query = f'SELECT max("condition") AS "State" FROM ({each})'
    about = "The worse of the verdict and the highest open alert, now. Silence is `unknown`, never `stable`."
    return figure(title, about, query, CONDITION | {"noValue": "unknown"}, width=width)


def daemons(width: int = 4) -> Json:
    ranges = [
        {"type": "range", "options": {"from": 0, "to": 0.1, "result": {"text": "SILENT", "color": "red"}}},
        {"type": "range", "options": {"from": 0.1, "to": None, "result": {"text": "alive", "color": "green"}}},
    ]
    settings = steps("red") | {"mappings": ranges, "noValue": "SILENT"}
    query = q.HEARD
    about = "Whether each daemon has reported in the last five minutes. While one is silent, nothing here is news."
    return figure("Daemon", about, query, settings, alias="$tag_daemon", width=width)


def shown(title: str, alias: str, query: str) -> Json:
    """Names what the dashboard shows, which the variables do not if a link has set them to All."""
    about = "If All or several are chosen above, this is the first of them."
    panel = figure(title, about, query, {"noValue": "not reported"}, alias=alias)
    return panel | {"options": panel["options"] | {"textMode": "name"}}


def open_alerts() -> Json:
    columns = ("Level", "site", "station", "kind", "Change", "Message", "Since", "Acknowledged", "Id")
    overrides = [filled("Level", LEVEL), override("Message", minWidth=400), station_link()]
    overrides += widths(site=110, station=100, kind=110, Change=120, Since=180, Acknowledged=125, Id=120)
    about = "Whatever the time range. The eye in a cell shows all its text. Acknowledge with `epochwatch ack`."
    empty = "No open alert has been reported"
    return table(
        "Open alerts", about, q.open_alerts(), columns, sort="Level", empty=empty, height=14, overrides=overrides
    )
