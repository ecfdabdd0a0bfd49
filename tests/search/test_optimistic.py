from math import ceil, floor, log2

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcpd.methods.binseg import intervals
from jaxcpd.search.optimistic import best_splits
from jaxcpd.search.splits import Intervals


def naive(gain, lo, t, hi):
    gain(t)
    while hi - lo > 5:
        if hi - t > t - lo:
            w = ceil(hi - (hi - t) / 2)
            lo, t, hi = (t, w, hi) if gain(w) >= gain(t) else (lo, t, w)
        else:
            w = floor(lo + (t - lo) / 2)
            lo, t, hi = (lo, w, t) if gain(w) >= gain(t) else (w, t, hi)
    return max(range(lo + 1, hi), key=gain)


def advanced(gain, left, right):
    steps = [(right - left) / 2**i for i in range(1, floor(log2((right - left) / 2)) + 1)]
    t = max([v for step in steps for v in (floor(left + step), ceil(right - step))], key=gain)
    # The paper's bracket ends a row short of the next dyadic split where the halves were rounded.
    if t - left <= right - t:
        lo = left if t - left < 4 else floor(t - (t - left) / 2)
        return naive(gain, lo, t, min(t + (t - left) + 1, right))
    hi = right if right - t < 4 else ceil(t + (right - t) / 2)
    return naive(gain, max(t - (right - t) - 1, left), t, hi)


@given(
    st.lists(st.tuples(st.integers(0, 50), st.integers(4, 900)), min_size=1, max_size=6),
    st.integers(0, 99),
)
def test_lockstep_searches_follow_the_published_steps(spans, seed):
    curve = np.cumsum(np.random.default_rng(seed).normal(size=1000))
    start, length = np.array(spans).T
    for search in ("naive", "advanced", "combined"):
        found, counts = best_splits(
            search, lambda s, v, e: curve[v], Intervals(start, start + length)
        )
        for lo, hi, split, count in zip(start, start + length, found.split, counts, strict=True):
            tried = set()

            def gain(v, tried=tried):
                tried.add(v)
                return curve[v]

            answers = [naive(gain, lo, (2 * lo + hi) // 3, hi)] if search != "advanced" else []
            answers += [advanced(gain, lo, hi)] if search != "naive" else []
            assert (split, count) == (max(answers, key=gain), len(tried))


@pytest.mark.parametrize("search", ["full", "naive", "advanced", "combined"])
@settings(max_examples=60)
@given(st.integers(1, 9), st.integers(0, 60), st.integers(0, 80))
def test_a_single_peak_is_found_within_the_margins(search, margin, spare, peak):
    end = 2 * margin + spare
    whole = Intervals(np.array([0]), np.array([end]))
    found, _ = best_splits(search, lambda s, v, e: -abs(v - peak - 0.1), whole, margin)
    assert found.split[0] == np.clip(peak, margin, end - margin)


def test_seeded_layers():
    layers = intervals.seeded(np.array([0, 10]), np.array([4]), 0.5)
    spans = [list(zip(layer.start.tolist(), layer.end.tolist(), strict=True)) for layer in layers]
    assert spans == [[(0, 10)], [(0, 5), (2, 8), (5, 10)]]
