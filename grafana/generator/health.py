"""The streams and the daemon, by the host's clock."""

from grafana.generator import present
from grafana.generator import queries as q
from grafana.generator.panels import BY_STATION, MINUTELY, Json, chart, figure, filled, override, steps, table, widths

_LATELY = "time > now() - 10m"
_STREAMS = (
    ("Solutions", "solution_rate", "suffix:/s", "Of any quality."),
    ("Fixed", "fix_rate", "percentunit", "The share of solutions that are fixed."),
    ("Latency", "latency", "s", "From the time of the data to its arrival. A backlog shows here."),
    ("Age of corrections", "correction_age", "s", "As the receiver reports it."),
    ("Satellites", "satellites", "none", "Used in the solution, or else observed."),
    ("Signal strength", "strength", "suffix:dB-Hz", "A fall at one station may be snow on its antenna."),
    ("Data rate", "byte_rate", "Bps", "Bytes received."),
    ("Rejected", "reject_rate", "percentunit", "The share of frames that were damaged or unusable."),
    ("Silent for", "silent_for", "s", "Since the last valid frame."),
)
_DAEMON = (
    ("Waiting for outputs", 'max("outbox")', "none", "Records that are stored and not yet delivered."),
    ("Memory", 'max("memory")', "bytes", "Resident."),
    ("Processor", 'non_negative_derivative(last("cpu_seconds"), 1s)', "percentunit", "Of one core."),
    ("Longest stall", 'max("loop_lag")', "s", "How long the reading of streams had to wait."),
    ("Store", 'max("store_bytes")', "bytes", "The size of its file."),
    ("Free disk", 'min("disk_free")', "bytes", "Where the store is."),
)


def _figures() -> list[Json]:
    def each(title: str, field: str, unit: str) -> Json:
        query = q.latest({title: f'last("{field}")'}, "daemon", "", during=_LATELY)
        settings = {"unit": unit, "noValue": "not reported"}
        return figure(title, "Of each daemon, now.", query, settings, alias="$tag_daemon", width=6)

    numbers = (("Streams", "stations", "none"), ("Connected", "connected", "none"), ("Running for", "uptime", "s"))
    return [present.daemons(6), *(each(*one) for one in numbers)]


def _streams() -> Json:
    columns = q.last(Broken_at="broken_link", Problem="problem", Warnings="warnings", Quality="quality")
    columns |= q.last(Fixed="fix_rate", Satellites="satellites", Latency="latency", Reconnects="reconnects")
    working = {"type": "special", "options": {"match": "empty", "result": {"text": "working", "color": "green"}}}
    return table(
        "Streams",
        "The first broken link in each chain: connection, data, frames, positions, satellites, corrections or fix.",
        q.latest(columns, "health", q.STATION, during=_LATELY),
        ("site", "station", *columns),
        sort="Broken at",
        empty="No daemon has reported in the last ten minutes",
        overrides=[
            filled("Broken at", steps("red") | {"mappings": [working]}, 120),
            *widths(site=110, station=100, Quality=90, Fixed=90, Satellites=95, Latency=100, Reconnects=110),
            override("/^(Problem|Warnings)$/", minWidth=250, wrapText=True),
            override("Fixed", {"unit": "percentunit", "decimals": 0}),
            override("Latency", {"unit": "s", "decimals": 1}),
        ],
    )


def _scale(unit: str) -> Json:
    """Left to itself, a share that never changes gets an axis up to 200% or 10000%."""
    return {"min": 0, "max": 1} if unit == "percentunit" else {}


def panels() -> list[Json]:
    streams = [
        chart(title, about, query, unit, alias=BY_STATION, width=8, gap=MINUTELY, settings=_scale(unit))
        for title, field, unit, about in _STREAMS
        for query in [q.series({title: f'mean("{field}")'}, "health", q.STATION)]
    ]
    daemon = [
        chart(
            title,
            about,
            q.series({title: value}, "daemon", ""),
            unit,
            alias="$tag_daemon",
            width=8,
            gap=MINUTELY,
            settings={"min": 0},
        )
        for title, value, unit, about in _DAEMON
    ]
    return [*_figures(), _streams(), *streams, *daemon]
