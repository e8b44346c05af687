import math

import numpy as np
import pytest
from scipy import stats

from metampc.episodes.statistics import Interval, paired_interval, ratio_interval

RNG = np.random.default_rng(0)
B = RNG.gamma(4, 100, 25)
A = 0.9 * B + RNG.normal(0, 30, 25)


def test_the_paired_interval_is_that_of_the_paired_t_test():
    interval = paired_interval(A, B)
    assert interval.value == pytest.approx(A.mean() - B.mean())
    expected = stats.ttest_rel(A, B).confidence_interval(0.95)
    assert (interval.low, interval.high) == pytest.approx(tuple(expected))


def test_the_ratio_interval_ends_where_the_t_test_rejects():
    interval = ratio_interval(A, B)
    assert interval.low < interval.value == A.mean() / B.mean() < interval.high
    for end in (interval.low, interval.high):
        assert stats.ttest_rel(A, end * B).pvalue == pytest.approx(0.05)


def test_data_that_bound_nothing_or_everything():
    assert paired_interval([3], [1]) == Interval(2, -math.inf, math.inf)
    assert ratio_interval([1, 2, 3], [-5, 1, 7]) == Interval(2, -math.inf, math.inf)
    assert math.isnan(ratio_interval([1, 2], [0, 0]).value)
    assert ratio_interval(B, B) == Interval(1, 1, 1)
    with pytest.raises(ValueError, match="not pairs"):
        paired_interval([1, 2], [1])
