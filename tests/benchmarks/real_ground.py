"""The scoreboard: every real series through the monitor, beside the released build and a threshold on a graph.

A *call* is a warning or an alarm that fires, escalates or worsens. Labels of rest and movement are model-labelled from
plots, except GAGE's list of offsets and the times of the two failures. Settings are the defaults, but for a shorter
reference on records of a few days.
"""

import argparse
import copy
import json
import math

import numpy as np

from epochwatch.simulate import movement
from epochwatch.times import DAY, HOUR, MINUTE, YEAR, parse_duration, parse_time
from tests.support import real_series as real
from tests.support.ground import Pipeline, calls, feed, site_of
from tests.support.peers import ask_released, by_hand
from tests.support.real_series import when

GOLDEN_ANGLE = 137.5  # degrees between the bearings of added steps


class Monitor:
    def watch(self, series, **settings):
        return feed(Pipeline(site_of(series, **settings)), series)

    def delays(self, series, name, onsets, size, patience, **settings):
        """Seconds from each added step to the next call at its station. A size of None is the stated detectable one."""
        pipeline, reached, found = Pipeline(site_of(series, **settings)), -math.inf, []
        stated = None
        for number, onset in enumerate(onsets):
            for sample in feed(pipeline, series, reached, onset, keep=("Sample",) * (size is None)):
                if sample["measurement"] == "detectable" and sample["station"] == name:
                    stated = sample["fields"].get("h_12h" if patience < DAY else "h_8d")
            reached, (times, values) = onset, series[name]
            if size or stated:
                added = movement.along(movement.step(times, onset, size or stated), number * GOLDEN_ANGLE)
                moved = series | {name: (times, values + added[:, : values.shape[1]])}
                told = calls(feed(copy.deepcopy(pipeline), moved, onset, onset + patience), name)
                found.append(told[0]["at"] - onset if told else math.inf)
        return found


class ByHand:
    def watch(self, series, reference="3d", **_):
        return by_hand(series, parse_duration(reference))

    def delays(self, series, name, onsets, size, patience, **settings):
        found, (times, values) = [], series[name]
        for number, onset in enumerate(onsets if size else ()):
            added = movement.along(movement.step(times, onset, size), number * GOLDEN_ANGLE)[:, : values.shape[1]]
            part = times < onset + patience
            records = self.watch({name: (times[part], (values + added)[part])}, **settings)
            found.append(min([one["at"] - onset for one in calls(records) if one["at"] > onset], default=math.inf))
        return found


def hours(seconds):
    return "never" if seconds == math.inf else f"{seconds / HOUR:.1f} h"


def median(delays):
    return hours(float(np.median(delays))) if delays else "-"


def share(delays):
    return f"{sum(map(math.isfinite, delays))} of {len(delays)}" if delays else "-"


def years(series):
    return sum(len(times) * float(np.median(np.diff(times))) for times, _ in series.values()) / YEAR


def first_after(told, time):
    return min([one["at"] - time for one in told if one["at"] >= time], default=math.inf)


def mine(monitor):
    series, slide = real.mine(), when("2023-09-06T01:00")
    # Before these times the stations are at rest. 007 and 009 always are.
    rest = {"002": "2023-09-05", "003": "2023-09-05", "005": "2023-09-06T01:00", "008": "2023-09-04"}
    for label, limits in (("", []), (", with a level of 200 mm", [{"alarm": "200mm"}])):
        told = calls(monitor.watch(series, limit=limits))
        false = [one for one in told if one["at"] < when(rest.get(one["station"] or "005", "2100-01-01"))]
        grave = [one for one in told if one["level"] == "alarm" or one["kind"] == "jump"]
        yield f"false calls{label}", f"{len(false)}, {len(false) / years(series):.0f} a station-year"
        yield (
            f"alarms and verified jumps at 003, 007, 008, 009{label}",
            sum(a["station"] not in ("002", "005") for a in grave),
        )
    of = {name: [one for one in told if one["station"] == name] for name in series}
    yield "calls a station-year", round(len(told) / years(series))
    yield "005 slides: told after; calls", f"{hours(first_after(of['005'], slide))}; {len(of['005'])}"
    for name in ("002", "003", "008"):
        yield f"{name} moves: told after", hours(first_after(of[name], when(rest[name])))
    onsets = np.arange(when("2023-09-04"), when("2023-09-13"), 9 * HOUR)
    for name, size in (("009", 0.02), ("007", 0.04)):
        yield (
            f"{size * 1000:.0f} mm added at {name}, median",
            median(monitor.delays(series, name, onsets, size, 1.5 * DAY)),
        )
    stated = [one for name in ("007", "009") for one in monitor.delays(series, name, onsets, None, 12.25 * HOUR)]
    yield "the stated step of 12 h is found", share(stated)


