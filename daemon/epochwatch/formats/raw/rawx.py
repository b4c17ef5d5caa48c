"""u-blox RXM-RAWX: a receiver's ranges and phases at one epoch."""

import struct

import numpy as np

from epochwatch.formats.gpstime import EARLIEST, GPS_ZERO, LATEST, WEEK
from epochwatch.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, OBSERVATION, QZSS, Table

SYSTEM_OF_ID = {0: GPS, 2: GALILEO, 3: BEIDOU, 5: QZSS, 6: GLONASS}
MAX_NUMBER = 63  # of a satellite; GLONASS ones are 255 until their slot is known
# The RINEX code of each `sigId`.
_CODES = {
    GPS: {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    GALILEO: {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C"},
    BEIDOU: {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"},
    QZSS: {0: "1C", 4: "2S", 5: "2L", 8: "5I", 9: "5Q"},
    GLONASS: {0: "1C", 2: "2C"},
}
_HEAD = struct.Struct("<dHxB4x")
_MEASUREMENT = struct.Struct("<dd4xBBBxHB3xBx")
_LARGEST = 1e10  # metres or cycles: far beyond any satellite, and the most that RINEX holds
_RANGE_VALID, _PHASE_VALID, _HALF_CYCLE_KNOWN, _HALF_CYCLE_TAKEN = 1, 2, 4, 8


class RawxReader:
    """Remembers each signal's lock time, from which it tells cycle slips."""

    def __init__(self) -> None:
        self.time = 0.0  # of the last epoch
        self._locks: dict[tuple[int, str], tuple[int, int]] = {}

    def read(self, payload: bytes) -> Table:
        """ValueError or struct.error if the message is malformed. Before the receiver knows the time, it is empty."""
        seconds, week, count = _HEAD.unpack_from(payload)
        if len(payload) != _HEAD.size + count * _MEASUREMENT.size or not 0 <= seconds <= WEEK:
            raise ValueError
        time, rows, locks = GPS_ZERO + week * WEEK + seconds, [], {}
        measurements = _MEASUREMENT.iter_unpack(payload[_HEAD.size :]) if EARLIEST < time < LATEST else ()
        for code, phase, system_id, number, signal, lock, strength, status in measurements:
            system = SYSTEM_OF_ID.get(system_id)
            if system is None or signal not in _CODES[system] or not 0 < number <= MAX_NUMBER:
                continue
            satellite, name = 100 * system + number, _CODES[system][signal]
            before, half = self._locks.get((satellite, name)), status & _HALF_CYCLE_TAKEN
            locks[satellite, name] = lock, half
            slip = not lock or (before is not None and (lock < before[0] or half != before[1]))
            code = code if status & _RANGE_VALID and 0 < code < _LARGEST else np.nan
            phase = phase if status & _PHASE_VALID and status & _HALF_CYCLE_KNOWN and abs(phase) < _LARGEST else np.nan
            rows.append((time, satellite, int(name[0]), name[1], code, phase, strength or np.nan, slip))
        self.time, self._locks = time, locks
        return np.array(rows, OBSERVATION)
