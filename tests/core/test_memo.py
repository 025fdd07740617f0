import numpy as np

from portopt.core.memo import remembered, remembering


def counted_sum(most):
    calls = []

    @remembered(most)
    def total(values, factor):
        calls.append(factor)
        return factor * values.sum()

    return total, calls


def test_equal_arguments_are_computed_once_and_only_within_a_job():
    total, calls = counted_sum(most=10)
    with remembering({}):
        assert [total(np.arange(4.0), 2), total(np.arange(4.0), 2), total(np.arange(4.0), 3)] == [12, 12, 18]
    assert total(np.arange(4.0), 2) == 12
    assert calls == [2, 3, 2]


def test_an_array_that_changed_in_place_is_computed_again():
    total, values = counted_sum(most=10)[0], np.ones(3)
    with remembering({}):
        assert total(values, 1) == 3
        values[1] = 5
        assert total(values, 1) == 7


def test_the_result_used_longest_ago_is_forgotten():
    total, calls = counted_sum(most=2)
    with remembering({}):
        for factor in (1, 2, 1, 3, 1, 2):
            total(np.ones(1), factor)
    assert calls == [1, 2, 3, 2]
