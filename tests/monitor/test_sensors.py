"""Crackmeters, rain gauges and piezometers, through the same `replay` as stations."""

import gzip

import numpy as np
import pytest

from epochwatch.simulate import movement
from epochwatch.simulate.encoding import POS_HEADER
from epochwatch.times import DAY, HOUR, iso, parse_time
from tests.support import ground
from tests.support.cli import lines, of_type, refusal
from tests.support.daemon import DaemonProcess, write_settings
from tests.support.data import recorded_bytes, recording
from tests.support.stations import START, as_pos, at, track

TIMES = START + np.arange(0, 20 * DAY, 900.0)
SUN = np.sin(2 * np.pi * TIMES / DAY)
RANDOM = np.random.default_rng(1).normal(size=len(TIMES))


def table(folder, name, values, times=TIMES):
    rows = "".join(f"{iso(time)},{value:.4f}\n" for time, value in zip(times, values, strict=False))
    (folder / f"{name}.csv").write_text("time,value\n" + rows)
    return f"file:{name}.csv"


def replayed(folder, *sensors, **site):
    return lines("replay", write_settings(folder / "s.toml", site=[{"name": "slope", "sensor": sensors} | site]))


def one(folder, kind, values, **settings):
    return replayed(folder, {"name": "S", "kind": kind, "source": table(folder, "S", values)} | settings)


@pytest.mark.parametrize("kind", ["extension", "tilt"])
def test_the_daily_cycle_is_no_movement_and_a_step_of_a_few_swings_is(tmp_path, kind):
    records = one(tmp_path, kind, 40 + 0.1 * SUN + 0.005 * RANDOM + 1.0 * (TIMES > START + 15.3 * DAY))
    (call,) = ground.calls(records)
    assert (call["station"], call["kind"]) == ("S", "displacement")
    assert 0 < call["at"] - (START + 15.3 * DAY) < 2 * HOUR
    assert len(of_type(records, "reading")) == len(TIMES)


def test_an_opening_crack_is_forecast_to_fail(tmp_path):
    opening = 1000 * movement.accelerating(TIMES, START + 8 * DAY, START + 20.5 * DAY)
    records = one(tmp_path, "extension", opening + 0.1 * SUN + 0.01 * RANDOM)
    assert of_type(records, "alert", station="S", level="alarm")
    assert parse_time(of_type(records, "forecast")[-1]["failure"]) == pytest.approx(START + 20.5 * DAY, abs=4 * HOUR)


@pytest.mark.parametrize("counter", [False, True], ids=["increments", "a counter that restarts"])
def test_rain_is_summed_over_the_window_of_its_level(tmp_path, counter):
    days = (TIMES - START) / DAY
    rain = 0.2 * (RANDOM > 1.5) + (np.abs(days - 12.25) < 0.25) * (2 + 0.2 * np.round(RANDOM))
    counted = rain.cumsum() - np.where(days >= 9, rain[days < 9].sum(), 0)
    limit = [{"warning": "40mm", "alarm": "80mm", "window": "1d"}]
    records = one(tmp_path, "rain", counted if counter else rain, limit=limit)
    published = {reading["time"]: reading["value"] for reading in of_type(records, "reading")}
    assert 1000 * sum(published.values()) == pytest.approx(rain.sum(), abs=0.3)
    told = of_type(records, "alert")
    assert [alert["change"] for alert in told] == ["fired", "escalated", "eased", "resolved"]
    assert at(24 * 12.15) < told[0]["time"] < at(24 * 12.25) and "in 1 d" in told[0]["message"]


def test_a_water_level_has_levels_on_its_value_and_on_its_rate(tmp_path):
    level = 412 + 0.01 * RANDOM + np.clip((TIMES - START) / DAY - 10, 0, 2)
    limit = [{"alarm": "413.5m"}, {"on": "rate", "warning": "50cm/d"}]
    told = of_type(one(tmp_path, "water_level", level, limit=limit), "alert")
    assert [
        (alert["kind"], alert["change"], alert["time"][:10]) for alert in told if alert["change"] != "worsened"
    ] == [
        ("velocity", "fired", "2024-03-11"),
        ("limit", "fired", "2024-03-12"),
        ("velocity", "resolved", "2024-03-13"),
    ]


