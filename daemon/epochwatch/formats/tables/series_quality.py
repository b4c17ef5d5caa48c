"""The quality of a row, from words or from a maker's codes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

from epochwatch.errors import InputError
from epochwatch.formats.records import Quality
from epochwatch.formats.streams.quality_codes import CODES, coded
from epochwatch.formats.tables.layout import letters
from epochwatch.formats.tables.table import Table

QUALITY_WORD = re.compile(
    r"(?:rtk|ppk|narrow|wide|l1|no|[23]d)?[ _-]?(?:fix|fixed|float|floating|single|autonomous|dgps|dgnss|(?<=_)int)"
    r"(?:[ _-]?(?:rtk|solution))?$",
    re.IGNORECASE,
)
# The first that fits counts, so that "no fix" and "DGPS fix" are not fixed.
_WORDS = (
    (r"^no(ne| ?fix| solution)?$|invalid|^(bad|false|failed|error|rejected)$", Quality.NONE),
    ("float|not fixed|unfixed", Quality.FLOAT),
    (r"single|autonomous|standalone|[23]d\b", Quality.SINGLE),
    ("dgps|dgnss", Quality.DGPS),
    *((quality.value, quality) for quality in (Quality.SBAS, Quality.PPP, Quality.ESTIMATED, Quality.HELD)),
    (r"fix|\bint\b", Quality.FIXED),
)
_SCHEME_OF = {"carrsoln": "ublox", "gpsquality": "nmea", "fixquality": "nmea"}  # the formats' own words
_VALID, _NO = re.compile(r"(?:is.?)?valid", re.IGNORECASE), ("false", "no", "n", "0")
_CODE = re.compile(r"[0-9](?:[.,]0*)?")
ASK_CODES = "give --quality-codes nmea (4 is fixed), rtklib (1 is fixed) or ublox (2 is fixed)"


def worded(cell: str) -> Quality | None:
    words = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", cell).lower())
    return next((quality for mark, quality in _WORDS if re.search(mark, words)), None)


def tells_quality(heading: str, cells: Sequence[str]) -> bool:
    """Whether a column that was not known at its top says further down that a row is float, or not valid."""
    words = set(cells)
    if _VALID.fullmatch(heading):
        return any(word.lower() in _NO for word in words)
    return len(words) < 20 and any(QUALITY_WORD.match(word) and worded(word) is Quality.FLOAT for word in words)


def codes_in(cells: Sequence[str]) -> Counter[int]:
    """Nothing for a measured value, such as a discharge."""
    codes: Counter[int] = Counter()
    for cell, count in Counter(cells).items():
        if _CODE.fullmatch(cell):
            codes[int(cell[0])] += count
    return codes if 10 * codes.total() >= 9 * sum(map(bool, cells)) else Counter()


def qualities(table: Table, scheme: str | None, own: Mapping[str, str]) -> list[Quality]:
    """`scheme` is the setting `quality_codes`, and `own` are the codes of a known layout."""
    cells, heading = table.texts("quality"), table.heading("quality")
    if own and "quality" in table:
        return [Quality(own.get(cell, "none")) for cell in cells]
    if _VALID.fullmatch(heading):
        return [Quality.NONE if cell.lower() in _NO else Quality.SERIES for cell in cells]
    meanings = {cell: worded(cell) or Quality.SERIES for cell in set(cells)}
    codes = codes_in(cells)
    if codes and not scheme and (scheme := "rtklib" if heading == "Q" else _SCHEME_OF.get(letters(heading).lower())):
        fixed = CODES[scheme].index(Quality.FIXED)
        table.notes.append(f"{table.name}: `{heading}` was read as {scheme}'s codes, where {fixed} is fixed")
    if codes and scheme:
        meanings |= {cell: coded(int(cell[0]), scheme) for cell in meanings if _CODE.fullmatch(cell)}
    elif len(codes) > 1:
        raise InputError(
            f"{table.name}: the codes under `{heading}` ({', '.join(map(str, sorted(codes)))}) differ between makers; "
            f"{ASK_CODES}, or --column quality=- to use every row"
        )
    elif codes:
        table.notes.append(
            f"{table.name}: every row is used, as all have the code {min(codes)} under `{heading}`; "
            f"before another code comes, {ASK_CODES}"
        )
    elif {Quality.FIXED, Quality.SERIES} <= set(meanings.values()):
        strange = min(cell for cell, meaning in meanings.items() if meaning is Quality.SERIES)
        table.notes.append(f"{table.name}: rows with {strange[:40]!r} under `{heading}` are used like fixed ones")
    return [meanings[cell] for cell in cells]
