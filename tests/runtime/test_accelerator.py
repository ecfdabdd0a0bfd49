"""The accelerator's code path, forced on a CPU."""

import gc
import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd import simulate
from jaxcpd.runtime.kernels import Kernel, recorded_calls
from tests.support import found

WIDE = simulate.mean(n=120, p=12, changes=[50], size=2).X
COUNTS = simulate.poisson(n=200, p=2, changes=1)
SPARSE = simulate.sparse_regression(n=80, p=12, changes=1, kappa=10, d0=2)
CUSTOM = cpd.models.Custom(lambda theta, x: jnp.sum((x - theta) ** 2) / 2, init=0.0)
# Each call, and the most round trips to the device that it may make.
CALLS = {
    "esac": (lambda: cpd.esac(WIDE + 1e9), 16),
    "esac on the device": (lambda: cpd.esac(jnp.asarray(WIDE)), 18),
    "pelt": (lambda: cpd.pelt(WIDE[:, 0] + 1e9), 2),
    "pelt linear": (lambda: cpd.pelt(SPARSE.X[:, :2], SPARSE.y, model="linear"), 2),
    "pelt segd": (lambda: cpd.pelt(COUNTS.X, COUNTS.y, model="poisson"), 25),
    "pelt custom": (lambda: cpd.pelt(WIDE[:, 0], model=CUSTOM), 25),
    "binseg": (lambda: cpd.binseg(WIDE[:, 0]), 80),
    "graphical": (
        lambda: cpd.binseg(
            simulate.chain_network(n=200, p=5, changes=1).X,
            model="graphical",
            intervals="binary",
            search="full",
        ),
        60,
    ),
    "mxpbf": (
        lambda: cpd.mxpbf(
            simulate.variance(n=200, p=2, changes=1, ratio=6).X, change="both", draws=40
        ),
        16,
    ),
    "regression_dp": (lambda: cpd.regression_dp(SPARSE.X, SPARSE.y), 50),
}


@pytest.fixture(scope="module")
def runs():
    runs = {}
    for name, (call, _) in CALLS.items():
        with cpd.backend("accelerator"), recorded_calls() as calls:
            runs[name] = call(), calls
    return runs


@pytest.mark.parametrize("name", CALLS)
def test_float32_gives_the_float64_answer_in_few_round_trips(runs, name):
    (call, most), (result, calls) = CALLS[name], runs[name]
    expected = call()
    assert found(result) == found(expected) != []
    chex.assert_trees_all_close(result.scores, expected.scores, rtol=0.01)
    assert "Computed in float32." in result.approximations and len(calls) <= most


def test_every_kernel_exports_for_cuda_and_tpu(runs):
    with cpd.backend("accelerator"), recorded_calls() as more:
        runs["pelt"][0].confidence_intervals()
    calls = {call.kernel: call for _, calls in [*runs.values(), (None, more)] for call in calls}
    assert set(calls) == {kernel for kernel in gc.get_objects() if type(kernel) is Kernel}
    for kernel, call in calls.items():
        for platform in ("cuda", "tpu"):
            text = jax.export.export(kernel.compiled, platforms=[platform])(
                *call.args
            ).mlir_module()
            assert not re.search(r"custom_call @\w*callback|is_host_transfer", text), kernel
            assert "f64>" not in text, kernel


def test_a_range_too_wide_for_float32_falls_back():
    X = WIDE + 1e6 * (np.arange(120) >= 90)[:, None]
    with cpd.backend("accelerator"):
        results = cpd.esac(X), cpd.pelt(X[:, 0])
    assert all(found(r)[1:] == [90] and "float64" in r.notes[-1] for r in results)
