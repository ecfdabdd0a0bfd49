"""The table of blocks and its scan, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxcpd.gradients.scanner import windows_in
from jaxcpd.gradients.statistics import direction, scan, table
from tests.support import normal


def single(x):
    return np.asarray(x, np.float32)


@given(st.integers(0, 999), st.floats(-0.5, 0.9))
def test_blocks_are_sums_of_whitened_rows_across_tiles(seed, a):
    x = single(normal(32, 5, seed=seed).clip(-2.5, 2.5))  # so that no row is shortened
    units = table.Units(single(np.zeros(5)), single(np.ones(5)))
    components = table.Components(single(np.eye(5)[:1]), single([0.75]))
    previous, tiles = single(np.zeros((2, 5))), []
    for rows in np.split(x, 2):
        blocks, previous = table.block_sums(4, rows, units, components, single(a), previous)
        tiles.append(blocks)
    sums, noise, variances = np.concatenate(tiles, axis=1)

    views = np.stack([x, x * [0.25, 1, 1, 1, 1]], axis=1)
    white = views - a * np.vstack([0 * views[:1], views[:-1]])
    halves = white.reshape(4, 2, 4, 2, 5)
    np.testing.assert_allclose(sums, halves.sum(axis=(1, 2)), atol=1e-4)
    np.testing.assert_allclose(noise, -np.diff(halves.sum(axis=2), axis=1)[:, 0], atol=1e-4)
    np.testing.assert_allclose(variances, 4 * halves.var(axis=2, ddof=1).sum(axis=1), atol=1e-3)


@given(st.integers(0, 999), st.integers(2, 14))
def test_a_z_score_is_welchs(seed, split):
    rows = normal(16, 6, 2, 3, seed=seed) * np.arange(1, 17)[:, None, None, None]
    before, after = (part.reshape(-1, 2, 3) for part in np.split(rows, [split]))
    spreads = np.repeat([before.var(axis=0), after.var(axis=0)], [split, 16 - split], axis=0)
    weights = np.repeat([-1 / split, 1 / (16 - split)], [split, 16 - split])[None]
    z = scan.z_scores(*map(single, (rows.sum(axis=1), 6 * spreads, 1, weights)))
    sides = [(x.mean(axis=0), x.std(axis=0), len(x)) for x in (after, before)]
    expected = stats.ttest_ind_from_stats(*sides[0], *sides[1], equal_var=False).statistic
    np.testing.assert_allclose(z[0], expected, atol=1e-4)


@given(st.integers(0, 50), st.integers(4, 400), st.integers(2, 9))
def test_windows_keep_to_their_segment_and_one_covers_it(start, length, margin):
    a, b, c, e = windows_in(start, start + length, margin).T
    assert (len(a) > 0) == (length >= 2 * margin)
    assert ((start <= a) & (a < b) & (b == c) & (c < e) & (e <= start + length)).all()
    assert ((start + margin <= b) & (b <= start + length - margin)).all()
    assert len(a) == 0 or (e - a).max() == length


@pytest.mark.parametrize("a", [0.0, 0.5])
def test_the_inflation_is_an_autoregressions_long_run_variance(a):
    sums = normal(128, 2, 200)
    for k in range(1, 128):
        sums[k] += a * sums[k - 1]
    sums[64:] += 9  # a change between the segments is no dependence
    prefix = np.vstack([0 * sums[:1], sums.cumsum(axis=0)])
    segments = np.repeat([[0, 64], [64, 128]], 64, axis=0).astype(np.int32)
    _, inflation = scan.residual_noise(single(sums), single(prefix), segments)
    assert np.median(inflation) == pytest.approx((1 + a) / (1 - a), rel=0.12)


def test_shrinkage_keeps_a_few_signals_and_halves_many():
    z = normal(2000)
    sparse = direction.shrinkage(single((z + 8 * (np.arange(2000) < 5)) ** 2))
    assert sparse[:5].min() > 0.9 and np.median(sparse) < 0.01
    assert np.median(direction.shrinkage(single(2 * z**2))) == pytest.approx(0.5, abs=0.15)
