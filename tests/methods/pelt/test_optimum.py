from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcpd as cpd
from jaxcpd import models
from jaxcpd.inputs.table import as_series
from jaxcpd.runtime.placement import place
from tests import plain_costs as plain
from tests.support import found, normal


def closed_form(name, Z):
    """The call's arguments, the cost, the rows it covers, d, and the shortest valid segment."""
    x, n, one = Z[:, 0], len(Z), {"noise": 1.0}
    return {
        "mean": ((x,), models.Mean(**one), lambda s, t: x[s:t].var() * (t - s) / 2, n, 1, 1),
        "means": (
            (Z,),
            models.Mean(**one),
            lambda s, t: plain.rss(Z[s:t, :0], Z[s:t]) / 2,
            n,
            2,
            1,
        ),
        "variance": ((Z,), "variance", lambda s, t: plain.log_det(Z[s:t] - Z.mean(0)), n, 3, 4),
        "meanvariance": (
            (Z,),
            "meanvariance",
            lambda s, t: plain.log_det(Z[s:t] - Z[s:t].mean(0)),
            n,
            5,
            5,
        ),
        "linear": (
            (x, Z[:, 1]),
            models.Linear(**one),
            lambda s, t: plain.rss(x[s:t], Z[s:t, 1]) / 2,
            n,
            2,
            1,
        ),
        "ar": (
            (x,),
            models.AR(**one),
            lambda s, t: plain.rss(x[s:t], x[s + 1 : t + 1]) / 2,
            n - 1,
            2,
            1,
        ),
        "var": (
            (Z,),
            models.VAR(**one),
            lambda s, t: plain.rss(Z[s:t], Z[s + 1 : t + 1]) / 2,
            n - 1,
            6,
            1,
        ),
    }[name]


def wandering(n, seed):
    rng = np.random.default_rng(seed)
    segment = np.cumsum(rng.random(n) < 0.08)
    return rng.normal(0, 2, (n + 1, 2))[segment] + rng.lognormal(0, 0.5, (n + 1, 2))[
        segment
    ] * normal(n, 2, seed=seed + 1)


@pytest.mark.parametrize(
    "name", ["mean", "means", "variance", "meanvariance", "linear", "ar", "var"]
)
@settings(max_examples=8)
@given(st.integers(25, 80), st.integers(0, 9999), st.integers(0, 9), st.floats(0.1, 5))
def test_objective_equals_the_unpruned_recursion(name, n, seed, extra, beta):
    data, model, cost, rows, d, shortest = closed_form(name, wandering(n, seed))
    cost, size = cache(cost), shortest + extra
    for penalty in ("bic", "mbic", "mdl", beta):
        expected, _ = plain.optimum(cost, rows, size, penalty, d)
        for prune in (True, False):
            result = cpd.pelt(*data, model=model, penalty=penalty, min_size=size, prune=prune)
            assert result.details.objective == pytest.approx(expected, abs=1e-4)
            assert result.details.exact


@given(st.integers(0, 9999), st.sampled_from([1, 2, 7, 40]), st.sampled_from(["mbic", "bic", 2.0]))
def test_functional_pruning_changes_nothing(seed, min_size, penalty):
    x = cpd.simulate.mean(n=1500, changes=seed % 7, size=0.35, seed=seed).X
    pruned, full = (cpd.pelt(x, penalty=penalty, min_size=min_size, prune=p) for p in (True, False))
    assert found(pruned) == found(full)


@pytest.mark.parametrize("model", ["mean", "meanvariance", "trend", "var", "exponential"])
@settings(max_examples=8)
@given(st.integers(0, 9999), st.sampled_from([None, 6, 45]), st.sampled_from(["mbic", 3.0, 300]))
def test_skipping_candidates_changes_nothing(model, seed, min_size, penalty):
    X = abs(cpd.simulate.mean(n=480, p=2, changes=seed % 5, size=0.8, seed=seed).X + 2)
    how = {"model": model, "penalty": penalty, "min_size": min_size}
    pruned, full = (cpd.pelt(X, prune=prune, **how).details.objective for prune in (True, False))
    assert pruned == pytest.approx(full, abs=1e-6)


