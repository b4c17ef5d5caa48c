"""Coverage-guided fuzzing of the decoder, with atheris (`pip install atheris`).

    python -m tests.fuzz.decoder CORPUS_FOLDER -max_total_time=300

An input is a mode byte and messages separated by `SEPARATOR`. Each is given a sound checksum, as the fuzzer would
never find one, so that the readers behind the framing are reached. `check` also runs in the property tests.
"""

import json
import math
import sys
from functools import reduce
from operator import xor
from pathlib import Path

SEPARATOR = b"\xfe\xfe"


def sealed(part):
    """The message that a part stands for; its first byte picks the format."""
    from tests.support.messages import rtcm_frame, sbf, ubx

    kind, body = part[:1], part[1:1000]
    if kind == b"$":
        return b"$%s*%02X\r\n" % (body, reduce(xor, body, 0))
    if kind == b"R":
        return rtcm_frame(body)
    if kind == b"U" and body:
        return ubx(1, body[0], body[1:])
    if kind == b"S":
        return sbf(int.from_bytes(body[:2], "little"), body[2:])
    return part


def seeds():
    """A few epochs of each format, as inputs."""
    from tests.support import messages as m

    def nmea(body):
        return lambda time: m.sentence(body % m.clock(time)[:9] if "%s" in body else body)

    def text(**fields):
        return lambda time: json.dumps({"time": m.clock(time, "%Y-%m-%dT%H:%M:%SZ"), **fields}).encode() + b"\n"

    place = {"lat": 48.1, "lon": 11.5}
    streams = [
        [m.gga, m.rmc, lambda time: m.gst(time, "0.02,0.01,90"), m.zda, nmea("GPGSV,1,1,01,05,06,110,44,6")],
        [nmea("GNGNS,%s,4807.03,N,01131.00,E,RR,25,0.6,5.4,46.9,2.0,0031"), m.rmc],
        [nmea("PTNL,GGK,%s,053124,5000.60,N,00827.00,E,3,09,1.9,EHT150.790,M")],
        [m.nav_pvt, m.nav_hpposllh, m.nav_cov, m.gga, lambda _: m.ubx(1, 0x35, bytes(range(32)))],
        [m.nav_pvt, m.nav_relposned, lambda _: m.ubx(1, 0x13, bytes(28))],
        [m.pvt_geodetic, m.pos_cov_geodetic],
        [m.msm, m.system_time, lambda _: m.base_position(), lambda _: m.rtcm((1033, 12), (0, 60))],
        [lambda time: m.rtcm((1077, 12), (0, 61), (3, 64), (1, 32), (-1, 300)), lambda _: m.rtcm((1019, 12), (-9, 99))],
        [lambda _: b"%  UTC latitude(deg) Q ns\n% pos mode : static\n", m.pos_row],
        [lambda time: b"2316 %d.0 4033460.7059 23538.0141 4924318.3327 %s\n" % (time % 1e5, m.POS_TAIL.encode())],
        [text(quality="fixed", height=5.0, se=0.1, sn=0.1, su=0.2, **place), text(quality="float", e=1, n=2, u=3)],
        [
            text(**{"class": "TPV"}, mode=3, status=3, altHAE=5.0, **place),
            text(**{"class": "GST"}, alt=1.0, **place),
            text(**{"class": "SKY"}, satellites=[{"PRN": 1, "gnssid": 0, "ss": 40}]),
        ],
    ]
    for mode, writers in enumerate(streams):
        yield bytes([mode]) + SEPARATOR.join(opened(write(m.NOON + n)) for n in range(3) for write in writers)


def opened(message):
    """The inverse of `sealed`."""
    if message.startswith(b"$@"):
        return b"S" + message[4:6] + message[8:]
    if message.startswith(b"\xb5"):
        return b"U" + message[3:4] + message[6:-2]
    if message.startswith(b"\xd3"):
        return b"R" + message[3:-3]
    return message[:-5] if message.startswith(b"$") else message


def check(data):
    """No exception, no impossible record, and the same records however the stream is cut."""
    from epochwatch.config.stream import FormatSettings
    from epochwatch.formats.gpstime import EARLIEST, LATEST, WEEK
    from epochwatch.formats.output import record_json
    from epochwatch.formats.records import Solution
    from epochwatch.formats.streams.decoder import Decoder
    from epochwatch.monitor.health.stream import Health
    from epochwatch.monitor.model import Role
    from tests.support.messages import NOON

    mode = data[0] if data else 0
    now = NOON if mode & 1 else None
    settings = FormatSettings(date=NOON if mode & 2 else None, layout="enu" if mode & 12 == 12 else None)
    stream = b"".join(map(sealed, data[1:].split(SEPARATOR)))
    results = []
    for size in (len(stream) + 1, 7 + (mode >> 2)):
        decoder = Decoder(settings)
        records = [r for start in range(0, len(stream), size) for r in decoder.feed(stream[start : start + size], now)]
        records += decoder.flush(now)
        results.append((repr(records), decoder.messages, decoder.rejected))
    assert results[0] == results[1]
    for record in records:
        if isinstance(record, Solution):
            a, b, c = record.position
            assert EARLIEST - WEEK < record.time < LATEST + WEEK
            assert record.quality == "none" or (math.isfinite(a + b) and not math.isinf(c))
            assert record.frame.baseline or not (abs(a) > 90 or abs(b) > 180)
            assert not record.covariance or (math.isfinite(sum(record.covariance)) and min(record.covariance[:3]) > 0)
    health = Health("P", Role.OBJECT)
    health.connection(True, None, NOON)
    health.received(len(stream), records, NOON)
    printed = [*map(record_json, records), health.snapshot(NOON, decoder), decoder.explain()]
    json.dumps(printed, allow_nan=False, ensure_ascii=False).encode()


def main():
    import atheris

    with atheris.instrument_imports(include=["epochwatch"]):
        import epochwatch.monitor.health  # noqa: F401  # and with it every reader
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
