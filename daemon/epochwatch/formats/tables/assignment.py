"""Which column of a series holds what, and for which station."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from epochwatch.errors import InputError
from epochwatch.formats.tables.headings import ELLIPSOIDAL, meaning_of, plain_heading
from epochwatch.formats.tables.layout import Column, letters, match_headings, split_heading
from epochwatch.formats.tables.numbers import is_number
from epochwatch.formats.tables.series_columns import (
    ANGLE_PARTS,
    AXES,
    COLUMNS,
    KEYS,
    NO_COLUMN,
    POSITION_KEYS,
    SENSOR_KEYS,
    SIGMA_KEYS,
    TIME_KEYS,
)
from epochwatch.formats.tables.series_quality import QUALITY_WORD
from epochwatch.formats.tables.sheet import CLOCK, DATE, Sheet
from epochwatch.formats.units import is_unit, known_unit, metres_in
from epochwatch.plain import printable

PAIRS = (("east", "north"), ("lat", "lon"), ("x", "y"))  # in the order in which they are preferred
VERTICALS = ("up", "down", "height", "z")
_MEASURED = POSITION_KEYS | set(SENSOR_KEYS)
_UTC = re.compile("utc|gmt", re.IGNORECASE)

Places = dict[str, int]
_Found = defaultdict[str, dict[str, list[int]]]  # for each owner and key, the columns that may be it


class NotInTable(InputError):
    """The table lacks the columns that are needed, so it may be about something else."""


@dataclass(frozen=True)
class Assignment:
    station: str | None  # in a wide table
    places: Places


def option(**headings: str) -> str:
    """The options that name these columns, ready to be typed."""
    pairs = (printable(f"{key}={heading[:80]}") for key, heading in headings.items())
    return " ".join(f"--column {pair if re.fullmatch(r'[-=./A-Za-z0-9_]+', pair) else repr(pair)}" for pair in pairs)


def listed(headings: Iterable[str], most: int = 12) -> str:
    every = [printable(heading[:60]) for heading in headings if heading]
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def assign(sheet: Sheet, names: Mapping[str, str]) -> list[Assignment]:
    """One assignment, or one for each station of a wide table. `names` is the user's `columns`."""
    if unknown := [key for key in names if key not in KEYS]:
        raise InputError(f"{sheet.name}: `columns` has the unknown key {unknown[0]!r}; the keys are {', '.join(KEYS)}")
    given = {key: heading for key, heading in names.items() if heading != NO_COLUMN}
    if "value" in given and given.keys() & POSITION_KEYS:
        raise InputError(f"{sheet.name}: `columns` names a sensor's value or a station's coordinates, not both")
    wanted = _wanted(names, given)
    found = _named(sheet, given)
    if sheet.service and sheet.service.columns:
        return [Assignment(None, _of_service(sheet, names, wanted) | _settle(sheet, found[""]))]
    _add_known(sheet, found, wanted)
    sure = set(found[""])
    _add_worded(sheet, found, wanted)
    owners = _stations(sheet, found)
    if not (owners or _pair(found[""]) or sure & POSITION_KEYS):
        # By itself, `Disp_Up` may as well be the upper of two gauges.
        found[""] = {key: at for key, at in found[""].items() if key not in POSITION_KEYS}
    if len(owners) > 1:
        # A time that stands to the right of the first station, or under its name, serves all.
        first = next((group for group in found.values() if group.keys() & {"time", "date"}), {})
        shared = {key: at for key, at in first.items() if key in TIME_KEYS}
        shared |= {key: at for key, at in found[""].items() if key not in (POSITION_KEYS | SIGMA_KEYS) - given.keys()}
        assignments = [Assignment(owner, _settle(sheet, shared | found[owner])) for owner in owners]
    else:
        assignments = [Assignment(None, _settle(sheet, found[""] | (found[owners[0]] if owners else {})))]
    taken = {at for one in assignments for at in one.places.values()}
    free = [at for at, cells in enumerate(sheet.sample) if at not in taken and cells and not is_number(cells[0])]
    for one in assignments:
        _add_by_content(sheet, one, wanted, free)
    return assignments


def _wanted(names: Mapping[str, str], given: Mapping[str, str]) -> set[str]:
    """The keys to search for. Naming one coordinate turns off the search for others."""
    wanted = set(KEYS) - names.keys() - set(SENSOR_KEYS)
    if given.keys() & (POSITION_KEYS | {"value"}):
        wanted -= POSITION_KEYS | (set() if "lat" in given else {column.key for column in ANGLE_PARTS})
    if "value" in given:
        wanted -= SIGMA_KEYS | {"quality"}
    if given.keys() & {"time", "date", "elapsed"}:
        wanted -= TIME_KEYS - {"zone"}
    return wanted