@pytest.mark.slow
def test_a_long_wide_regression_says_that_it_took_segd_and_reaches_the_optimum():
    X, y, _ = cpd.simulate.linear(n=1200, p=25, changes=2)
    usual, exact = (cpd.pelt(X, y, model="linear", solver=s) for s in ("auto", "exact"))
    assert usual.settings["solver"] == "segd" and usual.approximations and not usual.details.exact
    assert usual.details.objective == pytest.approx(exact.details.objective)
    assert cpd.pelt(X[:300], y[:300], model="linear").details.exact


def squared_error(X):
    return ((X - X.mean(axis=0)) ** 2).sum() / 2


HOST_AND_DEVICE = [models.Mean(noise=1.0), models.SegmentCost(squared_error, subadditive=True)]


@pytest.mark.parametrize("model", HOST_AND_DEVICE)
def test_a_beaten_candidate_stays_for_min_size(model):
    for shift in range(34):  # across the boundary between blocks of time steps
        x = [99] * shift + [0, 2, 5, 0, 0, 5]
        expected = plain.optimum(lambda s, t, x=x: squared_error(np.array(x[s:t])), len(x), 2, 0.5)
        result = cpd.pelt(x, model=model, penalty=0.5, min_size=2)
        assert result.details.objective == pytest.approx(expected[0])


@pytest.mark.parametrize("model", [*HOST_AND_DEVICE, models.SegmentCost(squared_error)])
@settings(max_examples=5)
@given(st.integers(0, 999), st.integers(1, 3))
def test_counts_and_path_equal_enumeration(model, seed, min_size):
    x = 2 * normal(12, 1, seed=seed)
    best = plain.best_by_count(lambda s, t: squared_error(x[s:t]), 12, min_size)
    for count, cost in best.items():
        result = cpd.pelt(x, model=model, n_changes=count, min_size=min_size)
        assert len(found(result)) == count and result.costs.sum() == pytest.approx(cost, abs=1e-9)
    path = cpd.pelt(x, model=model, penalty=(0.05, 20), min_size=min_size).details.path
    assert path[0]["penalty"][0] == 0.05 and path[-1]["penalty"][1] == 20
    for step in path:
        for beta in step["penalty"]:
            least = min(cost + beta * count for count, cost in best.items())
            assert step["cost"] + beta * len(step["change_points"]) == pytest.approx(least)


def test_the_store_of_candidates_grows():
    X = cpd.simulate.mean(n=2600, changes=[2300], size=9).X
    assert found(cpd.pelt(X, prune=False)) == found(cpd.pelt(X)) == [2300]


def test_small_changes_are_kept_beside_a_huge_one():
    x = cpd.simulate.mean(n=200_000, changes=3, size=2).X
    expected = found(cpd.pelt(x))
    x[123_456:] += 1e6
    assert found(cpd.pelt(x)) == sorted([*expected, 123_456]) and len(expected) == 3


@settings(max_examples=4)
@given(st.integers(0, 999), st.floats(0.5, 8))
def test_skipping_hopeless_lasso_fits_changes_nothing(seed, beta):
    X, y, _ = cpd.simulate.lasso(n=60, p=6, changes=2, seed=seed)
    start, end = np.triu_indices(61, 1)
    with place().active():
        problem = models.Lasso(noise=1.0).prepare(as_series(X, y), place())
        costs = problem.family.costs(problem.rows, place())
        table = dict(zip(zip(start, end, strict=True), costs(start, end), strict=True))
    expected, _ = plain.optimum(lambda s, t: table[s, t], 60, 3, beta)
    result = cpd.pelt(X, y, model=models.Lasso(noise=1.0), penalty=beta, min_size=3)
    assert result.details.objective == pytest.approx(expected, abs=1e-2)
