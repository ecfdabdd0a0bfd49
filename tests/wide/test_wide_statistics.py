"""The wide pass's formulas, against plain NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from jaxcpd.wide import placing, significance
from jaxcpd.wide.statistics import cleaning, contrasts, factors
from jaxcpd.wide.statistics.scan import Pooled, all_contrasts
from jaxcpd.wide.windows import Levels
from tests.support import normal

N = 64
seeds = st.integers(0, 999)


@given(seeds)
def test_the_median_of_five(seed):
    x = normal(N, 3, seed=seed).astype(np.float32).round(1)
    expected = ndimage.median_filter(x, (5, 1))
    np.testing.assert_array_equal(cleaning.median_of_five(x)[2:-2], expected[2:-2])


@given(seeds)
def test_contrasts_are_differences_of_weighted_means_that_end_at_changes(seed):
    g = np.random.default_rng(seed)
    x, is_read = g.normal(size=(N, 4)).astype(np.float32), g.random((N, 4)) < 0.8
    weights, row = g.uniform(0.2, 1, N), g.integers(5, N - 5)
    _, traits = cleaning.cleaned(x, is_read, np.float32(3))
    quanta = np.round(weights / contrasts.mass_quantum(N)).astype(np.int32)
    tile = contrasts.prefixes(False, x, is_read, traits, quanta)
    windows, _ = Levels.of(N).scanned(N, np.array([[row, row + 2]]), 2)
    found = all_contrasts(tile._replace(volatility=0 * tile.volatility), windows)

    rows, bounds = np.arange(N), [field[..., None] for field in windows[:4]]
    is_inner = (rows >= bounds[2]) & (rows < bounds[3])
    is_outer = (rows >= bounds[0]) & (rows < bounds[1]) & ~is_inner
    assert not (is_inner | is_outer)[..., row : row + 2].any() and is_inner.any()
    cells = weights[:, None] * is_read
    inner, outer = is_inner @ cells + 1e-30, is_outer @ cells + 1e-30
    steps = is_inner @ (cells * x) / inner - is_outer @ (cells * x) / outer
    np.testing.assert_allclose(found.scaled, steps / np.sqrt(1 / inner + 1 / outer), atol=1e-4)


@pytest.mark.parametrize("degrees", [5, 30, 300])
def test_a_t_becomes_the_z_that_is_as_rare(degrees):
    t, zeros = np.linspace(0.5, 7, 14, dtype=np.float32)[:, None], np.zeros(1, np.float32)
    found = contrasts.Contrasts(t, 1 + zeros, 9 + zeros)
    traits = cleaning.Traits(*[zeros] * 5, zeros > 0, zeros > 0)
    noise = contrasts.Noise(1 + zeros, degrees + zeros, zeros, 1 + zeros)
    z = np.sqrt(contrasts.z_squares(found, traits, noise, np.zeros(14, np.float32)))
    np.testing.assert_allclose(z, stats.norm.isf(stats.t.sf(t, degrees)), rtol=0.03)


def test_the_sums_have_the_tails_of_their_laws():
    z = np.linspace(0, 30, 31)
    np.testing.assert_allclose(significance.surprise_of(z), -stats.norm.logsf(z), atol=0.07)
    squares = normal(40_000, 100) ** 2
    pooled = Pooled(np.full(40_000, 100), squares.sum(axis=1), (squares - 4).clip(0).sum(axis=1))
    shares = (significance.standard_scores(pooled, 1.0) > stats.norm.isf(0.005)).mean(axis=1)
    assert (shares > 0.002).all() and (shares < 0.007).all()


@pytest.mark.parametrize("count", [0, 1, 3])
def test_the_factors_are_the_leading_principal_components(count):
    moves = normal(256, 60) + 2 * normal(256, count, seed=1) @ normal(count, 60, seed=2)
    axes = moves.T @ factors.row_components(moves @ moves.T, np.float64(60))
    _, _, leading = np.linalg.svd(moves / np.linalg.norm(moves, axis=1, keepdims=True))
    np.testing.assert_allclose(abs(leading[:count] @ axes), np.eye(count, 12), atol=1e-4)
    assert not axes[:, count:].any()


@given(seeds, st.booleans())
def test_gains_are_those_of_least_squares(seed, beside_a_line):
    g = np.random.default_rng(seed)
    values, weights, time = g.normal(size=20), g.uniform(0.2, 1, 20), np.arange(20.0)

    def left(*terms):
        design = np.column_stack([time**0, *terms]) * np.sqrt(weights)[:, None]
        return np.linalg.lstsq(design, values * np.sqrt(weights))[1][0]

    line = [time] * beside_a_line
    hinges = [left(*line) - left(*line, (time - row + 1).clip(0)) for row in range(2, 20)]
    np.testing.assert_allclose(
        placing.hinge_gains(values, weights, beside_a_line)[1:], hinges, 1e-5, 1e-9
    )
    steps = placing.step_gains(values, weights) + placing.step_gains(-values, weights)
    np.testing.assert_allclose(
        steps, [left() - left(time >= row) for row in range(1, 20)], atol=1e-9
    )
