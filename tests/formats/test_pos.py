import numpy as np
import pytest

from epochwatch.formats.records import BASELINE, GEODETIC, Frame, Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.times import HOUR
from tests.support.messages import NOON, POS_TAIL, decode, notes, only, pos_row, solutions

ENU = "-135.0325        18.4319         6.7864"
DMS = "50 52 02.93303   -0 20 03.68318    83.2578"
EQUATOR = "6378137.0000   0.0000   0.0000"  # here east, north and up are y, z and x
LLH_LABELS = "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age(s) ratio"
ENU_LABELS = "e-baseline(m) n-baseline(m) u-baseline(m) Q ns sde(m) sdn(m) sdu(m) sden(m) sdnu(m) sdue(m) age(s) ratio"


def header(scale="GPST", labels=LLH_LABELS):
    return f"%  {scale}   {labels}\n".encode()


def week_row(seconds, position=ENU, tail=POS_TAIL):
    return f"2316 {475218 + seconds:10.3f}   {position}   {tail}\n".encode()


@pytest.mark.parametrize(
    ("code", "quality"), list(enumerate(["none", "fixed", "float", "sbas", "dgps", "single", "ppp", "estimated"]))
)
def test_q_has_its_own_meanings(code, quality):
    (solution,) = solutions(pos_row(NOON, tail=f"{code}{POS_TAIL[1:]}"))
    assert (solution.quality, solution.code, solution.age, solution.ratio) == (quality, code, 1.5, 26.5)


@pytest.mark.parametrize(
    ("position", "square_millimetres"),
    [
        ("50.867481398  0.334356439  83.2578", (36, 25, 49, 1, -4, 9)),
        (DMS, (36, 25, 49, 1, -4, 9)),
        (ENU, (25, 36, 49, 1, 9, -4)),
        (EQUATOR, (36, 49, 25, -4, 1, 9)),
    ],
)
def test_six_distinct_terms_are_signed_square_roots_in_the_order_of_the_layout(position, square_millimetres):
    (solution,) = solutions(pos_row(NOON, position))
    assert np.multiply(solution.covariance, 1e6) == pytest.approx(square_millimetres)


def test_minus_zero_degrees_is_west():
    assert solutions(pos_row(NOON, DMS))[0].position[1] == pytest.approx(-0.334356439, abs=1e-9)


@pytest.mark.parametrize("sigmas", ["0.0000 " * 6, "0.0001 0.0001 0.0001 0.0001 0.0002 0.0001"])
def test_sigmas_that_were_rounded_away_still_give_an_invertible_matrix(sigmas):
    ee, nn, uu, en, eu, nu = solutions(pos_row(NOON, tail=f"1 7 {sigmas} 0.0 0.0"))[0].covariance
    assert np.linalg.eigvalsh([[ee, en, eu], [en, nn, nu], [eu, nu, uu]]).min() > 0


@pytest.mark.parametrize(("scale", "ahead"), [("GPST", 0), ("UTC", 18), ("JST", 18 - 9 * HOUR)])
@pytest.mark.parametrize("row", [pos_row(NOON, ENU), week_row(0)])
def test_time_scale_and_form_are_independent(scale, ahead, row):
    assert solutions(header(scale, ENU_LABELS), row)[0].time == NOON + ahead
    assert solutions(row, time_scale=scale.lower())[0].time == NOON + ahead


def test_rows_without_a_header_say_what_was_assumed():
    assert "latitude, longitude and height (ellipsoidal) in GPST" in notes(decode(pos_row(NOON))[0])["assumed"].text
    assert not notes(decode(pos_row(NOON), layout="llh", time_scale="gpst")[0])


def test_an_ambiguous_layout_is_refused_with_the_setting_that_settles_it():
    row = pos_row(NOON, "48.11730 11.51666 5.4120")
    records, decoder = decode(row)
    assert (records, decoder.rejected) == ([], {"pos_layout_unknown": 1})
    assert "--layout" in decoder.explain()
    assert [solutions(row, layout=layout)[0].frame for layout in ("llh", "enu")] == [GEODETIC, BASELINE]


def test_a_header_holds_for_later_connections_until_the_rows_prove_another_layout():
    decoder = Decoder()
    decoder.feed(b"% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n" + header("UTC") + pos_row(NOON))
    decoder.restart()
    (solution,) = decoder.feed(pos_row(NOON + 1))
    assert (solution.time, solution.frame.height) == (NOON + 19, "geoid")
    decoder.restart()
    assert only(Solution, decoder.feed(pos_row(NOON + 2, ENU)))[0].frame == BASELINE


