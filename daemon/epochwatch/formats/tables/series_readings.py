"""The rows of a sensor's table as readings."""

import math
from dataclasses import replace

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.records import Reading
from epochwatch.formats.tables.series_values import clear_fillers, quantities, unit_above
from epochwatch.formats.tables.table import Array, Table
from epochwatch.formats.units import celsius, is_unit, metres_in


def read_readings(table: Table, times: Array, settings: FormatSettings) -> tuple[list[Reading | None], dict[str, str]]:
    """A reading for each row that has a value, and what each column was taken to be."""
    if fillers := clear_fillers(table, "value"):
        table.notes.append(
            f"{table.name}: {fillers} fillers such as -9999 under `{table.heading('value')}` are no value"
        )
    found = quantities(table, "value", unit_above(table) or settings.unit, blank=True)
    # A remark in brackets is not the unit that the user states.
    remark = table.units.get("value") if settings.unit and not is_unit(table.units.get("value") or "") else None
    units = [settings.unit if unit == remark else unit for unit in found.units]
    sizes = {unit: metres_in(unit) for unit in set(units)}
    if len(kinds := {"m" if sizes[unit] else unit for unit in sizes if unit}) > 1 and "station" not in table:
        table.notes.append(
            f"{table.name}: `{table.heading('value')}` changes its unit: {', '.join(sorted(kinds))[:80]}"
        )
    readings = [
        None if math.isnan(value) else Reading(time, value * (sizes[unit] or 1.0), warmth, "m" if sizes[unit] else unit)
        for time, value, warmth, unit in zip(
            times.tolist(), found.values.tolist(), _temperatures(table), units, strict=True
        )
    ]
    unit = "each row's unit" if len(sizes) > 1 else units[0] or "no stated unit"
    return readings, {"value": f"value, in {unit}", "temperature": "temperature", "unit": "unit"}


def _temperatures(table: Table) -> list[float | None]:
    """A bad temperature costs a row only that."""
    if "temperature" not in table:
        return [None] * len(table)
    apart = replace(table, faults={})
    clear_fillers(apart, "temperature")
    found = quantities(apart, "temperature", None, blank=True)
    values = [celsius(value, unit) for value, unit in zip(found.values.tolist(), found.units, strict=True)]
    if bad := values.count(None) - apart.texts("temperature").count(""):
        table.notes.append(f"{table.name}: {bad} cells under `{table.heading('temperature')}` cannot be a temperature")
    return values
