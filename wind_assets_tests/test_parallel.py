import pytest

from wind_assets.parallel import map_in_turns


def multiples(number):
    for step in range(1, 5):
        yield 12 // number * step


@pytest.mark.parametrize("numbers", [[], [3], [1, 2, 3, 4, 6]])
def test_jobs_that_take_turns_each_give_their_last_result(numbers):
    assert map_in_turns(multiples, numbers, 4) == [48 // number for number in numbers]


def test_a_job_that_fails_in_its_turn_raises_its_own_error():
    with pytest.raises(ZeroDivisionError):
        map_in_turns(multiples, [1, 0], 4)
