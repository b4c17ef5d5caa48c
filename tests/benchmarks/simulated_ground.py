"""False alerts, delays, surges, forecasts, jumps and the site's tests on simulated ground, with default settings.

`rest` takes a noise's name, as in `rest:standard`. A *call* is a warning or an alarm that fires, escalates or worsens.
"""

import argparse
import copy
import json
import math
from dataclasses import replace

import numpy as np

from epochwatch.formats.records import Quality
from epochwatch.monitor.results import as_record
from epochwatch.simulate import movement
from epochwatch.simulate.noise import STANDARD, flicker
from epochwatch.times import DAY, HOUR, MINUTE, YEAR, parse_time
from tests.benchmarks.real_ground import first_after, median, share
from tests.support import slopes
from tests.support.ground import START, Pipeline, calls, feed, medians, noise, site_of, solutions, watch
from tests.support.peers import ask_released

MM_A_DAY = 0.001 / DAY
NOISES = {
    "standard": (STANDARD, 30.0),
    "student-3": (replace(STANDARD, tails=3), 30.0),
    "spells": (replace(STANDARD, tails=4, spells=0.5), 30.0),
    "faster": (replace(STANDARD, markov=((0.0016, 3 * MINUTE), (0.0007, 2 * HOUR))), 30.0),
    "slower": (replace(STANDARD, markov=((0.0016, HOUR), (0.0007, DAY))), 30.0),
    "flicker": (replace(STANDARD, markov=((0.0016, 15 * MINUTE), *flicker(0.0006, 6 * HOUR, 3 * YEAR))), 30.0),
    "multipath": (replace(STANDARD, harmonics=(0.002,) * 12), 30.0),
    "gaps": (replace(STANDARD, gaps_per_day=6), 30.0),
    "wrong-fixes": (replace(STANDARD, wrong_fixes_per_day=8, wrong_fix_length=(300, 720)), 30.0),
    "every-15min": (STANDARD, 15 * MINUTE),
    "together": (replace(STANDARD, tails=3, markov=((0.0016, HOUR), (0.0007, DAY)), gaps_per_day=6), MINUTE),
    "field": None,
}
SLOPES = {
    "α = 2, from 10 days before": {},
    "the same, from rest": {"smooth": True},
    "from 5 days before": {"lead": 5},
    "under way in the reference period": {"rest": 0, "lead": 15},
    "on steady creep of 10 mm a day": {"steady": 10},
    "α drawn from 1.7 to 2.3": {"alpha": None},
    "α = 1.7": {"alpha": 1.7},
    "α = 2.3": {"alpha": 2.3},
    "heavy tails, rough spells, gaps": {"settings": replace(STANDARD, tails=4, spells=0.3, gaps_per_day=1)},
    "three times the noise": {"settings": replace(STANDARD, scale=3)},
    "one solution an hour": {"interval": HOUR},
    "one a day, from 40 days before": {"interval": DAY, "rest": 40, "lead": 40, "reference": "30d"},
}


def sites_at_rest(name, options):
    """Of half a year each, so that young records weigh as much as they would in a monitoring office."""
    days, seeds = 183, range(options.seed, options.seed + round(2 * options.years))
    if name == "field":
        from epochwatch.simulate.field import field_site

        return (dict(zip("ABCDE", field_site(seed, 5, days, 900.0, START), strict=True)) for seed in seeds[::5])
    settings, interval = NOISES[name]
    whole = options.whole or interval > 300 or name == "wrong-fixes"
    series = (noise(seed, days, interval, settings) for seed in seeds)
    return ({"P": one if whole else medians(*one)} for one in series)


def rest(options, name):
    told, stations = [], 0
    for series in sites_at_rest(name, options):
        told += calls(watch(series, epoch="1h" if options.whole else "1d"))
        stations += len(series)
    for one in told if options.verbose else ():
        print(f"  day {(one['at'] - START) / DAY:5.1f} {one['kind']} {one['change']}: {one['message'][:170]}")
    yield f"false calls in {stations / 2:g} station-years", f"{len(told)}, {len(told) / stations * 2:.2f} a year"


