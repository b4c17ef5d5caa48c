"""Static solutions through the commands and the daemon as a process: simulated files and streams, and real pairs."""

import gzip

import hatanaka
import numpy as np
import pytest

from epochwatch.formats.records import Quality
from epochwatch.geodesy.frames import to_geocentric
from epochwatch.times import HOUR
from tests.support.cli import document, lines, of_type, refusal
from tests.support.daemon import DaemonProcess, Inlet, site, write_settings
from tests.support.messages import gga
from tests.support.phases import BASE, BASELINE, START, ephemerides, local, moved, orbit_frames, place, session
from tests.support.raw_files import broadcast, navigation, rawx, rinex
from tests.support.static import BEIDOU, GEONET, HERSTMONCEUX, ROSALIA

STATIC_ONLY = {"kinematic": False}


def hour(number):
    return session(start=60 * number, seed=number)


def write_hours(folder, numbers=(0, 1, 2), rover=lambda number: rinex(hour(number)[0])):
    """Returns the arguments of `replay`. Each of the base's headers has another approximate position."""
    arguments = []
    for number in numbers:
        (folder / f"rover{number}").write_bytes(rover(number))
        (folder / f"base{number}").write_bytes(rinex(hour(number)[1], position=BASE + 2 * number))
        arguments += [f"P1={folder}/rover{number}", "--base", folder / f"base{number}"]
    (folder / "nav").write_bytes(navigation())
    return [*arguments, "--nav", folder / "nav"]


def errors(positions):
    return np.array([local(to_geocentric(*position)) - BASELINE for position in positions])


def fixes(records):
    return [(one["lat"], one["lon"], one["height"]) for one in of_type(records, "solution", quality="fixed")]


def told(records):
    return " ".join(records[-1]["notes"])


def test_hourly_files_in_any_order_and_packing_give_one_solution_each(tmp_path):
    def packed(number):
        text = rinex(hour(number)[0], (2.11, 3.04, 4.01)[number])
        return gzip.compress(hatanaka.rnx2crx(text)) if number else text

    records = lines("replay", *write_hours(tmp_path, (2, 0, 1), packed), "--static")
    solutions = of_type(records, "solution", static=True)
    assert [one["time"][11:19] for one in solutions] == ["06:29:27", "07:29:27", "08:29:27"]
    assert np.abs(errors(fixes(records))).max() < 0.003
    assert [epoch["count"] for epoch in of_type(records, "epoch")] == [1, 1, 1]
    assert not of_type(records, "alert")


def test_a_slide_of_a_whole_wavelength_shows_in_full(tmp_path):
    def slid(number):
        return rinex(moved(hour(number)[0], ephemerides(), place(BASELINE), lambda _: [0.1903 * (number > 1), 0, 0]))

    records = lines("replay", *write_hours(tmp_path, rover=slid), "--static")
    assert errors(fixes(records))[:, 0] == pytest.approx([0, 0, 0.1903], abs=0.002)


def test_a_cut_file_and_a_changed_antenna_are_named_and_cost_only_their_epochs(tmp_path):
    def troubled(number):
        rows = hour(number)[0]
        if number == 2:
            early = rows["time"] < START + 2.5 * HOUR
            return rinex(rows[early]) + rinex(rows[~early], antenna="LEIAR25.R4      LEIT")
        return rinex(rows)[: -40_000 if number == 0 else None]

    records = lines("replay", *write_hours(tmp_path, rover=troubled), "--static")
    assert [one["quality"] for one in of_type(records, "solution")] == ["fixed", "fixed", "none"]
    for words in ("ends in the middle", "to 'LEIAR25.R4 LEIT", "1 of 3 epochs have no static solution: the antenna"):
        assert words in told(records)


def test_a_station_that_stays_unsolved_raises_an_alert(tmp_path):
    def disturbed(number):
        rows = hour(number)[0].copy()
        rows["phase"] += np.random.default_rng(number).random(len(rows)) * (number > 0)
        return rinex(rows)

    records = lines("replay", *write_hours(tmp_path, rover=disturbed), "--static", "--epoch", "10m")
    assert of_type(records, "alert", kind="no_fix", station="P1", state="firing")
    assert "of 18 epochs have no static solution: no position fits" in told(records)


def test_what_is_missing_is_named(tmp_path):
    arguments = write_hours(tmp_path, (0,))
    assert "no ephemerides of that time" in refusal("replay", *arguments[:3], "--static")
    assert "--base" in refusal("replay", arguments[0], "--static")
    assert "no ephemerides" in refusal("replay", *arguments[:4], tmp_path / "base0", "--static")
    (tmp_path / "base0").write_bytes(rinex(hour(2)[1], position=BASE))
    assert "no observations for the same times" in refusal("replay", *arguments, "--static")
    (tmp_path / "base0").write_bytes(rinex(hour(0)[1]))
    assert "base's position is unknown" in refusal("replay", *arguments, "--static")


def test_the_kinematic_engine_takes_rinex_and_rawx_too(tmp_path):
    pytest.importorskip("pyrtklib5", reason="the rtk extra is not installed")
    rover, base = session(20)
    (tmp_path / "P1.ubx").write_bytes(rawx(rover[rover["time"] == START]) + broadcast(orbit_frames()) + rawx(rover))
    (tmp_path / "base").write_bytes(rinex(base, position=BASE))
    positions = fixes(lines("replay", tmp_path / "P1.ubx", "--base", tmp_path / "base"))
    assert len(positions) >= 30
    assert np.abs(np.median(errors(positions), axis=0)).max() < 0.01


