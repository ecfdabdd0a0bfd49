"""The forms in which users of JAX write a loss and its parameters."""

import pickle
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd.models import Custom
from tests.support import found, normal

STEP = (normal(120) + 4 * (np.arange(120) >= 60))[:, None]


def layered(theta, x):
    return ((x - theta[0]["w"]) ** 2 + theta[1]["w"] ** 2).sum() / 2


def test_a_fitted_theta_is_a_pytree_like_init():
    init = [{"w": jnp.zeros(1)}, {"w": jnp.ones(1)}]
    result = cpd.pelt(STEP, model=Custom(layered, init))
    assert found(result) == [60]
    assert jax.tree.structure(result.params[0]["theta"]) == jax.tree.structure(init)
    result.params[0]["theta"].clear()
    for copy in result, cpd.Result.from_json(result.to_json()), pickle.loads(pickle.dumps(result)):
        assert copy == result
        gradient = jax.grad(layered)(copy.params[0]["theta"], jnp.zeros(1))
        assert gradient[0]["w"] == pytest.approx(STEP[:60].mean(), abs=1e-4)


def test_a_dataclass_is_a_loss_and_its_present_state_counts():
    @dataclass
    class Squares:
        scale: np.ndarray

        def __call__(self, theta, x):
            return (((x - theta) / self.scale) ** 2).sum() / 2

    loss = Squares(np.ones(1))
    assert found(cpd.pelt(STEP, model=Custom(loss, 0.0))) == [60]
    loss.scale = np.full(1, 100.0)
    assert found(cpd.pelt(STEP, model=Custom(loss, 0.0))) == []


def convolved(theta, x):
    smooth = jax.lax.conv(x[None, None], np.ones((1, 1, 1), np.float32), (1,), "SAME")
    return ((smooth - theta) ** 2).sum() / 2


def scanned(theta, x):
    return jax.lax.scan(lambda total, v: (total + (v - theta) ** 2 / 2, v), np.float32(0), x)[0]


@pytest.mark.parametrize("loss", [convolved, scanned])
def test_a_loss_with_float32_constants_runs_in_float32_and_says_so(loss):
    result = cpd.pelt(STEP, model=Custom(loss, 0.0))
    assert found(result) == [60] and "float32" in result.approximations[0]
    assert result.params[1]["theta"] == pytest.approx(STEP[60:].mean(), abs=1e-3)


def test_a_loss_may_index_with_an_integer_column():
    groups = np.arange(120)[:, None] % 2
    model = Custom(lambda theta, x, y: (y - theta[x[0]]) ** 2 / 2, np.zeros(2))
    assert found(cpd.pelt(groups, STEP[:, 0] + 9 * groups[:, 0], model=model)) == [60]
