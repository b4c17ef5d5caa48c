"""One solution for each receiver epoch, with the finest position, as early as can be."""

from itertools import permutations

import pytest

from epochwatch.formats.records import BASELINE, GEODETIC
from epochwatch.formats.streams.decoder import Decoder
from tests.support.messages import (
    NOON,
    gga,
    gst,
    nav_cov,
    nav_hpposllh,
    nav_pvt,
    nav_relposned,
    rmc,
    solutions,
)

FINE = (48.117300042, 11.516666669, 592.3116)


def stream(writers, count=6, lost=None):
    return [write(NOON + n) for n in range(count) for write in writers if (n, write) != lost]


@pytest.mark.parametrize("order", [*permutations((gga, gst, rmc)), (gga,), (nav_pvt, nav_hpposllh, nav_cov, rmc, gga)])
def test_a_solution_leaves_with_the_last_message_of_its_epoch(order):
    decoder = Decoder()
    assert len(decoder.feed(b"".join(stream(order, 3)), NOON)) == 3
    for time in (NOON + 3, NOON + 4):
        *before, (solution,) = (decoder.feed(write(time), time) for write in order)
        assert not any(before)
        assert solution.time == time
        assert (solution.covariance is not None) == (len(order) > 1)


def test_a_message_that_is_switched_off_is_soon_no_longer_awaited():
    decoder = Decoder()
    decoder.feed(b"".join(stream([gga, gst])), NOON)
    released = [[s.time - NOON for s in decoder.feed(gga(NOON + n), NOON + n)] for n in range(6, 10)]
    assert released == [[], [6], [7, 8], [9]]


def test_a_message_that_is_switched_on_is_soon_joined():
    found = solutions(*stream([rmc, gga]), *(rmc(NOON + n) + gga(NOON + n) + gst(NOON + n) for n in range(6, 10)))
    assert [solution.covariance is not None for solution in found[-4:]] == [False, False, True, True]


def test_one_lost_message_costs_only_its_own_epoch():
    found = solutions(*stream([nav_pvt, nav_hpposllh], 8, lost=(4, nav_hpposllh)))
    assert [solution.position == FINE for solution in found] == [True] * 4 + [False] + [True] * 3


def test_a_sentence_that_trails_into_the_next_epoch_splits_nothing():
    found = solutions(*(rmc(NOON + n) + gst(NOON + n - 1) + gga(NOON + n) for n in range(6)))
    assert [solution.time - NOON for solution in found] == list(range(6))


def test_nmea_and_ubx_on_one_port_give_the_finest_position_with_all_that_is_known():
    found = solutions(*stream([nav_pvt, nav_hpposllh, rmc, gga, gst]))
    assert [solution.time - NOON for solution in found] == list(range(6))
    for solution in found:
        assert (solution.position, solution.quality, solution.satellites) == (FINE, "fixed", 21)
        assert (solution.age, solution.base_id, solution.covariance[2]) == (1.2, 31, pytest.approx(0.03**2))


def test_high_precision_nmea_beats_nav_pvt():
    assert {solution.resolution[0] < 0.001 for solution in solutions(*stream([nav_pvt, gga]))} == {True}


def test_sentences_in_separate_mqtt_messages_are_still_joined():
    decoder = Decoder()
    found = [s for line in stream([gga, rmc, gst]) for s in decoder.feed(line.strip(), 2e9) + decoder.end_message(2e9)]
    assert [(solution.time - NOON, solution.covariance is not None) for solution in found] == [
        (n, True) for n in range(6)
    ]


@pytest.mark.parametrize(
    ("writers", "layout", "frame"),
    [
        ([nav_pvt, nav_relposned], None, BASELINE),
        ([nav_pvt, nav_relposned], "llh", GEODETIC),
        ([nav_pvt, nav_hpposllh, nav_relposned], None, GEODETIC),
        ([nav_pvt, nav_hpposllh, nav_relposned], "enu", BASELINE),
    ],
)
@pytest.mark.parametrize("joined_at", [0, 1, 2])
def test_a_stream_keeps_one_frame_wherever_it_is_joined_and_whatever_is_lost(writers, layout, frame, joined_at):
    for lost in writers:
        found = solutions(*stream(writers, 8, lost=(5, lost))[joined_at:], layout=layout)
        assert len(found) >= 6
        assert {solution.frame for solution in found} == {frame}


@pytest.mark.parametrize("every", [2, 5, 30])
@pytest.mark.parametrize(
    ("frequent", "rare"), [(nav_pvt, nav_hpposllh), (nav_pvt, gga), (nav_pvt, nav_relposned), (nav_hpposllh, nav_pvt)]
)
def test_a_message_at_a_lower_rate_is_waited_for_if_the_solution_needs_it(frequent, rare, every):
    found = solutions(*(frequent(NOON + n) + rare(NOON + n) * (n % every == 0) for n in range(10 * every)))
    settled = [solution for solution in found if solution.time >= NOON + 3 * every]
    assert [solution.time - NOON for solution in settled] == list(range(3 * every, 10 * every, every))
    assert all(solution.resolution[0] < 0.001 and solution.quality == "fixed" for solution in settled)


def test_coarse_positions_count_again_within_a_minute_of_the_last_fine_one():
    found = solutions(*(nav_pvt(NOON + n) + nav_hpposllh(NOON + n) * (n in (0, 5, 10, 15)) for n in range(80)))
    assert [solution.time - NOON for solution in found[-6:]] == [15, 75, 76, 77, 78, 79]


def test_a_baseline_stream_that_loses_its_vector_has_no_fix_rather_than_another_frame():
    lost = nav_pvt(NOON + 6, carrier=0) + nav_relposned(NOON + 6, flags=1)
    last = solutions(*stream([nav_pvt, nav_relposned]), lost)[-1]
    assert (last.time, last.quality, last.frame) == (NOON + 6, "none", BASELINE)


def test_a_lost_message_never_changes_the_kind_of_height_but_a_new_set_up_does():
    def bare(time):
        return rmc(time) + gga(time, lat="4807.03800,N", height="545.4,M,,M")

    found = solutions(*stream([nav_pvt, bare], lost=(4, nav_pvt)), bare(NOON + 3600))
    assert [(s.time - NOON, s.frame.height) for s in found[3:]] == [
        (3, "ellipsoidal"),
        (5, "ellipsoidal"),
        (3600, "geoid"),
    ]
