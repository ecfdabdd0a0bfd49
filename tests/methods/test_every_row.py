"""One overwhelming change, at every allowed row, is found at exactly that row."""

from functools import partial
from itertools import product

import numpy as np
import pytest

import jaxcpd as cpd
from tests.support import found, normal

N = 100
SEARCHES = [
    partial(cpd.binseg, intervals=intervals, search=search, select=select, n_intervals=100)
    for intervals, search, select in [
        *product(["seeded"], ["full", "naive", "advanced", "combined"], ["narrowest"]),
        *product(["binary", "wild", "seeded"], ["combined"], ["greedy"]),
        ("wild", "combined", "narrowest"),
    ]
]
# Noise of one size, so that no row could pass for one of the other side.
SIGNS, X = np.sign(normal(N)) * (1 + 0.1 * normal(N, seed=1)), np.sign(normal(N, 1, seed=2))


def level(after):
    return 1e3 * after + normal(N, seed=3), None


def spread(after):
    return SIGNS * np.where(after, 1e3, 1), None


DATA = {
    **dict.fromkeys(["mean", "trend", "median", "kernel", "meanvariance"], level),
    **dict.fromkeys(["variance", "graphical", "garch"], spread),
    "exponential": lambda after: (abs(spread(after)[0]), None),
    **dict.fromkeys(["linear", "lasso"], lambda after: (X, X[:, 0] * 1e3 * after + SIGNS)),
    **dict.fromkeys(["binomial", "rank"], lambda after: (1.0 * after, None)),
    "poisson": lambda after: (1000 * after + 5, None),
}


def missed(method, data, margin, **options):
    rows = range(margin, N - margin + 1)
    Xs, ys = zip(*(data(np.arange(N) >= row) for row in rows), strict=True)
    results = cpd.batch(method, Xs, None if ys[0] is None else ys, **options)
    return {row: found(x) for row, x in zip(rows, results, strict=True) if found(x) != [row]}


QUICK = "mean", "variance", "linear", "binomial"


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in DATA]
)
@pytest.mark.cases
def test_every_search_and_model(name):
    first = cpd.pelt(*DATA[name](np.arange(N) >= 50), model=name)
    # Ranks and bounded features cap what a short segment can show.
    margin = {"rank": 12, "kernel": 12}.get(name, first.settings["min_size"])
    for method in cpd.pelt, *SEARCHES:
        assert missed(method, DATA[name], margin, model=name) == {}, method


@pytest.mark.slow
def test_steps_without_noise():
    for method in cpd.pelt, cpd.esac, cpd.detect, *SEARCHES:
        assert missed(method, lambda after: (1.0 * after, None), 2) == {}, method
        assert found(method([1, 1, 1, 8, 8, 8, 8])) == [3], method


@pytest.mark.slow
def test_the_other_methods():
    assert missed(cpd.esac, level, 1) == {} == missed(cpd.detect, level, 5)
    assert missed(partial(cpd.mxpbf, windows=10, alpha=2), level, 10) == {}
    assert missed(cpd.regression_dp, DATA["linear"], 20) == {}


@pytest.mark.parametrize("model", ["graphical", "mean"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_asking_for_more_changes_keeps_the_real_one(model, count):
    after = (np.arange(300) >= 150)[:, None]
    data = (
        normal(300, 5) * np.where(after, 30, 1)
        if model == "graphical"
        else normal(300, 5) + 30 * after
    )
    assert 150 in found(cpd.binseg(data, model=model, n_changes=count))
