"""The first cases of each fuzzing target."""

import pytest

from tests.fuzz.targets import TARGETS, run


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_read_soundly_or_refused(name):
    for number in range(TARGETS[name][1]):
        run(name, number)
