import json

import pytest

from epochwatch.formats.output import record_json
from epochwatch.formats.records import ABOVE_GEOID, BASELINE, Solution
from epochwatch.formats.streams.decoder import Decoder
from tests.support.messages import NOON, decode, gga, gst, only, pos_row, rmc, solutions

MESSAGE = {"time": "2024-05-31T12:00:00Z", "quality": "fixed", "lat": 48.1173, "lon": 11.5166, "height": 592.312}
TPV = {"class": "TPV", "mode": 3, "time": "2024-05-31T12:00:00.000Z", "lat": 48.1, "lon": 11.5, "altHAE": 592.3}


def line(message=MESSAGE, **changes):
    return json.dumps(message | changes).encode() + b"\n"


@pytest.mark.parametrize("time", ["2024-05-31T14:00:00+02:00", "2024-05-31 12:00:00", NOON, int(NOON * 1000)])
def test_a_gateways_message_is_a_solution(time):
    (solution,) = solutions(line(time=time, se=0.01, sn=0.02, su=0.03, satellites=20, age=1, battery="12 V"))
    assert (solution.time, solution.position, solution.quality) == (NOON, (48.1173, 11.5166, 592.312), "fixed")
    assert (solution.covariance[:3], solution.satellites) == (pytest.approx((1e-4, 4e-4, 9e-4)), 20)


def test_baselines_and_geocentric_positions_are_read():
    basic = {"time": NOON, "quality": "FLOAT"}
    baseline, geocentric = solutions(line(basic, e=1, n=2, u=3), line(basic, x=6378137, y=0, z=0))
    assert (baseline.frame, baseline.position, geocentric.position) == (BASELINE, (1, 2, 3), (0, 0, 0))


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (json.dumps(MESSAGE), 1),
        (json.dumps(MESSAGE, indent=2), 1),
        (json.dumps([MESSAGE, MESSAGE | {"time": NOON + 1}]), 2),
    ],
)
def test_a_message_needs_no_line_end_and_may_be_indented_or_a_list(text, count):
    assert len(solutions(text.encode())) == count


@pytest.mark.parametrize(
    "data",
    [
        rmc(NOON) + gga(NOON) + gst(NOON),
        rmc(NOON) + gga(NOON, height="545.412,M,,M"),
        rmc(NOON) + gga(NOON, 0),
        pos_row(NOON, "-135.0325 18.4319 6.7864"),
        b"% (lat/lon/height=Tokyo/ellipsoidal,Q=1:fix)\n" + pos_row(NOON),
    ],
)
def test_what_decode_prints_can_be_read_back(data):
    (printed,) = map(record_json, solutions(data))
    assert [record_json(solution) for solution in solutions(json.dumps(printed, allow_nan=False).encode())] == [printed]


@pytest.mark.parametrize(
    "fault",
    [
        {"time": None},
        {"time": 5},
        {"quality": 4},
        {"quality": "good"},
        {"lat": 91},
        {"lat": None},
        {"lon": True},
        {"height": float("nan")},
        {"height": [1]},
    ],
)
def test_a_bad_message_is_counted_and_explained(fault):
    records, decoder = decode(line(**fault))
    assert (records, decoder.rejected) == ([], {"json_field": 1})
    assert "`quality`" in decoder.explain()


def test_broken_or_deeply_nested_json_costs_only_itself():
    records, decoder = decode(line()[:40] + b"\n", b'{"a":' + b"[" * 9000 + b"]" * 9000 + b"}\n", line()[:40], line())
    assert len(only(Solution, records)) == 1
    assert decoder.rejected == {"json_syntax": 2}


@pytest.mark.parametrize(
    ("changes", "quality"),
    [
        ({"status": 3}, "fixed"),
        ({"status": 4}, "float"),
        ({"status": 7}, "held"),
        ({}, "single"),
        ({"mode": 1}, "none"),
    ],
)
def test_gpsd_status_gives_the_quality(changes, quality):
    assert solutions(line(TPV, **changes))[0].quality == quality


def test_an_older_gpsds_altitude_is_above_the_geoid():
    assert solutions(line(TPV, altHAE=None, alt=545.4))[0].frame == ABOVE_GEOID


def test_two_receivers_behind_one_gpsd_are_not_mixed():
    records, decoder = decode(line(TPV, device="/dev/a"), line(TPV, device="/dev/b", time=NOON + 1, lat=50))
    assert (len(records), decoder.rejected) == (1, {"other_device": 1})


@pytest.mark.parametrize(
    "more",
    [{"type": "gnss"}, {"e": None, "x": None, "resolution": None}, {"time": f"{NOON:.0f}"}, {"gateway": {"id": 7}}],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_what_gateways_add_to_a_message_changes_nothing(more, indent):
    message = {"time": NOON, "quality": "fixed", "lat": -33.5, "lon": -70.5, "height": 12.0}
    records, decoder = decode(json.dumps([message | more] * 2, indent=indent).encode())
    assert [(one.time, one.position) for one in records] == [(NOON, (-33.5, -70.5, 12.0))] * 2
    assert not decoder.rejected


def test_a_geocentric_position_needs_all_its_coordinates():
    assert decode(b'{"time": 1717156800, "quality": "fixed", "x": 6378137, "y": 0}')[1].rejected == {"json_field": 1}


def test_messages_without_line_ends_are_read_as_they_come():
    message = b'{"link": {"rssi": -70}, "time": %d, "quality": "fixed", "e": 1, "n": 2, "u": 3}'
    first, decoder = message % NOON, Decoder()
    chunks = [first[:22], first[22:], message % (NOON + 1) + message % (NOON + 2)]
    assert [[one.time - NOON for one in decoder.feed(chunk)] for chunk in chunks] == [[], [0], [1, 2]]
    assert not decoder.rejected


def test_a_message_before_junk_counts_however_the_line_is_cut():
    message = b'{"time": %d, "quality": "fixed", "e": 1, "n": 2, "u": 3}' % NOON
    assert len(decode(message + b"\x02")[0]) == 1
    for chunks in ([message + b"\x02\n"], [message, b"\x02\n"]):
        records, decoder = decode(*chunks)
        assert (len(records), decoder.rejected) == (1, {"noise": 1})
