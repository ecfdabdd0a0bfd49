import numpy as np
import pytest

from benchmarks.coverage import intervals
from jaxcpd.inference.profiles import Profile


def test_an_interval_is_that_of_a_sharp_normal_likelihood():
    rows = np.arange(4001)
    first, last = Profile(rows, -(((rows - 2000) / 40) ** 2) / 2).interval(0.95)
    assert (first, last) == pytest.approx((2000 - 1.96 * 40, 2000 + 1.96 * 40), abs=2)


@pytest.mark.parametrize("name", ["`esac`, dense in 1000 columns", "trend, a bend"])
def test_intervals_cover_dense_changes_and_bends(name):
    low, high = intervals(name, 20).T
    assert ((low <= 150) & (high >= 150)).mean() >= 0.8 and np.median(high - low) < 100
