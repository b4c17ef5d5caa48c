"""The test at the end of each epoch, on shifts with a known covariance."""

import math
from collections import defaultdict

import numpy as np
import pytest
from epochwatch.monitor.judge import SiteJudge
from epochwatch.monitor.judge.epochs import site_alpha
from epochwatch.monitor.judge.points import Anchor, Part

from epochwatch.config.testing import TestName as Name
from epochwatch.geodesy.comparison import Comparison
from epochwatch.geodesy.identity import TESTS
from epochwatch.geodesy.transformations import Pair
from epochwatch.monitor.model import Shift
from epochwatch.plain import plain
from tests.support.identity import correlated
from tests.support.slopes import OBJECTS, PLACES, displaced, site

SIGMA = np.array([0.001, 0.0012, 0.0025])


class Epochs:
    def __init__(self, names=tuple(PLACES), shared=0.0, places=PLACES, sigma=SIGMA, apart=(), **keys):
        self.settings = site(names, **keys)
        self.judge, self.random = SiteJudge(self.settings), np.random.default_rng(1)
        self.names, self.shared, self.places, self.sigma = (
            names,
            np.array([[shared * (n not in apart)] for n in names]),
            places,
            sigma,
        )
        self.time, self.results = 0.0, []

    def shifts(self, moves, missing=()):
        """`moves` are millimetres east."""
        common = self.random.normal(size=3) * self.shared**0.5
        vectors = (self.random.normal(size=(len(self.names), 3)) * (1 - self.shared) ** 0.5 + common) * self.sigma
        vectors[:, 0] += [(moves.get(name, 0) - moves.get("BASE", 0)) / 1000 for name in self.names]
        found = zip(self.names, vectors.tolist(), strict=True)
        return {
            name: Shift(tuple(vector), np.diag(self.sigma**2), 200.0) for name, vector in found if name not in missing
        }

    def run(self, count, missing=(), **moves):
        for _ in range(count):
            start, self.time = self.time, self.time + self.settings.epoch
            self.given = self.shifts(moves, missing)
            self.results.append(self.judge.epoch(start, self.time, self.given, self.places))
        return self

    def sample(self, measurement):
        return next(sample.fields for sample in self.results[-1].samples if sample.measurement == measurement)

    @property
    def findings(self):
        return [finding for result in self.results for finding in result.findings]

    @property
    def raised(self):
        return {(finding.station, finding.kind.value) for finding in self.findings if finding.level}


def test_the_settings_offer_the_librarys_tests():
    assert set(Name.__args__) == set(TESTS)


@pytest.mark.parametrize("test", TESTS)
def test_each_test_can_be_chosen_and_finds_the_moved_station(test):
    epochs = Epochs(test=test).run(2, P2=15)
    assert epochs.raised == displaced("P2")
    assert epochs.sample("site_test")["test"] == epochs.results[-1].extra["P2"]["test"] == test


def test_a_site_says_which_test_and_datum_it_could_use():
    epochs = Epochs(test="koch")
    assert [epochs.run(1).sample("site_test")[key] for key in ("test", "datum", "stable")] == [
        "koch",
        "base+references",
        3,
    ]
    alone = epochs.run(1, missing=set(PLACES) - {"P1"}).sample("site_test")
    assert [alone[key] for key in ("test", "datum", "stations")] == ["congruence", "base", 1]
    assert epochs.run(2, BASE=30).sample("site_test")["datum"] == "references"
    assert epochs.run(1, missing=("R1", "R2", "R3"), BASE=30).sample("site_test")["datum"] == "held"
    assert epochs.raised == {("BASE", "datum")}