def delays(options):
    """The movement starts in the six hours after the reference."""
    cases = {"20 mm": (0.02, 0.2), "10 mm": (0.01, 0.5), "5 mm": (0.005, 2), "1 mm a day": (None, 7)}
    found = {(label, bearing): [] for label in cases for bearing in (90, 0)}
    for seed in range(options.seed, options.seed + options.runs):
        times, enu = noise(seed, 10.5)
        onset = START + 3 * DAY + np.random.default_rng(seed).uniform(0, 6 * HOUR)
        pipeline = Pipeline(site_of("P", epoch="1d"))
        feed(pipeline, {"P": (times, enu)}, last=START + 3 * DAY)
        for (label, bearing), told in found.items():
            size, days = cases[label]
            travel = movement.step(times, onset, size) if size else movement.creep(times, onset, MM_A_DAY)
            moved = {"P": (times, enu + movement.along(travel, bearing))}
            told.append(
                first_after(calls(feed(copy.deepcopy(pipeline), moved, START + 3 * DAY, onset + days * DAY)), onset)
            )
    for label in cases:
        east, north = (float(np.median(found[label, bearing])) for bearing in (90, 0))
        unit, size = ("min", MINUTE) if east < 2 * HOUR else ("h", HOUR) if east < 2 * DAY else ("d", DAY)
        yield f"{label}: median, east; north", f"{east / size:.3g}; {north / size:.3g} {unit}"


