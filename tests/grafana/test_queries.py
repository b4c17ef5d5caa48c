"""Every query of the dashboards, as Grafana would fill it in, against a real InfluxDB that the demo has filled.

One test holds them all, so that the demo runs once however the tests are shared out among processes.
"""

import json
import re
import subprocess
import sys
import time

import pytest
import yaml

from epochwatch.monitor.results import Forecast, Sample, as_record
from epochwatch.outputs.influxdb.lines import Lines
from epochwatch.store.reader import Reader
from epochwatch.times import DAY, HOUR, MINUTE, iso, parse_time
from grafana.generator.dashboards import FOLDER
from tests.support.outputs import AWKWARD, alert, changed, empty_epoch, epoch
from tests.support.servers import fetch, free_port, wait_for

DASHBOARDS = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in FOLDER.glob("*.json")}
PANELS = {(name, panel["title"]): panel for name, board in DASHBOARDS.items() for panel in board["panels"]}
RULE = yaml.safe_load((FOLDER.parent / "provisioning/alerting/daemon-silent.yaml").read_text())["groups"][0]["rules"][0]

# The demo sets no vertical trigger levels and no notice for velocity. Its stations lie along a line, so the site has
# strain in one direction only.
UNSET = re.compile(r"(notice|warning|alarm)( vertical)?|notice horizontal|Smallest|Shear|Dilatation")
# The largest size that a column of each unit may have in the demo. A factor of 1,000 falls outside.
SIZES = {
    "suffix:mm": (0.5, 400),
    "lengthm": (0.001, 0.2),
    "suffix:mm/d": (5, 400),
    "suffix:d/mm": (0.005, 4),
    "suffix:d": (0.05, 40),
    "suffix:µm/m": (10, 8000),
    "degree": (1, 180),
    "percentunit": (0, 4),
    "suffix:dB-Hz": (20, 60),
    "bytes": (1e5, 1e15),
}

# The demo ends at the present, and its noise has a daily pattern. With the clock moved it is the same in each run.
# It plays half a day more than usual, so that its forecast is well under way, with half the solutions.
PRESENT = parse_time("2025-06-10T20:12:00Z")
MONDAY = parse_time("2025-06-09T00:02:10Z")  # InfluxDB has just begun a new shard, so each query spans two
SHIFTED = """
import sys, time
clock, shift = time.time, float(sys.argv.pop(1))
time.time, time.time_ns = lambda: clock() + shift, lambda: round(1e9 * (clock() + shift))
from epochwatch.cli.main import main
from epochwatch.simulate import landslide
landslide.HISTORY += 12 * 3600
landslide.INTERVAL *= 2
main()
"""


class Grafana:
    """Fills in variables and macros as the InfluxDB data source does."""

    def __init__(self, influxdb, clock=lambda: MONDAY):
        self.influxdb, self.clock = influxdb, clock

    def rows(self, query, span=9 * DAY, site=None, station=None, later=0.0):
        now = round((self.clock() + later) * 1000)
        for name, value in (("site", site), ("station", station)):
            pattern = ".*" if value is None else re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", value)
            query = query.replace(f"${{{name}:regex}}", pattern).replace(f"${{one_{name}:regex}}", pattern)
        query = query.replace("$timeFilter", f"time >= {now - round(span * 1000)}ms and time <= {now}ms")
        query = query.replace("$__interval", f"{round(span / 1000)}s").replace("now()", f"{now}ms")
        return self.influxdb.rows(query)

    def panel(self, dashboard, title, **choice):
        several = {variable["name"]: variable["multi"] for variable in DASHBOARDS[dashboard]["templating"]["list"]}
        chosen = {name: value for name, value in (("site", "demo-slope"), ("station", "BODY")) if not several[name]}
        span = HOUR if dashboard == "health" else 9 * DAY
        queries = (target["query"] for target in PANELS[dashboard, title]["targets"])
        rows = [row for query in queries for row in self.rows(query, span, **chosen | choice)]
        return [dict.fromkeys(rows[0] | rows[-1]) | row for row in rows]

    def write(self, text):
        fetch(f"{self.influxdb.url}/query", b"q=CREATE DATABASE gnss")
        fetch(f"{self.influxdb.url}/write?db=gnss", text.encode())


