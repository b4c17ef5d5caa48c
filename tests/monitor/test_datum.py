"""Base or slope, and the tests of each epoch, at a site of three reference and four object stations."""

from collections import defaultdict

import numpy as np
import pytest

from epochwatch.config.testing import TestName as Name
from epochwatch.geodesy.comparison import Comparison
from epochwatch.geodesy.identity import TESTS
from epochwatch.geodesy.transformations import Pair
from epochwatch.monitor.site.points import Anchor, Part
from epochwatch.times import DAY, HOUR
from tests.support import ground
from tests.support.identity import correlated
from tests.support.slopes import OBJECTS, PLACES, START, creeping, displaced, slope, sudden

BASE = {(None, "datum")}
REFERENCES = ("R1", "R2", "R3")


def run(hours, moves, names=tuple(PLACES), silent=None, shared=0.3, line=False, **settings):
    """`silent` gives the hours after the reference in which a station sends nothing."""
    series = slope(moves, 1, shared, hours + 1, 150.0, names)
    for name, (times, enu) in series.items():
        first, last = START + 2 * DAY + HOUR + HOUR * np.array((silent or {}).get(name, (0, 0)))
        kept = (times < first) | (times >= last)
        series[name] = times[kept], enu[kept] - np.multiply(PLACES[name], (0, line, 0))
    return ground.watch(series, ("Alert", "Epoch", "Sample"), reference="2d", **settings)


def raised(records):
    return {(one["station"], one["kind"]) for one in ground.calls(records) if one["kind"] != "jump"}


def last(records, **equal):
    return next(one for one in reversed(records) if all(one.get(key) == value for key, value in equal.items()))


def sample(records, measurement):
    return last(records, measurement=measurement)["fields"]


@pytest.mark.parametrize("size", [14, 300])
@pytest.mark.parametrize(
    "silent",
    [
        {"P1": (0, 4), "R1": (0, 3)},
        dict.fromkeys(REFERENCES, (3, 6)),
        {"R1": (0.3, 0.8), "R2": (0.5, 0.6), "P2": (0.55, 0.9)},
    ],
    ids=["long", "all-references", "short"],
)
def test_stations_that_are_silent_while_the_base_moves_raise_nothing_when_they_return(size, silent):
    assert raised(run(8, {"BASE": sudden(size, -size)}, silent=silent)) == BASE


def test_two_reference_stations_are_enough_to_tell_base_reference_and_slope_apart():
    def of(*names):
        return raised(run(4, dict.fromkeys(names, sudden(20)), (*REFERENCES[:2], *OBJECTS)))

    assert of("BASE") == BASE
    assert of("R1") == {("R1", "datum")}
    assert of(*OBJECTS) == displaced(*OBJECTS)


def test_with_one_reference_station_a_common_shift_leaves_nothing_stable():
    records = run(4, {"BASE": sudden(20)}, ("R1", *OBJECTS))
    assert raised(records) >= BASE
    assert "stable" not in {last(records, type="epoch", station=name)["verdict"] for name in OBJECTS}


def test_in_a_tie_the_base_stands_so_a_slide_that_takes_two_references_is_not_hidden():
    found = raised(run(4, dict.fromkeys(["R1", "R2", *OBJECTS], sudden(30))))
    assert found == displaced(*OBJECTS) | {("R1", "datum"), ("R2", "datum")}


def test_a_base_that_slides_with_the_slope_does_not_hide_it():
    assert raised(run(5, dict.fromkeys(["BASE", *OBJECTS], sudden(30)))) == displaced(*OBJECTS) | BASE


def test_an_object_and_a_reference_are_still_watched_after_the_base_has_moved():
    moves = {"BASE": sudden(300), "P1": sudden(0, 15, after=3 * HOUR), "R1": sudden(0, -20, after=3 * HOUR)}
    records = run(6, moves, shared=0.7)
    assert raised(records) == BASE | displaced("P1") | {("R1", "datum")}
    epoch = last(records, type="epoch", station="P1")
    assert (epoch["de"], epoch["dn"]) == pytest.approx((0, 0.015), abs=0.005)
    assert sample(records, "site_test")["datum"] == "references"


