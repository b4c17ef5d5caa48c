"""Keeping solutions and results, thinning them, and getting them back after trouble."""

import math
import sqlite3
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epochwatch.config.root import RetentionSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import BASELINE, Quality, Solution
from epochwatch.monitor.model import Verdict
from epochwatch.monitor.results import Epoch, Sample, as_record
from epochwatch.service.recorded.recordings import Recording
from epochwatch.store import cache, packing, rescue, schema
from epochwatch.store.batch import Batch, dumps
from epochwatch.store.reader import Reader
from epochwatch.store.retention import upkeep
from epochwatch.store.writer import Store
from epochwatch.times import DAY, HOUR, YEAR
from tests.support.data import recording
from tests.support.stations import START, between, track

NAME = "P1'; DROP TABLE epoch; --"


def write(store, solutions=(), results=(), checkpoint=True):
    batch = Batch()
    batch.journal["slope"] += packing.journal_rows(store.register([("slope", NAME)])["slope", NAME], solutions)
    for record in (as_record("slope", result) for result in results):
        batch.keep(record, dumps(record))
    if checkpoint:
        batch.checkpoint("slope", cache.freeze({"a": np.arange(3.0)}))
    store.write(batch)


def stored(store, *span):
    return [one for batch in store.solutions("slope", NAME, *span) for one in batch]


def hourly(hours):
    return [Epoch(NAME, START + n * HOUR, START + (n + 1) * HOUR, 1, 1, Verdict.STABLE) for n in range(hours)]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "data") as opened:
        yield opened


@pytest.mark.parametrize("name", ["hers-hert_20180101_enu.pos.gz", "clas-vrs_20190827.nmea.gz"])
def test_real_solutions_come_back_as_they_were_read_in_under_40_bytes_each(store, name):
    read = [r for batch in Recording(recording(f"static-rtk-series/{name}")) for r in batch if isinstance(r, Solution)]
    write(store, read)
    back = stored(store)
    assert [(s.time, s.quality, s.frame, s.satellites, s.age) for s in back] == [
        (s.time, s.quality, s.frame, s.satellites, s.age) for s in read
    ]
    assert np.allclose([s.position for s in back], [s.position for s in read], rtol=0, atol=1e-11)
    assert np.allclose([s.covariance or [0] * 6 for s in back], [s.covariance or [0] * 6 for s in read], atol=1e-10)
    assert store.db.execute("SELECT sum(length(data)) FROM solutions").fetchone()[0] < 20 * len(read)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(st.tuples(st.floats(), st.floats(-1e9, 1e9), st.integers()), min_size=1, max_size=9))
def test_any_numbers_can_be_packed(values):
    solutions = [
        Solution(START + n, (tame, wild, math.nan), Quality.FIXED, BASELINE, (wild,) * 6, whole, wild)
        for n, (wild, tame, whole) in enumerate(values)
    ]
    back = packing.solutions_of(
        packing.expand(packing.compress(packing.from_journal(packing.journal_rows(1, solutions))))
    )
    assert [one.position[0] for one in back] == pytest.approx([tame for _, tame, _ in values], abs=1e-6)
    assert all(math.isnan(one.position[2]) for one in back)


def test_late_and_repeated_solutions_come_back_once_and_in_order(store):
    solutions = track(3)
    write(store, solutions[:100] + solutions[200:300])
    write(store, solutions[50:150] + solutions[300:])
    write(store, solutions[140:210], checkpoint=False)
    assert [one.time for one in stored(store)] == [one.time for one in solutions]
    assert len(stored(store, START + HOUR, START + 2 * HOUR)) == 120


def test_a_checkpoint_leaves_in_the_journal_what_came_after_it(store):
    first, later = Batch(), Batch()
    first.journal["slope"] += packing.journal_rows(1, track(0.1))
    later.checkpoint("slope", cache.freeze({"a": (1, np.float32([[1.5]]), math.inf)}))
    later.journal["slope"] += packing.journal_rows(1, between(track(0.15), 0.1))
    first.extend(later)
    store.write(first)
    assert len(store.journal("slope")) == 6
    assert cache.thaw(store.checkpoint("slope")) == {"a": (1, np.float32([[1.5]]), math.inf)}


def test_a_cache_that_names_anything_but_the_monitors_own_classes_is_not_loaded():
    with pytest.raises(cache.Unfit, match=r"sqlite3\.Row"):
        cache.thaw(cache.seal(cache.freeze(sqlite3.Row)))