def matches(matcher, column):
    pattern = matcher["options"]
    if matcher["id"] == "byValue":
        return True
    return bool(re.search(pattern[1:-1], column)) if matcher["id"] == "byRegexp" else pattern == column


def setting(panel, column, key):
    value = panel["fieldConfig"]["defaults"].get(key)
    for override in panel["fieldConfig"]["overrides"]:
        if matches(override["matcher"], column):
            value = {one["id"]: one["value"] for one in override["properties"]}.get(key, value)
    return value


def named_columns(panel):
    """The columns that a panel's settings speak of by name."""
    text = json.dumps({key: value for key, value in panel.items() if key != "targets"}, ensure_ascii=False)
    found = set(re.findall(r"\$tag_(\w+)", panel["targets"][0].get("alias", "")))
    found |= set(re.findall(r'"(?:field|latitude|longitude|displayName)": "([^"]+)"', text))
    found |= set(re.findall(r'fillBelowTo", "value": "([^"]+)"', text)) | set(
        re.findall(r"__data\.fields\.(\w+)", text)
    )
    return found.union(*(step["options"].get("indexByName", ()) for step in panel.get("transformations", ())))


def key(value):
    return value if isinstance(value, str) else f"{value:g}"


def faults_of(panel, rows):
    if not rows:
        yield "no data"
        return
    tags = set(re.findall(r'"(\w+)"', panel["targets"][0]["query"].rpartition("GROUP BY")[2]))
    columns = {"Time" if column == "time" else column for column in rows[0]}
    yield from (f"no column {name}" for name in named_columns(panel) - columns)
    for override in panel["fieldConfig"]["overrides"]:
        if not any(matches(override["matcher"], column) for column in columns):
            yield f"no column matches {override['matcher']['options']}"
    for column in columns - tags - {"Time"}:
        values = [row[column] for row in rows if row[column] is not None]
        if not values and not UNSET.fullmatch(column):
            yield f"{column} is empty"
        elif panel["type"] == "timeseries" and any(isinstance(value, str | bool) for value in values):
            yield f"{column} is not a number"
        elif values and column != "usual" and (sizes := SIZES.get(setting(panel, column, "unit"))):
            if not sizes[0] <= max(map(abs, values)) <= sizes[1]:
                yield f"{column} reaches {max(map(abs, values))} in {setting(panel, column, 'unit')}"
        elif (mappings := setting(panel, column, "mappings")) and mappings[0]["type"] == "value":
            yield from (f"{column} has no word for {v}" for v in values if key(v) not in mappings[0]["options"])


def check_variables_and_annotations(grafana):
    for name, dashboard in DASHBOARDS.items():
        sites, stations = (
            grafana.rows(one["query"]["query"], site="demo-slope") for one in dashboard["templating"]["list"][:2]
        )
        assert [row["value"] for row in sites] == ["demo-slope"]
        assert len(stations) == (10 if name == "health" else 8)
        for mark in dashboard["annotations"]["list"]:
            rows = grafana.rows(mark["target"]["query"], site="demo-slope")
            # The data source drops a row with a null in it. Nothing ends the demo's deformation.
            assert all(row["title"] and row["text"] for row in rows)
            assert rows or (name, mark["name"]) == ("site", "Resolved"), (name, mark["name"])


def check_against_the_store(grafana, folder):
    with Reader(folder) as store:
        firing, last = list(store.alerts(state="firing")), store.last_epoch("demo-slope", "BODY", used=True)
    listed = grafana.panel("overview", "Open alerts")
    assert {(row["Id"], row["station"], row["kind"]) for row in listed} == {
        (one["id"], one["station"] or "", one["kind"]) for one in firing
    }
    states = {row["station"]: row for row in grafana.panel("overview", "Stations")}
    assert (states["BODY"]["Verdict"], states["BODY"]["State"]) == ("moved", 7)
    assert abs(states["BODY"]["Up"] - 1000 * last["du"]) < 1e-6
    assert all(
        abs(row["lat"] - 46.55) < 0.01 and abs(row["lon"] - 8.02) < 0.01 for row in grafana.panel("overview", "Map")
    )
    east = [row for row in grafana.panel("station", "East") if row["East"] is not None][-1]
    assert abs(parse_time(east["time"]) - parse_time(last["end"])) < HOUR
    assert abs(east["+2σ"] - 1000 * (last["de"] + 2 * last["se"])) < 1e-6
    assert {row["alarm"] for row in grafana.panel("station", "Horizontal displacement")} - {None} == {100}


