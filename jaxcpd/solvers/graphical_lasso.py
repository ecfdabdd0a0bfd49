"""The graphical lasso, by block coordinate descent on the fitted covariance W.

    minimise  tr(Theta C) - log det Theta + level * sum of |Theta_ij| off the diagonal

Each column of W is a lasso on the others, as in Friedman, Hastie and Tibshirani, "Sparse inverse
covariance estimation with the graphical lasso".
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.solvers.lasso import coordinate_move
from jaxcpd.stats.indexing import at, marked, materialise, put, window

TILE = 128  # rows; the data is padded by at least this many
MOST_ROUNDS = 100
MOST_SWEEPS = 200


@kernel("keep_precision", reorder_sums=True)
def fit_segments(
    keep_precision: bool,
    X: Float[Array, "rows p"],
    ridge: Float[Array, " p"],
    strength: Float[Array, ""],
    tolerance: Float[Array, ""],
    count: Int[Array, ""],
    start: Int[Array, " capacity"],
    end: Int[Array, " capacity"],
) -> tuple[Array, ...]:
    """Fit the first `count` segments at the level strength / sqrt(rows).

    Return the costs, whether the fits converged, and the precision matrices if they are kept.
    """

    def answer(i: Array, outputs: tuple[Array, ...]) -> tuple[Array, ...]:
        size = (at(end, i) - at(start, i)).astype(X.dtype)
        C = _covariance(X, at(start, i), at(end, i)) + jnp.diag(ridge)
        level = strength / jnp.sqrt(size)
        W, precision, converged = as_one_loop(lambda: graphical_lasso(C, level, tolerance))
        log_det = 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(W))).sum()
        # At the optimum tr(Theta C) = p - tr(Theta (W - C)), where only the small term is inexact.
        cost = size / 2 * (len(C) - (precision * (W - C)).sum() + log_det)
        solution = cost, converged, precision[None]
        return tuple(put(old, i, new) for old, new in zip(outputs, solution, strict=False))

    capacity, p = len(start), X.shape[1]
    outputs: tuple = jnp.zeros(capacity, X.dtype), jnp.zeros(capacity, bool)
    outputs += (jnp.zeros((capacity, p, p), X.dtype),) * keep_precision
    return lax.fori_loop(count * 0, count, answer, outputs)


def graphical_lasso(
    C: Float[Array, "p p"], level: Array, tolerance: Array
) -> tuple[Float[Array, "p p"], Float[Array, "p p"], Bool[Array, ""]]:
    """Return W, Theta, and whether a whole round moved no correlation by more than `tolerance`."""
    p, eye = len(C), jnp.eye(len(C), dtype=C.dtype)
    variances = (C * eye).sum(axis=0)
    # Shrinking towards the diagonal gives a start that is feasible and positive definite.
    first = C - jnp.minimum(1, level / abs(C * (1 - eye)).max()) * C * (1 - eye)

    @as_one_step
    def update_column(j: Array, state: tuple) -> tuple:
        W, B, largest, accuracy = state
        others, target = jnp.arange(p) != j, at(C, j)
        norms = jnp.where(others, variances, 0)
        least = accuracy**2 * at(variances, j)
        b, gradient = _lasso(W, target, at(B, j), norms, level, least)
        column = materialise(jnp.where(others, target - gradient, variances))
        moved = materialise(((column - at(W, j)) ** 2 / variances).max() / at(variances, j))
        W, column, moved = materialise((W, column, moved))
        W = put(put(W, j, column), j, column, 1)
        return W, put(B, j, b), jnp.maximum(largest, moved), accuracy

    def one_round(state: tuple) -> tuple:
        W, B, change, rounds = state
        accuracy = jnp.clip(change / 30, tolerance / 3, 1)  # early rounds need little
        accuracy = jnp.minimum(accuracy, level / 30 / variances.max())
        W, B, largest, _ = lax.fori_loop(0, p, update_column, (W, B, change * 0, accuracy))
        return W, B, jnp.sqrt(largest), rounds + 1

    state = first, jnp.zeros_like(C), jnp.ones_like(level), 0
    W, B, change, _ = lax.while_loop(
        lambda s: (s[2] > tolerance) & (s[3] < MOST_ROUNDS), one_round, state
    )
    precision = (eye - B) / (variances - (W * B).sum(axis=1))[:, None]
    return W, (precision + precision.T) / 2, change <= tolerance


def _lasso(
    W: Array, target: Array, b: Array, norms: Array, level: Array, least: Array
) -> tuple[Array, Array]:
    """Minimise b' W b / 2 - target' b + level |b|_1 from `b`. Return b and target - W b."""
    count, active = marked(b != 0)
    subtract = lambda k, g: g - at(b, at(active, k)) * at(W, at(active, k))  # noqa: E731
    gradient = lax.fori_loop(count * 0, count, subtract, target)

    def wrong(b: Array, gradient: Array) -> Array:
        return coordinate_move(b, gradient, norms, level) ** 2 * norms > least

    def sweep(state: tuple) -> tuple:
        b, gradient, moving, sweeps = state
        count, working = marked(moving)

        def update(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (b, gradient), j = state, at(working, k)
            move = materialise(coordinate_move(at(b, j), at(gradient, j), at(norms, j), level))
            return put(b, j, at(b, j) + move), gradient - move * at(W, j)

        b, gradient = lax.fori_loop(count * 0, count, update, (b, gradient))
        return b, gradient, wrong(b, gradient), sweeps + 1

    state = b, gradient, wrong(b, gradient), 0
    return lax.while_loop(lambda s: s[2].any() & (s[3] < MOST_SWEEPS), sweep, state)[:2]


def _covariance(X: Array, start: Array, end: Array) -> Array:
    origin = at(X, start)[None]

    def add_tile(tile: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        first = start + tile * TILE
        z = jnp.where((first + jnp.arange(TILE) < end)[:, None], window(X, first, TILE) - origin, 0)
        return sums[0] + z.sum(axis=0), sums[1] + z.T @ z

    empty = jnp.zeros_like(X[0]), jnp.zeros((X.shape[1],) * 2, X.dtype)
    total, cross = lax.fori_loop(start * 0, (end - start + TILE - 1) // TILE, add_tile, empty)
    size = (end - start).astype(X.dtype)
    return cross / size - jnp.outer(total, total) / size**2