def test_the_statistic_is_that_of_the_full_covariance():
    shifts, block = np.random.default_rng(1).normal(0, 0.002, (7, 3)), correlated(3)
    part = Part(slice(0, 2), shifts, np.tile(block, (7, 1, 1)), np.full(7, 50.0), 0.6, np.zeros(7))
    found = part.test("congruence", Anchor(np.arange(7) < 3, np.zeros((2, 3))), 0.01).tests
    pair = Pair.of(np.zeros((7, 2)), shifts[:, :2], np.kron(0.4 * np.eye(7) + 0.6, block[:2, :2]))
    full = Comparison(pair, "none", datum=np.arange(7) < 3).transformation.evidence
    assert found.statistic[:7] == pytest.approx(full.drop / 2)


def test_shared_noise_is_learnt_and_makes_smaller_movements_detectable():
    epochs = Epochs(shared=0.7).run(100)
    assert epochs.sample("site_test")["correlation_h"] == pytest.approx(0.62, abs=0.1)
    assert epochs.results[-1].extra["P1"]["mdd_h"] < 0.8 * epochs.results[0].extra["P1"]["mdd_h"]


def test_noise_that_only_the_objects_share_is_not_taken_for_the_references_too():
    epochs = Epochs(["R1", "R2", "R3", *(f"P{at}" for at in range(15))], 0.9, None, apart=("R1", "R2", "R3")).run(150)
    statistics = [result.extra["P1"]["statistic_h"] for result in epochs.results[50:]]
    assert np.mean(statistics) == pytest.approx(1, abs=0.3)
    assert epochs.raised == set()


@pytest.mark.parametrize("shared", [0.0, 0.8])
def test_calm_epochs_hold_the_level_that_the_budget_gives(shared):
    epochs = Epochs(shared=shared, epoch="1d", false_alerts_per_year=200, triangles=False).run(250)
    verdicts = [result.verdicts[name] for result in epochs.results for name in OBJECTS]
    assert 0 < verdicts.count("moved") / len(verdicts) <= 1.2 * 2 * site_alpha(epochs.settings)
    fired = sum(finding.level is None for finding in epochs.findings) + 7
    assert fired / 7 / (250 / 365) < 0.15 * 200


def test_the_minimal_detectable_displacement_is_found_with_the_stated_power():
    epochs = Epochs(sigma=np.full(3, 0.001), deformation=False, triangles=False).run(1)
    epochs.run(150, P1=epochs.results[0].extra["P1"]["mdd_h"] * 1000)
    assert np.mean([result.verdicts["P1"] == "moved" for result in epochs.results[1:]]) == pytest.approx(0.8, abs=0.1)


def test_short_epochs_must_outlast_a_wrong_fix():
    epochs = Epochs(epoch="1m").run(13, P1=500).run(1)
    assert (epochs.raised, epochs.results[12].verdicts["P1"]) == (set(), "suspect")
    assert epochs.run(30, P1=500).raised == displaced("P1")
    assert epochs.results[-1].verdicts["P1"] == "moved"


def test_a_shift_near_the_limit_does_not_flap_and_silence_ends_nothing():
    epochs = Epochs().run(100, P1=5.5).run(10, missing=["P1"])
    assert {finding.level for finding in epochs.findings} == {"warning"}
    assert epochs.run(6).findings[-1].level is None


@pytest.mark.parametrize(
    "places",
    [PLACES, None, {name: (place[0], 0.0, 0.0) for name, place in PLACES.items()}],
    ids=["area", "unknown", "profile"],
)
def test_only_a_stretching_slope_is_deformation(places):
    stretch = {name: 0.3 * PLACES[name][0] for name in OBJECTS}
    assert (None, "deformation") in Epochs(places=places).run(2, **stretch).raised
    assert Epochs(places=places).run(3, P4=2000).raised == displaced("P4")
    assert Epochs(places=places).run(3, **dict.fromkeys(OBJECTS, 2000)).raised == displaced(*OBJECTS)


