"""RINEX observation and navigation files, whole and damaged."""

from contextlib import closing

import hatanaka
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epochwatch.formats.records import Antenna, ApproximatePosition, Ephemeris, Note, Observations
from epochwatch.sources.filereader import FileReader, Place
from tests.support.data import recorded_bytes
from tests.support.messages import decode, notes
from tests.support.phases import BASE, START, orbit_frames, session
from tests.support.raw_files import antenna_lines, header_line, navigation, read, rinex, rows_of

VERSIONS = (2.11, 3.04, 4.01)


def sample():
    rows = session(5)[0].copy()
    rows["slip"][::17] = True
    rows["phase"][5::23], rows["slip"][5::23] = np.nan, False
    return rows


def same(found, expected, keys=("time", "satellite", "band", "code", "phase", "strength", "slip")):
    assert len(found) == len(expected)
    for key in keys:
        np.testing.assert_allclose(
            found[key].astype(float), expected[key].astype(float), rtol=0, atol=6e-4, err_msg=key
        )


def written(version, compact):
    text = rinex(sample(), version, BASE)
    return hatanaka.rnx2crx(text) if compact else text


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_gives_the_same_observations_however_it_is_cut_into_chunks(version, compact):
    text = written(version, compact)
    records, decoder = decode(text)
    same(rows_of(records), sample())
    same(read(*(text[at : at + 37] for at in range(0, len(text), 37))), sample())
    assert not decoder.rejected
    assert records[0] == ApproximatePosition(*BASE.round(4))
    first, second = [record for record in records if isinstance(record, Observations)][:2]
    assert (first.time, first.system, first.more, second.system, second.more) == (
        START - 18,
        "GPS",
        True,
        "Galileo",
        False,
    )


@pytest.mark.parametrize("end", [b"\r\n", b"\r"])
def test_other_line_ends_a_byte_order_mark_and_no_last_line_end(end):
    same(read(b"\xef\xbb\xbf" + rinex(sample()).rstrip().replace(b"\n", end)), sample())


@pytest.mark.parametrize("path", ["base-rover/geonet-3km/07590920.05o", "base-rover/rosalia-560m/rover.obs.gz"])
def test_real_files_read_the_same_after_the_reference_compressor(path):
    text = recorded_bytes(path)
    text = text[: text.index(b"> 2025 01 01 02 00")] if path.endswith("gz") else text
    assert read(hatanaka.rnx2crx(text)).tobytes() == read(text).tobytes() != b""


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("version", VERSIONS[:2])
def test_a_cut_file_is_named_and_loses_only_its_last_epoch(version, compact):
    text, rows = written(version, compact), sample()
    records, _ = decode(text[:-150])
    same(rows_of(records), rows[rows["time"] < rows["time"][-1]])
    assert "ends in the middle" in notes(records)["rinex_cut"].text


@pytest.mark.parametrize("version", VERSIONS[:2])
def test_a_lost_line_costs_one_epoch(version):
    lines = rinex(sample(), version).splitlines(keepends=True)
    records, decoder = decode(b"".join(lines[:100] + lines[101:]))
    found, rows = rows_of(records), sample()
    assert len(np.unique(found["time"])) == 9
    same(found, rows[np.isin(rows["time"], found["time"])])
    assert decoder.rejected == {"rinex_epoch": 1}


def test_a_value_that_has_slipped_out_of_its_columns_is_not_read_as_another():
    text = rinex(sample())
    at = text.index(b"\nG", text.index(b"\n>"))
    records, decoder = decode(text[: at + 5] + text[at + 6 :])
    same(rows_of(records), sample()[2:])
    assert decoder.rejected["rinex_value"]


@pytest.mark.parametrize(("system", "ahead"), [("GPS", 0), ("GAL", 0), ("GLO", 18), ("BDT", 14)])
def test_times_become_gps_time(system, ahead):
    line = header_line(f"{'':48}{system}", "TIME OF FIRST OBS")
    assert read(rinex(sample(), more=line))["time"][0] == START + ahead


