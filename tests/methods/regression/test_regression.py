from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

import jaxcpd as cpd
from jaxcpd.costs import lasso_cores
from jaxcpd.costs.lasso import LassoCost, LassoCosts
from jaxcpd.costs.lasso_cores import rss_bounds
from jaxcpd.methods.regression.joint_fit import JointFits
from jaxcpd.runtime.placement import place
from tests import plain_costs
from tests.support import found, normal

X, Y, TRUE = cpd.simulate.sparse_regression(n=180, p=70, changes=[60, 130], kappa=8, d0=4)


@settings(max_examples=4)
@given(st.integers(0, 999), st.floats(0.5, 3), st.floats(2, 20), st.booleans())
def test_partition_equals_brute_force(seed, lam, gamma, intercept):
    X, y, _ = cpd.simulate.sparse_regression(n=40, p=7, changes=[17], d0=2, seed=seed)
    X *= np.linspace(0.5, 2, 7)

    @cache
    def rss(s, t):
        alpha = lam * max(t - s, np.log(40)) ** 0.5 / (2 * (t - s))
        fit = Lasso(alpha, fit_intercept=intercept, tol=1e-10, max_iter=10**5).fit(X[s:t], y[s:t])
        return ((y[s:t] - fit.predict(X[s:t])) ** 2).sum()

    value, points = plain_costs.optimum(rss, 40, 3, gamma)
    result = cpd.regression_dp(
        X, y, lam=lam, gamma=gamma, min_size=3, refine=False, intercept=intercept
    )
    assert found(result) == points and result.details.objective == pytest.approx(value + gamma)


@settings(max_examples=5)
@given(st.integers(0, 999), st.floats(0.3, 3), st.booleans())
def test_the_bounds_that_spare_fits_are_under_every_rss(seed, level, intercept):
    X, y, _ = cpd.simulate.sparse_regression(n=140, p=30, changes=[60], d0=3, seed=seed)
    rows, (start, end) = np.column_stack([X, y]), np.triu_indices(141, 20)
    with place().active():
        costs = LassoCost(level, intercept, 5.0, counts_penalty=False).costs(rows, place())
        exact = costs.fit(start, end, 1e-9).rss
        rough = partial(costs.fit, tolerance=0.03, keep=True)
        bounds = rss_bounds(rough, rows, 5.0, start, end)
    assert (bounds <= exact + 1e-6).all()
    assert np.median((bounds / exact)[end - start > 80]) > 0.5


def test_a_long_partition_is_that_of_uncapped_fits(monkeypatch):
    options = {"lam": 2, "gamma": 15, "refine": False}
    monkeypatch.setattr(lasso_cores, "FEWEST_SEGMENTS", 1)
    capped = cpd.regression_dp(X, Y, **options)
    monkeypatch.setattr(LassoCosts, "capped", None)
    plain = cpd.regression_dp(X, Y, **options)
    assert found(capped) == found(plain) != []
    assert capped.details.objective == pytest.approx(plain.details.objective)


def test_group_lasso_meets_its_optimality_conditions():
    splits, level = np.array([21, 50, 51, 99]), 2.0
    with place().active():
        objectives, fits = JointFits(np.column_stack([X, Y]), level, False, 80, place())(
            20, splits, 100
        )
    for v, objective, u in zip(splits, objectives, fits[..., 1:], strict=True):
        sides = [(X[a:b] / (b - a) ** 0.5, Y[a:b]) for a, b in ((20, v), (v, 100))]
        residuals = [y - Z @ b for (Z, y), b in zip(sides, u, strict=True)]
        gradient = np.array([Z.T @ r for (Z, _), r in zip(sides, residuals, strict=True)])
        sizes = np.linalg.norm(u, axis=0)
        active = sizes > 0
        np.testing.assert_allclose(
            gradient[:, active], level * u[:, active] / sizes[active], atol=2e-3
        )
        assert (np.linalg.norm(gradient[:, ~active], axis=0) <= level + 2e-3).all()
        assert objective == pytest.approx(sum(r @ r for r in residuals) / 2 + level * sizes.sum())


@pytest.mark.parametrize("options", [{}, {"grid": 7}, {"cross_validate": True, "grid": 4}])
def test_defaults_find_the_changes_in_any_units(options):
    result = cpd.regression_dp(X, Y, **options)
    assert len(found(result)) == 2 and cpd.metrics.hausdorff(TRUE, result) <= 2
    assert bool(result.approximations) == ("grid" in options)
    assert found(cpd.regression_dp(X * np.logspace(-6, 6, 70), 1e6 * Y + 1e9, **options)) == found(
        result
    )


def test_coefficients_are_named():
    import pandas as pd

    result = cpd.regression_dp(pd.DataFrame(X).add_prefix("x"), Y)
    assert {"x0", "x1", "x2", "x3"} <= result.params[0]["nonzero"].keys()
    assert result.to_frame()["columns"][0] == ["x0", "x1", "x2", "x3"]
    assert cpd.Result.from_json(result.to_json()) == result and len(result.plot().axes) == 4


def test_refinement_repairs_a_rough_estimate():
    result = cpd.refine_regression(X, Y, [48, 142])
    assert cpd.metrics.hausdorff(TRUE, result) <= 2 and result.details.preliminary.tolist() == [
        48,
        142,
    ]
    assert found(cpd.refine_regression(X, Y, [])) == []
    with pytest.raises(ValueError, match="from 1 to 179"):
        cpd.refine_regression(X, Y, [60, 180])


@pytest.mark.slow
def test_awkward_input():
    wider = np.column_stack([X[:, :-3], X[:, 0], X[:, 1] - X[:, 2], np.ones(180)])
    assert cpd.metrics.hausdorff(TRUE, cpd.regression_dp(wider, Y)) <= 2
    assert found(cpd.regression_dp(X, X[:, 0] + normal(180, seed=5))) == []
    assert found(
        cpd.regression_dp(X, X[:, 0] + normal(180, seed=5) + 1e6 * (np.arange(180) >= 77))
    ) == [77]
    assert all(
        found(cpd.regression_dp(X[:n], Y[:n] * k)) == [] for n, k in ((1, 1), (3, 1), (180, 0))
    )
    with pytest.raises(
        ValueError, match=r"too many to finish\. Use a coarse grid, such as grid=500"
    ):
        cpd.regression_dp(normal(100_000, 3), normal(100_000), grid=1)
