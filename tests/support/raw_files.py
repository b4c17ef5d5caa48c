"""Writes observations and ephemerides as RINEX and as u-blox messages."""

import math
import struct
from datetime import UTC, datetime
from itertools import groupby

import numpy as np

from epochwatch.formats.gpstime import GPS_ZERO, WEEK
from epochwatch.formats.raw import subframes
from epochwatch.formats.raw.ephemerides import SEMICIRCLES, layout
from epochwatch.formats.records import Observations
from epochwatch.gnss.signals import OBSERVATION, satellite_name
from tests.support.messages import decode, ubx
from tests.support.phases import START, orbit_values

_UBX_SYSTEMS = {0: 0, 1: 6, 2: 2, 3: 3, 4: 5}
_UBX_SIGNALS = {(1, b"C"): 0, (2, b"L"): 3, (7, b"Q"): 6}
_NAVIGATION = "af0 af1 af2 iode crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot idot"


def rows_of(records):
    return np.frombuffer(b"".join(one.frame for one in records if isinstance(one, Observations)), OBSERVATION)


def read(*chunks):
    return rows_of(decode(*chunks)[0])


def header_line(text, label):
    return f"{text:<60}{label:<20}\n"


def antenna_lines(name, height=0.0):
    offset = header_line(f"{height:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N")
    return header_line(f"{'123':<20}{name}", "ANT # / TYPE") + offset


def _epochs(rows):
    return groupby(rows.tolist(), lambda row: row[0])


def _field(value, slip=False):
    return " " * 16 if math.isnan(value) else f"{value:14.3f}{'1' if slip else ' '} "


def rinex(rows, version=3.04, position=None, antenna="TRM59800.00     NONE", more=""):
    old = version < 3
    signals = {}
    for satellite, band, attribute in np.unique(rows[["satellite", "band", "attribute"]]).tolist():
        signals.setdefault("" if old else satellite_name(satellite)[0], {})[band] = "" if old else attribute.decode()
    text = header_line(f"{version:9.2f}{'':11}{'OBSERVATION DATA':<20}M", "RINEX VERSION / TYPE")
    text += antenna_lines(antenna) + more
    if position is not None:
        text += header_line("".join(f"{value:14.4f}" for value in position), "APPROX POSITION XYZ")
    for system, bands in signals.items():
        names = [f"{kind}{band}{attribute}" for band, attribute in bands.items() for kind in "CLS"]
        if old:
            text += header_line(f"{len(names):6}" + "".join(f"{name:>6}" for name in names), "# / TYPES OF OBSERV")
        else:
            text += header_line(f"{system}{len(names):5} " + " ".join(names), "SYS / # / OBS TYPES")
    parts = [text, header_line("", "END OF HEADER")]
    for time, epoch in _epochs(rows):
        lines = {}
        for satellite, own in groupby(epoch, lambda row: row[1]):
            name = satellite_name(satellite)
            fields = {row[2]: _field(row[4]) + _field(row[5], row[7]) + _field(row[6]) for row in own}
            lines[name] = "".join(fields.get(band, " " * 48) for band in signals["" if old else name[0]])
        stamp = f"{datetime.fromtimestamp(time, UTC):%Y %m %d %H %M}{time % 60:11.7f}  0{len(lines):3}"
        if old:
            names = "".join(lines)
            parts += [
                " " + stamp[2:],
                ("\n" + " " * 32).join(names[n : n + 36] for n in range(0, len(names), 36)),
                "\n",
            ]
            parts += [line[n : n + 80].rstrip() + "\n" for line in lines.values() for n in range(0, len(line), 80)]
        else:
            parts += [f"> {stamp}\n", *(f"{name}{line}".rstrip() + "\n" for name, line in lines.items())]
    return "".join(parts).encode()