def test_scaled_values_half_cycles_and_the_old_name_of_b1i():
    rows = sample()[:2]
    rows["satellite"], rows["band"], rows["attribute"] = 306, [1, 7], b"I"
    text = rinex(rows, 3.02, more=header_line("C   10   1 S1I", "SYS / SCALE FACTOR"))
    found = read(text.replace(b"%.3f " % rows["phase"][1], b"%.3f2" % rows["phase"][1]))
    assert found["band"].tolist() == [2, 7]
    assert found["strength"][0] == pytest.approx(rows["strength"][0] / 10)
    assert np.isnan(found["phase"]).tolist() == [False, True]


@pytest.mark.parametrize("compact", [False, True])
def test_a_changed_antenna_is_told_from_an_event_and_from_the_next_file(compact):
    text = rinex(sample())
    at = text.index(b"> 2025 03 04 06 02")
    text = text[:at] + (f">{'':30}4  2\n" + antenna_lines("TRM59800.00     NONE", 0.05)).encode() + text[at:]
    records, _ = decode(hatanaka.rnx2crx(text) if compact else text, rinex(sample(), antenna="OTHER"))
    assert len(rows_of(records)) == 2 * len(sample())
    told = [record.text for record in records if isinstance(record, Note)]
    assert "0.0500 m up" in told[0] and "OTHER" in told[1]
    assert sum(isinstance(record, Antenna) for record in records) == 3


def test_what_cannot_be_read_is_named():
    text = rinex(sample())
    assert "version 5" in notes(decode(text.replace(b"3.04", b"5.00", 1))[0])["rinex_header"].text
    assert "types of observation" in notes(decode(text.replace(b"OBS TYPES", b"COMMENT  "))[0])["rinex_header"].text
    assert "navigation file" in decode(navigation())[1].explain()


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_ephemerides_become_the_rtcm_messages_that_the_satellites_values_give(version):
    other = (
        b"> EPH G01 CNAV\nG01 2025 03 04 06 00 00\n" + b"     1.0\n" * 8 + b"> ION G01 LNAV\n    2025 03 04 06 00 00\n"
    )
    records, decoder = decode(navigation(version) + other * (version >= 4))
    gps = [record for record in records if isinstance(record, Ephemeris) and record.message == 1019]
    assert [record.frame[:6] + record.frame[7:-3] for record in gps] == [f[:6] + f[7:-3] for f in orbit_frames()[:30]]
    assert {record.time for record in records} == {START}
    assert (len(records), decoder.rejected) == (len(orbit_frames()), {})


@pytest.mark.parametrize("compact", [False, True])
def test_a_file_that_was_half_read_before_a_restart_is_read_on(compact, tmp_path):
    rows = session(20)[0]
    text = hatanaka.rnx2crx(rinex(rows)) if compact else rinex(rows)
    (path := tmp_path / "growing").write_bytes(text[: len(text) // 2])
    with closing(FileReader(str(path))) as reader:
        first = read(reader.resume(Place()), *iter(reader.read, b""))
        place = reader.place(flushed=True)
    path.write_bytes(text)
    with closing(FileReader(str(path))) as reader:
        second = read(reader.resume(place), *iter(reader.read, b""))
    same(np.concatenate([first[first["time"] < second["time"][0]], second]), rows)
    assert (len(second) == len(rows)) == compact


@settings(max_examples=150, deadline=None)
@given(st.sampled_from(range(5)), st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=4), st.integers(0, 90))))
def test_no_damage_makes_the_decoder_raise(which, edits):
    text = DAMAGEABLE[which]
    for where, new, lost in edits:
        at = int(where**2 * len(text))
        text = text[:at] + new + text[at + (lost if lost > 60 else len(new)) :]
    records, decoder = decode(text)
    assert decoder.frames or not any(isinstance(record, Observations | Ephemeris) for record in records)


DAMAGEABLE = [*(written(version, compact) for version in VERSIONS[:2] for compact in (False, True)), navigation()]
