import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxcpd.costs.quantile import CheckLoss
from jaxcpd.runtime.placement import place


@given(st.integers(0, 999), st.floats(0.05, 0.95))
def test_quantile_costs_equal_sorting(seed, level):
    rng = np.random.default_rng(seed)
    x = rng.integers(-5, 6, (rng.integers(1, 40), 2)).astype(float)
    start, end = np.triu_indices(len(x) + 1, 1)
    residuals = [
        x[s:e] - np.quantile(x[s:e], level, axis=0, method="inverted_cdf")
        for s, e in zip(start, end, strict=True)
    ]
    assert_allclose(
        CheckLoss(level).costs(x, place())(start, end),
        [(r * (level - (r < 0))).sum() for r in residuals],
        atol=1e-9,
    )