def navigation(version=3.04, toe=START):
    text = header_line(f"{version:9.2f}{'':11}{'N: GNSS NAV DATA':<20}M", "RINEX VERSION / TYPE")
    text += header_line("", "END OF HEADER")
    for message, values in orbit_values(toe):
        name = f"{'G' if message == 1019 else 'E'}{values['satellite']:02}"
        numbers = [values.get(key, 0) * (math.pi if key in SEMICIRCLES else 1) for key in _NAVIGATION.split()]
        numbers += [1, (toe - GPS_ZERO) // WEEK, 0, 2, 0, 0, 7 * (message == 1019), 0]
        body = f"{datetime.fromtimestamp(toe, UTC):%Y %m %d %H %M %S}" + "".join(f"{n:19.12E}" for n in numbers)
        text += f"> EPH {name} {'LNAV' if message == 1019 else 'INAV'}\n" * (version >= 4)
        text += f"{name} " + "\n    ".join(body[n : n + 76] for n in range(0, len(body), 76)) + "\n"
    return text.encode()


def rawx(rows):
    frames = []
    for time, epoch in _epochs(rows):
        body = b""
        for _, satellite, band, attribute, code, phase, strength, slip in epoch:
            ids = _UBX_SYSTEMS[satellite // 100], satellite % 100, _UBX_SIGNALS[band, attribute], 0
            body += struct.pack("<ddf4BHB3xBx", code, phase, 0, *ids, 0 if slip else 64500, int(strength), 7)
        week, seconds = divmod(time - GPS_ZERO, WEEK)
        frames.append(ubx(2, 0x15, struct.pack("<dHbBBB2x", seconds, int(week), 18, len(body) // 32, 1, 1) + body))
    return b"".join(frames)


def _parts(rows, fields):
    """Each part's bits as text, from fields as the satellite sends them."""
    pairs = {part: list(zip(row.split()[::2], map(int, row.split()[1::2]), strict=True)) for part, row in rows.items()}
    left = {}
    for name, size in (pair for row in pairs.values() for pair in row):
        left[name] = left.get(name, 0) + size
    for part, row in pairs.items():
        text = ""
        for name, size in row:
            left[name] -= size
            text += f"{fields.get(name, 0) >> left[name] & (1 << size) - 1:0{size}b}"
        yield part, text.ljust(240, "0")


def _put(text, start, size, value):
    return f"{text[:start]}{value:0{size}b}{text[start + size :]}"


def _lnav_words(part, text):
    text = _put(_put(text, 0, 8, 0x8B), 43, 3, part)
    return [int(text[n : n + 24], 2) << 6 for n in range(0, 240, 24)]


def _inav_words(part, text, crc):
    text = _put(text, 0, 6, part)
    even, odd = "00" + text[:112], "10" + text[112:128] + "0" * 64
    odd += f"{crc(int(even + odd, 2).to_bytes(25)):024b}"
    both = even.ljust(128, "0") + odd.ljust(160, "0")  # nine words, as the M8 sends
    return [int(both[n : n + 32], 2) for n in range(0, 288, 32)]


def _beidou_words(subframe, text):
    text = _put(_put(text, 0, 11, 0x712), 15, 3, subframe)
    return [int(text[:26], 2) << 4, *(int(text[n : n + 22], 2) << 8 for n in range(26, 224, 22))]


def _glonass_words(part, text):
    """With the Hamming code, whose check bits stand at the powers of two of an ordinary one."""
    data = [int(bit) for bit in _put(text, 1, 4, part)[:77]][::-1]
    places = [place for place in range(3, 86) if place & place - 1]
    checks = [sum(bit for bit, place in zip(data, places, strict=False) if place >> n & 1) % 2 for n in range(7)]
    checks.append((sum(data) + sum(checks)) % 2)
    whole = "".join(map(str, (checks + data)[::-1])).ljust(128, "0")
    return [int(whole[n : n + 32], 2) for n in range(0, 128, 32)]


def sfrbx(message, fields, sent=3000):
    """The messages that bring one ephemeris."""
    from pyrtcm import calc_crc24q

    number = fields["satellite"]
    fields = fields | dict.fromkeys(("iode2", "iode3", "iode4"), fields.get("iode", 0)) | {"slot": number}
    if message in (1019, 1044):
        system, parts = 5 * (message == 1044), [_lnav_words(*one) for one in _parts(subframes.LNAV, fields)]
    elif message == 1046:
        system, parts = 2, [_inav_words(*one, calc_crc24q) for one in _parts({6: "- 6"} | subframes.INAV, fields)]
    elif message == 1020:
        system, parts = 6, [_glonass_words(*one) for one in _parts(subframes.STRINGS, fields)]
    elif number > 5:
        fields |= {f"sent{part}": sent + 6 * (part - 1) for part in subframes.D1}
        system, parts = 3, [_beidou_words(*one) for one in _parts(subframes.D1, fields)]
    else:
        fields |= {f"sent{page}": sent + 3 * (page - 1) for page in range(1, 11)}
        pages = dict(sorted((subframes.D2 | {2: "- 18 sent2 20"}).items()))
        system, parts = 3, [_beidou_words(1, _put(text, 38, 4, page)) for page, text in _parts(pages, fields)]
    head = system, number, 0, fields.get("channel", 0)
    return [ubx(2, 0x13, struct.pack(f"<5BxBx{len(words)}I", *head, len(words), 2, *words)) for words in parts]


def as_sent(message, frame):
    """The fields of an RTCM ephemeris, as bits."""
    whole, left, fields = int.from_bytes(frame[3:-3]), 8 * (len(frame) - 6), {}
    for name, field in layout(message).items():
        left -= field.bits
        fields[name] = whole >> left & (1 << field.bits) - 1
    return fields


def broadcast(frames):
    """SFRBX messages for these RTCM ephemerides."""
    messages = ((int.from_bytes(frame[3:5]) >> 4, frame) for frame in frames)
    return b"".join(part for message, frame in messages for part in sfrbx(message, as_sent(message, frame)))
