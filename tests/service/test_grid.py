import math
import shutil
import subprocess
import sys

import numpy as np
import pytest

from epochwatch.config.site import SiteSettings
from epochwatch.errors import InputError
from epochwatch.geodesy.crs import Grid
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.service.grid import load_grid
from epochwatch.times import DAY, HOUR, iso, parse_time
from tests.support.cli import document, lines, of_type, refusal
from tests.support.data import ROOT

EXAMPLE = ROOT / "examples" / "heights"
P1 = (48.71, 19.14, 440.126)
FRAME = LocalFrame(*P1)
OFFSETS = [(0, 0, 0), (400, 50, 20), (350, 420, 60), (-30, 380, 35), (180, 200, -10), (-250, 100, 5), (90, -300, 15)]
PLACES = {f"S{at}": FRAME.to_geodetic(*offset) for at, offset in enumerate(OFFSETS)}
MIDNIGHT = parse_time("2024-03-14")
COVARIANCES = dict.fromkeys(PLACES, np.diag([2e-3, 2e-3, 4e-3]) ** 2)


def site(stations=None, **keys):
    stations = stations or {"S0": {}}
    listed = [{"name": name, "source": "tcp://127.0.0.1:5001", **more} for name, more in stations.items()]
    return SiteSettings.model_validate({"name": "slope", "station": listed, **keys}, context={"folder": EXAMPLE})


def catalogue(crs="EPSG:5514", heights=True):
    """True coordinates with 2 mm of noise, for marks 1.5 m below the antennas."""
    rng = np.random.default_rng(1)
    model = load_grid(site({name: {} for name in PLACES}, crs=crs, benchmarks="benchmarks.csv"))
    listed = {}
    for name, place in PLACES.items():
        found = model.fields(name, *place)
        true = np.array([found["grid_x"], found["grid_y"], found["physical_height"] - 1.5])
        listed[name] = {"catalogue": rng.normal(true, 0.002)[: 2 + heights].tolist(), "antenna_height": "1.5m"}
    return listed


def checked(listed, positions=PLACES, crs="EPSG:5514", **keys):
    samples = load_grid(site(listed, crs=crs, **keys)).check(MIDNIGHT, positions, COVARIANCES)
    assert {(sample.measurement, sample.time) for sample in samples} == {("catalogue", MIDNIGHT)}
    return {sample.station: sample.fields for sample in samples}