def daily(monitor, network, count=None):
    false = total = 0
    span, listed, added, stated = 0.0, [], [], []
    for file in real.daily_names(network)[:count]:
        series = {file[:4].replace("R", "r"): real.daily(network, file)}
        ((name, (times, _)),) = series.items()
        told = calls(monitor.watch(series, epoch="1d"))
        offsets = real.gage_offsets().get(file[:4], []) if network == "gage" else []
        false += sum(not any(-DAY < one["at"] - time < 30 * DAY for time, _ in offsets) for one in told)
        span, total = span + years(series), total + len(told)
        large = [time for time, size in offsets if math.hypot(*size[:2]) >= 0.01 and times[0] < time < times[-1]]
        listed += [first_after(told, time) < 8 * DAY or math.inf for time in large]
        onsets = [t for t in times[400::200] - HOUR if ((times > t) & (times < t + 7 * DAY)).sum() == 7]
        onsets = onsets[:8]
        added += monitor.delays(series, name, onsets, 0.01, 7 * DAY, epoch="1d")
        stated += monitor.delays(series, name, onsets[:4], None, 8 * DAY, epoch="1d") if network == "gage" else []
    yield "station-years; calls a station-year", f"{span:.0f}; {total / span:.2f}"
    if network == "gage":
        yield "calls a station-year that no listed offset explains", round(false / span, 2)
        yield "listed offsets of 10 mm or more told within 7 days", share(listed)
        yield "the stated step of 8 days is found", share(stated)
    yield "10 mm added, told within 7 days", share(added)


