"""MSM, RAWX, SFRBX and orbits, each against a decoder that is not ours."""

import math
import random
import subprocess

import numpy as np
import pytest
from pyubx2 import UBXReader

from epochwatch.formats.gpstime import leap_seconds, to_utc
from epochwatch.formats.raw.ephemerides import from_bits, layout, to_row
from epochwatch.formats.raw.msm import read_msm
from epochwatch.formats.records import Ephemeris, Observations
from epochwatch.gnss import orbits
from epochwatch.gnss.signals import satellite_name
from tests.support.baselines import BDS, STROMLO
from tests.support.messages import decode, rtcm_frame, ubx
from tests.support.phases import START, orbit_frames, session
from tests.support.raw_files import broadcast, rawx, read, rows_of, sfrbx
from tests.support.servers import program


def converted(tmp_path, data, kind, *options):
    """What RTKLIB's convbin makes of a stream, read back."""
    (tmp_path / "in").write_bytes(data)
    command = [program("convbin"), "-r", kind, *options, "-v", "3.04", "-os", "-f", "6", "-o", "obs", "-n", "nav", "in"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    return [decode(path.read_bytes())[0] if path.exists() else [] for path in (tmp_path / "obs", tmp_path / "nav")]


def table(records, heard):
    return np.concatenate([to_row(record.frame, heard) for record in records if isinstance(record, Ephemeris)])


def by_signal(rows):
    return {row[:4]: row[4:7] for row in rows.tolist()}


def assert_same_orbits(ours, theirs):
    assert len(ours)
    for row in ours:
        alike = theirs[(theirs["satellite"] == row["satellite"]) & (theirs["toe"] == row["toe"])]
        other = alike[np.argmin(np.abs(alike["af0"] - row["af0"]))]  # Galileo's two messages have two clocks
        for name in row.dtype.names:
            assert row[name] == pytest.approx(other[name], rel=1e-9, abs=1e-18), name


@pytest.mark.parametrize("name", ["base", "rover"])
def test_msm4_msm7_and_ephemerides_read_as_convbin_converts_them(name, tmp_path):
    records = STROMLO.records(name, 0, 150)
    data = b"".join(record.frame for record in records if hasattr(record, "frame"))
    observed, navigation = converted(tmp_path, data, "rtcm3", "-tr", "2018/07/14", "23:50:00")
    known = table(records, STROMLO.start)
    assert_same_orbits(table(navigation, STROMLO.start), known)
    last = [one for one in records if isinstance(one, Observations) and one.time == STROMLO.start + 148]
    channels = dict(known[["satellite", "channel"]].tolist())
    ours = by_signal(read_msm([(one.time + leap_seconds(one.time), one.frame) for one in last], channels))
    theirs = by_signal(rows_of(observed))
    assert {key[1] // 100 for key in ours.keys() & theirs.keys()} == {0, 1, 2, 3, 4}
    for key in ours.keys() & theirs.keys():
        known = np.isfinite(ours[key])
        assert np.array(ours[key])[known] == pytest.approx(np.array(theirs[key])[known], abs=0.002, rel=0), key


def test_a_short_msm_gives_nothing():
    frame = next(record.frame for record in BDS.records("base", 0, 60) if isinstance(record, Observations))
    assert len(read_msm([(0.0, frame)], {})) > 30
    assert not len(read_msm([(0.0, rtcm_frame(frame[3:size])) for size in range(5, len(frame) - 4)], {}))


def test_orbits_of_every_system_are_where_rtklib_puts_them():
    rtklib = pytest.importorskip("pyrtklib5", reason="the rtk extra is not installed")
    from epochwatch.sources.rtk.solver import Receiver, _time_of

    seen, place, clock, variance = set(), *(rtklib.Arr1Ddouble(6) for _ in range(3))
    for pair, name in ((STROMLO, "base"), (BDS, "rover")):
        receiver, now = Receiver(1), _time_of(pair.start)
        rtklib.timeset(now)
        for record in pair.records(name, 0, 3000 if pair is BDS else 400):
            if (
                isinstance(record, Ephemeris)
                and record.message != 1045
                and len(row := to_row(record.frame, pair.start))
            ):
                receiver.feed(record.frame, now)
                number, nav = int(row["satellite"][0]), receiver.rtcm.nav
                then = _time_of(row["toe"][0] + 900)
                if record.message == 1020:
                    rtklib.geph2pos(then, nav.geph[number % 100 - 1], place, clock, variance)
                elif index := rtklib.satid2no(satellite_name(number)):
                    rtklib.eph2pos(then, nav.eph[index - 1], place, clock, variance)
                else:
                    continue
                assert orbits.positions(row, np.array([900.0]))[0] == pytest.approx(list(place)[:3], abs=0.05), number
                seen.add("geostationary" if 300 < number <= 305 else record.message)
        rtklib.timereset()
    assert seen >= {1019, 1020, 1042, 1044, "geostationary"}


def test_rawx_gives_what_pyubx2_reads_in_it():
    rows = session(1)[0]
    data = rawx(rows[rows["time"] == START])
    records, _ = decode(data)
    theirs, found = UBXReader.parse(data), rows_of(records)
    assert records[0].time == to_utc(START)
    assert len(found) == theirs.numMeas
    for number, row in enumerate(found, 1):
        values = [getattr(theirs, f"{name}_{number:02}") for name in ("svId", "prMes", "cpMes", "cno", "halfCyc")]
        assert values == [row["satellite"] % 100, row["code"], row["phase"], row["strength"], 1]


def test_rawx_names_signals_as_convbin_does(tmp_path):
    data = rawx(session(2)[0])
    assert by_signal(read(data)).keys() == by_signal(rows_of(converted(tmp_path, data, "ubx")[0])).keys()


def test_rawx_tells_slips_and_withholds_a_phase_that_may_be_half_a_cycle_off():
    rows = session(1)[0].copy()
    rows["slip"][-1] = True
    assert read(rawx(rows))["slip"].nonzero()[0].tolist() == [len(rows) - 1]
    payload = bytearray(rawx(rows[:1])[6:-2])
    payload[-2] = 3
    assert math.isnan(read(ubx(2, 0x15, payload))["phase"][0])
    assert decode(ubx(2, 0x15, payload[:-1]), ubx(2, 0x13, bytes([0, 1, 0, 0, 3, 0, 2, 0])))[1].rejected == {
        "ubx_field": 2
    }


def random_ephemeris(message, number):
    """Every field of the orbit gets random bits, so that one read from the wrong place shows."""
    rng = random.Random(number)
    fields = {name: rng.getrandbits(field.bits) for name, field in layout(message).items()}
    fields |= dict.fromkeys(("health", "invalid", "health_e5b", "invalid_e5b", "ln"), 0) | {"satellite": number}
    if message == 1020:
        return fields | {"tb": 37, "tk": 9 << 7, "channel": 9, "x": 5 * 10**7}
    seconds = int(194400 / layout(message)["toe"].unit)  # of the week, at `START`
    week = {1042: 1000, 1046: 1332}.get(message, 308)
    return fields | {"toe": seconds, "toc": seconds, "week": week, "iode": 9, "iodc": 9, "sqrt_a": 2_800_000_000}


@pytest.mark.parametrize(("message", "number"), [(1019, 7), (1044, 2), (1046, 11), (1042, 20), (1042, 3), (1020, 5)])
def test_subframes_give_the_orbit_that_convbin_finds_in_them(message, number, tmp_path):
    fields = random_ephemeris(message, number)
    data = rawx(session(1)[0]) + b"".join(sfrbx(message, fields, sent=194400))
    ours = table(decode(data)[0], START)
    assert ours.tobytes() == to_row(from_bits(message, fields), START).tobytes() != b""
    assert_same_orbits(ours, table(converted(tmp_path, data, "ubx")[1], START))


def test_subframes_of_two_issues_are_not_mixed():
    fields = random_ephemeris(1019, 7)
    old, new = sfrbx(1019, fields), sfrbx(1019, fields | {"iode": 10, "iodc": 10, "m0": 5})
    assert not decode(old[0], new[1], new[2])[0]
    assert len(decode(old[0], new[1], new[2], new[0])[0]) == 1


def test_a_whole_sky_comes_through_subframes_unchanged():
    assert [record.frame for record in decode(broadcast(orbit_frames()))[0]] == orbit_frames()
