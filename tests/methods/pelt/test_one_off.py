"""A process that makes one call sweeps short series on the host."""

import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd.runtime.kernels import recorded_calls
from jaxcpd.runtime.placement import one_off


def run_once(method, X, **options):
    with one_off(), recorded_calls() as calls:
        return method(X, **options), len(calls)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", [cpd.pelt, cpd.detect])
def test_the_result_is_the_kernels_and_nothing_is_compiled(method, seed):
    rng = np.random.default_rng(seed)
    n, p, min_size = int(rng.integers(100, 400)), 1 + seed % 2, int(rng.integers(1, 9))
    X = 1e6 + 1e-3 * cpd.simulate.mean(n=n, p=p, changes=seed, seed=seed).X
    result, calls = run_once(method, X, min_size=min_size)
    assert calls == 0 and result == method(X, min_size=min_size)


def test_steps_too_large_for_plain_sums_go_to_the_kernel():
    X = np.random.default_rng(0).normal(size=300) + np.repeat([0, 1e6, 1e6 + 3], 100)
    result, calls = run_once(cpd.pelt, X)
    assert calls > 0 and np.allclose(result.change_points, [100, 200], atol=2)