def _named(sheet: Sheet, given: Mapping[str, str]) -> _Found:
    found: _Found = defaultdict(dict, {"": {}})
    for key, heading in given.items():
        places = [at for at, one in enumerate(sheet.headings) if one == heading]
        places = places or match_headings(sheet.headings, [Column(key, heading=heading)]).get(key, [])
        owned = [(sheet.owners[at] if key not in TIME_KEYS or len(places) > 1 else "", at) for at in places]
        if not owned and key in _MEASURED:
            owned = _family(sheet, heading)
        if not owned:
            raise NotInTable(
                f"{sheet.name}, line {sheet.header.start}: the column `{printable(heading)}` is missing; "
                f"the header has {listed(sheet.headings, 40)}"
            )
        for owner, at in owned:
            found[owner].setdefault(key, []).append(at)
    return found


def _family(sheet: Sheet, word: str) -> list[tuple[str, int]]:
    """`Disp` stands for `Disp_Lower` and `Disp_Upper`, the columns of Lower and Upper."""
    shape = re.compile(rf"{re.escape(word)}[\W_]+(.+)|(.+?)[\W_]+{re.escape(word)}", re.IGNORECASE)
    fits = [(shape.fullmatch(split_heading(heading)[0]), at) for at, heading in enumerate(sheet.headings)]
    family = [(found[1] or found[2], at) for found, at in fits if found]
    return family if len(family) > 1 else []


def _of_service(sheet: Sheet, names: Mapping[str, str], wanted: set[str]) -> Places:
    assert sheet.service
    columns = [Column(key, heading=heading) for key, heading in sheet.service.headings.items()]
    own_position = "east" not in wanted
    return {
        key: places[0]
        for key, places in match_headings(sheet.headings, columns).items()
        if key in wanted or (key not in KEYS and not own_position and key not in names)
    }


def _taken(found: _Found) -> set[int]:
    return {at for group in found.values() for places in group.values() for at in places}


def _add_known(sheet: Sheet, found: _Found, wanted: set[str]) -> None:
    taken, columns = _taken(found), [column for column in COLUMNS if column.key in wanted]
    groups = defaultdict(list)
    for at, owner in enumerate(sheet.owners):
        if at not in taken:
            groups[owner].append(at)
    for owner, own in groups.items():
        for key, places in match_headings([plain_heading(sheet.headings[at]) for at in own], columns).items():
            found[owner][key] = [own[index] for index in places]
    units = [cell for at in found[""].get("unit", ()) for cell in sheet.sample[at]]
    if "unit" in wanted and "value" not in found[""] and not any(map(is_unit, units)):
        found[""].pop("unit", None)  # a unit may as well be a device
    # `mm` is the month after a year, and the minute after an hour.
    for before, key in (("year", "month"), ("hour", "minute")):
        for at in found[""].get(before, [])[:1]:
            if key in wanted and [one.lower() for one in sheet.headings[at + 1 : at + 2]] == ["mm"]:
                found[""][key] = [at + 1]


def _add_worded(sheet: Sheet, found: _Found, wanted: set[str]) -> None:
    """Known names come first: beside a pair of them, only a vertical and sigmas are still looked for."""
    taken, known = _taken(found), {owner: set(group) for owner, group in found.items()}
    for at, heading in enumerate(sheet.headings):
        meaning = None if at in taken else meaning_of(heading)
        if not meaning or meaning.key not in wanted:
            continue
        owner = sheet.owners[at] or meaning.owner
        if not _beaten(meaning.key, known.get(owner, set())) and _may_hold(sheet, at, meaning.key):
            found[owner].setdefault(meaning.key, []).append(at)


def _beaten(key: str, known: set[str]) -> bool:
    if key in known or key not in POSITION_KEYS:
        return key in known
    if key == "z" and _pair(known) in (None, ("x", "y")):
        return False
    return not known.isdisjoint(VERTICALS) if key in VERTICALS else _pair(known) is not None


def _may_hold(sheet: Sheet, at: int, key: str) -> bool:
    """A column whose heading only hints at a length must have numbers, and no other unit."""
    if key in ("quality", "lat", "lon"):
        return True
    unit = sheet.units[at]
    other_unit = unit and not metres_in(unit) and (known_unit(unit) or unit not in sheet.headings[at])
    return not other_unit and (sheet.is_numeric(at) or not sheet.sample[at])


