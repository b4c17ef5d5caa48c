"""A report's drawings: the plan of the period's changes, the site's chart, and each station's."""

from collections.abc import Sequence

import numpy as np

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.monitor.model import Level, Role
from epochwatch.monitor.results import Json
from epochwatch.outputs.ground.window import ground_under
from epochwatch.outputs.report.chart import Line, Marks, Panel, time_chart
from epochwatch.outputs.report.period import Period
from epochwatch.outputs.report.record import Record
from epochwatch.outputs.views.changes import is_clear
from epochwatch.outputs.views.layout import places
from epochwatch.outputs.views.plan import Backdrop, PlanPoint, draw_plan
from epochwatch.outputs.views.readings import readings, sensors_of, shown_unit
from epochwatch.outputs.views.words import kind_text
from epochwatch.store.reader import Reader
from epochwatch.times import duration_text

MOST_TOGETHER = 6  # stations in the site's chart
MOST_SENSORS = 6
_MOST_READINGS = 1400


def plan(site: SiteSettings, states: Sequence[Json], changes: dict[str, Json | None], notes: list[str]) -> str:
    """A picture that cannot be had is told in `notes`."""
    known, points, backdrop = places(site, states), [], None
    for state in (state for state in states if state["station"] in known):
        name = state["station"]
        if change := changes.get(name):
            look = "moved" if is_clear(change) else "no clear change"
            points.append(
                PlanPoint(name, *known[name], (change["de"], change["dn"]), None, look, state["role"], change["du"])
            )
        else:
            points.append(
                PlanPoint(
                    name, *known[name], role=state["role"], verdict="" if state["role"] == Role.BASE else "unknown"
                )
            )
    if site.plan and points:
        try:
            ground = ground_under(site, states, known.values())
            backdrop = Backdrop(ground.picture.data_url, ground.east, ground.north, ground.side, site.plan.attribution)
        except InputError:
            notes.append(f"The picture under the plan of {site.name} could not be had; `epochwatch check` tries it.")
    note = "Moved: by more than four standard deviations on some axis."
    if unplaced := sum(state["role"] != Role.BASE and state["station"] not in known for state in states):
        note += f" Stations with no place on this plan: {unplaced}."
    return draw_plan(points, "Movement within the period", note, backdrop) if points else ""


def sensor_panels(site: SiteSettings, store: Reader, period: Period) -> list[Panel]:
    panels = []
    for sensor in sensors_of(site)[:MOST_SENSORS]:
        found = readings(store, site, sensor, period.start, period.end, _MOST_READINGS)
        unit, factor = shown_unit(sensor["kind"], found["unit"])
        times, values = np.array(found["rows"], float).reshape(-1, 2).T
        bar = found["step"] if sensor["kind"] == "rain" else None
        label = f"{sensor['name'][:40]}: {kind_text(sensor['kind'])}" + f", {unit[:20]}" * bool(unit)
        label += f" in {duration_text(bar)}" if bar else ""
        panels.append(Panel(label, values * factor, times=times, bar=bar))
    return panels


def site_chart(
    site: SiteSettings, period: Period, records: Sequence[tuple[Json, Record]], sensors: Sequence[Panel], marks: Marks
) -> str:
    """Some stations together, each from where it stood at the period's start, above the other sensors."""
    movement, speed = [], []
    for station, record in records:
        east, north = (record[axis] - station["change"]["origin"][axis] for axis in ("total_e", "total_n"))
        movement.append(Line(station["station"], record["end"], 1000 * np.hypot(east, north)))
        speed.append(Line(station["station"], record["end"], 1000 * record["speed"]))
    panels = [
        Panel("Horizontal movement within the period, mm", lines=movement, height=2.0, from_zero=True),
        Panel("Speed, mm a day", lines=speed, height=1.2, from_zero=True),
    ]
    return time_chart(np.empty(0), [*panels, *sensors], (period.start, period.end), marks, site.time_zone)


def station_chart(site: SiteSettings, period: Period, record: Record, epoch: Json, marks: Marks) -> str:
    def levels(prefix: str, *signs: int) -> list[tuple[str, float]]:
        set_ = ((level.value, epoch.get(f"{prefix}_{level}")) for level in Level)
        return [(name, sign * value * 1000) for name, value in set_ if value for sign in signs]

    mm = {name: record[name] * 1000 for name in ("de", "dn", "du", "se", "sn", "su", "speed")}
    across = levels("limit_h", 1)
    panels = [
        *([Panel("Horizontal, mm", np.hypot(mm["de"], mm["dn"]), None, across)] if across else []),
        Panel("East, mm", mm["de"], mm["se"]),
        Panel("North, mm", mm["dn"], mm["sn"]),
        Panel("Up, mm", mm["du"], mm["su"], levels("limit_v", 1, -1)),
        Panel("Speed, mm a day", mm["speed"], None, levels("velocity_limit_h", 1), from_zero=True),
    ]
    return time_chart(record["end"], panels, (period.start, period.end), marks, site.time_zone)
