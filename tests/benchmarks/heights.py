"""Accuracy and speed of the default height model on the Norwegian benchmarks."""

import resource
import time

import numpy as np

from epochwatch.cli.printing import progress
from epochwatch.cli.survey.heights_report import document_of
from epochwatch.geodesy.heights.choice import Options
from epochwatch.geodesy.heights.model import fit_heights
from epochwatch.geodesy.heights.survey import Survey
from tests.support.heights import errors_of, every_fifth, norway, rms

REGIONS = [(59, 61, 9, 12), (59.5, 61.5, 4, 8), (61, 63, 8, 13), (63, 66, 8, 15), (68.5, 72, 17, 32), (57, 72, 4, 32)]


def held_out():
    for box in REGIONS:
        known, held = every_fifth(norway(*box))
        errors, sigmas = errors_of(fit_heights(Survey(known)), held)
        plain, _ = errors_of(fit_heights(Survey(known), Options("plane", "markov2")), held)
        print(
            f"{box}: {len(known.names)} fitted, {rms(errors) * 1e3:.1f} mm RMS, {rms(errors / sigmas):.2f} of sigma; "
            f"plane with markov2 {rms(plain) * 1e3:.1f} mm"
        )


def few(marks, count, draws=60):
    """Of the 3·count benchmarks nearest to a random one, a random third is fitted."""
    rng, found = np.random.default_rng(count), []
    for centre in rng.integers(len(marks.names), size=draws):
        apart = np.hypot(marks.lat - marks.lat[centre], (marks.lon - marks.lon[centre]) * np.cos(np.radians(marks.lat)))
        rows = rng.permutation(np.argsort(apart)[: 3 * count])
        found.append(np.divide(*errors_of(fit_heights(Survey(marks[rows[:count]])), marks[rows[count:]])))
    print(f"{count} benchmarks: {rms(found):.2f} of sigma, {np.mean(np.abs(found) < 2):.0%} within 2 sigma")


def main():
    marks, start = norway(), time.process_time()
    with progress("All of Norway") as advance:
        model = fit_heights(Survey(marks), progress=advance)
    document_of(marks[:1000], model.heights(marks[:1000]), model, None, [])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{len(marks.names)} benchmarks, 1000 points, all tests: {time.process_time() - start:.1f} s CPU, {peak:.0f} MB"
    )
    del model
    held_out()
    for count in (5, 15, 40):
        few(marks, count)


if __name__ == "__main__":
    main()