@pytest.mark.parametrize("movement", [creeping(12), creeping(900, over=6 * HOUR), creeping(0, 0, -40)])
def test_a_creeping_base_raises_one_alert_that_says_which_way_it_went(movement):
    records = run(24, {"BASE": movement})
    assert raised(records) == BASE
    assert any(way in last(records, kind="datum")["message"] for way in ("towards the east", "mm down"))


def test_the_alert_ends_when_the_base_is_back():
    records = run(12, {"BASE": lambda seconds: sudden(40)(seconds) - sudden(40, after=3.3 * HOUR)(seconds)})
    assert (raised(records), last(records, kind="datum")["state"]) == (BASE, "resolved")


def test_a_wrong_fix_at_a_reference_station_raises_nothing():
    assert not raised(run(3, {"R1": lambda s: sudden(400, after=1500)(s) - sudden(400, after=1500 + 720)(s)}))


def test_the_datum_is_fitted_to_objects_only_when_asked():
    assert raised(run(3, dict.fromkeys(OBJECTS, sudden(20)), OBJECTS, datum="all")) == BASE
    assert raised(run(3, {"P2": sudden(20)}, OBJECTS, datum="all")) == displaced("P2")


def test_noise_that_stations_share_is_taken_out_and_sliding_neighbours_do_not_cancel():
    def smallest(shared):
        return last(run(24, {}, shared=shared), measurement="detectable", station="P1")["fields"]["h_1h"]

    assert smallest(0.95) < 0.75 * smallest(0.0)
    assert raised(run(6, dict.fromkeys(OBJECTS, sudden(15)), OBJECTS, shared=0.95)) == displaced(*OBJECTS)
    assert raised(run(6, dict.fromkeys(OBJECTS[:3], sudden(15)), OBJECTS, shared=0.95)) == displaced(*OBJECTS[:3])


def test_the_settings_offer_the_librarys_tests():
    assert set(Name.__args__) == set(TESTS)


@pytest.mark.parametrize("test", TESTS)
def test_each_test_can_be_chosen_and_finds_the_moved_station(test):
    records = run(3, {"P2": sudden(20)}, test=test)
    epochs = {name: last(records, type="epoch", station=name) for name in PLACES}
    assert {name for name, epoch in epochs.items() if epoch["statistic_h"] > epoch["critical_h"]} == {"P2"}
    assert (epochs["P2"]["test"], sample(records, "site_test")["datum"]) == (test, "base+references")


def test_the_statistic_is_that_of_the_full_covariance():
    shifts, block = np.random.default_rng(1).normal(0, 0.002, (7, 3)), correlated(3)
    part = Part(slice(0, 2), shifts, np.tile(block, (7, 1, 1)), np.full(7, 50.0), 0.6)
    found = part.test("congruence", Anchor(np.arange(7) < 3, np.zeros((2, 3))), 0.01).tests
    pair = Pair.of(np.zeros((7, 2)), shifts[:, :2], np.kron(0.4 * np.eye(7) + 0.6, block[:2, :2]))
    full = Comparison(pair, "none", datum=np.arange(7) < 3).transformation.evidence
    assert found.statistic[:7] == pytest.approx(full.drop / 2)


STRETCH = {name: sudden(0.3 * PLACES[name][0]) for name in OBJECTS}


def test_only_a_stretching_slope_is_deformation_and_no_field_changes_its_type():
    assert raised(run(3, {"P4": sudden(2000)})) == displaced("P4")
    records = run(3, STRETCH)
    assert (None, "deformation") in raised(records)
    fields = sample(records, "deformation")
    assert (fields["model"], fields["e_ee_significant"], fields["e_nn_significant"]) == ("complete", True, False)
    assert (fields["e1"], fields["e1_bearing"]) == pytest.approx((3e-4, 90), rel=0.12)
    types = defaultdict(set)
    for one in records:
        for key, value in one.get("fields", one).items():
            types[one.get("measurement", one["type"]), key].add(type(value))
    assert all(len(kinds - {type(None)}) <= 1 for kinds in types.values())


def test_stations_down_one_profile_give_the_strain_along_it_and_none_across():
    records = run(3, STRETCH, OBJECTS, line=True)
    fields = sample(records, "deformation")
    assert (fields["e1"], fields["e1_bearing"]) == pytest.approx((3e-4, 90), rel=0.12)
    assert fields["e2"] is fields.get("e_nn") is None
    assert not [one for one in records if one.get("measurement") == "strain"]
