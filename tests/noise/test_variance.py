import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcpd as cpd
from jaxcpd import simulate


def test_variance_estimates():
    X = simulate.mean(n=400, p=3, noise=simulate.Noise(correlation=0.5)).X
    steps = np.diff(X, axis=0)
    assert_allclose(cpd.variance.rice(X), steps.T @ steps / (2 * 399))
    X, y, _ = simulate.linear(n=5000, noise=simulate.Noise(scale=0.3))
    assert cpd.variance.generalised_rice(X, y) == pytest.approx(0.09, rel=0.1)
    rare = np.column_stack([X, np.arange(5000) % 40 == 0])
    assert cpd.variance.generalised_rice(rare, y) == pytest.approx(0.09, rel=0.3)
    assert cpd.variance.arma(2 * simulate.arma(n=5000).X) == pytest.approx(4, rel=0.15)
