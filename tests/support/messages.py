"""Messages of every stream format, written without the product's own code."""

import binascii
import struct
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from pyrtcm import calc_crc24q

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.records import Note, Solution
from epochwatch.formats.streams.decoder import Decoder

NOON = datetime(2024, 5, 31, 12, tzinfo=UTC).timestamp()  # a Friday of GPS week 2316
WEEK = 604800
GPS_ZERO = 315964800
POS_TAIL = "1   7   0.0050   0.0060   0.0070   0.0010  -0.0020   0.0030   1.50   26.5"


def decode(*chunks, now=None, **settings):
    """The records and the decoder after these chunks and the end of the stream."""
    decoder = Decoder(FormatSettings(**settings))
    records = [record for chunk in chunks for record in decoder.feed(chunk, now)]
    return records + decoder.flush(now), decoder


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def solutions(*chunks, **options):
    return only(Solution, decode(*chunks, **options)[0])


def notes(records):
    return {note.code: note for note in only(Note, records)}


def clock(time, form="%H%M%S.%f"):
    return datetime.fromtimestamp(time, UTC).strftime(form)


def sentence(body):
    return b"$%s*%02X\r\n" % (body.encode(), reduce(xor, body.encode(), 0))


def gga(time, quality=4, lat="4807.0380001,N", lon="01131.0000002,E", height="545.412,M,46.900,M", link="1.2,0031"):
    return sentence(f"GNGGA,{clock(time)[:9]},{lat},{lon},{quality},12,0.9,{height},{link}")


def rmc(time, date=None, status="A"):
    date = clock(time, "%d%m%y") if date is None else date
    return sentence(f"GNRMC,{clock(time)[:9]},{status},4807.0380001,N,01131.0000002,E,0.0,0.0,{date},,,R,V")


def zda(time):
    return sentence(f"GNZDA,{clock(time)[:9]},{clock(time, '%d,%m,%Y')},00,00")


def gst(time, ellipse=",,", sigmas="0.010,0.020,0.030"):
    return sentence(f"GNGST,{clock(time)[:9]},1.2,{ellipse},{sigmas}")


def pos_row(time, position="50.867481398    0.334356439    83.2578", tail=POS_TAIL):
    """A row in GPST."""
    return f"{clock(time + 18, '%Y/%m/%d %H:%M:%S.%f')[:23]}   {position}   {tail}\n".encode()


def week_and_ms(time):
    return divmod(round((time + 18 - GPS_ZERO) * 1000), WEEK * 1000)


def rtcm_frame(payload):
    frame = b"\xd3" + len(payload).to_bytes(2) + payload
    return frame + calc_crc24q(frame).to_bytes(3)


def rtcm(*fields):
    """A frame from pairs of value and number of bits."""
    bits = "".join(f"{value & (1 << size) - 1:0{size}b}" for value, size in fields)
    bits += "0" * (-len(bits) % 8)
    return rtcm_frame(int(bits, 2).to_bytes(len(bits) // 8))


def msm(time, number=1071, satellites=8, field=None):
    """The header of an MSM1 message, in GPS time unless the raw `field` is given."""
    field = week_and_ms(time)[1] if field is None else field
    return rtcm((number, 12), (7, 12), (field, 30), (0, 19), ((1 << satellites) - 1, 64), (0, 32))


def base_position(x=4033469.9276, y=23673.1031, z=4924301.4359, station=7, virtual=False, height=None):
    x, y, z = ((round(value * 1e4), 38) for value in (x, y, z))
    number, extra = (1005, []) if height is None else (1006, [(round(height * 1e4), 16)])
    return rtcm((number, 12), (station, 12), (0, 9), (virtual, 1), x, (0, 2), y, (0, 2), z, *extra)


def system_time(time):
    days, seconds = divmod(round(time), 86400)
    return rtcm((1013, 12), (7, 12), (days + 40587, 16), (seconds, 17), (0, 5), (18, 8))


def ubx(group, number, payload):
    body = struct.pack("<BBH", group, number, len(payload)) + payload
    a = b = 0
    for byte in body:
        a = (a + byte) % 256
        b = (b + a) % 256
    return b"\xb5\x62" + body + bytes((a, b))


def nav_pvt(time, carrier=2, kind=3, valid=7, flags=3, more_flags=0):
    moment = datetime.fromtimestamp(time, UTC)
    when = (week_and_ms(time)[1], *moment.timetuple()[:6], valid, 0, moment.microsecond * 1000)
    fix = (kind, flags | carrier << 6, 0, 21, 115166667, 481173000, 592312, 545412, 14, 20)
    return ubx(1, 0x07, struct.pack("<IHBBBBBBIiBBBBiiiiII30xH12x", *when, *fix, more_flags))


def nav_hpposllh(time, invalid=0):
    values = (invalid, week_and_ms(time)[1], 115166667, 481173000, 592312, 545412, -31, 42, -4, 0, 141, 200)
    return ubx(1, 0x14, struct.pack("<3xBIiiiibbbbII", *values))


def nav_relposned(time, version=1, flags=0b10111):
    form = "<BxHIiii12xbbbxIII12xI" if version else "<BxHIiiibbbxIIII"
    values = (version, 31, week_and_ms(time)[1], 1843, -13503, -678, 13, -9, -21, 100, 110, 120, flags)
    return ubx(1, 0x3C, struct.pack(form, *values))


def nav_cov(time, valid=1):
    return ubx(1, 0x36, struct.pack("<IBBB9x6f24x", week_and_ms(time)[1], 0, valid, 0, 4, 0.25, 0.5, 5, 0.75, 6))


def sbf(block, body, revision=0):
    body += bytes(-len(body) % 4)
    checked = struct.pack("<HH", block | revision << 13, len(body) + 8) + body
    return b"$@" + binascii.crc_hqx(checked, 0).to_bytes(2, "little") + checked


def sbf_time(time):
    return struct.pack("<IH", *reversed(week_and_ms(time))) if time else b"\xff" * 6


def pvt_geodetic(time, mode=4, position=(0.8, 0.2, 592.3), satellites=20, base=31, age=150, revision=2, extra=0):
    body = struct.pack("<BB3d34xBxHH16x", mode, 0, *position, satellites, base, age)
    return sbf(4007, sbf_time(time) + body + bytes(extra), revision)


def pos_cov_geodetic(time, terms=(4, 5, 6, 99, 0.25, 0.5, 98, 0.75, 97, 96)):
    return sbf(5906, sbf_time(time) + struct.pack("<BB10f", 4, 0, *terms))
