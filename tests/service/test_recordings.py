import bz2
import gzip
import lzma
import tracemalloc

import pytest

from epochwatch.errors import InputError
from epochwatch.formats.records import Observations, Solution
from epochwatch.service.recorded import files, recordings
from epochwatch.service.recorded.recordings import Recording
from epochwatch.times import DAY
from tests.support.messages import NOON, gga, msm, notes, only, pos_row, rmc, solutions

HEADER = (
    b"% inp file  : m\xc3\xbcller.obs\n%  UTC   latitude(deg) longitude(deg) height(m) Q ns a b c d e f age ratio\n"
)
TEXTS = {
    "pos": HEADER + b"".join(pos_row(NOON + second) for second in range(900)),
    "nmea": b"".join(rmc(NOON + second) + gga(NOON + second) for second in range(900)).replace(b"\r", b""),
    "json": b'{"time": "2024-05-31T12:00:00Z", "quality": "fixed", "e": 1, "n": 2, "u": 3}\n',
}


def read(path, content, **options):
    path.write_bytes(content)
    recording = Recording(path, **options)
    return [record for batch in recording for record in batch], recording


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\n"), ("utf-16-be", "\n"), ("cp1252", "\r")],
)
def test_text_as_editors_save_it_gives_the_same_solutions(tmp_path, kind, encoding, line_end):
    saved = TEXTS[kind].decode().strip().replace("\n", line_end).encode(encoding)
    records, recording = read(tmp_path / "a", saved)
    assert records == solutions(TEXTS[kind])
    assert (recording.rejected, recording.progress) == ({}, 1.0)


def test_binary_data_is_never_taken_for_utf_16(tmp_path):
    assert len(only(Observations, read(tmp_path / "a", msm(NOON) * 20)[0])) == 20


def test_gzip_is_known_by_its_content_and_may_have_several_members(tmp_path):
    packed = gzip.compress(TEXTS["pos"][:5000]) + gzip.compress(TEXTS["pos"][5000:])
    assert read(tmp_path / "a.pos", packed)[0] == read(tmp_path / "b.gz", TEXTS["pos"])[0] == solutions(TEXTS["pos"])


def test_a_gzip_file_that_is_cut_short_keeps_what_was_good(tmp_path):
    packed = gzip.compress(TEXTS["nmea"], compresslevel=0)
    records, recording = read(tmp_path / "a.gz", packed[: len(packed) // 2])
    assert only(Solution, records) == solutions(TEXTS["nmea"])[:449]
    assert "a.gz: the gzip file is cut short" in notes(records)["gzip_damaged"].text
    assert recording.rejected["gzip_damaged"] == 1


def test_a_gzip_bomb_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED", 2**20)
    with pytest.raises(InputError, match="bomb: it unpacks to over 200 times"):
        read(tmp_path / "bomb", gzip.compress(gga(NOON) + bytes(2**23)))


def test_a_large_file_of_something_else_is_given_up_early(tmp_path, monkeypatch):
    monkeypatch.setattr(recordings, "MAX_UNRECOGNISED", 2**17)
    records, recording = read(tmp_path / "film", b"\x80\x01" * 2**20)
    assert not records
    assert recording.explain().startswith("196608 bytes but no valid frames")


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for copies in (2, 8):
        (tmp_path / "a").write_bytes(TEXTS["nmea"] * copies)
        recording = Recording(tmp_path / "a")
        tracemalloc.start()
        steps = [recording.progress for _ in recording]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
    assert steps == sorted(steps)
    assert steps[0] < 0.1


def test_a_rolled_over_file_keeps_the_header_of_the_one_before(tmp_path):
    _, first = read(tmp_path / "1.pos", TEXTS["pos"])
    records, second = read(tmp_path / "2.pos", pos_row(NOON + DAY), after=first)
    assert [solution.time for solution in records] == [NOON + DAY + 18]
    assert (first.messages, second.messages) == ({"pos": 900}, {"pos": 1})


def test_archive_files_are_dated_by_their_names(tmp_path):
    records, first = read(tmp_path / "P1.2024-05-31.raw", msm(NOON) + gga(NOON))
    records += read(tmp_path / "P1.2024-06-10.raw", msm(NOON + 10 * DAY) + gga(NOON), after=first)[0]
    assert [record.time for record in records] == [NOON, NOON, NOON + 10 * DAY, NOON + 10 * DAY]


def test_a_table_is_read_as_a_series(tmp_path):
    records, recording = read(
        tmp_path / "a", gzip.compress(b"date;east [mm];north [mm]\n2024-05-31;1,5;2\n2024-06-01;2,5;3\n")
    )
    assert [(s.time, s.position[0], s.quality) for s in only(Solution, records)] == [
        (NOON, 0.0015, "series"),
        (NOON + DAY, 0.0025, "series"),
    ]
    assert recording.messages.total() == 2


def test_a_table_as_wide_as_rtklibs_rows_keeps_its_own_unit_and_time_scale(tmp_path):
    rows = b"2024-05-31 12:00:00,101.5,202.5,3.5,1,7,0.1,0.1,0.1,0,0,0,1,3\n" * 3
    records, _ = read(tmp_path / "a", b"time,east (mm),north (mm),up (mm),a,b,c,d,f,g,i,j,k,l\n" + rows)
    assert [(s.time, s.position) for s in only(Solution, records)] == [(NOON, pytest.approx((0.1015, 0.2025, 0.0035)))]
    assert read(tmp_path / "b", b"time: from noon on\n" + rows)[1].messages == {"pos": 3}


def test_rtklibs_header_counts_without_its_percent_sign(tmp_path):
    bare = TEXTS["pos"].partition(b"\n%")[2]
    records, recording = read(tmp_path / "a", bare)
    assert (records, recording.rejected) == (solutions(TEXTS["pos"]), {})


def test_a_base_position_that_differs_between_files_is_warned_of(tmp_path):
    recording, warned = None, []
    for place in (b"48.700000000 19.1 420.0", b"48.700000000  19.1  420.0", b"48.700010000 19.1 420.0"):
        records, recording = read(tmp_path / "a", b"% ref pos : " + place + b"\n" + TEXTS["pos"], after=recording)
        warned.append(any("ref pos" in note.text for note in notes(records).values()))
    assert warned == [False, False, True]


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_another_packing_is_named(tmp_path, pack):
    assert "not with gzip" in read(tmp_path / "a", pack(TEXTS["pos"]))[1].explain()
