"""Speed of the decoder beside the usual Python parsers, in CPU time: `python -m tests.benchmarks.parsing`."""

import io
import random
import time
import tracemalloc

from pynmeagps import NMEAReader
from pyrtcm import RTCMReader
from pysbf2 import SBFReader
from pyubx2 import UBXReader

from epochwatch.formats.streams.decoder import Decoder
from epochwatch.monitor.health.stream import Health
from epochwatch.monitor.model import Role
from tests.support.data import DATA, recorded_bytes
from tests.support.messages import NOON, gga, gst, pos_row, rmc

RANDOM = random.Random(0)


def varied_gst(time):
    """With an ellipse that never repeats, so that no cache helps."""
    return gst(time, f"0.020,0.010,{RANDOM.uniform(80, 100):.4f}")


RECORDINGS = {
    "NMEA, GGA and RMC": ("static-rtk-series/clas-vrs_20190827.nmea.gz", NMEAReader),
    "NMEA, all of a ZED-F9P": ("formats/nmea/zed-f9p.nmea", NMEAReader),
    "RTCM, MSM7": ("base-rover/stromlo-70m/STR17.rtcm3", RTCMReader),
    "RTCM, MSM4": ("base-rover/bds-217m/base_20260626.rtcm3", RTCMReader),
    "RTCM, 1004 and 1012": ("formats/rtcm3/testglo.rtcm3", RTCMReader),
    "UBX": ("formats/ubx/zed-f9p-hppos.ubx", UBXReader),
    "SBF": ("formats/sbf/x5-pvtcartesian.sbf", SBFReader),
    "RTKLIB rows": ("static-rtk-series/hers-hert_20180101_enu.pos.gz", None),
}
LIVE = {"GGA": [gga], "GGA, RMC": [gga, rmc], "GGA, RMC, GST": [gga, rmc, varied_gst], "RTKLIB row": [pos_row]}
FLOODS = {
    "RTCM": b"\xd3\x03",
    "UBX": b"\xb5\x62\x01\x07\xff\x1f",
    "SBF": b"$@\x00\x00\x00\x00\xfc\x3f",
    "NMEA": b"$GPG",
}
STATIONS = 5000
SAMPLE = 500_000


def fastest(work, *arguments, repeats=5):
    """The least CPU time of several runs, which is the one least disturbed by other work on the machine."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def decode(data):
    decoder = Decoder()
    for start in range(0, len(data), 65536):
        decoder.feed(data[start : start + 65536])
    decoder.flush()
    return decoder.frames


def parse(reader, data):
    return sum(1 for _ in reader(io.BytesIO(data), quitonerror=0))


def compare(label, data, reader):
    ours = decode(data) / fastest(decode, data, repeats=9)
    line = f"{label:24} {ours:9,.0f} messages/s"
    if reader:
        theirs = parse(reader, data) / fastest(parse, reader, data, repeats=2)
        line += f", {ours / theirs:5.1f} times {reader.__module__.partition('.')[0]} ({theirs:,.0f}/s)"
    print(line)


def live(label, writers):
    """Every station sends one epoch in one chunk, in turn, as in the daemon."""

    def epochs(now):
        shared = b"".join(write(now) for write in writers if write is not varied_gst)
        return now, [shared + (varied_gst(now) if varied_gst in writers else b"") for _ in range(STATIONS)]

    seconds = iter([epochs(NOON + second) for second in range(18)])

    def one_second(healths=None):
        now, chunks = next(seconds)
        for index, (decoder, chunk) in enumerate(zip(decoders, chunks, strict=True)):
            records = decoder.feed(chunk, now)
            if healths:
                healths[index].received(len(chunk), records, now)

    tracemalloc.start()
    decoders = [Decoder() for _ in range(STATIONS)]
    fastest(one_second, repeats=4)
    size = tracemalloc.get_traced_memory()[0] / STATIONS
    tracemalloc.stop()
    alone = fastest(one_second, repeats=7) / STATIONS
    both = fastest(one_second, [Health("P", Role.OBJECT) for _ in decoders], repeats=7) / STATIONS
    print(
        f"live, {label:18} {alone * 1e6:5.1f} µs an epoch ({both * 1e6:.1f} with health), {size:,.0f} bytes a decoder"
    )


def main():
    compare(
        "NMEA, GGA and GST",
        b"".join(rmc(NOON) * (not n) + gga(NOON + n) + varied_gst(NOON + n) for n in range(2000)),
        NMEAReader,
    )
    compare("NMEA, GGA alone", rmc(NOON) + b"".join(gga(NOON + n) for n in range(4000)), NMEAReader)
    for label, (path, reader) in RECORDINGS.items():
        if (DATA / path).exists():
            compare(label, recorded_bytes(path)[:SAMPLE], reader)
        else:
            print(f"{label:24} not measured: the recording {path} is not here")
    for label, writers in LIVE.items():
        live(label, writers)
    for label, header in FLOODS.items():
        small, large = (fastest(Decoder().feed, header * (size // len(header)), repeats=1) for size in (2**17, 2**19))
        print(f"false {label:4} headers {0.5 / large:12.1f} MiB/s; 4 times as many cost {large / small:.1f} times")


if __name__ == "__main__":
    main()
