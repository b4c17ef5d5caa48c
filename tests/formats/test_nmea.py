import math

import pytest

from epochwatch.formats.records import ABOVE_GEOID, GEODETIC, Signals, Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.times import iso
from tests.support.messages import NOON, decode, gga, gst, notes, only, rmc, sentence, solutions


def one(*lines, **settings):
    (solution,) = solutions(rmc(NOON), *lines, **settings)
    return solution


def test_gga_gives_every_field():
    solution = one(gga(NOON, lat="3351.6000000,S", lon="07015.3000000,W"))
    assert solution.position == pytest.approx((-33.86, -70.255, 592.312), abs=1e-11, rel=0)
    assert (solution.time, solution.satellites, solution.age, solution.base_id) == (NOON, 12, 1.2, 31)
    assert (solution.frame, solution.covariance) == (GEODETIC, None)  # never a sigma from HDOP


@pytest.mark.parametrize(
    ("code", "quality"),
    list(enumerate(["none", "single", "dgps", "ppp", "fixed", "float", "estimated", "held", "held", "sbas"])),
)
def test_only_gga_4_is_fixed_whatever_rmc_says_and_the_raw_code_is_kept(code, quality):
    solution = one(gga(NOON, code))
    assert (solution.quality, solution.code) == (quality, code)


@pytest.mark.parametrize("talker", ["GP", "GN", "GL", "GA", "GB", "GQ", "GI", "BD", "QZ", "IN"])
def test_any_talker_and_long_sentences_are_read(talker):
    line = sentence(f"{talker}GGA,120000.00,4807.{'0' * 100},N,01130.{'0' * 120},E,4,12,0.9,5.0,M,4.0,M,,")
    assert len(line) > 256
    assert one(line).position[1:] == (11.5, 9.0)


def test_the_printed_resolution_is_carried():
    assert one(gga(NOON)).resolution == pytest.approx((0.0001852, 0.001))
    assert one(gga(NOON, lat="4807.03800,N", height="545.4,M,46.9,M")).resolution == pytest.approx((0.01852, 0.1))


def test_a_height_without_separation_is_not_passed_off_as_ellipsoidal():
    line = gga(NOON, height="545.412,M,,M")
    records, _ = decode(rmc(NOON), line)
    assert [(s.frame, s.position[2]) for s in only(Solution, records)] == [(ABOVE_GEOID, 545.412)]
    assert "height" in notes(records)["geoid_height"].text
    assert one(line, height="ellipsoidal").frame == GEODETIC


def test_a_missing_height_is_nan_and_keeps_the_streams_frame():
    first, second = solutions(rmc(NOON), gga(NOON, height="5.0,M,,M"), gga(NOON + 1, height=",M,,M"))
    assert math.isnan(second.position[2])
    assert second.frame == first.frame


@pytest.mark.parametrize(("mode", "quality"), [("RRNN", "fixed"), ("AFN", "float"), ("AA", "single"), ("NN", "none")])
def test_gns_takes_its_quality_from_the_mode_letters(mode, quality):
    solution = one(sentence(f"GNGNS,120000.00,4807.0380001,N,01131.0000002,E,{mode},25,0.6,545.412,46.9,2.0,0031,V"))
    assert (solution.quality, solution.satellites, solution.age) == (quality, 25, 2.0)
    assert quality == "none" or solution.position[2] == pytest.approx(592.312)


def test_ggk_has_its_own_codes_date_order_and_an_ellipsoidal_height():
    (solution,) = solutions(
        sentence("PTNL,GGK,102939.00,051910,5000.60000000,N,00827.00000000,E,3,09,1.9,EHT150.790,M")
    )
    assert (iso(solution.time), solution.quality, solution.frame) == ("2010-05-19T10:29:39Z", "fixed", GEODETIC)
    assert solution.position == pytest.approx((50.01, 8.45, 150.79))


@pytest.mark.parametrize("ellipse", [",,", "0.5,0.4,30.0"])
def test_gst_sigmas_are_used_when_the_ellipse_is_blank_or_contradicts_them(ellipse):
    assert one(gga(NOON), gst(NOON, ellipse)).covariance == pytest.approx((0.02**2, 0.01**2, 0.03**2, 0, 0, 0))


def test_a_consistent_ellipse_gives_the_east_north_covariance():
    covariance = one(gst(NOON, "0.020,0.010,45.0", "0.0158,0.0158,0.030"), gga(NOON)).covariance
    assert covariance[3] == pytest.approx((0.02**2 - 0.01**2) / 2)


def test_gst_of_another_time_is_not_paired():
    assert one(gga(NOON), gst(NOON + 1)).covariance is None


def test_a_leap_second_is_counted_and_stops_nothing():
    lines = [gga(NOON), sentence("GNGGA,235960.00,4807.038,N,01131.0,E,4,12,0.9,5.0,M,4.0,M,,"), gga(NOON + 1)]
    records, decoder = decode(rmc(NOON), *lines)
    assert len(only(Solution, records)) == 2
    assert decoder.rejected == {"leap_second": 1}


@pytest.mark.parametrize(
    "fault",
    [
        {"lat": "9107.0,N"},
        {"lat": "4867.0,N"},
        {"lat": "nan,N"},
        {"lat": "4807.0,Q"},
        {"lon": "-1131.0,E"},
        {"lon": ",E"},
        {"height": "inf,M,0,M"},
        {"height": "5.0,M,nan,M"},
    ],
)
def test_an_impossible_field_is_counted_and_skipped(fault):
    records, decoder = decode(rmc(NOON), gga(NOON, **fault), gga(NOON + 1))
    assert [solution.time for solution in only(Solution, records)] == [NOON + 1]
    assert decoder.rejected == {"nmea_field": 1}


def test_bad_and_missing_checksums_are_counted_apart():
    records, decoder = decode(rmc(NOON), gga(NOON).replace(b"4807", b"4808"), gga(NOON + 1)[:-5] + b"\r\n")
    assert not records
    assert decoder.rejected == {"nmea_checksum": 1, "nmea_no_checksum": 1}


def test_sentences_behind_a_loggers_time_stamps_are_read():
    assert len(solutions(b"12:00:00.1 " + rmc(NOON) + b"12:00:00.2 " + gga(NOON).lower().upper())) == 1


def test_a_receiver_that_knows_no_time_is_alive_at_the_hosts_time():
    (solution,) = only(Solution, Decoder().feed(sentence("GNGGA,,,,,,0,00,99.99,,,,,,"), NOON))
    assert (solution.time, solution.quality, solution.satellites) == (NOON, "none", 0)


def test_gsv_is_sampled_sparsely_and_counts_each_satellite_once():
    sky = (
        sentence("GPGSV,1,1,03,05,06,110,40,10,24,284,30,13,37,124,,1")
        + sentence("GPGSV,1,1,01,05,06,110,44,6")
        + sentence("GAGSV,1,1,00,7")
    )
    records, _ = decode(*(gga(NOON + second) + rmc(NOON + second) + sky for second in range(60)))
    assert only(Signals, records) == [Signals("GPS", 2, 37.0), Signals("Galileo", 0, None)] * 2
