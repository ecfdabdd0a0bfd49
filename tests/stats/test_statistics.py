from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcpd import stats
from jaxcpd.stats.elimination import solve
from jaxcpd.stats.mad import scale_along_time
from tests import plain_esac
from tests.support import normal


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def test_statistics_match_their_definitions_under_jit_and_vmap():
    stack = normal(3, 30, 12)
    cuts, centres, penalties = plain_esac.levels(30, 12)
    functions = stats.cusum, stats.esac_score, stats.noise_scale
    for X, cusum, score, scale in zip(
        stack, *(jax.jit(jax.vmap(f))(stack) for f in functions), strict=True
    ):
        np.testing.assert_allclose(cusum**2, [plain_esac.squared_cusum(X, v) for v in range(1, 30)])
        np.testing.assert_allclose(score, plain_esac.level_sums(X, cuts, centres) - penalties)
        np.testing.assert_allclose(scale, plain_esac.scales(X))


@given(st.integers(4, 600), st.integers(0, 99))
def test_host_scale_is_the_mad(n, seed):
    X = normal(n, 3, seed=seed)
    np.testing.assert_allclose(scale_along_time(X.T, np), plain_esac.scales(X))


@pytest.mark.parametrize("n", [80, 301])
def test_host_and_device_agree_on_tied_columns(n):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(n), np.arange(n) // 30, rng.poisson([0.1, 3, 900], (n, 3))])
    np.testing.assert_allclose(jax.jit(stats.noise_scale)(X), scale_along_time(X.T, np))


def test_cusum_of_a_long_float32_series_far_from_zero():
    X = (normal(200_000) + 1e4).astype(np.float32)
    expected = plain_esac.squared_cusum(X.astype(float), 100_000) ** 0.5
    assert abs(stats.cusum(X)[99_999, 0]) == pytest.approx(expected, abs=0.01)


def test_wrong_ranks_and_shapes_are_named():
    with pytest.raises(ValueError, match=r"jax\.vmap for a stack"):
        stats.cusum(normal(3, 30, 12))
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        stats.esac_score(normal(30, 12), penalties=[1.0, 2.0])


@pytest.mark.parametrize("statistic", [stats.mean_log_bf, stats.covariance_log_bf])
def test_the_prior_can_vary_without_a_new_trace(statistic):
    chex.clear_trace_counter()
    curve = jax.jit(chex.assert_max_traces(lambda X, alpha: statistic(X, 5, alpha), n=1))
    mild, strict = (curve(normal(30, 3), alpha) for alpha in (1.0, 3.0))
    shift = np.log((1 + 5**3) / (1 + 5)) / 2
    chex.assert_trees_all_close(mild - strict, np.full(21, shift))


@pytest.mark.parametrize(
    "statistic",
    [
        stats.cusum,
        stats.noise_scale,
        stats.esac_score,
        partial(stats.mean_log_bf, window=5, alpha=2.0),
        partial(stats.covariance_log_bf, window=5, alpha=2.0),
    ],
)
@pytest.mark.slow
def test_gradients_match_differences_and_are_finite_beside_a_constant_column(statistic):
    X, direction = normal(20, 3), normal(20, 3, seed=1)
    value_and_gradient = jax.jit(jax.value_and_grad(lambda X: statistic(X).sum()))
    above, below = (value_and_gradient(X + step * direction)[0] for step in (1e-6, -1e-6))
    slope = float((value_and_gradient(X)[1] * direction).sum())
    assert slope == pytest.approx(float(above - below) / 2e-6, rel=1e-4)
    chex.assert_tree_all_finite(value_and_gradient(X * [1, 0, 1]))


@pytest.mark.parametrize("size", [3, 12, 17, 24, 50])
def test_a_batch_of_systems_is_solved_and_a_repeated_column_gets_nothing(size):
    rng = np.random.default_rng(size)
    X = rng.normal(size=(4, 3 * size, size)) * 10.0 ** rng.uniform(-3, 3, size)
    X[0, :, -1] = X[0, :, 0]
    y = rng.normal(size=(4, 3 * size))
    with jax.enable_x64(True):
        gram, moments = np.einsum("bti,btj->ijb", X, X), np.einsum("bti,bt->ib", X, y)
        found = np.asarray(jax.jit(solve)(gram, moments)).T
    assert found[0, -1] == 0
    for x, target, theta in zip(X, y, found, strict=True):
        np.testing.assert_allclose(x @ theta, x @ np.linalg.lstsq(x, target)[0], atol=1e-7)


STATISTICS = [
    stats.cusum,
    stats.esac_score,
    stats.noise_scale,
    lambda X: stats.mean_log_bf(X, 20, 1.0),
    lambda X: stats.covariance_log_bf(X, 20, 1.0),
]


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.slow
@pytest.mark.cases
def test_sixteen_bits_lose_no_more_than_their_rounding(statistic):
    X = jnp.asarray(normal(1000, 3), jnp.bfloat16)
    narrow = statistic(X)
    assert narrow.dtype == jnp.bfloat16
    np.testing.assert_allclose(narrow.astype(float), statistic(X.astype(float)), 0.02, 0.02)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.slow
@pytest.mark.cases
def test_statistics_work_under_shard_map(statistic):
    Xs, by_series = jnp.asarray(normal(2, 60, 3)), jax.P("series")
    mesh = jax.sharding.Mesh(jax.devices()[:1], ("series",))
    sharded = jax.shard_map(jax.vmap(statistic), mesh=mesh, in_specs=by_series, out_specs=by_series)
    np.testing.assert_allclose(jax.jit(sharded)(Xs), jax.vmap(statistic)(Xs), 1e-3, 1e-3)
