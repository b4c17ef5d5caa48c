"""Leica's sentences, and what receivers and engines say about their set-up."""

import pytest

from epochwatch.formats.records import BASELINE, BasePosition
from epochwatch.geodesy.frames import to_geocentric
from epochwatch.times import parse_time
from tests.support.messages import NOON, decode, gga, nav_pvt, notes, only, pos_row, rmc, sentence, solutions

PLACE = "4701.0000000,N,00901.0000000,E"
MARCH = parse_time("2026-03-02T12:00")


@pytest.mark.parametrize(
    ("form", "height"),
    [
        (f"GNGGK,{{}},030226,{PLACE},{{}},16,1.6,EHT548.012,M", "ellipsoidal"),
        (f"GNGGQ,{{}},030226,{PLACE},{{}},16,0.012,548.012,M", "geoid"),
        ("GPLLQ,{},030226,500100.100,M,5200200.200,M,{},16,0.012,548.012,M", None),
    ],
)
def test_leicas_sentences(form, height):
    found = solutions(b"".join(sentence(form.format(f"12000{n}.00", code)) for n, code in enumerate("333332")))
    assert [(one.time, one.position[2]) for one in found] == [(MARCH + n, 548.012) for n in range(6)]
    assert [one.quality for one in found] == ["fixed"] * 5 + ["float"]
    assert found[0].frame == BASELINE if height is None else found[0].frame.height == height


def test_llq_with_the_day_first_follows_the_date_that_is_known():
    text = sentence("GPLLQ,120000.00,020326,1.000,M,2.000,M,3,16,0.012,3.000,M")
    assert solutions(text, date="2026-03-02")[0].time == solutions(text, now=MARCH)[0].time == MARCH


def test_llq_beside_a_fine_gga_changes_nothing():
    llq = "GPLLQ,12000{}.00,310524,1.000,M,2.000,M,3,16,0.012,3.000,M"
    plain = [rmc(NOON + n) + gga(NOON + n) for n in range(5)]
    assert solutions(*(epoch + sentence(llq.format(n)) for n, epoch in enumerate(plain))) == solutions(*plain)


def test_a_negative_age_of_corrections_is_as_old_as_a_positive_one():
    assert solutions(rmc(NOON) + gga(NOON, link="-55.0,0001"))[0].age == 55


@pytest.mark.parametrize("order", [1, -1])
def test_an_epoch_a_millisecond_off_midnight_counts_once(order):
    times = [NOON + 43196 + n for n in range(9)]
    found = solutions(*(b"".join([nav_pvt(time - 0.001), rmc(time) + gga(time)][::order]) for time in times))
    assert [one.time for one in found] == pytest.approx(times, abs=0.002)


def test_a_moving_base_is_warned_of():
    assert notes(decode(b"% pos mode  : Moving-Base\n" + pos_row(NOON))[0])["moving_base"].warning


def test_a_change_of_the_base_id_is_on_the_solutions():
    text = rmc(NOON) + b"".join(gga(NOON + n, link=f"1.0,000{1 + n // 6}") for n in range(8))
    assert [one.base_id for one in solutions(text)] == [1] * 6 + [2] * 2


@pytest.mark.parametrize(
    "place", ["47.500000000 -9.250000000 540.0000", "47 30 00.00000 -9 15 00.00000 540.0000", "{:.4f},{:.4f},{:.4f}"]
)
def test_ref_pos_gives_a_base_record_however_it_is_printed(place):
    xyz = to_geocentric(47.5, -9.25, 540)
    records = decode(f"% ref pos   : {place.format(*xyz)}\n".encode() + pos_row(NOON))[0]
    assert only(BasePosition, records) == [BasePosition(None, *(round(part, 4) for part in xyz))]
