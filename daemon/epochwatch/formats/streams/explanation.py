"""Says in words what a stream held, and what to change when none of it was a position."""

from collections import Counter

from epochwatch.plain import printable

_ADVICE = {
    "no_date": "the positions carry no date: give --date (the setting `date`), or switch on RMC or ZDA",
    "pos_layout_unknown": "rows without a header could be degrees or metres: give --layout (the setting `layout`)",
    "pos_out_of_range": "the coordinates do not fit the layout: check --layout (the setting `layout`)",
    "no_fix_type": "NAV-HPPOSLLH and NAV-HPPOSECEF tell neither fix type nor date: switch on NAV-PVT as well",
    "no_time": "the receiver does not know the time yet: check its antenna",
    "json_field": "a JSON message needs `time`, `quality`, and `lat`, `lon`, `height` or `e`, `n`, `u`; "
    "--column (the setting `columns`) names other keys, or a sensor's `value`",
    "no_payload": "the envelope holds no decoded payload: switch on the server's payload decoder, or check `payload`",
    "no_value": "no message has a value under the key that `columns` names",
    "no_station": "the messages name no station: give their key with --column station=KEY (the setting `columns`)",
    "other_station": "the messages name other stations: choose one with --station (the setting `station`)",
    "rinex_header": "the RINEX header cannot be used: it needs version 2, 3 or 4, type O or N, and its columns intact",
    "nmea_no_checksum": "NMEA sentences need their checksum (*hh)",
}
_REPACK = "it is packed, but not with gzip: unpack it"
# What a file that is no stream starts with.
_STRANGERS = {
    b"RINEX VERS": "this is RINEX, but it holds no whole epoch or ephemeris that can be read",
    b"%PDF": "this is a PDF document: give the table that came with it",
    b"SOURCETABLE": "this is a caster's list of mountpoints, not a stream: check the mountpoint",
    b"HTTP/1.": "this is the reply of a web server or caster, not a stream",
    b"<html": "this is a web page, not a stream",
    b"BZh91AY": _REPACK,
    b"\xfd7zXZ": _REPACK,
    b"\x28\xb5\x2f\xfd": _REPACK,
    b"7z\xbc\xaf": _REPACK,
    b"\x1f\x9d\x90": _REPACK,
    b"Rar!\x1a": _REPACK,
    b"PK\x03\x04": "this is a zip archive or a workbook, which is read only as a file or one MQTT message",
}
_POSITIONS = {
    "GGA",
    "GNS",
    "PTNL,GGK",
    "GGK",
    "GGQ",
    "LLQ",
    "NAV-PVT",
    "NAV-RELPOSNED",
    "4006",
    "4007",
    "TPV",
    "pos",
    "json",
}
_FORMATS = "RTCM 3, NMEA, UBX, SBF, RTKLIB solutions or JSON"


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{name} x{count}" for name, count in counts.most_common(8)) + (", ..." if len(counts) > 8 else "")


def explain(size: int, head: bytes, messages: Counter[str], rejected: Counter[str], advice: str | None = None) -> str:
    """`size` is the number of bytes seen, and `head` the first of them. `advice` beats the usual one."""
    if not size:
        return "no data at all"
    if not messages and (kind := stranger(head)):
        return kind
    parts = [
        f"{size} bytes with {_listed(messages)}" if messages else f"{size} bytes but no valid frames of {_FORMATS}"
    ]
    if rejected:
        parts.append(f"rejected: {_listed(rejected)}")
    if advice := advice or next((_ADVICE[reason] for reason, _ in rejected.most_common() if reason in _ADVICE), None):
        parts.append(advice)
    elif not messages and rejected["truncated"] > 2:
        parts.append("rows without a header need all the columns of RTKLIB's, from the time to the ratio: add a header")
    elif not messages:
        parts.append(_start(head))
    elif not _POSITIONS & messages.keys():
        if any(name.isdigit() and 1001 <= int(name) <= 1137 for name in messages):
            parts.append("RTCM holds no measured positions: these need the base's observations and the RTK engine")
        elif messages.keys() & {"RXM-RAWX", "RINEX epoch"}:
            parts.append("raw observations hold no positions: these need the base's observations, and ephemerides")
        elif "RINEX ephemeris" in messages:
            parts.append("this is a navigation file: give it with --nav (the setting `ephemerides`)")
        else:
            parts.append("none is a position: switch on GGA, NAV-PVT or PVTGeodetic")
    return "; ".join(parts)


def stranger(head: bytes) -> str | None:
    """What a file that starts so is, if it is neither a stream nor a table."""
    return next((text for mark, text in _STRANGERS.items() if mark in head[:96]), None)


def _start(head: bytes) -> str:
    if head.isascii() and b"\0" not in head:
        first = next(iter(head.strip().splitlines()), b"")
        return f"it starts with '{printable(first[:60].decode())}'"
    return "it is binary: on a serial link check the baud rate, and that no other program reads the port"
