"""`epochwatch check`."""

import asyncio
import time
from dataclasses import asdict
from pathlib import Path

import click

from epochwatch.cli.options import config_argument, parsed
from epochwatch.cli.printing import json_option, print_document, say
from epochwatch.config.load import load_config, secrets_of
from epochwatch.config.root import Config
from epochwatch.config.secrets import Redactor
from epochwatch.config.site import SiteSettings
from epochwatch.monitor.model import Role
from epochwatch.monitor.results import Json
from epochwatch.outputs.ground.check import check_pictures
from epochwatch.service.grid import load_grid
from epochwatch.times import DAY, clock_text, duration_text, parse_duration


def _advice(site: SiteSettings) -> list[str]:
    """Settings that are allowed, but weaken the alarms."""
    advice = []
    if site.base and not any(station.role is Role.REFERENCE for station in site.station):
        advice.append('no station has role = "reference", so a moving base cannot be told from a moving slope')
    if site.reference.length < DAY:
        advice.append(
            "a reference period of less than a day has not seen the daily multipath, so its limits will be wide"
        )
    if site.trend == "seasonal" and site.reference.length < 365 * DAY:
        advice.append("a seasonal trend needs a reference period of a year or more")
    starts = [(one.reference or site.reference).start or 0.0 for one in site.station]
    if (start := max(starts, default=0.0)) > time.time():
        advice.append(
            f"the reference period begins only at {clock_text(start)}; until then the first days serve as one"
        )
    return [f"{site.name}: {text}" for text in advice]


def _unheard(config: Config) -> list[str]:
    """The sites whose movement would reach no person. With MQTT or InfluxDB alone, another program may do that."""
    if not config.notify:
        return [] if config.mqtt or config.influxdb else ["there is no [[notify]], so alerts show only on the page"]
    bare = [
        site for site in config.site if all(route.sites and site.name not in route.sites for route in config.notify)
    ]
    return [f"{site.name}: no [[notify]] covers this site, so nobody is told of its alerts" for site in bare]


def _connect(config: Config, patience: float) -> Json:
    from epochwatch.service.daemon.trial import try_all

    clean = Redactor(secrets_of(config)).clean
    sources, outputs = asyncio.run(try_all(config, patience))
    for verdict in (*sources, *outputs):
        verdict.problem = verdict.problem and clean(verdict.problem)
    return {"sources": [asdict(one) for one in sources], "outputs": [asdict(one) for one in outputs]}


@click.command("check")
@config_argument
@click.option("--connect", is_flag=True, help="Also try each source and output, and say where the chain breaks.")
@click.option(
    "--wait", metavar="DURATION", default="12s", show_default=True, callback=parsed(parse_duration), help="For data."
)
@json_option
def command(config: Path, connect: bool, wait: float, as_json: bool) -> None:
    """Check a settings file. No result is stored or sent.

    Bad settings exit with 2. A broken link is reported, and is not an error of the command. Stop the daemon before
    --connect where a source takes one client only, as a serial port does.

    \b
    epochwatch check slope.toml --connect
    """
    settings = load_config(config)
    for site in settings.site:
        load_grid(site)
    check_pictures(settings.site)
    warnings = [text for site in settings.site for text in _advice(site)]
    warnings += _unheard(settings)
    if settings.standby and not settings.standby.secret:
        warnings.append("[standby] has no `secret`, so whoever can write the partner's topic can silence alerts")
    tried = _connect(settings, wait) if connect else {}
    links = [*tried.get("sources", []), *tried.get("outputs", [])]
    broken = sum(bool(link["broken_link"]) for link in links)
    if as_json:
        sites = [{"name": site.name, "stations": [one.name for one in site.station]} for site in settings.site]
        print_document({"valid": True, "ok": not broken, "sites": sites, "warnings": warnings, **tried})
        return
    say(f"{config}: the settings are valid.")
    for site in settings.site:
        lengths = f"epochs of {duration_text(site.epoch)}, a reference period of {duration_text(site.reference.length)}"
        counts = ((len(site.station), "station"), (len(site.sensor), "sensor"))
        say(f"  {site.name}: {', '.join(f'{n} {word}' + 's' * (n > 1) for n, word in counts if n)}, {lengths}")
    for text in warnings:
        say(f"  warning: {text}")
    for link in links:
        _tell(link)
    if connect:
        say(
            f"{broken} of {len(links)} sources and outputs are broken."
            if broken
            else "No source or output was found broken."
        )


def _tell(link: Json) -> None:
    state = f"BROKEN at {link['broken_link']}: {link['problem']}" if link["broken_link"] else "ok"
    say(f"{link['name']} ({link['target']}): {state}")
    if link["messages"]:
        say("  messages: " + ", ".join(f"{count} {name}" for name, count in link["messages"].items()))
    for label in ("note", "warning"):
        for text in link[label + "s"]:
            say(f"  {label}: {text}")