def add_what_the_demo_may_lack(grafana):
    """An unverified position, and a reading of each kind."""
    lines, now = Lines("box"), grafana.clock()
    position = {"de": 0.03, "dn": 0.04, "du": -0.01, "se": 0.003, "sn": 0.003, "su": 0.006}
    samples = [Sample("now", now - n * HOUR, "BODY", position | {"verified": n == 1}) for n in (1, 2)]
    kinds = ("rain", "water_level", "extension", "tilt")
    samples += [Sample("reading", now - HOUR, kind, {"value": 0.004, "unit": "m"}, {"kind": kind}) for kind in kinds]
    body = state("BODY") | {"site": "demo-slope", "now": {"time": iso(now - HOUR), "verified": True} | position}
    grafana.write("".join(lines.of(as_record("demo-slope", one)) for one in samples))
    grafana.write(lines.station_state(body, now - HOUR))


@pytest.mark.timeout(900)  # the demo has eight days to work through, on cores that other tests share
def test_every_query_finds_the_demos_data_in_the_columns_and_units_of_its_panel(tmp_path, influxdb):
    shift = PRESENT - time.time()
    grafana, folder = Grafana(influxdb, lambda: time.time() + shift), tmp_path / "demo"
    command = [sys.executable, "-c", SHIFTED, str(shift), "demo", "--speed", "1000000", "--data-dir", folder]
    command += ["--influxdb", influxdb.url, "--listen", f"127.0.0.1:{free_port()}"]

    def caught_up():
        assert demo.poll() is None, (tmp_path / "log").read_text()
        time.sleep(0.5)
        ends = [row["Last epoch"] for row in grafana.panel("overview", "Stations")]
        series = influxdb.rows(f"SELECT count FROM displacement WHERE time = '{last}'")
        return ends == [last] * 8 and len(series) == 8 and grafana.panel("health", "Processor")

    last = iso(PRESENT // HOUR * HOUR)
    with (tmp_path / "log").open("wb") as log, subprocess.Popen(command, stdout=log, stderr=log) as demo:
        try:
            wait_for(caught_up, "the demo to catch up with the clock", timeout=840)
        finally:
            demo.terminate()
    add_what_the_demo_may_lack(grafana)
    # Only a station that has stayed calm has learnt enough to promise anything on the longest scales.
    choices = {key: {"station": "ROAD"} if key[1].startswith("Detectable") else {} for key in PANELS}
    found = {key: grafana.panel(*key, **choices[key]) for key in PANELS}
    faults = [(*key, fault) for key, panel in PANELS.items() for fault in faults_of(panel, found[key])]
    assert not faults, "\n".join(map(str, faults))
    check_variables_and_annotations(grafana)
    check_against_the_store(grafana, folder)


def state(name, verdict="stable"):
    return {"type": "state", "site": name, "station": name, "verdict": verdict, "silent": False, "level": None} | {
        "alerts": [],
        "activity": "at_rest",
        "now": None,
        "epoch": epoch(name),
    }


def test_a_dead_daemon_shows_as_silent_and_its_stations_as_unknown(influxdb):
    grafana, now = Grafana(influxdb), MONDAY
    for name, minutes in (("alive", range(30)), ("dead", range(8, 30))):
        moments = [round(now - minute * MINUTE) * 10**9 for minute in minutes]
        grafana.write("".join(Lines(name).line("daemon", {"daemon": name}, {"uptime": 1}, at) for at in moments))
    grafana.write(Lines("alive").station_state(state("P1"), now))
    query, reduce, threshold = RULE["data"]
    (limit,) = threshold["model"]["conditions"][0]["evaluator"]["params"]
    assert (reduce["model"]["expression"], threshold["model"]["expression"], RULE["condition"]) == ("A", "B", "C")

    def silent(rows):
        return {name for name, reports in {row["daemon"]: row["reports"] for row in rows}.items() if reports < limit}

    for later, expected, condition in (
        (0, {"dead"}, 0),
        (11 * MINUTE, {"dead", "alive"}, 3),
        (DAY, {"dead", "alive"}, 3),
    ):
        assert (
            silent(grafana.rows(query["model"]["query"], query["relativeTimeRange"]["from"], later=later)) == expected
        )
        assert silent(grafana.panel("overview", "Daemon", later=later)) == expected
        assert [row["State"] for row in grafana.panel("overview", "Worst state", later=later)] == [condition]


def test_a_station_with_an_awkward_name_can_be_chosen_and_only_open_alerts_are_listed(influxdb):
    grafana, lines, names = Grafana(influxdb), Lines("box"), (*AWKWARD, "1.5", "105", "P(1)")
    over = alert("over", "P 1", kind="jump", site="P 1")
    alerts = [*(alert(name, name, site=name) for name in names), over, changed(over, "resolved")]
    alerts.append(alert("disk", None, kind="output", site=""))
    grafana.write("".join(lines.station_state(state(name), MONDAY) for name in names))
    grafana.write("".join(lines.alert_state(one, round(MONDAY - 250 + 5 * n) * 10**9) for n, one in enumerate(alerts)))
    offered = [row["value"] for row in grafana.rows(DASHBOARDS["station"]["templating"]["list"][0]["query"]["query"])]
    assert len(offered) == len(names)
    for name in offered:
        assert [row["station"] for row in grafana.panel("overview", "Stations", site=name, station=name)] == [name]
        kinds = [row["kind"] for row in grafana.panel("overview", "Open alerts", site=name, station=name)]
        assert sorted(kinds) == ["displacement", "output"]


def test_an_empty_epoch_or_a_withdrawn_forecast_ends_the_line(influxdb):
    grafana, lines, hours = Grafana(influxdb), Lines("box"), [MONDAY - n * HOUR for n in (3, 2, 1)]
    records = [epoch(end=hours[0]), empty_epoch(end=hours[1]), epoch(end=hours[2])]
    forecasts = Forecast("P1", hours[0], MONDAY, MONDAY, MONDAY), Forecast("P1", hours[1], None, None, None)
    grafana.write("".join(map(lines.of, [*records, *(as_record("slope", one) for one in forecasts)])))

    def drawn(dashboard, title, column):
        return [row[column] is not None for row in grafana.panel(dashboard, title, site="slope", station="P1")]

    assert drawn("overview", "Horizontal displacement", "Horizontal") == [True, False, True]
    assert drawn("station", "North", "North") == [True, False, True]
    assert drawn("station", "Forecast: days to failure", "Failure") == [True, False]


def test_versions_that_influxdb_3_keeps_beside_their_successors_are_not_shown(influxdb):
    grafana, lines = Grafana(influxdb), Lines("box", overwrites=False)
    grafana.write("".join(lines.station_state(state("P1"), MONDAY - n * MINUTE) for n in (15, 10, 5, 0)))
    grafana.write(
        lines.of(epoch(end=MONDAY - HOUR), MONDAY - 9) + lines.of(epoch(end=MONDAY - HOUR, north=0.1), MONDAY)
    )
    assert {row["State"] for row in grafana.panel("overview", "State over time")} == {0}
    assert [row["North"] for row in grafana.panel("station", "North", site="slope", station="P1")] == [100]


def test_the_present_position_shows_with_its_doubt_and_rain_is_summed(influxdb):
    grafana, lines = Grafana(influxdb), Lines("box")
    now = {"time": iso(MONDAY - 3), "de": 0.105, "dn": 0.14, "du": -0.02, "se": 0.003, "sn": 0.003, "su": 0.006}
    grafana.write(lines.station_state(state("P1") | {"now": now | {"verified": False}}, MONDAY))
    showers = [Sample("reading", MONDAY - 90 - n, "G", {"value": 0.002}, {"kind": "rain"}) for n in range(3)]
    grafana.write("".join(lines.of(as_record("P1", one)) for one in showers))

    def last(title, column=None):
        return grafana.panel("station", title, site="P1", station="P1")[-1][column or title]

    assert (last("Horizontal now"), last("Position"), last("Pace")) == (pytest.approx(175), 0, "at_rest")
    assert last("Newest positions", "unverified horizontal") == pytest.approx(175)
    assert last("Rain") == pytest.approx(6)
