"""Raw RTCM of real base and rover pairs, through the commands and the daemon as a process."""

import asyncio
import contextlib
import glob
import signal
import subprocess

import psutil
import pytest

from epochwatch.formats.records import Quality
from epochwatch.times import parse_time
from tests.support.baselines import BDS, STROMLO, engines, fixed
from tests.support.cli import lines, of_type, refusal
from tests.support.daemon import DaemonProcess, Inlet, site
from tests.support.data import recorded_bytes, recording
from tests.support.messages import rtcm_frame
from tests.support.servers import program
from tests.support.sinks import answering, serving

pytest.importorskip("pyrtklib5", reason="the rtk extra is not installed")

WEEK_CHANGE = parse_time("2018-07-14T23:59:42")
BDS_EPOCHS = 5725


def replayed(pair, *options):
    records = lines("replay", recording(pair.rover), "--base", recording(pair.base), *options)
    solutions = of_type(records, "solution")
    return records, solutions, [(s["lat"], s["lon"], s["height"]) for s in solutions if s["quality"] == "fixed"]


def frames(name, start, stop):
    """Observations and ephemerides of the Mount Stromlo pair. The base's position goes in the settings."""
    return b"".join(record.frame for record in STROMLO.records(name, start, stop) if hasattr(record, "frame"))


def stromlo_site(base, rover, **settings):
    dated = {"format": {"date": STROMLO.date}}
    stations = {"BASE": {"role": "base", "source": base, "position": STROMLO.origin, **dated}}
    return [site(stations | {"P1": {"source": rover, **dated}}, **settings)]


def test_a_replayed_day_of_beidou_fixes_as_often_and_where_rnx2rtkp_does():
    records, solutions, positions = replayed(BDS, "--date", "2026-06-26", "--reference", "12h")
    assert len(solutions) == BDS_EPOCHS
    assert len(positions) >= 0.85 * BDS_EPOCHS
    assert BDS.agrees(positions)
    assert sum(epoch["count"] for epoch in of_type(records, "epoch")) >= 0.85 * BDS_EPOCHS


async def test_the_same_day_served_at_full_speed_by_a_caster_is_solved_live(tmp_path):
    base, rover = (answering(b"ICY 200 OK\r\n" + recorded_bytes(path)) for path in (BDS.base, BDS.rover))

    def watch(base_port, rover_port):
        stations = {
            "BASE": {"role": "base", "source": f"ntrip://127.0.0.1:{base_port}/BASE"},
            "P1": f"ntrip://127.0.0.1:{rover_port}/P1",
        }
        with DaemonProcess(tmp_path, site=[site(stations, reference="12h")]) as daemon:
            daemon.wait_for_epoch("P1", "2026-06-27T15:00:00Z")
            running = engines(daemon.process.pid)
        assert running
        assert not any(engine.is_running() for engine in running)
        return daemon.solutions("P1")

    async with serving(base) as base_port, serving(rover) as rover_port:
        solutions = await asyncio.to_thread(watch, base_port, rover_port)
    assert solutions[0].time // 3600 == BDS.start // 3600
    assert len(fixed(solutions)) >= 0.85 * BDS_EPOCHS
    assert BDS.agrees(fixed(solutions))


def test_a_pair_stays_rightly_dated_and_fixed_across_the_gps_week_change():
    _, solutions, positions = replayed(STROMLO, "--date", "2018-07-14", "--epoch", "1m")
    times = [parse_time(solution["time"]) for solution in solutions]
    assert times == [WEEK_CHANGE + second for second in range(-591, 543)]
    assert {solution["quality"] for solution in solutions[30:]} == {"fixed"}
    assert STROMLO.agrees(positions[:500])
    assert STROMLO.agrees(positions[-500:])


def test_a_pair_from_different_days_is_refused_with_the_cause():
    other_day = recording(BDS.base.replace("0626", "0630"))
    assert "no observations from the base" in refusal("replay", recording(BDS.rover), "--base", other_day)


