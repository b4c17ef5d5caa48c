"""What holds for every stream format, on seeded random input."""

import random
import tracemalloc

import pytest

from epochwatch.formats.records import Observations, Solution
from epochwatch.formats.streams import framing
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.formats.streams.framing import MAX_LINE, RtcmFilter
from epochwatch.formats.streams.joining import Joiner
from epochwatch.formats.streams.tally import MAX_MESSAGE_TYPES
from tests.fuzz.decoder import check, seeds
from tests.support.data import recorded_bytes
from tests.support.messages import NOON, decode, gga, msm, nav_pvt, only, pos_row, pvt_geodetic, rmc, rtcm, sentence

SEEDS = list(seeds())
WRITERS = {
    "nmea": gga,
    "rtcm": msm,
    "ubx": nav_pvt,
    "sbf": pvt_geodetic,
    "pos": pos_row,
    "json": lambda time: b'{"time": %d, "quality": "fixed", "e": 1.0, "n": 2.0, "u": 3.0}\n' % time,
}
FALSE_STARTS = [
    b"\xd3\x03\xff",
    b"\xd3\x00",
    b"\xb5\x62\x01\x07\xff\x1f",
    b"$@\0\0\xa7\x0f\xfc\x3f",
    b"$GNGGA,12",
    b"{",
    b"\0" * 99,
]
ODD_VALUES = [
    b"nan",
    b"inf",
    b"-1",
    b"1e308",
    b"9" * 30,
    b"",
    b"0",
    b"null",
    b"[]",
    b'"\\ud800"',
    b"\xff\xff\xff\xff",
    b"\x7f\xf0",
]


def pieces(data, generator, largest):
    at = 0
    while at < len(data):
        size = generator.randint(1, largest)
        yield data[at : at + size]
        at += size


def times(records):
    return {record.time for record in only(Solution | Observations, records)}


@pytest.mark.parametrize(
    "name",
    [
        "mixed/zed-f9r.log",
        "nmea/unicore-um621.nmea",
        "rtcm3/legacy-msm-switch.rtcm3",
        "ntrip/body-chunked.bin",
        "pos/hers-hert_1h_llh-dms_utc.pos",
        "ubx/neo-m8p-relposned-v0.ubx",
        "sbf/x5-pvtcartesian.sbf",
        "gpsd-json/zed-f9p-gst.jsonl.gz",
    ],
)
def test_any_chunking_of_a_damaged_recording_gives_the_same_records_and_counts(name):
    generator = random.Random(name)
    data = bytearray(recorded_bytes(f"formats/{name}")[:40_000])
    for _ in range(10):
        at = generator.randrange(len(data))
        data[at : at + generator.randrange(9)] = generator.choice(FALSE_STARTS)
    whole, reference = decode(bytes(data))
    assert whole and reference.frames > 10
    for largest in (1, 9, 200, 5000):
        records, decoder = decode(*pieces(bytes(data), generator, largest))
        assert repr(records) == repr(whole)
        assert (decoder.messages, decoder.rejected) == (reference.messages, reference.rejected)


@pytest.mark.parametrize("kind", WRITERS)
def test_damage_never_costs_the_good_data_behind_it(kind):
    write = WRITERS[kind]
    for seed in range(60):
        generator = random.Random(seed)
        stream, intact = b"", set()
        for time in (NOON + second for second in range(30)):
            message = write(time)
            if generator.random() < 0.3 and intact:
                cut = generator.randrange(1, len(message) - 5)
                noise = generator.randbytes(generator.randrange(1, 200))
                stream += generator.choice([message[:cut], message[cut:], noise, generator.choice(FALSE_STARTS)])
            else:
                stream += message
                intact.add(time)
        records, _ = decode(*pieces(stream, generator, 300), now=NOON)
        assert times(records) >= intact, seed


def test_formats_may_be_mixed_message_by_message():
    generator = random.Random(1)
    stream = b"".join(generator.choice(list(WRITERS.values()))(NOON + second) for second in range(300))
    records, decoder = decode(stream, now=NOON)
    assert times(records) == {NOON + second for second in range(300)}
    assert not decoder.rejected


@pytest.mark.parametrize("kind", WRITERS)
def test_a_pause_in_the_middle_of_a_message_loses_nothing(kind):
    first, second = WRITERS[kind](NOON), WRITERS[kind](NOON + 1)
    for cut in range(1, len(second)):
        decoder = Decoder()
        records = [
            r for part in (first + second[:cut], second[cut:]) for r in decoder.feed(part, NOON) + decoder.flush(NOON)
        ]
        assert times(records) == {NOON, NOON + 1}


@pytest.mark.parametrize("number", range(len(SEEDS)))
def test_mangled_messages_with_sound_checksums_raise_nothing_and_give_nothing_impossible(number):
    generator = random.Random(number)
    for _ in range(150):
        data = bytearray(SEEDS[number])
        data[0] = generator.randrange(256)
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(1, len(data))
            odd = generator.choice([generator.randbytes(2), generator.choice(ODD_VALUES)])
            data[at : at + generator.choice([len(odd), generator.randrange(12)])] = odd
        check(bytes(data))


