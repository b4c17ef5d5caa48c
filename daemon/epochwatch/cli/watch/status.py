"""`epochwatch status`."""

import time
from pathlib import Path

import click

from epochwatch.cli.options import config_argument
from epochwatch.cli.printing import json_option, print_document, print_table, say
from epochwatch.cli.records import place, print_alerts, print_stations, when
from epochwatch.cli.running import settings_in_force, unstored
from epochwatch.config.root import Config
from epochwatch.monitor.results import Json
from epochwatch.outputs.views.standing import by_urgency, live_states
from epochwatch.service.daemon.control import is_running
from epochwatch.store.reader import Reader
from epochwatch.store.schema import FILE
from epochwatch.times import duration_text, parse_time

_FRESH = 30.0  # the daemon rewrites its record every few seconds


def _daemon(config: Config, store: Reader | None) -> Json:
    record = store.latest("daemon").get(("", ""), {}) if store else {}
    running = store is not None and is_running(config.data_dir)
    problem = record.get("problem")
    if not running:
        problem = "it is not running" + (f"; it was last alive at {when(record['time'])} UTC" if record else "")
    elif not record or abs(time.time() - parse_time(record["time"])) > _FRESH or not record["running"]:
        problem = "it holds the data folder but is not writing to it: starting, stuck, or the disk is full"
    return record | {"running": running, "healthy": problem is None, "problem": problem}


@click.command("status")
@config_argument
@click.option("--check", is_flag=True, help="Print one line, and exit 1 unless the daemon is running and healthy.")
@json_option
def command(config: Path, check: bool, as_json: bool) -> None:
    """Show the daemon, its stations, the open alerts, and where a chain is broken.

    \b
    epochwatch status slope.toml
    """
    settings = settings_in_force(config)
    daemon, alerts, stations = _daemon(settings, None), list[Json](), list[Json]()
    sensors: list[Json] = []
    if (settings.data_dir / FILE).is_file():
        with Reader(settings.data_dir) as store:
            daemon = _daemon(settings, store)
            if live := unstored(settings.data_dir):
                daemon |= {"healthy": False, "problem": f"the store cannot be written ({live['problem']})"}
            if not check:
                health = store.latest("health")
                named = [(site.name, one.name) for site in settings.site for one in site.sensor]
                sensors = [{"site": key[0], "station": key[1], "health": health.get(key)} for key in named]
                alerts = live["alerts"] if live else list(store.alerts(state="firing"))
                stations = live_states(settings.site, None if live else store, alerts, running=daemon["running"])
    if as_json:
        print_document({"daemon": daemon, "stations": stations, "sensors": sensors, "alerts": alerts})
    elif daemon["healthy"]:
        say(f"The daemon is running (version {daemon['version']}, up {duration_text(daemon['uptime'])}).")
    else:
        say(f"The daemon is in trouble: {daemon['problem']}." + ("" if daemon["running"] else " Nothing is watched."))
    if check:
        raise SystemExit(0 if daemon["healthy"] else 1)
    if (stations or sensors) and not as_json:
        _tell(daemon, stations, alerts, sensors)


def _tell(daemon: Json, stations: list[Json], alerts: list[Json], sensors: list[Json]) -> None:
    say()
    if epochs := [state["epoch"] | {"verdict": state["verdict"]} for state in stations if state["epoch"]]:
        print_stations("Latest epochs", epochs)
    for state in (state for state in stations if state["behind"]):
        say(f"{place(state)}: its last epoch is {duration_text(state['behind'])} old, and says nothing of the present.")
    learning = [epoch["learning_until"] for epoch in epochs if epoch.get("learning_until")]
    if learning:
        say(f"Stations are watched as they learn. The last reference period ends at {when(max(learning))} UTC.\n")
    streams = [(place(state), state["health"]) for state in (*stations, *sensors) if state["health"]]
    header = ("Stream", "Connected", "Receiving", "Last data (UTC)", ">Latency s", ">Fixed", ">Sats", ">Corrupt")
    print_table("Streams" if daemon["running"] else "Streams, as last seen", header, (_stream(*one) for one in streams))
    for name, health in streams:
        if health["broken_link"]:
            say(f"{name}: broken at {health['broken_link']}: {health['problem']}")
        if health["warnings"]:
            say(f"{name}: warning: {health['warnings']}")
    for output in daemon.get("outputs", []):
        works = (
            "stopped" if not daemon["running"] else f"broken: {output['problem']}" if output["problem"] else "working"
        )
        say(f"Output {output['label']}: {works} ({output['waiting']} waiting, {output['refused']} refused)")
    say(f"\nOpen alerts: {len(alerts)}")
    print_alerts(by_urgency(alerts))


def _stream(name: str, health: Json) -> tuple[object, ...]:
    rate, latency = health.get("fix_rate"), health["latency"]
    return (
        name,
        *("yes" if health[key] else "no" for key in ("connected", "receiving")),
        when(health["last_data"]),
        None if latency is None else f"{latency:.1f}",
        None if rate is None else f"{rate:.0%}",
        health.get("satellites"),
        health["corrupt"],
    )
