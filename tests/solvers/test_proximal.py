import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

import jaxcpd as cpd
from jaxcpd.costs.lasso import LassoCost
from jaxcpd.methods.regression.joint_fit import JointFits
from jaxcpd.runtime.placement import place


def wide():
    with cpd.backend("accelerator", precision="float64"):
        return place()


@settings(max_examples=6)
@given(st.integers(0, 999), st.floats(0.3, 3), st.booleans())
def test_all_lassos_at_once_equal_scikit_learn(seed, level, intercept):
    X, y, _ = cpd.simulate.lasso(n=60, p=30, changes=1, seed=seed)
    X = X * np.geomspace(0.1, 10, 30) + intercept
    start, end = np.array([[0, 5, 20, 40], [60, 17, 50, 60]])
    with wide().active():
        costs = LassoCost(level, intercept).costs(np.column_stack([X, y]), wide())
        fits = costs.fit(start, end, 1e-10, keep=True)
    for a, b, theta in zip(start, end, fits.coefficients, strict=True):
        lasso = Lasso(level / (b - a) ** 0.5, fit_intercept=intercept, tol=1e-13, max_iter=10**6)
        fit = lasso.fit(X[a:b], y[a:b])
        np.testing.assert_allclose(theta, [fit.intercept_, *fit.coef_], atol=1e-4)
    assert costs.unconverged == 0


@pytest.mark.parametrize("intercept", [False, True])
def test_all_group_lassos_at_once_equal_coordinate_descent(intercept):
    X, y, _ = cpd.simulate.sparse_regression(n=80, p=12, changes=1, d0=2)
    rows, splits = np.column_stack([X, y + 2]), np.arange(12, 70)
    with place().active():
        ours, theirs = (
            JointFits(rows, 2.0, intercept, 64, placement)(10, splits, 72)[0]
            for placement in (wide(), place())
        )
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
