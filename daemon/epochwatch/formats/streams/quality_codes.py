"""What the numbers for a solution's quality mean, which differs between makers."""

from epochwatch.formats.records import Quality

CODES = {
    scheme: tuple(map(Quality, names.split()))
    for scheme, names in {
        "nmea": "none single dgps ppp fixed float estimated held held sbas",
        "rtklib": "none fixed float sbas dgps single ppp estimated",
        "ublox": "single float fixed",  # carrSoln
        "trimble": "none single float fixed dgps sbas float fixed float fixed ppp dgps float dgps ppp estimated",
        "leica": "none single float fixed none float",
    }.items()
}


def coded(code: int, scheme: str) -> Quality:
    return CODES[scheme][code] if 0 <= code < len(CODES[scheme]) else Quality.NONE
