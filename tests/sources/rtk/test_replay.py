"""The real engine on the Mount Stromlo pair. Whole recordings are solved in tests/e2e/test_rtk.py."""

import dataclasses

import numpy as np
import pytest

from epochwatch.config.rtk import RtkSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import BasePosition, Ephemeris, Observations, Quality
from epochwatch.geodesy.frames import to_geocentric, to_geodetic
from epochwatch.sources.rtk import replay
from tests.support.baselines import STROMLO, engines, fixed
from tests.support.data import recorded_bytes
from tests.support.messages import decode

pytest.importorskip("pyrtklib5", reason="the rtk extra is not installed")


def minute(name):
    """With every ephemeris that came before it."""
    return STROMLO.records(name, 100, 160)


def solve(base=None, rover=None, position=None, ephemerides=(), problems=None, **settings):
    base, rover = minute("base") if base is None else base, minute("rover") if rover is None else rover
    tell = None if problems is None else problems.append
    batches = replay.solve_recordings([base], [rover], RtkSettings(**settings), position, [ephemerides], tell)
    return [solution for batch in batches for solution in batch]


def without(kind, records):
    return [record for record in records if not isinstance(record, kind)]


def altered(records, **changes):
    return [
        dataclasses.replace(r, **{k: change(r) for k, change in changes.items()}) if type(r) is Observations else r
        for r in records
    ]


@pytest.fixture(scope="module")
def plain():
    return solve()


def test_each_epoch_gives_a_solution_with_all_that_the_monitor_judges_by(plain):
    assert [solution.time - STROMLO.start for solution in plain] == list(range(100, 160))
    assert len(fixed(plain[15:])) == 45
    assert STROMLO.agrees(fixed(plain))
    last = plain[-1]
    east, north, up = np.sqrt(last.covariance[:3])
    assert 0.001 < min(east, north) <= max(east, north) < up < 0.02
    assert (last.age, last.code) == (0, 1)
    assert last.ratio >= 3
    assert not engines()


def test_every_constellation_adds_its_satellites(plain):
    used = {
        system: solve(rover=STROMLO.records("rover", 157, 160), systems={"GPS", system})[-1].satellites
        for system in ("GPS", "GLONASS", "Galileo", "BeiDou")
    }
    gps = used.pop("GPS")
    assert all(count > gps for count in used.values())
    assert plain[-1].satellites == gps + sum(count - gps for count in used.values())


@pytest.mark.parametrize(
    "settings", [{"ambiguities": "instantaneous"}, {"ambiguities": "fix-and-hold"}, {"frequencies": 1}]
)
def test_other_settings_fix_too(settings, plain):
    positions = fixed(solve(**settings))
    assert len(positions) >= 30
    assert positions != fixed(plain)
    assert np.abs(STROMLO.errors(positions)).max() < 0.03


@pytest.mark.parametrize("giver", ["base", "rover", "third"])
def test_ephemerides_may_come_from_any_one_stream(giver):
    streams = {name: minute(name) if name == giver else without(Ephemeris, minute(name)) for name in ("base", "rover")}
    solutions = solve(**streams, ephemerides=STROMLO.records("rover") if giver == "third" else ())
    assert len(fixed(solutions[15:])) == 45
    assert STROMLO.agrees(fixed(solutions))


def test_the_bases_position_in_the_settings_beats_the_broadcast_one():
    lat, lon, height = to_geodetic(*STROMLO.origin)
    errors = STROMLO.errors(fixed(solve(position=(lat, lon, height + 0.5))))
    assert np.median(errors, axis=0) == pytest.approx([0, 0, 0.5], abs=0.008)


def test_a_base_that_sends_seldom_serves_the_epochs_around_its_own_and_the_age_says_so():
    base = [r for r in STROMLO.records("base", 90, 175) if not isinstance(r, Observations) or r.time % 10 == 0]
    solutions = solve(base)
    assert [s.age for s in solutions] == [min(s.time % 10, -s.time % 10) for s in solutions]
    assert np.abs(np.median(STROMLO.errors(fixed(solutions)), axis=0)).max() < 0.01


def test_a_gap_of_the_base_gives_solutions_without_a_position_and_then_fixes_again():
    problems = []
    base = STROMLO.records("base", 100, 110) + STROMLO.records("base", 130, 160)
    solutions = solve(base, max_gap=2, problems=problems)
    assert [s.time - STROMLO.start for s in solutions if s.quality is Quality.NONE] == list(range(112, 128))
    assert solutions[-1].quality is Quality.FIXED
    assert problems[0].startswith("16 of 60 epochs were not solved: no observations from the base")


def test_repeated_epochs_and_wild_times_change_nothing(plain):
    def disturbed(name):
        wild = [altered(STROMLO.records(name, 120 + n, 121 + n)[-5:], time=lambda r: r.time + 86400) for n in (0, 1)]
        parts = [STROMLO.records(name, *span) for span in ((100, 120), (110, 130), (130, 160))]
        return parts[0] + wild[0] + parts[1] + wild[1] + parts[2]

    solutions = solve(disturbed("base"), disturbed("rover"))[:60]
    assert [s.time for s in solutions] == [s.time for s in plain]
    assert np.abs(STROMLO.errors(fixed(solutions)) - STROMLO.errors(fixed(plain))).max() < 1e-4


@pytest.mark.parametrize("more", [True, False])
def test_an_epoch_is_whole_whatever_its_messages_say_about_more_to_come(plain, more):
    solutions = solve(*(altered(minute(name), more=lambda _: more) for name in ("base", "rover")))
    assert [s.satellites for s in solutions[1:]] == [s.satellites for s in plain[1:]]


def test_legacy_messages_are_solved():
    """One recording as both ends: the baseline is zero. Residuals of exactly zero leave no ratio to fix by."""
    records = decode(recorded_bytes("formats/rtcm3/testglo.rtcm3"), date="2009-12-18")[0]
    base = next(record for record in records if isinstance(record, BasePosition))
    last = solve(records, records)[-1]
    assert to_geocentric(*last.position) == pytest.approx((base.x, base.y, base.z), abs=0.005)
    assert last.satellites > solve(records, records, systems=["GPS"])[-1].satellites


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda records: without(BasePosition, records), "base's position is unknown"),
        (lambda records: without(Ephemeris, records), "no ephemerides"),
        (lambda records: altered(records, message=lambda r: r.message // 10 * 10 + 2), "set the receivers to MSM4"),
        (lambda records: altered(records, time=lambda _: None), "carry no date"),
    ],
)
def test_what_is_missing_is_named(change, cause):
    problems = []
    assert not fixed(solve(change(minute("base")), change(minute("rover")), problems=problems))
    assert cause in problems[0]


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(replay, "installed", lambda: False)
    with pytest.raises(InputError, match=r"epochwatch\[rtk\]"):
        solve()


def test_what_a_radio_leaves_of_a_base_epoch_does_no_more_harm_than_its_loss():
    def thinned(keep):
        return [r for r in minute("base") if not isinstance(r, Observations) or r.time % 3 or r.system == keep]

    with_remnants = solve(thinned("Galileo"))
    assert len(fixed(with_remnants[15:])) == 45
    assert fixed(with_remnants[15:]) == pytest.approx(np.array(fixed(solve(thinned(None))[15:])), abs=1e-4)
