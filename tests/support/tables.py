"""Tables, workbooks and zips made for tests, and what the reader makes of them."""

import io
import zipfile
from datetime import datetime
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import xlwt

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.series import is_series, read_series
from epochwatch.times import iso

NOTHING = float("nan")


def series_of(text, **options):
    content = text.encode() if isinstance(text, str) else text
    assert options.get("columns") or is_series(content)
    return read_series(content, "t.csv", FormatSettings(**options))


def rows_of(text, **options):
    """The measurements of a table of one station."""
    (track,) = series_of(text, **options).tracks.values()
    return track.measurements


def positions_of(text, **options):
    """Each station's positions, rounded to a micrometre, with None for no value."""
    return {
        name: [tuple(round(part, 6) if part == part else None for part in one.position) for one in track.measurements]
        for name, track in series_of(text, **options).tracks.items()
    }


def times_of(text, **options):
    return [iso(one.time) for one in rows_of(text, **options)]


def told(text, **options):
    return " | ".join(note.text for note in series_of(text, **options).notes)


def hourly(header, *rows):
    """A table whose rows get a time each, from 2026-03-02 on."""
    return "\n".join([header, *(f"{iso(1772409600 + 3600 * hour)},{row}" for hour, row in enumerate(rows))]) + "\n"


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def xlsx(sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for line, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(line, column, value, *[dated] * isinstance(value, datetime))
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(sheets, ending='<t:table-row t:number-rows-repeated="1048570"><t:table-cell/></t:table-row>'):
    def cell(value):
        if isinstance(value, datetime):
            return f'<t:table-cell o:value-type="date" o:date-value="{value.isoformat()}"/>'
        if isinstance(value, int | float):
            return f'<t:table-cell o:value-type="float" o:value="{value}"><x:p>{value:.0f}</x:p></t:table-cell>'
        return f"<t:table-cell><x:p>{escape(value or '')}</x:p></t:table-cell>"

    rest = '<t:table-cell t:number-columns-repeated="16000"/>'
    tables = "".join(
        f"<t:table t:name={quoteattr(title)}>"
        + "".join(f"<t:table-row>{''.join(map(cell, row))}{rest}</t:table-row>" for row in rows)
        + f"{ending}</t:table>"
        for title, rows in sheets.items()
    )
    spaces = {"o": "office", "t": "table", "x": "text"}
    names = " ".join(f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for key, name in spaces.items())
    content = (
        f"<o:document-content {names}><o:body><o:spreadsheet>{tables}</o:spreadsheet></o:body></o:document-content>"
    )
    return zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content})


