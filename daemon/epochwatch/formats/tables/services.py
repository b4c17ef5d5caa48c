"""The tables that processing services and receivers' programs write, described by their headings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from epochwatch.formats.tables.layout import letters


@dataclass(frozen=True)
class Service:
    name: str  # in the counts of messages
    marks: str  # headings by which its header is known
    columns: str  # key=heading; one that a file lacks is done without
    time_scale: str | None = "gpst"
    station: str | None = None  # a pattern that finds the name above the header
    ragged: bool = False  # a heading after the last one used stands over several cells
    unsolved: str | None = None  # a cell that marks a row without a solution
    codes: Mapping[str, str] = field(default_factory=dict)  # of the quality

    @property
    def headings(self) -> dict[str, str]:
        return dict(pair.split("=") for pair in self.columns.split())


_XYZ = "x=X y=Y z=Z"
_PBO = f"{_XYZ} seast=Se snorth=Sn sup=Su corr_en=Rne corr_eu=Reu corr_nu=Rnu"
_PBO_ID = r"\d-character ID\W+(\w+)"
_PRIDE_ID = r"(?m)^(\w+)\s+STATION\s*$"
_TMS_ID = r"%=TMS(?:\s+\S+){7}\s+(\w+)"
_SWIFT = "north=north east=east down=down quality=flags"

SERVICES = (
    Service(
        "CSRS-PPP",
        "YEAR-MM-DD HR:MN:SS.SS LATDD LONDD",
        "station=STN date=YEAR-MM-DD time=HR:MN:SS.SS lat=LATDD lat_minutes=LATMN lat_seconds=LATSS lon=LONDD "
        "lon_minutes=LONMN lon_seconds=LONSS height=HGT seast=SDLON snorth=SDLAT sup=SDHGT frame=FRAME",
    ),
    Service(
        "CSRS-PPP",
        "latitude_decimal_degree decimal_hour day_of_year year",
        "year=year doy=day_of_year hour=decimal_hour lat=latitude_decimal_degree lon=longitude_decimal_degree "
        "height=ellipsoidal_height",
    ),
    Service(
        "PRIDE", "Mjd Sod X Y Z", f"date=Mjd second_of_day=Sod {_XYZ}", station=_PRIDE_ID, ragged=True, unsolved="*"
    ),
    Service(
        "PRIDE",
        "Name Mjd X Y Z Sig0",
        f"station=Name date=Mjd {_XYZ} qxx=Sx qyy=Sy qzz=Sz qxy=Rxy qxz=Rxz qyz=Ryz sigma0=Sig0",
    ),
    Service("Ginan", "YYYY-MM-DDTHH:MM:SS.SSS X Y Z", f"time=YYYY-MM-DDTHH:MM:SS.SSS {_PBO}", station=_PBO_ID),
    # A day's solution stands at noon, which is no moment of GPS time.
    Service("PBO", "YYYYMMDD HHMMSS X Y Z NLat", f"date=YYYYMMDD time=HHMMSS {_PBO}", None, _PBO_ID),
    Service(
        "kenv",
        "sec-J2000 MJD s-day e-ref",
        "station=site date=MJD second_of_day=s-day east=e-ref north=n-ref up=v-ref seast=sig_e snorth=sig_n sup=sig_v",
    ),
    Service(
        "Swift",
        "time north east down flags num_hypothesis",
        f"time=time {_SWIFT}",
        codes={"0x00": "float", "0x01": "fixed"},
    ),
    Service(
        "Swift",
        "gps_time north east down flags",
        f"time=gps_time {_SWIFT}",
        codes={"0": "none", "1": "single", "2": "dgps", "3": "float", "4": "fixed"},
    ),
)
# Their headings are common ones, so these are known by the file's first line.
SINEX = Service("SINEX", "", "", None)
SINEX_SERIES = Service("SINEX-TMS", "", "", None, _TMS_ID)
TOA5 = Service("TOA5", "", "", None)

_MARKS = [(service, {letters(mark).casefold() for mark in service.marks.split()}) for service in SERVICES]


def service_of(headings: Sequence[str]) -> Service | None:
    found = {letters(re.sub(r"\(.*", "", heading[:200])).casefold() for heading in headings}
    return next((service for service, marks in _MARKS if marks <= found), None)