def test_stations_that_all_give_one_place_have_no_strain_to_state():
    places = {name: (100 + 0.001 * at, 50 + 0.001 * at**2, 0.0) for at, name in enumerate(PLACES)}
    epochs = Epochs(places=places).run(2, P2=40, P4=80)
    assert "e1" not in epochs.sample("deformation")
    assert not [sample for sample in epochs.results[-1].samples if sample.measurement == "strain"]
    assert "do not move as one" in next(one.message for one in epochs.findings if one.kind == "deformation")


def test_the_models_and_triangles_are_published_and_no_field_changes_its_type():
    epochs = Epochs().run(1)
    assert epochs.sample("deformation")["model"] == "none"
    assert epochs.run(1, **dict.fromkeys(OBJECTS, 30)).sample("deformation")["model"] == "translation"
    fields = epochs.run(2, **{name: 0.3 * PLACES[name][0] for name in OBJECTS}).sample("deformation")
    assert (fields["model"], fields["e_ee_significant"], fields["e_nn_significant"]) == ("complete", True, False)
    assert (fields["e1"], fields["e1_bearing"]) == pytest.approx((3e-4, 90), rel=0.12)
    [inner, *_] = [s for s in epochs.results[-1].samples if s.tags and "R" not in s.tags["triangle"]]
    assert inner.fields["dilatation"] == pytest.approx(3e-4, rel=0.2)
    types = defaultdict(set)
    for result in epochs.run(3, BASE=40).run(1, missing=list(PLACES)[1:]).results:
        for name, found in [
            *((s.measurement, s.fields) for s in result.samples),
            *(("", e) for e in result.extra.values()),
        ]:
            for key, value in found.items():
                types[name, key].add(type(value))
    assert all(
        len(kinds - {type(None)}) <= 1 and kinds <= {float, int, str, bool, type(None)} for kinds in types.values()
    )


def test_a_deformation_alert_outlasts_the_silence_of_the_stations_that_showed_it():
    epochs = Epochs().run(2, P2=40, P4=40).run(6, missing=["P2"], P4=40)
    assert all(finding.level for finding in epochs.findings if finding.kind == "deformation")
    assert [f.level for f in epochs.run(4).findings if f.kind == "deformation"][-1] is None


def test_stations_without_heights_are_tested_in_the_plane():
    epochs = Epochs(sigma=SIGMA * (1, 1, math.nan)).run(3, BASE=30, P1=20)
    assert epochs.raised == {("BASE", "datum")} | displaced("P1")
    assert "statistic_v" not in epochs.results[-1].extra["P1"]
    assert math.isnan(epochs.results[-1].shifts["P1"].vector[2])


def test_a_backlog_is_judged_in_the_known_datum_and_changes_nothing():
    epochs = Epochs().run(2).run(3, BASE=50)
    state = plain(epochs.judge.state())
    for end, moves, verdict in (
        (3600, {}, "stable"),
        (14400, {"BASE": 50}, "stable"),
        (14400, {"BASE": 50, "P1": 25}, "moved"),
    ):
        late = epochs.judge.epoch(end - 3600, end, epochs.shifts(moves, set(PLACES) - {"P1"}), PLACES, late=True)
        assert (late.verdicts["P1"], late.findings, late.samples) == (verdict, [], [])
        assert late.shifts["P1"].vector[0] == pytest.approx(moves.get("P1", 0) / 1000, abs=0.004)
    assert plain(epochs.judge.state()) == state


def test_new_references_taken_from_a_displaced_base_raise_nothing():
    epochs = Epochs().run(3, BASE=50)
    epochs.judge.forget("P1")
    assert epochs.run(3, BASE=50, P1=50).raised == {("BASE", "datum")}
    for name in ("R1", "R2", "R3"):
        epochs.judge.forget(name)
    epochs.run(3, BASE=50, P1=50, R1=50, R2=50, R3=50)
    assert (epochs.raised, epochs.findings[-1].level) == ({("BASE", "datum")}, None)
    for name in OBJECTS:
        epochs.judge.forget(name)
    assert epochs.run(3).raised == {("BASE", "datum")}
    assert epochs.results[-1].shifts == epochs.given
