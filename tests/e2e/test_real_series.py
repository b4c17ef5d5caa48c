"""Real antennas at rest, the same with steps added, and a real earthquake, through `replay`."""

from datetime import datetime

import pytest

from epochwatch.config.stream import FormatSettings
from epochwatch.formats.records import Solution
from epochwatch.formats.streams.decoder import Decoder
from epochwatch.geodesy.frames import LocalFrame
from epochwatch.times import HOUR, MINUTE, iso, parse_time
from tests.support.cli import lines, of_type
from tests.support.data import recorded_bytes, recording
from tests.support.stations import Bench

HERS = "static-rtk-series/hers-hert_20180101_enu.pos.gz"
BDS = ("static-rtk-series/bds-217m_20260626_enu.pos.gz", "static-rtk-series/bds-217m_20260630_enu.pos.gz")
CLAS = "static-rtk-series/clas-vrs_20190827.nmea.gz"
HONG_KONG = "static-rtk-series/hongkong-ublox_20161005_comma.pos.gz"
STEPPED_12_MM = {"P092", "P093", "P567", "P570", "P571", "P573"}


def movement_alerts(records):
    """All but `jump` notices and what concerns the data rather than the ground."""
    firing = of_type(records, "alert", state="firing")
    return [
        a for a in firing if a["kind"] not in ("no_data", "no_fix") and (a["kind"], a["level"]) != ("jump", "notice")
    ]


def with_step(folder, name, start, column, size):
    """A copy of an east, north, up recording with `size` added to a column from a time on."""
    rows = []
    for row in recorded_bytes(name).decode().splitlines():
        cells = row.split()
        if row[0] != "%" and datetime.strptime(f"{row[:19]}Z", "%Y/%m/%d %H:%M:%S%z").timestamp() >= start:
            cells[2 + column] = f"{float(cells[2 + column]) + size:.4f}"
            row = " ".join(cells)
        rows.append(row)
    path = folder / "P1.pos"
    path.write_text("\n".join(rows) + "\n")
    return path


def first_displacement(records):
    return min(parse_time(alert["time"]) for alert in movement_alerts(records) if alert["kind"] == "displacement")


@pytest.mark.parametrize(
    ("names", "epoch", "reference"),
    [
        *(((HERS,), "1h", reference) for reference in ("1h", "6h", "12h")),
        *((BDS, "1h", reference) for reference in ("1h", "6h", "12h", "24h", "3d")),
        (BDS[1:], "15m", "3h"),
        ((CLAS,), "1m", "15m"),
        ((CLAS,), "5m", "30m"),
        ((HONG_KONG,), "1m", "10m"),
    ],
)
def test_antennas_at_rest_raise_nothing_above_a_jump_notice(names, epoch, reference):
    records = lines("replay", *(f"P1={recording(name)}" for name in names), "--epoch", epoch, "--reference", reference)
    assert movement_alerts(records) == []
    assert of_type(records, "epoch", verdict="stable")
    assert not of_type(records, "epoch", verdict="moved")


@pytest.mark.parametrize("hour", range(12, 24))
def test_20_mm_added_to_north_from_any_hour_is_found_within_two_epochs(tmp_path, hour):
    start = parse_time("2018-01-01") + hour * HOUR
    records = lines("replay", with_step(tmp_path, HERS, start, 1, 0.02), "--epoch", "1h", "--reference", "12h")
    assert 0 < first_displacement(records) - start <= 2 * HOUR


@pytest.mark.parametrize(("column", "size", "hours"), [(0, 0.03, 3), (1, 0.02, 2), (2, -0.1, 3), (0, 0.5, 1)])
@pytest.mark.parametrize("start", ["2026-06-30T18:00", "2026-07-01T02:00"])
def test_steps_are_found_among_real_wrong_fixes_four_days_after_the_reference(tmp_path, start, column, size, hours):
    later = with_step(tmp_path, BDS[1], parse_time(start), column, size)
    records = lines("replay", f"P1={recording(BDS[0])}", f"P1={later}", "--reference", "24h")
    assert 0 < first_displacement(records) - parse_time(start) <= hours * HOUR


@pytest.mark.parametrize(
    ("name", "minute", "size", "kind", "within"),
    [(CLAS, 30, 0.15, "displacement", 30), (CLAS, 30, 0.3, "jump", 1), (HONG_KONG, 20, 0.05, "jump", 1)],
)
def test_steps_are_found_in_recordings_of_an_hour_or_less(name, minute, size, kind, within):
    decoder = Decoder(FormatSettings())
    solutions = [one for one in (*decoder.feed(recorded_bytes(name)), *decoder.flush()) if isinstance(one, Solution)]
    start = solutions[0].time + minute * MINUTE
    for one in solutions:
        if one.time >= start:
            one.position = LocalFrame(*one.position).to_geodetic(0.0, size, 0.0)
    bench = Bench(epoch="1m", reference="15m").add(solutions)
    bench.keep(bench.pipeline.end_of_data("P1"))
    assert 0 <= parse_time(bench.alerts(kind=kind)[0]["time"]) - start <= within * MINUTE


def test_the_ridgecrest_earthquakes_are_found_in_daily_series(tmp_path):
    files = []
    for name in sorted(STEPPED_12_MM):
        header, *rows = recorded_bytes(f"daily-networks/ridgecrest/{name}.cwu.nam14.csv").decode().splitlines()
        files.append(tmp_path / f"{name}.csv")
        files[-1].write_text("\n".join([header, *(row for row in rows if "2017" <= row < "2019-08")]))
    options = ("--epoch", "1d", "--reference", "2017-01-01/2019-01-01", "--trend", "seasonal")
    alerts = movement_alerts(lines("replay", *files, *options))
    quake, deadline = iso(parse_time("2019-07-04")), iso(parse_time("2019-07-11"))
    found = {a["station"] for a in alerts if quake <= a["time"] <= deadline}
    assert found - {None} == STEPPED_12_MM
    assert len({alert["id"] for alert in alerts if "2019" < alert["time"] < quake}) <= 1
