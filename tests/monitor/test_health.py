import shutil
import subprocess

import pytest

from epochwatch.formats.records import Quality, Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.monitor.health.stream import Health
from epochwatch.monitor.model import Role
from epochwatch.times import DAY
from tests.support.data import recorded_bytes, recording
from tests.support.messages import NOON, base_position, gga, msm, pos_row, rmc, sentence


class Station:
    """A connected station, wired as in the daemon."""

    def __init__(self, role=Role.OBJECT, **accepted):
        self.decoder, self.health, self.now = Decoder(), Health("P1", role, **accepted), NOON
        self.health.connection(True, None, NOON)

    def receive(self, chunk, now=None):
        self.now = now or self.now
        self.health.received(len(chunk), self.decoder.feed(chunk, self.now) + self.decoder.flush(self.now), self.now)
        return self

    def run(self, write, seconds, latency=0.25):
        for second in seconds:
            self.receive(write(NOON + second), NOON + second + latency)
        return self

    def snapshot(self, later=0):
        return self.health.snapshot(self.now + later, self.decoder)

    def diagnosis(self, later=0):
        return self.health.diagnosis(self.now + later, self.decoder)


def test_a_sound_stream_has_its_figures_and_no_broken_link():
    station = Station().run(lambda time: rmc(time) + gga(time, 5 if time < NOON + 25 else 4), range(100))
    fields = station.snapshot(0.75)
    expected = {"connected": True, "receiving": True, "broken_link": "", "latency": 0.25, "interval": 1.0, "gaps": 0}
    expected |= {"fix_rate": 0.75, "fixed_for": 74.0, "correction_age": 1.2, "satellites": 12, "resolution_v": 0.001}
    expected |= {"message_rate": 2.0, "rate_gga": 1.0, "solution_rate": 1.0, "corrupt": 0, "reject_rate": 0.0}
    assert {key: fields[key] for key in expected} == expected
    assert station.diagnosis() is None


def test_gaps_and_corrupt_frames_are_counted():
    station = Station(Role.BASE).run(lambda time: msm(time) + msm(time + 0.001, 1091), [*range(9), 10, 11, 40, 41, 42])
    fields = station.receive(msm(NOON)[:-1] + b"?").snapshot()
    assert (fields["gaps"], fields["corrupt"], fields["interval"], fields["satellites"]) == (2, 1, 1.0, 16)


def test_a_slower_rate_is_learnt_rather_than_counted_as_gaps_for_ever():
    fields = Station().run(gga, [*range(9), *range(30, 900, 30)]).snapshot()
    assert (fields["interval"], fields["gaps"]) == (30.0, 2)


def test_rates_forget_the_distant_past():
    station = Station()
    for minute in range(30):
        fields = station.run(
            lambda time: gga(time, 4 if time < NOON + 900 else 5), range(minute * 60, minute * 60 + 60, 5)
        ).snapshot()
    assert (fields["fix_rate"], fields["solution_rate"]) == (0.0, 0.2)


def test_connected_and_receiving_are_separate_facts_and_old_values_are_withdrawn():
    fields = Station().run(gga, range(5)).snapshot(600)
    assert (fields["connected"], fields["receiving"], fields["broken_link"]) == (True, False, "data")
    assert (fields["quality"], fields["satellites"], fields["silent_for"]) == (None, None, 600.0)


def test_a_daily_series_is_not_mute_between_its_days():
    station = Station()
    for day in range(3):
        station.health.received(80, [Solution(NOON + day * DAY, (1, 2, 3), Quality.SERIES)], NOON + day * DAY)
    assert station.diagnosis(3 * DAY) is None
    assert station.diagnosis(9 * DAY)[0] == "data"


def test_a_lost_connection_gives_its_reason():
    station = Station().run(gga, range(3))
    station.health.connection(False, "not authorised", station.now)
    assert station.diagnosis() == ("connection", "not connected: not authorised")


@pytest.mark.parametrize(
    ("role", "write", "link", "words"),
    [
        (Role.OBJECT, lambda time: b"", "data", "nothing has arrived"),
        (Role.OBJECT, lambda time: b"\x80\xf8\x00x" * 9, "frames", "baud rate"),
        (Role.OBJECT, rmc, "positions", "switch on GGA"),
        (Role.OBJECT, msm, "positions", "ephemerides"),
        (Role.OBJECT, lambda time: sentence("GNGGA,,,,,,0,00,99.99,,,,,,"), "satellites", "antenna"),
        (Role.OBJECT, lambda time: gga(time, 0), "fix", "no position"),
        (Role.OBJECT, lambda time: gga(time, 1, link=","), "corrections", "no RTK corrections"),
        (Role.OBJECT, lambda time: gga(time, link="55.0,0031"), "corrections", "55 s old"),
        (Role.OBJECT, lambda time: gga(time, 5), "fix", "float"),
        (Role.BASE, lambda time: base_position(), "positions", "no observations"),
        (Role.BASE, lambda time: msm(time, satellites=2), "satellites", "antenna"),
    ],
)
def test_the_first_broken_link_is_named(role, write, link, words):
    found, text = Station(role).run(write, range(5)).diagnosis()
    assert found == link
    assert words in text


