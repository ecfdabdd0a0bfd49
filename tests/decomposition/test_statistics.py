"""The decomposition's formulas, against brute force."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from jaxcpd.decomposition.statistics import autoregression, candidates, least_squares, model
from jaxcpd.decomposition.statistics.evidence import ALL, scan_p_value
from jaxcpd.decomposition.statistics.spikes import find_spikes
from jaxcpd.stats.along_time import running_sums
from tests.support import normal

N, FLOOR, SPACING = 60, np.full((1, 1), 1e-12), model.Spacing(2, 2, 0)
SEEDS = st.integers(0, 10**6)


class Problem:
    """A line and two steps under AR(3) noise, with W and every term written out."""

    def __init__(self, seed, even_weights=False):
        rng = np.random.default_rng(seed)
        time = np.append(0, rng.uniform(0.5, 2, N - 1).cumsum())
        self.time, self.y = time / time[-1] - 1, rng.normal(size=N) + 3 * (np.arange(N) >= 22)
        self.weights = np.ones(N) if even_weights else rng.uniform(0.2, 3, N)
        self.filter = np.append(1, rng.uniform(-0.4, 0.2, 3))
        whitening = toeplitz(np.pad(self.filter, (0, N - 4)), np.eye(1, N)[0])
        self.W = np.sqrt(self.weights)[:, None] * whitening
        self.terms = [np.ones(N), self.time, self.step(20), self.step(41)]

        none, changes = np.zeros((0, N)), model.Changes(np.array([20, 41]), np.array([20, 41]))
        powers, known = np.arange(2), np.zeros(0, np.int64)
        rows = model.Rows(np.int64(N), self.time, none, none, none, np.zeros(0), powers, known)
        estimates = model.Estimates(self.y[None], *[np.zeros((1, 1))] * 5)
        design = model.design_of(rows, estimates, changes)
        white = autoregression.whiten(self.filter[None], np.hstack([design, self.y[None, None]]))
        penalties = np.array([0, 0, np.inf, np.inf, 0, np.inf, 0, np.inf])
        gram = (white * self.weights) @ white.mT
        self.solution = least_squares.solve(gram, penalties, np.array([[N]]), FLOOR)
        white[:, -1] -= self.solution.coefficients @ white[0, :-1]
        noise = self.filter[None], self.weights[None]
        self.found = candidates.mean_candidates(
            rows, changes, SPACING, self.solution, white, *noise
        )

    def step(self, row):
        return 1.0 * (np.arange(N) >= row)

    def squares(self, terms):
        return np.linalg.lstsq(self.W @ np.transpose(terms), self.W @ self.y)[1].item()


@given(SEEDS)
def test_every_addition_gains_what_a_refit_does(seed):
    problem = Problem(seed)
    before, residual_df = problem.squares(problem.terms), N - 4
    for row in 3, 19, 23, 50, N - 2:
        bend = np.maximum(problem.time - problem.time[row - 1], 0)
        for kind, term in enumerate([problem.step(row), bend]):
            after = problem.squares([*problem.terms, term])
            gain = problem.found.additions[ALL, kind, row]
            assert gain == pytest.approx(
                (before - after) / (after / residual_df), rel=1e-5, abs=1e-7
            )


@given(SEEDS)
def test_every_move_gains_what_a_refit_does(seed):
    problem = Problem(seed)
    others, variance = [*problem.terms[:2], problem.terms[3]], problem.solution.variance.item()
    for row in 5, 20, 22, 30:
        saved = problem.squares(others) - problem.squares([*others, problem.step(row)])
        assert problem.found.moves[row] == pytest.approx(saved / variance, rel=1e-5, abs=1e-7)


@given(SEEDS)
def test_every_ramp_gains_what_it_saves_at_the_same_height(seed):
    problem = Problem(seed, even_weights=True)
    coefficients = problem.solution.coefficients[0]
    residuals = problem.y - coefficients[[0, 4, 6]] @ [problem.terms[k] for k in (0, 2, 3)]
    residuals -= coefficients[1] * (2 * problem.time + 1)
    starts, ends = (x[0] for x in problem.found.shapes)
    assert (ends > starts).any()
    for start, end, gain in zip(starts, ends, problem.found.reshapes[0], strict=True):
        ramp = np.clip((np.arange(N) - start + 1) / (end - start + 1), 0, 1)
        other = residuals - coefficients[4] * (ramp - problem.step(20))
        saved = ((problem.W @ residuals) ** 2).sum() - ((problem.W @ other) ** 2).sum()
        assert gain == pytest.approx(saved / problem.solution.variance.item(), abs=1e-6)


@given(SEEDS)
def test_elimination_is_that_of_refitting_without_each_term(seed):
    X = normal(N, 6, seed=seed)
    y = X @ [2, 0.3, 0, 0.4, 0, 1] + normal(N, seed=seed + 1)

    def squares(kept):
        return ((y - X[:, kept] @ np.linalg.lstsq(X[:, kept], y)[0]) ** 2).sum()

    kept = list(range(6))
    while True:
        losses = {k: squares([j for j in kept if j != k]) - squares(kept) for k in kept}
        weakest = min(losses, key=losses.get)
        if losses[weakest] / (squares(kept) / (N - len(kept))) >= 5:
            break
        kept.remove(weakest)
    both = np.column_stack([X, y])
    solution = least_squares.solve((both.T @ both)[None], np.full(6, 5.0), np.array([[N]]), FLOOR)
    assert np.flatnonzero(solution.kept).tolist() == kept
    np.testing.assert_allclose(solution.coefficients[0, kept], np.linalg.lstsq(X[:, kept], y)[0])


def test_the_noise_gets_its_order_and_slow_noise_its_smoother():
    def fit(x):
        return autoregression.fit_autoregression(x[None], np.ones((1, len(x))), FLOOR, FLOOR, 8)

    noise = fit(lfilter([1], [1, -0.5, 0.3], normal(5000)))
    np.testing.assert_allclose(noise.filter[0], [1, -0.5, 0.3, *[0] * 6], atol=0.04)
    assert noise.slow_gain == 0
    assert fit(normal(5000) + 0.1 * normal(5000, seed=1).cumsum()).slow_gain > 50


def test_brief_runs_are_spikes_and_steps_are_none():
    x = normal(1, 400) + 30 * (np.arange(400) >= 200)
    x[0, [50, 51, 52, 300]] -= 20
    columns = model.Columns(x, np.ones_like(x), FLOOR)
    cleaned, sizes = find_spikes(columns, None, np.int64(400), 3)
    assert np.flatnonzero(sizes).tolist() == [50, 51, 52, 300] and abs(cleaned[0, 51]) < 2


def test_the_tail_of_the_scan_bounds_that_of_gaussian_noise():
    sums, left = normal(20_000, 300).cumsum(axis=1), np.arange(1, 300)
    gains = (sums[:, :-1] - sums[:, -1:] * left / 300) ** 2 * 300 / (left * (300 - left))
    for gain in 10, 14:
        assert 1 < scan_p_value(np.array(gain), 300) / (gains.max(axis=1) > gain).mean() < 1.8


@pytest.mark.parametrize("n", [1, 31, 32, 33, 1100])
def test_running_sums_by_products(n):
    with jax.enable_x64(True):
        sums = running_sums(jax.numpy.asarray(normal(2, n)))
    np.testing.assert_allclose(sums, normal(2, n).cumsum(axis=1), atol=1e-12)