def test_the_daemon_outlives_a_killed_and_a_hung_engine_and_solves_every_epoch(tmp_path):
    base, rover = Inlet(), Inlet()
    with DaemonProcess(tmp_path, site=stromlo_site(base.url, rover.url)) as daemon:
        base.send(frames("base", 100, 220)), rover.send(frames("rover", 100, 140))
        daemon.wait(lambda: len(daemon.solutions("P1")) == 40, "the first solutions")
        for fault, count in ((signal.SIGKILL, 80), (signal.SIGSTOP, 120)):
            (engine,) = engines(daemon.process.pid)
            engine.send_signal(fault)
            rover.send(frames("rover", 60 + count, 100 + count))
            daemon.wait(lambda count=count: len(daemon.solutions("P1")) == count, "the next engine's solutions")
            assert not engine.is_running()
            assert len(fixed(daemon.solutions("P1")[-25:])) == 25
    base.close(), rover.close()
    assert "the RTK engine ended" in daemon.log
    assert "the RTK engine hung" in daemon.log


@contextlib.contextmanager
def rtkrcv(folder, rover_port, base_port, output_port):
    """As docs/rtk.md sets it up, but on the recording's clock: rtkrcv takes the week from the host's."""
    libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1") or pytest.skip("faketime is not installed")
    links = {"inpstr1": (rover_port, "rtcm3"), "inpstr2": (base_port, "rtcm3"), "outstr1": (output_port, "llh")}
    settings = [f"{k}-type=tcpcli\n{k}-path=127.0.0.1:{port}\n{k}-format={form}" for k, (port, form) in links.items()]
    settings += ["pos1-posmode=kinematic", "pos1-frequency=l1+2", "pos1-navsys=1", "pos1-elmask=15"]
    settings += ["pos2-armode=continuous", "ant2-postype=rtcm", "out-timesys=gpst", "out-height=ellipsoidal"]
    (folder / "rtkrcv.conf").write_text("\n".join([*settings, "misc-reconnect=1000", ""]))
    clock = f"FAKETIME='@2018-07-14 23:52:00' FAKETIME_DONT_FAKE_MONOTONIC=1 TZ=UTC LD_PRELOAD={libraries[0]}"
    command = [program("script"), "-qc", f"exec env {clock} {program('rtkrcv')} -s -o rtkrcv.conf", "/dev/null"]
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            for child in psutil.Process(process.pid).children():
                child.kill()
            process.kill()


async def test_rtklibs_own_rtkrcv_feeds_the_daemon_where_the_engine_cannot_be_installed(tmp_path):
    inlet, links = Inlet(), {}
    # RTCM 1005 with the base's position, in steps of 0.1 mm.
    x, y, z = (round(value * 10_000) % 2**38 for value in STROMLO.origin)
    position = rtcm_frame((1005 << 140 | x << 80 | y << 40 | z).to_bytes(19))

    def receiver(name):
        async def handle(reader, writer):
            links[name] = writer
            await reader.read()

        return serving(handle)

    station = {"source": inlet.url, "format": {"layout": "llh", "time_scale": "gpst", "height": "ellipsoidal"}}
    async with receiver("base") as base_port, receiver("rover") as rover_port:
        daemon = DaemonProcess(tmp_path, site=[site({"P1": station})])
        with daemon, rtkrcv(tmp_path, rover_port, base_port, inlet.port):
            second = 100
            while len(fixed(daemon.solutions("P1"))) < 40:
                assert second < 1100, daemon.log
                # rtkrcv solves only the newest epoch that it has, so the recording is paced.
                for name in ("base", "rover") if len(links) == 2 else ():
                    links[name].write(position * (name == "base") + frames(name, second, second + 1))
                    await asyncio.sleep(0.02)
                second += len(links) == 2
                await asyncio.sleep(0.02)
            assert not engines(daemon.process.pid)
    solutions = [solution for solution in daemon.solutions("P1") if solution.quality is Quality.FIXED]
    assert all(100 <= solution.time - STROMLO.start <= second for solution in solutions)
    assert abs(STROMLO.errors(fixed(solutions))).mean(axis=0) == pytest.approx([0, 0, 0], abs=0.008)