def test_a_header_that_has_carried_over_settles_ambiguous_rows():
    decoder = Decoder()
    decoder.feed(header())
    decoder.restart()
    assert decoder.feed(pos_row(NOON, "48.11730 11.51666 5.4120"))[0].frame == GEODETIC


def test_a_header_beats_the_settings_with_a_warning():
    records, _ = decode(header(), pos_row(NOON), layout="enu", time_scale="utc")
    assert [(solution.time, solution.frame) for solution in only(Solution, records)] == [(NOON, GEODETIC)]
    assert notes(records)["header_differs"].warning


def test_height_type_and_datum_make_another_frame():
    (solution,) = solutions(b"% (lat/lon/height=Tokyo/geodetic,Q=1:fix)\n", header(), pos_row(NOON))
    assert solution.frame == Frame(height="geoid", datum="tokyo")
    assert solutions(pos_row(NOON), height="geoid")[0].frame == Frame(height="geoid")


@pytest.mark.parametrize(
    ("mode", "warned"), [("static", True), ("PPP Static", True), ("kinematic", False), ("static-start", False)]
)
def test_static_mode_in_the_header_is_warned_of(mode, warned):
    assert ("static_mode" in notes(decode(f"% pos mode  : {mode}\n".encode())[0])) == warned


def test_a_position_that_rtklib_was_told_to_hold_is_no_measurement():
    assert solutions(b"% pos mode  : fixed\n", pos_row(NOON))[0].quality == "held"


@pytest.mark.parametrize("separator", [b",", b";", b"\t", b" | "])
@pytest.mark.parametrize("row", [pos_row(NOON, ENU), week_row(0)])
def test_any_separator_and_any_extra_columns_are_read(separator, row):
    expected = solutions(row)
    assert solutions(separator.join(row.split()) + b"\r\n") == expected
    assert solutions(row.strip() + b" 0.00100" * 9 + b"\n") == expected
    assert solutions(header(labels=ENU_LABELS + " ve(m/s) vn(m/s) vu(m/s)"), row) == expected


def test_a_spreadsheets_decimal_commas_are_read():
    assert solutions(b";".join(week_row(0).split()).replace(b".", b",")) == solutions(week_row(0))


@pytest.mark.parametrize("write", [lambda n: pos_row(NOON + n), week_row])
def test_a_row_cut_anywhere_never_gives_a_wrong_position_nor_costs_the_next(write):
    good = solutions(write(0), write(1), write(2))
    for cut in range(1, len(write(1)) - 1):
        for damaged in (write(1)[:cut], write(1)[:cut] + b"\n", write(1)[cut:]):
            found = [(s.time, s.position) for s in solutions(write(0), damaged, write(2))]
            assert found in ([(s.time, s.position) for s in kept] for kept in (good, good[::2]))


def test_a_row_is_read_without_its_line_end_only_when_it_is_whole():
    decoder, row = Decoder(), pos_row(NOON)
    assert not decoder.feed(row[:60]) + decoder.flush()
    assert only(Solution, decoder.feed(row[60:-1]) + decoder.flush()) == solutions(row)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (pos_row(NOON).replace(b"2024", b"1980"), "implausible_date"),
        (pos_row(NOON).replace(b"05/31", b"02/31"), "pos_field"),
        (pos_row(NOON).replace(b"00:18", b"59:60"), "leap_second"),
        (pos_row(NOON, "nan 0.334356439 83.2578"), "pos_out_of_range"),
        (pos_row(NOON, ENU), "pos_out_of_range"),
        (pos_row(NOON, tail=POS_TAIL.replace("1.50", "nan")), "pos_field"),
        (pos_row(NOON, tail="1 7"), "truncated"),
    ],
)
def test_a_bad_row_is_counted_by_its_reason(row, reason):
    records, decoder = decode(header(), row, pos_row(NOON + 1))
    assert [solution.time for solution in records] == [NOON + 1]
    assert decoder.rejected == {reason: 1}


@pytest.mark.parametrize("mark", [b"%", b"% ", b"# "])
def test_a_row_that_was_commented_out_stays_out(mark):
    assert decode(mark + pos_row(NOON))[0] == []


def test_dropped_trailing_zeros_do_not_make_the_printed_step_coarse():
    places = ["-135.0309 18.4313 6.7821", "-135.03 18.4313 6.8", "-135.031 18.43 6.782"]
    found = solutions(*(pos_row(NOON + n, place) for n, place in enumerate(places)), layout="enu")
    assert [solution.resolution for solution in found] == [pytest.approx((1e-4, 1e-4))] * 3
