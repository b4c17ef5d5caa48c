"""`/metrics`, in Prometheus's text format and base units."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from epochwatch.monitor.model import Level, Role
from epochwatch.monitor.results import Json
from epochwatch.times import DAY, parse_time

# Key, name and meaning. A name that ends in _total is a counter.
Table = tuple[tuple[str, str, str], ...]
_DAEMON: Table = (
    ("healthy", "healthy", "1 while the store can be written"),
    ("uptime", "uptime_seconds", "Time since the start"),
    ("stations", "streams", "Streams that are read"),
    ("connected", "streams_connected", "Streams that are connected"),
    ("solutions", "solutions_total", "Solutions received"),
    ("memory", "memory_bytes", "Resident memory"),
    ("cpu_seconds", "cpu_seconds_total", "Processor time"),
    ("loop_lag", "loop_lag_seconds", "The event loop's longest recent delay"),
    ("store_bytes", "store_bytes", "Size of the store"),
    ("disk_free", "disk_free_bytes", "Room on the disk of the data folder"),
)
_OUTPUT: Table = (
    ("working", "output_up", "1 while the output takes records"),
    ("waiting", "output_waiting_records", "Records in its outbox"),
    ("delivered", "output_delivered_total", "Records that it took"),
    ("refused", "output_refused_total", "Records that it refused for good"),
)
_STREAM: Table = (
    ("connected", "stream_connected", "1 while the source is connected"),
    ("receiving", "stream_receiving", "1 while data arrives"),
    ("silent_for", "stream_silent_seconds", "Time since data last arrived"),
    ("latency", "stream_latency_seconds", "Arrival less the data's own time"),
    ("fix_rate", "stream_fixed_ratio", "Share of recent solutions that are fixed"),
    ("satellites", "stream_satellites", "Satellites in use"),
    ("correction_age", "stream_correction_age_seconds", "Age of the corrections"),
    ("bytes", "stream_received_bytes_total", "Bytes received"),
    ("corrupt", "stream_corrupt_frames_total", "Frames with a wrong checksum"),
    ("reconnects", "stream_reconnects_total", "Connections after the first"),
)
_STATION: Table = (
    ("silent", "station_silent", "1 while the station is not being watched"),
    ("stable", "station_stable", "1 only while it is watched and found stable"),
    ("moved", "station_moved", "1 while its verdict is moved"),
    ("end", "station_epoch_end_timestamp_seconds", "End of its last epoch with data"),
    ("speed", "station_speed_meters_per_second", "Speed"),
    ("failure", "station_forecast_failure_timestamp_seconds", "Forecast time of failure, while there is one"),
)
_AXIS: Table = (
    ("d", "station_displacement_meters", "Displacement from the reference"),
    ("s", "station_displacement_sigma_meters", "Its standard deviation"),
)


def _families(table: Table, labels: Sequence[str], rows: Sequence[tuple[Sequence[str], Json]]) -> Iterator[Metric]:
    for key, name, meaning in table:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"epochwatch_{name}", meaning, labels=labels)
        for values, row in rows:
            if row.get(key) is not None:
                family.add_metric(values, float(row[key]))
        yield family


def _station(state: Json) -> Json:
    epoch, forecast = state["measured"] or {}, state["forecast"]
    return {
        "silent": state["silent"],
        "stable": state["verdict"] == "stable",
        "moved": state["verdict"] == "moved",
        "end": parse_time(epoch["end"]) if epoch else None,
        "speed": None if state["silent"] or epoch.get("speed") is None else epoch["speed"] / DAY,
        "failure": forecast and parse_time(forecast["failure"]),
    }


@dataclass(eq=False)
class _Snapshot(Collector):
    status: Json
    states: Sequence[Json]
    alerts: Sequence[Json]

    def collect(self) -> Iterator[Metric]:
        place = ("site", "station")
        version = [([self.status["version"]], {"one": 1})]
        yield from _families((("one", "build_info", "The version, as a label"),), ["version"], version)
        yield from _families(_DAEMON, [], [([], self.status)])
        outputs = [([one["name"]], one | {"working": not one["problem"]}) for one in self.status["outputs"]]
        yield from _families(_OUTPUT, ["output"], outputs)
        named = [([state[key] for key in place], state) for state in self.states]
        yield from _families(_STREAM, place, [(key, state["health"] or {}) for key, state in named])
        rovers = [(key, state) for key, state in named if state["role"] != Role.BASE]
        yield from _families(_STATION, place, [(key, _station(state)) for key, state in rovers])
        # A silent station has no displacement here: a scrape would stamp the old one with the present time.
        axes = [
            ([*key, axis], {kind: state["epoch"][kind + axis[0]] for kind in "ds"})
            for key, state in rovers
            if not state["silent"]
            for axis in ("east", "north", "up")
        ]
        yield from _families(_AXIS, [*place, "axis"], axes)
        yield from self._alerts()

    def _alerts(self) -> Iterator[Metric]:
        firing = Counter((alert["site"] or "", alert["level"]) for alert in self.alerts)
        waiting = Counter(
            (alert["site"] or "", alert["level"]) for alert in self.alerts if not alert["acknowledged_by"]
        )
        own = (
            [] if self.status.get("sites") else [""]
        )  # an account that is limited to sites is not told of the daemon's
        sites = dict.fromkeys([*own, *(state["site"] for state in self.states)])
        keys = [(site, level.value) for site in sites for level in Level]
        table = (("firing", "alerts", "Open alerts"), ("waiting", "alerts_unacknowledged", "Of those, not taken on"))
        return _families(table, ["site", "level"], [(k, {"firing": firing[k], "waiting": waiting[k]}) for k in keys])


def exposition(status: Json, states: Sequence[Json], alerts: Sequence[Json]) -> bytes:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Snapshot(status, states, alerts))
    return generate_latest(registry)