def surges(options):
    """Half a year of creep at 0.5 to 1 mm a day, with a surge to 5 to 10 times the pace every four to six weeks."""
    found, during, others = [], 0, []
    for seed in range(options.seed, options.seed + max(options.runs // 2, 1)):
        random, (times, enu) = np.random.default_rng(seed), noise(seed, 183)
        pace, onsets = random.uniform(0.5, 1) * MM_A_DAY, START + DAY * (random.uniform(28, 42, 5).cumsum() - 10)
        onsets, travel = onsets[onsets < times[-1] - 10 * DAY], movement.creep(times, START, pace)
        for onset in onsets:
            travel += movement.surge(times, onset, random.uniform(4, 9) * pace)
        records = watch({"P": medians(times, enu + movement.along(travel, random.uniform(0, 360), 15))}, epoch="1d")
        told = calls(records)
        found += [first_after(told, onset) for onset in onsets]
        inside = sum(any(0 <= one["at"] - onset < 5 * DAY for onset in onsets) for one in told)
        during, others = during + inside, [*others, len(told) - inside]
        for one in told if options.verbose else ():
            since = min((one["at"] - onsets) % 1e9)
            print(f"  {since / DAY:6.1f} d {one['kind']} {one['change']}: {one['message'][:130]}")
    yield "told within 3 days; median", f"{share([d if d < 3 * DAY else math.inf for d in found])}; {median(found)}"
    yield "calls a surge", round(during / len(found), 1)
    yield "other calls in half a year: mean; most", f"{np.mean(others):.1f}; {max(others)}"


def foretell(
    seed, lead=10, rest=5, alpha=2.0, smooth=False, steady=0, interval=30.0, settings=STANDARD, reference="3d"
):
    """Creep that reaches 80 mm a day one day before failure, and is judged then. Times are in days."""
    random = np.random.default_rng(seed)
    failure = math.ceil((rest + lead + random.uniform(0, 1)) * DAY / interval) * interval
    times, enu = noise(seed, (failure + interval) / DAY - 1, interval, settings)
    failure += START
    alpha = alpha or random.uniform(1.7, 2.3)
    travel = movement.accelerating(times, failure - lead * DAY if rest else START, failure, alpha=alpha, smooth=smooth)
    travel += movement.creep(times, START, steady * MM_A_DAY)
    enu += movement.along(travel, random.uniform(0, 360), random.uniform(0, 30))
    records = watch({"P": medians(times, enu) if interval < 300 else (times, enu)}, epoch="1d", reference=reference)
    told = calls(records, kinds=["acceleration"])
    last = next((one for one in reversed(records) if one["type"] == "forecast"), {})
    times = [parse_time(last[key]) - failure for key in ("earliest", "failure", "latest") if last.get(key)]
    warned = failure - told[0]["at"] if told else 0.0
    return warned, any(one["level"] == "alarm" for one in told), *(times or [math.inf] * 3)


def forecasts(options):
    yield "", "warned; alarm; 12 h; covers"
    for label, case in SLOPES.items():
        runs = [foretell(seed, **case) for seed in range(options.seed, options.seed + options.runs)]
        warned, alarm, earliest, error, latest = np.array(runs).T
        shares = (alarm.mean(), (np.abs(error) < 12 * HOUR).mean(), ((earliest < 0) & (latest > 0)).mean())
        yield label, f"{np.median(warned) / DAY:.1f} d; " + "; ".join(f"{100 * part:.0f}%" for part in shares)


def _jump_alerts(times, enu, fixed=None, silence=0.0):
    pipeline, given = Pipeline(site_of("P")), solutions(times, enu)
    for one, is_fixed in zip(given, () if fixed is None else fixed, strict=False):
        one.quality = Quality.FIXED if is_fixed else Quality.FLOAT
    results = pipeline.add("P", given) + pipeline.tick(silence, times[-1] + silence) + pipeline.advance()
    return [as_record("", one) for one in results if getattr(one, "kind", None) == "jump"]


def jumps(options):
    """In a station's second hour, as they must be found from its first."""
    for interval in (1.0, 30.0):
        noticed, alarms = [], []
        for seed in range(options.seed, options.seed + 5 * options.runs):
            random, (times, enu) = np.random.default_rng(seed), noise(seed, 1.1 / 24, interval)
            onset, size = START + HOUR + random.uniform(0, MINUTE), np.exp(random.uniform(np.log(0.03), 0))
            told = _jump_alerts(times, enu + movement.along(movement.step(times, onset, size), random.uniform(0, 360)))
            noticed.append(parse_time(told[0]["time"]) - onset if told else math.inf)
            size, duration = np.exp(random.uniform(np.log([2.5, 5]), np.log([20, 30 * MINUTE])))
            times, enu = noise(seed, (onset - START + duration + 1.5 * interval) / DAY, interval)
            travel = movement.collapse(times, onset, size, duration)
            fixed = travel <= (random.uniform(0, 1) if seed % 2 else math.inf)
            enu += movement.along(travel, random.uniform(0, 360), random.uniform(10, 70))
            enu[~fixed] += random.normal(0, 0.1, ((~fixed).sum(), 3))
            told = _jump_alerts(times, enu, fixed, 5 * MINUTE)
            alarms.append(0 if told and told[-1]["level"] == "alarm" else math.inf)
        yield (
            f"every {interval:g} s: notice of 30 mm to 1 m, median; worst",
            f"{np.median(noticed):.0f} s; {max(noticed):.0f} s",
        )
        yield f"every {interval:g} s: collapses of 2.5 to 20 m that end as an alarm", share(alarms)


def site(options):
    for kind, size, hours in (
        (slopes.sudden, 7, 24),
        (slopes.sudden, 12, 8),
        (slopes.sudden, 300, 5),
        (slopes.creeping, 12, 28),
    ):
        for name in slopes.SCENARIOS:
            moves, expected = slopes.scenario(name, kind, size)
            expected = {(None if station == "BASE" else station, what) for station, what in expected}
            last, wrong = [], []
            for seed in range(options.seed, options.seed + max(options.runs // 2, 2)):
                told = calls(watch(slopes.slope(moves, seed, 0.7 * (seed % 2), hours + 1), reference="2d"))
                raised = {(one["station"], one["kind"]): one["at"] for one in reversed(told)}
                last.append(max(raised.get(key, math.inf) for key in expected) - slopes.ONSET)
                wrong += [
                    key for key in raised.keys() - expected if not (key[0] in moves and key[1] in ("jump", "velocity"))
                ]
            yield (
                f"{kind.__name__} {size} mm, {name}: right; hours; wrong",
                f"{share(last)}; {median(last)}; {wrong or 0}",
            )


CASES = {"rest": rest, "delays": delays, "surges": surges, "forecasts": forecasts, "jumps": jumps, "site": site}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*(f"rest:{name}" for name in NOISES), *list(CASES)[1:]])
    parser.add_argument("--years", type=float, default=20, help="station-years at rest, for each noise")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=5000)
    parser.add_argument("--whole", action="store_true", help="at rest, give every solution and not five-minute medians")
    parser.add_argument("--released", action="store_true", help="run the released build beside this one")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    for case in options.cases:
        name, *arguments = case.split(":")
        columns = [dict(CASES[name](options, *arguments))]
        if options.json:
            print(json.dumps(columns[0]))
            continue
        if options.released:
            same = [f"--{key}={getattr(options, key)}" for key in ("years", "runs", "seed")]
            columns.append(ask_released(__spec__.name, case, "--json", *same, *["--whole"] * options.whole))
        for label in columns[0]:
            print(f"{case:18}{label:60}" + "".join(f"{column[label]!s:>30}" for column in columns), flush=True)


if __name__ == "__main__":
    main()
