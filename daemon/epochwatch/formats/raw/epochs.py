"""Arrays of observations as the records of a stream: one for each constellation at each epoch."""

import numpy as np

from epochwatch.formats.gpstime import to_utc
from epochwatch.formats.records import Observations
from epochwatch.formats.streams.tally import Sky, Tally
from epochwatch.gnss.signals import SYSTEMS, Table

NOT_RTCM = 0  # the `message` of such a record


class EpochWriter:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._sky = Sky(tally)
        self._epochs = 0

    def write(self, rows: Table) -> None:
        """`rows` are whole epochs, in any order."""
        if not len(rows):
            return
        rows = rows.take(np.lexsort((rows["satellite"], rows["time"])))
        times, satellites = rows["time"], rows["satellite"]
        later = np.diff(times, prepend=-np.inf) != 0
        starts = np.flatnonzero(later | (np.diff(satellites // 100, prepend=-1) != 0))
        counts = np.add.reduceat(later | (np.diff(satellites, prepend=-1) != 0), starts, dtype=int).tolist()
        more = [*(~later[starts[1:]]).tolist(), False]
        stops, data, size = [*starts[1:].tolist(), len(rows)], rows.tobytes(), rows.itemsize
        columns = starts.tolist(), stops, times[starts].tolist(), (satellites[starts] // 100).tolist(), counts, more
        for start, stop, time, system, count, goes_on in zip(*columns, strict=True):
            packed = data[start * size : stop * size]
            self._tally.records.append(Observations(to_utc(time), NOT_RTCM, 0, SYSTEMS[system], count, goes_on, packed))
            if self._sky.wants(self._epochs):
                for satellite, strength in rows[["satellite", "strength"]][start:stop].tolist():
                    if strength > 0:
                        self._sky.add(SYSTEMS[system], satellite, strength)
            self._epochs += not goes_on
