"""Jumps, trigger levels and forecasts through the whole monitor, on simulated and on real series."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from tests.support.motion import MM_A_DAY, noise

from epochwatch.formats.records import BASELINE, Quality, Solution
from epochwatch.simulate import movement
from epochwatch.simulate.noise import STANDARD
from epochwatch.times import DAY, HOUR, MINUTE, parse_time
from tests.support import stations
from tests.support.cli import lines, of_type
from tests.support.data import recorded_bytes, recording
from tests.support.stations import START, Bench

MOVEMENT = ("displacement", "limit", "jump", "velocity", "acceleration", "deformation")


def monitored(times, enu, fixed=None, **settings):
    flags = np.ones(len(times), dtype=bool) if fixed is None else fixed
    rows = zip((START + times).tolist(), (enu + np.array([100, 50, 5])).tolist(), flags.tolist(), strict=True)
    bench = Bench(**settings)
    bench.add([Solution(t, tuple(at), Quality.FIXED if fix else Quality.FLOAT, BASELINE) for t, at, fix in rows])
    return bench.keep(bench.monitor.end_of_data("P1"))


def since_start(text):
    return parse_time(text) - START


def movement_alerts(records):
    return {(one["kind"], one["level"]) for one in of_type(records, "alert") if one["kind"] in MOVEMENT}


def test_a_jump_is_a_notice_within_30_seconds_and_then_a_warning_in_the_same_alert():
    times, enu = noise(1, 2 / 24, 1.0)
    enu += movement.along(movement.step(times, 1.5 * HOUR, 0.06), 135, 20)
    notice, warning = monitored(times, enu, reference="1h").alerts(kind="jump")
    assert since_start(notice["time"]) - 1.5 * HOUR <= 30 and "Unverified" in notice["message"]
    assert (notice["level"], warning["level"], warning["id"]) == ("notice", "warning", notice["id"])


def test_wrong_fixes_add_only_jump_notices_that_clear_themselves():
    settings = replace(STANDARD, wrong_fixes_per_day=8, wrong_fix_length=(120, 720), gaps_per_day=1)
    limits = [{"alarm": "25mm"}, {"on": "velocity", "alarm": "5mm/h", "window": "2h"}]
    bench = monitored(*noise(3, 8, settings=settings), reference="3d", limit=limits)
    assert movement_alerts(bench.records) == {("jump", "notice")}
    assert len(bench.alerts(kind="jump", state="firing")) == len(bench.alerts(kind="jump", state="resolved")) > 15


@pytest.mark.parametrize(("interval", "fix_holds_to"), [(1.0, 9.0), (1.0, 0.2), (30.0, 9.0)])
def test_a_collapse_that_takes_the_antenna_with_it_ends_as_an_alarm(interval, fix_holds_to):
    times, enu = noise(1, (2 * HOUR + MINUTE) / DAY, interval)
    travel = movement.collapse(times, 2 * HOUR - 10, 6.0, MINUTE)
    bench = monitored(times, enu + movement.along(travel, 200, 45), travel < fix_holds_to, reference="1h")
    last = bench.alerts(kind="jump")[-1]
    assert (last["level"], last["state"]) == ("alarm", "firing")


@pytest.mark.parametrize("epoch", ["30m", "1d"])
@pytest.mark.long
def test_accelerating_creep_passes_the_sites_levels_and_is_forecast(epoch):
    times, enu = noise(5, 13, 60.0)
    enu += movement.along(movement.accelerating(times, 4 * DAY, 14 * DAY), 135, 20)
    limits = [{"warning": "50mm", "direction": 135}, {"on": "velocity", "alarm": "40mm/d"}]
    bench = monitored(times, enu, reference="3d", epoch=epoch, limit=limits)
    assert movement_alerts(bench.records) >= {("limit", "warning"), ("velocity", "alarm"), ("acceleration", "alarm")}
    forecast = of_type(bench.records, "forecast")[-1]
    assert since_start(forecast["failure"]) == pytest.approx(14 * DAY, abs=12 * HOUR)
    assert since_start(forecast["earliest"]) < 14 * DAY < since_start(forecast["latest"])
    assert 0.045 < bench.epochs()[-1]["speed"] < 0.09


@pytest.mark.long
def test_ground_that_always_creeps_alerts_on_a_change_of_pace():
    times, enu = noise(2, 18, 120.0)
    enu += movement.along(movement.creep(times, 0, 3 * MM_A_DAY) + movement.creep(times, 12 * DAY, 4 * MM_A_DAY))
    (alert, *_) = monitored(times, enu, reference="7d", trend="linear").alerts(kind="velocity")
    assert since_start(alert["time"]) > 12 * DAY and "changed its pace" in alert["message"]


@pytest.mark.parametrize(
    ("names", "reference"),
    [
        (["bds-217m_20260626_enu.pos.gz", "bds-217m_20260630_enu.pos.gz"], "12h"),
        (["bds-217m_20260630_enu.pos.gz"], "3h"),
        (["hers-hert_20180101_enu.pos.gz"], "6h"),
        (["clas-vrs_20190827.nmea.gz"], "15m"),
        (["hongkong-ublox_20161005_comma.pos.gz"], "10m"),
    ],
)
def test_real_stations_at_rest_give_nothing_above_a_jump_notice(names, reference):
    files = [f"P1={recording(f'static-rtk-series/{name}')}" for name in names]
    assert movement_alerts(lines("replay", *files, "--reference", reference)) <= {("jump", "notice")}


@pytest.mark.parametrize(("name", "size"), [("bds-217m_20260630", 0.15), ("hers-hert_20180101", 0.05)])
def test_a_step_added_to_a_real_series_is_verified(tmp_path, name, size):
    rows = recorded_bytes(f"static-rtk-series/{name}_enu.pos.gz").decode().splitlines()
    for index in range(2 * len(rows) // 3, len(rows)):
        day, clock, east, rest = rows[index].split(maxsplit=3)
        rows[index] = f"{day} {clock} {float(east) + size:.4f} {rest}"
    (tmp_path / "P1.pos.gz").write_bytes(gzip.compress("\n".join(rows).encode()))
    assert ("jump", "warning") in movement_alerts(lines("replay", tmp_path / "P1.pos.gz", "--reference", "6h"))


def slope(name, column, unit, reference, trend="none"):
    options = ["--column", f"east={column}", "--unit", unit, "--epoch", "1d", "--reference", reference]
    return lines("replay", recording(f"landslides/{name}"), *options, "--trend", trend)


@pytest.mark.parametrize(
    ("column", "reference", "trend"),
    [("block4a", "30d", "none"), pytest.param("base", "365d", "linear", marks=pytest.mark.long)],
)
def test_stampa_accelerates_before_its_peak_and_the_forecast_is_withdrawn(column, reference, trend):
    records = slope("stampa.csv", column, "mm", reference, trend)
    alerts = [one for one in of_type(records, "alert") if one["kind"] == "acceleration"]
    assert [one for one in alerts if one["time"] < "2022-11-07"][-1]["state"] == "firing"
    assert alerts[0]["time"] > "2022-05" and alerts[-1]["state"] == "resolved"
    *_, made, withdrawn = of_type(records, "forecast")
    assert made["failure"] and made["time"] > "2022-11"
    assert withdrawn["failure"] is None and "2022-11-07" < withdrawn["time"] < "2022-11-20"


@pytest.mark.long
def test_la_clapiere_is_quiet_for_two_years_and_no_forecast_is_left_standing():
    records = slope("clapiere.csv.gz", "CLP1", "cm", "90d")
    alerts = [one for one in of_type(records, "alert") if one["kind"] in ("acceleration", "jump")]
    assert all(one["time"] > "2024" for one in alerts)
    assert all(one["failure"] is None for one in of_type(records, "forecast")[-1:])


def test_a_level_is_not_taken_for_noise_once_the_station_is_known_to_have_moved():
    bench = Bench(reference="6h", limit=[{"alarm": "40mm"}])
    bench.add(stations.track(8.2, 10, 1.0, [(7 + 25 / 60, (0.06, 0, 0))]))
    assert [alert["level"] for alert in bench.alerts(kind="limit")] == ["alarm"]


@pytest.mark.parametrize(("first", "second"), [(7.5, None), (1.5, 20.0), (4.5, 20.5)])
def test_a_step_in_a_stations_first_hours_does_not_deafen_its_trigger_levels(first, second):
    steps = [(first, (0.3, 0, 0)), *([(second, (0.06, 0, 0))] if second else [])]
    bench = Bench(reference="12h" if second else "6h", limit=[{"alarm": "40mm"}])
    (alert, *_) = bench.add(stations.track((second or first) + 1, 10, steps=steps)).alerts(kind="limit")
    assert (alert["level"], alert["time"] > stations.at(second or first)) == ("alarm", True)
