"""JSON inside the envelopes of network servers."""

import json
from collections import Counter

import pytest

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.picking import Picker
from epochwatch.formats.records import Note, Solution
from epochwatch.formats.streams.envelopes import split_by_station
from tests.support.messages import NOON, decode, only, solutions

PLACE = {"quality": "fixed", "lat": 47.001, "lon": 9.001, "height": 548.0}
ARRIVED = "2024-05-31T12:00:00Z"


def things_stack(device, payload=PLACE):
    uplink = {"frm_payload": "AAE=", "decoded_payload": payload}
    return {"end_device_ids": {"device_id": device}, "received_at": ARRIVED, "uplink_message": uplink}


def encoded(*messages, **style):
    return "".join(json.dumps(message, **style) + "\n" for message in messages).encode()


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    ("message", "options"),
    [
        (things_stack("p1"), {}),
        (things_stack("p1", [PLACE | {"time": NOON}]) | {"received_at": "2024-06-01T00:00:00Z"}, {}),
        ({"result": things_stack("p1")}, {}),
        ({"time": ARRIVED, "deviceInfo": {"deviceName": "p1"}, "data": "AAE=", "object": PLACE}, {}),
        ({"devEUI": "01", "deviceName": "p1", "publishedAt": ARRIVED, "objectJSON": json.dumps(PLACE)}, {}),
        (
            {"from": "p1", "sent": "2024-05-31 14:00:00", "body": [{"gnss": PLACE | {"quality": 4}}]},
            {
                "payload": "body.0.gnss",
                "columns": {"station": "from", "time": "sent"},
                "time_zone": "Europe/Zurich",
                "quality_codes": "nmea",
            },
        ),
    ],
)
def test_a_position_is_taken_out_of_its_envelope(message, options, indent):
    (found,) = solutions(encoded(message, indent=indent), **options)
    assert (found.station, found.time, found.quality, found.position) == ("p1", NOON, "fixed", (47.001, 9.001, 548))


@pytest.mark.parametrize(
    ("message", "advice"),
    [({"body": {"gnss": PLACE}}, "--payload body.gnss"), (things_stack("p1", None), "payload decoder")],
)
def test_an_envelope_that_cannot_be_opened_gets_advice(message, advice):
    assert advice in decode(encoded(message))[1].explain()


def test_a_servers_other_events_are_no_faults():
    records, decoder = decode(encoded({"end_device_ids": {"device_id": "p1"}, "join_accept": {}}))
    assert (records, decoder.rejected) == ([], {})


@pytest.mark.parametrize(
    ("picker", "kept", "warned"),
    [(Picker("P2", shared=True), ["p2"], 0), (Picker("toe", "p1"), ["p1", "p1"], 0), (Picker("toe"), ["p1", "p1"], 1)],
)
def test_devices_are_never_mixed(picker, kept, warned):
    records = picker.keep(solutions(encoded(*map(things_stack, ["p1", "p2", "p1"]))), Counter())
    assert ([one.station for one in only(Solution, records)], len(only(Note, records))) == (kept, warned)


def test_a_message_that_names_no_station_does_not_pass_for_everyones():
    bare, picker, rejected = PLACE | {"time": NOON}, Picker("p1", shared=True), Counter()
    assert only(Note, picker.keep(solutions(encoded(bare)), rejected))[0].warning
    assert len(picker.keep(solutions(encoded(things_stack("p1"), bare)), rejected)) == 1
    assert rejected == {"no_station": 1}


def test_a_message_of_several_stations_is_split_once_for_all():
    shares = split_by_station(encoded([PLACE | {"time": NOON, "station": name} for name in "ABA"]), FormatSettings())
    assert {name: len(solutions(share)) for name, share in shares.items()} == {"a": 2, "b": 1}