def _pair(keys: Iterable[str]) -> tuple[str, str] | None:
    keys = set(keys)
    return next((pair for pair in PAIRS if keys.issuperset(pair)), None)


def _stations(sheet: Sheet, found: _Found) -> list[str]:
    """The owners whose columns are used: none, one whose name is a mere prefix, or the stations of a wide table."""
    named = {owner: group for owner, group in found.items() if owner}
    if sensors := [owner for owner, group in named.items() if "value" in group]:
        return sensors
    if _pair(found[""]) or "value" in found[""]:
        return []
    for pair in PAIRS:
        if owners := [owner for owner, group in named.items() if _pair(group) == pair]:
            # A station that measures only its height still belongs to a wide table.
            partial = [owner for owner, group in named.items() if not _pair(group) and group.keys() & {*pair, "up"}]
            chosen = {*owners, *partial} if len(owners) > 1 else set(owners)
            return [owner for owner in named if owner in chosen]
    # One word, such as `up`, is too little: it takes a unit of length or a row of names too.
    lone = [(owner, group[axis][0]) for owner, group in named.items() for axis in AXES if axis in group]
    single = list({owner: None for owner, at in lone if sheet.owners[at] or metres_in(sheet.units[at])})
    return single if len(single) > 1 and not found[""].keys() & POSITION_KEYS else []


def _settle(sheet: Sheet, group: Mapping[str, list[int]]) -> Places:
    places = {}
    for key, found in group.items():
        headings = [sheet.headings[at] for at in found]
        if len(found) > 1 and key == "height":
            best = [at for at in found if ELLIPSOIDAL.search(sheet.headings[at]) or sheet.headings[at][0] == "h"]
            found = best if len(best) == 1 else found
        if len(found) > 1 and key in TIME_KEYS:
            best = [at for at in found if _UTC.search(sheet.headings[at])]
            found = best if len(best) == 1 else found
        if len(found) > 1 and key in _MEASURED | {"time", "date"}:
            same = len({letters(heading).casefold() for heading in headings}) == 1
            problem = f"are headed {headings[0][:40]!r}" if same else f"may be `{key}` ({listed(headings)})"
            cure = "rename all but one" if same else f"choose one, as with {option(**{key: headings[0]})}"
            raise InputError(f"{sheet.name}, line {sheet.header.start}: {len(found)} columns {problem}; {cure}")
        places[key] = found[0]
    return places


def _add_by_content(sheet: Sheet, assignment: Assignment, wanted: set[str], free: list[int]) -> None:
    """Dates, clocks and words such as FLOAT are known under any heading."""
    places = assignment.places
    dated = any(sheet.holds(places[key], DATE) for key in ("time", "date") if key in places)
    counted = "date" in places or "year" in places or ("time" in places and not sheet.holds(places["time"], CLOCK))
    timer = "time" in places and split_heading(sheet.headings[places["time"]])[0].lower() == "t"
    if "date" in wanted and not dated and (not counted or timer):
        dates = [at for at in free if sheet.holds(at, DATE)]
        dates.sort(key=lambda at: not _UTC.search(sheet.headings[at]))
        if len(dates) > 1:
            first, *others = (sheet.headings[at] for at in dates)
            sheet.notes.append(
                f"{sheet.name}: `{listed([first])}` was taken to be the time, and not {listed(others)}; "
                f"{option(time=others[0])} says otherwise"
            )
        if dates:
            places["date"] = dates[0]
    day = places.get("date", places.get("time", places.get("year")))
    clocked = any(sheet.holds(places[key], CLOCK) for key in ("time", "hour") if key in places)
    if day is not None and "time" in wanted and not clocked and not any(":" in cell for cell in sheet.sample[day]):
        for at in [at for at in free if sheet.holds(at, CLOCK)][:1]:
            if "time" in places and "date" not in places and "year" not in places:
                places["date"] = places["time"]
            places["time"] = at
    for angle, sides in (("lat", {"N", "S"}), ("lon", {"E", "W"})):
        after = max((at for key, at in places.items() if key.startswith(angle)), default=-2) + 1
        if after in range(len(sheet.headings)) and sheet.sample[after] and sides.issuperset(sheet.sample[after]):
            places[f"{angle}_side"] = after
    if "quality" in wanted and not ("quality" in places and sheet.holds(places["quality"], QUALITY_WORD)):
        worded = [at for at in free if sheet.holds(at, QUALITY_WORD)]
        if worded and assignment.station is None:
            places["quality"] = worded[0]