def test_a_stream_that_turns_to_garbage_has_bytes_but_no_frames():
    station = Station().run(gga, range(5))
    assert station.diagnosis() is None
    station.run(lambda time: b"\x80\xf8", range(5, 200))
    assert station.diagnosis()[0] == "frames"


def test_what_a_site_accepts_is_no_broken_link():
    assert (
        Station(quality=[Quality.FLOAT], max_age=60).run(lambda t: gga(t, 5, link="55,1"), range(5)).diagnosis() is None
    )
    assert Station(Role.BASE).run(lambda time: msm(time) + gga(time, 7), range(5)).diagnosis() is None


def test_fields_are_flat_and_keep_their_types_whatever_the_stream():
    kinds = {}
    for name in (
        "mixed/zed-f9r.log",
        "mixed/f9p-base.log",
        "nmea/trimble-proprietary.nmea",
        "pos/hers-hert_1h_llh_jst.pos",
    ):
        for fields in (Station().snapshot(), Station().receive(recorded_bytes(f"formats/{name}")).snapshot()):
            for key, value in fields.items():
                assert key.isidentifier()
                assert value is None or kinds.setdefault(key, type(value)) is type(value)
    assert set(kinds.values()) == {bool, int, float, str}
    assert (kinds["satellites_galileo"], kinds["strength_galileo"], kinds["ratio"]) == (int, float, float)


@pytest.mark.parametrize(
    ("role", "stream", "words"),
    [
        (Role.OBJECT, b"% pos mode : static\n", "static mode"),
        (Role.OBJECT, gga(NOON, lat="4807.03800,N"), "18.5 mm"),
        (Role.OBJECT, gga(NOON, 7), "holds its position"),
        (Role.OBJECT, b"".join(pos_row(NOON + 10 * n) for n in range(40)), "scatter too little"),
        (Role.BASE, base_position(virtual=True), "virtual"),
        (Role.BASE, base_position() + base_position(x=4033470.0), "averages its own position"),
        (Role.BASE, base_position() + base_position(station=8), "changed its base"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_set_ups_that_hide_or_fake_movement_are_warned_of(role, stream, words):
    (warning,) = Station(role).receive(stream).health.warnings()
    assert words in warning


def test_a_warning_ends_when_the_set_up_is_mended():
    station = Station().receive(b"% pos mode : static\n" + gga(NOON, lat="4807.03800,N"))
    assert len(station.health.warnings()) == 2
    assert station.receive(b"% pos mode : kinematic\n" + gga(NOON + 60)).health.warnings() == []


@pytest.mark.parametrize(
    "name",
    [
        "bds-217m_20260626_enu.pos",
        "clas-vrs_20190827.nmea",
        "hers-hert_20180101_enu.pos",
        "hongkong-ublox_20161005_comma.pos",
    ],
)
def test_real_kinematic_series_never_draw_a_warning(name):
    station, data = Station(), recorded_bytes(f"static-rtk-series/{name}.gz")
    for start in range(0, len(data), 2000):
        assert station.receive(data[start : start + 2000]).health.warnings() == []


def test_rtklibs_static_mode_is_recognised_without_its_header(tmp_path):
    if not shutil.which("rnx2rtkp"):
        pytest.skip("RTKLIB's rnx2rtkp is not installed")
    files = [recording(f"base-rover/geonet-3km/{name}") for name in ("07590920.05o", "30400920.05o", "30400920.05n")]
    base = ["-3978242.4348", "3382841.1715", "3649902.7667"]
    solved = subprocess.run(["rnx2rtkp", "-p", "3", "-r", *base, *files], capture_output=True, check=True, cwd=tmp_path)
    rows = b"".join(line for line in solved.stdout.splitlines(keepends=True) if not line.startswith(b"%"))
    warnings = " ".join(Station().receive(rows).health.warnings())
    assert "scatter too little" in warnings
    assert "only ever shrink" in warnings


def test_a_series_of_coordinates_has_no_fix_rate():
    station = Station()
    station.health.received(40, [Solution(NOON, (48.0, 19.0, 400.0), Quality.SERIES)], NOON)
    assert station.snapshot()["fix_rate"] is None


def test_a_receiver_that_repeats_one_solution_is_named_for_it():
    station = Station().run(lambda time: rmc(time) + gga(time), range(5))
    station.run(lambda _: pos_row(NOON + 5), range(5, 100))
    link, cause = station.diagnosis()
    assert (link, "repeats one solution" in cause) == ("positions", True)
