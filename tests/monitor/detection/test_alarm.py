from dataclasses import replace

import numpy as np
import pytest
from epochwatch.monitor.detection import DisplacementAlarm
from tests.benchmarks.alarms_steps import START, Station, simulate, stepped

from epochwatch.monitor.model import Kind, Level, Reading, Verdict
from epochwatch.times import DAY, HOUR


def reading(hours, east=0.0, up=0.0, sigma=0.001):
    """The same displacement on two scales whose limit is five sigma."""
    shift, score = np.array([[east, 0.0, up]] * 2), np.abs([[east, np.nan_to_num(up)]] * 2) / (5 * sigma)
    return Reading(hours * HOUR, (HOUR / 2, HOUR), shift, np.full((2, 3), sigma), np.full((2, 2), 5.0), score, False)


def said(alarm, first, last, **values):
    return [found for hours in np.arange(first, last, 1 / 12) for found in alarm.judge(reading(hours, **values))]


def test_the_message_says_what_moved_how_far_which_way_since_when_and_how_sure():
    (finding,) = DisplacementAlarm("P7").judge(reading(10, east=-0.025), "The base is not checked.")
    assert (finding.station, finding.kind, finding.level) == ("P7", Kind.DISPLACEMENT, Level.WARNING)
    for words in ("P7 has moved 25 mm", "the west", "since about 1970-01-01 09:", "±2.0 mm", "once a year"):
        assert words in finding.message
    assert "horizontal" in finding.message and "vertical" not in finding.message
    assert finding.message.endswith("The base is not checked.")


def test_a_score_that_hovers_at_the_limit_is_one_finding():
    alarm = DisplacementAlarm("P1")
    sizes = np.random.default_rng(1).uniform(0.002, 0.006, 2000)
    assert len([found for n, size in enumerate(sizes) for found in alarm.judge(reading(n / 12, size))]) == 1


def test_the_message_is_refreshed_when_the_movement_grows_or_turns_vertical_too():
    alarm = DisplacementAlarm("P1")
    assert len(said(alarm, 0, 1, east=0.02)) == 1
    assert not said(alarm, 1, 2, east=0.023)
    assert "40 mm" in said(alarm, 2, 3, east=0.04)[0].message
    assert "9.0 mm down" in said(alarm, 3, 4, east=0.04, up=-0.009)[0].message


def test_only_hours_of_data_that_show_the_station_back_end_the_alert():
    alarm = DisplacementAlarm("P1")
    said(alarm, 0, 1, east=0.01)
    assert not said(alarm, 1, 50, east=0.01, sigma=0.1), "wider limits"
    assert not [found for hours in (100, 200, 300) for found in alarm.judge(reading(hours))], "silence"
    assert alarm.verdict is Verdict.MOVED
    (ended,) = said(alarm, 301, 304)
    assert (ended.level, alarm.verdict) == (None, Verdict.STABLE)


@pytest.mark.parametrize(("calm_until", "earliest", "latest"), [(40.1, 0.9, 1), (43, 42, 43)])
def test_a_movement_that_shows_straight_after_a_gap_is_dated_from_the_gaps_start(calm_until, earliest, latest):
    alarm, restarted = DisplacementAlarm("P1"), DisplacementAlarm("P1")
    said(alarm, 0, 1)
    said(alarm, 40, calm_until)
    restarted.restore(alarm.state())
    (finding,) = restarted.judge(reading(calm_until + 0.2, east=0.05))
    assert earliest * HOUR <= finding.evidence["since"] <= latest * HOUR


def test_losing_the_heights_does_not_end_a_vertical_alert():
    alarm = DisplacementAlarm("P1")
    said(alarm, 0, 1, up=0.02)
    assert not said(alarm, 1, 10, up=np.nan)


@pytest.mark.parametrize("doubt", [reading(0, east=0.004), replace(reading(0), held=2)])
def test_a_station_near_its_limit_or_just_jumped_is_suspect(doubt):
    alarm = DisplacementAlarm("P1")
    assert not alarm.judge(doubt)
    assert alarm.verdict is Verdict.SUSPECT


@pytest.mark.parametrize(("size", "slack"), [(0.1, HOUR / 4), (0.012, HOUR), (0.006, 8 * HOUR)])
def test_the_onset_and_size_that_it_states_are_near_the_truth(size, slack):
    stations = [Station().run(*stepped(simulate(seed, 6), 4, (size, 0, 0)), until_alert=True) for seed in range(5)]
    evidence = [station.findings[0].evidence for station in stations]
    assert np.median([abs(one["since"] - (START + 4 * DAY)) for one in evidence]) < slack
    assert np.median([one["shift"][0] for one in evidence]) == pytest.approx(size, abs=0.002)
