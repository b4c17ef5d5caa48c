"""Makes a channel's records into the measurements that the monitor and the store take."""

import zlib

from epochwatch.config.sensor import METRES, SensorSettings
from epochwatch.config.site import ChannelSettings
from epochwatch.formats.records import BASELINE, BasePosition, Quality, Reading, Record, Solution
from epochwatch.monitor.model import NO_TEMPERATURE, Measurement


class Measurements:
    def __init__(self, settings: ChannelSettings) -> None:
        self.unit: str | None = None  # that a sensor's readings state
        self._sensor = isinstance(settings, SensorSettings)
        length = settings.nature.length if isinstance(settings, SensorSettings) else None
        self._scale = METRES[length] if length else 1.0  # of a reading without a unit
        self._base: int | None = None

    def of(self, records: list[Record]) -> list[Record]:
        """The same records, with each reading as a measurement, and each solution marked with its base."""
        if self._sensor:
            return [
                self._measurement(one) if type(one) is Reading else one for one in records if type(one) is not Solution
            ]
        if self._base is not None or BasePosition in map(type, records):
            self._mark(records)
        return records

    def _measurement(self, reading: Reading) -> Measurement:
        self.unit = reading.unit
        temperature = NO_TEMPERATURE if reading.temperature is None else reading.temperature
        value = reading.value * (1.0 if reading.unit else self._scale)
        return Solution(reading.time, (value, temperature, 0.0), Quality.SERIES, BASELINE)

    def _mark(self, records: list[Record]) -> None:
        """A file's header gives its base's position and no id. A number below zero stands for that position."""
        for record in records:
            if type(record) is BasePosition and record.station_id is None:
                self._base = -1 - zlib.crc32(f"{record.x:.3f} {record.y:.3f} {record.z:.3f}".encode()) % (1 << 23)
            elif type(record) is Solution and record.base_id is None:
                record.base_id = self._base
