"""Two rates of `detect`. `make rates` holds it to many more."""

import numpy as np
import pytest

import jaxcpd as cpd
from benchmarks.detect_cases import ar1, step
from benchmarks.rates.test_detect_rates import RUNS, N, share_tested

pytestmark = pytest.mark.slow  # a batch is compiled


def test_dependent_noise_raises_few_alarms():
    Xs = ar1(np.random.default_rng(1), (RUNS, N), 0.7, axis=1)
    assert share_tested(cpd.batch(cpd.detect, Xs)) <= 0.05


def test_a_weak_step_is_mostly_found_and_a_batch_gives_the_single_answers():
    Xs = np.random.default_rng(2).normal(size=(RUNS, N)) + 0.45 * step(N, 200)
    results = cpd.batch(cpd.detect, Xs)
    assert share_tested(results) >= 0.65
    for X, result in zip(Xs[:20], results, strict=False):
        single = cpd.detect(X)  # which runs the same functions on NumPy's arrays
        assert result.change_points.tolist() == single.change_points.tolist()
        np.testing.assert_allclose(result.p_values, single.p_values, rtol=1e-3)