def test_a_frozen_and_a_silent_sensor_each_raise_an_alert(tmp_path):
    values = 40 + 0.1 * SUN + 0.005 * RANDOM
    frozen = {"name": "F", "kind": "tilt", "source": table(tmp_path, "F", np.where(TIMES[900] < TIMES, 40, values))}
    silent = {"name": "S", "kind": "pressure", "source": table(tmp_path, "S", values[:900])}
    told = of_type(replayed(tmp_path, frozen, silent), "alert")
    assert {(alert["station"], alert["kind"]) for alert in told} == {("F", "data_quality"), ("S", "no_data")}


def test_the_daemon_stores_readings_and_a_movement_alert_mentions_the_rain(tmp_path):
    (tmp_path / "P1.pos").write_bytes(POS_HEADER + as_pos(track(17, steps=[(14, (0.03, 0, 0))])))
    rain = {"name": "Gauge", "kind": "rain", "source": table(tmp_path, "rain", 0.6 * (RANDOM[:70] > 0))}
    site = {"name": "slope", "reference": "12h", "station": [{"name": "P1", "source": "file:P1.pos"}], "sensor": [rain]}
    with DaemonProcess(tmp_path, site=[site]) as daemon:
        alert = daemon.wait_for_alert(kind="displacement")
        daemon.wait(lambda: len(daemon.solutions("Gauge")) == 70, "the readings")
    assert alert["evidence"]["recent_rain"] == pytest.approx(0.0006 * (RANDOM[:58] > 0).sum(), abs=0.0013)
    assert "of rain" in alert["message"]
    assert len(of_type(lines("export", daemon.config, "--what", "samples"), "reading")) >= 68


def test_a_level_in_the_wrong_unit_is_refused(tmp_path):
    sensor = {"name": "S", "kind": "extension", "source": "file:a", "limit": [{"alarm": "5kPa"}]}
    config = write_settings(tmp_path / "s.toml", site=[{"name": "slope", "sensor": [sensor]}])
    assert "needs a unit of length" in refusal("check", config)


def zion(folder, path, thermometer):
    sensors = []
    for name in ("Upper", "Lower"):
        columns = {"value": f"Disp_{name}"} | ({"temperature": f"TT_{name}"} if thermometer else {})
        sensors.append({"name": name, "kind": "extension", "source": f"file:{path}", "format": {"columns": columns}})
    return replayed(folder, *sensors)


@pytest.mark.parametrize("thermometer", [True, False])
def test_the_zion_crackmeters_are_quiet(tmp_path, thermometer):
    assert (
        len(of_type(zion(tmp_path, recording("sensors/zion_crackmeters.dat.gz"), thermometer), "alert", change="fired"))
        <= 1
    )


@pytest.mark.parametrize(("row", "size", "thermometer"), [(1500, 0.5, True), (4000, -0.5, False), (7000, 0.5, False)])
def test_half_a_millimetre_added_to_the_lower_one_is_told_within_a_day(tmp_path, row, size, thermometer):
    rows = [line.split(",") for line in recorded_bytes("sensors/zion_crackmeters.dat.gz").decode().splitlines()]
    for cells in rows[row:]:
        cells[5] = f"{float(cells[5]) + size:.5f}"
    (tmp_path / "z.dat.gz").write_bytes(gzip.compress("\n".join(map(",".join, rows[: row + 200])).encode()))
    onset = parse_time(rows[row][0].strip('"'))
    told = ground.calls(zion(tmp_path, tmp_path / "z.dat.gz", thermometer), "Lower")
    assert any(0 <= call["at"] - onset < DAY for call in told)


def test_cleveland_corral_is_told_in_its_moving_years_and_its_counters_may_restart(tmp_path):
    source = f"file:{recording('sensors/cleveland_corral_middle.csv.gz')}"
    columns = {
        "extension": "mid_downslope_extensometer_cm_mid_E2_B",
        "water_level": "mid_shallow_piezometer_cm_mid_P1",
        "rain": "mid_precipitation_mm_mid_R",
    }
    sensors = [
        {"name": k, "kind": k, "source": source, "format": {"columns": {"value": c}}} for k, c in columns.items()
    ]
    told = ground.calls(replayed(tmp_path, *sensors, epoch="1d"))
    water_years = [int(iso(call["at"] + 92 * DAY)[:4]) for call in told]
    assert set(water_years) >= {2003, 2005, 2006, 2011}
    assert not [call for call in told if "10-01" <= call["time"][5:10] < "10-15"]
    assert not set(water_years) & {*range(2007, 2011), *range(2012, 2019)}
