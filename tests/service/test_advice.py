from epochwatch.formats.records import Quality, Solution
from epochwatch.service.advice import FixRate


def advised(*runs):
    rate = FixRate(100)
    for quality, count in runs:
        for _ in range(count):
            rate.add([Solution(0.0, (0.0, 0.0, 0.0), quality)])
    return bool(rate.advice())


def test_static_solutions_are_suggested_only_while_corrections_arrive_and_seldom_give_a_fix():
    assert advised((Quality.FLOAT, 200), (Quality.FIXED, 20))
    assert not advised((Quality.FLOAT, 50))
    assert not advised((Quality.SINGLE, 500))
    assert not advised((Quality.FLOAT, 9000), (Quality.FIXED, 2000))
