"""The column that tells the stations of a long table apart."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from epochwatch.formats.tables.layout import letters
from epochwatch.formats.tables.series_columns import TIME_KEYS
from epochwatch.formats.tables.sheet import CLOCK, DATE, Sheet
from epochwatch.formats.tables.table import Table

_THINGS = (
    "station|site|stn|sta|point|pt|prism|target|marker|mark|monument|device|dev|sensor|node|rover|gauge|"
    "stat(?=code|id)|punkt|messpunkt|punto|bod|测点|点|站点|测站|监测点|点位|设备"
)
_SURE = re.compile(rf"(?:{_THINGS})(?:id|name|no|nr|number|code|eui|nummer|编号|名称|号|名)?|pid")
_PERHAPS = re.compile("name|id|label|code|location|instrument")  # or a row's own number
_FRACTION = re.compile(r"[-+−]?\d*[.,]\d")


def label_columns(sheet: Sheet, used: Collection[int]) -> list[int]:
    """The unused columns that hold names or whole numbers, and so may tell rows apart."""
    return [
        at
        for at, heading in enumerate(sheet.headings)
        if at not in used
        and sheet.sample[at]
        and (is_name_heading(heading) or not any(sheet.holds(at, kind) for kind in (_FRACTION, DATE, CLOCK)))
    ]


def is_name_heading(heading: str) -> bool:
    return bool(_SURE.fullmatch(_folded(heading)))


def _folded(heading: str) -> str:
    return letters(heading[:200]).casefold()


def station_column(whole: Table, places: dict[str, int], labels: Sequence[int]) -> int | None:
    """Of the columns that are headed like names, the one that leaves the fewest rows on one time."""
    known = [places["station"]] if "station" in places else []
    moments = list(zip(*(whole.texts(str(at)) for key, at in places.items() if key in TIME_KEYS), strict=True))
    alone = len(set(moments))
    best, best_score = None, (0, False, False)
    for at in (*known, *labels):
        heading, cells = _folded(whole.headings[str(at)]), whole.texts(str(at))
        sure = at in known or bool(_SURE.fullmatch(heading))
        if not sure and not _PERHAPS.fullmatch(heading):
            continue
        names = set(cells) - {""}
        apart = len(set(zip(moments, cells, strict=True))) if moments else 0
        counter = len(names) == len(cells) > 1
        if not names or (counter and not sure and (apart == alone or (alone > 1 and all(map(str.isdigit, names))))):
            continue
        if (score := (apart, len(names) > 1 and (sure or not best), sure)) > best_score:
            best, best_score = at, score
    return best


def rows_by_station(names: Sequence[str]) -> dict[str, NDArray[np.intp]]:
    rows = defaultdict(list)
    for row, name in enumerate(names):
        rows[name].append(row)
    return {name: np.array(own) for name, own in rows.items()}
