"""Base or slope, with the real detectors on the standard noise."""

import copy
import json

import pytest
from epochwatch.monitor.judge import SiteJudge

from epochwatch.plain import plain
from epochwatch.times import HOUR
from tests.support.slopes import OBJECTS, PLACES, creeping, displaced, rig, site, sudden

BASE = {("BASE", "datum")}
REFERENCES = ("R1", "R2", "R3")


@pytest.mark.parametrize("size", [14, 300])
@pytest.mark.parametrize(
    "silent",
    [
        {"P1": (0, 4)},
        {"R1": (0, 4)},
        dict.fromkeys(REFERENCES, (3, 6)),
        {"R1": (0.3, 0.8), "R2": (0.5, 0.6), "P2": (0.55, 0.9)},
    ],
    ids=["object", "reference", "all-references", "short"],
)
@pytest.mark.long
def test_stations_that_are_silent_while_the_base_moves_raise_nothing_when_they_return(size, silent):
    assert rig().run(8, {"BASE": sudden(size, -size)}, silent).raised == BASE


@pytest.mark.parametrize("references", [REFERENCES[:1], REFERENCES[:2]])
def test_one_or_two_references_are_enough_to_tell_base_reference_and_slope_apart(references):
    def raised(*names):
        return rig().only([*references, *OBJECTS]).run(4, dict.fromkeys(names, sudden(20))).raised

    assert raised("BASE") == BASE
    assert raised("R1") == {("R1", "datum")}
    assert raised(*OBJECTS) == displaced(*OBJECTS)


def test_in_a_tie_the_base_stands_so_a_slide_that_takes_two_references_is_not_hidden():
    found = rig().run(4, dict.fromkeys(["R1", "R2", *OBJECTS], sudden(30)))
    assert found.raised == displaced(*OBJECTS) | {("R1", "datum"), ("R2", "datum")}


def test_a_base_that_slides_with_the_slope_does_not_hide_it():
    assert rig().run(5, dict.fromkeys(["BASE", *OBJECTS], sudden(30))).raised == displaced(*OBJECTS) | BASE


def test_an_object_and_a_reference_are_still_watched_after_the_base_has_moved():
    moves = {"BASE": sudden(300), "P1": sudden(0, 15, after=3 * HOUR), "R1": sudden(0, -20, after=3 * HOUR)}
    found = rig(shared=0.7).run(6, moves)
    assert found.raised == BASE | displaced("P1") | {("R1", "datum")}
    assert found.last.base_shift == pytest.approx((-0.3, 0, 0), abs=0.004)
    assert found.epochs[-1].shifts["P1"].vector[:2] == pytest.approx((0, 0.015), abs=0.005)


@pytest.mark.parametrize("movement", [creeping(12), creeping(900, over=6 * HOUR), creeping(0, 0, -40)])
def test_a_creeping_base_raises_one_alert_that_says_which_way_it_went(movement):
    found = rig().run(20, {"BASE": movement})
    assert found.raised == found.firing == BASE
    assert any(way in found.first("BASE", "datum").message for way in ("towards the east", "mm down"))


def test_the_alert_ends_when_the_base_is_back():
    found = rig().run(12, {"BASE": lambda seconds: sudden(40)(seconds) - sudden(40, after=3.3 * HOUR)(seconds)})
    assert (found.raised, found.firing, found.last.base_shift) == (BASE, set(), None)


def test_a_wrong_fix_at_a_reference_raises_nothing():
    wrong = lambda seconds: sudden(400, after=1500)(seconds) - sudden(400, after=1500 + 720)(seconds)  # noqa: E731
    assert rig().run(3, {"R1": wrong}).raised == set()


def test_only_a_shift_common_to_all_gets_the_caveat():
    assert "either" in rig().only(OBJECTS).run(2, {"BASE": sudden(20)}).last.caveat
    assert "either" in rig().run(2, {"BASE": sudden(20)}, dict.fromkeys(REFERENCES, (0, 2))).last.caveat
    assert not rig().only(OBJECTS).run(2, {"P1": sudden(20)}).last.caveat
    assert not rig().run(2, dict.fromkeys(OBJECTS, sudden(20))).last.caveat


def test_the_datum_is_fitted_to_objects_only_when_asked():
    assert rig().only(OBJECTS, datum="all").run(3, dict.fromkeys(OBJECTS, sudden(20))).raised == BASE
    assert rig().only(OBJECTS, datum="all").run(3, {"P2": sudden(20)}).raised == displaced("P2")


def test_an_unnamed_base_is_reported_for_the_site():
    assert rig().only(PLACES, base=None).run(2, {"BASE": sudden(30)}).raised == {(None, "datum")}


def test_a_restart_changes_nothing():
    moves = {"BASE": sudden(30), "P1": sudden(0, 20, after=2.2 * HOUR)}
    unbroken = rig().run(2, moves)
    restarted = copy.deepcopy(unbroken)
    restarted.judge = SiteJudge(site())
    restarted.judge.restore(json.loads(json.dumps(plain(unbroken.judge.state()))))
    assert restarted.run(3, moves).findings == unbroken.run(3, moves).findings
    assert unbroken.raised == BASE | displaced("P1")


def test_the_alert_of_a_removed_reference_ends():
    found = rig().run(3, {"R1": sudden(30)})
    assert found.firing == {("R1", "datum")}
    assert found.only(list(PLACES)[1:]).run(1).firing == set()
