"""The report on a site over a period."""

import math
from collections.abc import Sequence

import numpy as np

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.model import Level, Role
from epochwatch.monitor.results import Json
from epochwatch.outputs.ground.pictures import logo
from epochwatch.outputs.report import figures
from epochwatch.outputs.report.events import alerts_within, counted, events, forecasts
from epochwatch.outputs.report.period import Period
from epochwatch.outputs.report.record import Record, read_record
from epochwatch.outputs.views.changes import change_over, is_clear
from epochwatch.outputs.views.readings import sensors_of
from epochwatch.outputs.views.standing import firing_at, past_states, site_tests, worst_first
from epochwatch.outputs.views.stories import subject_key
from epochwatch.store.extracts import binned_readings
from epochwatch.store.reader import Reader
from epochwatch.times import DAY, parse_time

MOST_CHARTS = 60
MOST_ALERTS = 300
MOST_EVENTS = 40


def _marks(name: str, alerts: Sequence[Json], references: Sequence[Json]) -> list[tuple[float, str]]:
    raised = [(parse_time(one["time"]), one["level"]) for a in alerts if a["station"] == name for one in a["rises"]]
    learnt = [(parse_time(event["time"]), "reference") for event in references if event["station"] == name]
    return learnt + sorted(raised, key=lambda mark: Level(mark[1]).rank)


def _change(store: Reader, site: SiteSettings, name: str, period: Period) -> Json | None:
    if not (change := change_over(store, site, name, period.start, period.end)):
        return None
    first, last = parse_time(change["from"]), parse_time(change["to"])
    size = math.hypot(change["de"], change["dn"])
    return change | {
        "horizontal": size,
        "is_clear": is_clear(change),
        "mean_speed": size * DAY / (last - first),
        "partial": max(first - period.start, period.end - last) > 2.5 * site.epoch,
        "origin": store.last_epoch(site.name, name, first + 1e-3),
    }


def _fastest(record: Record) -> Json | None:
    """The highest speed that stood clear of its noise."""
    speeds = np.where(record["speed"] > 4 * record["speed_sigma"], record["speed"], np.nan)
    if not np.isfinite(speeds).any():
        return None
    row = np.nanargmax(speeds)
    return {"speed": float(speeds[row]), "time": float(record["end"][row])}


def _size(station: Json) -> float:
    change = station["change"]
    return math.hypot(change["horizontal"], change["du"] or 0) if change and change["is_clear"] else 0.0


def _rain(store: Reader, site: SiteSettings, period: Period) -> list[Json]:
    span = period.start, period.end
    gauges = (one["name"] for one in sensors_of(site) if one["kind"] == "rain")
    sums = ((name, binned_readings(store, site.name, name, span, span[1] - span[0], span[0])) for name in gauges)
    return [{"sensor": name, "total": sum(row[1] for row in rows)} for name, rows in sums if rows]


def _tests(store: Reader, site: SiteSettings, period: Period) -> Json:
    """The newest of each, but none from before the period."""

    def within(sample: Json | None) -> Json | None:
        return sample if sample and parse_time(sample["time"]) > period.start else None

    found = site_tests(store, site.name, period.end).items()
    return {key: list(filter(within, one)) if isinstance(one, list) else within(one) for key, one in found}


def _logo(site: SiteSettings, notes: list[str]) -> str | None:
    try:
        return logo(site.report.logo).data_url if site.report.logo else None
    except InputError:
        notes.append(f"The logo of {site.name} could not be read; `epochwatch check` says why.")
        return None


def _gravest(found: Sequence[Json], level: str, most: int) -> list[Json]:
    """In the order in which they came."""
    kept = sorted(range(len(found)), key=lambda at: -Level(found[at][level]).rank)[:most]
    return [found[at] for at in sorted(kept)]


def site_section(site: SiteSettings, store: Reader, period: Period, *, own_alerts: bool = True) -> Json:
    """All that the template shows of one site. The daemon's `own_alerts` may name other sites, and other clients."""
    firing = firing_at(store, site.name, period.known_until)
    states = worst_first(past_states(site, store, firing, period.end))
    named = {None, *(one.name for one in site.station), *(one["name"] for one in sensors_of(site))}
    alerts = alerts_within(store, [site.name, ""] if own_alerts else [site.name], period)
    alerts = [alert for alert in alerts if own_alerts or alert["station"] in named]
    references = [one for one in store.references(site.name, None, period.start, period.end) if one["station"] in named]
    runs = [run for run in forecasts(store, site.name, period) if run["station"] in named]
    # A forecast can be newer than the last epoch, and the summary must quote the same one as the table.
    newest: dict[str, Json] = {run["station"]: {"forecast": None if run["withdrawn"] else run["last"]} for run in runs}
    stations: list[Json] = []
    for state in (state | newest.get(state["station"], {}) for state in states if state["role"] != Role.BASE):
        name, epoch = state["station"], state["measured"] or {}
        epoch = epoch if epoch and parse_time(epoch["end"]) > period.start else {}
        record = read_record(store, site.name, name, period.start, period.end, site.epoch)
        marks = _marks(name, alerts, references)
        stations.append(
            state
            | {"measured": epoch, "change": _change(store, site, name, period), "fastest": _fastest(record)}
            | {"verdicts": record.verdicts(), "availability": record.availability(period.start, period.end)}
            | {
                "chart": figures.station_chart(site, period, record, epoch, marks)
                if len(stations) < MOST_CHARTS
                else ""
            }
        )
    by_change = sorted(stations, key=lambda one: -_size(one))
    moved = [one for one in by_change if _size(one)]
    together = [
        (one, read_record(store, site.name, one["station"], period.start, period.end, site.epoch))
        for one in (moved or [one for one in by_change if one["change"]])[: figures.MOST_TOGETHER]
    ]
    happened = events([alert for alert in alerts if alert["site"]])
    serious = [event for event in happened if event["level"] != Level.NOTICE]
    marks = [
        (parse_time(time), event["level"])
        for event in serious
        if not event["fault"]
        for time in dict.fromkeys((event["reached"], event["quoted"]["time"]))
    ]
    shares = [one["availability"]["share"] for one in stations if one["availability"]["share"] is not None]
    listed = [alert for alert in alerts if alert["peak"] != Level.NOTICE or alert["state"] == "firing"]
    still_open = [alert for alert in alerts if alert["state"] == "firing" and alert["site"]]
    notes: list[str] = []
    return {
        "settings": site,
        "period": period,
        "logo": _logo(site, notes),
        "stations": stations,
        "by_change": by_change,
        "moved": moved,
        "plan": figures.plan(site, states, {one["station"]: one["change"] for one in stations}, notes),
        "chart": figures.site_chart(site, period, together, figures.sensor_panels(site, store, period), marks),
        "rain": _rain(store, site, period),
        "events": _gravest(serious, "level", MOST_EVENTS),
        "all_events": len(serious),
        "counts": counted(happened),
        "forecasts": runs,
        "tests": _tests(store, site, period),
        "alerts": _gravest(listed, "peak", MOST_ALERTS),
        "all_alerts": len(listed),
        "passed_notices": len(alerts) - len(listed),
        "open": still_open,
        "open_stories": len(set(map(subject_key, still_open))),
        "references": references,
        "silences": sorted(
            (
                one
                for one in store.samples(site.name, "silence", None, period.start, period.end)
                if one["station"] in named
            ),
            key=lambda one: parse_time(one["time"]),
        ),
        "availability": sum(shares) / len(shares) if shares else None,
        "notes": notes,
    }