def test_a_corrupt_frame_counts_once():
    frames = [bytearray(msm(NOON + second)) for second in range(9)]
    for index in (2, 3, 7):
        frames[index][10:14] = b"\xd3\x00\x01\n"
    assert decode(*map(bytes, frames), now=NOON)[1].rejected == {"rtcm_checksum": 3}


@pytest.mark.parametrize("flood", [*FALSE_STARTS, b"$", b"$A", b"1234 ", b"2024/01/01 00:00:", b"[", b" "])
@pytest.mark.parametrize("chunk", [64, 1 << 20])
def test_a_flood_is_searched_only_once_and_memory_stays_bounded(flood, chunk, monkeypatch):
    searched = []

    class Counting:
        def search(self, data, at, pattern=framing._START):
            found = pattern.search(data, at)
            searched.append((found.end() if found else len(data)) - at)
            return found

    monkeypatch.setattr(framing, "_START", Counting())
    data, decoder = flood * (70_000 // len(flood)), Decoder()
    for start in range(0, len(data), chunk):
        decoder.feed(data[start : start + chunk], NOON)
    assert sum(searched) < 3 * len(data)
    assert len(decoder._splitter.rest) <= MAX_LINE + framing.MAX_SBF + 1
    assert times(decoder.feed(gga(NOON), NOON) + decoder.flush(NOON)) == {NOON}


def test_a_row_behind_a_block_of_zeros_longer_than_any_line_is_read():
    records, decoder = decode(bytes(3 * MAX_LINE), pos_row(NOON))
    assert times(records) == {NOON}
    assert decoder.rejected["line_too_long"] == 1


def test_the_number_of_message_types_is_bounded():
    decoder = decode(*(sentence(f"PX{number},1") + rtcm((2000 + number, 12), (0, 4)) for number in range(500)))[1]
    assert (len(decoder.messages), decoder.frames, decoder.messages.total()) == (MAX_MESSAGE_TYPES + 1, 1000, 1000)


def test_a_decoder_does_not_grow():
    decoder = Decoder()
    chunks = [b"".join(write(NOON + n) for write in WRITERS.values()) for n in range(700)]
    tracemalloc.start()
    for part in (chunks[:200], chunks[200:]):
        before = tracemalloc.get_traced_memory()[0]
        for chunk in part:
            decoder.feed(chunk, NOON)
    grown = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert grown < 10_000


def test_only_whole_sound_rtcm_frames_are_passed_on():
    frames = [msm(NOON + second) for second in range(60)]
    stream = b"\xd3\x03\xff" + b"".join(frame + gga(NOON) + nav_pvt(NOON) + frame[:9] for frame in frames) + bytes(99)
    corrections = RtcmFilter()
    assert b"".join(map(corrections.feed, pieces(stream, random.Random(0), 50))) == b"".join(frames)


@pytest.mark.parametrize("line_end", [b"\r\n", b"\n"])
@pytest.mark.parametrize(
    "odd",
    [
        b"",
        b"12:00:00 UTC " + gga(NOON - 1),
        gga(NOON - 1).replace(b"545", b"546"),
        gga(NOON - 1).replace(b"\r\n", b" ok\r\n"),
        gga(NOON - 1)[:30],
        *map(sentence, ("gngga,1", "GN", "GNTXT," + "x" * 1100, "GNTXT,\t", "GNTXT,*00", "GNTXT,$")),
    ],
    ids=lambda odd: odd[:14].decode().strip(),
)
@pytest.mark.parametrize("place", [1, 70])
def test_a_long_run_of_sentences_is_read_as_each_is_alone(odd, line_end, place):
    lines = [gga(NOON + second) for second in range(150)]
    lines = [line.replace(b"\r\n", line_end) for line in (*lines[:place], odd, *lines[place:])]
    (whole, at_once), (single, one_by_one) = decode(b"".join(lines), now=NOON), decode(*lines, now=NOON)
    assert (whole, at_once.messages, at_once.rejected) == (single, one_by_one.messages, one_by_one.rejected)
    assert len(only(Solution, whole)) >= 150


@pytest.mark.parametrize("options", [{"now": NOON}, {"date": "2024-05-31"}])
def test_the_short_way_for_gga_alone_gives_what_the_long_way_does(options, monkeypatch):
    generator, time, stream = random.Random(3), NOON, []
    others = [rmc, nav_pvt, msm, lambda t: gga(t, quality=0), lambda t: gga(t, height="1.0,M,,M"), lambda t: gga(t - 1)]
    for _ in range(3000):
        time += generator.choice([1] * 30 + [0, -1, -900, 0.1, 5000, 40_000])
        stream += [gga(time), *([generator.choice(others)(time)] if generator.random() < 0.05 else [])]
    short, counts = decode(*stream, **options)
    monkeypatch.setattr(Joiner, "_carry_on", lambda *_: False)
    long, reference = decode(*stream, **options)
    assert (repr(short), counts.rejected) == (repr(long), reference.rejected)
