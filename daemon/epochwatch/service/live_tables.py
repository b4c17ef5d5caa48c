"""Tables that arrive whole while the daemon runs: parsed off the event loop, and once for all their stations."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.records import Reading, Solution

if TYPE_CHECKING:
    from epochwatch.formats.tables.series import Series

_KEPT, _KEPT_FOR = 16, 30.0  # tables, and seconds; the stations of one source come for a table at about one time
_REMEMBERED = 64  # files of a station whose rows are known

_thread = ThreadPoolExecutor(1, "tables")
_parsed: dict[tuple[str, bytes, str], "Future[Series]"] = {}


async def parse_table(name: str, content: bytes, settings: FormatSettings) -> "Series":
    from epochwatch.formats.tables.series import read_series

    key = name, content, settings.reading_key
    if key not in _parsed:
        if len(_parsed) >= _KEPT:
            del _parsed[next(iter(_parsed))]
        _parsed[key] = _thread.submit(read_series, content, name, settings)
        asyncio.get_running_loop().call_later(_KEPT_FOR, _forget, hash(key))
    # A station that is stopped must not cancel the work for the others.
    return await asyncio.shield(asyncio.wrap_future(_parsed[key]))


def _forget(mark: int) -> None:
    """By its hash, since a timer that held the key would keep the content alive."""
    for key in [key for key in _parsed if hash(key) == mark]:
        del _parsed[key]


class NewRows:
    """Tells the rows that a table did not have when it last came, also those that were filled in before its end."""

    def __init__(self) -> None:
        self._times: dict[str, NDArray[np.float64]] = {}

    def of(self, name: str, rows: list[Solution | Reading]) -> list[Solution | Reading]:
        times = np.array([row.time for row in rows])
        known = np.isin(times, self._times.pop(name, ()))
        self._times[name] = times
        if len(self._times) > _REMEMBERED:
            del self._times[next(iter(self._times))]
        return [rows[at] for at in np.flatnonzero(~known).tolist()]