X, Y, Z = 4304370.0, 681820.0, 4642240.0
CSRS = """HDR GRP CANADIAN GEODETIC SURVEY
DIR FRAME  STN   DAYofYEAR YEAR-MM-DD HR:MN:SS.SS NSV DLAT(m) DLON(m) DHGT(m) SDLAT(95%) SDLON(95%) SDHGT(95%) \
LATDD LATMN LATSS LONDD LONMN LONSS HGT(m) UTM_EASTING UTM_NORTHING
BWD IGS20 made 61.0003 2026-03-02 00:00:48.00 9 1 2 3 0.0196 0.0392 0.0784 -0 29 60.00000 -9 15 36.00000 12.5 0.0 0.0
BWD IGS20 made 61.0002 2026-03-02 00:00:18.00 9 1 2 3 0.0196 0.0392 0.0784 -0 30 00.00000 -9 15 36.00000 12.5 0.0 0.0
"""
PRIDE_KIN = f"""made{" " * 56}STATION
X{" " * 59}X COORDINATE (meter)
{" " * 60}END OF HEADER
* Mjd       Sod     X     Y     Z     Latitude    Longitude    Height     Nsat/GREC2C3J   PDOP
61101     18.00    {X}   {Y}  {Z}   47.0    9.0      585.2     17 06 05 06 00 00 00   1.30
61101     33.00 *  {X}   {Y}  {Z}   47.0    9.0      585.2     03 03 00 00 00 00 00   0.00
61101     48.00    {X}   {Y}  {Z}   47.0    9.0      585.2     17 06 05 06 00 00 00   1.30
"""
PRIDE_POS = f"""{" " * 60}END OF HEADER
*Name Mjd X Y Z Sx Sy Sz Rxy Rxz Ryz Sig0 Nobs
 made 61101.4998 {X} {Y} {Z} 0.4E-08 0.4E-08 0.4E-08 0.0E+00 0.0E+00 0.0E+00 0.25E+01 86000
"""
_PBO_ROW = f"{X} {Y} {Z} 0.002 0.002 0.002 0.1 0.1 0.1 47.0 9.0 585.2 0.1 0.2 0.3 0.001 0.002 0.003 0.5 0.0 0.0 final"
_PBO_TOP = "PBO Station Position Time Series. Reference Frame : IGS20\n4-character ID: made\nEnd Field Description\n"
_PBO_HEADINGS = "X Y Z Sx Sy Sz Rxy Rxz Ryz NLat Elong Height dN dE dU Sn Se Su Rne Rnu Reu soln"
GINAN = f"""{_PBO_TOP}*YYYY-MM-DDTHH:MM:SS.SSS YYYY.YYYYYYYYY {_PBO_HEADINGS}
 2026-03-02T00:00:18.000 2026.164384132 {_PBO_ROW}
 2026-03-02T00:00:48.000 2026.164385083 {_PBO_ROW}
"""
PBO = f"{_PBO_TOP}*YYYYMMDD HHMMSS JJJJJ.JJJJ {_PBO_HEADINGS}\n 20260302 120000 61101.5000 {_PBO_ROW}\n"
KENV = """site sec-J2000 __MJD year mm dd doy s-day ___e-ref(m) ___n-ref(m) ___v-ref(m) _e-mean(m) _n-mean(m) \
_v-mean(m) sig_e(m) sig_n(m) sig_v(m)
made 825681618 61101 2026 3 2 61 18 0.010 0.020 -0.005 0.001 0.002 -0.003 0.006 0.007 0.020
made 825681648 61101 2026 3 2 61 48 0.011 0.020 -0.005 0.001 0.002 -0.003 0.006 0.007 0.020
"""
SINEX = """%=SNX 2.02 XXX 26:070:00000 XXX 26:061:00000 26:061:86370 P 00007 2 S
+SOLUTION/ESTIMATE
*INDEX TYPE__ CODE PT SOLN _REF_EPOCH__ UNIT S __ESTIMATED VALUE____ _STD_DEV___
     1 STAX   AAAA  A    1 26:061:43200 m    2  4.51005478000000E+06 2.00000E-03
     2 STAY   AAAA  A    1 26:061:43200 m    2  4.51005478000000E+06 2.00000E-03
     3 STAZ   AAAA  A    1 26:061:43200 m    2  0.10000000000000E+06 3.00000E-03
     4 VELX   AAAA  A    1 26:061:43200 m/y  2  0.10000000000000E-01 1.00000E-03
     5 STAX   BBBB  A    1 26:061:43200 m    2  4.30437000000000E+06 1.00000E-03
     6 STAY   BBBB  A    1 26:061:43200 m    2  6.81820000000000E+05 1.00000E-03
     7 STAZ   BBBB  A    1 26:061:43200 m    2  4.64224000000000E+06 1.00000E-03
-SOLUTION/ESTIMATE
+SOLUTION/MATRIX_ESTIMATE L COVA
     1     1  4.00000000000000E-06
     2     1  3.00000000000000E-06  4.00000000000000E-06
-SOLUTION/MATRIX_ESTIMATE L COVA
%ENDSNX
"""
SINEX_SERIES = """%=TMS 1.0 XXX 2026:070:00000 XXX 2026:061:00000 2026:063:86370 P made
+TIMESERIES/DATA
* _YYYY-MM-DD _YEAR______  _EAST______ _NORTH_____ _UP________ _SIG_E _SIG_N _SIG_U
 2026-03-02    2026.16438       0.0010      0.0020     -0.0030 0.001 0.002 0.003
-TIMESERIES/DATA
%ENDTMS
"""
TOA5 = """"TOA5","Cliff","CR6","1","CR6.Std.09","CPU:cliff.CR6","2","data"
"TIMESTAMP","RECORD","Disp_Low","Temp_Low","Disp_Up","Temp_Up","Pore","Sun"
"TS","RN","mm","Deg C","mm","Deg F","kPa","W/m2"
"","","Smp","Smp","Smp","Smp","Avg","Avg"
"2026-03-02 00:00:00",0,12.5,4.5,20.0,50,101.5,0
"2026-03-02 00:15:00",1,"NAN",4.5,20.5,"NAN",7999,0
"2026-03-02 00:30:00",2,12.75,-167.1,-9999,50,102,0
"""