def test_a_store_of_a_newer_version_or_another_program_is_left_alone(tmp_path, store):
    store.db.execute(f"PRAGMA user_version = {schema.VERSION + 1}")
    with pytest.raises(InputError, match="newer epochwatch"):
        Store(store.path.parent)
    sqlite3.connect(tmp_path / schema.FILE).execute("CREATE TABLE other (a)").connection.close()
    with pytest.raises(InputError, match="another program"):
        Store(tmp_path)


def test_old_solutions_are_thinned_and_older_ones_removed(store):
    solutions = track(24 * 6)
    for one in solutions[::3]:
        one.quality, one.position = Quality.FLOAT, (48.0, 19.0, 0.0)
    for hour in range(0, 24 * 6, 6):
        write(store, between(solutions, hour, hour + 6))
    write(store, results=[*hourly(24 * 6), *(Sample("health", START + n * DAY, NAME, {"a": 1}) for n in range(6))])
    policy = RetentionSettings(full_rate="2d", solutions="4d", results="3d", health="1d")
    assert not any(upkeep(store, policy, START + 6 * DAY))
    assert len(stored(store, START + 3 * DAY)) == 3 * 2880
    thinned = stored(store, START + 2 * DAY, START + 3 * DAY)
    assert (len(thinned), {one.quality for one in thinned}) == (288, {Quality.FIXED})
    assert not stored(store, START, START + 1.5 * DAY)
    assert (len(list(store.epochs())), len(list(store.samples()))) == (73, 2)


def test_a_wrong_clock_removes_nothing(store):
    write(store, track(2), hourly(2))
    list(upkeep(store, RetentionSettings(full_rate="2d", solutions="4d", results="3d"), START + 50 * YEAR))
    write(store, [replace(track(0.1)[0], time=START + 40 * YEAR)])
    list(upkeep(store, RetentionSettings(full_rate="2d", solutions="4d", results="3d"), START + DAY))
    assert (len(stored(store)), len(list(store.epochs()))) == (241, 2)


def test_a_full_outbox_drops_health_first_and_never_an_alert(store):
    batch = Batch()
    batch.outbox = [("mqtt", rank, 0.0, "{}") for rank, count in ((0, 600), (2, 500), (1, 500)) for _ in range(count)]
    store.write(batch)
    assert sum(upkeep(store, RetentionSettings(outbox=1000), START)) == 600
    assert [row[1] for row in store.waiting("mqtt", 2000)] == [0] * 600 + [1] * 400


def test_a_backup_is_restored_and_the_replaced_store_is_kept(tmp_path, store):
    write(store, track(1), hourly(1))
    rescue.backup(store.path.parent, tmp_path / "copy")
    write(store, track(2), hourly(2))
    store.close()
    kept = rescue.restore(tmp_path / "copy", store.path.parent)
    with Reader(store.path.parent) as restored:
        assert (len(stored(restored)), len(list(restored.epochs()))) == (120, 1)
    assert sqlite3.connect(kept).execute("SELECT count(*) FROM epoch").fetchone() == (2,)


@pytest.mark.parametrize("spoil", [lambda raw: raw[: len(raw) // 2], lambda raw: b"not a database" * 100])
def test_a_bad_backup_is_refused_and_the_store_stays(tmp_path, store, spoil):
    write(store, track(1), hourly(50))
    rescue.backup(store.path.parent, tmp_path / "copy")
    (tmp_path / "copy").write_bytes(spoil((tmp_path / "copy").read_bytes()))
    with pytest.raises(InputError, match="copy: "):
        rescue.restore(tmp_path / "copy", store.path.parent)
    assert len(list(store.epochs())) == 50


def test_salvage_keeps_the_rows_on_both_sides_of_a_damaged_page(store):
    write(store, track(1), hourly(2000))
    store.close()
    raw = bytearray(store.path.read_bytes())
    page = raw.index(b"2024-04-10T05:00:00Z") // 4096 * 4096
    raw[page : page + 4096] = bytes(4096)
    store.path.write_bytes(raw)
    aside, _ = rescue.salvage(store.path.parent)
    with Reader(store.path.parent) as saved:
        assert 1970 < len(list(saved.epochs())) < 2000
        assert len(stored(saved)) == 120
    assert aside.read_bytes() == raw
