import pytest

from epochwatch.formats.records import Solution
from epochwatch.service.recorded.recordings import Recording
from epochwatch.sources import archive as module
from epochwatch.sources.archive import Archive, archive_date
from epochwatch.times import DAY, HOUR
from tests.support.messages import NOON, gga, only, pos_row

MIDNIGHT = NOON + 12 * HOUR


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def times(path):
    return [solution.time for records in Recording(path) for solution in only(Solution, records)]


def test_bytes_go_unchanged_into_a_file_for_each_station_and_day_also_over_a_restart(tmp_path):
    for chunk, now in ((b"\xd3\x00", NOON), (b"\r\n", MIDNIGHT - 1), (b"next", MIDNIGHT)):
        archive = Archive(tmp_path, DAY)
        archive.add("slope", "P1", chunk, now)
        archive.flush()
    assert files(tmp_path) == {"slope/P1.2024-05-31.raw": b"\xd3\x00\r\n", "slope/P1.2024-06-01.raw": b"next"}


def test_any_name_stays_inside_the_folder_and_apart_from_the_others(tmp_path):
    names = ["../../etc", "..", "a/b", "a_b", "a.b", "a b", "-rf", "Žampach", "Šampach", "x" * 200]
    archive = Archive(tmp_path / "raw", DAY)
    for name in names:
        archive.add(name, name, name.encode(), NOON)
    archive.flush()
    assert sorted(files(tmp_path).values()) == sorted(name.encode() for name in names)
    assert all(path.startswith("raw/") and path.count("/") == 2 and path.count(".") == 2 for path in files(tmp_path))


@pytest.mark.parametrize("start", [-2, 0, 12 * HOUR, 22 * HOUR - 3, 23.9 * HOUR])
def test_data_without_a_date_is_dated_by_the_files_name_whenever_it_starts(tmp_path, start):
    archive, sent = Archive(tmp_path, DAY), [MIDNIGHT + start + second for second in range(5)]
    for time in sent:
        archive.add("slope", "P1", gga(time), time + 2)
    archive.flush()
    (path,) = tmp_path.glob("*/*")
    assert times(path) == sent


def test_each_days_file_gets_the_header_that_rtklib_sent_once(tmp_path):
    archive = Archive(tmp_path, DAY)
    archive.add("slope", "P1", b"%  UTC   latitude(deg) longitude(deg)  height(m)   Q  ns\n" + pos_row(NOON), NOON)
    archive.add("slope", "P1", pos_row(NOON + DAY), NOON + DAY)
    archive.flush()
    assert times(tmp_path / "slope" / "P1.2024-06-01.raw") == [NOON + DAY + 18]


def test_a_disk_that_takes_nothing_costs_bounded_memory_and_the_rest_is_written_later(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_HELD", 10)
    archive = Archive(tmp_path, DAY)
    (tmp_path / "blocked").touch()
    archive.add("blocked", "P1", b"1234", NOON), archive.add("free", "P2", b"ok", NOON)
    with pytest.raises(FileExistsError):
        archive.flush()
    archive.add("blocked", "P1", b"567890", NOON + HOUR), archive.add("blocked", "P1", b"lost", NOON + HOUR)
    (tmp_path / "blocked").unlink()
    archive.flush()
    assert files(tmp_path) == {"blocked/P1.2024-05-31.raw": b"1234567890", "free/P2.2024-05-31.raw": b"ok"}
    assert archive.dropped == 4


@pytest.mark.parametrize(("now", "kept"), [(NOON, 4), (NOON + 9000 * DAY, 3)], ids=["right clock", "clock leapt"])
def test_pruning_keeps_the_retention_and_what_is_not_ours(tmp_path, now, kept):
    archive = Archive(tmp_path, 3 * DAY)
    for age in range(10):
        archive.add("slope", "P1", b"x", NOON - age * DAY)
    archive.flush()
    (tmp_path / "slope" / "notes.raw").touch()
    archive.prune(now)
    newest = {f"slope/P1.2024-05-{31 - age}.raw" for age in range(kept)}
    assert files(tmp_path).keys() == newest | {"slope/notes.raw"}


def test_other_names_have_no_date():
    assert [archive_date(name) for name in ("p1.pos", "p1.2024-13-45.raw", "2024-05-31.raw")] == [None] * 3
