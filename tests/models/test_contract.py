"""What every named model must do."""

import pickle
from itertools import product

import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd import models, simulate
from tests.support import found, normal

STRONG = {
    "mean": {"size": 3},
    "linear": {"p": 2},
    "binomial": {"p": 2, "seed": 1},
    "poisson": {"p": 2},
    "lasso": {"p": 6},
    "graphical": {"p": 6},
    "trend": {"slope": 0.3},
    "garch": {"regimes": ((40, 0.3, 0.1), (1, 0.1, 0.3))},
}
UNNAMED = {
    "custom": ("mean", models.Custom(lambda theta, x: (x - theta) ** 2 / 2, init=0.0)),
    "segment cost": ("mean", models.SegmentCost(lambda X: X.var() * len(X) / 2)),
    "esac score": ("mean", models.EsacScore()),
    "thresholded": ("mean", models.ThresholdedCusum()),
}
SEARCHES = ["full", "naive", "advanced", "combined"]
every_model = pytest.mark.parametrize("name", models.NAMED)


def sample(name, n=300, changes=1):
    if name == "shape":
        t = np.arange(n)
        x = np.sin(t * np.where((t >= n // 2) & (changes > 0), 1.3, 0.5)) + 0.1 * normal(n)
        return x[:, None], None, np.array([n // 2] * changes)
    design = {"graphical": "chain_network"}.get(name, name if hasattr(simulate, name) else "mean")
    return getattr(simulate, design)(
        n=n, changes=changes, **STRONG.get(design, STRONG.get(name, {}))
    )


@every_model
def test_finds_the_change_and_stores_it(name):
    X, y, true = sample(name)
    result = cpd.pelt(X, y, model=name)
    assert cpd.metrics.hausdorff(true, result) <= 15
    assert cpd.Result.from_json(result.to_json()) == result == pickle.loads(pickle.dumps(result))
    assert len(result.residuals()) == len(X) and len(result.columns[0]) > 0
    assert name == "graphical" or result.scores[0] == pytest.approx(
        cpd.pelt(X, y, model=name, n_changes=0).costs[0] - result.costs.sum(), abs=1e-3
    )
    assert result.plot().axes
    ((low, high),) = result.confidence_intervals(0.99)
    assert low <= result.change_points[0] <= high < low + 100


@every_model
def test_finds_nothing_in_noise(name):
    X, y, _ = sample(name, changes=0)
    assert found(cpd.pelt(X, y, model=name)) == []


@every_model
def test_units_do_not_matter(name):
    X, y, _ = sample(name)
    expected = found(cpd.pelt(X, y, model=name))
    for factor, shift in ((1e-6, 0), (1e6, 0), (1, 1e9 * (name != "exponential"))):
        response = y * factor + shift if name in ("linear", "lasso") else y
        assert found(cpd.pelt(X * factor + shift, response, model=name)) == expected


@every_model
def test_degenerate_data_gives_finite_answers(name):
    X, y, _ = sample(name)
    for n in (1, 2, 3):
        result = cpd.pelt(X[:n], None if y is None else y[:n], model=name)
        assert found(result) == [] and np.isfinite(result.costs).all()
    flat = cpd.pelt(X * 0 + 0.1, None if y is None else y * 0, model=name)
    assert found(flat) == [] and np.isfinite(flat.costs).all()
    X[100:200] = X[100]
    assert np.isfinite(cpd.pelt(X, y, model=name).costs).all()


@pytest.mark.parametrize(
    "name", ["mean", "variance", "meanvariance", "linear", "poisson", "lasso", "var"]
)
@pytest.mark.slow
@pytest.mark.cases
def test_copied_and_constant_columns_change_nothing(name):
    X, y, _ = sample(name)
    wider = np.column_stack([X, 2 * X[:, 0], np.full(len(X), 3.0)])
    assert cpd.metrics.hausdorff(cpd.pelt(X, y, model=name), cpd.pelt(wider, y, model=name)) <= 1


@pytest.mark.parametrize("name", ["mean", "meanvariance"])
def test_steps_without_noise_and_a_huge_jump(name):
    assert found(cpd.pelt(np.repeat([False, True, False], 60), model=name)) == [60, 120]
    assert found(cpd.pelt(normal(300, 2) + 1e6 * (np.arange(300) >= 77)[:, None], model=name)) == [
        77
    ]
    counts = np.random.default_rng(0).poisson(0.7, 300)
    assert found(cpd.pelt(counts, model=name)) == []


def test_regressions_without_noise_or_with_a_huge_jump():
    X, after = normal(300, 2), np.arange(300) >= 120
    for name in ("linear", "lasso"):
        assert found(cpd.pelt(X, np.where(after, X[:, 0], -X[:, 0]), model=name)) == [120]
        assert found(cpd.pelt(X, X[:, 0] + normal(300, seed=1) + 1e6 * after, model=name)) == [120]
    separated = cpd.pelt(X, (X[:, 0] > 0) ^ after, model="binomial")
    assert found(separated) == [120] and np.isfinite(separated.params[0]["coefficients"]).all()


@pytest.mark.parametrize("name", [*models.NAMED, *UNNAMED])
@pytest.mark.slow
@pytest.mark.cases
def test_every_model_works_with_every_search(name):
    data, model = UNNAMED.get(name, (name, name))
    X, y, true = sample(data)
    for intervals, search, select in product(
        ["binary", "wild", "seeded"], SEARCHES, ["greedy", "narrowest"]
    ):
        how = {"intervals": intervals, "search": search, "select": select}
        result = cpd.binseg(X, y, model=model, n_intervals=5, decay=0.5, min_length=140, **how)
        assert cpd.metrics.hausdorff(true, result) <= 20, how
    assert cpd.Result.from_json(result.to_json()) == result
