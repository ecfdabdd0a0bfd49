import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import linprog

import jaxcpd as cpd
from jaxcpd.models import Custom
from tests.support import found, normal


def student(theta, x):
    return theta[1] + 2.5 * jnp.log1p(((x[0] - theta[0]) * jnp.exp(-theta[1])) ** 2 / 4)


def absolute(theta, x, y):
    return abs(y - theta[0] - x @ theta[1:])


def test_units_and_a_poor_init_do_not_matter():
    x = np.random.default_rng(0).standard_t(4, 300) + 2 * (np.arange(300) >= 150)
    plain = cpd.pelt(x, model=Custom(student, np.zeros(2)))
    assert cpd.metrics.hausdorff([150], plain) <= 3
    for level, unit in (5e4, 1e4), (1e-3, 1e-6), (-1e9, 1e3):
        result = cpd.pelt(level + unit * x, model=Custom(student, np.zeros(2)))
        assert found(result) == found(plain)
        centre = (result.params[1]["theta"][0] - level) / unit
        assert centre == pytest.approx(plain.params[1]["theta"][0], abs=1e-3)


def test_median_regression_reaches_the_linear_programs_minimum():
    X = np.column_stack([2020 + 5 * normal(300), normal(300, seed=1)])
    y = X @ [0.2, 1] + normal(300, seed=2) + 4 * (np.arange(300) >= 150)
    result = cpd.pelt(X, y, model=Custom(absolute, np.zeros(3)))
    assert found(result) == [150]
    for (start, end), cost, params in zip(
        result.segments, result.costs, result.params, strict=True
    ):
        m = end - start
        A = np.hstack([np.ones((m, 1)), X[start:end], np.eye(m), -np.eye(m)])
        bounds = [(None, None)] * 3 + [(0, None)] * (2 * m)
        best = linprog([0] * 3 + [1] * (2 * m), A_eq=A, b_eq=y[start:end], bounds=bounds)
        assert cost == pytest.approx(best.fun, rel=1e-5)
        assert params["theta"][1] == pytest.approx(best.x[1], abs=1e-3)


def test_a_loss_without_a_minimum_is_counted():
    result = cpd.pelt(normal(60), model=Custom(lambda theta, x: x[0] - jnp.log(theta), 1.0))
    assert any("did not converge" in text for text in result.approximations)


def test_an_optimiser_that_needs_the_value_is_refused():
    with pytest.raises(ValueError, match="only gradients"):
        cpd.SeGD(step=optax.lbfgs())
