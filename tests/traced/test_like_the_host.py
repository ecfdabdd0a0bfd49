"""The traced methods against the host's, on weak changes, where any difference would show."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd import models, simulate, traced

SEEDS = 12


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64():
        yield


def compared(name, design, seeds=SEEDS, **options):
    samples = [design(seed=seed) for seed in range(seeds)]
    data = [np.stack(x) for x in zip(*(s[:2] for s in samples), strict=True) if x[0] is not None]
    outs = jax.vmap(partial(getattr(traced, name), max_changes=40, **options))(*data)
    results = cpd.batch(getattr(cpd, name), *data, **options)
    assert any(len(result.change_points) for result in results)
    for k, result in enumerate(results):
        out = jax.tree.map(lambda x, k=k: np.asarray(x[k]), outs)
        assert out.points[: out.count].tolist() == result.change_points.tolist()
        assert (out.points[out.count :] == result.shape[0]).all()
        assert not (out.overflow or out.invalid or out.inexact)
        np.testing.assert_allclose(out.scores[: out.count], result.scores, 1e-3, 1e-3)
        if name == "pelt":
            assert out.objective == pytest.approx(result.details.objective, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"false_alarm": 0.9, "noise": 0.8},
        {"midpoint": True, "refine": False, "locate": "paper"},
        {"single": True, "threshold": "paper"},
    ],
    ids=str,
)
@pytest.mark.slow
@pytest.mark.cases
def test_esac(options):
    compared("esac", partial(simulate.mean, n=90, p=7, changes=3, size=2.5, columns=2), **options)


STEPS = partial(simulate.mean, n=120, changes=3, size=1.6)
SPREADS = partial(simulate.meanvariance, n=120, p=2, changes=1)
REGRESSION = partial(simulate.linear, n=120, p=2, changes=2)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (STEPS, {}),
        (partial(STEPS, p=3), {"penalty": "mdl"}),
        (STEPS, {"penalty": 2.0, "min_size": 4, "model": models.Mean(1.0)}),
        (STEPS, {"n_changes": 4}),
        (SPREADS, {"model": "meanvariance"}),
        (REGRESSION, {"model": "linear"}),
        *(
            pytest.param(design, {"model": model, "penalty": "bic"}, marks=pytest.mark.slow)
            for design, model in [
                (partial(simulate.variance, n=120, p=2, changes=1, ratio=6), "variance"),
                (STEPS, "trend"),
                (STEPS, "rank"),
                (STEPS, "kernel"),
                (partial(simulate.exponential, n=120, changes=1), "exponential"),
                (partial(simulate.var, n=120, changes=1), "var"),
            ]
        ),
    ],
)
@pytest.mark.slow
@pytest.mark.cases
def test_pelt_in_closed_form(design, options):
    compared("pelt", design, **options)


@pytest.mark.slow
def test_pelt_on_the_accelerators_path():
    with cpd.backend("accelerator", precision="float64"):
        compared("pelt", STEPS)


def squares(theta, x):
    return ((x - theta) ** 2).sum() / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "model"),
    [
        (partial(simulate.binomial, n=240, p=2, changes=1), "binomial"),
        (partial(simulate.poisson, n=240, p=2, changes=2), "poisson"),
        (STEPS, models.Custom(squares, 0.0)),
    ],
)
def test_pelt_with_a_loss(design, model):
    compared("pelt", design, model=model)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (STEPS, {}),
        (STEPS, {"penalty": 2.0, "min_size": 4}),
        (STEPS, {"intervals": "binary", "search": "full"}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (STEPS, {"intervals": "wild", "select": "greedy", "search": "naive"}),
                (STEPS, {"search": "advanced", "refine": False, "min_length": 12}),
                (REGRESSION, {"model": "linear"}),
            ]
        ),
    ],
)
@pytest.mark.slow
@pytest.mark.cases
def test_binseg(design, options):
    compared("binseg", design, **options)


def test_pelt_takes_each_solver_that_it_lists():
    x = cpd.simulate.mean(n=200, changes=2, size=3).X
    for solver in "exact", "segd":
        found, on_host = (
            cpd.traced.pelt(x, max_changes=4, solver=solver),
            cpd.pelt(x, solver=solver),
        )
        assert found.points[: found.count].tolist() == on_host.change_points.tolist() != []
    with pytest.raises(ValueError, match="loss per row"):
        cpd.traced.pelt(x, max_changes=4, model="variance", solver="segd")
    with pytest.raises(ValueError, match="solved by SeGD"):
        cpd.traced.pelt(x, 1 * (x[:, 0] > 0), max_changes=4, model="binomial", solver="exact")