def test_settings_give_kinematic_solutions_beside_the_static_ones(tmp_path):
    pytest.importorskip("pyrtklib5", reason="the rtk extra is not installed")
    write_hours(tmp_path, (0,))
    settings = write_settings(tmp_path / "slope.toml", site=file_site(tmp_path, kinematic=True))
    solutions = of_type(lines("replay", settings), "solution")
    assert (len(solutions), sum("static" in one for one in solutions)) == (121, 1)


def file_site(folder, kinematic=False, **settings):
    def files(pattern):
        return {"url": f"file:{folder}/{pattern}", "poll": "0.2s"}

    stations = {"BASE": {"role": "base", "source": files("base*")}}
    stations["P1"] = {"source": files("rover*"), "solved_by": "static"}
    return [site(stations, rtk={"kinematic": kinematic, "ephemerides": files("nav*")}, **settings)]


def fixed(daemon):
    return [one for one in daemon.solutions("P1") if one.quality is Quality.FIXED]


def test_the_daemon_solves_files_in_any_order_and_keeps_its_buffer_and_base_through_a_restart(tmp_path):
    write_hours(tmp_path, (0, 2))
    late = (tmp_path / "base2").read_bytes()
    (tmp_path / "base2").unlink()
    with DaemonProcess(tmp_path, site=file_site(tmp_path)) as daemon:
        daemon.wait(lambda: fixed(daemon), "the first hour")
    (tmp_path / "rover2").unlink()
    (tmp_path / "base2").write_bytes(late)
    with daemon:
        daemon.wait(lambda: len(fixed(daemon)) == 2, "the hour that waited for its base")
        write_hours(tmp_path, (1,))
        daemon.wait(lambda: len(fixed(daemon)) == 3, "the hour that came last")
    assert sorted(one.time - START for one in fixed(daemon)) == [1767, 5367, 8967]
    assert np.abs(errors(one.position for one in fixed(daemon))).max() < 0.003


def test_a_site_of_u_blox_receivers_needs_no_third_stream_and_an_unsolved_station_says_why(tmp_path):
    base, rover = Inlet(), Inlet()
    stations = {"BASE": {"role": "base", "source": base.url, "position": BASE.tolist()}}
    stations["P1"] = {"source": rover.url, "solved_by": "static"}
    with DaemonProcess(tmp_path, site=[site(stations, rtk=STATIC_ONLY)]) as daemon:
        base.send(rawx(hour(0)[1]))
        rover.send(rawx(hour(0)[0]))

        def problem():
            stations = document("status", daemon.config)["stations"]
            return [one for one in stations if "no ephemerides" in (one["health"] or {}).get("problem", "")]

        assert daemon.wait(problem, "the cause in `status`")[0]["station"] == "P1"
        (unsolved,) = daemon.solutions("P1")
        base.send(broadcast(orbit_frames()))
        daemon.wait(lambda: not problem(), "the epoch to be solved again")
        base.close()
        rover.close()
    assert unsolved.quality is Quality.NONE
    assert {one.time for one in daemon.solutions("P1")} == {unsolved.time}


def test_check_suggests_the_mode_to_a_station_that_does_not_fix_and_knows_what_the_mode_needs(tmp_path):
    (tmp_path / "float.nmea").write_bytes(b"".join(gga(START + second, quality=5) for second in range(20)))
    write_hours(tmp_path, (0,))
    floating = {"source": f"file:{tmp_path}/float.nmea", "format": {"date": "2025-03-04"}}
    (settings,) = file_site(tmp_path)
    settings["station"] += [floating | {"name": "P2"}, floating | {"name": "P3", "solved_by": "static"}]
    sources = document("check", write_settings(tmp_path / "slope.toml", site=[settings]), "--connect")["sources"]
    _, raw, seldom, lacking = sources
    assert raw["broken_link"] is None
    assert 'solved_by = "static"' in seldom["warnings"][-1]
    assert "need raw observations" in lacking["problem"]


def scatter(pair, positions):
    return 1000 * pair.baselines(positions).std(axis=0, ddof=1)


def test_a_station_under_forest_is_watched_and_at_rest():
    records = lines("replay", *ROSALIA.arguments, "--static", "--reference", "12h")
    assert len(fixes(records)) >= 44
    assert (scatter(ROSALIA, fixes(records)) <= (6, 6, 18)).all()
    assert not of_type(records, "alert")


@pytest.mark.parametrize(("pair", "limits"), [(HERSTMONCEUX, (0.6, 1.4, 2.5)), (BEIDOU, (1.4, 1.0, 3.7))])
def test_hourly_positions_in_the_open(pair, limits):
    positions = [outcome.solution.position for outcome in pair.outcomes(HOUR) if not outcome.cause]
    assert len(positions) >= 24
    assert (scatter(pair, positions).round(1) <= limits).all()


def test_3_km_of_rinex_2_agree_with_rnx2rtkp():
    (position,) = fixes(lines("replay", *GEONET.arguments, "--static"))
    assert GEONET.baselines([position])[0] == pytest.approx([-953.3356, 3196.2364, -6.4016], abs=0.003)
