import jax
import numpy as np
import pytest
from scipy import stats

from jaxcpd.inference import sign_flips
from jaxcpd.inference.confirmation import Confirmation
from jaxcpd.noise.tails import normal_scores
from jaxcpd.runtime.placement import place
from jaxcpd.search.lines import Shape
from tests.support import normal


def rss(design, y):
    return ((y - design @ np.linalg.lstsq(design, y)[0]) ** 2).sum(axis=0)


@pytest.mark.parametrize("sloped", [False, True])
def test_the_scan_is_that_of_least_squares(sloped):
    rng, count = np.random.default_rng(0), sign_flips.BLOCKS
    sizes, times = rng.integers(1, 5, count) + 0.0, np.linspace(-0.5, 0.5, count)
    scores, signs = normal(count, 3), np.vstack([np.ones(count), rng.choice([-1, 1], count)])
    steady = np.sqrt(sizes)[:, None] * np.vander(times, 1 + sloped)
    drawn = signs[1, :, None] * (scores - steady @ np.linalg.lstsq(steady, scores)[0])
    splits = [
        np.hstack([steady, steady * (np.arange(count) < k)[:, None]]) for k in range(1, count)
    ]
    gains = np.array([1 - rss(x, drawn) / rss(steady, drawn) for x in splits]) * (
        count - 1 - sloped
    )
    with jax.enable_x64(True):
        given = scores, sizes, times, 30, 1.0, signs, sloped
        compiled = jax.jit(sign_flips.scan_statistics, static_argnums=6)(*given)
    for scans in np.asarray(compiled), sign_flips.scan_statistics(*given, np):
        np.testing.assert_allclose(scans[1, [0, 2]], [gains.sum(axis=1).max(), gains.max()])


def test_p_values_of_the_best_split_are_about_uniform():
    series = [np.exp(normal(128, 1, seed=seed)) for seed in range(200)]
    splits = [Shape().best_split(normal_scores(x), 2) for x in series]
    tests = [
        sign_flips.blocks_of(x, k, Shape(), np.zeros(1), 1.0)
        for x, k in zip(series, splits, strict=True)
    ]
    with (placement := place()).active():
        chances = sign_flips.p_values(tests, np.full(200, 0.1), False, 0, placement)
    assert 0.03 < (chances < 0.1).mean() < 0.15


def test_normal_scores_follow_scipy_ranks():
    x = normal(50, 3)
    np.testing.assert_allclose(
        normal_scores(x), stats.norm.ppf((stats.rankdata(x, axis=0) - 0.5) / 50), atol=1e-6
    )
    tied = normal_scores(x.round())
    assert abs(tied.mean(axis=0)).max() < 1e-6
    assert (stats.rankdata(tied, axis=0) == stats.rankdata(x.round(), axis=0)).all()


@pytest.mark.parametrize(("step", "is_change"), [(0, False), (0.1, True), (3, True)])
def test_a_sample_of_a_long_span_neither_invents_nor_hides_a_change(step, is_change):
    """Every tenth row of this cycle would be a slow wave."""
    rows, split = np.arange(41_000)[:, None], np.array([20_500])
    x = normal(len(rows), 1) + np.cos(2 * np.pi * rows / 10.001) + step * (rows >= split)
    with (placement := place()).active():
        tests = Confirmation(x, x, x, Shape(), 2, 0.01, 0, placement)
        (chance,) = tests.p_values(split, *tests.noise(split), {})
    assert (chance < 0.01) == is_change
