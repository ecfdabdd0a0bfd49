import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

from jaxcpd import metrics

N = 40
points = st.sets(st.integers(1, N - 1), max_size=8).map(sorted)


@given(points, points, st.integers(0, 6))
def test_against_row_by_row_definitions(true, found, margin):
    a, b = (np.searchsorted(x, np.arange(N), "right") for x in (true, found))
    assert metrics.adjusted_rand(true, found, N) == pytest.approx(adjusted_rand_score(a, b))
    best = [max(((a == i) & (b == j)).sum() / ((a == i) | (b == j)).sum() for j in b) for i in a]
    assert metrics.covering(true, found, N) == pytest.approx(np.mean(best))
    if true and found:
        distance = abs(np.subtract.outer(true, found))
        assert metrics.hausdorff(true, found) == max(distance.min(0).max(), distance.min(1).max())
        matches = (distance <= margin)[linear_sum_assignment(distance > margin)].sum()
        assert metrics.precision(true, found, margin) == matches / len(found)
        assert metrics.recall(true, found, margin) == matches / len(true)
        assert metrics.f1(true, found, margin) == 2 * matches / (len(true) + len(found))


def test_empty_sets():
    assert [metrics.hausdorff([], []), metrics.hausdorff([3], [], 9)] == [0, 9]
    assert metrics.hausdorff([], [3]) == np.inf
    assert [metrics.f1([], []), metrics.f1([3], []), metrics.precision([3], [])] == [1, 0, 1]
    assert [metrics.adjusted_rand([], [], 9), metrics.adjusted_rand([3], [], 9)] == [1, 0]


def test_ten_million_rows():
    # Halves against a quarter and the rest: the index tends to 1/4, and the covering is 7/12.
    true, found, n = [5_000_000], [2_500_000], 10_000_000
    assert metrics.adjusted_rand(true, found, n) == pytest.approx(0.25, abs=1e-6)
    assert metrics.covering(true, found, n) == pytest.approx(7 / 12)


def test_the_end_of_the_series_is_not_a_change():
    with pytest.raises(ValueError, match=r"found has 100.*Leave out the ends"):
        metrics.covering([50], [50, 100], 100)
