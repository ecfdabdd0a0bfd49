"""A large offset changes no answer, as long as the numbers still hold their noise."""

import io

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcpd as cpd
from jaxcpd.inputs.integers import centred, less_origin
from tests.support import found, normal

STEP = normal(200, 12) + 6 * (np.arange(200) >= 120)[:, None]
COUNTS = (3 * STEP).round().astype(np.int64) + 50
HUGE = 1_700_000_000_000_000_000
CALLS = {
    "detect": lambda X: cpd.detect(X[:, 0]),
    "a wide table": cpd.detect,
    "any": lambda X: cpd.detect(X[:, 0], model="any"),
    "a response": lambda X: cpd.detect(normal(200, 2, seed=1), X[:, 0], model="linear"),
    "a frame of two types": lambda X: cpd.detect(pd.DataFrame({"a": X[:, 0], "b": normal(200)})),
    "a list": lambda X: cpd.detect(X[:, 0].tolist()),
    "a file": lambda X: cpd.detect(cpd.read(io.StringIO(pd.Series(X[:, 0], name="v").to_csv()))),
    "a batch": lambda X: cpd.batch(cpd.detect, X.T)[3],
    "pelt": lambda X: cpd.pelt(X[:, 0]),
    "esac": cpd.esac,
}


@pytest.mark.parametrize("call", CALLS)
def test_a_step_is_found_on_any_offset(call):
    for X in STEP + 1e13, STEP - 1e14, COUNTS - HUGE, COUNTS.astype(np.uint64) + 10 * HUGE:
        result = CALLS[call](X)
        assert found(result) == [120]
        assert ("counted from" in " ".join(result.notes)) == (X.dtype.kind != "f")


def test_levels_count_from_the_origin_that_is_named():
    result = cpd.pelt(COUNTS[:, 0] + HUGE)
    assert f"from {HUGE:,}" in result.notes[-1]
    assert result.params[0]["mean"] == pytest.approx(COUNTS[:120, 0].mean())
    with pytest.warns(cpd.AssumptionWarning, match=f"Subtract {HUGE:,}"):
        cpd.Monitor(np.column_stack([COUNTS[:120, 0] + HUGE, COUNTS[:120, 1]]), run_length=100)


def test_rounding_and_wide_integers_are_left_as_they_are():
    assert found(cpd.detect([0.3] * 50 + [0.1 * 3] * 50)) == []
    assert centred(COUNTS * 10**9 + HUGE)[1] == ()


@given(st.lists(st.integers(-(2**31), 2**31 - 1), min_size=3, max_size=3))
def test_a_device_subtracts_integers_before_it_casts_them(values):
    given = jax.numpy.array([*values, values[0] // 2 * 2], "int32")
    expected = np.array(given, np.int64) - values[0]
    np.testing.assert_allclose(less_origin(given, given[:1], np.float32), expected, rtol=1e-6)


@pytest.mark.parametrize("statistic", [cpd.stats.noise_scale, cpd.stats.cusum])
def test_the_public_statistics_centre_integers(statistic):
    X = jax.numpy.asarray(COUNTS + 2_000_000_000, "int32")
    np.testing.assert_allclose(statistic(X), statistic(1.0 * COUNTS), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [cpd.esac, cpd.detect])
def test_large_integers_on_a_device(method):
    X = jax.numpy.asarray(COUNTS + 2_000_000_000, "int32")
    with cpd.backend("accelerator"):
        assert found(method(X)) == [120]
