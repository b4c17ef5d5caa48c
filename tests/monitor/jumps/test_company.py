from dataclasses import replace

import pytest
from tests.support.motion import feed, levels, noise, openings, site_jumps

from epochwatch.simulate.noise import STANDARD
from epochwatch.times import HOUR, MINUTE

ONSET = 2 * HOUR
SLIDE = (0.08, -0.05, -0.03)


def site(jumps, hours=3.0, chunk=20.0, interval=5.0, settings=STANDARD):
    """Each station's findings. `jumps` has (onset, vector) or None for each; names that start with R are references."""
    objects, references = [n for n in jumps if n[0] != "R"], [n for n in jumps if n[0] == "R"]
    detectors, series = site_jumps(objects, references), {}
    for seed, (name, jump) in enumerate(jumps.items()):
        times, enu = series[name] = noise(seed, hours / 24, interval, settings)
        if jump:
            enu[times >= jump[0]] += jump[1]
    found = {name: [] for name in jumps}
    for start in range(0, round(hours * HOUR), round(chunk)):
        for name, (times, enu) in series.items():
            part = slice(*times.searchsorted([start, start + chunk]))
            found[name] += feed(detectors.station(name), times[part], enu[part], HOUR)
    return found


def verified_after(found):
    return next(one.time for one in found if one.level == "warning") - ONSET


def test_a_like_jump_at_a_neighbour_verifies_both_within_a_minute():
    found = site({"P1": (ONSET, SLIDE), "P2": (ONSET + 5, (0.2, -0.1, -0.1)), "P3": None, "R1": None})
    assert verified_after(found["P1"]) <= MINUTE and verified_after(found["P2"]) <= MINUTE
    assert "neighbour (P2)" in found["P1"][1].message
    assert found["P3"] == found["R1"] == []


@pytest.mark.parametrize("other", [(ONSET, (-0.05, -0.08, 0.0)), (ONSET + 2 * MINUTE, SLIDE)])
def test_another_direction_or_another_time_proves_nothing(other):
    assert verified_after(site({"P1": (ONSET, SLIDE), "P2": other})["P1"]) >= 20 * MINUTE


def test_a_backlog_is_compared_by_its_own_time():
    found = site({"P1": (ONSET, SLIDE), "P2": (ONSET, SLIDE)}, chunk=3 * HOUR)
    assert verified_after(found["P2"]) <= MINUTE


def test_independent_frequent_wrong_fixes_do_not_verify_each_other():
    settings = replace(STANDARD, wrong_fixes_per_day=40, wrong_fix_size=(0.1, 1.0))
    found = site(dict.fromkeys(f"P{n}" for n in range(8)), 2 * 24, 10 * MINUTE, 30.0, settings)
    everything = [one for station in found.values() for one in station]
    assert len(openings(everything)) > 400
    assert set(levels(everything)) == {"notice", None}


@pytest.mark.parametrize("vector", [SLIDE, (0.022, 0.0, 0.0), (1.5, 1.0, -0.5)])
def test_when_the_reference_stations_jump_alike_it_is_the_base(vector):
    found = site(dict.fromkeys(("P1", "P2", "R1", "R2"), (ONSET, vector)))
    assert {level for station in found.values() for level in levels(station)} - {None} == {"notice"}
    assert any("it was the base" in one.message for one in found["P1"] + found["P2"])


def test_late_data_of_the_reference_station_takes_a_warning_back():
    found = site(dict.fromkeys(("P1", "R1"), (ONSET, SLIDE)), hours=4, chunk=3 * HOUR)
    assert levels(found["P1"]) == ["notice", "warning", "notice"]


def test_a_reference_stations_own_jump_stays_a_notice_and_excuses_nobody():
    found = site({"P1": (ONSET, SLIDE), "R1": (ONSET, (-2.0, 1.0, -1.0))})
    assert levels(found["R1"]) == ["notice"]
    assert levels(found["P1"]) == ["notice", "warning"]
