import pytest

from epochwatch.service.workers.failure import Failure


@pytest.mark.parametrize(
    ("ends", "now", "back", "level"),
    [
        ((0,), 5, False, "warning"),
        ((0,), 40, False, "alarm"),
        ((0,), 40, True, "warning"),
        ((0,), 4000, True, None),
        ((0, 10, 20, 30, 40), 45, True, "alarm"),
        ((0, 10, 20, 30, 40), 300, True, "warning"),
        ((0, 1000), 1005, False, "warning"),
    ],
)
def test_a_worker_that_stays_away_or_keeps_ending_is_an_alarm(ends, now, back, level):
    failure = None
    for end in ends:
        failure = Failure.after(failure, end, "ended")
    assert (failure.trouble("slope", now, back=back) or [None])[0] == level
