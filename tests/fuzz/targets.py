"""Each target damages one input and reads it. A case is a target's name and a number, and is always the same."""

import random
import warnings

from tests.fuzz import observations, pictures, tables

# With the number of cases that the tests run. `python -m tests.benchmarks.fuzz` runs many more.
TARGETS = {
    "table": (tables.table, 500),
    "long_run": (tables.long_run, 8),
    "workbook": (tables.workbook, 60),
    "envelope": (tables.envelope, 1500),
    "leica": (tables.leica, 800),
    "rinex": (observations.rinex, 250),
    "rawx": (observations.rawx, 200),
    "sfrbx": (observations.sfrbx, 200),
    "picture": (pictures.picture, 100),
    "georeference": (pictures.georeference, 60),
}


def run(name, number):
    # A warning would reach the user's terminal beside the one message that is promised.
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        TARGETS[name][0](random.Random(f"{name} {number}"))
    shown = [str(one.message) for one in heard if not issubclass(one.category, DeprecationWarning | ResourceWarning)]
    assert not shown, shown[0]