def test_a_site_that_names_nothing_loads_nothing():
    script = (
        "import sys; from epochwatch.config.site import SiteSettings; from epochwatch.service.grid import load_grid;"
        "site = SiteSettings(name='s', station=[{'name': 'B', 'role': 'base'}]);"
        "print(load_grid(site), {'pyproj', 'scipy.linalg', 'epochwatch.monitor.site.grid'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "None set()\n"


def test_grid_coordinates_come_on_the_axes_of_the_crs():
    fields = load_grid(site(crs=5513)).fields("S0", 50.08, 14.42, 0.0)
    assert fields == pytest.approx({"grid_x": 1043823.163, "grid_y": 743011.771}, abs=0.002)


def test_a_station_keeps_its_operation_where_proj_would_change_it():
    assert Grid(5514, 49.2, 16.8).operation != Grid(5514, 49.2, 16.9).operation
    grid = load_grid(site(crs=5514))
    grid.fields("S0", 49.2, 16.8, 0.0)
    assert grid.fields("S0", 49.2, 16.9, 0.0)["grid_x"] == Grid(5514, 49.2, 16.8).to_grid(49.2, 16.9)[0, 0]


def test_the_physical_height_is_that_of_the_command_and_follows_the_station():
    expected = document("heights", EXAMPLE / "benchmarks.csv", EXAMPLE / "points.csv")["points"][0]
    grid = load_grid(site(benchmarks="benchmarks.csv"))
    fields = grid.fields("S0", *P1)
    assert fields == pytest.approx(
        {"physical_height": expected["H"], "physical_height_sigma": expected["sigma"], "height_extrapolated": False},
        abs=1e-4,
    )
    assert grid.fields("S0", *P1[:2], P1[2] - 0.003)["physical_height"] == pytest.approx(
        expected["H"] - 0.003, abs=1e-4
    )
    assert grid.fields("S0", 49.5, 19.14, 440.0)["height_extrapolated"]
    assert grid.fields("S0", *P1[:2], math.nan)["physical_height"] is None


@pytest.mark.usefixtures("egm96")
def test_a_geoid_alone_gives_heights_with_its_stated_sigma():
    fields = load_grid(site(geoid="EGM96", geoid_sigma="0.5m")).fields("S0", 50.08, 14.42, 300.0)
    assert (fields["physical_height"], fields["physical_height_sigma"]) == pytest.approx((255, 0.5), abs=0.5)


def test_a_position_outside_the_crs_and_the_model_is_a_named_problem():
    fields = load_grid(site(crs=5514, benchmarks="benchmarks.csv")).fields("S0", -33.9, 151.2, 50.0)
    assert fields["grid_x"] is fields["physical_height"] is None
    assert "outside the area of" in fields["grid_problem"] and "from the benchmarks" in fields["grid_problem"]


@pytest.mark.parametrize(
    ("station", "keys", "message"),
    [
        ({}, {"crs": "EPSG:0"}, "not a known coordinate reference system"),
        ({}, {"crs": 4326}, "not a projected grid"),
        ({}, {"geoid": "absent.gtx"}, "absent.gtx is missing"),
        ({}, {"geoid": "EPSG:8357"}, "no geoid model"),
        ({}, {"benchmarks": "absent.csv"}, "absent.csv: cannot be read"),
        ({}, {"benchmarks": "points.csv"}, "points.csv, line 2: the column `H` is missing"),
        ({"catalogue": [1, 2]}, {}, "needs a `crs`"),
        ({"catalogue": [743011.0, 1043823.0]}, {"crs": 5513}, "station 'S0'.*the two columns swapped"),
        ({"position": [19.14, 48.71, 0]}, {"crs": 5514}, "station 'S0'.*latitude and longitude swapped"),
        ({"position": P1}, {"crs": 5514, "crs_operation": "nonesuch"}, "no operation named 'nonesuch'"),
    ],
)
def test_bad_settings_are_refused_at_the_start(station, keys, message):
    with pytest.raises(InputError, match=f"site 'slope'.*{message}"):
        load_grid(site({"S0": station}, **keys))


@pytest.mark.parametrize(("epoch", "every", "expected"), [("1h", "1d", 2), ("1h", "90m", 32), ("1d", "1h", 2)])
def test_the_check_runs_once_in_each_period(epoch, every, expected):
    settings = site({"S0": {"catalogue": [-415000.0, -1230000.0]}}, crs=5514, epoch=epoch, catalogue_every=every)
    grid, ends = load_grid(settings), np.arange(MIDNIGHT, MIDNIGHT + 2 * DAY, settings.epoch)
    assert sum(bool(grid.check(end, PLACES, COVARIANCES)) for end in ends) == expected


@pytest.mark.parametrize(("crs", "heights"), [("EPSG:5514", True), ("S-JTSK", True), ("EPSG:25834", False)])
def test_the_station_that_left_its_catalogued_place_is_named(crs, heights):
    listed = catalogue(crs, heights)
    calm = checked(listed, crs=crs, benchmarks="benchmarks.csv")
    assert (calm[None]["homogeneous"], calm[None]["incompatible"], calm[None]["dimension"]) == (True, 0, 2 + heights)
    assert calm[None].get("heights_within") == (heights or None)
    listed["S4"]["catalogue"][0] -= 0.08
    found = checked(listed, crs=crs)
    assert [name for name in PLACES if found[name]["verdict"] == "moved"] == ["S4"]
    assert (found["S4"]["dx"], found["S4"]["dy"]) == pytest.approx((0.08, 0), abs=0.008)
    assert found[None]["shape_significant"] and not found[None]["homogeneous"]


def test_a_common_shift_scale_and_height_error_are_inhomogeneous_but_compatible():
    listed = catalogue("EPSG:25834")
    middle = np.mean([station["catalogue"] for station in listed.values()], axis=0)
    for station in listed.values():
        station["catalogue"] = (middle + (station["catalogue"] - middle) / 1.0001 - (0.05, 0, 0.2)).tolist()
    whole = checked(listed, crs="EPSG:25834", benchmarks="benchmarks.csv")[None]
    assert (whole["shift_x"], whole["shift_y"], whole["shift_height"]) == pytest.approx((0.05, 0, 0.2), abs=0.003)
    assert whole["scale_ppm"] == pytest.approx(100, abs=8)
    assert [whole[f"{name}_significant"] for name in ("shift", "scale", "rotation")] == [True, True, False]
    assert (whole["incompatible"], whole["heights_within"]) == (0, False)


def test_silent_stations_and_too_few_are_unknown_and_say_why():
    found = checked(catalogue(), {"S0": PLACES["S0"], "S1": PLACES["S1"], "S2": (0.0, 0.0, 0.0)})
    assert {found[name]["verdict"] for name in PLACES} == {"unknown"}
    assert "needs 4 stations, not 2" in found[None]["problem"] and found[None]["homogeneous"]
    assert "outside the area" in found["S2"]["problem"] and found["S3"]["problem"] == "no position"


def test_replay_publishes_grid_fields_and_the_daily_check(tmp_path):
    shutil.copy(EXAMPLE / "benchmarks.csv", tmp_path)
    rng, listed = np.random.default_rng(2), catalogue()
    listed["S4"]["catalogue"][1] += 0.1
    text = '[[site]]\nname = "slope"\nreference = "1d"\ncrs = "EPSG:5514"\nbenchmarks = "benchmarks.csv"\n'
    for (name, station), offset in zip(listed.items(), OFFSETS, strict=True):
        times = MIDNIGHT + np.arange(0, 50 * HOUR, 600)
        rows = [(iso(time), *FRAME.to_geodetic(*rng.normal(offset, 0.002))) for time in times]
        (tmp_path / f"{name}.csv").write_text(
            "time,lat,lon,h\n" + "".join("{},{},{},{}\n".format(*row) for row in rows)
        )
        text += f'[[site.station]]\nname = "{name}"\nsource = "file:{name}.csv"\n'
        text += f'catalogue = {station["catalogue"]}\nantenna_height = "1.5m"\n'
    (tmp_path / "site.toml").write_text(text)
    records = lines("replay", tmp_path / "site.toml")
    epoch = of_type(records, "epoch", station="S0")[-1]
    published = [epoch[key] for key in ("grid_x", "grid_y", "physical_height")]
    assert published == pytest.approx(listed["S0"]["catalogue"], abs=0.01)
    checks = of_type(records, "sample", measurement="catalogue")
    assert {check["station"] for check in checks if check["fields"].get("verdict") == "moved"} == {"S4"}
    (tmp_path / "site.toml").write_text(text + 'format = {height = "geoid"}\n')
    epoch = of_type(lines("replay", tmp_path / "site.toml"), "epoch", station="S6")[-1]
    assert epoch["physical_height"] is None and "not ellipsoidal" in epoch["grid_problem"]
    (tmp_path / "benchmarks.csv").write_text("name,lat,lon,h,H\nA,48,19,high,1\n")
    for command in ("check", "replay"):
        assert "benchmarks.csv, line 2: 'high'" in refusal(command, tmp_path / "site.toml")
