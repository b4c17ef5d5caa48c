"""Whether the reading of a table makes sense: no stations merged, and no telling column left unused."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epochwatch.errors import InputError
from epochwatch.formats.tables.assignment import VERTICALS, NotInTable, listed, option
from epochwatch.formats.tables.headings import meaning_of
from epochwatch.formats.tables.series_columns import POSITION_KEYS
from epochwatch.formats.tables.series_quality import ASK_CODES, codes_in
from epochwatch.formats.tables.series_stations import rows_by_station
from epochwatch.formats.tables.sheet import Sheet
from epochwatch.formats.tables.table import Array, Table
from epochwatch.formats.units import metres_in
from epochwatch.times import DAY, HOUR

_STATE = re.compile(r"stat(?:us|e)|mode|flag|qual|fix|sol(?:n|ution)|rtk", re.IGNORECASE)
_FIX = re.compile(r"fix|rtk|carr|soln?.?type", re.IGNORECASE)
_COUNT = re.compile(r"sat|^n?sv|^ns$|count|record|alarm|alert|level", re.IGNORECASE)
_SINKING = re.compile(r"settle|subsid|setzung", re.IGNORECASE)
_COLLAPSED = 0.4  # of the rows; two stations on the same times lose half
_APART = 2.0  # m
_EXPLAINED = 0.05  # of the rows, where another column tells them apart

Labels = Mapping[str, Sequence[str]]  # the unused columns of names and whole numbers, by heading


def check_clashes(table: Table, clashes: Sequence[tuple[int, int]], times: Array, labels: Labels) -> None:
    """`clashes` are the pairs of rows of one station that have the same time and other values."""
    if not clashes:
        return
    share = len(clashes) / max(len(table) - len(table.faults), 1)
    first, second = (table.lines[row] for row in clashes[0])
    problem = f"{table.name}: {len(clashes)} rows have the time of another row, as on lines {first} and {second}"
    telling = [
        heading
        for heading, cells in labels.items()
        if sum(cells[a] != cells[b] for a, b in clashes) >= 0.95 * len(clashes)
        and not _COUNT.search(heading)
        and (2 * len(set(cells)) <= len(cells) or not all(map(str.isdigit, cells)) or len(cells) < 10)
    ]
    if telling and (share >= _COLLAPSED or (share >= _EXPLAINED and len(clashes) > 2)):
        heading = min(telling, key=lambda one: len(set(labels[one])))
        cure = f"if it names stations, give {option(station=heading)}"
        if all(map(str.isdigit, labels[heading])) and not (np.nan_to_num(times) % HOUR).any():
            cure += f"; if it is a part of the time, name that, as with {option(hour=heading)}"
        raise InputError(f"{problem}, and differ under `{listed([heading])}`; {cure}")
    if share >= _COLLAPSED and len(clashes) > 1:
        raise InputError(
            f"{problem}, but other values; name the column of stations (--column station=HEADING) or the rest of the "
            "time (--column hour=HEADING, or minute, second, second_of_day)"
        )
    days = {times[row] // DAY for row, _ in clashes}
    sunday = all(day % 7 == 3 for day in days) and all(times[row] % DAY < 4 * HOUR for row, _ in clashes)
    advice = "; if the clocks went back then, give --time-zone" * sunday
    table.notes.append(f"{problem}, but other values; the last of each is used{advice}")


def check_places(table: Table, metres: Array, times: Array, labels: Labels) -> None:
    """Prisms are sighted one after another, so their rows share no time. They still lie apart."""
    good = np.isfinite(metres).all(axis=1) & np.array([line not in table.faults for line in table.lines])
    for heading, cells in labels.items():
        if _STATE.search(heading) or _COUNT.search(heading) or not 1 < len(set(cells)) <= len(cells) / 3:
            continue
        groups = [rows[good[rows]] for rows in rows_by_station(cells).values() if good[rows].sum() > 2]
        if len(groups) < 2:
            continue
        a, b = sorted(groups, key=len)[-2:]
        centres = [np.median(metres[rows], axis=0) for rows in (a, b)]
        spread = max(np.median(np.abs(metres[rows] - at).max(axis=1)) for rows, at in zip((a, b), centres, strict=True))
        # Side by side in time, which the rows before and after a slide never are.
        (a_start, a_middle, a_end), (b_start, b_middle, b_end) = (
            np.percentile(times[rows], (5, 50, 95)) for rows in (a, b)
        )
        together = a_start < b_middle < a_end and b_start < a_middle < b_end
        if together and (apart := float(np.linalg.norm(centres[0] - centres[1]))) > max(0.5, 20 * spread):
            raise InputError(
                f"{table.name}: rows that differ under `{listed([heading])}` lie {apart:.1f} m apart; if it names "
                f"stations, give {option(station=heading)}, and if not, --column station=-"
            )


def check_rounds(table: Table, metres: Array) -> None:
    """Rows that go round several places, time after time, are those of several stations."""
    places = metres[np.isfinite(metres).all(axis=1)][:2000]

    def step(lag: int) -> float:
        return float(np.median(np.linalg.norm(places[lag:] - places[:-lag], axis=1)))

    if len(places) > 5 and (apart := step(1)) > _APART:
        for count in range(2, min(len(places) // 3, 100) + 1):
            if 0 < step(count) < apart / 200:
                raise InputError(
                    f"{table.name}: the rows go round {count} places some {apart:.0f} m apart; name the column of "
                    "stations with --column station=HEADING, or give --column station=- if they are one station's"
                )


def check_codes(table: Table, labels: Labels) -> None:
    for heading, cells in labels.items():
        codes = codes_in(cells).keys()
        # As NMEA or RTKLIB would change between fixed and float. Other numbers under `Status` may be anything.
        known = {4, 5} <= codes <= {0, 1, 2, 4, 5} or {1, 2} <= codes <= {1, 2, 5}
        if (known and _STATE.search(heading)) or (len(codes) > 1 and _FIX.search(heading)):
            raise InputError(
                f"{table.name}: `{listed([heading])}` looks like the type of fix; if it is, add "
                f"{option(quality=heading)} and {ASK_CODES}; --column quality=- uses every row"
            )


def check_unused(sheet: Sheet, table: Table, read: Collection[str], unused: Sequence[int]) -> None:
    """`read` are the keys whose columns were used. Another form of a coordinate that was read is no loss."""
    own = {key: table.headings[key] for key in read if key in POSITION_KEYS and key in table}
    flat = own.keys().isdisjoint(VERTICALS)
    numeric = [at for at in unused if sheet.is_numeric(at)]
    meanings = {at: meaning for at in numeric if (meaning := meaning_of(sheet.headings[at]))}
    for at in numeric if flat else ():
        heading = sheet.headings[at]
        if _SINKING.search(heading) or (at in meanings and meanings[at].key in VERTICALS):
            raise InputError(
                f"{table.name}: `{listed([heading])}` may be the vertical; give {option(**own, up=heading)} if it is "
                f"(down= if it grows downward), or {option(**own)} if not"
            )
    others = [sheet.headings[at] for at, one in meanings.items() if one.owner and one.key in POSITION_KEYS]
    beside = {at + 1 for at, heading in enumerate(sheet.headings) if heading in own.values()}
    spare = [
        sheet.headings[at]
        for at in numeric
        if at not in meanings and (metres_in(sheet.units[at]) or (not sheet.units[at] and at in beside))
    ]
    if len(others) > 1:
        text = f"{listed(others, 6)} look like coordinates too and were not used; --column can name them"
        table.notes.append(f"{table.name}: {text}")
    elif flat and spare:
        text = f"no column was found for up; if it is `{listed(spare[:1])}`, give {option(**own, up=spare[0])}"
        table.notes.append(f"{table.name}: {text} (down= if it grows downward)")


def no_coordinates(sheet: Sheet, unused: Sequence[int]) -> InputError:
    numeric = [at for at in unused if (sheet.is_numeric(at) or not sheet.sample[at]) and sheet.headings[at]]
    if not numeric:
        return NotInTable(f"{sheet.name}: no coordinates were found, nor any other column of numbers")
    example = sheet.headings[next((at for at in numeric if metres_in(sheet.units[at])), numeric[0])]
    return NotInTable(
        f"{sheet.name}: no coordinates were found among {listed((sheet.headings[at] for at in numeric), 24)}; name "
        f"them, as with {option(east=example)} (and north, up; or lat, lon, height), or a sensor's readings, as with "
        f"{option(value=example)}; in the settings, that is `columns`"
    )
