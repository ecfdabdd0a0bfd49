"""Every option of every method changes the answer, or is refused, or gives a warning."""

import inspect
import warnings
from dataclasses import replace

import numpy as np
import pytest

import jaxcpd as cpd
from tests.support import normal

ROWS = np.arange(240)
STEPS = normal(240, 3) + 0.9 * (ROWS // 37 % 2)[:, None] + 3 * (ROWS >= 150)[:, None]
SPREAD = normal(240, 1) * (1 + 0.7 * (ROWS // 60 % 2))[:, None]
WIDE = normal(120, 10) * (1 + 3 * (ROWS[:120] >= 60))[:, None]
SPARSE = tuple(cpd.simulate.sparse_regression(n=80, p=20, changes=[37], kappa=8, d0=3))[:2]
# These choose how the same answer is reached, or act only on data that this file does not have.
SAME_ANSWER = {"X", "y", "progress", "devices", "missing", "prune", "tested_only"}

OTHER_VALUES = {
    cpd.esac: {
        "false_alarm": 0.3,
        "threshold": "paper",
        "noise": 2.0,
        "refine": False,
        "single": True,
        "midpoint": True,
        "search": "naive",
        "locate": [1e3, 1e3, 0.0],
        "seed": 1,
    },
    cpd.binseg: {
        "model": "variance",
        "intervals": "wild",
        "search": "full",
        "select": "greedy",
        "penalty": 30.0,
        "n_changes": 2,
        "min_size": 45,
        "min_length": 200,
        "refine": False,
        "decay": 0.5,
        "n_intervals": 3,
        "seed": 1,
        "weights": 1.0 + ROWS % 3,
        "offset": 1.0 * ROWS,
    },
    cpd.pelt: {
        "model": "variance",
        "penalty": 30.0,
        "n_changes": 2,
        "min_size": 45,
        "solver": "grid",
        "weights": 1.0 + ROWS % 3,
        "offset": 1.0 * ROWS,
    },
    cpd.mxpbf: {
        "change": "covariance",
        "windows": 12,
        "false_alarm": 0.3,
        "alpha": 3.0,
        "draws": 150,
        "seed": 1,
    },
    cpd.regression_dp: {
        "lam": 0.5,
        "gamma": 1e4,
        "zeta": 1e3,
        "min_size": 39,
        "refine": False,
        "grid": 7,
        "cross_validate": True,
        "intercept": False,
    },
    cpd.detect: {
        "model": "trend",
        "noise": 2.0,
        "false_alarm": 0.3,
        "period": 7,
        "n_changes": 2,
        "min_size": 70,
        "min_change": 100,
        "known": 20,
        "seed": 1,
        "weights": 1.0 + ROWS % 3,
        "offset": 1.0 * ROWS,
    },
}
CONTEXTS = [
    (cpd.esac, (STEPS,), {}),
    (cpd.esac, (STEPS,), {"threshold": "paper"}),
    (cpd.esac, (STEPS[:148],), {"single": True}),
    (cpd.binseg, (STEPS,), {}),
    (cpd.binseg, (STEPS,), {"intervals": "binary"}),
    (cpd.binseg, (STEPS,), {"intervals": "wild"}),
    (cpd.binseg, (STEPS,), {"n_changes": 4}),
    (cpd.pelt, (STEPS,), {}),
    (cpd.pelt, (STEPS,), {"n_changes": 4}),
    (cpd.mxpbf, (STEPS,), {"draws": 100}),
    (cpd.mxpbf, (STEPS,), {"alpha": 2.0}),
    (cpd.regression_dp, SPARSE, {"refine": True}),
    (cpd.regression_dp, SPARSE, {"lam": 1.0, "gamma": 50.0, "refine": False}),
    (cpd.detect, (STEPS,), {}),
    (cpd.detect, (np.tile(STEPS, 3) + normal(240, 9, seed=1),), {}),
    (cpd.detect, (STEPS,), {"model": "any"}),
    (cpd.detect, (STEPS,), {"noise": "mad"}),
    (cpd.detect, (SPREAD,), {"model": "variance"}),
    (cpd.detect, (SPREAD,), {"model": "kernel"}),
    (cpd.detect, (WIDE,), {"model": "variance"}),
    (cpd.detect, SPARSE, {"model": "lasso"}),
]


@pytest.mark.parametrize("method", OTHER_VALUES)
def test_every_option_is_tried(method):
    assert set(inspect.signature(method).parameters) - SAME_ANSWER == set(OTHER_VALUES[method])


def is_heeded(method, data, context, option):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = method(*data, **context, **option)
        except ValueError:
            return True
    if idle := [str(x.message) for x in caught if "plays no part" in str(x.message)]:
        return set(idle) <= set(result.notes)
    usual = method(*data, **context)
    assert not any("plays no part" in note for note in usual.notes)
    return replace(result, settings=usual.settings) != usual


@pytest.mark.slow
@pytest.mark.parametrize(("method", "data", "context"), CONTEXTS)
def test_no_option_is_ignored(method, data, context):
    """An option need not matter in every series, so it has a few noisier ones to show in."""
    X, *y = data
    versions = [(X + seed * normal(*X.shape, seed=seed) / 4, *y) for seed in range(8)]
    ignored = [
        name
        for name, value in OTHER_VALUES[method].items()
        if name not in context
        and not any(is_heeded(method, version, context, {name: value}) for version in versions)
    ]
    assert ignored == []


def test_an_idle_option_is_named_with_its_reason():
    with pytest.warns(cpd.AssumptionWarning, match="false_alarm plays no part beside this thresh"):
        result = cpd.esac(STEPS, threshold="paper", false_alarm=0.2)
    assert any("plays no part" in note for note in result.notes)
    with pytest.warns(cpd.AssumptionWarning, match="seed plays no part"):
        cpd.traced.binseg(STEPS, max_changes=3, seed=1)
    with pytest.warns(cpd.AssumptionWarning, match="solver plays no part"):
        cpd.traced.pelt(STEPS[:40], max_changes=3, n_changes=1, solver=cpd.SeGD())


def test_a_named_model_holds_a_given_level():
    quiet = [normal(150, seed=seed) for seed in range(200)]
    results = cpd.batch(cpd.detect, quiet, model="variance", false_alarm=0.5)
    assert results[0].settings["false_alarm"] == 0.5
    assert 0.03 < np.mean([len(result.change_points) > 0 for result in results]) <= 0.5