def at_rest(monitor):
    folder = "static-rtk-series/"
    for label, series, reference, size in (
        ("HERS-HERT", real.rtklib(f"{folder}hers-hert_20180101_enu.pos.gz"), "6h", 0.02),
        ("BeiDou", real.rtklib(*(f"{folder}bds-217m_202606{day}_enu.pos.gz" for day in (26, 30))), "12h", 0.04),
        ("Priestley", real.csrs("formats/ppp/priestley*"), "1d", 0.06),
    ):
        times = series[0]
        later = times[times > times[0] + parse_duration(reference)]
        onsets = later[:: len(later) // 9][:8]
        delays = monitor.delays({"P": series}, "P", onsets, size, 12 * HOUR, reference=reference)
        told = calls(monitor.watch({"P": series}, reference=reference))
        yield f"{label}: false calls; {size * 1000:.0f} mm added, median", f"{len(told)}; {median(delays)}"


def whillans(monitor):
    times, values = series = real.csrs("moving-ground/whillans*")
    later = np.minimum(np.searchsorted(times, times + 20 * MINUTE), len(times) - 1)
    slipping = times[np.linalg.norm(values[later, :2] - values[:, :2], axis=1) > 0.2]
    slips = slipping[np.diff(slipping, prepend=-math.inf) > 3 * HOUR]
    told = calls(monitor.watch({"P": series}, reference="6h"))
    yield "slips told within 2 h", share([first_after(told, slip) < 2 * HOUR or math.inf for slip in slips])
    yield "other calls", sum(not any(0 <= one["at"] - slip < 3 * HOUR for slip in slips) for one in told)


def failures(monitor):
    kaba = real.column("sensors/kabasan_failure.csv.gz", "Ext.3_corr_(m)")
    for label, series, failure, settings, unit, size in (
        (
            "Achoma",
            real.column("landslides/achoma.csv.gz", "east"),
            when("2020-06-18T12:00"),
            {"epoch": "1d"},
            "d",
            DAY,
        ),
        ("Kaba-san", kaba, when("2003-11-14") + 24628, {"reference": "2h"}, "min", MINUTE),
    ):
        records = monitor.watch({"P": series}, **settings)
        told = [one for one in calls(records) if one["at"] <= failure]
        for what, chosen in (
            ("first call", told),
            ("acceleration", [one for one in told if one["kind"] == "acceleration"]),
            ("alarm", [one for one in told if one["level"] == "alarm"]),
        ):
            yield (
                f"{label}: {what}, before failure",
                f"{(failure - chosen[0]['at']) / size:.0f} {unit}" if chosen else "none",
            )
        made = [
            one
            for one in records
            if one["type"] == "forecast" and one["failure"] and parse_time(one["time"]) <= failure
        ]
        error = f"{(parse_time(made[-1]['failure']) - failure) / size:+.1f} {unit}" if made else "none"
        yield f"{label}: error of the last forecast", error


def no_failure(monitor):
    times, corral = real.column(
        "sensors/cleveland_corral_middle.csv.gz", "mid_downslope_extensometer_cm_mid_E2_B", 0.01
    )
    restarts = np.where(np.diff(corral, axis=0, prepend=0) < -0.1, np.diff(corral, axis=0, prepend=0), 0)
    outang = ("MJ9", "MJ1", "MJ3", "ATU1", "ATU2", "ATU3", "ATU4", "ATU5")
    for label, group, epoch in (
        ("Bowdoin", [real.rtklib(f"moving-ground/bowdoin_{name}.pos.gz") for name in ("B1601", "2017")], "1h"),
        ("Outang", [real.column("landslides/outang.csv.gz", f"{name}/mm", 0.001) for name in outang], "1d"),
        ("Stampa", [real.column("landslides/stampa.csv", name, 0.001) for name in ("block4a", "base")], "1d"),
        ("La Clapière", [real.column("landslides/clapiere.csv.gz", f"CLP{n}", 0.01) for n in (1, 5, 6)], "1d"),
        ("Cleveland Corral", [(times, corral - restarts.cumsum(axis=0))], "1d"),
    ):
        records = [one for series in group for one in monitor.watch({"P": series}, epoch=epoch)]
        told, span = calls(records), years(dict(enumerate(group)))
        alarms = sum(one["level"] == "alarm" and one["change"] != "worsened" for one in told)
        forecasts = sum(one["type"] == "forecast" and one["failure"] is not None for one in records)
        yield f"{label}: alarms; forecasts; calls a station-year", f"{alarms}; {forecasts}; {len(told) / span:.1f}"


def sigmas(monitor):
    """Of the epochs at rest, or for Achoma before it moved: their horizontal scatter over the stated one."""
    if not isinstance(monitor, Monitor):
        return
    folder, achoma = "static-rtk-series/", real.column("landslides/achoma.csv.gz", "east")
    for label, series, names, settings in (
        ("the mine", real.mine(), ("007", "009"), {}),
        ("HERS-HERT", {"P": real.rtklib(f"{folder}hers-hert_20180101_enu.pos.gz")}, "P", {"reference": "6h"}),
        ("Priestley", {"P": real.csrs("formats/ppp/priestley*")}, "P", {"reference": "1d"}),
        ("Achoma", {"P": tuple(part[achoma[0] < when("2020-01-01")] for part in achoma)}, "P", {"epoch": "1d"}),
    ):
        records = feed(Pipeline(site_of(series, **settings)), series, keep=("Epoch", "Sample"))
        for name in names:
            epochs = [one for one in records if one["type"] == "epoch" and one["station"] == name and one["se"]]
            axes = "e" if label == "Achoma" else "en"
            ratios = [abs(one[f"d{axis}"]) / one[f"s{axis}"] for one in epochs for axis in axes]
            yield f"{label} {name}: true over stated", round(1.4826 * float(np.median(ratios)), 2)
        if label == "the mine":
            sharp = [one for one in records if one.get("measurement") == "detectable" and one["station"] == "008"]
            size = next(one["fields"]["h_12h"] for one in sharp if one["time"] >= "2023-09-04T08")
            yield "008, three days after its garbage: the step of 12 h", f"{1000 * size:.0f} mm"


CASES = {
    "mine": mine,
    "gage": lambda monitor: daily(monitor, "gage"),
    "ridgecrest": lambda monitor: daily(monitor, "ridgecrest"),
    "cascadia": lambda monitor: daily(monitor, "cascadia-slow-slip"),
    "rest": at_rest,
    "sigmas": sigmas,
    "whillans": whillans,
    "failures": failures,
    "no-failure": no_failure,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--alone", action="store_true", help="leave out the peers; the released build takes longest")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if options.json:
        print(json.dumps({case: dict(CASES[case](Monitor())) for case in options.cases}))
        return
    print(f"{'':76}{'this build':>22}" + f"{'released':>22}{'by hand':>22}" * (not options.alone))
    for case in options.cases:
        columns = [dict(CASES[case](Monitor()))]
        if not options.alone:
            columns += [ask_released(__spec__.name, "--json", case)[case], dict(CASES[case](ByHand()))]
        for label in columns[0]:
            print(f"{case:11}{label:65}" + "".join(f"{column.get(label, '-')!s:>22}" for column in columns), flush=True)


if __name__ == "__main__":
    main()
