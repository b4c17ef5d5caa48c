"""Which observations are solved together, when, and where they wait."""

import os

import numpy as np

from epochwatch.sources.static.buffer import Buffer
from epochwatch.sources.static.entries import Entry, Kind
from epochwatch.sources.static.schedule import PATIENCE, SETTLE, WAKING_OVER, Schedule
from epochwatch.sources.static.sessions import sessions, worth_using
from epochwatch.times import DAY, HOUR


def minutes(*spans, step=30):
    return np.concatenate([np.arange(60.0 * first, 60 * last, step) for first, last in spans])


def cut(times, epoch=HOUR):
    return [(one[0] / 60, (one[-1] + 30) / 60) for one in sessions(times, epoch)]


def test_a_stream_is_cut_at_the_epochs_and_a_short_outage_cuts_nothing():
    assert cut(minutes((20, 70), (80, 150))) == [(20, 60), (60, 120), (120, 150)]
    assert len(sessions(minutes((0, 120)) - 0.003, HOUR)) == 2


def test_each_waking_is_one_session_even_across_the_hour():
    assert cut(minutes((57, 63), (117, 123))) == [(57, 63), (117, 123)]
    assert cut(minutes((0, 10), (360, 370)), DAY) == [(0, 10), (360, 370)]


def test_a_wild_time_is_no_session():
    assert cut(np.append(minutes((0, 60)), 9e8)) == [(0, 60)]


def test_fast_data_is_thinned_to_times_that_the_base_has():
    used = worth_using(minutes((0, 60), step=5), minutes((0, 60), step=15))
    assert used.tolist() == minutes((0, 60)).tolist()
    assert len(worth_using(minutes((0, 1440)), minutes((0, 1440)))) <= 721


def due_after(schedule, rover, base, now, orbits=1):
    """Seconds without news after which something is due, and what."""
    for waited in range(2000):
        if due := schedule.due(rover, base, lambda _: orbits, waited, now + waited):
            return waited, due
    return None, []


def test_a_whole_hour_is_due_at_once_and_an_hour_in_progress_is_not():
    times = minutes((0, 70))
    waited, due = due_after(Schedule(HOUR), times, times, times[-1])
    assert (waited, [len(one.session) for one in due]) == (SETTLE, [120])


def test_it_waits_a_while_for_the_base_and_revises_when_that_comes_late():
    schedule, times = Schedule(HOUR), minutes((0, 60))
    waited, (first,) = due_after(schedule, times, times[:40], HOUR)
    assert (waited, first.revises) == (PATIENCE, None)
    schedule.record(first, 600.0, fixed=True)
    assert due_after(schedule, times, times[:40], HOUR, orbits=2) == (None, [])
    assert due_after(schedule, times, times, HOUR)[1][0].revises == 600.0


def test_late_ephemerides_bring_an_unsolved_session_back_and_pruning_brings_none():
    schedule, times = Schedule(HOUR), minutes((0, 60))
    schedule.record(due_after(schedule, times, times, HOUR)[1][0], 1800.0, fixed=False)
    assert due_after(schedule, times[30:], times, HOUR) == (None, [])
    assert due_after(schedule, times, times, HOUR, orbits=2)[1][0].revises == 1800.0


def test_a_station_that_sleeps_is_solved_soon_after_it_falls_silent():
    schedule, times = Schedule(HOUR), minutes((0, 5), (60, 65), step=5)
    schedule.record(due_after(schedule, times, times, times[-1])[1][0], 150.0, fixed=True)
    assert due_after(schedule, times, times, times[-1])[0] == WAKING_OVER


def test_the_buffer_outlives_a_torn_write_and_takes_any_order(tmp_path):
    entries = [Entry(time, Kind.MSM, b"\xe9w" * 20) for time in (7200.0, 10.0, 20.0, 30.0)]
    Buffer(tmp_path).append(entries[:3])
    os.truncate(tmp_path / "0.buffer", (tmp_path / "0.buffer").stat().st_size - 5)
    buffer = Buffer(tmp_path)
    assert buffer.times().tolist() == [10, 7200]
    buffer.append(entries[3:])
    assert buffer.times().tolist() == [10, 30, 7200]
    assert list(buffer.read(0, 7200)) == [[entries[1], entries[3]], [], [entries[0]]]


def test_hours_are_kept_from_their_arrival(tmp_path):
    buffer = Buffer(tmp_path)
    buffer.append([Entry(time, Kind.MSM, b"") for time in (10.0, 7200.0)])
    os.utime(tmp_path / "2.buffer", (1000, 1000))
    buffer.prune(2000)
    assert buffer.times().tolist() == [10]
