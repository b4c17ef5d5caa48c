import json
import math

import numpy as np
import pytest
from epochwatch.monitor.judge import SiteJudge

from epochwatch.monitor.model import Reading, Shift
from tests.support.slopes import PLACES, site

LADDERS = ((1800.0, 3600.0, 21600.0), (3600.0, 86400.0))


def reading(time, vector, scales=LADDERS[0], held=0):
    shift = np.tile(vector, (len(scales), 1))
    score = np.nan_to_num(np.column_stack([np.hypot(shift[:, 0], shift[:, 1]), np.abs(shift[:, 2])])) / 0.005
    return Reading(time, scales, shift, shift * 0 + 0.001, np.full((len(scales), 2), 5.0), score, False, held)


def step(judge, time, late=False, **east):
    return judge.step(time, {name: reading(time, (mm / 1000, 0, 0)) for name, mm in east.items()}, late)


def test_an_objects_reading_is_untouched_while_the_base_stands():
    readings = {name: reading(0.0, (0.02 * (name == "P1"), 0, 0)) for name in PLACES}
    result = SiteJudge(site()).step(0.0, readings)
    assert all(found is readings[name] for name, found in result.readings.items())
    assert (list(result.readings), result.base_shift) == (["P1", "P2", "P3", "P4"], None)


def test_an_object_that_passes_its_limit_just_before_the_references_stays_below_it():
    result = step(SiteJudge(site()), 0.0, P1=5.2, R1=2.5, R2=3.1, R3=2.2)
    assert (result.readings["P1"].score.max() < 0.7, result.findings) == (True, [])


def test_references_that_stay_undecided_delay_an_object_but_cannot_silence_it():
    judge = SiteJudge(site())
    readings = {name: reading(0.0, (0.02 * (name == "P1"), 0, 0), held=int(name == "R1")) for name in PLACES}
    passed = [judge.step(300.0 * turn, readings).readings["P1"].score.max() >= 1 for turn in range(8)]
    assert passed == [False] * 6 + [True] * 2


def test_a_backlog_from_before_or_after_the_base_moved_raises_nothing_and_changes_nothing():
    judge = SiteJudge(site())
    for turn in range(10, 20):
        step(judge, 300.0 * turn, **dict.fromkeys(PLACES, 50))
    state = judge.state()
    scores = [step(judge, 3000.0, late=True, P1=mm).readings["P1"].score.max() for mm in (0, 50, 80)]
    assert [score >= 1 for score in scores] == [False, False, True]
    assert judge.state() == state


def test_new_references_end_the_bases_alert_although_nobody_has_a_reading_yet():
    judge = SiteJudge(site())
    for turn in range(6):
        step(judge, 300.0 * turn, **dict.fromkeys(PLACES, 50))
    for name in PLACES:
        judge.forget(name)
    assert [(finding.station, finding.level) for finding in judge.step(1800.0, {}).findings] == [("BASE", None)]
    assert step(judge, 2100.0, **dict.fromkeys(PLACES, 0)).base_shift is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.long
def test_no_sequence_of_gaps_jumps_and_changes_breaks_it_or_ends_an_alert_that_never_began(seed):
    random, keys = np.random.default_rng(seed), {"datum": "all" if seed == 5 else "references", "epoch": "30m"}
    names, moves, firing = list(PLACES), {name: np.zeros(3) for name in [*PLACES, "BASE"]}, set()
    judge, flat = SiteJudge(site(**keys)), {name: random.random() < 0.3 for name in PLACES}
    for turn in range(300):
        time, chance = 300.0 * turn, random.random()
        if chance < 0.05:
            moves[random.choice([*moves, "BASE", "BASE"])] = random.normal(size=3) * random.choice([0, 0.01, 5])
        elif chance < 0.07:
            judge.forget(str(random.choice(names)))
        elif chance < 0.09:
            state, names = (
                json.dumps(judge.state(), allow_nan=False),
                [n for n in PLACES if random.random() < 0.8] or ["P1"],
            )
            judge = SiteJudge(site(names, **keys))
            judge.restore(json.loads(state))
        present = [name for name in names if random.random() < (0.9 if turn % 50 else 0.2)]
        vectors = {
            n: (moves[n] - moves["BASE"] + random.normal(0, 0.001, 3)) * (1, 1, math.nan if flat[n] else 1)
            for n in present
        }
        readings = {
            n: reading(time, v, LADDERS[n in ("R3", "P4")], int(random.random() < 0.1)) for n, v in vectors.items()
        }
        result = judge.step(time, readings, late=chance > 0.95)
        assert all(np.isfinite(found.score).all() for found in result.readings.values())
        if turn % 3 == 0:
            shifts = {
                n: Shift(tuple(v), np.diag(v * 0 + 1e-6), random.choice([2, 30, math.inf])) for n, v in vectors.items()
            }
            result.findings += judge.epoch(
                time - 1800, time, shifts, PLACES if seed % 2 else None, chance > 0.95
            ).findings
        for finding in result.findings:
            assert "nan" not in finding.message
            (firing.add if finding.level else firing.remove)((finding.station, finding.kind, finding.by))
